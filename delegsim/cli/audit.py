"""`delegsim audit`."""

import math
from typing import Any

import delegsim
from delegsim.cli.output import InstanceArgument, JsonFlag, print_json, print_table, say
from delegsim.cli.shared import DeltaOption, MenuArgument, load_pair, parse_delta, show_menu
from delegsim.text import amount


def audit(
    source: InstanceArgument,
    path: MenuArgument,
    delta: DeltaOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a menu's profit, incentives and worst case."""
    instance, menu = load_pair(source, path)
    result = delegsim.evaluate(instance, menu)
    stable = delegsim.stable_delta(instance, menu)
    labels = [*(option.label for option in menu.options), None]
    answer: dict[str, Any] = {
        "value": result.value,
        "user_surplus": result.user_surplus,
        "welfare": result.welfare,
        "provider_slack": result.provider_slack,
        "stable_delta": stable if math.isfinite(stable) else None,
        "choices": {
            name: labels[c] for name, c in zip(instance.types, result.choices, strict=True)
        },
    }
    if delta is not None:
        worst = delegsim.worst_case(instance, menu, parse_delta(delta))
        answer["worst_case_value"] = worst.value
        answer["worst_case_rewards"] = dict(
            zip(instance.types, worst.rewards.tolist(), strict=True)
        )
        answer["defections"] = [
            {"type": name, "from": labels[before], "to": labels[after]}
            for name, before, after in zip(
                instance.types, result.choices, worst.choices, strict=True
            )
            if before != after
        ]
    if as_json:
        print_json(answer)
        return
    show_menu(instance, menu)
    say(f"Profit per user: {result.value:.6g}")
    say(f"User surplus: {result.user_surplus:.6g}, welfare: {result.welfare:.6g}")
    if result.provider_slack:
        say(f"Not IC: cheating gains the provider up to {amount(result.provider_slack)} on a job.")
    else:
        say("IC: the provider gains nothing by cheating.")
    if stable == 0:
        say("A type sits on a tie, so the smallest error in rewards can change its choice.")
    elif math.isfinite(stable):
        say(f"No type changes its choice under errors below δ = {stable:.6g}.")
    if delta is not None:
        say(f"Worst case within δ: {answer['worst_case_value']:.6g}\n")
        rows = [
            [
                *(name or "opting out" for name in move.values()),
                ", ".join(map(amount, answer["worst_case_rewards"][move["type"]])),
            ]
            for move in answer["defections"]
        ]
        if rows:
            print_table("Who defects", ["Type", "From", "To", "With rewards"], rows)
