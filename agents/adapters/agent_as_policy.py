"""What `as_policy` returns: an agent that acts in a Gymnasium environment.

An agent needs a brief, and a learner needs feedback. An observation holds neither, so the adapter
ignores it and reads both from the environment object, as a study would supply them.
"""

import reprlib
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from delegsim.agents import make
from delegsim.agents.optimizers import Optimizer, Oracle
from delegsim.agents.optimizers.oracle import is_plain_oracle
from delegsim.agents.protocol import Agent, Brief, Capacity, Learner
from delegsim.agents.watching import Watcher
from delegsim.envs.market import MarketEnv
from delegsim.envs.menu_design import MenuDesignEnv
from delegsim.envs.plumbing.seeding import SEED_LIMIT
from delegsim.envs.queue import QueueEnv
from delegsim.envs.task import TaskEnv
from delegsim.envs.tasks.problems import BEHAVIOUR, MOST_OPTIONS
from delegsim.envs.wrappers import find_translator
from delegsim.model import Behaviour, Feedback, InputError, Instance, Menu, require_count
from delegsim.model.inputs import plain
from delegsim.simulation.market import Market, MarketRun
from delegsim.simulation.market.rules import MenuRule
from delegsim.solvers import Solution
from delegsim.uncertainty.world import World

TASK_TRUTHS = 2_000
"""The truths of an agent that designs for trust, in a task of the benchmark."""


class AgentPolicy:
    """A policy that posts an agent's menus. `as_policy` describes the arguments.

    An agent that does not learn designs once, and again only if its estimate changes. A learner
    designs after every step. Calling the policy twice between steps gives the same menu.
    """

    def __init__(self, agent: Any, env: Any, seed: int) -> None:
        inner = env.unwrapped if isinstance(env, gym.Env) else None
        if not isinstance(inner, MenuDesignEnv | MarketEnv | QueueEnv | TaskEnv):
            raise InputError(
                f"env is {env!s:.80}. Give gym.make of MenuDesign-v0, Market-v0 or Queue-v0, or of "
                "a task of the benchmark."
            )
        if find_translator(env, check_observations=False) is not None:
            raise InputError("env: an agent posts whole menus. Remove the wrapper of the actions.")
        seed = plain(seed)
        require_count("seed", seed, least=0)

        self._env = inner
        self._rng = np.random.default_rng(seed)
        self._trial_seed = int(self._rng.integers(SEED_LIMIT))
        self._make_agent = _agent_factory(agent)
        self._agent = self._make_agent()
        self._is_learner = isinstance(self._agent, Learner)
        self._brief = self._current_brief()
        # The environment's episode and feedback at the last call, which show what has changed.
        self._last_episode = inner.episode
        self._last_feedback: Feedback | None = None
        # The agent's answer, or None if it must design again.
        self._posted: Menu | MenuRule | None = None

    def __call__(self, observation: Any) -> Any:
        env = self._env
        # The oracle's brief holds the truth, which may drift within an episode.
        follows_truth = type(self._agent) is Oracle and isinstance(env, MenuDesignEnv | TaskEnv)
        if env.episode != self._last_episode or follows_truth:
            self._renew_brief()
            self._last_episode = env.episode
        if self._is_learner:
            feedback = self._latest_feedback()
            if feedback is not self._last_feedback:
                self._pass_on(feedback)
            self._last_feedback = feedback
        if isinstance(env, TaskEnv) and not follows_truth:
            self._follow_rival(env)
        if self._posted is None:
            self._posted = self._design()
        return self._posted

    def _latest_feedback(self) -> Feedback | None:
        """Return the last step's feedback. It stays the same object until the next step."""
        return self._env.feedback

    def _renew_brief(self) -> None:
        """Start again with a fresh agent, unless the old one would give the same answer."""
        brief = self._current_brief()
        if self._is_learner or brief.estimate != self._brief.estimate:
            self._agent = self._make_agent()
            self._brief = brief
            self._posted = None

    def _follow_rival(self, env: TaskEnv) -> None:
        """If a task's rival has a new menu, tell the same agent and have it design again."""
        if env.stage.estimate is not self._brief.estimate:
            self._brief = self._task_brief(env)
            self._posted = None

    def _pass_on(self, feedback: Feedback | None) -> None:
        """Give a learner the last step's feedback, and have it design again."""
        posted = self._posted
        if posted is None:
            return
        own_menus = posted.menus if isinstance(posted, MenuRule) else (posted,)
        # The caller may have played another action than the policy's, which teaches it nothing.
        if feedback is not None and feedback.menu in own_menus:
            self._agent.observe(feedback)  # type: ignore[attr-defined]
        self._posted = None

    def _design(self) -> Menu | MenuRule:
        if isinstance(self._env, TaskEnv) and is_plain_oracle(self._agent):
            return self._env.stage.optimum.posted
        if isinstance(self._agent, Watcher) and isinstance(self._env, MarketEnv):
            self._agent.run = self._env.run
        answer = self._agent.design(self._brief)
        if isinstance(answer, Solution):
            return answer.menu
        if isinstance(answer, MenuRule) and isinstance(self._env, MenuDesignEnv):
            raise InputError(
                "agent: its rule follows a queue, and MenuDesign-v0 has none. Use Market-v0 or "
                "Queue-v0."
            )
        if not isinstance(answer, Menu | MenuRule):
            raise InputError(
                f"design returned {type(answer).__name__}. Return a Menu, a Solution or a MenuRule."
            )
        return answer

    def _current_brief(self) -> Brief:
        """Return what a study would tell the agent about the environment as it is now."""
        env = self._env
        if isinstance(env, TaskEnv):
            return self._task_brief(env)
        behaviour = None if isinstance(env, QueueEnv) else env.behaviour
        noise = None
        if behaviour is not None and behaviour.noise:
            noise = behaviour.noise
        brief = Brief(
            env.codec.estimate,
            k=env.k,
            monotone=env.monotone,
            safety=env.safety,
            rng=self._rng,
            noise=noise,
        )

        if isinstance(env, MarketEnv):
            return self._with_market(brief, env.instance, env.market, behaviour)
        if isinstance(env, QueueEnv):
            return self._with_market(brief, env.engine.instance, env.engine.market, behaviour)
        if type(self._agent) is Oracle:
            episodes = env.engine.episodes
            coming_step = min(episodes.time, env.horizon - 1)
            return replace(brief, estimate=episodes.truths[0].instance_at(coming_step))
        return replace(brief, delta=env.delta, errors=replace(brief.errors, delta=env.delta))

    def _task_brief(self, env: TaskEnv) -> Brief:
        stage = env.stage
        estimate = stage.truth if type(self._agent) is Oracle else stage.estimate
        rival = estimate.outside.menu if estimate.outside else None
        brief = Brief(
            estimate,
            k=MOST_OPTIONS,
            rng=self._rng,
            truths=TASK_TRUTHS,
            world=World(env.problem.errors, BEHAVIOUR, rival=rival),
            lifetimes=stage.lifetimes.copy() if stage.scorecard else None,
        )
        if stage.market is None:
            return brief
        return self._with_market(brief, estimate, stage.market, BEHAVIOUR)

    def _with_market(
        self, brief: Brief, instance: Instance, market: Market, behaviour: Behaviour | None
    ) -> Brief:
        """Add the market to a brief. Its estimate is the instance, with no price on server time."""

        def trial(posted: Menu | MenuRule) -> float:
            run = MarketRun(instance, market, self._trial_seed, behaviour)
            return run.finish(posted).profit_rate

        capacity = Capacity(
            service_times=market.service_times(instance),
            trial=trial,
            time_price=market.time_price or None,
            market=market,
        )
        if not isinstance(self._agent, Optimizer):
            # An environment has no errors in its outcome rates, so trust would only cost profit.
            brief = replace(brief, confidence=0.0)
        return replace(brief, estimate=instance, capacity=capacity)


@dataclass(frozen=True)
class _FixedAgent:
    """An agent that always posts the same menu or rule."""

    posted: Menu | MenuRule

    def design(self, brief: Brief) -> Menu | MenuRule:
        return self.posted


def _agent_factory(agent: Any) -> Callable[[], Agent]:
    """Return a function that makes a fresh agent, from anything that `as_policy` takes."""
    if isinstance(agent, str):
        return partial(make, agent)
    if isinstance(agent, Menu | MenuRule):
        return partial(_FixedAgent, agent)
    if hasattr(agent, "design") and not isinstance(agent, type):
        return partial(deepcopy, agent)

    # What is left must be a class or a function that makes an agent.
    try:
        makes_an_agent = hasattr(agent(), "design")
    except (TypeError, AttributeError):
        makes_an_agent = False
    if not makes_an_agent:
        raise InputError(
            f"agent: found {reprlib.repr(agent)}. Give a name from delegsim list, an object with "
            "design(brief) or its class, a Menu or a MenuRule."
        )
    return agent  # type: ignore[no-any-return]
