"""The benchmark's second suite: its runs, and how one is scored.

A run is one episode of a task's Gymnasium environment (see `envs/tasks`). Its score is

    1 − the agent's regret / the naive policy's regret,

which is (profit − naive) / (optimum − naive), as in the first suite. Regret is the exact expected
loss of each menu that is posted. Users are sampled only to give feedback and to move the queue.
"""

import zlib
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import gymnasium as gym
import numpy as np

from delegsim.agents import Agent
from delegsim.agents.adapters.agent_as_policy import AgentPolicy
from delegsim.agents.adapters.policy_as_agent import TaskPolicyAgent
from delegsim.benchmark.suite import Naive, NumberedRun
from delegsim.envs.task import TaskEnv
from delegsim.envs.tasks.listing import LEVELS
from delegsim.envs.tasks.listing import TASKS as TASKS
from delegsim.model import Floats

VERSION = 2

RUNS = 20
"""The runs of a task, which are numbered from 0. Each level has a quarter of them."""

QUICK_NUMBERS = (0, LEVELS - 1)
"""The tuning runs of a quick check: one at the easiest level, and one at the hardest."""

REGRET_POINTS = 100


class Run(NumberedRun):
    """One run of suite 2."""

    tasks = TASKS

    @property
    def level(self) -> int:
        """The level of difficulty, from 1."""
        return self.number % LEVELS + 1

    def env(self) -> gym.Env[Any, Any]:
        """The task's environment, whose first `reset()`, without a seed, starts this run."""
        env = gym.make(TASKS[self.task].env_id, level=self.level, disable_env_checker=True)
        env.unwrapped.np_random = self._generator(stream=0)
        return env

    def agent_seed(self) -> int:
        """The seed of the agent's own random choices."""
        return int(self._generator(stream=1).integers(2**53))

    def _generator(self, stream: int) -> np.random.Generator:
        task_number = zlib.crc32(self.task.encode())
        key = (VERSION, int(self.tuning), self.number, stream)
        return np.random.default_rng(np.random.SeedSequence(task_number, spawn_key=key))


def score_run(run: Run, make_agent: Callable[[], Agent]) -> tuple[dict[str, float], list[float]]:
    """Play one run. An error that is raised here says why the run has no score.

    Returns:
        The score with the profits per user behind it, and the cumulative regret after each
        hundredth of the episode, as a share of the naive policy's over the whole episode.
    """
    regrets, optimum = _play(run, make_agent())
    naive_regret = _naive_regret(run)
    row = {
        "naive": optimum - naive_regret,
        "optimum": optimum,
        "profit": optimum - float(regrets.mean()),
        "score": 1 - float(regrets.mean()) / naive_regret,
    }
    by_part = regrets.reshape(REGRET_POINTS, -1).mean(axis=1)
    return row, (by_part.cumsum() / (REGRET_POINTS * naive_regret)).tolist()


@lru_cache(maxsize=1024)
def _naive_regret(run: Run) -> float:
    regrets, _ = _play(run, Naive())
    return float(regrets.mean())


def _play(run: Run, agent: Agent) -> tuple[Floats, float]:
    """The regret of each step, and the mean profit per user of the best menus."""
    env = run.env().unwrapped
    assert isinstance(env, TaskEnv)
    observation, _ = env.reset()
    policy: Callable[[Any], Any]
    if isinstance(agent, TaskPolicyAgent):
        policy = partial(agent.act, env.codec)
    else:
        policy = AgentPolicy(lambda: agent, env, run.agent_seed())

    regrets = []
    for _ in env.problem.stages:
        observation, _, _, _, info = env.step(policy(observation))
        regrets.append(info["regret"])
    optimum = np.mean([stage.optimum.profit for stage in env.problem.stages])
    return np.array(regrets), float(optimum)
