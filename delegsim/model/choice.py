"""The choice rule and the tolerance that every solver, evaluator and simulator shares.

An option's utility is the user's expected reward minus its expected payment, and its margin is that
payment minus the provider's cost. A user takes the option of highest utility if that is at least 0,
and otherwise opts out. Ties go to the provider: among tied options, the highest margin wins.
Optimal menus sit exactly on ties, so utilities within the tolerance count as equal.

A user with noise chooses by the multinomial logit instead (McFadden, 1974). See `choice_chances`.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from delegsim.model.memory import chunks

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]

TOLERANCE = 1e-9
"""Amounts closer than this share of the money scale are equal."""

ROUNDING_PER_TOLERANCE = 1e-3
"""Amounts closer than this share of the tolerance differ by floating-point rounding alone."""

ROUNDING = ROUNDING_PER_TOLERANCE * TOLERANCE
"""That rounding as a share of the money scale. Searches resolve their ties this finely."""

OPT_OUT = -1
"""The choice of a user who buys nothing. As an index, it picks the column of `with_opt_out`."""

OUT_OF_REACH = 1e300
"""Taken off the margin of an option that a user will not consider. It is faster than a mask."""


def with_opt_out(per_option: Floats) -> Floats:
    """Append a zero for opting out to the last axis."""
    zeros = np.zeros((*per_option.shape[:-1], 1))
    return np.concatenate([per_option, zeros], axis=-1)


def choose(utilities: Floats, margins: Floats, tolerance: float | Floats) -> Ints:
    """The index of the option that each user takes, or OPT_OUT.

    The last axis of `utilities` runs over options, and `margins` broadcasts against it. An option
    that is not on offer has a utility of -inf. Among tied options of equal margin the first wins,
    and a sale wins over opting out.
    """
    utilities = with_opt_out(utilities)
    tied = utilities >= utilities.max(axis=-1, keepdims=True) - tolerance
    tied_margins = np.where(tied, with_opt_out(margins), -np.inf)
    # Rounding must not decide between equal margins, or the choice would depend on money units.
    best = (
        tied_margins
        >= tied_margins.max(axis=-1, keepdims=True) - ROUNDING_PER_TOLERANCE * tolerance
    )
    choice = best.argmax(axis=-1)
    last_column = utilities.shape[-1] - 1
    return np.where(choice == last_column, OPT_OUT, choice)


def chosen_margins(utilities: Floats, margins: Floats, tolerance: float) -> Floats:
    """The margin of the option that each user takes, or 0. The arguments are those of `choose`."""
    choices = choose(utilities, margins, tolerance)
    margins = with_opt_out(margins)
    if margins.ndim == 1:
        return margins[choices]
    return np.take_along_axis(margins, choices[..., None], axis=-1)[..., 0]


def best_tied_margins(utilities: Floats, margins: Floats, tolerance: float) -> Floats:
    """The highest margin among the options that tie for a user's best, opting out included.

    This is `chosen_margins` for many users and few options, which run along the first axis.
    """
    good_enough = utilities.max(axis=0)
    np.maximum(good_enough, 0, out=good_enough)
    good_enough -= tolerance
    tied_margins = (utilities < good_enough) * -OUT_OF_REACH
    tied_margins += margins
    opt_out_margin = (good_enough > 0) * -OUT_OF_REACH
    return np.maximum(tied_margins.max(axis=0), opt_out_margin)


def choice_chances(
    utilities: Floats, margins: Floats, tolerance: float, noise: ArrayLike
) -> Floats:
    """The chance of taking each option, and last of opting out, along the last axis.

    A user with a noise T above 0 takes option i with a chance proportional to exp(u_i / T), and
    opts out with a weight of 1. A user without noise follows `choose`. `noise` broadcasts against
    the other axes.
    """
    noise = np.asarray(noise)[..., None]
    if not noise.any():
        return _certain_chances(utilities, margins, tolerance)
    logit = _logit_chances(utilities, noise)
    if noise.all():
        return logit
    return np.where(noise > 0, logit, _certain_chances(utilities, margins, tolerance))


def _certain_chances(utilities: Floats, margins: Floats, tolerance: float) -> Floats:
    """A chance of 1 in the column that `choose` picks, and 0 elsewhere."""
    width = utilities.shape[-1] + 1
    column = choose(utilities, margins, tolerance) % width
    return (column[..., None] == np.arange(width)).astype(float)


def _logit_chances(utilities: Floats, noise: Floats) -> Floats:
    """The softmax of utility / noise. Rows whose noise is 0 hold no meaningful result."""
    utilities = with_opt_out(utilities)
    shortfalls = utilities - utilities.max(axis=-1, keepdims=True)
    with np.errstate(over="ignore"):  # a tiny noise sends a shortfall to -inf, and its weight to 0
        weights = np.exp(shortfalls / np.where(noise, noise, 1))
    return weights / weights.sum(axis=-1, keepdims=True)


def purchases(
    rewards: Floats, chances: Floats, prices: Floats, margins: Floats, tolerance: float
) -> Ints:
    """`choose` for each type, from its rewards and from each option's outcome chances and price."""
    choices = []
    for rows in chunks(len(rewards), len(prices)):
        utilities = rewards[rows] @ chances.T - prices
        choices.append(choose(utilities, margins, tolerance))
    return np.concatenate(choices)
