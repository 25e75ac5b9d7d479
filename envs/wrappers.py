"""Other action spaces for the environments in which the agent posts menus.

`PriceGrid` makes the prices discrete. `RawPayments` lets the agent set every payment itself.

Each wrapper has a function `translate(codec, action)`, which turns its own action into one that the
environment takes. That function does not refer to the environment, so `as_agent` can send it to a
study's workers along with a policy that was trained behind the wrapper.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product
from math import comb
from typing import Any, TypeAlias

import numpy as np
from gymnasium import ActionWrapper, Env, ObservationWrapper
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper, VectorEnv, VectorObservationWrapper
from numpy.typing import NDArray

from delegsim.envs.actions import CEILING_ENTRY, WITHHELD_ENTRY, PriceCodec
from delegsim.envs.market import MarketEnv
from delegsim.envs.menu_design import MenuDesignEnv
from delegsim.envs.plumbing.action_checks import checked_entries, checked_indices
from delegsim.envs.plumbing.policy_functions import (
    as_function,
    require_action_space,
    require_observation_shape,
)
from delegsim.envs.queue import QueueEnv
from delegsim.envs.task import TaskEnv
from delegsim.model import (
    Contract,
    Floats,
    InputError,
    Menu,
    prefix_errors,
    require_amount,
    require_count,
)
from delegsim.model.inputs import plain
from delegsim.simulation.market.rules import MenuRule

MOST_ARMS = 1_000_000
"""The largest Discrete space that `PriceGrid` builds."""

Translator: TypeAlias = Callable[[PriceCodec, Any], Any]
"""A wrapper's `translate`: from a codec and the wrapper's action to a flat action or a Menu."""


class PriceGrid(ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """Discrete prices, for DQN and bandits.

    A menu is written as one digit for each action. Digit 0 withholds the action. Digits 1 to
    `levels` are evenly spaced entries of the flat action, from the floor to just under the ceiling.

    Args:
        env: A single MenuDesign-v0, Market-v0 or Queue-v0, or a task of the benchmark.
        levels: The number of prices for each action.
        factored: If true, the action space is a MultiDiscrete of the digits. Otherwise it is a
            Discrete, whose every number (an "arm") is one menu of up to `k` options.

    Attributes:
        arms: Without `factored`, the digits of each arm. Smaller menus come first.
    """

    def __init__(self, env: Env[Any, Any], levels: int = 8, factored: bool = False) -> None:
        levels = plain(levels)
        factored = plain(factored)
        RecordConstructorArgs.__init__(self, levels=levels, factored=factored)
        ActionWrapper.__init__(self, env)
        require_count("levels", levels)
        if not isinstance(env.unwrapped, MenuDesignEnv | MarketEnv | QueueEnv | TaskEnv):
            raise InputError(
                f"env is {env.unwrapped}. Wrap delegsim/MenuDesign-v0, Market-v0, Queue-v0 or a "
                "task of the benchmark."
            )
        # Later episodes may have other codecs, but only the slots are used, and they never change.
        self._codec = env.unwrapped.codec
        slot_count = len(self._codec.slots)
        price_entries = np.linspace(-1, CEILING_ENTRY, levels, endpoint=False)
        entry_of_digit = np.append(WITHHELD_ENTRY, price_entries)

        if factored:
            self.translate = _GridTranslator(entry_of_digit)
            self.action_space = MultiDiscrete([levels + 1] * slot_count)
        else:
            most_options = min(self._codec.k or slot_count, slot_count)
            self.arms = _list_arms(slot_count=slot_count, most_options=most_options, levels=levels)
            self.translate = _GridTranslator(entry_of_digit, self.arms)
            self.action_space = Discrete(len(self.arms))

    def action(self, action: Any) -> Any:
        return self.translate(self._codec, action)

    def share_of_optimum(self, policy: Any) -> float:
        """Queue-v0's `share_of_optimum`, for a policy whose actions are those of this grid."""
        queue = self.unwrapped
        if not isinstance(queue, QueueEnv):
            raise InputError(f"share_of_optimum: {queue} has no such figure. Use Queue-v0.")
        if isinstance(policy, Menu | MenuRule):
            return queue.share_of_optimum(policy)
        find_translator(self)  # refuses wrappers whose effect would be missed
        act = as_function(policy)
        if getattr(act, "action_space", None) == queue.action_space:
            return queue.share_of_optimum(act)
        require_observation_shape(act, queue.engine.observation_space.shape)
        require_action_space(act, self.action_space, "Use the grid that it was trained behind.")

        def flat_action(observation: Any) -> Any:
            action = act(observation)
            if _is_translated(action):
                return action
            with prefix_errors("policy"):
                return self.action(action)

        return queue.share_of_optimum(flat_action)


def _is_translated(action: Any) -> bool:
    """Whether an action is a whole menu or a flat action already. A grid's are whole numbers."""
    if isinstance(action, Menu | MenuRule):
        return True
    entries = np.asarray(action)
    return entries.dtype.kind == "f" and bool((np.abs(entries) <= 1).all())


@dataclass(frozen=True, eq=False)
class _GridTranslator:
    """Turns an action of `PriceGrid` into a flat action.

    Attributes:
        entry_of_digit: The flat action's entry for each digit.
        arms: The digits of each arm, or None if the action is the digits themselves.
    """

    entry_of_digit: Floats
    arms: NDArray[Any] | None = None

    def __call__(self, codec: PriceCodec, action: Any) -> Floats:
        if self.arms is None:
            digits = checked_indices(action, codec.slots.shape, len(self.entry_of_digit))
        else:
            arm = checked_indices(action, (), len(self.arms))
            digits = self.arms[arm]
        return self.entry_of_digit[digits]


def _list_arms(*, slot_count: int, most_options: int, levels: int) -> NDArray[Any]:
    """Return the digits of every menu of up to `most_options` options, in shape (menus, slots)."""
    sizes = range(most_options + 1)
    menu_count = sum(comb(slot_count, size) * levels**size for size in sizes)
    if menu_count > MOST_ARMS:
        raise InputError(
            f"levels: {levels} prices for {slot_count} actions make {menu_count:,} menus. "
            "Give the environment a smaller k, use fewer levels, or set factored=True."
        )
    digit_type = np.min_scalar_type(levels)
    blocks = []
    for size in sizes:
        price_combinations = list(product(range(1, levels + 1), repeat=size))
        for offered_slots in combinations(range(slot_count), size):
            block = np.zeros((len(price_combinations), slot_count), digit_type)
            block[:, list(offered_slots)] = price_combinations
            blocks.append(block)
    return np.concatenate(blocks)


class RawPayments(ActionWrapper[Any, Any, Any], RecordConstructorArgs):
    """A payment for each action and outcome, with nothing to keep the menu incentive compatible.

    The wrapper makes the environment's provider strategic and its users sceptical. So a promise
    sells only if it is credible, and the agent must find incentive compatibility itself.

    The action space is a Box in [-1, 1]. For each action in turn, it has one entry that offers the
    action if it is positive, and then one entry for each outcome, whose payment rises linearly from
    0 at -1 to `top` at 1. Under a limit `k`, the actions with the `k` highest first entries stay.

    Args:
        env: A single MenuDesign-v0.
        top: The largest payment. The default is the estimate's largest reward, or the largest
            payment of a contract at its floor if that is more.
    """

    def __init__(self, env: Env[Any, Any], top: float | None = None) -> None:
        top = plain(top)
        RecordConstructorArgs.__init__(self, top=top)
        ActionWrapper.__init__(self, env)
        if top is not None:
            require_amount("top", top)
        inner = _unwrapped_menu_design(env)
        inner.behaviour = replace(inner.behaviour, provider="strategic", sceptical=True)
        self.translate = partial(payment_menu, top=top)
        self.action_space = payment_space(inner.codec)

    def action(self, action: Any) -> Menu:
        codec = _unwrapped_menu_design(self.env).codec
        return self.translate(codec, action)

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = super().step(action)
        # The environment adds feedback because it was given a Menu. The agent gave numbers, and
        # gets only numbers back, as it would without this wrapper.
        del info["feedback"]
        return observation, reward, terminated, truncated, info


def _unwrapped_menu_design(env: Env[Any, Any]) -> MenuDesignEnv:
    if not isinstance(env.unwrapped, MenuDesignEnv):
        raise InputError(f"env is {env.unwrapped}. Wrap delegsim/MenuDesign-v0.")
    return env.unwrapped


def payment_space(codec: PriceCodec) -> Box:
    """Return the action space of `RawPayments`."""
    action_count, outcome_count = codec.estimate.probabilities.shape
    return Box(-1, 1, (action_count * (outcome_count + 1),), np.float32)


def payment_menu(codec: PriceCodec, action: Any, top: float | None = None) -> Menu:
    """Return the menu that an action of `RawPayments` posts."""
    estimate = codec.estimate
    action_count, outcome_count = estimate.probabilities.shape
    entries = checked_entries(action, (action_count * (outcome_count + 1),))
    rows = entries.reshape(action_count, outcome_count + 1).clip(-1, 1)
    offer_entries = rows[:, 0]
    payment_entries = rows[:, 1:]

    if top is None:
        top = max(estimate.rewards.max(), codec.rules.cheapest.max())
    payments = np.minimum(top * (payment_entries + 1) / 2, codec.rules.caps)
    highest_first = np.argsort(-offer_entries, kind="stable")
    within_limit = np.sort(highest_first[: codec.k])
    return Menu(
        Contract(estimate.actions[index], payments[index])
        for index in within_limit
        if offer_entries[index] > 0
    )


def find_translator(env: Any, *, check_observations: bool = True) -> Translator | None:
    """Return the `translate` of the `PriceGrid` or `RawPayments` around `env`, if there is one.

    `as_agent` and `as_policy` call this. They cannot reproduce what other wrappers do, so it raises
    for any that changes the actions or, with `check_observations`, the observations.
    """
    prefix = "single_" if isinstance(env, VectorEnv) else ""
    translator: Translator | None = None
    layer = env
    while layer is not layer.unwrapped:
        if isinstance(layer, PriceGrid | RawPayments):
            translator = layer.translate
        elif _changes(layer, f"{prefix}action_space", (ActionWrapper, VectorActionWrapper)):
            raise _unsupported_wrapper(layer, changed="actions")
        elif check_observations and _changes(
            layer, f"{prefix}observation_space", (ObservationWrapper, VectorObservationWrapper)
        ):
            raise _unsupported_wrapper(layer, changed="observations")
        layer = layer.env
    return translator


def _changes(wrapper: Any, space_name: str, changing_classes: tuple[type, ...]) -> bool:
    """Whether the wrapper is of one of these classes, or has another space than what it wraps."""
    if isinstance(wrapper, changing_classes):
        return True
    return bool(getattr(wrapper, space_name) != getattr(wrapper.env, space_name))


def _unsupported_wrapper(wrapper: Any, changed: str) -> InputError:
    return InputError(
        f"env: {type(wrapper).__name__} changes the {changed}. Do the same inside the policy, and "
        "give the environment without it."
    )
