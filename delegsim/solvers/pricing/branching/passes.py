"""How `differences` and `boxes` schedule their work: in passes of shrinking gap, on two threads.

The work is a list of tasks, each a subset of the items to price. A pass searches some tasks until
none can beat the incumbent, the best menu so far, by more than the pass's gap. A pass with a wide
gap is cheap. It ranks the tasks and lowers their bounds, so a search that is cut short still has a
useful bound. A narrow pass over the best few tasks finds a strong incumbent, which lets the last
pass discard most of the rest.

Each thread has a fixed part of a pass, and its own incumbent until the pass ends. The threads'
timing therefore cannot change the result.
"""

from typing import NamedTuple

import numpy as np

from delegsim.model import Floats
from delegsim.solvers.pricing.problem import Pricing
from delegsim.solvers.pricing.threads import THREADS


class Pass(NamedTuple):
    """One sweep over the tasks.

    Attributes:
        gap: a task is done once its bound is at most (1 + gap) times the incumbent's profit.
        best_tasks: how many of the most promising tasks to search, or None for all.
        target: a task is also done once its bound is at most this profit. `boxes` sets none.
    """

    gap: float
    best_tasks: int | None = None
    target: float = 0.0


class Incumbents:
    """Each thread's best menu.

    Attributes:
        rows: threads × (items + 1), a price for each item and then the profit. A thread gets its
            row to update in place, which compiled code can do.
    """

    def __init__(self, problem: Pricing, prices: Floats) -> None:
        self.rows = np.tile(np.append(prices, problem.profit(prices)), (THREADS, 1))

    @property
    def profit(self) -> float:
        """The best profit of any thread."""
        return float(self.rows[:, -1].max())

    @property
    def prices(self) -> Floats:
        """The prices that earn `profit`."""
        return self.rows[self.rows[:, -1].argmax(), :-1]

    def share_best(self) -> None:
        """Give every thread the best menu. Call it only between passes."""
        self.rows[:] = self.rows[self.rows[:, -1].argmax()]
