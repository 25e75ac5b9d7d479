"""What one replication starts from: its seeds, its truth, and what each agent is told.

A replication's seeds depend only on the scenario's seed and on its number. So all agents, at every
δ, meet the same random numbers, and their differences can be compared in pairs (the method of
common random numbers). Work that several cells share is cached here for the length of a run.
"""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from delegsim.agents import Agent, Brief
from delegsim.agents.optimizers import Oracle
from delegsim.agents.protocol import LIMITS
from delegsim.model import AnyInstance, InputError, Menu, prefix_errors
from delegsim.model.errors import Note
from delegsim.model.outside import with_real_rewards
from delegsim.simulation.market.rules import MenuRule, Posted
from delegsim.simulation.panel import user_panel
from delegsim.simulation.sales import random_prices
from delegsim.solvers.bolder import Bolder
from delegsim.solvers.request import LOOSE_GAP
from delegsim.solvers.robust.bayes.search import forget_search
from delegsim.solvers.robust.worst_case import worst_case
from delegsim.solvers.solution import Solution
from delegsim.study.points import Point
from delegsim.study.settings.base import Served
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.refit import refit
from delegsim.uncertainty.trust import WORK, Assessment, assess
from delegsim.uncertainty.truths import draw_truth, draw_truths

# The independent random streams of a replication.
TRUTH_STREAM = 0
USERS_STREAM = 1
AGENT_STREAM = 2
TRIAL_STREAM = 3  # for the market runs in which an agent tries out menus
SALES_STREAM = 4
TASKS_STREAM = 5

STUDY_WORK = WORK / 16
"""The budget for assessing one menu's profit. A study assesses many, so it is less than usual."""

ADVERSARY_STAND_IN = "over"
"""The error model that agents are told in place of an adversarial one, which cannot be sampled
without a menu. In it every reward is overestimated by δ."""


class Design(NamedTuple):
    """What an agent posts, whether a time limit cut its solve short, and any bolder menu."""

    posted: Posted
    timed_out: bool
    bolder: Bolder | None = None


@dataclass(frozen=True)
class Replication:
    """The replication with this number, at one δ of a point."""

    point: Point
    delta: float = 0.0
    number: int = 0

    def seed(self, stream: int = USERS_STREAM) -> int:
        """The seed of one random stream. It has 53 bits, so a float or a CSV holds it exactly."""
        return _stream_seed(self.point.scenario.seed, stream, self.number)

    def truth(self, against: Menu) -> AnyInstance:
        """The true instance. An adversary picks the rewards that hurt the menu `against` most."""
        return apply_adversary(_drawn_truth(self), self.point.errors(self.delta), against)

    def fit_draw(self) -> int | None:
        """Which stored draw of a fit to sales the truth's types come from, if there is a fit."""
        if not self.point.instance.sales:
            return None
        rng = np.random.default_rng(self.seed(TRUTH_STREAM))
        drawn = draw_truths(self.point.instance.finite(), self.point.errors(self.delta), 1, rng)
        return None if drawn.fit_draws is None else int(drawn.fit_draws[0])

    def brief(self, estimate: AnyInstance) -> Brief:
        """What an agent is told, along with this estimate."""
        scenario = self.point.scenario
        world = self.point.world(self.delta)
        estimate = world.facing_rival(estimate)
        errors = world.errors
        told = replace(
            errors,
            model=ADVERSARY_STAND_IN if errors.reward_model.adversarial else errors.model,
            fitted=bool(estimate.sales),
        )
        trial_seed = Replication(self.point).seed(TRIAL_STREAM)  # the same in every replication
        return Brief(
            estimate=estimate,
            delta=errors.radius,
            world=replace(world, errors=told),
            rng=np.random.default_rng(self.seed(AGENT_STREAM)),
            capacity=self.point.setting.capacity(estimate, trial_seed),
            lifetimes=self.point.setting.lifetimes(estimate),
            **scenario.model_dump(include={*LIMITS, "confidence", "risk", "truths"}),
        )


@lru_cache(maxsize=1024)
def _stream_seed(scenario_seed: int, stream: int, number: int) -> int:
    sequence = np.random.SeedSequence(scenario_seed, spawn_key=(stream, number))
    return int(sequence.generate_state(1, np.uint64)[0] >> 11)


@lru_cache(maxsize=256)
def _drawn_truth(replication: Replication) -> AnyInstance:
    """The truth before any adversary acts. Every agent meets it."""
    point = replication.point
    rng = np.random.default_rng(replication.seed(TRUTH_STREAM))
    drawn = draw_truth(point.instance, point.errors(replication.delta), rng)
    return point.world(replication.delta).facing_rival(drawn) if point.rival else drawn


def apply_adversary(instance: AnyInstance, errors: Errors, menu: Menu) -> AnyInstance:
    """`instance`, with the rewards that hurt `menu` most if the error model is adversarial."""
    if not errors.reward_model.adversarial:
        return instance
    return with_real_rewards(instance, worst_case(instance, menu, errors.delta).rewards)


def ask_agent(agent: Agent, brief: Brief) -> Design:
    """Call the agent's `design`, and refuse an answer that cannot be posted."""
    answer = agent.design(brief)
    if isinstance(answer, Solution):
        return Design(answer.menu, answer.timed_out, answer.bolder)
    if isinstance(answer, MenuRule):
        if brief.capacity is None:
            raise InputError(
                "design returned menus for a queue, but the scenario has none. Add a [market] "
                "table, or return a Menu."
            )
        return Design(MenuRule(answer.menus, answer.waits), getattr(answer, "timed_out", False))
    if not isinstance(answer, Menu):
        kinds = "a Menu, a MenuRule or a Solution" if brief.capacity else "a Menu or a Solution"
        raise InputError(f"design returned {type(answer).__name__}. Return {kinds}.")
    return Design(answer, timed_out=False)


@lru_cache(maxsize=256)
def standing_design(point: Point, delta: float, agent: str) -> Design:
    """The design of an agent that does not learn. It knows the same in every replication."""
    return ask_agent(point.makers[agent](), Replication(point, delta).brief(point.instance))


@lru_cache(maxsize=256)
def own_estimate(replication: Replication, truth: AnyInstance) -> AnyInstance:
    """The estimate of a provider who has seen `errors.tasks` tasks and `errors.visits` visits.

    Without either key it is the scenario's instance.
    """
    errors = replication.point.scenario.errors
    estimate = replication.point.instance
    if errors.tasks:
        rng = np.random.default_rng(replication.seed(TASKS_STREAM))
        estimate = refit(estimate.finite(), errors.tasks, rng)
    if errors.visits:
        estimate = _fit_to_sales(replication, estimate, truth)
    return estimate


def _fit_to_sales(
    replication: Replication, estimate: AnyInstance, truth: AnyInstance
) -> AnyInstance:
    """`estimate`, with types that are fitted to `errors.visits` visits of the truth's users."""
    from delegsim.estimation.sales.fitting import fit_types  # slow to import, and seldom needed

    point = replication.point
    seed = replication.seed(SALES_STREAM)
    visits = point.scenario.errors.visits or 0
    with prefix_errors("errors.visits"), warnings.catch_warnings(action="ignore", category=Note):
        rng = np.random.default_rng(seed)
        log = random_prices(truth.real.finite(), visits, rng, point.setting.behaviour)
        columns: dict[str, Any] = {name: name for name in log.columns}  # headed as the arguments
        return fit_types(log, **columns, instance=estimate.finite(), fresh=True, seed=seed)


@lru_cache(maxsize=1024)
def solve_optimum(point: Point, truth: AnyInstance) -> Solution:
    """The truth's best menu, unrounded and with no safety margin. Agents are measured by it."""
    brief = Replication(point).brief(truth)
    gap = LOOSE_GAP if brief.world.user_view(truth).noise.any() else 0.0
    return brief.solve(safety=0.0, round_to=None, gap=gap)


@lru_cache(maxsize=256)
def oracle_design(point: Point, agent: str, truth: AnyInstance) -> Design:
    """The design of an oracle, which is told the truth."""
    oracle = point.makers[agent]()
    market = point.setting.market
    has_queue = market is not None and market.servers is not None
    is_tighter = point.scenario.safety or point.scenario.round_to  # than `solve_optimum`
    if oracle == Oracle() and not is_tighter and not has_queue:
        # It would only solve for the optimum again.
        return Design(solve_optimum(point, truth).menu, timed_out=False)
    return ask_agent(oracle, Replication(point).brief(truth))


@lru_cache(maxsize=256)
def assess_menu(point: Point, delta: float, menu: Menu, all_options: Menu) -> Assessment:
    """A menu's mean profit and trust, over far more truths than a study has replications.

    The trust is that of `all_options`: every option that the agent may post, at any queue length.
    """
    scenario = point.scenario
    world = point.world(delta)
    estimate = apply_adversary(world.facing_rival(point.instance), world.errors, menu)
    return assess(
        estimate,
        menu,
        world,
        scenario.truths,
        scenario.seed,
        work=STUDY_WORK,
        all_options=all_options,
    )


@lru_cache(maxsize=256)
def serve_users(replication: Replication, truth: AnyInstance, posted: Posted) -> Served:
    """Serve a replication's users. Agents that post equal menus share the one run."""
    return replication.point.setting.serve(truth, posted, replication.seed())


def clear_caches() -> None:
    """Free what was cached for a run that has ended, which no other run can use."""
    forget_search()
    _drawn_truth.cache_clear()
    serve_users.cache_clear()
    user_panel.cache_clear()
    standing_design.cache_clear()
    own_estimate.cache_clear()
    solve_optimum.cache_clear()
    oracle_design.cache_clear()
    assess_menu.cache_clear()
