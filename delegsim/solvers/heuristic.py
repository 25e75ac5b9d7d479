"""Seeded local search, for sizes beyond proof.

Without a time limit it does a fixed amount of work, so a seed gives one menu. With a limit it
spreads its cooling over all of that time.
"""

from functools import partial

import numpy as np

from delegsim.model import Instance, Menu
from delegsim.model.choice import Floats, Ints
from delegsim.solvers import assignments
from delegsim.solvers.lanes import LANES, side_by_side
from delegsim.solvers.pricing import ROUNDING, Pricing
from delegsim.solvers.request import Design, Request

CYCLES = 3
HOT, COLD = 0.15, 0.004
"""Temperatures, in units of what a typical move puts at stake."""

SLICE = 500_000
"""The work between looks at the clock: a few milliseconds."""


def design(instance: Instance, request: Request) -> Design:
    """A good deterministic menu, with a simple bound."""
    problem = Pricing.of(instance, request)
    if not problem.k:
        return Design(Menu(), 0.0)
    if problem.k > 1 and assignments.fits(problem):
        return assignments.search(problem)  # a proof costs less than loading the compiled search
    alone, bound = problem.singles[1].max(), problem.ceiling
    bests = np.tile(np.append(problem.best_single(), alone), (LANES, 1))
    stop, enough = np.zeros(1, dtype=np.int64), bound / (1 + request.gap) - ROUNDING
    if alone < enough:
        rngs = np.random.default_rng(request.seed).spawn(LANES)
        jobs = [
            partial(_cool, problem, *lane, enough, stop) for lane in zip(bests, rngs, strict=True)
        ]
        side_by_side(jobs, stop, problem, lambda: (bests[:, -1].max(), bound))
    timed_out = request.time_limit is not None and bests[:, -1].max() < enough
    return problem.design(max(bests[:, :-1], key=problem.profit), bound, bool(timed_out))


def _cool(
    problem: Pricing, best: Floats, rng: np.random.Generator, enough: float, stop: Ints
) -> None:
    """Heat and cool CYCLES times, keeping the best prices and their profit in `best`."""
    from delegsim.solvers.anneal_kernel import anneal

    able = problem.values >= problem.floors - ROUNDING
    by_buyer, by_item = np.nonzero(able), np.nonzero(able.T)
    count, items = able.shape
    links = (
        np.searchsorted(by_buyer[0], np.arange(count + 1)),
        by_buyer[1].copy(),
        problem.values[able],
        np.searchsorted(by_item[0], np.arange(items + 1)),
        by_item[1].copy(),
    )
    prices, parents, profit = best[:-1].copy(), np.full(items, -1), float(best[-1])
    step = partial(
        anneal, links, problem.shares, problem.costs, problem.floors, problem.k, prices, parents
    )
    step(profit, best, 0.0, 0, rng)  # compiles, before the time left is shared out
    request, unit = problem.request, problem.ceiling / np.sqrt(count * problem.k)
    allowed, slices = request.remaining(), 100 * CYCLES
    budget = min(SLICE, 30 * int(able.sum()) * items) if allowed == np.inf else SLICE
    done, used = 0, 0.0
    while used < 1 and not stop[0] and best[-1] < enough:
        temperature = unit * HOT * (COLD / HOT) ** (used * CYCLES % 1)
        profit = step(profit, best, temperature, budget, rng)
        done += 1
        used = done / slices if allowed == np.inf else 1 - request.remaining() / (allowed or 1)
