"""`bench`: scoring an agent on a suite, alone or against another.

An agent's runs are planned as a study with one point per run. So they resume after an interruption,
and run on workers, as any study does. Two agents are two studies, each with a folder of its own.
"""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from delegsim import agents
from delegsim.benchmark.folder import (
    SCORES,
    against_folder,
    earlier_score_files,
    score_files,
    scored,
    write_benchmark,
)
from delegsim.benchmark.results import Benchmark
from delegsim.benchmark.suites import Suite, get_suite
from delegsim.files.writing import require_free
from delegsim.model import InputError, note, unknown_name_error
from delegsim.study.fingerprint import agent_ids, digest
from delegsim.study.hashing.objects import hash_object
from delegsim.study.manifest import make_manifest
from delegsim.study.own_agents import POLICY_ADVICE, import_agent
from delegsim.study.points import Maker, Plan, Point
from delegsim.study.runner import Progress, completed_study, ignore_progress
from delegsim.study.settings import make_setting
from delegsim.study.store import require_resumable


def bench(
    agent: str | Maker,
    *,
    suite: int = 1,
    against: str | Maker | None = None,
    quick: bool = False,
    tuning: bool = False,
    tasks: Iterable[str] | None = None,
    name: str | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
) -> Benchmark:
    """Score an agent on a fixed suite of tasks with known optima, as `delegsim bench` does.

    A run's score is (profit − naive) / (optimum − naive), from exact expected profits. The total
    is the interquartile mean of all runs.

    Args:
        agent: A bundled name, "module:name", a class, or a function that makes a fresh agent.
        suite: The suite's number. Suite 2 rewards learning, and sweeps each task's difficulty.
        against: A second agent, given in any of the same ways, to run on the same instances. The
            result then has its scores as `against`, and the differences as `comparison`.
        quick: Do only 2 tuning runs a task. In suite 1 they have 2,000 users, not 20,000.
        tuning: Run on the tuning seeds, and leave the test seeds unseen.
        tasks: Run only these tasks, which gives no total.
        name: What to call the agent in the results.
        out: A folder for the results, from which a stopped run goes on. Nothing is stored without.
            The runs of `against` go to a folder inside it.
        overwrite: Replace the results in that folder. If `against` is a bundled agent, its runs
            are replaced only if they cannot be used.
        workers: How many processes to use on this machine.
        scheduler: The address of a Dask cluster to use instead.

    Returns:
        The total, each task's score and each run's. A run that has no score also gets a note.

    Examples:
        >>> result = delegsim.bench("oracle", quick=True, tasks=["ladder"])
        >>> round(result.tasks["ladder"]["score"], 6)
        1.0
    """
    described = get_suite(suite)
    selection = Selection(described, described.select(tasks), quick=quick, tuning=tuning)
    entry = Entry(selection.plan(agent, name=name), None if out is None else Path(out))
    other = None
    if against is not None:
        study = selection.plan(against, argument="against")
        other = Entry(study, against_folder(entry.folder, study.name) if entry.folder else None)
    runner = Runner(described, overwrite=overwrite, workers=workers, scheduler=scheduler)
    result = runner.run(entry, other)
    for line in all_reasons(result):
        note(line)
    return result


def all_reasons(result: Benchmark) -> list[str]:
    """A sentence for each reason why runs of the agent, or of the one it met, have no score."""
    other_reasons = result.against.reasons() if result.against else []
    return list(dict.fromkeys([*result.reasons(), *other_reasons]))


@dataclass(frozen=True)
class Selection:
    """The runs that every agent of a benchmark meets. `quick` and `tuning` are as in `bench`."""

    suite: Suite
    tasks: list[str]
    quick: bool
    tuning: bool

    def plan(self, agent: str | Maker, name: str | None = None, argument: str = "agent") -> Plan:
        """The runs as a study of one agent. An error about the agent names `argument`."""
        default_name, maker = _resolve_agent(agent, argument)
        name = str(name or default_name)
        if isinstance(agent, str) and agent in agents.AGENTS:
            bundled_agents = [agent]
            own_agents = {}
        else:
            bundled_agents = []
            own_agents = {name: hash_object(maker)}

        numbers, users = self.suite.quick if self.quick else self.suite.full
        tuning = self.quick or self.tuning
        edition = {"suite": self.suite.version, "seeds": "tuning" if tuning else "test"}
        points: list[Point] = []
        for task in self.tasks:
            for number in numbers:
                run = self.suite.plan_run(task, number, tuning, users)
                scenario = run.scenario.model_copy(update={"agents": bundled_agents})
                # The version stands for the instance, whose last digits vary between machines.
                identity = [edition, run.labels, users, name, bundled_agents, agent_ids(own_agents)]
                point = Point(
                    fingerprint=digest(identity),
                    number=len(points),
                    settings=run.labels,
                    scenario=scenario,
                    instance=run.estimate,
                    setting=make_setting(scenario, run.estimate, Path()),
                    makers={name: maker},
                    replicate=run.replicate,
                )
                points.append(point)
        extras = {"benchmark": {"agent": name, **edition, "users": users}}
        return Plan(name, points[0].scenario, points, own_agents, manifest_extras=extras)


def _resolve_agent(agent: Any, argument: str) -> tuple[str, Maker]:
    """The agent's default name, and its maker. An error names `argument`."""
    if isinstance(agent, str):
        if ":" in agent:
            return agent, import_agent(agent)
        if agent not in agents.AGENTS:
            raise InputError(
                f"{unknown_name_error('agent', agent, agents.AGENTS)} Or give MODULE:CLASS."
            )
        return agent, partial(agents.make, agent)
    try:
        agent().design  # noqa: B018 (fails here, not in every run)
    except Exception as error:
        raise InputError(
            f"{argument}: {error}. Give a name, or a class or function that needs no arguments and "
            "makes an object with a design(brief) method, since each run needs a fresh agent. "
            f"{POLICY_ADVICE}"
        ) from None
    named = agent.func if isinstance(agent, partial) else agent
    return getattr(named, "__name__", type(named).__name__), agent


class Entry(NamedTuple):
    """An agent's planned runs, and the folder that stores them, if any does."""

    study: Plan
    folder: Path | None


def _show_nothing(study: Plan, folder: Path | None) -> AbstractContextManager[Progress]:
    return nullcontext(ignore_progress)


@dataclass(frozen=True)
class Runner:
    """How the runs are done. The options are as in `bench`.

    Attributes:
        show_progress: it takes an entry's study and folder, and gives the context in which to run
            them, which yields a `Progress`.
    """

    suite: Suite
    overwrite: bool
    workers: int
    scheduler: str | None
    show_progress: Callable[..., AbstractContextManager[Progress]] = _show_nothing

    def run(self, entry: Entry, other: Entry | None = None) -> Benchmark:
        """The scores of `entry`, against those of `other` if it is given."""
        # Both folders are checked first, so that no refusal comes after long work.
        self._require_usable(entry, self.overwrite, against=other is not None)
        if other is None:
            return self._complete(entry, self.overwrite)
        if other.study.fingerprint == entry.study.fingerprint or (
            entry.folder and other.folder == entry.folder
        ):
            return self._complete(entry, self.overwrite, against=lambda own: own)

        overwrite_other = self.overwrite and not self._is_worth_keeping(other)
        self._require_usable(other, overwrite_other, against=False)
        other_scores = self._complete(other, overwrite_other, keep_files=True)
        return self._complete(entry, self.overwrite, against=lambda own: other_scores)

    def _is_worth_keeping(self, entry: Entry) -> bool:
        """Whether the stored runs would surely come out the same. A user's agent may read files."""
        try:
            self._require_usable(entry, overwrite=False, against=False)
        except InputError:
            return False
        return not entry.study.own_agents

    def _require_usable(self, entry: Entry, overwrite: bool, *, against: bool) -> None:
        if entry.folder is None:
            return
        if not overwrite:
            require_resumable(entry.folder, make_manifest(entry.study))
        earlier = earlier_score_files(entry.folder)
        for file in score_files(self.suite, against=against):
            require_free(entry.folder / file, overwrite or file in earlier)

    def _complete(
        self,
        entry: Entry,
        overwrite: bool,
        against: Callable[[Benchmark], Benchmark] | None = None,
        keep_files: bool = False,
    ) -> Benchmark:
        """Do the runs that the folder does not hold yet, and write the scores into it.

        `against` gives the other agent's scores. It takes this agent's, since they may be the same.
        With `keep_files`, a finished folder stays as it is, with any comparison of its own.
        """
        study, folder = entry
        stale = []
        if folder:
            stale = [folder / file for file in (*earlier_score_files(folder), SCORES)]
        with self.show_progress(study, folder) as progress:

            def on_progress(done: int, total: int) -> None:
                # The folder is claimed by now, so the scores that are about to change can go.
                while stale and (done < total or not keep_files):
                    stale.pop().unlink(missing_ok=True)
                progress(done, total)

            with completed_study(
                study,
                folder,
                overwrite=overwrite,
                workers=self.workers,
                scheduler=self.scheduler,
                progress=on_progress,
            ) as results:
                benchmark = scored(results)
                if against:
                    benchmark = replace(benchmark, against=against(benchmark))
                if folder and not (folder / SCORES).exists():
                    write_benchmark(benchmark, results, folder)
        return benchmark
