"""What is true in an episode of a task, what the agent is told of it, and the best menus."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from delegsim.model import Behaviour, Floats, Instance, Menu
from delegsim.model.market import Market
from delegsim.model.scorecard import Scorecard
from delegsim.simulation.market.optimum import solve_queue
from delegsim.simulation.market.policy import QueuePolicy
from delegsim.solvers import solve
from delegsim.solvers.reputation.retention import best_for_lifetimes, honest_lifetimes
from delegsim.solvers.request import Request
from delegsim.uncertainty.errors import Errors

# What is the same in every task.
ACTIONS = 8
OUTCOMES = 12
TYPES = 6
MOST_OPTIONS = 3

BEHAVIOUR = Behaviour(provider="strategic", sceptical=True)
"""The provider does what pays it best, and users foresee that. So a false promise gains nothing."""

OPTIMUM_GAP = 1e-3
"""With noise, the optimum is proven to within this share. Without, it is exact."""


class Optimum(NamedTuple):
    """The best that can be posted to some users, and its mean profit per arriving user."""

    posted: Menu | QueuePolicy
    profit: float


@dataclass(frozen=True, eq=False)
class Stage:
    """The users of one or more steps.

    Attributes:
        truth: The instance that they come from, net of any rival.
        estimate: The instance that the agent is told, net of the same rival.
        market: Their queue, if they have one.
        scorecard: How they decide to leave, if they come back for more jobs.
    """

    truth: Instance
    estimate: Instance
    market: Market | None = None
    scorecard: Scorecard | None = None

    @cached_property
    def lifetimes(self) -> Floats:
        """Per action performed, the mean number of jobs that a user who chooses it buys."""
        if self.scorecard is None:
            return np.ones(len(self.truth.actions))
        return honest_lifetimes(self.truth, self.scorecard)

    @cached_property
    def optimum(self) -> Optimum:
        """The most that any agent can earn within the rules, if it knows the truth."""
        truth = self.truth
        if self.market:
            policy = solve_queue(truth, self.market, k=MOST_OPTIONS)
            best = Optimum(policy, policy.profit_rate / policy.chain.rate)
            bound = policy.bound / policy.chain.rate
        elif self.scorecard:
            found = best_for_lifetimes(truth, self.lifetimes, Request(k=MOST_OPTIONS))
            best = Optimum(found.menu, found.value)
            bound = found.bound
        else:
            gap = OPTIMUM_GAP if truth.noise.any() else 0.0
            solution = solve(truth, k=MOST_OPTIONS, truths=0, gap=gap)
            best = Optimum(solution.menu, solution.value)
            bound = solution.bound
        if bound > best.profit * (1 + OPTIMUM_GAP) + truth.tolerance:
            raise RuntimeError(f"the optimum is only known to lie in {best.profit, bound}")
        return best


@dataclass(frozen=True, eq=False)
class Problem:
    """One episode of a task.

    Attributes:
        stages: The stage of each step. Steps with the same users share one object.
        users: How many users arrive in each step.
        errors: What the agent is told may be wrong with its estimate.
    """

    stages: tuple[Stage, ...]
    users: int
    errors: Errors = field(default_factory=Errors)
