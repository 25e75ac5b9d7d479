"""Turns any kind of policy into a plain function from an observation to an action.

`as_agent` and Queue's `share_of_optimum` take a function, an object with `predict`, or a
Stable-Baselines3 (SB3) model. They call `as_function` and need not know which it was.
"""

import inspect
import reprlib
import sys
from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from gymnasium.spaces import Box, Space

from delegsim.model import Floats, InputError

PolicyFunction: TypeAlias = Callable[[Any], Any]


def as_function(policy: Any, vec_normalize: Any = None) -> PolicyFunction:
    """Return `policy` as a function. One with `predict` is asked for its deterministic action.

    Observations first pass through SB3's `vec_normalize`, or else the one attached to the model.
    """
    is_bound_predict = inspect.ismethod(policy) and getattr(policy, "__name__", "") == "predict"
    if is_bound_predict:
        policy = policy.__self__

    # SB3 is optional and slow to import. If the policy is one of its models, it is loaded already.
    sb3 = sys.modules.get("stable_baselines3")
    if sb3 is not None:
        if isinstance(policy, sb3.common.base_class.BaseAlgorithm):
            return _SB3Snapshot(policy.policy, vec_normalize or policy.get_vec_normalize_env())
        if isinstance(policy, sb3.common.policies.BasePolicy):
            return _SB3Snapshot(policy, vec_normalize)

    normalization = _normalization_of(vec_normalize)
    if normalization is not None:
        return _Normalized(as_function(policy), normalization)
    if not isinstance(policy, type):
        if hasattr(policy, "predict"):
            return _PredictCaller(policy)
        if callable(policy):
            return policy  # type: ignore[no-any-return]
    raise InputError(
        f"policy: found {reprlib.repr(policy)}. Give a function from an observation to an "
        "action, or an object with predict(observation), such as a Stable-Baselines3 model."
    )


def require_observation_shape(
    policy: PolicyFunction, shape: tuple[int, ...], trained_shape: tuple[int, ...] | None = None
) -> None:
    """Raise if the policy is for observations of another shape than `shape`.

    Its shape is known from `trained_shape`, and from its own `observation_space` if it has one.
    """
    own_space = getattr(policy, "observation_space", None)
    declared_shape = getattr(own_space, "shape", None)
    for expected in (trained_shape, declared_shape):
        if expected is not None and tuple(expected) != shape:
            raise InputError(
                f"policy: it takes observations in shape {tuple(expected)}, and here they have "
                f"shape {shape}. Use the environment that it was trained in, with the same "
                "arguments and an instance of the same sizes."
            )


def require_action_space(policy: PolicyFunction, space: Any, advice: str) -> None:
    """Raise if the policy has an `action_space` of its own, whose actions mean something else."""
    own_space = getattr(policy, "action_space", None)
    if isinstance(own_space, Space) and not _same_actions(own_space, space):
        raise InputError(
            f"policy: its actions are in {own_space}, and here they are read as {space}. {advice}"
        )


def _same_actions(space: Any, other: Any) -> bool:
    """Whether two spaces are equal, apart from the precision of a Box."""
    if isinstance(space, Box) and isinstance(other, Box):
        return np.array_equal(space.low, other.low) and np.array_equal(space.high, other.high)
    return bool(space == other)


class _PredictCaller:
    """Calls `model.predict`, which returns an action or, as in SB3, a pair (action, state).

    The state of a recurrent policy is passed on to the next call.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.state = None
        self.observation_space = getattr(model, "observation_space", None)
        self.action_space = getattr(model, "action_space", None)
        self.takes_deterministic = "deterministic" in inspect.signature(model.predict).parameters

    def __call__(self, observation: Any) -> Any:
        options: dict[str, Any] = {}
        if self.takes_deterministic:
            options["deterministic"] = True
        if self.state is not None:
            options["state"] = self.state
        answer = self.model.predict(observation, **options)

        # A tuple of two numbers is an action with two entries.
        has_state = isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[1])
        if not has_state:
            return answer
        action, self.state = answer
        return action


class _Normalization(NamedTuple):
    """What SB3's `VecNormalize` does to an observation x: (x − mean) / deviation, within ±limit."""

    mean: Floats
    deviation: Floats
    limit: float

    def apply(self, observation: Any) -> Any:
        standardized = (observation - self.mean) / self.deviation
        return np.clip(standardized, -self.limit, self.limit).astype(np.float32)


def _normalization_of(vec_normalize: Any) -> _Normalization | None:
    """A copy of its present statistics, or None if observations stay as they are."""
    if vec_normalize is None or not vec_normalize.norm_obs:
        return None
    return _Normalization(
        mean=vec_normalize.obs_rms.mean.copy(),
        deviation=np.sqrt(vec_normalize.obs_rms.var + vec_normalize.epsilon),
        limit=vec_normalize.clip_obs,
    )


class _Normalized:
    """Shows normalized observations to a policy that is not one of SB3's."""

    def __init__(self, function: PolicyFunction, normalization: _Normalization) -> None:
        self.function = function
        self.normalization = normalization
        self.observation_space = getattr(function, "observation_space", None)
        self.action_space = getattr(function, "action_space", None)

    def __call__(self, observation: Any) -> Any:
        return self.function(self.normalization.apply(observation))


class _SB3Snapshot:
    """A copy of an SB3 policy's architecture and present weights, as plain data.

    The model itself also holds timers, loggers and its last batch. It could not be sent to a worker
    process, and a study's fingerprint of it would differ from run to run.
    """

    def __init__(self, policy: Any, vec_normalize: Any) -> None:
        self.policy_class = type(policy)
        self.constructor_arguments = deepcopy(policy._get_constructor_parameters())
        self.observation_space = self.constructor_arguments["observation_space"]
        self.action_space = self.constructor_arguments["action_space"]
        # A space holds a generator, whose state would otherwise change the fingerprint.
        self.observation_space.seed(0)
        self.action_space.seed(0)
        self.weights = {
            name: tensor.cpu().numpy().copy() for name, tensor in policy.state_dict().items()
        }
        self.normalization = _normalization_of(vec_normalize)

    @cached_property
    def _network(self) -> _PredictCaller:
        """The policy, rebuilt on first use."""
        import torch

        # Building a network draws its initial weights. That must not advance the user's generator.
        with torch.random.fork_rng(devices=[]):
            policy = self.policy_class(**self.constructor_arguments)
        tensors = {name: torch.as_tensor(array) for name, array in self.weights.items()}
        policy.load_state_dict(tensors)
        return _PredictCaller(policy)

    def __call__(self, observation: Any) -> Any:
        if self.normalization is not None:
            observation = self.normalization.apply(observation)
        return self._network(observation)
