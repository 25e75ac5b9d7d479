"""Samples the populations that could have made the choices seen, by Markov chain Monte Carlo.

The model-based learner keeps a `Posterior` for each prior, and calls `sample` for each new menu.
The state of a chain is a population in the non-centred form of the prior in `populations`:

    trait of a type = mean + spread × score

Each round has two parts. First `run_chain` takes many Metropolis steps, which change scores, or a
mean or spread with the scores held fixed. Then the means and spreads are redrawn with the *traits*
held fixed, which needs no look at the data. The first part mixes well when the data say little, and
the second when they say much. Alternating the two is known as interweaving (Yu and Meng, "To Center
or Not to Center", Journal of Computational and Graphical Statistics, 2011).
"""

import math
from typing import Self

import numpy as np
from numpy.random import Generator

from delegsim.agents.learners.model_based.anchors import Anchors
from delegsim.agents.learners.model_based.goods import Goods
from delegsim.agents.learners.model_based.history import History
from delegsim.agents.learners.model_based.metropolis import Tables, run_chain
from delegsim.agents.learners.model_based.populations import (
    MEAN_CENTRE,
    MEAN_DEVIATION,
    SPREAD_LOG_DEVIATION,
    SPREAD_MEDIAN,
    STEADY_PRIOR,
    TREND,
    Populations,
    anchored_prior,
    broad_prior,
)
from delegsim.model import Floats, Ints

BROAD_CHAINS = 4

ANCHORED_TYPES = 64
"""Around anchors there are enough chains to hold this many types, and at least BROAD_CHAINS."""

MOST_CHAINS = 12

RESTART_MISFIT = 20.0
"""A chain whose misfit exceeds the best chain's by this much is stuck, and is replaced by it.

The misfit is a negative log-likelihood, up to a constant."""


class Posterior:
    """A few Markov chains, which continue from where they were as the history grows.

    Args:
        prior: (traits, 4) the prior of each trait's mean and spread.
        anchors: What the types are drawn around, or None under the broad prior.
        goods: All that users may buy.
        shape: The numbers of chains, and of types in a population.
        steps: Metropolis steps per sample.
        drift: Whether shares may have a trend.
        rng: The source of all random numbers.

    Attributes:
        _means: (chains, traits)
        _spreads: (chains, traits)
        _scores: (chains, types, traits)
    """

    def __init__(
        self,
        prior: Floats,
        anchors: Anchors | None,
        goods: Goods,
        shape: tuple[int, int],
        steps: int,
        drift: bool,
        rng: Generator,
    ) -> None:
        chain_count, type_count = shape
        self._prior = prior.copy()
        if not drift:
            self._prior[TREND] = STEADY_PRIOR
        self._goods = goods
        self._steps = steps
        self._rng = rng
        self._means = np.tile(self._prior[:, MEAN_CENTRE], (chain_count, 1))
        self._spreads = np.tile(self._prior[:, SPREAD_MEDIAN], (chain_count, 1))
        self._scores = rng.standard_normal((chain_count, type_count, len(prior)))

        if anchors is None:
            self._anchors = np.empty((0, 1, goods.mixtures.shape[1]))
            self._anchor_spreads = np.zeros(type_count)
            self._base_noise = np.zeros(type_count)
            self._base_weights = np.ones(type_count)
        else:
            self._anchors = np.concatenate([anchors.values[:, None], anchors.directions()], axis=1)
            self._anchor_spreads = anchors.spreads
            self._base_noise = anchors.noise
            self._base_weights = anchors.shares

    @classmethod
    def broad(cls, goods: Goods, types: int, steps: int, drift: bool, rng: Generator) -> Self:
        """The posterior under the broad prior."""
        prior = broad_prior(outcome_count=goods.chances().shape[1])
        return cls(prior, None, goods, (BROAD_CHAINS, types), steps, drift, rng)

    @classmethod
    def around(
        cls,
        anchors: Anchors,
        is_widened: bool,
        goods: Goods,
        steps_per_type: float,
        drift: bool,
        rng: Generator,
    ) -> Self:
        """The posterior of one type around each anchor."""
        type_count, term_count, _ = anchors.directions().shape
        prior = anchored_prior(term_count, anchors.share_spread, is_widened)
        chain_count = min(max(ANCHORED_TYPES // type_count, BROAD_CHAINS), MOST_CHAINS)
        steps = math.ceil(steps_per_type * type_count)
        return cls(prior, anchors, goods, (chain_count, type_count), steps, drift, rng)

    def sample(self, history: History, *, rounds: int) -> Populations:
        """Return a population from each chain after each round of Metropolis steps.

        The samples are in order of round, and within a round in order of chain.
        """
        chain_count, type_count, _ = self._scores.shape
        probabilities = self._goods.chances()
        anchors = np.ascontiguousarray(self._anchors @ self._goods.mixtures.T)
        values = np.empty((rounds, chain_count, type_count, len(self._goods)), np.float32)
        noise = np.empty((rounds, chain_count, type_count), np.float32)
        weights = np.empty((rounds, chain_count, type_count), np.float32)
        misfits = np.empty((rounds, chain_count))
        tables = Tables.of_size(self._scores[0], probabilities, history)
        for round_index in range(rounds):
            for chain in range(chain_count):
                misfits[round_index, chain] = run_chain(
                    scores=self._scores[chain],
                    means=self._means[chain],
                    spreads=self._spreads[chain],
                    prior=self._prior,
                    probabilities=probabilities,
                    anchors=anchors,
                    anchor_spreads=self._anchor_spreads,
                    base_noise=self._base_noise,
                    base_weights=self._base_weights,
                    offered=history.offered,
                    prices=history.prices,
                    root_counts=history.root_counts,
                    users=history.users,
                    times=history.times,
                    steps=self._steps,
                    rng=self._rng,
                    tables=tables,
                    final_values=values[round_index, chain],
                    final_noise=noise[round_index, chain],
                    final_weights=weights[round_index, chain],
                )
            self._redraw_means_and_spreads()

        # A stuck chain's samples are replaced along with its state.
        source_chains = self._restart_stuck_chains(misfits.mean(axis=0))
        shares = weights / weights.sum(axis=-1, keepdims=True)
        return Populations(
            values=np.concatenate(values[:, source_chains]),
            noise=np.concatenate(noise[:, source_chains]),
            shares=np.concatenate(shares[:, source_chains]),
        )

    def _restart_stuck_chains(self, misfits: Floats) -> Ints:
        """Copy the best chain over the stuck ones. Return the chain that each one now continues."""
        is_stuck = misfits > misfits.min() + RESTART_MISFIT
        source_chains = np.where(is_stuck, misfits.argmin(), np.arange(len(misfits)))
        self._scores = self._scores[source_chains]
        self._means = self._means[source_chains]
        self._spreads = self._spreads[source_chains]
        return source_chains

    def _redraw_means_and_spreads(self) -> None:
        """Draw each trait's mean and spread again, given the traits of all types."""
        traits = self._means[:, None] + self._spreads[:, None] * self._scores
        self._means = self._draw_means(traits)
        deviations = traits - self._means[:, None]
        self._spreads = self._draw_spreads(deviations)
        self._scores = deviations / self._spreads[:, None]

    def _draw_means(self, traits: Floats) -> Floats:
        """A Gibbs step. A normal prior and normal traits give each mean a normal posterior."""
        prior_centre = self._prior[:, MEAN_CENTRE]
        prior_deviation = self._prior[:, MEAN_DEVIATION]
        type_count = traits.shape[1]
        precision = prior_deviation**-2 + type_count / self._spreads**2
        weighted_sum = prior_centre / prior_deviation**2 + traits.sum(axis=1) / self._spreads**2
        normals = self._rng.standard_normal(self._means.shape)
        return weighted_sum / precision + normals / np.sqrt(precision)

    def _draw_spreads(self, deviations: Floats) -> Floats:
        """A Metropolis–Hastings step, given each type's deviation from the mean.

        The proposal is √(sum of squared deviations / χ²), whose density on the logarithmic scale is
        the likelihood. That cancels from the acceptance ratio, which leaves the ratio of priors.
        """
        type_count = deviations.shape[1]
        shape = self._spreads.shape
        squares = (deviations**2).sum(axis=1)
        proposed = np.sqrt(squares / self._rng.chisquare(type_count, shape))
        rise = self._minus_log_prior(proposed) - self._minus_log_prior(self._spreads)
        # An exponential number exceeds x with the chance exp(−x).
        is_accepted = rise < self._rng.exponential(size=shape)
        return np.where(is_accepted, proposed, self._spreads)

    def _minus_log_prior(self, spreads: Floats) -> Floats:
        """Return minus the log prior density of ln(spread), up to a constant."""
        median = self._prior[:, SPREAD_MEDIAN]
        log_deviation = self._prior[:, SPREAD_LOG_DEVIATION]
        return (np.log(spreads / median) / log_deviation) ** 2 / 2
