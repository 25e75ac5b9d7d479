"""The environment of the benchmark's tasks. Each task registers it under an id of its own.

This file is the Gymnasium interface. The tasks and their dynamics are in `tasks/`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from delegsim.envs.actions import PriceCodec
from delegsim.envs.engines.posting import PostingEngine
from delegsim.envs.plumbing.action_checks import checked_entries
from delegsim.envs.plumbing.arguments import checks_arguments, info_key_of_reward
from delegsim.envs.plumbing.observations import Observation
from delegsim.envs.plumbing.rendering import render_before_first_menu, render_table
from delegsim.envs.plumbing.single import SingleEnv
from delegsim.envs.tasks.draws import draw_problem
from delegsim.envs.tasks.listing import LEVELS, TASKS
from delegsim.envs.tasks.observations import PARTS, observation_space, told_observation, write_step
from delegsim.envs.tasks.offers import Offer, offer_of_entries, offer_of_menu
from delegsim.envs.tasks.problems import MOST_OPTIONS, Problem, Stage
from delegsim.envs.tasks.service import Sales, service_for
from delegsim.model import Feedback, Floats, InputError, Menu, unknown_name_error
from delegsim.model.choice import with_opt_out
from delegsim.model.inputs import plain
from delegsim.model.text import counted
from delegsim.simulation.market.rules import MenuRule

HIGHEST_PRICE = 1.0
"""No user of any task values a job above this."""

SHARE_DIGITS = 12
"""A render rounds the share who buy nothing, so that a rounding error does not show as a share."""

# An agent often posts the same menu for many steps.
_cached_offer_of_menu = lru_cache(maxsize=64)(offer_of_menu)


class _Step(NamedTuple):
    """What was posted in a step, as a menu or as a flat action, what came of it, and the queue."""

    posted: Menu | Floats
    offer: Offer
    sales: Sales
    jobs_found: int


def _checked_level(level: Any) -> int | None:
    level = plain(level)
    if level is None or (type(level) is int and 1 <= level <= LEVELS):
        return level
    raise InputError(f"level is {level!r}. Give a whole number from 1 to {LEVELS}.")


@checks_arguments
@dataclass(eq=False, repr=False, kw_only=True)
class TaskEnv(SingleEnv):
    """An episode is one run of a task of `delegsim bench --suite 2`. Each step posts a menu.

    All tasks have 8 actions and the same two spaces, so one policy can play them all. The provider
    does whatever pays it best, and users foresee that.

    Action space:
        A Box in [-1, 1] with an entry for each action. An entry x up to 0.8 sets the price
        floor + (1 − floor) × ((x + 1) / 1.8)², and a higher one withholds the action. Only the
        three actions with the lowest entries are offered. `step` also takes a whole `Menu` of up to
        three plain contracts, and in the task `queue` a `MenuRule`.

    Observation space:
        A Box in [-1, 1]. `parts` gives the slice of each part below. An amount of money x appears
        as x / (x + 1), and a price that does not exist as -1. Types are those of the estimate, in
        order of their highest value. A part that a task does not use is constant.

        - `values` (6 types × 8 actions), `shares`, `costs` and `floors`: the estimate.
        - `doubt`: the σ of the lognormal errors in a type's rewards, and in its share.
        - `noise`: the users' logit noise.
        - `users`: n / (n + 50), where n users arrive in a step.
        - `rival_prices`: what the rival asks for each action in the coming step.
        - `waiting_costs` and `load`: each type's cost of waiting for one mean service time, and
          x / (x + 1), where x users arrive per server in that time.
        - `lifetimes`: n / (n + 10) for each action, where its customers come back for n more
          jobs on average.
        - `queue`: the observation of Queue-v0.
        - `customers`: x / (x + 1), where x earlier customers per new user will buy again.
        - `prices`, `sales` and `profit`: the last step's price of each action, the share of users
          who took it, and the profit per user.
        - `elapsed`: the share of the episode that has passed.

    Rewards:
        The profit from the step's jobs, per arriving user. In `retention` those include the jobs of
        earlier customers, and the last step serves all who remain until they leave. With
        `reward="expected"` it is the exact mean profit from this step's users, over their lives.

    Starting state:
        Each reset draws a new problem, and a level unless one is given. `options={"level": n}`
        gives the level of that episode alone. Test runs have generators of their own, so training
        does not meet them.

    Episode end:
        The episode terminates after 100 steps, where the time limit of `gym.make` marks it as
        truncated too. In `queue`, where a step is one user, it is only truncated, after 1,000.

    Info:
        `profit` and `expected_profit` are the two kinds of reward. `regret` is the exact expected
        profit per user that the step lost against the best menu for the true users, and in `queue`
        it is that of Queue-v0, which counts the later profit that a job displaces. A run's score
        comes from its mean. `level` is the episode's. After a whole menu there is also `feedback`,
        which learners take.

    Args:
        task: The name of the task. Each id gives its own.
        level: The difficulty, from 1 to 4. By default each episode draws one.
        reward: "sampled" or "expected".
        regret: Whether `info` has the regret. Without it no optimum is solved, which is faster.
        render_mode: None, "ansi" or "rgb_array". Renders show the truth.

    Attributes:
        parts: For the name of each part of the observation, its slice.
        codec: Converts between flat actions and menus in this episode.
        problem: This episode's problem. It holds the truth, so a policy must not read it.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("delegsim/BenchDrift-v0", level=2)
        >>> observation, info = env.reset(seed=0)
        >>> observation[env.unwrapped.parts["floors"]].shape
        (8,)
        >>> env.step(env.action_space.sample())[4]["regret"] > 0
        True
    """

    parts = PARTS

    task: str
    level: int | None = None
    reward: str = "sampled"
    regret: bool = True
    render_mode: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.task, str) or self.task not in TASKS:
            raise unknown_name_error("task", self.task, TASKS)
        self._asked_level = _checked_level(self.level)
        if not isinstance(self.regret, bool):
            raise InputError(f"regret is {self.regret!r}. Give True or False.")
        self._reward_key = info_key_of_reward(self.reward)
        self._reset_info = dict(PostingEngine.RESET_INFO)  # type: ignore[misc]
        if not self.regret:
            del self._reset_info["regret"]

        self._last_step: _Step | None = None
        self._feedback: Feedback | None = None
        # Wrappers read the codec before the first reset, so there is a problem from the start.
        self._start_episode(np.random.default_rng(0))
        self.time = len(self.problem.stages)
        self.observation_space = observation_space()
        self.action_space = self.codec.space

    @property
    def stage(self) -> Stage:
        """The users of the coming step, or of the last one once the episode has ended."""
        stages = self.problem.stages
        return stages[min(self.time, len(stages) - 1)]

    @property
    def feedback(self) -> Feedback | None:
        """What the last step's new users did, or None before the first step."""
        if self._last_step is None:
            return None
        if self._feedback is None:
            posted, offer, sales, _ = self._last_step
            menu = self.codec.menu(posted)
            choices = np.zeros(len(menu) + 1, np.int64)
            choices[[*offer.places, -1]] = sales.choices
            outcomes = np.zeros((len(menu), sales.outcomes.shape[1]), np.int64)
            outcomes[offer.places] = sales.outcomes
            self._feedback = Feedback(menu, choices, outcomes, sales.revenue, sales.profit)
        return self._feedback

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        # Other options are left alone, since wrappers such as Minari's pass their own down.
        self._asked_level = _checked_level((options or {}).get("level", self.level))
        observation, info = super().reset(seed=seed, options=options)
        return observation, info | {"level": self._episode_level}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        steps = len(self.problem.stages)
        if self.time == steps:
            raise InputError("step: no episode is running. Call reset() first.")
        stage = self.stage
        posted, offer = self._read_action(action)
        jobs_found = self.service.queue.jobs
        sales = self.service.serve(stage, offer, self._np_random or self.np_random)
        self.time += 1
        self._last_step = _Step(posted, offer, sales, jobs_found)
        self._feedback = None

        info: dict[str, Any] = {
            "profit": sales.profit / self.problem.users,
            "expected_profit": sales.expected_profit,
        }
        if self.regret:
            info["regret"] = self.service.regret(stage, sales)
        info["level"] = self._episode_level
        if isinstance(posted, Menu):
            info["feedback"] = self.feedback

        if self.stage.estimate is not stage.estimate:
            self._told = told_observation(self.problem, self.stage, self.codec)
        observation = self._told.copy()
        write_step(observation, self.problem, self.service, offer, sales)
        observation[PARTS["elapsed"]] = self.time / steps
        has_ended = self.time == steps
        # A queue's optimum is that of the long run, so its last state is not a final one.
        truncated = has_ended and stage.market is not None
        return observation, info[self._reward_key], has_ended and not truncated, truncated, info

    def _read_action(self, action: Any) -> tuple[Menu | Floats, Offer]:
        if isinstance(action, MenuRule):
            if self.stage.market is None:
                raise InputError("it posts a MenuRule where nobody queues. Post a Menu there.")
            action = action(self.service.queue)
        if isinstance(action, Menu):
            return action, _cached_offer_of_menu(self.codec.estimate, action)
        entries = checked_entries(action, self.codec.slots.shape).copy()
        return entries, offer_of_entries(self.codec, entries)

    def _start_episode(self, rng: np.random.Generator) -> Observation:
        self._episode_level = self._asked_level or int(rng.integers(LEVELS)) + 1
        self.problem: Problem = draw_problem(self.task, self._episode_level, rng)
        self.service = service_for(self.problem)
        self.time = 0
        self.codec = PriceCodec(
            self.stage.estimate.real, k=MOST_OPTIONS, every_action=True, ceiling=HIGHEST_PRICE
        )
        self._last_step = None
        self._feedback = None
        self._told = told_observation(self.problem, self.stage, self.codec)
        return self._told.copy()

    def _render_frame(self, mode: str) -> Any:
        if self._last_step is None:
            return render_before_first_menu(mode)
        _, offer, sales, jobs_found = self._last_step
        stage = self.problem.stages[self.time - 1]
        names = self.codec.estimate.actions
        labels = [names[action] for action in offer.actions]
        unsold = round(max(1 - sales.demand.sum(), 0), SHARE_DIGITS)
        columns = {
            "price": with_opt_out(offer.prices),
            "expected share": np.append(sales.demand, unsold),
            "users": sales.choices,
        }
        if rival := stage.truth.outside:
            # Nobody counts the rival's sales, so its rows have only prices.
            labels.append("rival or none")
            labels += [f"rival's {names[action]}" for action in rival.terms.promised]
            blanks = np.full(len(rival.prices), np.nan)
            columns = {name: np.append(numbers, blanks) for name, numbers in columns.items()}
            columns["price"][len(offer.prices) :] = [np.nan, *rival.prices]
        else:
            labels.append("opt out")

        steps = len(self.problem.stages)
        title = f"Step {self.time} of {steps} of {self.task}, level {self._episode_level}"
        if stage.market:
            title += f": the user found {counted(jobs_found, 'job')}"
        elif stage.scorecard:
            title += f": {counted(self.service.customers, 'customer')} will buy again"
        return render_table(mode, title, labels, columns)
