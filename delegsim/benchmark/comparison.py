"""`Comparison`: how two agents differ on the same runs of a suite, and whether that is chance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from delegsim.benchmark import statistics
from delegsim.model.display import Tabular
from delegsim.model.text import counted, visible

SIGNIFICANCE = 0.05

FEWEST_RUNS = 10
"""With fewer runs a task than this, a bootstrap interval is far too narrow."""

Figures = dict[str, Any]

_MEAN_KEYS = ("difference", "low", "high")
_SCORE_KEYS = ("score_difference", "score_low", "score_high")
_IMPROVEMENT_KEYS = ("probability_of_improvement", "improvement_low", "improvement_high")
_FIGURE_KEYS = (
    *_MEAN_KEYS,
    *_SCORE_KEYS,
    *_IMPROVEMENT_KEYS,
    *("wins", "ties", "losses", "p_value", "verdict"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabular):
    """One agent's scores against another's. Every difference is the first's minus the second's.

    `overall` and each of `tasks` hold these figures. All but the last two are None unless both
    agents have a score in every run.

    - `difference`, `low`, `high`: the mean difference of paired runs, and its 95% interval.
    - `score_difference`, `score_low`, `score_high`: the same for the interquartile means.
    - `probability_of_improvement`, `improvement_low`, `improvement_high`: rliable's figure, which
      sets each run against all the other agent's runs of the task, and so is not paired.
    - `wins`, `ties`, `losses`: counts of pairs.
    - `p_value`: that of the paired sign-flip test.
    - `verdict`: "higher" or "lower" if the interval of `difference` leaves out 0 and the p-value is
      at most 0.05, "equal" if every pair ties, and otherwise "unclear".
    - `runs`, `scored`: how many pairs there are, and how many of them have both scores.

    Attributes:
        agent: the first agent's name.
        against: the second agent's name.
        pairs: a row per task and run, with the first's `score` and the second's `other_score`.
        tasks_in_suite: how many tasks the suite has. Overall figures need them all.
    """

    agent: str
    against: str
    pairs: pd.DataFrame
    tasks_in_suite: int

    @cached_property
    def tasks(self) -> dict[str, Figures]:
        """The figures of each task."""
        by_task = self.pairs.groupby("task", sort=False)
        return {str(task): _figures(pairs) for task, pairs in by_task}

    @cached_property
    def overall(self) -> Figures:
        """The figures of the whole suite."""
        return _figures(self.pairs, tasks_missing=len(self.tasks) < self.tasks_in_suite)

    @property
    def names(self) -> tuple[str, str]:
        """What to call the two agents, which may have the same name."""
        if self.against == self.agent:
            return self.agent, f"the other {self.against}"
        return self.agent, self.against

    def title(self) -> str:
        """A line that says who is compared."""
        return visible(" against ".join(self.names))

    def sentences(self) -> list[str]:
        """The overall figures in words, and what the runs do and do not show."""
        lines = self._overall_sentences()
        compared = [task for task in self.tasks.values() if task["verdict"]]
        if not compared:
            return lines
        if all(task["verdict"] == "equal" for task in compared):
            runs = sum(task["runs"] for task in compared)
            return [*lines, f"The two have the same score in each of the {runs} runs compared."]
        if self.overall["verdict"]:
            lines.append(self._overall_verdict())
        lines.append(self._task_verdicts())
        runs = compared[0]["runs"]
        if runs < FEWEST_RUNS:
            lines.append(f"With only {counted(runs, 'run')} a task, the intervals are unreliable.")
        return lines

    def to_frame(self) -> pd.DataFrame:
        """A row per task."""
        return pd.DataFrame([{"task": task, **figures} for task, figures in self.tasks.items()])

    def to_dict(self) -> dict[str, Any]:
        """The figures as `delegsim bench --against --json` prints them under `against`."""
        return {"agent": self.against, **self.overall, "tasks": self.tasks}

    def _overall_sentences(self) -> list[str]:
        overall = self.overall
        missing = overall["runs"] - overall["scored"]
        if missing:
            return [
                f"No overall comparison, since {missing} of the {overall['runs']} pairs of runs "
                "lack a score."
            ]
        if not overall["verdict"]:
            return [
                f"No overall comparison, since both ran only {len(self.tasks)} of the "
                f"{self.tasks_in_suite} tasks."
            ]
        agent, other = self.names
        return [
            f"Paired: on the same instances, {agent} minus {other} is "
            f"{self._in_words(_MEAN_KEYS)} in the mean, and {self._in_words(_SCORE_KEYS)} in the "
            f"interquartile mean. Of the {overall['runs']} runs it won {overall['wins']}, tied "
            f"{overall['ties']} and lost {overall['losses']}.",
            f"Not paired: the probability of improvement is {self._in_words(_IMPROVEMENT_KEYS)}. "
            f"That is the chance that a random run of {agent} beats a random run of {other} on the "
            "same task, with a tie as a half.",
        ]

    def _in_words(self, keys: tuple[str, str, str]) -> str:
        figure, low, high = (self.overall[key] for key in keys)
        return f"{figure:z.3f} (95% interval {low:z.3f} to {high:z.3f})"

    def _overall_verdict(self) -> str:
        agent, other = self.names
        p_value = self.overall["p_value"]
        shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
        test = f"(paired sign-flip test, {shown})"
        if self.overall["verdict"] == "unclear":
            return f"Overall, these runs do not show which has the higher mean score {test}."
        better = agent if self.overall["verdict"] == "higher" else other
        return f"Overall, {better} has the higher mean score {test}."

    def _task_verdicts(self) -> str:
        agent, other = self.names
        phrases = {
            "higher": f"{agent} has the higher mean score on",
            "lower": f"{other} has the higher mean score on",
            "equal": "every run is a tie on",
            "unclear": "these runs do not show which is better on",
        }
        parts = []
        for verdict, phrase in phrases.items():
            tasks = [task for task, figures in self.tasks.items() if figures["verdict"] == verdict]
            if tasks:
                parts.append(f"{phrase} {', '.join(tasks)}")
        return f"By task, each tested on its own at {SIGNIFICANCE:.0%}: {'; '.join(parts)}."

    def _heading(self) -> str:
        return "\n".join([self.title(), *map(visible, self.sentences())])

    def _frames(self) -> list[pd.DataFrame]:
        return [self.to_frame()[["task", *_MEAN_KEYS, "probability_of_improvement", "verdict"]]]


def _figures(pairs: pd.DataFrame, *, tasks_missing: bool = False) -> Figures:
    """As with a score, none are given for only some of the runs."""
    scored = len(pairs.dropna(subset=["score", "other_score"]))
    counts = {"runs": len(pairs), "scored": scored}
    if tasks_missing or scored < len(pairs):
        return dict.fromkeys(_FIGURE_KEYS) | counts

    scores = statistics.score_table(pairs)
    others = statistics.score_table(pairs, "other_score")
    gaps = statistics.differences(scores, others)
    figures: Figures = {}
    for keys, estimate in (
        (_MEAN_KEYS, statistics.mean_difference),
        (_SCORE_KEYS, statistics.score_difference),
        (_IMPROVEMENT_KEYS, statistics.probability_of_improvement),
    ):
        figures.update(zip(keys, estimate(scores, others), strict=True))
    figures["wins"] = int((gaps > 0).sum())
    figures["ties"] = int((gaps == 0).sum())
    figures["losses"] = int((gaps < 0).sum())
    figures["p_value"] = statistics.sign_flip_p_value(scores, others)
    figures["verdict"] = _verdict(figures)
    return figures | counts


def _verdict(figures: Figures) -> str:
    """The interval alone would often name a winner by chance where there are few runs."""
    if figures["wins"] == figures["losses"] == 0:
        return "equal"
    if figures["p_value"] <= SIGNIFICANCE:
        if figures["low"] > 0:
            return "higher"
        if figures["high"] < 0:
            return "lower"
    return "unclear"
