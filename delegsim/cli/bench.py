"""`delegsim bench`: score an agent on a benchmark suite, and print the scores."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from delegsim.cli.flags import JsonFlag, OverwriteFlag, option
from delegsim.cli.output import (
    print_json,
    print_table,
    say,
    say_wrapped,
    stdout_to_stderr,
    study_bar,
)

if TYPE_CHECKING:
    from delegsim.benchmark.comparison import Comparison
    from delegsim.benchmark.results import Benchmark


def bench(
    agent: Annotated[
        str, typer.Argument(metavar="AGENT", help="A name from delegsim list, or MODULE:CLASS.")
    ],
    suite: Annotated[
        int,
        typer.Option(
            metavar="N",
            help="The suite, 1 or 2. Suite 2 rewards learning, and has four levels of "
            "difficulty in each task.",
        ),
    ] = 1,
    against: Annotated[
        str | None,
        option("Run this agent on the same instances too, and compare the two.", "AGENT"),
    ] = None,
    out: Annotated[
        Path | None,
        option(
            "Where results go.  [default: results/bench-AGENT, and tags for the options]", "DIR"
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Do only 2 runs of each task, as with --tuning.")
    ] = False,
    tuning: Annotated[
        bool,
        typer.Option(
            "--tuning",
            help="Use the tuning seeds, which draw other instances than the test seeds of a "
            "score to report.",
        ),
    ] = False,
    task: Annotated[
        list[str] | None,
        option(
            "Run only this task, such as drift or queue, without a total score. Repeatable.", "NAME"
        ),
    ] = None,
    workers: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many processes to use on this machine.")
    ] = 1,
    scheduler: Annotated[str | None, option("Run on this Dask cluster instead.", "ADDRESS")] = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Writes scores.json, results.csv and plots. After an interruption, the same command goes on
    where it stopped. Exits with status 1 if any run has no score.
    """
    from delegsim.benchmark.folder import against_folder, default_folder
    from delegsim.benchmark.running import Entry, Runner, Selection, all_reasons
    from delegsim.benchmark.suites import get_suite

    described = get_suite(suite)
    selection = Selection(described, described.select(task or None), quick=quick, tuning=tuning)

    def folder_of(name: str) -> Path:
        return default_folder(name, described, task or [], quick=quick, tuning=tuning)

    folder = out or folder_of(agent)
    with stdout_to_stderr(as_json):
        entry = Entry(selection.plan(agent), folder)
        other = None
        if against is not None:
            other_folder = against_folder(out, against) if out else folder_of(against)
            other = Entry(selection.plan(against, argument="against"), other_folder)
        result = Runner(described, overwrite, workers, scheduler, study_bar).run(entry, other)
    print_scores(result, folder, as_json=as_json)
    failures = all_reasons(result)
    for failure in failures:
        say(f"Error: {failure}", err=True)
    if failures:
        raise typer.Exit(1)


def print_scores(result: "Benchmark", folder: Path, *, as_json: bool) -> None:
    """Print the scores that `folder` holds, and where its files are."""
    from delegsim.benchmark.folder import AGAINST, LEVELS, PROFILE, REGRET, RUNS

    if as_json:
        print_json({**result.to_dict(), "out": str(folder)})
        return
    _print_agent(result)
    if result.against and result.comparison:
        say("")
        _print_agent(result.against)
        say("")
        _print_comparison(result.comparison)
        say("")
    files = {
        "Runs": RUNS,
        "Against": AGAINST,
        "Profile": PROFILE,
        "Regret": REGRET,
        "Levels": LEVELS,
    }
    for label, file in files.items():
        if (folder / file).is_file():
            say(f"{label + ':':<8} {folder / file}")


def _print_agent(result: "Benchmark") -> None:
    headers = ["Task", "Score", "95% interval", "Mean", "Runs scored"]
    rows = [_task_row(name, figures) for name, figures in result.tasks.items()]
    print_table(result.title(), headers, rows, labels=1)
    say(result.summary())


def _print_comparison(comparison: "Comparison") -> None:
    headers = ["Task", "Difference", "95% interval", "P(improvement)", "95% interval"]
    rows = [
        [
            task,
            *_estimate_cells(figures, "difference", "low", "high"),
            *_estimate_cells(
                figures, "probability_of_improvement", "improvement_low", "improvement_high"
            ),
        ]
        for task, figures in comparison.tasks.items()
    ]
    title = f"{comparison.title()}: the mean difference is paired, P(improvement) is not"
    print_table(title, headers, rows, labels=1)
    for sentence in comparison.sentences():
        say_wrapped(sentence)


def _task_row(task: str, figures: dict[str, float | None]) -> list[str | None]:
    mean = None if figures["mean"] is None else f"{figures['mean']:z.3f}"
    runs_scored = f"{figures['scored']} of {figures['runs']}"
    return [task, *_estimate_cells(figures, "score", "low", "high"), mean, runs_scored]


def _estimate_cells(
    figures: dict[str, float | None], key: str, low: str, high: str
) -> list[str | None]:
    """The figure under `key`, and its interval."""
    if figures[key] is None:
        return [None, None]
    # The format's z prints −0.000 as 0.000.
    return [f"{figures[key]:z.3f}", f"{figures[low]:z.3f} to {figures[high]:z.3f}"]
