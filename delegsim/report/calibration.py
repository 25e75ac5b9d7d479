"""What agents state on a short log, against what holds on the whole log.

A scenario with `errors.tasks` takes the whole log as the truth, and gives each replication's agents
a fit to that many tasks. A sweep of that key shows how both figures change with the log's length.
The table, the figure and the sentences here span all points, each at its largest δ.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from delegsim.files.spelling import fold_name
from delegsim.model.text import amount, counted, percent
from delegsim.report.drawing import (
    DARK_GREY,
    add_legend,
    new_figure,
    series_style,
    style_axes,
    title_with_unit,
)
from delegsim.report.text_table import TextTable
from delegsim.report.wording import LONGEST_NAME, money, shorten
from delegsim.study.results import Results

TASKS_KEY = "errors.tasks"

CALIBRATION_NOTE = (
    "Each replication draws that many tasks from the whole log, and the agents design on a fit to "
    "them. Stated figures are those of that fit. Real ones take the whole log as the truth. Trust "
    "covers the menus that offer something. Both profits are per user, with promises kept and "
    "nobody waiting."
)

_COLUMNS = ["stated_trust", "promise_kept", "stated_profit", "real_profit"]


def calibration(results: Results) -> pd.DataFrame:
    """A row per agent and point with `errors.tasks`, the shortest logs first. It may be empty."""
    if "real_profit" not in results.rows:
        return pd.DataFrame()
    rows = results.rows.dropna(subset="real_profit").astype(dict.fromkeys(_COLUMNS, float))
    rows = rows[rows["delta"] == rows.groupby("point")["delta"].transform("max")]
    summaries = []
    for _, group in rows.groupby(["point", "agent"], sort=False):
        first = group.iloc[0]
        offers = group[group["options"] > 0]
        summaries.append(
            {
                "series": _series_name(results, first["point"], first["agent"]),
                "tasks": int(first["tasks"]),
                "logs": len(group),
                "menus": len(offers),
                "kept": int(offers["promise_kept"].sum()),
                "stated_trust": offers["stated_trust"].mean(),
                "real_trust": offers["promise_kept"].mean(),
                "stated_profit": group["stated_profit"].mean(),
                "real_profit": group["real_profit"].mean(),
            }
        )
    return pd.DataFrame(summaries).sort_values("tasks", kind="stable")


def _series_name(results: Results, point: int, agent: str) -> str:
    """The agent, with the point's other swept settings if there are any."""
    settings = results.manifest["points"][point]["settings"]
    others = [
        f"{name} = {value}"
        for name, value in settings.items()
        if fold_name(name) != fold_name(TASKS_KEY)
    ]
    return f"{agent} ({', '.join(others)})" if others else agent


def calibration_table(results: Results) -> TextTable | None:
    """Stated against real trust and profit, by agent and number of tasks."""
    summary = calibration(results)
    if summary.empty:
        return None
    rows = []
    for name, series in summary.groupby("series", sort=False):
        for one in series.to_dict("records"):
            trust = ["-", "-"]
            if one["menus"]:
                trust = [percent(one["stated_trust"]), _real_trust(one)]
            profit = [amount(one["stated_profit"]), amount(one["real_profit"])]
            menus = f"{one['menus']} of {one['logs']}"
            rows.append([str(name), f"{one['tasks']:,}", menus, *trust, *profit])
    headers = ["Agent", "Tasks", "Menus", "Stated trust", "Real trust"]
    title = "Stated on a fit to some tasks, and real on the whole log, with 95% intervals"
    return TextTable(title, [*headers, "Stated profit", "Real profit"], rows)


def _real_trust(one: dict[Any, Any]) -> str:
    """The share of menus that keep their promise, with its Wilson interval."""
    from scipy.stats import binomtest  # slow to import, and few reports need it

    low, high = binomtest(one["kept"], one["menus"]).proportion_ci(method="wilson")
    return f"{percent(one['real_trust'])} ({low:.0%} to {high:.0%})"


def calibration_sentences(results: Results) -> list[str]:
    """A sentence for each number of tasks, on the agent that states the most trust."""
    summary = calibration(results)
    if summary.empty:
        return []
    stated = summary.groupby("series", sort=False)["stated_trust"].mean().fillna(-1)
    name = str(stated.idxmax())
    unit = _unit(results)
    sentences = []
    for one in summary[summary["series"] == name].to_dict("records"):
        opening = f"On fits to {counted(one['tasks'], 'task')}, {shorten(name, LONGEST_NAME)}"
        if not one["menus"]:
            sentences.append(f"{opening} offers nothing.")
            continue
        sentence = (
            f"{opening} states a trust of {percent(one['stated_trust'])} and a profit of "
            f"{money(one['stated_profit'], unit)} per user. On the whole log, the promise holds "
            f"for {one['kept']} of {counted(one['menus'], 'menu')} ({percent(one['real_trust'])}), "
            f"and the profit is {money(one['real_profit'], unit)}."
        )
        if one["menus"] < one["logs"]:
            sentence += f" On {one['logs'] - one['menus']} of the fits it offers nothing."
        sentences.append(sentence)
    return sentences


def calibration_figure(results: Results) -> Figure | None:
    """Trust above profit, against the number of tasks. Stated figures are dashed and hollow."""
    summary = calibration(results)
    if summary.empty:
        return None
    figure = new_figure(height=5.4)
    trust_axes, profit_axes = figure.subplots(2, sharex=True)
    handles = {}
    for number, (name, series) in enumerate(summary.groupby("series", sort=False), start=1):
        tasks = series["tasks"]
        _draw_pair(trust_axes, tasks, 100 * series[["stated_trust", "real_trust"]], number)
        profits = series[["stated_profit", "real_profit"]]
        handles[str(name)] = _draw_pair(profit_axes, tasks, profits, number)

    for axes in (trust_axes, profit_axes):
        style_axes(axes)
    trust_axes.set(ylabel="Trust (%)", ylim=(-4, 104))
    profit_axes.set_ylabel(title_with_unit("Profit per user", _unit(results)), parse_math=False)
    sizes = np.unique(summary["tasks"])
    profit_axes.set(xscale="log", xlabel="Tasks in the fit (log scale)")
    profit_axes.minorticks_off()
    profit_axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    stated = Line2D([], [], color=DARK_GREY, linestyle="--", marker="o", markerfacecolor="white")
    real = Line2D([], [], color=DARK_GREY, marker="o")
    add_legend(figure, [*handles.values(), stated, real], [*handles, "Stated", "Real"])
    return figure


def _draw_pair(axes: Axes, tasks: pd.Series, figures: pd.DataFrame, number: int) -> Line2D:
    """Draw a column of stated figures and one of real ones, and return the line of the latter."""
    stated_style = series_style(number, linestyle="--", markerfacecolor="white")
    axes.plot(tasks, figures.iloc[:, 0], **stated_style)
    (line,) = axes.plot(tasks, figures.iloc[:, 1], **series_style(number, linestyle="-"))
    return line


def _unit(results: Results) -> str:
    """The unit of money, if all the points that name one agree."""
    units = {point["unit"] for point in results.manifest["points"] if "unit" in point}
    return units.pop() if len(units) == 1 else ""
