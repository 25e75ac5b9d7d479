"""What a menu earns in each of many truths, with promises kept.

In each truth users know their own rewards and the true outcome rates, and choose as usual. This is
`evaluate` for a whole batch of instances at once.
"""

import numpy as np

from delegsim.model import Floats, Terms
from delegsim.model.choice import best_tied_margins
from delegsim.model.memory import chunks
from delegsim.uncertainty.truths import Truths

MANY_TYPES = 1000
"""From so many types, it is faster to work on one truth at a time."""

CACHED_ENTRIES = 1 << 15
"""The size of a block of utilities that stays in the processor's cache."""

FEWEST_BLOCK_TRUTHS = 128
"""A block has at least so many truths, since NumPy is slow along a short last axis."""


def profits(truths: Truths, terms: Terms) -> Floats:
    """The profit per user in each truth."""
    if not len(terms.promised):
        return np.zeros(len(truths))
    types = len(terms.instance.types)
    if types >= MANY_TYPES and not truths.has_noise:
        batch_profits = _profits_truth_by_truth
        entries_per_truth = types * len(terms.menu) + terms.payments.size
    else:
        batch_profits = _profits_of_all_truths
        entries_per_truth = types * len(terms.promised) + terms.payments.size
    parts = chunks(len(truths), entries_per_truth)
    return np.concatenate([batch_profits(truths[rows], terms) for rows in parts])


def _profits_of_all_truths(truths: Truths, terms: Terms) -> Floats:
    """The profits, from arrays of options × types × truths."""
    columns = [truths.of_action(action) for action in terms.promised.tolist()]
    types = len(terms.instance.types)
    has_lotteries = len(columns) != len(terms.menu) or not np.all(terms.lotteries.diagonal() == 1)
    prices = np.empty((len(columns), len(truths)))
    margins = np.empty_like(prices)
    for contract, column in enumerate(columns):
        np.matmul(terms.payments[contract], column.chances, out=prices[contract])
        np.subtract(prices[contract], column.costs, out=margins[contract])
    if has_lotteries:
        margins = terms.lotteries @ margins

    result = np.empty(len(truths))
    block_size = max(CACHED_ENTRIES // (types * len(columns)), FEWEST_BLOCK_TRUTHS)
    for start in range(0, len(truths), block_size):
        block = slice(start, start + block_size)
        utilities = np.empty((len(columns), types, len(result[block])))
        for contract, column in enumerate(columns):
            np.subtract(column.values[:, block], prices[contract, block], out=utilities[contract])
        if has_lotteries:
            utilities = np.tensordot(terms.lotteries, utilities, 1)
        noise = truths.noise[block].T.copy() if truths.has_noise else None
        earned = _mean_margins(utilities, margins[:, None, block], terms.instance.tolerance, noise)
        earned *= truths.weights[:, block]
        result[block] = earned.sum(axis=0)
    return result + 0.0  # which turns -0 into 0


def _mean_margins(
    utilities: Floats, margins: Floats, tolerance: float, noise: Floats | None
) -> Floats:
    """What each user brings in. It mirrors `model.choice.choice_chances`, with options first."""
    if noise is None:
        return best_tied_margins(utilities, margins, tolerance)
    best = utilities.max(axis=0, initial=0)
    temperature = np.where(noise, noise, 1)
    with np.errstate(over="ignore"):  # a tiny noise sends a shortfall to -inf, and its weight to 0
        weights = np.exp((utilities - best) / temperature)
        opt_out_weight = np.exp(-best / temperature)
    logit = (weights * margins).sum(axis=0) / (weights.sum(axis=0) + opt_out_weight)
    if noise.all():
        return logit
    return np.where(noise > 0, logit, best_tied_margins(utilities, margins, tolerance))


def _profits_truth_by_truth(truths: Truths, terms: Terms) -> Floats:
    """The profits, for many types without noise."""
    tolerance = terms.instance.tolerance
    contract_chances = truths.probabilities[:, terms.promised]
    contract_prices = (contract_chances * terms.payments).sum(axis=2)
    # From here on, the second axis runs over options.
    chances = terms.lotteries @ contract_chances
    prices = contract_prices @ terms.lotteries.T
    margins = prices - truths.costs[:, terms.promised] @ terms.lotteries.T
    each_truth = zip(truths.rewards, truths.shares, chances, prices, margins, strict=True)
    return np.array([_profit_of_many_types(*arrays, tolerance) for arrays in each_truth])


def _profit_of_many_types(
    rewards: Floats,
    shares: Floats,
    chances: Floats,
    prices: Floats,
    margins: Floats,
    tolerance: float,
) -> float:
    """The profit per user in one truth, for types without noise.

    It mirrors `model.choice.choose`. Options are visited by falling margin, and a type takes the
    first whose utility is within the tolerance of its best, so ties go to the provider.
    """
    order = np.argsort(-margins)
    chances = chances[order]
    prices = prices[order, None]
    margins = margins[order]
    block_size = max(CACHED_ENTRIES // max(len(prices), 1), 1)
    demand = np.zeros(len(margins))
    for start in range(0, len(shares), block_size):
        block = slice(start, start + block_size)
        utilities = chances @ rewards[block].T
        utilities -= prices
        good_enough = utilities.max(axis=0, initial=0) - tolerance
        undecided = np.ones(len(good_enough), dtype=bool)
        for option, tied in enumerate(utilities >= good_enough):
            if margins[option] < 0:
                # The provider would rather not sell, so a type that is tied with opting out leaves.
                undecided &= good_enough > 0
            demand[option] += shares[block] @ (tied & undecided)
            undecided &= ~tied
    return float(demand @ margins / shares.sum())


def profit_work(terms: Terms) -> int:
    """How many array entries the profit in one truth takes to work out."""
    instance = terms.instance
    return len(instance.types) * (len(terms.menu) + len(instance.outcomes)) + terms.payments.size


def tail_weights(values: Floats, share: float | None) -> Floats:
    """Weights w such that w·values is the mean of the lowest `share` of the values.

    That mean is the conditional value at risk. Without a `share`, it is the mean of them all.
    """
    if not share:
        return np.full(len(values), 1 / len(values))
    tail_size = len(values) * share
    # The value at the edge of the tail counts in part.
    weight_by_rank = np.clip(tail_size - np.arange(len(values)), 0, 1)
    weights = np.empty(len(values))
    weights[np.argsort(values)] = weight_by_rank
    return weights / tail_size
