"""`delegsim fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import delegsim
from delegsim.cli.output import JsonFlag, OverwriteFlag, print_json, print_table, say


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def fit(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="CSV, TSV or xlsx, a row per job.")],
    action: Annotated[str, _option("COL", "The column that says what was done.")],
    outcome: Annotated[str, _option("COL", "The column that says how it ended.")],
    cost: Annotated[str, _option("COL", "The column that says what it cost.")],
    types: Annotated[
        Path | None, _option("FILE", "A table of name, share and a reward per outcome.")
    ] = None,
    clusters: Annotated[
        int | None, _option("N", "--types has a row per customer: group them into N types.")
    ] = None,
    order: Annotated[str | None, _option("A,B,...", "Outcome labels, worst first.")] = None,
    edges: Annotated[str | None, _option("X,Y,...", "Cut a numeric outcome here.")] = None,
    quantiles: Annotated[int | None, _option("N", "Cut it into N equally filled bins.")] = None,
    lower_is_better: Annotated[
        bool, typer.Option("--lower-is-better", help="Small numbers, or false, are good.")
    ] = False,
    count: Annotated[str | None, _option("COL", "How many jobs each row stands for.")] = None,
    cost_is_total: Annotated[
        bool, typer.Option("--cost-is-total", help="A row's cost covers all its jobs.")
    ] = False,
    cost_multiplier: Annotated[float, _option("X", "Money per unit of the cost column.")] = 1.0,
    smoothing: Annotated[float, _option("X", "Imaginary jobs added to every outcome.")] = 0.0,
    drop_incomplete: Annotated[
        bool, typer.Option("--drop-incomplete", help="Leave out rows with gaps, and say so.")
    ] = False,
    decimal: Annotated[str | None, _option("SIGN", "The decimal sign, if in doubt.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The code page, such as cp932.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The log's sheet in a workbook.")] = None,
    out: Annotated[Path | None, _option("FILE", "Save the instance as JSON or TOML.")] = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Estimate an instance from a log of past jobs."""
    from delegsim.files.instances import instance_to_dict, save_instance
    from delegsim.files.writing import require_free

    if out:
        require_free(out, overwrite)
    instance = delegsim.fit(
        log,
        action=action,
        outcome=outcome,
        cost=cost,
        types=types,
        clusters=clusters,
        order=_listed(order),
        edges=_listed(edges),
        quantiles=quantiles,
        lower_is_better=lower_is_better,
        count=count,
        cost_is_total=cost_is_total,
        cost_multiplier=cost_multiplier,
        smoothing=smoothing,
        drop_incomplete=drop_incomplete,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    if out:
        save_instance(instance, out, overwrite)
    data = instance_to_dict(instance)
    if as_json:
        print_json(data)
        return
    print_table(
        "Actions: mean cost and chance of each outcome",
        ["Action", "Jobs", "Cost", *instance.outcomes],
        (
            [a["name"], int(sum(a["counts"])), a["cost"], *a["probabilities"]]
            for a in data["actions"]
        ),
    )
    if instance.types:
        print_table(
            "Types: reward for each outcome" + (" (the first 50)" if data["types"][50:] else ""),
            ["Type", "Share", *instance.outcomes],
            ([t["name"], t["share"], *t["rewards"]] for t in data["types"][:50]),
        )
    else:
        say("There are no user types yet: `inspect` works, and `solve` needs --types here.")
    say(f"Wrote {out}." if out else "Add --out FILE to save the instance.")


def _listed(text: str | None) -> list[str] | None:
    """Items between commas, or between semicolons if the items hold commas."""
    return None if text is None else text.split(";" if ";" in text else ",")
