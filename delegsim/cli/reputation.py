"""`delegsim reputation`: what a far-sighted provider does if its customer keeps score."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

import delegsim
from delegsim.cli import flags, scoring
from delegsim.cli.output import print_json, print_table, say, say_wrapped
from delegsim.model import Contract, InputError, prefix_errors
from delegsim.model.errors import COMMAND_LINE, options_written_as


@flags.flags_of(delegsim.reputation, but=["instance", "contract"])
def reputation(
    source: flags.InstanceArgument,
    action: Annotated[str, typer.Argument(metavar="ACTION", help="The promised action.")],
    *,
    pay: Annotated[
        str,
        flags.option("A flat price, or a payment for each outcome from the worst.", "X[,X,...]"),
    ],
    strikes: scoring.StrikesOption = None,
    fear: scoring.FearOption = None,
    as_json: flags.JsonFlag = False,
    **options: Any,
) -> None:
    """The customer adds strikes for each outcome, and leaves at a limit. Give --strikes or --fear,
    and --limit or --false-alarm. The answer is the provider's best action at each score, and the
    lowest flat price at which it keeps its promise.
    """
    instance = flags.load_instance_with_notes(source)
    with prefix_errors("--pay"):
        contract = Contract(action, _payments(pay, len(instance.outcomes)))
    with options_written_as(COMMAND_LINE):
        best = delegsim.reputation(
            instance,
            contract,
            strikes=scoring.parse_whole_numbers("strikes", strikes),
            fear=scoring.parse_fear(fear, instance),
            **options,
        )
    if as_json:
        print_json(asdict(best))
        return
    for paragraph in best.summary():
        say_wrapped(paragraph)
    say("")
    print_table("The best policy", ["At scores", "It runs"], best.bands())


def _payments(text: str, outcome_count: int) -> list[float]:
    try:
        payments = [float(part) for part in text.split(",")]
    except ValueError:
        payments = []
    if len(payments) == 1:
        return payments * outcome_count
    if len(payments) != outcome_count:
        raise InputError(
            f"found {text!r}. Give one price, or {outcome_count} payments with commas between them."
        )
    return payments
