"""The prior that the model-based learner puts around the types of its estimate.

An *anchor* is a type of the estimate, with the doubt that the brief's errors leave about it. A user
type that is drawn around anchor θ values the actions at

    exp(spread[θ] × level) × (values[θ] + Σ_j directions[θ, j] × term_j),

where the level and the terms are standard normal. The first factor is the brief's `spread`. The
second matches the mean and the covariance of the values under all its other errors: δ, the counts
behind the outcome rates, and the draws of a fit to sales. The directions are the principal
components of that covariance.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from delegsim.agents.protocol import Brief
from delegsim.model import Floats, Instance, Ints
from delegsim.uncertainty.truths import draw_truths

DRAWS = 256
"""How many truths give the mean and the covariance."""

MOST_ANCHORS = 128
"""Of an estimate with more types, a sample of this many stands for all."""

MOST_DIRECTIONS = 8

NEGLIGIBLE_VARIANCE = 1e-10

LEAST_SHARE = 1e-9
"""Keeps shares above 0, since their logarithms and ratios are taken."""

# What `widened` adds to the brief's errors.
EXTRA_SPREAD = 0.25
EXTRA_SHARE_SPREAD = 0.6
EXTRA_REWARD_ERROR = 0.1  # of each reward, as a share of the type's best value
FEWEST_WIDE_ANCHORS = 12


@dataclass(frozen=True, eq=False)
class Anchors:
    """The estimate's types and the doubt about them, with money divided by the value bound.

    Attributes:
        values: (types, actions) the mean value of each action, before the spread.
        covariances: (types, actions, actions) the covariance of those values.
        spreads: (types,) the σ of the lognormal factor on all of a type's values.
        noise: (types,) the temperature of the type's logit choice.
        shares: (types,) the type's share of users.
        share_spread: The σ of the lognormal factor on each share.
    """

    values: Floats
    covariances: Floats
    spreads: Floats
    noise: Floats
    shares: Floats
    share_spread: float

    @classmethod
    def from_brief(cls, brief: Brief, value_bound: float) -> Self:
        """Read the estimate's real types, before any rival, and the errors of the brief."""
        estimate = brief.estimate.real.finite()
        errors = replace(brief.errors, spread=0.0, shares=0.0, costs=0.0)
        if not errors.delta or errors.reward_model.adversarial:
            # There is then no law to draw from, but only a radius.
            errors = replace(errors, model="uniform", delta=brief.delta or errors.delta)
        truths = draw_truths(estimate, errors, DRAWS, brief.rng)

        kept, counts = _representatives(estimate)
        values = truths.rewards[:, kept] @ truths.probabilities.mT / value_bound
        deviations = np.swapaxes(values - values.mean(axis=0), 0, 1)
        drawn_shares = np.maximum(truths.shares[:, kept], LEAST_SHARE)
        shares = drawn_shares.mean(axis=0) if counts is None else counts
        shares = shares / shares.sum()
        fit_variance = shares @ np.log(drawn_shares).var(axis=0)
        noise = truths.noise[:, kept].mean(axis=0)
        if brief.noise:
            noise = np.full(len(kept), brief.noise)
        return cls(
            values=values.mean(axis=0),
            covariances=deviations.mT @ deviations / DRAWS,
            spreads=np.broadcast_to(brief.errors.spread, len(estimate.types))[kept].astype(float),
            noise=noise / value_bound,
            shares=shares,
            share_spread=float(np.sqrt(brief.errors.shares**2 + fit_variance)),
        )

    def widened(self, probabilities: Floats) -> "Anchors":
        """Return the anchors of a brief that understates its errors.

        Each type may then be several. Its tastes may be off by as much as the types' tastes differ
        from each other, and each of its rewards by a little more.
        """
        best_values = np.maximum(np.abs(self.values).max(axis=1), 1e-9)
        tastes = self.values / best_values[:, None]
        deviations = tastes - tastes.mean(axis=0)
        relative = deviations.T @ deviations / len(tastes)
        relative += EXTRA_REWARD_ERROR**2 * probabilities @ probabilities.T
        covariances = self.covariances + best_values[:, None, None] ** 2 * relative

        copies = -(-FEWEST_WIDE_ANCHORS // len(self.shares))
        rows = np.repeat(np.arange(len(self.shares)), copies)
        return Anchors(
            values=self.values[rows],
            covariances=covariances[rows],
            spreads=np.hypot(self.spreads[rows], EXTRA_SPREAD),
            noise=self.noise[rows],
            shares=self.shares[rows] / copies,
            share_spread=float(np.hypot(self.share_spread, EXTRA_SHARE_SPREAD)),
        )

    def directions(self) -> Floats:
        """Return the principal components of the covariances, in shape (types, terms, actions)."""
        variances, vectors = np.linalg.eigh(self.covariances)  # the largest come last
        rank = int((variances > NEGLIGIBLE_VARIANCE).sum(axis=1).max())
        first = variances.shape[1] - min(rank, MOST_DIRECTIONS)
        deviations = np.sqrt(variances[:, first:].clip(min=0))
        return deviations[..., None] * vectors[..., first:].mT

    def highest_value(self) -> float:
        """Return a value that hardly any type drawn around these anchors exceeds."""
        deviations = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))
        return float(((self.values + 3 * deviations).max(axis=1) * np.exp(3 * self.spreads)).max())


def _representatives(estimate: Instance) -> tuple[Ints, Ints | None]:
    """Return the types to keep. If they are a sample, also return how often each was drawn.

    The sample is systematic: it takes evenly spaced quantiles of the users' best values.
    """
    if len(estimate.types) <= MOST_ANCHORS:
        return np.arange(len(estimate.types)), None
    order = estimate.values.max(axis=1).argsort()
    quantiles = (np.arange(MOST_ANCHORS) + 0.5) / MOST_ANCHORS
    drawn = order[np.searchsorted(estimate.shares[order].cumsum(), quantiles)]
    return np.unique(drawn, return_counts=True)
