"""Text and pictures for people who watch. They show the truth, so keep them from agents."""

from typing import Any

import numpy as np

from delegsim.envs.designers import Designers
from delegsim.model import evaluate
from delegsim.model.errors import unknown
from delegsim.model.terms import Terms
from delegsim.simulation import expect
from delegsim.text import amount, visible

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}


def checked_mode(mode: str | None) -> str | None:
    """`mode`, if it can be rendered."""
    if mode is not None and mode not in METADATA["render_modes"]:
        raise unknown("render mode", mode, METADATA["render_modes"])
    return mode


def market(mode: str | None, designers: Designers) -> Any:
    """The first designer's last menu: each option's price, margin and share of users."""
    if mode is None:
        return None
    scene = designers.scene()
    if scene is None:
        return panels(mode, "No menu posted yet", [], {})
    truth, menu, optimum = scene
    behaviour, result = designers.behaviour, evaluate(truth, menu)
    foreseen = behaviour.foreseen(Terms(truth, menu))
    take_up = truth.shares @ behaviour.choice_chances(*foreseen, truth.tolerance)
    title = (
        f"Step {designers.time}: expected profit {amount(expect(truth, menu, behaviour).profit)}, "
        f"optimum {amount(optimum)}"
    )
    columns = {
        "price": np.append(result.prices, 0),
        "margin": np.append(result.margins, 0),
        "share of users": take_up,
    }
    return panels(mode, title, [*(option.label for option in menu.options), "opt out"], columns)


def panels(mode: str, title: str, labels: list[str], columns: dict[str, Any]) -> Any:
    """A table with a row per label, or the same as bar charts in a 400 × 800 picture."""
    title, labels = visible(title), [visible(label) for label in labels]
    columns = {visible(name): numbers for name, numbers in columns.items()}
    if mode == "ansi":
        width = max(map(len, labels), default=0)
        rows = [
            ("", *columns),
            *zip(labels, *(map(amount, c) for c in columns.values()), strict=True),
        ]
        lines = [name.ljust(width) + "".join(f"{x:>17}" for x in rest) for name, *rest in rows]
        return "\n".join([title, *lines]) + "\n"

    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), dpi=100, layout="constrained")
    figure.suptitle(title, parse_math=False)
    for position, (name, numbers) in enumerate(columns.items()):
        axes = figure.add_subplot(1, len(columns), position + 1)
        axes.set_title(name, parse_math=False)
        bars = axes.barh(range(len(labels)), numbers, color=f"C{position}")
        axes.bar_label(bars, [amount(number) for number in numbers], padding=2, fontsize=8)
        axes.set_yticks(
            range(len(labels)), [""] * len(labels) if position else labels, parse_math=False
        )
        axes.margins(x=0.3)
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]
