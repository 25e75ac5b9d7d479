"""Simulated annealing that shifts groups of prices together, for options with many buyers each.

This is a compiled kernel of `annealing`. The problem: offer at most k items, each at a price from
its floor up. Each buyer takes the item with the highest value less price, if that is at least 0.
The profit is the sum over buyers of share × (price − cost). An infinite price is not offered.

At a local optimum, every price is held down by a buyer who is indifferent between that item and
another one, or opting out. Call that other choice the item's parent. Items then form a tree whose
root is opting out. Changing one price alone breaks the ties of its children, so a move is:

1. Pick a random item, usually with all its descendants. These are the moving items. If the item is
   not offered it is added, in place of a random other one if the menu is full.
2. Consider shifting all their prices by the same t. A buyer's best moving item stays the same, and
   it takes that item as long as t is at most its threshold: its utility from that item less its
   best utility from the others. So the moving items add to the profit

       gain(t) = Σ share × (extra margin + t), over the buyers whose threshold is at least t,

   where the extra margin is that of the moving item less that of the buyer's best other choice.
3. Draw t among the thresholds, with a chance proportional to exp(gain(t) / temperature). This is a
   heat-bath step, or Gibbs sampling. Reject the move if it loses too much.
4. The buyer whose threshold was drawn is now indifferent, and that tie hangs the moving items back
   into the tree.

References: Kirkpatrick, Gelatt and Vecchi, "Optimization by simulated annealing", Science, 1983.
Geman and Geman, "Stochastic relaxation, Gibbs distributions, and the Bayesian restoration of
images", IEEE Transactions on Pattern Analysis and Machine Intelligence, 1984.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from delegsim.model import Floats, Ints
from delegsim.model.choice import ROUNDING
from delegsim.model.compiled import ANY_ORDER, in_place, inlined, inlined_fastmath, prefers
from delegsim.solvers.pricing.heuristic.sparse_values import ABOVE_EVERY_VALUE, SparseValues

NO_ITEM = -1
"""Opting out, as a choice or a parent. Also the end of a list of children."""

SINGLE_ITEM_CHANCE = 0.3
"""The chance that a move shifts one item without its descendants."""

HOPELESS_LOSS = 12
"""A shift this many temperatures below the best is almost never drawn, so it is skipped."""

# A move is kept if it loses at most FREE_LOSS + RANDOM_LOSS × Exp(1) temperatures.
FREE_LOSS = 2
RANDOM_LOSS = 3

MIN_IMPROVEMENT = 1e-15
"""A smaller gain in profit is a rounding error."""


class Workspace(NamedTuple):
    """Arrays that every move reuses, so that it allocates nothing.

    Each move has a new number, its stamp. Marking an item or a buyer with the stamp saves clearing
    the marks of the last move. A row describes one buyer who might take a moving item.

    Attributes:
        item_stamps: Per item, the stamp of the last move in which it was moving.
        buyer_stamps: Per buyer, the stamp of the last move that looked at it.
        thresholds: Per row, the highest shift at which the buyer takes a moving item.
        extra_margins: Per row, what that item earns more than its other choice, before the shift.
        shares: Per row, the buyer's share.
        moving_choices: Per row, the buyer's best moving item.
        other_choices: Per row, its best choice among the other items and opting out.
        order: The rows, once sorted by falling threshold.
    """

    item_stamps: Ints
    buyer_stamps: Ints
    thresholds: Floats
    extra_margins: Floats
    shares: Floats
    moving_choices: Ints
    other_choices: Ints
    order: Ints


class Tree(NamedTuple):
    """The ties between the items' prices. Each array has an entry per item.

    Attributes:
        parents: The choice that holds the item's price down.
        first_child, next_sibling: Its children as a linked list, which is rebuilt after a change.
        moving: The items of the present move, at the front.
    """

    parents: Ints
    first_child: Ints
    next_sibling: Ints
    moving: Ints


def anneal(
    table: SparseValues,
    k: int,
    stop: Ints,
    costs: Floats,
    start: Floats,
    temperatures: Floats,
    sweeps: int,
    rng: np.random.Generator,
) -> Floats:
    """The best prices met at the last temperature, or at the one during which it was stopped.

    Args:
        table: The buyers' values and shares, and the items' floors.
        k: The most items on offer.
        stop: A flag. Another thread sets `stop[0]` to end the search.
        costs: Per item.
        start: The first prices.
        temperatures: The temperatures to go through, in units of profit.
        sweeps: The moves at each temperature, per item.
        rng: The source of all random numbers.
    """
    work = _new_workspace(len(costs), len(table.shares))
    tree = Tree(*np.full((len(Tree._fields), len(costs)), NO_ITEM, np.int64))
    best_prices = start.copy()
    _run_moves(
        table, k, stop, costs, temperatures, sweeps, rng, work, tree, start.copy(), best_prices
    )
    return best_prices


def _new_workspace(item_count: int, buyer_count: int) -> Workspace:
    return Workspace(
        item_stamps=np.zeros(item_count, np.int64),
        buyer_stamps=np.zeros(buyer_count, np.int64),
        thresholds=np.zeros(buyer_count),
        extra_margins=np.zeros(buyer_count),
        shares=np.zeros(buyer_count),
        moving_choices=np.zeros(buyer_count, np.int64),
        other_choices=np.zeros(buyer_count, np.int64),
        order=np.zeros(buyer_count, np.int64),
    )


@in_place
def _run_moves(
    table: SparseValues,
    k: int,
    stop: Ints,
    costs: Floats,
    temperatures: Floats,
    sweeps: int,
    rng: np.random.Generator,
    work: Workspace,
    tree: Tree,
    prices: Floats,
    best_prices: Floats,
) -> None:
    """Make the moves of `anneal` on `prices`, and write its result into `best_prices`."""
    item_count = len(costs)
    parents, first_child, next_sibling, moving = tree
    stamp = 0
    tree_changed = True
    offered_count = 0
    profit = 0.0  # counted from that of the first prices
    best_profit = 0.0
    moves_per_temperature = sweeps * item_count
    for move in range(len(temperatures) * moves_per_temperature):
        if stop[0]:
            break
        temperature = temperatures[move // moves_per_temperature]
        if move % moves_per_temperature == 0:
            _copy(prices, best_prices)
            best_profit = profit
        if tree_changed:
            offered_count = _link_children(prices, parents, first_child, next_sibling)
            tree_changed = False

        # Step 1: pick an item, and make room for it if it is new.
        picked = int(rng.random() * item_count)
        is_new = prices[picked] == np.inf
        replaced = NO_ITEM
        replaced_price = 0.0
        replaced_gain = 0.0
        if is_new and offered_count >= k:
            replaced = int(rng.random() * item_count)
            while prices[replaced] == np.inf:
                replaced = int(rng.random() * item_count)
            stamp += 1
            moving[0] = replaced
            work.item_stamps[replaced] = stamp
            # Only its present gain is needed, not the shift.
            proposal = _propose_shift(table, costs, prices, moving[:1], stamp, work, 0.0, rng)
            replaced_gain = proposal[0]
            replaced_price = prices[replaced]
            prices[replaced] = np.inf
        if is_new:
            prices[picked] = ABOVE_EVERY_VALUE

        stamp += 1
        moving[0] = picked
        work.item_stamps[picked] = stamp
        moving_count = 1
        moves_alone = rng.random() < SINGLE_ITEM_CHANCE
        if not moves_alone:
            moving_count = _add_descendants(moving, first_child, next_sibling, work, stamp)

        # Steps 2 and 3: draw a shift, and decide whether to keep it.
        gain_before, gain_after, shift, tied_item, tied_other = _propose_shift(
            table, costs, prices, moving[:moving_count], stamp, work, temperature, rng
        )
        adds_nothing = moving_count == 1 and gain_after == 0
        loss = gain_before + replaced_gain - gain_after
        allowed_loss = temperature * (FREE_LOSS + RANDOM_LOSS * rng.standard_exponential())
        if tied_item == NO_ITEM or loss > allowed_loss or (adds_nothing and is_new):
            if is_new:
                prices[picked] = np.inf
            if replaced != NO_ITEM:
                prices[replaced] = replaced_price
            continue
        if adds_nothing:  # withdraw it, or it would hold other prices down
            shift = np.inf
            tied_other = NO_ITEM
        if abs(shift) <= ROUNDING:
            # No price changes. Go on only if the tree gets a new tie without losing any.
            is_same_tie = tied_item == picked and parents[picked] == tied_other
            would_orphan_children = moves_alone and first_child[picked] != NO_ITEM
            if is_same_tie or would_orphan_children:
                continue

        # Step 4: apply the shift, and mend the tree.
        profit += gain_after - gain_before - replaced_gain
        for item in moving[:moving_count]:
            prices[item] += shift
        if moves_alone or replaced != NO_ITEM:
            _cut_broken_ties(parents, picked, replaced)
        _hang_subtree(parents, picked, tied_item, tied_other)
        tree_changed = True
        if profit > best_profit + MIN_IMPROVEMENT:
            _copy(prices, best_prices)
            best_profit = profit


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def _link_children(prices: Floats, parents: Ints, first_child: Ints, next_sibling: Ints) -> int:
    """Rebuild the lists of children from `parents`, and return the number of items on offer."""
    first_child[:] = NO_ITEM
    offered_count = 0
    for item in range(len(prices)):
        if prices[item] < np.inf:
            offered_count += 1
        parent = parents[item]
        if parent != NO_ITEM:
            next_sibling[item] = first_child[parent]
            first_child[parent] = item
    return offered_count


@inlined
def _add_descendants(
    moving: Ints, first_child: Ints, next_sibling: Ints, work: Workspace, stamp: int
) -> int:
    """List and stamp the descendants of `moving[0]`, breadth first. Return the list's length."""
    count = 1
    visited = 0
    while visited < count:
        child = first_child[moving[visited]]
        while child != NO_ITEM:
            moving[count] = child
            work.item_stamps[child] = stamp
            count += 1
            child = next_sibling[child]
        visited += 1
    return count


@inlined
def _cut_broken_ties(parents: Ints, picked: int, replaced: int) -> None:
    """Hang the children of `picked`, and `replaced` with its children, from opting out."""
    for item in range(len(parents)):
        if item == replaced or parents[item] == replaced or parents[item] == picked:
            parents[item] = NO_ITEM


@inlined
def _hang_subtree(parents: Ints, old_top: int, new_top: int, new_parent: int) -> None:
    """Hang the subtree of `old_top` from `new_parent`, by its member `new_top`.

    The path from `new_top` up to `old_top` is reversed.
    """
    item = new_top
    while True:
        old_parent = parents[item]
        parents[item] = new_parent
        if item == old_top:
            break
        new_parent = item
        item = old_parent


@partial(in_place, fastmath=ANY_ORDER)  # it is large and has two callers, so it is not inlined
def _propose_shift(
    table: SparseValues,
    costs: Floats,
    prices: Floats,
    moving: Ints,
    stamp: int,
    work: Workspace,
    temperature: float,
    rng: np.random.Generator,
) -> tuple[float, float, float, int, int]:
    """Draw a shift for the `moving` items, which are marked with `stamp`.

    Returns:
        What they add to the profit now and after the shift, and the shift. Then the moving item and
        the other choice that a buyer is indifferent between after it. If nobody would buy a moving
        item even at the floors, that item is NO_ITEM.
    """
    row_count, gain_before, lowest_shift = _find_thresholds(
        table, costs, prices, moving, stamp, work
    )
    _sort_by_threshold(work, row_count)
    gain_after, shift, tied_item, tied_other = _draw_threshold(
        work, row_count, gain_before, lowest_shift, temperature, rng
    )
    return gain_before, gain_after, shift, tied_item, tied_other


@inlined_fastmath
def _find_thresholds(
    table: SparseValues, costs: Floats, prices: Floats, moving: Ints, stamp: int, work: Workspace
) -> tuple[int, float, float]:
    """Fill a row of `work` for each buyer who might take a moving item.

    Returns:
        The number of rows, what the moving items add to the profit now, and the lowest shift that
        their floors allow.
    """
    row_count = 0
    gain = 0.0
    lowest_shift = -np.inf
    for moving_item in moving:
        lowest_shift = max(lowest_shift, table.floors[moving_item] - prices[moving_item])
        for bid in range(table.bid_starts[moving_item], table.bid_starts[moving_item + 1]):
            buyer = table.bid_buyers[bid]
            if work.buyer_stamps[buyer] == stamp:
                continue
            work.buyer_stamps[buyer] = stamp

            # The buyer's best moving item, and its best other choice, which starts as opting out.
            moving_choice = NO_ITEM
            moving_utility = -np.inf
            moving_margin = 0.0
            other_choice = NO_ITEM
            other_utility = 0.0
            other_margin = 0.0
            for pair in range(table.pair_starts[buyer], table.pair_starts[buyer + 1]):
                item = table.items[pair]
                utility = table.values[pair] - prices[item]
                is_moving = work.item_stamps[item] == stamp
                utility_to_beat = moving_utility if is_moving else other_utility
                if utility < utility_to_beat - ROUNDING:
                    continue  # most pairs end here, before their cost is read
                margin = prices[item] - costs[item]
                if is_moving:
                    if prefers(utility, margin, moving_utility, moving_margin):
                        moving_choice = item
                        moving_utility = utility
                        moving_margin = margin
                elif prefers(utility, margin, other_utility, other_margin):
                    other_choice = item
                    other_utility = utility
                    other_margin = margin

            threshold = moving_utility - other_utility
            extra_margin = moving_margin - other_margin
            takes_moving_item_now = prefers(threshold, extra_margin, 0.0, 0.0)
            if takes_moving_item_now:
                gain += table.shares[buyer] * extra_margin
            if threshold >= lowest_shift - ROUNDING:
                work.thresholds[row_count] = threshold
                work.extra_margins[row_count] = extra_margin
                work.shares[row_count] = table.shares[buyer]
                work.moving_choices[row_count] = moving_choice
                work.other_choices[row_count] = other_choice
                work.order[row_count] = row_count
                row_count += 1
    return row_count, gain, lowest_shift


@inlined_fastmath
def _sort_by_threshold(work: Workspace, row_count: int) -> None:
    """Put `work.order` in order of falling threshold.

    This Shell sort, with the gaps 1, 4, 13, ..., is fast on short lists and allocates nothing.
    """
    order = work.order
    thresholds = work.thresholds
    gap = 1
    while gap < row_count // 4:
        gap = 3 * gap + 1
    while gap:
        for unsorted in range(gap, row_count):
            row = order[unsorted]
            position = unsorted
            while position >= gap and thresholds[order[position - gap]] < thresholds[row]:
                order[position] = order[position - gap]
                position -= gap
            order[position] = row
        gap //= 3


@inlined_fastmath
def _draw_threshold(
    work: Workspace,
    row_count: int,
    gain_before: float,
    lowest_shift: float,
    temperature: float,
    rng: np.random.Generator,
) -> tuple[float, float, int, int]:
    """Draw one of the sorted thresholds, with a chance proportional to exp(gain / temperature).

    It uses the Gumbel-max trick: add the noise −log(Exp(1)) to each score and take the highest.

    Returns:
        The gain at that shift, the shift, and the two choices that its buyer is tied between.
    """
    order = work.order
    best_score = -np.inf
    drawn_gain = gain_before
    drawn_shift = 0.0
    tied_item = NO_ITEM
    tied_other = NO_ITEM
    # Sums over the buyers with higher thresholds, of share and of share × extra margin.
    total_share = 0.0
    total_extra_margin = 0.0
    position = 0
    while position < row_count and work.thresholds[order[position]] >= lowest_shift - ROUNDING:
        first_row = order[position]
        shift = work.thresholds[first_row]
        gain = total_extra_margin + total_share * shift
        while position < row_count and work.thresholds[order[position]] >= shift - ROUNDING:
            # This buyer is on a tie, so it takes the moving item only if that earns more.
            row = order[position]
            gain += work.shares[row] * max(work.extra_margins[row] + shift, 0.0)
            total_extra_margin += work.shares[row] * work.extra_margins[row]
            total_share += work.shares[row]
            position += 1
        hopeless_gain = max(best_score, gain_before) - HOPELESS_LOSS * temperature
        if gain > hopeless_gain or best_score == -np.inf:
            score = gain - temperature * np.log(rng.standard_exponential() + 1e-300)
            if score > best_score:
                best_score = score
                drawn_gain = gain
                drawn_shift = shift
                tied_item = work.moving_choices[first_row]
                tied_other = work.other_choices[first_row]
    return drawn_gain, drawn_shift, tied_item, tied_other
