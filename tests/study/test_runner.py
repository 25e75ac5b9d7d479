import numpy as np
import pytest

import delegsim
from delegsim import InputError
from delegsim.study.results import load_results

pytestmark = pytest.mark.usefixtures("blank_plots")

SWE = delegsim.load_instance("swe-bench")


def study(agents=("oracle", "exact"), errors=None, **settings):
    base = {"instance": "swe-bench", "users": 100, "replications": 6, "agents": list(agents)}
    return {**base, "errors": errors or {"deltas": [0.01]}, **settings}


def test_only_the_oracle_sees_the_truth():
    seen = []

    class Spy:
        def design(self, brief):
            seen.append(brief.estimate)
            return delegsim.Menu()

    rows = delegsim.run(study(), agents={"spy": Spy}).set_index("agent")
    assert seen == [SWE]
    assert np.allclose(rows.loc["oracle", "share_of_optimum"], 1)
    assert rows.loc["exact", "share_of_optimum"].max() < 1
    assert rows.loc["exact", "optimum"].tolist() == rows.loc["oracle", "optimum"].tolist()


def test_an_adversary_attains_the_worst_case():
    rows = delegsim.run(study(["exact", "maxmin"], {"model": "adversarial", "deltas": [0.01]}))
    assert np.allclose(rows["expected_profit"], rows["worst_case_profit"])


def test_resampled_outcomes_break_ic_and_a_safety_margin_prevents_it():
    scenario = study(["exact"], {"resample": True}, instance="mnist-training", replications=40, k=2)
    rows = delegsim.run(scenario, sweep={"safety": [0, 0.15]})
    broken = (rows["provider_slack"] > 0).groupby(rows["safety"]).mean()
    assert broken[0] > 0.1
    assert broken[0.15] == 0


def test_a_sweep_names_its_axes_and_reaches_generated_families():
    scenario = {
        "generate": {"family": "ladder", "actions": 3},
        "agents": ["exact"],
        "replications": 1,
    }
    rows = delegsim.run(scenario, sweep={"generate.types": [3, 5], "k": [1, 2]})
    assert len(rows) == 4
    for row in rows.to_dict("records"):
        instance = delegsim.generators.ladder(row["generate.types"], 3, 12)
        assert row["expected_profit"] == pytest.approx(
            delegsim.solve(instance, "milp", row["k"]).value
        )


def test_regret_is_the_exact_profit_given_up_summed_over_users():
    class Late:
        """Sells nothing to its first 200 users, and then posts the best menu."""

        users = 0

        def design(self, brief):
            return brief.solve() if self.users >= 200 else delegsim.Menu()

        def observe(self, feedback):
            self.users += feedback.users

    scenario = study(["exact"], {"deltas": [0]}, instance=SWE, users=500, replications=1)
    regrets = delegsim.run(scenario, agents={"late": Late})["regret"]
    assert regrets.tolist() == pytest.approx([np.nan, 200 * 0.90748883], nan_ok=True)


def test_a_sweep_may_cross_settings_and_each_is_ranked_by_its_own_measure(tmp_path):
    market = {"horizon": 20, "rate": 2, "service": {"mean": 1}}
    delegsim.run(study(["exact"], replications=2), sweep={"market": [None, market]}, out=tmp_path)
    results = load_results(tmp_path)
    assert [results.setting(point).ranking for point in (0, 1)] == ["mean_value", "profit_rate"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("per user") < page.index("per unit time")


def test_a_solve_that_hits_its_time_limit_is_marked():
    scenario = {"generate": {"family": "scattered", "types": 200, "actions": 30}, "time_limit": 0}
    assert delegsim.run({**scenario, "agents": ["exact"], "replications": 1})["timed_out"].all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replicatons": 3}, "replications"),
        ({"agents": ["exakt"]}, r"agents\[0\].*Did you mean 'exact'"),
        ({"agents": ["os:system"]}, "unknown agent"),
        ({"agents": ["exact", "exact"]}, "twice"),
        ({"errors": {"deltas": [float("nan")]}}, "deltas"),
        ({"errors": {"model": "normal"}}, "errors.model"),
        ({"sweep": {"k": 3}}, "sweep.k.*list"),
        ({"sweep": {"errors.modle": ["over"]}}, "model"),
        ({"options": {"exact": {"markup": 1}}}, "markup"),
        ({"generate": {"family": "ladder"}}, "exactly one"),
    ],
)
def test_a_bad_scenario_is_refused_before_anything_runs(change, message):
    with pytest.raises(InputError, match=message):
        delegsim.run({**study(), **change})
