"""Menus for customers who remember.

A new customer picks an option by one job's utility, and keeps that contract for life. If the
promise of action a is kept, it buys L_a jobs on average, since poor outcomes drive it to its limit
sooner. With shares ξ, prices q and costs c, the profit per new customer is

    Σ_θ ξ_θ L_a(θ) (q_a(θ) − c_a(θ)),

where a(θ) is the option that type θ takes. `weighted_tree` maximises it exactly, and
`weighted_logit` searches locally if users have noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from delegsim.model import Floats, InputError, Instance, Menu, Terms, evaluate
from delegsim.model.scorecard import Scorecard
from delegsim.solvers import gate
from delegsim.solvers.contracts.rounding import round_menu
from delegsim.solvers.pricing.logit.bound import bound_for_any_menu
from delegsim.solvers.reputation import weighted_logit, weighted_tree
from delegsim.solvers.reputation.lifetime import Lifetime
from delegsim.solvers.reputation.weighted_pricing import Found, WeightedPricing
from delegsim.solvers.request import Request
from delegsim.solvers.solving import SEARCH_TIME_BEFORE_ROUNDING, design_and_evaluate

TREE_TIME_SHARE = 0.8
"""The share of a time limit that branch and bound gets, before local search."""

START_GAP = 0.05
"""The gap of the search without noise, whose menu only starts the search with it."""


class Retention(NamedTuple):
    """A menu for customers who remember.

    Attributes:
        menu: The best menu found. Each contract is incentive compatible on a single job.
        value: Its profit per new customer, over that customer's life.
        bound: No menu within the request's limits earns more.
        timed_out: Whether the search was cut short, by the time limit or by its own on work.
    """

    menu: Menu
    value: float
    bound: float
    timed_out: bool = False


def honest_lifetimes(
    instance: Instance, card: Scorecard | Sequence[Scorecard], has_time: Floats | None = None
) -> Floats:
    """Per action, the mean number of jobs that a new customer buys if the promise is kept.

    Args:
        instance: The problem.
        card: How customers keep score, for all actions or for each.
        has_time: For a run that ends, the share of customers who come in time for a first job, a
            second, and so on. By default every life runs its course.
    """
    cards = [card] * len(instance.actions) if isinstance(card, Scorecard) else card
    jobs = []
    for action, its_card in zip(range(len(instance.actions)), cards, strict=True):
        its_card.require_outcomes(instance.outcomes)
        life = Lifetime(instance.probabilities, its_card)
        if has_time is None:
            jobs.append(life.jobs(life.always(action))[0])
        else:
            jobs.append(life.survival(life.always(action), len(has_time)) @ has_time)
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
    longest = lifetimes.max()
    weights = lifetimes / longest
    problem = WeightedPricing.of(instance, weights, request)
    if not problem.k:
        return Retention(Menu(), 0.0, 0.0)
    is_noisy = bool(problem.noise.any())
    searching = request.part(SEARCH_TIME_BEFORE_ROUNDING if request.round_to else 1)
    if is_noisy:
        found = _search_with_noise(instance, problem, searching)
    else:
        found = _search_without_noise(instance, problem, searching)

    prices = np.full(len(instance.actions), np.inf)
    np.minimum.at(prices, problem.actions, found.prices * instance.scale)
    menu = gate.enforce_rules(instance, request.menu(instance, prices), request)
    if request.round_to:
        step = request.round_to
        menu = round_menu(instance, menu, step, request, nearest=is_noisy, weights=weights)
        gate.enforce_rules(instance, menu, request, repair=False)
    menu = gate.without_unsold_options(instance, menu)
    value = lifetime_profit(instance, menu, lifetimes)
    bound = float(found.bound * longest * instance.scale)
    return Retention(menu, value, max(bound, value), found.timed_out)


def _search_without_noise(instance: Instance, problem: WeightedPricing, request: Request) -> Found:
    """Branch and bound. If it does not finish, local search improves its menu and one job's."""
    found = weighted_tree.search(problem, request.part(TREE_TIME_SHARE))
    if not found.timed_out:
        return found
    unrounded = replace(request.part(0.5), round_to=None)
    for_one_job = design_and_evaluate(instance, "heuristic", unrounded).menu
    starts = [found.prices, problem.prices_of(instance, for_one_job)]
    return found._replace(prices=weighted_logit.search(problem, request, starts))


def _search_with_noise(instance: Instance, problem: WeightedPricing, request: Request) -> Found:
    """Local search, from the best menu without noise. Its bound is loose."""
    without_noise = replace(problem, noise=np.zeros(len(problem.noise)))
    start = weighted_tree.search(without_noise, replace(request.part(0.5), gap=START_GAP))
    prices = weighted_logit.search(problem, request, [start.prices])
    bound = problem.weights.max() * bound_for_any_menu(instance, problem.k) / instance.scale
    return Found(prices, bound, timed_out=not request.remaining())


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
