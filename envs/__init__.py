"""Gymnasium environments, registered on import. Each loads only when it is made."""

from gymnasium import register

register(
    "delegsim/MenuDesign-v0",
    entry_point="delegsim.envs.menu_design:MenuDesignEnv",
    vector_entry_point="delegsim.envs.menu_design:MenuDesignVectorEnv",
)
register(
    "delegsim/Provider-v0",
    entry_point="delegsim.envs.provider:ProviderEnv",
    vector_entry_point="delegsim.envs.provider:ProviderVectorEnv",
)
register("delegsim/Market-v0", entry_point="delegsim.envs.market:MarketEnv")
