"""Running a study to its end, from wherever it stopped."""

import platform
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

import delegsim
from delegsim.files.writing import atomic, csv_bytes, write_file
from delegsim.model import InputError, Instance
from delegsim.model.errors import require_count
from delegsim.study.jobs import write_jobs
from delegsim.study.plan import Maker, Plan, Point, plan
from delegsim.study.results import Results, collect, describe_failures
from delegsim.study.store import FORMAT, claim, open_store
from delegsim.study.summaries import floor_table
from delegsim.study.workers import execute

LIBRARIES = ("numpy", "scipy", "highspy", "numba", "simpy", "pandas", "gymnasium")

DETAILED_POINTS = 12
"""How many points of a sweep the report shows in full."""


def run(
    scenario: str | Path | Mapping[str, Any],
    *,
    sweep: Mapping[str, Any] | None = None,
    agents: Mapping[str, Maker] | None = None,
    seed: int | None = None,
    quick: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run a study and return a row per swept point, δ, agent and replication.

    Args:
        scenario: a path, a bundled name, or a dict with a scenario file's keys, in which
            "instance" may be an Instance.
        sweep: dotted setting names to lists of values. Every combination is run.
        agents: your own agents, as name to class, run after the scenario's.
        seed, quick, out, overwrite, workers, scheduler: as for `delegsim run`. Nothing is stored
            without `out`.

    A failing cell is left out with a warning.
    """
    study = plan(scenario, sweep=sweep, seed=seed, quick=quick, own_agents=agents)
    folder = None if out is None else Path(out)
    results = carry_out(study, folder, overwrite=overwrite, workers=workers, scheduler=scheduler)
    for line in describe_failures(results):
        warnings.warn(line, stacklevel=2)
    return results.rows


def carry_out(
    study: Plan,
    folder: Path | None,
    *,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    jobs: bool = False,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Results:
    """Run the cells that `folder` does not hold yet, then write its tables and report."""
    require_count("workers", workers)
    if jobs and not all(point.market for point in study.points):
        raise InputError("--jobs: only a market has jobs. Add a [market] table to the scenario.")
    manifest = _manifest(study)
    with (
        claim(folder, manifest, overwrite) if folder else nullcontext(),
        open_store(folder) as store,
    ):
        finished = store.finished()
        waiting = (cell for cell in study.cells() if cell.number not in finished)
        progress(len(finished), manifest["cells"])
        for done, record in enumerate(execute(waiting, workers, scheduler), len(finished) + 1):
            store.save(record)
            progress(done, manifest["cells"])
        results = collect(store, manifest)
        if folder:
            from delegsim.report.page import write_report

            write_file(folder / "results.csv", csv_bytes(results.rows), overwrite=True)
            write_file(folder / "timings.csv", csv_bytes(results.timings), overwrite=True)
            write_report(results, folder)
            if jobs:
                with atomic(folder / "jobs.csv", overwrite=True) as file:
                    for point in study.points:
                        write_jobs(point, file, header=point.number == 0)
    return results


def _manifest(study: Plan) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "name": study.name,
        "seed": study.scenario.seed,
        "fingerprint": study.fingerprint,
        "cells": sum(1 for _ in study.cells()),
        "versions": {
            "delegsim": delegsim.__version__,
            "python": platform.python_version(),
            **{library: version(library) for library in LIBRARIES},
        },
        "scenario": study.scenario.model_dump(mode="json", exclude_none=True),
        "points": [_describe(point) for point in study.points],
    }


def _describe(point: Point) -> dict[str, Any]:
    instance, scenario = point.instance, point.scenario
    if point.number >= DETAILED_POINTS:
        return {"settings": point.settings}
    floors = []
    if isinstance(instance, Instance):
        floors = floor_table(instance, scenario.monotone, scenario.safety)
    return {
        "settings": point.settings,
        "description": instance.description,
        "outcomes": instance.outcomes,
        "floors": floors,
        **scenario.model_dump(include={"errors", "behaviour", "users", "replications", "k"}),
    }
