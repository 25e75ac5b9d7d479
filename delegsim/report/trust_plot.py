"""The plot of each agent's mean profit against its trust, on a study's page.

Several agents often post the same menu, so their points coincide. Each name is therefore put in a
free place nearby, and joined to its point by a line.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from delegsim.model import Floats
from delegsim.model.text import percent
from delegsim.report.drawing import (
    GREEN,
    add_legend,
    new_plot,
    series_style,
    title_with_unit,
)
from delegsim.report.recommendation import Advice, advise
from delegsim.report.view import View
from delegsim.report.wording import shorten

FLAT_PRICE = "flat, cheapest work"
"""The name of the flat price that the menu is compared with, unlike the agent "flat"."""

INFORMED_FLAT_PRICE = "flat, told the truth"
"""Its name where it is tuned on inputs that the agents are not told."""

TRUST_LIMITS = (-4, 104)
"""The ends of an axis of trust, in percent. They leave room for marks at 0 and 100."""

# In inches.
TEXT_LINE_HEIGHT = 0.22
HEIGHT_OUTSIDE_AXES = 0.9

# As shares of the axes' width.
CHARACTER_WIDTH = 0.022
MARK_RADIUS = 0.02
GAP_TO_NAME = 0.07
CLUSTER_WIDTH = 0.1


def trust_figure(view: View) -> Figure:
    """A named point per agent, a ring on the recommended one, and a band for enough trust."""
    advice = advise(view)
    recommended = advice.agent
    means = view.means.dropna(subset="trust")
    series = view.agents
    flat = _flat_price_point(view, advice)
    if flat:
        flat_name = INFORMED_FLAT_PRICE if view.has_own_estimates else FLAT_PRICE
        series = [*series, flat_name]
        means = pd.concat([means, pd.DataFrame(flat, index=[flat_name])])
        recommended = flat_name if advice.overruled and advice.menu_data else recommended
    means = means.sort_values(view.profit_column, ascending=False, kind="stable")
    trusts = 100 * means["trust"].to_numpy()
    profits = means[view.profit_column].to_numpy()

    height = max(4, 1.2 + 0.28 * len(means))
    figure, axes = new_plot(height)
    lowest = min(profits.min(), 0)
    highest = max(profits.max(), 0)
    padding = (highest - lowest or 1) / 20
    profit_limits = (lowest - padding, highest + 3 * padding)

    names = [shorten(agent, 24) for agent in means.index]
    x_shares = _shares_of_axis(trusts, TRUST_LIMITS)
    y_shares = _shares_of_axis(profits, profit_limits)
    line_height = TEXT_LINE_HEIGHT / (height - HEIGHT_OUTSIDE_AXES)
    name_positions = _place_names(x_shares, y_shares, names, line_height)

    for row, agent in enumerate(means.index):
        # A mark grows with the number of later marks that will cover it, so that it still shows.
        coincides = (abs(trusts - trusts[row]) < 1) & (abs(profits - profits[row]) < padding / 4)
        covering_marks = coincides[row + 1 :].sum()
        style = series_style(
            series.index(agent),
            linestyle="",
            markersize=7 + 4 * min(covering_marks, 3),
            markeredgecolor="white",
            markeredgewidth=0.6,
        )
        axes.plot(trusts[row], profits[row], clip_on=False, zorder=4, **style)
        _draw_name(
            axes,
            names[row],
            point=(trusts[row], profits[row]),
            position=name_positions[row],
            colour=style["color"],
            on_left=name_positions[row][0] < x_shares[row],
            bold=agent == recommended,
        )

    is_recommended = means.index == recommended
    (ring,) = axes.plot(
        trusts[is_recommended],
        profits[is_recommended],
        "o",
        markersize=15,
        markerfacecolor="none",
        markeredgecolor="black",
        clip_on=False,
    )
    band = axes.axvspan(100 * view.confidence, 100, color=GREEN, alpha=0.15, linewidth=0)
    band_name = f"trust of {percent(view.confidence)} or more"
    if recommended:
        add_legend(figure, [ring, band], ["recommended", band_name])
    else:
        add_legend(figure, [band], [band_name])

    axes.xaxis.set_major_formatter("{x:g}%")
    axes.set(xlim=TRUST_LIMITS, ylim=profit_limits, xlabel="Trust")
    profit_title = title_with_unit(f"Mean profit {view.setting.unit}", view.unit)
    axes.set_ylabel(profit_title, parse_math=False)
    return figure


def _flat_price_point(view: View, advice: Advice) -> dict[str, float] | None:
    """The best flat price's trust and profit, if that profit is known on the agents' basis."""
    if not view.menu_data or not view.menu_data["flat"]["offer"]:
        return None
    flat = view.menu_data["flat"]
    if advice.overruled and advice.menu_data:
        return {"trust": flat["trust"], view.profit_column: advice.menu_data["profit"]}
    if view.profit_is_over_truths:
        return {"trust": flat["trust"], view.profit_column: flat["mean"]}
    return None


def _shares_of_axis(values: Floats, limits: tuple[float, float]) -> Floats:
    low, high = limits
    return (values - low) / (high - low)


def _draw_name(
    axes: Axes,
    name: str,
    *,
    point: tuple[float, float],
    position: tuple[float, float],
    colour: str,
    on_left: bool,
    bold: bool,
) -> None:
    """Write `name` at `position`, in shares of the axes, with a line to the data's `point`."""
    line = {
        "arrowstyle": "-",
        "color": colour,
        "linewidth": 0.8,
        "relpos": (1 if on_left else 0, 0.5),  # it starts at the end that faces the point
        "shrinkA": 3,
        "shrinkB": 3,
        "patchA": None,
    }
    axes.annotate(
        name,
        xy=point,
        xytext=position,
        textcoords="axes fraction",
        arrowprops=line,
        ha="right" if on_left else "left",
        va="center",
        weight="bold" if bold else "normal",
        parse_math=False,
    )


def _place_names(
    x: Floats, y: Floats, names: list[str], line_height: float
) -> list[tuple[float, float]]:
    """For each name, the position of its end that faces its point, by greedy placement.

    The points come highest first, and all lengths are shares of the axes. A name goes to the right
    of its point if it fits there. It takes the height at which it covers the fewest points and
    earlier names, and among those the height nearest to its ideal one.
    """
    # Each obstacle is (left end, right end, height).
    obstacles = [
        (point_x - MARK_RADIUS, point_x + MARK_RADIUS, point_y)
        for point_x, point_y in zip(x, y, strict=True)
    ]
    heights = np.arange(line_height / 2, 1 - line_height / 3, line_height / 8)
    positions = []
    for row, name in enumerate(names):
        width = CHARACTER_WIDTH * len(name)
        fits_on_right = x[row] + GAP_TO_NAME + width < 1 + MARK_RADIUS
        on_right = fits_on_right or x[row] < 0.5
        start = x[row] + GAP_TO_NAME if on_right else x[row] - GAP_TO_NAME - width
        end = start + width

        # The names of a cluster of points fan out around it, a line apart and in their order.
        is_near = (abs(x - x[row]) < CLUSTER_WIDTH) & (abs(y - y[row]) < 2 * line_height)
        names_above = is_near[:row].sum()
        names_below = is_near[row + 1 :].sum()
        ideal_height = y[row] + line_height * (names_below - names_above) / 2

        blocked = [level for left, right, level in obstacles if left < end and right > start]
        overlaps = (abs(heights[:, None] - np.array(blocked)) < 0.9 * line_height).sum(axis=1)
        # A distance is less than 1, so it only breaks ties between equal numbers of overlaps.
        height = float(heights[np.argmin(overlaps + abs(heights - ideal_height))])
        obstacles.append((start, end, height))
        positions.append((start if on_right else end, height))
    return positions
