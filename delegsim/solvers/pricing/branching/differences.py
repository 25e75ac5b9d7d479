"""The engine that branches on price differences, for few options and up to thousands of buyers.

It lists every subset of k items, and has `differences_kernel` find each subset's best prices. This
module prepares those tasks and schedules them, in the way that `passes` describes.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from delegsim.model import Floats, Ints
from delegsim.model.choice import ROUNDING
from delegsim.solvers.pricing import engines
from delegsim.solvers.pricing.branching.passes import Incumbents, Pass
from delegsim.solvers.pricing.heuristic import annealing
from delegsim.solvers.pricing.problem import Pricing
from delegsim.solvers.pricing.threads import THREADS, new_stop_flag, run_in_threads
from delegsim.solvers.request import Design

PASSES = (Pass(0.4), Pass(0.15), Pass(0.03, best_tasks=12), Pass(0.005, best_tasks=4))
"""The passes before the last one, which searches all tasks to the request's gap."""

ONE_PASS_MAX_BUYERS = 60
"""Up to this many buyers, the first of those passes is enough, and no task is divided."""

SMALL_SUBSET = 4
LARGE_SUBSET_PASSES = (Pass(0.4), Pass(0.25), Pass(0.12), Pass(0.04))
"""For subsets of more items than SMALL_SUBSET, the heuristic finds the incumbent. The early passes
then only serve to lower the bound of a search that is cut short."""

TARGET_RATIO = 0.9
"""Without the heuristic, each pass aims for this share of the bound that the last one left."""

LONG_PASS_WORK = 10_000_000
"""Beyond this many subsets × buyers, the heuristic finds a good menu sooner than one pass does."""

MIN_TASKS = 4
"""With fewer subsets, the first price's range is divided, so that both threads have work."""


def search(problem: Pricing) -> Design:
    """The best menu, to within the request's gap."""
    prices = _first_prices(problem)
    bound = 0.0
    timed_out = False
    for size in problem.subset_sizes:
        if timed_out:
            # The smaller subsets were not searched, so only the problem's own bound holds.
            return problem.design(prices, problem.bound, timed_out=True)
        prices, size_bound, timed_out = _search_subsets(problem, size, prices)
        bound = max(bound, size_bound)
    return problem.design(prices, bound, timed_out)


def _first_prices(problem: Pricing) -> Floats:
    """The first incumbent: the heuristic's menu for a long search, or else the best one option."""
    buyers, items = problem.values.shape
    size = problem.subset_size
    is_long = size > SMALL_SUBSET or math.comb(items, size) * buyers > LONG_PASS_WORK
    if is_long and not engines.can_skip_annealing(problem):
        return annealing.search(problem, rounds=annealing.ONE_PASS)
    return problem.best_single()


def _search_subsets(problem: Pricing, size: int, start: Floats) -> tuple[Floats, float, bool]:
    """Search all subsets of `size` items for prices better than `start`.

    Returns:
        The best prices, a bound on these subsets and `start`, and whether time ran out.
    """
    request = problem.request
    with request.setting_up():  # importing Numba takes longer than many a search
        from delegsim.solvers.pricing.branching import differences_kernel

    alone = problem.single_profits.clip(min=0)
    subsets, first_price_ranges = _tasks(problem, size, alone)
    # A menu earns no more than its options would alone, each at its own best price.
    bounds = np.minimum(alone[subsets].sum(axis=1), problem.bound)
    best_profits = np.zeros(len(subsets))
    incumbents = Incumbents(problem, start)
    workspaces = [
        differences_kernel.new_workspace(len(problem.shares), size) for _ in range(THREADS)
    ]
    stop = new_stop_flag()
    search_tasks = partial(
        differences_kernel.search,
        # Another memory layout would make Numba compile another copy of the kernel.
        np.ascontiguousarray(problem.values),
        np.ascontiguousarray(problem.shares),
        np.ascontiguousarray(problem.costs),
        np.ascontiguousarray(problem.floors),
        problem.top_prices,
        subsets,
        first_price_ranges,
        bounds,
        best_profits,
        stop,
    )
    with request.setting_up():  # a call without tasks compiles the kernel off the clock
        search_tasks(np.arange(0), 0.0, 0.0, incumbents.rows[0], workspaces[0])

    def report() -> None:
        # With ceilings, these subsets are not the only ones.
        bound = problem.bound if problem.capped else bounds.max()
        problem.report(incumbents.profit, bound)

    passes: Iterable[Pass] = _passes(problem, size)
    if size > SMALL_SUBSET and engines.can_skip_annealing(problem):
        passes = _falling_targets(problem, bounds, incumbents)
    for gap, best_tasks, target in passes:
        # The highest profit met goes first, and among equals the highest bound.
        order = np.lexsort((-bounds, -best_profits))[:best_tasks]
        jobs = [
            partial(
                search_tasks,
                order[thread::THREADS].copy(),
                gap,
                target,
                incumbent,
                workspaces[thread],
            )
            for thread, incumbent in enumerate(incumbents.rows)
        ]
        run_in_threads(jobs, stop, request, report)
        incumbents.share_best()
        if stop[0]:
            break
    return incumbents.prices, max(bounds.max(), incumbents.profit), bool(stop[0])


def _tasks(problem: Pricing, size: int, alone: Floats) -> tuple[Ints, Floats]:
    """Each task's items (tasks × size) and the range of its first item's price (tasks × 2).

    `alone` is what each item earns as the only option. The best comes first in each subset, because
    dividing the range of a price that hardly matters would only repeat the work.
    """
    best_first = np.argsort(-alone, kind="stable").tolist()
    subsets = np.array(list(itertools.combinations(best_first, size)))
    pieces = 1
    if len(problem.shares) > ONE_PASS_MAX_BUYERS:
        pieces = math.ceil(MIN_TASKS / len(subsets))
    # Pieces × 2: where each piece starts and ends, as a share of the way from floor to top price.
    fractions = (np.arange(pieces)[:, None] + [0, 1]) / pieces
    floors = problem.floors[subsets[:, 0], None, None]
    tops = problem.top_prices[subsets[:, 0], None, None]
    ranges = floors * (1 - fractions) + tops * fractions
    return subsets.repeat(pieces, axis=0), ranges.reshape(-1, 2)


def _passes(problem: Pricing, size: int) -> list[Pass]:
    """The early passes that are coarser than the request's gap, and then the last pass."""
    early: tuple[Pass, ...]
    if size > SMALL_SUBSET:
        early = LARGE_SUBSET_PASSES
    elif len(problem.shares) > ONE_PASS_MAX_BUYERS:
        early = PASSES
    else:
        early = PASSES[:1]
    final_gap = float(problem.request.gap)
    coarser = [one for one in early if one.gap > final_gap]
    return [*coarser, Pass(final_gap)]


def _falling_targets(problem: Pricing, bounds: Floats, incumbents: Incumbents) -> Iterator[Pass]:
    """Passes that need no good first menu. `bounds` and `incumbents` change between them.

    With a poor incumbent, a depth-first search prunes little among poor prices. So each pass
    looks only for profits just under the present bound. It either lowers the bound to its target,
    or finds the best menu and proves it. This is iterative deepening on the bound: Korf,
    "Depth-first iterative-deepening", Artificial Intelligence, 1985.
    """
    gap = float(problem.request.gap)
    target = np.inf
    while target > incumbents.profit * (1 + gap) + ROUNDING:
        target = TARGET_RATIO * min(target, float(bounds.max()))
        yield Pass(gap, target=target)
