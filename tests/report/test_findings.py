"""Each figure that a study prints is checked against its rows, in many kinds of scenario."""

import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import delegsim
from delegsim.model.text import amount, percent
from delegsim.report.answer import answer
from delegsim.report.findings import reasons
from delegsim.report.opening import study_opening
from delegsim.report.recommendation import Advice, advise, best_agent
from delegsim.report.view import views
from delegsim.solvers.methods import trust_methods
from delegsim.study.results import load_results
from delegsim.uncertainty.error_models import MODELS
from delegsim.uncertainty.trust import FAIR_DRAW, share_of_truths

SWE = {"instance": "swe-bench"}
MARKET = {"horizon": 60, "rate": 2, "servers": 4, "service": {"mean": 1}}
SLOW_GPT_5 = {"actions": {"gpt-5": {"mean": 3}}}
AGENTS = ["oracle", "exact", "maxmin", "flat"]


def errors(**keys):
    return {"errors": {"deltas": [0.01], **keys}}


# Each scenario, with the words that must appear among the assumptions of its guarantee.
CASES = {
    "counts": (SWE | errors() | {"spread": 0.2, "agents": [*AGENTS, "bayes"]}, {"rates"}),
    "noise": (SWE | errors() | {"behaviour": {"noise": 0.2}}, {"rates", "noise"}),
    "shares and costs": (SWE | errors(shares=1, costs=0.5), {"rates", "shares", "costs"}),
    "unbounded": (SWE | errors(model="gaussian", rates=True, spread=0.3), {"rates"}),
    "adversary": (SWE | errors(model="adversarial") | {"confidence": 0.4}, {"rates"}),
    "cheating": (
        SWE | errors(resample=True) | {"behaviour": {"provider": "strategic", "sceptical": True}},
        {"rates"},
    ),
    "honest market": (SWE | errors(model="under") | {"market": MARKET}, {"rates", "waits"}),
    "priced time": (
        SWE | errors() | {"market": MARKET | SLOW_GPT_5 | {"time_price": 2}, "confidence": 0.1},
        {"rates", "waits"},
    ),
    "learner": (SWE | errors() | {"agents": [*AGENTS, "ucb"]}, {"rates"}),
    "no counts": (errors() | {"generate": {"family": "ladder", "types": 4, "actions": 3}}, set()),
}
ASSUMPTIONS = {"rates", "shares", "costs", "noise", "waits"}


class Study(NamedTuple):
    """A finished study: its rows without the oracle's, its recommendation and its answers."""

    rows: pd.DataFrame
    agent: str
    menu: str
    profit: str
    trust: str
    choice: str
    others: list[str]


def run_study(scenario, folder):
    defaults = {"agents": AGENTS, "k": 2, "replications": 4}
    if "market" not in scenario:
        defaults["users"] = 200
    rows = delegsim.run(defaults | scenario, out=folder).query("agent != 'oracle'")
    (view,) = views(load_results(folder))
    # The figures of the best agent are wanted here, even where a flat price would replace it.
    advice = Advice(best_agent(view), overruled=False, menu_data=None)
    opening = study_opening(view, advice)
    paragraphs = answer(opening)
    labels = [label for label, _ in paragraphs]
    menu = " ".join(text for _, text in paragraphs[: labels.index("Earns")])
    choice, *others = (finding.answer for finding in reasons(view, advice))
    rows = rows.astype({"trust": float, "mean_value": float})
    by_label = dict(paragraphs)
    return Study(rows, advice.agent, menu, by_label["Earns"], by_label["Trust"], choice, others)


def figures_in(text):
    """The numbers in a text, in order, each with its "%" and without its "$"."""
    return re.findall(r"-?\d+(?:[,.]\d+)*(?:e-\d+)?%?", text.replace("$", ""))


def write_scenario(*lines):
    Path("s.toml").write_text("\n".join(["instance = 'swe-bench'", *lines]))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_figure_is_that_of_the_rows_and_the_guarantee_names_its_assumptions(case, tmp_path):
    scenario, assumptions = CASES[case]
    study = run_study(scenario, tmp_path)
    in_market = "market" in scenario
    confidence = scenario.get("confidence", 0.95)
    means = study.rows.groupby("agent").mean(numeric_only=True)
    own_rows = study.rows[study.rows["agent"] == study.agent]
    profits = means["profit_rate" if in_market else "mean_value"]
    trusted = means["trust"] >= confidence

    assert study.agent in study.menu
    if trusted.any():
        assert study.agent == profits[trusted].idxmax()
    else:
        assert means["trust"][study.agent] == means["trust"].max()
    warns_of_low_trust = percent(confidence) in figures_in(study.menu)
    assert warns_of_low_trust == (not trusted.any())
    suggests_a_trust_method = any(method in study.choice for method in trust_methods())
    assert suggests_a_trust_method == (not trusted.any())

    assert figures_in(study.profit)[0] == amount(profits[study.agent])
    assert ("per unit time" in study.profit) == in_market
    assert figures_in(study.trust)[0] == share_of_truths(means["trust"][study.agent])
    assert ("no counts" in study.trust) == (case == "no counts")
    assert means["trust"]["flat"] == 0

    if_estimate_is_off = study.others[0]
    if in_market:
        assert amount(own_rows["profit_rate"].min()) in figures_in(study.profit)
    else:
        assert amount(own_rows["expected_profit"].min()) in figures_in(if_estimate_is_off)
    radius, least, conditions = re.search(
        r"(\S*)δ, .*?at least \$?(\S+)(.*?)\.", if_estimate_is_off
    ).groups()
    assert least == amount(own_rows["worst_case_profit"].min())
    assert radius == ("2" if case == "unbounded" else "")
    assert {word for word in ASSUMPTIONS if word in conditions} == assumptions
    if case in ("no counts", "adversary", "counts"):  # the replications meet those assumptions
        assert own_rows["expected_profit"].min() >= own_rows["worst_case_profit"].min() - 1e-9
    if case == "learner":
        assert amount(means["regret"]["ucb"]) in figures_in(study.others[1])


@pytest.mark.usefixtures("blank_plots")
def test_the_choice_names_the_runner_up_and_a_richer_menu_with_too_little_trust(tmp_path):
    def posting(payment):
        class Agent:
            def design(self, brief):
                return delegsim.Menu([delegsim.Contract("gpt-5-mini", [payment, payment])])

        return Agent

    scenario = SWE | {"agents": ["exact"], "replications": 1, "truths": 500}
    rows = delegsim.run(scenario, agents={"low": posting(0.1), "high": posting(0.2)}, out=tmp_path)
    rows = rows.set_index("agent")
    (view,) = views(load_results(tmp_path))
    assert best_agent(view) == "high"
    choice = reasons(view, Advice("high", overruled=False, menu_data=None))[0].answer
    assert re.search(r"\blow\b.*\bexact\b", choice)
    assert figures_in(choice) == [
        "95%",
        amount(rows["mean_value"]["low"]),
        amount(rows["mean_value"]["exact"]),
        percent(rows["trust"]["exact"]),
    ]


@pytest.mark.usefixtures("blank_plots")
def test_the_terminal_prints_every_answer_and_each_agents_trust(cli):
    write_scenario("agents = ['exact', 'flat']", "replications = 2", "errors.deltas = [0, 0.01]")
    status, out, _ = cli("run", "s.toml", "--out", "out")
    assert status == 0
    printed = " ".join(out.split())
    (view,) = views(load_results(Path("out")))
    advice = advise(view)
    opening = " ".join(f"{label} {text}" for label, text in answer(study_opening(view, advice)))
    assert printed.startswith(" ".join(opening.split()))
    for question, text in reasons(view, advice):
        assert f"{question} {text}" in printed
    for agent, trust in pd.read_csv("out/results.csv").groupby("agent")["trust"].mean().items():
        assert f"{agent} {share_of_truths(trust)}" in printed


def test_trust_is_the_share_of_replications_that_hold_when_they_draw_the_same_truths():
    class Fixed:
        def design(self, brief):
            return delegsim.Menu([delegsim.Contract("gpt-5", [0, 7])])

    scenario = SWE | {"agents": ["cost-plus"], "replications": 150, "users": 1, "k": 1}
    scenario["errors"] = {"rates": True, "spread": 0.2}
    rows = delegsim.run(scenario, agents={"own": Fixed}).query("agent == 'own'")
    assert (rows["provider_slack"] == 0).mean() == pytest.approx(rows["trust"].mean(), abs=0.12)
    assert rows["expected_profit"].mean() == pytest.approx(
        rows["mean_value"].mean(), abs=4 * rows["expected_profit"].sem()
    )


def test_a_price_on_server_time_counts_against_trust_even_for_an_honest_provider():
    class Static:
        def design(self, brief):
            return delegsim.solve(brief.estimate, k=2, truths=0)

    def trust(time_price):
        market = MARKET | SLOW_GPT_5 | {"time_price": time_price}
        scenario = SWE | {"agents": ["exact"], "k": 2, "replications": 1, "market": market}
        rows = delegsim.run(scenario, agents={"static": Static}).set_index("agent")
        assert rows["provider_slack"]["exact"] == 0  # its floors include the price
        return rows["trust"]["static"]

    assert trust(time_price=2) == 0 < trust(time_price=0)


@pytest.mark.usefixtures("blank_plots")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("errors.observations = 5", "errors.observations"),
        ("batch = 5", "batch"),
        ("risk = 0.1", "risk"),
        ("behaviour.cheat_above = 1", "cheat_above"),
    ],
)
def test_a_key_that_changes_nothing_gets_a_note(cli, line, key):
    write_scenario("agents = ['exact']", "replications = 1", line)
    _, _, err = cli("run", "s.toml")
    assert re.search(rf"Note: .*\b{key}\b", err)


@pytest.mark.usefixtures("blank_plots")
@pytest.mark.parametrize(
    ("key", "limit", "found"), [("k", "1", "2"), ("max_payment", "5", "7.732")]
)
def test_a_menu_beyond_the_scenarios_limits_is_named_and_not_recommended(cli, key, limit, found):
    Path("greedy.py").write_text(
        "import delegsim\nclass A:\n    def design(self, b): return delegsim.solve(b.estimate)"
    )
    write_scenario(
        "agents = ['cost-plus']", "confidence = 0", "replications = 1", f"{key} = {limit}"
    )
    _, _, err = cli("run", "s.toml", "--agent", "greedy:A", "--out", "out")
    (view,) = views(load_results(Path("out")))
    assert view.means["mean_value"].idxmax() == "greedy:A"
    assert best_agent(view) == "cost-plus"
    (caution,) = (line for line in err.splitlines() if "greedy:A" in line)
    assert key in caution
    assert figures_in(caution) == [found, limit]


def test_an_empty_menu_has_no_prices_and_no_figure_for_trust(tmp_path):
    study = run_study(SWE | {"agents": ["exact"], "max_payment": 0.01}, tmp_path)
    assert "Nothing" in study.menu
    assert figures_in(study.menu) == []
    assert figures_in(study.profit) == ["0"]
    assert figures_in(study.trust) == []


@pytest.mark.usefixtures("blank_plots")
def test_a_sweep_shows_trust_beside_profit(cli):
    write_scenario("agents = ['exact']", "replications = 1", "sweep.k = [1, 2]")
    _, out, _ = cli("run", "s.toml", "--out", "out")
    last = pd.read_csv("out/results.csv").iloc[-1]
    last_line = next(line for line in out.splitlines() if line.startswith("2 "))
    assert last_line.split()[-2:] == [f"{last['trust']:.1%}", amount(last["mean_value"])]


@pytest.mark.usefixtures("blank_plots")
def test_a_learner_is_judged_by_the_mean_over_its_menus(tmp_path):
    scenario = {"agents": ["thompson"], "users": 300, "truths": 500, "replications": 6, "k": None}
    study = run_study(SWE | scenario | {"confidence": 0.5}, tmp_path)
    trusts = study.rows["trust"]
    assert trusts.mean() < 0.5 < trusts.max()
    assert "50%" in figures_in(study.menu)  # the trust that it falls short of
    percentages = [figure for figure in figures_in(study.trust) if figure.endswith("%")]
    assert percentages == [percent(trusts.mean())]
    assert figures_in(study.profit) == [amount(study.rows["mean_value"].mean())]


@pytest.mark.usefixtures("blank_plots")
def test_a_report_is_rebuilt_without_the_users_own_error_model(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(MODELS, "own", MODELS["gaussian"])
        run_study(
            SWE | errors(model="own") | {"agents": ["maxmin"], "instance": "mt-bench"}, tmp_path
        )
    (page,) = delegsim.write_report(tmp_path)
    assert "error model own" in page.read_text(encoding="utf-8")


@pytest.mark.usefixtures("blank_plots")
@pytest.mark.parametrize(("method", "has_lotteries"), [("exact", False), ("randomized", True)])
def test_a_menu_of_lotteries_asks_for_a_public_draw(cli, method, has_lotteries):
    delegsim.save_instance(delegsim.generators.scattered(12, 4, 3), "i.json")
    Path("s.toml").write_text(f"instance = 'i.json'\nagents = ['{method}']\nreplications = 1")
    texts = [
        cli("solve", "i.json", "--method", method, "--out", "m.json", "--report", "m.html")[1],
        cli("audit", "i.json", "m.json")[1],
        cli("run", "s.toml", "--out", "out")[1],
        Path("m.html").read_text(encoding="utf-8"),
        Path("out/report.html").read_text(encoding="utf-8"),
    ]
    menu = delegsim.load_menu("m.json")
    assert any(option.is_lottery for option in menu.options) == has_lotteries
    for text in texts:
        assert (FAIR_DRAW in " ".join(text.split())) == has_lotteries
