"""The model-based learner's past menus and sales, as the arrays that `metropolis` reads."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from delegsim.agents.learners.model_based.choices import WITHHELD_PRICE
from delegsim.agents.learners.model_based.goods import NO_OFFERS, Offers
from delegsim.agents.learners.model_based.single_precision import ONE, Singles
from delegsim.model import Floats, Ints

VECTOR_LENGTH = 8
"""The processor handles this many columns at once, and is slow on any that are left over."""


class PostedMenu(NamedTuple):
    """A menu that the learner has posted.

    Attributes:
        prices: (actions,) the price of each action, or WITHHELD_PRICE.
        counts: (options + 1,) how many users have taken each offered action, in the order of the
            actions, and last how many have opted out or gone to the rival.
        rival: What the rival offered meanwhile.
    """

    prices: Floats
    counts: Ints
    rival: Offers = NO_OFFERS

    def offers(self) -> Offers:
        """Return all that users could take: our options, and then the rival's."""
        actions = np.flatnonzero(self.prices < WITHHELD_PRICE)
        return Offers(
            goods=np.concatenate([actions, self.rival.goods]),
            prices=np.concatenate([self.prices[actions], self.rival.prices]),
        )


class History(NamedTuple):
    """All past menus, one in each column, oldest first.

    Menus with fewer options than the largest are filled up with options at WITHHELD_PRICE. The
    columns are filled up to a multiple of VECTOR_LENGTH with menus that nobody saw. Neither changes
    how well a population fits.

    Attributes:
        offered: (offers, menus) the good of each of our options, and below those of the rival's.
        prices: (offers, menus) the price of each.
        root_counts: (options + 1, menus) √n + √(n + 1), for the n users who made each choice. This
            is the Freeman–Tukey transform. The last row is not buying from us.
        users: (menus,) how many users saw the menu.
        times: (menus,) when its middle user came, from 0 for the first user to 1 for the latest.
    """

    offered: NDArray[np.uint32]
    prices: Singles
    root_counts: Singles
    users: Singles
    times: Singles

    @classmethod
    def from_menus(cls, menus: list[PostedMenu]) -> Self:
        """Lay out the menus, which are given oldest first."""
        option_count = max((len(menu.counts) - 1 for menu in menus), default=0)
        rival_count = max((len(menu.rival.goods) for menu in menus), default=0)
        column_count = math.ceil(len(menus) / VECTOR_LENGTH) * VECTOR_LENGTH
        offered = np.zeros((option_count + rival_count, column_count), np.uint32)
        prices = np.full(offered.shape, WITHHELD_PRICE, np.float32)
        counts = np.zeros((option_count + 1, column_count), np.float32)
        for column, menu in enumerate(menus):
            actions = np.flatnonzero(menu.prices < WITHHELD_PRICE)
            rows = slice(len(actions))
            offered[rows, column] = actions
            prices[rows, column] = menu.prices[actions]
            counts[rows, column] = menu.counts[:-1]
            counts[-1, column] = menu.counts[-1]
            rival_rows = slice(option_count, option_count + len(menu.rival.goods))
            offered[rival_rows, column] = menu.rival.goods
            prices[rival_rows, column] = menu.rival.prices

        root_counts = np.sqrt(counts) + np.sqrt(counts + 1)
        users = counts.sum(axis=0)
        middle_users = users.cumsum() - users / 2
        times = middle_users / max(users.sum(), ONE)
        return cls(offered, prices, root_counts, users, times)
