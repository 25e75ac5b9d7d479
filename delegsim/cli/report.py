"""`delegsim report`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from delegsim.cli.output import JsonFlag, OverwriteFlag, print_json, say


class Picture(StrEnum):
    SVG = "svg"
    PDF = "pdf"
    PNG = "png"


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that run wrote.")],
    figures: Annotated[
        Picture | None, typer.Option(help="Also write the figures to DIR/export.")
    ] = None,
    latex: Annotated[
        bool, typer.Option("--latex", help="Also write the tables as LaTeX to DIR/export.")
    ] = False,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Rebuild a report from stored results, or export it."""
    from delegsim.report.page import export, write_report
    from delegsim.study.results import load_results

    results = load_results(folder)
    page = write_report(results, folder)
    exported = export(results, folder / "export", figures and figures.value, latex, overwrite)
    if as_json:
        print_json({"report": str(page), "exported": list(map(str, exported))})
    else:
        say("\n".join(map(str, [page, *exported])))
