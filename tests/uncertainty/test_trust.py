"""Truths and trust, against closed forms, quadrature and one truth at a time."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import delegsim
from delegsim import Contract, InputError, Instance, Menu, Option, audit, evaluate
from delegsim.model import Terms
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.profits import MANY_TYPES, profits
from delegsim.uncertainty.trust import assess
from delegsim.uncertainty.truths import draw_truths
from delegsim.uncertainty.world import World

SWE = delegsim.load_instance("swe-bench")
TWO = Instance(
    probabilities=[[0.6, 0.4], [0.3, 0.7]],
    counts=[[18, 12], [9, 21]],
    costs=[0, 1],
    rewards=[[0, 10]],
)


def test_trust_is_the_chance_that_two_betas_differ_by_enough():
    """A bonus of 5 covers the cost of 1 where the dearer action succeeds 0.2 more often."""
    low, high = stats.beta(12.5, 18.5), stats.beta(21.5, 9.5)
    exact = integrate.quad(lambda x: low.pdf(x) * high.sf(x + 0.2), 0, 1)[0]
    found = audit(TWO, Menu([Contract("a2", [0, 5])])).assessment
    assert found.trust == pytest.approx(exact, abs=4 * found.trust_error)
    assert found.trust_error == pytest.approx((exact * (1 - exact) / 20_000) ** 0.5, rel=0.05)
    assert found.threats == (delegsim.Threat(0, "a2", pytest.approx(1 - found.trust), "a1"),)
    assert found.mean_value == pytest.approx(5 * high.mean() - 1, abs=4 * found.mean_value_error)
    assert found.value_quantiles["5%"] == pytest.approx(5 * high.ppf(0.05) - 1, abs=0.02)


@pytest.mark.filterwarnings("ignore:a spread of 0.7")
def test_a_spread_is_one_lognormal_factor_per_type():
    shop = Instance.from_valuations([[10], [20]])
    found = audit(shop, Menu([Contract("a1", [9])]), spread=[0.2, 0.7], risk=0.1)
    buy = stats.norm.sf(np.log(9 / np.array([10, 20])) / [0.2, 0.7])
    assert found.mean_value == pytest.approx(
        9 * buy.mean(), abs=4 * found.assessment.mean_value_error
    )
    neither = np.prod(1 - buy)
    assert found.assessment.tail_value == pytest.approx(4.5 * (0.1 - neither) / 0.1, abs=0.25)
    assert (found.trust, found.assessment.trust_error) == (1, 0)
    assert "rates and costs taken as exact" in found.assessment.basis
    assert "a spread of 20% to 70% in rewards" in found.assessment.basis
    assert audit(shop, Menu()).trust is None


@pytest.mark.parametrize("noise", [0, [0, 0.5, 0, 2]])
def test_lotteries_are_judged_as_one_truth_at_a_time_would_judge_them(noise):
    instance = SWE.replace(noise=noise)
    lottery = Option([Contract("gpt-5", [0, 6], 0.5), Contract("gpt-5-mini", [0.1, 1], 0.3)])
    menu, errors = (
        Menu([lottery, Contract("gpt-5-nano", [0.1, 0.1])]),
        Errors(rates=True, spread=0.3, shares=0.2, costs=0.1),
    )
    truths = draw_truths(instance, errors, 300, np.random.default_rng([0, *b"judging"]))
    names = ("probabilities", "costs", "rewards", "shares", "noise")
    tables = {name: getattr(truths, name) for name in names}
    results = [
        evaluate(instance.replace(**{name: table[n] for name, table in tables.items()}), menu)
        for n in range(300)
    ]
    found = assess(instance, menu, World(errors), 300)
    assert found.mean_value == pytest.approx(np.mean([one.value for one in results]), rel=1e-12)
    assert found.trust == pytest.approx(np.mean([one.provider_slack == 0 for one in results]))


def test_pairing_by_task_gives_the_paired_standard_error(tmp_path):
    rng = np.random.default_rng(0)
    hard = rng.random(400)
    wins = {"small": hard < 0.5, "large": (hard < 0.55) ^ (rng.random(400) < 0.03)}
    log = pd.concat(
        pd.DataFrame({"model": m, "task": range(400), "ok": w, "cost": 0}) for m, w in wins.items()
    )
    columns = {"action": "model", "outcome": "ok", "cost": "cost"}
    paired, apart = delegsim.fit(log, **columns, task="task"), delegsim.fit(log, **columns)
    errors = {
        paired: np.std(wins["large"] * 1 - wins["small"]) / 20,
        apart: np.hypot(*map(np.std, wins.values())) / 20,
    }
    for instance, error in errors.items():
        rates = draw_truths(instance, Errors(rates=True), 5000, rng).probabilities[..., 1]
        assert np.diff(rates).std() == pytest.approx(error, rel=0.05)
        assert rates.mean(axis=0) == pytest.approx(instance.probabilities[:, 1], abs=0.002)
    assert errors[paired] < 0.5 * errors[apart]
    assert delegsim.fit(log.sample(frac=1, random_state=1), **columns, task="task") == paired
    for name in ("paired.json", "paired.toml"):
        delegsim.save_instance(paired, tmp_path / name)
        assert delegsim.load_instance(tmp_path / name) == paired


@pytest.mark.parametrize(
    ("name", "trust"), [("swe-bench", 0.499), ("mt-bench", 0.459), ("mnist-training", 0.267)]
)
def test_the_trust_of_max_min_menus_matches_an_independent_implementation(name, trust):
    instance = delegsim.load_instance(name)
    found = delegsim.solve(instance, "maxmin", 3, delta=0.01 * instance.rewards.max())
    assert found.trust == pytest.approx(trust, abs=0.015)


@pytest.mark.parametrize("spread", [-0.1, 20, [0.1, 0.2], "wide"])
def test_a_bad_spread_is_refused(spread):
    with pytest.raises(InputError, match=r"spread.*Give"):
        audit(SWE, Menu(), spread=spread)


def test_truths_that_are_not_centred_on_the_estimate_get_a_note():
    instance = delegsim.load_instance("swe-bench")
    halved = instance.probabilities * [0, 0.5]
    halved[:, 0] = 1 - halved[:, 1]
    with pytest.warns(delegsim.Note, match="'gpt-5' gives .* counts say (35|65)%"):
        delegsim.solve(instance.replace(probabilities=halved))
    with pytest.warns(delegsim.Note, match="multiplies its mean by 1.6"):  # exp(1/2)
        delegsim.audit(instance, delegsim.solve(instance).menu, spread=1)


@pytest.mark.parametrize(
    "errors", [Errors(), Errors(rates=True), Errors(spread=0.2, shares=0.3, costs=0.1)], ids="abc"
)
@pytest.mark.parametrize("types", [60, MANY_TYPES])
def test_many_types_earn_what_evaluation_finds_in_each_truth(errors, types, monkeypatch):
    monkeypatch.setattr("delegsim.uncertainty.profits.FEWEST_BLOCK_TRUTHS", 2)
    monkeypatch.setattr("delegsim.uncertainty.profits.CACHED_ENTRIES", types - 10)
    rng = np.random.default_rng(0)
    instance = Instance(  # quarters and whole rewards tie often, also with opting out
        probabilities=[[0.75, 0.25], [0.5, 0.5], [0.25, 0.75]],
        counts=[[30, 10], [20, 20], [10, 30]],
        costs=[1.5, 0.5, 1],
        rewards=rng.integers(-2, 9, (types, 2)),
        shares=rng.random(types),
    )
    offers = [Contract("a1", [1, 1]), Contract("a2", [2, 2]), Contract("a3", [0, 4])]
    lottery = Option([Contract("a1", [2, 2], 0.5), Contract("a3", [2, 2], 0.25)])
    truths = draw_truths(instance, errors, 3, rng)
    for menu in (Menu(), Menu(offers), Menu([*Menu(offers[1:]).options, lottery])):
        for at, found in enumerate(profits(truths, Terms(instance, menu))):
            names = ("probabilities", "costs", "rewards", "shares")
            tables = {name: getattr(truths, name)[at] for name in names}
            assert found == pytest.approx(evaluate(Instance(**tables), menu).value, abs=1e-12)


def test_a_profit_over_fewer_truths_than_the_trust_says_so():
    swe = delegsim.load_instance("swe-bench")
    menu, errors = delegsim.solve(swe, truths=0).menu, Errors(rates=True)
    few, same = (
        assess(swe, menu, World(errors), 1000, work=0),
        assess(swe, menu, World(errors), 200),
    )
    assert (few.truths, few.value_truths, few.mean_value) == (1000, 200, same.mean_value)
    assert "over 200 truths" in " ".join(few.summary())
    assert "The profit is over" not in " ".join(same.summary())
