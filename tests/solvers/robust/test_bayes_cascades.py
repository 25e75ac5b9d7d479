"""The method bayes among many close actions, with and without a shortfall."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import delegsim
from delegsim import audit, solve
from delegsim.solvers.robust.bayes.rivals import RivalTable
from delegsim.solvers.robust.bayes.smoothing import SmoothedBreachRate
from delegsim.uncertainty.truths import draw_truths
from delegsim.uncertainty.world import World

pytestmark = pytest.mark.filterwarnings("ignore::delegsim.Note")

SWE = delegsim.load_instance("swe-bench")
FRESH = 12345


def fitted(log, cascade):
    columns = {"action": "model", "outcome": "resolved", "cost": "cost_usd", "task": "task"}
    instance = delegsim.fit(log, idle=True, cascade=cascade, **columns)
    return instance.replace(rewards=SWE.rewards, shares=SWE.shares, types=SWE.types)


@pytest.mark.parametrize("shortfall", [None, 0, 0.03])
def test_the_search_counts_the_same_breaches_as_the_world(shortfall):
    instance = delegsim.load_instance("coding-agent")
    world = World(shortfall=shortfall)
    truths = draw_truths(instance, world.errors, 500, np.random.default_rng(0))
    table = RivalTable(truths, world, instance.tolerance)
    rates = []
    for bonus in np.geomspace(0.05, 20, 8):
        payment = np.array([1, 1 + bonus])
        for action in range(len(instance.actions)):
            broken = world.temptation(truths, action, payment, instance.tolerance).broken
            # Screening may miss a rival that gains only in a freak truth.
            assert (table.of(action).leads(payment).breaches() != broken).sum() <= 1
            rates.append(broken.mean())
    assert any(0.02 < rate < 0.5 for rate in rates)


@pytest.mark.parametrize("shortfall", [None, 0])
def test_the_smoothed_breach_rate_is_near_the_real_one_and_has_the_right_gradient(shortfall):
    instance = delegsim.load_instance("coding-agent")
    world = World(shortfall=shortfall)
    truths = draw_truths(instance, world.errors, 2000, np.random.default_rng(0))
    action = instance.index("gpt-5-mini > gpt-5")
    payment = np.array([0.2, 2.0])  # too little for the second attempt to be sure to pay
    smoothed = SmoothedBreachRate(RivalTable(truths, world, instance.tolerance), np.array([action]))
    value, gradient = smoothed.value_and_gradient(payment[None])
    real = world.temptation(truths, action, payment, instance.tolerance).broken.mean()
    assert real > 0.05
    assert value == pytest.approx(real, abs=0.02)
    numeric = optimize.approx_fprime(payment, lambda p: smoothed.value_and_gradient(p[None])[0])
    assert gradient()[0] == pytest.approx(numeric, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cascade", "shortfall", "free", "mark"), [(2, None, True, 0.7072), (3, 0.02, False, 0.7221)]
)
def test_it_reaches_the_reference_means(public_data, cascade, shortfall, free, mark):
    """The marks are the best means that an independent search found."""
    instance = fitted(public_data / "swe_bench_runs.csv", cascade)
    settings = {"spread": 0.2, "shortfall": shortfall}
    tariff = {"free": instance.outcomes[:1], "round_to": 0.01} if free else {}
    menu = solve(instance, "bayes", 3, truths=6000, **settings, **tariff).menu
    again = audit(instance, menu, seed=FRESH, truths=40_000, **settings)
    assert again.trust >= 0.945
    assert again.mean_value >= 0.99 * mark


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize(("tasks", "share"), [(30, 0.9), (100, 0.93), (250, 0.93)])
def test_menus_from_short_logs_keep_their_promise_on_the_whole_log(
    public_data, tasks, share, paired
):
    benchmark = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "calibration.py"))
    log = pd.read_csv(public_data / "swe_bench_runs.csv")
    logs = 30 if tasks == 30 else 15  # many of the shortest logs allow no menu
    kept = benchmark["trials"](log, tasks, logs, paired=paired, **benchmark["QUICK"])
    assert len(kept) >= 12
    assert np.mean(kept) >= share
