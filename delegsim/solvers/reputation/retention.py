"""Menus for customers who remember.

A new customer picks an option by one job's utility, and keeps that contract for life. If the
promise of action a is kept, it buys L_a jobs on average, since poor outcomes drive it to its limit
sooner. With shares ξ, prices q and costs c, the profit per new customer is

    Σ_θ ξ_θ L_a(θ) (q_a(θ) − c_a(θ)),

where a(θ) is the option that type θ takes. `retention_program` maximises it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from delegsim.model import Floats, InputError, Instance, Menu, Terms, evaluate
from delegsim.model.scorecard import Scorecard
from delegsim.solvers import gate
from delegsim.solvers.reputation import retention_program
from delegsim.solvers.reputation.lifetime import Lifetime
from delegsim.solvers.reputation.retention_program import WeightedPricing
from delegsim.solvers.request import Request


class Retention(NamedTuple):
    """A menu for customers who remember.

    Attributes:
        menu: The best menu found. Each contract is incentive compatible on a single job.
        value: Its profit per new customer, over that customer's life.
        bound: No menu within the request's limits earns more.
        timed_out: Whether the time limit cut the search short.
    """

    menu: Menu
    value: float
    bound: float
    timed_out: bool = False


def honest_lifetimes(instance: Instance, card: Scorecard | Sequence[Scorecard]) -> Floats:
    """Per action, the mean number of jobs that a new customer buys if the promise is kept.

    Args:
        instance: The problem.
        card: How customers keep score, for all actions or for each.
    """
    cards = [card] * len(instance.actions) if isinstance(card, Scorecard) else card
    jobs = []
    for action, its_card in zip(range(len(instance.actions)), cards, strict=True):
        its_card.require_outcomes(instance.outcomes)
        life = Lifetime(instance.probabilities, its_card)
        jobs.append(life.jobs(life.always(action))[0])
    return np.array(jobs)


def lifetime_profit(instance: Instance, menu: Menu, lifetimes: Floats) -> float:
    """The profit per new customer of a menu without lotteries, if its promises are kept."""
    evaluation = evaluate(instance, menu)
    jobs = lifetimes[Terms(instance, menu).promised]
    return float(evaluation.take_up @ (jobs * evaluation.margins))


def best_for_lifetimes(instance: Instance, lifetimes: ArrayLike, request: Request) -> Retention:
    """The menu that earns most per new customer, given the mean number of jobs for each action."""
    lifetimes = _checked(instance, lifetimes)
    instance = request.world.user_view(instance)
    instance.require_types()
    if instance.noise.any() or request.round_to:
        raise InputError("a menu for lifetimes allows for neither noise nor rounding. Remove them.")
    problem = WeightedPricing.of(instance, lifetimes, request)
    if not problem.k:
        return Retention(Menu(), 0.0, 0.0)
    prices, bound, timed_out = retention_program.search(problem, request)

    action_prices = np.full(len(instance.actions), np.inf)
    np.minimum.at(action_prices, problem.actions, prices * instance.scale)
    menu = gate.enforce_rules(instance, request.menu(instance, action_prices), request)
    menu = gate.without_unsold_options(instance, menu)
    value = lifetime_profit(instance, menu, lifetimes)
    return Retention(menu, value, max(bound * instance.scale, value), timed_out)


def _checked(instance: Instance, lifetimes: ArrayLike) -> Floats:
    try:
        jobs = np.asarray(lifetimes, dtype=float)
    except (TypeError, ValueError):
        jobs = np.empty(0)
    if jobs.shape != (len(instance.actions),) or not (np.isfinite(jobs) & (jobs > 0)).all():
        raise InputError(
            f"lifetimes is {lifetimes!r:.60}. Give a positive mean number of jobs for each of the "
            f"{len(instance.actions)} actions."
        )
    return jobs
