"""From a log of past jobs and a table of customers to an instance, with its weak spots noted."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from delegsim.files import limits
from delegsim.files.documents import relative, validated
from delegsim.files.log_table import LogSettings, LogTable
from delegsim.files.logs import read_log
from delegsim.files.notes import note
from delegsim.files.segments import NAME_COLUMNS, SHARE_COLUMNS, segments
from delegsim.files.tables import read_table
from delegsim.model import InputError, Instance
from delegsim.model.choice import Floats
from delegsim.model.errors import located
from delegsim.solvers.incentives import incentives

FEW_JOBS = 30
STANDARD_ERRORS = 1.96
MOST_CHECKED = 500
"""With more actions than this, finding every floor would take far longer than the fit."""


def fit(
    log: str | Path | pd.DataFrame,
    *,
    action: str,
    outcome: str,
    cost: str,
    types: str | Path | pd.DataFrame | None = None,
    count: str | None = None,
    order: Iterable[object] | None = None,
    edges: Iterable[float | str] | None = None,
    quantiles: int | None = None,
    lower_is_better: bool = False,
    cost_multiplier: float = 1.0,
    cost_is_total: bool = False,
    smoothing: float = 0.0,
    drop_incomplete: bool = False,
    clusters: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Instance:
    """Estimate each action's outcome distribution and mean cost from a log with a row per job.

    Doubts about the data are issued as warnings of the category `delegsim.files.Note`.

    Args:
        log: a CSV, TSV or xlsx file, or a DataFrame.
        action, outcome, cost: the columns that say what was done, how it ended and what it cost.
        types: a table with a name, a share and a reward per outcome in each row.
        count: a column that says how many jobs each row stands for.
        order: the outcome labels from worst to best. True/false and numbers need none.
        edges: cut points for a numeric outcome. A value on an edge goes in the bin above it.
        quantiles: cut a numeric outcome into this many equally filled bins.
        lower_is_better: small numbers, or false, are the good outcomes.
        cost_multiplier: money per unit of the cost column, such as dollars per second.
        cost_is_total: with `count`, a row's cost is for all its jobs together, not for each.
        smoothing: imaginary jobs added to every outcome of every action.
        drop_incomplete: leave out rows with a gap in a column that is used, rather than stop.
        clusters: `types` has a row per customer, to be summed up as this many types.
        decimal, encoding: the files' decimal sign and code page, where they do not show it.
        sheet: the log's sheet in a workbook.
    """
    given = {key: value for key, value in locals().items() if key in LogSettings.model_fields}
    return _fit(log, types, validated(LogSettings, given))


def fit_table(table: LogTable, folder: Path) -> Instance:
    """The instance for the [log] table of a scenario that lies in `folder`."""
    types = None if table.types is None else relative(table.types, folder)
    return _fit(relative(table.path, folder), types, table)


def _fit(log: Any, types: Any, settings: LogSettings) -> Instance:
    if settings.clusters and types is None:
        raise InputError("clusters: there is nothing to cluster. Give customers with --types.")
    instance = read_log(log, settings)
    if types is not None:
        instance = _with_types(instance, types, settings)
    _note_doubts(instance)
    return instance


def _with_types(instance: Instance, types: Any, settings: LogSettings) -> Instance:
    hints = [*NAME_COLUMNS, *SHARE_COLUMNS]
    table = read_table(types, hints, decimal=settings.decimal, encoding=settings.encoding)
    with located(table.source):
        rows = segments(table, instance.outcomes)
        if settings.clusters is None:
            limits.require_dimensions(types=len(rows.shares), actions=len(instance.actions))
            return instance.replace(types=rows.names, shares=rows.shares, rewards=rows.rewards)

    from delegsim.study.clustering import cluster

    found = cluster(rows.rewards, rows.shares, settings.clusters)
    summary = (
        f"{len(rows.shares):,} customers form {len(found.shares)} types, and every reward is "
        f"within δ = {found.delta:.6g} of its type's."
    )
    note(f"{table.source}: {summary} Pass that as --delta to audit or to a robust method.")
    return instance.replace(
        types=[f"type-{number + 1}" for number in range(len(found.shares))],
        shares=found.shares,
        rewards=found.rewards,
        description=f"{instance.description} {summary}",
    )


def _note_doubts(instance: Instance) -> None:
    assert instance.counts is not None
    jobs = zip(instance.actions, instance.counts.sum(axis=1), strict=True)
    if few := [f"{name} ({count:.0f})" for name, count in jobs if count < FEW_JOBS]:
        note(f"few rows: fewer than {FEW_JOBS} jobs stand behind {_some(few)}. Log more of them.")
    if len(instance.actions) > MOST_CHECKED:
        note(f"floors are not checked for sampling noise beyond {MOST_CHECKED} actions.")
    elif noisy := _noisy_floors(instance, instance.counts):
        note(
            f"the floor rests on a difference within sampling noise for {_some(noisy)}. "
            "The true floor may be far higher, or infinite. Log more jobs, or solve with --safety."
        )


def _noisy_floors(instance: Instance, counts: Floats) -> list[str]:
    """The actions whose floor is set by a rival that the log cannot tell apart from them.

    The floor's payment p must pay the action more than a cheaper rival, by (F_a − F_b)·p. That is
    a difference of two sample means, and is compared with its standard error.
    """
    rules = incentives(instance)
    jobs = counts.sum(axis=1)
    # One job spread over the outcomes keeps a short run of equal results from looking certain.
    chances = (counts + 1 / counts.shape[1]) / (jobs[:, None] + 1)
    noisy = []
    for action in np.flatnonzero(np.isfinite(rules.floors) & (rules.floors > 0)):
        unit = rules.cheapest[action].max()
        payment = rules.cheapest[action] / unit
        paid = instance.probabilities @ payment
        lead, saving = paid[action] - paid, (instance.costs[action] - instance.costs) / unit
        variance = (chances @ payment**2 - (chances @ payment) ** 2) / jobs
        binding = (saving > 0) & (lead <= saving * (1 + 1e-6))
        doubtful = binding & (lead**2 < STANDARD_ERRORS**2 * (variance[action] + variance))
        if doubtful.any():
            rival = instance.actions[int(doubtful.argmax())]
            noisy.append(f"{instance.actions[action]} (against {rival})")
    return noisy


def _some(items: list[str]) -> str:
    return ", ".join(items[:6]) + (f" and {len(items) - 6} more" if len(items) > 6 else "")
