"""Fitting a continuous range of users, as an alternative to a few types.

A few types give a demand curve with steps, and the best price sits just below one of them. If
willingness to pay is in truth continuous, that step is not there, and profit falls short of even
the low end of its interval. So each family of `ranges.py` is fitted too, and scored by

    AIC = 2 · effective parameters − 2 · (log-likelihood + log prior).

The effective parameters are tr(H (H + P)⁻¹), where H is the sales' information and P the prior's
precision. Posterior draws come from the families in proportion to exp(−AIC / 2).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from delegsim.estimation.sales.likelihood import VALUES, Visits, mix_types
from delegsim.estimation.sales.newton import derivatives, inverse_factor
from delegsim.estimation.sales.non_buyers import buys_only_by_noise
from delegsim.estimation.sales.posterior import DRAWS
from delegsim.estimation.sales.ranges import Family, Grids
from delegsim.estimation.sales.search import sample_of_customers
from delegsim.model import Floats

LEAST_PRICES = 3

STEPS_PENALTY = 4.0
"""Several types must beat a range by this much AIC. Where the sales cannot tell, it is safer not to
believe in steps of demand."""

ONE_TYPE_BONUS = 2.0
"""A range must beat one type by this much AIC, since that is smooth too, and simpler."""

NOISE_BUYERS_PENALTY = 30.0
"""Types who buy only by noise must beat a range by this much AIC. See `non_buyers.py`."""

SCREENED_VISITS = 2500
SCREENING_MARGIN = 15.0
"""On a longer log, ranges are dropped if they lose by this much AIC on a sample of that size."""

NEWTON_STEPS = 30
LONGEST_MOVE = 3.0
LEAST_GAIN = 0.01

WARM_UP = 30
ROUNDS_PER_DRAW = 3
WEIGHT_MOVES_PER_ROUND = 5


def better_ranges(
    visits: Visits, discrete: Floats, typical_values: Floats, seed: int
) -> list["Range"]:
    """The fit of each family, best first, or none if the mixture `discrete` is better.

    `typical_values` are plausible values of the reference actions, in any unit.
    """
    if buys_only_by_noise(visits, discrete):
        handicap = NOISE_BUYERS_PENALTY
    elif len(np.unique(visits.prices[visits.prices > 0])) < LEAST_PRICES:
        return []
    else:
        handicap = STEPS_PENALTY if len(discrete) > 1 else -ONE_TYPE_BONUS
    grids = Grids(visits, discrete, typical_values)

    def aic_to_beat(log: Visits) -> float:
        return 2 * (discrete.size - 1) - 2 * log.log_likelihood(discrete) + handicap

    sample = sample_of_customers(visits, SCREENED_VISITS, np.random.default_rng([seed, *b"range"]))
    # The noise is set by the width, so the bounded grid is laid out again for the ends found.
    first_try = Range(sample, grids.bounded(*grids.likely_ends()))
    low, high = grids.top_values(first_try.mixture)[[1, -1]]
    families = [grids.long_tailed(), grids.bounded(low, high)]
    ranges = [Range(sample, family) for family in families]
    if sample is not visits:
        if min(fit.aic for fit in ranges) > aic_to_beat(sample) + SCREENING_MARGIN:
            return []
        ranges = [Range(visits, fit.family, start=fit.mode) for fit in ranges]
    ranges.sort(key=lambda fit: fit.aic)
    return ranges if ranges[0].aic < aic_to_beat(visits) else []


def draw_ranges(
    ranges: list["Range"], rng: np.random.Generator, progress: Callable[[str], object]
) -> Floats:
    """A stack of `DRAWS` mixtures. Those of one family stay in the order of its chain."""
    sources = rng.choice(len(ranges), DRAWS, p=softmax([-fit.aic / 2 for fit in ranges]))
    draws = np.empty((DRAWS, *ranges[0].mixture.shape))
    for source in np.unique(sources):
        own = sources == source
        draws[own] = ranges[source].draw_posterior(own.sum(), rng, progress)
    return draws


class Range:
    """One family at its posterior mode.

    Attributes:
        mode: the parameters there.
        mixture: the types there.
        log_likelihood: that of the log under them.
        parameters: the effective number of parameters.
        aic: the score. Lower is better.
    """

    def __init__(self, visits: Visits, family: Family, start: Floats | None = None) -> None:
        self._visits = replace(visits, pooled=False)
        self.family = family
        self._types = len(family.origin)
        self.mode, information = self._maximize(family.prior_mean if start is None else start)
        self._precision = information + family.prior_precision

        self.mixture = self._rising_mixture(self.mode)
        self.log_likelihood = visits.log_likelihood(self.mixture)
        self.parameters = float(np.trace(np.linalg.solve(self._precision, information)))
        self.aic = 2 * (self.parameters - self.log_likelihood - family.log_prior(self.mode))

    def _rising_mixture(self, theta: Floats) -> Floats:
        """The mixture, with rising rewards also for types whose level has gone below 0."""
        mixture = self.family.mixture(theta)
        if self._visits.reward_prior:
            mixture[:, VALUES] = self._visits.reward_prior.project(mixture[:, VALUES])
        return mixture

    def _kernel(self, theta: Floats) -> Floats | None:
        """Types × customers, the log-likelihoods. It is None where top rewards would fall."""
        mixture = self.family.mixture(theta)
        reward_prior = self._visits.reward_prior
        if reward_prior and not reward_prior.allows(mixture[-1:, VALUES]).all():
            return None
        return self._visits.type_log_likelihoods(mixture)

    def _log_posterior(self, theta: Floats, kernel: Floats | None) -> float:
        if kernel is None:
            return -np.inf
        by_customer, _ = mix_types(kernel, self.family.mixture(theta))
        return float(self._visits.weights @ by_customer) + self.family.log_prior(theta)

    def _maximize(self, theta: Floats) -> tuple[Floats, Floats]:
        """The mode, by Newton's method with step halving, and the sales' information there."""
        plain = replace(self._visits, reward_prior=None)
        value = self._log_posterior(theta, self._kernel(theta))
        for _ in range(NEWTON_STEPS):
            found = derivatives(plain, self.family.mixture(theta), strength=0)
            hessian = self.family.jacobian.T @ found.negative_hessian @ self.family.jacobian
            eigenvalues, eigenvectors = np.linalg.eigh(hessian)
            information = (eigenvectors * eigenvalues.clip(min=0)) @ eigenvectors.T
            gradient = found.gradient @ self.family.jacobian
            gradient -= self.family.prior_precision @ (theta - self.family.prior_mean)
            step = np.linalg.solve(information + self.family.prior_precision, gradient)
            step /= max(np.abs(step).max() / LONGEST_MOVE, 1)
            for halvings in range(12):
                trial = theta + step / 2**halvings
                gain = self._log_posterior(trial, self._kernel(trial)) - value
                if gain > 0:
                    theta = trial
                    value += gain
                    break
            if not gain > LEAST_GAIN:
                break
        return theta, information

    def draw_posterior(
        self, count: int, rng: np.random.Generator, progress: Callable[[str], object]
    ) -> Floats:
        """A stack of mixtures, by Metropolis-Hastings moves that are shaped by the Hessian.

        Most moves change the weights alone, which needs no new pass over the visits.
        """
        types = self._types
        joint_scale = inverse_factor(self._precision, 0)
        weight_scale = inverse_factor(self._precision[:types, :types], 0)
        theta = self.mode
        kernel = self._visits.type_log_likelihoods(self.family.mixture(theta))
        # On a long log the posterior is nearly normal, and one round mixes well.
        rounds = ROUNDS_PER_DRAW if len(self._visits.customers) <= SCREENED_VISITS else 1
        draws = []
        for sweep in range(WARM_UP + count):
            progress("intervals")
            for _ in range(rounds):
                theta = self._move_weights(theta, kernel, weight_scale, rng)
                if len(theta) > types:
                    theta, kernel = self._move_all(theta, kernel, joint_scale, rng)
            if sweep >= WARM_UP:
                draws.append(self._rising_mixture(theta))
        return np.array(draws)

    def _move_all(
        self, theta: Floats, kernel: Floats, scale: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        trial, log_ratio = _propose(theta, self.mode, scale, self._precision, rng)
        trial_kernel = self._kernel(trial)
        gain = self._log_posterior(trial, trial_kernel) - self._log_posterior(theta, kernel)
        if trial_kernel is not None and gain + log_ratio > -rng.exponential():
            return trial, trial_kernel
        return theta, kernel

    def _move_weights(
        self, theta: Floats, kernel: Floats, scale: Floats, rng: np.random.Generator
    ) -> Floats:
        types = self._types
        likelihoods = np.exp(kernel - kernel.max(axis=0))
        precision = self._precision[:types, :types]
        # The mean of the weights under the normal approximation, given the other parameters.
        pull = self._precision[:types, types:] @ (theta - self.mode)[types:]
        centre = self.mode[:types] - scale @ (pull @ scale)

        def log_density(point: Floats) -> float:
            weights = np.exp(point[:types] - point[:types].max())
            by_customer = np.log(weights @ likelihoods / weights.sum() + 1e-300)
            return float(self._visits.weights @ by_customer) + self.family.log_prior(point)

        current = log_density(theta)
        for _ in range(WEIGHT_MOVES_PER_ROUND):
            trial = theta.copy()
            trial[:types], log_ratio = _propose(theta[:types], centre, scale, precision, rng)
            density = log_density(trial)
            if density - current + log_ratio > -rng.exponential():
                theta = trial
                current = density
        return theta


def _propose(
    point: Floats, centre: Floats, scale: Floats, precision: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """A Crank-Nicolson step of random length, and log q(point | trial) − log q(trial | point).

    The step leaves the normal distribution with this centre and precision unchanged.
    """
    length = rng.uniform(0.05, 1)
    before = point - centre
    after = (1 - length**2) ** 0.5 * before + length * scale @ rng.normal(size=len(point))
    return centre + after, float(after @ precision @ after - before @ precision @ before) / 2
