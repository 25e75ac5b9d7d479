"""`delegsim solve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import delegsim
from delegsim.cli.output import InstanceArgument, JsonFlag, OverwriteFlag, print_json, say
from delegsim.cli.shared import (
    DeltaOption,
    MonotoneFlag,
    SafetyOption,
    SeedOption,
    load_typed,
    parse_delta,
    progress_bar,
    show_menu,
)
from delegsim.text import amount

_METHODS = (
    "exact, enumerate, milp, heuristic, randomized; with --delta: maxmin, reimburse, "
    "reimburse-tuned, sampled; for continuous actions also: relaxed."
)


def solve(
    source: InstanceArgument,
    method: Annotated[str, typer.Option(metavar="M", help=_METHODS)] = "exact",
    k: Annotated[int | None, typer.Option("-k", min=1, help="At most this many options.")] = None,
    delta: DeltaOption = None,
    gap: Annotated[
        float, typer.Option(help="Stop once proven within this share of the best.")
    ] = 0.0,
    time_limit: Annotated[float | None, typer.Option(help="Stop after this many seconds.")] = None,
    monotone: MonotoneFlag = False,
    safety: SafetyOption = 0.0,
    payments: Annotated[
        str, typer.Option(metavar="STYLE", help="smallest-top, least-variance or floor-plus-fee.")
    ] = "smallest-top",
    round_to: Annotated[
        float | None, typer.Option(help="Round payments to this step, such as 0.01, keeping IC.")
    ] = None,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the menu as JSON.")] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the price list as CSV.")
    ] = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Find the best menu for an instance."""
    from delegsim.files.menus import save_menu
    from delegsim.files.price_list import price_list_csv
    from delegsim.files.writing import require_free, write_file
    from delegsim.model.continuous import finite

    instance, error = load_typed(source), parse_delta(delta)
    for path in filter(None, (out, csv)):
        require_free(path, overwrite)
    with progress_bar("Solving") as update:
        solution = delegsim.solve(
            instance,
            method,
            k,
            delta=error,
            gap=gap,
            time_limit=time_limit,
            monotone=monotone,
            safety=safety,
            payments=payments,
            seed=seed,
            progress=lambda best, bound: update(description=f"Best {best:.6g}, bound {bound:.6g}"),
        )
    menu = solution.menu
    answer = {key: value for key, value in vars(solution).items() if value is not None}
    instance = finite(instance, menu)
    if round_to is not None:
        from delegsim.solvers.rounding import round_menu

        guarded = None if solution.worst_case_value is None else error
        menu = round_menu(instance, menu, round_to, monotone=monotone, safety=safety, delta=guarded)
        rounded = delegsim.evaluate(instance, menu)
        answer.update(value=rounded.value, provider_slack=rounded.provider_slack)
        answer["rounding_loss"] = solution.value - answer["value"]
        shortfall = answer["rounding_loss"]
        if solution.worst_case_value is not None and error is not None:
            answer["worst_case_value"] = delegsim.worst_case(instance, menu, error).value
            shortfall = solution.worst_case_value - answer["worst_case_value"]
        if shortfall > instance.tolerance:
            answer["status"] = "feasible"
    if out:
        save_menu(menu, out, overwrite=overwrite)
    if csv:
        write_file(csv, price_list_csv(instance, menu), overwrite=overwrite)
    if as_json:
        print_json({**answer, "menu": menu.to_dict()})
    else:
        show_menu(instance, menu)
        _summarise(answer)


def _summarise(answer: dict[str, Any]) -> None:
    status = answer["status"] + (", stopped by the time limit" if answer["timed_out"] else "")
    profit = f"Profit per user: {answer['value']:.6g}"
    worst = f"Worst case within δ: {answer.get('worst_case_value', 0):.6g}"
    if "worst_case_bound" in answer:  # the status speaks of what the method maximises
        say(f"{profit}\n{worst} ({status}; upper bound {answer['worst_case_bound']:.6g})")
    else:
        say(f"{profit} ({status}; upper bound {answer['bound']:.6g})")
        if "worst_case_value" in answer:
            say(worst)
    if "rounding_loss" in answer:
        say(f"Profit given up by rounding: {amount(answer['rounding_loss'])}")
    if answer["provider_slack"]:
        say(f"Not exactly IC: cheating gains up to {amount(answer['provider_slack'])} on a job.")
