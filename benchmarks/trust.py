"""What `bayes` and `logit` earn on the bundled instances, and how the time of `bayes` grows.

Every menu has at most three options. Times are in units of T, the median time of the textbook MILP
on five instances with 30 types.
"""

import statistics
import time
from pathlib import Path

import numpy as np

import delegsim
from delegsim.generators import ladder

INSTANCES = ("swe-bench", "mt-bench", "mnist-training")
JOBS_PER_ACTION = 300
# The seed of the truths on which menus are compared. No search uses it.
AUDIT_SEED = 2**40
# The runs behind swe-bench, by task, if the public data sets are kept beside the checkout.
LOG = Path(__file__).resolve().parents[2] / "shared" / "data" / "swe_bench_runs.csv"


def solve(instance: delegsim.Instance, method: str, **options: float) -> delegsim.Solution:
    return delegsim.solve(instance, method, k=3, **options)


def seconds_to_solve(instance: delegsim.Instance, method: str, **options: float) -> float:
    started = time.perf_counter()
    solve(instance, method, **options)
    return time.perf_counter() - started


def instance_with_counts(types: int) -> delegsim.Instance:
    """A random instance whose outcome rates come from the same simulated log for any `types`."""
    rates = ladder(types=5, actions=8, outcomes=6).probabilities
    counts = np.random.default_rng(0).multinomial(JOBS_PER_ACTION, rates)
    instance = ladder(types=types, actions=8, outcomes=6)
    return instance.replace(probabilities=counts / JOBS_PER_ACTION, counts=counts)


def measure_unit() -> float:
    """Compile the solvers, and return T in seconds."""
    solve(ladder(types=30, actions=8, outcomes=12, seed=99), "exact")
    solve(instance_with_counts(100), "heuristic", truths=0)
    instances = [ladder(types=30, actions=8, outcomes=12, seed=seed) for seed in range(5)]
    return statistics.median(seconds_to_solve(instance, "milp") for instance in instances)


def compare_bayes_with_maxmin(name: str, unit: float) -> None:
    instance = delegsim.load_instance(name)
    maxmin = solve(instance, "maxmin", delta=0.01 * instance.rewards.max())
    for spread in 0, 0.2:
        started = time.perf_counter()
        bayes = solve(instance, "bayes", spread=spread)
        seconds = time.perf_counter() - started
        for solution in maxmin, bayes:
            audit = delegsim.audit(instance, solution.menu, spread=spread, seed=AUDIT_SEED)
            print(
                f"{name}, spread {spread}, {solution.method}: "
                f"trust {audit.trust:.4f}, mean {audit.mean_value:.4f}"
            )
        print(f"  bayes took {seconds / unit:.2f} T")


def compare_logit_with_exact(name: str) -> None:
    """Show what a menu that ignores noise loses when users have some."""
    instance = delegsim.load_instance(name)
    noise = 0.02 * instance.rewards.max()
    logit = solve(instance, "logit", noise=noise)
    exact_menu = solve(instance, "exact").menu
    exact_profit = delegsim.evaluate(instance.replace(noise=noise), exact_menu).value
    print(
        f"{name}, noise: logit {logit.value:.6f}, bound {logit.bound / logit.value - 1:.2%} above; "
        f"exact earns {1 - exact_profit / logit.value:.0%} less"
    )


def time_cascades(unit: float) -> None:
    """Design for the six models of swe-bench with idling and cascades."""
    if not LOG.is_file():
        print(f"cascades: skipped, since {LOG} is missing")
        return
    users = delegsim.load_instance("swe-bench")
    columns = {"action": "model", "outcome": "resolved", "cost": "cost_usd", "task": "task"}
    for cascade, shortfall in (2, None), (3, None), (3, 0.02):
        instance = delegsim.fit(LOG, idle=True, cascade=cascade, **columns)
        instance = instance.replace(rewards=users.rewards, shares=users.shares, types=users.types)
        settings = {"spread": 0.2, "shortfall": shortfall}
        started = time.perf_counter()
        menu = solve(instance, "bayes", **settings).menu
        seconds = time.perf_counter() - started
        audit = delegsim.audit(instance, menu, seed=AUDIT_SEED, **settings)
        print(
            f"cascades of {cascade}, shortfall {shortfall}: trust {audit.trust:.4f}, "
            f"mean {audit.mean_value:.4f}, {seconds / unit:.2f} T"
        )


def time_sharing(name: str) -> None:
    """Compare a study of `bayes` at five values of δ with one at a single value."""
    seconds = []
    for deltas in [0], [0], [0, 0.0001, 0.001, 0.005, 0.01]:  # the first run warms up
        scenario = {"format": 1, "instance": name, "agents": ["bayes"], "spread": 0.2, "k": 3}
        scenario |= {"replications": 1, "errors": {"deltas": deltas}}
        started = time.perf_counter()
        delegsim.run(scenario, workers=1)
        seconds.append(time.perf_counter() - started)
    print(f"{name}: five values of δ take {seconds[2] / seconds[1]:.1f} times as long as one")


def print_growth(unit: float) -> None:
    for truths in 10_000, 40_000, 160_000:
        seconds = seconds_to_solve(instance_with_counts(10), "bayes", spread=0.2, truths=truths)
        print(f"{truths:,} truths: {seconds / unit:.2f} T")
    for types in 10, 100, 1000, 10_000:
        seconds = seconds_to_solve(instance_with_counts(types), "bayes", spread=0.2, truths=20_000)
        print(f"{types:,} types: {seconds / unit:.2f} T")


def main() -> None:
    unit = measure_unit()
    print(f"T = {unit:.2f} s")
    for name in INSTANCES:
        compare_bayes_with_maxmin(name, unit)
        compare_logit_with_exact(name)
        time_sharing(name)
    time_cascades(unit)
    print_growth(unit)


if __name__ == "__main__":
    main()
