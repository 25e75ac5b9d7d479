"""Run an RL policy as an agent in a study, or an agent as a policy in an environment.

A *policy* maps an environment's observations to actions. An *agent* designs menus from a brief.
`as_agent` and `as_policy` turn each into the other. The classes behind them are in `adapters`.
"""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import gymnasium as gym

from delegsim.agents.adapters.agent_as_policy import AgentPolicy
from delegsim.agents.adapters.flat_policy import FlatPolicy, is_recorded
from delegsim.agents.adapters.policy_as_agent import agent_class_and_setup, spaces_of_one_copy
from delegsim.agents.adapters.sb3_vectors import unwrap_sb3_vector
from delegsim.agents.protocol import Agent
from delegsim.envs.plumbing.policy_functions import as_function, require_action_space
from delegsim.model import InputError
from delegsim.model.inputs import plain

__all__ = ["as_agent", "as_policy"]


def as_agent(policy: Any, env: Any) -> Callable[[], Agent]:
    """Make a policy an agent for `delegsim.run` or `delegsim run --agent`.

    The study supplies the instance, the market and the users. The environment decides what the
    policy sees and what its actions mean. Where the two differ on `k`, `monotone` or `safety`, the
    stricter limit holds, and payments keep to the study's `max_payment`, `free`, `steps` and
    `round_to`. An action that these limits rule out is withheld. Actions, outcomes and types are
    matched by name, so the study may list them in another order. Those with other names are matched
    in order.

    - For MenuDesign-v0, each batch of users or period of a market is a step. The clock in the
      observation runs to the environment's `horizon`, and then stays at 1.
    - For Market-v0, each period is a step. The scenario needs a `[market]`.
    - For Queue-v0, the policy is asked once for each number of jobs, and its answers are posted as
      a `MenuRule`. They end at the environment's `max_jobs`, or where nobody would wait even for a
      free job, or at 500 waiting jobs. The `[market]` needs `servers`, but need not be M/M/c.
    - For any task of the benchmark's suite 2, the agent can enter all of that suite's tasks with
      `bench`, and no study.

    Args:
        policy: A function from an observation to an action, or an object with `predict`. Of a
            Stable-Baselines3 model, the present weights are copied and the deterministic action is
            taken. A `VecNormalize` that is part of `env`, or else attached to the model, is applied
            to observations.
        env: The environment that the policy is for: single, vector, or an SB3 `VecEnv`.
            It may be wrapped in `PriceGrid` or `RawPayments`, but in no other wrapper of actions or
            observations. Its id stands for the default arguments, on an instance of any size.

    Returns:
        A function that makes a fresh agent, with its own copy of the policy.

    Examples:
        >>> from delegsim.agents.policies import as_agent
        >>> middle = as_agent(lambda observation: [0, 0, 1, 1], "delegsim/MenuDesign-v0")
        >>> study = {"instance": "swe-bench", "agents": ["exact"], "replications": 1, "users": 200}
        >>> delegsim.run(study, agents={"middle": middle})["options"].tolist()[1]
        2
    """
    env, vec_normalize = unwrap_sb3_vector(env)
    agent_class, setup = agent_class_and_setup(env)
    function = as_function(policy, vec_normalize)
    _require_actions_of(env, function)
    try:
        deepcopy(function)
    except Exception as error:  # the user's own __deepcopy__ may raise anything
        raise InputError(
            f"policy: it cannot be copied ({error}), and each replication needs its own. Give a "
            "function that calls it."
        ) from None
    return partial(agent_class, function, setup)


def _require_actions_of(env: Any, function: Callable[[Any], Any]) -> None:
    """Refuse a model that was trained behind another wrapper of the actions than `env` has."""
    own_space = getattr(function, "action_space", None)
    if not isinstance(own_space, gym.Space):
        return
    if isinstance(env, str):  # it stands for flat actions of any length
        space = gym.spaces.Box(-1, 1, own_space.shape or (1,))
    else:
        _, space = spaces_of_one_copy(env)
    advice = "Give the environment that it was trained in, with its wrapper of the actions."
    require_action_space(function, space, advice)


def as_policy(
    agent: Any, env: gym.Env[Any, Any], seed: int = 0, *, flat: bool | None = None
) -> Callable[[Any], Any]:
    """Make an agent a policy for one environment in which menus are posted.

    The agent's brief holds the environment's estimate, limits and market, and `oracle` is told the
    truth. A learner gets each step's feedback, and starts afresh with each episode. It reads that
    feedback from `env`, so the policy works only in that one environment.

    Args:
        agent: A name from `delegsim list`, your own agent or its class, a `Menu` or a `MenuRule`.
        env: The single environment in which the policy will act.
        seed: The seed of the agent's own random choices.
        flat: Give the nearest action in the environment's Box, which a recorder can store. The
            default is to do so if `env` is wrapped in Minari's `DataCollector`. A note says if the
            Box cannot hold the agent's menus, as with lotteries.

    Returns:
        A function from the environment's latest observation to a whole `Menu` or `MenuRule`, which
        `step` posts exactly, or with `flat` to an array.

    Examples:
        >>> import gymnasium as gym
        >>> from delegsim.agents.policies import as_policy
        >>> env = gym.make("delegsim/MenuDesign-v0")
        >>> observation, info = env.reset(seed=0)
        >>> abs(env.step(as_policy("exact", env)(observation))[4]["regret"]) < 1e-9
        True
    """
    if flat is None:
        flat = is_recorded(env)
    if not isinstance(plain(flat), bool):
        raise InputError(f"flat is {flat!r}. Give True or False, or leave it out.")
    if flat:
        return FlatPolicy(agent, env, seed)
    return AgentPolicy(agent, env, seed)
