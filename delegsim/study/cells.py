"""Running one cell. The result depends on the cell alone, never on who runs it or when."""

import itertools
import time
from functools import lru_cache, partial
from typing import Any, BinaryIO

import numpy as np

from delegsim.agents import Agent, Brief, Learner
from delegsim.agents.optimizers import Oracle
from delegsim.agents.protocol import Capacity
from delegsim.files.writing import csv_bytes
from delegsim.model import InputError, Instance, Menu, evaluate
from delegsim.model.continuous import finite
from delegsim.simulation import Behaviour, expect
from delegsim.simulation.market import MarketRun, simulate_market
from delegsim.simulation.rounds import Service, Streams
from delegsim.solvers import Solution
from delegsim.solvers.worst_case import worst_case
from delegsim.study.errors import against, draw_truth, radius
from delegsim.study.plan import Cell, Point
from delegsim.study.summaries import price_list

TRUTH, USERS, AGENT, TRIAL = range(4)
"""The separate sources of chance."""

CURVE_POINTS = 50
MARKET_COLUMNS = (
    "profit_rate",
    "mean_wait",
    "wait_p95",
    "utilisation",
    "balk_rate",
    "renege_rate",
)
STRATEGIC = Behaviour(provider="strategic")

Record = dict[str, Any]


def run_cell(cell: Cell) -> Record:
    """The cell's rows and what the report draws from, or the error that stopped it."""
    started = time.perf_counter()
    try:
        rows, details = zip(*(_replicate(cell, r) for r in cell.replications), strict=True)
    except Exception as error:  # one failing cell must not end the study
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return failure(cell, f"{kind}{error}")
    seconds = time.perf_counter() - started
    return {**_heading(cell), "rows": rows, "details": details, "seconds": seconds}


def failure(cell: Cell, reason: str) -> Record:
    """The record of a cell that could not be run."""
    return {**_heading(cell), "error": reason}


def _heading(cell: Cell) -> Record:
    return {
        "cell": cell.number,
        "point": cell.point.number,
        "delta": cell.delta,
        "agent": cell.agent,
    }


def _seed(point: Point, source: int, replication: int = 0) -> int:
    sequence = np.random.SeedSequence(point.scenario.seed, spawn_key=(source, replication))
    return int(sequence.generate_state(1, np.uint64)[0] >> 11)  # exact in a float, so in any CSV


def _truth(point: Point, delta: float, replication: int) -> Instance:
    rng = np.random.default_rng(_seed(point, TRUTH, replication))
    return draw_truth(point.instance, point.scenario.errors, point.money(delta), rng)


def _brief(point: Point, estimate: Instance, delta: float, replication: int = 0) -> Brief:
    scenario, market = point.scenario, point.market
    capacity = None
    if market is not None:
        behaviour, seed = Behaviour(**scenario.behaviour.model_dump()), _seed(point, TRIAL)

        def trial(menu: Menu) -> float:
            return simulate_market(estimate, menu, market, seed, behaviour=behaviour).profit_rate

        capacity = Capacity(market.service_times(estimate), trial, market.time_price or None)
    return Brief(
        estimate=estimate,
        delta=radius(scenario.errors, point.money(delta)),
        rng=np.random.default_rng(_seed(point, AGENT, replication)),
        capacity=capacity,
        **scenario.model_dump(include={"k", "monotone", "safety", "time_limit"}),
    )


def _posted(agent: Agent, brief: Brief) -> tuple[Menu, bool]:
    """The agent's menu, and whether a time limit cut its solve short."""
    answer = agent.design(brief)
    if isinstance(answer, Solution):
        return answer.menu, answer.timed_out
    if not isinstance(answer, Menu):
        raise InputError(f"design returned {type(answer).__name__}. Return a Menu or a Solution.")
    return answer, False


@lru_cache(maxsize=256)
def _standing_menu(point: Point, delta: float, agent: str) -> tuple[Menu, bool]:
    """An agent that does not learn knows the same in every replication, so it is asked once."""
    return _posted(point.makers[agent](), _brief(point, point.instance, delta))


@lru_cache(maxsize=1024)
def _optimum(point: Point, truth: Instance) -> Solution:
    return _brief(point, truth, 0.0).solve(safety=0.0)


@lru_cache(maxsize=256)
def _promise(known: Instance, allowed: float, menu: Menu) -> Record:
    """What the provider can work out from what it knows, allowing for an error."""
    known = finite(known, menu)
    return {
        "promised_profit": evaluate(known, menu).value,
        "worst_case_profit": worst_case(known, menu, allowed).value,
    }


def _replicate(cell: Cell, replication: int) -> tuple[Record, Record]:
    point, scenario = cell.point, cell.point.scenario
    delta, seed = point.money(cell.delta), _seed(point, USERS, replication)
    behaviour = Behaviour(**scenario.behaviour.model_dump())
    truth = _truth(point, cell.delta, replication)
    agent = point.makers[cell.agent]()
    known, allowed = point.instance, radius(scenario.errors, delta)

    if isinstance(agent, Learner):
        brief = _brief(point, point.instance, cell.delta, replication)
        # An adversary cannot answer a menu that keeps changing, so it aims at the estimate's best.
        truth = against(truth, scenario.errors, delta, _optimum(point, point.instance).menu)
        measured, details = _learn(point, agent, brief, truth, behaviour, seed)
        menu, timed_out = _posted(agent, brief)
    else:
        if isinstance(agent, Oracle):
            truth = against(truth, scenario.errors, delta, _optimum(point, point.instance).menu)
            menu, timed_out = _posted(agent, _brief(point, truth, 0.0))
            known, allowed = truth, 0.0
        else:
            menu, timed_out = _standing_menu(point, cell.delta, cell.agent)
            truth = against(truth, scenario.errors, delta, menu)
        if point.market is not None:
            result = simulate_market(truth, menu, point.market, seed, behaviour=behaviour)
            measured, details = _market_figures(result)
        else:
            run = Service(finite(truth, menu), menu, behaviour).serve(scenario.users, Streams(seed))
            measured = {"simulated_profit": run.mean_profit, "std_error": run.std_error}
            details = {}

    best, real = _optimum(point, truth), finite(truth, menu)
    expected, tempted = expect(real, menu, behaviour), expect(real, menu, STRATEGIC)
    if replication == 0:
        details["menu"] = menu.to_dict()
        details["price_list"] = price_list(finite(known, menu), menu)
    row = {
        "replication": replication,
        "seed": scenario.seed,
        "delta_money": delta,
        "options": len(menu),
        **_promise(known, allowed, menu),
        "expected_profit": expected.profit,
        **measured,
        "optimum": best.value,
        "share_of_optimum": expected.profit / best.value if best.value > 0 else None,
        "user_surplus": expected.user_surplus,
        "served": expected.served,
        "provider_slack": evaluate(real, menu).provider_slack,
        "strategic_cheat_rate": tempted.cheat_rate,
        "strategic_user_loss": tempted.user_loss,
        "timed_out": timed_out or best.timed_out,
    }
    return row, details


def _market_figures(result: Any) -> tuple[Record, Record]:
    figures = {name: getattr(result, name) for name in MARKET_COLUMNS}
    return (
        {
            "simulated_profit": result.profit_per_user,
            **figures,
            "market_cheat_rate": result.cheat_rate,
        },
        {"queue": np.asarray(result.queue).tolist(), "warnings": list(result.warnings)},
    )


def _learn(
    point: Point, agent: Learner, brief: Brief, truth: Instance, behaviour: Behaviour, seed: int
) -> tuple[Record, Record]:
    """Let a learner post, serve and observe, and track its exact regret outside its view."""
    if point.market is not None:
        market = MarketRun(truth, point.market, seed, behaviour=behaviour)
        while not market.done:
            agent.observe(market.advance(_posted(agent, brief)[0]))
        return _market_figures(market.result())

    users, batch = point.scenario.users, point.scenario.batch
    best, streams = _optimum(point, truth).value, Streams(seed)
    profit = regret = 0.0
    curve = [[0.0, 0.0]]
    for served in range(0, users, batch):
        size = min(batch, users - served)
        menu = _posted(agent, brief)[0]
        real = finite(truth, menu)
        feedback = Service(real, menu, behaviour).serve(size, streams).feedback
        agent.observe(feedback)
        profit += feedback.profit
        regret += size * (best - expect(real, menu, behaviour).profit)
        if served + size >= len(curve) * users / CURVE_POINTS:
            curve.append([served + size, regret])
    return {"simulated_profit": profit / users, "regret": regret}, {"regret_curve": curve}


def write_jobs(point: Point, file: BinaryIO, header: bool) -> None:
    """Stream the market's jobs in the first replication of each agent with a standing menu."""
    scenario = point.scenario
    behaviour = Behaviour(**scenario.behaviour.model_dump())

    def write(labels: Record, jobs: Any) -> None:
        nonlocal header
        file.write(csv_bytes(jobs.assign(**labels), header=header))
        header = False

    for delta, name in itertools.product(scenario.errors.deltas, point.makers):
        if point.market is not None and not isinstance(point.makers[name](), Learner | Oracle):
            menu = _standing_menu(point, delta, name)[0]
            truth = against(_truth(point, delta, 0), scenario.errors, point.money(delta), menu)
            sink = partial(write, {"point": point.number, "delta": delta, "agent": name})
            simulate_market(
                truth, menu, point.market, _seed(point, USERS), behaviour=behaviour, jobs=sink
            )
