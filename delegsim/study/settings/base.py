"""The base class of settings, which decide how users are served and how agents are ranked."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from delegsim.agents.protocol import Capacity, Learner
from delegsim.model import AnyInstance, Behaviour, Floats
from delegsim.model.market import Market
from delegsim.simulation.market.rules import Posted
from delegsim.study.records import Details, Figures
from delegsim.study.scenario import Scenario

Served = tuple[Figures, Details]
"""What serving users gives: columns of the replication's row, and details for the report."""


class Setting(ABC):
    """One point's way of serving users. A report reads only the class attributes.

    Attributes:
        name: the name of the scenario's table that selects this setting.
        measure: the column that holds each replication's profit.
        unit: what that profit is counted by, such as "per user".
        exact: whether it is the exact expected profit, and so compares with the optimum.
        ranking: the column by which a menu is recommended, where the rows have it.
        cheating: the column that says how often a strategic provider cheats.
        proviso: what a profit per user assumes here, such as "nobody waits", if anything.
        columns: the setting's own table in a report. Each heading has a column and its style.
        has_memory: whether users remember. If so, rows and reports leave out the figures per user,
            such as trust and the optimum, which assume that nobody does.
        page: the kind of report that its studies get: "menus", "population" or "competition".
        block: how many replications of a standing menu make one cell.
        inputs: what the setting has read besides the scenario, for the study's fingerprint.
        market: the market in time, in a setting that has one.
    """

    name: ClassVar[str]
    measure: ClassVar[str]
    unit: ClassVar[str]
    exact: ClassVar[bool]
    ranking: ClassVar[str]
    cheating: ClassVar[str]
    proviso: ClassVar[str] = ""
    columns: ClassVar[dict[str, tuple[str, str]]] = {}
    has_memory: ClassVar[bool] = False
    page: ClassVar[str] = "menus"
    block: ClassVar[int] = 1
    inputs: object = None
    market: Market | None = None

    def __init__(self, scenario: Scenario, instance: AnyInstance, folder: Path) -> None:
        self.scenario = scenario
        self.behaviour = Behaviour(**scenario.behaviour.model_dump())

    def capacity(self, estimate: AnyInstance, seed: int) -> Capacity | None:
        """What an agent is told of the servers, or None if they are unlimited."""
        return None

    def lifetimes(self, estimate: AnyInstance) -> Floats | None:
        """What an agent is told of the jobs that a customer buys, or None if nobody remembers."""
        return None

    @abstractmethod
    def serve(self, truth: AnyInstance, menu: Posted, seed: int) -> Served:
        """Serve one replication's users under a standing menu."""

    @abstractmethod
    def learn(
        self, truth: AnyInstance, agent: Learner, post: Callable[[], Posted], seed: int, best: float
    ) -> Served:
        """Serve one replication's users in rounds, and show `agent` the feedback of each.

        `post` gives the menu for the next round, and `best` is the optimal profit per user.
        """
