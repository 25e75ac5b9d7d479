"""`delegsim run`: run a scenario's study, and print the main findings of its report."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from delegsim.cli.flags import JsonFlag, OverwriteFlag, option
from delegsim.cli.output import (
    MOST_ROWS,
    print_json,
    print_report_table,
    say,
    say_wrapped,
    stdout_to_stderr,
    study_bar,
    text_width,
)
from delegsim.cli.own_process import is_own_process, lasting_objects, use_one_blas_thread
from delegsim.model import note, prefix_errors
from delegsim.model.text import visible

if TYPE_CHECKING:
    from delegsim.report.view import View
    from delegsim.study.plan import Plan
    from delegsim.study.results import Results
    from delegsim.study.workers.processes import Worker

LABEL_WIDTH = 9

MOST_CASES = 4
"""Of a population's sweep, this many cases are put in words. The table has all."""


def run(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from delegsim list.")
    ],
    out: Annotated[Path | None, option("Where results go.  [default: results/NAME]", "DIR")] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Use this seed, not the scenario's.")
    ] = None,
    quick: Annotated[
        bool,
        typer.Option(
            "--quick", help="At most 3 replications of 2,000 users, and fewer truths for bayes."
        ),
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="How many processes to use on this machine.  [default: one per core, or 1 with "
            "your own agent]",
        ),
    ] = None,
    scheduler: Annotated[str | None, option("Run on this Dask cluster instead.", "ADDRESS")] = None,
    agent: Annotated[
        list[str] | None,
        option("Add your own agent. Repeatable.", "MODULE:CLASS"),
    ] = None,
    jobs: Annotated[
        bool, typer.Option("--jobs", help="Write a market's jobs, one per row, to jobs.csv.")
    ] = False,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Writes results.csv, manifest.json and report.html. After an interruption, the same command
    goes on where it stopped. Exits with status 1 if any agent failed in any run.
    """
    with stdout_to_stderr(as_json), _prepared_workers(workers, scheduler) as (count, standby):
        from delegsim.running import run_plan
        from delegsim.study.plan import plan
        from delegsim.study.results import describe_failures

        own_agents = _import_agents(agent or [])
        study = plan(scenario, seed=seed, quick=quick, own_agents=own_agents)
        if study.runs_own_code:  # which workers that started before the plan cannot import
            count = workers or 1
            standby = []
        folder = out or _default_folder(study.name, quick=quick, seed=seed)
        with study_bar(study, folder) as progress:
            results = run_plan(study, folder, overwrite, count, scheduler, jobs, progress, standby)
    terminal = _TERMINAL_FORMS[results.page]
    if as_json:
        print_json(_as_json(results, folder))
    else:
        terminal.print_findings(results)
    already_printed = _noted_when_planned(study)
    for line in dict.fromkeys(terminal.cautions(results)):
        if line not in already_printed:
            say_wrapped(line, label="Note: ", err=True)
    if not as_json:
        tables = "results.csv and rounds.csv" if results.setting(0).has_memory else "results.csv"
        say(f"Report: {folder / 'report.html'}, with its rows in {tables} beside it.")
    for line in describe_failures(results):
        say(f"Error: {line}", err=True)
    if results.failures:
        raise typer.Exit(1)


@contextmanager
def _prepared_workers(
    workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, list["Worker"]]]:
    """How many workers to use, and those that could be started ahead of the study."""
    if scheduler or not is_own_process():
        yield workers or 1, []
        return
    use_one_blas_thread()
    with lasting_objects():
        from delegsim.study.workers.cores import default_workers
        from delegsim.study.workers.processes import CAN_FORK, forked_workers

    room = default_workers()
    ahead = min(workers or room, room)
    with forked_workers(ahead if ahead > 1 else 0) as standby:
        with lasting_objects():
            import_module("delegsim.running")
        if CAN_FORK:
            room = max(len(standby), 1)  # the system may have allowed fewer
        yield workers or room, standby


def _import_agents(names: list[str]) -> dict[str, Any]:
    """The agent classes that --agent names, by those names."""
    from delegsim.study.own_agents import import_agent

    with prefix_errors("--agent"):
        agents = {name: import_agent(name) for name in names}
    if len(agents) < len(names):
        note("--agent names an agent twice. It runs once.")
    return agents


def _default_folder(scenario_name: str, *, quick: bool, seed: int | None) -> Path:
    """A folder named after the scenario and the settings, so that different runs do not collide."""
    name = scenario_name
    if quick:
        name += "-quick"
    if seed is not None:
        name += f"-seed-{seed}"
    return Path("results", name)


def _print_results(results: "Results") -> None:
    """Print the answer and then the tables. A sweep has a short answer for each point."""
    from delegsim.report import tables
    from delegsim.report.answer import short_answer
    from delegsim.report.opening import study_opening
    from delegsim.report.recommendation import advise
    from delegsim.report.rivals import rival_points, rival_table, stated_point
    from delegsim.report.view import views
    from delegsim.report.visits import visits_answer

    all_views = views(results)  # one per combination of swept settings
    if not all_views:
        return
    if not all_views[0].title:
        _print_point(all_views[0])
        _print_calibration(results)
        return
    against_rival = rival_points(results)
    stated = stated_point(results, against_rival) if against_rival else None
    if stated:
        _print_answer(stated.view)
        print_report_table(rival_table(against_rival))
        _print_calibration(results)
        return
    paragraphs = visits_answer(all_views) or [
        short_answer(view.title, study_opening(view, advise(view))) for view in all_views
    ]
    for paragraph in paragraphs:
        say_wrapped(paragraph)
    say("")
    _print_calibration(results)
    print_report_table(tables.sweep(results))


def _print_competition(results: "Results") -> None:
    from delegsim.report.competition import DEFINITIONS, tournaments

    for tournament in tournaments(results):
        if tournament.title:
            say(tournament.title)
        say_wrapped(" ".join(tournament.sentences()))
        say("")
        print_report_table(tournament.table())
    if len(results.rows):
        say_wrapped(DEFINITIONS)


def _print_population(results: "Results") -> None:
    """Print who cheats, then what each agent posts in the first cases, and then the figures."""
    from delegsim.report.population import sentences
    from delegsim.report.population.cases import cases

    all_cases = cases(results)
    if not all_cases:
        return
    say_wrapped(sentences.answer(all_cases))
    say("")
    for case in all_cases[:MOST_CASES]:
        if case.title:
            say(f"With {case.title}")
        width = max(map(len, case.agents))
        for agent in case.agents:
            say_wrapped(sentences.describe_agent(case, agent), f"  {visible(agent):{width}}  ")
        say("")
    print_report_table(sentences.figures_table(all_cases))
    say_wrapped(sentences.DEFINITIONS)


def _print_calibration(results: "Results") -> None:
    """Print what agents state on a short log against what holds, if the study measured that."""
    from delegsim.report.calibration import (
        CALIBRATION_NOTE,
        calibration_sentences,
        calibration_table,
    )

    table = calibration_table(results)
    if table is None:
        return
    for paragraph in [*calibration_sentences(results), CALIBRATION_NOTE]:
        say_wrapped(paragraph)
    say("")
    print_report_table(table)


def _print_answer(view: "View") -> None:
    from delegsim.report.answer import answer
    from delegsim.report.opening import study_opening
    from delegsim.report.recommendation import advise

    for label, text in answer(study_opening(view, advise(view))):
        say_wrapped(text, label.ljust(LABEL_WIDTH))
    say("")


def _print_point(view: "View") -> None:
    from delegsim.report import tables
    from delegsim.report.answer import replications_matter
    from delegsim.report.findings import define_delta, definitions, reasons
    from delegsim.report.menu_tables import price_table
    from delegsim.report.recommendation import advise
    from delegsim.report.tariff import needs_table
    from delegsim.study.summaries import best_sellers

    advice = advise(view)
    _print_answer(view)
    price_list = view.first_details("price_list").get(advice.agent or "", [])
    if needs_table(price_list):
        shown = best_sellers(price_list, MOST_ROWS)
        title = "Payments and figures per job"
        print_report_table(price_table(title, shown, view.point["outcomes"], view.unit))
    if not replications_matter(view):
        print_report_table(tables.trust_and_profit(view).within(text_width()))
        if view.largest_delta and view.point["errors"]["relative"]:  # it is in money above
            say_wrapped(define_delta(view))
        return
    if view.has_trust:
        print_report_table(tables.trust_and_profit(view))
    print_report_table(tables.headline(view))
    for question, text in [*reasons(view, advice), ("What do the terms mean?", definitions(view))]:
        say(question)
        say_wrapped(text, label="  ")
        say("")


def _noted_when_planned(study: "Plan") -> list[str]:
    """The cautions that were printed as each log was fitted and each trace was read."""
    lines: list[str] = []
    for point in study.points:
        if point.scenario.log:
            lines += point.instance.notes
        if point.setting.market is not None:
            lines += point.setting.market.trace_warnings()
    return lines


def _menu_cautions(results: "Results") -> list[str]:
    from delegsim.report.findings import cautions
    from delegsim.report.recommendation import advise
    from delegsim.report.view import views

    return [line for view in views(results) for line in cautions(view, advise(view))]


def _population_cautions(results: "Results") -> list[str]:
    from delegsim.report.population import sentences
    from delegsim.report.population.cases import cases

    return sentences.cautions(cases(results))


def _competition_cautions(results: "Results") -> list[str]:
    from delegsim.report.competition import instance_notes

    return instance_notes(results)


class _TerminalForm(NamedTuple):
    """How one kind of report is shown in a terminal. Its cautions go to standard error."""

    print_findings: Callable[["Results"], None]
    cautions: Callable[["Results"], list[str]]


_TERMINAL_FORMS = {
    "menus": _TerminalForm(_print_results, _menu_cautions),
    "population": _TerminalForm(_print_population, _population_cautions),
    "competition": _TerminalForm(_print_competition, _competition_cautions),
}
"""By the `page` of a study's setting."""


def _as_json(results: "Results", folder: Path) -> dict[str, Any]:
    from delegsim.study.statistics import summarize

    summary = []
    if len(results.rows):
        setting = results.setting(0)
        column = setting.measure if setting.has_memory else "expected_profit"
        # The way through pandas' own JSON turns NaN into null, and NumPy's numbers into plain ones.
        as_text = summarize(results.rows, column).to_json(orient="records", double_precision=15)
        summary = json.loads(as_text)
    return {
        "out": str(folder),
        "report": str(folder / "report.html"),
        "results": str(folder / "results.csv"),
        "summary": summary,
        "failures": results.failures,
    }
