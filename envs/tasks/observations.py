"""What a policy sees in a task. The layout is the same in all of them, and `PARTS` gives it."""

from itertools import accumulate

import numpy as np
from gymnasium.spaces import Box

from delegsim.envs.actions import PriceCodec
from delegsim.envs.plumbing.observations import (
    NOT_OFFERED,
    Observation,
    queue_observations,
    squash,
)
from delegsim.envs.tasks.offers import Offer
from delegsim.envs.tasks.problems import ACTIONS, TYPES, Problem, Stage
from delegsim.envs.tasks.service import Sales, Service
from delegsim.model import Floats, Ints

_SIZES = {
    "values": TYPES * ACTIONS,
    "shares": TYPES,
    "costs": ACTIONS,
    "floors": ACTIONS,
    "doubt": 2,
    "noise": 1,
    "users": 1,
    "rival_prices": ACTIONS,
    "waiting_costs": TYPES,
    "load": 1,
    "lifetimes": ACTIONS,
    "queue": 2,
    "customers": 1,
    "prices": ACTIONS,
    "sales": ACTIONS,
    "profit": 1,
    "elapsed": 1,
}

PARTS = {
    name: slice(end - size, end)
    for (name, size), end in zip(_SIZES.items(), accumulate(_SIZES.values()), strict=True)
}
"""Where each part of the observation lies. `TaskEnv` describes the parts."""

SIZE = sum(_SIZES.values())

USERS_SCALE = 50
"""The number of users per step that appears as one half."""

REPEATS_SCALE = 10
"""The number of a customer's jobs after the first that appears as one half."""


def observation_space() -> Box:
    """A new Gymnasium space of the observations."""
    return Box(-1, 1, (SIZE,), np.float32)


def told_observation(problem: Problem, stage: Stage, codec: PriceCodec) -> Observation:
    """An observation of what the agent is told in a stage, with no sales in it."""
    estimate = stage.estimate.real
    order = np.argsort(estimate.values.max(axis=1), kind="stable")
    floors = codec.rules.floors
    implementable = np.flatnonzero(np.isfinite(floors))
    parts = {
        "values": squash(estimate.values[order].ravel(), 1),
        "shares": estimate.shares[order],
        "costs": squash(estimate.costs, 1),
        "floors": _price_entries(implementable, floors[implementable]),
        "doubt": [problem.errors.spread, problem.errors.shares],
        "noise": squash(estimate.noise.max(), 1),
        "users": squash(problem.users, USERS_SCALE),
        "rival_prices": NOT_OFFERED,
        "lifetimes": squash(stage.lifetimes - 1, REPEATS_SCALE),
        "prices": NOT_OFFERED,
    }
    if rival := stage.estimate.outside:
        parts["rival_prices"] = _price_entries(rival.terms.promised, rival.prices)
    if market := stage.market:
        parts["waiting_costs"] = squash(market.waiting_costs(estimate)[order], 1)
        parts["load"] = squash(market.rate or 0, market.servers or 1)

    observation = np.zeros(SIZE, np.float32)
    for name, entries in parts.items():
        observation[PARTS[name]] = entries
    return observation


def write_step(
    observation: Observation, problem: Problem, service: Service, offer: Offer, sales: Sales
) -> None:
    """Write the last step's sales and the present state into a copy of `told_observation`."""
    if market := problem.stages[0].market:
        jobs = np.array(service.queue.jobs)
        observation[PARTS["queue"]] = queue_observations(jobs, market.servers or 1)
    observation[PARTS["customers"]] = squash(service.customers, problem.users)
    observation[PARTS["prices"]] = _price_entries(offer.actions, offer.prices)
    observation[PARTS["sales"]][offer.actions] = sales.choices[:-1] / problem.users
    observation[PARTS["profit"]] = squash(sales.profit / problem.users, 1)


def _price_entries(actions: Ints, prices: Floats) -> Floats:
    """An entry for every action, from the prices of some of them."""
    entries = np.full(ACTIONS, NOT_OFFERED)
    entries[actions] = squash(prices, 1)
    return entries
