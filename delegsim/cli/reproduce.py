"""`delegsim reproduce`."""

from typing import Annotated

import typer

from delegsim.cli.output import JsonFlag, print_json, print_table, say


def reproduce(
    seed: Annotated[int, typer.Option(help="Draws the random instances.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Compute each checkable claim of the paper, and say whether it holds."""
    from delegsim.study import reproduce as claims

    findings = claims.reproduce(seed, lambda name: say(f"Checking {name}", err=True))
    if as_json:
        entries = [
            {"name": name, **vars(finding), "verdict": finding.verdict}
            for name, finding in findings.items()
        ]
        print_json({"format": claims.REPRODUCE_FORMAT, "seed": seed, "claims": entries})
        return
    print_table(
        "The paper's claims",
        ["Claim", "Figure", "Verdict"],
        [(finding.claim, finding.figure, finding.verdict) for finding in findings.values()],
    )
