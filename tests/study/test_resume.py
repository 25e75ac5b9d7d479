"""The same results.csv, byte for byte, however a study is run or interrupted."""

import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from functools import partial
from importlib import import_module
from pathlib import Path

import pytest
from filelock import FileLock

import delegsim
from delegsim.study.store import Store

pytestmark = pytest.mark.usefixtures("blank_plots")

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
    # Stalls at the larger errors for as long as the file `hold` exists.
    gate = os.path.abspath("hold")

    def design(self, brief):
        while brief.delta > 0.1 and os.path.exists(self.gate):
            time.sleep(0.01)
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
    finish(folder, "plain")
    return folder


def finish(home, out, **options):
    """Run in this process what `start` runs in another, which also compares their fingerprints."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        patch.syspath_prepend(home)
        Path("hold").unlink(missing_ok=True)
        agents = {"own:Slow": import_module("own").Slow}
        try:
            delegsim.run("study.toml", agents=agents, out=out, **options)
        finally:
            del sys.modules["own"]


def start(home, out, *more):
    (home / "hold").touch()
    command = [sys.executable, "-m", "delegsim", *RUN, "--out", out, *more]
    # A shell that runs the tests in the background passes on an ignored Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=home, start_new_session=True, **pipes)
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


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("stop", "workers"), [("SIGKILL", 2), ("SIGINT", 2), ("SIGINT", 1)])
def test_a_stopped_run_goes_on_where_it_was(home, stop, workers):
    out = f"{stop}-{workers}"
    driver = start(home, out, "--workers", str(workers))
    before = under_way(driver, home / out)
    if stop == "SIGINT":
        interrupt(driver)
    else:
        driver.kill()
        driver.communicate()  # returns once the workers, which share its stderr, have gone too
    finish(home, out)
    assert before.items() <= saved(home / out).items()  # with their timings, so not run again
    assert_same(home, out)


def interrupt(driver):
    """Ctrl-C reaches the whole group. The stalled cells never end, so nobody waited for them."""
    os.killpg(driver.pid, signal.SIGINT)
    err = driver.communicate()[1]
    assert driver.returncode == 130
    assert "keeps the finished cells" in err
    assert "Traceback" not in err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_dask_run_survives_the_loss_of_each_part(home, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
    started = []

    def dask(part, *more):
        # In another folder, where the user's agent cannot be imported.
        command = [sys.executable, "-m", f"distributed.cli.dask_{part}", *local, *more]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return started[-1]

    try:
        scheduler = dask("scheduler", "--port=0", "--scheduler-file=address.json")
        with distributed.Client(scheduler_file=tmp_path / "address.json") as client:
            address = client.scheduler.address
        worker = partial(dask, "worker", address, "--nthreads=1", "--no-nanny")

        driver = start(home, "dask", "--scheduler", address, "--workers", "3")
        assert "workers is not used" in driver.stderr.readline()
        assert "has no workers. Waiting" in driver.stderr.readline()
        first, _ = worker(), worker()
        before = under_way(driver, home / "dask")
        interrupt(driver)

        (home / "hold").unlink()
        with distributed.Client(address) as client:  # until both are free of the abandoned cells
            client.wait_for_workers(2)
            client.gather([client.submit(abs, 0, workers=w, pure=False) for w in client.nthreads()])
        driver = start(home, "dask-worker", "--scheduler", address)
        under_way(driver, home / "dask-worker")
        first.kill()
        (home / "hold").unlink()
        assert driver.wait() == 0
        assert_same(home, "dask-worker")
        finish(home, "dask", scheduler=address)
        assert before.items() <= saved(home / "dask").items()
        assert_same(home, "dask")

        driver = start(home, "lost", "--scheduler", address)
        before = under_way(driver, home / "lost")
        scheduler.kill()
        err = driver.communicate()[1]
        assert driver.returncode == 2
        assert "connection to the Dask scheduler was lost" in err
        assert "lost keeps the finished cells" in err
        assert "disk" not in err
        assert "Traceback" not in err
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert not any('"error"' in record for record in saved(home / "lost").values())
    finish(home, "lost")
    assert before.items() <= saved(home / "lost").items()
    assert_same(home, "lost")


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_cell_that_kills_its_worker_fails_alone(here):
    status, _, err = here("--agent", "own:Deadly", "--workers", 2)
    assert status == 1
    assert "own:Deadly failed in 1 cell(s): its worker process exited with status 1\n" in err
    assert len(Path("out/results.csv").read_text().splitlines()) == 1 + 17 * 3
