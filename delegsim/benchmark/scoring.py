"""Scoring one run of the benchmark: score = (profit − naive) / (optimum − naive).

The three terms are the profits of the agent's menus, of the naive policy, and of the best menus for
the truth. All are exact expectations: per user, or in a queue per unit time. Users are sampled only
to give a learner its feedback.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from delegsim.agents import Agent, Brief, Learner
from delegsim.agents.optimizers.oracle import is_plain_oracle
from delegsim.benchmark.suite import Naive, Run
from delegsim.envs.tasks.offers import offer_of_menu, require_within_rules
from delegsim.envs.tasks.problems import BEHAVIOUR, MOST_OPTIONS, OPTIMUM_GAP
from delegsim.model import Feedback, InputError, Instance, Menu
from delegsim.model.behaviour import expect
from delegsim.simulation.market import Market
from delegsim.simulation.market.chain import Chain
from delegsim.simulation.market.optimum import solve_queue
from delegsim.simulation.market.rules import MenuRule, Posted
from delegsim.simulation.rounds import Service, Streams
from delegsim.solvers import Solution, solve
from delegsim.study.points import Cell
from delegsim.study.replication import Replication
from delegsim.study.settings.market import InMarket


class Optimum(NamedTuple):
    """The best profit of a run, and what to post for each of its truths to earn it."""

    profit: float
    posted: list[Posted]


def score_run(run: Run, cell: Cell, number: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The run's row, and no details. An error that is raised here says why it has no score."""
    point = cell.point
    replication = Replication(point, cell.delta, number)
    problem = run.problem()
    agent = point.makers[cell.agent]()
    brief = replication.brief(problem.estimate)
    market = point.setting.market if isinstance(point.setting, InMarket) else None
    best = solve_run(run, market)
    profit_of = cache(partial(_expected_profit, market))  # a learner often posts a menu again

    def standing_profit(posted: Posted) -> float:
        return float(np.mean([profit_of(truth, posted) for truth in problem.truths]))

    naive = standing_profit(Naive().design(brief))
    if isinstance(agent, Learner):
        profit = _learner_profit(agent, brief, replication, problem.truths, profit_of)
    elif is_plain_oracle(agent):
        stages = zip(problem.truths, best.posted, strict=True)
        profit = float(np.mean([profit_of(truth, posted) for truth, posted in stages]))
    else:
        profit = standing_profit(_ask_within_rules(agent, brief))
    score = (profit - naive) / (best.profit - naive)
    return {"naive": naive, "optimum": best.profit, "profit": profit, "score": score}, {}


@lru_cache(maxsize=256)
def solve_run(run: Run, market: Market | None) -> Optimum:
    """The most that any agent can earn within the rules, if it knows the truth at all times."""
    truths = run.problem().truths
    if market:
        policy = solve_queue(truths[0], market, k=MOST_OPTIONS)
        best = Optimum(policy.profit_rate, [policy])
        bound = policy.bound
    else:
        solutions = [_solve_stage(truth) for truth in truths]
        values_and_bounds = [(solution.value, solution.bound) for solution in solutions]
        profit, bound = np.mean(values_and_bounds, axis=0).tolist()
        best = Optimum(profit, [solution.menu for solution in solutions])
    if bound > best.profit * (1 + OPTIMUM_GAP) + truths[0].tolerance:
        raise RuntimeError(f"the optimum of {run} is only known to lie in {best.profit, bound}")
    return best


def _solve_stage(truth: Instance) -> Solution:
    gap = OPTIMUM_GAP if truth.noise.any() else 0.0
    return solve(truth, k=MOST_OPTIONS, truths=0, gap=gap)


def _ask_within_rules(agent: Agent, brief: Brief) -> Posted:
    """What the agent posts. Anything outside the class that the optimum ranges over is refused."""
    answer = agent.design(brief)
    posted = answer.menu if isinstance(answer, Solution) else answer
    if not isinstance(posted, Menu | MenuRule):
        raise TypeError(
            f"design returned {type(posted).__name__}. Return a Menu, a Solution or a MenuRule."
        )
    posted = _as_plain_value(posted)
    if isinstance(posted, MenuRule) and not brief.capacity:
        raise InputError("it posts a MenuRule where nobody queues. Post a Menu there.")
    menus = posted.menus if isinstance(posted, MenuRule) else [posted]
    for menu in menus:
        require_within_rules(menu)
    return posted


def _as_plain_value(posted: Posted) -> Posted:
    """Only the contracts that were posted. A subclass could compare or pick menus its own way."""
    if isinstance(posted, MenuRule):
        return MenuRule((Menu(menu.options) for menu in posted.menus), posted.waits)
    return Menu(posted.options)


def _expected_profit(market: Market | None, truth: Instance, posted: Posted) -> float:
    if market:
        return Chain(truth, market, BEHAVIOUR).profit_rate(posted)
    assert isinstance(posted, Menu)
    considered, _ = _without_duplicates(truth, posted)
    return expect(truth, considered, BEHAVIOUR).profit


def _without_duplicates(truth: Instance, menu: Menu) -> tuple[Menu, list[int]]:
    """The options that users consider, and their places in `menu`."""
    places = offer_of_menu(truth, menu).places.tolist()
    return Menu(menu.options[place] for place in places), places


def _learner_profit(
    agent: Learner,
    brief: Brief,
    replication: Replication,
    truths: tuple[Instance, ...],
    profit_of: Callable[[Instance, Posted], float],
) -> float:
    """The mean expected profit of all that a learner posts, so that exploring has its real cost."""
    profits = []

    def post(truth: Instance) -> Any:
        posted = _ask_within_rules(agent, brief)
        profits.append(profit_of(truth, posted))
        return posted

    point = replication.point
    if brief.capacity:
        (truth,) = truths
        point.setting.learn(truth, agent, partial(post, truth), replication.seed(), best=0.0)
    else:
        streams = Streams(replication.seed())
        batches = point.scenario.users // point.scenario.batch
        for batch in range(batches):
            truth = truths[batch * len(truths) // batches]  # each has an equal part of the run
            agent.observe(_serve_batch(truth, post(truth), point.scenario.batch, streams))
    return float(np.mean(profits))


def _serve_batch(truth: Instance, menu: Menu, users: int, streams: Streams) -> Feedback:
    """Serve users from the menu without duplicates, and report in terms of the menu as posted."""
    considered, places = _without_duplicates(truth, menu)
    feedback = Service(truth, considered, BEHAVIOUR).serve(users, streams).feedback
    choices = np.zeros(len(menu) + 1, dtype=np.int64)  # the last entry counts those who opt out
    choices[[*places, -1]] = feedback.choices
    outcomes = np.zeros((len(menu), len(truth.outcomes)), dtype=np.int64)
    outcomes[places] = feedback.outcomes
    return replace(feedback, menu=menu, choices=choices, outcomes=outcomes)
