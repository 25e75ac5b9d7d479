"""Menus for customers who remember, against brute force and closed forms."""

import itertools
import re

import numpy as np
import pytest

import delegsim
from delegsim import InputError, Instance
from delegsim.agents import Brief, make
from delegsim.model.choice import choice_chances, choose, with_opt_out
from delegsim.model.scorecard import Scorecard
from delegsim.simulation.population.offers import lifetimes_in_run
from delegsim.solvers import gate
from delegsim.solvers.reputation import weighted_tree
from delegsim.solvers.reputation.retention import best_for_lifetimes, honest_lifetimes
from delegsim.solvers.request import Request
from delegsim.uncertainty.world import World


def small_case(seed, types=4, actions=3):
    """Whole values and costs, so that there are many ties, and chances that give real floors."""
    rng = np.random.default_rng(seed)
    success = np.sort(rng.choice(np.arange(1, 9), actions, replace=False)) / 8
    instance = Instance(
        probabilities=np.column_stack([1 - success, success]),
        costs=np.sort(rng.integers(0, 4, actions)),
        rewards=8 * np.sort(rng.integers(0, 3, (types, 2))),
        shares=rng.dirichlet(np.ones(types)),
    )
    return instance, rng.uniform(1, 10, actions)


def brute_force(instance, lifetimes, request):
    """The best profit over whole prices, floors and ceilings, and prices just below those."""
    rules = request.incentives(instance)
    lists = []
    for floor, ceiling in zip(rules.floors, rules.ceilings, strict=True):
        prices = (np.append(np.arange(17), [floor, ceiling])[:, None] - [0, 1e-6, 2e-6]).ravel()
        lists.append(prices[(floor <= prices) & (prices <= ceiling) & (prices < 17)])
    best = 0.0
    for size in range(1, request.k + 1):
        for offered in map(list, itertools.combinations(range(len(lists)), size)):
            prices = np.stack(np.meshgrid(*[lists[a] for a in offered]), -1).reshape(-1, 1, size)
            margins = prices - instance.costs[offered]
            taken = choose(instance.values[:, offered] - prices, margins, instance.tolerance)
            earned = np.take_along_axis(with_opt_out(margins * lifetimes[offered])[:, 0], taken, 1)
            best = max(best, (earned @ instance.shares).max(initial=0))
    return best


def earned(instance, menu, lifetimes):
    result = delegsim.evaluate(instance, menu)
    jobs = [lifetimes[instance.index(option.label)] for option in menu.options]
    return result.take_up @ (result.margins * jobs)


@pytest.mark.parametrize("seed", range(24))
def test_no_menu_on_a_grid_earns_more(seed):
    instance, lifetimes = small_case(seed)
    request = Request(k=[2, 3, 2, 1][seed % 4], max_payment=[None, None, 9][seed % 3])
    found = best_for_lifetimes(instance, lifetimes, request)
    assert len(found.menu) <= request.k
    assert delegsim.evaluate(instance, found.menu).provider_slack == 0
    assert found.value == pytest.approx(earned(instance, found.menu, lifetimes))
    assert found.bound >= found.value >= brute_force(instance, lifetimes, request) - 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_equal_lifetimes_give_the_plain_optimum(seed):
    instance, _ = small_case(seed, types=6, actions=5)
    found = best_for_lifetimes(instance, np.full(5, 7.0), Request(k=3))
    assert found.value == pytest.approx(7 * delegsim.solve(instance, k=3).value)
    assert found.bound == pytest.approx(found.value)


def test_a_tie_is_shaded_towards_the_longer_life():
    # At prices of 4 and 7 the first type is torn, and one job's margin would send it to "b".
    shop = Instance.from_valuations([[4, 7], [0, 7], [4, 0]], actions=["a", "b"])
    found = best_for_lifetimes(shop, [10, 5], Request())
    assert found.value == pytest.approx((40 + 35 + 40) / 3)


def test_a_customer_who_leaves_at_the_first_failure_has_a_geometric_life():
    instance, _ = small_case(0)
    lifetimes = honest_lifetimes(instance, Scorecard([1, 0], limit=1, stay=0.9))
    assert lifetimes == pytest.approx(1 / (1 - 0.9 * instance.probabilities[:, 1]))


@pytest.mark.parametrize("lifetimes", [[1, 2], [1, 0, 2], [1, np.nan, 2], "long", 3])
def test_wrong_lifetimes_are_refused(lifetimes):
    with pytest.raises(InputError, match="each of the 3 actions"):
        best_for_lifetimes(small_case(0)[0], lifetimes, Request())


def test_the_agent_follows_the_briefs_lifetimes():
    instance = delegsim.load_instance("swe-bench")
    lifetimes = honest_lifetimes(instance, Scorecard([5, -3], 20))
    plain = make("exact").design(Brief(instance, k=2)).menu
    assert make("retention-aware").design(Brief(instance, k=2)) == plain
    menu = make("retention-aware").design(Brief(instance, k=2, lifetimes=lifetimes))
    assert earned(instance, menu, lifetimes) > 1.01 * earned(instance, plain, lifetimes)


@pytest.mark.parametrize("seed", range(4))
def test_with_noise_no_pair_of_prices_on_a_grid_earns_more(seed):
    instance, lifetimes = small_case(seed)
    instance = instance.replace(noise=[0.5, 1, 0.3, 0 if seed % 2 else 2])
    request = Request(k=2)
    found = best_for_lifetimes(instance, lifetimes, request)
    assert found.value == pytest.approx(earned(instance, found.menu, lifetimes))
    floors = request.incentives(instance).floors
    for pair in map(list, itertools.combinations(np.flatnonzero(floors < np.inf), 2)):
        lists = [floors[action] + np.linspace(0, 20, 60) for action in pair]
        prices = np.stack(np.meshgrid(*lists), -1).reshape(-1, 1, 2)
        margins = prices - instance.costs[pair]
        chances = choice_chances(instance.values[:, pair] - prices, margins, 1e-9, instance.noise)
        profits = (chances[..., :2] * margins * lifetimes[pair]).sum(axis=2) @ instance.shares
        assert found.bound >= found.value >= profits.max() * (1 - 1e-4)


@pytest.mark.parametrize(
    "limits",
    [
        {"round_to": 0.01},
        {"round_to": 0.01, "noise": 0.2},
        {"steps": 2, "max_payment": 5},
        {"free": ["unresolved"], "safety": 0.01, "monotone": True},
        {"world": World(rival=delegsim.Menu([delegsim.Contract("gpt-5-mini", [3, 3])]))},
    ],
)
def test_the_agent_keeps_to_the_limits_and_earns_no_less_than_the_plain_optimum(limits):
    instance = delegsim.load_instance("swe-bench")
    lifetimes = honest_lifetimes(instance, Scorecard([5, -3], 20))
    brief = Brief(instance, k=2, lifetimes=lifetimes, **limits)
    menu = make("retention-aware").design(brief)
    gate.enforce_rules(instance, menu, brief.request(), repair=False)
    if brief.round_to:
        cents = 100 * np.array([option.contracts[0].payments for option in menu.options])
        assert cents == pytest.approx(cents.round())
    seen = brief.world.user_view(instance)
    plain = make("logit").design(brief).menu
    assert earned(seen, menu, lifetimes) >= earned(seen, plain, lifetimes) * (1 - 1e-6) > 0


def test_a_search_without_time_still_gives_a_valid_bound():
    instance = Instance.from_valuations(np.random.default_rng(0).random((10, 5)))
    lifetimes = [1, 2, 2, 3, 3]
    best = best_for_lifetimes(instance, lifetimes, Request(k=3))
    hurried = best_for_lifetimes(instance, lifetimes, Request(k=3, time_limit=0))
    assert hurried.timed_out
    assert hurried.bound >= best.value > hurried.value > 0


def test_a_search_that_is_too_large_stops_and_says_so(monkeypatch):
    instance = Instance.from_valuations(np.random.default_rng(0).random((10, 5)))
    lifetimes = np.array([1, 2, 2, 3, 3])
    best = best_for_lifetimes(instance, lifetimes, Request(k=3))
    monkeypatch.setattr(weighted_tree, "MOST_WORK", 100)
    with pytest.warns(delegsim.Note) as notes:
        menu = make("retention-aware").design(Brief(instance, k=3, lifetimes=lifetimes))
    value, bound = map(float, re.findall(r"\d+\.\d+", str(notes[0].message)))
    assert value == pytest.approx(earned(instance, menu, lifetimes), rel=1e-3)
    assert bound > best.value >= earned(instance, menu, lifetimes) - 1e-9
    plain = make("heuristic").design(Brief(instance, k=3)).menu
    assert earned(instance, menu, lifetimes) >= earned(instance, plain, lifetimes)


@pytest.mark.parametrize("arrivals", [0, 3000])
def test_lifetimes_in_a_run_are_those_that_the_simulation_gives(arrivals):
    instance = delegsim.load_instance("swe-bench")
    population = delegsim.Population(
        rounds=25, arrivals=arrivals, strikes=[5, -3], limit=15, stay=0.95, provider="honest"
    )
    free = delegsim.Menu([delegsim.Contract("gpt-5", [0, 0])])
    result = delegsim.simulate_population(instance, free, population)
    expected = lifetimes_in_run(instance, population)[instance.index("gpt-5")]
    assert result.jobs / result.rounds["joined"].sum() == pytest.approx(expected, rel=0.02)


def population_study(**population):
    return {
        "instance": "swe-bench",
        "agents": ["exact", "retention-aware"],
        "k": 2,
        "replications": 2,
        "population": {"customers": 20000, "rounds": 60, "strikes": [5, -3], "limit": 20}
        | population,
    }


@pytest.mark.slow
def test_in_a_study_the_agent_earns_more_than_exact(tmp_path):
    rows = delegsim.run(population_study(), out=tmp_path)
    profits = rows.pivot(index="replication", columns="agent", values="profit_per_round")
    assert (profits["retention-aware"] > 1.01 * profits["exact"]).all()


def test_public_ratings_are_refused(tmp_path):
    with pytest.raises(InputError, match="retention-aware needs customers who each keep a score"):
        delegsim.run(population_study(ratings="public"), out=tmp_path)
