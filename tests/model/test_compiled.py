"""Kernels are compiled once, never go stale, and tell the user about a long wait."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from delegsim.model.compiled import in_place, inlined, kernel
from delegsim.model.kernel_cache import ingredients

PARTS = """
from typing import NamedTuple
from delegsim.model.compiled import kernel

RATE = 2

class Sale(NamedTuple):
    price: float
    cost: float

@kernel
def scale(amount):
    return RATE * amount + 0
"""

WHOLE = """
from delegsim.model.compiled import kernel
from shop_parts import Sale, scale

@kernel
def margin(sale: Sale):
    return scale(sale.price - sale.cost)
"""

PROGRAM = """
import multiprocessing, os, sys
from delegsim.model import compile_notice
from shop_whole import Sale, margin

compile_notice.SILENT_SECONDS = float(os.environ["SILENT_SECONDS"])

def work(cost):
    return margin(Sale(price=5.0, cost=cost))

if __name__ == "__main__":
    if "workers" in sys.argv:
        # The two types of cost give each worker its own code to compile.
        context = multiprocessing.get_context("spawn")
        for cost in (1, True):
            worker = context.Process(target=work, args=[cost])
            worker.start()
            worker.join()
    print(work(1.0))
"""

STUDY_PROGRAM = """
import multiprocessing
import delegsim
from delegsim.model import compile_notice

class Speaker:
    def design(self, brief):
        assert multiprocessing.parent_process()
        compile_notice._say_once(compile_notice.ONCE)
        return delegsim.Menu()

if __name__ == "__main__":
    study = {"instance": "swe-bench", "agents": ["flat"], "replications": 2, "truths": 100}
    rows = delegsim.run(study, agents={"speaker": Speaker}, workers=2)
    print((rows.agent == "speaker").sum())
"""


@pytest.fixture
def shop(tmp_path):
    """A folder with a kernel, the other file that it depends on, and a program that calls it."""
    for name, text in {"shop_parts": PARTS, "shop_whole": WHOLE, "program": PROGRAM}.items():
        (tmp_path / f"{name}.py").write_text(text)
    return tmp_path


def run_program(shop, *arguments, **variables):
    """What the program prints to each stream. By default any compiling counts as long."""
    environment = {
        **os.environ,
        "DELEGSIM_QUIET_COMPILING": "",
        "NUMBA_CACHE_DIR": str(shop / "cache"),
        "SILENT_SECONDS": "0",
        "TMPDIR": str(shop),
        **variables,
    }
    command = [sys.executable, "-B", "-W", "error", "program.py", *arguments]
    process = subprocess.run(command, cwd=shop, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    return process.stdout.strip(), process.stderr.splitlines()


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("RATE = 2", "RATE = 3", True),
        ("amount + 0", "amount + 1", True),
        ("RATE * amount", "RATE + amount", True),
        ("price: float\n    cost: float", "cost: float\n    price: float", True),
        ("@kernel", "@(lambda function: kernel(function, fastmath=True))", True),
        ("RATE = 2", "RATE = 2\nUNUSED = 1  # nothing compiled reads this", False),
    ],
)
def test_a_fingerprint_follows_what_another_file_contributes(shop, monkeypatch, old, new, matters):
    monkeypatch.syspath_prepend(shop)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fingerprint():
        margin = importlib.import_module("shop_whole").margin
        del sys.modules["shop_whole"], sys.modules["shop_parts"]
        return repr(list(ingredients(margin, seen=set())))

    before = fingerprint()
    (shop / "shop_parts.py").write_text(PARTS.replace(old, new))
    assert (fingerprint() != before) == matters


def test_no_fingerprint_depends_on_the_process():
    """A memory address in one would make its kernel compile on every run."""
    root = Path(__file__).parents[2]
    kernels = []
    for folder, prefix in [("delegsim", ()), ("agents", ("delegsim",)), ("envs", ("delegsim",))]:
        for path in (root / folder).rglob("*.py"):
            if "@" in (text := path.read_text(encoding="utf-8")) and (
                "model.compiled import" in text or "single_precision import" in text
            ):
                name = ".".join([*prefix, *path.relative_to(root).with_suffix("").parts])
                members = vars(importlib.import_module(name)).values()
                kernels += [member for member in members if hasattr(member, "py_func")]
    assert len(kernels) > 50
    for each in kernels:
        assert " at 0x" not in repr(list(ingredients(each, seen=set()))), each


@pytest.mark.slow
def test_an_install_compiles_once_and_an_upgrade_once_more(shop):
    answer, (line,) = run_program(shop)
    assert answer == "8.0"
    assert "delegsim is compiling" in line
    assert "once after installing" in line
    assert run_program(shop) == ("8.0", [])

    (shop / "shop_parts.py").write_text(PARTS.replace("RATE = 2", "RATE = 3"))
    assert run_program(shop, SILENT_SECONDS="600") == ("12.0", [])  # a short wait needs no word
    assert len(list(shop.rglob("*.nbc"))) == 1
    assert not list(shop.glob("delegsim-compiling-*"))


@pytest.mark.slow
def test_workers_and_their_parent_speak_once_between_them(shop):
    _, lines = run_program(shop, "workers")
    assert len(lines) == 1
    assert len(list(shop.rglob("*.nbc"))) == 3


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is moved as on Linux")
def test_without_a_writable_folder_the_line_says_how_to_get_one(shop):
    blocked = shop / "__pycache__"
    blocked.write_text("A file stops even the superuser from making a folder here.")
    answer, (line,) = run_program(shop, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(blocked))
    assert answer == "8.0"
    assert "every run" in line
    assert "NUMBA_CACHE_DIR" in line


def test_a_helper_without_reference_counts_may_not_hand_on_an_array():
    """Its caller would release a reference that was never taken, and free the array too soon."""

    @inlined
    def with_length(array):
        return array, len(array)

    @kernel
    def length(array):
        return with_length(array)[1]

    with pytest.raises(Exception, match="with_length returns an array"):
        length(np.zeros(1))


def test_a_helper_is_compiled_once_whatever_constants_it_gets():
    @inlined
    def double(number):
        return 2 * number

    @in_place
    def total(number):
        return double(1) + double(number=2) + double(number)

    total._disk_cache = None  # so that it is compiled now
    assert total(3) == 12
    assert len(double._subroutine.signatures) == 1
    assert not double.signatures


@pytest.mark.slow
def test_a_study_removes_the_file_of_a_worker_that_spoke(shop):
    (shop / "program.py").write_text(STUDY_PROGRAM)
    answer, lines = run_program(shop)
    assert answer == "2"
    assert sum("is compiling" in line for line in lines) == 1
    assert not list(shop.glob("delegsim-compiling-*"))
