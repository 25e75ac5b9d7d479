"""The record of one user's passage through a market.

`Station` packs a record for every arrival as it leaves, even one who buys nothing. `Ledger` sums
the records, and users of `simulate_market` get them as DataFrames.

A record is bytes, and a `Job` lives only while it is in the system. Thousands of live objects would
set off Python's garbage collector again and again, and it then scans the whole process.
"""

from dataclasses import dataclass
from math import nan
from struct import Struct
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from delegsim.model import Instance
from delegsim.simulation.market.offer import Offer

if TYPE_CHECKING:
    import pandas as pd

JOB_FORMAT = 1
"""The version of the columns that `job_frame` gives."""

STATUSES = ("opted_out", "balked", "unserved", "reneged", "finished", "in_system")


class Status:
    """How a user's visit ended, as positions in STATUSES. An Enum would slow the event loop."""

    OPTED_OUT = 0  # would not have bought even without a wait
    BALKED = 1  # would have bought, but the queue put it off
    UNSERVED = 2  # took a lottery, and drew no service
    RENEGED = 3  # joined the queue, and left it when its patience ended
    FINISHED = 4  # was served, and paid
    IN_SYSTEM = 5  # is still waiting or running


@dataclass(slots=True, eq=False)
class Job:
    """A job that is waiting or running.

    Attributes:
        number: its user's position in the order of arrival, from 0.
        user_type: the user's type.
        arrived: the time at which the user arrived.
        quoted_wait: the wait quoted for the option taken.
        offer: the menu that the user accepted. The job is paid by it, even if prices change.
        option: the position on the menu of the option taken.
        contract: the number of the job's contract in that offer.
        performed: the action that the provider really does.
        mean_duration: the mean server time of the action performed, on which quotes are based.
        duration: the server time that this job takes.
        outcome_uniform: the uniform number that will decide the outcome.
        started: the time at which it reached a server, or NaN.
    """

    number: int
    user_type: int
    arrived: float
    quoted_wait: float
    offer: Offer
    option: int
    contract: int
    performed: int
    mean_duration: float
    duration: float
    outcome_uniform: float
    started: float = nan

    def record(
        self, status: int, left: float, outcome: int = -1, payment: float = 0.0, cost: float = 0.0
    ) -> bytes:
        """The job's record. By default it has not finished."""
        return _pack(
            self.number,
            self.user_type,
            status,
            self.option,
            self.offer.promised[self.contract],
            self.performed,
            outcome,
            self.arrived,
            self.quoted_wait,
            self.started,
            left,
            payment,
            cost,
        )


def record_without_job(
    number: int, user_type: int, status: int, option: int, now: float, quoted_wait: float
) -> bytes:
    """The record of a user who leaves as it arrives. The option is -1 unless it took a lottery."""
    return _pack(
        number, user_type, status, option, -1, -1, -1, now, quoted_wait, nan, now, 0.0, 0.0
    )


_WHOLE_FIELDS = ("number", "user_type", "status", "option", "promised", "performed", "outcome")
_REAL_FIELDS = ("arrived", "quoted_wait", "started", "left", "payment", "cost")
_RECORD = np.dtype(
    [(name, np.int64) for name in _WHOLE_FIELDS] + [(name, np.float64) for name in _REAL_FIELDS]
)
_pack = Struct(f"{len(_WHOLE_FIELDS)}q{len(_REAL_FIELDS)}d").pack

Columns: TypeAlias = dict[str, NDArray[Any]]
"""An array for each field of some records. What did not happen is -1, NaN, or 0 for money."""


def job_columns(records: list[bytes]) -> Columns:
    """Unpack these records."""
    table = np.frombuffer(b"".join(records), _RECORD)
    return {name: table[name].copy() for name in (*_WHOLE_FIELDS, *_REAL_FIELDS)}


class JobFrames:
    """Makes tables of an instance's records, with names, and blanks where nothing happened."""

    def __init__(self, instance: Instance) -> None:
        import pandas as pd

        actions = pd.CategoricalDtype(pd.Index(instance.actions))
        self._names = {
            "user_type": pd.CategoricalDtype(pd.Index(instance.types)),
            "status": pd.CategoricalDtype(pd.Index(STATUSES)),
            "promised": actions,
            "performed": actions,
            "outcome": pd.CategoricalDtype(pd.Index(instance.outcomes)),
        }

    def frame(self, columns: Columns) -> "pd.DataFrame":
        """The table, which takes over the arrays.

        Its extra column `wait` is the time in the queue, until the job started or its user reneged.
        """
        import pandas as pd

        named = {
            field: pd.Categorical.from_codes(columns[field], dtype=names)
            for field, names in self._names.items()
        }
        options = columns["option"]
        has_contract = columns["promised"] >= 0
        left_queue = np.fmin(columns["started"], columns["left"])  # fmin ignores NaN
        table = {
            "job": columns["number"],
            "type": named["user_type"],
            "status": named["status"],
            "option": pd.arrays.IntegerArray(options, mask=options < 0),
            "promised": named["promised"],
            "performed": named["performed"],
            "outcome": named["outcome"],
            "arrived": columns["arrived"],
            "quoted_wait": columns["quoted_wait"],
            "started": columns["started"],
            "left": columns["left"],
            "wait": np.where(has_contract, left_queue - columns["arrived"], nan),
            "payment": columns["payment"],
            "cost": columns["cost"],
            "format": np.full(len(options), JOB_FORMAT),
        }
        return pd.DataFrame(table, copy=False)
