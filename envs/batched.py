"""What the native vector environments share: all their episodes start and end together."""

from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from delegsim.envs import rendering
from delegsim.model.errors import InputError, require_count


class InStep(VectorEnv[Any, Any, Any]):
    """The step after an episode's end ignores its action and resets, with reward 0."""

    metadata: dict[str, Any] = {"autoreset_mode": AutoresetMode.NEXT_STEP} | rendering.METADATA
    _truncates = False

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        require_count("num_envs", num_envs)
        if max_episode_steps is not None:
            raise InputError("max_episode_steps: episodes end by themselves. Set horizon instead.")
        self.num_envs, self.render_mode = num_envs, rendering.checked_mode(render_mode)
        self._ended = False
        observation, action = self._build(options)
        self.single_observation_space, self.single_action_space = observation, action
        self.observation_space = batch_space(observation, self.num_envs)
        self.action_space = batch_space(action, self.num_envs)

    def _build(self, options: dict[str, Any]) -> tuple[Space[Any], Space[Any]]:
        """Set up from the environment's options, and return one copy's two spaces."""
        raise NotImplementedError

    def _start(self) -> Any:
        """Begin an episode and return the observations."""
        raise NotImplementedError

    def _play(self, actions: Any) -> tuple[Any, Any, bool, dict[str, Any]]:
        """Observations, rewards, whether the episode is over, and info without masks."""
        raise NotImplementedError

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("reset_mask: these environments run in step. Reset them all.")
        super().reset(seed=seed)
        self._ended = False
        return self._start(), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        count = self.num_envs
        if self._ended:
            (seen, info), rewards = self.reset(), np.zeros(count)
        else:
            seen, rewards, self._ended, info = self._play(actions)
            info |= {f"_{key}": np.ones(count, bool) for key in info}
        terminated = np.full(count, self._ended and not self._truncates)
        return seen, rewards, terminated, np.full(count, self._ended and self._truncates), info
