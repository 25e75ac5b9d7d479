"""What one replication starts from: its seeds, its truth, and what each agent is told."""

from functools import lru_cache

import numpy as np

from delegsim.agents import Agent, Brief
from delegsim.agents.protocol import Capacity
from delegsim.model import InputError, Menu
from delegsim.model.continuous import AnyInstance, finite
from delegsim.simulation.market import simulate_market
from delegsim.solvers import Solution
from delegsim.study.errors import draw_truth, radius
from delegsim.study.plan import Point

TRUTH, USERS, AGENT, TRIAL = range(4)
"""The separate sources of chance."""


def seed_of(point: Point, source: int, replication: int = 0) -> int:
    """The seed of one source of chance, the same at every δ and for every agent."""
    sequence = np.random.SeedSequence(point.scenario.seed, spawn_key=(source, replication))
    return int(sequence.generate_state(1, np.uint64)[0] >> 11)  # exact in a float, so in any CSV


def truth_of(point: Point, delta: float, replication: int) -> AnyInstance:
    """The truth that a replication draws."""
    rng = np.random.default_rng(seed_of(point, TRUTH, replication))
    return draw_truth(point.instance, point.scenario.errors, point.money(delta), rng)


def brief_for(point: Point, estimate: AnyInstance, delta: float, replication: int = 0) -> Brief:
    """What an agent is told."""
    scenario, market = point.scenario, point.market
    capacity = None
    if market is not None:
        behaviour, seed, listed = point.behaviour, seed_of(point, TRIAL), finite(estimate)

        def trial(menu: Menu) -> float:
            return simulate_market(listed, menu, market, seed, behaviour=behaviour).profit_rate

        capacity = Capacity(market.service_times(listed), trial, market.time_price or None)
    return Brief(
        estimate=estimate,
        delta=radius(scenario.errors, point.money(delta)),
        rng=np.random.default_rng(seed_of(point, AGENT, replication)),
        capacity=capacity,
        **scenario.model_dump(include={"k", "monotone", "safety", "time_limit"}),
    )


def posted(agent: Agent, brief: Brief) -> tuple[Menu, bool]:
    """The agent's menu, and whether a time limit cut its solve short."""
    answer = agent.design(brief)
    if isinstance(answer, Solution):
        return answer.menu, answer.timed_out
    if not isinstance(answer, Menu):
        raise InputError(f"design returned {type(answer).__name__}. Return a Menu or a Solution.")
    return answer, False


@lru_cache(maxsize=256)
def standing_menu(point: Point, delta: float, agent: str) -> tuple[Menu, bool]:
    """An agent that does not learn knows the same in every replication, so it is asked once."""
    return posted(point.makers[agent](), brief_for(point, point.instance, delta))


@lru_cache(maxsize=1024)
def optimum(point: Point, truth: AnyInstance) -> Solution:
    """The yardstick: the best menu for the truth, with no safety margin."""
    return brief_for(point, truth, 0.0).solve(safety=0.0)
