"""Running one cell. The result depends on the cell alone, never on who runs it or when."""

import time
from functools import lru_cache
from typing import Any

import numpy as np

from delegsim.agents import Brief, Learner
from delegsim.agents.optimizers import Oracle
from delegsim.model import InputError, Menu, evaluate
from delegsim.model.continuous import AnyInstance, finite
from delegsim.simulation import Behaviour, expect, simulate
from delegsim.simulation.market import MarketRun, simulate_market
from delegsim.simulation.rounds import Service, Streams
from delegsim.solvers.worst_case import worst_case
from delegsim.study.errors import against, radius
from delegsim.study.plan import Cell, Point
from delegsim.study.replication import (
    USERS,
    brief_for,
    optimum,
    posted,
    seed_of,
    standing_menu,
    truth_of,
)
from delegsim.study.summaries import price_list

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


@lru_cache(maxsize=256)
def _promise(known: AnyInstance, allowed: float, menu: Menu) -> Record:
    """What the provider can work out from what it knows, allowing for an error."""
    known = finite(known, menu)
    return {
        "promised_profit": evaluate(known, menu).value,
        "worst_case_profit": worst_case(known, menu, allowed).value,
    }


def _replicate(cell: Cell, replication: int) -> tuple[Record, Record]:
    point, scenario, behaviour = cell.point, cell.point.scenario, cell.point.behaviour
    delta, seed = point.money(cell.delta), seed_of(point, USERS, replication)
    truth = truth_of(point, cell.delta, replication)
    agent = point.makers[cell.agent]()
    known, allowed = point.instance, radius(scenario.errors, delta)

    if isinstance(agent, Learner):
        brief = brief_for(point, point.instance, cell.delta, replication)
        # An adversary cannot answer a menu that keeps changing, so it aims at the estimate's best.
        truth = against(truth, scenario.errors, delta, optimum(point, point.instance).menu)
        measured, details = _learn(point, agent, brief, truth, seed)
        menu, timed_out = posted(agent, brief)
    else:
        if isinstance(agent, Oracle):
            truth = against(truth, scenario.errors, delta, optimum(point, point.instance).menu)
            if agent == Oracle() and not scenario.safety:
                menu, timed_out = optimum(point, truth).menu, False
            else:
                menu, timed_out = posted(agent, brief_for(point, truth, 0.0))
            known, allowed = truth, 0.0
        else:
            menu, timed_out = standing_menu(point, cell.delta, cell.agent)
            truth = against(truth, scenario.errors, delta, menu)
        if point.market is not None:
            result = simulate_market(finite(truth), menu, point.market, seed, behaviour=behaviour)
            measured, details = _market_figures(result)
        else:
            run = simulate(truth, menu, scenario.users, seed, behaviour=behaviour)
            measured = {"simulated_profit": run.mean_profit, "std_error": run.std_error}
            details = {}

    best, real = optimum(point, truth), finite(truth, menu)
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
    point: Point, agent: Learner, brief: Brief, truth: AnyInstance, seed: int
) -> tuple[Record, Record]:
    """Let a learner post, serve and observe, and track its exact regret outside its view."""
    behaviour = point.behaviour
    if point.market is not None:
        market = MarketRun(finite(truth), point.market, seed, behaviour=behaviour)
        while not market.done:
            agent.observe(market.advance(posted(agent, brief)[0]))
        return _market_figures(market.result())

    users, batch = point.scenario.users, point.scenario.batch
    best, streams = optimum(point, truth).value, Streams(seed)
    profit = regret = 0.0
    curve = [[0.0, 0.0]]
    for served in range(0, users, batch):
        size = min(batch, users - served)
        menu = posted(agent, brief)[0]
        real = finite(truth, menu)
        feedback = Service(real, menu, behaviour).serve(size, streams).feedback
        agent.observe(feedback)
        profit += feedback.profit
        regret += size * (best - expect(real, menu, behaviour).profit)
        if served + size >= len(curve) * users / CURVE_POINTS:
            curve.append([served + size, regret])
    return {"simulated_profit": profit / users, "regret": regret}, {"regret_curve": curve}
