"""How much longer the first solve after installing takes than a later one, in units of T.

Each problem has 40 types. It is solved by the command line twice, each time in a new process, with
a cache folder that is empty at first. The two answers must be the same.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from _timing import measure_unit

import delegsim
from delegsim.model.generators import ladder, scattered

FAMILIES = {"ladder": ladder, "scattered": scattered}
TYPES = 40
OUTCOMES = 12
LOGGED_JOBS = 2000
"""The jobs behind each action's rates, from which trust is measured."""


class Run(NamedTuple):
    """One process: its time on the clock and on the processor, and what it printed."""

    seconds: float
    cpu_seconds: float
    answer: dict
    was_told: bool


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_solve(arguments: list[str], cache: str) -> Run:
    """Run `delegsim solve` with this cache folder."""
    command = [sys.executable, "-m", "delegsim", "solve", "--json", *arguments]
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    started = time.perf_counter()
    cpu_before = children_cpu_seconds()
    process = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return Run(
        seconds=time.perf_counter() - started,
        cpu_seconds=children_cpu_seconds() - cpu_before,
        answer=json.loads(process.stdout),
        was_told="compiling" in process.stderr,
    )


def compare(family: str, actions: int, k: int | None, method: str, unit: float) -> float:
    """Print the first and the later time of one problem, and return their difference in T."""
    instance = FAMILIES[family](TYPES, actions, OUTCOMES)
    counts = (LOGGED_JOBS * instance.probabilities).round()
    instance = instance.replace(counts=counts, probabilities=counts / counts.sum(axis=1)[:, None])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "instance.json")
        delegsim.save_instance(instance, path)
        arguments = [str(path), "--method", method]
        if k:
            arguments += ["-k", str(k)]
        first = run_solve(arguments, cache=folder)
        later = run_solve(arguments, cache=folder)
    assert first.answer == later.answer, "the answer depends on the cache"
    assert not later.was_told, "a warm cache was compiled again"

    extra = (first.seconds - later.seconds) / unit
    extra_cpu = (first.cpu_seconds - later.cpu_seconds) / unit
    told = "told" if first.was_told else "not told"
    print(
        f"{method}, {family}({TYPES}, {actions}, {OUTCOMES}), k = {k}: "
        f"first {first.seconds:.1f} s, later {later.seconds:.1f} s; "
        f"{extra:.2f} T longer, {extra_cpu:.2f} T of processor time; {told}",
        flush=True,
    )
    return extra


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["exact", "bayes"])
    parser.add_argument("--families", nargs="+", default=list(FAMILIES), choices=FAMILIES)
    parser.add_argument("--actions", nargs="+", type=int, default=[8, 14])
    parser.add_argument("--unit", type=float, metavar="SECONDS", help="T, if just measured")
    arguments = parser.parse_args()
    unit = arguments.unit or measure_unit()
    print(f"T is {unit:.2f} s", flush=True)
    extras = [
        compare(family, actions, k, method, unit)
        for method in arguments.methods
        for family in arguments.families
        for actions in arguments.actions
        for k in (3, None)
    ]
    print(f"At worst, the first solve takes {max(extras):.2f} T longer.")


if __name__ == "__main__":
    main()
