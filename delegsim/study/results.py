"""A study read back from its store, as the tables from which reports are made."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from delegsim.files.spelling import fold_name
from delegsim.model import InputError
from delegsim.study.records import Details, Record
from delegsim.study.settings import setting_for
from delegsim.study.settings.base import Setting
from delegsim.study.store import CELLS_FILE, FORMAT, Store, open_store, read_manifest

_TIMING_COLUMNS = ["cell", "point", "delta", "agent", "seconds", "format"]


@dataclass(frozen=True)
class Results:
    """All that a report needs.

    Attributes:
        manifest: the contents of manifest.json: the scenario, its points and the versions.
        rows: one per point, δ, agent and replication.
        details: by (point, δ, agent), the menus and curves of the replications that have any.
        failures: the records of the cells that could not be run.
        timings: seconds per cell, kept apart since they differ from run to run.
        plot_data: by point, the plot data of the recommended menu.
    """

    manifest: dict[str, Any]
    rows: pd.DataFrame
    details: dict[tuple[int, float, str], list[Details]]
    failures: list[Record]
    timings: pd.DataFrame
    plot_data: dict[int, dict[str, Any]] = field(default_factory=dict)

    @property
    def page(self) -> str:
        """The kind of report that the study gets. It is the same at every point of a sweep."""
        return self.setting(0).page

    def setting(self, point: int) -> type[Setting]:
        """How a point served its users, as its scenario and its swept settings say."""
        given = dict(self.manifest["scenario"])
        for axis, value in self.manifest["points"][point]["settings"].items():
            top_level_key = fold_name(axis.partition(".")[0])
            given[top_level_key] = value
        return setting_for([key for key, value in given.items() if value is not None])


def collect(store: Store, manifest: dict[str, Any]) -> Results:
    """Gather the stored cells in the plan's order."""
    rows = []
    failures = []
    timings = []
    details: dict[tuple[int, float, str], list[Details]] = defaultdict(list)
    for record in store.records():
        if "error" in record:
            failures.append(record)
            continue
        labels = _row_labels(record, manifest)
        rows += [{**labels, **row} for row in record["rows"]]
        key = (record["point"], record["delta"], record["agent"])
        details[key] += [entry for entry in record["details"] if entry]
        timings.append([record["cell"], *key, record["seconds"], FORMAT])
    return Results(
        manifest=manifest,
        rows=pd.DataFrame(rows).assign(format=FORMAT),
        details=dict(details),
        failures=failures,
        timings=pd.DataFrame(timings, columns=_TIMING_COLUMNS),
        plot_data=store.plot_data(),
    )


def _row_labels(record: Record, manifest: dict[str, Any]) -> dict[str, Any]:
    """The first columns of a cell's rows. A swept list or table is written as text."""
    labels = {"point": record["point"]}
    for axis, value in manifest["points"][record["point"]]["settings"].items():
        labels[axis] = str(value) if isinstance(value, list | dict) else value
    labels["delta"] = record["delta"]
    labels["agent"] = record["agent"]
    return labels


def load_results(folder: Path) -> Results:
    """The study stored in `folder`, finished or not."""
    if holds_benchmark(folder):
        raise InputError(
            f"{folder}: it holds a benchmark, which has no page. `delegsim report {folder}` prints "
            "its scores."
        )
    return load_cells(folder)


def holds_benchmark(folder: Path) -> bool:
    """Whether `bench` wrote this folder, rather than `run`."""
    return "benchmark" in read_manifest(folder)


def load_cells(folder: Path) -> Results:
    """The cells stored in the folder of a study or a benchmark, by any version."""
    manifest = read_manifest(folder)
    if not (folder / CELLS_FILE).is_file():
        raise InputError(f"{folder}: {CELLS_FILE} is missing. Run the scenario again to make it.")
    with open_store(folder) as store:
        return collect(store, manifest)


def describe_failures(results: Results) -> list[str]:
    """A sentence for each agent and reason for which cells failed."""
    counts = Counter((cell["agent"], cell["error"]) for cell in results.failures)
    return [
        f"{agent} failed in {count} cell(s): {error}" for (agent, error), count in counts.items()
    ]
