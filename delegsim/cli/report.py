"""`delegsim report`: rebuild a stored study's report, and print the paths that were written."""

from pathlib import Path
from typing import Annotated

import typer

import delegsim
from delegsim.cli.flags import JsonFlag, OverwriteFlag, option
from delegsim.cli.output import print_json, say


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder that delegsim run or bench wrote.")
    ],
    figures: Annotated[
        str | None, option("Also write the figures to DIR/export.", "svg|pdf|png")
    ] = None,
    latex: Annotated[
        bool, typer.Option("--latex", help="Also write the tables as LaTeX to DIR/export.")
    ] = False,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    from delegsim.study.results import holds_benchmark

    if holds_benchmark(folder) and not (figures or latex):
        from delegsim.benchmark.folder import load_benchmark
        from delegsim.benchmark.running import all_reasons
        from delegsim.cli.bench import print_scores

        benchmark = load_benchmark(folder)
        print_scores(benchmark, folder, as_json=as_json)
        if not as_json:
            for reason in all_reasons(benchmark):
                say(reason)
        return
    written = delegsim.write_report(folder, figures=figures, latex=latex, overwrite=overwrite)
    page, *exported = [str(path) for path in written]
    if as_json:
        print_json({"report": page, "exported": exported})
    else:
        say(page, *exported)
