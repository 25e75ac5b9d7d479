"""Writes a study's report.html, and exports its figures and tables as files.

`delegsim run` and `delegsim report` call it through `delegsim.running`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from delegsim.files.writing import write_file
from delegsim.report import tables
from delegsim.report.answer import short_answer
from delegsim.report.calibration import (
    CALIBRATION_NOTE,
    calibration_figure,
    calibration_sentences,
    calibration_table,
)
from delegsim.report.competition import competition_figures, competition_tables, competition_values
from delegsim.report.drawing import render
from delegsim.report.findings import Finding, reasons
from delegsim.report.menu_tables import assured_table, buyers_table, price_table, rule_table
from delegsim.report.opening import Opening, study_opening
from delegsim.report.population.page import page_values, population_figures, population_tables
from delegsim.report.recommendation import Advice, advise
from delegsim.report.rivals import (
    rival_figure,
    rival_points,
    rival_table,
    sellers_table,
    stated_point,
)
from delegsim.report.study_plots import MOST_FLOORS_SHOWN, point_figures
from delegsim.report.sweep_plots import sweep_figures, varying_settings
from delegsim.report.templates import encode_figures, fill_template
from delegsim.report.text_table import TextTable
from delegsim.report.view import View, views
from delegsim.report.visits import visits_answer
from delegsim.study.results import Results, describe_failures

MOST_SWEEP_ROWS = 500
"""This keeps the page small. results.csv and the LaTeX export hold every row."""


@dataclass(frozen=True)
class _Layout:
    """One kind of page: its template, what fills that, and what it exports, by file name."""

    template: str
    values: Callable[[Results], dict[str, Any]]
    figures: Callable[[Results], Iterator[tuple[str, Figure]]]
    tables: Callable[[Results], Iterator[tuple[str, TextTable]]]


@dataclass(frozen=True)
class Section:
    """All that the page shows of one point of a study.

    Attributes:
        tables: by the names of their exported files.
        menus: each agent's price list.
        figures: encoded images, by the names of their exported files.
    """

    view: View
    advice: Advice
    opening: Opening
    reasons: list[Finding]
    tables: dict[str, TextTable]
    menus: dict[str, TextTable]
    figures: dict[str, str]


def write_page(results: Results, folder: Path) -> Path:
    """Write report.html into `folder`, and return its path."""
    manifest = results.manifest
    problems = describe_failures(results)
    cells_to_run = manifest["cells"] - len(results.timings) - len(results.failures)
    if cells_to_run:
        problems.append(
            f"The study is unfinished: {cells_to_run} of {manifest['cells']} cells (batches of "
            "replications) have not run yet."
        )
    layout = _LAYOUTS[results.page]
    page = fill_template(
        layout.template,
        title=manifest["scenario"].get("title") or manifest["name"],
        manifest=manifest,
        problems=problems,
        most_sweep_rows=MOST_SWEEP_ROWS,
        **layout.values(results),
    )
    path = folder / "report.html"
    write_file(path, page, overwrite=True)
    return path


def _page_values(results: Results) -> dict[str, Any]:
    """What report.html shows."""
    sections = [_section(view) for view in views(results)]
    return {
        "sweep_table": _sweep_table(results),
        "sweep_figures": encode_figures(sweep_figures(results)),
        "stated_section": _stated_section(results, sections),
        "rival_tables": dict(_rival_tables(results)),
        "rival_figures": encode_figures(_rival_figures(results)),
        "calibration_table": calibration_table(results),
        "calibration_sentences": calibration_sentences(results),
        "calibration_note": CALIBRATION_NOTE,
        "calibration_figures": encode_figures(_calibration_figures(results)),
        "swept_settings": len(varying_settings(results)),
        "short_answers": [short_answer(one.view.title, one.opening) for one in sections],
        "visits_answer": visits_answer([section.view for section in sections]),
        "sections": sections,
        "shared_cautions": _shared_cautions(sections),
        "most_floors_shown": MOST_FLOORS_SHOWN,
    }


def _stated_section(results: Results, sections: list[Section]) -> Section | None:
    """In a sweep over the rival, the section at the price that the scenario states for it."""
    points = rival_points(results)
    stated = stated_point(results, points) if points else None
    if stated is None:
        return None
    return next(section for section in sections if section.view.title == stated.view.title)


def _shared_cautions(sections: list[Section]) -> list[str]:
    """The cautions that every point has."""
    by_point = [section.opening.cautions for section in sections]
    first = by_point[0] if by_point else []
    return [caution for caution in first if all(caution in cautions for cautions in by_point)]


def _section(view: View) -> Section:
    advice = advise(view)
    return Section(
        view=view,
        advice=advice,
        opening=study_opening(view, advice),
        reasons=reasons(view, advice),
        tables=_point_tables(view),
        menus=_menu_tables(view),
        figures=encode_figures(point_figures(view)),
    )


def export(
    results: Results, folder: Path, kind: str | None, latex: bool, overwrite: bool
) -> list[Path]:
    """Write a study's figures and tables as files, and return their paths.

    Args:
        results: The study.
        folder: Where the files go. It is made only if there are any.
        kind: The figures' format, or None for no figures.
        latex: Whether to write the tables.
        overwrite: Replace a file whose content differs. One that is the same is left alone.
    """
    contents: dict[str, bytes] = {}
    if kind:
        for name, figure in all_figures(results):
            contents[f"{name}.{kind}"] = render(figure, kind)
    if latex:
        for name, table in _LAYOUTS[results.page].tables(results):
            contents[f"{name}.tex"] = table.latex().encode()

    if contents:
        folder.mkdir(exist_ok=True)
    for file_name, content in contents.items():
        path = folder / file_name
        unchanged = path.is_file() and path.read_bytes() == content
        if not unchanged:
            write_file(path, content, overwrite=overwrite)
    return [folder / file_name for file_name in contents]


def all_figures(results: Results) -> Iterator[tuple[str, Figure]]:
    """Every figure of a study's page, by the name of its exported file."""
    return _LAYOUTS[results.page].figures(results)


def _menus_figures(results: Results) -> Iterator[tuple[str, Figure]]:
    yield from _rival_figures(results)
    yield from sweep_figures(results)
    yield from _calibration_figures(results)
    for view in views(results):
        for name, figure in point_figures(view):
            yield _export_name(view, name), figure


def _rival_figures(results: Results) -> Iterator[tuple[str, Figure]]:
    points = rival_points(results)
    if points:
        yield "rival", rival_figure(points)


def _rival_tables(results: Results) -> Iterator[tuple[str, TextTable]]:
    points = rival_points(results)
    if points:
        yield "rival", rival_table(points)
        yield "sellers", sellers_table(points)


def _calibration_figures(results: Results) -> Iterator[tuple[str, Figure]]:
    figure = calibration_figure(results)
    if figure:
        yield "calibration", figure


def _menus_tables(results: Results) -> Iterator[tuple[str, TextTable]]:
    sweep_table = _sweep_table(results)
    if sweep_table:
        yield "sweep", sweep_table
    yield from _rival_tables(results)
    calibration = calibration_table(results)
    if calibration:
        yield "calibration", calibration
    for view in views(results):
        for name, table in _point_tables(view).items():
            yield _export_name(view, name), table
        for number, table in enumerate(_menu_tables(view).values(), start=1):
            yield _export_name(view, f"menu-{number}"), table


def _export_name(view: View, name: str) -> str:
    in_sweep = bool(view.title)
    return f"point-{view.number}-{name}" if in_sweep else name


def _sweep_table(results: Results) -> TextTable | None:
    has_sweep = bool(results.manifest["points"][0]["settings"])
    if not has_sweep or results.rows.empty:
        return None
    return tables.sweep(results)


def _point_tables(view: View) -> dict[str, TextTable]:
    """The tables of one point. The keys name exported files, so users rely on them."""
    named = {}
    advice = advise(view)
    menu_data = advice.menu_data or {}
    if "buyers" in menu_data:
        named["buyers"] = buyers_table(menu_data, view.unit)
    assured = assured_table(menu_data, view.unit)
    if assured:
        named["assured"] = assured
    if view.has_trust:
        named["judged"] = tables.trust_and_profit(view)
    named["profit"] = tables.profit_by_delta(view)
    named["paired"] = tables.paired_differences(view, advice.best_agent)
    named["promises"] = tables.promised_and_earned(view)
    named["trust"] = tables.cheating(view)
    if view.setting.columns:
        named[view.setting.name] = tables.headline(view)
    return named


def _menu_tables(view: View) -> dict[str, TextTable]:
    """Per agent, its price list, or all of its menus if they follow the queue."""
    outcomes = view.point["outcomes"]
    rules = view.first_details("rule")
    menus = {}
    for agent, price_list in view.first_details("price_list").items():
        if agent in rules:
            menus[agent] = rule_table(f"The menus from {agent}", rules[agent], outcomes, view.unit)
        else:
            menus[agent] = price_table(f"The menu from {agent}", price_list, outcomes, view.unit)
    return menus


_LAYOUTS = {
    "menus": _Layout("report.html", _page_values, _menus_figures, _menus_tables),
    "population": _Layout("population.html", page_values, population_figures, population_tables),
    "competition": _Layout(
        "competition.html", competition_values, competition_figures, competition_tables
    ),
}
"""By the `page` of a study's setting."""
