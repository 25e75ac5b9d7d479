"""`delegsim simulate`."""

from typing import Annotated

import typer

import delegsim
from delegsim.cli.output import InstanceArgument, JsonFlag, print_json, print_table
from delegsim.cli.shared import MenuArgument, SeedOption, load_pair, progress_bar


def simulate(
    source: InstanceArgument,
    path: MenuArgument,
    users: Annotated[int, typer.Option(min=1, help="How many users to serve.")] = 100_000,
    seed: SeedOption = 0,
    provider: Annotated[
        str, typer.Option(metavar="honest|strategic", help="Strategic does whatever pays best.")
    ] = "honest",
    cheat_above: Annotated[
        float, typer.Option(help="A strategic provider cheats only for a larger gain.")
    ] = 0.0,
    sceptical: Annotated[
        bool, typer.Option("--sceptical", help="Users foresee what the provider really does.")
    ] = False,
    noise: Annotated[float, typer.Option(help="Users' logit noise, in money.")] = 0.0,
    as_json: JsonFlag = False,
) -> None:
    """Serve sampled users under a menu."""
    instance, menu = load_pair(source, path)
    behaviour = delegsim.Behaviour(
        provider=provider, cheat_above=cheat_above, sceptical=sceptical, noise=noise
    )
    with progress_bar("Serving", users) as update:
        run = delegsim.simulate(
            instance, menu, users, seed, behaviour=behaviour, progress=lambda n: update(advance=n)
        )
    exact = delegsim.expect(instance, menu, behaviour)
    if as_json:
        answer = {key: value for key, value in vars(run).items() if key != "feedback"}
        choices = run.feedback.choices.tolist()
        print_json({**answer, "expected_profit": exact.profit, "choices": choices})
        return
    rows = [
        ["Profit per user", run.mean_profit, exact.profit],
        ["Its standard error", run.std_error, None],
        ["Surplus per user", run.mean_user_surplus, exact.user_surplus],
        ["Share of jobs cheated", run.cheat_rate, exact.cheat_rate],
    ]
    print_table(f"{users:,} users, {provider} provider", ["", "Simulated", "Exact"], rows)
    labels = [*(option.label for option in menu.options), "opted out"]
    print_table(
        "Choices", ["Option", "Users"], zip(labels, run.feedback.choices.tolist(), strict=True)
    )
