"""The quick paths of a fit to sales, against the plain definitions that they stand for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear
from scipy.special import log_softmax

from delegsim.estimation.sales import likelihood, newton
from delegsim.estimation.sales.likelihood import Visits, log_prior
from delegsim.estimation.sales.posterior import _Chain
from delegsim.estimation.sales.reward_prior import RewardPrior

CHANCES = np.array([[0.6, 0.4], [0.2, 0.8]])
MIXTURE = np.array([[0.1, 0.3, -2.5, 0.0], [0.3, 0.5, -2.0, -1.0], [0.5, 0.9, -1.5, -0.5]])


def random_visits(visits_each):
    rng = np.random.default_rng(0)
    count = 60
    return Visits(
        basis=np.eye(2),
        actions=np.array([np.zeros(count, int), rng.choice([1, likelihood.NO_ACTION], count)]),
        prices=rng.random((2, count)),
        taken=np.array([rng.random(count) < 0.4, np.zeros(count)], dtype=float),
        repeats=rng.integers(1, visits_each + 1, count).astype(float),
        customers=np.arange(count) // visits_each,
        weights=rng.integers(1, 4, count // visits_each).astype(float),
        pooled=True,
        reward_prior=RewardPrior.of(CHANCES, rising=True),
    )


@pytest.mark.parametrize("visits_each", [1, 3])
def test_the_chain_keeps_track_of_the_posterior_density(visits_each):
    visits = random_visits(visits_each)
    chain = _Chain(visits, MIXTURE, np.random.default_rng(0))
    offsets = {}
    for _ in range(30):
        chain.independence_move()
        chain.random_walk_moves(tune=True)
        density = visits.log_likelihood(chain.mixture) + log_prior(visits, chain.mixture)
        offsets[density] = chain._log_density - density
    assert len(offsets) > 10
    assert np.ptp(list(offsets.values())) < 1e-8


@pytest.mark.parametrize("visits_each", [1, 3])
def test_derivatives_do_not_depend_on_how_the_work_is_split(visits_each, monkeypatch):
    visits = random_visits(visits_each)
    whole = newton.derivatives(visits, MIXTURE, 1)
    assert whole.value == pytest.approx(visits.log_likelihood(MIXTURE) + log_prior(visits, MIXTURE))
    monkeypatch.setattr(likelihood, "MOST_CHUNK_OPTIONS", 30)
    monkeypatch.setattr(newton, "CACHED_ENTRIES", 1)
    split = replace(visits)
    assert len(split.chunks) > 2
    for part, expected in zip(newton.derivatives(split, MIXTURE, 1), whole, strict=True):
        np.testing.assert_allclose(part, expected, atol=1e-8)


@pytest.mark.parametrize("worst_is_zero", [False, True])
@pytest.mark.parametrize(("actions", "outcomes"), [(1, 2), (2, 2), (2, 5), (4, 4)])
def test_the_projection_onto_rising_rewards_is_least_squares(actions, outcomes, worst_is_zero):
    rng = np.random.default_rng(0)
    references = rng.dirichlet(np.ones(outcomes), actions)
    prior = RewardPrior.of(references, rising=True, worst_is_zero=worst_is_zero)
    steps = references @ np.tri(outcomes)[:, int(worst_is_zero) :]
    lowest = np.zeros(steps.shape[1])
    lowest[0] = 0 if worst_is_zero else -np.inf
    values = rng.normal(0.7, 1, (12, steps.shape[1])) @ steps.T
    values[:4] += rng.normal(size=(4, actions))

    fits = [lsq_linear(steps, row, (lowest, np.inf), method="bvls") for row in values]
    expected = np.array([steps @ fit.x for fit in fits])
    np.testing.assert_allclose(prior.project(values), expected, atol=1e-8)
    assert prior.allows(values).tolist() == (np.abs(expected - values).max(axis=1) < 1e-8).tolist()


@pytest.mark.parametrize("log_noise", [-2, -6, -12])
def test_the_likelihood_is_that_of_a_logit_however_small_the_noise(log_noise):
    visits = random_visits(1)
    row = np.array([[0.5, 0.7, log_noise, 0]])
    values = np.array([0.5, 0.7, -1e9])[visits.actions]
    utilities = np.vstack([values - visits.prices, np.zeros(60)]) / np.exp(log_noise)
    choices = np.where(visits.taken[0], 0, 2)
    expected = log_softmax(utilities, axis=0)[choices, np.arange(60)]
    np.testing.assert_allclose(visits.type_log_likelihoods(row)[0], expected, atol=1e-9)
