"""Gymnasium environments, which `import delegsim` registers.

    Id                       Module          The agent
    delegsim/MenuDesign-v0   `menu_design`   posts a menu to a batch of users
    delegsim/Provider-v0     `provider`      picks the hidden action under a fixed menu
    delegsim/Market-v0       `market`        posts a menu for each period of a market with queues
    delegsim/Queue-v0        `queue`         posts a menu to each user of an M/M/c queue
    delegsim/Reputation-v0   `reputation`    picks the hidden action for a customer who keeps score
    delegsim/Bench…-v0       `task`          plays one task of the benchmark, as listed in `tasks`

`multiagent` and `competition` are PettingZoo games. `actions` defines what a numeric action means,
`wrappers` offers other action spaces, and `sb3` adapts the vector environments to
Stable-Baselines3. The sub-package `engines` holds the dynamics, and `plumbing` holds what
Gymnasium's interface needs around them.

The entry points are strings, so an environment's module is imported only when it is made. Stored
specs, such as those of Minari data sets, contain these strings, so they must not change.
"""

from typing import Any

from gymnasium import register, registry

from delegsim.envs.plumbing.specs import JsonSpec
from delegsim.envs.tasks.listing import TASKS


def _register(env_id: str, *, single: str, vector: str | None = None, **settings: Any) -> None:
    register(env_id, entry_point=single, vector_entry_point=vector, **settings)
    # `gym.make_vec` copies the registered spec, so that one must be a `JsonSpec` too.
    registry[env_id] = JsonSpec.from_spec(registry[env_id])


_register(
    "delegsim/MenuDesign-v0",
    single="delegsim.envs.menu_design:MenuDesignEnv",
    vector="delegsim.envs.menu_design:MenuDesignVectorEnv",
)
_register(
    "delegsim/Provider-v0",
    single="delegsim.envs.provider:ProviderEnv",
    vector="delegsim.envs.provider:ProviderVectorEnv",
)
_register("delegsim/Market-v0", single="delegsim.envs.market:MarketEnv")
_register(
    "delegsim/Queue-v0",
    single="delegsim.envs.queue:QueueEnv",
    vector="delegsim.envs.queue:QueueVectorEnv",
)
_register(
    "delegsim/Reputation-v0",
    single="delegsim.envs.reputation:ReputationEnv",
    vector="delegsim.envs.reputation:ReputationVectorEnv",
)
for _name, _task in TASKS.items():
    _register(
        _task.env_id,
        single="delegsim.envs.task:TaskEnv",
        max_episode_steps=_task.steps,
        kwargs={"task": _name},
    )
