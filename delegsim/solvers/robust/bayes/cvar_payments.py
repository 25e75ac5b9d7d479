"""Cheap payments of any shape for one action, which keep the provider honest in most truths.

`rivals.py` defines the lead g_b(p) of a rival action b in a drawn truth, under the payments p. The
truth is a *breach* if some lead is positive. A limit on the breach rate is not convex in p, so it
is replaced by one on the conditional value at risk:

    minimise    the price of p on the estimate
    subject to  CVaR_α(g_b(p)) ≤ 0   for every rival b,

where CVaR_α is the mean over the share α of truths with the largest leads (Rockafellar and
Uryasev, "Optimization of conditional value-at-risk", Journal of Risk, 2000).

This linear program is solved by cutting planes: the mean of g_b over the current worst truths is
linear in p, and becomes a new row (Künzi-Bay and Mayer, "Computational aspects of minimizing
conditional value-at-risk", Computational Management Science, 2006). The share α starts wide and
narrows. Every payment on the way is kept with its measured breach rate, so that later steps can
trade price against trust.

A limit on the number of steps is not convex either. The search then runs first without it, to
learn at which outcomes a safe payment rises most, and again with rises at only those.
"""

import numpy as np

from delegsim.model import Floats
from delegsim.solvers import highs
from delegsim.solvers.contracts.payment_lp import PRICE
from delegsim.solvers.request import Request
from delegsim.solvers.robust.bayes.candidates import PaymentCandidates
from delegsim.solvers.robust.bayes.chance_constraint import SmoothedProblem
from delegsim.solvers.robust.bayes.rivals import Leads
from delegsim.solvers.robust.bayes.shapes import amount_matrix, amounts_of, paying_outcomes

TAIL_SHARES = (12, 6, 3.5, 2.4, 1.6, 1.0, 0.6, 0.35, 0.2)
"""The values of α, as multiples of the limit on the menu's breach rate."""

CUT_ROUNDS = 8
"""The most times that cuts are added for one α."""

CUT_TOLERANCE = 1e-3
"""A CVaR below this share of the cost that cheating can save gets no cut."""

SCALE_UPS = (1.02, 1.05, 1.1, 1.2, 1.4, 2, 4)
"""Multiples of the last payment to try, once no price that users would pay meets the CVaR limit."""


def add_cvar_payments(
    problem: SmoothedProblem, candidates: PaymentCandidates, request: Request
) -> None:
    """Add to `candidates` the payments that the cutting planes pass through."""
    rules = problem.rules
    any_shape = np.eye(rules.outcome_count)[:, paying_outcomes(rules)]
    safe_payment = _CuttingPlanes(problem, candidates, any_shape).search(request)
    if rules.steps is not None and rules.steps < rules.outcome_count:
        _CuttingPlanes(problem, candidates, amount_matrix(rules, safe_payment)).search(request)


class _CuttingPlanes:
    """The search for one action, among payments `matrix`·x. It counts money in units of `_unit`."""

    def __init__(
        self, problem: SmoothedProblem, candidates: PaymentCandidates, matrix: Floats
    ) -> None:
        action = candidates.action
        self._problem = problem
        self._candidates = candidates
        self._matrix = matrix
        self._rules = problem.rules
        self._highest_price = problem.highest_prices[action]
        # Where costs are in doubt, even the cheapest action on the estimate has a temptation.
        saving = max(self._rules.temptation(action), candidates.rivals.largest_saving())
        self._unit = saving or problem.instance.scale
        self._program = self._rules.program()
        self._rules.set_action(self._program, action, self._unit)

    def search(self, request: Request) -> Floats:
        """Make the cheapest payment for the estimate safer cut by cut, and return the last one."""
        truth_count = len(self._problem.small_rivals)
        limit = self._problem.breach_limit
        safe_enough = limit / 12  # a dozen such options would still be within the limit
        payment = self._first_payment()
        if payment is None:
            return self._rules.cheapest[self._candidates.action]
        breach_rate, leads = self._candidates.record(payment)

        for tail_share in TAIL_SHARES:
            alpha = np.clip(tail_share * limit, 2 / truth_count, 0.9)
            tail_size = int(alpha * truth_count)
            for _ in range(CUT_ROUNDS):
                if breach_rate <= safe_enough or not request.remaining():
                    return payment
                cuts = self._violated_cuts(leads, tail_size)
                if len(cuts) == 0:
                    break
                safer = self._solve_with_rows(cuts[:, :-1], -np.inf, -cuts[:, -1] / self._unit)
                if safer is None:
                    # The CVaR limit is stricter than a limit on the breach rate, so a steeper
                    # payment may still be safe enough.
                    for factor in SCALE_UPS:
                        self._candidates.record(payment * factor)
                    return payment
                payment = safer
                breach_rate, leads = self._candidates.record(payment)
        return payment

    def _first_payment(self) -> Floats | None:
        """Hold the program to payments `matrix`·x, and return the cheapest for the estimate."""
        matrix = self._matrix
        outcome_count, amount_count = matrix.shape
        if amount_count == outcome_count and self._rules.steps is None:
            return self._rules.cheapest[self._candidates.action]
        # Each outcome pays what the first outcome with the same amount does, or else 0.
        identity = np.eye(outcome_count)
        rows = identity - matrix @ identity[matrix.argmax(axis=0)]
        return self._solve_with_rows(rows, 0.0, 0.0)

    def _violated_cuts(self, found: Leads, tail_size: int) -> Floats:
        """A cut w·(p, 1) ≤ 0 for each rival whose `tail_size` largest leads have a mean over 0."""
        rivals = self._candidates.rivals
        equal_weights = np.full(tail_size, 1 / tail_size)
        cuts = []
        for row in np.flatnonzero(found.leads.max(axis=1) > 0):
            leads = found.leads[row]
            tail = np.argpartition(leads, -tail_size)[-tail_size:]
            if leads[tail].mean() <= CUT_TOLERANCE * self._unit:
                continue
            rival = np.full(tail_size, found.rivals[row])
            # A rival that is harmless in much of its tail is not a threat at this α.
            if rivals.is_harmful(rival, tail).all():
                cuts.append(rivals.linear_form(found, rival, tail, equal_weights))
        return np.array(cuts)

    def _solve_with_rows(self, rows: Floats, lower: float, upper: Floats | float) -> Floats | None:
        """Add the rows, and return the cheapest payment, or None if no user would pay for one."""
        # The program has further columns after the payments. PRICE, the first, counts from the end.
        padded_rows = np.pad(rows, ((0, 0), (0, -PRICE)))
        try:
            highs.add_rows(self._program, padded_rows, lower, upper)
            solution = highs.find_optimum(self._program)
        except highs.Unsolved:
            return None
        if solution is None or solution[PRICE] * self._unit > self._highest_price:
            return None
        # The solver keeps to the shape, the cap and the order only roughly.
        amounts = amounts_of(self._matrix, solution[:PRICE] * self._unit)
        return self._rules.clip_payments(self._matrix @ amounts)
