"""The work that bayes shares between values of δ, and the smooth functions that it optimises."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import delegsim
from delegsim import Contract, Menu
from delegsim.model import Terms
from delegsim.solvers.pricing.logit.smooth import minimise_locally
from delegsim.solvers.request import Request
from delegsim.solvers.robust.bayes import search
from delegsim.solvers.robust.bayes.samples import draw_samples
from delegsim.solvers.robust.bayes.smoothing import SmoothedProfit
from delegsim.solvers.solving import design_and_evaluate
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.profits import profits, tail_weights
from delegsim.uncertainty.trust import assess
from delegsim.uncertainty.truths import draw_truths
from delegsim.uncertainty.world import World

SWE = delegsim.load_instance("swe-bench")
ERRORS = Errors(rates=True, spread=0.2)
MINOR = 0.01
MAJOR = 3.0


@pytest.fixture(autouse=True)
def nothing_kept():
    yield
    search.forget_search()


def request_for(delta, truths=1000, **settings):
    return Request(k=2, world=World(replace(ERRORS, delta=delta)), truths=truths, **settings)


def menu_for(delta, instance=SWE, **settings):
    return design_and_evaluate(instance, "bayes", request_for(delta, **settings)).menu


def test_each_menu_is_the_same_in_any_order_and_without_kept_work(monkeypatch):
    deltas = [MAJOR, 0.0, MINOR]
    alone = {delta: menu_for(delta) for delta in deltas}
    searches = Mock(wraps=search._search_from_scratch)
    monkeypatch.setattr(search, "_search_from_scratch", searches)
    for delta in [*deltas, *reversed(deltas)]:
        assert menu_for(delta, keeps_work=True) == alone[delta]
    assert searches.call_count == 1
    assert alone[MAJOR] != alone[0.0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"instance": SWE.replace(costs=2 * SWE.costs)},
        {"confidence": 0.8},
        {"seed": 1},
        {"max_payment": 2.0},
        {"free": ("unresolved",)},
        {"risk": 0.2},
    ],
)
def test_a_kept_search_serves_no_other_problem(change):
    first = menu_for(MINOR, keeps_work=True)
    assert menu_for(MINOR, keeps_work=True, **change) == menu_for(MINOR, **change) != first


@pytest.mark.slow
@pytest.mark.parametrize("delta", [0.1, 0.25, MAJOR])
def test_it_does_as_well_as_a_search_that_had_the_errors_from_the_start(delta):
    # A request with a time limit shares nothing.
    menus = [menu_for(delta, truths=8000, time_limit=limit) for limit in (None, 1e6)]
    world = request_for(delta).world
    shared, direct = (assess(SWE, menu, world, 50_000, seed=123) for menu in menus)
    assert shared.trust >= 0.95
    assert shared.mean_value >= 0.995 * direct.mean_value


@pytest.mark.parametrize("rival", [None, Menu([Contract("gpt-5", [2.0, 2.0])])])
@pytest.mark.parametrize("rates", [False, True])
def test_samples_with_new_user_errors_are_those_that_would_have_been_drawn(rates, rival):
    def drawn(delta):
        world = World(Errors(rates=rates, spread=0.2, delta=delta), rival=rival)
        instance = world.user_view(SWE)
        request = Request(world=world, truths=200)
        return instance, world, draw_samples(instance, request, 1, np.random.default_rng(0))

    instance, world, direct = drawn(0.5)
    *_, without_delta = drawn(0.0)
    for _ in range(2):
        redrawn = without_delta.with_user_errors(instance, world.errors).for_profit
        np.testing.assert_array_equal(redrawn.rewards, direct.for_profit.rewards)
        np.testing.assert_array_equal(redrawn.probabilities, direct.for_profit.probabilities)


@pytest.mark.parametrize("risk", [None, 0.3])
def test_the_smoothed_profit_is_that_of_noisy_users_and_has_the_right_gradient(risk):
    noisy = SWE.replace(noise=[0.05, 0.1, 0.3, 1.0])
    truths = draw_truths(noisy, replace(ERRORS, shares=0.2), 50, np.random.default_rng(0))
    actions = np.array([0, 3])
    prices = np.array([1.0, 4.0])
    contracts = zip(actions, prices, strict=True)
    menu = Menu(Contract(noisy.actions[action], [price] * 2) for action, price in contracts)
    by_truth = profits(truths, Terms(noisy, menu))

    smoothed = SmoothedProfit(truths, actions, noisy.noise[:, None], risk)
    value, gradient = smoothed.value_and_gradient(prices[:, None])
    numeric = approx_fprime(prices, lambda trial: smoothed.value_and_gradient(trial[:, None])[0])
    assert value == pytest.approx(tail_weights(by_truth, risk) @ by_truth)
    assert gradient().sum(axis=1) == pytest.approx(numeric, abs=1e-5)


def test_the_optimiser_reaches_a_maximum_on_a_kink_of_its_constraint():
    def loss(point):
        return -point @ [1, 0.5], lambda: np.array([-1, -0.5])

    def within_diamond(point):
        return np.array([1 - np.abs(point).sum()]), lambda: -np.sign(point)[None]

    bounds = (np.full(2, -2.0), np.full(2, 2.0))
    point = minimise_locally(loss, np.array([0.1, 0.3]), bounds, 1.0, Request(), [within_diamond])
    assert point == pytest.approx([1, 0], abs=5e-3)
