"""The runs of suite 2, and their scores."""

from collections import Counter
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import delegsim
from delegsim import InputError, Menu
from delegsim.agents import make
from delegsim.agents.policies import as_agent, as_policy
from delegsim.benchmark.suite import Naive
from delegsim.benchmark.suite2 import TASKS, Run, score_run
from delegsim.envs.task import TaskEnv
from delegsim.envs.wrappers import PriceGrid

PINNED = {
    "unknown-types": 590.821,
    "scattered": 1029.156,
    "wrong-estimate": -7.827,
    "drift": 435.054,
    "rival": 711.878,
    "noise": 126.615,
    "queue": 600.092,
    "retention": 1959.206,
}


def problem_of(run):
    env = run.env()
    env.reset()
    return env.unwrapped.problem


def test_the_runs_are_those_of_suite_2():
    """A change to these figures needs a new suite. They show nothing of any agent's score."""
    found = {}
    for task in TASKS:
        env = Run(task, 3, tuning=False).env()
        env.unwrapped.regret = False
        total = float(env.reset()[0].sum())
        for step in range(1, 101):
            observation, reward, *_ = env.step([1, 1, -0.7, 1, -0.6, 1, -0.5, 1])
            total += step * reward + float(observation.sum())
        found[task] = total
    assert found == pytest.approx(PINNED, abs=0.01)


def test_no_two_runs_share_an_instance():
    runs = [
        Run(task, number, tuning)
        for task in ("unknown-types", "wrong-estimate")
        for number in range(5)
        for tuning in (True, False)
    ]
    assert len({problem_of(run).stages[0].truth for run in runs}) == len(runs)


@pytest.mark.parametrize(
    "task",
    [task if task == "rival" else pytest.param(task, marks=pytest.mark.slow) for task in TASKS],
)
def test_the_naive_policy_scores_0_and_the_oracle_1(task):
    run = Run(task, 1)
    row, regret = score_run(run, partial(make, "oracle"))
    assert row["score"] == pytest.approx(1, abs=1e-6)
    row, regret = score_run(run, Naive)
    assert row["score"] == pytest.approx(0, abs=1e-12)
    assert regret[-1] == pytest.approx(1)
    assert min(np.diff(regret)) > 0


def test_a_planner_earns_what_evaluate_gives_and_is_asked_again_when_the_rival_moves():
    run = Run("rival", 1)
    stages = Counter(problem_of(run).stages)
    profits = []
    for stage in stages:
        rival = stage.truth.outside.menu
        menu = delegsim.solve(stage.estimate.real, k=3, rival=rival, truths=0).menu
        profits.append(delegsim.expect(stage.truth.real, menu, rival=rival).profit)
    row, _ = score_run(run, partial(make, "exact"))
    assert row["profit"] == pytest.approx(np.average(profits, weights=list(stages.values())))


def test_an_agent_is_told_no_truth_in_the_tasks_that_need_learning():
    told = []

    class Recorder:
        def design(self, brief):
            told.append(brief.estimate)
            return Menu()

        def observe(self, feedback):
            assert feedback.choices.tolist() == [feedback.users]

    for task in (name for name, task in TASKS.items() if task.needs_learning):
        run = Run(task, 0)
        row, _ = score_run(run, Recorder)
        assert row["profit"] == pytest.approx(0, abs=1e-12)
        assert told[-1] != problem_of(run).stages[-1].truth


@pytest.mark.parametrize("on_grid", [False, True])
def test_a_policy_made_for_one_task_scores_its_return_in_another(on_grid):
    def wrapped(env):
        return PriceGrid(env, factored=True) if on_grid else env

    def policy(observation):
        sold = observation[TaskEnv.parts["sales"]].sum()
        return (
            [0, 0, 0, 2 + (sold > 0.5), 0, 0, 0, 0]
            if on_grid
            else [1, 1, 1, sold - 0.7, 1, 1, 1, 1]
        )

    agent = as_agent(policy, wrapped(gym.make("delegsim/BenchNoise-v0")))
    run = Run("drift", 2)
    env = wrapped(run.env())
    observation, _ = env.reset()
    profits = []
    for _ in range(100):
        observation, *_, info = env.step(policy(observation))
        profits.append(info["expected_profit"])
    assert score_run(run, agent)[0]["profit"] == pytest.approx(np.mean(profits))
    with pytest.raises(InputError, match="suite 2"):
        agent().design(delegsim.agents.Brief(delegsim.load_instance("swe-bench")))


def test_a_learners_run_can_be_replayed_in_its_environment():
    run = Run("drift", 1)
    env = run.env()
    policy = as_policy("thompson", env, seed=run.agent_seed())
    observation, _ = env.reset()
    regret = np.mean([env.step(policy(observation))[4]["regret"] for _ in range(100)])
    row, _ = score_run(run, partial(make, "thompson"))
    assert row["score"] == pytest.approx(1 - regret / (row["optimum"] - row["naive"]))
