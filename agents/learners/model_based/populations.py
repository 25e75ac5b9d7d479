"""The model-based learner's prior over populations of users.

A population is a list of types, and a type is a row of real numbers called traits. The functions
here turn a row of traits into what matters for pricing: the type's value of each action, the noise
in its choices, and its weight in the population.

The prior is hierarchical. Each trait has a mean and a spread over the types, which are unknown too:

    trait of a type = mean + spread × score,     score ~ Normal(0, 1)
    mean            ~ Normal(MEAN_CENTRE, MEAN_DEVIATION)
    ln(spread)      ~ Normal(ln SPREAD_MEDIAN, SPREAD_LOG_DEVIATION)

So what some types reveal carries over to the rest. That is how the learner finds out whether
rewards rise with the outcome, whether users are noisy, and whether shares drift.

Under the broad prior, values lie between 0 and 1, as a share of the learner's bound on values. A
type may instead be drawn around a type of the estimate (see `anchors`). LEVEL is then its level,
the traits from FIRST_OUTCOME on are its terms, and the three traits in between have no effect.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from delegsim.agents.learners.model_based.choices import HIGHEST_VALUE
from delegsim.agents.learners.model_based.single_precision import Singles, fast_inline
from delegsim.model import Floats

# The traits, as positions in a type's row.
LEVEL = 0  # the log-odds of the type's best value
DISORDER = 1  # up to 0 its rewards rise with the outcome, and from 1 on they have no order
CURVATURE = 2  # rising rewards are concave below 0, and convex above
ROUGHNESS = 3  # the logarithm of the size of the per-outcome terms
NOISE = 4  # up to 0 it chooses without noise, and above 0 with ever more
SHARE = 5  # the logarithm of its weight in the population
TREND = 6  # the logarithm of its weight now divided by its weight at the start
FIRST_OUTCOME = 7  # from here on, a random term in the reward of each outcome

# The columns of a prior.
MEAN_CENTRE = 0
MEAN_DEVIATION = 1
SPREAD_MEDIAN = 2
SPREAD_LOG_DEVIATION = 3

TRAIT_PRIORS = np.array(
    [
        [-0.3, 1.0, 1.0, 0.6],  # LEVEL
        [0.3, 1.0, 0.25, 0.5],  # DISORDER
        [0.0, 1.5, 2.0, 0.5],  # CURVATURE
        [-0.7, 0.4, 0.15, 0.3],  # ROUGHNESS
        [-0.3, 1.0, 0.15, 0.5],  # NOISE
        [0.0, 0.01, 0.8, 0.6],  # SHARE
        [0.0, 0.01, 0.15, 2.0],  # TREND
        [0.0, 0.3, 1.0, 0.05],  # each of the per-outcome terms
    ]
)

# Around anchors, the levels and the terms are about standard normal. `anchored_prior` fills in the
# spread of SHARE.
TOLD_PRIORS = {
    LEVEL: [0.0, 0.2, 1.0, 0.15],
    NOISE: [-5.0, 0.01, 0.01, 0.01],
    SHARE: [0.0, 0.01, 1.0, 0.2],
    FIRST_OUTCOME: [0.0, 0.05, 1.0, 0.1],
}
WIDENED_PRIORS = {
    LEVEL: [0.0, 0.5, 0.8, 0.5],
    NOISE: [-0.8, 1.0, 0.15, 0.5],
    SHARE: [0.0, 0.01, 1.0, 0.4],
    FIRST_OUTCOME: [0.0, 0.2, 0.8, 0.4],
}

STEADY_PRIOR = [0.0, 1e-6, 1e-6, 0.01]
"""The prior of TREND if shares cannot drift."""

LEAST_SHARE_SPREAD = 0.02

# A type's noise is its anchor's + LEAST_NOISE + NOISE_SCALE × (its trait NOISE, if positive)².
LEAST_NOISE = 1e-6
NOISE_SCALE = 0.03

LARGEST_EXPONENT = 30.0
"""Arguments of exp are cut off here, so that single precision cannot overflow."""

LEAST_REWARD = 1e-12
"""Added to every reward, so that rewards that are all 0 can still be scaled to a best value."""


class Populations(NamedTuple):
    """Sampled populations, each with the same number of types.

    Attributes:
        values: (samples, types, goods) what each good is worth to the type.
        noise: (samples, types) the temperature of the type's logit choice.
        shares: (samples, types) the type's share of users at present.
    """

    values: Singles
    noise: Singles
    shares: Singles

    def one_sample(self, index: int) -> "Populations":
        """Return only the population with this index."""
        return Populations(self.values[[index]], self.noise[[index]], self.shares[[index]])


class Belief(NamedTuple):
    """Samples from one account of the users, with the newest last, and that account's weight."""

    samples: Populations
    weight: float


def concatenate_populations(parts: Sequence[Populations]) -> Populations:
    """Return all the samples of `parts` together."""
    return Populations(
        values=np.concatenate([part.values for part in parts]),
        noise=np.concatenate([part.noise for part in parts]),
        shares=np.concatenate([part.shares for part in parts]),
    )


def broad_prior(outcome_count: int) -> Floats:
    """Return the prior of every trait, in shape (traits, 4), with a term for each outcome."""
    return _with_terms(TRAIT_PRIORS, outcome_count)


def anchored_prior(term_count: int, share_spread: float, is_widened: bool) -> Floats:
    """Return the same for types that are drawn around anchors."""
    prior = TRAIT_PRIORS.copy()
    for trait, row in (WIDENED_PRIORS if is_widened else TOLD_PRIORS).items():
        prior[trait] = row
    prior[SHARE, SPREAD_MEDIAN] = max(share_spread, LEAST_SHARE_SPREAD)
    return _with_terms(prior, term_count)


def _with_terms(prior: Floats, term_count: int) -> Floats:
    return np.vstack([prior[:FIRST_OUTCOME], np.tile(prior[FIRST_OUTCOME], (term_count, 1))])


@fast_inline
def fill_anchored_values(traits: Floats, anchor: Floats, spread: float, values: Singles) -> None:
    """Write the value of each good into `values`, by the formula in `anchors`.

    Args:
        traits: (traits,) the type.
        anchor: (1 + terms, goods) the anchor's values, and then its directions.
        spread: The anchor's spread.
        values: (goods,) output.
    """
    row_count, good_count = anchor.shape
    factor = math.exp(min(spread * traits[LEVEL], LARGEST_EXPONENT))
    for good in range(good_count):
        value = anchor[0, good]
        for term in range(row_count - 1):
            value += anchor[1 + term, good] * traits[FIRST_OUTCOME + term]
        values[good] = min(factor * value, HIGHEST_VALUE)


@fast_inline
def fill_values(traits: Floats, probabilities: Floats, rewards: Floats, values: Singles) -> None:
    """Write a type's value of each action into `values`, under the broad prior.

    Its rewards are a mixture of a rising curve and unordered numbers, with the weight DISORDER on
    the latter. An action's value is its expected reward, scaled so that the best action is worth
    1 / (1 + exp(−LEVEL)).

    Args:
        traits: (traits,) the type.
        probabilities: (actions, outcomes) the chance of each outcome.
        rewards: (outcomes,) a work array.
        values: (actions,) output.
    """
    action_count, outcome_count = probabilities.shape
    disorder = min(max(traits[DISORDER], 0.0), 1.0)
    roughness = math.exp(traits[ROUGHNESS])

    # The rising curve starts at 0, and takes a lognormal step up to each later outcome.
    height = 0.0
    rewards[0] = 0.0
    for outcome in range(1, outcome_count):
        if disorder < 1:  # otherwise the curve has no weight, and exp is slow
            trend = traits[CURVATURE] * outcome / outcome_count
            height += math.exp(trend + roughness * traits[FIRST_OUTCOME + outcome])
        rewards[outcome] = height

    # Dividing by its last height makes the curve end at 1.
    rising_weight = (1 - disorder) / max(height, 1e-100)
    for outcome in range(outcome_count):
        unordered = max(1 + roughness * traits[FIRST_OUTCOME + outcome], 0.0) / 2
        rewards[outcome] = rising_weight * rewards[outcome] + disorder * unordered + LEAST_REWARD

    best_value = 1e-20  # above 0, since it is a divisor
    for action in range(action_count):
        value = 0.0
        for outcome in range(outcome_count):
            value += probabilities[action, outcome] * rewards[outcome]
        values[action] = value
        best_value = max(best_value, value)
    scale = 1 / (best_value * (1 + math.exp(min(-traits[LEVEL], LARGEST_EXPONENT))))
    for action in range(action_count):
        values[action] *= scale


@fast_inline
def noise_of(traits: Floats) -> float:
    """Return what a type's traits add to the temperature of its logit choice."""
    return float(LEAST_NOISE + NOISE_SCALE * max(traits[NOISE], 0.0) ** 2)


@fast_inline
def weight_and_growth_of(traits: Floats) -> tuple[float, float]:
    """Return a type's weight at the start, and how much that has grown by now.

    At a time t, from 0 at the start to 1 now, the weight is the first plus t × the second. The
    weights at 0 and at 1 sum to exp(SHARE), and their ratio is exp(TREND).
    """
    total = math.exp(min(traits[SHARE], LARGEST_EXPONENT))
    part_now = 1 / (1 + math.exp(min(-traits[TREND], LARGEST_EXPONENT)))
    return total * (1 - part_now), total * (2 * part_now - 1)
