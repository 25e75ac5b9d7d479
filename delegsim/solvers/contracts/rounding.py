"""Rounding a menu's payments to a step, such as cents. `solve` calls it for `round_to`.

Rounding each amount to its nearest step can make cheating pay. It can also tip users who are on a
tie into a cheaper option or out of the market. So rounding is a small search:

1. `rounding_grid` lists incentive-compatible (IC) payments on the grid for each option, at prices
   near its own.
2. Prices fall through these lists until every user makes the same choice as before.
3. Coordinate ascent reprices or withdraws one option at a time, where that earns more.

The search is not exhaustive. A menu of continuous efforts goes to `continuous.rounding` instead.
"""

from collections.abc import Iterator

import numpy as np

from delegsim.model import AnyInstance, Contract, Floats, InputError, Ints, Menu, Option, Terms
from delegsim.model.checks import LARGEST_AMOUNT
from delegsim.model.choice import OPT_OUT, choose, with_opt_out
from delegsim.model.continuous import ContinuousInstance
from delegsim.solvers.continuous.rounding import round_efforts
from delegsim.solvers.contracts.rounding_grid import GridPayments, grid_payments, in_money
from delegsim.solvers.request import Request
from delegsim.solvers.robust.worst_case import worst_case

MAX_PASSES = 30
"""The most passes over the options, in step 2 and in step 3."""

SMALL_MENU = 12
"""For a menu of up to this many options, the search also starts once without each option."""

LOTTERY_SAMPLES = 1000
"""How many combinations of grid payments a lottery gets in price order, and again at random."""

FINEST_RELATIVE_STEP = 1e-12
"""A step below this share of the largest payment is lost in floating-point rounding."""


def round_menu(
    instance: AnyInstance,
    menu: Menu,
    step: float,
    request: Request,
    delta: Floats | None = None,
    nearest: bool = False,
    weights: Floats | None = None,
) -> Menu:
    """`menu` with payments on multiples of `step`, no more slack, and little profit lost.

    Args:
        instance: The problem.
        menu: The menu to round.
        step: The step, in money.
        request: The constraints on payments, and the time limit. Once time is up, the search
            returns the first menu that it finds.
        delta: The error in each type's rewards. If given, the search protects the worst-case
            profit under that error.
        nearest: Move each price as little as possible, with no search. This suits a profit that
            is smooth in the prices, as when users choose with noise.
        weights: Per action, how much its margin counts in the profit of a menu without lotteries.
    """
    terms = Terms(instance, menu)
    finest = max(FINEST_RELATIVE_STEP * terms.payments.max(initial=0), 1e-100)
    if not finest <= step <= LARGEST_AMOUNT:
        raise InputError(f"rounding step is {step:g}. Give one above {finest:.2g}, such as 0.01.")
    if isinstance(instance, ContinuousInstance):
        return round_efforts(instance, menu, step, request, delta=delta, nearest=nearest)
    if not menu.options:
        return menu

    rules = request.incentives(terms.instance)
    # Cutting one price by a step can force a cut in the next, so longer menus need deeper cuts.
    depth = min(len(menu), SMALL_MENU) + 2
    price_lists = []
    for option in menu.options:
        grids = [
            grid_payments(terms.instance, rules, contract, step, depth)
            for contract in option.contracts
        ]
        price_lists.append(_PriceList(option, grids, step))
    search = _PriceSearch(terms, price_lists, request, weights)

    if nearest:
        return search.menu_at(search.nearest_prices())
    if delta is not None:
        menus = (
            search.menu_at(prices)
            for start in search.starts()
            for prices in search.falling_prices(start, delta)
        )
        return max(menus, key=lambda rounded: worst_case(instance, rounded, delta).value)
    local_optima = (search.local_optimum(start) for start in search.starts())
    return search.menu_at(max(local_optima, key=search.profit))


class _PriceList:
    """The prices at which one option can be offered with payments on the grid.

    Attributes:
        grids: The grid payments of each contract of the option. Only a lottery has several.
        prices: The option's possible prices, rising. It is empty if some contract has no payment.
        picks: For each price, the index of each contract's payment, as prices × contracts.
    """

    def __init__(self, option: Option, grids: list[GridPayments], step: float) -> None:
        self.option = option
        self.grids = grids
        self.step = step
        picks = _combinations(np.array([len(grid.prices) for grid in grids]))
        prices = np.zeros(len(picks))
        for contract, grid, indices in zip(option.contracts, grids, picks.T, strict=True):
            prices += contract.probability * grid.prices[indices]
        self.prices, first_at_price = np.unique(prices, return_index=True)
        self.picks = picks[first_at_price]

    def highest_up_to(self, limit: float) -> float:
        """The highest price up to `limit`, or else the lowest. It is infinite if there is none."""
        if len(self.prices) == 0:
            return np.inf
        count_within = int(np.searchsorted(self.prices, limit, side="right"))
        return float(self.prices[max(count_within - 1, 0)])

    def nearest(self, target: float) -> float:
        """The price closest to `target`. It is infinite if there is none."""
        return min(self.prices, key=lambda price: abs(price - target), default=np.inf)

    def option_at(self, price: float) -> Option:
        """The option at one of `prices`."""
        picks = self.picks[np.searchsorted(self.prices, price)]
        return Option(
            Contract(contract.action, in_money(grid.steps[pick], self.step), contract.probability)
            for contract, grid, pick in zip(self.option.contracts, self.grids, picks, strict=True)
        )


def _combinations(sizes: Ints) -> Ints:
    """Ways to pick one of `sizes[i]` payments for each contract i, as ways × contracts."""
    contract_count = len(sizes)
    if not sizes.all():
        return np.empty((0, contract_count), dtype=np.intp)
    if contract_count == 1:
        return np.arange(sizes[0])[:, None]
    # A lottery has too many to list. Its contracts go from cheap to dear together, or at random.
    together = np.linspace(0, 1, LOTTERY_SAMPLES)[:, None].repeat(contract_count, axis=1)
    at_random = np.random.default_rng(0).random(together.shape)
    quantiles = np.vstack([together, at_random])
    return np.rint(quantiles * (sizes - 1)).astype(np.intp)


def _withdrawn(prices: Floats, option: int) -> Floats:
    """A copy of `prices` in which one option is not offered."""
    prices = prices.copy()
    prices[option] = np.inf
    return prices


class _PriceSearch:
    """The search for a price per option, each from its list. An infinite price is not offered.

    Attributes:
        probabilities: The chance of each outcome, as options × outcomes.
        values: What each option is worth to each type, as types × options.
        costs: What each option costs the provider.
        weights: How much each option's margin counts.
    """

    def __init__(
        self, terms: Terms, price_lists: list[_PriceList], request: Request, weights: Floats | None
    ) -> None:
        self.price_lists = price_lists
        self.weights = np.ones(len(price_lists)) if weights is None else weights[terms.promised]
        self.request = request
        self.shares = terms.instance.shares
        self.tolerance = terms.instance.tolerance
        self.probabilities, self.unrounded_prices, margins = terms.options(terms.promised)
        self.costs = self.unrounded_prices - margins
        self.values = terms.instance.rewards @ self.probabilities.T

    def choices(self, prices: Floats) -> Ints:
        """The option that each type takes, or OPT_OUT."""
        return choose(self.values - prices, prices - self.costs, self.tolerance)

    def profit(self, prices: Floats) -> float:
        """The provider's profit per user."""
        return float(self.shares @ self._earnings(prices)[self.choices(prices)])

    def _earnings(self, prices: Floats) -> Floats:
        """What a sale of each option earns, and last 0 for opting out."""
        return with_opt_out(self.weights * (prices - self.costs))

    def menu_at(self, prices: Floats) -> Menu:
        """The rounded menu with these prices."""
        return Menu(
            price_list.option_at(price)
            for price_list, price in zip(self.price_lists, prices, strict=True)
            if price < np.inf
        )

    def nearest_prices(self) -> Floats:
        """Each option's listed price that is closest to its unrounded price."""
        pairs = zip(self.price_lists, self.unrounded_prices, strict=True)
        return np.array([price_list.nearest(price) for price_list, price in pairs])

    def starts(self) -> Iterator[Floats]:
        """The unrounded prices, and then for a small menu the same without each option in turn."""
        can_be_rounded = [len(price_list.prices) > 0 for price_list in self.price_lists]
        prices = np.where(can_be_rounded, self.unrounded_prices, np.inf)
        yield prices
        if len(prices) > SMALL_MENU:
            return
        for option in range(len(prices)):
            if self.request.remaining():
                yield _withdrawn(prices, option)

    def falling_prices(self, start: Floats, delta: float | Floats = 0.0) -> Iterator[Floats]:
        """Listed prices that fall until users choose as they do at `start`, if they ever do.

        Those choices are kept by the difference constraints price[i] − price[j] ≤ max_gaps[i, j].
        Each pass lowers every price to the highest listed one that the others allow, as a pass of
        the Bellman-Ford algorithm does. Options that nobody takes at `start` are withdrawn.
        """
        max_gaps = self._max_price_gaps(start, delta)
        is_unsold = np.isinf(max_gaps[:, OPT_OUT])
        prices = np.where(np.isinf(start) | is_unsold, np.inf, self.values.max(axis=0))
        for _ in range(MAX_PASSES):
            limits = (max_gaps + with_opt_out(prices)).min(axis=1) + self.tolerance / 10
            pairs = zip(self.price_lists, limits, strict=True)
            lowered = np.array([price_list.highest_up_to(limit) for price_list, limit in pairs])
            lowered[np.isinf(prices)] = np.inf
            yield lowered
            if np.array_equal(lowered, prices):
                return
            prices = lowered

    def _max_price_gaps(self, start: Floats, delta: float | Floats) -> Floats:
        """By how much each price may exceed each other, if its buyers at `start` are to stay.

        The result is options × (options + 1), with opting out as a last option of price 0. A buyer
        keeps as much of its lead in utility at `start` as an error of `delta` could undo.
        """
        choices = self.choices(start)
        values = with_opt_out(self.values)
        probabilities = with_opt_out(self.probabilities.T).T
        errors = np.broadcast_to(np.asarray(delta, dtype=float), len(values))[:, None]
        max_gaps = np.full((len(start), len(start) + 1), np.inf)
        for option in np.unique(choices[choices != OPT_OUT]):
            buyers = choices == option
            extra_values = values[buyers, option, None] - values[buyers]
            leads = np.maximum(extra_values - start[option] + with_opt_out(start), 0)
            at_risk = errors[buyers] * np.abs(probabilities - probabilities[option]).sum(axis=1)
            at_risk[at_risk > 0] += 10 * self.tolerance  # so that the worst case is not a tie
            max_gaps[option] = (extra_values - np.minimum(leads, at_risk)).min(axis=0)
        return max_gaps

    def local_optimum(self, start: Floats) -> Floats:
        """Alternate between repricing the options one at a time and lowering them together."""
        prices = max(self.falling_prices(start), key=self.profit)
        for _ in range(MAX_PASSES):
            repriced = prices.copy()
            for option in range(len(repriced)):
                if self.request.remaining():
                    repriced[option] = self._best_price(repriced, option)
            repriced = max([repriced, *self.falling_prices(repriced)], key=self.profit)
            if self.profit(repriced) <= self.profit(prices) + self.tolerance:
                break
            prices = repriced
        return prices

    def _best_price(self, prices: Floats, option: int) -> float:
        """The best listed price for one option while the others stay, or infinity to withdraw it.

        To score every listed price with one sort, it assumes that a type on a tie takes this
        option. That is only a proposal: `profit` then scores it by `choose`.
        """
        other_prices = _withdrawn(prices, option)
        fallbacks = self.choices(other_prices)
        types = np.arange(len(fallbacks))
        fallback_utilities = with_opt_out(self.values - other_prices)[types, fallbacks]
        fallback_profits = self.shares * self._earnings(other_prices)[fallbacks]
        willingness_to_pay = self.values[:, option] - fallback_utilities + self.tolerance / 10

        # Entry n of each running total is for the n types that are willing to pay most.
        order = np.argsort(-willingness_to_pay)
        share_sold = np.append(0, np.cumsum(self.shares[order]))
        profit_lost = np.append(0, np.cumsum(fallback_profits[order]))
        listed = self.price_lists[option].prices
        buyer_counts = np.searchsorted(-willingness_to_pay[order], -listed, side="right")
        earnings = self.weights[option] * (listed - self.costs[option])
        gains = share_sold[buyer_counts] * earnings - profit_lost[buyer_counts]
        if gains.max(initial=0) > 0:
            return float(listed[gains.argmax()])
        return np.inf
