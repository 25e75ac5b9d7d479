"""A particle filter that follows the estimate's types while their shares move.

The shares change at random times, towards a fresh draw from a Dirichlet law:

    new shares = (1 − size) × shares + size × fresh shares.

A *jump* has the size 1. A *shift* is small, and many shifts make a gradual drift. Each kind comes
at an unknown rate per user, with a Gamma prior. So a particle that has had c such changes in n
users expects them at the rate (PRIOR_CHANGES + c) / (PRIOR_USERS + n).

A particle is one guess at the present shares and at the types' values. For each batch of users the
filter lets some particles change, weights each by the chance of the choices, and resamples (Gordon,
Salmond and Smith, IEE Proceedings F, 1993). Changes are proposed far more often than they are
expected, and weighted down to match, so that a real one finds particles near it.

Resampling alone would soon leave one guess at the values. So these are then shrunk towards their
mean and jittered (Liu and West, "Combined Parameter and State Estimation in Simulation-Based
Filtering", 2001).
"""

import math

import numpy as np
from numpy.random import Generator

from delegsim.agents.learners.model_based.anchors import Anchors
from delegsim.agents.learners.model_based.choices import HIGHEST_VALUE
from delegsim.agents.learners.model_based.forecasts import choice_shares
from delegsim.agents.learners.model_based.goods import Goods
from delegsim.agents.learners.model_based.history import PostedMenu
from delegsim.agents.learners.model_based.populations import LEAST_NOISE, Populations
from delegsim.agents.learners.model_based.single_precision import Singles
from delegsim.model import Floats, Ints

PARTICLE_TYPES = 12_000
"""About this many types are simulated, over all particles."""

FEWEST_PARTICLES = 300
MOST_PARTICLES = 2000

# The kinds of change, as positions in the arrays below.
JUMP = 0
SHIFT = 1
NO_CHANGE = 2

PRIOR_CHANGES = np.array([0.5, 1.0])
PRIOR_USERS = 1000.0
PROPOSAL_CHANCES = np.array([0.25, 0.2, 0.55])
LARGEST_SHIFT = 0.3

CONCENTRATION_RANGE = (0.6, 6.0)
"""The sum of the Dirichlet law's parameters is log-uniform in this range. If it is low, one type
has nearly all users."""

JITTER = 0.15
"""The size of the jitter, as a share of the doubt that is left about the values."""


class ShareFilter:
    """The belief that the anchors are the real types, but that their shares move.

    Attributes:
        _scores: (particles, types, 1 + terms) each type's level and terms, as in `anchors`.
        _shares: (particles, types)
        _changes: (particles, 2) how many jumps and shifts the particle has had.
    """

    def __init__(self, anchors: Anchors, goods: Goods, rng: Generator) -> None:
        self._anchors = anchors
        self._directions = anchors.directions()
        self._goods = goods
        self._rng = rng
        type_count, term_count, _ = self._directions.shape
        count = min(max(PARTICLE_TYPES // type_count, FEWEST_PARTICLES), MOST_PARTICLES)
        self._values_are_known = term_count == 0 and not anchors.spreads.any()
        self._scores = rng.standard_normal((count, type_count, 1 + term_count), np.float32)
        shares = anchors.shares * rng.lognormal(0, anchors.share_spread, (count, type_count))
        self._shares = (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)
        self._noise = np.tile(anchors.noise + LEAST_NOISE, (count, 1)).astype(np.float32)
        self._changes = np.zeros((count, 2))
        self._users = 0
        # A type that is rare at first may be the one that takes over.
        self._mean_fresh_shares = (anchors.shares + 3 / type_count) / 4

    def update(self, menu: PostedMenu, counts: Ints) -> float:
        """Take in one batch's choices. Return the logarithm of the chance that it gave them."""
        users = int(counts.sum())
        log_weights = self._propose_changes(users)
        values = self._values_of(menu.offers().goods, self._scores)
        log_weights += np.log(choice_shares(values, self._noise, self._shares, menu)) @ counts
        self._users += users

        largest = log_weights.max()
        weights = np.exp(log_weights - largest)
        self._resample(weights)
        return float(largest + math.log(weights.mean()))

    def sample(self, types: int) -> Populations:
        """Return the populations of evenly spaced particles, with about this many types in all."""
        particle_count, type_count = self._shares.shape
        rows = np.linspace(0, particle_count - 1, math.ceil(types / type_count)).astype(int)
        values = self._values_of(np.arange(len(self._goods)), self._scores[rows])
        return Populations(np.moveaxis(values, 0, -1), self._noise[rows], self._shares[rows])

    def _draw_fresh_shares(self, count: int) -> Floats:
        lowest, highest = CONCENTRATION_RANGE
        concentrations = lowest * (highest / lowest) ** self._rng.random((count, 1))
        masses = self._rng.standard_gamma(concentrations * self._mean_fresh_shares) + 1e-300
        return masses / masses.sum(axis=1, keepdims=True)

    def _values_of(self, goods: Ints, scores: Singles) -> Singles:
        """Return the values of these goods, in shape (goods, particles, types)."""
        mixtures = self._goods.mixtures[goods]
        values = (mixtures @ self._anchors.values.T).astype(np.float32)[:, None]
        if self._directions.size:
            directions = (self._directions @ mixtures.T).astype(np.float32)
            values = values + (np.swapaxes(scores[..., 1:], 0, 1) @ directions).T
        factors = np.exp(self._anchors.spreads.astype(np.float32) * scores[..., 0])
        return np.minimum(values * factors, np.float32(HIGHEST_VALUE))

    def _propose_changes(self, users: int) -> Floats:
        """Change some particles' shares. Return the logarithm of each one's importance weight."""
        rng = self._rng
        count = len(self._shares)
        expected = users * (PRIOR_CHANGES + self._changes) / (PRIOR_USERS + self._users)
        chances = np.empty((count, 3))
        chances[:, JUMP] = -np.expm1(-expected[:, JUMP])
        no_jump = np.exp(-expected[:, JUMP])
        chances[:, SHIFT] = no_jump * -np.expm1(-expected[:, SHIFT])
        chances[:, NO_CHANGE] = no_jump * np.exp(-expected[:, SHIFT])

        kinds = np.searchsorted(PROPOSAL_CHANCES.cumsum()[:-1], rng.random(count))
        changed = np.flatnonzero(kinds != NO_CHANGE)
        shifts = rng.uniform(0, LARGEST_SHIFT, len(changed))
        sizes = np.where(kinds[changed] == JUMP, 1.0, shifts)[:, None]
        fresh = self._draw_fresh_shares(len(changed))
        self._shares[changed] += sizes * (fresh - self._shares[changed])
        self._changes[changed, kinds[changed]] += 1
        # In a huge batch, the chance of no change underflows.
        own_chances = np.maximum(chances[np.arange(count), kinds], 1e-300)
        return np.log(own_chances / PROPOSAL_CHANCES[kinds])

    def _resample(self, weights: Floats) -> None:
        """Systematic resampling, which leaves all particles with equal weights."""
        count = len(weights)
        totals = weights.cumsum()
        points = (np.arange(count) + self._rng.random()) * totals[-1] / count
        rows = np.searchsorted(totals[:-1], points)
        self._shares = self._shares[rows]
        self._changes = self._changes[rows]
        if self._values_are_known:
            return
        scores = self._scores[rows]
        mean = scores.mean(axis=0)
        deviations = scores - mean
        # Another particle's deviation is a jitter with the right covariance.
        jitter = deviations[self._rng.permutation(count)]
        self._scores = mean + math.sqrt(1 - JITTER**2) * deviations + JITTER * jitter
