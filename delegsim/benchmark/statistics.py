"""Aggregates of a table of scores, with a row per run and a column per task.

They are the interquartile mean, the performance profile, the probability of improvement and their
stratified bootstrap intervals, as in the rliable library (Agarwal and others, "Deep Reinforcement
Learning at the Edge of the Statistical Precipice", NeurIPS, 2021).

Two agents meet the same instances, so the same place in their two tables holds a pair of runs. The
differences and the sign-flip test use those pairs. The probability of improvement does not.
"""

import itertools

import numpy as np
import pandas as pd

from delegsim.model import Floats

RESAMPLES = 10_000
INTERVAL_PERCENTILES = (2.5, 97.5)

TIE = 1e-9
"""Scores this close are equal: two ways to compute the same menu differ in their last digits."""

Estimate = tuple[float, float, float]
"""A figure, and the ends of its 95% percentile interval."""


def score_table(runs: pd.DataFrame, column: str = "score") -> Floats:
    """The table of scores in a frame that has a row per task and run."""
    return runs.pivot(index="run", columns="task", values=column).to_numpy(dtype=float)


def interquartile_mean(scores: Floats) -> Floats:
    """The mean of a table without its lowest and highest quarter. A stack gives one per table."""
    pooled = np.sort(scores.reshape(*scores.shape[:-2], -1))
    count = pooled.shape[-1]
    quarter = count // 4
    return pooled[..., quarter : count - quarter].mean(axis=-1)


def stratified_resamples(scores: Floats) -> Floats:
    """A stack of tables, in which each task's runs are drawn with replacement from its own.

    The seed is fixed, so the same scores always get the same interval, and two tables of one shape
    are resampled in pairs.
    """
    runs, tasks = scores.shape
    rows = np.random.default_rng(0).integers(runs, size=(RESAMPLES, runs, tasks))
    return scores[rows, np.arange(tasks)]


def score_with_interval(scores: Floats) -> Estimate:
    """The interquartile mean."""
    resampled_means = interquartile_mean(stratified_resamples(scores))
    return _with_interval(float(interquartile_mean(scores)), resampled_means)


def performance_profile(scores: Floats, thresholds: Floats) -> Floats:
    """Three rows: the share of runs that score above each threshold, and its 95% interval."""
    tables = stratified_resamples(scores)
    columns = []
    for threshold in thresholds:
        share = (scores > threshold).mean()
        resampled_shares = (tables > threshold).mean(axis=(1, 2))
        low, high = np.percentile(resampled_shares, INTERVAL_PERCENTILES)
        columns.append([share, low, high])
    return np.array(columns).T


def mean_curve(curves: Floats) -> Floats:
    """Three rows: the mean of one task's curves, and its 95% interval at each of their points."""
    counts = _resampled_counts(len(curves), np.random.default_rng(0))
    low, high = np.percentile(counts @ curves / len(curves), INTERVAL_PERCENTILES, axis=0)
    return np.array([curves.mean(axis=0), low, high])


def differences(scores: Floats, others: Floats) -> Floats:
    """`scores` minus `others`, with exactly 0 for a tie."""
    gaps = scores - others
    return np.where(np.abs(gaps) <= TIE, 0.0, gaps)


def mean_difference(scores: Floats, others: Floats) -> Estimate:
    """The mean difference between paired runs."""
    gaps = differences(scores, others)
    return _with_interval(float(gaps.mean()), stratified_resamples(gaps).mean(axis=(1, 2)))


def score_difference(scores: Floats, others: Floats) -> Estimate:
    """The difference between the two interquartile means. Runs are resampled in pairs."""
    difference = differences(interquartile_mean(scores), interquartile_mean(others))
    resampled = differences(
        interquartile_mean(stratified_resamples(scores)),
        interquartile_mean(stratified_resamples(others)),
    )
    return _with_interval(float(difference), resampled)


def sign_flip_p_value(scores: Floats, others: Floats) -> float:
    """Fisher's randomization test of paired runs, two-sided.

    If neither agent is better, each pair's difference is as likely to have the other sign. The
    p-value is the share of all ways to give signs whose sum is as far from 0 as the real one. Where
    there are too many ways, a sample stands for them. Unlike a bootstrap interval, the test holds
    its level with few runs.
    """
    gaps = differences(scores, others).ravel()
    gaps = gaps[gaps != 0]
    if 2 ** len(gaps) <= RESAMPLES:
        signs = np.array(list(itertools.product([1, -1], repeat=len(gaps))))
    else:
        signs = np.random.default_rng(0).choice([1, -1], size=(RESAMPLES, len(gaps)))
        signs[0] = 1  # the real signs count too, so the p-value is never 0
    return float(np.mean(np.abs(signs @ gaps) >= abs(gaps.sum()) - TIE))


def probability_of_improvement(scores: Floats, others: Floats) -> Estimate:
    """The chance that a run of one agent beats any run of the other on a task, averaged over tasks.

    On a task this is the Mann-Whitney statistic U / n², in which a tie counts as a half. As in
    rliable, each agent's runs are resampled on their own.
    """
    runs, tasks = scores.shape
    rng = np.random.default_rng(0)
    chances = []
    resampled_chances = []
    for task in range(tasks):
        gaps = differences(scores[:, task, np.newaxis], others[:, task])
        wins = (np.sign(gaps) + 1) / 2
        counts = _resampled_counts(runs, rng)
        other_counts = _resampled_counts(runs, rng)
        chances.append(wins.mean())
        resampled_chances.append((counts @ wins * other_counts).sum(axis=1) / runs**2)
    return _with_interval(float(np.mean(chances)), np.mean(resampled_chances, axis=0))


def _resampled_counts(runs: int, rng: np.random.Generator) -> Floats:
    """A row per resample, which says how often each run is drawn."""
    return rng.multinomial(runs, np.full(runs, 1 / runs), size=RESAMPLES).astype(float)


def _with_interval(figure: float, resampled: Floats) -> Estimate:
    low, high = np.percentile(resampled, INTERVAL_PERCENTILES).tolist()
    return figure, low, high
