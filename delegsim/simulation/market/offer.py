"""A menu prepared for the market's event loop: who takes what, and what the provider then does.

`MarketRun` makes an `Offer` of each menu that is posted, and `Station` reads it at every arrival.
"""

from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate
from math import exp
from typing import Protocol

import numpy as np

from delegsim.model import Behaviour, InputError, Instance, Menu
from delegsim.model.choice import ROUNDING_PER_TOLERANCE, choice_chances
from delegsim.model.market import Market
from delegsim.simulation.market.rules import MenuRule, QueueState, Rule
from delegsim.simulation.sampling import cumulative_chances
from delegsim.uncertainty.world import World

MOST_CACHED_OFFERS = 4096
"""A rule may make a new menu for every arrival, so the cache is emptied at this size."""


class Offer:
    """The terms of one menu. They are lists, from which single items are read faster than arrays.

    Attributes:
        menu: the menu.
        opt_out: the choice of a user who buys nothing. It is the number after the last option.
        ranks: per option, the queue that its jobs join. Rank 0 is served first. Under priority
            an option's rank is the number of dearer options, and otherwise it is 0.
        last_rank: the highest of those.
        cumulative_choices: per type, the cumulative chances of its choice when there is no wait.
        cumulative_lotteries: per option, the cumulative chances of its contracts. Drawing the
            number after the last contract means no service.
        promised: per contract, the action that it names.
        performed: per contract, the action that the provider really does.
        payments: per contract, the payment for each outcome.
        costs: per contract, the cost of the action performed.
        mean_durations: per contract, the mean server time of the action performed.
        work_per_arrival: the mean server time that a user would buy if there were no wait.
    """

    def __init__(
        self, instance: Instance, menu: Menu, market: Market, behaviour: Behaviour
    ) -> None:
        service_times = market.service_times(instance)
        terms = World(behaviour=behaviour, market=market).terms(instance, menu)
        performed = behaviour.performed(terms)

        noise = behaviour.noise_of(instance)
        utilities, margins = behaviour.foreseen(terms)
        service_chances = terms.lotteries.sum(axis=1)
        self._tolerance = float(instance.tolerance)
        choices = choice_chances(utilities, margins, self._tolerance, noise)
        no_service = np.maximum(1 - service_chances, 0)

        if market.discipline == "priority":
            _, prices, _ = terms.options(terms.promised)
            ranks = (prices > prices[:, None] + self._tolerance).sum(axis=1)
        else:
            ranks = np.zeros(len(menu), dtype=int)

        self.menu = menu
        self.opt_out = len(menu)
        self.ranks: list[int] = ranks.tolist()
        self.last_rank = max(self.ranks, default=0)
        self.cumulative_choices = cumulative_chances(choices)
        self.cumulative_lotteries = cumulative_chances(
            np.column_stack([terms.lotteries, no_service])
        )
        self.promised: list[int] = terms.promised.tolist()
        self.performed: list[int] = performed.tolist()
        self.payments: list[list[float]] = terms.payments.tolist()
        self.costs: list[float] = instance.costs[performed].tolist()
        self.mean_durations: list[float] = service_times[performed].tolist()
        contract_shares = instance.shares @ choices[:, :-1] @ terms.lotteries
        self.work_per_arrival = float(contract_shares @ service_times[performed])

        self._noise: list[float] = noise.tolist()
        self._utilities = utilities
        self._utility_rows: dict[int, list[float]] = {}  # of the types that have had to wait
        self._margins: list[float] = [*margins.tolist(), 0.0]
        self._service_chances: list[float] = service_chances.tolist()
        self._is_same_wait_for_all = not self.last_rank and bool((service_chances == 1).all())

    def choose_after_wait(
        self, user_type: int, wanted: int, uniform: float, waiting_cost: float, quotes: list[float]
    ) -> int:
        """The option that a user takes once it is quoted a wait, or `opt_out`.

        Each option's utility falls by waiting cost × its quote × its chance of service.

        This mirrors `choice_chances` in `model/choice.py`, which is too slow to call for every
        arrival. A wait that is the same for all options leaves their order as it is, so a user
        without noise then keeps `wanted` or opts out, unless those two are nearly tied.

        Args:
            user_type: The user's type.
            wanted: The option that it would take without a wait.
            uniform: The uniform number that decided `wanted`.
            waiting_cost: What a unit of time in the queue costs it.
            quotes: The quoted wait of each rank.
        """
        row = self._utility_rows.get(user_type)
        if row is None:
            row = self._utility_rows[user_type] = self._utilities[user_type].tolist()
        noise = self._noise[user_type]
        if self._is_same_wait_for_all and not noise:
            utility = row[wanted] - waiting_cost * quotes[0]
            if abs(utility) > 2 * self._tolerance:
                return wanted if utility > 0 else self.opt_out

        utilities = [
            row[option] - waiting_cost * self._service_chances[option] * quotes[rank]
            for option, rank in enumerate(self.ranks)
        ]
        utilities.append(0.0)
        best = max(utilities)
        if noise:
            weights = list(accumulate([exp((utility - best) / noise) for utility in utilities]))
            return bisect_right(weights, uniform * weights[-1], hi=self.opt_out)

        least_tied = best - self._tolerance
        tied = [choice for choice, utility in enumerate(utilities) if utility >= least_tied]
        if len(tied) == 1:
            return tied[0]
        margins = self._margins
        best_margin = max(margins[choice] for choice in tied)
        least_margin = best_margin - ROUNDING_PER_TOLERANCE * self._tolerance
        return next(choice for choice in tied if margins[choice] >= least_margin)


class Queue(Protocol):
    """What a rule may ask of the `Station`."""

    def longest_quote(self) -> float: ...


OfferPicker = Callable[[int, float, Queue], Offer]
"""A rule for the event loop. It takes the number of jobs in the system, the time and the queue."""


class OfferCache:
    """The offers of the menus that a rule picks, so that each is prepared only once."""

    def __init__(self, instance: Instance, market: Market, behaviour: Behaviour) -> None:
        self._instance = instance
        self._market = market
        self._behaviour = behaviour
        self._by_menu: dict[Menu, Offer] = {}
        # Hashing a menu takes longer than serving a user. Holding the menu keeps its id its own.
        self._by_id: dict[int, tuple[Menu, Offer]] = {}

    def for_menu(self, menu: Menu) -> Offer:
        """The offer of `menu`. Equal menus share one offer."""
        known = self._by_id.get(id(menu))
        if known is not None:
            return known[1]
        offer = self._by_menu.get(menu)
        if offer is None:
            if len(self._by_menu) == MOST_CACHED_OFFERS:
                self._by_menu.clear()
                self._by_id.clear()
            offer = Offer(self._instance, menu, self._market, self._behaviour)
            self._by_menu[menu] = offer
        if len(self._by_id) == MOST_CACHED_OFFERS:
            self._by_id.clear()
        self._by_id[id(menu)] = (menu, offer)
        return offer

    def picker(self, rule: Rule) -> OfferPicker:
        """The function that gives the offer of the menu that `rule` picks."""
        if type(rule) is MenuRule and rule.waits is None:
            return self._picker_by_jobs(rule.menus)

        def pick(jobs: int, now: float, queue: Queue) -> Offer:
            state = QueueState(jobs, queue.longest_quote(), now)
            menu = rule(state)
            if not isinstance(menu, Menu):
                raise InputError(
                    f"the rule returned {menu!r:.60} for {state}. Make it return a Menu."
                )
            return self.for_menu(menu)

        return pick

    def _picker_by_jobs(self, menus: tuple[Menu, ...]) -> OfferPicker:
        """It mirrors a `MenuRule` without waits, which needs no quote."""
        last = len(menus) - 1
        offers: list[Offer | None] = [None] * len(menus)

        def pick(jobs: int, now: float, queue: Queue) -> Offer:
            position = jobs if jobs < last else last
            offer = offers[position]
            if offer is None:
                offer = offers[position] = self.for_menu(menus[position])
            return offer

        return pick
