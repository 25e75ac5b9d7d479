"""Seeded local search, for sizes beyond proof.

Without a time limit it does a fixed amount of work, so a seed gives one menu. With a limit it
spreads its cycles of heating and cooling over all of that time. Each cycle starts from the best
menu, which then takes over those parts of the result that are better.
"""

from functools import partial

import numpy as np

from delegsim.model import Instance, Menu
from delegsim.model.choice import TOLERANCE, Floats, Ints, with_opt_out
from delegsim.solvers import assignments
from delegsim.solvers.lanes import LANES, side_by_side
from delegsim.solvers.pricing import ROUNDING, Pricing
from delegsim.solvers.request import Design, Request

CYCLES = 24
HEATS, COLD = (0.4, 0.1), 0.006
"""Where cycles start, in turn, and end, in units of what a typical move puts at stake."""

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
    return problem.design(_crossed(problem, *bests[:, :-1]), bound, bool(timed_out))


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
    step = partial(anneal, links, problem.shares, problem.costs, problem.floors, problem.k)
    prices, parents = best[:-1].copy(), np.full(items, -1)
    step(prices, parents, float(best[-1]), best, 0.0, 0, rng)  # compiles before time is shared out
    request, unit = problem.request, problem.ceiling / np.sqrt(count * problem.k)
    allowed, slices = request.remaining(), 12 * CYCLES
    budget = min(SLICE, 30 * int(able.sum()) * items) if allowed == np.inf else SLICE
    done, used = 0, 0.0
    while used < CYCLES and not stop[0] and best[-1] < enough:
        cycle, profit, found = int(used), float(best[-1]), np.append(best[:-1], 0)
        prices[:], parents[:], hot = best[:-1], -1, HEATS[cycle % len(HEATS)]
        while used < cycle + 1 and not stop[0]:
            found[-1] *= used - cycle > 0.7  # while hot, the best met is just the starting point
            temperature = unit * hot * (COLD / hot) ** (used - cycle)
            profit = step(prices, parents, profit, found, temperature, budget, rng)
            done += 1
            share = done / slices if allowed == np.inf else 1 - request.remaining() / (allowed or 1)
            used = CYCLES * share
        best[:-1] = _crossed(problem, best[:-1], found[:-1])
        best[-1] = problem.profit(best[:-1])


def _crossed(problem: Pricing, one: Floats, other: Floats) -> Floats:
    """The better of two price lists, chosen apart in each group of items that share no buyer."""
    from scipy.sparse import csgraph, csr_array

    assured = (problem.values - np.maximum(one, other)).max(axis=1, initial=0, keepdims=True)
    tempts = problem.values - np.minimum(one, other) >= assured - TOLERANCE
    tempts &= ~np.isclose(one, other, rtol=0, atol=TOLERANCE / 10)
    edges = csr_array(tempts, dtype=float)
    groups = csgraph.connected_components(edges.T @ edges, directed=False)[1]
    before, after = (with_opt_out(q - problem.costs)[problem.choices(q)] for q in (one, other))
    change = problem.shares * (after - before) * tempts.any(axis=1)
    gains = np.bincount(groups[tempts.argmax(axis=1)], change, len(one))
    mixed = np.where(gains[groups] > 0, other, one)
    allowed = (prices for prices in (mixed, one, other) if np.isfinite(prices).sum() <= problem.k)
    return max(allowed, key=problem.profit)
