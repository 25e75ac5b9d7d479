"""A far-sighted provider against a customer who keeps score."""

import json

import numpy as np
import pytest

import delegsim
from delegsim import Contract, InputError, Instance, reputation

SWE = delegsim.load_instance("swe-bench")
CARD = {"strikes": [5, -3], "limit": 40, "stay": 0.99}


@pytest.mark.parametrize(
    ("payments", "profit", "jobs", "cheat_rate", "cheated_scores"),
    [
        ([1, 1], 55.66458, 65.66, 0.5230, 11),
        ([4, 4], 261.63389, 69.38, 0.2093, 2),
        ([10, 10], 680.87143, 70.05, 0, 0),
        ([0, 6.6], 280.87873, 70.05, 0, 0),
    ],
)
def test_the_reference_optima(payments, profit, jobs, cheat_rate, cheated_scores):
    best = reputation(SWE, Contract("gpt-5", payments), **CARD)
    assert best.profit == pytest.approx(profit, abs=1e-5)
    assert best.jobs == pytest.approx(jobs, abs=0.005)
    assert best.cheat_rate == pytest.approx(cheat_rate, abs=5e-5)
    assert best.actions == ("gpt-5-mini",) * cheated_scores + ("gpt-5",) * (40 - cheated_scores)


def random_case(seed):
    """Some actions lack some outcomes, so that not every score can be reached."""
    rng = np.random.default_rng(seed)
    outcomes = rng.integers(2, 5)
    chances = rng.dirichlet(np.ones(outcomes), 4)
    chances[:, :-1] *= rng.random((4, outcomes - 1)) > 0.2
    chances /= chances.sum(axis=1, keepdims=True)
    chances = chances[np.argsort(chances[:, -1])]
    costs = np.sort(rng.random(4))
    instance = Instance(probabilities=chances, costs=costs, rewards=[np.arange(outcomes)])
    strikes = [*rng.integers(1, 5, outcomes - 1), -rng.integers(0, 4)]
    card = {"strikes": strikes, "limit": rng.integers(1, 14), "stay": rng.uniform(0.3, 0.9)}
    return instance, Contract(f"a{rng.integers(2, 5)}", 3 * rng.random(outcomes)), card


def value_iteration(instance, contract, strikes, limit, stay):
    after = np.clip(np.add.outer(np.arange(limit), strikes), 0, limit)
    values = np.zeros(limit + 1)
    for _ in range(300):
        worth = (contract.payments + stay * values[after]) @ instance.probabilities.T
        values[:limit] = (worth - instance.costs).max(axis=1)
    return values[:limit]


@pytest.mark.parametrize("seed", range(25))
def test_it_agrees_with_value_iteration(seed):
    instance, contract, card = random_case(seed)
    best = reputation(instance, contract, **card)
    assert best.values == pytest.approx(value_iteration(instance, contract, **card), abs=1e-8)


def test_a_tie_keeps_the_promise():
    twins = Instance(probabilities=[[0.4, 0.6]] * 3, costs=[1, 1, 1], rewards=[[0, 5]])
    assert set(reputation(twins, Contract("a2", [2, 2]), **CARD).actions) == {"a2"}


def flat(instance, action, price):
    return Contract(action, [price] * len(instance.outcomes))


@pytest.mark.parametrize("seed", range(25))
def test_the_honest_price_is_the_lowest_that_keeps_the_promise(seed):
    instance, contract, card = random_case(seed)
    cost = instance.costs[instance.index(contract.action)]
    price = reputation(instance, contract, **card).honest_price

    def cheats_at(price):
        return reputation(instance, flat(instance, contract.action, price), **card).cheat_rate > 0

    if price is None:
        assert all(map(cheats_at, cost + np.geomspace(1e-3, 1e4, 6)))
    else:
        assert not cheats_at(price)
        # At millions of times the cost, a small saving is lost in the rounding of a life's value.
        below = 0.999 if price < 1e7 else 0.9
        assert price == cost or cheats_at(cost + below * (price - cost))


def test_one_strike_and_out_has_a_closed_form():
    """Honesty pays if stay · (0.9 − 0.5) · V ≥ 1, where V = (price − 1) / (1 − 0.9 · stay)."""
    instance = Instance(probabilities=[[0.5, 0.5], [0.1, 0.9]], costs=[0, 1], rewards=[[0, 9]])
    best = reputation(instance, flat(instance, "a2", 2), strikes=[1, 0], limit=1, stay=0.8)
    assert best.honest_price == pytest.approx(1 + 0.28 / 0.32)
    assert best.false_alarm == pytest.approx(0.1 / 0.28)


def test_no_flat_price_keeps_the_promise_of_a_dear_and_poor_action():
    best = reputation(SWE, flat(SWE, "o3", 50), **CARD)
    assert best.honest_price is None
    assert "No flat price" in repr(best)
    assert set(best.better_actions) == set(best.actions) <= {"gpt-5", "gpt-5-mini"}


def test_the_printed_price_keeps_the_promise():
    text = repr(reputation(SWE, flat(SWE, "gpt-5", 1), **CARD))
    for fact in "52.3%", "55.66", "65.66", "70.05", "0 to 10", "5.785":
        assert fact in text
    assert reputation(SWE, flat(SWE, "gpt-5", 5.785), **CARD).cheat_rate == 0
    assert reputation(SWE, flat(SWE, "gpt-5", 5.784), **CARD).cheat_rate > 0


@pytest.mark.parametrize("fear", ["gpt-5-mini", 0.598])
def test_a_fear_sets_the_strikes_and_the_lowest_limit(fear):
    contract = flat(SWE, "gpt-5", 1)
    best = reputation(SWE, contract, fear=fear, false_alarm=0.1)
    assert best.strikes == (5, -3)  # log(0.402 / 0.35) and log(0.598 / 0.65)
    stricter = reputation(SWE, contract, fear=fear, limit=best.limit - 1)
    assert best.false_alarm <= 0.1 < stricter.false_alarm


def test_an_outcome_that_the_promise_rules_out_ends_the_custom():
    instance = Instance(probabilities=[[0.2, 0.8], [0, 1]], costs=[0, 1], rewards=[[0, 9]])
    best = reputation(instance, flat(instance, "a2", 2), fear="a1")
    assert (best.limit, best.false_alarm) == (1, 0)
    assert best.strikes[0] >= best.limit


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "strikes"),
        ({"strikes": [5, -3], "fear": 0.5}, "either"),
        ({"strikes": [5.5, -3]}, "whole number"),
        ({"strikes": [5]}, "found 1 for 2"),
        ({"strikes": [5, -3], "limit": 0}, "limit is 0"),
        ({"strikes": [5, -3], "limit": 10**9}, "at most"),
        ({"strikes": [5, -3], "limit": 4, "false_alarm": 0.1}, "only one"),
        ({"strikes": [5, -3], "stay": 1}, "below 1"),
        ({"fear": "gpt-5"}, "same outcomes"),
        ({"fear": "gpt-6"}, "unknown action"),
        ({"fear": 0.7}, "below the 0.65"),
        ({"fear": 0.5, "false_alarm": 1}, "below 1"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(InputError, match=words):
        reputation(SWE, flat(SWE, "gpt-5", 1), **options)


def test_the_command(cli):
    status, out, _ = cli(
        "reputation",
        "swe-bench",
        "gpt-5",
        "--pay",
        "0,6.6",
        "--fear",
        "0.598",
        "--limit",
        40,
        "--json",
    )
    assert status == 0
    assert json.loads(out)["profit"] == pytest.approx(280.87873, abs=1e-5)
    _, out, _ = cli(
        "reputation", "swe-bench", "gpt-5", "--pay", 4, "--strikes", "5,-3", "--limit", 40
    )
    assert "20.9%" in out
    assert "0 to 1 " in out
    status, _, err = cli("reputation", "swe-bench", "gpt-5", "--pay", 4)
    assert status == 2
    assert "--strikes" in err


def test_a_customer_does_not_punish_good_work_unremarked():
    with pytest.raises(InputError, match="better outcomes"):
        reputation(SWE, flat(SWE, "gpt-5-mini", 1), fear="gpt-5")
    with pytest.warns(delegsim.Note, match="worst outcome to the best"):
        reputation(SWE, flat(SWE, "gpt-5", 1), strikes=[-3, 5], limit=40)


def test_a_provider_that_only_upgrades_harms_nobody():
    best = reputation(SWE, flat(SWE, "gpt-5-mini", 100), **CARD)
    assert set(best.actions) - {"gpt-5-mini"} == {"gpt-5"}
    assert "None of that harms" in " ".join(best.summary())


@pytest.mark.parametrize(("unit", "written"), [("$", "${}"), ("credits", "{} credits")])
def test_money_has_the_instances_unit(unit, written):
    best = reputation(SWE.replace(unit=unit), flat(SWE, "gpt-5", 1), **CARD)
    for number in ("55.66", "50.41", "5.785"):
        assert written.format(number) in " ".join(best.summary())


def test_a_feared_rate_may_be_a_percentage(cli):
    command = ["reputation", "swe-bench", "gpt-5", "--pay", 1, "--json", "--fear"]
    assert json.loads(cli(*command, "50%")[1]) == json.loads(cli(*command, "0.5")[1])
