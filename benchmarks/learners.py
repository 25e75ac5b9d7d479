"""How much of the optimum each learner's menu earns after 20,000 users, and its regret.

The estimate is the truth here, so every learner must do without its types.
"""

import argparse
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import delegsim
from delegsim import agents, generators
from delegsim.simulation.rounds import Service, Streams

USERS = 20_000
BATCH = 100
LATE_USERS = 2_000
SEEDS = 50
FAMILY_SEEDS = 200  # more, since each has an instance of its own

# Each seed draws its own instance of these. Tune on seeds from 1000, never on those reported.
FAMILIES = {"ladder": generators.ladder, "scattered": generators.scattered}
CASES = ("swe-bench", "mnist-training", *FAMILIES)


class Shares(NamedTuple):
    """The result of one run, in shares of the optimal profit."""

    next_menu: float  # earned by the menu that the learner would post after the run
    late: float  # earned from the last LATE_USERS users
    regret: float  # lost over the whole run


def run_learner(name: str, case: str, seed: int) -> Shares:
    if case in FAMILIES:
        instance = FAMILIES[case](types=30, actions=8, outcomes=12, seed=seed)
        k = 3
    else:
        instance = delegsim.load_instance(case)
        k = None
    options = {"estimate": False} if name == "model-based" else {}
    learner = agents.make(name, **options)
    streams = Streams(seed)
    brief = agents.Brief(instance, k=k, rng=np.random.default_rng([seed, 1]))

    profits = []
    for _ in range(USERS // BATCH):
        menu = learner.design(brief)
        batch = Service(instance, menu, delegsim.Behaviour()).serve(BATCH, streams)
        learner.observe(batch.feedback)
        profits.append(delegsim.evaluate(instance, menu).value)
    next_profit = delegsim.evaluate(instance, learner.design(brief)).value

    optimum = brief.solve().value
    shares = np.array(profits) / optimum
    late_batches = LATE_USERS // BATCH
    return Shares(
        next_menu=next_profit / optimum,
        late=float(shares[-late_batches:].mean()),
        regret=1 - float(shares.mean()),
    )


def mean_and_error(shares: Sequence[float]) -> str:
    standard_error = np.std(shares, ddof=1) / len(shares) ** 0.5
    return f"{np.mean(shares):.1%} ± {standard_error:.1%}"


def main(cases: Sequence[str]) -> None:
    for case in cases:
        seeds = range(FAMILY_SEEDS if case in FAMILIES else SEEDS)
        learners = ["model-based"]
        if case not in FAMILIES:
            learners += ["ucb", "thompson"]
        for name in learners:
            start = time.process_time()
            runs = [run_learner(name, case, seed) for seed in seeds]
            seconds_per_run = (time.process_time() - start) / len(seeds)
            next_menu, late, regret = zip(*runs, strict=True)
            print(
                f"{case:15} {name:12} next menu {mean_and_error(next_menu)} "
                f"(worst {min(next_menu):.1%}), "
                f"last {LATE_USERS:,} users {mean_and_error(late)}, "
                f"regret {mean_and_error(regret)}, {seconds_per_run:.1f} s a run",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    main(cases=parser.parse_args().cases)
