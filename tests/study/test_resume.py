"""The same results.csv, byte for byte, however a study is run or interrupted."""

import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest
from filelock import FileLock

from delegsim.study.store import Store

SCENARIO = """
instance = "swe-bench"
users = 200
replications = 3
agents = ["oracle", "randomized"]
errors.deltas = [0, 0.001, 0.002, 0.005, 0.01, 0.02]
"""
AGENTS = """
import os, time

class Slow:
    def design(self, brief):
        time.sleep(0.25)
        return brief.solve()

class Broken:
    def design(self, brief):
        raise RuntimeError("no menu")

class Deadly:
    def design(self, brief):
        return os._exit(1) if brief.delta > 0.4 else brief.solve()
"""
RUN = ["run", "study.toml", "--agent", "own:Slow"]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "study.toml").write_text(SCENARIO)
    (folder / "own.py").write_text(AGENTS)
    assert start(folder, "plain").wait() == 0
    return folder


def start(home, out, *more):
    command = [sys.executable, "-m", "delegsim", *RUN, "--out", out, *more]
    # A shell that runs the tests in the background passes on an ignored Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, cwd=home, stdout=subprocess.DEVNULL)
    finally:
        signal.signal(signal.SIGINT, before)


def saved(folder):
    path = folder / "cells.sqlite"
    if path.exists():
        with closing(sqlite3.connect(path)) as connection, suppress(sqlite3.OperationalError):
            return dict(connection.execute("SELECT number, record FROM cells"))
    return {}


def under_way(driver, folder):
    while len(cells := saved(folder)) < 2:
        assert driver.poll() is None
        time.sleep(0.01)
    assert len(cells) < 18
    return cells


def assert_same(home, out):
    assert (home / out / "results.csv").read_bytes() == (home / "plain/results.csv").read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_goes_on_where_it_was(home, stop):
    driver = start(home, stop, "--workers", "2")
    before = under_way(driver, home / stop)
    driver.send_signal(getattr(signal, stop))
    assert driver.wait() == {"SIGKILL": -9, "SIGINT": 130}[stop]
    assert start(home, stop, "--workers", "2").wait() == 0
    assert before.items() <= saved(home / stop).items()  # with their timings, so not run again
    assert_same(home, stop)


def test_dask_survives_a_killed_worker_and_a_killed_driver(home, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_port=0
    ) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1"]
        command += ["--no-nanny", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        # In another folder, where the user's agent cannot be imported.
        workers = [subprocess.Popen(command, cwd=tmp_path) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            driver = start(home, "dask-driver", "--scheduler", address)
            under_way(driver, home / "dask-driver")
            driver.kill()
            driver.wait()
            assert start(home, "dask-driver", "--scheduler", address).wait() == 0
            driver = start(home, "dask-worker", "--scheduler", address)
            under_way(driver, home / "dask-worker")
            workers[0].kill()
            assert driver.wait() == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert_same(home, "dask-driver")
    assert_same(home, "dask-worker")


@pytest.fixture
def here(cli):
    Path("study.toml").write_text(SCENARIO)
    Path("own.py").write_text(AGENTS)
    yield lambda *more: cli("run", "study.toml", "--out", "out", *more)
    sys.modules.pop("own", None)


def test_a_full_disk_loses_no_finished_cell(here, monkeypatch):
    real = Store.__init__

    def small(self, connection):
        real(self, connection)
        connection.execute("PRAGMA max_page_count = 5")  # SQLite's own "disk is full"

    with monkeypatch.context() as patch:
        patch.setattr(Store, "__init__", small)
        status, _, err = here()
    before = saved(Path("out"))
    assert status == 2
    assert "free some space" in err
    assert 0 < len(before) < 12
    assert here()[0] == 0
    assert before.items() < saved(Path("out")).items()


def test_a_folder_holds_one_study_and_one_writer(here):
    assert here()[0] == 0
    rows = Path("out/results.csv").read_bytes()
    with FileLock("out/.lock"):
        assert "another run is writing" in here()[2]
    status, _, err = here("--seed", 1)
    assert (status, Path("out/results.csv").read_bytes()) == (2, rows)
    assert "different scenario" in err
    assert here("--seed", 1, "--overwrite")[0] == 0
    assert Path("out/results.csv").read_bytes() != rows


def test_a_users_own_file_is_not_overwritten(here):
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine")
    assert here()[0] == 2
    assert Path("out/results.csv").read_text() == "mine"


def test_a_failing_cell_is_reported_and_the_rest_go_on(here):
    status, _, err = here("--agent", "own:Broken")
    assert status == 1
    assert "own:Broken failed in 6 cell(s): RuntimeError: no menu" in err
    assert "no menu" in Path("out/report.html").read_text(encoding="utf-8")
    assert len(Path("out/results.csv").read_text().splitlines()) == 1 + 2 * 6 * 3


def test_a_cell_that_kills_its_worker_fails_alone(here):
    status, _, err = here("--agent", "own:Deadly", "--workers", 2)
    assert status == 1
    assert "own:Deadly failed in 1 cell(s)" in err
    assert len(Path("out/results.csv").read_text().splitlines()) == 1 + 17 * 3
