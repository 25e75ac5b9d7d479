"""Steps 1 to 4 of "bayes" in their order, and the work that several values of δ share.

A study asks for a menu at each of several errors δ in rewards. But δ changes no outcome rate and no
cost, and so no breach rate. Beside a spread in rewards, it also changes profits only a little. So
the search first runs without δ. If δ then hardly moves the profit of any menu on the shortlist, the
finalists just go through the last stage again, on truths with δ. Otherwise all steps run again, on
the same drawn rates and costs.

The search without δ depends only on its instance and settings. So keeping it for the next request
saves time and changes no result.
"""

from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from delegsim.model import Instance
from delegsim.solvers.pricing.start import offers, starting_point
from delegsim.solvers.request import Design, Request
from delegsim.solvers.robust.bayes.candidates import PaymentCandidates
from delegsim.solvers.robust.bayes.chance_constraint import STAGES, SmoothedProblem
from delegsim.solvers.robust.bayes.draft import Draft
from delegsim.solvers.robust.bayes.payment_search import candidates_by_action
from delegsim.solvers.robust.bayes.shortlist import shortlist
from delegsim.solvers.robust.bayes.validation import Validator

SURVIVORS = (4, 2)
"""How many drafts go on after the first stage of optimisation, and after the second."""

WORTH_FINISHING = 0.99
"""A draft gets the last two stages only if it earns this share of the best accepted menu."""

CALIBRATION_ROUNDS = 4
"""The most times that the last stage runs for one draft."""

MINOR_CHANGE = 0.005
"""δ is minor if it moves no shortlisted menu's profit by more than this share of the best one's."""


class Finalist(NamedTuple):
    """A draft after the last stage, and the smoothed breach rate at which that aimed."""

    draft: Draft
    target: float


class Search(NamedTuple):
    """A finished search. It may be kept, so later steps must not change it.

    Attributes:
        validator: holds the best menu.
        nominal: a good menu for the estimate, and the bound.
        shortlisted: the drafts of step 2.
        survivors: those that were best after the cheap stages of step 3.
        finalists: those that went through all stages.
        rng: the generator for later steps.
    """

    problem: SmoothedProblem
    validator: Validator
    candidates: dict[int, PaymentCandidates]
    nominal: Design
    shortlisted: list[Draft]
    survivors: list[Draft]
    finalists: list[Finalist]
    rng: np.random.Generator


def run_search(instance: Instance, request: Request) -> Search:
    """Find and validate menus for the truths that `request` describes."""
    errors = request.errors
    without_delta = replace(errors, delta=0.0)
    # With exact rewards, prices sit on ties, and so no δ is minor.
    if request.time_limit is not None or (errors.delta and not without_delta.affects_users()):
        return _search_from_scratch(instance, request)

    first_request = replace(request, world=replace(request.world, errors=without_delta))
    if request.keeps_work:
        first = _kept_search(instance, _RequestKey.of(first_request))
    else:
        first = _search_from_scratch(instance, first_request)
    rng = deepcopy(first.rng)
    if not errors.delta:
        return first._replace(rng=rng)

    problem = first.problem.with_user_errors(request)
    validator = first.validator.with_user_errors(request)
    if not _is_minor_change(first, problem):
        return _search(problem, validator, request, rng)
    validator.consider(first.validator.best)
    finalists = [
        _calibrate(finalist, problem, validator, request)
        for finalist in first.finalists
        if _is_worth_finishing(finalist.draft, problem, validator)
    ]
    return first._replace(problem=problem, validator=validator, finalists=finalists, rng=rng)


def forget_search() -> None:
    """Free the search that was kept, with its truths."""
    _kept_search.cache_clear()


@dataclass(frozen=True)
class _RequestKey:
    """A request without its timing. Unlike requests, keys with equal settings are equal."""

    kind: type[Request]
    settings: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, request: Request) -> "_RequestKey":
        names = [field.name for field in fields(request) if field.name not in ("started", "clock")]
        return cls(type(request), tuple((name, getattr(request, name)) for name in names))


@lru_cache(maxsize=1)
def _kept_search(instance: Instance, key: _RequestKey) -> Search:
    return _search_from_scratch(instance, key.kind(**dict(key.settings)))


def _search_from_scratch(instance: Instance, request: Request) -> Search:
    rng = np.random.default_rng([request.seed, *b"designing"])
    with request.setting_up():
        validator = Validator(instance, request, rng)
        problem = SmoothedProblem(instance, request, validator.breach_limit, rng)
    return _search(problem, validator, request, rng)


def _search(
    problem: SmoothedProblem, validator: Validator, request: Request, rng: np.random.Generator
) -> Search:
    instance = problem.instance
    candidates = candidates_by_action(problem, request.part(0.35))
    nominal = starting_point(instance, replace(request.part(0.4), seed=0))
    nominal_prices = dict(offers(instance, nominal.menu))
    shortlisted = shortlist(problem, validator, candidates, nominal_prices, request.part(0.4), rng)
    survivors = _successive_halving(shortlisted, problem, request.part(0.5))
    finalists = []
    for draft in survivors:
        if _is_worth_finishing(draft, problem, validator):
            limit = validator.breach_limit
            _, draft = problem.optimise(draft, limit, request, STAGES[-2])
            finalists.append(_calibrate(Finalist(draft, limit), problem, validator, request))
        if request.progress:
            request.progress(validator.best_profit, np.inf)
    return Search(problem, validator, candidates, nominal, shortlisted, survivors, finalists, rng)


def _is_minor_change(first: Search, changed: SmoothedProblem) -> bool:
    """Whether the menus that `first` considered earn about the same in the changed problem."""
    best = first.validator.best
    if best.is_empty:
        return False
    allowed = MINOR_CHANGE * first.problem.mean_profit(best)
    drafts = [best, *first.shortlisted, *first.survivors]
    return all(
        abs(changed.mean_profit(draft) - first.problem.mean_profit(draft)) <= allowed
        for draft in drafts
    )


def _is_worth_finishing(draft: Draft, problem: SmoothedProblem, validator: Validator) -> bool:
    return problem.mean_profit(draft) > WORTH_FINISHING * problem.mean_profit(validator.best)


def _successive_halving(
    drafts: list[Draft], problem: SmoothedProblem, request: Request
) -> list[Draft]:
    """Run the first, cheap stages of optimisation, and keep only the best drafts after each."""
    for stage, survivors in zip(STAGES, SURVIVORS, strict=False):
        scored = [problem.optimise(draft, problem.breach_limit, request, stage) for draft in drafts]
        scored.sort(key=itemgetter(0), reverse=True)
        drafts = [draft for _, draft in scored[:survivors]]
    return drafts


def _calibrate(
    start: Finalist, problem: SmoothedProblem, validator: Validator, request: Request
) -> Finalist:
    """Run the last stage of optimisation, and offer each result to `validator`.

    The optimiser overfits its own truths, so fresh truths show another breach rate than the one
    that it aimed at. The target is corrected until the validated rate is just under the limit.
    """
    limit = validator.breach_limit
    draft, target = start
    for attempt in range(CALIBRATION_ROUNDS):
        _, draft = problem.optimise(draft, target, request, STAGES[-1])
        validated_rate = validator.consider(draft)
        if validated_rate <= limit:
            constraint_is_slack = problem.smoothed_breach_rate(draft) < 0.9 * target
            close_to_limit = validated_rate >= 0.96 * limit
            if constraint_is_slack or close_to_limit:
                break
        if not request.remaining():
            break
        # Each attempt aims further under the limit, so that a late one is likely to be accepted.
        wanted_rate = (0.985 - 0.03 * attempt) * limit
        target *= np.clip(wanted_rate / max(validated_rate, 1e-9), 0.3, 1.5)
    return Finalist(draft, target)
