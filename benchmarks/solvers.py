"""Solver speed as ratios to baselines in the same run. Name parts to run only those.

T is the median time of the textbook MILP on ladder(30, 8, 12) at k = 3 over five seeds.

With --data, the heuristic also runs on the unit-demand instances of Fernandes, Ferreira, Franco and
Schouery. They come from the GitHub repository schouery/unit-demand-market-models, and their best
revenues from schouery/envyfree-mip-models. docs/background/performance.md gives the format.
"""

import argparse
import csv
import itertools
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from _timing import gap_of, measure_unit, peak_megabytes, timed_solve

import delegsim
from delegsim.model.generators import ladder, scattered
from delegsim.paper import full_lp
from delegsim.solvers.request import Request

FAMILIES = (ladder, scattered)

WARM_UP_SEED = 99
"""The seed of instances that are solved only to load the compiled kernels."""


def exact() -> None:
    """`exact` against the MILP on small instances, and in units of T on larger ones."""
    timed_solve(ladder(100, 8, 12, seed=WARM_UP_SEED), "exact", k=3)
    unit = compare_with_milp(ladder)
    compare_with_milp(scattered)
    for family in FAMILIES:
        for types, gap in ((1000, 0.0), (10_000, 1e-3)):
            instance = family(types, 10, 12)
            seconds, solution = timed_solve(instance, "exact", k=3, gap=gap, time_limit=60)
            print(
                f"exact, {family.__name__}({types}, 10, 12): {seconds / unit:.2f}T, "
                f"{seconds:.2f} s, gap {gap_of(solution):.2%}"
            )
    timed_solve(ladder(100, 6, 12, seed=WARM_UP_SEED), "exact")
    for family in FAMILIES:
        for types, actions in ((40, 14), (100, 10)):
            seconds, solution = timed_solve(family(types, actions, 12), "exact", time_limit=60)
            print(
                f"exact, {family.__name__}({types}, {actions}, 12) with no k: "
                f"{seconds / unit:.2f}T, {solution.status}"
            )


def compare_with_milp(family: Callable[..., delegsim.Instance]) -> float:
    """Print how much faster `exact` is than the MILP over five seeds. Returns the MILP's median."""
    milp_times = []
    first_times = []
    repeat_times = []
    differences = []
    for seed in range(5):
        instance = family(30, 8, 12, seed=seed)
        milp_seconds, by_milp = timed_solve(instance, "milp", k=3)
        milp_times.append(milp_seconds)
        # The first run is slower, as the MILP has just emptied the processor's caches.
        first_seconds, by_exact = timed_solve(instance, "exact", k=3)
        first_times.append(first_seconds)
        repeats = [timed_solve(instance, "exact", k=3)[0] for _ in range(9)]
        repeat_times.append(statistics.median(repeats))
        differences.append(abs(by_exact.value / by_milp.value - 1))
    speedup = np.median(np.divide(milp_times, repeat_times))
    first_speedup = np.median(np.divide(milp_times, first_times))
    milp_median = statistics.median(milp_times)
    print(
        f"exact, {family.__name__}(30, 8, 12): {speedup:.0f}x the MILP "
        f"({first_speedup:.0f}x on the first run after it); MILP {milp_median:.2f} s, "
        f"exact {1e3 * np.median(repeat_times):.1f} ms, values differ by {max(differences):.0e}"
    )
    return milp_median


def floors() -> None:
    """The floors of thousands of actions."""
    unit = measure_unit()
    for family in FAMILIES:
        for actions, outcomes in ((1000, 12), (4000, 12), (100_000, 2)):
            instance = family(1, actions, outcomes)
            started = time.perf_counter()
            delegsim.floors(instance)
            seconds = time.perf_counter() - started
            print(
                f"floors, {family.__name__}(1, {actions}, {outcomes}): {seconds / unit:.3f}T, "
                f"{seconds:.2f} s"
            )


def maxmin() -> None:
    """`maxmin` on 1,000 types, with rewards that may be off by 1% of the largest."""
    unit = measure_unit()
    timed_solve(ladder(100, 8, 12, seed=WARM_UP_SEED), "exact", k=3)
    for seed in range(3):
        instance = ladder(1000, 10, 12, seed)
        seconds, found = timed_solve(instance, "maxmin", k=3, delta=0.01 * instance.rewards.max())
        gap = found.worst_case_bound / found.worst_case_value - 1
        print(
            f"maxmin, ladder(1000, 10, 12), seed {seed}: {seconds / unit:.2f}T, "
            f"bound {gap:.2%} above the guarantee"
        )


def randomized() -> None:
    """`randomized` against the paper's linear program."""
    instance = ladder(100, 20, 20)
    timed_solve(ladder(5, 3, 3), "randomized")  # loads the solver
    seconds, solution = timed_solve(instance, "randomized")
    larger_seconds, larger_solution = timed_solve(ladder(500, 20, 20), "randomized")
    print(f"randomized: peak memory {peak_megabytes():.0f} MB, before the paper's LP runs")
    started = time.perf_counter()
    paper_value = full_lp.design(instance, Request()).bound
    paper_seconds = time.perf_counter() - started
    print(
        f"randomized, 100 types: {paper_seconds / seconds:.0f}x the paper's LP; "
        f"{seconds:.2f} s against {paper_seconds:.1f} s, "
        f"values differ by {abs(solution.value / paper_value - 1):.0e}"
    )
    print(
        f"randomized, 500 types: {larger_seconds / paper_seconds:.2f} of that time, "
        f"{larger_solution.status}"
    )


def heuristic(data: Path | None) -> None:
    """How far `heuristic` is below proven optima, and below the published results in `data`."""
    for k in (3, None):  # loads both of its kernels
        timed_solve(ladder(30, 12, 12), "heuristic", k=k)
    losses = []
    sizes = ((20, 12, None), (100, 8, None), (300, 12, 4), (1000, 10, 3))
    for family, (types, actions, k), seed in itertools.product(FAMILIES, sizes, (8, 9)):
        instance = family(types, actions, 12, seed=seed)
        found = delegsim.solve(instance, "heuristic", k).value
        best = delegsim.solve(instance, "exact", k).value
        losses.append(1 - found / best)
    print(
        f"heuristic, {len(losses)} generated instances: "
        f"at worst {max(losses):.3%} below the optimum"
    )
    if data is None:
        print("heuristic, public instances: skipped, since no --data folder was given")
    else:
        heuristic_on_public_instances(data)


def heuristic_on_public_instances(data: Path) -> None:
    """Ten seconds on each instance that `published.csv` lists."""
    losses = []
    for row in csv.DictReader((data / "published.csv").read_text().splitlines()):
        buyers = int(row["buyers"])
        instance = read_unit_demand(data / row["file"], buyers)
        _, solution = timed_solve(instance, "heuristic", time_limit=10)
        loss = 1 - buyers * solution.value / float(row["best_revenue"])
        losses.append(loss)
        print(f"  {row['file']}: {loss:z.4%} below the published best", flush=True)
    print(f"heuristic: mean {np.mean(losses):z.4%}, worst {max(losses):z.4%}")


def read_unit_demand(path: Path, buyers: int) -> delegsim.Instance:
    """An instance from rows of buyer, item and value. A pair that is not listed is worth 0."""
    buyer, item, value = np.loadtxt(path, delimiter=",", skiprows=1).T
    values = np.zeros((buyers, int(item.max()) + 1))
    values[buyer.astype(int), item.astype(int)] = value
    return delegsim.Instance.from_valuations(values)


def startup() -> None:
    """The command line's start-up against importing Gymnasium."""
    help_times = []
    gymnasium_times = []
    for _ in range(7):
        help_times.append(seconds_of_python("-m", "delegsim", "--help"))
        gymnasium_times.append(seconds_of_python("-c", "import gymnasium"))
    ratio = statistics.median(help_times) / statistics.median(gymnasium_times)
    print(f"delegsim --help: {ratio:.2f}x importing Gymnasium")


def seconds_of_python(*arguments: str) -> float:
    """How long a new Python process takes with these arguments."""
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help="exact, floors, maxmin, randomized, heuristic or startup"
    )
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the public instances")
    arguments = parser.parse_args()
    data = arguments.data
    parts = {
        "exact": exact,
        "floors": floors,
        "maxmin": maxmin,
        "randomized": randomized,
        "heuristic": partial(heuristic, data),
        "startup": startup,
    }
    if not set(arguments.parts) <= parts.keys():
        parser.error(f"name any of: {', '.join(parts)}")
    if data and not (data / "published.csv").is_file():
        parser.error(f"{data} has no published.csv. See --help for where the data comes from")
    if len(arguments.parts) == 1:
        parts[arguments.parts[0]]()
        print(f"  peak memory {peak_megabytes():.0f} MB", flush=True)
        return
    # Each part runs in a process of its own, so that it has its own peak memory.
    data_option = ["--data", data] if data else []
    for name in arguments.parts or parts:
        subprocess.run([sys.executable, __file__, name, *data_option], check=True)


if __name__ == "__main__":
    main()
