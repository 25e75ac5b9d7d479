"""Local search for a `WeightedPricing` whose users choose with noise, or are too many to branch on.

With noise T, the chances P of the logit rule, weights w and margins m, a user earns the provider

    profit       = Σ_a P_a w_a m_a
    ∂profit/∂q_a = P_a (w_a − (w_a m_a − profit) / T).

L-BFGS-B climbs that gradient for one set of items. The set then changes by adding, dropping or
swapping one item, for as long as that earns more. Nothing proves the result optimal.
"""

from collections.abc import Iterator

import numpy as np

from delegsim.model import Floats
from delegsim.model.choice import TOLERANCE, choice_chances
from delegsim.solvers.pricing.logit.smooth import Gradient, minimise_locally
from delegsim.solvers.reputation.weighted_pricing import WeightedPricing
from delegsim.solvers.request import Request

LEAST_NOISE = 1e-4
"""The noise that smooths the choice of a type with less."""

LINE_POINTS = 64
"""How many prices are tried for an item that joins the menu."""

CLIMBS_PER_MOVE = 8
"""How many of the most promising changes to the set are climbed from."""


def search(problem: WeightedPricing, request: Request, starts: list[Floats]) -> Floats:
    """The best prices that local search finds, from these starts and from an empty menu."""
    empty = np.full(len(problem.costs), np.inf)
    found = [_improve(problem, request, prices) for prices in [*starts, empty]]
    return max(found, key=problem.profit)


def _improve(problem: WeightedPricing, request: Request, start: Floats) -> Floats:
    prices = _climb(problem, request, start)
    while request.remaining():
        neighbours = sorted(_neighbours(problem, prices), key=problem.profit)[-CLIMBS_PER_MOVE:]
        climbed = (_climb(problem, request, neighbour) for neighbour in neighbours)
        best = max(climbed, key=problem.profit, default=prices)
        if problem.profit(best) <= problem.profit(prices) * (1 + 1e-7) + TOLERANCE:
            break
        prices = best
    return prices


def _neighbours(problem: WeightedPricing, prices: Floats) -> Iterator[Floats]:
    """The menus with one item fewer, and those with one item added, swapped in or repriced."""
    items = np.arange(len(prices))
    offered = np.flatnonzero(np.isfinite(prices))
    smaller = [np.where(items == item, np.inf, prices) for item in offered]
    yield from smaller
    tops = np.maximum(problem.values.max(axis=0), problem.floors) + 2 * problem.noise.max()
    lines = np.linspace(problem.floors, np.minimum(tops, problem.ceilings), LINE_POINTS)
    for base in [*smaller, prices] if len(offered) < problem.k else smaller:
        # Two intervals of one action's prices cannot both be on the menu.
        is_taken = np.isin(problem.actions, problem.actions[np.isfinite(base)])
        for item in items[~is_taken]:
            trials = np.where(items == item, lines, base)
            yield trials[(problem.earnings(trials) @ problem.shares).argmax()]


def _climb(problem: WeightedPricing, request: Request, start: Floats) -> Floats:
    """A local maximum over the prices of the items in `start`, or else `start` itself."""
    offered = np.isfinite(start)
    if not offered.any():
        return start
    values = problem.values[:, offered]
    costs = problem.costs[offered]
    weights = problem.weights[offered]
    noise = problem.noise.clip(min=LEAST_NOISE)

    def loss(prices: Floats) -> tuple[float, Gradient]:
        gains = weights * (prices - costs)
        chances = choice_chances(values - prices, gains, TOLERANCE, noise)[:, :-1]
        profits = chances @ gains
        gradients = chances * (weights - (gains - profits[:, None]) / noise[:, None])
        return -float(problem.shares @ profits), lambda: -problem.shares @ gradients

    bounds = (problem.floors[offered], problem.ceilings[offered])
    prices = start.copy()
    prices[offered] = minimise_locally(loss, start[offered], bounds, float(noise.mean()), request)
    return max(start, prices, key=problem.profit)
