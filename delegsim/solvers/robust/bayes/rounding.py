"""Rounding a menu from "bayes" to a step of money, without losing its trust.

Ordinary rounding keeps a contract incentive compatible (IC) on the estimate, but may raise the
menu's breach rate: the share of drawn truths in which some promise is broken. So each contract
gets a list of nearby grid payments, and coordinate ascent picks one per contract, or none. It
maximises the mean profit, with the breach rate on the validation truths within its limit.

That search is local, and with a coarse step a better menu may lie far away. So menus that were
rounded for their profit on the estimate compete with its result.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delegsim.model import Contract, Floats, Menu, Terms
from delegsim.solvers.contracts.rounding_grid import grid_payments, in_money
from delegsim.solvers.contracts.rounding_restarts import round_for_profit
from delegsim.solvers.robust.bayes.draft import Draft, MeanProfits
from delegsim.solvers.robust.bayes.validation import Validator

MOST_GRID_PAYMENTS = 80
"""How many grid payments are tried for each contract."""

GRID_PAYMENTS_OUT_OF_TIME = 4
"""The same once the time limit has passed."""

STEPS_BELOW = 2
"""The grid payments reach about this many steps below a contract's price."""

PASSES = 3
"""How often the search goes over all contracts."""


class GridPayment(NamedTuple):
    """A payment per outcome on the grid, and per validation truth whether its promise is broken."""

    payment: Floats
    breaches: NDArray[np.bool_]


Picks = list[GridPayment | None]
"""Per contract of the draft, its grid payment, or None if it is withdrawn."""


def best_rounding(
    validator: Validator, own_rounding: Callable[[float], Menu], starts: list[Menu], step: float
) -> Menu:
    """The menu of `own_rounding`, or one of `starts`, rounded, if it is trusted and earns more."""
    instance = validator.instance
    request = validator.request

    def as_draft(menu: Menu) -> Draft:
        terms = Terms(instance, menu)
        return Draft(terms.promised, terms.payments)

    best = own_rounding(step)
    best_profit = validator.mean_profit(as_draft(best))
    is_smooth = bool(instance.noise.any())
    for start in starts:
        if not request.remaining():
            break
        draft = as_draft(round_for_profit(instance, start, step, request, nearest=is_smooth))
        if draft.is_empty or validator.breach_rate(draft) > validator.breach_limit:
            continue
        draft = validator.without_weak_options(draft)
        profit = validator.mean_profit(draft)
        if profit > best_profit + instance.tolerance:
            best = draft.menu(instance)
            best_profit = profit
    return best


def rounded_menu(validator: Validator, draft: Draft, step: float) -> Menu:
    """`draft` with payments on multiples of `step`, and a breach rate within the limit."""
    instance = validator.instance
    truths = validator.samples.for_profit
    few_truths = truths[: max(len(truths) // 10, 60)]  # since many picks are valued
    mean_profits = MeanProfits(instance, few_truths, validator.request.risk)
    alternatives = [
        _grid_payments(validator, action, payment, step) for action, payment in draft.contracts()
    ]

    def as_draft(picks: Picks) -> Draft:
        kept = np.array([pick is not None for pick in picks])
        payments = [pick.payment for pick in picks if pick is not None]
        return Draft(draft.actions[kept], np.reshape(payments, (-1, len(instance.outcomes))))

    scores: dict[tuple[int, ...], float] = {}

    def score(picks: Picks) -> float:
        """`new_score`, worked out only once, since later passes meet the same picks again."""
        key = tuple(map(id, picks))
        if key not in scores:
            scores[key] = new_score(picks)
        return scores[key]

    def new_score(picks: Picks) -> float:
        """The mean profit, or a negative penalty that grows with too high a breach rate."""
        breaches = [pick.breaches for pick in picks if pick is not None]
        excess = np.any(breaches, axis=0).mean() - validator.breach_limit
        if excess > 0:
            return -instance.scale * (1 + excess)
        return mean_profits.of(as_draft(picks))

    picks: Picks = [nearby[0] if nearby else None for nearby in alternatives]
    for pass_number in range(PASSES):
        for contract, nearby in enumerate(alternatives):
            tried = [picks[contract]]
            if validator.request.remaining():
                tried += nearby
            # Withdrawing waits for the second pass, so that safer payments get their chance.
            if pass_number > 0:
                tried.append(None)
            trials = [[*picks[:contract], pick, *picks[contract + 1 :]] for pick in tried]
            picks = max(trials, key=score)

    # If the menu still breaches too often, or loses money, withdraw contracts from the last on.
    while picks and score(picks) < 0:
        last = max(contract for contract, pick in enumerate(picks) if pick is not None)
        picks[last] = None
    if not picks:
        return Menu()
    return validator.without_weak_options(as_draft(picks)).menu(instance)


def _grid_payments(
    validator: Validator, action: int, payment: Floats, step: float
) -> list[GridPayment]:
    """Grid payments near `payment` that are IC on the estimate, the nearest first."""
    instance = validator.instance
    contract = Contract(instance.actions[action], payment)
    rules = validator.request.incentives(instance)
    in_steps = grid_payments(instance, rules, contract, step, STEPS_BELOW).steps
    distances = np.abs(in_steps - payment / step).sum(axis=1)
    count = MOST_GRID_PAYMENTS if validator.request.remaining() else GRID_PAYMENTS_OUT_OF_TIME
    found = []
    for steps in in_steps[np.argsort(distances, kind="stable")][:count]:
        on_grid = np.array(in_money(steps, step))
        found.append(GridPayment(on_grid, validator.breaches(action, on_grid)))
    return found
