"""What a study is planned as: points, and cells that carry all they need, seeds included.

`plan.py` builds these from a scenario, and the benchmark builds them from its suite.
"""

import itertools
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from delegsim.agents import Agent, Learner
from delegsim.model import AnyInstance, Menu
from delegsim.study.fingerprint import digest
from delegsim.study.hashing.objects import ObjectHash
from delegsim.study.scenario import Scenario
from delegsim.study.settings.base import Setting
from delegsim.uncertainty.errors import Errors, checked_spread
from delegsim.uncertainty.world import World

Maker = Callable[[], Agent]
"""A class or function that makes a fresh agent."""


@dataclass(frozen=True)
class Point:
    """One combination of the swept settings.

    Attributes:
        fingerprint: the hash of all that its results depend on.
        number: its place in the study, counted from 0.
        settings: the swept settings' values here, by dotted name.
        scenario: the scenario with those values filled in.
        instance: the provider's estimate.
        setting: how users are served: one at a time, or in a market, population or competition.
        makers: the maker of each agent, by name.
        token: a random id, by which alone points are compared. So nothing that is cached for a
            point serves another run, in which an agent may read a changed file or the clock.
        replicate: if given, it computes a replication's row and details in place of the usual way.
        rival: the options that rivals post, if any.
        opponent: in a competition, the name of the agent that all play here.
    """

    fingerprint: str = field(compare=False)
    number: int = field(compare=False)
    settings: dict[str, Any] = field(compare=False)
    scenario: Scenario = field(compare=False)
    instance: AnyInstance = field(compare=False)
    setting: Setting = field(compare=False)
    makers: dict[str, Maker] = field(compare=False)
    token: uuid.UUID = field(default_factory=uuid.uuid4)
    replicate: "Callable[[Cell, int], tuple[Any, Any]] | None" = field(default=None, compare=False)
    rival: Menu | None = field(default=None, compare=False)
    opponent: str | None = field(default=None, compare=False)

    @property
    def has_own_estimates(self) -> bool:
        """Whether each replication fits an estimate of its own, which all its agents are told."""
        return bool(self.scenario.errors.visits or self.scenario.errors.tasks)

    def delta_in_money(self, delta: float) -> float:
        """One of the scenario's deltas in money. A relative δ is a share of the largest reward."""
        if self.scenario.errors.relative:
            return delta * float(np.abs(self.instance.rewards).max())
        return delta

    def errors(self, delta: float) -> Errors:
        """The errors from which a replication's truth is drawn, at one of the scenario's deltas."""
        if delta not in self._errors:
            self._errors[delta] = self.scenario.errors.at(self.delta_in_money(delta), self.instance)
        return self._errors[delta]

    def world(self, delta: float) -> World:
        """The world that agents are told of, and in which trust and mean profit are assessed.

        Its errors are the scenario's, plus sampling error in the rates and the scenario's `spread`.
        """
        if delta not in self._worlds:
            self._worlds[delta] = self._make_world(delta)
        return self._worlds[delta]

    @cached_property
    def _errors(self) -> dict[float, Errors]:
        return {}

    @cached_property
    def _worlds(self) -> dict[float, World]:
        return {}

    def _make_world(self, delta: float) -> World:
        errors = self.errors(delta)
        # The product of two independent lognormal factors is lognormal, and their variances add.
        stated = checked_spread(self.instance, self.scenario.spread)
        spread = checked_spread(self.instance, np.hypot(errors.spread, stated))
        errors = replace(errors, rates=not errors.resample, spread=spread)
        setting = self.setting
        return World(errors, setting.behaviour, setting.market, self.scenario.shortfall, self.rival)


@dataclass(frozen=True)
class Cell:
    """The unit of work and of storage: some replications of one agent at one δ of one point.

    Attributes:
        shares_design: whether the agent's other cells at this δ may post the same menu, so that a
            process which has run one of them need not design again.
    """

    number: int
    point: Point
    delta: float
    agent: str
    replications: range
    shares_design: bool = False

    @property
    def labels(self) -> dict[str, Any]:
        """The keys that identify this cell in its stored record."""
        return {
            "cell": self.number,
            "point": self.point.number,
            "delta": self.delta,
            "agent": self.agent,
        }


@dataclass(frozen=True)
class Plan:
    """A whole study.

    Attributes:
        name: the study's name, which is the default name of its folder.
        scenario: the scenario, with its sweep.
        points: one per combination of the swept settings.
        own_agents: the hash of each of the user's own agents, by name.
        manifest_extras: more keys for the folder's manifest.
    """

    name: str
    scenario: Scenario
    points: list[Point]
    own_agents: dict[str, ObjectHash]
    manifest_extras: dict[str, Any] = field(default_factory=dict)

    @property
    def fingerprint(self) -> str:
        """A hash that changes with anything that could change a result."""
        return digest([point.fingerprint for point in self.points])

    @property
    def runs_own_code(self) -> bool:
        """Whether cells call an agent or a customers' rule that the user wrote."""
        populations = [point.scenario.population for point in self.points]
        return bool(self.own_agents) or any(table and table.rule for table in populations)

    def cells(self) -> Iterator[Cell]:
        """The cells in their fixed order, made as they are needed."""
        numbers = itertools.count()
        for point in self.points:
            standing = {agent: _posts_one_menu(point, agent) for agent in point.makers}
            replications = range(point.scenario.replications)
            for delta, agent in itertools.product(point.scenario.errors.deltas, point.makers):
                # A replication that learns or fits is slow, and is a cell. Others go in blocks.
                size = point.setting.block if standing[agent] else 1
                for first in replications[::size]:
                    block = replications[first : first + size]
                    yield Cell(next(numbers), point, delta, agent, block, standing[agent])


def _posts_one_menu(point: Point, agent: str) -> bool:
    """Whether there are several replications, in which the agent neither learns nor gets a fit."""
    if point.scenario.replications == 1 or point.has_own_estimates:
        return False
    return not isinstance(point.makers[agent](), Learner)
