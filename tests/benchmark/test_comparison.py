"""A comparison says only what its runs show. The scores here are made up."""

import json

import numpy as np
import pandas as pd
import pytest

from delegsim import Benchmark, InputError
from delegsim.benchmark.suite import TASKS

SCORES = np.random.default_rng(0).uniform(size=(10, 7))


def made_up(agent, scores, tasks=tuple(TASKS), seeds="tuning"):
    rows = [
        {"task": task, "run": run, "score": score, "reason": "no" if np.isnan(score) else None}
        for task, of_task in zip(tasks, scores.T, strict=True)
        for run, score in enumerate(of_task)
    ]
    return Benchmark(agent, 1, seeds, 2000, pd.DataFrame(rows))


def compare(scores, others, **how):
    return made_up("ann", scores, **how).compare(made_up("bob", others, **how))


def test_each_verdict_names_the_agent_that_earned_it():
    gaps = np.tile([0.2, 0.2, 0.2, 0.2, -0.1, 0, 0], (10, 1))
    gaps[:, 6] = [0.1, -0.1] * 5
    comparison = compare(SCORES, SCORES - gaps)
    verdicts = [task["verdict"] for task in comparison.tasks.values()]
    assert verdicts == ["higher"] * 4 + ["lower", "equal", "unclear"]
    overall = comparison.overall
    assert overall["difference"] == pytest.approx(0.1)
    assert [overall[key] for key in ("wins", "ties", "losses", "verdict")] == [45, 10, 15, "higher"]

    paired, unpaired, verdict, by_task = comparison.sentences()
    for key in "difference", "low", "high", "score_difference", "score_low", "score_high":
        assert f"{overall[key]:.3f}" in paired
    for key in "probability_of_improvement", "improvement_low", "improvement_high":
        assert f"{overall[key]:.3f}" in unpaired
    assert ("ann" in verdict, "bob" in verdict) == (True, False)
    won, lost, tied, unclear = by_task.split(";")
    assert all(fact in won for fact in ("ann", "ladder", "noise"))
    assert all(fact in lost for fact in ("bob", "drift"))
    assert "wrong-estimate" in tied
    assert "queue" in unclear

    mirrored = made_up("bob", SCORES - gaps).compare(made_up("ann", SCORES))
    assert mirrored.overall["verdict"] == "lower"
    assert mirrored.overall["high"] == pytest.approx(-overall["low"])
    assert mirrored.sentences()[2] == verdict


def test_two_runs_name_no_winner_of_a_task_whatever_their_interval():
    comparison = compare(SCORES[:2], SCORES[:2] - 0.3)
    for task in comparison.tasks.values():
        assert (task["low"] > 0, task["p_value"], task["verdict"]) == (True, 0.5, "unclear")
    assert comparison.overall["verdict"] == "higher"  # 14 wins of 14 are no chance
    assert "2 runs" in comparison.sentences()[-1]


def test_an_agent_ties_with_itself():
    result = made_up("ann", SCORES)
    comparison = result.compare(result)
    overall = comparison.overall
    assert [overall[key] for key in ("difference", "low", "high", "ties")] == [0, 0, 0, 70]
    assert (overall["probability_of_improvement"], overall["verdict"]) == (0.5, "equal")
    assert len(set(comparison.names)) == 2
    assert "higher" not in repr(comparison)


def test_a_missing_score_leaves_its_task_and_the_whole_uncompared():
    others = SCORES - 0.1
    others[3, 0] = np.nan
    comparison = compare(SCORES, others)
    for figures in comparison.overall, comparison.tasks["ladder"]:
        assert {key for key, value in figures.items() if value is not None} == {"runs", "scored"}
        assert figures.keys() == comparison.tasks["queue"].keys()
    missing, by_task = comparison.sentences()
    assert "1 of the 70" in missing
    assert ("queue" in by_task, "ladder" in by_task) == (True, False)
    json.dumps(comparison.to_dict(), allow_nan=False)


def test_runs_are_paired_by_task_and_number_on_the_tasks_that_both_ran():
    part = made_up("bob", SCORES[:, [6, 0]] - 0.1, tasks=["queue", "ladder"])
    comparison = made_up("ann", SCORES).compare(part)
    assert list(comparison.to_frame()["task"]) == ["ladder", "queue"]
    assert list(comparison.to_frame()["low"]) == pytest.approx([0.1, 0.1])
    assert comparison.overall["difference"] is None
    assert "2 of the 7" in comparison.sentences()[0]


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (made_up("bob", SCORES, seeds="test"), "not run alike"),
        (made_up("bob", SCORES[:2]), "not run alike"),
        (made_up("bob", SCORES[:, :1], tasks=["queue"]), "no task in common"),
        ("exact", "not a Benchmark"),
    ],
)
def test_runs_that_are_no_pairs_are_refused(other, words):
    with pytest.raises(InputError, match=words):
        made_up("ann", SCORES[:, :1], tasks=["ladder"]).compare(other)
