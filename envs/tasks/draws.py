"""How each task draws a problem, from a generator, the setting of a level and a number of steps."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from delegsim.envs.tasks.listing import TASKS
from delegsim.envs.tasks.problems import ACTIONS, BEHAVIOUR, OUTCOMES, TYPES, Problem, Stage
from delegsim.model import Floats, Instance, Ints, Menu
from delegsim.model.generators import ladder, scattered
from delegsim.model.market import Duration, Market
from delegsim.model.outside import against
from delegsim.model.scorecard import Scorecard
from delegsim.solvers.request import Request
from delegsim.uncertainty.errors import Errors

USERS = 50
"""The users of one step, unless a task says otherwise."""

UNRELATED_TYPES = Errors(spread=0.5, shares=1.0)
"""What an agent is told about an estimate whose types are other users than its own."""

# The task wrong-estimate.
FEW_USERS = 5

# The task drift.
DRIFT_TOP_REWARDS = np.geomspace(0.3, 1, TYPES)
DRIFT_LEADING_SHARE = 0.95
LONGEST_CHANGE = 5  # in steps

# The task rival.
RIVAL_OPTIONS = 2
RIVAL_MARKUP_RANGE = (0.3, 1.0)  # as a share of the way from the floor to the mean value
RIVAL_SPREAD = 0.3

# The task queue.
SERVERS = 2
MEAN_SERVICE = 1.0
WAITING_COST_RANGE = (0.05, 0.2)  # per mean service time, as a share of the type's top value

# The task retention.
STAY = 0.95
SCORE_LIMIT = 4


def draw_problem(task: str, level: int, rng: np.random.Generator) -> Problem:
    """Draw one episode of a task at a level from 1 up."""
    listed = TASKS[task]
    return _DRAWS[task](rng, listed.levels[level - 1], listed.steps)


def _other_types(
    family: Callable[..., Instance], rng: np.random.Generator, users: int, steps: int
) -> Problem:
    """The agent is told the real actions, but other types from the same family."""
    drawn = family(2 * TYPES, ACTIONS, OUTCOMES, seed=draw_seed(rng))
    truth, estimate = split_types(drawn, TYPES)
    return Problem((Stage(truth, estimate),) * steps, users, UNRELATED_TYPES)


def _wrong_estimate(rng: np.random.Generator, spread: float, steps: int) -> Problem:
    """Each type's rewards are off by a factor. Too few users come to learn everything anew."""
    truth = _draw_ladder(rng)
    stage = Stage(truth, _misjudged(truth, spread, rng))
    return Problem((stage,) * steps, FEW_USERS, Errors(spread=spread))


def _drift(rng: np.random.Generator, changes: int, steps: int) -> Problem:
    """The types take turns to have nearly all users.

    They differ only in how much they would pay, so no fixed menu can tell them apart well.
    """
    drawn = _draw_ladder(rng)
    reward_curve = drawn.rewards[0] / drawn.rewards[0, -1]
    rewards = np.outer(DRIFT_TOP_REWARDS, reward_curve)
    leaders = rng.permutation(TYPES)

    def shares_of_period(period: int) -> Floats:
        shares = (1 - DRIFT_LEADING_SHARE) * rng.dirichlet(np.full(TYPES, 3.0))
        shares[leaders[period % TYPES]] += DRIFT_LEADING_SHARE
        return shares

    shares = shares_of_period(0)
    estimate = drawn.replace(rewards=rewards, shares=shares)
    stages = [Stage(estimate, estimate)] * steps
    for period, start in enumerate(_times_of_changes(changes, steps, rng), start=1):
        new_shares = shares_of_period(period)
        duration = rng.integers(1, LONGEST_CHANGE + 1)
        path = np.linspace(shares, new_shares, duration + 1)[1:]
        for step, moved in zip(range(start, steps), path, strict=False):
            stages[step:] = [Stage(estimate.replace(shares=moved), estimate)] * (steps - step)
        shares = new_shares
    return Problem(tuple(stages), USERS, Errors(shares=1.0))


def _rival(rng: np.random.Generator, changes: int, steps: int) -> Problem:
    """The types are roughly known. A rival changes its public menu, without regard to ours."""
    truth = _draw_ladder(rng)
    estimate = _misjudged(truth, RIVAL_SPREAD, rng)
    starts = [0, *_times_of_changes(changes, steps, rng)]
    stages: list[Stage] = []
    for end in [*starts[1:], steps]:
        menu = _draw_rival_menu(truth, rng)
        stage = Stage(against(truth, menu, BEHAVIOUR), against(estimate, menu, BEHAVIOUR))
        stages += [stage] * (end - len(stages))
    return Problem(tuple(stages), USERS, Errors(spread=RIVAL_SPREAD))


def _noise(rng: np.random.Generator, noise: float, steps: int) -> Problem:
    """The agent is told the truth, in which users choose by a logit."""
    truth = _draw_ladder(rng).replace(noise=noise)
    return Problem((Stage(truth, truth),) * steps, USERS)


def _queue(rng: np.random.Generator, rate: float, steps: int) -> Problem:
    """The agent is told the truth, in which users who mind waiting overload two servers."""
    truth = _draw_ladder(rng)
    market = draw_market(truth, rng, rate=rate, users=steps)
    return Problem((Stage(truth, truth, market=market),) * steps, users=1)


def _retention(rng: np.random.Generator, satisfying_outcome: int, steps: int) -> Problem:
    """The agent is told the truth, in which customers come back until poor outcomes add up."""
    truth = _draw_ladder(rng)
    strikes = satisfying_outcome - np.arange(OUTCOMES)
    scorecard = Scorecard(strikes.tolist(), SCORE_LIMIT, STAY)
    return Problem((Stage(truth, truth, scorecard=scorecard),) * steps, USERS)


_DRAWS: dict[str, Callable[[np.random.Generator, Any, int], Problem]] = {
    "unknown-types": partial(_other_types, ladder),
    "scattered": partial(_other_types, scattered),
    "wrong-estimate": _wrong_estimate,
    "drift": _drift,
    "rival": _rival,
    "noise": _noise,
    "queue": _queue,
    "retention": _retention,
}


def _draw_ladder(rng: np.random.Generator) -> Instance:
    return ladder(TYPES, ACTIONS, OUTCOMES, seed=draw_seed(rng))


def draw_market(truth: Instance, rng: np.random.Generator, *, rate: float, users: int) -> Market:
    """Draw each type's cost of waiting, in a market that lasts for about so many users."""
    top_values = truth.values.max(axis=1)
    waiting_costs = top_values * rng.uniform(*WAITING_COST_RANGE, len(top_values))
    return Market(
        horizon=users / rate,
        rate=rate,
        servers=SERVERS,
        service=Duration(MEAN_SERVICE),
        waiting_cost=dict(zip(truth.types, waiting_costs.tolist(), strict=True)),
    )


def draw_seed(rng: np.random.Generator) -> int:
    """Draw the seed of a random instance."""
    return int(rng.integers(2**62))


def split_types(drawn: Instance, count: int) -> tuple[Instance, Instance]:
    """Two instances with the same actions. One has the first `count` types, and one the rest."""

    def with_types(rows: slice) -> Instance:
        return Instance(
            probabilities=drawn.probabilities,
            costs=drawn.costs,
            rewards=drawn.rewards[rows],
            shares=drawn.shares[rows],
        )

    return with_types(slice(count)), with_types(slice(count, None))


def _misjudged(truth: Instance, spread: float, rng: np.random.Generator) -> Instance:
    """An estimate that is one lognormal factor per type away from the truth."""
    factors = rng.lognormal(0, spread, (TYPES, 1))
    return truth.replace(rewards=truth.rewards / factors)


def _times_of_changes(changes: int, steps: int, rng: np.random.Generator) -> Ints:
    """Evenly spaced steps, each moved at random by up to a quarter of the space between them."""
    places = np.arange(1, changes + 1) + rng.uniform(-0.25, 0.25, changes)
    return np.round(places * steps / (changes + 1)).astype(int)


def _draw_rival_menu(truth: Instance, rng: np.random.Generator) -> Menu:
    """Incentive compatible contracts for a few actions, each at less than its mean value."""
    incentives = Request().incentives(truth)
    floors = incentives.floors
    offered = rng.choice(np.flatnonzero(np.isfinite(floors)), RIVAL_OPTIONS, replace=False)
    room = (truth.shares @ truth.values - floors)[offered].clip(min=0)
    prices = np.full(ACTIONS, np.inf)
    prices[offered] = floors[offered] + room * rng.uniform(*RIVAL_MARKUP_RANGE, RIVAL_OPTIONS)
    return incentives.menu_with_fees(truth.actions, prices)
