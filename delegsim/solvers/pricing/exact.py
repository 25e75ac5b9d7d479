"""The method "exact": the best deterministic menu, by the first engine that suits the problem.

`engines` says which engine suits which problem, and why. This module runs them. Engines that need
SciPy or Numba are imported on use, since loading those takes longer than a small search.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from delegsim.model import Instance
from delegsim.solvers.pricing import engines
from delegsim.solvers.pricing.branching import assignments, boxes, differences
from delegsim.solvers.pricing.engines import ENGINES, Engine
from delegsim.solvers.pricing.heuristic import annealing
from delegsim.solvers.pricing.lotteries import bound as lottery_bound
from delegsim.solvers.pricing.one_scale import handover
from delegsim.solvers.pricing.problem import Pricing
from delegsim.solvers.request import Design, Request

Search = Callable[[Pricing], Design]


def design(instance: Instance, request: Request) -> Design:
    """The best deterministic menu."""
    return search(Pricing.of(instance, request))


def search(problem: Pricing, table: Sequence[Engine] = ENGINES) -> Design:
    """The answer of the first engine in `table` that suits the problem and does not decline it."""
    for row, engine in enumerate(table):
        if engine.suits(problem):
            found = _run(engine, problem, later_engines=table[row + 1 :])
            if found is not None:
                return found
    raise ValueError("The table of engines must end with one that takes every problem.")


def _run(engine: Engine, problem: Pricing, later_engines: Sequence[Engine]) -> Design | None:
    """The engine's answer, or None if it finds that the problem does not suit it after all."""
    match engine.name:
        case "assignments":
            return assignments.search(problem)
        case "one scale":
            return _by_one_scale(problem, general=partial(search, table=later_engines))
        case "boxes":
            return boxes.search(problem)
        case "lottery tree":
            return _by_lottery_tree(problem)
        case "bounded heuristic":
            return _by_bounded_heuristic(problem)
        case "differences":
            return with_lottery_bound_if_cut_short(differences.search, problem)
        case "milp":
            return with_lottery_bound_if_cut_short(_by_milp, problem)
    raise ValueError(f"No search is known for the engine {engine.name!r}.")


def _by_one_scale(problem: Pricing, general: Search) -> Design | None:
    """The dynamic program, if buyers differ only in scale. `general` finishes what it cannot."""
    line = engines.one_scale_line(problem)
    if line is None:
        return None
    return handover.search(problem, line, general)


def _by_lottery_tree(problem: Pricing) -> Design:
    """Branch and bound over the lottery program. A long one starts from the heuristic's menu."""
    from delegsim.solvers.pricing.lotteries.tree import Tree

    request = problem.request
    tree = Tree(problem)
    first_half = problem.with_share_of_time(0.5)
    if engines.can_skip_annealing(problem):
        tree.consider(problem.best_single())
    else:
        tree.consider(annealing.search(first_half, rounds=annealing.ONE_PASS))
    # A start that was cut short may lead to another of several equally good menus, so the run
    # counts as timed out even if the tree finishes.
    start_was_cut_short = not first_half.request.remaining()
    tree.solve_root(request)
    tree.search(request)
    timed_out = start_was_cut_short or not tree.finished
    return problem.design(tree.prices, tree.bound, timed_out=timed_out)


def _by_bounded_heuristic(problem: Pricing) -> Design | None:
    """The heuristic's menu, if the lottery bound proves it within the gap or time runs out."""
    request = problem.request
    prices = annealing.search(problem, rounds=annealing.ONE_PASS)
    profit = problem.profit(prices)
    bound = lottery_bound.bound(problem, request, profit)
    unproven = bound > profit * (1 + request.gap)
    if unproven and request.remaining():
        return None
    return problem.design(prices, bound, timed_out=unproven)


def _by_milp(problem: Pricing) -> Design:
    """The integer program, starting from the heuristic's menu."""
    from delegsim.solvers.pricing import milp

    if milp.can_set_up(problem):
        start = annealing.search(problem)
    else:
        # The program cannot help within the time limit, so the heuristic gets all of that time.
        start = annealing.search(problem, rounds=np.inf)
    return milp.search(problem, start)


def with_lottery_bound_if_cut_short(run_search: Search, problem: Pricing) -> Design:
    """Run a search, but keep back enough of a time limit to bound its menu if it does not finish.

    The bound of an unfinished search can be several times the optimum. The lottery bound is
    usually much closer.
    """
    request = problem.request
    if not request.time_limit or not engines.can_afford_lottery_bound(problem):
        return run_search(problem)
    seconds_kept = 2 * engines.lottery_bound_seconds(problem)  # the estimate is rough
    share_kept = min(seconds_kept / request.time_limit, engines.BOUND_TIME_SHARE)
    found = run_search(problem.with_share_of_time(1 - share_kept))
    if not found.timed_out:
        return found
    # The bound runs without progress reports, as it does not know the search's profit.
    silent = replace(problem, request=request.part(1))
    bound = lottery_bound.bound(silent, silent.request) * problem.instance.scale
    return replace(found, bound=min(found.bound, bound))
