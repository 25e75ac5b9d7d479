"""The plots of a benchmark. Each takes a name and some figures for every agent that it shows."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from delegsim.benchmark.statistics import mean_curve, performance_profile
from delegsim.benchmark.suites import Sweep
from delegsim.model import Floats
from delegsim.report.drawing import (
    DARK_GREY,
    PLOT_WIDTH,
    add_legend,
    new_figure,
    new_plot,
    series_style,
    style_axes,
)

MOST_COLUMNS = 4
PANEL_SIZE = 2.7  # in inches
LABEL_WIDTH = 32  # in characters
BAND_OPACITY = 0.15

_REFERENCE_STYLE: dict[str, Any] = {"color": DARK_GREY, "linestyle": ":", "linewidth": 1}

Levels = Sequence[Mapping[str, Any]]
"""A task's levels, each with its `level`, `score`, `low` and `high`."""


def profile_plot(names: Sequence[str], tables: Sequence[Floats]) -> Figure:
    """Each agent's share of runs above each score, from its table of scores."""
    # The last threshold is just below 1, so that a run at the optimum counts as above it.
    thresholds = np.linspace(-1, 1 - 1e-6, 101)
    figure, axes = new_plot()
    lines = []
    for number, table in enumerate(tables, start=1):
        profile = performance_profile(table, thresholds)
        lines.append(_draw_with_band(axes, thresholds, profile, number, markevery=10))
    axes.set(xlim=(-1, 1), ylim=(-0.02, 1.02), ylabel="Share of runs that score above τ")
    axes.set_xlabel("τ (0 is the naive policy, 1 the optimum)")
    add_legend(figure, lines, names)
    return figure


def regret_plot(
    names: Sequence[str], tasks: Sequence[str], curves: Sequence[Mapping[str, Floats]]
) -> Figure:
    """Each agent's mean regret over the episode. Its curves are by task, with a row per run."""
    figure, panels = _new_panels(tasks)
    for task, axes in panels.items():
        for number, by_task in enumerate(curves, start=1):
            if task in by_task:
                from_zero = np.pad(by_task[task], ((0, 0), (1, 0)))
                times = np.linspace(0, 1, from_zero.shape[1])
                _draw_with_band(axes, times, mean_curve(from_zero), number, markevery=20)
        _mark_if_empty(axes)
        axes.axhline(1, **_REFERENCE_STYLE)
        axes.update_datalim([(0, 0), (1, 1)])
        axes.set(xlim=(0, 1), xticks=[0, 0.5, 1])
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.supxlabel("Share of the episode", fontsize="medium")
    figure.supylabel("Mean regret so far, with 95% band", fontsize="medium")
    _add_legend(figure, names, "Naive policy at the end")
    return figure


def levels_plot(
    names: Sequence[str], sweeps: Mapping[str, Sweep], levels: Sequence[Mapping[str, Levels]]
) -> Figure:
    """Each agent's score against the level of difficulty, from its levels by task."""
    figure, panels = _new_panels(list(sweeps))
    has_bands = False
    for task, axes in panels.items():
        swept, settings = sweeps[task]
        places = np.arange(1.0, len(settings) + 1)
        for number, by_task in enumerate(levels, start=1):
            # A level that did not run or has no score is NaN, which leaves a gap.
            table = np.full((3, len(settings)), np.nan)
            for row in by_task.get(task, []):
                table[:, row["level"] - 1] = [row["score"], row["low"], row["high"]]
            if np.isfinite(table[0]).any():
                _draw_with_band(axes, places, table, number)
            has_bands |= bool(np.isfinite(table[1]).any())
        _mark_if_empty(axes)
        for score in (0, 1):
            axes.axhline(score, **_REFERENCE_STYLE)
        axes.update_datalim([(1, 0), (1, 1)])
        axes.set_xticks(places, [f"{one:g}" for one in settings])
        axes.set_xlim(0.7, len(settings) + 0.3)
        axes.set_xlabel(textwrap.fill(swept[:1].upper() + swept[1:], LABEL_WIDTH), fontsize="small")
    figure.supxlabel("Levels, from the easiest to the hardest", fontsize="medium")
    figure.supylabel("Score, with 95% band" if has_bands else "Score", fontsize="medium")
    _add_legend(figure, names, "Naive (0), optimum (1)")
    return figure


def _new_panels(tasks: Sequence[str]) -> tuple[Figure, dict[str, Axes]]:
    """A figure with a titled panel for each task."""
    rows = math.ceil(len(tasks) / MOST_COLUMNS)
    columns = math.ceil(len(tasks) / rows)
    figure = new_figure(rows * PANEL_SIZE + 1, max(columns * PANEL_SIZE, PLOT_WIDTH))
    panels = {}
    for place, task in enumerate(tasks, start=1):
        axes = figure.add_subplot(rows, columns, place)
        style_axes(axes)
        axes.set_title(task, fontsize="medium")
        panels[task] = axes
    return figure, panels


def _draw_with_band(axes: Axes, x: Floats, rows: Floats, number: int, **overrides: Any) -> Line2D:
    """Draw the first of three rows as the line of this series, and shade between the other two."""
    middle, low, high = rows
    style = series_style(number, **overrides)
    (line,) = axes.plot(x, middle, **style)
    axes.fill_between(x, low, high, color=style["color"], alpha=BAND_OPACITY, lw=0)
    return line


def _mark_if_empty(axes: Axes) -> None:
    if not axes.lines:
        axes.text(0.5, 0.5, "No score", ha="center", transform=axes.transAxes)


def _add_legend(figure: Figure, names: Sequence[str], reference: str) -> None:
    """An agent may be missing from any panel, so the legend has lines of its own."""
    lines = [Line2D([], [], **series_style(number)) for number in range(1, len(names) + 1)]
    add_legend(figure, [*lines, Line2D([], [], **_REFERENCE_STYLE)], [*names, reference])
