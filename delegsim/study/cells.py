"""Computing one cell. The result depends on the cell alone, never on who runs it or when.

Each replication draws a truth, asks the agent for a menu, serves the truth's users, and measures
the menu in a row of results.csv. Workers call `run_cell`.
"""

import sys
import time
import traceback
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path

from delegsim.agents import Learner
from delegsim.agents.optimizers import Oracle
from delegsim.model import AnyInstance, Behaviour, InputError, Menu, Terms, evaluate
from delegsim.model.behaviour import expect_terms
from delegsim.simulation.market.rules import MenuRule, Posted, idle_menu
from delegsim.solvers.robust.worst_case import worst_case
from delegsim.study.points import Cell
from delegsim.study.records import Details, Figures, Record, Row
from delegsim.study.refits import stated_and_real
from delegsim.study.replication import (
    Design,
    Replication,
    ask_agent,
    assess_menu,
    oracle_design,
    own_estimate,
    serve_users,
    solve_optimum,
    standing_design,
)
from delegsim.study.settings.population import InPopulation
from delegsim.study.summaries import price_list, rule_record

STRATEGIC = Behaviour(provider="strategic")


@dataclass(frozen=True)
class _Episode:
    """What happened in one replication.

    Attributes:
        truth: the true instance.
        told: the instance that the agent was told.
        design: what it posted. For a learner that is what it would post next.
        figures, details: what the setting measured while serving the users.
        by_oracle: whether the agent was the oracle, which is told the truth.
    """

    truth: AnyInstance
    told: AnyInstance
    design: Design
    figures: Figures
    details: Details
    by_oracle: bool = False


def run_cell(cell: Cell) -> Record:
    """The cell's rows and the details for the report, or the error that stopped it."""
    started = time.perf_counter()
    replicate = cell.point.replicate or _replicate
    rows = []
    details = []
    try:
        for number in cell.replications:
            row, row_details = replicate(cell, number)
            rows.append(row)
            details.append(row_details)
    except Exception as error:  # one failing cell must not end the study
        return failure_record(cell, _describe_error(cell, error))
    seconds = time.perf_counter() - started
    return {**cell.labels, "rows": rows, "details": details, "seconds": seconds}


def failure_record(cell: Cell, reason: str) -> Record:
    """The record of a cell that could not be run."""
    return {**cell.labels, "error": reason}


def _describe_error(cell: Cell, error: Exception) -> str:
    text = str(error)
    if not isinstance(error, InputError):
        text = f"{type(error).__name__}: {text}"
    is_own_agent = cell.agent not in cell.point.scenario.agents
    population = cell.point.scenario.population
    has_own_rule = population is not None and population.rule is not None
    place = _last_users_line(error) if is_own_agent or has_own_rule else None
    return f"{text} ({place})" if place else text


def _last_users_line(error: Exception) -> str | None:
    """The innermost line of the user's own code in an error's traceback, if there is one.

    The first package there that is neither delegsim nor Python's is taken to be the user's. Any
    later ones are libraries that it called.
    """
    users_package = None
    place = None
    for frame, line in traceback.walk_tb(error.__traceback__):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package == "delegsim" or package in sys.stdlib_module_names:
            continue
        if users_package is None:
            users_package = package
        if package == users_package:
            place = f"{Path(frame.f_code.co_filename).name}, line {line}"
    return place


def _replicate(cell: Cell, number: int) -> tuple[Mapping[str, object], Details]:
    point = cell.point
    replication = Replication(point, cell.delta, number)
    agent = point.makers[cell.agent]()
    if isinstance(agent, Learner):
        episode = _run_learner(replication, agent)
    elif type(agent) is Oracle:  # a subclass is a user's own agent, and is not told the truth
        episode = _run_oracle(replication, cell.agent)
    elif point.has_own_estimates:
        truth = _truth_before_any_menu(replication)
        told = own_estimate(replication, truth)
        episode = _serve(replication, truth, told, ask_agent(agent, replication.brief(told)))
    else:
        design = standing_design(point, cell.delta, cell.agent)
        truth = replication.truth(against=idle_menu(design.posted))
        episode = _serve(replication, truth, point.instance, design)
    if isinstance(point.setting, InPopulation):
        return _measure_population(replication, episode, point.setting)
    return _measure(replication, episode)


def _truth_before_any_menu(replication: Replication) -> AnyInstance:
    """The truth for an agent whose menu depends on the truth.

    An adversary cannot respond to such a menu, so it aims at the best menu for the estimate.
    """
    point = replication.point
    return replication.truth(against=solve_optimum(point, point.instance).menu)


def _serve(
    replication: Replication, truth: AnyInstance, told: AnyInstance, design: Design
) -> _Episode:
    figures, details = serve_users(replication, truth, design.posted)
    return _Episode(truth, told, design, figures, details)


def _run_oracle(replication: Replication, agent: str) -> _Episode:
    truth = _truth_before_any_menu(replication)
    design = oracle_design(replication.point, agent, truth)
    return replace(_serve(replication, truth, truth, design), by_oracle=True)


def _run_learner(replication: Replication, agent: Learner) -> _Episode:
    point = replication.point
    truth = _truth_before_any_menu(replication)
    told = own_estimate(replication, truth)
    best_profit = solve_optimum(point, truth).value
    brief = replication.brief(told)

    def post() -> Posted:
        return ask_agent(agent, brief).posted

    figures, details = point.setting.learn(truth, agent, post, replication.seed(), best_profit)
    design = ask_agent(agent, brief)
    return _Episode(truth, told, design, figures, details)


def _measure_population(
    replication: Replication, episode: _Episode, setting: InPopulation
) -> tuple[Mapping[str, object], Details]:
    """Like `_measure`, but without the figures that assume that users have no memory."""
    point = replication.point
    menu = idle_menu(episode.design.posted)
    row = {
        "replication": replication.number,
        "seed": point.scenario.seed,
        "delta_money": point.delta_in_money(replication.delta),
        "options": len(menu),
        **episode.figures,
        "timed_out": episode.design.timed_out,
    }
    fit_draw = replication.fit_draw()
    if fit_draw is not None:
        row["fit_draw"] = fit_draw
    details = {"replication": replication.number, **episode.details}
    if replication.number == 0:
        details |= setting.describe(episode.told, menu)
    return row, details


def _measure(replication: Replication, episode: _Episode) -> tuple[Row, Details]:
    """The replication's row, and its details for the report."""
    point = replication.point
    posted = episode.design.posted
    # Of a rule, the figures per user are those of its menu for an empty queue. But users must be
    # able to believe all its menus, so slack and trust cover every option.
    menu = idle_menu(posted)
    all_options = posted.pooled() if isinstance(posted, MenuRule) else menu

    world = point.world(replication.delta)
    truth = world.user_view(episode.truth).finite(all_options)
    terms = world.terms(truth, menu)
    best = solve_optimum(point, episode.truth)
    expected = expect_terms(terms, world.behaviour)
    strategic = expected if world.behaviour == STRATEGIC else expect_terms(terms, STRATEGIC)
    provider_terms = terms
    if world.market is not None or all_options is not menu:
        provider_terms = Terms(world.provider_view(truth), all_options)
    if episode.by_oracle:
        radius = 0.0
        assessment = None
    else:
        radius = point.errors(replication.delta).radius
        assessment = assess_menu(point, replication.delta, menu, all_options)
    told = world.user_view(episode.told)
    promised_profit, worst_case_profit = _profits_as_told(told, menu, radius)

    row: Row = {
        "replication": replication.number,
        "seed": point.scenario.seed,
        "delta_money": point.delta_in_money(replication.delta),
        "options": len(menu),
        "promised_profit": promised_profit,
        "worst_case_profit": worst_case_profit,
        "expected_profit": expected.profit,
        **episode.figures,
        "optimum": best.value,
        "share_of_optimum": expected.profit / best.value if best.value > 0 else None,
        "user_surplus": expected.user_surplus,
        "served": expected.served,
        "provider_slack": float(provider_terms.slack[provider_terms.draws > 0].max(initial=0)),
        "strategic_cheat_rate": strategic.cheat_rate,
        "strategic_user_loss": strategic.user_loss,
        "timed_out": episode.design.timed_out or best.timed_out,
        "trust": assessment.trust if assessment else None,
        "mean_value": assessment.mean_value if assessment else None,
    }
    if expected.rival_share is not None:  # a market has measured its own, with the queue
        row.setdefault("rival_share", expected.rival_share)
    if point.scenario.errors.tasks and not episode.by_oracle:
        row |= stated_and_real(replication, episode.told, episode.truth, menu, all_options)
    fit_draw = replication.fit_draw()
    if fit_draw is not None:
        row["fit_draw"] = fit_draw
    details = dict(episode.details)
    if replication.number == 0:  # a report shows the menu of the first replication only
        if isinstance(posted, MenuRule):
            details["rule"] = rule_record(told, posted)
        if assessment:
            details["assessment"] = asdict(assessment)
        if episode.design.bolder:
            details["bolder"] = episode.design.bolder.describe()
        details["menu"] = menu.to_dict()
        details["price_list"] = price_list(told, menu)
    return row, details


@lru_cache(maxsize=256)
def _profits_as_told(told: AnyInstance, menu: Menu, radius: float) -> tuple[float, float]:
    """The profit on what the agent was told, and its worst case for errors up to `radius`."""
    return evaluate(told, menu).value, worst_case(told, menu, radius).value
