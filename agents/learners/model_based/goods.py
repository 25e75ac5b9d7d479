"""All that the model-based learner's users may buy, from it or from a rival.

A *good* is a mixture of the provider's actions, so a type's value of it follows from its values of
the actions. The first goods are the actions that the learner could sell. A rival's option adds a
good if it is none of those: a lottery, say, or an effort between the listed ones.
"""

from typing import NamedTuple

import numpy as np

from delegsim.agents.learners.model_based.choices import WITHHELD_PRICE
from delegsim.model import Floats, Ints
from delegsim.model.outside import Outside

SAME_CHANCE = 1e-9


class Offers(NamedTuple):
    """Options that users can take.

    Attributes:
        goods: (options,) the good of each option.
        prices: (options,) its price, divided by the value bound.
    """

    goods: Ints
    prices: Floats

    def equals(self, other: "Offers") -> bool:
        """Whether both have the same goods at the same prices."""
        return np.array_equal(self.goods, other.goods) and np.array_equal(self.prices, other.prices)


NO_OFFERS = Offers(np.empty(0, int), np.empty(0))


class Goods:
    """The goods that have been seen so far.

    Args:
        probabilities: (actions, outcomes) the chance of each outcome.
        sellable: The actions that the learner could sell.

    Attributes:
        mixtures: (goods, actions) the weight of each action in each good.
    """

    def __init__(self, probabilities: Floats, sellable: Ints) -> None:
        self._probabilities = probabilities
        self.mixtures = np.eye(len(probabilities))[sellable]

    def __len__(self) -> int:
        return len(self.mixtures)

    def chances(self) -> Floats:
        """Return the chance of each outcome, in shape (goods, outcomes)."""
        return self.mixtures @ self._probabilities

    def offers_of(self, outside: Outside | None, value_bound: float) -> Offers:
        """Return the rivals' options as users see them, and add any goods that are new."""
        if outside is None:
            return NO_OFFERS
        goods = np.array([self._good_with(chances) for chances in outside.chances])
        return Offers(goods, np.minimum(outside.prices / value_bound, WITHHELD_PRICE))

    def _good_with(self, chances: Floats) -> int:
        distances = np.abs(self.chances() - chances).max(axis=1)
        if distances.min() > SAME_CHANCE:
            mixture = np.linalg.lstsq(self._probabilities.T, chances, rcond=SAME_CHANCE)[0]
            self.mixtures = np.vstack([self.mixtures, mixture])
            return len(self) - 1
        return int(distances.argmin())
