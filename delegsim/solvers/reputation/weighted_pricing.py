"""The pricing problem of `retention`, which `weighted_tree` and `weighted_logit` search.

It is that of `pricing/problem.py`, with a weight on each item's margin. Users do not see the
weights, so they choose as they always do.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from delegsim.model import Floats, Instance, Ints, Menu, Terms
from delegsim.model.choice import ROUNDING, TOLERANCE, choice_chances, with_opt_out
from delegsim.solvers.request import Request

REACH = 1e3
"""At this many times the noise above every value, the chance of a sale underflows to 0."""


class Found(NamedTuple):
    """The best prices of a search, a bound on the weighted profit, and whether it was cut short."""

    prices: Floats
    bound: float
    timed_out: bool = False


@dataclass(frozen=True, eq=False)
class WeightedPricing:
    """Envy-free pricing with a weight on each item's margin, in money divided by the scale.

    An item is an interval of prices of one action. An array of prices has an entry per item, which
    is infinite if the item is not offered.

    Attributes:
        values: types × items.
        shares, noise: per type.
        actions, weights, costs, floors, ceilings: per item. A floor is never below the cost.
        k: the most items to offer.
    """

    values: Floats
    shares: Floats
    noise: Floats
    actions: Ints
    weights: Floats
    costs: Floats
    floors: Floats
    ceilings: Floats
    k: int

    @classmethod
    def of(cls, instance: Instance, weights: Floats, request: Request) -> "WeightedPricing":
        """The problem for a weight per action, without the items that cannot sell at a profit."""
        scale = instance.scale
        present = instance.shares > 0
        actions, floors, ceilings = request.incentives(instance).price_ranges()
        floors = np.maximum(floors, instance.costs[actions])
        values = instance.values[present][:, actions]
        reach = REACH * instance.noise.max()
        sells = floors <= np.minimum(values.max(axis=0) + reach, ceilings) + ROUNDING * scale
        actions = actions[sells]
        return cls(
            values=values[:, sells] / scale,
            shares=instance.shares[present],
            noise=instance.noise[present] / scale,
            actions=actions,
            weights=weights[actions],
            costs=instance.costs[actions] / scale,
            floors=floors[sells] / scale,
            ceilings=np.maximum(ceilings, floors)[sells] / scale,
            k=min(request.k or len(actions), len(actions)),
        )

    def prices_of(self, instance: Instance, menu: Menu) -> Floats:
        """The prices of a menu without lotteries. An option that is no item is left out."""
        terms = Terms(instance, menu)
        by_action = np.full(len(instance.actions), np.nan)
        by_action[terms.promised] = terms.prices() / instance.scale
        prices = by_action[self.actions]
        allowed = prices.clip(self.floors, self.ceilings)
        return np.where(abs(prices - allowed) <= TOLERANCE, allowed, np.inf)

    def weighted_margins(self, prices: Floats) -> Floats:
        """What a sale of each item earns, and last 0 for opting out, along the last axis."""
        margins = np.where(np.isfinite(prices), prices - self.costs, 0.0)
        return with_opt_out(self.weights * margins)

    def earnings(self, prices: Floats) -> Floats:
        """Menus × types: what a user earns the provider, for prices as menus × items."""
        # A menu lists its cheapest option first, which decides between equal margins.
        listed = np.argsort(prices, axis=1, kind="stable")[:, : self.k]
        rows = np.arange(len(prices))[:, None]
        on_menu = prices[rows, listed]
        utilities = self.values.T[listed].transpose(0, 2, 1) - on_menu[:, None]
        margins = on_menu - self.costs[listed]
        chances = choice_chances(utilities, margins[:, None], TOLERANCE, self.noise)
        gains = self.weighted_margins(prices)[rows, listed]
        return (chances[:, :, :-1] @ gains[:, :, None])[:, :, 0]

    def profit(self, prices: Floats) -> float:
        """The weighted profit per user."""
        return float(self.earnings(prices[None])[0] @ self.shares)

    def best_single(self) -> Floats:
        """The prices of the best menu with one option, for users without noise."""
        keenest_first = np.argsort(-self.values, axis=0)
        trials = np.minimum(np.take_along_axis(self.values, keenest_first, axis=0), self.ceilings)
        profits = self.shares[keenest_first].cumsum(axis=0) * self.weights * (trials - self.costs)
        profits[trials < self.floors - ROUNDING] = -1  # loses to every allowed price
        rank, item = np.unravel_index(profits.argmax(), profits.shape)
        prices = np.full(len(self.costs), np.inf)
        prices[item] = max(trials[rank, item], self.floors[item])
        return prices
