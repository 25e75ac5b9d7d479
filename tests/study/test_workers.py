"""Wherever a study is started from, it gives its rows or names the true cause."""

import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import delegsim
from delegsim import InputError, Note
from delegsim.study.workers.processes import describe_exit

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_plots")]

SMALL = {"instance": "swe-bench", "agents": ["flat"], "replications": 1, "users": 10}
MARKET = {"horizon": 20, "rate": 2, "service": {"mean": 1}}
SCRIPT = """
import dataclasses, functools, threading, delegsim, helper
@functools.cache
def price(n):
    return n and price(n - 1) + 1
@dataclasses.dataclass
class Mine(helper.Base):
    @functools.cached_property
    def paid(self):
        from helper import FEE
        return price(3) + FEE
LOCK = threading.Lock()
class Locked(helper.Base):
    paid = property(lambda self: 4 + LOCK.locked())
def main(agent):
    helper.FEE = 2
    study = {"instance": "swe-bench", "agents": ["cost-plus"], "replications": 1, "users": 10}
    both = delegsim.run(study, agents={"mine": agent}, workers=2)
    assert both.equals(delegsim.run(study, agents={"mine": agent}))
    print(len(both))
"""
HELPER = """
import delegsim
FEE = 0
class Base:
    def design(self, brief):
        return delegsim.Menu([delegsim.Contract("gpt-5", [self.paid] * 2)])
"""


@pytest.mark.parametrize(
    ("how", "call"),
    [
        ("study.py", "main(Mine)"),
        ("-", "main(Mine)"),
        ("-c", "main(Mine)"),
        ("study.py", "if __name__ == '__main__':\n    main(Locked)"),
    ],
)
def test_workers_get_the_agent_as_it_is_in_memory(tmp_path, how, call):
    code = SCRIPT + call
    (tmp_path / "study.py").write_text(code)
    (tmp_path / "helper.py").write_text(HELPER)
    command = [sys.executable, how]
    if how == "-c":
        command.append(code)
    done = subprocess.run(command, input=code, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "2\n"), done.stderr
    assert ("cannot be copied whole" in done.stderr) == ("Locked" in call)


def test_an_agent_that_cannot_be_pickled_is_refused_before_anything_is_written(tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"agent 'a' cannot be pickled.*lock"):
        delegsim.run(SMALL, agents={"a": lambda: lock}, workers=2, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_only_sigkill_hints_at_memory():
    for status in (0, 1, 137, -signal.SIGSEGV, -signal.SIGTERM, -signal.SIGKILL):
        assert ("memory" in describe_exit(status)) == (status == -signal.SIGKILL)
    assert "SIGSEGV" in describe_exit(-signal.SIGSEGV)


def test_a_study_with_no_rows_raises_or_exits_with_1(cli):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("delegsim.agents.Brief.solve", lambda *_, **__: sys.exit(0))
        Path("study.toml").write_text('instance = "swe-bench"\nagents = ["exact"]')
        with pytest.raises(InputError, match=r"every cell failed.* exact failed.*sys.exit\(0\)"):
            delegsim.run("study.toml")
        status, _, err = cli("run", "study.toml")
    assert status == 1
    assert "exact failed in 1 cell(s)" in err


def test_a_long_lived_dask_worker_keeps_nothing_and_an_unfit_one_is_named(tmp_path):
    distributed = pytest.importorskip("distributed")
    path = tmp_path / "price"

    class Base:
        fee = 0

        def design(self, brief):
            paid = float(path.read_text()) + self.fee
            return delegsim.Menu([delegsim.Contract("gpt-5", [paid, paid])])

    class Mine(Base):
        fee = 1

    def run(**options):
        return delegsim.run(SMALL, agents={"a": Mine}, **options)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=True, **local
        ) as dask,
        distributed.Client(dask) as client,
    ):
        address = dask.scheduler_address
        profits = set()
        for step, price in enumerate("122"):
            path.write_text(price)
            if step == 2:
                del Mine.fee
            rows = run(scheduler=address)
            assert rows.equals(run())
            profits.add(rows["expected_profit"].iloc[-1])
        assert len(profits) > 1
        client.run(exec, "import delegsim; delegsim.__version__ = '0.0.1'")
        with pytest.raises(InputError, match=r"worker at tcp://127.0.0.1:\d+ has delegsim 0.0.1"):
            run(scheduler=address)
        client.run(exec, "import sys; sys.modules['delegsim'] = None")
        with pytest.raises(InputError, match=r"worker at \S+ lacks delegsim.*Nothing was stored"):
            run(scheduler=address)


def labelled(values):
    return pd.Series(values, index=[f"row {i}" for i in range(len(values))])


@pytest.mark.parametrize("form", [tuple, np.array, pd.Series, labelled, pd.Index, pd.array])
def test_numpy_and_pandas_give_the_rows_of_plain_values(form):
    def run(many, one):
        scenario = {
            **SMALL,
            "users": one(10),
            "monotone": one(True),
            "agents": many(["cost-plus"]),
            "options": {"cost-plus": {"markup": one(0.25)}},
            "errors": {"deltas": many([0, 0.01]), "model": one("uniform")},
            "sweep": {"safety": many([0.0])},
        }
        sweep = {"k": many([1, 2]), "errors.deltas": [many([0.01, 0.02])]}
        return delegsim.run(scenario, sweep=sweep, seed=one(3), workers=one(1))

    pd.testing.assert_frame_equal(run(form, lambda x: np.array([x])[0]), run(list, lambda x: x))


def test_the_labels_of_a_series_are_names_where_a_table_is_wanted():
    costs = dict.fromkeys(delegsim.load_instance("swe-bench").types[:2], 0.5)
    scenario = {**SMALL, "market": {**MARKET, "servers": 1}}
    rows = [
        delegsim.run(scenario, sweep={"market.waiting_cost": [form(costs)]})
        for form in (dict, pd.Series)
    ]
    pd.testing.assert_frame_equal(*rows)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"overwrite": True}, "overwrite is not used"),
        ({}, {"seed": 1, "sweep": {"seed": [2]}}, "seed is not used"),
        ({}, {"quick": True, "sweep": {"users": [5000]}}, "at most 2,000 users"),
        (
            {"instance": delegsim.load_instance("swe-bench"), "generate": {"family": "ladder"}},
            {},
            "generate is not used",
        ),
        ({"agents": ["oracle"], "market": MARKET}, {"jobs": True, "out": "out"}, "will be empty"),
    ],
)
def test_an_option_without_effect_gets_a_note(change, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(Note, match=message):
        delegsim.run({**SMALL, **change}, **options)


@pytest.mark.slow
def test_a_note_from_every_cell_of_two_workers_is_shown_once():
    study = {**SMALL, "agents": ["exact", "flat"], "behaviour": {"sceptical": True}}
    with pytest.warns(Note) as notes:
        delegsim.run(study, workers=2)
    assert sum("sceptical" in str(each.message) for each in notes) == 1


def test_an_address_that_dask_cannot_use_is_named():
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="Give a running scheduler"):
        delegsim.run(SMALL, scheduler="foo://127.0.0.1:1")
