"""A plain `delegsim run` uses the machine's cores, and gives what one process gives."""

import math
import os
import signal
import sqlite3
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import closing, suppress

import pytest

import delegsim
from delegsim.study.plan import plan
from delegsim.study.workers import cores
from delegsim.study.workers.schedule import Schedule

STUDY = {
    "instance": "swe-bench",
    "replications": 60,
    "agents": ["exact", "flat", "bayes"],
    "errors": {"deltas": [0, 0.01, 0.02]},
}


def play(cells, workers, design_seconds, cell_seconds=1.0):
    """Who runs each cell and when all end, if a worker designs once for each agent and δ."""
    schedule = Schedule(cells)
    ran = defaultdict(list)
    running = {}
    now = 0.0
    while True:
        for worker in set(range(workers)) - running.keys():
            if cell := schedule.take(worker):
                designed = {(old.agent, old.delta) for old in ran[worker]}
                seconds = cell_seconds + design_seconds * ((cell.agent, cell.delta) not in designed)
                ran[worker].append(cell)
                running[worker] = (now + seconds, seconds)
        if not running:
            return ran, now
        worker = min(running, key=running.get)
        now, seconds = running.pop(worker)
        schedule.finish(worker, seconds)


@pytest.mark.parametrize("workers", [1, 2, 3, 50])
def test_each_cell_runs_once_and_no_slow_design_is_made_twice(workers):
    cells = list(plan(STUDY).cells())
    ran, _ = play(cells, workers, design_seconds=100)
    assert sorted(cell.number for own in ran.values() for cell in own) == list(range(len(cells)))
    designs = [{(cell.agent, cell.delta) for cell in own} for own in ran.values()]
    assert sum(map(len, designs)) == 3 * 3
    assert ran[0][0].agent == "bayes"


def test_many_cells_of_one_quick_design_are_shared_out():
    cells = list(plan({"instance": "swe-bench", "replications": 2500, "agents": ["flat"]}).cells())
    _, seconds = play(cells, 4, design_seconds=0.1)
    assert seconds < 1.25 * len(cells) / 4


def test_the_agents_of_one_fit_run_on_one_worker():
    study = {**STUDY, "replications": 6, "errors": {"visits": 100}}
    ran, _ = play(plan(study).cells(), 2, design_seconds=0)
    first, second = ({cell.replications for cell in own} for own in ran.values())
    assert len(first) == len(second) == 3


@pytest.mark.parametrize(
    ("own", "files", "quota"),
    [
        ("0::/", {}, math.inf),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/elsewhere", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "400000 100000"}, 0.5),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "9"}, math.inf),
        ("3:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "300", "cpu/a/cpu.cfs_period_us": "100"}, 3),
        ("nonsense", {"cpu.max": ""}, math.inf),
    ],
)
def test_workers_stay_within_a_containers_quota(own, files, quota, tmp_path, monkeypatch):
    for name, text in {**files, "own": own}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    monkeypatch.setattr(cores.memory, "available", lambda: math.inf)
    assert cores.cpu_quota() == quota
    assert cores.default_workers() == max(int(min(quota, 6)), 1)


SCENARIO = """
instance = "swe-bench"
users = 100_000
replications = 100
agents = ["exact", "flat"]
errors.deltas = [0, 0.01]
behaviour.sceptical = true   # which gets a note in each cell
"""


def saved_cells(folder):
    with suppress(sqlite3.OperationalError):
        address = f"file:{folder / 'cells.sqlite'}?mode=ro"
        with closing(sqlite3.connect(address, uri=True)) as connection:
            return connection.execute("SELECT count(*) FROM cells").fetchone()[0]
    return 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_plain_run_stops_goes_on_and_gives_the_rows_and_notes_of_one_process(tmp_path):
    (tmp_path / "study.toml").write_text(SCENARIO)
    command = [sys.executable, "-m", "delegsim", "run", "study.toml", "--out", "plain"]
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    try:
        driver = subprocess.Popen(command, start_new_session=True, **options)
    finally:
        signal.signal(signal.SIGINT, before)
    while not saved_cells(tmp_path / "plain"):
        assert driver.poll() is None
        time.sleep(0.01)
    os.killpg(driver.pid, signal.SIGINT)
    assert "Traceback" not in driver.communicate()[1]
    assert driver.returncode == 130

    resumed = subprocess.run(command, check=True, **options)
    with pytest.warns(delegsim.Note, match="sceptical") as notes:
        delegsim.run(tmp_path / "study.toml", out=tmp_path / "one")
    assert resumed.stderr.count(f"Note: {notes[0].message}") == 1
    assert "Warning" not in resumed.stderr
    plain, one = ((tmp_path / name / "results.csv").read_bytes() for name in ("plain", "one"))
    assert plain == one
