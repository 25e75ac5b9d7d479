"""The suite is fixed, its scale runs from the naive policy to the optimum, and no menu beats it."""

import hashlib
import json
from dataclasses import asdict

import numpy as np
import pytest

import delegsim
from delegsim import Contract, Menu, Note, Option
from delegsim.agents import Brief
from delegsim.benchmark import scoring, suite
from delegsim.benchmark.suite import TASKS, Naive, Run
from delegsim.simulation.market.rules import MenuRule

PINNED = {1: "acda3b57e17c4685"}
"""Each version's digest. If the suite changes, raise its version and add a line: change none."""


def runs_of(agent, *tasks):
    return delegsim.bench(agent, quick=True, tasks=tasks or None).runs


def posting(design):
    return type("Agent", (), {"design": staticmethod(design)})


def test_the_suite_changes_only_with_its_version():
    parts = [suite.QUICK_RUNS, suite.QUICK_USERS, scoring.OPTIMUM_GAP, asdict(suite.BEHAVIOUR)]
    for run in (Run(t, n, tuning) for t in TASKS for n in range(suite.RUNS) for tuning in (0, 1)):
        problem = run.problem()
        scenario = run.scenario()
        parts += [run.task, scenario.model_dump(exclude_unset=True)]
        for one in problem.estimate, *problem.truths:
            tables = one.probabilities, one.costs, one.rewards, one.shares, one.noise
            parts += [table.tolist() for table in tables]
        if not run.number:
            naive = Naive().design(Brief(problem.estimate))
            parts += [delegsim.evaluate(problem.estimate, naive).prices.tolist()]
    rounded = json.loads(json.dumps(parts), parse_float=lambda text: round(float(text), 5) + 0.0)
    text = json.dumps(rounded, sort_keys=True)
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == PINNED[suite.VERSION]


def test_no_two_runs_share_a_problem_or_users():
    runs = [Run(t, n, tuning) for t in TASKS for n in range(suite.RUNS) for tuning in (0, 1)]
    assert len({run.problem().truths[0].rewards[0, -1] for run in runs}) == len(runs)
    assert len({run.scenario().seed for run in runs}) == len(runs)


@pytest.mark.slow
def test_the_oracle_scores_1_and_the_naive_policy_0():
    best = runs_of("oracle")
    assert list(best["score"]) == pytest.approx([1] * 14, abs=1e-7)
    assert list(runs_of(Naive)["score"]) == [0] * 14
    assert (runs_of("exact").groupby("task")["score"].mean() < 0.9).all()  # no task is trivial
    for row in best[best["task"] == "scattered"].itertuples():
        truth = Run(row.task, row.run).problem().truths[0]
        assert row.optimum == pytest.approx(delegsim.solve(truth, "milp", k=3).value)


@pytest.mark.slow
def test_every_test_run_has_a_proven_optimum_well_above_the_naive_policy():
    runs = delegsim.bench("oracle").runs
    assert list(runs["score"]) == pytest.approx([1] * 70, abs=1e-7)
    assert (runs["naive"] < 0.8 * runs["optimum"]).all()


@pytest.mark.slow
def test_every_tuning_run_has_a_proven_optimum():
    assert list(delegsim.bench("oracle", tuning=True).runs["score"]) == pytest.approx([1] * 70)


def test_a_drawn_queue_is_the_one_that_is_scored():
    problem = Run("queue", 0).problem()
    best = delegsim.solve_queue(problem.estimate, problem.market, k=3)
    assert runs_of(Naive, "queue")["optimum"][0] == pytest.approx(best.profit_rate)


@pytest.mark.parametrize("task", ["ladder", "scattered", "many-actions", "wrong-estimate"])
def test_an_agent_is_told_the_actions_but_none_of_the_real_types(task):
    told = []

    def design(brief):
        told.append(brief)
        return Menu()

    runs_of(posting(design), task)
    for number, brief in enumerate(told):
        (truth,) = Run(task, number).problem().truths
        assert np.array_equal(brief.estimate.probabilities, truth.probabilities)
        assert not set(brief.estimate.rewards[:, -1]) & set(truth.rewards[:, -1])
        if task == "wrong-estimate":
            assert 0.09 < np.abs(brief.estimate.rewards - truth.rewards).max() <= brief.delta == 0.1
    assert len(told) == 2


@pytest.mark.parametrize("task", ["ladder", "noise", "queue"])
def test_a_false_promise_earns_what_the_true_one_would(task):
    def flat(action):
        return posting(lambda _: Menu([Contract(action, [0.15] * 12)]))

    false, true = (runs_of(flat(action), task)["profit"] for action in ("a8", "a1"))
    assert list(false) == pytest.approx(list(true))
    assert true.max() > 0


class Repeats:
    """Lists the naive contract three times, once at a higher price."""

    def design(self, brief):
        (one,) = Naive().design(brief).options[0].contracts
        return Menu([Contract(one.action, np.add(one.payments, 0.01)), one, one])


def test_noisy_users_buy_no_more_of_an_action_that_is_listed_twice():
    seen = []

    class Learns(Repeats):
        observe = staticmethod(seen.append)

    for agent in Repeats, Learns:
        assert list(runs_of(agent, "noise")["score"]) == pytest.approx([0, 0], abs=1e-12)
    assert {(len(one.menu), one.users) for one in seen} == {(3, 100)}
    assert sum(one.choices for one in seen).astype(bool).tolist() == [False, True, False, True]
    assert all((one.outcomes.sum(axis=1) == one.choices[:-1]).all() for one in seen)


FOUR = Menu(Contract(f"a{n}", [1] * 12) for n in range(1, 5))
LOTTERY = Menu([Option([Contract("a1", [1] * 12, 0.5)])])


@pytest.mark.parametrize(
    ("task", "posted", "reason"),
    [
        ("ladder", FOUR, "more than 3 options"),
        ("ladder", LOTTERY, "a lottery"),
        ("queue", MenuRule([Menu(), LOTTERY]), "a lottery"),
        ("ladder", MenuRule([Menu()]), "nobody queues"),
    ],
)
def test_what_lies_outside_the_optimums_rules_has_no_score(task, posted, reason):
    with pytest.warns(Note, match=f"has no score in 2 runs \\({task}\\).*{reason}"):
        assert runs_of(posting(lambda _: posted), task)["score"].isna().all()


@pytest.mark.parametrize("task", ["ladder", "queue"])
def test_a_learner_is_scored_on_all_that_it_posts(task):
    class Late(Naive):
        def __init__(self):
            self.batches = []

        def design(self, brief):
            return super().design(brief) if len(self.batches) >= 5 else Menu()

        def observe(self, feedback):
            self.batches.append(feedback)

    runs = runs_of(Late, task)
    assert list(runs["profit"]) == pytest.approx(list(0.75 * runs["naive"]))


def test_users_drift_and_a_learner_that_kept_up_would_score_1():
    problems = [Run("drift", number).problem() for number in range(2)]
    sold = []

    class Knows:
        batch = 0

        def design(self, brief):
            truths = next(one.truths for one in problems if one.estimate == brief.estimate)
            self.truth = truths[self.batch // 2]
            return delegsim.solve(self.truth, k=3)

        def observe(self, feedback):
            self.batch += 1
            expected = delegsim.evaluate(self.truth, feedback.menu).take_up
            sold.extend(feedback.choices[:-1] / 100 - expected)

    assert list(runs_of(Knows, "drift")["score"]) == pytest.approx([1, 1])
    assert np.std(sold) < 0.06  # a share of 100 users has a standard error of at most 0.05
