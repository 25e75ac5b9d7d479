"""Sampled rounds agree with exact values and closed forms."""

import numpy as np
import pytest

from delegsim import (
    Behaviour,
    Contract,
    Instance,
    Menu,
    Option,
    evaluate,
    expect,
    load_instance,
    simulate,
    solve,
)
from delegsim.model.generators import ladder, scattered
from delegsim.simulation.panel import sampled_profit
from delegsim.simulation.rounds import Service, Streams
from delegsim.simulation.sampling import CategoricalSampler

SHOP = Instance(probabilities=[[0.5, 0.5], [0, 1]], costs=[0, 1], rewards=[[0, 8]])
FLAT = Menu([Contract("a2", [5, 5])])


@pytest.mark.parametrize(
    ("family", "seed"), [(ladder, 0), (scattered, 1), (ladder, 2), (scattered, 3)]
)
@pytest.mark.parametrize("method", ["exact", "randomized"])
def test_sampled_means_agree_with_exact_values_and_ic_menus_keep_the_provider_honest(
    family, seed, method
):
    instance = family(7, 4, 5, seed=seed)
    solution = solve(instance, method)
    run = simulate(instance, solution.menu, 200_000, seed, provider="strategic")
    assert abs(run.mean_profit - solution.value) < 4 * run.std_error
    surplus = evaluate(instance, solution.menu).user_surplus
    assert run.mean_user_surplus == pytest.approx(surplus, abs=0.01)
    assert run.cheat_rate == 0


def test_the_standard_error_is_the_closed_form():
    run = simulate(SHOP, Menu([Contract("a1", [0, 2])]), 40_000)
    assert run.std_error == pytest.approx(1 / 200, rel=1e-3)


def test_a_strategic_provider_cheats_on_flat_prices_at_the_users_cost():
    assert simulate(SHOP, FLAT, 100).mean_profit == 4
    run = simulate(SHOP, FLAT, 100, provider="strategic")
    assert (run.mean_profit, run.cheat_rate) == (5, 1)
    exact = expect(SHOP, FLAT, Behaviour(provider="strategic"))
    assert (exact.user_loss, exact.user_surplus) == (4, -1)


@pytest.mark.parametrize(("threshold", "rate"), [(0.9, 1), (1.1, 0)])
def test_small_gains_do_not_tempt(threshold, rate):
    behaviour = Behaviour(provider="strategic", cheat_above=threshold)
    assert simulate(SHOP, FLAT, 10, behaviour=behaviour).cheat_rate == rate


def test_sceptical_users_stay_away_from_a_cheat():
    assert expect(SHOP, FLAT, Behaviour(provider="strategic", sceptical=True)).served == 0
    assert expect(SHOP, FLAT, Behaviour(sceptical=True)).served == 1


def test_logit_users_follow_the_logistic_curve():
    behaviour = Behaviour(noise=2)
    share = 1 / (1 + np.exp(-3 / 2))
    assert expect(SHOP, FLAT, behaviour).served == pytest.approx(share)
    run = simulate(SHOP, FLAT, 100_000, behaviour=behaviour)
    assert abs(run.mean_profit - 4 * share) < 4 * run.std_error


def test_two_menus_meet_the_same_users_with_the_same_random_numbers():
    instance = SHOP.replace(rewards=[[0, 8], [0, 9]], shares=[1, 2], types=None)
    sure = Service(instance, Menu([Contract("a1", [1, 1])]), Behaviour())
    lottery = Service(instance, Menu([Option([Contract("a1", [1, 1], 0.5)])]), Behaviour())
    sure_types, _, _, sure_outcomes = sure.sample(500, Streams(3))
    types, _, contracts, outcomes = lottery.sample(500, Streams(3))
    served = contracts == 0
    assert 200 < served.sum() < 300
    assert (sure_types == types).all()
    assert (sure_outcomes == outcomes)[served].all()


@pytest.mark.parametrize("width", [1, 2, 3, 8, 13])
def test_draws_invert_the_cumulative_sums(width):
    rng = np.random.default_rng(width)
    chances = rng.dirichlet(np.ones(width), 3)
    rows = rng.integers(3, size=2000)
    uniforms = np.random.default_rng(0).random(len(rows))
    direct = (chances.cumsum(axis=1)[rows] <= uniforms[:, None]).sum(axis=1)
    assert (CategoricalSampler(chances).draw(rows, np.random.default_rng(0)) == direct).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_panel_of_users_earns_exactly_what_their_simulation_does(seed):
    rng = np.random.default_rng(seed)
    instance = load_instance(["swe-bench", "mt-bench", "mnist-training"][seed % 3])
    if seed % 4 == 0:  # outcomes that are sure, or impossible
        sure = np.eye(len(instance.outcomes))[instance.probabilities.argmax(axis=1)]
        instance = instance.replace(probabilities=sure, counts=None)
    actions = rng.choice(instance.actions, seed % 5).tolist()
    rewards = instance.rewards[rng.integers(len(instance.types), size=len(actions))]
    menu = Menu(map(Contract, actions, rewards * rng.uniform(0.5, 1)))
    behaviour = Behaviour(provider="strategic", noise=0.1 * (seed == 7))
    run = simulate(instance, menu, 20_000, seed, behaviour=behaviour)
    found = sampled_profit(Service(instance, menu, behaviour), 20_000, seed)
    assert found == (run.mean_profit, run.std_error)
