"""Maximizing the likelihood of a latent-class logit by a damped Newton method.

The objective is f = log-likelihood + strength · log prior, as `likelihood.py` defines them. A step
solves (H + damping) · step = gradient, where H is minus the Hessian of f, scaled to a unit diagonal
and with its eigenvalues replaced by their absolute values. The damping falls after a step that
gains and rises after one that loses, as in the Levenberg-Marquardt method (Nocedal and Wright,
"Numerical Optimization", 2nd edition, 2006, sections 3.4 and 10.3). Where rewards must rise, a type
that presses against that limit moves along it, and each step is projected back within it.

Let m_θ be the chance that a customer is of type θ, and s_θ the gradient of log(weight_θ times the
customer's likelihood under θ). The customer adds

    g = Σ_θ m_θ s_θ                              to the gradient, and
    Σ_θ m_θ (F_θ − s_θ s_θᵀ) + g gᵀ              to H,

where F_θ is the Fisher information of type θ's logit. It stands in for minus that logit's Hessian,
from which it differs by terms that are small at a maximum.

A mixture has a row per type: values, log noise and log weight. Gradients follow `mixture.ravel()`.
"""

from typing import NamedTuple

import numpy as np

from delegsim.estimation.sales.likelihood import (
    LOG_NOISE,
    NOISE_AND_WEIGHT,
    POOLED_DEVIATION,
    PRIOR_SCALE,
    VALUES,
    Choices,
    Visits,
    log_prior,
    log_relative_noise,
    mix_types,
    noise_and_weight_over_prior_mean,
    shares,
    squared_value_norms,
)
from delegsim.model import Floats

WEAK_PRIOR = 1e-5
"""The strength of the prior in a fit by maximum likelihood. It only keeps the figures finite."""

FIRST_DAMPING = 1e-2
DAMPING_FACTOR = 6
LEAST_DAMPING = 1e-9
LEAST_DAMPING_AFTER_LOSS = 1e-4
TRIES_PER_STEP = 12

LONGEST_MOVE = 1.5
"""The most that one step changes any parameter."""

LOG_NOISE_RANGE = (-25, 10)

CACHED_ENTRIES = 1 << 16
"""The derivatives are worked out for as many types at once as have about this many features."""

ROUNDING = 1e-9
"""A change of the objective that is too small to count. A fit of one type stops at this gain."""

MIXTURE_TOLERANCE = 2e-4
"""A fit of several types stops at this gain, since its maximum may lie on a long, flat ridge."""


class Maximum(NamedTuple):
    """A local maximum: the value of the objective, and the mixture that attains it."""

    value: float
    mixture: Floats


class Derivatives(NamedTuple):
    """The objective at one mixture, its gradient, and minus its Hessian."""

    value: float
    gradient: Floats
    negative_hessian: Floats


def maximize(
    visits: Visits, mixture: Floats, steps: int = 100, strength: float = WEAK_PRIOR
) -> Maximum:
    """The local maximum near `mixture`, or as close to it as `steps` Newton steps come."""
    tolerance = ROUNDING if len(mixture) == 1 else MIXTURE_TOLERANCE
    mixture = _projected(visits, mixture)
    objective = _Objective(visits, strength)
    current = objective.derivatives(mixture)
    damping = FIRST_DAMPING
    for _ in range(steps):
        directions = _free_directions(visits, mixture, current.gradient)
        for _ in range(TRIES_PER_STEP):
            trial = _projected(visits, _newton_step(mixture, current, directions, damping))
            gain = objective.value(trial) - current.value
            if gain > -ROUNDING:
                break
            damping = max(damping * DAMPING_FACTOR, LEAST_DAMPING_AFTER_LOSS)
        else:  # no step gains, however short
            break
        mixture = trial
        damping = max(damping / DAMPING_FACTOR, LEAST_DAMPING)
        if gain < tolerance:
            return Maximum(current.value + gain, mixture)
        current = objective.derivatives(mixture)
    return Maximum(current.value, mixture)


def _projected(visits: Visits, mixture: Floats) -> Floats:
    """The nearest mixture whose rewards rise, if they must."""
    if visits.reward_prior is None:
        return mixture
    projected = mixture.copy()
    projected[:, VALUES] = visits.reward_prior.project(mixture[:, VALUES])
    return projected


def _free_directions(visits: Visits, mixture: Floats, gradient: Floats) -> Floats | None:
    """Columns along which the mixture may move, or None if no type presses against a limit."""
    if visits.reward_prior is None:
        return None
    gradients = gradient.reshape(mixture.shape)
    faces = visits.reward_prior.blocked_types(mixture[:, VALUES], gradients[:, VALUES])
    if not faces:
        return None
    types, width = mixture.shape
    directions = np.eye(mixture.size).reshape(types, width, types, width)
    for k, face in faces.items():
        own = directions[k, VALUES, k, VALUES]
        own[:] = 0
        own[:, : face.shape[1]] = face
    columns = directions.reshape(mixture.size, mixture.size)
    return columns[:, columns.any(axis=0)]


def _newton_step(
    mixture: Floats, current: Derivatives, directions: Floats | None, damping: float
) -> Floats:
    """The mixture after one damped step, which is shortened for each type by itself."""
    if directions is None:
        factor = inverse_factor(current.negative_hessian, damping)
    else:
        reduced = directions.T @ current.negative_hessian @ directions
        factor = directions @ inverse_factor(reduced, damping)
    step = (factor @ (current.gradient @ factor)).reshape(mixture.shape)
    longest = np.abs(step).max(axis=1, keepdims=True)
    step /= np.maximum(longest / LONGEST_MOVE, 1)
    moved = mixture + step
    moved[:, LOG_NOISE] = moved[:, LOG_NOISE].clip(*LOG_NOISE_RANGE)
    return moved


def inverse_factor(matrix: Floats, damping: float) -> Floats:
    """L such that L Lᵀ is the inverse of a symmetric matrix, once it is made positive definite."""
    scale = (np.abs(np.diag(matrix)) + damping) ** -0.5
    eigenvalues, eigenvectors = np.linalg.eigh(matrix * scale * scale[:, None])
    return scale[:, None] * eigenvectors / np.sqrt(np.abs(eigenvalues) + damping)


def derivatives(visits: Visits, mixture: Floats, strength: float) -> Derivatives:
    """The log-likelihood plus `strength` times the log prior, with its derivatives."""
    return _Objective(visits, strength).derivatives(mixture)


class _Features(NamedTuple):
    """What the options of a chunk of visits are like: the action's row of the basis, and the price.

    Attributes:
        shown: features × places × visits.
        taken: features × visits, those of the option that was taken, or else 0.
    """

    shown: Floats
    taken: Floats

    @classmethod
    def of(cls, chunk: Visits) -> "_Features":
        shown = np.concatenate([chunk.basis.T.take(chunk.actions, axis=1), chunk.prices[None]])
        return cls(shown, np.einsum("djn,jn->dn", shown, chunk.taken))


class _Explained(NamedTuple):
    """A chunk's log-likelihood under a mixture, with the choices and memberships behind it."""

    log_likelihood: float
    choices: Choices
    memberships: Floats

    @classmethod
    def of(cls, chunk: Visits, mixture: Floats) -> "_Explained":
        choices = chunk.choice_weights(mixture)
        by_customer, memberships = mix_types(choices.type_log_likelihoods, mixture)
        return cls(float(chunk.weights @ by_customer), choices, memberships)


class _Objective:
    """The log-likelihood plus `strength` times the log prior.

    Newton's method asks for the derivatives where it has just asked for the value. So the work on
    the first chunk of visits is kept. Keeping that on all would take too much memory on a long log.
    """

    def __init__(self, visits: Visits, strength: float) -> None:
        self._visits = visits
        self._strength = strength
        self._first_features = _Features.of(visits.chunks[0])
        self._mixture: Floats | None = None

    def value(self, mixture: Floats) -> float:
        value = self._start_at(mixture)
        for chunk in self._visits.chunks[1:]:
            value += _Explained.of(chunk, mixture).log_likelihood
        return value

    def _start_at(self, mixture: Floats) -> float:
        """The part of the value that comes from the prior and the first chunk."""
        if mixture is not self._mixture:
            self._mixture = mixture
            self._first = _Explained.of(self._visits.chunks[0], mixture)
            self._log_prior = log_prior(self._visits, mixture, self._strength)
        return self._log_prior + self._first.log_likelihood

    def derivatives(self, mixture: Floats) -> Derivatives:
        visits = self._visits
        value = self._start_at(mixture)
        jacobians = _utility_jacobians(mixture)
        first, *others = visits.chunks
        gradient, negative_hessian = _customer_terms(
            first, self._first_features, self._first, jacobians
        )
        for chunk in others:
            explained = _Explained.of(chunk, mixture)
            terms = _customer_terms(chunk, _Features.of(chunk), explained, jacobians)
            value += explained.log_likelihood
            gradient += terms[0]
            negative_hessian += terms[1]
        _add_share_normalization(visits, mixture, gradient, negative_hessian)
        _add_prior(mixture, self._strength, gradient, negative_hessian)
        if visits.pooled:
            _add_pooling(mixture, gradient, negative_hessian)
        if visits.reward_prior:
            _add_reward_prior(visits.reward_prior.precision, mixture, gradient, negative_hessian)
        return Derivatives(value, gradient, negative_hessian)


def _utility_jacobians(mixture: Floats) -> Floats:
    """Per type, the matrix that turns an option's features into the gradient of its utility.

    The features are the action's row of the basis, and then its price. The gradient is in the
    type's values and its log noise.
    """
    types, width = mixture.shape
    jacobians = np.empty((types, width - 1, width - 1))
    jacobians[:] = np.eye(width - 1)
    jacobians[:, -1, :-1] = -mixture[:, VALUES]
    jacobians *= np.exp(-mixture[:, LOG_NOISE, None, None])
    return jacobians


def _customer_terms(
    chunk: Visits, features: _Features, explained: _Explained, jacobians: Floats
) -> tuple[Floats, Floats]:
    """What one chunk adds to the gradient, and to minus the Hessian."""
    types = len(jacobians)
    width = len(features.shown) + 1
    chances = explained.choices.chances()
    memberships = explained.memberships
    customer_weights = memberships * chunk.weights
    visit_weights = chunk.spread_over_visits(customer_weights)[:, None]
    option_features = features.shown.reshape(width - 1, -1)

    # The s_θ of each customer. Its last entry, for the log weight, stays 1.
    scores = np.ones((types, width, len(chunk.weights)))
    blocks = np.zeros((types, width, width))
    types_at_once = max(CACHED_ENTRIES // option_features.size, 1)
    for start in range(0, types, types_at_once):
        own = slice(start, start + types_at_once)
        mean_features = np.einsum("djn,kjn->kdn", features.shown, chances[own])
        surprises = chunk.sum_by_customer(features.taken - mean_features)
        np.matmul(jacobians[own], surprises, out=scores[own, :-1])

        option_weights = (chances[own] * visit_weights[own]).reshape(len(surprises), 1, -1)
        covariances = (option_features * option_weights) @ option_features.T
        covariances -= (mean_features * visit_weights[own]) @ mean_features.mT
        blocks[own, :-1, :-1] = jacobians[own] @ covariances @ jacobians[own].mT
        blocks[own] -= (scores[own] * customer_weights[own, None]) @ scores[own].mT

    root_weights = np.sqrt(chunk.weights)
    scores *= (memberships * root_weights)[:, None]
    customer_gradients = scores.reshape(types * width, -1)
    negative_hessian = customer_gradients @ customer_gradients.T
    _blocks_by_type(negative_hessian, types)[:] += blocks
    return customer_gradients @ root_weights, negative_hessian


def _blocks_by_type(matrix: Floats, types: int) -> Floats:
    """A view of each type's own block on the diagonal, as types × width × width."""
    width = len(matrix) // types
    return np.asarray(np.einsum("kikj->kij", matrix.reshape(types, width, types, width)))


def _add_share_normalization(
    visits: Visits, mixture: Floats, gradient: Floats, negative_hessian: Floats
) -> None:
    """Add the terms of −log Σ_θ weight_θ per customer, which turns weights into shares."""
    width = mixture.shape[1]
    log_weights = slice(width - 1, None, width)
    customers = visits.weights.sum()
    share = shares(mixture)
    covariance = np.diag(share) - share[:, None] * share
    gradient[log_weights] -= customers * share
    negative_hessian[log_weights, log_weights] += customers * covariance


def _add_prior(
    mixture: Floats, strength: float, gradient: Floats, negative_hessian: Floats
) -> None:
    values = mixture[:, VALUES]
    ratios = noise_and_weight_over_prior_mean(mixture)
    gradient += strength * np.concatenate([-values / PRIOR_SCALE**2, 1 - ratios], axis=1).ravel()
    diagonal = np.full(mixture.shape, PRIOR_SCALE**-2)
    diagonal[:, NOISE_AND_WEIGHT] = ratios
    negative_hessian += strength * np.diag(diagonal.ravel())


def _add_reward_prior(
    precision: Floats, mixture: Floats, gradient: Floats, negative_hessian: Floats
) -> None:
    gradient.reshape(mixture.shape)[:, VALUES] -= mixture[:, VALUES] @ precision
    _blocks_by_type(negative_hessian, len(mixture))[:, VALUES, VALUES] += precision


def _add_pooling(mixture: Floats, gradient: Floats, negative_hessian: Floats) -> None:
    """Add the penalty on unequal relative noises, a sum of squares, by Gauss-Newton."""
    types = len(mixture)
    centring = (np.eye(types) - 1 / types) / POOLED_DEVIATION
    residuals = centring @ log_relative_noise(mixture)
    by_values = -mixture[:, VALUES] / squared_value_norms(mixture)[:, None]
    noise_gradients = np.c_[by_values, np.ones(types), np.zeros(types)]
    jacobian = (centring[..., None] * noise_gradients).reshape(types, -1)
    gradient -= residuals @ jacobian
    negative_hessian += jacobian.T @ jacobian
