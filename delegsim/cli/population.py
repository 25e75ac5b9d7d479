"""`delegsim population`: post a menu for many rounds to customers who keep score."""

from pathlib import Path
from typing import Annotated, Any

import delegsim
from delegsim.cli import flags, scoring
from delegsim.cli.output import (
    print_json,
    print_table,
    progress_bar,
    say,
    say_wrapped,
    stdout_to_stderr,
)
from delegsim.files.writing import csv_bytes, require_free, write_file
from delegsim.model import AnyInstance, Menu, prefix_errors
from delegsim.model.errors import COMMAND_LINE, options_written_as
from delegsim.model.text import percent
from delegsim.simulation.population.description import Population
from delegsim.simulation.population.offers import scorecards
from delegsim.simulation.population.result import UPGRADES, PopulationResult
from delegsim.simulation.population.rules import import_rule
from delegsim.uncertainty.errors import with_noise


@flags.flags_of(Population)
def population(
    source: flags.InstanceArgument,
    path: flags.MenuArgument,
    *,
    strikes: scoring.StrikesOption = None,
    fear: scoring.FearOption = None,
    outage: Annotated[
        str | None,
        flags.option(
            "An outage: the first and last round in which all the provider's jobs fail.",
            "FIRST,LAST",
        ),
    ] = None,
    rule: Annotated[
        str | None, flags.option("Your own class for how customers react.", "MODULE:CLASS")
    ] = None,
    rival: flags.RivalOption = None,
    noise: Annotated[
        float | None,
        flags.option(
            "The noise in customers' choices, in money, in place of the instance's own.", "X"
        ),
    ] = None,
    shortfall: Annotated[
        float | None,
        flags.option(
            "Count a promise as kept by an action that is at most this much less likely to reach "
            "each outcome, such as 0.02.",
            "X",
        ),
    ] = None,
    seed: flags.SeedOption = 0,
    out: Annotated[
        Path | None, flags.option("Write a row per round and provider as CSV.", "FILE")
    ] = None,
    overwrite: flags.OverwriteFlag = False,
    as_json: flags.JsonFlag = False,
    **options: Any,
) -> None:
    """Give --strikes or --fear, and --limit or --false-alarm. For plots and for a comparison of
    menus, run a scenario with a [population] table.
    """
    instance = with_noise(flags.load_instance_with_types(source), noise)
    menu = delegsim.load_menu(path, instance)
    rivals = [delegsim.load_menu(one, instance) for one in rival or ()]
    if out:
        require_free(out, overwrite)
    with stdout_to_stderr(as_json), options_written_as(COMMAND_LINE):
        with prefix_errors("--rule"):
            own_rule = import_rule(rule, Path.cwd()) if rule else None
        people = Population(
            strikes=scoring.parse_whole_numbers("strikes", strikes),
            fear=scoring.parse_fear(fear, instance),
            outage=scoring.parse_whole_numbers("outage", outage),
            rule=own_rule,
            **options,
        )
        with progress_bar("Rounds", people.rounds) as update_bar:
            result = delegsim.simulate_population(
                instance,
                menu,
                people,
                seed,
                rival=rivals,
                shortfall=shortfall,
                progress=lambda number: update_bar(completed=number),
            )
    if out:
        write_file(out, csv_bytes(result.rounds), overwrite)
    if as_json:
        figures = ("profit", "jobs", "cheat_rate", "user_surplus", "walked_out")
        own = {name: getattr(result, name) for name in figures}
        print_json({**own, "providers": result.totals().to_dict("records")})
        return
    _print_totals(result, people, instance.unit)
    if not result.jobs:
        say_wrapped("Nobody buys from this menu, so the run does not test the provider.")
    for sentence in _derived_scoring(instance, menu, people):
        say_wrapped(sentence)
    for sentence in people.approximations(has_rival=bool(rivals)):
        say_wrapped(sentence)
    if result.rounds["upgraded"].any():
        say_wrapped(UPGRADES)
    if out:
        say(f"The rounds are in {out}.")


def _derived_scoring(instance: AnyInstance, menu: Menu, people: Population) -> list[str]:
    """Each promise's strikes and limit, unless the user gave both."""
    if not people.has_strikes or (people.fear is None and people.limit is not None):
        return []
    listed = instance.finite()
    actions = list(dict.fromkeys(option.contracts[0].action for option in menu.options))
    cards = scorecards(listed, [listed.index(action) for action in actions], people)
    sentences = []
    for action, card in zip(actions, cards, strict=True):
        if any(card.strikes):
            strikes = ", ".join(map(str, card.strikes))
            sentences.append(f"For {action} the strikes are {strikes}, and the limit {card.limit}.")
        else:
            sentences.append(f"Buyers of {action} fear nothing worse, so they give no strikes.")
    return sentences


def _print_totals(result: PopulationResult, people: Population, unit: str | None) -> None:
    in_unit = f", in {unit}" if unit else ""
    totals = result.totals()
    last = result.rounds.tail(len(totals))
    cheat_rates = totals["cheated"] / totals["jobs"]

    def counts(values: Any) -> list[str]:
        return [f"{value:,}" for value in values]

    rows = [
        ["Jobs", *counts(totals["jobs"])],
        ["Share of jobs cheated", *map(percent, cheat_rates)],
        [f"Profit{in_unit}", *totals["profit"]],
        [f"Customers' surplus{in_unit}", *totals["user_surplus"]],
        ["Left over a score, for good", *counts(totals["quit"])],
        ["Left over a score, and switched", *counts(totals["switched_out"])],
        ["Customers in the last round", *counts(last["customers"])],
    ]
    title = f"Totals to round {people.rounds:,}, with {people.ratings} scores"
    print_table(f"{title}: the provider is {people.provider}", ["", *totals["provider"]], rows, 1)
