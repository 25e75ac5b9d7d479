"""The interface between `solve` and its methods.

Every method is a function `design(instance, request) -> Design`. The `Request` holds the user's
settings and the time limit, and turns prices into incentive-compatible (IC) contracts under those
settings. The `Design` holds the menu that the method found, and a bound on the best profit.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from delegsim.model import AnyInstance, Contract, Floats, Instance, Menu
from delegsim.model.continuous import Technology
from delegsim.model.errors import InputError, require_amount, require_count, unknown_name_error
from delegsim.model.inputs import make_plain
from delegsim.solvers.bolder import Bolder
from delegsim.solvers.continuous.deviations import EffortPayments
from delegsim.solvers.contracts import tariffs
from delegsim.solvers.contracts.incentives import Incentives, incentives
from delegsim.solvers.contracts.payments import STYLES, styled_payment, styled_payments
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.trust import TRUTHS
from delegsim.uncertainty.world import World

LOOSE_GAP = 0.01
"""The gap to ask for when users have noise and the caller needs the menu but not its bound.

That search finds its menu early, and spends the rest of its time on tightening the bound.
"""


@dataclass
class Clock:
    """The timing that a request shares with all the requests made from it.

    Attributes:
        paused: The seconds spent on set-up, which do not count against a time limit.
        ran_out: Whether any of these requests has found that its time was up.
    """

    paused: float = 0.0
    ran_out: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The settings of one solve. `solve` documents those that are its arguments.

    Attributes:
        world: What the menu will face. Floors follow the costs that its provider weighs.
        price_limits: The lowest and highest price of each action, in a node of `price_gaps`.
        keeps_work: Whether the method may keep its work in memory for a similar request, as in a
            study. The result is the same either way.
        started: When the time limit began, in seconds of `time.monotonic` less `clock.paused`.
        clock: The timing shared with the requests made by `part`.
    """

    k: int | None = None
    delta: ArrayLike | None = None
    gap: float = 0.0
    time_limit: float | None = None
    monotone: bool = False
    safety: float = 0.0
    payments: str = "smallest-top"
    round_to: float | None = None
    seed: int = 0
    max_payment: float | None = None
    free: tuple[str, ...] = ()
    steps: int | None = None
    price_limits: tuple[Floats, Floats] | None = None
    world: World = World()  # noqa: RUF009 (it is frozen)
    confidence: float = 0.95
    risk: float | None = None
    truths: int = TRUTHS
    progress: Callable[[float, float], object] | None = None
    keeps_work: bool = False
    started: float = field(default_factory=time.monotonic)
    clock: Clock = field(default_factory=Clock)

    def __post_init__(self) -> None:
        make_plain(self, but=("delta", "free", "price_limits"))
        vars(self)["free"] = tariffs.outcome_names(self.free)
        if self.steps is not None:
            require_count("steps", self.steps)
        if self.steps == 1 and self.free:
            raise InputError(
                "steps is 1, and that one amount is the 0 of the free outcomes, so nothing could "
                "be charged. Give at least 2."
            )
        if self.k is not None:
            require_count("k", self.k)
        require_count("seed", self.seed, least=0)
        require_amount("gap", self.gap)
        require_amount("safety", self.safety)
        if self.time_limit is not None:
            require_amount("time limit", self.time_limit)
        require_count("truths", self.truths, least=0)
        if self.max_payment is not None:
            require_amount("max payment", self.max_payment, positive=True)
        if self.round_to is not None:
            require_amount("rounding step", self.round_to, positive=True)
        require_amount("confidence", self.confidence)
        if self.confidence >= 1:
            raise InputError(
                f"confidence is {self.confidence}. Give a share below 1, such as 0.95."
            )
        if self.risk is not None:
            require_amount("risk", self.risk, positive=True)
            if self.risk > 1:
                raise InputError(f"risk is {self.risk}. Give a share of at most 1, such as 0.1.")
        if self.safety >= 0.5:
            raise InputError(f"safety is {self.safety}. Give a share below 0.5, such as 0.02.")
        if self.progress is not None and not callable(self.progress):
            raise InputError("progress: give a function of the best value and the bound so far.")
        if self.payments not in STYLES:
            raise unknown_name_error("payment style", self.payments, STYLES)

    @property
    def errors(self) -> Errors:
        """What may be wrong with the instance, for methods that draw truths around it."""
        return self.world.errors

    @property
    def cap(self) -> float:
        """The most that any outcome may pay. It is infinite without a `max_payment`."""
        if self.max_payment is None:
            return np.inf
        return self.max_payment

    @property
    def rising(self) -> bool:
        """Whether payments must rise with the outcome, as both `monotone` and `steps` demand."""
        return self.monotone or self.steps is not None

    def free_outcomes(self, instance: AnyInstance) -> tuple[int, ...]:
        """The positions of the outcomes that must pay 0."""
        return tariffs.free_outcomes(instance.outcomes, self.free, rising=self.rising)

    def remaining(self) -> float:
        """The seconds left, or infinity without a limit. At 0 it also sets `clock.ran_out`."""
        if self.time_limit is None:
            return np.inf
        seconds_left = max(self.started + self.time_limit - self._now(), 0.0)
        if seconds_left == 0:
            self.clock.ran_out = True
        return seconds_left

    def _now(self) -> float:
        return time.monotonic() - self.clock.paused

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        """Stop the clock during set-up, such as compiling, which could use up a short limit."""
        began = time.monotonic()
        paused_before = self.clock.paused
        yield
        # Assigning, rather than adding, counts nested set-up only once.
        self.clock.paused = paused_before + time.monotonic() - began

    def part(self, share: float, reports: bool = False) -> Self:
        """A copy of this request for one stage of a search.

        Args:
            share: The share of the remaining time that the stage may take.
            reports: Whether the stage calls `progress`.
        """
        time_limit = None if self.time_limit is None else share * self.remaining()
        progress = self.progress if reports else None
        part = copy(self)  # `dataclasses.replace` would check every setting again
        vars(part).update(time_limit=time_limit, started=self._now(), progress=progress)
        return part

    def on(self, instance: AnyInstance) -> "Request":
        """The request to use with `instance.finite()`: a `GridRequest` for a continuous effort."""
        if isinstance(instance, Instance):
            return self
        return GridRequest.of(instance, self)

    def incentives(self, instance: Instance) -> Incentives:
        """Each action's floor and ceiling under these settings. Finding them counts as set-up."""
        with self.setting_up():
            weighed = self.world.provider_view(instance)
            rules = incentives(
                weighed,
                monotone=self.monotone,
                safety=self.safety,
                cap=self.cap,
                free=self.free,
                steps=self.steps,
                withheld=_worthless_idling(instance),
            )
        return self._within_price_limits(rules)

    def _within_price_limits(self, rules: Incentives) -> Incentives:
        return rules if self.price_limits is None else rules.within(*self.price_limits)

    def payment(self, instance: Instance, action: int, price: float | None, style: str) -> Floats:
        """The IC payment in one of `STYLES`, at a price from the floor up, or at any if None."""
        return styled_payment(self.incentives(instance), action, price, style)

    def menu(self, instance: Instance, prices: Floats) -> Menu:
        """The IC menu with a price per action, cheapest first. An infinite price is not offered."""
        by_price = np.argsort(prices, kind="stable")
        offered = by_price[np.isfinite(prices[by_price])]
        rules = self.incentives(instance)
        payments = styled_payments(rules, offered, prices[offered], self.payments)
        return Menu(
            Contract(instance.actions[action], payment)
            for action, payment in zip(offered, payments, strict=True)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class GridRequest(Request):
    """A request for a finite instance whose actions are some efforts of a continuous instance.

    Its floors and payments are IC against all efforts of the continuous instance, not only against
    those listed. So any method for finite instances can design a menu of efforts with it.

    Attributes:
        technology: The outcome probabilities and the cost of every effort.
        free_positions: The result of `free_outcomes`.
    """

    technology: Technology
    free_positions: tuple[int, ...] = ()

    @classmethod
    def of(cls, instance: Any, request: Request) -> "GridRequest":
        """`request` for grids of a continuous instance.

        Its style is "floor-plus-fee", which needs no program beyond the floor's. The caller gives
        the final menu the user's style with `EffortPayments.restyle`.
        """
        if request.safety:
            raise InputError(
                f"safety is {request.safety}, but neighbouring efforts are too alike for any "
                "payment to keep a margin between them. Leave it out, or list the efforts on "
                "offer as actions."
            )
        settings = {setting.name: getattr(request, setting.name) for setting in fields(Request)}
        settings["payments"] = "floor-plus-fee"
        return cls(
            **settings,
            technology=instance.technology,
            free_positions=request.free_outcomes(instance),
        )

    @property
    def effort_payments(self) -> EffortPayments:
        """The IC payments for single efforts under these settings."""
        return EffortPayments(
            self.technology,
            monotone=self.rising,
            cap=self.cap,
            free=self.free_positions,
            steps=self.steps,
        )

    def incentives(self, instance: Instance) -> Incentives:
        return self._within_price_limits(self.effort_payments.incentives(instance))

    def payment(self, instance: Instance, action: int, price: float | None, style: str) -> Floats:
        effort = float(instance.actions[action])
        payment = self.effort_payments.styled(effort, price, style)
        if payment is None:
            return self.incentives(instance).with_fee(action, price or 0)
        return payment


@dataclass(frozen=True)
class Design:
    """A method's answer, in the user's money.

    Attributes:
        menu: The best menu found.
        bound: No menu of the kind searched earns more at the given rewards.
        timed_out: Whether the time limit cut the search short.
        worst_case_bound: If the method maximises the worst-case profit, an upper bound on that.
        for_noise: Whether the menu and the bound allow for the noise in users' choices.
        for_truths: Whether the menu was designed for truths drawn around the instance. `solve`
            then keeps options that nobody takes in the instance itself.
        excluded: The reason that each action was excluded, by the action's name.
        rounded: The method's own function from a step to the menu rounded to it, if it has one.
        bolder: A menu that earns much more with a little less trust, if the method found one.
    """

    menu: Menu
    bound: float
    timed_out: bool = False
    worst_case_bound: float | None = None
    for_noise: bool = False
    for_truths: bool = False
    excluded: dict[str, str] = field(default_factory=dict)
    rounded: Callable[[float], Menu] | None = None
    bolder: Bolder | None = None


def _worthless_idling(instance: Instance) -> int | None:
    """The derived action `idle`, if no user values it. It tempts the provider, but is not for sale.

    It could sell only for nothing, or to users who choose it by noise.
    """
    idle = instance.idle
    if idle is None or (instance.real.rewards[:, 0] > 0).any():
        return None
    return idle
