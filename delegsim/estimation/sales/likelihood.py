"""The likelihood of a latent-class logit, and the prior on its parameters.

A customer keeps one type θ over all visits, and is of that type with probability share_θ. In each
visit the customer takes option i, or nothing, with probabilities

    P(i | θ) = exp(u_i) / (1 + Σ_j exp(u_j)),    u_i = (value_θ(action_i) − price_i) / noise_θ.

The log-likelihood is Σ_customers log Σ_θ share_θ Π_visits P(choice | θ). See Train, "Discrete
Choice Methods with Simulation", 2nd edition, 2009, chapter 6.

The parameters are held in a *mixture*: an array with a row per type. A row holds the type's values
for the reference actions (`VALUES`), the log of its noise (`LOG_NOISE`), and the log of its weight
(`LOG_WEIGHT`). Shares are the weights divided by their sum. The *reference actions* are those whose
values fix the values of all actions shown. Money is in units of the highest price shown.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from delegsim.estimation.sales.reward_prior import RewardPrior
from delegsim.model import Floats, Ints

VALUES = slice(None, -2)
LOG_NOISE = -2
LOG_WEIGHT = -1
NOISE_AND_WEIGHT = slice(-2, None)

NO_ACTION = -1
"""The action of an empty place, in a visit that showed fewer options than the longest menu."""

PRIOR_SCALE = 2.0
"""The prior's standard deviation of a value, and its mean noise."""

_PRIOR_MEANS = np.array([PRIOR_SCALE, 1])  # of a noise and of a weight

POOLED_DEVIATION = 0.15
"""The standard deviation between types of the log of their relative noise, where it is pooled."""

MOST_CHUNK_ENTRIES = 1 << 20
"""Roughly the most entries of features that are held in memory at once."""

MOST_CHUNK_OPTIONS = 1 << 15
"""Roughly the most options in one chunk of visits."""

LOWEST_EXPONENT = -60
"""Exponents are clipped here, because exp is slow where it underflows."""

HIGHEST_EXPONENT = 300
"""Above this, utilities are first shifted by each visit's best, so that exp does not overflow."""

EMPTY_PLACE_VALUE = -1e30
"""So low that no customer takes an empty place."""


@dataclass(frozen=True, eq=False)
class Visits:
    """The visits of a sales log, sorted by customer.

    Attributes:
        basis: actions × reference actions. Each action's value as a combination of theirs.
        actions: places on the menu × visits. The action shown, or `NO_ACTION`.
        prices: places × visits. The price shown.
        taken: places × visits. 1 at the option that was taken, and otherwise 0.
        repeats: per visit, how often its customer made it.
        customers: per visit, the number of its customer, counted from 0.
        weights: per customer, how many identical customers it stands for.
        pooled: whether a penalty draws the types' relative noises together.
        reward_prior: what is believed of rewards. It is None for separate products.
    """

    basis: Floats
    actions: Ints
    prices: Floats
    taken: Floats
    repeats: Floats
    customers: Ints
    weights: Floats
    pooled: bool = False
    reward_prior: RewardPrior | None = None

    def shown_actions(self) -> Ints:
        """The actions that appear in some visit, in order."""
        return np.unique(self.actions[self.actions != NO_ACTION])

    def counts(self) -> Floats:
        """Per visit, how many visits of the log it stands for."""
        return self.repeats * self.weights[self.customers]

    def reweighted(self, weights: Floats) -> "Visits":
        """These visits with other weights, and without the customers whose weight is 0."""
        stays = weights > 0
        kept_visits = np.flatnonzero(stays[self.customers])
        new_numbers = np.cumsum(stays) - 1
        customers = new_numbers[self.customers[kept_visits]]
        return self._subset(kept_visits, customers, weights[stays].astype(float))

    def _subset(self, kept_visits: Ints, customers: Ints, weights: Floats) -> "Visits":
        return replace(
            self,
            actions=self.actions.take(kept_visits, axis=-1),
            prices=self.prices.take(kept_visits, axis=-1),
            taken=self.taken.take(kept_visits, axis=-1),
            repeats=self.repeats.take(kept_visits),
            customers=customers,
            weights=weights,
        )

    @cached_property
    def chunks(self) -> list["Visits"]:
        """The visits in runs of whole customers, small enough that memory stays flat."""
        features = self.basis.shape[1] + 1
        options_per_chunk = min(MOST_CHUNK_ENTRIES // features, MOST_CHUNK_OPTIONS)
        visits_per_chunk = max(options_per_chunk // len(self.actions), 1)
        starts = np.unique(self.customers[::visits_per_chunk]).tolist()
        ends = [*starts[1:], len(self.weights)]
        chunks = []
        for start, end in zip(starts, ends, strict=True):
            own_visits = np.arange(*np.searchsorted(self.customers, [start, end]))
            customers = self.customers[own_visits] - start
            chunks.append(self._subset(own_visits, customers, self.weights[start:end]))
        return chunks

    @cached_property
    def _first_visits(self) -> Ints | None:
        """Each customer's first visit, or None if each customer made exactly one."""
        if len(self.customers) == len(self.weights) and (self.repeats == 1).all():
            return None
        return np.flatnonzero(np.diff(self.customers, prepend=-1))

    def sum_by_customer(self, table: Floats) -> Floats:
        """Sum the last axis of `table` over each customer's visits."""
        if self._first_visits is None:
            return table
        return np.add.reduceat(table * self.repeats, self._first_visits, axis=-1)

    def spread_over_visits(self, table: Floats) -> Floats:
        """For each visit, its customer's entry on the last axis of `table`, times its repeats."""
        if self._first_visits is None:
            return table
        return table.take(self.customers, axis=-1) * self.repeats

    def choice_weights(self, mixture: Floats) -> "Choices":
        """How each type would choose in each visit."""
        # The last column is the one that NO_ACTION indexes.
        values = np.full((len(mixture), len(self.basis) + 1), EMPTY_PLACE_VALUE)
        values[:, :-1] = mixture[:, VALUES] @ self.basis.T

        utilities = values.take(self.actions, axis=1, mode="wrap")
        utilities -= self.prices
        utilities *= np.exp(-mixture[:, LOG_NOISE, None, None])

        # A softmax in place. Opting out has a utility of 0.
        chosen = np.einsum("kjn,jn->kn", utilities, self.taken)
        opt_out_weights = 1.0
        if utilities.max(initial=0) > HIGHEST_EXPONENT:
            best = utilities.max(axis=1, initial=0)
            utilities -= best[:, None]
            chosen -= best
            opt_out_weights = np.exp(np.maximum(-best, LOWEST_EXPONENT))
        np.maximum(utilities, LOWEST_EXPONENT, out=utilities)
        weights = np.exp(utilities, out=utilities)
        totals = weights.sum(axis=1)
        totals += opt_out_weights
        chosen -= np.log(totals)
        return Choices(weights, totals, self.sum_by_customer(chosen))

    def choice_model(self, mixture: Floats) -> tuple[Floats, Floats]:
        """The chance of each option (types × places × visits), and `type_log_likelihoods`."""
        choices = self.choice_weights(mixture)
        return choices.chances(), choices.type_log_likelihoods

    def type_log_likelihoods(self, mixture: Floats) -> Floats:
        """Types × customers: the log-likelihood of a customer's visits, given the type."""
        by_chunk = [chunk.choice_weights(mixture).type_log_likelihoods for chunk in self.chunks]
        return by_chunk[0] if len(by_chunk) == 1 else np.concatenate(by_chunk, axis=1)

    def log_likelihood(self, mixture: Floats) -> float:
        """The log-likelihood of all visits."""
        by_customer, _ = mix_types(self.type_log_likelihoods(mixture), mixture)
        return float(self.weights @ by_customer)


class Choices(NamedTuple):
    """The logit choices of some types in some visits.

    Attributes:
        weights: types × places × visits, in proportion to the chance of taking each option.
        totals: types × visits, the sum of those and of the weight of opting out.
        type_log_likelihoods: types × customers.
    """

    weights: Floats
    totals: Floats
    type_log_likelihoods: Floats

    def chances(self) -> Floats:
        """Types × places × visits: the chance of taking each option."""
        return self.weights / self.totals[:, None]


def shares(mixture: Floats) -> Floats:
    """The types' shares, of one mixture or of a stack of them."""
    log_weights = mixture[..., LOG_WEIGHT]
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def mix_types(type_log_likelihoods: Floats, mixture: Floats) -> tuple[Floats, Floats]:
    """Each customer's log-likelihood, and the *memberships*.

    The memberships (types × customers) are the chances, by Bayes' rule, that a customer is of each
    type.
    """
    log_shares = np.log(shares(mixture) + 1e-300)
    joint = type_log_likelihoods + log_shares[:, None]
    largest = joint.max(axis=0)
    joint -= largest
    np.maximum(joint, LOWEST_EXPONENT, out=joint)
    np.exp(joint, out=joint)
    totals = joint.sum(axis=0)
    joint *= 1 / totals
    return largest + np.log(totals), joint


def squared_value_norms(mixture: Floats) -> Floats:
    """Per type, the sum of its squared values, kept just above 0."""
    values = mixture[:, VALUES]
    return np.asarray(np.vecdot(values, values) + 1e-24)


def log_relative_noise(mixture: Floats) -> Floats:
    """Per type, the log of its noise divided by the Euclidean norm of its values."""
    return mixture[:, LOG_NOISE] - np.log(squared_value_norms(mixture)) / 2


def noise_and_weight_over_prior_mean(mixture: Floats) -> Floats:
    """Types × 2: the noise and the weight, each divided by the mean of its exponential prior."""
    return np.exp(mixture[:, NOISE_AND_WEIGHT]) / _PRIOR_MEANS


def log_prior(visits: Visits, mixture: Floats, strength: float = 1) -> float:
    """`strength` times the log of the prior density, minus the penalties on noise and rewards.

    Values are normal. Noises and weights are exponential, which makes the shares uniform. The
    density is that of their logs, up to a constant.
    """
    density = float(type_log_priors(visits, mixture, strength).sum())
    if visits.pooled:
        density -= pooling_penalty(log_relative_noise(mixture).tolist())
    return density


def type_log_priors(visits: Visits, mixture: Floats, strength: float = 1) -> Floats:
    """Per type, its own terms of `log_prior`, which are all but the `pooling_penalty`."""
    exponential = mixture[:, NOISE_AND_WEIGHT] - noise_and_weight_over_prior_mean(mixture)
    normal = squared_value_norms(mixture) / (2 * PRIOR_SCALE**2)
    densities = strength * (exponential[:, 0] + exponential[:, 1] - normal)
    if visits.reward_prior:
        densities += visits.reward_prior.log_densities(mixture[:, VALUES])
    return densities


def pooling_penalty(log_relative_noises: list[float]) -> float:
    """The penalty on types whose relative noises differ."""
    mean = sum(log_relative_noises) / len(log_relative_noises)
    squared_deviations = sum((noise - mean) ** 2 for noise in log_relative_noises)
    return squared_deviations / (2 * POOLED_DEVIATION**2)
