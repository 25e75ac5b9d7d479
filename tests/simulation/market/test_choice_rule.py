"""The market's two fast copies of the choice rule agree with `choose`, also on ties.

Values, prices and waiting costs are small whole numbers, so that ties are common.
"""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from delegsim import Behaviour, Contract, Duration, Instance, Market, Menu, Option
from delegsim.model.choice import OPT_OUT, choice_chances, choose
from delegsim.simulation.market.chain import Chain
from delegsim.simulation.market.fixed_menu import PriceSearch
from delegsim.simulation.market.offer import Offer
from delegsim.solvers.queue_state import QueueStateSolver
from delegsim.solvers.request import Request

MARKET = Market(horizon=1, rate=2, servers=1, service=Duration(1), waiting_cost=1)
TYPES = 30
ACTIONS = 3


def instance_with_ties(rng, costs):
    """Each action has its own sure outcome, so that values are the whole-numbered rewards."""
    rewards = rng.integers(0, 8, (TYPES, ACTIONS))
    return Instance(probabilities=np.eye(ACTIONS), costs=costs, rewards=rewards)


def menu_at(instance, prices):
    pairs = zip(instance.actions, prices, strict=True)
    return Menu(Contract(action, [price] * ACTIONS) for action, price in pairs)


@pytest.mark.parametrize("seed", range(5))
def test_the_choice_after_a_wait_is_that_of_the_shared_rule(seed):
    rng = np.random.default_rng(seed)
    instance = instance_with_ties(rng, costs=rng.integers(0, 5, ACTIONS))
    prices = rng.integers(1, 5, ACTIONS).astype(float)
    margins = prices - instance.costs  # some are negative, and then a tie is no sale
    offer = Offer(instance, menu_at(instance, prices), MARKET, Behaviour())
    tolerance = instance.tolerance
    wanted = choose(instance.values - prices, margins, tolerance)

    ties = 0
    for whole_wait, tolerances in itertools.product(range(1, 5), [-3, -0.5, 0, 0.5, 1.5, 3]):
        wait = whole_wait + tolerances * tolerance
        utilities = instance.values - prices - wait
        expected = choose(utilities, margins, tolerance)
        expected[expected == OPT_OUT] = offer.opt_out
        for user_type in np.flatnonzero(wanted != OPT_OUT):
            taken = offer.choose_after_wait(
                user_type, wanted[user_type], uniform=0.5, waiting_cost=1, quotes=[wait]
            )
            assert taken == expected[user_type]
            ties += utilities[user_type].max() == 0
    assert ties > 0


@pytest.mark.parametrize("noise", [0, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_so_is_the_choice_under_priorities_lotteries_and_noise(seed, noise):
    rng = np.random.default_rng(seed)
    instance = instance_with_ties(rng, costs=rng.integers(0, 5, ACTIONS))
    prices = rng.permutation([1.0, 2.0, 4.0])
    served = np.array([1, 0.5, 1])
    menu = Menu(
        Option([Contract(action, [price] * ACTIONS, chance)])
        for action, price, chance in zip(instance.actions, prices, served, strict=True)
    )
    offer = Offer(instance, menu, replace(MARKET, discipline="priority"), Behaviour(noise=noise))
    margins = served * (prices - instance.costs)

    for quotes in np.sort(rng.integers(0, 4, (8, ACTIONS))):
        utilities = served * (instance.values - prices - quotes[offer.ranks])
        chances = choice_chances(utilities, margins, instance.tolerance, noise)
        for user_type, uniform in enumerate(rng.random(TYPES)):
            expected = (chances[user_type].cumsum() <= uniform).sum()
            assert offer.choose_after_wait(user_type, 0, uniform, 1, quotes.tolist()) == expected


@pytest.mark.parametrize("seed", range(5))
def test_the_search_for_a_fixed_menu_earns_what_the_shared_rule_gives(seed):
    rng = np.random.default_rng(seed)
    instance = instance_with_ties(rng, costs=rng.integers(0, 3, ACTIONS))
    price_lists = instance.costs + rng.integers(0, 4, (10, ACTIONS))
    chain = Chain(instance, MARKET)
    search = PriceSearch(chain, QueueStateSolver(instance, Request()), most_options=None)

    # One server with a mean of 1 quotes a wait of n to a user who finds n jobs.
    waits = np.arange(10)[:, None, None]
    for prices, rate in zip(price_lists, search.profit_rates(price_lists), strict=True):
        utilities = instance.values - prices - waits  # (states, types, actions)
        margins = prices - instance.costs
        taken = choose(utilities, margins, instance.tolerance)
        joins = taken != OPT_OUT
        profits = np.where(joins, margins[taken], 0) @ instance.shares
        assert (utilities.max(axis=2) == 0).any()
        assert rate == pytest.approx(chain.profit_rate_from_sales(profits, joins @ instance.shares))
