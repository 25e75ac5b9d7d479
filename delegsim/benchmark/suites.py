"""The suites that `bench` can run, each described in the same way.

A suite's own module says what its tasks are. A new suite is such a module and an entry in `SUITES`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from delegsim.benchmark import scoring, suite, suite2
from delegsim.envs.task import TaskEnv
from delegsim.envs.tasks.problems import BEHAVIOUR, MOST_OPTIONS
from delegsim.model import InputError, Instance, unknown_name_error
from delegsim.model.errors import Flag
from delegsim.study.points import Cell
from delegsim.study.records import Details
from delegsim.study.scenario import Scenario


class PlannedRun(NamedTuple):
    """One run, as the parts of a study's point.

    Attributes:
        labels: its `task`, its number as `run`, and in a swept task its `level`.
        scenario: its settings.
        estimate: the instance that the agent is told.
        replicate: it plays the run, and gives its row and its details, which may hold `regret`.
    """

    labels: dict[str, Any]
    scenario: Scenario
    estimate: Instance
    replicate: Callable[[Cell, int], tuple[dict[str, Any], Details]]


class Size(NamedTuple):
    """The numbers of each task's runs, and the users in a run, or None if tasks differ in that."""

    numbers: Sequence[int]
    users: int | None


class Sweep(NamedTuple):
    """What a task's levels of difficulty change, and its setting at each, the easiest first."""

    swept: str
    settings: Sequence[float]


@dataclass(frozen=True)
class Suite:
    """All that running, storing and showing a benchmark must know of its suite.

    Attributes:
        version: the number by which users choose it.
        format: the version of the scores.json and results.csv that it gives.
        tasks: the names of its tasks, in the order in which they are shown.
        full, quick: the size of a full benchmark and of a quick one.
        plan_run: it takes a task, a run's number, whether that is a tuning run, and the users.
        folder_tags: what it adds to the default name of a folder.
        sweeps: by task, its levels of difficulty, if the suite has any.
        has_regret: whether its runs record their regret over time.
    """

    version: int
    format: int
    tasks: tuple[str, ...]
    full: Size
    quick: Size
    plan_run: Callable[..., PlannedRun]
    folder_tags: tuple[str, ...] = ()
    sweeps: dict[str, Sweep] = field(default_factory=dict)
    has_regret: bool = False

    def select(self, tasks: Iterable[str] | None) -> list[str]:
        """The checked names of the tasks to run, in the suite's order. None selects them all."""
        if tasks is None:
            return list(self.tasks)
        is_single = isinstance(tasks, str) or not isinstance(tasks, Iterable)
        given = [tasks] if is_single else list(tasks)
        if not given:
            raise InputError(
                "tasks: the list is empty. Name a task, or leave it out to run them all."
            )
        for task in given:
            self._require_task(task)
        return [task for task in self.tasks if task in given]

    def _require_task(self, task: object) -> None:
        if task in self.tasks:
            return
        for other in SUITES.values():
            if task in other.tasks:
                raise InputError(
                    f"the task {task!r} is not in suite {self.version}. Pass ",
                    Flag("suite", other.version),
                    f", or use one of: {', '.join(self.tasks)}.",
                )
        raise unknown_name_error("task", task, self.tasks)


def _plan_first(task: str, number: int, tuning: bool, users: int) -> PlannedRun:
    run = suite.Run(task, number, tuning=tuning)
    return PlannedRun(
        labels={"task": task, "run": number},
        scenario=run.scenario(users),
        estimate=run.problem().estimate,
        replicate=partial(scoring.score_run, run),
    )


_FIRST = Suite(
    version=suite.VERSION,
    format=1,
    tasks=tuple(suite.TASKS),
    full=Size(range(suite.RUNS), suite.USERS),
    quick=Size(range(suite.QUICK_RUNS), suite.QUICK_USERS),
    plan_run=_plan_first,
)


def _plan_second(task: str, number: int, tuning: bool, users: None) -> PlannedRun:
    """The task's environment plays the run, so the scenario and the estimate only describe it."""
    run = suite2.Run(task, number, tuning=tuning)
    env = run.env().unwrapped
    assert isinstance(env, TaskEnv)
    env.reset()
    settings = {
        "seed": run.agent_seed(),
        "users": env.problem.users * len(env.problem.stages),
        "batch": env.problem.users,
        "k": MOST_OPTIONS,
        "replications": 1,
        "behaviour": asdict(BEHAVIOUR),
    }
    return PlannedRun(
        labels={"task": task, "run": number, "level": run.level},
        scenario=Scenario.model_validate(settings),
        estimate=env.stage.estimate,
        replicate=partial(_score_second, run),
    )


def _score_second(run: suite2.Run, cell: Cell, number: int) -> tuple[dict[str, Any], Details]:
    row, regret = suite2.score_run(run, cell.point.makers[cell.agent])
    return row, {"regret": regret}


_SECOND = Suite(
    version=suite2.VERSION,
    format=2,
    tasks=tuple(suite2.TASKS),
    full=Size(range(suite2.RUNS), users=None),
    quick=Size(suite2.QUICK_NUMBERS, users=None),
    plan_run=_plan_second,
    folder_tags=("suite2",),
    sweeps={name: Sweep(task.swept, task.levels) for name, task in suite2.TASKS.items()},
    has_regret=True,
)

SUITES = {described.version: described for described in (_FIRST, _SECOND)}


def get_suite(version: object) -> Suite:
    """The suite with this number."""
    if isinstance(version, bool) or not isinstance(version, Integral) or int(version) not in SUITES:
        known = " or ".join(map(str, SUITES))
        raise InputError(f"there is no suite {version!r}. Give {known}.")
    return SUITES[int(version)]
