"""What `as_agent` makes: agents that post the menus that an RL policy asks for.

A study runs no environment. So for each environment there is an agent class here, which builds
that environment's observations from what the study provides, shows them to the policy, and turns
the policy's actions into menus.
"""

from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

from delegsim.agents.adapters.matching import Names, Ordering
from delegsim.agents.protocol import Brief
from delegsim.agents.watching import Watcher
from delegsim.envs.actions import PriceCodec
from delegsim.envs.market import MarketEnv
from delegsim.envs.plumbing.arguments import MenuDesignArguments, QueueArguments
from delegsim.envs.plumbing.observations import (
    Observation,
    first_menu_design_observation,
    market_observation,
    queue_observations,
    write_batch,
)
from delegsim.envs.plumbing.policy_functions import PolicyFunction, require_observation_shape
from delegsim.envs.task import TaskEnv
from delegsim.envs.tasks.listing import TASKS
from delegsim.envs.wrappers import Translator, find_translator
from delegsim.model import (
    Feedback,
    InputError,
    Instance,
    Ints,
    Menu,
    prefix_errors,
    unknown_name_error,
)
from delegsim.model.market import Market
from delegsim.simulation.market.rules import MenuRule
from delegsim.solvers.contracts.incentives import incentives
from delegsim.solvers.contracts.rounding import round_menu

LONGEST_QUEUE = 500
"""Without `max_jobs`, a policy for Queue-v0 is asked about at most this many waiting jobs."""

ENDLESS_WAIT = 1e100
"""Stands in for an infinite wait, which would overflow in the arithmetic that follows."""


@dataclass(frozen=True)
class EnvSetup:
    """What decides, in a policy's environment, what the policy sees and what its actions mean.

    The fields from `k` to `show_work` are the environment's arguments of those names.

    Attributes:
        draws_instances: Whether each episode has its own instance. Every action then has an entry.
        translate: What `PriceGrid` or `RawPayments` does to an action, if one of them is used.
        observation_shape: The shape of an observation, or None if only the id was given.
        names: Those of the environment's instance, or None if only the id was given.
        slots: For each entry of a flat action, the position in `names` of the action that it
            prices. None if only the id was given.
    """

    k: int | None = None
    monotone: bool = False
    safety: float = 0.0
    delta: float = 0.0
    horizon: int = MenuDesignArguments.horizon
    max_jobs: int | None = None
    show_prices: bool = False
    show_work: bool = False
    draws_instances: bool = False
    translate: Translator | None = None
    observation_shape: tuple[int, ...] | None = None
    names: Names | None = None
    slots: tuple[int, ...] | None = None


class _PolicyAgent:
    """What these agents share: turning an observation into a menu."""

    def __init__(self, policy: PolicyFunction, setup: EnvSetup) -> None:
        self._policy = deepcopy(policy)  # it may have a memory, which runs must not share
        self._setup = setup

    def _build_codec(self, brief: Brief, estimate: Instance) -> PriceCodec:
        """Return a codec with the environment's entries, and the stricter of each pair of limits.

        Its estimate is in the environment's order. An entry whose action the study's limits rule
        out stays in place, and is ignored.
        """
        setup = self._setup
        self._ordering = Ordering(estimate, setup.names, has_fixed_names=not setup.draws_instances)
        self._brief = brief
        if setup.monotone or brief.monotone or brief.steps:
            self._ordering.require_same_outcomes()
        estimate = self._ordering.estimate
        size_limits = [k for k in (setup.k, brief.k) if k]
        return PriceCodec(
            estimate,
            delta=setup.delta,
            k=min(size_limits, default=None),
            monotone=setup.monotone or brief.monotone,
            safety=max(setup.safety, brief.safety),
            max_payment=brief.max_payment,
            free=brief.free,
            steps=brief.steps,
            slots=self._slots_in_environment(estimate),
        )

    def _slots_in_environment(self, estimate: Instance) -> Ints:
        """Return the actions that have an entry under the environment's own limits."""
        setup = self._setup
        if setup.names is not None and setup.slots is not None:
            priced = [setup.names.actions[slot] for slot in setup.slots]
            if set(priced) <= set(estimate.actions):
                return np.array([estimate.index(name) for name in priced])

        if setup.draws_instances:
            slots = np.arange(len(estimate.actions))
        else:
            floors = incentives(estimate, setup.monotone, setup.safety).floors
            slots = np.flatnonzero(np.isfinite(floors))
        if setup.slots is not None and len(setup.slots) != len(slots):
            raise InputError(
                f"policy: it prices {len(setup.slots)} actions, and here {len(slots)} can be "
                "implemented. Give its environment the study's instance."
            )
        return slots

    def _market_and_codec(self, brief: Brief) -> tuple[Market, PriceCodec]:
        """Return the study's market, and a codec whose floors include its price of server time."""
        capacity = brief.capacity
        if capacity is None or capacity.market is None:
            raise InputError(
                "policy: it is for a queue, and here nobody queues. Add a [market] table to a "
                "scenario, or give bench only the task queue."
            )
        with_time_costs = brief.world.provider_view(brief.estimate.finite())
        return capacity.market, self._build_codec(brief, with_time_costs)

    def _ask_policy(self, codec: PriceCodec, observation: Observation) -> Menu:
        """Return the menu that the policy posts on this observation."""
        setup = self._setup
        require_observation_shape(self._policy, observation.shape, setup.observation_shape)
        action = self._policy(observation)
        with prefix_errors("policy"):
            if setup.translate is not None:
                action = setup.translate(codec, action)
            menu = self._ordering.menu_for_study(codec.menu(action))
        return self._rounded(menu, codec)

    def _rounded(self, menu: Menu, codec: PriceCodec) -> Menu:
        """Return the menu with the nearest payments on the study's `round_to`, if it has one."""
        brief = self._brief
        if not brief.round_to or not menu:
            return menu
        request = brief.request(monotone=codec.rules.monotone, safety=codec.rules.safety)
        return round_menu(brief.estimate.finite(), menu, brief.round_to, request, nearest=True)


class MenuDesignPolicyAgent(_PolicyAgent):
    """Runs a policy for MenuDesign-v0. Each batch of users is a step."""

    _steps = 0

    def design(self, brief: Brief) -> Menu:
        setup = self._setup
        if self._steps == 0:
            self._codec = self._build_codec(brief, brief.estimate.finite())
            self._first_observation = first_menu_design_observation(
                self._codec,
                show_estimate=setup.draws_instances or setup.delta > 0,
                show_prices=setup.show_prices,
            )
            self._observation = self._first_observation
        return self._ask_policy(self._codec, self._observation.copy())

    def observe(self, feedback: Feedback) -> None:
        self._steps += 1
        # A study may run for longer than an episode, and the policy has never seen a clock above 1.
        elapsed = min(self._steps / self._setup.horizon, 1)
        self._observation = self._first_observation.copy()
        write_batch(
            self._observation,
            self._ordering.feedback_for_policy(feedback),
            self._codec.estimate,
            elapsed=elapsed,
            show_prices=self._setup.show_prices,
        )


class MarketPolicyAgent(_PolicyAgent, Watcher):
    """Runs a policy for Market-v0. Each period is a step."""

    def design(self, brief: Brief) -> Menu:
        market, codec = self._market_and_codec(brief)
        if self.run is None:
            raise InputError(
                "policy: it needs a running market, which Queue-v0 and the benchmark's suite 2 do "
                "not have. Use it in a study or Market-v0."
            )
        observation = market_observation(
            self.run,
            market,
            brief.estimate.finite(),
            show_work=self._setup.show_work,
            action_order=self._ordering.actions,
        )
        return self._ask_policy(codec, observation)

    def observe(self, feedback: Feedback) -> None:
        """Do nothing. Having this method makes a study call `design` again in each period."""


class QueuePolicyAgent(_PolicyAgent):
    """Runs a policy for Queue-v0.

    That observation depends only on the number of jobs. So the policy is asked once for each
    number, and its menus are posted together as a `MenuRule`.
    """

    def design(self, brief: Brief) -> MenuRule:
        market, codec = self._market_and_codec(brief)
        servers = market.servers
        if servers is None:
            raise InputError("policy: it is for a queue, and servers are unlimited. Give servers.")
        max_jobs = self._setup.max_jobs
        state_count = max_jobs or servers + _queue_lengths_to_cover(brief, market, servers)
        observations = queue_observations(np.arange(state_count), servers)
        menus = [self._ask_policy(codec, observation) for observation in observations]
        if max_jobs:
            menus.append(Menu())  # the system is full
        return MenuRule(menus)


def _queue_lengths_to_cover(brief: Brief, market: Market, servers: int) -> int:
    """Return how many lengths of queue, from 0 up, some user might still join."""
    estimate = brief.estimate.finite()
    highest_values = estimate.values.max(axis=1) + brief.delta
    with np.errstate(divide="ignore", invalid="ignore"):
        # A type would not wait longer than this even for a free job.
        longest_waits = highest_values / market.waiting_costs(estimate)
    longest_wait = np.nan_to_num(longest_waits).clip(0, ENDLESS_WAIT).max()
    service_times = market.service_times(estimate)
    jobs_per_server = longest_wait / service_times[service_times > 0].min()  # idling takes none
    return int(min(jobs_per_server * servers + 1, LONGEST_QUEUE))


class TaskPolicyAgent(_PolicyAgent):
    """Holds a policy for the benchmark's tasks, which plays in their environments themselves."""

    def design(self, brief: Brief) -> Menu:
        raise InputError(
            "policy: it was made for the tasks of the benchmark's suite 2, and reads their "
            "observations. Score it with bench on suite 2."
        )

    def act(self, codec: PriceCodec, observation: Observation) -> Any:
        """Return the policy's action in the form that a task's own environment takes."""
        require_observation_shape(self._policy, observation.shape, self._setup.observation_shape)
        action = self._policy(observation)
        if self._setup.translate is None:
            return action
        with prefix_errors("policy"):
            return self._setup.translate(codec, action)


AgentClass: TypeAlias = type[
    MenuDesignPolicyAgent | MarketPolicyAgent | QueuePolicyAgent | TaskPolicyAgent
]

AGENT_CLASSES: dict[str, AgentClass] = {
    "delegsim/MenuDesign-v0": MenuDesignPolicyAgent,
    "delegsim/Market-v0": MarketPolicyAgent,
    "delegsim/Queue-v0": QueuePolicyAgent,
    **{task.env_id: TaskPolicyAgent for task in TASKS.values()},
}


def agent_class_and_setup(env: Any) -> tuple[AgentClass, EnvSetup]:
    """Return the class that runs policies for an environment or its id, and that class's setup."""
    if isinstance(env, str):
        if env not in AGENT_CLASSES:
            raise unknown_name_error("environment for menus", env, AGENT_CLASSES)
        return AGENT_CLASSES[env], EnvSetup()

    if isinstance(env, VectorEnv) and isinstance(env.unwrapped, SyncVectorEnv | AsyncVectorEnv):
        find_translator(env)  # refuses wrappers of the vector that change actions or observations
        return _class_and_setup_of_copies(env.unwrapped)

    # A single environment and its vector form both inherit from the class of their arguments.
    inner: Any = env.unwrapped if isinstance(env, gym.Env | VectorEnv) else None
    if isinstance(inner, TaskEnv):
        return TaskPolicyAgent, EnvSetup(translate=find_translator(env))
    if not isinstance(inner, MenuDesignArguments | MarketEnv | QueueArguments):
        raise InputError(
            f"env is {env!s:.80}. Give one of delegsim/MenuDesign-v0, Market-v0 and Queue-v0, or a "
            "task of the benchmark, as an id or as gym.make gives it."
        )

    observation_space, _ = spaces_of_one_copy(inner)
    codec = _codec_of_one_copy(inner)
    setup = EnvSetup(
        k=inner.k,
        monotone=inner.monotone,
        safety=inner.safety,
        translate=find_translator(env),
        observation_shape=observation_space.shape,
        names=Names.of(codec.estimate),
        slots=tuple(codec.slots.tolist()),
    )
    if isinstance(inner, MarketEnv):
        return MarketPolicyAgent, replace(setup, show_work=inner.show_work)
    if isinstance(inner, QueueArguments):
        return QueuePolicyAgent, replace(setup, max_jobs=inner.max_jobs)
    return MenuDesignPolicyAgent, replace(
        setup,
        delta=inner.delta,
        horizon=inner.horizon,
        show_prices=inner.show_prices,
        draws_instances=callable(inner.instance),
    )


def _class_and_setup_of_copies(envs: SyncVectorEnv | AsyncVectorEnv) -> tuple[AgentClass, EnvSetup]:
    """`agent_class_and_setup` for Gymnasium's vectors, which hold a whole environment per copy."""
    if isinstance(envs, SyncVectorEnv):
        return agent_class_and_setup(envs.envs[0])
    with closing(envs.env_fns[0]()) as first_copy:  # the running ones are in other processes
        return agent_class_and_setup(first_copy)


def _codec_of_one_copy(env: Any) -> PriceCodec:
    is_design = isinstance(env, MenuDesignArguments)
    codec: PriceCodec = env.engine.episodes.codecs[0] if is_design else env.codec
    return codec


def spaces_of_one_copy(env: Any) -> tuple[Any, Any]:
    """Return the observation space and the action space."""
    if isinstance(env, VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space
