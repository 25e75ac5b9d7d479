"""Provider-v0: the menu is fixed, and the agent picks the action that the user cannot see."""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Discrete

from delegsim.envs import rendering
from delegsim.envs.actions import Source, as_instance, checked_index
from delegsim.envs.batched import InStep
from delegsim.envs.designers import REWARDS
from delegsim.files import load_menu
from delegsim.model import InputError, Menu
from delegsim.model.choice import Ints
from delegsim.model.errors import require_count, unknown
from delegsim.model.terms import Terms
from delegsim.simulation import Behaviour
from delegsim.simulation.rounds import Table
from delegsim.solvers import solve

SAFETY = 0.01
"""The default menu's safety margin. Without one, cheating often pays exactly as well as honesty."""


class Jobs:
    """`count` providers under one menu, each with a job in hand."""

    def __init__(
        self,
        count: int,
        instance: Source = "swe-bench",
        menu: Menu | str | Path | None = None,
        horizon: int = 200,
        reward: str = "sampled",
    ) -> None:
        require_count("horizon", horizon)
        if reward not in REWARDS:
            raise unknown("reward", reward, REWARDS)
        self.instance = instance = as_instance(instance)
        if menu is None:
            menu = solve(instance, safety=SAFETY).menu
        self.terms = terms = Terms(instance, menu if isinstance(menu, Menu) else load_menu(menu))
        trusting = Behaviour()
        taken = trusting.choice_chances(*trusting.foreseen(terms), instance.tolerance)[:, :-1]
        demand = instance.shares @ taken @ terms.lotteries
        if not demand.any():
            raise InputError("menu: no user buys from it, so there is no job. Lower a price.")
        self._arrivals = Table(demand[None] / demand.sum())
        self._edges = instance.probabilities.cumsum(axis=1)[:, :-1]
        self.earnings = terms.payments @ instance.probabilities.T - instance.costs
        self._best = self.earnings.max(axis=1)
        self.horizon, self.time, self._sampled = horizon, horizon, reward == "sampled"
        self._rows = np.zeros(count, dtype=np.intp)
        self.contracts: Ints = self._rows
        self.spaces = Discrete(len(demand)), Discrete(len(instance.actions))

    def reset(self, rng: np.random.Generator) -> Ints:
        """Start an episode and return the first contracts."""
        self.time = 0
        return self._next(rng)

    def perform(
        self, actions: Ints, rng: np.random.Generator
    ) -> tuple[Any, Any, bool, dict[str, Any]]:
        """The next contracts, the rewards, whether the episode is over, and info."""
        if self.time >= self.horizon:
            raise InputError("step: no episode is running. Call reset() first.")
        self.time += 1
        contracts = self.contracts
        outcomes = (self._edges[actions] <= rng.random((len(actions), 1))).sum(axis=1)
        profit = self.terms.payments[contracts, outcomes] - self.instance.costs[actions]
        expected = self.earnings[contracts, actions]
        info = {
            "profit": profit,
            "expected_profit": expected,
            "regret": self._best[contracts] - expected,
            "cheated": actions != self.terms.promised[contracts],
        }
        rewards = (profit if self._sampled else expected).copy()
        return self._next(rng), rewards, self.time == self.horizon, info

    def render(self, mode: str | None) -> Any:
        """What each action would earn on the first provider's job."""
        if mode is None:
            return None
        contract, instance = self.contracts[0], self.instance
        title = (
            f"Job {self.time + 1}: {instance.actions[self.terms.promised[contract]]} is promised"
        )
        columns = {"cost": instance.costs, "expected profit": self.earnings[contract]}
        return rendering.panels(mode, title, list(instance.actions), columns)

    def _next(self, rng: np.random.Generator) -> Ints:
        self.contracts = self._arrivals.draw(self._rows, rng)
        return self.contracts.copy()


class ProviderEnv(Env[Any, Any]):
    """Each step is one job, from a trusting user who has bought an option.

    Action:
        Discrete: the index of the action really performed, among all the instance's actions.

    Observation:
        Discrete: the contract to fulfil, counted through the menu option by option.

    Reward:
        The payment for the sampled outcome less the action's cost. `info` has `profit`, the exact
        `expected_profit` and `regret`, and whether the agent `cheated`.

    Episode end:
        Truncates after `horizon` jobs: the work goes on, and the observation has no clock.

    Args:
        instance: an Instance, a path or a bundled name.
        menu: a Menu or a path. By default the best menu with a safety margin of 1%.
        horizon: 200 by default.
        reward: "sampled" or "expected".
        render_mode: "ansi" or "rgb_array".
    """

    metadata = rendering.METADATA

    def __init__(self, render_mode: str | None = None, **options: Any) -> None:
        self.render_mode = rendering.checked_mode(render_mode)
        self.jobs = Jobs(1, **options)
        self.observation_space, self.action_space = self.jobs.spaces

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return self.jobs.reset(self.np_random)[0], {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        actions = checked_index(action, (), len(self.jobs.instance.actions))[None]
        seen, rewards, ended, info = self.jobs.perform(actions, self.np_random)
        return seen[0], rewards.item(), False, ended, {key: x.item() for key, x in info.items()}

    def render(self) -> Any:
        return self.jobs.render(self.render_mode)


class ProviderVectorEnv(InStep):
    """`num_envs` copies of `ProviderEnv` as arrays. `render` shows the first."""

    _truncates = True

    def _build(self, options: dict[str, Any]) -> tuple[Any, Any]:
        self.jobs = Jobs(self.num_envs, **options)
        return self.jobs.spaces

    def _start(self) -> Any:
        return self.jobs.reset(self.np_random)

    def _play(self, actions: Any) -> tuple[Any, Any, bool, dict[str, Any]]:
        actions = checked_index(actions, (self.num_envs,), len(self.jobs.instance.actions))
        return self.jobs.perform(actions, self.np_random)

    def render(self) -> Any:
        return (self.jobs.render(self.render_mode),)
