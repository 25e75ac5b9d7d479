"""The method "bayes": the highest mean profit among menus that users can trust.

A truth is one possible true instance, drawn from the posterior around the provider's estimate.
The method is a heuristic for the chance-constrained program

    maximise    E[profit of the menu in a truth]
    subject to  P[every promise is kept in a truth] ≥ confidence
                every contract is incentive compatible (IC) on the estimate

A promise is kept if its contract is IC in that truth or, with a shortfall, if the provider's best
action serves users about as well. With the option `risk`, the mean is taken over only that share of
worst truths. In this package a menu's *breach rate* is the share of truths in which some promise
is broken, that is 1 − trust.

When outcome rates are uncertain, two payments with the same expected price can have different
breach rates. So whole payment vectors are searched, and not only prices:

1. `payment_search` finds cheap payments for each action, at several breach rates.
2. `shortlist` adds flat fees to those by local search, and ranks the sets of actions.
3. `chance_constraint` optimises all payments of the best few sets at once, under a smoothed
   constraint on the menu's breach rate.
4. `validation` accepts a menu only if its breach rate is low enough on fresh truths.
5. `bolder` looks for a menu that earns far more with a little less trust, to tell the user.

`search` runs steps 1 to 4, and shares them between the values of δ in a study.

Nothing is proven about the result. The trust and profit that `solve` reports come from a third,
independent set of truths.
"""

from functools import partial

import numpy as np

from delegsim.model import Instance, Menu, note
from delegsim.solvers.contracts.rounding import round_menu
from delegsim.solvers.pricing import exact
from delegsim.solvers.pricing.logit import search as logit
from delegsim.solvers.pricing.logit.bound import bound_for_any_menu
from delegsim.solvers.request import Design, Request
from delegsim.solvers.robust.bayes.bolder import bolder_menu
from delegsim.solvers.robust.bayes.candidates import PaymentCandidates
from delegsim.solvers.robust.bayes.draft import Draft
from delegsim.solvers.robust.bayes.rounding import best_rounding, rounded_menu
from delegsim.solvers.robust.bayes.search import run_search
from delegsim.solvers.robust.bayes.validation import Validator

HARMLESS_SHORTFALL = 0.03
"""A shortfall is suggested where the action that tempts most is at most this much worse."""


def design(instance: Instance, request: Request) -> Design:
    """The most profitable menu found whose trust is at least the request's confidence."""
    if not request.errors.affects_anything(instance):
        note(
            "the instance has no counts and no spread is given, so 'bayes' has no uncertainty to "
            "allow for. Fit the instance from a log, or give a spread."
        )
        if instance.noise.any():
            return logit.design(instance, request)
        return exact.design(instance, request)
    incentives_uncertain = request.errors.affects_incentives(instance)
    if incentives_uncertain and request.payments != "smallest-top":
        note("'bayes' chooses each payment for trust and profit, so the payment style is not used.")

    found = run_search(instance, request)
    problem = found.problem
    validator = found.validator
    candidates = found.candidates

    bolder = None
    if incentives_uncertain:
        best = validator.simplified(validator.best)
        menu = best.menu(instance)
        spare = [one for one in found.survivors if problem.mean_profit(one) > instance.tolerance]
        own_rounding = partial(_first_that_rounds, validator, [best, *spare])
        bolder = bolder_menu(problem, validator, candidates, best, request, found.rng)
    else:
        # Only prices matter, so payments take the style that was asked for, and round as usual.
        best = validator.without_weak_options(validator.best)
        menu = request.menu(instance, best.prices(instance))
        own_rounding = partial(round_menu, instance, menu, request=request, nearest=True)
    bound = found.nominal.bound
    if instance.noise.any():
        bound = bound_for_any_menu(instance, request.k or len(instance.actions))
    return Design(
        menu,
        bound,
        timed_out=request.clock.ran_out,
        for_noise=True,
        for_truths=True,
        excluded=_exclusion_reasons(instance, request, menu, candidates, validator.breach_limit),
        rounded=partial(best_rounding, validator, own_rounding, [menu, found.nominal.menu]),
        bolder=bolder,
    )


def _first_that_rounds(validator: Validator, drafts: list[Draft], step: float) -> Menu:
    """The first of `drafts` of which something is left after rounding to `step`, rounded."""
    for draft in drafts:
        menu = rounded_menu(validator, draft, step)
        if menu.options or not validator.request.remaining():
            break
    return menu


def _exclusion_reasons(
    instance: Instance,
    request: Request,
    menu: Menu,
    candidates: dict[int, PaymentCandidates],
    breach_limit: float,
) -> dict[str, str]:
    """The reason, by name, for each action that is not on `menu` because it cannot be trusted."""
    floors = request.incentives(instance).floors
    offered = {option.label for option in menu.options}
    has_limits = any(
        (request.monotone, request.safety, request.max_payment, request.free, request.steps)
    )
    within_limits = " within the limits set" if has_limits else ""
    never_best = {}
    reasons = {}
    harmless = {}
    for action, name in enumerate(instance.actions):
        if name in offered:
            continue
        if floors[action] == np.inf:
            # Most derived actions are like that, and they are listed only as temptations.
            if instance.moves is None or instance.moves[action].kind == "logged":
                never_best[name] = (
                    f"no payment{within_limits} makes it the provider's best action, even on the "
                    "estimate"
                )
        elif action in candidates and candidates[action].safest[0] > breach_limit:
            if not candidates[action].found:
                continue  # no user would pay for it
            breach_rate, rival = candidates[action].safest
            half_a_percent = 0.005
            trust = f"about {1 - breach_rate:.0%}" if breach_rate > half_a_percent else "over 99%"
            reasons[name] = (
                f"at a price that users would pay, the best payment found{within_limits} keeps "
                f"its promise in {trust} of truths, and {instance.actions[rival]} tempts the "
                "provider most"
            )
            # Without this, a printed trust that meets the confidence would look like a mistake.
            if 1 + half_a_percent - breach_rate >= request.confidence:
                reasons[name] += ". That is too close to the confidence to be sure of meeting it"
            if request.world.shortfall is None and _is_about_as_good(instance, rival, action):
                harmless[name] = instance.actions[rival]
    if harmless:
        # The advice is given once, and first, for the action with the most to gain.
        welfare = instance.shares @ np.maximum(instance.values - instance.costs, 0)
        name = max(harmless, key=lambda name: welfare[instance.index(name)])
        advice = (
            f"{reasons.pop(name)}. But {harmless[name]} serves users about as well or better, so "
            f"a shortfall such as {HARMLESS_SHORTFALL} may allow it"
        )
        reasons = {name: advice} | reasons
    return reasons | never_best  # the near misses matter most, so they come first


def _is_about_as_good(instance: Instance, other: int, promised: int) -> bool:
    """Whether, on the estimate, `other` is within `HARMLESS_SHORTFALL` of `promised`."""
    at_most = instance.probabilities.cumsum(axis=1)
    return bool((at_most[other] - at_most[promised]).max() <= HARMLESS_SHORTFALL)
