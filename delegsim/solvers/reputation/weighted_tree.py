"""Branch and bound over who buys what, for a `WeightedPricing` without noise.

A node fixes the choices of some types. Each choice of an item a by a type θ demands

    q_a − q_b ≤ V[θ,a] − V[θ,b]   for every item b, and for opting out at a price of 0.

The node keeps the shortest paths of these difference constraints. The paths to opting out are the
highest prices, which are the best ones whatever the weights. They are also a menu to try. For the
bound, each open type takes the item on which it could still earn the provider most.

A user breaks a tie by one job's margin, while the provider may prefer the other item. Between two
items of equal utility, that of higher welfare V − c has the higher margin. So it is known
beforehand which constraints must be strict, and those prices are shaded by a little.

Reference: Land and Doig, "An automatic method of solving discrete programming problems",
Econometrica, 1960.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delegsim.model import Floats, Ints
from delegsim.model.choice import OPT_OUT, ROUNDING, TOLERANCE, with_opt_out
from delegsim.solvers.reputation.weighted_pricing import Found, WeightedPricing
from delegsim.solvers.request import Request

SHADE = 4 * TOLERANCE
"""The lead in utility that keeps a user from an item that would win a tie."""

OPEN = -2
"""The choice of a type that a node has not fixed."""

NUMBERS_PER_BATCH = 300_000
"""Nodes are split in batches, whose children hold about this many numbers."""

MOST_WORK = 1e8
"""Without a time limit, the search stops after bounding this many pairs of a type and an item.

That takes a few seconds. Forty types need far less, but some hundreds would take hours.
"""


class _Nodes(NamedTuple):
    """Some nodes. Each array has them on its first axis.

    Attributes:
        choices: per type, its item, OPT_OUT or OPEN.
        paths: items × (items + 1), the most by which one price may exceed another, or exceed 0.
        floors: per item, the lowest price that it may have if it is offered.
    """

    choices: Ints
    paths: Floats
    floors: Floats

    def select(self, rows: Ints) -> "_Nodes":
        return _Nodes(self.choices[rows], self.paths[rows], self.floors[rows])


class _Batch(NamedTuple):
    """Nodes that wait to be split, each with its bound, its next type and that type's options."""

    nodes: _Nodes
    bounds: Floats
    types: Ints
    options: NDArray[np.bool_]


def search(problem: WeightedPricing, request: Request) -> Found:
    """The best prices, to within the request's gap, and its time limit or else `MOST_WORK`."""
    return _Tree(problem, request).search()


class _Tree:
    """A depth-first search, and the best prices that it has found."""

    def __init__(self, problem: WeightedPricing, request: Request) -> None:
        self._problem = problem
        self._request = request
        self._prices = problem.best_single()
        self._profit = problem.profit(self._prices)
        self._pruned_bound = 0.0
        self._work_left = MOST_WORK if request.time_limit is None else np.inf
        self._by_keenness = np.argsort(problem.values.max(axis=1))
        self._stack: list[_Batch] = []
        types, items = problem.values.shape
        self._batch_size = max(NUMBERS_PER_BATCH // (items * items * (items + types)), 4)

    def search(self) -> Found:
        problem = self._problem
        if problem.k == 1:
            return Found(self._prices, self._profit)
        types, items = problem.values.shape
        paths = np.where(np.eye(items, items + 1), 0.0, np.inf)
        self._push(_Nodes(np.full((1, types), OPEN), paths[None], problem.floors[None]))
        while self._stack and self._work_left > 0 and self._request.remaining():
            batch = self._stack.pop()
            is_open = self._prune(batch.bounds)
            parents, choices = np.nonzero(batch.options & is_open[:, None])
            if len(parents):
                choices[choices == items] = OPT_OUT
                self._push(self._fix(batch.nodes.select(parents), batch.types[parents], choices))
        open_bounds = [batch.bounds.max() for batch in self._stack]
        bound = max(self._profit, self._pruned_bound, *open_bounds)
        return Found(self._prices, float(bound), timed_out=bool(self._stack))

    def _prune(self, bounds: Floats) -> NDArray[np.bool_]:
        """Which nodes may still beat the best menu. The bounds of the rest are remembered."""
        is_open = bounds > self._profit * (1 + self._request.gap) + ROUNDING
        self._pruned_bound = bounds[~is_open].max(initial=self._pruned_bound)
        return is_open

    def _fix(self, nodes: _Nodes, types: Ints, choices: Ints) -> _Nodes:
        """Give one more type of each node its choice, in place, and return the feasible nodes."""
        problem = self._problem
        nodes.choices[np.arange(len(types)), types] = choices
        leaves = choices == OPT_OUT
        nodes.floors[leaves] = np.maximum(
            nodes.floors[leaves], problem.values[types[leaves]] + SHADE
        )

        rows = np.flatnonzero(~leaves)
        buyers = types[rows]
        items = choices[rows]
        values = problem.values[buyers, items]
        leads = values[:, None] - problem.values[buyers] - SHADE * self._loses_ties(buyers, items)
        paths = nodes.paths[rows]
        from_item = (leads[:, :, None] + paths).min(axis=1)
        own_limits = np.minimum(values, problem.ceilings[items])
        from_item[:, OPT_OUT] = np.minimum(from_item[:, OPT_OUT], own_limits)
        to_item = paths[np.arange(len(rows)), :, items]
        nodes.paths[rows] = np.minimum(paths, to_item[:, :, None] + from_item[:, None, :])

        has_no_negative_cycle = nodes.paths.diagonal(axis1=1, axis2=2) >= -ROUNDING
        meets_floor = nodes.paths[:, :, OPT_OUT] >= nodes.floors - ROUNDING
        return nodes.select(np.flatnonzero((has_no_negative_cycle & meets_floor).all(axis=1)))

    def _loses_ties(self, types: Ints, items: Ints) -> NDArray[np.bool_]:
        """Pairs × items: whether the pair's type would leave its item for this one in a tie.

        It mirrors `choose`, on a menu that lists its cheapest option first.
        """
        values = self._problem.values[types]
        costs = self._problem.costs
        extra_value = values - values[np.arange(len(types)), items, None]
        extra_margin = extra_value - (costs - costs[items, None])
        is_earlier = np.arange(len(costs)) < items[:, None]
        is_listed_first = np.where(extra_value == 0, is_earlier, extra_value < 0)
        return np.where(abs(extra_margin) <= ROUNDING, is_listed_first, extra_margin > 0)

    def _push(self, nodes: _Nodes) -> None:
        """Try the nodes' prices, and stack those that may hold a better menu, the best on top."""
        if not len(nodes.choices):
            return
        problem = self._problem
        prices = nodes.paths[:, :, OPT_OUT]
        earned = problem.earnings(prices)
        best = prices[(earned @ problem.shares).argmax()]
        if (profit := problem.profit(best)) > self._profit:
            self._prices = np.maximum(best, problem.floors)
            self._profit = profit

        gains = self._most_gains(nodes)
        self._work_left -= gains.size
        is_open = nodes.choices == OPEN
        fixed_gains = np.take_along_axis(
            problem.weighted_margins(prices), nodes.choices.clip(-1), 1
        )
        most = np.where(is_open, gains.max(axis=2), fixed_gains)
        bounds = most @ problem.shares
        types = self._next_types(is_open, problem.shares * (most - earned))
        options = np.isfinite(gains[np.arange(len(types)), types])

        kept = np.flatnonzero(self._prune(bounds) & is_open.any(axis=1))
        kept = kept[np.argsort(bounds[kept])]
        for start in range(0, len(kept), self._batch_size):
            rows = kept[start : start + self._batch_size]
            self._stack.append(_Batch(nodes.select(rows), bounds[rows], types[rows], options[rows]))

    def _next_types(self, is_open: NDArray[np.bool_], doubts: Floats) -> Ints:
        """Per node, the open type that halves the doubt in its bound, from least keen to keenest.

        One type's choice narrows those of its neighbours, so this works like a bisection.
        """
        doubts = np.where(is_open, doubts.clip(min=ROUNDING), 0)
        sums = doubts[:, self._by_keenness].cumsum(axis=1)
        return self._by_keenness[(sums >= sums[:, -1:] / 2).argmax(axis=1)]

    def _most_gains(self, nodes: _Nodes) -> Floats:
        """Nodes × types × (items + 1): the most that a choice can earn, or -inf if it cannot be."""
        problem = self._problem
        prices = nodes.paths[:, :, OPT_OUT]
        is_offered = np.isfinite(prices)
        has_room = is_offered.sum(axis=1, keepdims=True) < problem.k
        # A price that was too low would drag that of an offered item below its floor.
        floors = (nodes.floors[:, :, None] - nodes.paths[:, :, :-1]).max(axis=1)
        floors[~(is_offered | has_room)] = np.inf
        utilities = (problem.values - prices[:, None]).max(axis=2, keepdims=True, initial=0)
        highest = np.minimum(problem.values - utilities, problem.ceilings)
        gains = problem.weights * (highest - problem.costs)
        gains[highest < floors[:, None] - ROUNDING] = -np.inf
        return with_opt_out(gains)
