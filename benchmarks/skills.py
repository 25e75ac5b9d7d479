"""Show that each task of suite 2 separates an agent that has its skill from one that lacks it.

A second table sets `model-based` against the best planner on each task that needs learning. Runs
are kept in --out, where those of `suite.py` are used again.
"""

import argparse
from functools import cache, partial
from pathlib import Path

import delegsim
from delegsim.agents import AGENTS, Learner, make
from delegsim.benchmark.suite2 import TASKS

LEARNER = "model-based"

# For each task, who has the skill and who lacks it. The third entry is an option to switch off.
PAIRS = {
    "unknown-types": (LEARNER, "bayes", None),
    "scattered": (LEARNER, "thompson", None),
    "wrong-estimate": (LEARNER, LEARNER, "estimate"),
    "drift": (LEARNER, LEARNER, "drift"),
    "rival": (LEARNER, LEARNER, "rival"),
    "noise": ("logit", "exact", None),
    "queue": ("queue-aware", "exact", None),
    "retention": ("retention-aware", "exact", None),
}


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(*headings: str) -> None:
    print()
    print_row(*headings)
    print_row(*("---" for _ in headings))


def difference(one: delegsim.Benchmark, other: delegsim.Benchmark, task: str) -> str:
    figures = one.compare(other).tasks[task]
    return f"{figures['difference']:.2f} ({figures['low']:.2f} to {figures['high']:.2f})"


def mean_by_level(result: delegsim.Benchmark, task: str) -> str:
    runs = result.runs[result.runs["task"] == task]
    return ", ".join(f"{mean:z.2f}" for mean in runs.groupby("level")["score"].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="[default: results/suite-2, or suite-2-tuning]")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--tuning", action="store_true")
    arguments = parser.parse_args()
    default_folder = "results/suite-2-tuning" if arguments.tuning else "results/suite-2"
    folder = arguments.out or Path(default_folder)
    bench = partial(delegsim.bench, suite=2, tuning=arguments.tuning, workers=arguments.workers)

    @cache
    def result_of(agent: str) -> delegsim.Benchmark:
        return bench(agent, out=folder / agent)

    print_header("Task", "With the skill", "By level", "Without it", "By level", "Difference")
    for task, (skilled, unskilled, option) in PAIRS.items():
        label = f"`{unskilled}`"
        if option:
            label += f" with `{option}=False`"
            maker = partial(make, unskilled, **{option: False})
            lacking = bench(maker, tasks=[task], out=folder / f"{unskilled}-without-{option}")
        else:
            lacking = result_of(unskilled)
        having = result_of(skilled)
        print_row(
            f"`{task}`",
            f"`{skilled}`",
            mean_by_level(having, task),
            label,
            mean_by_level(lacking, task),
            difference(having, lacking, task),
        )

    planners = [name for name in AGENTS if name != "oracle" and not isinstance(make(name), Learner)]
    print_header("Task", "Best planner", f"`{LEARNER}` minus it", "Planners that it beats")
    learner = result_of(LEARNER)
    for task in (name for name, task in TASKS.items() if task.needs_learning):
        means = {name: result_of(name).tasks[task]["mean"] for name in planners}
        scored = [name for name in planners if means[name] is not None]
        best = max(scored, key=means.get)
        verdicts = [learner.compare(result_of(name)).tasks[task]["verdict"] for name in scored]
        print_row(
            f"`{task}`",
            f"`{best}`",
            difference(learner, result_of(best), task),
            f"{verdicts.count('higher')} of {len(scored)}",
        )


if __name__ == "__main__":
    main()
