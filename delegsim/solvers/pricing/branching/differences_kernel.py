"""Depth-first branch and bound on price differences, compiled. `differences` calls `search`.

**The problem.** For a fixed subset of items with costs c_a, find the prices q_a that earn the most.
Buyer θ has a share ξ_θ and values V[θ,a], and takes the choice with the highest utility
V[θ,a] − q_a. Ties go to the higher margin q_a − c_a. A choice is an item or opting out, which comes
last in every array and has value, price and cost 0.

**A node** is a set of prices, given by a matrix with q_a − q_b ≤ limits[a, b] that is closed under
shortest paths. Its last column holds the node's highest prices. They lie in the set, so their
profit is a candidate for the incumbent, the best menu so far.

**The bound.** No price in the node is above the highest, so buyer θ always keeps at least the
utility u_θ that it has there. It can take a somewhere in the node only if

    V[θ,a] − V[θ,b] + limits[b, a] ≥ 0  for every b,

and then it yields at most V[θ,a] − c_a − u_θ. The largest of these is the buyer's best case, and
the best cases, weighted by share, sum to a bound. `_overcount` lowers that bound, since the best
cases of different buyers need different prices for one item.

**Branching.** Take the pair (a, b) on which the bound most exceeds the profit, summed over buyers
whose best case is a but who take b at the highest prices. For one such buyer, let
t = V[θ,a] − V[θ,b]. One child has q_a − q_b ≤ t, and the other q_a − q_b > t.

**Settled buyers** have only one possible choice in a node. Only their total share per choice is
kept, and no node below reads them again. This is what makes deep nodes cheap.

Branch and bound is due to Land and Doig (Econometrica, 1960). Arrays are allocated in Python and
copied in loops, because that compiles faster.
"""

from typing import NamedTuple

import numpy as np

from delegsim.model import Floats, Ints
from delegsim.model.choice import ROUNDING
from delegsim.model.compiled import in_place, inlined, inlined_fastmath, prefers
from delegsim.solvers.pricing.branching.difference_bounds import STRICT_STEP, tighten

CUT_BINS = 16
"""`_overcount` divides each item's range of price cuts into this many bins."""

THRESHOLD_SAMPLE = 128
"""`_threshold` first reads about this many buyers."""

SPARE_DEPTH = 64
MAX_STACK_ENTRIES = 4_000_000
"""The stack has a level per buyer and pair of choices, up to so many numbers, and spare levels."""

NO_SECOND_CHOICE = -1.0
"""Stands for the second-best case of a settled buyer. A real one is never negative."""

PRICE_CUT, LEAD, ITEM = range(3)
"""The columns of `best_cases`, which has a row per unsettled buyer: how far the best case needs its
item's price below the highest, how much more it yields than the second-best case, and its item."""


class Stack(NamedTuple):
    """The nodes that wait to be searched. Each array has one entry per level.

    Attributes:
        limits: levels × choices × choices, the node's prices.
        settled: levels × choices, the share of the buyers who are settled on each choice.
        unsettled: how many buyers are not settled. They are the first rows of the buyers' table.
        bounds: the bound of the node's parent, or 0 if the node holds no prices.
    """

    limits: Floats
    settled: Floats
    unsettled: Ints
    bounds: Floats


class Scratch(NamedTuple):
    """Arrays that each node overwrites. A pair (a, b) is stored as a × choices + b.

    Attributes:
        best_cases: buyers × (PRICE_CUT, LEAD, ITEM).
        pairs: per buyer, the pair of its best case and its choice at the highest prices.
        pair_gaps: per pair, by how much its buyers' best cases exceed what they now yield.
        bin_widths: per choice, the width of a bin of price cuts.
        bin_gains: choices × CUT_BINS, the most that a price cut in each bin gains.
    """

    best_cases: Floats
    pairs: Ints
    pair_gaps: Floats
    bin_widths: Floats
    bin_gains: Floats


class Workspace(NamedTuple):
    """All that one thread writes while it searches a task.

    Attributes:
        table: buyers × (choices + 1). A row holds a buyer's value of each choice, and its share.
        costs: per choice.
    """

    table: Floats
    costs: Floats
    stack: Stack
    scratch: Scratch


def new_workspace(buyers: int, options: int) -> Workspace:
    """A workspace for subsets of `options` items."""
    choices = options + 1
    pairs = choices * choices
    depth = SPARE_DEPTH + min(buyers * pairs, MAX_STACK_ENTRIES // pairs)
    stack = Stack(
        limits=np.empty((depth, choices, choices)),
        settled=np.empty((depth, choices)),
        unsettled=np.empty(depth, np.int64),
        bounds=np.empty(depth),
    )
    scratch = Scratch(
        best_cases=np.zeros((buyers, 3)),
        pairs=np.zeros(buyers, np.int64),
        pair_gaps=np.zeros(pairs),
        bin_widths=np.zeros(choices),
        bin_gains=np.zeros((choices, CUT_BINS)),
    )
    return Workspace(np.zeros((buyers, choices + 1)), np.zeros(choices), stack, scratch)


@in_place
def search(
    values: Floats,
    shares: Floats,
    costs: Floats,
    floors: Floats,
    top_prices: Floats,
    subsets: Ints,
    first_price_ranges: Floats,
    bounds: Floats,
    best_profits: Floats,
    stop: Ints,
    tasks: Ints,
    gap: float,
    target: float,
    incumbent: Floats,
    workspace: Workspace,
) -> None:
    """Search some tasks. A task is a subset of the items, with a range for its first item's price.

    Args:
        values: buyers × all items.
        shares: per buyer.
        costs: per item.
        floors: per item, the lowest price allowed.
        top_prices: per item, the highest price to try.
        subsets: all tasks × k, each task's items.
        first_price_ranges: all tasks × 2, the lowest and highest price of the first item.
        bounds: per task, a bound on its profit. The search lowers it.
        best_profits: per task, the best profit met in it. The search raises it.
        stop: one number. Once another thread sets it, the search returns with valid bounds.
        tasks: the indices of the tasks to search, in order.
        gap: a node is dropped if it cannot beat the incumbent by more than this share.
        target: a node is also dropped if it cannot beat this profit.
        incumbent: a price per item, infinite if not offered, and last the profit. It is updated.
        workspace: this thread's own, from `new_workspace`.
    """
    buyers = len(shares)
    options = subsets.shape[1]
    choices = options + 1
    table, choice_costs, stack, scratch = workspace
    for task in tasks:
        if not _could_improve(bounds[task], incumbent, gap, target):
            continue
        items = subsets[task]
        for a in range(options):
            choice_costs[a] = costs[items[a]]
            for row in range(buyers):
                table[row, a] = values[row, items[a]]
        for row in range(buyers):
            table[row, choices] = shares[row]
        _set_root_limits(stack.limits[0], items, floors, top_prices, first_price_ranges[task])
        for a in range(choices):
            stack.settled[0, a] = 0.0
        stack.unsettled[0] = buyers
        stack.bounds[0] = bounds[task]
        bound, profit = _depth_first(
            table, choice_costs, items, stack, scratch, gap, target, incumbent, stop
        )
        bounds[task] = bound
        best_profits[task] = max(best_profits[task], profit)
        if stop[0]:
            return


@inlined
def _could_improve(bound: float, incumbent: Floats, gap: float, target: float) -> bool:
    """Whether a bound leaves room to beat the incumbent's profit by the gap, and the target."""
    return bound > target and bound > incumbent[-1] * (1 + gap) + ROUNDING


@inlined
def _set_root_limits(
    limits: Floats, items: Ints, floors: Floats, top_prices: Floats, first_price_range: Floats
) -> None:
    """Allow every price from its floor to its top price, and the first within its range as well."""
    out = len(items)
    for a in range(out):
        limits[a, out] = top_prices[items[a]]
        limits[out, a] = -floors[items[a]]
    limits[0, out] = min(limits[0, out], first_price_range[1])
    limits[out, 0] = min(limits[out, 0], -first_price_range[0])
    limits[out, out] = 0.0
    for a in range(out):
        for b in range(out):
            limits[a, b] = 0.0 if a == b else limits[a, out] + limits[out, b]


@inlined
def _depth_first(
    table: Floats,
    costs: Floats,
    items: Ints,
    stack: Stack,
    scratch: Scratch,
    gap: float,
    target: float,
    incumbent: Floats,
    stop: Ints,
) -> tuple[float, float]:
    """Search from the root at level 0. Returns a bound on its profit, and the best profit met.

    The bound is the largest of any node that was dropped. A node is dropped unread, with its
    parent's bound, if the search must stop or the stack is full.
    """
    best_cases, pairs, pair_gaps, bin_widths, bin_gains = scratch
    all_limits, all_settled, all_unsettled, bounds = stack
    choices = len(costs)
    out = choices - 1
    dropped_bound = 0.0
    best_profit = 0.0
    level = 0
    while level >= 0:
        stack_is_full = level + 1 == len(bounds)
        if not _could_improve(bounds[level], incumbent, gap, target) or stop[0] or stack_is_full:
            dropped_bound = max(dropped_bound, bounds[level])
            level -= 1
            continue

        limits = all_limits[level]
        settled = all_settled[level]
        unsettled, profit, bound = _read_buyers(
            table, all_unsettled[level], costs, limits, settled, best_cases, pairs, pair_gaps
        )
        if _could_improve(bound, incumbent, gap, target):
            bound -= _overcount(table, unsettled, settled, best_cases, bin_widths, bin_gains)
        all_unsettled[level] = unsettled
        bounds[level] = min(bound, bounds[level])
        best_profit = max(best_profit, profit)
        if profit > incumbent[-1]:
            for item in range(len(incumbent)):
                incumbent[item] = np.inf
            incumbent[-1] = profit
            for a in range(out):
                incumbent[items[a]] = limits[a, out]
        if not _could_improve(bounds[level], incumbent, gap, target):
            continue  # the next turn of the loop drops it

        # One child takes this node's level, and the other goes on top and is searched first.
        a, b = divmod(_index_of_largest(pair_gaps), choices)
        threshold = _threshold(table, unsettled, pairs, a, b)
        _copy_to_next_level(all_limits, all_settled, all_unsettled, bounds, level)
        if not tighten(limits, b, a, -threshold - STRICT_STEP):
            bounds[level] = 0.0
        level += 1
        if not tighten(all_limits[level], a, b, threshold):
            bounds[level] = 0.0
    return dropped_bound, best_profit


@inlined
def _index_of_largest(numbers: Floats) -> int:
    """`argmax`, which takes Numba longer to compile."""
    largest = 0
    for i in range(len(numbers)):
        if numbers[i] > numbers[largest]:
            largest = i
    return largest


@inlined
def _copy_to_next_level(
    limits: Floats, settled: Floats, unsettled: Ints, bounds: Floats, level: int
) -> None:
    """Copy a node one level up. The arrays are those of `Stack`."""
    choices = settled.shape[1]
    for a in range(choices):
        settled[level + 1, a] = settled[level, a]
        for b in range(choices):
            limits[level + 1, a, b] = limits[level, a, b]
    unsettled[level + 1] = unsettled[level]
    bounds[level + 1] = bounds[level]


@inlined_fastmath
def _read_buyers(
    table: Floats,
    unsettled: int,
    costs: Floats,
    limits: Floats,
    settled: Floats,
    best_cases: Floats,
    pairs: Ints,
    pair_gaps: Floats,
) -> tuple[int, float, float]:
    """Read a node's unsettled buyers, and fill in `best_cases`, `pairs` and `pair_gaps`.

    A buyer with one possible choice is added to `settled`, and its row moves behind the unsettled
    rows. That only reorders rows which every waiting node also counts as unsettled.

    Returns:
        How many buyers are still unsettled, the profit at the highest prices, and the sum of the
        best cases.
    """
    choices = len(costs)
    out = choices - 1
    profit = 0.0
    total_gap = 0.0
    pair_gaps[:] = 0.0
    row = 0
    while row < unsettled:
        current, utility, margin = choice_at_highest_prices(table, row, costs, limits)
        wanted, best, second_best = _two_best_cases(
            table, row, costs, limits, current, utility, margin
        )
        share = table[row, choices]
        if second_best >= 0:
            best_cases[row, PRICE_CUT] = limits[wanted, out] - costs[wanted] - best
            best_cases[row, LEAD] = best - second_best
            best_cases[row, ITEM] = wanted
            profit += share * margin
            total_gap += share * (best - margin)
            pair = wanted * choices + current
            pairs[row] = pair
            pair_gaps[pair] += share * (best - margin)
            row += 1
        else:
            settled[current] += share
            unsettled -= 1
            for column in range(choices + 1):
                moved = table[row, column]
                table[row, column] = table[unsettled, column]
                table[unsettled, column] = moved
    for a in range(out):
        profit += settled[a] * (limits[a, out] - costs[a])
    return unsettled, profit, profit + total_gap


@inlined_fastmath
def choice_at_highest_prices(
    table: Floats, row: int, costs: Floats, limits: Floats
) -> tuple[int, float, float]:
    """A buyer's choice at the node's highest prices, with its utility and margin.

    This mirrors `model.choice.choose`, one item at a time.
    """
    out = len(costs) - 1
    choice = out
    utility = 0.0
    margin = 0.0
    for a in range(out):
        item_utility = table[row, a] - limits[a, out]
        item_margin = limits[a, out] - costs[a]
        if prefers(item_utility, item_margin, utility, margin):
            choice = a
            utility = item_utility
            margin = item_margin
    return choice, utility, margin


@inlined_fastmath
def _two_best_cases(
    table: Floats,
    row: int,
    costs: Floats,
    limits: Floats,
    current: int,
    utility: float,
    margin: float,
) -> tuple[int, float, float]:
    """The choice on which a buyer can yield most, that yield, and the most on any other choice.

    `current`, `utility` and `margin` describe its choice at the highest prices. The last result is
    NO_SECOND_CHOICE if no other choice is possible.
    """
    choices = len(costs)
    out = choices - 1
    wanted = current
    best = margin
    second_best = NO_SECOND_CHOICE
    for a in range(choices):
        if a == current:
            continue
        most = table[row, a] - costs[a] - utility
        if most <= second_best:
            continue
        # How far a falls short of the buyer's favourite, at the prices that favour a most.
        shortfall = 0.0
        for b in range(choices):
            shortfall = min(shortfall, table[row, a] - table[row, b] + limits[b, a])
        if shortfall >= -ROUNDING:
            if most > best + 4 * ROUNDING and a != out:
                second_best = best
                best = most
                wanted = a
            else:
                second_best = max(min(most, best), 0.0)
    return wanted, best, second_best


@inlined_fastmath
def _overcount(
    table: Floats,
    unsettled: int,
    settled: Floats,
    best_cases: Floats,
    bin_widths: Floats,
    bin_gains: Floats,
) -> float:
    """By how much the sum of best cases is too high, given that each item has only one price.

    Count every unsettled buyer at its second-best case, and ask how much of their leads a single
    cut x in an item's highest price can win back. A buyer who needs the cut x_θ gives

        nothing                        if x < x_θ, as it does not take the item,
        max(lead_θ − (x − x_θ), 0)     otherwise,

    and the cut loses x on every buyer who is settled on the item. The range of x is divided into
    bins, and each bin gets the most that any cut in it could give. The result is the sum of all
    leads, less each item's best bin.
    """
    choices = len(settled)
    bin_widths[:] = 0.0
    bin_gains[:] = 0.0
    for row in range(unsettled):
        a = int(best_cases[row, ITEM])
        bin_widths[a] = max(bin_widths[a], (best_cases[row, PRICE_CUT] + ROUNDING) / CUT_BINS)
    overcount = 0.0
    for row in range(unsettled):
        a = int(best_cases[row, ITEM])
        cut_needed = best_cases[row, PRICE_CUT]
        lead = best_cases[row, LEAD]
        share = table[row, choices]
        width = bin_widths[a]
        overcount += share * lead
        for i in range(CUT_BINS):
            excess_cut = i * width - cut_needed  # at the bin's smallest cut
            gain = share * max(lead - max(excess_cut, 0.0), 0.0)
            # An expression in place of an `if` statement lets this loop use vector instructions.
            bin_gains[a, i] += gain if excess_cut + width >= 0 else 0.0
    for a in range(choices):
        best_gain = 0.0
        for i in range(CUT_BINS):
            best_gain = max(best_gain, bin_gains[a, i] - settled[a] * i * bin_widths[a])
        overcount -= best_gain
    return overcount


@inlined
def _threshold(table: Floats, unsettled: int, pairs: Ints, a: int, b: int) -> float:
    """Where to split q_a − q_b: at V_a − V_b of a buyer whose best case is a but who takes b.

    It is the first such difference from the middle of their range upwards. Any of them gives a
    valid split, so a sample of the buyers is enough unless it holds fewer than two differences.
    """
    choices = table.shape[1] - 1
    pair = a * choices + b
    lowest = np.inf
    highest = -np.inf
    stride = 1 + unsettled // THRESHOLD_SAMPLE
    while True:
        for row in range(0, unsettled, stride):
            if pairs[row] == pair:
                difference = table[row, a] - table[row, b]
                lowest = min(lowest, difference)
                highest = max(highest, difference)
        if lowest < highest or stride == 1:
            break
        stride = 1
    middle = (lowest + highest) / 2
    threshold = highest
    for row in range(0, unsettled, stride):
        if pairs[row] == pair:
            difference = table[row, a] - table[row, b]
            if middle <= difference < threshold:
                threshold = difference
    return threshold
