"""The market's event loop: a discrete-event simulation of the servers and their queue, in SimPy.

This is what happens to a user:

1. It arrives, and is shown the posted menu or the one that a rule picks.
2. It is quoted a wait, which is 0 if a server is free.
3. It takes its cost of that wait off each option's utility, and chooses. A user who would buy
   without a wait, and now does not, "balks".
4. Its job starts if a server is free, and otherwise joins the queue of its option's rank. A user
   whose patience ends before its job starts "reneges", and pays nothing.
5. When the job finishes, its outcome is drawn and the user pays by the menu that it accepted. The
   server takes the oldest job of the first rank that has one.

`MarketRun` drives the loop, which runs once for every arrival and so is written for speed. Each
arrival, reneging and completion is a bare `Alarm` with a callback, which costs a fraction of a
SimPy process. Arrivals and completions know when they were due, and do not ask the clock.
"""

from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Callable, Iterator
from itertools import chain
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
import simpy
from simpy.events import NORMAL, URGENT

from delegsim.model import Instance
from delegsim.model.market import Duration, Market
from delegsim.simulation.market.arrivals import arriving_users, lengths_given_elapsed
from delegsim.simulation.market.clock import AbsoluteTime, Alarm, just_before
from delegsim.simulation.market.jobs import Job, Status, record_without_job
from delegsim.simulation.market.offer import Offer, OfferPicker
from delegsim.simulation.sampling import Streams, cumulative_chances

Callbacks = list[Callable[[Any], None]]

JOBS_PER_BATCH = 4096
"""This many job records are held before they are summed up and handed on."""


class _Timer(NamedTuple):
    """A completion or a reneging that is still to come: `length` after the time `set_at`."""

    set_at: float
    length: float
    callbacks: Callbacks
    subject: object


class Station:
    """The live state of a market.

    Args:
        instance: The problem.
        market: Its arrivals, servers and service times.
        streams: The random streams.
        on_records: Called with each batch of records, in the order in which their users left.

    Attributes:
        waiting: per rank, the queued jobs by their numbers, in order of arrival.
        queued: how many those are in all.
        running: the jobs on a server, by their numbers.
        offer: the base offer, against which choices are counted and balking is judged. Under a
            rule it is the one last shown to a user who found the system empty.
        offer_followed_queue: whether a rule has shown any other offer to a user who found jobs.
        choice_counts: per option of the base offer, and last for opting out, the users who chose
            it.
        outcome_counts: the finished jobs of the base offer, as a flattened (options, outcomes).
        revenue, profit: the sums over the jobs that finished.
        busy_time: the server time that was used.

    The last five cover only the latest call of `run`.
    """

    # Without slots, CPython reads the attributes of an object more slowly once it has 30.
    __slots__ = (
        "_arrival_alarm",
        "_clock",
        "_cumulative_outcomes",
        "_instance",
        "_last_arrival",
        "_last_number",
        "_last_timer",
        "_market",
        "_next_arrival",
        "_on_arrival",
        "_on_finish",
        "_on_records",
        "_on_renege",
        "_outcome_count",
        "_pick_offer",
        "_queued_work",
        "_records",
        "_run_end",
        "_running_work",
        "_servers",
        "_spare_alarms",
        "_users",
        "_waiting_costs",
        "busy_time",
        "choice_counts",
        "offer",
        "offer_followed_queue",
        "outcome_counts",
        "profit",
        "queued",
        "revenue",
        "running",
        "waiting",
    )

    def __init__(
        self,
        instance: Instance,
        market: Market,
        streams: Streams,
        on_records: Callable[[list[bytes]], None],
    ) -> None:
        self._instance = instance
        self._market = market
        self._on_records = on_records
        self._records: list[bytes] = []
        self._servers = market.servers or inf
        self._waiting_costs: list[float] = market.waiting_costs(instance).tolist()
        self._cumulative_outcomes = cumulative_chances(instance.probabilities)
        self._outcome_count = len(instance.outcomes)

        self.waiting: list[OrderedDict[int, Job]] = [OrderedDict()]
        self.queued = 0
        self.running: dict[int, Job] = {}
        self.offer_followed_queue = False
        # "Work" is the sum of jobs' mean durations. Quotes are based on it.
        self._queued_work = [0.0]  # per rank
        self._running_work = 0.0
        self._run_end = 0.0
        self._last_number = -1
        self._last_arrival = 0.0
        self._last_timer = 0.0  # the time of the latest completion or end of patience

        self._on_arrival: Callbacks = [self._arrive]
        self._on_finish: Callbacks = [self._finish]
        self._on_renege: Callbacks = [self._renege]
        self._users = arriving_users(instance, market, streams)
        self._start_clock(0)
        self._schedule_next_arrival(0)

    def run(self, offer: Offer, until: float, pick_offer: OfferPicker | None = None) -> None:
        """Play every event before the time `until`.

        Each arrival is shown `offer`, or with `pick_offer` what that returns for the queue.
        """
        self._pick_offer = pick_offer
        self._set_base_offer(offer)
        self.revenue = 0.0
        self.profit = 0.0
        # A running job counts as busy up to `until`. `_finish` takes off what it does not use.
        self.busy_time = len(self.running) * (until - self._run_end)
        self._run_end = until

        # Given a time, SimPy's `run` would turn it into a delay and back, which can round it.
        stop = Alarm(self._clock)
        self._clock.schedule(stop, URGENT, AbsoluteTime(just_before(until)))
        self._clock.run(until=stop)
        self._hand_on_full_batches()

    def close(self) -> None:
        """Record the jobs that are still in the system, and hand on all records."""
        for job in self.jobs():
            self._records.append(job.record(Status.IN_SYSTEM, nan))
            self._hand_on_full_batches()
        self._on_records(self._records)
        self._records = []

    def _hand_on_full_batches(self) -> None:
        while len(self._records) > JOBS_PER_BATCH:
            self._on_records(self._records[:JOBS_PER_BATCH])
            del self._records[:JOBS_PER_BATCH]

    def jobs(self) -> Iterator[Job]:
        """The jobs that are running, then those that are waiting."""
        return chain(self.running.values(), *(queue.values() for queue in self.waiting))

    def quotes(self) -> list[float]:
        """Per rank, the wait that a user is told to expect now.

        With all c servers busy it is (the mean work of one running job + the work queued at that
        rank or before it) / c. That is the true mean in an M/M/c queue. It is too long if service
        times vary little or others renege, and it ignores later arrivals of a higher priority.
        """
        servers = self._servers
        if len(self.running) < servers:
            return [0.0] * len(self.waiting)
        one_running_job = self._running_work / servers
        work_ahead = 0.0
        quotes = []
        for work in self._queued_work:
            work_ahead += work
            quotes.append((one_running_job + work_ahead) / servers)
        return quotes

    def longest_quote(self) -> float:
        """The wait quoted to a job that joins the end of the queue."""
        return self.quotes()[-1] if len(self.running) >= self._servers else 0.0

    # Offers

    def _set_base_offer(self, offer: Offer) -> None:
        self.offer = offer
        self.choice_counts = [0] * (offer.opt_out + 1)
        self.outcome_counts = [0] * (offer.opt_out * self._outcome_count)
        self._add_queues_for(offer)

    def _add_queues_for(self, offer: Offer) -> None:
        """Make sure that each of the offer's ranks has a queue."""
        while len(self.waiting) <= offer.last_rank:
            self.waiting.append(OrderedDict())
            self._queued_work.append(0.0)

    def _offer_from_rule(self, pick_offer: OfferPicker, now: float) -> Offer:
        jobs = len(self.running) + self.queued
        offer = pick_offer(jobs, now, self)
        if offer is not self.offer:
            if not jobs:
                self._set_base_offer(offer)
            else:
                self.offer_followed_queue = True
                if offer.last_rank:
                    self._add_queues_for(offer)
        return offer

    # Events

    def _start_clock(self, now: float) -> None:
        self._clock = simpy.Environment(now)
        self._arrival_alarm = Alarm(self._clock)
        self._spare_alarms: list[Alarm] = []

    def _schedule(self, delay: float, callbacks: Callbacks, subject: object) -> None:
        """After `delay`, call the callbacks with an alarm. They return it to the spare ones."""
        alarm = self._spare_alarms.pop() if self._spare_alarms else Alarm(self._clock)
        alarm.callbacks = callbacks
        alarm.subject = subject
        self._clock.schedule(alarm, NORMAL, delay)

    def _schedule_next_arrival(self, now: float) -> None:
        user = next(self._users, None)
        if user is None:
            return
        if self._market.trace is None:
            delay = user[0] - now if user[0] > now else 0.0
        else:
            delay = AbsoluteTime(user[0])  # a trace's times may lie exactly on a boundary
        self._next_arrival = now + delay
        alarm = self._arrival_alarm
        alarm.callbacks = self._on_arrival
        alarm.subject = user
        self._clock.schedule(alarm, NORMAL, delay)

    def _arrive(self, alarm: Alarm) -> None:
        """A user arrives and chooses. It then leaves, joins the queue or starts."""
        _, number, user_type, patience, choice_luck, lottery_luck, outcome_luck, row, times = (
            alarm.subject
        )
        if row == 0:  # once for each block of users
            self._hand_on_full_batches()
        now = self._next_arrival
        self._last_arrival = now
        self._last_number = number
        if self._pick_offer is None:
            offer = self.offer
        else:
            offer = self._offer_from_rule(self._pick_offer, now)

        opt_out = offer.opt_out
        wanted = bisect_right(offer.cumulative_choices[user_type], choice_luck)
        option = wanted
        quote = 0.0
        must_wait = len(self.running) >= self._servers
        if must_wait and wanted != opt_out:
            quotes = self.quotes()
            waiting_cost = self._waiting_costs[user_type]
            if waiting_cost:
                option = offer.choose_after_wait(
                    user_type, wanted, choice_luck, waiting_cost, quotes
                )
            quote = quotes[offer.ranks[wanted if option == opt_out else option]]
        if offer is self.offer:
            self.choice_counts[option] += 1

        if option == opt_out:
            status = Status.BALKED
            if wanted == opt_out:
                status, quote = self._why_no_sale(offer, user_type, choice_luck)
            self._records.append(record_without_job(number, user_type, status, -1, now, quote))
        elif (contract := bisect_right(offer.cumulative_lotteries[option], lottery_luck)) == len(
            offer.promised
        ):
            self._records.append(
                record_without_job(number, user_type, Status.UNSERVED, option, now, quote)
            )
        else:
            performed = offer.performed[contract]
            job = Job(
                number,
                user_type,
                now,
                quote,
                offer,
                option,
                contract,
                performed,
                offer.mean_durations[contract],
                times[performed][row],
                outcome_luck,
            )
            if must_wait:
                self._enqueue(job, offer.ranks[option], patience)
            else:
                self._start(job, now)
        self._schedule_next_arrival(now)

    def _why_no_sale(self, offer: Offer, user_type: int, choice_luck: float) -> tuple[int, float]:
        """The status and the quoted wait of a user who wants nothing of `offer`."""
        base = self.offer
        if offer is base:
            return Status.OPTED_OUT, nan
        if bisect_right(base.cumulative_choices[user_type], choice_luck) == base.opt_out:
            return Status.OPTED_OUT, nan
        return Status.BALKED, self.longest_quote()  # at the prices that the rule asks in a queue

    def _enqueue(self, job: Job, rank: int, patience: float) -> None:
        self.waiting[rank][job.number] = job
        self.queued += 1
        self._queued_work[rank] += job.mean_duration
        if patience < inf:
            self._schedule(patience, self._on_renege, (rank, job.number))

    def _dequeue(self, rank: int, number: int) -> Job:
        queue = self.waiting[rank]
        job = queue.pop(number)
        self.queued -= 1
        if queue:
            self._queued_work[rank] -= job.mean_duration
        else:
            self._queued_work[rank] = 0.0  # so that rounding errors cannot pile up
        return job

    def _renege(self, alarm: Alarm) -> None:
        """A user's patience ends. Nothing happens if its job has started by then."""
        rank, number = alarm.subject
        self._spare_alarms.append(alarm)
        self._last_timer = self._clock.now
        if number in self.waiting[rank]:
            job = self._dequeue(rank, number)
            self._records.append(job.record(Status.RENEGED, self._last_timer))

    def _start(self, job: Job, now: float) -> None:
        job.started = now
        self.running[job.number] = job
        self._running_work += job.mean_duration
        self.busy_time += self._run_end - now
        self._schedule(job.duration, self._on_finish, job)

    def _finish(self, alarm: Alarm) -> None:
        """A job ends and is paid for, and its server takes the next job."""
        job: Job = alarm.subject
        self._spare_alarms.append(alarm)
        now = job.started + job.duration
        self._last_timer = now
        del self.running[job.number]
        if self.running:
            self._running_work -= job.mean_duration
        else:
            self._running_work = 0.0  # so that rounding errors cannot pile up
        self.busy_time -= self._run_end - now

        offer = job.offer
        outcome = bisect_right(self._cumulative_outcomes[job.performed], job.outcome_uniform)
        payment = offer.payments[job.contract][outcome]
        cost = offer.costs[job.contract]
        self.revenue += payment
        self.profit += payment - cost
        if offer is self.offer:
            self.outcome_counts[job.option * self._outcome_count + outcome] += 1
        self._records.append(job.record(Status.FINISHED, now, outcome, payment, cost))

        if self.queued:
            rank = 0
            while not self.waiting[rank]:
                rank += 1
            oldest = next(iter(self.waiting[rank]))
            self._start(self._dequeue(rank, oldest), now)

    # Changing the seed in the middle of a run

    def reseed(self, streams: Streams) -> None:
        """Draw anew everything that has not yet happened. Jobs in the system keep their places."""
        market = self._market
        self._redraw_services(streams.outcomes)
        timers = [
            _Timer(job.started, job.duration, self._on_finish, job) for job in self.running.values()
        ]
        timers += self._redraw_patience(streams.outcomes)

        next_number = self._last_number + 1
        arrivals_before = market.arrivals_by(self._run_end) if market.trace is None else next_number
        self._users = arriving_users(self._instance, market, streams, arrivals_before, next_number)

        # SimPy cannot cancel an event, so all events go onto a new clock. It plays simultaneous
        # events in the order in which they were scheduled, so that order is kept. The next arrival
        # was scheduled at the time of the last one.
        now = max(self._last_arrival, self._last_timer)
        self._start_clock(now)
        timers.sort(key=lambda timer: timer.set_at)
        split = bisect_right(timers, self._last_arrival, key=lambda timer: timer.set_at)
        self._schedule_timers(timers[:split])
        self._schedule_next_arrival(now)
        self._schedule_timers(timers[split:])

    def _redraw_services(self, rng: np.random.Generator) -> None:
        """Give every job in the system a new duration and a new outcome."""
        durations = self._market.durations(self._instance)
        jobs = list(self.jobs())
        for action in sorted({job.performed for job in jobs}):
            jobs_of_action = [job for job in jobs if job.performed == action]
            starts = [job.started for job in jobs_of_action]
            lengths = self._redraw_lengths(durations[action], starts, rng)
            for job, length in zip(jobs_of_action, lengths, strict=True):
                job.duration = length
                job.outcome_uniform = rng.random()

    def _redraw_patience(self, rng: np.random.Generator) -> list[_Timer]:
        """New times at which the waiting users will renege."""
        patience = self._market.patience
        if patience is None:
            return []
        timers = []
        for rank, queue in enumerate(self.waiting):
            starts = [job.arrived for job in queue.values()]
            lengths = self._redraw_lengths(patience, starts, rng)
            for job, length in zip(queue.values(), lengths, strict=True):
                timers.append(_Timer(job.arrived, length, self._on_renege, (rank, job.number)))
        return timers

    def _redraw_lengths(
        self, duration: Duration, starts: list[float], rng: np.random.Generator
    ) -> list[float]:
        """New lengths for services or waits that began at `starts`, and have not ended yet."""
        # A job that has not started has a start of NaN, which fmax turns into 0.
        elapsed = np.fmax(just_before(self._run_end) - np.array(starts), 0)
        return lengths_given_elapsed(duration, elapsed, rng.random(len(starts))).tolist()

    def _schedule_timers(self, timers: list[_Timer]) -> None:
        for timer in timers:
            due = AbsoluteTime(timer.set_at + timer.length)
            self._schedule(due, timer.callbacks, timer.subject)
