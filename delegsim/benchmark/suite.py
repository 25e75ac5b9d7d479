"""The benchmark's tasks: what is true in each run, and what the agent is told of it.

A task is a function from a random generator to a `Problem`. A `Run` fixes that generator's seed.

Any change here that could move a score, the order of random draws included, needs a new `VERSION`.
A test holds each version to its runs.
"""

import zlib
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from delegsim.agents import Brief
from delegsim.envs.tasks.draws import MEAN_SERVICE, draw_market, draw_seed, split_types
from delegsim.envs.tasks.problems import BEHAVIOUR, MOST_OPTIONS
from delegsim.model import Instance, Menu, require_count, unknown_name_error
from delegsim.model.generators import ladder, scattered
from delegsim.model.market import Market
from delegsim.solvers.request import Request
from delegsim.study.scenario import Scenario

VERSION = 1

# Runs per task, and users per run.
RUNS = 10
USERS = 20_000
QUICK_RUNS = 2
QUICK_USERS = 2_000

# What every agent must keep to.
BATCH = 100  # the users between two menus of a learner
TRUTHS = 2_000  # for an agent that designs for trust

# The size of the instances.
TYPES = 6
TOLD_TYPES = 12  # in the tasks where the agent is told other types than the real ones
ACTIONS = 8
MANY_ACTIONS = 32
OUTCOMES = 12

# The settings of single tasks. Amounts are in money.
NOISE = 0.03
REWARD_ERROR = 0.1
DRIFT_STAGES = 10
DRIFT_WAYPOINTS = 4
DRIFT_CONCENTRATION = 0.3  # of a Dirichlet draw, so low that one or two types lead
ARRIVAL_RATE = 10.0


@dataclass(frozen=True, eq=False)
class Problem:
    """What one run of a task is about.

    Attributes:
        estimate: the instance that the agent is told.
        truths: the instances that users come from, each for an equal part of the run.
        errors: what the agent is told may be wrong, as a scenario's [errors] table.
        market: the queue, if there is one.
    """

    estimate: Instance
    truths: tuple[Instance, ...]
    errors: dict[str, Any] = field(default_factory=dict)
    market: Market | None = None


@dataclass(frozen=True)
class Naive:
    """The policy that scores 0. It posts one incentive compatible contract, and never changes it.

    An action's floor is the lowest price of such a contract. The policy picks the action whose mean
    value, by the estimate, is furthest above its floor, and asks the price halfway between the two.
    """

    def design(self, brief: Brief) -> Menu:
        estimate = brief.estimate.finite()
        incentives = Request().incentives(estimate)
        mean_values = estimate.shares @ estimate.values
        action = (mean_values - incentives.floors).argmax()
        floor = incentives.floors[action]
        prices = np.full(len(mean_values), np.inf)  # an infinite price leaves an action out
        prices[action] = max((mean_values[action] + floor) / 2, floor)
        return incentives.menu_with_fees(estimate.actions, prices)


def _unseen_types(
    family: Callable[..., Instance], actions: int, rng: np.random.Generator
) -> Problem:
    """The agent is told the real actions, but other types from the same family."""
    drawn = family(TYPES + TOLD_TYPES, actions, OUTCOMES, seed=draw_seed(rng))
    truth, estimate = split_types(drawn, TYPES)
    return Problem(estimate, truths=(truth,))


def _noise(rng: np.random.Generator) -> Problem:
    """The agent is told the truth, in which users choose by a logit."""
    truth = _draw_ladder(rng).replace(noise=NOISE)
    return Problem(truth, truths=(truth,))


def _drift(rng: np.random.Generator) -> Problem:
    """The shares move in straight lines between random waypoints. The agent is told the first."""
    drawn = _draw_ladder(rng)
    waypoints = rng.dirichlet(np.full(TYPES, DRIFT_CONCENTRATION), DRIFT_WAYPOINTS)
    times = np.linspace(0, DRIFT_WAYPOINTS - 1, DRIFT_STAGES)
    paths = [np.interp(times, range(DRIFT_WAYPOINTS), of_type) for of_type in waypoints.T]
    truths = tuple(drawn.replace(shares=shares) for shares in np.transpose(paths))
    return Problem(truths[0], truths, errors={"shares": 1.0})


def _wrong_estimate(rng: np.random.Generator) -> Problem:
    """Each reward is off by a uniform error, whose size the agent is told."""
    estimate = _draw_ladder(rng)
    misses = rng.uniform(-REWARD_ERROR, REWARD_ERROR, estimate.rewards.shape)
    truth = estimate.replace(rewards=estimate.rewards + misses)
    errors = {"model": "uniform", "deltas": [REWARD_ERROR], "relative": False}
    return Problem(estimate, truths=(truth,), errors=errors)


def _queue(rng: np.random.Generator) -> Problem:
    """The agent is told the truth, in which users who mind waiting overload a few servers."""
    truth = _draw_ladder(rng)
    market = draw_market(truth, rng, rate=ARRIVAL_RATE, users=USERS)
    return Problem(truth, truths=(truth,), market=market)


def _draw_ladder(rng: np.random.Generator) -> Instance:
    return ladder(TYPES, ACTIONS, OUTCOMES, seed=draw_seed(rng))


TASKS: dict[str, Callable[[np.random.Generator], Problem]] = {
    "ladder": partial(_unseen_types, ladder, ACTIONS),
    "scattered": partial(_unseen_types, scattered, ACTIONS),
    "many-actions": partial(_unseen_types, ladder, MANY_ACTIONS),
    "noise": _noise,
    "drift": _drift,
    "wrong-estimate": _wrong_estimate,
    "queue": _queue,
}


@dataclass(frozen=True)
class NumberedRun:
    """One run of a task. Tuning runs have any number from 0 up, and none of them is a test run."""

    tasks: ClassVar[Collection[str]]

    task: str
    number: int
    tuning: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.task, str) or self.task not in self.tasks:
            raise unknown_name_error("task", self.task, self.tasks)
        require_count("number", self.number, least=0)


class Run(NumberedRun):
    """One run of suite 1."""

    tasks = TASKS

    def problem(self) -> Problem:
        """What is true, and what the agent is told."""
        problem_seed, _ = self._seeds()
        return TASKS[self.task](np.random.default_rng(problem_seed))

    def scenario(self, users: int = USERS) -> Scenario:
        """The run's other settings, as the scenario of a study."""
        problem = self.problem()
        _, scenario_seed = self._seeds()
        document = {
            "seed": scenario_seed,
            "users": users,
            "batch": BATCH,
            "k": MOST_OPTIONS,
            "truths": TRUTHS,
            "replications": 1,
            "errors": problem.errors,
            "behaviour": asdict(BEHAVIOUR),
        }
        if problem.market:
            document["market"] = {
                "rate": problem.market.rate,
                "servers": problem.market.servers,
                "waiting_cost": problem.market.waiting_cost,
                "service": {"mean": MEAN_SERVICE},
                "horizon": users / ARRIVAL_RATE,
                "period": BATCH / ARRIVAL_RATE,
            }
        return Scenario.model_validate(document)

    def _seeds(self) -> list[int]:
        """The seed of the problem, and that of the users and the agent. Each has 53 bits."""
        task_number = zlib.crc32(self.task.encode())
        sequence = np.random.SeedSequence(task_number, spawn_key=(int(self.tuning), self.number))
        return [int(seed) for seed in sequence.generate_state(2, np.uint64) >> 11]
