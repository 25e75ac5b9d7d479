"""Step 5 of "bayes": find out whether a little less trust would earn much more.

Profit can jump with the confidence, since a valuable action may be trustworthy in 93.5% of truths
and never in 95%. The user should know that. So the actions are priced once more, as in `shortlist`,
with higher breach rates allowed. The menus are not optimised further, so what the confidence costs
is, if anything, understated.
"""

import numpy as np

from delegsim.solvers.bolder import Bolder
from delegsim.solvers.request import Request
from delegsim.solvers.robust.bayes.candidates import PaymentCandidates
from delegsim.solvers.robust.bayes.chance_constraint import SmoothedProblem
from delegsim.solvers.robust.bayes.draft import Draft
from delegsim.solvers.robust.bayes.shortlist import priced_menus
from delegsim.solvers.robust.bayes.validation import Validator

RATE_MULTIPLES = (2.5, 2, 1.6, 1.35, 1.15)
"""The breach rates to try, as multiples of 1 − confidence."""

HIGHEST_RATE = 0.5
"""A menu that breaks its promises more often than this is not worth mentioning."""

COSTLY_SHARE = 0.2
"""The confidence is costly if it gives up this share of a bolder menu's profit."""

PROMISING_FACTOR = 1.05
"""A menu is valued on the fresh truths only if it gains by this factor on the search's own."""

SHARE_OF_BEST_GAIN = 0.75
"""The menu to report is the most trusted of those that gain this share of what the best gains."""


def bolder_menu(
    problem: SmoothedProblem,
    validator: Validator,
    candidates: dict[int, PaymentCandidates],
    accepted: Draft,
    request: Request,
    rng: np.random.Generator,
) -> Bolder | None:
    """A menu that earns much more than `accepted` with a little less trust, if one is found."""
    own_profit = validator.mean_profit(accepted)
    needed = own_profit / (1 - COSTLY_SHARE)
    promising_profit = PROMISING_FACTOR * problem.mean_profit(accepted)
    highest_rate = min(RATE_MULTIPLES[0] * (1 - request.confidence), HIGHEST_RATE)
    found = []
    for multiple in RATE_MULTIPLES:
        if not request.remaining():
            break
        rate = min(multiple * (1 - request.confidence), HIGHEST_RATE)
        menus = priced_menus(problem, candidates, rate, {}, request, rng)
        promising = [draft for draft in menus if problem.mean_profit(draft) > promising_profit]
        gainful = [draft for draft in promising if validator.mean_profit(draft) > needed]
        if not gainful:
            break
        # Each option is within the rate, but a menu of several may not be.
        for draft in gainful:
            draft = validator.without_weak_options(draft)
            breach_rate = validator.breach_rate(draft)
            if validator.breach_limit < breach_rate <= highest_rate:
                found.append((breach_rate, validator.mean_profit(draft), draft))
                break
    if not found:
        return None

    best_gain = max(profit for _, profit, _ in found) - own_profit
    good_enough = own_profit + SHARE_OF_BEST_GAIN * best_gain
    found.sort(key=lambda entry: entry[0])
    breach_rate, profit, draft = next(entry for entry in found if entry[1] >= good_enough)
    return Bolder(
        menu=draft.menu(problem.instance),
        trust=1 - breach_rate,
        mean_value=profit,
        accepted_trust=1 - validator.breach_rate(accepted),
        accepted_mean_value=own_profit,
        of_worst_truths=bool(request.risk),
        confidence=request.confidence,
    )
