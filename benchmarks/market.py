"""The market's speed against Ciw on M/M/10 at 80% load, and how its time and memory grow.

It also times a market with the features that users combine, against the plain queue.
"""

import gc
import time
import tracemalloc
from collections.abc import Callable

import ciw

from delegsim import (
    Contract,
    Duration,
    Instance,
    Market,
    Menu,
    MenuRule,
    load_instance,
    simulate_market,
)

SERVERS = 10
RATE = 8
HORIZON = 3000

# Every user buys the one option, so the market is a plain queue.
INSTANCE = Instance(probabilities=[[1]], costs=[0], rewards=[[2]])
MENU = Menu([Contract("a1", [1])])


def discard(records: object) -> None:
    """Take a chunk of job records, so that the market builds it, and keep nothing."""


def run_market(horizon: float, *, records: bool) -> int:
    """Simulate the queue in delegsim, and return how many jobs finished."""
    market = Market(horizon=horizon, rate=RATE, servers=SERVERS, service=Duration(1))
    return simulate_market(INSTANCE, MENU, market, jobs=discard if records else None).finished


def run_full_market(horizon: float) -> int:
    """Simulate noisy users, priorities, reneging and a rule, and return how many users arrived."""
    instance = load_instance("swe-bench").replace(noise=0.2)
    dear = Contract("gpt-5", [0, 5])
    cheap = Contract("gpt-5-mini", [0, 2])
    rule = MenuRule([Menu([cheap, dear])] * (SERVERS + 3) + [Menu([dear])])
    market = Market(
        horizon=horizon,
        rate=3 * RATE,
        servers=SERVERS,
        service=Duration(1, "lognormal", 0.5),
        patience=Duration(2),
        waiting_cost=0.5,
        discipline="priority",
    )
    return simulate_market(instance, rule, market, jobs=discard).arrivals


def run_ciw(horizon: float) -> int:
    """Simulate the queue in Ciw, which always keeps records, and return how many jobs finished."""
    ciw.seed(0)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(RATE)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[SERVERS],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(horizon)
    exit_node = simulation.nodes[-1]
    return len(exit_node.all_individuals)


def best_of_three(run: Callable[[], int]) -> tuple[float, int]:
    """The shortest CPU time in seconds, and the jobs that finished."""
    times = []
    for _ in range(3):
        gc.collect()  # so that no run pays for another's garbage
        start = time.process_time()
        jobs = run()
        times.append(time.process_time() - start)
    return min(times), jobs


def peak_megabytes(horizon: float) -> float:
    """The most memory that is allocated during a run with job records."""
    tracemalloc.start()
    run_market(horizon, records=True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    seconds, jobs = best_of_three(lambda: run_ciw(HORIZON))
    ciw_rate = jobs / seconds
    print(f"Ciw: {ciw_rate:,.0f} jobs/s")

    seconds, jobs = best_of_three(lambda: run_market(HORIZON, records=True))
    rate = jobs / seconds
    print(f"market with records: {rate:,.0f} jobs/s, {rate / ciw_rate:.1f}× Ciw")

    seconds, users = best_of_three(lambda: run_full_market(HORIZON / 3))
    print(
        f"with noise, priorities, reneging and a rule: {users / seconds:,.0f} users/s, "
        f"{users / seconds / rate:.2f}× the plain queue"
    )

    seconds, jobs = best_of_three(lambda: run_market(HORIZON, records=False))
    rate = jobs / seconds
    print(f"market without records: {rate:,.0f} jobs/s, {rate / ciw_rate:.1f}× Ciw")

    long_seconds, _ = best_of_three(lambda: run_market(10 * HORIZON, records=False))
    print(f"10× the horizon: {long_seconds / seconds:.1f}× the time")

    short_peak = peak_megabytes(HORIZON / 2)
    long_peak = peak_megabytes(5 * HORIZON)
    print(f"10× the horizon: {long_peak / short_peak:.2f}× the memory, {long_peak:.1f} MB")


if __name__ == "__main__":
    main()
