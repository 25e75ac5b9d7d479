"""The export of a market's jobs. They are too many to store, so their run is repeated."""

import itertools
from functools import partial
from typing import Any, BinaryIO

from delegsim.agents import Learner
from delegsim.agents.optimizers import Oracle
from delegsim.files.writing import csv_bytes
from delegsim.model.continuous import finite
from delegsim.simulation.market import simulate_market
from delegsim.study.errors import against
from delegsim.study.plan import Point
from delegsim.study.replication import (
    USERS,
    seed_of,
    standing_menu,
    truth_of,
)


def write_jobs(point: Point, file: BinaryIO, header: bool) -> None:
    """Stream the market's jobs in the first replication of each agent with a standing menu."""
    scenario, behaviour, seed = point.scenario, point.behaviour, seed_of(point, USERS)

    def write(labels: dict[str, Any], jobs: Any) -> None:
        nonlocal header
        file.write(csv_bytes(jobs.assign(**labels), header=header))
        header = False

    for delta, name in itertools.product(scenario.errors.deltas, point.makers):
        if point.market is not None and not isinstance(point.makers[name](), Learner | Oracle):
            menu = standing_menu(point, delta, name)[0]
            truth = against(truth_of(point, delta, 0), scenario.errors, point.money(delta), menu)
            sink = partial(write, {"point": point.number, "delta": delta, "agent": name})
            simulate_market(finite(truth), menu, point.market, seed, behaviour=behaviour, jobs=sink)
