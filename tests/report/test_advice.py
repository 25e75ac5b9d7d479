"""A study's advice is one that a person would accept, over varied small scenarios."""

import json
import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import delegsim
from delegsim import Contract, Instance, Menu
from delegsim.model.text import amount
from delegsim.report.answer import answer
from delegsim.report.opening import study_opening
from delegsim.report.recommendation import advise
from delegsim.report.view import views
from delegsim.study.results import load_results

# Quick jobs are worth 1 and 3, so the best flat price is 3, and earns 1.25.
SHOP = Instance(
    probabilities=[[0.75, 0.25], [0.25, 0.75]],
    costs=[0.5, 1.5],
    rewards=[[0, 4], [0, 12]],
    actions=["quick", "careful"],
    outcomes=["poor", "good"],
    unit="$",
)
MARKET = {"horizon": 100, "rate": 2, "servers": 1, "service": {"mean": 1}}


def posting(*contracts):
    class Agent:
        def design(self, brief):
            return Menu([Contract(*contract) for contract in contracts])

    return Agent


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    """Drawing the plots takes most of a small study's time."""
    monkeypatch.setattr("delegsim.report.page.write_page", lambda results, folder: None)


def study(folder, instance, own=None, **keys):
    scenario = {"instance": instance, "agents": ["cost-plus"], "replications": 2, "truths": 300}
    scenario["options"] = {} if "agents" in keys else {"cost-plus": {"markup": 100}}
    delegsim.run(scenario | keys, agents=own, out=folder)
    return read(folder)


def read(folder):
    (view,) = views(load_results(folder))
    advice = advise(view)
    return view, advice, study_opening(view, advice)


def posted_menu(advice):
    options = advice.menu_data["price_list"] if advice.menu_data else []
    return Menu(Contract(option["option"], option["payments"][0]) for option in options)


@pytest.mark.parametrize("seed", range(12))
def test_the_advice_never_loses_money_nor_to_any_flat_price(seed, tmp_path):
    rng = np.random.default_rng(seed)
    family = (delegsim.generators.ladder, delegsim.generators.scattered)[seed % 2]
    instance = family(4, 3, 2 + seed % 3, seed=seed)
    cheapest = instance.actions[instance.costs.argmin()]
    instance = instance.replace(costs=instance.costs + rng.choice([0.01, 0.2, 5]) * instance.scale)
    payment = rng.uniform(0, 0.3) * instance.scale
    own = {"own": posting((cheapest, [payment] * len(instance.outcomes)))}
    agents = [["exact"], ["flat"], ["cost-plus"]][seed % 3]
    spread = [0, 0.3][seed // 6]
    _, advice, opening = study(tmp_path, instance, own, agents=agents, spread=spread, k=2)

    def profit(menu):
        found = delegsim.audit(instance, menu, spread=spread, truths=300 if spread else 0)
        return found.mean_value if spread else found.value

    earned = profit(posted_menu(advice))
    assert opening.profit.figure == amount(earned)
    assert earned >= 0
    prices = np.linspace(0, instance.values.max(), 25)
    flat_menus = (Menu([Contract(cheapest, [price] * len(instance.outcomes))]) for price in prices)
    rounding = 0.01 if advice.overruled else 1e-7  # a flat price is rounded down to three digits
    assert max(map(profit, flat_menus)) <= earned + rounding * prices[-1]


def test_a_contract_that_earns_less_gives_way_to_the_flat_price(tmp_path):
    own = {"own": posting(("careful", [0, 3]))}  # IC, and earns 0.75
    _, advice, opening = study(tmp_path, SHOP, own)
    assert (advice.best_agent, advice.agent) == ("own", None)
    assert posted_menu(advice) == Menu([Contract("quick", [3, 3])])
    assert (opening.profit.figure, opening.trust.figure) == ("$1.25", "100%")
    assert re.search(r"own.*\$0\.75", opening.remarks[0])
    assert "0.5 " in opening.risks[0]  # what idling saves


def test_a_folder_without_the_flat_prices_own_record_gives_the_same_advice(tmp_path):
    study(tmp_path, SHOP, {"own": posting(("careful", [0, 3]))})
    with closing(sqlite3.connect(tmp_path / "cells.sqlite")) as store, store:
        [(text,)] = store.execute("SELECT record FROM portraits")
        record = json.loads(text)
        for key in ("fallback", "assurance", "notes"):
            del record[key]
        store.execute("UPDATE portraits SET record = ?", [json.dumps(record)])
    _, advice, opening = read(tmp_path)
    assert posted_menu(advice) == Menu([Contract("quick", [3, 3])])
    assert (opening.profit.figure, opening.trust.figure) == ("$1.25", "100%")


def test_where_everything_loses_money_nothing_is_offered(tmp_path):
    dear = SHOP.replace(costs=[20, 21])
    own = {"own": posting(("quick", [1, 1]))}
    _, advice, opening = study(tmp_path, dear, own, agents=["cost-plus"], max_payment=1)
    assert advice.name == "nothing"
    assert (opening.options, opening.profit.figure) == ([], "$0")
    assert "$9.5 " in answer(opening)[0].text  # half of the users buy, at a loss of 19


def test_a_flat_price_that_costs_may_upset_is_not_recommended(tmp_path):
    close = SHOP.replace(costs=[1, 1 + 1e-6])
    view, advice, _ = study(tmp_path, close, errors={"costs": 0.2})
    assert view.menu_data["flat"]["mean"] > view.menu_data["mean"]
    assert view.menu_data["flat"]["trust"] < 0.95
    assert not advice.overruled


def test_with_idling_the_flat_price_is_shown_and_not_trusted(tmp_path):
    idling = Instance(
        probabilities=[[1, 0], *SHOP.probabilities],
        costs=[0, *SHOP.costs],
        rewards=SHOP.rewards,
        actions=["idle", *SHOP.actions],
        unit="$",
    )
    view, advice, opening = study(tmp_path, idling, {"own": posting(("careful", [0, 3]))})
    assert advice.agent == "own"
    assert view.menu_data["flat"]["trust"] == 0
    # Careful jobs are worth 3 and 9, so half of the users would buy one at a flat 9.
    assert re.findall(r"\$[\d.]*\d", opening.gain.explanation) == ["$3", "$1.25", "$3.75"]
    assert "idling" in opening.gain.explanation


@pytest.mark.parametrize(("quick_time", "overruled"), [(0.1, True), (30, False)])
def test_in_a_market_the_flat_price_must_win_with_the_queue(quick_time, overruled, tmp_path):
    times = {"quick": {"mean": quick_time}, "careful": {"mean": 0.1}}
    own = {"own": posting(("careful", [0, 3])), "rival": posting(("quick", [3, 3]))}
    keys = {"market": MARKET | {"actions": times, "waiting_cost": 0}, "replications": 3}
    both, _, _ = study(tmp_path / "both", SHOP, own, **keys)
    flat_rate = both.means.loc["rival", "profit_rate"]
    del own["rival"]
    _, advice, opening = study(tmp_path / "one", SHOP, own, **keys)
    assert advice.overruled == overruled == (flat_rate > both.means.loc["own", "profit_rate"])
    shown = opening.profit.figure if overruled else opening.gain.explanation
    assert f"${amount(flat_rate)}" in shown


def test_a_menu_just_under_the_confidence_that_earns_far_more_is_named(tmp_path):
    counted = SHOP.replace(counts=[[30, 10], [10, 30]], rewards=[[0, 0.5], [0, 4]])
    own = {"safe": posting(("careful", [0, 2.9])), "bold": posting(("careful", [0.3, 3.1]))}
    view, _, _ = study(tmp_path / "b", counted, own, confidence=0)
    trust = view.means["trust"]
    between = float(trust["safe"] + trust["bold"]) / 2
    view, advice, opening = study(tmp_path / "c", counted, own, confidence=between)
    assert advice.agent == "safe"
    [caution] = opening.cautions
    for agent in own:
        assert f"${amount(view.means.loc[agent, 'mean_value'])}" in caution


@pytest.mark.parametrize(
    ("limit", "payments"), [({"free": ["poor"]}, [2, 10]), ({"steps": 1}, [0, 12])]
)
def test_a_menu_outside_the_tariff_is_passed_over(limit, payments, tmp_path):
    own = {"own": posting(("careful", payments))}
    view, advice, opening = study(tmp_path, SHOP, own, agents=["reimburse"], k=1, **limit)
    assert view.means.loc["own", "trust"] == 1
    assert advice.best_agent != "own"
    [caution] = opening.cautions
    assert "own" in caution
    assert next(iter(limit)) in caution


def test_a_flat_price_is_not_recommended_where_failure_must_be_free(tmp_path):
    _, advice, _ = study(tmp_path, SHOP, {"own": posting(("careful", [0, 3]))}, free=["poor"])
    assert advice.agent == "own"
