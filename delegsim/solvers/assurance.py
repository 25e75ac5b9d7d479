"""What a menu assures its users whatever the provider secretly does, listed or not.

Trust covers only the actions that an instance lists. Any other action still costs the provider at
least 0, and the provider takes it only if it earns at least what the best listed action does,

    M = max over listed b of (F_b·p − c_b),

where p holds the contract's payments. So the real distribution G of outcomes satisfies G·p ≥ M. A
type with rewards R then gets at least the minimum of G·(R − p) over all such G. That is a linear
program with one constraint, so some minimum puts all its weight on one or two outcomes, and these
corners are simply listed. The argument is that of Carroll, "Robustness and Linear Contracts"
(American Economic Review, 2015).

All figures take the estimate's rates and costs as exact.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from delegsim.model import AnyInstance, Behaviour, Floats, Menu, Terms
from delegsim.model.memory import chunks
from delegsim.model.text import amount, percent_at_least
from delegsim.uncertainty.world import World

MOST_NAMED = 6
"""A sentence names this many options or types. With more, it gives their range or their number."""

LEAST_CHANCE_TO_BUY = 0.0005
"""With noise any type may buy. One that does so less often than this is not listed as a buyer."""


@dataclass(frozen=True)
class Assurance:
    """What holds under any hidden action at all, on the estimate's rates and costs.

    Attributes:
        labels: the label of each option.
        assured_rate: per option, the least chance of the better outcome. None unless there are
            exactly two outcomes.
        assured_surplus: for each type that buys, by name, the least expected reward minus payment.
        idling_gains: per option, what the provider gains on a job by doing nothing at all, which
            gives the worst outcome at no cost. It is 0 where that gains nothing.
        best_outcome: the name of the best outcome.
    """

    labels: tuple[str, ...]
    assured_rate: tuple[float, ...] | None
    assured_surplus: dict[str, float] = field(hash=False)
    idling_gains: tuple[float, ...]
    best_outcome: str

    def summary(self) -> list[str]:
        """The figures in words, a line each."""
        return [*self.idling_lines(), *self.rate_lines(), *self.surplus_lines()]

    def idling_lines(self) -> list[str]:
        """A warning, if some option pays the provider better for doing nothing."""
        return idling_lines(zip(self.labels, self.idling_gains, strict=True))

    def rate_lines(self) -> list[str]:
        """The assured share of good outcomes, where there are two outcomes."""
        if not self.assured_rate:
            return []
        if len(self.labels) > MOST_NAMED:
            lowest = percent_at_least(min(self.assured_rate))
            highest = percent_at_least(max(self.assured_rate))
            rates = f"{lowest} to {highest}, by option"
        else:
            by_option = zip(self.assured_rate, self.labels, strict=True)
            rates = ", ".join(f"{percent_at_least(rate)} for {label}" for rate, label in by_option)
        return [
            f"Whatever a self-interested provider does, listed or not, the rate of "
            f"{self.best_outcome!r} on the estimate is at least: {rates}."
        ]

    def surplus_lines(self) -> list[str]:
        """The least that the buyers get."""
        surplus = self.assured_surplus
        if not surplus:
            return []
        if len(surplus) > MOST_NAMED:
            lowest = amount(min(surplus.values()))
            highest = amount(max(surplus.values()))
            amounts = f"{lowest} to {highest}, by type"
        else:
            amounts = ", ".join(f"{amount(least)} for {name}" for name, least in surplus.items())
        return [f"Under any hidden action, a buyer's reward minus payment is at least: {amounts}."]


def idling_lines(gains: Iterable[tuple[str, float]]) -> list[str]:
    """A warning, if doing nothing gains the provider anything. `gains` go with options' labels."""
    positive = [(label, gain) for label, gain in gains if gain > 0]
    if not positive:
        return []
    tempted = [f"{amount(gain)} per job on {label}" for label, gain in positive]
    if len(tempted) > MOST_NAMED:
        highest = max(gain for _, gain in positive)
        tempted = [f"up to {amount(highest)} per job on {len(tempted)} options"]
    return [f"Doing nothing at all would pay the provider better, by {', '.join(tempted)}."]


def most_idling_gains(
    instance: AnyInstance, menus: Iterable[Menu], world: World | None = None
) -> dict[str, float]:
    """By option, the most that doing nothing gains the provider on a job, under any of `menus`.

    Options under which it gains nothing are left out.
    """
    gains: dict[str, float] = {}
    for menu in filter(len, dict.fromkeys(menus)):
        assurance = assure(instance, menu, world)
        for label, gain in zip(assurance.labels, assurance.idling_gains, strict=True):
            if gain > 0:
                gains[label] = max(gain, gains.get(label, 0.0))
    return gains


def assure(instance: AnyInstance, menu: Menu, world: World | None = None) -> Assurance:
    """Work out what `menu` assures. Users choose as if its promises were kept."""
    world = world or World()
    terms = Terms(world.user_view(instance), menu)
    listed = terms.instance
    weighed_costs = world.provider_view(listed).costs
    earnings = terms.payments @ listed.probabilities.T - weighed_costs
    best_earnings = earnings.max(axis=1)
    honest_earnings = earnings[np.arange(len(earnings)), terms.promised]

    least_surplus = np.zeros(len(listed.types))
    least_rates = np.zeros(len(terms.draws))
    is_best_outcome = np.zeros((len(listed.outcomes), 1))
    is_best_outcome[-1] = 1
    chosen = Behaviour().choices(terms)[:, :-1]
    # Types × contracts: the chance that a user of each type ends up with each contract.
    taken = chosen @ terms.lotteries
    for contract, payments in enumerate(terms.payments):
        corners = _Corners(payments, best_earnings[contract])
        least_rates[contract] = corners.least_mean(is_best_outcome).item()
        buyers = np.flatnonzero(taken[:, contract])
        for rows in chunks(len(buyers), len(corners)):
            types = buyers[rows]
            surplus = np.ascontiguousarray((listed.real.rewards[types] - payments).T)
            least_surplus[types] += taken[types, contract] * corners.least_mean(surplus)
    least_surplus[np.abs(least_surplus) <= listed.tolerance] = 0

    gains = terms.payments[:, 0] - honest_earnings
    gains[(gains <= terms.tolerances) | (terms.draws == 0)] = 0
    rates = None
    if len(listed.outcomes) == 2:
        rates = tuple((terms.lotteries @ least_rates).tolist())
    buyers = np.flatnonzero(taken.any(axis=1) & (chosen.sum(axis=1) >= LEAST_CHANCE_TO_BUY))
    names = [listed.types[buyer] for buyer in buyers.tolist()]
    return Assurance(
        labels=tuple(option.label for option in menu.options),
        assured_rate=rates,
        assured_surplus=dict(zip(names, least_surplus[buyers].tolist(), strict=True)),
        idling_gains=tuple(np.maximum.reduceat(gains, terms.firsts).tolist()),
        best_outcome=listed.outcomes[-1],
    )


def assurance_figures(assurance: Assurance | None) -> dict[str, Any]:
    """An assurance as commands print it in JSON."""
    if assurance is None:
        return {"assured_rate": None}
    rates = assurance.assured_rate
    return {
        "assured_rate": None if rates is None else list(rates),
        "assured_surplus": assurance.assured_surplus,
        "idling_gains": list(assurance.idling_gains),
    }


class _Corners:
    """The corners of the set of outcome distributions G with G·payments ≥ `least_pay`.

    Each is one outcome that pays enough, or its mixture with one that does not, which pays exactly
    enough.
    """

    def __init__(self, payments: Floats, least_pay: float) -> None:
        least_pay = min(least_pay, payments.max())  # rounding must not leave the set empty
        self._enough = np.flatnonzero(payments >= least_pay)
        too_little = np.flatnonzero(payments < least_pay)
        self._high = self._enough.repeat(len(too_little))
        self._low = np.tile(too_little, len(self._enough))
        steps = payments[self._high] - payments[self._low]
        self._high_share = ((least_pay - payments[self._low]) / steps)[:, None]

    def __len__(self) -> int:
        return len(self._enough) + len(self._high)

    def least_mean(self, amounts: Floats) -> Floats:
        """For each column of `amounts`, which has a row per outcome, its least mean at a corner."""
        sure = amounts[self._enough]
        mixed = self._high_share * amounts[self._high] + (1 - self._high_share) * amounts[self._low]
        return np.concatenate([sure, mixed]).min(axis=0)
