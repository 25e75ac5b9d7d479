"""What the solver benchmarks share: timing one solve, the unit T, and a command line of parts."""

import argparse
import resource
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import delegsim
from delegsim.model.generators import ladder
from delegsim.solvers.contracts import incentives


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def timed_solve(
    instance: delegsim.Instance, method: str, **settings: float
) -> tuple[float, delegsim.Solution]:
    """The seconds from a fresh copy of the instance to its menu, floors included, and the menu."""
    instance = instance.replace()
    incentives._cached.cache_clear()
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=delegsim.Note):  # advice on payments
        solution = delegsim.solve(instance, method, **settings)
    return time.perf_counter() - started, solution


def gap_of(solution: delegsim.Solution) -> float:
    """How far the bound is above the menu's value, as a share of that value."""
    return solution.bound / solution.value - 1


def measure_unit() -> float:
    """T, the MILP's median time in seconds on ladder(30, 8, 12) at k = 3 over five seeds."""
    times = []
    for seed in range(5):
        seconds, _ = timed_solve(ladder(30, 8, 12, seed), "milp", k=3)
        times.append(seconds)
    return statistics.median(times)


def run_parts(parts: dict[str, Callable[[float], None]], description: str) -> None:
    """A script's command line. Each part is given T, and runs in a process of its own.

    The script calls itself once per part, so that each part has its own peak memory.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--unit", type=float, metavar="SECONDS", help="T, if just measured")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= parts.keys():
        parser.error(f"name any of: {', '.join(parts)}")
    if arguments.unit and len(arguments.parts) == 1:
        parts[arguments.parts[0]](arguments.unit)
        print(f"  peak memory {peak_megabytes():.0f} MB", flush=True)
        return
    unit = arguments.unit or measure_unit()
    print(f"T is {unit:.2f} s", flush=True)
    for name in arguments.parts or parts:
        subprocess.run([sys.executable, sys.argv[0], name, "--unit", str(unit)], check=True)
