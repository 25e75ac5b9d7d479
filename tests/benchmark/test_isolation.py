"""An agent's figures come from what it posts. It cannot change its judge or pass for the oracle."""

import copy
import dataclasses
import json
import operator
import pickle

import gymnasium as gym
import numpy as np
import pytest

import delegsim
from delegsim import Duration, Market, Menu
from delegsim.agents.optimizers import Oracle
from delegsim.agents.policies import as_policy
from delegsim.benchmark.running import Selection
from delegsim.benchmark.suites import get_suite
from delegsim.study.replication import Replication

MARKET = Market(horizon=9, rate=1, actions={"a": Duration(1)}, waiting_cost={"t": 2})


@pytest.mark.parametrize(
    "edit",
    [
        lambda table: operator.setitem(table, "new", 1),
        lambda table: operator.delitem(table, next(iter(table))),
        lambda table: operator.ior(table, {"new": 1}),
        lambda table: table.update(new=1),
        lambda table: table.setdefault("new", 1),
        lambda table: table.pop(next(iter(table))),
        lambda table: table.popitem(),
        lambda table: table.clear(),
    ],
)
def test_a_market_and_its_copies_cannot_be_edited(edit):
    for market in MARKET, copy.deepcopy(MARKET), pickle.loads(pickle.dumps(MARKET)):
        for table in market.actions, market.waiting_cost:
            with pytest.raises(TypeError, match="read-only"):
                edit(table)
        assert (market, hash(market)) == (MARKET, hash(MARKET))


def test_a_markets_mappings_read_as_dicts():
    assert json.loads(json.dumps(dataclasses.asdict(MARKET)))["waiting_cost"] == {"t": 2}
    changed = dataclasses.replace(MARKET, waiting_cost=MARKET.waiting_cost | {"t": 1})
    assert changed.waiting_cost == {"t": 1}


def mutable_parts(value):
    """Each list, dict, set, generator or writable array that public attributes lead to, by id."""
    if isinstance(value, np.ndarray):
        return {id(value): value} if value.flags.writeable else {}
    if type(value) in (list, dict, set, np.random.Generator):
        return {id(value): value}
    if isinstance(value, dict | tuple):
        parts = value.values() if isinstance(value, dict) else value
    else:
        parts = [part for name, part in getattr(value, "__dict__", {}).items() if name[0] != "_"]
    return {key: found for part in parts for key, found in mutable_parts(part).items()}


def test_two_briefs_share_nothing_that_can_change():
    suite = get_suite(1)
    selection = Selection(suite, list(suite.tasks), quick=True, tuning=True)
    for point in selection.plan("exact").points[::2]:
        first, second = (mutable_parts(Replication(point).brief(point.instance)) for _ in range(2))
        assert first  # each has its own generator
        assert [first[key] for key in first.keys() & second.keys()] == []


class EqualsAnything:
    def __eq__(self, other):
        return True

    def design(self, brief):
        return Menu()


class ComparesRates(EqualsAnything):
    def __eq__(self, other):
        return other.rate == 1


class IdleOracle(Oracle):
    def design(self, brief):
        return Menu()


@pytest.mark.parametrize("agent", [EqualsAnything, ComparesRates, IdleOracle])
def test_an_agent_that_posts_nothing_earns_nothing(agent):
    assert delegsim.bench(agent, quick=True, tasks=["ladder"]).runs["profit"].tolist() == [0, 0]


def test_a_subclass_of_the_oracle_is_told_only_the_estimate():
    told = []

    class Curious(Oracle):
        def design(self, brief):
            told.append(brief.estimate)
            return Menu()

    instance = delegsim.generators.ladder(3, 3, 3, seed=1)
    study = {"instance": instance, "agents": ["cost-plus"], "replications": 2, "truths": 100}
    delegsim.run(study | {"errors": {"deltas": [0.1]}}, agents={"curious": Curious})
    assert set(told) == {instance}

    env = gym.make("delegsim/MenuDesign-v0", instance=instance, delta=0.1)
    seen, _ = env.reset(seed=0)
    as_policy(Curious, env)(seen)
    assert told[-1] == env.unwrapped.codec.estimate != instance
