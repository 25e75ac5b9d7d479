"""Finds the Gymnasium environment inside a Stable-Baselines3 (SB3) `VecEnv`, for `as_agent`."""

import sys
from typing import Any

from delegsim.model import InputError


def unwrap_sb3_vector(env: Any) -> tuple[Any, Any]:
    """Return the environment inside a `VecEnv`, and the `VecNormalize` around it or None.

    Anything but a `VecEnv` is returned as it is.
    """
    # SB3 is optional and slow to import. If `env` is one of its vectors, it is loaded already.
    vectors = sys.modules.get("stable_baselines3.common.vec_env")
    if vectors is None or not isinstance(env, vectors.VecEnv):
        return env, None
    from delegsim.envs.sb3 import SB3VecEnv

    vec_normalize = vectors.unwrap_vec_normalize(env)
    while isinstance(env, vectors.VecEnvWrapper):
        inner = env.venv
        has_same_spaces = (
            env.observation_space == inner.observation_space
            and env.action_space == inner.action_space
        )
        if not has_same_spaces:
            raise InputError(
                f"env: {type(env).__name__} changes the observations or actions. Do the same "
                "inside the policy, and give the environment without it."
            )
        env = inner

    if isinstance(env, SB3VecEnv):
        return env.envs, vec_normalize
    if isinstance(env, vectors.DummyVecEnv):
        return env.envs[0], vec_normalize
    raise InputError(
        f"env: the copies in a {type(env).__name__} cannot be read. Give one of them as gym.make "
        "gives it, or in a DummyVecEnv."
    )
