"""What an agent is told, and which methods it must have.

A study, the benchmark or `as_policy` builds a `Brief` and calls the agent's `design` with it. If
the agent also has `observe`, it is a `Learner`: it is given the feedback from each batch of users,
and is then asked to design again. An agent need not inherit from anything.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from delegsim.model import AnyInstance, Feedback, Floats, Menu
from delegsim.model.market import Market
from delegsim.solvers import Solution
from delegsim.solvers.request import Request
from delegsim.solvers.solving import solve_request
from delegsim.uncertainty.errors import Errors, sampling_errors, with_noise
from delegsim.uncertainty.trust import TRUTHS
from delegsim.uncertainty.world import World

if TYPE_CHECKING:  # so that a study without a market does not load the market's simulator
    from delegsim.simulation.market.rules import MenuRule

LIMITS = ("k", "monotone", "safety", "time_limit", "max_payment", "free", "steps", "round_to")
"""The fields of a brief that limit every agent's menus. Each is an argument of `solve` too."""

_FROM_WORLD: Any = object()
"""The default of a brief's field that repeats a part of its world."""


@dataclass(frozen=True, eq=False)
class Capacity:
    """What a provider knows about a market in which jobs queue for its servers.

    Attributes:
        service_times: The mean server time that each action takes.
        trial: Simulates a menu or a rule on the estimate, and returns its profit per unit time.
        time_price: What a strategic provider already counts a unit of server time as costing.
        market: The arrivals, servers and waiting costs.
    """

    service_times: Floats
    trial: "Callable[[Menu | MenuRule], float]"
    time_price: float | None = None
    market: Market | None = None


@dataclass(frozen=True, eq=False)
class Brief:
    """What the provider knows when it designs a menu.

    The provider has only an estimate. A *truth* is an instance that might be the real one, and a
    menu's *trust* is the share of truths in which the provider gains nothing by cheating.

    Attributes:
        estimate: The instance as the provider believes it to be.
        delta: How far each true reward may lie from the estimate, in money.
        k: The most options that a menu may have.
        monotone: Whether payments must rise with the outcome.
        safety: The margin by which contracts must be incentive compatible, as in `solve`.
        time_limit: Seconds for each solve.
        rng: The generator for the agent's own random choices.
        capacity: What is known of the market, if jobs queue for servers. Otherwise None.
        max_payment: The most that any outcome may pay.
        errors: How truths are drawn around the estimate when trust is measured.
        confidence: The trust that a menu should have.
        risk: If given, only the mean profit over this worst share of truths counts.
        noise: The logit noise of all users' choices. If None, the estimate's own applies.
        truths: How many truths are drawn to measure a menu's trust and mean profit.
        world: All that the menu will face. `errors`, `noise` and the market in `capacity` are parts
            of it: each is filled in from the world, or changes the world if it is given.
        free: The names of the outcomes that must cost nothing.
        steps: If given, a payment must rise with the outcome and take at most this many amounts.
        round_to: If given, every amount must be a multiple of this.
        lifetimes: If customers remember, the mean number of jobs that a new one buys under a kept
            promise of each action. Otherwise None.
    """

    estimate: AnyInstance
    delta: float = 0.0
    k: int | None = None
    monotone: bool = False
    safety: float = 0.0
    time_limit: float | None = None
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    capacity: Capacity | None = None
    max_payment: float | None = None
    errors: Errors = _FROM_WORLD
    confidence: float = 0.95
    risk: float | None = None
    noise: float | None = _FROM_WORLD
    truths: int = TRUTHS
    world: World = World()  # noqa: RUF009 (it is frozen)
    free: Sequence[str] = ()
    steps: int | None = None
    round_to: float | None = None
    lifetimes: Floats | None = None

    def __post_init__(self) -> None:
        world = replace(self.world, market=self.capacity.market if self.capacity else None)
        if self.errors is not _FROM_WORLD:
            world = replace(world, errors=self.errors)
        if self.noise is not _FROM_WORLD:
            world = replace(world, behaviour=replace(world.behaviour, noise=self.noise or 0.0))
        vars(self).update(world=world, errors=world.errors, noise=world.behaviour.noise or None)

    def request(self, **changes: Any) -> Request:
        """The settings of a solve in this brief's world and within its limits."""
        settings = {"confidence": self.confidence, "risk": self.risk, "truths": self.truths}
        return Request(**{"world": self.world, **settings, **limits_of(self), **changes})

    def solve(self, method: str | None = None, **settings: Any) -> Solution:
        """Do what `delegsim.solve` does on the estimate, in this brief's world and limits.

        So it allows for the users' noise, and for the price that the provider puts on server time.
        `settings` are further arguments of `solve`, and override the limits. Trust is not measured
        unless they give `truths`, since a study measures it itself.
        """
        estimate = with_noise(self.world.user_view(self.estimate), settings.pop("noise", None))
        world = World(
            errors=sampling_errors(estimate, settings.pop("spread", 0.0)),
            market=self.world.market,
            shortfall=settings.pop("shortfall", None),
        )
        arguments: dict[str, Any] = {"truths": 0, **limits_of(self), **settings}
        return solve_request(estimate, method, Request(world=world, **arguments))


def limits_of(brief: Brief) -> dict[str, Any]:
    """Return the brief's `LIMITS` as keyword arguments."""
    return {name: getattr(brief, name) for name in LIMITS}


class Agent(Protocol):
    """A menu designer. A fresh one is made for each run."""

    def design(self, brief: Brief) -> "Menu | Solution | MenuRule":
        """Return the menu to post now. In a market it may be a rule that picks one per arrival."""


@runtime_checkable
class Learner(Agent, Protocol):
    """An agent that is asked for a menu again after each batch of users."""

    def observe(self, feedback: Feedback) -> None:
        """Learn from the choices and outcomes under the last menu."""
