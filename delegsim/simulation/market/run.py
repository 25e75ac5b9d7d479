"""Running a market: `simulate_market` goes to the horizon, and `MarketRun` a period at a time.

Learners and the environment `Market-v0` use `MarketRun`, to change the menu between periods.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from delegsim.model import AnyInstance, Behaviour, Feedback, InputError, Instance, Menu
from delegsim.model.market import Market
from delegsim.model.outside import Rivals, against
from delegsim.simulation.market.clock import just_before
from delegsim.simulation.market.jobs import Job, JobFrames, Status, job_columns
from delegsim.simulation.market.ledger import Ledger
from delegsim.simulation.market.offer import Offer, OfferCache
from delegsim.simulation.market.result import MarketResult
from delegsim.simulation.market.rules import (
    MenuRule,
    QueueState,
    Rule,
    known_options,
    require_menu_or_rule,
)
from delegsim.simulation.market.station import Station
from delegsim.simulation.sampling import Seed, Streams

if TYPE_CHECKING:
    import pandas as pd


class MarketRun:
    """A market that advances one period at a time, under a menu that may change between them.

    The arguments are those of `simulate_market`. Under one menu, both give the same run.

    Attributes:
        period: how many periods have passed.
        utilisation: the share of server time in use during the latest step.
    """

    def __init__(
        self,
        instance: Instance,
        market: Market,
        seed: Seed = 0,
        behaviour: Behaviour | None = None,
        jobs: "Callable[[pd.DataFrame], object] | None" = None,
    ) -> None:
        instance.require_types()
        self._instance = instance
        self._market = market
        self._on_jobs = jobs
        self._behaviour = behaviour or Behaviour()
        self._offers = OfferCache(instance, market, self._behaviour)
        self._ledger = Ledger(market)
        self._frames = None if jobs is None else JobFrames(instance)
        self._station = Station(instance, market, Streams(seed), on_records=self._add_records)
        self._base_offer: Offer | None = None
        self._receipts = 0.0
        self._offered_work = 0.0
        self._rival_sales = 0.0
        self.period = 0
        self.utilisation = 0.0

    @property
    def done(self) -> bool:
        """Whether the horizon has been reached."""
        return self.period >= self._market.periods

    @property
    def queued(self) -> int:
        """How many jobs are waiting now."""
        return self._station.queued

    @property
    def running(self) -> int:
        """How many servers are busy now."""
        return len(self._station.running)

    @property
    def state(self) -> QueueState:
        """What a rule would be told if a user arrived now."""
        jobs = self.running + self.queued
        wait = self._station.longest_quote()
        return QueueState(jobs, wait, self._market.boundary(self.period))

    def jobs(self) -> Iterator[Job]:
        """The jobs that are running, then those that are waiting."""
        return self._station.jobs()

    def advance(self, menu: Menu | Rule) -> Feedback:
        """Post a menu or a rule for one period, and return what the provider saw.

        The choices are those of the period's arrivals, with balking counted as opting out.
        Revenue and profit are those of the jobs that finished in it, under whichever menu they
        were accepted. The outcomes leave out jobs accepted before the menu last changed. Under a
        rule, choices and outcomes are those of its menu for an empty system alone.
        """
        return self._advance_to(self.period + 1, menu)

    def finish(self, menu: Menu | Rule) -> MarketResult:
        """Post a menu or a rule until the horizon, and sum up the whole run."""
        self._advance_to(self._market.periods, menu)
        return self.result()

    def reseed(self, seed: Seed) -> None:
        """Draw the rest of the run from another seed.

        Jobs in the system keep their places. Their outcomes are drawn again, and so is what
        remains of their service and of their users' patience.
        """
        self._station.reseed(Streams(seed))

    def backlog(self) -> tuple[list[int], list[int]]:
        """The numbers of jobs that are waiting, and of those that are running.

        Each list has a count per option of the posted menu, and a last one for all other menus.
        """
        offer = self._base_offer
        options = len(offer.menu) if offer else 0
        waiting = [0] * (options + 1)
        running = [0] * (options + 1)
        for job in self._station.jobs():
            position = job.option if job.offer is offer else options
            if job.number in self._station.running:
                running[position] += 1
            else:
                waiting[position] += 1
        return waiting, running

    def result(self) -> MarketResult:
        """The summary of the whole run, once it is done."""
        if not self.done:
            raise InputError("the market has not reached its horizon. Advance until it is done.")
        result = self._ledger.result(
            receipts=self._receipts,
            offered_work=self._offered_work,
            menu_followed_queue=self._station.offer_followed_queue,
        )
        if self._instance.outside:
            result = replace(result, rival_share=self._rival_sales / max(result.arrivals, 1))
        return replace(result, warnings=(*self._market.trace_warnings(), *result.warnings))

    def _advance_to(self, period: int, posted: Menu | Rule) -> Feedback:
        """Run under `posted` until `period` periods have passed."""
        if self.done:
            raise InputError("the market has reached its horizon. Start a new run.")
        market = self._market
        station = self._station
        start = market.boundary(self.period)
        end = market.boundary(period)
        self._run_station(posted, until=end)

        self._base_offer = station.offer
        self.period = period
        busy_share = station.busy_time / (end - start) / (market.servers or np.inf)
        self.utilisation = min(max(busy_share, 0), 1)
        self._receipts += station.revenue
        self._offered_work += station.offer.work_per_arrival * self._measured_arrivals(start, end)
        if self.done:
            station.close()

        menu = posted if isinstance(posted, Menu) else station.offer.menu
        choices = np.array(station.choice_counts)
        outcomes = np.array(station.outcome_counts, dtype=np.int64)
        outcomes = outcomes.reshape(len(menu), len(self._instance.outcomes))
        return Feedback(menu, choices, outcomes, station.revenue, station.profit)

    def _run_station(self, posted: Menu | Rule, until: float) -> None:
        offer = self._base_offer
        if isinstance(posted, Menu):
            # An unchanged menu keeps its offer, so that its earlier jobs count in the feedback.
            if offer is None or posted != offer.menu:
                offer = Offer(self._instance, posted, self._market, self._behaviour)
            self._station.run(offer, until)
            return

        require_menu_or_rule(posted)
        if isinstance(posted, MenuRule):
            offer = self._offers.for_menu(posted.menus[0])
        elif offer is None:
            # A function's menu for an empty system is unknown until a user finds it empty.
            offer = self._offers.for_menu(Menu())
        self._station.run(offer, until, self._offers.picker(posted))

    def _measured_arrivals(self, start: float, end: float) -> float:
        """The expected number of arrivals from `start` to `end` that come after the warm-up."""
        market = self._market
        if market.trace is not None:
            start = just_before(start)
            end = just_before(end)
        by_start = market.arrivals_by(max(start, market.warm_up))
        by_end = market.arrivals_by(max(end, market.warm_up))
        return by_end - by_start

    def _add_records(self, records: list[bytes]) -> None:
        columns = job_columns(records)
        self._ledger.add(columns)
        if self._instance.outside:
            left = ~np.isin(columns["status"], (Status.FINISHED, Status.IN_SYSTEM))
            self._rival_sales += float(
                self._instance.outside.buys[columns["user_type"][left]].sum()
            )
        if self._on_jobs is not None and self._frames is not None:
            self._on_jobs(self._frames.frame(columns))


def simulate_market(
    instance: AnyInstance,
    menu: Menu | Rule,
    market: Market,
    seed: Seed = 0,
    *,
    behaviour: Behaviour | None = None,
    rival: Rivals = None,
    jobs: "Callable[[pd.DataFrame], object] | None" = None,
) -> MarketResult:
    """Post a menu in a market with queues, from time 0 to the horizon.

    Each user takes its waiting cost times the quoted wait off every option's utility, and then
    chooses as usual. A job is paid for when it finishes. With a trace, a note says how many of its
    arrivals are used.

    Args:
        instance: The problem.
        menu: Any menu over its actions, or a rule that picks one for each arrival: a `MenuRule`,
            or a function of a state with `jobs` in the system, the quoted `wait` and the `time`.
        market: The arrivals, servers, service times and patience.
        seed: Runs with one seed meet the same users and random numbers, whatever their menus.
        behaviour: How users choose and what the provider does.
        rival: A rival's menu over the same actions, or several. It serves users without a wait.
        jobs: Called with a DataFrame per batch of users. Together they have a row per arrival.

    Returns:
        Profit per unit time, waits, utilisation, and how each arrival ended.

    Examples:
        >>> instance = delegsim.load_instance("swe-bench")
        >>> menu = delegsim.solve(instance, k=2).menu
        >>> market = delegsim.Market(horizon=500, rate=3, servers=4, service=delegsim.Duration(1))
        >>> delegsim.simulate_market(instance, menu, market).utilisation < 1
        True
    """
    market.note_trace()
    require_menu_or_rule(menu)
    instance = against(instance, rival, behaviour or Behaviour())
    finite_instance = instance.finite(known_options(menu))
    return MarketRun(finite_instance, market, seed, behaviour, jobs).finish(menu)
