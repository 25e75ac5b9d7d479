"""Difference-bound matrices: the sets of prices that the compiled branch and bounds search.

`limits[a, b]` is an upper limit on q_a − q_b. The last index is opting out, whose price is 0, so
`limits[a, -1]` is the highest price of item a and `-limits[-1, a]` is its lowest.

The matrix is kept closed under shortest paths: limits[a, c] ≤ limits[a, b] + limits[b, c]. Every
limit can then be reached, and all items can have their highest prices at once. See Dill, "Timing
assumptions and verification of finite-state concurrent systems", 1989.
"""

from delegsim.model import Floats
from delegsim.model.choice import ROUNDING
from delegsim.model.compiled import inlined

STRICT_STEP = 10 * ROUNDING
"""A strict inequality x > t is imposed as x ≥ t + STRICT_STEP. `Pricing.design` later moves the
prices back onto their ties."""


@inlined
def tighten(limits: Floats, a: int, b: int, limit: float) -> bool:
    """Add the constraint q_a − q_b ≤ limit, and close the matrix again. False if no prices meet it.

    A shortest path uses the new edge at most once, so one sweep over the pairs (i, j) is enough.
    """
    if limit + limits[b, a] < -ROUNDING:
        return False
    limit = max(limit, -limits[b, a])  # rounding must not leave a negative cycle
    for i in range(len(limits)):
        via_new_edge = limits[i, a] + limit
        if via_new_edge < limits[i, b]:
            for j in range(len(limits)):
                limits[i, j] = min(limits[i, j], via_new_edge + limits[b, j])
    return True
