"""Choosing a suite, and what suite 2 adds to the results: levels, regret and their plots."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import trim_mean

import delegsim
from delegsim import InputError
from delegsim.benchmark import suite2
from delegsim.benchmark.folder import load_benchmark
from delegsim.benchmark.suite import Naive

STORED = Path(__file__).parents[1] / "stored" / "format-2" / "benchmark"


@pytest.mark.parametrize(
    ("arguments", "facts"),
    [
        (["--suite", 3], ["suite 3", "1 or 2"]),
        (["--suite", 0], ["suite 0", "1 or 2"]),
        (["--task", "rival"], ["'rival'", "--suite 2", "ladder"]),
        (["--suite", 2, "--task", "ladder"], ["'ladder'", "--suite 1", "rival"]),
        (["--suite", 2, "--task", "rivl"], ["'rival'"]),
    ],
)
def test_a_wrong_suite_or_task_says_how_to_fix_it(cli, arguments, facts):
    status, _, err = cli("bench", "exact", "--quick", *arguments)
    assert (status, Path("results").exists()) == (2, False)
    for fact in facts:
        assert fact in err


@pytest.mark.parametrize("suite", [True, "2", 2.0, None, [2]])
def test_a_suite_is_a_whole_number(suite):
    with pytest.raises(InputError, match="1 or 2"):
        delegsim.bench("exact", suite=suite, quick=True)


@pytest.mark.slow
def test_suite_2_stores_each_runs_level_and_regret(cli):
    command = "bench", "exact", "--quick", "--task", "drift"
    status, out, _ = cli(*command, "--suite", 2, "--against", "flat", "--json")
    printed = json.loads(out)
    folder = Path("results/bench-exact-suite2-drift-quick")
    assert (status, printed["suite"], printed["format"], printed["out"]) == (0, 2, 2, str(folder))
    assert json.loads(cli("report", folder, "--json")[1]) == printed

    runs = pd.read_csv(folder / "results.csv")
    regret = load_benchmark(folder).regret["drift"]
    levels = printed["tasks"]["drift"]["levels"]
    for place, number in enumerate(suite2.QUICK_NUMBERS):
        run = suite2.Run("drift", number)
        row, curve = suite2.score_run(run, lambda: delegsim.agents.make("exact"))
        assert runs["level"][place] == levels[place]["level"] == run.level
        assert [runs["score"][place], levels[place]["score"]] == pytest.approx([row["score"]] * 2)
        assert levels[place]["setting"] == suite2.TASKS["drift"].levels[run.level - 1]
        assert levels[place]["low"] is None
        assert list(regret[place]) == pytest.approx(curve)
    assert {path.name for path in folder.glob("*.png")} == {"regret.png", "levels.png"}

    assert cli(*command, "--out", folder)[0] == 2  # the suites share this task's name only
    assert cli(*command, "--out", folder, "--overwrite")[0] == 0
    assert not [*folder.glob("*.png"), *folder.glob("against.json")]


def test_a_report_says_why_runs_have_no_score(cli):
    class Broken:
        def design(self, brief):
            raise ValueError("no idea")

    with pytest.warns(UserWarning, match="no idea"):
        result = delegsim.bench(Broken, suite=2, quick=True, tasks=["drift"], out="broken")
    status, out, _ = cli("report", "broken")
    assert (status, result.reasons()[0] in out) == (0, True)


def test_a_stored_comparison_of_suite_2_opens_whole(cli):
    shutil.copytree(STORED, "kept")
    printed = json.loads(cli("report", "kept", "--json")[1])
    against = json.loads((STORED / "against.json").read_text())
    for task, stored in json.loads((STORED / "scores.json").read_text())["tasks"].items():
        assert printed["tasks"][task]["levels"] == stored["levels"]
        assert printed["against"]["tasks"][task] == pytest.approx(against["tasks"][task])
    stored_runs = pd.read_csv(STORED / "results.csv")
    ends = np.concatenate(
        [curves[:, -1] for curves in load_benchmark(Path("kept")).regret.values()]
    )
    assert list(1 - ends) == pytest.approx(list(stored_runs["score"]))


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [("against.json", '"format": 1', '"format": 9'), ("manifest.json", '"suite": 2', '"suite": 9')],
)
def test_a_folder_of_a_later_version_asks_for_an_upgrade(cli, file, old, new):
    path = shutil.copytree(STORED, Path("kept")) / file
    path.write_text(path.read_text().replace(old, new))
    status, _, err = cli("report", "kept")
    assert (status, "Upgrade" in err) == (2, True)


def made_up(agent, seed, tasks=("drift", "rival")):
    """Twenty runs a task, with regret that grows in a straight line."""
    rng = np.random.default_rng(seed)
    scores = {task: rng.uniform(size=20) for task in tasks}
    rows = [
        {"task": task, "run": run, "level": run % 4 + 1, "score": score, "reason": None}
        for task in tasks
        for run, score in enumerate(scores[task])
    ]
    regret = {task: np.outer(1 - scores[task], np.arange(1, 101) / 100) for task in tasks}
    return delegsim.Benchmark(agent, 2, "tuning", None, pd.DataFrame(rows), regret)


@pytest.mark.slow
def test_the_plots_show_each_agents_figures_in_each_tasks_panel():
    other = made_up("$bob$", 1, tasks=["rival"])
    result = replace(made_up("ann", 0), against=other)
    for figure in result.plot_regret(), result.plot_levels():
        assert [axes.get_title() for axes in figure.axes] == ["drift", "rival"]
        assert [text.get_text() for text in figure.legends[0].texts][:2] == ["ann", "$bob$"]
        assert [len(axes.collections) for axes in figure.axes] == [1, 2]  # the bands

    regret = result.plot_regret().axes[1]
    levels = result.plot_levels().axes[1]
    ticks = [float(label.get_text()) for label in levels.get_xticklabels()]
    assert ticks == list(suite2.TASKS["rival"].levels)
    for place, benchmark in enumerate([result, other]):
        scores = benchmark.runs.query("task == 'rival'")["score"].to_numpy()
        line = regret.lines[place]
        assert line.get_ydata() == pytest.approx((1 - scores.mean()) * line.get_xdata())
        by_level = trim_mean(scores.reshape(5, 4), 0.25)
        assert levels.lines[place].get_ydata() == pytest.approx(by_level)


def test_a_run_without_a_score_leaves_out_only_its_level():
    result = made_up("ann", 0)
    result.runs.loc[1, "score"] = np.nan
    assert [level["score"] is None for level in result.levels["drift"]] == [0, 1, 0, 0]
    assert list(np.isnan(result.plot_levels().axes[0].lines[0].get_ydata())) == [0, 1, 0, 0]


def test_suite_1_has_neither_plot_and_pairs_with_no_run_of_suite_2():
    first = delegsim.bench(Naive, quick=True, tasks=["drift"])
    for plot in first.plot_regret, first.plot_levels:
        with pytest.raises(InputError, match="suite=2"):
            plot()
    with pytest.raises(InputError, match="not run alike"):
        first.compare(made_up("ann", 0))
