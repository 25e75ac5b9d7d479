"""A posted menu as the users of a task meet it: at most one contract for each action performed."""

from dataclasses import dataclass

import numpy as np

from delegsim.envs.actions import PriceCodec
from delegsim.envs.tasks.problems import BEHAVIOUR, MOST_OPTIONS
from delegsim.model import Floats, InputError, Instance, Ints, Menu, Terms


@dataclass(frozen=True, eq=False)
class Offer:
    """The contracts that users consider.

    Attributes:
        actions: (contracts,) the action that the provider really performs under each.
        prices: (contracts,) the expected payment under that action.
        payments: (contracts, outcomes)
        places: (contracts,) where each stands on the menu as it was posted.
    """

    actions: Ints
    prices: Floats
    payments: Floats
    places: Ints


def offer_of_entries(codec: PriceCodec, entries: Floats) -> Offer:
    """The offer of a flat action, whose contracts are all incentive compatible."""
    prices = codec.prices(entries)
    actions = np.flatnonzero(prices < np.inf)
    fees = prices[actions] - codec.rules.floors[actions]
    payments = codec.rules.cheapest[actions] + fees[:, None]
    return Offer(actions, prices[actions], payments, places=np.arange(len(actions)))


def offer_of_menu(instance: Instance, menu: Menu) -> Offer:
    """The offer of a whole menu: the cheapest contract for each action that is really performed.

    Users with noise would otherwise buy more of an action only because it is listed twice.
    """
    require_within_rules(menu)
    terms = Terms(instance, menu)
    performed = BEHAVIOUR.performed(terms)
    _, prices, _ = terms.options(performed)
    cheapest_place: dict[int, int] = {}
    for place in np.argsort(prices, kind="stable").tolist():
        cheapest_place.setdefault(performed[place], place)
    places = np.array(sorted(cheapest_place.values()), np.intp)
    return Offer(performed[places], prices[places], terms.payments[places], places)


def require_within_rules(menu: Menu) -> None:
    """Refuse a menu outside the class that the optimum ranges over."""
    if len(menu) > MOST_OPTIONS or any(option.is_lottery for option in menu.options):
        raise InputError(
            f"it posts a lottery or more than {MOST_OPTIONS} options, either of which could "
            f"beat the optimum that scores 1. Post at most {MOST_OPTIONS} plain contracts."
        )
