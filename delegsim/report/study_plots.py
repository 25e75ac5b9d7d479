"""The plots of one point of a study. `point_figures` lists them for the page and for export."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from delegsim.model import Floats
from delegsim.report.drawing import (
    BLUE,
    LIGHT_GREY,
    VERMILION,
    add_legend,
    new_plot,
    series_style,
    title_with_unit,
)
from delegsim.report.menu_plots import menu_figures
from delegsim.report.queue_plots import rule_figure
from delegsim.report.recommendation import advise
from delegsim.report.trust_plot import trust_figure
from delegsim.report.view import View
from delegsim.report.wording import shorten
from delegsim.study.statistics import fit_draws_of, interval

MOST_FLOORS_SHOWN = 40

LOG_SCALE_COST_RATIO = 100
"""Costs that span more than this factor get a logarithmic axis."""


def point_figures(view: View) -> Iterator[tuple[str, Figure]]:
    """The figures that apply to this point, by the names of their exported files."""
    if view.has_trust:
        yield "trust", trust_figure(view)
    menu_data = advise(view).menu_data
    if menu_data and "buyers" in menu_data:
        yield from menu_figures(menu_data, view.unit)
    if len(view.deltas) > 1:
        yield "profit", _profit_against_delta(view)
    else:
        yield "profit", _profit_bars(view)
    if not view.is_continuous:
        yield "floors", _floors_against_costs(view)
    if view.details("regret_curve"):
        regret_title = title_with_unit("Cumulative regret", view.unit)
        figure = _mean_curves(view, "regret_curve", x_title="Users served", y_title=regret_title)
        yield "regret", figure
    if view.details("queue"):
        yield "queue", _mean_curves(view, "queue", x_title="Time", y_title="Users waiting")
    for number, rule in enumerate(view.first_details("rule").values(), start=1):
        yield f"queue-prices-{number}", rule_figure(rule, view.unit)


def means_with_error_bars(
    rows: pd.DataFrame, *, by: str, column: str
) -> tuple[list, Floats, Floats]:
    """The values of `by`, and for each the mean of `column` and half of its 95% interval.

    A single row has no interval, and gets a bar of length 0.
    """
    groups = rows.groupby(by)
    keys = [key for key, _ in groups]
    intervals = [interval(group[column], fit_draws_of(group)) for _, group in groups]
    means, half_widths = np.array(intervals).T
    return keys, means, np.nan_to_num(half_widths)


def _profit_by_delta(view: View, agent: str) -> tuple[list, Floats, Floats]:
    rows = view.rows[view.rows["agent"] == agent]
    return means_with_error_bars(rows, by="delta", column=view.setting.measure)


def _profit_title(view: View) -> str:
    quantity = "Expected profit" if view.setting.exact else "Profit"
    return title_with_unit(f"{quantity} {view.setting.unit}", view.unit)


def _profit_against_delta(view: View) -> Figure:
    """A line per agent. The values of δ are evenly spaced, as they often span decades."""
    figure, axes = new_plot()
    deltas = view.deltas
    # Agents often earn the same, so each is drawn a little to the side of the last.
    shifts = np.linspace(-0.04, 0.04, len(view.agents)) * (len(deltas) - 1)
    handles = []
    for number, agent in enumerate(view.agents):
        agent_deltas, means, half_widths = _profit_by_delta(view, agent)
        x = np.array([deltas.index(delta) for delta in agent_deltas]) + shifts[number]
        drawn = axes.errorbar(x, means, yerr=half_widths, elinewidth=0.8, **series_style(number))
        handles.append(drawn[0])

    axes.set_xticks(range(len(deltas)), [view.format_delta(delta) for delta in deltas])
    delta_unit = "share of the largest reward" if view.point["errors"]["relative"] else "money"
    axes.set_xlabel(f"Error δ ({delta_unit})")
    axes.set_ylabel(_profit_title(view), parse_math=False)
    add_legend(figure, handles, view.agents)
    return figure


def _profit_bars(view: View) -> Figure:
    """A bar per agent, for a study with a single δ."""
    figure, axes = new_plot(height=1 + 0.4 * len(view.agents))
    for row, agent in enumerate(view.agents):
        _, mean, half_width = _profit_by_delta(view, agent)
        axes.barh(row, mean, xerr=half_width, color=series_style(row)["color"], height=0.6)
    _name_rows(axes, view.agents)
    axes.set_xlabel(_profit_title(view), parse_math=False)
    return figure


def _floors_against_costs(view: View) -> Figure:
    """Per action, its cost and its floor: the lowest price at which a promise of it is credible."""
    actions = view.point["floors"][:MOST_FLOORS_SHOWN]
    rows = np.arange(len(actions))
    costs = np.array([action["cost"] for action in actions])
    floors = np.array([action["floor"] for action in actions], dtype=float)  # None becomes NaN

    figure, axes = new_plot(height=1.3 + 0.26 * len(actions))
    axes.hlines(rows, costs, floors, color=LIGHT_GREY)
    (cost_marks,) = axes.plot(costs, rows, "o", color=BLUE, clip_on=False)
    (floor_marks,) = axes.plot(floors, rows, "D", color=VERMILION, markersize=5, clip_on=False)
    for row in rows[np.isnan(floors)]:
        axes.annotate(
            "not credible at any price",
            xy=(costs[row], row),
            xytext=(8, 0),
            textcoords="offset points",
            va="center",
            size=9,
            color="#5b6470",
        )

    positive_costs = costs[costs > 0]
    if len(positive_costs) and positive_costs.max() > LOG_SCALE_COST_RATIO * positive_costs.min():
        linear_range = 10 ** np.floor(np.log10(positive_costs.min()))  # so that 0 can be shown
        axes.set_xscale("symlog", linthresh=linear_range)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlim(left=0)
    _name_rows(axes, [action["action"] for action in actions])
    axes.set_xlabel(title_with_unit("Money per job", view.unit), parse_math=False)
    add_legend(figure, [cost_marks, floor_marks], ["cost", "floor"])
    return figure


def _name_rows(axes: Axes, names: list[str]) -> None:
    """Make the y axis a list of names, with the first at the top."""
    axes.set_yticks(range(len(names)), [shorten(name) for name in names], parse_math=False)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(visible=False, axis="y")


def _mean_curves(view: View, kind: str, *, x_title: str, y_title: str) -> Figure:
    """Per agent, the mean of its replications' stored curves of this kind, with a 95% band."""
    figure, axes = new_plot()
    curves_by_agent = view.details(kind)
    lowest_mean = 0.0
    for agent, curves in curves_by_agent.items():
        points = np.array(curves).reshape(len(curves), -1, 2)  # (replications, points, x and y)
        x = points[0, :, 0]
        means, half_widths = interval(points[:, :, 1])
        style = series_style(view.agents.index(agent), marker="")
        axes.fill_between(
            x, means - half_widths, means + half_widths, color=style["color"], alpha=0.13, lw=0
        )
        axes.plot(x, means, **style)
        lowest_mean = np.min(means, initial=lowest_mean)

    # A band may dip below 0, where no queue can be, so only the means set the lower limit.
    _, top = axes.get_ylim()
    axes.set_ylim(bottom=lowest_mean - 0.02 * top)
    axes.locator_params(axis="x", nbins=5)  # five-digit labels would touch
    axes.set_xlabel(x_title)
    axes.set_ylabel(y_title, parse_math=False)
    add_legend(figure, list(axes.lines), list(curves_by_agent))
    return figure
