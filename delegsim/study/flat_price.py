"""The best flat price that users could believe, with which a report compares its menu.

A flat price pays the same for every outcome. A provider then does what costs it least, so such a
contract is incentive compatible only for a cheapest action. The price p maximizes the mean, over
the truths, of Σ_θ share_θ · P(type θ buys at p) · (p − cost).

Where the provider may idle, that costs least, and no flat price can be believed. The comparison is
then with the cheapest action that does any work, as if its promise were kept.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delegsim.model import Contract, Floats, Instance, Ints, Menu, Terms
from delegsim.uncertainty.profits import profits
from delegsim.uncertainty.truths import Truths

EVEN_PRICES = 12
QUANTILE_PRICES = 17
"""With noise, the search starts from so many even prices, and so many quantiles of the values."""


class _Offer(NamedTuple):
    profit: float
    price: float


def idle_actions(instance: Instance) -> NDArray[np.bool_]:
    """Per action, whether it costs nothing and always has the worst outcome."""
    return (instance.costs == 0) & (instance.probabilities[:, 0] == 1)


def cheapest_work(provider_view: Instance, idle: NDArray[np.bool_]) -> Ints:
    """The actions that cost the provider least, of those that are not `idle`.

    Budgets do not count either. A tight one is nearly idling, and would flatter any menu.
    """
    left_out = idle | _budgets(provider_view)
    costs = np.where(left_out & ~left_out.all(), np.inf, provider_view.costs)
    return np.flatnonzero(costs <= costs.min() + provider_view.tolerance)


def _budgets(instance: Instance) -> NDArray[np.bool_]:
    """Per action, whether it is a model that a budget stops."""
    if instance.moves is None:
        return np.zeros(len(instance.actions), dtype=bool)
    return np.array([move.kind == "budget" for move in instance.moves])


def round_step(payment: float) -> float:
    """A step to round such a payment to: hundredths, or less if that leaves under three digits.

    From 1,000 up it is 1, which still leaves four.
    """
    if payment <= 0:
        return 0.01
    if payment >= 1000:
        return 1.0
    return min(0.01, 10.0 ** (math.floor(math.log10(payment)) - 2))


def round_down(price: float, step: float) -> float:
    """The largest multiple of `step` that is not above `price`, without a float's stray digits."""
    return float(f"{math.floor(price / step + 1e-9) * step:.12g}")


def best_flat_price(
    instance: Instance, actions: Ints, truths: Iterable[Truths], cap: float
) -> Menu:
    """The menu of one of `actions` at its best price up to `cap`. It is empty if none earns."""
    batches = [_only_actions(batch, actions) for batch in truths]
    shares = np.concatenate([batch.shares / batch.shares.sum(axis=1)[:, None] for batch in batches])
    offers = []
    for position in range(len(actions)):
        values = np.concatenate([_values(batch, position) for batch in batches])
        costs = np.concatenate([batch.costs[:, [position]] for batch in batches])
        if instance.noise.any():
            grid = _price_grid(instance, values, costs, cap)
            offers.append(_best_with_noise(instance, batches, position, grid))
        else:
            offers.append(_best_without_noise(values, costs, shares / len(shares), cap))

    best = int(np.argmax([offer.profit for offer in offers]))
    if offers[best].profit <= instance.tolerance:
        return Menu()
    return _flat_menu(instance, int(actions[best]), offers[best].price)


def _flat_menu(instance: Instance, action: int, price: float) -> Menu:
    return Menu([Contract(instance.actions[action], [price] * len(instance.outcomes))])


def _only_actions(truths: Truths, actions: Ints) -> Truths:
    """The truths with only these actions, which are then numbered from 0."""

    def select(table: Floats) -> Floats:
        # A table that is the same in every truth is a view of one row, and should stay so.
        same_in_every_truth = table.strides[0] == 0
        rows = table[:1] if same_in_every_truth else table
        selected = rows[:, actions]
        return np.broadcast_to(selected, (len(table), *selected.shape[1:]))

    return replace(truths, probabilities=select(truths.probabilities), costs=select(truths.costs))


def _values(truths: Truths, action: int) -> Floats:
    """Truths × types: the expected reward of one action."""
    return (truths.rewards @ truths.probabilities[:, action, :, None])[..., 0]


def _best_without_noise(values: Floats, costs: Floats, weights: Floats, cap: float) -> _Offer:
    """The exact optimum, which is some buyer's value or the cap.

    `values` and `weights` are truths × types, and `costs` is truths × 1. With the values in falling
    order, a price at one of them sells to it and to all before it.
    """
    order = np.argsort(-values, axis=None)
    prices = np.clip(values.ravel()[order], 0, cap)
    sold = np.where(values >= 0, weights, 0).ravel()[order].cumsum()
    spent = (weights * costs).ravel()[order].cumsum()
    profit = prices * sold - spent
    return _Offer(profit=float(profit.max()), price=float(prices[profit.argmax()]))


def _price_grid(instance: Instance, values: Floats, costs: Floats, cap: float) -> Floats:
    highest = max(values.max(), costs.max()) + 2 * instance.noise.max()
    even = np.linspace(0, highest, EVEN_PRICES)
    quantiles = np.quantile(values, np.linspace(0, 1, QUANTILE_PRICES))
    return np.unique(np.clip(np.concatenate([even, quantiles]), 0, cap))


def _best_with_noise(
    instance: Instance, batches: list[Truths], position: int, grid: Floats
) -> _Offer:
    """The best price of a grid, refined between its neighbours by Brent's method.

    `position` is the action's number in `batches`. The terms only serve to select that column.
    """
    from scipy.optimize import minimize_scalar  # slow to import, and needed only with noise

    terms = Terms(instance, _flat_menu(instance, position, price=0))

    def mean_profit(price: float) -> float:
        terms.payments[:] = price
        return float(np.concatenate([profits(batch, terms) for batch in batches]).mean())

    grid_profit, best = max((mean_profit(price), index) for index, price in enumerate(grid))
    below = grid[max(best - 1, 0)]
    above = grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(
        lambda price: -mean_profit(price), bounds=(below, above), options={"xatol": 1e-6 * grid[-1]}
    )
    return max(
        _Offer(profit=grid_profit, price=float(grid[best])),
        _Offer(profit=-float(refined.fun), price=float(refined.x)),
    )
