"""`solve`: one entry to every method, and one result type."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module

import numpy as np

from delegsim.model import InputError, Menu, evaluate
from delegsim.model.continuous import AnyInstance, ContinuousInstance
from delegsim.model.errors import unknown
from delegsim.solvers.request import Design, Request

METHODS = {
    "exact": "exact",
    "enumerate": "enumeration",
    "milp": "milp",
    "heuristic": "heuristic",
    "randomized": "randomized",
    "reimburse": "reimburse",
    "reimburse-tuned": "reimburse_tuned",
    "maxmin": "maxmin",
    "sampled": "sampled",
    "grid": "grid",
    "relaxed": "relaxed",
}
"""Method name to the module with its `design(instance, request) -> Design`, imported on use."""

CONTINUOUS = ("grid", "relaxed")
"""The methods that take a continuous instance, and no other."""

PROVEN = 1e-7
"""A menu this close to its bound, relatively, is optimal."""


@dataclass(frozen=True)
class Solution:
    """A menu and what is known of it.

    Attributes:
        value: the menu's expected profit per user, by exact evaluation.
        bound: no menu of the kind searched earns more.
        status: "optimal" if the menu is proven best for the method's goal, else "feasible".
        timed_out: the time limit cut the search short, so another run may differ.
        worst_case_value, worst_case_bound: from methods that take a delta, the menu's guarantee
            and, for "maxmin", the most that any menu could guarantee.
        provider_slack: the most the provider gains by breaking a promise; 0 for an IC menu.
    """

    menu: Menu
    value: float
    bound: float
    status: str
    method: str
    timed_out: bool = False
    worst_case_value: float | None = None
    worst_case_bound: float | None = None
    provider_slack: float = 0.0


def solve(
    instance: AnyInstance,
    method: str = "exact",
    k: int | None = None,
    *,
    delta: float | Sequence[float] | None = None,
    gap: float = 0.0,
    time_limit: float | None = None,
    monotone: bool = False,
    safety: float = 0.0,
    payments: str = "smallest-top",
    seed: int = 0,
    progress: Callable[[float, float], object] | None = None,
) -> Solution:
    """The best menu that `method` finds.

    Args:
        k: at most this many options. No limit by default.
        delta: for the robust methods, the error in rewards, in money: one number or one per type.
            For "relaxed", the step of its grid of efforts.
        gap: stop once the menu is proven within this share of the best.
        time_limit: stop after this many seconds, with the best menu so far and a valid bound.
        monotone: payments must rise with the outcome.
        safety: stay IC while outcome distributions move by this much in total variation and
            costs by this share.
        payments: "smallest-top", "least-variance" or "floor-plus-fee".
        seed: for methods that draw random numbers.
        progress: called now and then with the best value and the bound so far.
    """
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    instance.require_types()
    request = Request(
        k=k,
        delta=None if delta is None else np.asarray(delta, dtype=float),
        gap=gap,
        time_limit=time_limit,
        monotone=monotone,
        safety=safety,
        payments=payments,
        seed=seed,
        progress=progress,
    )
    design = _design(instance, method, request)
    evaluation = evaluate(instance, design.menu)
    value = evaluation.value
    reached, limit = value, design.bound
    if design.worst_case_value is not None and design.worst_case_bound is not None:
        reached, limit = design.worst_case_value, design.worst_case_bound
    proven = limit - reached <= PROVEN * abs(limit) + instance.tolerance
    return Solution(
        menu=design.menu,
        value=value,
        bound=max(float(design.bound), value),
        status="optimal" if proven else "feasible",
        method=method,
        timed_out=design.timed_out,
        worst_case_value=design.worst_case_value,
        worst_case_bound=design.worst_case_bound,
        provider_slack=evaluation.provider_slack,
    )


def _design(instance: AnyInstance, method: str, request: Request) -> Design:
    continuous = isinstance(instance, ContinuousInstance)
    if method in CONTINUOUS and not continuous:
        raise InputError(
            f"the method {method!r} needs a continuous effort, but the instance lists its "
            "actions. Use 'exact'."
        )
    if continuous and method == "exact":
        method = "grid"
    run: Callable[..., Design] = import_module(f"delegsim.solvers.{METHODS[method]}").design
    if continuous and method not in CONTINUOUS:
        run = partial(import_module("delegsim.solvers.grid").on_grid, run)
    return run(instance, request)
