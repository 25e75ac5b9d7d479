"""Branch and bound on price differences for very many buyers, compiled. `boxes` calls `search`.

**The problem.** For one subset of items with costs c_a, find the prices q_a that earn the most. A
buyer takes the choice with the highest utility V_a − q_a, and ties go to the higher margin
q_a − c_a. A choice is an item or opting out, which comes last in every array and has value, price
and cost 0.

**A node** is a set of prices, given by a matrix with q_a − q_b ≤ limits[a, b] that is closed under
shortest paths. Its last column holds the node's highest prices, which lie in the set.

**Buyers are read in boxes,** the cells of the k-d tree in `box_tree`. `leads[box, a, b]` is the
largest V_a − V_b in a box. A choice a is open to a box if some buyer in it might take a somewhere
in the node:

    leads[box, a, b] + limits[b, a] ≥ 0  for every b.

A box with one open choice is settled. Only the total share settled on each choice is kept, and no
node below reads the box again. An unsettled box is halved while it is wide compared with the node,
so boxes are small only along the borders between choices.

**Each node** goes through these steps.

1. Read its unsettled boxes, halving and settling them (`_read_boxes`).
2. Try its highest prices as the incumbent, the best menu so far (`profit_at_highest_prices`).
3. Bound its profit by the sum of each box's best case.
4. Bound it more closely. A box with the open choices a and b yields the margin of b, plus a
   function of q_a − q_b alone. Summed over boxes, that gives one curve per pair of choices
   (`_add_to_curve`, `_evaluate_curves`), and `box_bound.relax` bounds the sum of the curves.
5. Cut off the ends of each range of q_a − q_b where that bound cannot beat the incumbent (`_trim`).
   In integer programming this is called reduced-cost fixing.
6. Split the range of the pair on which the best cases most exceed the present profit (`_branch`).

The search is depth first. Branch and bound is due to Land and Doig (Econometrica, 1960). Functions
that run once per box are inlined and take plain arrays, because passing a tuple of arrays costs
reference counting.
"""

from typing import NamedTuple

import numpy as np

from delegsim.model import Floats, Ints
from delegsim.model.choice import ROUNDING
from delegsim.model.compiled import inlined, inlined_fastmath, kernel, prefers
from delegsim.solvers.pricing.branching.box_bound import BINS, relax
from delegsim.solvers.pricing.branching.box_tree import (
    END,
    FIRST_HALF,
    NOT_HALVED,
    START,
    BoxTree,
    halve,
    new_tree,
)
from delegsim.solvers.pricing.branching.difference_bounds import STRICT_STEP, tighten

BOX_WIDTH = 0.2
"""A box is halved while its range of some V_a − V_b is over this share of that of q_a − q_b."""

LEVELS_PER_PAIR = 128
"""The stack's depth for each pair of choices. A node that would go deeper keeps its bound."""

CLOSED = -1.0
"""The best case of a choice that is not open to a box. That of an open one is never negative."""

INTERCEPT, SLOPE = range(2)
"""The last axis of `Scratch.changes`."""


class Stack(NamedTuple):
    """The nodes that wait to be searched. Each array has one entry per level.

    Attributes:
        limits: levels × choices × choices, the node's prices.
        settled: levels × choices, the share that is settled on each choice.
        list_starts: where the node's unsettled boxes start in the search's array `box_lists`.
        list_ends: where they end.
        bounds: the lowest bound known for the node, or 0 if it holds no prices.
    """

    limits: Floats
    settled: Floats
    list_starts: Ints
    list_ends: Ints
    bounds: Floats


class Scratch(NamedTuple):
    """Arrays that each node overwrites. "Per pair" means choices × choices.

    Attributes:
        waiting: a stack of the boxes that are still to be read.
        best_cases: per choice, the most that it can yield from the box being read, or CLOSED.
        base_shares: per choice, the share that counts its margin before any curve is added.
        changes: per pair, (BINS + 1) × 2. Within each bin of q_a − q_b a curve is a line. These are
            the changes in its INTERCEPT and SLOPE from the bin before.
        knots: per pair, the BINS + 1 edges of the bins.
        curves: per pair, the curve at each knot. After `relax`, the fall in the bound there.
        peaks: per pair, a difference at which the bound from `relax` does not fall.
        pair_gaps: per pair (a, b), by how much best cases exceed present margins, over the boxes
            whose best case is a but which take b.
        thresholds: per pair, where to split its range: the lead of such a box nearest the middle.
        highest_prices: per choice, the node's highest price before trimming.
    """

    waiting: Ints
    best_cases: Floats
    base_shares: Floats
    changes: Floats
    knots: Floats
    curves: Floats
    peaks: Floats
    pair_gaps: Floats
    thresholds: Floats
    highest_prices: Floats


def search(
    table: Floats,
    costs: Floats,
    root: Floats,
    bound: float,
    profit: float,
    gap: float,
    prices: Floats,
    stop: Ints,
) -> tuple[float, float, float]:
    """Search the prices within `root` for a higher profit than `profit`.

    Args:
        table: (choices + 1) × buyers. A column holds a buyer's values and last its share. The
            search reorders the columns.
        costs: per choice.
        root: the limits of the first node.
        bound: a bound that is already known for the root.
        profit: the incumbent's profit.
        gap: a node is dropped if it cannot beat the incumbent by more than this share.
        prices: per item. It receives the best prices, if any beat `profit`.
        stop: one number. Once another thread sets it, the search returns with a valid bound.

    Returns:
        A bound on the root, the incumbent's profit, and an estimate of the best profit within the
        root, which may be below the incumbent's.
    """
    choices = len(costs)
    buyers = table.shape[1]
    per_pair = (choices, choices)
    depth = LEVELS_PER_PAIR * choices * choices
    stack = Stack(
        limits=np.empty((depth, *per_pair)),
        settled=np.empty((depth, choices)),
        list_starts=np.empty(depth, np.int64),
        list_ends=np.empty(depth, np.int64),
        bounds=np.empty(depth),
    )
    scratch = Scratch(
        waiting=np.empty(buyers, np.int64),
        best_cases=np.empty(choices),
        base_shares=np.empty(choices),
        changes=np.empty((*per_pair, BINS + 1, 2)),
        knots=np.empty((*per_pair, BINS + 1)),
        curves=np.empty((*per_pair, BINS + 1)),
        peaks=np.empty(per_pair),
        pair_gaps=np.empty(per_pair),
        thresholds=np.empty(per_pair),
        highest_prices=np.empty(choices),
    )
    # The lists of unsettled boxes lie end to end, each after its parent's. The root's is box 0.
    box_lists = np.empty(4 * buyers, np.int64)
    box_lists[0] = 0
    stack.list_starts[0] = 0
    stack.list_ends[0] = 1
    stack.limits[0] = root
    stack.settled[0] = 0.0
    stack.bounds[0] = bound
    tree = new_tree(table)
    return _depth_first(tree, costs, stack, box_lists, scratch, profit, gap, prices, stop)


@kernel
def _depth_first(
    tree: BoxTree,
    costs: Floats,
    stack: Stack,
    box_lists: Ints,
    scratch: Scratch,
    profit: float,
    gap: float,
    prices: Floats,
    stop: Ints,
) -> tuple[float, float, float]:
    """Search from the root at level 0. The results are those of `search`.

    The bound is the largest of any set of prices that was dropped.
    """
    bounds = stack.bounds
    out = len(costs) - 1
    buyers = tree.table.shape[1]
    dropped_bound = 0.0
    best_estimate = 0.0
    halve_fully = False
    level = 0
    while level >= 0:
        stack_is_full = level + 1 == len(bounds)
        if bounds[level] <= profit * (1 + gap) + ROUNDING or stop[0] or stack_is_full:
            dropped_bound = max(dropped_bound, bounds[level])
            level -= 1
            continue
        limits = stack.limits[level]
        settled = stack.settled[level]
        box_width = 0.0 if halve_fully else BOX_WIDTH
        halve_fully = False

        # Step 1. The node's list of boxes is replaced by a new one, written just after it.
        list_start = stack.list_ends[level]
        if len(box_lists) < list_start + buyers:
            box_lists = _doubled(box_lists, list_start)
        boxes = box_lists[stack.list_starts[level] : list_start]
        count, estimate, best_case_sum, constant = _read_boxes(
            tree, boxes, box_lists[list_start:], costs, limits, box_width, settled, scratch
        )
        stack.list_starts[level] = list_start
        stack.list_ends[level] = list_start + count
        settled_profit = 0.0
        for a in range(out):
            settled_profit += settled[a] * (limits[a, out] - costs[a])
            scratch.base_shares[a] += settled[a]

        # Step 2. Reading single buyers is slow, so it is done only if the estimate is promising.
        best_estimate = max(best_estimate, settled_profit + estimate)
        if settled_profit + estimate > profit:
            boxes = box_lists[list_start : list_start + count]
            earned = profit_at_highest_prices(tree.table, tree.links, boxes, costs, limits, settled)
            if earned > profit:
                profit = earned
                for a in range(out):
                    prices[a] = limits[a, out]

        # Steps 3 and 4. After `continue`, the next turn of the loop drops the node.
        to_beat = profit * (1 + gap) + ROUNDING
        bounds[level] = min(bounds[level], settled_profit + best_case_sum)
        if bounds[level] <= to_beat:
            continue
        _evaluate_curves(
            limits, costs, scratch.changes, scratch.base_shares, scratch.knots, scratch.curves
        )
        relaxed = constant + relax(scratch.knots, scratch.curves, scratch.peaks)
        bounds[level] = min(bounds[level], relaxed)
        if relaxed <= to_beat:
            continue

        # Step 5.
        least_fall, has_prices = _trim(limits, scratch, relaxed - to_beat)
        dropped_bound = max(dropped_bound, min(relaxed - least_fall, bounds[level]))
        if not has_prices:
            level -= 1
            continue

        # Step 6. With no pair to split, only the width of the boxes keeps the bound up.
        a, b = _widest_gap(scratch.pair_gaps)
        if a != b:
            _branch(stack, level, a, b, scratch.thresholds[a, b], scratch.peaks[a, b])
            level += 1
        elif box_width > 0:
            halve_fully = True
        else:
            dropped_bound = max(dropped_bound, bounds[level])
            level -= 1
    return dropped_bound, profit, best_estimate


@kernel
def _doubled(array: Ints, used: int) -> Ints:
    """An array twice as long, with the same first `used` entries."""
    longer = np.empty(2 * len(array), np.int64)
    for i in range(used):
        longer[i] = array[i]
    return longer


@inlined
def _read_boxes(
    tree: BoxTree,
    boxes: Ints,
    unsettled: Ints,
    costs: Floats,
    limits: Floats,
    box_width: float,
    settled: Floats,
    scratch: Scratch,
) -> tuple[int, float, float, float]:
    """Halve a node's `boxes` down to `box_width`, and add each part to `settled` or `unsettled`.

    The unsettled parts fill in the scratch arrays `changes`, `base_shares`, `pair_gaps` and
    `thresholds`.

    Returns:
        The number of unsettled boxes, and three sums over them: an estimate of their profit at the
        highest prices, their best cases, and the constant that goes with their curves.
    """
    leads = tree.leads
    links = tree.links
    shares = tree.shares
    waiting = scratch.waiting
    best_cases = scratch.best_cases
    changes = scratch.changes
    base_shares = scratch.base_shares
    pair_gaps = scratch.pair_gaps
    thresholds = scratch.thresholds
    changes.fill(0.0)
    base_shares.fill(0.0)
    pair_gaps.fill(0.0)
    thresholds.fill(np.inf)
    count = 0
    estimate = 0.0
    best_case_sum = 0.0
    constant = 0.0
    for listed in boxes:
        waiting[0] = listed
        waiting_count = 1
        while waiting_count:
            waiting_count -= 1
            box = waiting[waiting_count]
            open_count = _find_best_cases(leads, box, costs, limits, best_cases)
            if open_count > 1:
                a, b = _too_wide_pair(leads, box, limits, best_cases, box_width)
                if a != b:
                    if links[box, FIRST_HALF] == NOT_HALVED:
                        halve(tree, box, a, b)
                    waiting[waiting_count] = links[box, FIRST_HALF]
                    waiting[waiting_count + 1] = links[box, FIRST_HALF] + 1
                    waiting_count += 2
                    continue

            share = shares[box]
            wanted, second = _two_best_choices(best_cases)
            if open_count <= 1:
                settled[wanted] += share
                continue
            unsettled[count] = box
            count += 1

            a = min(wanted, second)
            b = max(wanted, second)
            base_shares[b] += share
            constant += _add_to_curve(leads, box, share, a, b, costs, limits, best_cases, changes)

            current, margin = choice_of_box_middle(leads, box, costs, limits)
            estimate += share * margin
            best_case = best_cases[wanted]
            if best_case <= margin + 4 * ROUNDING:
                best_case_sum += share * min(best_case, margin)
                continue
            best_case_sum += share * best_case
            lead = leads[box, wanted, current]
            if lead < limits[wanted, current]:  # or else a split there would cut nothing off
                pair_gaps[wanted, current] += share * (best_case - margin)
                middle = (limits[wanted, current] - limits[current, wanted]) / 2
                if abs(lead - middle) < abs(thresholds[wanted, current] - middle):
                    thresholds[wanted, current] = lead
    return count, estimate, best_case_sum, constant


@inlined_fastmath
def _find_best_cases(
    leads: Floats, box: int, costs: Floats, limits: Floats, best_cases: Floats
) -> int:
    """Fill in the most that each choice can yield from a box. Returns how many choices are open.

    A buyer takes a only if q_a ≤ V_a − V_b + q_b for every b, which caps the price that it pays.
    """
    choices = len(costs)
    out = choices - 1
    open_count = 0
    for a in range(choices):
        shortfall = 0.0
        price = limits[a, out]
        for b in range(choices):
            shortfall = min(shortfall, leads[box, a, b] + limits[b, a])
            price = min(price, leads[box, a, b] + limits[b, out])
        is_open = shortfall >= -ROUNDING
        best_cases[a] = max(price - costs[a], 0.0) if is_open else CLOSED
        open_count += int(is_open)
    return open_count


@inlined_fastmath
def _too_wide_pair(
    leads: Floats, box: int, limits: Floats, best_cases: Floats, box_width: float
) -> tuple[int, int]:
    """The pair of open choices on which a box is widest, as a share of the node's width.

    It is (0, 0) if that share is at most `box_width` for every pair.
    """
    widest = box_width
    widest_a = 0
    widest_b = 0
    for a in range(len(best_cases)):
        if best_cases[a] == CLOSED:
            continue
        for b in range(a):
            width = leads[box, a, b] + leads[box, b, a]
            node_width = limits[a, b] + limits[b, a] + STRICT_STEP
            if best_cases[b] != CLOSED and width > widest * node_width:
                widest = width / node_width
                widest_a = a
                widest_b = b
    return widest_a, widest_b


@inlined
def _two_best_choices(best_cases: Floats) -> tuple[int, int]:
    """The open choices with the highest and next highest best case. Opting out fills any lack."""
    out = len(best_cases) - 1
    first = out
    second = out
    highest = CLOSED
    next_highest = CLOSED
    for a in range(len(best_cases)):
        if best_cases[a] > highest:
            second = first
            next_highest = highest
            first = a
            highest = best_cases[a]
        elif best_cases[a] > next_highest:
            second = a
            next_highest = best_cases[a]
    return first, second


@inlined
def choice_of_box_middle(
    leads: Floats, box: int, costs: Floats, limits: Floats
) -> tuple[int, float]:
    """The choice and margin, at the highest prices, of a buyer in the middle of a box.

    This mirrors `model.choice.choose`, one item at a time.
    """
    out = len(costs) - 1
    choice = out
    utility = 0.0
    margin = 0.0
    for a in range(out):
        middle_value = (leads[box, a, out] - leads[box, out, a]) / 2
        item_utility = middle_value - limits[a, out]
        item_margin = limits[a, out] - costs[a]
        if prefers(item_utility, item_margin, utility, margin):
            choice = a
            utility = item_utility
            margin = item_margin
    return choice, margin


@inlined_fastmath
def profit_at_highest_prices(
    table: Floats, links: Ints, boxes: Ints, costs: Floats, limits: Floats, settled: Floats
) -> float:
    """The exact profit at a node's highest prices, reading each buyer of its unsettled `boxes`.

    This mirrors `model.choice.choose`, one item at a time.
    """
    out = len(costs) - 1
    share_row = out + 1
    profit = 0.0
    for a in range(out):
        profit += settled[a] * (limits[a, out] - costs[a])
    for box in boxes:
        for buyer in range(links[box, START], links[box, END]):
            utility = 0.0
            margin = 0.0
            for a in range(out):
                item_utility = table[a, buyer] - limits[a, out]
                item_margin = limits[a, out] - costs[a]
                if prefers(item_utility, item_margin, utility, margin):
                    utility = item_utility
                    margin = item_margin
            profit += table[share_row, buyer] * margin
    return profit


@inlined_fastmath
def _add_to_curve(
    leads: Floats,
    box: int,
    share: float,
    a: int,
    b: int,
    costs: Floats,
    limits: Floats,
    best_cases: Floats,
    changes: Floats,
) -> float:
    """Add what a box can yield beyond the margin of b to the curve of (a, b), for a < b.

    With x = q_a − q_b, a buyer who takes a yields x + c_b − c_a more than one who takes b. So the
    curve has three pieces:

        x below the box's range of V_a − V_b: all prefer a, and it is x + shift;
        x in a bin that meets that range: the best that either choice could give there;
        x above that range: all prefer b, and it is 0.

    A buyer may take a third open choice instead. That adds at most `extra_over_a` to the margin of
    a, or `extra_over_b` to that of b. The latter is counted for every x, as a constant, which this
    function returns. So shift = c_b − c_a + extra_over_a − extra_over_b.
    """
    extra_over_a = 0.0
    extra_over_b = 0.0
    for third in range(len(costs)):
        if best_cases[third] != CLOSED and third != a and third != b:
            price_over_a = min(leads[box, third, a], limits[third, a])
            price_over_b = min(leads[box, third, b], limits[third, b])
            extra_over_a = max(extra_over_a, price_over_a - costs[third] + costs[a])
            extra_over_b = max(extra_over_b, price_over_b - costs[third] + costs[b])
    shift = costs[b] - costs[a] + extra_over_a - extra_over_b

    lowest_x = -limits[b, a] - ROUNDING
    bins_per_unit = BINS / (limits[a, b] + limits[b, a] + 2 * ROUNDING)
    range_start = (-leads[box, b, a] - ROUNDING - lowest_x) * bins_per_unit
    range_end = (leads[box, a, b] + ROUNDING - lowest_x) * bins_per_unit
    first_bin = int(min(max(range_start, 0.0), BINS - 1.0))
    last_bin = int(min(max(range_end, 0.0), BINS - 1.0))
    best_of_either = max(min(leads[box, a, b], limits[a, b]) + shift, 0.0)

    changes[a, b, 0, INTERCEPT] += share * shift
    changes[a, b, 0, SLOPE] += share
    changes[a, b, first_bin, INTERCEPT] += share * (best_of_either - shift)
    changes[a, b, first_bin, SLOPE] -= share
    changes[a, b, last_bin + 1, INTERCEPT] -= share * best_of_either
    return share * extra_over_b


@inlined_fastmath
def _evaluate_curves(
    limits: Floats,
    costs: Floats,
    changes: Floats,
    base_shares: Floats,
    knots: Floats,
    curves: Floats,
) -> None:
    """Sum up `changes` into each pair's curve at its knots, in the form that `relax` takes.

    The margin q_a − c_a on an item's base share joins the curve of a and opting out. A curve may
    jump at a knot, and then takes the higher side.
    """
    out = len(costs) - 1
    for a in range(out):
        changes[a, out, 0, INTERCEPT] -= base_shares[a] * costs[a]
        changes[a, out, 0, SLOPE] += base_shares[a]
        for b in range(a + 1, out + 1):
            lowest_x = -limits[b, a] - ROUNDING
            bin_width = (limits[a, b] + limits[b, a] + 2 * ROUNDING) / BINS
            x_at_highest_prices = limits[a, out] - limits[b, out]
            intercept = 0.0
            slope = 0.0
            for i in range(BINS + 1):
                x = lowest_x + i * bin_width
                from_left = intercept + slope * x
                intercept += changes[a, b, i, INTERCEPT]
                slope += changes[a, b, i, SLOPE]
                from_right = intercept + slope * x
                knots[a, b, i] = x - x_at_highest_prices
                if i == 0:
                    curves[a, b, i] = from_right
                elif i == BINS:
                    curves[a, b, i] = from_left
                else:
                    curves[a, b, i] = max(from_left, from_right)


@inlined_fastmath
def _trim(limits: Floats, scratch: Scratch, excess: float) -> tuple[float, bool]:
    """Cut off the bins at the top of each range of q_a − q_b where the bound falls by `excess`.

    It also changes `peaks` to plain differences. `relax` measures them, like the knots, from the
    differences of the highest prices.

    Returns:
        The least fall in any bin that was cut off, or infinity, and whether any prices are left.
    """
    falls = scratch.curves
    knots = scratch.knots
    highest_prices = scratch.highest_prices
    choices = len(limits)
    for a in range(choices):
        highest_prices[a] = limits[a, choices - 1]
    least_fall = np.inf
    has_prices = True
    for a in range(choices):
        for b in range(choices):
            if a == b:
                continue
            origin = highest_prices[a] - highest_prices[b]
            scratch.peaks[a, b] += origin
            # Only the curve of (low, high) is stored. For a > b the top of the range is its start.
            low = min(a, b)
            high = max(a, b)
            top = BINS if a < b else 0
            inward = -1 if a < b else 1
            i = top
            while True:
                fall = min(falls[low, high, i], falls[low, high, i + inward])
                if fall < excess:
                    break
                least_fall = min(least_fall, fall)
                i += inward
            if i != top:
                knot = knots[low, high, i] if a < b else -knots[low, high, i]
                if not tighten(limits, a, b, origin + knot):
                    has_prices = False
    return least_fall, has_prices


@inlined
def _widest_gap(pair_gaps: Floats) -> tuple[int, int]:
    """The pair with the largest gap, or (0, 0) if no gap is positive."""
    widest_a = 0
    widest_b = 0
    for a in range(len(pair_gaps)):
        for b in range(len(pair_gaps)):
            if pair_gaps[a, b] > pair_gaps[widest_a, widest_b]:
                widest_a = a
                widest_b = b
    return widest_a, widest_b


@inlined
def _branch(stack: Stack, level: int, a: int, b: int, threshold: float, peak: float) -> None:
    """Replace a node by its children q_a − q_b ≤ threshold and q_a − q_b > threshold.

    The child that holds the `peak` of the bound goes on top, to be searched first.
    """
    limits, settled, list_starts, list_ends, bounds = stack
    choices = settled.shape[1]
    for i in range(choices):
        settled[level + 1, i] = settled[level, i]
        for j in range(choices):
            limits[level + 1, i, j] = limits[level, i, j]
    list_starts[level + 1] = list_starts[level]
    list_ends[level + 1] = list_ends[level]
    bounds[level + 1] = bounds[level]

    if peak <= threshold:
        lower_child = level + 1
        upper_child = level
    else:
        lower_child = level
        upper_child = level + 1
    if not tighten(limits[lower_child], a, b, threshold):
        bounds[lower_child] = 0.0
    if not tighten(limits[upper_child], b, a, -threshold - STRICT_STEP):
        bounds[upper_child] = 0.0
