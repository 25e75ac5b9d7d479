"""The market's SimPy events, and guards against floating-point rounding of their times.

An event on the boundary between two periods belongs to the later one. Rounding must not move it,
or a run would give other results when it is cut into other periods.
"""

from typing import Any

import simpy


class Alarm(simpy.Event):
    """An event that can be scheduled again once it has been processed.

    Making a `simpy.Timeout` takes longer than serving a job. So one alarm announces all arrivals,
    and the others are kept for use again. SimPy removes an event's `callbacks` as it
    processes them, so they are set again before each `Environment.schedule`.

    Attributes:
        subject: what the alarm is set for, such as a job.
    """

    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.callbacks = []
        self.subject: Any = None
        # Like a timeout, it has succeeded from the start.
        self._ok = True
        self._value = None


def just_before(boundary: float) -> float:
    """The earliest time that counts as lying on `boundary`.

    Times that are equal on paper differ as floats: 0.2 + 0.7 < 0.9, and 0.3 < 3 × 0.1.
    """
    return boundary * (1 - 1e-14)


class AbsoluteTime(float):
    """A time that can be passed to SimPy in place of a delay.

    SimPy schedules an event at `now + delay`, and `now + (time - now)` need not round to `time`.
    Adding this number to `now` ignores `now`, so the event falls on exactly this time.
    """

    def __radd__(self, now: float) -> float:
        return float(self)
