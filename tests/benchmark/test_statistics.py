"""The aggregates agree with SciPy, and with figures that rliable 1.2.0 gave for the same table."""

import numpy as np
import pytest
from scipy import stats

from delegsim.benchmark.statistics import (
    interquartile_mean,
    mean_curve,
    mean_difference,
    performance_profile,
    probability_of_improvement,
    score_difference,
    score_with_interval,
    sign_flip_p_value,
)

SCORES = np.round(np.sin(np.arange(70.0) ** 2).reshape(10, 7) * 0.3 + np.linspace(-0.2, 0.7, 7), 3)


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (2, 7), (5, 3), (10, 7)])
def test_the_interquartile_mean_is_a_trimmed_mean_of_all_runs(shape):
    scores = np.random.default_rng(1).standard_cauchy(shape)
    assert interquartile_mean(scores) == pytest.approx(stats.trim_mean(scores, 0.25, axis=None))


def test_the_interval_is_rliables():
    score, *ends = score_with_interval(SCORES)
    assert score == pytest.approx(0.27377778)
    assert ends == pytest.approx([0.2221, 0.3239], abs=0.003)  # each has its own resamples


def test_the_profile_is_rliables():
    shares, low, high = 70 * performance_profile(SCORES, np.array([0, 0.25, 0.6]))
    assert shares == pytest.approx([53, 38, 9])
    assert [*low, *high] == pytest.approx([47, 33, 4, 58, 43, 14], abs=1.001)  # to one run


def test_differences_between_tasks_do_not_widen_the_interval():
    assert score_with_interval(np.tile([0.0, 0.2, 0.6, 5.0], (10, 1))) == pytest.approx(
        (0.4, 0.4, 0.4)
    )


def test_the_probability_of_improvement_is_rliables():
    scores = np.round(SCORES, 1)  # so that there are ties
    others = np.round(SCORES[::-1] * 0.8, 1)
    chance, *ends = probability_of_improvement(scores, others)
    assert chance == pytest.approx(0.58428571)
    assert chance == pytest.approx(stats.mannwhitneyu(scores, others).statistic.mean() / 100)
    assert ends == pytest.approx([0.489, 0.676], abs=0.008)  # each has its own resamples
    assert probability_of_improvement(others, scores)[0] == pytest.approx(1 - chance)


def test_pairing_takes_out_what_the_instances_add():
    worse = SCORES - 0.01
    assert mean_difference(SCORES, worse) == pytest.approx((0.01, 0.01, 0.01))
    assert score_difference(SCORES, worse) == pytest.approx((0.01, 0.01, 0.01))
    _, low, high = probability_of_improvement(SCORES, worse)
    assert low < 0.5 < high


def test_the_paired_interval_has_the_width_of_a_stratified_mean():
    others = SCORES + np.random.default_rng(2).normal(np.arange(7), 0.1, SCORES.shape)
    gaps = SCORES - others
    difference, low, high = mean_difference(SCORES, others)
    reach = 1.96 * np.sqrt(gaps.var(axis=0).mean() / gaps.size)
    assert difference == pytest.approx(gaps.mean())
    assert [difference - low, high - difference] == pytest.approx([reach, reach], rel=0.05)
    trimmed = [stats.trim_mean(table, 0.25, axis=None) for table in (SCORES, others)]
    assert score_difference(SCORES, others)[0] == pytest.approx(trimmed[0] - trimmed[1])


@pytest.mark.parametrize("runs", [2, 5, 10])
def test_the_sign_flip_test_is_scipys(runs):
    gaps = np.round(np.random.default_rng(runs).normal(0.5, 1, runs), 1)
    expected = stats.permutation_test((gaps,), np.mean, permutation_type="samples").pvalue
    assert sign_flip_p_value(gaps, np.zeros(runs)) == pytest.approx(expected)


def test_with_gaps_of_one_size_it_is_the_sign_test():
    gaps = np.repeat([0.1, -0.1, 0], [26, 14, 5])
    expected = stats.binomtest(26, 40).pvalue
    assert sign_flip_p_value(gaps, np.zeros(45)) == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 7), (10, 1)])
def test_equally_good_agents_seldom_seem_to_differ(shape):
    pairs = np.random.default_rng(0).exponential(size=(400, 2, *shape))
    alarms = sum(sign_flip_p_value(*pair) <= 0.05 for pair in pairs)
    assert 10 <= alarms <= 30  # 20 are expected, with a standard deviation of 4.4


def test_last_digits_decide_nothing():
    nearly = SCORES - 1e-13
    assert mean_difference(SCORES, nearly) == score_difference(SCORES, nearly) == (0, 0, 0)
    assert probability_of_improvement(SCORES, nearly)[0] == 0.5
    assert sign_flip_p_value(SCORES, nearly) == 1


def test_the_band_of_a_mean_curve_is_that_of_each_point():
    mean, low, high = mean_curve(SCORES)
    reach = 1.96 * SCORES.std(axis=0) / np.sqrt(10)
    assert mean == pytest.approx(SCORES.mean(axis=0))
    assert (high - low) / 2 == pytest.approx(reach, rel=0.05)
