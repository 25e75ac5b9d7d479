"""Adapts the native vector environments to Stable-Baselines3 (SB3). Needs the `sb3` extra."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from delegsim.envs.plumbing.vector import NativeVectorEnv
from delegsim.model import InputError


class SB3VecEnv(VecEnv):
    """Presents a vector environment from `gym.make_vec` as SB3's `VecEnv`.

    The two interfaces differ in two ways. SB3 wants a list with an info for each copy, where
    Gymnasium has one dict of arrays. And SB3 wants the reset within an episode's last step, where
    Gymnasium makes it in the step after.

    The copies are rows of one object, so attributes and methods are those of the whole vector,
    whichever `indices` are given.

    Args:
        envs: `gym.make_vec` of MenuDesign-v0, Provider-v0, Queue-v0 or Reputation-v0. It may be
            wrapped. For Market-v0 and the benchmark's tasks, use SB3's own `make_vec_env`.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        is_native = isinstance(envs, VectorEnv) and isinstance(envs.unwrapped, NativeVectorEnv)
        if not is_native:
            raise InputError(
                f"envs is {envs}. Give gym.make_vec of MenuDesign-v0, Provider-v0, Queue-v0 or "
                "Reputation-v0. For any other, use Stable-Baselines3's make_vec_env(id, n_envs)."
            )
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        # SB3 stores a seed for each copy. One seed for all is faster, so only the first is used.
        observations = self._reset_all(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        infos = _info_per_copy(info, self.num_envs)
        done = terminated | truncated
        for row in np.flatnonzero(done):
            infos[row]["terminal_observation"] = observations[row]
            infos[row]["TimeLimit.truncated"] = bool(truncated[row] and not terminated[row])
        if done.all():
            observations = self._reset_all(seed=None)
        elif done.any():
            observations, info = self.envs.reset(options={"reset_mask": done.copy()})
            self.reset_infos = _info_per_copy(info, self.num_envs)
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Any:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.envs, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self.envs, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        # SB3 asks about wrappers of single environments, and a native vector has none inside it.
        return [False for _ in self._get_indices(indices)]

    def _reset_all(self, seed: int | None) -> Any:
        observations, info = self.envs.reset(seed=seed)
        self.reset_infos = _info_per_copy(info, self.num_envs)
        return observations


def _info_per_copy(info: dict[str, Any], copies: int) -> list[dict[str, Any]]:
    """Turn Gymnasium's dict of arrays into a list of dicts, without its `_key` masks."""
    columns = {}
    for key, column in info.items():
        if key.startswith("_"):
            continue
        # A wrapper may nest a dict of arrays, as RecordEpisodeStatistics does.
        columns[key] = _info_per_copy(column, copies) if isinstance(column, dict) else column
    return [{key: column[row] for key, column in columns.items()} for row in range(copies)]
