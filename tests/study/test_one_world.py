"""Every agent, crossed with every kind of error, behaviour and setting, on a tiny instance."""

import itertools
import json
import warnings
from dataclasses import replace
from functools import cache
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel

import delegsim
from delegsim import MenuRule
from delegsim.agents import AGENTS
from delegsim.simulation.market.chain import Chain
from delegsim.simulation.market.rules import idle_menu, known_options
from delegsim.study.cells import run_cell
from delegsim.study.plan import plan
from delegsim.study.replication import Replication, solve_optimum
from delegsim.study.scenario import Scenario
from delegsim.study.summaries import stored_menu
from delegsim.study.sweeps import with_settings
from delegsim.uncertainty.error_models import MODELS

CONFIDENCE = 0.9
TRUTHS = 1000

TUNING_NOISE = 0.05
"""How far a rival may seem ahead where the oracle's rule is tuned, and judged, on short runs."""


@cache
def shop():
    """Three models that ran on the same 300 tasks, and three types of user."""
    rng = np.random.default_rng(0)
    hardness = rng.random(300)
    models = {"small": (0.35, 0.05), "medium": (0.6, 0.2), "large": (0.85, 0.5)}
    log = pd.concat(
        pd.DataFrame(
            {
                "task": range(300),
                "model": name,
                "passed": hardness + rng.normal(0, 0.1, 300) < skill,
                "cost": cost * rng.lognormal(0, 0.3, 300),
            }
        )
        for name, (skill, cost) in models.items()
    )
    types = pd.DataFrame(
        {"type": ["light", "keen", "rich"], "share": [5, 3, 2], "false": 0, "true": [1.5, 3, 6]}
    )
    with warnings.catch_warnings(action="ignore"):
        return delegsim.fit(
            log, action="model", outcome="passed", cost="cost", task="task", types=types
        )


ERRORS = {
    "none": {},
    **{model: {"model": model, "deltas": [0.03]} for model in MODELS},
    "shares": {"shares": 0.5},
    "costs": {"costs": 0.2},
    "rates": {"rates": True},
    "resample": {"resample": True},
    "spread": {"spread": 0.2},
    "visits": {"visits": 200},
    "tasks": {"tasks": 100},
}
BEHAVIOURS = {
    "honest": {},
    "noise": {"noise": 0.3},
    "strategic": {"provider": "strategic"},
    "sceptical": {"provider": "strategic", "sceptical": True},
    "reluctant": {"provider": "strategic", "cheat_above": 0.02},
}
BUSY = {"horizon": 100, "period": 50, "rate": 4, "service": {"mean": 1}}
SLOW_LARGE = {"actions": {"large": {"mean": 2, "distribution": "fixed"}}, "time_price": 0.3}
SETTINGS = {
    "static": None,
    "m-m-c": BUSY | {"servers": 1, "waiting_cost": 0.5},
    "general": BUSY | SLOW_LARGE | {"servers": 2, "waiting_cost": 0.3, "patience": {"mean": 3}},
    "no queue": BUSY | SLOW_LARGE,
}
LIMITS = {
    "k": {"k": 2},
    "unlimited": {},
    "cap": {"k": 2, "max_payment": 4, "monotone": True},
    "shortfall": {"k": 1, "shortfall": 0.02, "spread": 0.1},
    "free": {"k": 2, "free": ["false"]},
    "steps": {"k": 2, "steps": 2, "round_to": 0.05},
    "safety": {"k": 2, "safety": 0.01},
}
RIVAL = {"k": 2, "rival": {"action": "medium", "price": 1.2}}
ON_FINITE_ACTIONS = [name for name in AGENTS if name != "relaxed"]
SMALL_AGENTS = {"ucb": {"arms": 4}, "thompson": {"arms": 4}, "model-based": {"steps": 5}}


def scenario(error, behaviour, setting, limit):
    document = {
        "instance": shop(),
        "agents": ON_FINITE_ACTIONS,
        "options": SMALL_AGENTS,
        "replications": 1,
        "confidence": CONFIDENCE,
        "truths": TRUTHS,
        "errors": ERRORS[error],
        "behaviour": BEHAVIOURS[behaviour],
        **(RIVAL if limit == "rival" else LIMITS[limit]),
    }
    if SETTINGS[setting]:
        return document | {"market": SETTINGS[setting]}
    return document | {"users": 200}


QUICK = {("shares", "static"), ("over", "m-m-c")}


def crossings():
    """Errors against settings, with the behaviours and limits in rotation. Each has every agent."""
    pairs = itertools.product(enumerate(ERRORS), enumerate(SETTINGS))
    for (row, error), (column, setting) in pairs:
        if error in MODELS and setting != "static" and row % 3 != column - 1:
            continue  # the error models share their code, so each meets only one kind of market
        behaviour = list(BEHAVIOURS)[(row + column) % len(BEHAVIOURS)]
        limit = list(LIMITS)[(row + 2 * column) % len(LIMITS)]
        marks = [] if (error, setting) in QUICK else [pytest.mark.slow]
        yield pytest.param(error, behaviour, setting, limit, marks=marks)
    for case in (
        ("uniform", "sceptical", "static"),
        ("spread", "honest", "m-m-c"),
        ("rates", "strategic", "general"),
    ):
        yield pytest.param(*case, "rival", marks=pytest.mark.slow)


def run_agents(document):
    """The study's point, and per agent its one row and what it posted."""
    with warnings.catch_warnings(action="ignore"):
        study = plan(document)
        records = [run_cell(cell) for cell in study.cells()]
    assert {record["agent"]: record["error"] for record in records if "error" in record} == {}
    rows = {record["agent"]: record["rows"][0] for record in records}
    posted = {record["agent"]: as_posted(record["details"][0]) for record in records}
    return study.points[0], rows, posted


def as_posted(details):
    if "rule" in details:
        return MenuRule(map(stored_menu, details["rule"]["menus"]), details["rule"]["waits"])
    return stored_menu(details["menu"])


def is_like_the_oracle(row, posted, k):
    """Whether a menu is IC and among those that the oracle ranges over, which have no lotteries."""
    has_lottery = any(option.is_lottery for option in known_options(posted).options)
    return row["provider_slack"] == 0 and not has_lottery and len(idle_menu(posted)) <= (k or 3)


def profit_rates(point, setting, posted):
    """Per agent, its profit per unit time in the oracle's truth, and the noise to allow for."""
    delta = point.scenario.errors.deltas[0]
    truth = Replication(point, delta).truth(against=solve_optimum(point, point.instance).menu)
    market = replace(point.setting.market, horizon=600, period=None)
    behaviour = point.setting.behaviour

    @cache
    def rate(one):
        if setting == "m-m-c":
            return Chain(truth, market, behaviour).profit_rate(one)
        return delegsim.simulate_market(truth, one, market, 1, behaviour=behaviour).profit_rate

    is_exact = setting == "m-m-c" and not behaviour.noise
    return {agent: rate(one) for agent, one in posted.items()}, 1e-6 if is_exact else TUNING_NOISE


@pytest.mark.parametrize(("error", "behaviour", "setting", "limit"), list(crossings()))
def test_the_oracle_is_unbeaten_and_trust_is_met(error, behaviour, setting, limit):
    point, rows, posted = run_agents(scenario(error, behaviour, setting, limit))
    k = point.scenario.k
    rivals = {name: one for name, one in posted.items() if is_like_the_oracle(rows[name], one, k)}
    if point.scenario.free:  # these two charge for failures all the same, with a note
        rivals = {name: one for name, one in rivals.items() if name not in ("flat", "cost-plus")}
    assert {"oracle"} < set(rivals)
    if not point.errors(0).affects_incentives(point.instance) and error != "tasks":
        assert {"exact", "maxmin", "bayes", "capacity-aware", "queue-aware", "ucb"} < set(rivals)

    # `optimum` has no margin for safety and no rounding, so only there may the oracle fall short.
    is_tighter = point.scenario.safety or point.scenario.round_to
    if setting in ("static", "no queue"):
        shares = {agent: rows[agent]["share_of_optimum"] for agent in rivals}
        assert max(shares.values()) <= 1 + 1e-6
        assert shares["oracle"] >= (0.9 if is_tighter else 1 - 1e-6)
        if not MODELS.get(error, MODELS["uniform"]).adversarial:  # there the truths differ
            assert max(shares.values()) <= shares["oracle"] * (1.02 if is_tighter else 1 + 1e-6)
    else:
        rates, noise = profit_rates(point, setting, rivals)
        if is_tighter:
            noise = TUNING_NOISE
        assert max(rates.values()) <= rates["oracle"] * (1 + noise), rates

    for agent in ["bayes"] if setting == "static" else ["bayes", "capacity-aware", "queue-aware"]:
        assert rows[agent].get("stated_trust", rows[agent]["trust"]) >= CONFIDENCE, agent
        assert rows[agent]["options"] > 0, agent


def schema_keys(table=Scenario, prefix=""):
    """The dotted name of every key. The log's keys are the options of `fit`, with its own tests."""
    for name, field in table.model_fields.items():
        kinds = [field.annotation, *get_args(field.annotation)]
        tables = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if tables and name in ("errors", "behaviour", "market", "generate"):
            yield from schema_keys(tables[0], f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}"


PLAIN = {"agents": ["exact"], "replications": 1, "truths": 100}
LADDER = {"generate": {"family": "ladder", "types": 4, "actions": 3, "outcomes": 3}}
BASES = {
    "static": {},
    "queue": {"market": {"horizon": 20, "rate": 4, "servers": 1, "service": {"mean": 1}}},
    "no queue": {"market": {"horizon": 20, "rate": 4, "service": {"mean": 1}}},
}
VALUES = {
    "format": 99,
    "instance": "mt-bench",
    "log": {"path": "log.csv"},
    "generate.family": "scattered",
    "generate.types": 5,
    "generate.actions": 2,
    "generate.outcomes": 2,
    "generate.seed": 1,
    "seed": 1,
    "users": 77,
    "batch": 7,
    "replications": 2,
    "k": 1,
    "safety": 0.02,
    "time_limit": 0,
    "agents": ["flat"],
    "options": {"cost-plus": {"markup": 1}},
    "sweep": {"k": [1, 2]},
    "spread": 0.2,
    "risk": 0.2,
    "truths": 200,
    "max_payment": 2,
    "free": ["false"],
    "steps": 1,
    "round_to": 0.07,
    "shortfall": 0.9,
    "rival": {"action": "small", "price": 0.2},
    "errors.model": "gaussian",
    "errors.deltas": [0.05],
    "errors.relative": False,
    "errors.observations": 3,
    "errors.shares": 0.3,
    "errors.costs": 0.2,
    "errors.resample": True,
    "errors.rates": True,
    "errors.spread": 0.2,
    "errors.visits": 50,
    "errors.tasks": 30,
    "behaviour.provider": "strategic",
    "behaviour.cheat_above": 0.1,
    "behaviour.sceptical": True,
    "behaviour.noise": 0.3,
    "market.horizon": 30,
    "market.warm_up": 5,
    "market.period": 3,
    "market.rate": 2,
    "market.pattern": [1, 3],
    "market.cycle": 5,
    "market.trace": "arrivals.csv",
    "market.trace_column": "time",
    "market.trace_unit": "s",
    "market.time_unit": "s",
    "market.trace_format": "%Y",
    "market.trace_decimal": ",",
    "market.trace_encoding": "latin-1",
    "market.trace_sheet": "first",
    "market.servers": 2,
    "market.discipline": "priority",
    "market.service": {"mean": 2},
    "market.actions": {"large": {"mean": 3}},
    "market.waiting_cost": 0.5,
    "market.patience": {"mean": 1},
    "market.time_price": 0.5,
    "monotone": True,
    "competition": {"opponents": ["flat"]},
    "population": {"customers": 20, "rounds": 3, "strikes": [5, -3], "limit": 10},
}
"""For each key, a value that should matter."""

SHOWN = {"title": "A title of mine", "description": "Words of mine", "confidence": 0.123}
"""The keys that, whatever the agents, change the report."""

NEEDS = {
    "behaviour.provider": {"agents": ["flat"]},  # an IC menu is honoured by any provider
    "monotone": {"instance": "mt-bench", "agents": ["exact"]},
    "instance": {"instance": "swe-bench"},
    **{key: LADDER for key in VALUES if key.startswith("generate.")},
}
"""What else a scenario needs for a key to bind."""


def test_every_key_of_a_scenario_is_tried():
    assert sorted(schema_keys()) == sorted([*VALUES, *SHOWN])


def outcome(document):
    """All that a study measures, as text, and its notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        records = [run_cell(cell) for cell in plan(document).cells()]
    assert not any("error" in record for record in records)
    measured = [[record["rows"], record["details"]] for record in records]
    return json.dumps(measured, default=str), [str(warning.message) for warning in caught]


@pytest.mark.slow
@pytest.mark.parametrize("base", BASES)
def test_every_key_changes_something_or_is_remarked_on(base):
    def document(key, settings):
        keys = PLAIN | BASES[base] | NEEDS.get(key, {})
        keys = with_settings(keys, settings)
        return keys if {"instance", "generate"} & set(keys) else keys | {"instance": shop()}

    plain, _ = outcome(document("", {}))
    ignored = []
    for key, value in VALUES.items():
        before = outcome(document(key, {}))[0] if key in NEEDS else plain
        name = key.rpartition(".")[2]
        try:
            after, notes = outcome(document(key, {key: value}))
        except delegsim.InputError:
            continue
        if after == before and not any(name in note for note in notes):
            ignored.append(key)
    assert ignored == []


@pytest.mark.slow
def test_the_other_keys_change_the_report(tmp_path):
    delegsim.run(PLAIN | SHOWN | {"instance": shop()}, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    for text in (SHOWN["title"], SHOWN["description"], "12.3%"):
        assert text in page


def test_two_spreads_add_in_variance_with_a_note():
    document = PLAIN | {"instance": shop(), "spread": 0.3, "errors": {"spread": 0.4}}
    with pytest.warns(UserWarning, match="spread and errors.spread"):
        (point,) = plan(document).points
    assert point.world(0).errors.spread == pytest.approx(0.5)
    assert point.errors(0).spread == 0.4
