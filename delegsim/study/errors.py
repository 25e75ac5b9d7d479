"""Error models: how the truth is drawn around the provider's estimate.

The instance in a scenario is always the estimate. Each replication draws one truth, from the
same random numbers at every δ and for every agent.
"""

from collections.abc import Callable

import numpy as np

from delegsim.files.scenario import ErrorsTable
from delegsim.model import Instance, Menu
from delegsim.model.choice import Floats
from delegsim.model.continuous import AnyInstance, finite
from delegsim.solvers.worst_case import worst_case

Draw = Callable[[np.random.Generator, tuple[int, ...], ErrorsTable], Floats]

MODELS: dict[str, Draw] = {
    "uniform": lambda rng, shape, _: rng.uniform(-1, 1, shape),
    "gaussian": lambda rng, shape, _: rng.standard_normal(shape),
    "over": lambda _, shape, __: -np.ones(shape),
    "under": lambda _, shape, __: np.ones(shape),
    # The mean of N observations with noise δ misses by exactly this much, in law.
    "observed": lambda rng, shape, table: rng.standard_normal(shape) / table.observations**0.5,
    "adversarial": lambda _, shape, __: np.zeros(shape),  # depends on the menu: see `against`
}
"""Name to the draw of truth less estimate, in units of δ."""


def radius(errors: ErrorsTable, delta: float) -> float:
    """The error that agents are told to allow for: two standard deviations if it is unbounded."""
    return delta * {"gaussian": 2, "observed": 2 / errors.observations**0.5}.get(errors.model, 1)


def draw_truth(
    estimate: AnyInstance, errors: ErrorsTable, delta: float, rng: np.random.Generator
) -> AnyInstance:
    """One truth, for an error of `delta` in money."""
    of_rewards, of_shares, of_costs, of_counts = rng.spawn(4)
    missed = MODELS[errors.model](of_rewards, estimate.rewards.shape, errors)
    changes = {"rewards": estimate.rewards + delta * missed}
    if errors.shares:
        factors = of_shares.lognormal(0, errors.shares, len(estimate.shares))
        changes["shares"] = estimate.shares * factors
    if not isinstance(estimate, Instance):
        return estimate.replace(**changes)  # a plan refuses the errors below
    if errors.costs:
        factors = 1 + of_costs.uniform(-errors.costs, errors.costs, len(estimate.costs))
        changes["costs"] = estimate.costs * factors
    if errors.resample and estimate.counts is not None:
        jobs = np.maximum(estimate.counts.sum(axis=1).round(), 1).astype(int)
        changes["probabilities"] = (
            of_counts.multinomial(jobs, estimate.probabilities) / jobs[:, None]
        )
    return estimate.replace(**changes)


def against(truth: AnyInstance, errors: ErrorsTable, delta: float, menu: Menu) -> AnyInstance:
    """The truth once the menu is known: an adversary now picks the rewards that hurt it most."""
    if errors.model != "adversarial":
        return truth
    return truth.replace(rewards=worst_case(finite(truth, menu), menu, delta).rewards)
