"""`run` and `write_report`: the public functions that run a study and write its report.

They are here because they need both `study` and `report`, and `study` may not import `report`.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from delegsim.files.writing import csv_bytes, open_atomic, write_file
from delegsim.model import InputError, unknown_name_error
from delegsim.report.recommendation import best_agent
from delegsim.report.view import views
from delegsim.study.jobs import require_jobs, write_jobs
from delegsim.study.plan import plan
from delegsim.study.plot_data import point_plot_data
from delegsim.study.points import Maker, Plan
from delegsim.study.results import Results, describe_failures, load_results
from delegsim.study.rounds import rounds_table
from delegsim.study.runner import Progress, completed_study, ignore_progress
from delegsim.study.store import open_store
from delegsim.study.workers.processes import Worker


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
    jobs: bool = False,
) -> pd.DataFrame:
    """Compare agents on a scenario, as `delegsim run` does.

    Every agent meets the same truths and the same users. Seeds are fixed beforehand, so the rows
    are the same on any number of workers and after an interruption.

    Args:
        scenario: A path, a bundled name, or a dict with a scenario file's keys, in which
            "instance" may be an instance.
        sweep: Dotted names of settings, each with a list of values. Every combination is run.
        agents: Your own agents, as name to class. They run after the scenario's.
        seed: Use this seed instead of the scenario's.
        quick: Run at most 3 replications of 2,000 users, and with "bayes" at most 2,000 truths.
        out: A folder for the results and the report. Nothing is stored without it.
        overwrite: Replace a different study in that folder.
        workers: How many processes to use on this machine.
        scheduler: The address of a Dask cluster to use instead.
        jobs: Also write a market's jobs to jobs.csv.

    Returns:
        A row per swept point, δ, agent and replication. A cell that fails is left out with a
        warning.

    Raises:
        InputError: If the input is bad, every cell fails, or the workers cannot be used.

    Examples:
        >>> study = {"instance": "swe-bench", "agents": ["exact", "flat"], "replications": 2}
        >>> delegsim.run(study)["agent"].tolist()
        ['exact', 'exact', 'flat', 'flat']
    """
    study = plan(scenario, sweep=sweep, seed=seed, quick=quick, own_agents=agents)
    folder = None if out is None else Path(out)
    results = run_plan(
        study, folder, overwrite=overwrite, workers=workers, scheduler=scheduler, jobs=jobs
    )
    failures = describe_failures(results)
    if results.rows.empty:
        raise InputError(" ".join(["every cell failed, so there are no rows.", *failures]))
    for line in failures:
        warnings.warn(line, stacklevel=2)
    return results.rows


def run_plan(
    study: Plan,
    folder: Path | None,
    overwrite: bool,
    workers: int,
    scheduler: str | None,
    jobs: bool,
    progress: Progress = ignore_progress,
    standby: Sequence[Worker] = (),
) -> Results:
    """Run a study to its end, and write its tables and its report into `folder`.

    `standby` has workers that have started already.
    """
    if jobs:
        require_jobs(study)
        if folder is None:
            raise InputError("jobs: they are written to a file. Give `out`, the folder for it.")
    # Matplotlib is slow to import, so that is done on the first core that the workers leave free.
    import_page = partial(import_module, "delegsim.report.page")
    with completed_study(
        study,
        folder,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        standby=standby,
        when_idle=import_page if folder else None,
    ) as results:
        if folder:
            from delegsim.report.page import write_page

            write_file(folder / "results.csv", csv_bytes(results.rows), overwrite=True)
            write_file(folder / "timings.csv", csv_bytes(results.timings), overwrite=True)
            if results.setting(0).has_memory:
                write_file(folder / "rounds.csv", csv_bytes(rounds_table(results)), overwrite=True)
            if results.page == "menus":
                results = _add_plot_data(study, results, folder)
            write_page(results, folder)
            if jobs:
                with open_atomic(folder / "jobs.csv", overwrite=True) as file:
                    write_jobs(study, results, file)
    return results


def _add_plot_data(study: Plan, results: Results, folder: Path) -> Results:
    """Compute and store the plot data of each point's best menu.

    That takes the instance, which `write_report` will not have.
    """
    by_point = {}
    for view in views(results):
        point = study.points[view.number]
        agent = best_agent(view)
        profit = view.means.loc[agent, view.profit_column]
        rule = view.first_details("rule").get(agent)
        for menu in view.details("menu").get(agent, []):
            by_point[view.number] = point_plot_data(point, view.largest_delta, menu, profit, rule)
    with open_store(folder) as store:
        store.replace_plot_data(by_point)
        return replace(results, plot_data=store.plot_data())


def write_report(
    folder: str | Path, *, figures: str | None = None, latex: bool = False, overwrite: bool = False
) -> list[Path]:
    """Rebuild a study's report from its stored results alone, as `delegsim report` does.

    Args:
        folder: A folder that `run` wrote, finished or not.
        figures: Also write the figures as "svg", "pdf" or "png" into its `export` folder.
        latex: Also write the tables there as LaTeX.
        overwrite: Replace exported files that differ.

    Returns:
        The path of report.html, then those of the exported files.

    Examples:
        >>> rows = delegsim.run({"instance": "swe-bench", "agents": ["exact"]}, out="study")
        >>> delegsim.write_report("study")[0].name
        'report.html'
    """
    from delegsim.report.drawing import IMAGE_FORMATS
    from delegsim.report.page import export, write_page

    if figures not in (None, *IMAGE_FORMATS):
        raise unknown_name_error("kind of figure", figures, IMAGE_FORMATS)
    folder = Path(folder)
    results = load_results(folder)
    page = write_page(results, folder)
    exported = export(results, folder / "export", figures, latex, overwrite)
    return [page, *exported]
