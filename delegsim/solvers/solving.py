"""`solve`, the one entry to every method in `methods.py`.

A solve has three levels, and other code may enter at each:

1. `solve` checks the user's arguments and puts them into a `Request`.
2. `solve_request` checks the options against the method, and adds the menu's trust.
   Under a cap or a simple tariff it also solves without that limit, to report what it costs.
3. `design_and_evaluate` runs the method once, checks and rounds its menu, and
   evaluates it exactly. Agents call this directly, since a study measures trust itself.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from delegsim.model import AnyInstance, Floats, InputError, Menu, evaluate
from delegsim.model.any_instance import require_instance
from delegsim.model.choice import ROUNDING
from delegsim.model.errors import Note, note
from delegsim.model.outside import Rivals, pooled_menu
from delegsim.solvers import gate
from delegsim.solvers.assurance import assure
from delegsim.solvers.contracts.rounding import round_menu
from delegsim.solvers.contracts.rounding_restarts import round_for_profit
from delegsim.solvers.contracts.tariffs import outcome_names
from delegsim.solvers.limit_costs import limit_cost, without_each_limit
from delegsim.solvers.menu_notes import note_falling_payment, note_untried_prices
from delegsim.solvers.methods import (
    EXACT_METHOD,
    NOISY_METHOD,
    Method,
    method_named,
    trust_methods,
)
from delegsim.solvers.option_checks import check_options
from delegsim.solvers.request import Design, Request
from delegsim.solvers.robust.worst_case import delta_per_type, worst_case
from delegsim.solvers.side_options import when_sold, without_weak_side_options
from delegsim.solvers.solution import Solution
from delegsim.uncertainty.errors import sampling_errors, with_noise
from delegsim.uncertainty.notes import note_truths
from delegsim.uncertainty.trust import TRUTHS, Assessment, assess
from delegsim.uncertainty.world import World

OPTIMALITY_GAP = 1e-7
"""A menu whose profit is within this share of its upper bound is reported as optimal."""

SEARCH_TIME_BEFORE_ROUNDING = 0.8
"""The share of a time limit that the method gets if its menu must then be rounded."""


def solve(
    instance: AnyInstance,
    method: str | None = None,
    k: int | np.integer | None = None,
    *,
    delta: float | Sequence[float] | Floats | None = None,
    spread: float | Sequence[float] | Floats = 0.0,
    noise: float | Sequence[float] | Floats | None = None,
    rival: Rivals = None,
    confidence: float = 0.95,
    shortfall: float | None = None,
    risk: float | None = None,
    max_payment: float | None = None,
    free: Iterable[str] | None = None,
    steps: int | None = None,
    gap: float = 0.0,
    time_limit: float | None = None,
    monotone: bool = False,
    safety: float = 0.0,
    payments: str = "smallest-top",
    round_to: float | None = None,
    truths: int = TRUTHS,
    seed: int = 0,
    progress: Callable[[float, float], object] | None = None,
) -> Solution:
    """Find the most profitable menu whose every contract is incentive compatible (IC).

    It chooses up to k actions a and a payment p_a ≥ 0 per outcome for each, to maximise
    Σ_θ ξ_θ (F_a·p_a − c_a), where a is the option that type θ likes best, subject to
    F_a·p_a − c_a ≥ F_b·p_a − c_b for every action b. The value that it reports is always the exact
    evaluation of the menu that it returns.

    Args:
        instance: The problem, with finite actions or a continuous effort.
        method: A name from the table of methods, such as "exact", "maxmin" or "bayes". By
            default it is "exact", or "logit" if a type has noise.
        k: At most this many options. There is no limit by default.
        delta: The error in rewards, in money, as one number or one per type. For "relaxed" it is
            the step of the grid of efforts.
        spread: The relative error in each type's rewards, such as 0.2 for 20%, as one number or
            one per type.
        noise: The noise in users' choices, in money, in place of the instance's own.
        rival: A rival's menu over the same actions, or several. Users may buy there instead.
        confidence: The share of truths in which a menu from bayes must be IC.
        shortfall: Count a promise as kept if the provider's best action is at most this much less
            likely to reach each outcome, such as 0.02. By default any other action breaks it.
        risk: Have bayes maximise the mean profit over this share of worst truths, such as 0.1.
        max_payment: No outcome may pay more than this. The result gives the profit lost to it.
        free: Outcomes that cost nothing, by name, such as a failure.
        steps: A payment rises with the outcome and takes at most this many amounts. The result
            gives the profit lost to `free` and `steps` together.
        gap: Stop once the menu is proven within this share of the best.
        time_limit: Stop after this many seconds, with the best menu so far and a valid bound.
        monotone: Payments must rise with the outcome.
        safety: Stay IC if outcome chances move by this much, and costs by this share.
        payments: How a price is split over outcomes: smallest-top, least-variance or
            floor-plus-fee.
        round_to: Round payments to this step, such as 0.01, and keep them IC.
        truths: How many possible true instances to draw for the trust and the mean profit. 0
            leaves both out. With fewer, bayes is faster, but more cautious, and earns less.
        seed: The seed of the truths, and of the methods that draw random numbers.
        progress: Called now and then with the best value and the bound so far.

    Returns:
        The menu, its profit per user, a bound on the best profit, and a status. If the instance
        has counts or fitted types, or a spread is given, also its trust and mean profit.

    Examples:
        >>> instance = delegsim.load_instance("swe-bench")
        >>> solution = delegsim.solve(instance, k=2)
        >>> round(solution.value, 4), solution.status
        (0.9075, 'optimal')
    """
    require_instance(instance)
    request = Request(
        k=k,  # type: ignore[arg-type]  # a NumPy integer becomes a plain one
        delta=delta,
        world=World(
            sampling_errors(instance, spread), shortfall=shortfall, rival=pooled_menu(rival)
        ),
        confidence=confidence,
        risk=risk,
        max_payment=max_payment,
        free=outcome_names(free),
        steps=steps,
        gap=gap,
        time_limit=time_limit,
        monotone=monotone,
        safety=safety,
        payments=payments,
        round_to=round_to,
        truths=truths,
        seed=seed,
        progress=progress,
    )
    if request.truths or method in trust_methods():
        note_truths(instance, request.errors)
    instance = request.world.user_view(with_noise(instance, noise))
    solution = solve_request(instance, method, request)
    solution = replace(solution, _assure=partial(assure, instance, solution.menu))
    if request.truths:  # agents and other searches give 0, and nobody reads their contracts
        note_falling_payment(instance, solution.menu)
    note_untried_prices(instance, solution.menu)
    if request.steps == 1 and not solution.menu.options and instance.finite().idle is not None:
        note("one step is a flat price, under which idling pays best. Allow two steps.")
    return solution


def solve_request(instance: AnyInstance, method: str | None, request: Request) -> Solution:
    """`solve`, with its options already in a `Request`."""
    instance = request.world.facing_rival(instance)
    if not method:
        method = NOISY_METHOD if instance.noise.any() else EXACT_METHOD
    traits = method_named(method)
    delta = None
    if request.delta is not None and not traits.delta_is_grid_step:
        delta = delta_per_type(instance, request.delta)
    draws_truths = bool(request.truths) and request.errors.affects_anything(instance)
    check_options(instance, method, request, draws_truths=draws_truths)

    def solve_once(request: Request) -> Solution:
        solution = design_and_evaluate(instance, method, request, delta)
        if draws_truths:
            return _with_trust(instance, solution, request)
        return solution

    request.free_outcomes(instance)  # refuses a wrong name before any long solve
    return _with_costs_of_limits(instance, solve_once, request, traits)


def _with_costs_of_limits(
    instance: AnyInstance,
    solve_once: Callable[[Request], Solution],
    request: Request,
    traits: Method,
) -> Solution:
    """The solution, with what each limit in force costs it. See `limit_costs`."""
    solution = None
    relaxed = {}
    for name, lifted in without_each_limit(request):
        # The notes of this solve are true of its own menu, which may not be the answer.
        with warnings.catch_warnings(record=True, action="always", category=Note) as caught:
            relaxed[name] = solve_once(lifted)
        menu = relaxed[name].menu
        # An empty menu breaks no limit, but a search within the limits may yet find a better one.
        may_be_the_answer = len(menu) > 0 or relaxed[name].status == "optimal"
        is_within_limits = not gate.breaks_limits(instance, menu, request).any()
        if solution is None and may_be_the_answer and is_within_limits:
            solution = relaxed[name]
            for warning in caught:
                warnings.warn_explicit(
                    warning.message, warning.category, warning.filename, warning.lineno
                )
    if solution is None:
        solution = solve_once(request)

    within = _objective(solution, traits)
    costs: dict[str, Any] = {
        name: limit_cost(
            without=_objective(other, traits), within=within, tolerance=instance.tolerance
        )
        for name, other in relaxed.items()
    }
    timed_out = solution.timed_out or any(other.timed_out for other in relaxed.values())
    return replace(solution, timed_out=timed_out, **costs)


def _with_trust(instance: AnyInstance, solution: Solution, request: Request) -> Solution:
    """`solution` with its trust and mean profit, measured on truths that no search has seen."""

    def assessed(menu: Menu) -> Assessment:
        with request.setting_up():
            return assess(instance, menu, request.world, request.truths, request.seed, request.risk)

    assessment = assessed(solution.menu)
    bolder = solution.bolder
    if bolder is not None:
        # The comparison must quote the same figures as the rest of the answer.
        bolder = bolder.reassessed(own=assessed(bolder.menu), accepted=assessment)
        if bolder.mean_value <= max(bolder.accepted_mean_value, 0):
            bolder = None  # its gain did not hold on these truths
    return replace(
        solution,
        trust=assessment.trust,
        mean_value=assessment.mean_value,
        assessment=assessment,
        bolder=bolder,
    )


def _objective(solution: Solution, traits: Method) -> float:
    """The figure of `solution` that its method maximises."""
    if traits.designs_for_trust and solution.assessment:
        if solution.assessment.tail_value is not None:
            return solution.assessment.tail_value
        return solution.assessment.mean_value
    if traits.designs_for_delta:
        return solution.worst_case_value or 0.0
    return solution.value


def design_and_evaluate(
    instance: AnyInstance, method: str, request: Request, delta: Floats | None = None
) -> Solution:
    """Run `method` once, check and round its menu, and evaluate that exactly.

    With `delta`, a checked error in rewards per type, the solution also has its worst case.
    """
    traits = method_named(method)
    instance = request.world.user_view(instance)
    noisy = bool(instance.noise.any())
    # The error in rewards that the method protects against, which later steps must not undo.
    protected_delta = delta if traits.designs_for_delta else None
    # The instance as the method sees it.
    modelled = instance
    if noisy and not traits.designs_for_noise:
        modelled = instance.replace(noise=0)

    design = _run_method(modelled, method, request)
    maximises_mean = design.for_truths and protected_delta is None
    menu = design.menu
    if traits.exactly_ic:
        menu = gate.enforce_rules(modelled, menu, request)

    rounding_loss = None
    if request.round_to:
        unrounded = menu
        if design.rounded:
            menu = design.rounded(request.round_to)
        elif maximises_mean:
            # A smooth profit has no ties to keep, so prices should just move as little as they can.
            menu = round_menu(modelled, menu, request.round_to, request, nearest=True)
        else:
            is_smooth = bool(modelled.noise.any())
            menu = round_for_profit(
                modelled, menu, request.round_to, request, protected_delta, is_smooth
            )
        rounding_loss = _rounding_loss(instance, unrounded=unrounded, rounded=menu)
        if traits.exactly_ic:
            gate.enforce_rules(modelled, menu, request, repair=False)

    evaluation = evaluate(modelled, menu)
    evaluated_menu = menu
    # A menu for drawn truths keeps options that sell only in those truths, unless it was rounded
    # for its worst case.
    rounded_for_worst_case = request.round_to and protected_delta is not None
    if not design.for_truths or rounded_for_worst_case:
        menu = gate.without_unsold_options(modelled, menu, protected_delta, evaluation)
    if design.for_noise and not design.for_truths:
        menu = without_weak_side_options(modelled, menu, request)
    if modelled is not instance or menu is not evaluated_menu:
        evaluation = evaluate(instance, menu)
    offered = {option.label for option in menu.options}  # rounding may have brought in others
    excluded = {name: why for name, why in design.excluded.items() if name not in offered}
    if rounding_loss and not menu.options:
        reason = (
            f"no payment in multiples of {request.round_to:g} was found that sells and keeps its "
            "promise. Round to a smaller step"
        )
        excluded = {option.label: reason for option in unrounded.options} | excluded
    explanations = {}
    if noisy or design.for_truths or protected_delta is not None:
        explanations = when_sold(
            instance,
            menu,
            request.world if traits.designs_for_trust else None,
            request,
            evaluation=evaluation,
            for_delta=protected_delta is not None,
        )

    bound = design.bound
    if noisy and not design.for_noise:
        from delegsim.solvers.pricing.logit.bound import bound_for_any_menu

        bound = bound_for_any_menu(instance, request.k or len(menu))
    worst_case_value = None
    if delta is not None:
        worst_case_value = worst_case(instance, menu, delta).value

    # The status and the progress refer to the figure that the method maximises.
    objective = evaluation.value
    objective_bound = bound
    if worst_case_value is not None and design.worst_case_bound is not None:
        objective = worst_case_value
        objective_bound = max(design.worst_case_bound, worst_case_value)
    if request.progress:
        request.progress(objective, max(objective_bound, objective))
    meets_bound = (
        objective_bound - objective <= OPTIMALITY_GAP * abs(objective_bound) + instance.tolerance
    )

    return Solution(
        menu=menu,
        value=evaluation.value,
        bound=max(float(bound), evaluation.value),
        # The bound is on the profit at the estimate, so it proves nothing about a mean over truths.
        status="optimal" if meets_bound and not maximises_mean else "feasible",
        method=method,
        timed_out=design.timed_out,
        worst_case_value=worst_case_value,
        worst_case_bound=None if design.worst_case_bound is None else objective_bound,
        provider_slack=evaluation.provider_slack,
        rounding_loss=rounding_loss,
        excluded=excluded,
        when_sold=explanations,
        bolder=design.bolder,
        noisy=noisy,
        outcomes=instance.outcomes,
        prices=tuple(evaluation.prices.tolist()),
        take_up=tuple(evaluation.take_up.tolist()),
        rival_share=evaluation.rival_share,
        tied_share=evaluation.tied_share,
    )


def _run_method(instance: AnyInstance, method: str, request: Request) -> Design:
    """Call the `design` function of `method`, or of the method that stands in for it."""
    stand_in = method_named(method).without_noise
    if stand_in and not instance.noise.any():
        method = stand_in
    with request.setting_up():  # a method's first use imports it
        design = _design_function(instance, method, request)
    time_share = SEARCH_TIME_BEFORE_ROUNDING if request.round_to else 1
    return design(instance, request.part(time_share, reports=True))


def _design_function(
    instance: AnyInstance, method: str, request: Request
) -> Callable[[Any, Request], Design]:
    """The method's `design` function, adapted to finite or continuous actions."""
    traits = method_named(method)
    design = import_module(f"delegsim.solvers.{traits.module}").design
    if request.steps is not None and traits.ignores_price_gaps:
        from delegsim.solvers.price_gaps import across_gaps

        design = partial(across_gaps, design, protects_delta=traits.designs_for_delta)
    if traits.kind == instance.kind:
        return design
    if traits.kind == "continuous":
        raise InputError(
            f"the method {method!r} needs a continuous effort, but the instance lists its "
            f"actions. Use {EXACT_METHOD!r}."
        )
    if traits.on_continuous:
        return _design_function(instance, traits.on_continuous, request)
    from delegsim.solvers.continuous.grid import on_grid

    return partial(on_grid, design)


def _rounding_loss(instance: AnyInstance, *, unrounded: Menu, rounded: Menu) -> float:
    """The profit per user that rounding gave up. Floating-point noise counts as 0."""
    loss = evaluate(instance, unrounded).value - evaluate(instance, rounded).value
    return loss if abs(loss) > ROUNDING * instance.scale else 0.0
