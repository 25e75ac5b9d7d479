"""A benchmark's folder: the files that `bench` adds to those of a study, and reading it back.

A folder holds the runs of one agent. After a comparison it also has against.json, with a copy of
the other agent's scores, so that it can be read without that agent's folder.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from delegsim.benchmark.results import Benchmark
from delegsim.benchmark.suites import SUITES, Suite, get_suite
from delegsim.files.documents.reading import read_document
from delegsim.files.writing import csv_bytes, write_file
from delegsim.model import InputError
from delegsim.report.drawing import render
from delegsim.study.results import Results, load_cells
from delegsim.study.store import read_manifest

RUNS = "results.csv"
SCORES = "scores.json"
AGAINST = "against.json"
PROFILE = "profile.png"
REGRET = "regret.png"
LEVELS = "levels.png"

AGAINST_FORMAT = 1

_FIGURE_COLUMNS = ["score", "profit", "naive", "optimum", "reason"]


def default_folder(
    agent: str, suite: Suite, tasks: Iterable[str], *, quick: bool, tuning: bool
) -> Path:
    """A folder named after the agent and the settings, so that different runs do not collide."""
    parts = ["bench", agent, *suite.folder_tags, *sorted(set(tasks))]
    if quick:
        parts.append("quick")
    elif tuning:
        parts.append("tuning")
    return Path("results", _safe_name(parts))


def against_folder(folder: Path, agent: str) -> Path:
    """Where the other agent's runs go, when the user has named the first agent's folder."""
    return folder / _safe_name(["against", agent])


def _safe_name(parts: list[str]) -> str:
    return re.sub(r"[^\w.-]", "-", "-".join(parts))


def score_files(suite: Suite, *, against: bool) -> list[str]:
    """The files that a benchmark may add to those of a study."""
    files = [SCORES, PROFILE]
    if suite.has_regret:
        files.append(REGRET)
    if suite.sweeps:
        files.append(LEVELS)
    if against:
        files.append(AGAINST)
    return files


def earlier_score_files(folder: Path) -> list[str]:
    """The files that an earlier benchmark may have left in `folder`. Any others are the user's."""
    try:
        suite = get_suite(read_manifest(folder)["benchmark"]["suite"])
    except (InputError, KeyError):
        return []
    return score_files(suite, against=True)


def write_benchmark(benchmark: Benchmark, results: Results, folder: Path) -> None:
    """Write the tables, the scores and every plot that has something to show."""
    suite = get_suite(benchmark.suite)
    rows = benchmark.runs.assign(**results.manifest["benchmark"], format=suite.format)
    write_file(folder / RUNS, csv_bytes(rows), overwrite=True)
    write_file(folder / "timings.csv", csv_bytes(results.timings), overwrite=True)

    scores = benchmark.to_dict()
    if benchmark.against:
        runs = benchmark.against.runs
        records = runs.astype(object).where(runs.notna(), None).to_dict("records")
        document = {"format": AGAINST_FORMAT, **scores.pop("against"), "other_runs": records}
        _write_json(folder / AGAINST, document)

    plots = {}
    if benchmark.score is not None:
        plots[PROFILE] = benchmark.plot
    if benchmark.regret:
        plots[REGRET] = benchmark.plot_regret
    if benchmark.levels and benchmark.runs["score"].count():
        plots[LEVELS] = benchmark.plot_levels
    for name, plot in plots.items():
        write_file(folder / name, render(plot(), "png"), overwrite=True)
    _write_json(folder / SCORES, scores)  # last, so that a folder that has it has the rest


def _write_json(path: Path, document: dict[str, Any]) -> None:
    write_file(path, json.dumps(document, indent=1, allow_nan=False) + "\n", overwrite=True)


def load_benchmark(folder: Path) -> Benchmark:
    """The scores in a folder that `bench` wrote, in any version, without running anything."""
    results = load_cells(folder)
    suite = results.manifest["benchmark"]["suite"]
    if suite not in SUITES:
        raise InputError(f"{folder}: suite {suite!r} is unknown. Upgrade delegsim.")
    benchmark = scored(results)
    if (folder / AGAINST).is_file():
        return replace(benchmark, against=_read_against(folder / AGAINST, benchmark))
    return benchmark


def _read_against(path: Path, benchmark: Benchmark) -> Benchmark:
    """The other agent's scores. It ran as `benchmark` did."""
    document = read_document(path)
    if not {"format", "agent", "other_runs"} <= document.keys():
        raise InputError(f"{path}: no comparison is stored here. Move it out of the folder.")
    if document["format"] != AGAINST_FORMAT:
        raise InputError(f"{path}: format {document['format']!r} is unknown. Upgrade delegsim.")
    runs = pd.DataFrame(document["other_runs"], columns=benchmark.runs.columns)
    return replace(benchmark, agent=document["agent"], runs=runs, regret={})


def scored(results: Results) -> Benchmark:
    """The benchmark with a row per run, which has its score or else the reason why it has none."""
    by_point = {row["point"]: row for row in results.rows.to_dict("records")}
    for failure in results.failures:
        by_point[failure["point"]] = {"reason": failure["error"]}
    unfinished = {"reason": "the run was not finished"}
    labels = [point["settings"] for point in results.manifest["points"]]
    rows = [of_run | by_point.get(number, unfinished) for number, of_run in enumerate(labels)]
    runs = pd.DataFrame(rows, columns=[*labels[0], *_FIGURE_COLUMNS])

    curves = {
        point: entry["regret"]
        for (point, _, _), entries in results.details.items()
        for entry in entries
    }
    regret = {
        str(task): np.array([curves[point] for point in of_task.index])
        for task, of_task in runs.groupby("task", sort=False)
        if all(point in curves for point in of_task.index)
    }
    return Benchmark(**results.manifest["benchmark"], runs=runs, regret=regret)
