"""Running totals of a market's job records, from which its `MarketResult` is made.

`MarketRun` hands over the records in batches and then drops them, so memory does not grow with
the number of arrivals. A job is "measured" if it arrived after the warm-up.
"""

import numpy as np

from delegsim.model import Floats
from delegsim.model.market import Market
from delegsim.simulation.market.clock import just_before
from delegsim.simulation.market.jobs import STATUSES, Columns, Status
from delegsim.simulation.market.result import MarketResult

TIME_SLICES = 200
"""The mean queue length is reported for this many equal slices of the run."""

# Waits are counted in a logarithmic histogram. Bin i holds the waits from horizon × 2^(−i/256)
# down to the next bin, so its middle is within 0.14% of them. The last bin holds the waits of 0.
BINS_PER_HALVING = 256
HALVINGS = 48

FULL_LOAD = 1 - 1e-9
"""A load from here up is an overload. The margin allows for rounding."""

MOST_UNFINISHED = 0.05
"""A run warns if more than this share of its accepted jobs is still in the system at the end."""


class Ledger:
    """The totals of one run."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._status_counts = np.zeros(len(STATUSES), dtype=np.int64)
        self._measured_status_counts = np.zeros(len(STATUSES), dtype=np.int64)
        self._wait_histogram = np.zeros(BINS_PER_HALVING * HALVINGS + 1, dtype=np.int64)
        self._queue_lengths = np.zeros(TIME_SLICES)
        self._payments = 0.0
        self._profit = 0.0
        self._busy_time = 0.0
        self._total_wait = 0.0
        self._cheated_jobs = 0

    def add(self, jobs: Columns) -> None:
        """Count the `job_columns` of jobs that have left, or are still there at the horizon."""
        warm_up = self._market.warm_up
        status = jobs["status"]
        arrived = jobs["arrived"]
        started = jobs["started"]  # NaN for a job that never reached a server
        left = np.fmin(jobs["left"], self._market.horizon)  # fmin ignores NaN
        measured = arrived >= warm_up
        reached_server = ~np.isnan(started)

        self._status_counts += np.bincount(status, minlength=len(STATUSES))
        self._measured_status_counts += np.bincount(status[measured], minlength=len(STATUSES))

        profits = jobs["payment"] - jobs["cost"]
        self._payments += float(jobs["payment"].sum())
        self._profit += float(profits[left >= just_before(warm_up)].sum())

        time_on_server = np.maximum(left, warm_up) - np.maximum(started, warm_up)
        self._busy_time += float(time_on_server[reached_server].sum())

        left_queue = np.fmin(started, left)
        self._queue_lengths += self._slices_before(left_queue) - self._slices_before(arrived)

        served = measured & reached_server
        cheated = jobs["promised"] != jobs["performed"]
        self._cheated_jobs += int(cheated[served].sum())
        self._add_waits((started - arrived)[served])

    def _slices_before(self, times: Floats) -> Floats:
        """Per time slice, the share of it that lies before a time, summed over `times`.

        The value for the times at which jobs left the queue, minus that for their arrivals, is
        the mean number of those jobs in the queue during each slice.
        """
        positions = times / self._market.horizon * TIME_SLICES
        slices = np.minimum(positions.astype(int), TIME_SLICES - 1)
        times_in_later_slices = len(times) - np.bincount(slices, minlength=TIME_SLICES).cumsum()
        parts_of_own_slice = np.bincount(slices, weights=positions - slices, minlength=TIME_SLICES)
        return times_in_later_slices + parts_of_own_slice

    def _add_waits(self, waits: Floats) -> None:
        self._total_wait += float(waits.sum())
        shares_of_horizon = np.maximum(waits / self._market.horizon, 2.0**-HALVINGS)
        bins = (-np.log2(shares_of_horizon) * BINS_PER_HALVING).astype(int)
        self._wait_histogram += np.bincount(bins, minlength=len(self._wait_histogram))

    def _wait_p95(self) -> float:
        """The middle of the bin in which the longest 5% of waits end."""
        at_least_as_long = self._wait_histogram.cumsum()
        wait_count = at_least_as_long[-1]
        found_bin = int(np.searchsorted(at_least_as_long, 0.05 * wait_count, side="right"))
        zero_bin = len(at_least_as_long) - 1
        if found_bin >= zero_bin:
            return 0.0
        return self._market.horizon * 2 ** (-(found_bin + 0.5) / BINS_PER_HALVING)

    def result(
        self, *, receipts: float, offered_work: float, menu_followed_queue: bool
    ) -> MarketResult:
        """The summary of the run.

        Args:
            receipts: What the provider took in.
            offered_work: The server time that users would buy after the warm-up, with no wait.
            menu_followed_queue: Whether a rule changed the menu with the queue.
        """
        market = self._market
        measured_time = market.horizon - market.warm_up
        capacity = measured_time * (market.servers or np.inf)
        load = offered_work / capacity

        counts = self._measured_status_counts.tolist()
        arrivals = sum(counts)
        willing = arrivals - counts[Status.OPTED_OUT]
        accepted = willing - counts[Status.BALKED] - counts[Status.UNSERVED]
        served = int(self._wait_histogram.sum())

        slice_middles = (np.arange(TIME_SLICES) + 0.5) * market.horizon / TIME_SLICES
        queue_lengths = self._queue_lengths.clip(min=0)  # rounding can leave one just below 0
        return MarketResult(
            profit_rate=self._profit / measured_time,
            profit_per_user=self._profit / arrivals if arrivals else 0.0,
            mean_wait=self._total_wait / max(served, 1),
            wait_p95=self._wait_p95(),
            utilisation=min(self._busy_time / capacity, 1.0),
            load=load,
            balk_rate=counts[Status.BALKED] / max(willing, 1),
            renege_rate=counts[Status.RENEGED] / max(accepted, 1),
            cheat_rate=self._cheated_jobs / max(served, 1),
            arrivals=int(self._status_counts.sum()),
            payments=self._payments,
            receipts=receipts,
            queue=tuple(zip(slice_middles.tolist(), queue_lengths.tolist(), strict=True)),
            warnings=self._warnings(load, accepted, menu_followed_queue),
            **dict(zip(STATUSES, self._status_counts.tolist(), strict=True)),
        )

    def _warnings(self, load: float, accepted: int, menu_followed_queue: bool) -> tuple[str, ...]:
        """Why the figures may mislead.

        The sentences hold no sampled figure, so that a study can merge those of its runs.
        """
        counts = self._measured_status_counts
        pattern = self._market.pattern
        if menu_followed_queue:
            load = 0  # the load is that of an empty system, and higher prices may hold it back
        overloaded = load >= FULL_LOAD
        peak_load = load * max(pattern) / np.mean(pattern) if pattern else 0

        warnings = []
        if overloaded:
            if counts[Status.BALKED] or counts[Status.RENEGED]:
                effect = "Only users who refuse to wait or give up waiting hold it back"
            else:
                effect = "It grows without bound, so the waits depend on the horizon"
            warnings.append(
                f"The queue is overloaded: users bring {load:.0%} of the work that the servers "
                f"can do. {effect}. Add servers, raise prices or offer faster actions."
            )
        elif peak_load >= 1:
            warnings.append(
                f"The queue is overloaded at the pattern's peak, when users bring {peak_load:.0%} "
                "of the work that the servers can do. Waits then are far above their mean."
            )

        if not counts.any():
            warnings.append("Nobody arrived after the warm-up. Lengthen the horizon.")
        elif not overloaded and counts[Status.IN_SYSTEM] > MOST_UNFINISHED * accepted:
            warning = (
                f"Over {MOST_UNFINISHED:.0%} of the accepted jobs were unfinished at the horizon, "
                "and have not been paid for. Lengthen the horizon."
            )
            if menu_followed_queue:
                warning += " If the queue keeps growing, have the rule turn more users away."
            warnings.append(warning)
        return tuple(warnings)
