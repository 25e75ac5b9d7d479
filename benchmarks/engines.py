"""What each engine of `exact` saves, against the engine that would run without it.

An engine is worth its code only if it saves a user a second on some problem, or a factor of several
in a loop that the product runs. Each has one problem here, which is solved with the whole table of
engines and then with that engine's row taken out. Name engines to run only those.

The MILP is the last row and takes whatever is left, so it is compared with branching on price
differences. What branching on assignments saves is compiling, so it is timed in a new process with
an empty cache, as on a user's first solve. Elsewhere compiling is not timed. Floors never are.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

import delegsim
from delegsim.model.generators import ladder
from delegsim.solvers.pricing import exact
from delegsim.solvers.pricing.engines import ENGINES, Engine
from delegsim.solvers.pricing.problem import Pricing
from delegsim.solvers.request import Request

TIME_LIMIT = 30.0
"""The default for the seconds after which the other engine is stopped."""


@dataclass(frozen=True)
class Case:
    """A problem that suits one engine."""

    label: str
    make_instance: Callable[[], delegsim.Instance]
    k: int | None = None
    gap: float = 0.0


def one_scale_types() -> delegsim.Instance:
    """mnist-training's actions, and 20,000 types with one reward curve times a lognormal scale."""
    base = delegsim.load_instance("mnist-training")
    scales = np.random.default_rng(0).lognormal(0, 1, 20_000)
    rewards = np.outer(scales, base.rewards[0])
    return delegsim.Instance(probabilities=base.probabilities, costs=base.costs, rewards=rewards)


def sparse_market() -> delegsim.Instance:
    """60 buyers who each value about 3 of 60 items."""
    rng = np.random.default_rng(0)
    wanted = rng.random((60, 60)) < 3 / 60
    return delegsim.Instance.from_valuations(np.where(wanted, rng.uniform(1, 10, wanted.shape), 0))


CASES = {
    "assignments": Case("ladder(6, 8, 12), k = 3, first solve", lambda: ladder(6, 8, 12), k=3),
    "one scale": Case("mnist-training with 20,000 types, k = 4", one_scale_types, k=4),
    "boxes": Case("ladder(20000, 6, 12), k = 3", lambda: ladder(20_000, 6, 12), k=3),
    "lottery tree": Case("ladder(60, 20, 12), no k", lambda: ladder(60, 20, 12)),
    "bounded heuristic": Case(
        "ladder(100, 20, 12), k = 10, gap 3%", lambda: ladder(100, 20, 12), k=10, gap=0.03
    ),
    "differences": Case("ladder(30, 8, 12), k = 3", lambda: ladder(30, 8, 12), k=3),
    "milp": Case("60 buyers who each value 3 of 60 items, k = 5", sparse_market, k=5),
}


def table_without(name: str) -> list[Engine]:
    """The other engines. If the last is taken out, branching on differences takes what is left."""
    others = [engine for engine in ENGINES if engine.name != name]
    if name == ENGINES[-1].name:
        others[-1] = replace(others[-1], suits=lambda problem: True)
    return others


def timed_search(name: str, with_engine: bool, time_limit: float | None) -> tuple[float, bool]:
    """The seconds that an engine's case takes with or without it, and whether it was stopped."""
    case = CASES[name]
    table = ENGINES if with_engine else table_without(name)
    request = Request(k=case.k, gap=case.gap, time_limit=time_limit)
    problem = Pricing.of(case.make_instance(), request)
    started = time.perf_counter()
    found = exact.search(problem, table)
    return time.perf_counter() - started, found.timed_out


def timed_first_search(
    name: str, with_engine: bool, time_limit: float | None
) -> tuple[float, bool]:
    """`timed_search` in a new process that finds no compiled code."""
    with (
        tempfile.TemporaryDirectory() as empty_cache,
        ProcessPoolExecutor(
            max_workers=1,
            mp_context=multiprocessing.get_context("spawn"),
            initializer=use_numba_cache,
            initargs=(empty_cache,),
        ) as process,
    ):
        return process.submit(timed_search, name, with_engine, time_limit).result()


def use_numba_cache(folder: str) -> None:
    """Have Numba, which is not yet imported, keep its compiled code in this folder."""
    os.environ["NUMBA_CACHE_DIR"] = folder


def load_kernels() -> None:
    """Run each compiled kernel and the MILP solver once."""
    delegsim.solve(ladder(3300, 3, 6), k=2, gap=0.1)
    for k in (3, None):
        for method in ("exact", "heuristic"):
            delegsim.solve(ladder(30, 12, 12, seed=99), method, k=k)
    delegsim.solve(ladder(5, 3, 3), "milp")


def compare(name: str, time_limit: float) -> None:
    """Print how many times as fast the engine is, and the seconds that it saves."""
    case = CASES[name]
    measure = timed_first_search if name == "assignments" else timed_search
    seconds_with, _ = measure(name, with_engine=True, time_limit=None)
    seconds_without, was_stopped = measure(name, with_engine=False, time_limit=time_limit)
    at_least = "at least " if was_stopped else ""
    print(
        f"{name}, on {case.label}: {at_least}{seconds_without / seconds_with:.1f}x as fast; "
        f"{seconds_with:.3f} s against {at_least}{seconds_without:.2f} s",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engines", nargs="*", help=", ".join(map(repr, CASES)))
    parser.add_argument(
        "--time-limit",
        type=float,
        default=TIME_LIMIT,
        metavar="SECONDS",
        help="when to stop the other engine (default: %(default)s)",
    )
    arguments = parser.parse_args()
    if not set(arguments.engines) <= CASES.keys():
        parser.error(f"name any of: {', '.join(map(repr, CASES))}")
    load_kernels()
    for name in arguments.engines or [engine.name for engine in ENGINES]:
        compare(name, arguments.time_limit)


if __name__ == "__main__":
    main()
