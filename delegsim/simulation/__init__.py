"""Sampled rounds, user and provider behaviour, and the market in time."""

from delegsim.simulation.behaviour import Behaviour, Expectation, expect
from delegsim.simulation.rounds import Simulation, simulate

__all__ = ["Behaviour", "Expectation", "Simulation", "expect", "simulate"]
