"""The method "logit": prices for users with logit noise, by local search from several starts.

`problem` states the problem. Its profit is smooth in the prices, but has many local maxima. The
search starts from the best menu without noise, from all items at once if k allows that, and from
any better prices that the bound's branch and bound comes across. From each start it alternates:

1. L-BFGS-B moves the prices of the offered items to a local maximum.
2. It tries to add an item, swap one, or move one to a distant price. New prices are scanned near
   what single types would pay.

Each action is offered at most once, since a logit user is drawn to duplicates of an option. All
money is in the problem's scaled units, and an infinite price is not offered.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from delegsim.model import Floats, Instance, Menu
from delegsim.model.choice import with_opt_out
from delegsim.solvers.pricing.logit.bound import branch_and_bound
from delegsim.solvers.pricing.logit.problem import MIN_NOISE, LogitPricing
from delegsim.solvers.pricing.logit.smooth import Gradient, logit_profit, minimise_locally
from delegsim.solvers.pricing.start import offers, starting_point
from delegsim.solvers.pricing.type_samples import affordable_types, stratified_sample, with_types
from delegsim.solvers.request import Design, Request

SEARCH_TIME_SHARE = 0.6
"""The share of the time left that the first two starts get."""

BOUND_TIME_SHARE = 0.8
"""The share of the time then left that the bound gets."""

MAX_MOVES = 30
"""The most times that one local search adds, swaps or moves an item."""

OPTIMISED_MOVES = 4
"""How many of the most promising moves have their prices optimised, each time."""

LONG_MENU = 8
"""In a menu with more options, each is swapped only for the first SWAPS_IN_LONG_MENU items."""

SWAPS_IN_LONG_MENU = 8

SCANNED_TYPES = 24
"""How many types, evenly spaced, suggest prices for a new item."""

SCANNED_DISCOUNTS = (-1, 1, 3, 8)
"""Each suggests the price at which it buys half of the time, less these multiples of its noise."""

SMOOTHING_NOISES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
"""Types with less noise get each of these in turn, as a share of the top value. Their own profit is
too flat and steep. The scale would not do as the unit, since a huge loss can swell it."""

MIN_IMPROVEMENT = 1e-9
"""A move must raise the profit by this share."""

NEGLIGIBLE_LOSS = 1e-10
"""An item is withdrawn if that lowers the profit by at most this share."""


class _Candidate(NamedTuple):
    profit: float
    prices: Floats


def _profit(candidate: _Candidate) -> float:
    return candidate.profit


def design(instance: Instance, request: Request) -> Design:
    """The best menu found for the types' noise, and a bound on every menu without lotteries."""
    whole = LogitPricing(instance, request)
    if not whole.k:
        return Design(Menu(), 0.0)
    problem = whole
    searched = instance
    affordable = affordable_types(len(whole.actions), request)
    if len(whole.shares) > affordable:
        problem = whole.of_types(*stratified_sample(whole.shares, int(affordable), request.seed))
        rows, shares = stratified_sample(instance.shares, int(affordable), request.seed)
        searched = with_types(instance, instance.real.rewards[rows], shares)
    action_prices = np.full(len(instance.actions), np.inf)
    for action, price in offers(searched, starting_point(searched, request).menu):
        action_prices[action] = price / instance.scale
    start = action_prices[problem.actions]

    search_request = request.part(SEARCH_TIME_SHARE)
    best = _Candidate(problem.profit(start), start)
    best = max(best, _local_search(problem, start, search_request), key=_profit)
    if problem.k == len(start):
        # One type is best served by equal margins on all items, a little above its profit.
        all_items = np.maximum(problem.costs + best.profit, problem.floors)
        all_items = all_items.clip(max=problem.ceilings)
        best = max(best, _local_search(problem, all_items, search_request), key=_profit)
    bound_request = request.part(BOUND_TIME_SHARE, reports=True)
    profit = best.profit if problem is whole else whole.profit(best.prices)
    bound, better_prices = branch_and_bound(whole, profit, bound_request)
    if better_prices is not None:
        best = max(best, _local_search(problem, better_prices, request), key=_profit)

    action_prices = np.full(len(instance.actions), np.inf)
    action_prices[problem.actions] = _without_useless_items(problem, best) * instance.scale
    timed_out = request.clock.ran_out
    menu = request.menu(instance, action_prices)
    return Design(menu, bound * instance.scale, timed_out=timed_out, for_noise=True)


def _local_search(problem: LogitPricing, start: Floats, request: Request) -> _Candidate:
    """Alternate the two steps above, until no move helps."""
    best = _optimise_prices(problem, start, request)
    for _ in range(MAX_MOVES):
        moves = sorted(_moves(problem, best.prices, request), key=_profit, reverse=True)
        # Prices that are within the noise of the present ones would lead to the same maximum.
        distant = [
            move.prices
            for move in moves
            if not np.allclose(move.prices, best.prices, rtol=0, atol=problem.noise.min())
        ]
        if not distant:
            break
        optimised = [
            _optimise_prices(problem, prices, request) for prices in distant[:OPTIMISED_MOVES]
        ]
        reached = max(optimised, key=_profit)
        if reached.profit <= best.profit * (1 + MIN_IMPROVEMENT):
            break
        best = reached
    return best


def _moves(problem: LogitPricing, prices: Floats, request: Request) -> list[_Candidate]:
    """The menus that add one item, and those that withdraw one and add any, even the same."""
    offered = np.flatnonzero(prices < np.inf)
    moves = []
    if len(offered) < problem.k and request.remaining():
        moves += _additions(problem, prices, request, max_items=None)
    max_swaps = SWAPS_IN_LONG_MENU if len(offered) > LONG_MENU else None
    for item in offered.tolist():
        if request.remaining():
            moves += _additions(
                problem, _with_price(prices, item, np.inf), request, max_items=max_swaps
            )
    return moves


def _with_price(prices: Floats, item: int, price: float) -> Floats:
    changed = prices.copy()
    changed[item] = price
    return changed


def _additions(
    problem: LogitPricing, prices: Floats, request: Request, *, max_items: int | None
) -> list[_Candidate]:
    """For each item that is not offered, the menu that adds it at the best of some prices.

    Against a new item, a logit user treats the present menu as one option whose utility is its
    inclusive value, T·log(1 + Σ exp(u/T)). So each trial price costs only a logistic function.
    """
    offered = prices < np.inf
    noise = problem.noise_column()
    utilities = problem.values[:, offered] - prices[offered]
    inclusive_values = noise * logsumexp(with_opt_out(utilities) / noise, axis=1, keepdims=True)
    type_profits, _ = logit_profit(utilities, (prices - problem.costs)[offered], noise)
    present_profits = type_profits[:, None]
    scanned_types = np.unique(np.linspace(0, len(noise) - 1, SCANNED_TYPES, dtype=int))

    additions = []
    for item in np.flatnonzero(~offered)[:max_items]:
        if not request.remaining():
            break
        # At its reservation price, a type takes the new item half of the time.
        reservation_prices = problem.values[:, [item]] - inclusive_values
        trial_prices = (reservation_prices - noise * SCANNED_DISCOUNTS)[scanned_types].ravel()
        trial_prices = trial_prices.clip(problem.floors[item], problem.ceilings[item])
        # The logistic function, in a form that cannot overflow, as types × trial prices.
        chances = (1 + np.tanh((reservation_prices - trial_prices) / noise / 2)) / 2
        extra_margins = trial_prices - problem.costs[item] - present_profits
        profits = problem.shares @ (present_profits + chances * extra_margins)
        best = profits.argmax()
        with_item = _with_price(prices, item, trial_prices[best])
        additions.append(_Candidate(float(profits[best]), with_item))
    return additions


def _optimise_prices(problem: LogitPricing, prices: Floats, request: Request) -> _Candidate:
    """The local maximum near `prices`, with the same items on offer."""
    prices = prices.copy()
    offered = prices < np.inf
    values = problem.values[:, offered]
    costs = problem.costs[offered]

    def loss(trial_prices: Floats, noise: Floats) -> tuple[float, Gradient]:
        profits, gradients = logit_profit(values - trial_prices, trial_prices - costs, noise)
        return -float(problem.shares @ profits), lambda: -problem.shares @ gradients

    lowest_noise = problem.noise.min()
    stages = np.multiply(SMOOTHING_NOISES, problem.values.max())
    stages = stages[stages > lowest_noise]
    for min_noise in [*stages, MIN_NOISE]:
        if offered.any() and request.remaining():
            prices[offered] = minimise_locally(
                partial(loss, noise=problem.noise_column(at_least=min_noise)),
                start=prices[offered],
                bounds=(problem.floors[offered], problem.ceilings[offered]),
                unit=max(min_noise, lowest_noise),
                request=request,
            )
    return _Candidate(problem.profit(prices), prices)


def _without_useless_items(problem: LogitPricing, best: _Candidate) -> Floats:
    """The best prices, with the items that add no profit withdrawn."""
    prices = best.prices
    for item in np.flatnonzero(prices < np.inf).tolist():
        without_item = _with_price(prices, item, np.inf)
        if problem.profit(without_item) >= best.profit * (1 - NEGLIGIBLE_LOSS):
            prices = without_item
    return prices
