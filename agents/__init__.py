"""Menu designers: optimizers, baselines and learners."""

from functools import partial
from importlib import import_module
from inspect import signature
from typing import Any

from delegsim.agents.protocol import Agent, Brief, Learner
from delegsim.model.errors import InputError, unknown

__all__ = ["Agent", "Brief", "Learner", "make"]

AGENTS: dict[str, tuple[str, ...]] = {
    "oracle": ("knows the true rewards and posts the best menu for them", "optimizers.Oracle"),
    "exact": ("the best menu for the estimate", "optimizers.Optimizer"),
    "enumerate": ("the same, by the paper's enumeration", "optimizers.Optimizer", "enumerate"),
    "heuristic": ("a good menu, for sizes beyond proof", "optimizers.Optimizer", "heuristic"),
    "randomized": ("the best menu of lotteries", "optimizers.Optimizer", "randomized"),
    "reimburse": ("the paper's price cuts against errors", "optimizers.Robust", "reimburse"),
    "reimburse-tuned": (
        "price cuts tuned on the worst case",
        "optimizers.Robust",
        "reimburse-tuned",
    ),
    "maxmin": ("the best worst case within δ", "optimizers.Robust"),
    "sampled": ("the best mean over sampled truths", "optimizers.Robust", "sampled"),
    "relaxed": ("the paper's method for continuous actions", "optimizers.Discretized"),
    "capacity-aware": ("prices server time into costs and floors", "capacity.CapacityAware"),
    "flat": ("the best flat prices, ignoring the provider's incentives", "baselines.FlatPrices"),
    "cost-plus": ("every action at its cost plus a markup", "baselines.CostPlus"),
    "ucb": ("learns which candidate menu earns most, by upper confidence bounds", "bandits.UCB"),
    "thompson": ("learns the same by Thompson sampling", "bandits.Thompson"),
    "model-based": (
        "infers values and shares from choices, and re-solves",
        "model_based.ModelBased",
    ),
}
"""Name to what the agent does, its module and class, and the class's arguments if any."""


def make(name: str, **options: Any) -> Agent:
    """A fresh agent by its name in `delegsim list`."""
    if name not in AGENTS:
        raise unknown("agent", name, AGENTS)
    _, home, *arguments = AGENTS[name]
    module, _, kind = home.partition(".")
    maker = partial(getattr(import_module(f"delegsim.agents.{module}"), kind), *arguments)
    accepted = signature(maker).parameters
    for option in options.keys() - accepted.keys():
        if not accepted:
            raise InputError(f"the agent {name!r} takes no options. Remove {option!r}.")
        raise unknown(f"option of {name}", option, accepted)
    try:
        return maker(**options)
    except TypeError as error:
        raise InputError(f"{name}: {error}. Give each option a value of its kind.") from None
