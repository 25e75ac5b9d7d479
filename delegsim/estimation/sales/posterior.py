"""Draws of a fitted mixture from its posterior, by the Metropolis-Hastings algorithm.

A move from x to a proposal y is accepted with probability min(1, p(y) q(x | y) / (p(x) q(y | x))),
where p is the likelihood times the prior, and q is the density of proposals. Two kinds alternate
(Tierney, "Markov Chains for Exploring Posterior Distributions", Annals of Statistics, 1994):

- An independence move draws all types from a multivariate Student distribution around the
  posterior's mode, with the inverse Hessian there as its scale.
- A random-walk move shifts one type. Its step size is tuned during the warm-up.

The normal approximation at the mode would by itself be far too sure of a small type, and of one
that bought at every price. The draws give a fit its intervals, and `audit` its truths.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delegsim.estimation.sales.likelihood import (
    LOG_NOISE,
    LOG_WEIGHT,
    NOISE_AND_WEIGHT,
    PRIOR_SCALE,
    VALUES,
    Visits,
    log_relative_noise,
    pooling_penalty,
    type_log_priors,
)
from delegsim.estimation.sales.newton import LEAST_DAMPING, derivatives, inverse_factor, maximize
from delegsim.model import Floats
from delegsim.model.caveats import caveat

DRAWS = 200
WARM_UP = 100
DEGREES_OF_FREEDOM = 8

GOOD_ACCEPTANCE = 0.4
"""Where more independence moves than this are accepted, as on a long log, they alone are enough."""

LEAST_SWEEPS_TO_TELL = 20
"""The sweeps before that rate is believed."""

TARGET_ACCEPTANCE = 0.3
TUNING_RATE = 0.2
"""A warm-up move changes the log step size by this rate times (accepted − the target)."""

LARGEST_LOG = 100
"""A log noise or log weight beyond this has almost no prior density, and would overflow."""

LARGEST_LOG_RATIO = 500
"""A customer's log-likelihood counts as at most this far from the best type's at the mode."""


def draw_posterior(
    visits: Visits, fit: Floats, rng: np.random.Generator, progress: Callable[[str], object]
) -> Floats:
    """A stack of `DRAWS` mixtures, whose types are in the order of those in `fit`."""
    chain = _Chain(visits, _posterior_mode(visits, fit), rng)
    accepted_in_warm_up = 0
    draws = []
    for sweep in range(WARM_UP + DRAWS):
        progress("intervals")
        warming_up = sweep < WARM_UP
        independence_suffices = (
            sweep >= LEAST_SWEEPS_TO_TELL
            and accepted_in_warm_up > GOOD_ACCEPTANCE * min(sweep, WARM_UP)
        )
        if warming_up:
            rounds = 1
        elif independence_suffices:
            rounds = 2
        else:
            rounds = 4
        for _ in range(rounds):
            accepted = chain.independence_move()
            if accepted and warming_up:
                accepted_in_warm_up += 1
            if not independence_suffices:
                chain.random_walk_moves(tune=warming_up)
        if not warming_up:
            draws.append(chain.mixture)

    stack = np.array(draws)
    first_values = stack[..., 0].T
    fewest_distinct = min(len(np.unique(of_type)) for of_type in first_values)
    if fewest_distinct < DRAWS / 5:
        caveat("the draws hardly moved, so the intervals are too narrow. Fit fewer types.")
    return stack


def _posterior_mode(visits: Visits, fit: Floats) -> Floats:
    # A type that ignores the price has such large values that Newton's method would not bring it
    # back. So its values and noise are first shrunk together, to two prior standard deviations.
    largest_values = np.abs(fit[:, VALUES]).max(axis=1)
    shrinkage = np.maximum(largest_values / (2 * PRIOR_SCALE), 1)
    start = fit.copy()
    start[:, VALUES] /= shrinkage[:, None]
    start[:, LOG_NOISE] -= np.log(shrinkage)
    return maximize(visits, start, steps=30, strength=1).mixture


class _Terms(NamedTuple):
    """What each type of a mixture adds to the posterior density, which the others do not change.

    Attributes:
        weighted_likelihoods: types × customers, the type's weight times the likelihood under it.
            Each customer's are in a unit of their own.
    """

    weighted_likelihoods: Floats
    weights: list[float]
    log_priors: list[float]
    log_relative_noises: list[float]

    def with_type(self, k: int, source: "_Terms") -> "_Terms":
        """These terms, with those of type k from `source`."""
        terms = _Terms(
            self.weighted_likelihoods.copy(),
            self.weights.copy(),
            self.log_priors.copy(),
            self.log_relative_noises.copy(),
        )
        terms.weighted_likelihoods[k] = source.weighted_likelihoods[k]
        terms.weights[k] = source.weights[k]
        terms.log_priors[k] = source.log_priors[k]
        terms.log_relative_noises[k] = source.log_relative_noises[k]
        return terms


class _Chain:
    """A Markov chain that starts at the posterior's mode. `mixture` is its current state."""

    def __init__(self, visits: Visits, mode: Floats, rng: np.random.Generator) -> None:
        self._visits = visits
        self._mode = mode
        self._rng = rng

        types, width = mode.shape
        precision = derivatives(visits, mode, strength=1).negative_hessian
        self._scale = inverse_factor(precision, LEAST_DAMPING)
        self._inverse_scale = np.linalg.inv(self._scale)
        blocks = [slice(start, start + width) for start in range(0, mode.size, width)]
        type_scales = [inverse_factor(precision[own, own], LEAST_DAMPING) for own in blocks]
        self._type_scales = np.array(type_scales)
        # About the best step of a random walk on a normal target with this many dimensions.
        self._step_sizes = np.full(types, 2.4 / width**0.5)

        self.mixture = mode
        self._customers = float(visits.weights.sum())
        self._log_units = visits.type_log_likelihoods(mode).max(axis=0)
        self._terms = self._terms_of(mode)
        self._log_density = self._log_posterior(self._terms)

    def independence_move(self) -> bool:
        """Propose a whole new mixture, and say whether it was accepted."""
        normal = self._scale @ self._rng.normal(size=self._mode.size)
        step = normal * (DEGREES_OF_FREEDOM / self._rng.chisquare(DEGREES_OF_FREEDOM)) ** 0.5
        proposal = self._mode + step.reshape(self._mode.shape)
        if not self._is_possible(proposal).all():
            return False
        log_ratio = self._log_student(self.mixture) - self._log_student(proposal)
        log_uniform = -self._rng.exponential()
        return self._try_move(proposal, self._terms_of(proposal), log_uniform - log_ratio)

    def random_walk_moves(self, *, tune: bool) -> None:
        """Propose a shift of each type in turn.

        A type's proposal does not depend on the others' moves, so one pass over the visits serves
        all of them.
        """
        normals = self._rng.normal(size=(*self._mode.shape, 1))
        shifted = self.mixture + self._step_sizes[:, None] * (self._type_scales @ normals)[..., 0]
        possible = self._is_possible(shifted)
        terms = self._terms_of(np.where(possible[:, None], shifted, self.mixture))
        log_uniforms = -self._rng.exponential(size=len(shifted))
        for k, log_uniform in enumerate(log_uniforms.tolist()):
            accepted = False
            if possible[k]:
                proposal = self.mixture.copy()
                proposal[k] = shifted[k]
                accepted = self._try_move(proposal, self._terms.with_type(k, terms), log_uniform)
            if tune:
                self._step_sizes[k] *= np.exp(TUNING_RATE * (float(accepted) - TARGET_ACCEPTANCE))

    def _is_possible(self, mixture: Floats) -> NDArray[np.bool_]:
        """Per type, whether it has any prior density to speak of."""
        possible = np.abs(mixture[:, NOISE_AND_WEIGHT]).max(axis=1) <= LARGEST_LOG
        if self._visits.reward_prior:
            possible &= self._visits.reward_prior.allows(mixture[:, VALUES])
        return np.asarray(possible)

    def _try_move(self, proposal: Floats, terms: _Terms, least_gain: float) -> bool:
        """Accept the proposal, which has these terms, if it raises the log density by enough."""
        log_density = self._log_posterior(terms)
        accepted = log_density - self._log_density > least_gain
        if accepted:
            self.mixture = proposal
            self._terms = terms
            self._log_density = log_density
        return accepted

    def _terms_of(self, mixture: Floats) -> _Terms:
        log_ratios = self._visits.type_log_likelihoods(mixture) - self._log_units
        log_ratios.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO, out=log_ratios)
        log_ratios += mixture[:, LOG_WEIGHT, None]
        return _Terms(
            weighted_likelihoods=np.exp(log_ratios, out=log_ratios),
            weights=np.exp(mixture[:, LOG_WEIGHT]).tolist(),
            log_priors=type_log_priors(self._visits, mixture).tolist(),
            log_relative_noises=log_relative_noise(mixture).tolist(),
        )

    def _log_posterior(self, terms: _Terms) -> float:
        """The log of the likelihood times the prior, up to a constant."""
        by_customer = np.log(terms.weighted_likelihoods.sum(axis=0))
        density = float(self._visits.weights @ by_customer) + sum(terms.log_priors)
        density -= self._customers * math.log(sum(terms.weights))
        if self._visits.pooled:
            density -= pooling_penalty(terms.log_relative_noises)
        return density

    def _log_student(self, mixture: Floats) -> float:
        """The log density of the independence proposal, up to a constant."""
        squared_distance = np.square(self._inverse_scale @ (mixture - self._mode).ravel()).sum()
        exponent = -(DEGREES_OF_FREEDOM + self._mode.size) / 2
        return float(exponent * np.log1p(squared_distance / DEGREES_OF_FREEDOM))
