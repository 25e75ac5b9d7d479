"""Score every bundled agent with `delegsim bench`, and print a Markdown table.

Finished runs are kept in --out, so the same command goes on where it stopped. A change to a
bundled agent's code is not noticed there: name that agent, and add --overwrite.
"""

import argparse
import sys
import time
from pathlib import Path

import delegsim
from delegsim.agents import AGENTS


def format_score(score: float | None) -> str:
    return "–" if score is None else f"{score:z.2f}"


def agent_named(name: str) -> str | type:
    if name == "PPO":
        from _ppo import PPO  # only this agent needs Stable-Baselines3

        return PPO
    return name


def rank(result: delegsim.Benchmark) -> float:
    """A key that sorts the best score first, and agents without a score last."""
    return float("inf") if result.score is None else -result.score


def print_table(results: list[delegsim.Benchmark]) -> None:
    header = ["Agent", "Score", "95% interval", *results[0].tasks]
    rows = [header, ["---" for _ in header]]
    for result in sorted(results, key=rank):
        name = f"`{result.agent}`" if result.agent in AGENTS else result.agent
        interval = format_score(None)
        if result.interval:
            interval = " to ".join(format_score(end) for end in result.interval)
        task_scores = [format_score(task["score"]) for task in result.tasks.values()]
        rows.append([name, format_score(result.score), interval, *task_scores])
    for row in rows:
        print(f"| {' | '.join(row)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", nargs="*", help="[default: all, and in suite 1 PPO too]")
    parser.add_argument("--suite", type=int, default=2)
    parser.add_argument(
        "--out", type=Path, help="[default: results/suite-N, with -quick or -tuning added]"
    )
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--overwrite", action="store_true")
    arguments = parser.parse_args()

    default_folder = f"results/suite-{arguments.suite}"
    if arguments.quick:
        default_folder += "-quick"
    elif arguments.tuning:
        default_folder += "-tuning"
    folder = arguments.out or Path(default_folder)
    results = []
    everyone = [*AGENTS, "PPO"] if arguments.suite == 1 else list(AGENTS)
    for name in arguments.agents or everyone:
        started = time.perf_counter()
        result = delegsim.bench(
            agent_named(name),
            suite=arguments.suite,
            out=folder / name,
            workers=arguments.workers,
            quick=arguments.quick,
            tuning=arguments.tuning,
            overwrite=arguments.overwrite,
        )
        seconds = time.perf_counter() - started
        print(f"{name} ({seconds:.0f} s). {result.summary()}", file=sys.stderr)
        results.append(result)
    print_table(results)


if __name__ == "__main__":
    main()
