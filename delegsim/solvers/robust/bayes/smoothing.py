"""Differentiable stand-ins for a menu's mean profit and breach rate over a sample of truths.

Both are step functions of the payments, since users switch options and the provider starts to
cheat all at once. `chance_constraint.py` needs their gradients, so it optimises these instead.
"""

from typing import NamedTuple

import numpy as np

from delegsim.model import Floats, Ints
from delegsim.solvers.pricing.logit.smooth import Gradient
from delegsim.solvers.robust.bayes.rivals import Leads, Rivals, RivalTable
from delegsim.uncertainty.profits import tail_weights
from delegsim.uncertainty.truths import Truths

SIGMOID_WIDTH = 0.06
"""w in `SmoothedBreachRate`, in standard deviations of the gain from cheating."""

LOWEST_EXPONENT = -60
"""Exponents are clipped here, because exp is slow where it underflows."""


class SmoothedProfit:
    """The mean profit over truths, when users choose by the logit rule.

    It mirrors `logit_profit`, whose module has the equations. With a `tail_share`, the mean is over
    that share of worst truths. In its arrays the truths come last, since NumPy is quick only along
    a long axis.

    Attributes:
        rates: options × outcomes × truths, the outcome rates of each option's action.
    """

    def __init__(
        self, truths: Truths, actions: Ints, noise: Floats, tail_share: float | None
    ) -> None:
        """`noise` is a column with each type's logit temperature."""
        columns = [truths.of_action(action) for action in actions.tolist()]
        self.rates = np.array([column.chances for column in columns])
        self._costs = np.array([column.costs for column in columns])
        self._values = np.array([column.values for column in columns])
        self._shares = truths.weights
        self._sharpness = 1 / noise
        self._tail_share = tail_share

    def value_and_gradient(self, prices: Floats) -> tuple[float, Gradient]:
        """The profit at `prices` (options × truths), and its derivative in each of those."""
        margins = prices - self._costs
        exponents = self._values - prices[:, None]  # options × types × truths
        exponents *= self._sharpness
        best = exponents.max(axis=0, initial=0)
        exponents -= best
        weights = np.exp(exponents.clip(min=LOWEST_EXPONENT, out=exponents), out=exponents)
        totals = np.exp(np.maximum(-best, LOWEST_EXPONENT))  # the weight of opting out
        for weight in weights:
            totals += weight
        by_type = np.einsum("akt,at->kt", weights, margins)
        by_type /= totals
        by_truth = np.einsum("kt,kt->t", self._shares, by_type)
        truth_weights = tail_weights(by_truth, self._tail_share)

        def gradient() -> Floats:
            users = self._shares / totals
            sensitive_users = users * self._sharpness
            gains = np.einsum("akt,kt->at", weights, users + sensitive_users * by_type)
            losses = np.einsum("akt,kt->at", weights, sensitive_users) * margins
            return np.asarray((gains - losses) * truth_weights)

        return float(truth_weights @ by_truth), gradient


class _Risk(NamedTuple):
    """One contract's terms in `SmoothedBreachRate`."""

    found: Leads
    deviations: Floats  # per rival: s_b
    scores: Floats  # rivals × truths: g_bt / s_b
    top_scores: Floats  # per truth: z_t
    breached: Floats  # per truth: σ(z_t / w)


class SmoothedBreachRate:
    """The share of truths in which some promise is broken, by a sigmoid.

    Let g_bt be the lead of the rival action b in truth t, as `rivals.py` defines it, and s_b the
    standard deviation of that rival's gain over truths. With the logistic function σ,

        z_t  = max over b of g_bt / s_b,                                   for each contract
        rate = 1 − mean over t of (the product over contracts of (1 − σ(z_t / w))).

    Dividing by s_b keeps the smoothing equally sharp for payments of any size.
    """

    def __init__(self, table: RivalTable, actions: Ints) -> None:
        self._rivals = [table.of(action) for action in actions.tolist()]
        self._truth_count = len(table)
        self._tolerance = table.tolerance

    def value_and_gradient(self, payments: Floats) -> tuple[float, Gradient]:
        """The rate under `payments` (options × outcomes), and its derivative in each of those."""
        risks = [
            self._risk(rivals, payment)
            for rivals, payment in zip(self._rivals, payments, strict=True)
        ]
        all_kept = np.ones(self._truth_count)
        for risk in risks:
            all_kept *= 1 - risk.breached

        def gradient() -> Floats:
            by_option = np.zeros(payments.shape)
            for option, risk in enumerate(risks):
                rivals = self._rivals[option]
                by_option[option] = self._gradient(rivals, payments[option], risk, all_kept)
            return by_option

        return float(1 - all_kept.mean()), gradient

    def _risk(self, rivals: Rivals, payment: Floats) -> _Risk:
        found = rivals.leads(payment)
        # The promised action leads by −tolerance at most. The added term gives it a score of −9 or
        # less, which is far from a breach, and avoids a division by 0.
        deviations = found.deviations + self._tolerance / 9
        scores = found.leads * (1 / deviations[:, None])
        top_scores = scores.max(axis=0)
        breached = (1 + np.tanh(top_scores / SIGMOID_WIDTH / 2)) / 2  # σ, without overflow
        return _Risk(found, deviations, scores, top_scores, breached)

    def _gradient(self, rivals: Rivals, payment: Floats, risk: _Risk, all_kept: Floats) -> Floats:
        """The derivative of the rate in one contract's payments.

        For the best rival b in truth t, dz_t = (dg_bt − z_t·ds_b) / s_b.
        """
        count = self._truth_count
        found, deviations, scores, top_scores, breached = risk
        by_top_score = all_kept * breached / SIGMOID_WIDTH / count  # d rate / d z_t
        # Only truths on the verge of a breach have a derivative worth adding.
        marginal = np.flatnonzero(by_top_score > 1e-6 / count)
        rows = scores.take(marginal, axis=1).argmax(axis=0)
        by_lead = by_top_score[marginal] / deviations[rows]  # d rate / d g_bt
        gradient = rivals.linear_form(found, found.rivals[rows], marginal, by_lead)[:-1]

        by_deviation = -np.bincount(rows, by_lead * top_scores[marginal], len(deviations))
        by_variance = by_deviation / (2 * deviations)
        return gradient + by_variance @ rivals.variance_gradients(found.rivals, payment)
