"""A bound on the profit over a set of prices, by Lagrangian relaxation, compiled.

`box_kernel` searches for the best prices q by branch and bound, and calls `relax` at each node. A
node is a set of prices with a range for each difference q_a − q_b. Here a and b are a buyer's
choices: an item, or opting out at the price 0. The caller has bounded the node's profit by a sum of
curves, one for each pair of choices a < b:

    profit(q) ≤ constant + Σ_{a<b} f_ab(q_a − q_b).

Maximising each curve by itself would forget that the differences x_ab = q_a − q_b add up to 0
around every cycle. Let λ be a circulation: λ_ba = −λ_ab, and the flows out of each choice sum to 0.
Then Σ_{a<b} λ_ab·x_ab = 0 for all prices, so for any circulation

    Σ_{a<b} f_ab(q_a − q_b) ≤ Σ_{a<b} max_x (f_ab(x) − λ_ab·x).

Finding the circulation with the lowest bound is a minimum-cost flow problem with convex costs.
It is solved by cycle cancelling (Klein, "A primal method for minimal cost flows", Management
Science, 1967). The bound's error shrinks with the square of the node's width. The simpler bound,
which lets each buyer pay the most that it could anywhere in the node, improves only in proportion.

Each curve is given at BINS + 1 evenly spaced knots, and lies below the lines between them. A knot
holds x_ab − (h_a − h_b), where h are the node's highest prices. That shift cancels around every
cycle, and keeps the knots small, so that a large flow cannot magnify their rounding errors.
"""

import numpy as np

from delegsim.model import Floats, Ints
from delegsim.model.choice import ROUNDING
from delegsim.model.compiled import in_place, inlined, kernel

BINS = 32
"""The number of intervals between a curve's knots."""

NO_CYCLE = -1


@kernel
def relax(knots: Floats, curves: Floats, peaks: Floats) -> float:
    """The bound on the sum of the curves.

    Args:
        knots: choices × choices × (BINS + 1), rising values of x_ab. Only a < b is read.
        curves: the same shape, f_ab at each knot. It is overwritten with how far the bound falls
            if x_ab is held at that knot. The caller cuts off the knots at which it falls too far.
        peaks: choices × choices. It receives the largest x_ab at which the bound does not fall.
            The caller uses it to choose where to split the node.
    """
    choices = len(curves)
    # Only the upper concave hull of a curve matters to max (f(x) − λx). Per ordered pair, `corners`
    # holds the x of the hull's corners, and `slopes` the slope to the right of each.
    corners = np.empty(curves.shape)
    slopes = np.empty(curves.shape)
    heights = np.empty(BINS + 1)
    flows = np.empty((choices, choices))
    peak_corners = np.empty((choices, choices), np.int64)
    for a in range(choices):
        for b in range(choices):
            flows[a, b] = 0.0
            peak_corners[a, b] = 0
            if a == b:
                peaks[a, b] = 0.0
                continue
            _concave_hull(knots, curves, a, b, corners, slopes, heights)
            while slopes[a, b, peak_corners[a, b]] >= 0:
                peak_corners[a, b] += 1
            peaks[a, b] = corners[a, b, peak_corners[a, b]]

    _cancel_cycles(corners, slopes, flows, peak_corners, peaks)

    bound = 0.0
    for a in range(choices):
        for b in range(a + 1, choices):
            highest = -np.inf
            for i in range(BINS + 1):
                curves[a, b, i] -= flows[a, b] * knots[a, b, i]
                highest = max(highest, curves[a, b, i])
            for i in range(BINS + 1):
                curves[a, b, i] = highest - curves[a, b, i]
            bound += highest
    return bound


@inlined
def _concave_hull(
    knots: Floats, curves: Floats, a: int, b: int, corners: Floats, slopes: Floats, heights: Floats
) -> None:
    """Fill in `corners[a, b]` and `slopes[a, b]`, by Andrew's monotone chain algorithm.

    For a > b the curve is that of (b, a), mirrored, since x_ab = −x_ba. The last slope is −∞.
    `heights` is scratch space.
    """
    last = -1
    for i in range(BINS + 1):
        if a < b:
            x = knots[a, b, i]
            y = curves[a, b, i]
        else:
            x = -knots[b, a, BINS - i]
            y = curves[b, a, BINS - i]
        # A corner goes if the new point is on or above the line that leads into that corner.
        while last > 0 and y - heights[last] >= slopes[a, b, last - 1] * (x - corners[a, b, last]):
            last -= 1
        if last >= 0:
            slopes[a, b, last] = (y - heights[last]) / (x - corners[a, b, last])
        last += 1
        corners[a, b, last] = x
        heights[last] = y
        slopes[a, b, last] = -np.inf


@kernel
def _cancel_cycles(
    corners: Floats, slopes: Floats, flows: Floats, peak_corners: Ints, peaks: Floats
) -> None:
    """Change `flows` to the circulation with the lowest bound, and move the peaks with it.

    `peaks[a, b]` is the largest x that maximises f_ab(x) − λ_ab·x, and `peak_corners[a, b]` is its
    index among the corners. Take the peaks as the lengths of edges a → b. Lowering the flow round a
    cycle by d changes the bound by d times the cycle's length, so a negative cycle improves it.
    Stopping early is safe, as every circulation gives a bound.
    """
    choices = len(flows)
    distances = np.empty(choices)
    successors = np.empty(choices, np.int64)
    start = NO_CYCLE
    for _ in range(BINS * choices * choices):
        # A cycle is used again for as long as it stays negative, which saves searching.
        cycle_is_new = start == NO_CYCLE
        if cycle_is_new:
            start = _negative_cycle(peaks, distances, successors)
            if start == NO_CYCLE:
                break
        amount, bottleneck = _room_on_cycle(start, successors, slopes, flows, peak_corners, peaks)
        if amount == np.inf:
            if cycle_is_new:
                break
            start = NO_CYCLE
            continue

        a = start
        for _ in range(choices):
            b = successors[a]
            if a == bottleneck:
                flows[a, b] = slopes[a, b, peak_corners[a, b]]  # exactly, so that its peak moves
            else:
                flows[a, b] -= amount
            flows[b, a] = -flows[a, b]
            # A peak is the first corner after which the hull's slope is below the flow. The flow
            # from a to b fell, so its peak moves right, and that of the reverse edge moves left.
            while slopes[a, b, peak_corners[a, b]] >= flows[a, b]:
                peak_corners[a, b] += 1
            while peak_corners[b, a] > 0 and slopes[b, a, peak_corners[b, a] - 1] < flows[b, a]:
                peak_corners[b, a] -= 1
            peaks[a, b] = corners[a, b, peak_corners[a, b]]
            peaks[b, a] = corners[b, a, peak_corners[b, a]]
            a = b
            if a == start:
                break


@inlined
def _room_on_cycle(
    start: int, successors: Ints, slopes: Floats, flows: Floats, peak_corners: Ints, peaks: Floats
) -> tuple[float, int]:
    """How far the flow round a cycle can fall before a peak moves, and where that edge starts.

    The amount is infinite if the cycle is of no use: it is not negative, or it does not close.
    """
    length = 0.0
    amount = np.inf
    bottleneck = start
    a = start
    for _ in range(len(flows)):
        b = successors[a]
        length += peaks[a, b]
        if a != b:
            room = flows[a, b] - slopes[a, b, peak_corners[a, b]]
            if room < amount:
                amount = room
                bottleneck = a
        a = b
        if a == start:
            break
    if length >= 0 or a != start:
        amount = np.inf
    return amount, bottleneck


@in_place
def _negative_cycle(lengths: Floats, distances: Floats, successors: Ints) -> int:
    """A vertex from which `successors` leads round a negative cycle, or NO_CYCLE.

    This is the Bellman-Ford algorithm on the complete graph. It overwrites `distances` and
    `successors`.
    """
    vertices = len(lengths)
    for a in range(vertices):
        distances[a] = 0.0
        successors[a] = a
    improved = NO_CYCLE
    for _ in range(vertices):
        improved = NO_CYCLE
        for a in range(vertices):
            for b in range(vertices):
                if lengths[a, b] + distances[b] < distances[a] - ROUNDING:
                    distances[a] = lengths[a, b] + distances[b]
                    successors[a] = b
                    improved = a
        if improved == NO_CYCLE:
            return NO_CYCLE
    # A vertex that improves in the last round leads into a cycle, which this many steps reach.
    for _ in range(vertices):
        improved = successors[improved]
    return improved
