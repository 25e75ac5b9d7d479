"""The style that all plots share, and their conversion to image files.

Plots show users' own names, in which Matplotlib would read text between two dollar signs as a
formula. Every text that holds such a name is therefore drawn with `parse_math=False`.
"""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from delegsim.model import InputError
from delegsim.report.wording import shorten

IMAGE_FORMATS = ("png", "svg", "pdf")

PLOT_WIDTH = 5.2
"""In inches. A plot this narrow can be read on a phone."""

# After Okabe and Ito's palette for colour-blind readers. Series differ in markers and dashes too.
DARK_GREY = "#444444"
BLUE = "#0072b2"
VERMILION = "#d55e00"
PURPLE = "#cc79a7"
GREEN = "#009e73"
ORANGE = "#e69f00"
SKY_BLUE = "#56b4e9"
BROWN = "#8c6d31"
INDIGO = "#332288"
WINE = "#882255"
OLIVE = "#999933"
TEAL = "#44aa99"
LIGHT_GREY = "#b8bec7"
GRID_GREY = "#e6e8eb"

_FIRST_COLOURS = (DARK_GREY, BLUE, VERMILION, PURPLE, GREEN, ORANGE, SKY_BLUE, BROWN)
_SERIES_COLOURS = (*_FIRST_COLOURS, INDIGO, WINE, OLIVE, TEAL)  # these four are Paul Tol's
_SERIES_MARKERS = ("o", "s", "D", "^", "v", "P", "X", "*", "<", ">", "p")
_SERIES_DASHES = ("--", "-", "-.", "-", "-", "-", ":")

# Widths in a legend are counted in characters.
LEGEND_WIDTH = 64
LEGEND_SYMBOL_WIDTH = 7
MOST_LEGEND_COLUMNS = 4

# With no date and a fixed salt for SVG ids, the same figure always gives the same bytes.
_METADATA_WITHOUT_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_FILE_SETTINGS: dict[Any, Any] = {
    "svg.hashsalt": "delegsim",
    "svg.fonttype": "none",  # text stays text, in the viewer's fonts
    "pdf.fonttype": 42,  # TrueType
}


def new_figure(height: float, width: float = PLOT_WIDTH) -> Figure:
    """A figure without axes. Its size is in inches."""
    return Figure(figsize=(width, height), layout="constrained")


def new_plot(height: float = 3.8) -> tuple[Figure, Axes]:
    """A figure with one pair of axes in the shared style."""
    figure = new_figure(height)
    axes = figure.subplots()
    style_axes(axes)
    return figure, axes


def style_axes(axes: Axes) -> None:
    """Give `axes` a light grid, and no frame at the top or the right."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=GRID_GREY)
    axes.set_axisbelow(True)


def use_whole_number_ticks(axes: Axes) -> None:
    """Put the ticks of the x axis only on whole numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def series_style(number: int, **overrides: Any) -> dict[str, Any]:
    """Matplotlib's keywords for the line of the series with this number."""
    return {
        "color": _SERIES_COLOURS[number % len(_SERIES_COLOURS)],
        "marker": _SERIES_MARKERS[number % len(_SERIES_MARKERS)],
        "linestyle": _SERIES_DASHES[number % len(_SERIES_DASHES)],
        "markersize": 5,
        **overrides,
    }


def title_with_unit(title: str, unit: str) -> str:
    """An axis's title with the user's unit of money, if there is one."""
    return f"{title} ({shorten(unit, 12)})" if unit else title


def add_legend(figure: Figure, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Put a legend above the plot, in as many columns as fit."""
    names = [shorten(name) for name in names]
    widths = sorted((len(name) + LEGEND_SYMBOL_WIDTH for name in names), reverse=True)
    columns = MOST_LEGEND_COLUMNS
    while columns > 1 and sum(widths[:columns]) > LEGEND_WIDTH:
        columns -= 1
    # A legend takes no `parse_math`, and may drop a name that starts with "_". So it is made with
    # placeholders, and the names are set afterwards.
    placeholders = ["x"] * len(names)
    legend = figure.legend(
        handles,
        placeholders,
        loc="outside upper center",
        ncols=columns,
        columnspacing=1.2,
        frameon=False,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def render(figure: Figure, kind: str) -> bytes:
    """The content of an image file of `figure`. `kind` is one of IMAGE_FORMATS."""
    file = io.BytesIO()
    with matplotlib.rc_context(_FILE_SETTINGS), warnings.catch_warnings():
        if kind == "svg":  # the viewer's fonts may have what Matplotlib's lack
            warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=kind, metadata=_METADATA_WITHOUT_DATE.get(kind), dpi=180)
    return file.getvalue()


def image_format(path: Path) -> str:
    """The format that a file's name asks for."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in IMAGE_FORMATS:
        raise InputError(f"{path}: this is not an image's name. End it in .png, .svg or .pdf.")
    return kind
