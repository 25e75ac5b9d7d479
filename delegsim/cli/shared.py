"""Options and steps that several commands share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import delegsim
from delegsim.cli.output import print_table

if TYPE_CHECKING:
    from delegsim.model import Instance, Menu
    from delegsim.report.tables import Table

MenuArgument = Annotated[
    Path, typer.Argument(metavar="MENU", help="A menu file, or the output of solve --json.")
]
DeltaOption = Annotated[
    str | None,
    typer.Option(metavar="D", help="Error in rewards, in money; D1,D2,... gives one per type."),
]
MonotoneFlag = Annotated[bool, typer.Option("--monotone", help="Payments rise with the outcome.")]
SafetyOption = Annotated[
    float,
    typer.Option(help="Stay IC if outcome chances move by this much, and costs by this share."),
]
SeedOption = Annotated[int, typer.Option(min=0, help="The seed of all random draws.")]


def parse_delta(text: str | None) -> float | list[float] | None:
    """The value of --delta."""
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise delegsim.InputError(
            f"--delta is {text!r}. Give an amount such as 0.25, or one per type with commas."
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def load_typed(source: str) -> "Instance":
    """An instance that says who its users are."""
    from delegsim.model.errors import located

    instance = delegsim.load_instance(source)
    with located(source):
        instance.require_types()
    return instance


def load_pair(source: str, path: Path) -> tuple["Instance", "Menu"]:
    """An instance, with finite actions, and a menu that fits it."""
    from delegsim.model.continuous import finite
    from delegsim.model.errors import located

    instance = load_typed(source)
    menu = delegsim.load_menu(path, instance)
    with located(path):
        instance = finite(instance, menu)
        delegsim.evaluate(instance, menu)  # a fault in a continuous menu shows only now
    return instance, menu


def show(table: "Table") -> None:
    """Print one of the report's tables."""
    print_table(table.title, table.headers, table.rows, labels=table.labels)


def show_menu(instance: "Instance", menu: "Menu") -> None:
    """Print a menu as a price list."""
    from delegsim.report.tables import price_table
    from delegsim.study.summaries import price_list

    show(price_table("Price list", price_list(instance, menu), list(instance.outcomes)))


@contextmanager
def progress_bar(description: str, total: float | None = None) -> Iterator[Callable[..., Any]]:
    """A bar on standard error, if that is a terminal. Yields the function that updates it."""
    from functools import partial

    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    quiet = not console.is_terminal
    with Progress(*columns, console=console, transient=True, disable=quiet) as bar:
        yield partial(bar.update, bar.add_task(description, total=total))
