"""The local search against proven optima, and its sparse profits against `evaluate`'s rule."""

import csv

import numpy as np
import pytest

from delegsim import Instance, solve
from delegsim.model.generators import ladder, scattered
from delegsim.solvers.pricing.heuristic import annealing
from delegsim.solvers.pricing.heuristic.sparse_values import buyer_profits, crossover, sparse_values
from delegsim.solvers.pricing.problem import Pricing
from delegsim.solvers.request import Request


def shop(buyers, items, liked, seed):
    """Sparse whole values, which tie often."""
    rng = np.random.default_rng(seed)
    wanted = rng.random((buyers, items)) < liked / items
    return Instance.from_valuations(rng.integers(1, 10, wanted.shape) * wanted)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 8))]
)
def test_the_heuristic_is_seeded_feasible_and_good(seed):
    family = scattered if seed % 2 else ladder
    instance = family(25, 6, 6, seed=seed)
    k = (2, 3, None)[seed % 3]
    best = solve(instance, k=k).value
    found = solve(instance, "heuristic", k, seed=seed)
    assert 0.995 * best <= found.value <= best + 1e-9 <= found.bound + 2e-9
    assert found.provider_slack == 0
    assert len(found.menu) <= (k or 6)
    assert found.menu == solve(instance, "heuristic", k, seed=seed).menu


@pytest.mark.slow
@pytest.mark.parametrize(
    ("buyers", "ks"), [(40, (2, 3, None)), (11, (3, 4, None))], ids=["slide", "reassign"]
)
@pytest.mark.parametrize("family", [ladder, scattered, shop])
def test_each_kernel_keeps_floors_and_k_and_reaches_the_optimum(buyers, ks, family):
    for seed in range(6):
        instance = family(buyers, 6, 4, seed)
        k = ks[seed % 3]
        problem = Pricing.of(instance, Request(k=k))
        prices = annealing.search(problem, seed)
        assert np.isfinite(prices).sum() <= problem.k
        assert (prices >= problem.floors - 1e-9).all()
        best = pytest.approx(solve(instance, k=k).value / instance.scale)
        assert problem.profit(prices) == best, seed
        assert buyer_profits(sparse_values(problem), problem.costs, prices).sum() == best, seed


@pytest.mark.parametrize("seed", range(5))
def test_sparse_profits_break_ties_as_choose_does(seed):
    rng = np.random.default_rng(seed)
    instance = Instance.from_valuations(rng.integers(0, 6, (60, 5)), costs=rng.integers(0, 3, 5))
    problem = Pricing.of(instance, Request())
    table = sparse_values(problem)
    for _ in range(20):
        prices = problem.floors + rng.integers(0, 4, len(problem.costs)) / instance.scale
        prices[rng.random(len(prices)) < 0.2] = np.inf
        profit = buyer_profits(table, problem.costs, prices).sum()
        assert profit == pytest.approx(problem.profit(prices))


def test_crossover_takes_the_better_price_in_each_market_as_far_as_k_allows():
    problem = Pricing.of(Instance.from_valuations([[1, 0], [0, 0.8]]), Request())
    table = sparse_values(problem)
    values = problem.values.max(axis=0)
    only_dear = values * [1, np.inf]
    only_cheap = values * [np.inf, 1]
    assert crossover(table, problem.costs, 2, only_cheap, only_dear) == pytest.approx(values)
    assert crossover(table, problem.costs, 1, only_cheap, only_dear) == pytest.approx(only_dear)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_on_many_sparse_options_it_matches_the_milp(seed):
    instance = shop(30, 30, 3, seed)
    proven = solve(instance, "milp").value
    for method in ("heuristic", "exact"):
        assert solve(instance, method).value == pytest.approx(proven)


def test_a_market_with_nothing_to_earn_gets_no_profit():
    for method in ("heuristic", "exact", "milp"):
        solution = solve(Instance.from_valuations(np.zeros((20, 20))), method)
        assert (solution.value, solution.status) == (0, "optimal")


@pytest.mark.slow
def test_the_public_instances_come_within_half_a_percent_of_their_published_best(public_data):
    folder = public_data / "unit_demand"
    for row in csv.DictReader((folder / "published.csv").read_text().splitlines()):
        buyer, item, value = np.loadtxt(folder / row["file"], delimiter=",", skiprows=1).T
        values = np.zeros((int(row["buyers"]), int(item.max()) + 1))
        values[buyer.astype(int), item.astype(int)] = value
        revenue = len(values) * solve(Instance.from_valuations(values), "heuristic").value
        assert 0.995 * float(row["best_revenue"]) <= revenue, row["file"]
        assert revenue <= 1.00001 * float(row["upper_bound"]), row["file"]  # six digits are given
