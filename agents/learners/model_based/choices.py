"""How the model-based learner's imagined users choose, for many choices at once.

An option's utility is its value minus its price, and opting out has a utility of 0. A user without
noise takes the highest utility. A user with a noise T follows the multinomial logit model, in which
each choice has a chance proportional to exp(utility / T).

These are single-precision copies of the rules in `model/choice.py`, laid out so that the processor
can work on several choices in one instruction. They serve only the learner's beliefs: every profit
that is reported comes from the shared rule.
"""

import numpy as np
from numpy.typing import NDArray

from delegsim.agents.learners.model_based.single_precision import (
    ONE,
    ZERO,
    Singles,
    fast_inline,
    fast_kernel,
)

NEGLIGIBLE_NOISE = 1e-4
"""A noise up to this counts as none."""

HIGHEST_VALUE = 100.0
"""Values are cut off here. They exceed 1 only where a brief gives a wide spread."""

WITHHELD_PRICE = 1e3
"""The price of an action that is not on offer. It is above HIGHEST_VALUE, so nobody would pay it.

It stands in for infinity, which code that is compiled with `fastmath` cannot handle."""

# The rows of a work array. `to_logit_chances` needs the first three.
BEST_UTILITY = 0
TOTAL_WEIGHT = 1
UTILITY_FACTOR = 2
COLUMN_NOISE = 3
WORK_ROWS = 4

# exp(x) is approximated by (1 + x / 64)^64, which takes six squarings and no function call.
SQUARINGS = 6
INVERSE_POWER = np.float32(1 / 2**SQUARINGS)
LEAST_BASE = np.float32(0.6)  # keeps the base positive, and its power 6e-15 is as good as 0


@fast_kernel
def to_logit_chances(utilities: Singles, noise: Singles, work: Singles) -> None:
    """Replace each column of utilities by the logit chances of its choices.

    This mirrors `choice_chances` in `model/choice.py`, to within about 0.01 in each chance.

    Args:
        utilities: (choices, columns) one decision in each column. The last row is opting out.
        noise: (columns,) the temperature of each decision, above 0.
        work: (at least 3, columns) a work array.
    """
    choice_count, column_count = utilities.shape
    for column in range(column_count):
        work[BEST_UTILITY, column] = ZERO
        work[TOTAL_WEIGHT, column] = ZERO
        work[UTILITY_FACTOR, column] = INVERSE_POWER / noise[column]
    for choice in range(choice_count):
        for column in range(column_count):
            work[BEST_UTILITY, column] = max(work[BEST_UTILITY, column], utilities[choice, column])

    # Each choice's weight is exp((utility − best utility) / noise), approximately.
    for choice in range(choice_count):
        for column in range(column_count):
            below_best = utilities[choice, column] - work[BEST_UTILITY, column]
            weight = max(ONE + below_best * work[UTILITY_FACTOR, column], LEAST_BASE)
            for _ in range(SQUARINGS):
                weight *= weight
            utilities[choice, column] = weight
            work[TOTAL_WEIGHT, column] += weight

    # Each total is inverted once, because multiplying is quicker than dividing.
    for column in range(column_count):
        work[TOTAL_WEIGHT, column] = ONE / work[TOTAL_WEIGHT, column]
    for choice in range(choice_count):
        for column in range(column_count):
            utilities[choice, column] *= work[TOTAL_WEIGHT, column]


@fast_inline
def fill_choice_chances(
    values: Singles,
    noise: float,
    offered: NDArray[np.uint32],
    prices: Singles,
    chances: Singles,
    work: Singles,
) -> None:
    """Write one type's chance of each choice under each of many menus into `chances`.

    Without noise this mirrors `choose` in `model/choice.py`, except on an exact tie. It then gives
    a 1 to every tied choice, where `choose` takes the one that earns the provider most. Values are
    drawn from a continuous distribution, so such ties are too rare to matter.

    Args:
        values: (goods,) what each good is worth to the type.
        noise: The temperature of its logit choice.
        offered: (options, menus) the good of each option.
        prices: (options, menus) the price of each option.
        chances: (options + 1, menus) output. The last row is opting out.
        work: (WORK_ROWS, menus) a work array.
    """
    option_count, menu_count = prices.shape
    opt_out = option_count
    # `chances` holds the utilities at first.
    for option in range(option_count):
        for menu in range(menu_count):
            chances[option, menu] = values[offered[option, menu]] - prices[option, menu]
    for menu in range(menu_count):
        chances[opt_out, menu] = ZERO
        work[BEST_UTILITY, menu] = ZERO
        work[COLUMN_NOISE, menu] = noise
    if noise > NEGLIGIBLE_NOISE:
        to_logit_chances(chances, work[COLUMN_NOISE], work)
        return

    for option in range(option_count):
        for menu in range(menu_count):
            work[BEST_UTILITY, menu] = max(work[BEST_UTILITY, menu], chances[option, menu])
    for choice in range(option_count + 1):
        for menu in range(menu_count):
            is_best = chances[choice, menu] >= work[BEST_UTILITY, menu]
            chances[choice, menu] = ONE if is_best else ZERO
