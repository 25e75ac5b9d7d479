"""A Metropolis–Hastings sampler of the user populations that fit past sales, compiled with Numba.

The model-based learner has posted menus, and counted how many users took each option or opted out.
`Posterior.sample` calls `run_chain` to find populations that could have produced those counts.

The model. A population is a list of types, and a type θ is a row of traits:

    traits[θ] = means + spreads × scores[θ]

`populations` gives the prior of the means, spreads and scores. It also turns traits into the type's
value of each action, its noise, and its weight w(θ, t) = initial weight + growth × t. The time t
runs from 0 at the first user to 1 now. Values and noise give the chance P(θ, c, m) that the type
makes choice c under menu m. A rival's options count as one choice with opting out, since the
learner cannot tell them apart. If menu m was shown to N(m) users at time t, then

    demand(c, m)   = Σ_θ w(θ, t) × P(θ, c, m)
    expected(c, m) = N(m) × demand(c, m) / Σ_θ w(θ, t)

The fit. For the observed counts n(c, m),

    misfit = Σ (√n + √(n + 1) − √(4 × expected + 1))² / (2 × TEMPERATURE)

stands in for the negative log-likelihood. Each bracket is a Freeman–Tukey deviate, which is close
to standard normal (Freeman and Tukey, Annals of Mathematical Statistics, 1950). Unlike the
multinomial likelihood, it needs no logarithm, and stays finite for a choice that was seen although
no type would make it.

The sampler. Each step proposes one change from `proposals`, and accepts it with the chance

    min(1, exp(old misfit − new misfit + log prior ratio))

(Metropolis and others, Journal of Chemical Physics, 1953; Hastings, Biometrika, 1970). Most steps
change only one or two types. So each type's chances are stored, and a step corrects the demand for
the changed types alone.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from delegsim.agents.learners.model_based.choices import WORK_ROWS, fill_choice_chances
from delegsim.agents.learners.model_based.history import History
from delegsim.agents.learners.model_based.populations import (
    FIRST_OUTCOME,
    NOISE,
    SHARE,
    fill_anchored_values,
    fill_values,
    noise_of,
    weight_and_growth_of,
)
from delegsim.agents.learners.model_based.proposals import (
    pick_similar_type,
    propose_mean_or_spread,
    propose_scores,
    propose_weight_transfer,
)
from delegsim.agents.learners.model_based.single_precision import (
    ONE,
    ZERO,
    Singles,
    fast_inline,
    fast_kernel,
)
from delegsim.model import Floats, Ints

TEMPERATURE = 1.4
"""Above 1 it widens the posterior, since short chains would otherwise be overconfident."""

POPULATION_STEP_INTERVAL = 200
"""One step in this many changes a mean or a spread. It is slow, since it moves every type."""

TRANSFER_CHANCE = 0.2
"""The share of the other steps that move weight between two types. The rest change one type."""

LEAST_WEIGHT = 1e-20
"""Keeps weights above 0 in spite of rounding, since their sums are divisors."""

# The columns of an array of weights.
INITIAL = 0
GROWTH = 1


class Tables(NamedTuple):
    """The arrays in which `run_chain` works. It fills them afresh, so all chains can share them.

    The first ones hold the accepted and the proposed state side by side, so that accepting a
    proposal only switches an index. Type θ owns rows 2θ and 2θ + 1 of `values` and `chances`.
    """

    values: Singles
    chances: Singles
    accepted_rows: Ints
    demand: Singles
    accepted_scores: Floats
    weights: Singles
    proposed_weights: Singles
    changed_types: Ints
    traits: Floats
    rewards: Floats
    work: Singles

    @classmethod
    def of_size(cls, scores: Floats, probabilities: Floats, history: History) -> Self:
        """Make the tables for these arguments of `run_chain`."""
        type_count, trait_count = scores.shape
        good_count, outcome_count = probabilities.shape
        offer_count, menu_count = history.offered.shape
        return cls(
            values=np.zeros((2 * type_count, good_count), np.float32),
            chances=np.zeros((2 * type_count, offer_count + 1, menu_count), np.float32),
            accepted_rows=np.arange(0, 2 * type_count, 2),
            demand=np.zeros((2, *history.root_counts.shape), np.float32),
            accepted_scores=np.zeros((type_count, trait_count)),
            weights=np.zeros((type_count, 2), np.float32),
            proposed_weights=np.zeros((type_count, 2), np.float32),
            changed_types=np.arange(type_count),
            traits=np.zeros(trait_count),
            rewards=np.zeros(outcome_count),
            work=np.zeros((WORK_ROWS, menu_count), np.float32),
        )


@fast_kernel
def run_chain(
    scores: Floats,
    means: Floats,
    spreads: Floats,
    prior: Floats,
    probabilities: Floats,
    anchors: Floats,
    anchor_spreads: Floats,
    base_noise: Floats,
    base_weights: Floats,
    offered: NDArray[np.uint32],
    prices: Singles,
    root_counts: Singles,
    users: Singles,
    times: Singles,
    steps: int,
    rng: Generator,
    tables: Tables,
    final_values: Singles,
    final_noise: Singles,
    final_weights: Singles,
) -> float:
    """Take `steps` Metropolis steps, write out the population reached, and return its misfit.

    Args:
        scores: (types, traits) the chain's state, which is updated in place.
        means: (traits,) the same.
        spreads: (traits,) the same.
        prior: (traits, 4) the prior of each trait's mean and spread.
        probabilities: (goods, outcomes) the chance of each outcome.
        anchors: (types, 1 + terms, goods) the values and the directions of each type's anchor.
            Under the broad prior it has no rows.
        anchor_spreads: (types,) the spread of each type's anchor.
        base_noise: (types,) the noise to which the type's trait adds.
        base_weights: (types,) the factor on the weight that its traits give.
        offered: (offers, menus) the good of each option on each past menu, and then the rival's.
        prices: (offers, menus) its price.
        root_counts: (options + 1, menus) √n + √(n + 1). The last row is not buying from us.
        users: (menus,) N.
        times: (menus,) t.
        steps: How many changes to propose.
        rng: The source of all random numbers.
        tables: Work arrays.
        final_values: (types, goods) output: each type's value of each good.
        final_noise: (types,) output: the temperature of each type's logit choice.
        final_weights: (types,) output: each type's weight now.
    """
    type_count, trait_count = scores.shape
    choice_count, menu_count = root_counts.shape
    good_count = len(probabilities)

    values = tables.values
    chances = tables.chances
    accepted_rows = tables.accepted_rows
    demand = tables.demand
    accepted_demand = 0  # the index into `demand`

    # The rest of the accepted state.
    accepted_scores = tables.accepted_scores
    weights = tables.weights
    total_initial = ZERO
    total_growth = ZERO
    misfit = 1e300  # in place of infinity, so that step 0 is accepted

    # Work arrays.
    changed_types = tables.changed_types  # the first `changed_count` entries apply
    proposed_weights = tables.proposed_weights
    traits = tables.traits
    rewards = tables.rewards
    work = tables.work

    # Step 0 changes nothing. It treats every type as changed, and so fills the tables.
    for step in range(steps + 1):
        selector = rng.random()
        # Accepting a rise in misfit of up to −ln(uniform) gives the chance exp(−rise).
        allowed_rise = -math.log(1 - rng.random())

        # 1. Propose a change to `scores`, `means` or `spreads`.
        changes_all = step % POPULATION_STEP_INTERVAL == 0
        trait = int(selector * FIRST_OUTCOME)  # whose mean or spread changes, if `changes_all`
        old_mean = means[trait]
        old_spread = spreads[trait]
        type_in_turn = step % type_count
        if changes_all:
            if step > 0:
                propose_mean_or_spread(trait, means, spreads, prior, rng)
            for user_type in range(type_count):
                changed_types[user_type] = user_type
            changed_count = type_count
            choices_change = step == 0 or trait < SHARE  # later traits affect only the weights
        elif selector < TRANSFER_CHANCE and type_count > 1:
            partner = pick_similar_type(type_in_turn, values, accepted_rows, rng)
            log_prior_ratio = propose_weight_transfer(
                type_in_turn, partner, scores, spreads[SHARE], base_weights, rng
            )
            allowed_rise += log_prior_ratio
            changed_types[0] = type_in_turn
            changed_types[1] = partner
            changed_count = 2
            choices_change = False
        else:
            choices_change = propose_scores(type_in_turn, scores, rng)
            changed_types[0] = type_in_turn
            changed_count = 1

        # 2. Work out the proposed demand. Start from the accepted demand, and swap each changed
        # type's old part for its new one. If all types change, start from 0, which also clears the
        # rounding errors that those swaps have left.
        proposed_demand = 1 - accepted_demand
        kept = ZERO if changes_all else ONE  # the factor on everything that is carried over
        proposed_initial = kept * total_initial
        proposed_growth = kept * total_growth
        for choice in range(choice_count):
            for menu in range(menu_count):
                demand[proposed_demand, choice, menu] = kept * demand[accepted_demand, choice, menu]

        for position in range(changed_count):
            user_type = changed_types[position]
            for index in range(trait_count):
                traits[index] = means[index] + spreads[index] * scores[user_type, index]
            old_row = accepted_rows[user_type]
            new_row = old_row
            if choices_change:
                new_row = _other_row(old_row)
                if len(anchors) == 0:
                    fill_values(traits, probabilities, rewards, values[new_row])
                else:
                    spread = anchor_spreads[user_type]
                    fill_anchored_values(traits, anchors[user_type], spread, values[new_row])
                noise = base_noise[user_type] + noise_of(traits)
                fill_choice_chances(values[new_row], noise, offered, prices, chances[new_row], work)
                # The last choice that is counted takes in the rest of the rival's, and opting out.
                for choice in range(choice_count, len(offered) + 1):
                    for menu in range(menu_count):
                        chances[new_row, choice_count - 1, menu] += chances[new_row, choice, menu]

            initial, growth = weight_and_growth_of(traits)
            proposed_weights[user_type, INITIAL] = base_weights[user_type] * initial
            proposed_weights[user_type, GROWTH] = base_weights[user_type] * growth
            old_initial = kept * weights[user_type, INITIAL]
            old_growth = kept * weights[user_type, GROWTH]
            new_initial = proposed_weights[user_type, INITIAL]  # now in single precision
            new_growth = proposed_weights[user_type, GROWTH]
            proposed_initial = proposed_initial + new_initial - old_initial
            proposed_growth = proposed_growth + new_growth - old_growth
            for choice in range(choice_count):
                for menu in range(menu_count):
                    time = times[menu]
                    new_part = (new_initial + new_growth * time) * chances[new_row, choice, menu]
                    old_part = (old_initial + old_growth * time) * chances[old_row, choice, menu]
                    demand[proposed_demand, choice, menu] += new_part - old_part

        proposed_misfit = _misfit_of(
            demand[proposed_demand],
            proposed_initial,
            proposed_growth,
            root_counts,
            users,
            times,
            work[0],
        )

        # 3. Accept the proposal, or undo it.
        if proposed_misfit - allowed_rise < misfit:
            misfit = proposed_misfit
            accepted_demand = proposed_demand
            total_initial = proposed_initial
            total_growth = proposed_growth
            for position in range(changed_count):
                user_type = changed_types[position]
                weights[user_type, INITIAL] = proposed_weights[user_type, INITIAL]
                weights[user_type, GROWTH] = proposed_weights[user_type, GROWTH]
                if choices_change:
                    accepted_rows[user_type] = _other_row(accepted_rows[user_type])
                for index in range(trait_count):
                    accepted_scores[user_type, index] = scores[user_type, index]
        else:
            means[trait] = old_mean
            spreads[trait] = old_spread
            for position in range(changed_count):
                user_type = changed_types[position]
                for index in range(trait_count):
                    scores[user_type, index] = accepted_scores[user_type, index]

    for user_type in range(type_count):
        traits[NOISE] = means[NOISE] + spreads[NOISE] * scores[user_type, NOISE]
        final_noise[user_type] = base_noise[user_type] + noise_of(traits)
        weight_now = weights[user_type, INITIAL] + weights[user_type, GROWTH]
        final_weights[user_type] = max(weight_now, LEAST_WEIGHT)
        for good in range(good_count):
            final_values[user_type, good] = values[accepted_rows[user_type], good]
    return misfit


@fast_inline
def _other_row(row: int) -> int:
    """Return the other of a type's two rows: 2θ + 1 for 2θ, and the reverse."""
    return row ^ 1


@fast_inline
def _misfit_of(
    demand: Singles,
    total_initial: np.float32,
    total_growth: np.float32,
    root_counts: Singles,
    users: Singles,
    times: Singles,
    factors: Singles,
) -> float:
    """Return the misfit of a demand in shape (choices, menus), by the formula at the top.

    The two totals are the sums of all types' initial weights and growths. `factors` is a work array
    with an entry for each menu.
    """
    choice_count, menu_count = root_counts.shape
    # A menu's factor turns its demand into 4 × the expected count.
    for menu in range(menu_count):
        total_weight = max(total_initial + total_growth * times[menu], np.float32(LEAST_WEIGHT))
        factors[menu] = np.float32(4) * users[menu] / total_weight
    sum_of_squares = ZERO
    for choice in range(choice_count):
        for menu in range(menu_count):
            # Rounding can leave a demand slightly below 0.
            four_expected = max(demand[choice, menu], ZERO) * factors[menu]
            deviate = root_counts[choice, menu] - np.sqrt(ONE + four_expected)
            sum_of_squares += deviate * deviate
    return float(sum_of_squares) / (2 * TEMPERATURE)
