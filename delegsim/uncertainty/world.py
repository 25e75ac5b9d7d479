"""`World`: the one description of what a menu will face.

An instance is the provider's estimate of its actions and its users. A world holds everything else:
how the truth may differ from that estimate, how users and the provider behave, and the market in
time. Solvers, agents, the oracle, trust, the simulators and the report all ask the world, so they
cannot disagree. Anything new that a menu faces gets a field here, and takes effect in one of these
methods.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from delegsim.model import (
    AnyInstance,
    Behaviour,
    Floats,
    InputError,
    Instance,
    Menu,
    Terms,
    require_amount,
)
from delegsim.model.choice import TOLERANCE
from delegsim.model.inputs import make_plain
from delegsim.model.market import Market
from delegsim.model.outside import against
from delegsim.model.rivals import InstanceKind
from delegsim.uncertainty.errors import Errors, with_noise
from delegsim.uncertainty.truths import Truths


class Temptation(NamedTuple):
    """What one contract tempts the provider to do, in each of many truths.

    Attributes:
        gains: truths × actions, what each action earns the provider beyond the promised one.
        broken: per truth, whether the promise is broken there.
    """

    gains: Floats
    broken: NDArray[np.bool_]


@dataclass(frozen=True)
class World:
    """Everything that a menu will face, besides the estimate itself.

    Attributes:
        errors: how truths are drawn around the estimate. By default only its counts are in doubt.
        behaviour: how users choose, and whether the provider keeps its promises.
        market: the arrivals, servers and queue, or None if every user is served at once.
        shortfall: if given, another action keeps a promise too, provided that its chance of
            reaching each outcome or a better one is at most this much lower. If None, only the
            promised action does.
        rival: the options that rivals post, which users may take instead. None for a monopoly.
    """

    errors: Errors = Errors(rates=True)  # noqa: RUF009 (it is frozen)
    behaviour: Behaviour = Behaviour()  # noqa: RUF009
    market: Market | None = None
    shortfall: float | None = None
    rival: Menu | None = None

    def __post_init__(self) -> None:
        make_plain(self)
        if self.shortfall is not None:
            require_amount("shortfall", self.shortfall)
            if self.shortfall >= 1:
                raise InputError(
                    f"shortfall is {self.shortfall:g}. Give a chance below 1, such as 0.02 for two "
                    "percentage points."
                )

    def user_view(self, instance: InstanceKind) -> InstanceKind:
        """`instance` with its users as they choose in this world, with any noise and any rival.

        Rewards are then net of what the rival is worth. Viewing a view again changes nothing.
        """
        if self.rival:
            return self.facing_rival(instance)
        return cast(InstanceKind, with_noise(instance, self.behaviour.noise or None))

    def facing_rival(self, instance: InstanceKind) -> InstanceKind:
        """The `user_view` of `instance` if there is a rival, and otherwise `instance` itself."""
        return against(instance, self.rival, self.behaviour)

    def provider_view(self, instance: InstanceKind) -> InstanceKind:
        """`instance` with the costs that the provider weighs when it picks its hidden action.

        Floors and trust follow these costs. Profit follows the instance's own.
        """
        if self.market is None or not self.market.time_price:
            return instance
        listed = instance.finite()
        return cast(InstanceKind, listed.replace(costs=listed.costs + self.time_costs(listed)))

    def provider_truths(self, truths: Truths, estimate: Instance) -> Truths:
        """Truths drawn around `estimate`, with the costs that the provider weighs."""
        time_costs = self.time_costs(estimate)
        if not time_costs.any():
            return truths
        return replace(truths, costs=truths.costs + time_costs)

    def time_costs(self, instance: Instance) -> Floats:
        """Per action, what the provider counts its server time as costing."""
        if self.market is None or not self.market.time_price:
            return np.zeros(len(instance.actions))
        return self.market.time_price * self.market.service_times(instance)

    def terms(self, instance: AnyInstance, menu: Menu) -> Terms:
        """A menu's terms, with the real costs, and with the temptations that the provider sees."""
        if self.market is None:
            return Terms(instance, menu)
        return Terms(instance, menu, self.time_costs(instance.finite(menu)))

    def temptation(
        self, truths: Truths, action: int, payments: Floats, tolerance: float
    ) -> Temptation:
        """The one test of whether a promise of `action` holds, in truths from `provider_truths`.

        It is broken if another action earns the provider more than `tolerance` beyond it, and the
        action that earns most falls further below the promise than the shortfall allows.
        """
        gains = _gains_from_cheating(truths, action, payments)
        # This is several times faster than a maximum along the short axis of actions.
        broken = np.zeros(len(gains), dtype=bool)
        broken[np.flatnonzero(gains > tolerance) // gains.shape[1]] = True
        if self.shortfall is not None:
            tempted = np.flatnonzero(broken)
            promised = truths.probabilities[tempted, action]
            performed = truths.probabilities[tempted, gains[tempted].argmax(axis=1)]
            broken[tempted] = quality_drop(promised, performed) > self.shortfall + TOLERANCE
        return Temptation(gains, broken)


def quality_drop(promised: Floats, performed: Floats) -> Floats:
    """The most that the chance of reaching an outcome or a better one falls below the promise.

    Both arguments have outcome chances along their last axis, from worst to best. The result is at
    most 0 where `performed` is at least as good, in the sense of first-order stochastic dominance.
    """
    if promised.shape[-1] == 1:
        return (performed - promised)[..., 0]
    # What an action lacks at the top, it has in excess at the bottom.
    return np.cumsum(performed - promised, axis=-1)[..., :-1].max(axis=-1)


def _gains_from_cheating(truths: Truths, action: int, payments: Floats) -> Floats:
    chances = truths.probabilities
    same_in_every_truth = chances.strides[0] == 0
    if same_in_every_truth:
        revenue = chances[:1] @ payments
    else:
        # One long matrix product is faster than a stack of short ones.
        revenue = (chances.reshape(-1, len(payments)) @ payments).reshape(chances.shape[:2])
    earnings = revenue - truths.costs
    return earnings - earnings[:, [action]]
