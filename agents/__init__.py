"""Agents: the menu designers that a study compares, and `make`, which builds one by name.

`protocol`      what an agent is told (`Brief`), and what it must offer (`Agent`, `Learner`)
`watching`      how a learner sees the queue of a running market
`optimizers`    agents that trust their estimate, and post what a solver finds for it
`capacity`      the optimizer that puts a price on server time
`learners`      agents that learn about their users from what those choose
`baselines`     simple pricing that ignores the provider's incentives
`policies`      RL policies as agents, and agents as RL policies, by way of `adapters`
"""

from functools import partial
from importlib import import_module
from inspect import signature
from typing import Any, NamedTuple

from delegsim.agents.protocol import Agent, Brief, Learner
from delegsim.model import InputError, unknown_name_error
from delegsim.solvers.methods import METHODS

__all__ = ["Agent", "Brief", "Learner", "make"]


class AgentEntry(NamedTuple):
    """A bundled agent. Its class is named and not imported, since some load compiled code.

    Attributes:
        summary: What it posts, for `delegsim list`.
        module: The module within `delegsim.agents` that has its class.
        class_name: The class. Its constructor's arguments are the agent's options.
        method: The solver method that is passed to the constructor, if any.
    """

    summary: str
    module: str
    class_name: str
    method: str | None = None


def _entries_of_methods() -> dict[str, AgentEntry]:
    """Return an agent for each solver method that asks for one, under the method's own name."""
    entries = {}
    for name, method in METHODS.items():
        if method.agent:
            class_name = "Discretized" if method.delta_is_grid_step else "Optimizer"
            entries[name] = AgentEntry(method.summary, "optimizers", class_name, method=name)
    return entries


AGENTS: dict[str, AgentEntry] = {
    "oracle": AgentEntry(
        "knows the true rewards and posts the best menu for them", "optimizers", "Oracle"
    ),
    **_entries_of_methods(),
    "capacity-aware": AgentEntry(
        "prices server time into costs and floors", "capacity", "CapacityAware"
    ),
    "queue-aware": AgentEntry(
        "posts menus that follow the queue", "optimizers.queue_aware", "QueueAware"
    ),
    "retention-aware": AgentEntry(
        "the best menu over the lives of customers who remember",
        "optimizers.retention_aware",
        "RetentionAware",
    ),
    "flat": AgentEntry(
        "the best flat prices, ignoring the provider's incentives", "baselines", "FlatPrices"
    ),
    "cost-plus": AgentEntry("every action at its cost plus a markup", "baselines", "CostPlus"),
    "ucb": AgentEntry(
        "learns which candidate menu earns most, by upper confidence bounds",
        "learners.bandits",
        "UCB",
    ),
    "thompson": AgentEntry("learns the same by Thompson sampling", "learners.bandits", "Thompson"),
    "model-based": AgentEntry(
        "corrects its estimate from choices, follows drift, and re-solves",
        "learners.model_based.learner",
        "ModelBased",
    ),
}
"""The bundled agents, by the names that scenario files and the command line use."""


def make(name: str, **options: Any) -> Agent:
    """Make a fresh agent.

    Args:
        name: A name from `delegsim list`.
        **options: The agent's own settings, such as the `markup` of "cost-plus".

    Returns:
        An object whose `design(brief)` gives the menu to post.

    Examples:
        >>> brief = delegsim.agents.Brief(delegsim.load_instance("swe-bench"), k=2)
        >>> len(delegsim.agents.make("cost-plus", markup=1).design(brief))
        2
    """
    if name not in AGENTS:
        raise unknown_name_error("agent", name, AGENTS)
    entry = AGENTS[name]
    module = import_module(f"delegsim.agents.{entry.module}")
    constructor = getattr(module, entry.class_name)
    if entry.method is not None:
        constructor = partial(constructor, method=entry.method)

    accepted = signature(constructor).parameters
    for option in options:
        if not accepted:
            raise InputError(f"the agent {name!r} takes no options. Remove {option!r}.")
        if option not in accepted:
            raise unknown_name_error(f"option of {name}", option, accepted)
    try:
        return constructor(**options)  # type: ignore[no-any-return]
    except TypeError as error:
        raise InputError(f"{name}: {error}. Give each option a value of the right type.") from None
