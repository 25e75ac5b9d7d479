"""`Benchmark`, the result of `bench`: an agent's scores as a table, a document and plots."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from delegsim.benchmark.comparison import Comparison
from delegsim.benchmark.statistics import score_table, score_with_interval
from delegsim.benchmark.suites import Suite, get_suite
from delegsim.model import Floats, InputError
from delegsim.model.console import printable
from delegsim.model.display import Tabular
from delegsim.model.text import counted, visible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ScoreSummary = dict[str, Any]
"""Of some runs: `score`, `low`, `high`, `mean`, and the counts `runs` and `scored`."""


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark(Tabular):
    """An agent's scores on a suite. 0 is the naive policy and 1 is the optimum.

    Attributes:
        agent: the agent's name.
        suite: the version of the suite. Scores compare only within one version.
        seeds: "test" or "tuning".
        users: how many users a run has. It is None in suite 2, whose tasks differ in that.
        runs: a row per task and run, with its `score`, and the `profit`, `naive` and `optimum`
            behind it. A run without a score has a `reason`. In suite 2 each has a `level`.
        regret: in suite 2, for each task that has a score, an array with a row per run. It holds
            the regret after each hundredth of the episode, as a share of the naive policy's at
            the end.
        against: the other agent's scores, if `bench` was given `against`.
    """

    agent: str
    suite: int
    seeds: str
    users: int | None
    runs: pd.DataFrame
    regret: dict[str, Floats] = field(default_factory=dict)
    against: "Benchmark | None" = None

    @property
    def score(self) -> float | None:
        """The interquartile mean of all runs. None unless every run of the suite has a score."""
        score: float | None = self._total["score"]
        return score

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95% stratified bootstrap interval of `score`."""
        if self.score is None:
            return None
        return self._total["low"], self._total["high"]

    @cached_property
    def tasks(self) -> dict[str, ScoreSummary]:
        """Per task: its `score`, `low`, `high` and `mean`, and how many of its `runs` it `scored`.

        The first four are None unless all runs are scored.
        """
        by_task = self.runs.groupby("task", sort=False)
        return {str(task): _summarize(runs) for task, runs in by_task}

    @cached_property
    def levels(self) -> dict[str, list[ScoreSummary]]:
        """Per task of suite 2: each `level` that ran, its `setting`, and the figures of `tasks`.

        A level with a single run has no interval.
        """
        levels: dict[str, list[ScoreSummary]] = {}
        for task, sweep in self._suite.sweeps.items():
            of_task = self.runs[self.runs["task"] == task]
            for level in sorted(set(of_task["level"].tolist())):
                labels = {"level": level, "setting": sweep.settings[level - 1]}
                summary = _summarize_level(of_task[of_task["level"] == level])
                levels.setdefault(task, []).append(labels | summary)
        return levels

    @cached_property
    def comparison(self) -> Comparison | None:
        """What `compare` gives for `against`, if there is one."""
        return self.compare(self.against) if self.against else None

    @property
    def _suite(self) -> Suite:
        return get_suite(self.suite)

    @cached_property
    def _total(self) -> ScoreSummary:
        return _summarize(self.runs, tasks_missing=set(self.tasks) != set(self._suite.tasks))

    def reasons(self) -> list[str]:
        """A sentence for each reason why runs have no score."""
        lines = []
        for reason, runs in self.runs.groupby("reason", sort=False):
            tasks = list(runs["task"].unique())
            where = "every task" if len(tasks) == len(self._suite.tasks) else ", ".join(tasks)
            which = f"{counted(len(runs), 'run')} ({where})"
            lines.append(f"{self.agent} has no score in {which}: {reason}")
        return lines

    def summary(self) -> str:
        """The total in words, or why there is none."""
        total = self._total
        if self.score is not None:
            return (
                f"Score: {self.score:.3f} (interquartile mean; 95% interval {total['low']:.3f} to "
                f"{total['high']:.3f}; mean {total['mean']:.3f})"
            )
        missing = total["runs"] - total["scored"]
        if missing:
            return f"No total score, since there is none for {missing} of the {total['runs']} runs."
        in_suite = len(self._suite.tasks)
        return f"No total score, since only {len(self.tasks)} of the {in_suite} tasks ran."

    def title(self) -> str:
        """A line that says what was run."""
        runs = len(self.runs) // len(self.tasks)
        users = f" of {self.users:,} users" if self.users else ""
        return printable(
            f"{visible(self.agent)} on suite {self.suite}, {self.seeds} seeds: "
            f"{runs} runs{users} a task"
        )

    def to_frame(self) -> pd.DataFrame:
        """A row per task."""
        return pd.DataFrame([{"task": task, **summary} for task, summary in self.tasks.items()])

    def to_dict(self) -> dict[str, Any]:
        """The scores as `delegsim bench --json` prints them."""
        tasks = {task: dict(summary) for task, summary in self.tasks.items()}
        for task, levels in self.levels.items():
            tasks[task] |= {"swept": self._suite.sweeps[task].swept, "levels": levels}
        document = {
            "format": self._suite.format,
            "agent": self.agent,
            "suite": self.suite,
            "seeds": self.seeds,
            "users": self.users,
            **self._total,
            "tasks": tasks,
            "reasons": self.reasons(),
        }
        if self.against and self.comparison:
            document["against"] = {**self.comparison.to_dict(), "scores": self.against.to_dict()}
        return document

    def compare(self, other: "Benchmark") -> Comparison:
        """This agent's scores against another's, on the tasks that both ran.

        It gives the paired difference and the probability of improvement, per task and overall.
        """
        self._require_alike(other)
        others = other.runs[["task", "run", "score"]].rename(columns={"score": "other_score"})
        pairs = self.runs[["task", "run", "score"]].merge(others, on=["task", "run"])
        if pairs.empty:
            raise InputError(
                f"{self.agent} and {other.agent} ran no task in common. Give both the same `tasks`."
            )
        return Comparison(self.agent, other.agent, pairs, len(self._suite.tasks))

    def plot(self, *others: "Benchmark") -> "Figure":
        """The performance profile with its 95% band, beside those of other agents.

        It shows the share of runs that score above each threshold from −1 to 1. Like the total, it
        needs every run of the suite. In all three plots, `others` defaults to `against`.
        """
        from delegsim.benchmark.plots import profile_plot

        benchmarks = self._beside(others)
        if not others:  # what `against` lacks does not cost this agent its profile
            benchmarks = [one for one in benchmarks if one is self or one.score is not None]
        for benchmark in benchmarks:
            if benchmark.score is None:
                raise InputError(f"{benchmark.agent} has no profile. {benchmark.summary()}")
        return profile_plot(_names(benchmarks), [score_table(one.runs) for one in benchmarks])

    def plot_regret(self, *others: "Benchmark") -> "Figure":
        """The mean regret over the episode with its 95% band, in a panel per task.

        Regret is a share of the naive policy's over the whole episode, so a curve ends at 1 minus
        the task's mean score. An agent is left out of a task in which it lacks a score.
        """
        from delegsim.benchmark.plots import regret_plot

        if not self._suite.has_regret:
            raise InputError(f"suite {self.suite} records no regret over time. Run suite=2.")
        benchmarks = self._beside(others)
        return regret_plot(_names(benchmarks), list(self.tasks), [one.regret for one in benchmarks])

    def plot_levels(self, *others: "Benchmark") -> "Figure":
        """The score at each level of difficulty with its 95% band, in a panel per task."""
        from delegsim.benchmark.plots import levels_plot

        if not self._suite.sweeps:
            raise InputError(f"suite {self.suite} has no levels of difficulty. Run suite=2.")
        benchmarks = self._beside(others)
        sweeps = {task: self._suite.sweeps[task] for task in self.tasks}
        return levels_plot(_names(benchmarks), sweeps, [one.levels for one in benchmarks])

    def _beside(self, others: Sequence["Benchmark"]) -> list["Benchmark"]:
        """The benchmarks that a plot shows."""
        if not others and self.against:
            others = [self.against]
        for other in others:
            self._require_alike(other)
        return [self, *others]

    def _require_alike(self, other: object) -> None:
        if not isinstance(other, Benchmark):
            raise InputError(f"{other!r} is not a Benchmark. Give a result of `bench`.")
        if other._edition != self._edition:
            raise InputError(
                f"these were not run alike: {self.title()}, and {other.title()}. Give every "
                "agent the same `suite`, `quick` and `tuning`."
            )

    @property
    def _edition(self) -> tuple[object, ...]:
        """What two benchmarks share if their agents met the same instances and users."""
        return self.suite, self.seeds, self.users, set(self.runs["run"])

    def _heading(self) -> str:
        lines = [self.title(), self.summary(), *map(visible, self.reasons())]
        if self.comparison:
            lines += map(visible, self.comparison.sentences())
        return "\n".join(lines)


def _names(benchmarks: Sequence[Benchmark]) -> list[str]:
    """The names in a legend. Two agents may have the same."""
    names: list[str] = []
    for benchmark in benchmarks:
        names.append(
            f"the other {benchmark.agent}" if benchmark.agent in names else benchmark.agent
        )
    return names


def _summarize(runs: pd.DataFrame, *, tasks_missing: bool = False) -> ScoreSummary:
    """No score is given for only some of the runs, or an agent could gain by refusing hard ones."""
    scored = int(runs["score"].count())
    counts = {"runs": len(runs), "scored": scored}
    if tasks_missing or scored < len(runs):
        return {"score": None, "low": None, "high": None, "mean": None, **counts}
    score, low, high = score_with_interval(score_table(runs))
    return {"score": score, "low": low, "high": high, "mean": float(runs["score"].mean()), **counts}


def _summarize_level(runs: pd.DataFrame) -> ScoreSummary:
    summary = _summarize(runs)
    if len(runs) == 1:  # one run says nothing of the spread
        summary |= {"low": None, "high": None}
    return summary
