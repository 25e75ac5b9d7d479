"""Floors, payments, and one module per method behind `solve`."""

from delegsim.solvers.methods import Solution, solve
from delegsim.solvers.payments import contract, floors

__all__ = ["Solution", "contract", "floors", "solve"]
