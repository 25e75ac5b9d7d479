"""The changes to a population that the Metropolis sampler in `metropolis` proposes.

The learner sees how many users bought each option of the menus that it posted. It samples
populations of users that could explain those sales. A population is a list of types of user, each
with a row of traits, in this order (see `populations`):

    LEVEL            how much the type would pay at most
    DISORDER         how far its rewards depart from rising with the outcome
    CURVATURE        whether they rise early or late
    ROUGHNESS        the size of the random terms in them
    NOISE            how randomly it chooses
    SHARE            its weight, which says how common it is
    TREND            how that weight drifts over time
    FIRST_OUTCOME…   a random term in the reward of each outcome

Traits vary over the types around a common mean:

    trait of a type = means[trait] + spreads[trait] × scores[type, trait]

Under the prior, the scores, the means and the logarithms of the spreads are all normal. Each
function here changes them in place, and the sampler undoes the change if it rejects it.

Two of the three proposals are preconditioned Crank–Nicolson (pCN) steps. For a standard normal x, a
step of size β proposes

    √(1 − β²) × x + β × (a fresh standard normal number).

That leaves the prior unchanged, so the likelihood alone decides whether it is accepted (Cotter,
Roberts, Stuart and White, "MCMC Methods for Functions", Statistical Science, 2013).
"""

import math

from numpy.random import Generator

from delegsim.agents.learners.model_based.populations import (
    CURVATURE,
    DISORDER,
    FIRST_OUTCOME,
    LEVEL,
    MEAN_CENTRE,
    MEAN_DEVIATION,
    SHARE,
    SPREAD_LOG_DEVIATION,
    SPREAD_MEDIAN,
    TREND,
)
from delegsim.agents.learners.model_based.single_precision import Singles, fast_inline
from delegsim.model import Floats, Ints

STEP_LOG_RANGE = 4
"""Step sizes are log-uniform over a factor of e to this power, so that they need no tuning."""

# The top of that range, for each kind of proposal. A size above 1 is cut to 1, which is a fresh
# draw from the prior.
LARGEST_POPULATION_STEP = 1.5
LARGEST_TYPE_STEP = 3.0
LARGEST_WEIGHT_STEP = 6.0
LARGEST_BLOCK_STEP = 8.0

MEAN_CHANCE = 0.7
"""How often a proposal for the whole population changes a mean, and not a spread."""

# Cumulative chances of which of a type's traits a proposal changes. In the remaining cases, all do.
LEVEL_BELOW = 0.15  # LEVEL alone
LEVEL_AND_SHAPE_BELOW = 0.3  # LEVEL, and the shape of the rewards: DISORDER and CURVATURE
WEIGHT_BELOW = 0.45  # SHARE and TREND
BLOCK_BELOW = 0.7  # a block of traits after LEVEL

BLOCK_LENGTH = 3
"""A block is this many neighbouring traits, from a random start."""

SIMILAR_CANDIDATES = 6
"""How many random types `pick_similar_type` compares."""


@fast_inline
def _draw_pcn_factors(largest_step: float, rng: Generator) -> tuple[float, float]:
    """Draw a step size β. Return √(1 − β²) and β, the factors of the old and the fresh number."""
    step = min(1.0, largest_step * math.exp(-STEP_LOG_RANGE * rng.random()))
    return math.sqrt(1 - step**2), step


@fast_inline
def propose_mean_or_spread(
    trait: int, means: Floats, spreads: Floats, prior: Floats, rng: Generator
) -> None:
    """Take a pCN step in one trait's mean or spread, which moves all types at once.

    The trait is one of those before FIRST_OUTCOME.
    """
    old_factor, fresh_factor = _draw_pcn_factors(LARGEST_POPULATION_STEP, rng)
    jump = fresh_factor * rng.standard_normal()
    # The prior all but fixes the means of SHARE and TREND, so only their spreads are moved.
    if trait < SHARE and rng.random() < MEAN_CHANCE:
        centre = prior[trait, MEAN_CENTRE]
        deviation = prior[trait, MEAN_DEVIATION]
        means[trait] = centre + old_factor * (means[trait] - centre) + jump * deviation
    else:
        median = prior[trait, SPREAD_MEDIAN]
        deviation = prior[trait, SPREAD_LOG_DEVIATION]
        log_ratio = old_factor * math.log(spreads[trait] / median) + jump * deviation
        spreads[trait] = median * math.exp(log_ratio)


@fast_inline
def propose_scores(user_type: int, scores: Floats, rng: Generator) -> bool:
    """Take a pCN step in a range of one type's scores. Return whether its choices may change."""
    trait_count = scores.shape[1]
    selector = rng.random()
    if selector < LEVEL_BELOW:
        start = LEVEL
        stop = LEVEL + 1
        largest_step = LARGEST_TYPE_STEP
    elif selector < LEVEL_AND_SHAPE_BELOW:
        start = LEVEL
        stop = CURVATURE + 1
        largest_step = LARGEST_TYPE_STEP
    elif selector < WEIGHT_BELOW:
        start = SHARE
        stop = TREND + 1
        largest_step = LARGEST_WEIGHT_STEP
    elif selector < BLOCK_BELOW:
        start = DISORDER + int(rng.random() * (trait_count - DISORDER))
        stop = min(start + BLOCK_LENGTH, trait_count)
        largest_step = LARGEST_BLOCK_STEP
    else:
        start = 0
        stop = trait_count
        largest_step = LARGEST_TYPE_STEP

    old_factor, fresh_factor = _draw_pcn_factors(largest_step, rng)
    for trait in range(start, stop):
        old_score = scores[user_type, trait]
        scores[user_type, trait] = old_factor * old_score + fresh_factor * rng.standard_normal()
    # SHARE and TREND say how common the type is. All other traits affect what it chooses.
    return start < SHARE or stop > FIRST_OUTCOME


@fast_inline
def pick_similar_type(user_type: int, values: Singles, rows: Ints, rng: Generator) -> int:
    """Of a few other types picked at random, return the one whose values are nearest.

    `values[rows[t]]` holds type t's value of each action. The sampler keeps two rows for each
    type, and `rows` says which is the accepted one.
    """
    type_count = len(rows)
    nearest = 0
    least_distance = 1e300  # `fast_inline` compiles with fastmath, which forbids infinity
    for _ in range(SIMILAR_CANDIDATES):
        offset = 1 + int(rng.random() * (type_count - 1))
        other = (user_type + offset) % type_count
        distance = 0.0
        for action in range(values.shape[1]):
            distance += abs(values[rows[user_type], action] - values[rows[other], action])
        if distance < least_distance:
            nearest = other
            least_distance = distance
    return nearest


@fast_inline
def propose_weight_transfer(
    first: int, second: int, scores: Floats, spread: float, base_weights: Floats, rng: Generator
) -> float:
    """Move weight between two types, and keep their total. Return the change in the log prior.

    The data fix the total weight of similar types much better than its split, so steps in one
    type's weight alone would have to be very small. A type's weight is proportional to
    its base weight × exp(spread × its SHARE score).

    The move is a symmetric random step in the difference of the two scores, at a fixed total
    weight. That change of variables has the Jacobian 1, so only the prior needs a correction.
    """
    old_first = scores[first, SHARE]
    old_second = scores[second, SHARE]
    # The step is normal, with a standard deviation that is uniform between 0 and 2.
    moved_first = old_first + 2 * rng.standard_normal() * rng.random()

    # Shift both scores by the amount that restores the total weight.
    second_weight = base_weights[second] / base_weights[first] * math.exp(spread * old_second)
    moved_total = math.exp(spread * moved_first) + second_weight
    old_total = math.exp(spread * old_first) + second_weight
    shift = math.log(moved_total / old_total) / spread
    new_first = moved_first - shift
    new_second = old_second - shift

    scores[first, SHARE] = new_first
    scores[second, SHARE] = new_second
    return float(old_first**2 + old_second**2 - new_first**2 - new_second**2) / 2
