"""Simulated annealing for the prices that do best over sampled populations of users.

The model-based learner believes in several sampled populations, each a list of types with their
shares. It needs good prices for all of them together, which is about a thousand types, and it needs
them hundreds of times in a run. An exact solver would be far too slow.

A menu here is a price for each action, with WITHHELD_PRICE for those not on offer. Money is scaled
so that values lie roughly between 0 and 1. The search maximises

    score = (1 − OPTION_PENALTY × options) × mean(profit + w × improvement + v × coverage)

with a weighted mean over the samples. With w = v = 0 that is the mean profit, up to a factor.

- The *improvement* is max(profit − an incumbent menu's profit, 0). It favours menus that might be
  much better.
- The *coverage* favours menus whose sales would change if another type took over. A type's *stake*
  is the most that it could earn the provider beyond the incumbent's profit, divided by the number
  of types. The coverage sums the stakes of the types that choose otherwise than the commonest one.

Each step changes the menu at random. A change that lowers the score by d is accepted with the
chance exp(−d / temperature), and the temperature falls to 0 over the run:

    temperature = first temperature × best score so far × (1 − step / steps)²

Reference: Kirkpatrick, Gelatt and Vecchi, "Optimization by Simulated Annealing", Science, 1983.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from delegsim.agents.learners.model_based.choices import (
    NEGLIGIBLE_NOISE,
    WITHHELD_PRICE,
    WORK_ROWS,
    to_logit_chances,
)
from delegsim.agents.learners.model_based.populations import Belief
from delegsim.agents.learners.model_based.single_precision import (
    ZERO,
    Singles,
    fast_inline,
    fast_kernel,
)
from delegsim.model import Floats, Ints

OPTION_PENALTY = 2e-4
"""The share of the score that an option must add to be worth listing."""

# What a step changes, by where a uniform number falls. Above the last, all prices shift together.
ADD_BELOW = 0.35  # add an option, perhaps in place of another
DROP_BELOW = 0.38  # drop an option
SHIFT_ONE_BELOW = 0.7  # shift one option's price
SHIFT_DEARER_BELOW = 0.85  # shift that price and all higher ones

# A shift is normal. Its deviation is a share of the price, whose logarithm is uniform from
# LARGEST_LOG_SHIFT down by LOG_SHIFT_RANGE. That is from about 20% down to 0.2%.
LARGEST_LOG_SHIFT = -1.6
LOG_SHIFT_RANGE = 4.6

REPLACE_CHANCE = 0.5
"""The chance that a new option replaces an old one although the menu has room for both."""

MARGINAL_CHANCE = 0.5
"""The chance that a new option is aimed at a type that is nearly indifferent about an old one."""

MARGINAL_CANDIDATES = 8
"""How many more random types are then compared to find such a type."""

UNDERCUT = 1e-5
"""A new option is priced this far below the point at which its target type is indifferent."""


class PriceLimits(NamedTuple):
    """What the search may post.

    Attributes:
        costs: (actions,) what each action costs the provider.
        lowest: (actions,) the lowest price of each action.
        highest: (actions,) the highest price of each action.
        most_options: The most actions that a menu may offer.
        jobs: (actions,) how many jobs one sale brings, which multiplies its margin.
    """

    costs: Floats
    lowest: Floats
    highest: Floats
    most_options: int
    jobs: Floats


class FoundMenu(NamedTuple):
    """The best menu of a search.

    Attributes:
        prices: (actions,) the price of each action, or WITHHELD_PRICE.
        profits: (samples,) its profit per user in each sampled population.
        mean_profit: The weighted mean of those.
    """

    prices: Floats
    profits: Floats
    mean_profit: float


class _Tables(NamedTuple):
    """The arrays in which `_anneal` works, and in which it leaves the best menu."""

    offered: Ints
    margins: Floats
    type_margins: Singles
    best_utilities: Singles
    chances: Singles
    work: Singles
    trial: Floats
    trial_profits: Floats
    current: Floats
    best: Floats
    best_profits: Floats

    @classmethod
    def of_size(cls, actions: int, types: int, samples: int, options: int) -> Self:
        """Make the tables for a search with this many of each."""
        return cls(
            offered=np.empty(actions, np.intp),
            margins=np.empty(actions),
            type_margins=np.empty(types, np.float32),
            best_utilities=np.empty(types, np.float32),
            chances=np.empty((options + 1, types), np.float32),
            work=np.empty((WORK_ROWS, types), np.float32),
            trial=np.empty(actions),
            trial_profits=np.empty(samples),
            current=np.empty(actions),
            best=np.empty(actions),
            best_profits=np.empty(samples),
        )


class PriceAnnealer:
    """Searches for menus over the sampled populations of some beliefs."""

    def __init__(self, beliefs: Sequence[Belief], limits: PriceLimits, rng: Generator) -> None:
        parts = [belief.samples for belief in beliefs]
        # The types of all samples go into one long row per action, for the kernel's inner loops.
        values = [part.values.reshape(part.shares.size, -1) for part in parts]
        self._values = np.ascontiguousarray(np.concatenate(values).T)
        self._noise = np.concatenate([part.noise.ravel() for part in parts])
        self._shares = np.concatenate([part.shares.ravel() for part in parts])
        sample_counts = [len(part.shares) for part in parts]
        type_counts = np.repeat([part.shares.shape[1] for part in parts], sample_counts)
        self._first_types = np.cumsum([0, *type_counts]).astype(np.uint32)
        weights = np.array([belief.weight for belief in beliefs])
        self._weights = np.repeat(weights / sample_counts, sample_counts)
        self._type_counts = type_counts
        commonest = np.concatenate([part.shares.argmax(axis=1) for part in parts])
        self._commonest_types = (self._first_types[:-1] + commonest).astype(np.uint32)
        self._limits = limits
        self._rng = rng
        # Choices without noise are several times quicker, so noise is ignored unless most users
        # have some.
        weighted_shares = self._shares * np.repeat(self._weights, type_counts)
        self._uses_logit = bool(weighted_shares[self._noise > NEGLIGIBLE_NOISE].sum() > 1 / 2)

    def run(
        self,
        starts: list[Floats],
        *,
        steps: int,
        temperature: float,
        incumbent_profits: Floats | None = None,
        improvement_weight: float = 0.0,
        vigilance: float = 0.0,
    ) -> FoundMenu:
        """Return the best menu that one run of annealing finds.

        Args:
            starts: Menus to try first. The search continues from the best of them.
            steps: How many random changes to try after that.
            temperature: The first temperature, as a share of the score.
            incumbent_profits: Another menu's profit in each sample.
            improvement_weight: w, the weight of the expected improvement over that menu.
            vigilance: v, the weight of the coverage.
        """
        if incumbent_profits is None:
            incumbent_profits = np.zeros(len(self._weights))
        stakes = vigilance * self._stakes(incumbent_profits) if vigilance else np.empty(0)
        action_count, type_count = self._values.shape
        tables = _Tables.of_size(
            action_count, type_count, len(self._weights), self._limits.most_options
        )
        _anneal(
            values=self._values,
            noise=self._noise,
            uses_logit=self._uses_logit,
            shares=self._shares,
            first_types=self._first_types,
            weights=self._weights,
            costs=self._limits.costs,
            jobs=self._limits.jobs,
            lowest=self._limits.lowest,
            highest=self._limits.highest,
            most_options=self._limits.most_options,
            starts=np.array(starts),
            steps=steps,
            first_temperature=temperature,
            incumbent_profits=incumbent_profits,
            improvement_weight=improvement_weight,
            stakes=stakes.astype(np.float32),
            commonest_types=self._commonest_types,
            rng=self._rng,
            tables=tables,
        )
        return FoundMenu(
            tables.best, tables.best_profits, float(self._weights @ tables.best_profits)
        )

    def _stakes(self, incumbent_profits: Floats) -> Floats:
        """Return the stake of each pooled type."""
        limits = self._limits
        margins = (self._values - limits.costs[:, None]) * limits.jobs[:, None]
        gains = margins.max(axis=0) - np.repeat(incumbent_profits, self._type_counts)
        return gains.clip(min=0) / np.repeat(self._type_counts, self._type_counts)


@fast_kernel
def _anneal(
    values: Singles,
    noise: Singles,
    uses_logit: bool,
    shares: Singles,
    first_types: NDArray[np.uint32],
    weights: Floats,
    costs: Floats,
    jobs: Floats,
    lowest: Floats,
    highest: Floats,
    most_options: int,
    starts: Floats,
    steps: int,
    first_temperature: float,
    incumbent_profits: Floats,
    improvement_weight: float,
    stakes: Singles,
    commonest_types: NDArray[np.uint32],
    rng: Generator,
    tables: _Tables,
) -> None:
    """Leave the best prices found, and their profit in each sample, in `tables`.

    The types of all samples are pooled. `values` has the shape (actions, types), and `noise` and
    `shares` have (types,). Sample s has the weight `weights[s]`, and the types from
    `first_types[s]` up to `first_types[s + 1]`. `starts` has the shape (menus, actions).
    `stakes` has v × each type's stake, or is empty, and `commonest_types` has a type per sample.
    `PriceLimits` and `PriceAnnealer.run` describe the other arguments.
    """
    sample_count = len(weights)

    # Work arrays.
    offered = tables.offered  # the first `option_count` entries apply
    margins = tables.margins
    type_margins = tables.type_margins  # what each type earns the provider
    best_utilities = tables.best_utilities
    chances = tables.chances
    work = tables.work

    # The menu being tried, the one from which the search continues, and the best so far.
    trial = tables.trial
    trial_profits = tables.trial_profits
    current = tables.current
    current_score = -1e300  # in place of minus infinity
    best = tables.best
    best_profits = tables.best_profits
    best_score = -1e300

    # The negative steps try the starting menus.
    for step in range(-len(starts), steps):
        if step < 0:
            _copy(starts[len(starts) + step], trial)
        else:
            _copy(current, trial)
            _change_at_random(trial, offered, values, most_options, rng)
        option_count = _list_offered(trial, offered)
        for option in range(option_count):
            action = offered[option]
            trial[action] = min(max(trial[action], lowest[action]), highest[action])
            margins[action] = (trial[action] - costs[action]) * jobs[action]

        if uses_logit:
            _fill_logit_margins(
                values, noise, trial, margins, offered, option_count, chances, work, type_margins
            )
        else:
            _fill_rational_margins(
                values, trial, margins, offered, option_count, best_utilities, type_margins
            )

        score = 0.0
        for sample in range(sample_count):
            profit = ZERO
            for user_type in range(first_types[sample], first_types[sample + 1]):
                profit += shares[user_type] * type_margins[user_type]
            trial_profits[sample] = profit
            improvement = max(trial_profits[sample] - incumbent_profits[sample], 0.0)
            score += weights[sample] * (trial_profits[sample] + improvement_weight * improvement)
            if len(stakes) > 0:
                # Types with different margins have made different choices.
                usual_margin = type_margins[commonest_types[sample]]
                coverage = ZERO
                for user_type in range(first_types[sample], first_types[sample + 1]):
                    coverage += stakes[user_type] * (type_margins[user_type] != usual_margin)
                score += weights[sample] * coverage
        score *= 1 - OPTION_PENALTY * option_count

        # Accepting a loss of up to −temperature × ln(uniform) gives the chance exp(−loss / it).
        allowed_loss = 0.0
        if step >= 0:
            temperature = best_score * first_temperature * (1 - step / steps) ** 2
            allowed_loss = -temperature * math.log(1 - rng.random())
        if score >= current_score - allowed_loss:
            current_score = score
            _copy(trial, current)
        if score > best_score:
            best_score = score
            _copy(trial, best)
            _copy(trial_profits, best_profits)


@fast_inline
def _copy(source: Floats, target: Floats) -> None:
    """Copy by a plain loop, which Numba runs faster than `target[:] = source`."""
    for index in range(len(target)):
        target[index] = source[index]


@fast_inline
def _list_offered(prices: Floats, offered: Ints) -> int:
    """Write the actions that are on offer to the front of `offered`, and return their number."""
    option_count = 0
    for action in range(len(prices)):
        if prices[action] < WITHHELD_PRICE:
            offered[option_count] = action
            option_count += 1
    return option_count


@fast_inline
def _fill_rational_margins(
    values: Singles,
    prices: Floats,
    margins: Floats,
    offered: Ints,
    option_count: int,
    best_utilities: Singles,
    type_margins: Singles,
) -> None:
    """Write the margin of each type's best option, or 0, into `type_margins`.

    This mirrors `choose` in `model/choice.py`, except on an exact tie. That goes to opting out, or
    else to the first option, and not to the provider. So it never overstates a menu's profit.
    `best_utilities` is a work array.
    """
    for user_type in range(len(type_margins)):
        type_margins[user_type] = ZERO
        best_utilities[user_type] = ZERO
    for option in range(option_count):
        action = offered[option]
        price = np.float32(prices[action])
        margin = np.float32(margins[action])
        for user_type in range(len(type_margins)):
            # Both arrays are read and written on every pass, so the loop needs no branch.
            utility = values[action, user_type] - price
            utility_so_far = best_utilities[user_type]
            margin_so_far = type_margins[user_type]
            type_margins[user_type] = margin if utility > utility_so_far else margin_so_far
            best_utilities[user_type] = max(utility, utility_so_far)


@fast_inline
def _fill_logit_margins(
    values: Singles,
    noise: Singles,
    prices: Floats,
    margins: Floats,
    offered: Ints,
    option_count: int,
    chances: Singles,
    work: Singles,
    type_margins: Singles,
) -> None:
    """Write each type's expected margin under logit choice into `type_margins`.

    `chances` and `work` are work arrays.
    """
    # `chances` holds the utilities at first. The row after the options is opting out.
    for option in range(option_count):
        action = offered[option]
        price = np.float32(prices[action])
        for user_type in range(len(type_margins)):
            chances[option, user_type] = values[action, user_type] - price
    for user_type in range(len(type_margins)):
        chances[option_count, user_type] = ZERO
        type_margins[user_type] = ZERO
    to_logit_chances(chances[: option_count + 1], noise, work)

    for option in range(option_count):
        action = offered[option]
        margin = np.float32(margins[action])
        for user_type in range(len(type_margins)):
            type_margins[user_type] += margin * chances[option, user_type]


@fast_inline
def _change_at_random(
    prices: Floats, offered: Ints, values: Singles, most_options: int, rng: Generator
) -> None:
    """Add, replace or drop an option, or shift some prices, in place. `offered` is a work array."""
    option_count = _list_offered(prices, offered)
    selector = rng.random()
    # Every kind of change starts from one action on the menu, if there is any.
    picked = 0
    if option_count > 0:
        picked = offered[int(rng.random() * option_count)]
    picked_price = prices[picked]

    if selector < ADD_BELOW or option_count == 0:
        _add_option(prices, offered, option_count, picked, values, most_options, rng)
    elif selector < DROP_BELOW:
        prices[picked] = WITHHELD_PRICE
    else:
        normal = rng.standard_normal()
        relative_size = math.exp(LARGEST_LOG_SHIFT - LOG_SHIFT_RANGE * rng.random())
        shift = picked_price * normal * relative_size
        shifts_dearer = selector > SHIFT_ONE_BELOW
        shifts_all = selector > SHIFT_DEARER_BELOW
        for option in range(option_count):
            action = offered[option]
            if action == picked or shifts_all or (shifts_dearer and prices[action] > picked_price):
                prices[action] += shift


@fast_inline
def _add_option(
    prices: Floats,
    offered: Ints,
    option_count: int,
    picked: int,
    values: Singles,
    most_options: int,
    rng: Generator,
) -> None:
    """Offer a random action at the highest price at which some random type would take it.

    Optimal prices lie at such points. The new option may replace the action `picked`, and must do
    so if the menu is full.
    """
    action_count, pooled_type_count = values.shape
    picked_price = prices[picked]
    new_action = int(rng.random() * action_count)
    target_type = int(rng.random() * pooled_type_count)
    needs_room = option_count == most_options and prices[new_action] >= WITHHELD_PRICE
    if rng.random() < REPLACE_CHANCE or needs_room:
        prices[picked] = WITHHELD_PRICE

    if option_count > 0 and rng.random() < MARGINAL_CHANCE:
        for _ in range(MARGINAL_CANDIDATES):
            candidate = int(rng.random() * pooled_type_count)
            candidate_gap = abs(values[picked, candidate] - picked_price)
            if candidate_gap < abs(values[picked, target_type] - picked_price):
                target_type = candidate

    # The new option must beat the best that the target type can get from the others.
    prices[new_action] = WITHHELD_PRICE
    best_utility = 0.0
    for option in range(option_count):
        action = offered[option]
        best_utility = max(best_utility, values[action, target_type] - prices[action])
    prices[new_action] = values[new_action, target_type] - best_utility - UNDERCUT
