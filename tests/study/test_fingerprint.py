"""Changing any input in turn changes the fingerprint, and changing nothing does not."""

import dataclasses
import json
from inspect import signature
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from pydantic import BaseModel, create_model

import delegsim
from delegsim import ContinuousInstance, Instance, Market
from delegsim.model.evidence import JobEvidence
from delegsim.study.fingerprint import digest, instance_parts, point_fingerprint
from delegsim.study.plan import plan
from delegsim.study.scenario import ErrorsTable, Scenario

pytestmark = [
    pytest.mark.filterwarnings("ignore::delegsim.Note"),
    pytest.mark.usefixtures("blank_plots"),
]

SMALL = {"instance": "swe-bench", "agents": ["flat"], "replications": 1, "users": 10}
MARKET = {"horizon": 20, "rate": 2, "service": {"mean": 1}}
RELEASED = [
    {"instance": "mnist-training", "errors": {"resample": True}, "behaviour": {"noise": 0.1}},
    {
        # Not a ladder: NumPy's powers, and so its last bits, differ between processors.
        "generate": {"family": "scattered"},
        "agents": ["cost-plus"],
        "options": {"cost-plus": {"markup": 1}},
        "sweep": {"k": [1, 2]},
    },
    {
        "instance": "swe-bench",
        "market": {**MARKET, "pattern": [1, 2], "cycle": 5, "actions": {"gpt-5": {"mean": 2}}},
    },
    {"instance": "swe-bench", "market": {**MARKET, "rate": None, "trace": "trace.csv"}},
    {"log": {"path": "log.csv", "action": "a", "outcome": "o", "cost": "c", "types": "types.csv"}},
]
FILES = {
    "trace.csv": "time\n1\n2.5\n7\n",
    "log.csv": "a,o,c\nx,0,1\nx,1,1\ny,1,2\ny,1,2\n",
    "types.csv": "name,share,0,1\nt,1,0,8\n",
}
AS_RELEASED = [
    "a26de096c1f494c1",
    "00dd782643dd5921",
    "14a59cbe7a3e218a",
    "4644473fabdc9327",
    "47ff5a25cab5e967",
]
"""What release b604f04 computes for them."""


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def test_stored_studies_keep_their_fingerprints():
    assert [plan(scenario).fingerprint[:16] for scenario in RELEASED] == AS_RELEASED


def test_curves_noise_and_fits_to_sales_keep_their_fingerprints():
    """They are hashed by their classes' names and attributes, so renaming those breaks this."""
    curves = ContinuousInstance(
        probabilities=lambda a: [1 - a, a], cost=lambda a: a * a, rewards=[[0, 4]]
    )
    noisy = Instance(**FINITE, noise=[0, 0.1])
    fitted = noisy.replace(sales=CHANGES["sales"])
    instances = [curves, noisy, fitted]
    found = [plan({**SMALL, "instance": instance}).fingerprint[:16] for instance in instances]
    assert found == ["fe9b1e1359075e3e", "e66e766297a1bb95", "2f958bb2375e14fa"]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("trace.csv", "2.5", "2.6"), ("log.csv", "x,0", "y,0"), ("types.csv", "8", "9")],
)
def test_every_file_that_a_scenario_names_counts(name, old, new):
    scenario = RELEASED[3 if name == "trace.csv" else 4]
    before = plan(scenario).fingerprint
    Path(name).write_text(FILES[name].replace(old, new))
    assert plan(scenario).fingerprint != before


def tables(kind):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        yield kind
    for member in get_args(kind):
        yield from tables(member)


def variants(kind):
    """A table with every key at its default, then one for each change to a key at any depth."""
    base = kind.model_construct(
        **{k: None for k, f in kind.model_fields.items() if f.is_required()}
    )
    yield base
    for key, field in kind.model_fields.items():
        inner = [one for table in tables(field.annotation) for one in variants(table)]
        for value in inner or ["changed"]:
            if isinstance(getattr(base, key), dict):
                value = {"name": value}
            if value != getattr(base, key):
                yield base.model_copy(update={key: value})


def of_scenario(scenario):
    return point_fingerprint(scenario, [], None, {})


@pytest.mark.filterwarnings("ignore:Pydantic serializer")
def test_every_key_of_a_scenario_counts():
    scenarios = list(variants(Scenario))
    assert len(set(map(of_scenario, scenarios))) == len(scenarios) > 70


def test_a_later_key_counts_only_away_from_its_default():
    errors = create_model("Errors", __base__=ErrorsTable, later=(float, 0.5))
    later = create_model("Later", __base__=Scenario, errors=(errors, errors()), more=(list, []))
    assert (
        of_scenario(later()) == of_scenario(later(errors={"later": 0.5})) == of_scenario(Scenario())
    )
    assert (
        len({of_scenario(s) for s in (later(), later(errors={"later": 0}), later(more=[0]))}) == 3
    )


def test_every_field_of_a_market_counts_and_a_later_one_only_away_from_its_default():
    later = dataclasses.make_dataclass("Later", [("more", int, 0)], bases=(Market,), frozen=True)
    assert digest(later(horizon=9, rate=1)) == digest(Market(horizon=9, rate=1))
    marks = {digest(later(horizon=9, rate=1))}
    for field in dataclasses.fields(later):
        market = later(horizon=9, rate=1)
        vars(market)[field.name] = "changed"
        marks.add(digest(market))
    assert len(marks) == 1 + len(dataclasses.fields(later))


def bump(effort):
    """Nothing at any multiple of 0.05."""
    return 0.001 * (0.51 < effort < 0.52)


SHARED = {"rewards": [[0, 4], [0, 6]], "shares": [1, 1]}
FINITE = {
    "probabilities": [[0.5, 0.5], [0, 1]],
    "counts": [[1, 1], [0, 1]],
    "costs": [0, 1],
    **SHARED,
}
CHANGES = {
    "rewards": [[0, 4], [0, 6.000000001]],
    "shares": [1, 2],
    "outcomes": ["bad", "good"],
    "types": ["x", "y"],
    "actions": ["x", "y"],
    "costs": [0, 2],
    "noise": [0, 0.1],
    "tasks": [[[1, 0], [0, 1]], [[0, 1], [0, 0]]],
    "counts": [[1, 1], [0, 2]],
    "cost": lambda a: a + bump(a),
    "evidence": JobEvidence(
        costs=np.array([0.0, 1]), means=np.array([[0.0, 0], [1, 1]]), deviations=np.array([0, 0.5])
    ),
    "sales": delegsim.SalesFit(1, 0.0, (), (), (((0.5, 0.1, 0, 4), (0.5, 0.1, 0, 6)),)),
}


@pytest.mark.parametrize(
    ("kind", "base", "chances"),
    [
        (Instance, FINITE, [[0.5, 0.5], [0.1, 0.9]]),
        (
            ContinuousInstance,
            {"probabilities": lambda a: [1 - a, a], "cost": lambda a: a, **SHARED},
            lambda a: [1 - a - bump(a), a + bump(a)],
        ),
    ],
)
def test_every_part_of_an_instance_counts(kind, base, chances):
    def mark(instance):
        return plan({**SMALL, "instance": instance}).fingerprint

    instance = kind(**base)
    changes = {**CHANGES, "probabilities": chances}
    before = mark(instance)
    assert mark(kind(**base)) == before
    for name in signature(kind).parameters.keys() - {"description", "unit", "notes"}:
        assert name in changes, f"add another value of {name} to CHANGES"
        assert mark(instance.replace(**{name: changes[name]})) != before, name


def test_a_later_part_of_an_instance_counts_only_away_from_its_default():
    class Later(Instance):
        __module__ = Instance.__module__
        _fields = (*Instance._fields, "later")

        def __init__(
            self, *, later=None, noise=0.0, tasks=None, sales=None, evidence=None, **others
        ):
            super().__init__(noise=noise, tasks=tasks, sales=sales, evidence=evidence, **others)
            vars(self)["later"] = np.zeros(2) if later is None else np.array(later, dtype=float)

    old = instance_parts(Instance(**FINITE))
    assert instance_parts(Later(**FINITE)) == instance_parts(Later(**FINITE, later=[0, 0])) == old
    assert instance_parts(Later(**FINITE, later=[0, 1])) != old


def test_a_resumed_folder_takes_the_new_description():
    for text in ("first", "second"):
        delegsim.run({**SMALL, "instance": Instance(**FINITE, description=text)}, out="out")
    assert json.loads(Path("out/manifest.json").read_text())["points"][0]["description"] == "second"


class Sized:
    def __init__(self, size):
        self.size = size

    def design(self, brief):
        return brief.solve("milp", k=self.size())


def test_no_menu_outlives_its_run():
    agents = {"own": lambda: Sized(lambda: int(Path("k").read_text()))}
    for k in (1, 2):
        Path("k").write_text(str(k))
        assert delegsim.run(SMALL, agents=agents)["options"].iloc[-1] == k


def test_the_jobs_are_those_of_the_menu_behind_the_rows():
    scenario = {**SMALL, "agents": ["oracle"], "market": MARKET}
    Path("k").write_text("1")
    agents = {"own": lambda: Sized(lambda: int(Path("k").read_text()))}
    delegsim.run(scenario, agents=agents, out="out", jobs=True)
    jobs = Path("out/jobs.csv").read_text()
    Path("k").write_text("3")
    delegsim.run(scenario, agents=agents, out="out", jobs=True)
    assert Path("out/jobs.csv").read_text() == jobs
    delegsim.run(scenario, agents=agents, out="out", jobs=True, overwrite=True)
    assert Path("out/jobs.csv").read_text() != jobs
