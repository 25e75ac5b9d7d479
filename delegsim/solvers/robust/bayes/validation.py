"""Hold-out validation for "bayes": a menu is accepted only on truths that its search never saw.

A truth is one draw of the true instance. A menu's breach rate is the share of truths in which some
promise is broken. The search overfits its own truths, so it underrates that share, and
`Validator` measures it again on N fresh ones.

`solve` later reports the trust from M other truths. So that sampling error seldom takes this below
the confidence, a menu is accepted only if its breach rate here is at most

    limit = r − z·√(r(1 − r)(1/N + 1/M)),    where r = 1 − confidence.

The square root is the standard error of the difference between the two binomial estimates.
"""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from delegsim.model import Floats, Instance, Terms
from delegsim.solvers.request import Request
from delegsim.solvers.robust.bayes.draft import Draft, MeanProfits
from delegsim.solvers.robust.bayes.samples import draw_samples
from delegsim.solvers.side_options import side_options
from delegsim.uncertainty.profits import profits
from delegsim.uncertainty.standard_errors import standard_error
from delegsim.uncertainty.trust import TRUTHS

MARGIN_IN_STANDARD_ERRORS = 2.8
"""z in the limit on the breach rate."""

SAMPLE_SIZE = 2
"""The number of truths for validation, as a multiple of the request's number."""

NEGLIGIBLE_PROFIT = 5e-4
"""An option that adds less than this share of the profit is dropped."""

NEGLIGIBLE_PAYMENT = 1e-6
"""A payment below this share of the largest is an optimiser's residue, and is set to 0."""


class Validator:
    """Keeps the most profitable draft whose breach rate on fresh truths is within the limit.

    Attributes:
        samples: the fresh truths.
        breach_limit: the highest breach rate that is accepted.
        best: the best draft accepted so far. It starts empty.
        best_profit: its mean profit per user on the fresh truths.
    """

    def __init__(self, instance: Instance, request: Request, rng: np.random.Generator) -> None:
        self.instance = instance
        self.request = request
        self.samples = draw_samples(instance, request, SAMPLE_SIZE, rng)
        self.breach_limit = _breach_limit(
            request.confidence,
            validation_truths=len(self.samples.for_breaches),
            reported_truths=request.truths or TRUTHS,
        )
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.best = Draft(np.empty(0, np.intp), np.empty((0, len(self.instance.outcomes))))
        self.best_profit = 0.0
        self._mean_profits = MeanProfits(self.instance, self.samples.for_profit, self.request.risk)
        self._breaches: dict[tuple[int, bytes], NDArray[np.bool_]] = {}

    def with_user_errors(self, request: Request) -> Self:
        """A new validator, for a request that differs only in its errors in rewards and shares."""
        other = copy(self)
        other.request = request
        other.samples = self.samples.with_user_errors(self.instance, request.errors)
        other._start_afresh()
        return other

    def breaches(self, action: int, payment: Floats) -> NDArray[np.bool_]:
        """Per truth, whether the promise is broken."""
        # A flat fee changes nothing, and rounding tries many payments that differ by one.
        variable_part = (payment - payment.min()) / self.instance.scale
        key = (int(action), variable_part.round(13).tobytes())
        if key not in self._breaches:
            truths = self.samples.for_breaches
            found = self.request.world.temptation(truths, action, payment, self.instance.tolerance)
            self._breaches[key] = found.broken
        return self._breaches[key]

    def breach_rate(self, draft: Draft) -> float:
        """The share of the fresh truths in which some promise of `draft` is broken."""
        by_contract = [self.breaches(action, payment) for action, payment in draft.contracts()]
        return float(np.any(by_contract, axis=0).mean())

    def mean_profit(self, draft: Draft) -> float:
        """The draft's objective on the fresh truths."""
        return self._mean_profits.of(draft)

    def consider(self, draft: Draft) -> float:
        """Keep `draft` if it is acceptable and the best so far. Returns its breach rate."""
        if self._is_acceptable(draft):
            profit = self.mean_profit(draft)
            if profit > self.best_profit:
                self.best = draft
                self.best_profit = profit
        return self.breach_rate(draft)

    def simplified(self, draft: Draft) -> Draft:
        """`draft` without negligible options and payments, and without fees that earn nothing.

        Profit is often nearly the same for a fee plus a bonus as for a bonus alone at that price.
        The second is simpler to post, and assures users of more.
        """
        draft = self.without_weak_options(draft)
        least_profit = self.mean_profit(draft) * (1 - NEGLIGIBLE_PROFIT)
        prices = draft.option_prices(self.instance)
        for option, price in enumerate(prices):
            fee = draft.payments[option].min()
            if 0 < fee < price * (1 - NEGLIGIBLE_PAYMENT):
                payments = draft.payments.copy()
                payments[option] = (payments[option] - fee) * price / (price - fee)
                without_fee = Draft(draft.actions, payments)
                if (
                    self._is_acceptable(without_fee)
                    and self.mean_profit(without_fee) >= least_profit
                ):
                    draft = without_fee

        negligible = draft.payments < NEGLIGIBLE_PAYMENT * draft.payments.max(initial=0)
        cleaned = Draft(draft.actions, np.where(negligible, 0, draft.payments))
        return cleaned if self._is_acceptable(cleaned) else draft

    def _is_acceptable(self, draft: Draft) -> bool:
        """Whether it is within the cap, IC on the estimate, and within the limit on breaches."""
        return (
            draft.payments.max(initial=0) <= self.request.cap
            and draft.is_ic(self.request.incentives(self.instance))
            and self.breach_rate(draft) <= self.breach_limit
        )

    def without_weak_options(self, draft: Draft) -> Draft:
        """`draft` without the options that add too little, which go one at a time.

        An option that looks pointless on the estimate must add more than the Monte Carlo error of
        the mean profit that `solve` reports.
        """
        if len(draft.actions) < 2:
            return draft
        draft = draft.cheapest_first(self.instance)  # the order of its menu
        menu = draft.menu(self.instance)
        profit = self.mean_profit(draft)
        truths = self.samples.for_profit
        error = standard_error(profits(truths, Terms(self.instance, menu)), truths.fit_draws)
        if truths.fit_draws is None:
            # That is the error on these truths, and `solve` draws another number of them.
            error *= (len(truths) / (self.request.truths or TRUTHS)) ** 0.5
        negligible = NEGLIGIBLE_PROFIT * profit
        needed = np.where(side_options(self.instance, menu), max(error, negligible), negligible)

        withouts = [draft.select(draft.actions != action) for action in draft.actions]
        added = profit - np.array([self.mean_profit(without) for without in withouts])
        weakest = (added - needed).argmin()
        if added[weakest] > needed[weakest]:
            return draft
        return self.without_weak_options(withouts[weakest])


def _breach_limit(confidence: float, *, validation_truths: int, reported_truths: int) -> float:
    rate = 1 - confidence
    variance = rate * (1 - rate) * (1 / validation_truths + 1 / reported_truths)
    limit = rate - MARGIN_IN_STANDARD_ERRORS * variance**0.5
    return max(limit, rate / 3)  # with very few truths, the margin would leave nothing
