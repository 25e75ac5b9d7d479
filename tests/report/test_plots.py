"""The plots of a study show its rows, and can be read."""

import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.text import Text

import delegsim
from delegsim.report.drawing import render, series_style
from delegsim.report.sweep_plots import sweep_figures
from delegsim.report.trust_plot import trust_figure
from delegsim.report.view import views
from delegsim.running import run_plan
from delegsim.study.plan import plan

STUDY = {
    "instance": "swe-bench",
    "agents": ["exact", "cost-plus"],
    "replications": 2,
    "truths": 100,
}


def run_study(sweep=None, **keys):
    study = plan(STUDY | {"users": 1} | keys, sweep=sweep)
    return run_plan(study, None, overwrite=False, workers=1, scheduler=None, jobs=False)


@pytest.mark.parametrize(
    ("sweep", "scale"),
    [
        ({"users": [5000, 200, 1000]}, "log"),
        ({"users": [1, 10, 20]}, "linear"),
        ({"k": [1, 2], "seed": [4]}, "linear"),
    ],
)
def test_one_setting_gives_lines_at_the_largest_error(sweep, scale):
    results = run_study(sweep, errors={"deltas": [0.02, 0]})
    drawn = dict(sweep_figures(results))
    name = next(iter(sweep))
    means = results.rows.query("delta == 0.02").groupby(["agent", name])
    for key, column, times in ("sweep", "expected_profit", 1), ("sweep-trust", "trust", 100):
        assert drawn[key].axes[0].get_xscale() == scale
        for agent, line in zip(STUDY["agents"], drawn[key].axes[0].containers, strict=True):
            expected = (times * means[column].mean()[agent]).reset_index().to_numpy()
            assert line[0].get_xydata() == pytest.approx(expected)


def test_two_settings_give_a_heat_map_per_agent_and_three_give_lines():
    sweep = {"k": [2, 1], "errors.model": ["over", "under", "uniform"]}
    results = run_study(sweep, errors={"deltas": [0.02]})
    means = results.rows.groupby(["agent", *sweep])["expected_profit"].mean()
    for agent, (_, figure) in zip(STUDY["agents"], sweep_figures(results), strict=True):
        axes = figure.axes[0]
        ks = [tick.get_text() for tick in axes.get_yticklabels()]
        models = [tick.get_text() for tick in axes.get_xticklabels()]
        expected = [[means[agent, int(k), model] for model in models] for k in ks]
        assert np.allclose(axes.collections[0].get_array(), expected)
        assert axes.collections[0].get_clim() == (means.min(), means.max())

    results = run_study({"k": [1, 2], "seed": [1, 2], "monotone": [False, True]}, agents=["exact"])
    drawn = dict(sweep_figures(results))
    means = results.rows.groupby("k")["expected_profit"].mean()
    assert list(drawn) == ["sweep-1", "sweep-2", "sweep-3"]
    assert drawn["sweep-1"].axes[0].lines[0].get_ydata() == pytest.approx(means.to_numpy())


def test_menus_that_coincide_are_named_apart_and_drawn_where_they_are():
    agents = ["exact", "enumerate", "heuristic", "randomized", "logit", "flat", "cost-plus"]
    results = run_study(agents=agents)
    figure = trust_figure(views(results)[0])
    figure.draw_without_rendering()
    names = figure.axes[0].texts
    means = results.rows.groupby("agent")[["trust", "mean_value"]].mean()
    assert sorted(name.get_text() for name in names) == sorted(agents)
    assert means.round(6).duplicated().sum() >= 2
    for name in names:
        assert name.xy == pytest.approx(tuple(means.loc[name.get_text()] * [100, 1]))
    boxes = [Text.get_window_extent(name) for name in names]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.filterwarnings("error")
def test_names_and_units_are_drawn_as_text():
    names = ["$\\frac$", "<b>\x00\uffff", "long " * 200 + "end"]
    instance = delegsim.generators.ladder(3, 3, 3).replace(actions=names, types=names, unit="$_$")
    menu = delegsim.Menu(delegsim.Contract(name, [0.1] * 3) for name in names)
    for figure in delegsim.plots(instance, menu).values():
        text = "".join(ElementTree.fromstring(render(figure, "svg")).itertext())
        assert all(part in text for part in ("$\\frac$", "<b>\\x00", "…", "end", "($_$)"))


def test_a_dozen_series_each_have_their_own_colour():
    assert len({series_style(number)["color"] for number in range(12)}) == 12
