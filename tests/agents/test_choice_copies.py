"""The model-based learner's single-precision copies of the choice rule, against the shared rule."""

import numpy as np
import pytest

from delegsim.agents.learners.model_based.annealing import PriceAnnealer, PriceLimits
from delegsim.agents.learners.model_based.choices import (
    WORK_ROWS,
    fill_choice_chances,
    to_logit_chances,
)
from delegsim.agents.learners.model_based.populations import Belief, Populations
from delegsim.model.choice import choice_chances, choose, with_opt_out

ACTIONS = 3
CASES = 200


def eighths(rng, shape):
    """Amounts that single precision holds exactly, and that often tie."""
    return rng.integers(0, 5, shape) / 8


def best_choices(utilities):
    """Whether each option, and last opting out, has the highest utility."""
    padded = with_opt_out(utilities)
    return padded == padded.max(axis=-1, keepdims=True)


def compiled_logit(utilities, noise):
    chances = with_opt_out(utilities).T.astype(np.float32, order="C")
    work = np.empty((WORK_ROWS, len(noise)), np.float32)
    to_logit_chances(chances, noise.astype(np.float32), work)
    return chances.T


def test_the_compiled_logit_is_close_to_the_choice_rule():
    rng = np.random.default_rng(0)
    utilities = rng.normal(size=(50, ACTIONS))
    noise = 10 ** rng.uniform(-4, 1, 50)
    exact = choice_chances(utilities, np.zeros(ACTIONS), 0, noise)
    assert compiled_logit(utilities, noise) == pytest.approx(exact, abs=0.01)


def test_with_little_noise_the_compiled_logit_splits_ties_evenly():
    rng = np.random.default_rng(0)
    prices = eighths(rng, (CASES, ACTIONS))
    utilities = eighths(rng, (CASES, ACTIONS)) - prices
    is_best = best_choices(utilities)
    tie_sizes = is_best.sum(axis=1, keepdims=True)
    assert (tie_sizes > 1).sum() > 20

    chances = compiled_logit(utilities, np.full(CASES, 1e-3))
    assert chances == pytest.approx(is_best / tie_sizes, abs=1e-6)
    assert (chances[np.arange(CASES), choose(utilities, prices, 0)] > 0.2).all()


def test_the_sampler_chooses_by_the_shared_rule_but_marks_every_tied_choice():
    rng = np.random.default_rng(0)
    values = np.array([2, 3, 4]) / 8
    prices = eighths(rng, (CASES, ACTIONS))
    offered = np.tile(np.arange(ACTIONS, dtype=np.uint32)[:, None], CASES)
    chances = np.empty((ACTIONS + 1, CASES), np.float32)
    work = np.empty((WORK_ROWS, CASES), np.float32)
    single_prices = prices.T.astype(np.float32, order="C")
    fill_choice_chances(values.astype(np.float32), 0.0, offered, single_prices, chances, work)

    is_best = best_choices(values - prices)
    assert 20 < (is_best.sum(axis=1) > 1).sum() < CASES - 20
    assert np.array_equal(chances.T, is_best)
    assert (chances[choose(values - prices, prices, 0), np.arange(CASES)] == 1).all()


def test_the_search_chooses_by_the_shared_rule_but_never_gains_from_a_tie():
    rng = np.random.default_rng(0)
    values = eighths(rng, (CASES, ACTIONS))
    prices = np.array([1, 2, 3]) / 8
    costs = np.zeros(ACTIONS)
    # Each sample has one type, so a sample's profit is the margin of that type's choice.
    samples = Populations(
        values=values[:, None].astype(np.float32),
        noise=np.zeros((CASES, 1), np.float32),
        shares=np.ones((CASES, 1), np.float32),
    )
    limits = PriceLimits(
        costs, lowest=costs, highest=np.ones(ACTIONS), most_options=ACTIONS, jobs=np.ones(ACTIONS)
    )
    search = PriceAnnealer([Belief(samples, 1.0)], limits, rng)
    found = search.run([prices], steps=0, temperature=0.0).profits

    margins = with_opt_out(prices - costs)
    shared = margins[choose(values - prices, prices - costs, 0)]
    is_best = best_choices(values - prices)
    is_tied = is_best.sum(axis=1) > 1
    assert 20 < is_tied.sum() < CASES - 20
    assert np.array_equal(found[~is_tied], shared[~is_tied])
    assert (found <= shared).all()
    assert (is_best & (margins == found[:, None])).any(axis=1).all()
