"""`Offers`: the options of all providers side by side, and how a visitor chooses among them."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from delegsim.model import Floats, InputError, Instance, Ints, Menu, Terms, prefix_errors
from delegsim.model.choice import OPT_OUT, TOLERANCE, choice_chances, choose, purchases
from delegsim.model.scorecard import Scorecard
from delegsim.simulation.population.description import Population
from delegsim.solvers.reputation.retention import honest_lifetimes
from delegsim.solvers.reputation.strikes import (
    DEFAULT_FALSE_ALARM,
    chosen_scorecard,
    feared_chances,
    likelihood_strikes,
    pooled_limit,
)
from delegsim.uncertainty.world import quality_drop

OWN = 0
"""The number of our own provider. Rivals follow from 1."""


class Offers:
    """Every option on sale, ours first.

    Attributes:
        owners: per option, the number of its provider.
        promised, tempting: per option, the promised action and the one that pays best on one job.
        payments: options × outcomes.
        margins: options × actions, the provider's expected profit on one job.
        cards: per option, how its customers keep score. It is empty if they have no strikes.
    """

    def __init__(self, instance: Instance, menus: Sequence[Menu], population: Population) -> None:
        for number, menu in enumerate(menus):
            with prefix_errors("rival" if number else "menu"):
                _require_plain_contracts(instance, menu)
        terms = Terms(instance, Menu(option for menu in menus for option in menu.options))
        self.instance = instance
        self.providers = len(menus)
        self.owners = np.arange(len(menus)).repeat([len(menu) for menu in menus])
        self.promised = terms.promised
        self.tempting = terms.tempting
        self.payments = terms.payments
        self.margins = terms.payments @ instance.probabilities.T - instance.costs
        self.cards = scorecards(instance, terms.promised.tolist(), population)
        self._chances = instance.probabilities[self.promised]
        self._prices = terms.prices()
        # Ties go to our own options, as they do against a rival in `solve`.
        honest_margins = self._prices - instance.costs[self.promised]
        self._tie_breaks = np.where(self.owners == OWN, honest_margins, 0.0)
        self._first_choices = None
        if not instance.noise.any():
            self._first_choices = purchases(
                instance.rewards, self._chances, self._prices, self._tie_breaks, instance.tolerance
            )

    def __len__(self) -> int:
        return len(self.owners)

    def choose(self, types: Ints, shunned: NDArray[np.bool_], rng: np.random.Generator) -> Ints:
        """Each visitor's option, or OPT_OUT. `shunned` broadcasts to visitors × options."""
        if self._first_choices is not None and not shunned.any():
            return self._first_choices[types]
        instance = self.instance
        utilities = instance.rewards[types] @ self._chances.T - self._prices
        utilities = np.where(shunned, -np.inf, utilities)
        noise = instance.noise[types]
        if not noise.any():
            return choose(utilities, self._tie_breaks, instance.tolerance)
        chances = choice_chances(utilities, self._tie_breaks, instance.tolerance, noise)
        luck = rng.random((len(types), 1))
        columns = (luck >= chances[:, :-1].cumsum(axis=1)).sum(axis=1)
        return np.where(columns == len(self), OPT_OUT, columns)

    def broken_promises(self, shortfall: float | None) -> NDArray[np.bool_]:
        """Options × actions: whether running the action breaks the option's promise."""
        chances = self.instance.probabilities
        if shortfall is None:
            return self.promised[:, None] != np.arange(len(chances))
        return quality_drop(self._chances[:, None], chances) > shortfall + TOLERANCE


def scorecards(instance: Instance, promised: list[int], population: Population) -> list[Scorecard]:
    """How customers keep score of each of these promises."""
    if not population.has_strikes:
        return []
    cards = {action: _scorecard(instance, action, population) for action in set(promised)}
    return [cards[action] for action in promised]


@lru_cache(maxsize=8)
def lifetimes_in_run(instance: Instance, population: Population) -> Floats:
    """Per action, the mean number of jobs that a new customer buys before the run ends.

    Scores are private, the promise is kept, and there is no outage.
    """
    # Entry n counts the visitors who come with more than n rounds to go.
    in_time = population.customers + population.mean_arrivals * np.arange(population.rounds)[::-1]
    has_time = in_time / in_time[0] if in_time[0] else np.ones(1)
    cards = scorecards(instance, list(range(len(instance.actions))), population)
    return honest_lifetimes(instance, cards, has_time)


def _scorecard(instance: Instance, promised: int, population: Population) -> Scorecard:
    chances = instance.probabilities[promised]
    strikes = population.strikes
    if population.fear is not None:
        strikes = [0] * len(chances)
        if _is_worse(instance, promised, population.fear):
            feared = feared_chances(instance, promised, population.fear)
            strikes = likelihood_strikes(chances, feared)
    assert strikes is not None
    limit = population.limit
    false_alarm = population.false_alarm
    if population.is_public and limit is None:
        card = Scorecard(strikes, 1)
        card.require_outcomes(instance.outcomes)
        limit = pooled_limit(chances, card, false_alarm or DEFAULT_FALSE_ALARM, population.rounds)
        false_alarm = None
    return chosen_scorecard(
        instance,
        promised,
        strikes=list(strikes),
        limit=limit,
        stay=population.stay,
        fear=None,
        false_alarm=false_alarm,
    )


def _is_worse(instance: Instance, promised: int, fear: str | float) -> bool:
    """Whether what is feared falls below the promise. If not, its buyers have nothing to fear."""
    chances = instance.probabilities[promised]
    if isinstance(fear, str):
        feared: Floats = instance.probabilities[instance.index(fear)]
        return bool(quality_drop(chances, feared) > TOLERANCE)
    return bool(fear < chances[-1] - TOLERANCE)


def _require_plain_contracts(instance: Instance, menu: Menu) -> None:
    Terms(instance, menu)  # refuses what is no menu, and unknown actions
    for position, option in enumerate(menu.options):
        if option.is_lottery:
            raise InputError(
                f"options[{position}] is a lottery, and a customer keeps score of one promise. "
                "Give a menu without lotteries."
            )
