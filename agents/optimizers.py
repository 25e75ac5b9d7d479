"""Agents that post what a solver finds."""

from dataclasses import dataclass

from delegsim.agents.protocol import Brief
from delegsim.solvers import Solution


@dataclass(frozen=True)
class Optimizer:
    """Posts the best menu for its estimate, as if the estimate were true."""

    method: str = "exact"

    def design(self, brief: Brief) -> Solution:
        # Lotteries come one per type, so a limit on the menu's size does not apply to them.
        return brief.solve(self.method, k=None if self.method == "randomized" else brief.k)


@dataclass(frozen=True)
class Robust:
    """Posts a menu made for rewards that may be off by the brief's delta."""

    method: str = "maxmin"

    def design(self, brief: Brief) -> Solution:
        return brief.solve(self.method, delta=brief.delta)


@dataclass(frozen=True)
class Discretized:
    """The paper's method for continuous actions, on a grid of this step."""

    step: float | None = None

    def design(self, brief: Brief) -> Solution:
        return brief.solve("relaxed", delta=self.step)


@dataclass(frozen=True)
class Oracle(Optimizer):
    """The yardstick: the one agent whose brief a study fills with the truth."""
