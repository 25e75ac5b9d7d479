"""The search that reads types in boxes, against the MILP and the searches that read each type."""

import _thread
import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest

from delegsim import Instance, evaluate, load_instance, solve
from delegsim.model.choice import chosen_margins
from delegsim.model.generators import ladder, scattered
from delegsim.solvers.pricing import engines
from delegsim.solvers.pricing.branching import (
    assignments,
    box_bound,
    box_kernel,
    boxes,
    differences,
)
from delegsim.solvers.pricing.one_scale import handover
from delegsim.solvers.pricing.problem import Pricing
from delegsim.solvers.request import Request

pytestmark = pytest.mark.slow  # compiling takes most of the time


@pytest.fixture
def from_a_poor_menu(monkeypatch):
    """A bound that is too low shows only if the search has to find the best menu itself."""
    monkeypatch.setattr(boxes, "_prices_from_a_sample", Pricing.best_single)


def awkward(seed, buyers, **settings):
    """Ties, odd money, floors that bind and sometimes ceilings."""
    rng = np.random.default_rng(seed)
    items = rng.integers(2, 6)
    money = 10.0 ** rng.integers(-7, 10)
    values = rng.integers(-1, 9, (buyers, items)) if seed % 2 else 8 * rng.random((buyers, items))
    values = values.cumsum(axis=1) / 2 if seed % 5 < 2 else values
    shop = Instance.from_valuations(
        money * values, costs=money * rng.integers(0, 3, items), shares=rng.integers(1, 5, buyers)
    )
    problem = Pricing.of(shop, Request(k=2 + seed % 3, **settings))
    tops = problem.values.max(axis=0)
    raised = np.minimum(rng.integers(0, 8, len(tops)) * money / shop.scale, tops)
    floors = np.maximum(problem.floors, raised)
    ceilings = floors + money / shop.scale if seed % 7 == 0 else problem.ceilings
    return replace(problem, floors=floors, ceilings=ceilings)


def value_and_bound(problem, design):
    """A design's true value and its bound, in the problem's scaled money."""
    instance = problem.instance
    return np.array([evaluate(instance, design.menu).value, design.bound]) / instance.scale


@pytest.mark.usefixtures("from_a_poor_menu")
@pytest.mark.parametrize(
    ("buyers", "seeds", "other"), [(8, 100, assignments), (150, 30, differences)]
)
def test_it_agrees_with_the_other_searches_at_every_gap(buyers, seeds, other):
    for seed in range(seeds):
        problem = awkward(seed, buyers)
        best = value_and_bound(problem, other.search(problem))[0]
        assert value_and_bound(problem, boxes.search(problem)) == pytest.approx(
            [best] * 2, abs=1e-9
        ), seed
        gap = 0.3 if seed % 4 < 2 else 0.02
        value, bound = value_and_bound(problem, boxes.search(awkward(seed, buyers, gap=gap)))
        assert best - 1e-10 <= bound <= (1 + gap) * value + 1e-10, seed


@pytest.mark.usefixtures("from_a_poor_menu")
@pytest.mark.parametrize("settings", [{}, {"max_payment": 0.5}, {"safety": 0.03}])
@pytest.mark.parametrize("family", [ladder, scattered])
def test_solve_matches_the_milp(family, settings, monkeypatch):
    monkeypatch.setattr(engines, "BOXES_MIN_BUYERS", 1)
    instance = family(13, 5, 5, seed=3)
    best, found = (solve(instance, method, 3, **settings) for method in ("milp", "exact"))
    assert (found.value, found.status) == (pytest.approx(best.value, rel=1e-8), "optimal")


def test_thousands_of_types_get_one_menu_and_valid_bounds_throughout():
    instance = ladder(3300, 5, 6, seed=1)
    seen = []
    problem = Pricing.of(instance, Request(k=3))
    assert engines.suits_boxes(problem)
    best = evaluate(instance, differences.search(problem).menu).value
    found = solve(instance, k=3, progress=lambda *pair: seen.append(pair))
    assert (found.value, found.status) == (pytest.approx(best, rel=1e-9), "optimal")
    assert solve(instance, k=3, time_limit=600).menu == found.menu
    cuts = [solve(instance, k=3, time_limit=limit) for limit in (0, 0.05)]
    assert cuts[0].timed_out
    for value, bound in seen + [(cut.value, cut.bound) for cut in cuts]:
        assert value <= best + 1e-9 <= bound + 2e-9


@pytest.mark.parametrize("settings", [{}, {"max_payment": 150}])
def test_it_finishes_the_proof_for_rounded_scales(settings):
    base = load_instance("mnist-training")
    sizes = np.random.default_rng(1).lognormal(-1, 0.5, 3300)
    rewards = np.outer(sizes, base.rewards[0]).round(2)
    instance = Instance(probabilities=base.probabilities, costs=base.costs, rewards=rewards)
    problem = Pricing.of(instance, Request(k=2, **settings))
    assert engines.suits_boxes(problem)
    best = value_and_bound(problem, differences.search(problem))[0]
    found = handover.search(problem, engines.one_scale_line(problem), None)
    assert value_and_bound(problem, found) == pytest.approx([best] * 2, abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_the_relaxation_bounds_any_curves_and_is_tight_for_concave_ones(seed):
    rng = np.random.default_rng(seed)
    half = box_bound.BINS // 2
    grid = np.arange(-half, half + 1)
    curves = rng.normal(size=(4, 4, len(grid)))
    is_concave = seed % 2 == 1
    if is_concave:
        curves = np.sort(curves)[..., ::-1].cumsum(axis=2)
    prices = [*np.meshgrid(grid, grid, grid), 0]
    totals = 0
    for a, b in itertools.combinations(range(4), 2):
        totals += np.interp(prices[a] - prices[b], grid, curves[a, b], -np.inf, -np.inf)
    knots = np.tile(grid / 100, (4, 4, 1))
    bound = box_bound.relax(knots, curves.copy(), np.empty((4, 4)))
    if is_concave:
        assert bound == pytest.approx(totals.max())
    else:
        assert bound >= totals.max()


def test_ctrl_c_stops_it():
    before = set(threading.enumerate())
    reports = itertools.count()

    def interrupt_once(value, bound):
        if next(reports) == 0:
            _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt):
        solve(scattered(5000, 14, 12), k=4, progress=interrupt_once)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


def test_no_region_is_dropped_that_holds_a_slightly_better_price():
    # Many choices are open in each region, and the menu to beat is only 1e-7 below its best.
    rng = np.random.default_rng(0)
    for turn in range(1500):
        values = rng.random((4, 4)) * [1, 1, 1, 0]
        costs = rng.random(4) * [0.3, 0.3, 0.3, 0]
        values = np.repeat(values, 2, axis=0) + rng.random((8, 4)) * [0.02, 0.02, 0.02, 0]
        middle = np.maximum(values[0] - 0.1 * rng.random(4), costs + 0.2) * [1, 1, 1, 0]
        root = middle[:, None] - middle + rng.uniform(0.1, 0.2, (4, 4)) * (1 - np.eye(4))
        table = np.vstack([values.T, rng.dirichlet(np.ones(8))]).copy()

        def best_above(profit, table=table, costs=costs, root=root):
            prices = np.full(3, np.inf)
            stop = np.zeros(1, dtype=np.int64)
            box_kernel.search(table.copy(), costs, root, 9.0, profit, 0.0, prices, stop)
            return table[-1] @ chosen_margins(table[:3].T - prices, prices - costs[:3], 1e-9)

        best = best_above(0.0)
        assert best_above(max(best - 1e-7, 0.0)) >= best - 1e-9, turn
