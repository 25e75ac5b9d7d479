"""Which local worker runs which cell. It changes no result, only how much work is done twice.

Each process caches what cells share: an agent's design, and a replication's truth, optimum and fit.
So cells that share a design form a *chain*, which one worker runs in order, and chains that share
truths form a *group*. A worker keeps to its chain and then to its group, and takes a new group when
that is done. When none is left, it takes work from the far end of another's. That is work stealing
(Blumofe and Leiserson, Journal of the ACM, 1999).
"""

from collections import deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from statistics import fmean

from delegsim.study.points import Cell

SHARED_ACROSS_DELTAS = ("bayes",)
"""Agents whose long search serves every δ of a point. Their cells are one chain, and go first."""


@dataclass
class _Chain:
    """The cells that have yet to start, and the seconds that each finished one took."""

    cells: deque[Cell] = field(default_factory=deque)
    seconds: list[float] = field(default_factory=list)

    def gain_from_splitting(self) -> float:
        """The seconds saved if a second worker designs again, and then runs half of the cells."""
        if len(self.seconds) < 2 or len(self.cells) < 2:
            return 0.0
        with_design, *later = self.seconds
        return fmean(later) * len(self.cells) / 2 - with_design

    def split(self) -> "_Chain":
        """Give up the last half of the cells."""
        last_half = [self.cells.pop() for _ in range(len(self.cells) // 2)]
        return _Chain(deque(reversed(last_half)))


class Schedule:
    """Hands out cells to workers, which are numbered."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        self._new_groups = _groups(cells)
        self._groups: dict[int, deque[_Chain]] = {}
        self._chains: dict[int, _Chain] = {}

    def take(self, worker: int) -> Cell | None:
        """The worker's next cell, or None if it is of no help until another cell has finished."""
        chain = self._chains.get(worker)
        if chain is None or not chain.cells:
            chain = self._next_chain(worker)
        if chain is None:
            return None
        self._chains[worker] = chain
        return chain.cells.popleft()

    def finish(self, worker: int, seconds: float) -> None:
        """Record how long the worker's cell took."""
        self._chains[worker].seconds.append(seconds)

    def _next_chain(self, worker: int) -> _Chain | None:
        if not self._groups.get(worker) and self._new_groups:
            self._groups[worker] = self._new_groups.popleft()
        if self._groups.get(worker):
            return self._groups[worker].popleft()

        largest = max(self._groups.values(), key=len, default=None)
        if largest:
            return largest.pop()
        longest = max(self._chains.values(), key=_Chain.gain_from_splitting, default=None)
        if longest and longest.gain_from_splitting() > 0:
            return longest.split()
        return None


def _groups(cells: Iterable[Cell]) -> deque[deque[_Chain]]:
    across_deltas: dict[Hashable, _Chain] = {}
    groups: dict[Hashable, dict[Hashable, _Chain]] = {}
    for cell in cells:
        point = cell.point
        if cell.shares_design and cell.agent in SHARED_ACROSS_DELTAS:
            chain = across_deltas.setdefault((point.number, cell.agent), _Chain())
        else:
            fit = cell.replications if point.has_own_estimates else None
            group = groups.setdefault((point.number, cell.delta, fit), {})
            chain = group.setdefault(cell.agent if cell.shares_design else cell.number, _Chain())
        chain.cells.append(cell)
    first = [deque([chain]) for chain in across_deltas.values()]
    return deque(first + [deque(group.values()) for group in groups.values()])
