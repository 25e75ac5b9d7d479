"""What commands print. Users' text stays text: it is never read as markup or control codes."""

import json
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

from delegsim.text import amount, visible

InstanceArgument = Annotated[
    str, typer.Argument(metavar="INSTANCE", help="A JSON or TOML file, or a bundled name.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object instead.")]
OverwriteFlag = Annotated[bool, typer.Option("--overwrite", help="Replace output that exists.")]


def print_json(data: dict[str, Any]) -> None:
    """One strict JSON object on standard output."""
    print(json.dumps(data, indent=2, allow_nan=False))


def say(text: str = "", *, err: bool = False) -> None:
    """A line of text, on standard error if `err`."""
    typer.echo("\n".join(map(visible, text.split("\n"))), err=err)


def print_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], labels: int | None = None
) -> None:
    """A table. Floats are rounded for reading, and None is a dash.

    Numbers are aligned right, and so is every column after the first `labels`.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: object) -> Text:
        text = amount(value) if value is None or isinstance(value, float) else str(value)
        return Text("\n".join(map(visible, text.split("\n"))))

    body = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, header in enumerate(headers):
        numeric = any(isinstance(row[position], int | float) for row in body)
        numeric |= labels is not None and position >= labels
        table.add_column(cell(header), justify="right" if numeric else "left", overflow="fold")
    for row in body:
        table.add_row(*map(cell, row))
    console = Console()
    if not console.is_terminal:
        console.width = 160  # a pipe or a file has no edge to wrap at
    console.print(Text(visible(title), style="bold"))
    console.print(table)
    console.print()
