"""A study's answer keeps apart what its agents know and what only the study knows."""

from dataclasses import asdict, replace

import pandas as pd
import pytest

import delegsim
from delegsim.model.errors import ScenarioSyntax
from delegsim.model.text import amount, percent
from delegsim.report.opening import _assured
from delegsim.solvers.assurance import assure
from delegsim.study.price_notes import price_notes
from delegsim.uncertainty.errors import Errors
from delegsim.uncertainty.world import World

pytestmark = [
    pytest.mark.filterwarnings("ignore::delegsim.model.errors.Note"),
    pytest.mark.usefixtures("blank_plots"),
]

SMALL = "replications = 2\nusers = 200\ntruths = 100\n"


def run(cli, tmp_path, scenario):
    path = tmp_path / "study.toml"
    path.write_text(SMALL + scenario)
    output = cli("run", str(path), "--out", str(tmp_path / "out"))[1]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    return " ".join(output.split()), page, pd.read_csv(tmp_path / "out" / "results.csv")


@pytest.mark.slow
def test_a_sweep_of_visits_gives_the_fitted_menus_profit_and_no_informed_price(cli, tmp_path):
    scenario = """
    instance = "swe-bench-sales"
    agents = ["cost-plus"]
    sweep."errors.visits" = [40, 80]
    """
    output, page, rows = run(cli, tmp_path, scenario)
    for visits, group in rows.groupby("errors.visits"):
        for text in (output, page):
            sentence = text.partition(f"After {visits} visits")[2].partition("trust")[0]
            assert amount(group["expected_profit"].mean()) in sentence
            assert percent(group["share_of_optimum"].mean()) in sentence
    # A flat price that is tuned on the true types earns far more than cost-plus does.
    assert page.count("recommends cost-plus") == 2


@pytest.mark.slow
def test_a_study_of_learners_opens_with_what_they_earn(cli, tmp_path):
    scenario = 'instance = "swe-bench"\nagents = ["ucb", "thompson", "exact"]'
    output, page, rows = run(cli, tmp_path, scenario)
    means = rows.groupby("agent").mean(numeric_only=True)
    best = means.loc[means["regret"].idxmin()]
    for opening in (output.partition(" Charge ")[0], page.partition("The price list")[0]):
        assert amount(best["optimum"] - best["regret"] / 200) in opening
        assert amount(best["expected_profit"]) in opening


def test_a_negative_assured_surplus_is_given_as_a_loss():
    shop = delegsim.load_instance("swe-bench")
    assurance = assure(shop, delegsim.solve(shop, k=1).menu, World())
    assurance = replace(assurance, assured_surplus={"shop": 2.5, "lab": -7.25})
    [sentence] = _assured({"assurance": asdict(assurance)}, "$")
    gains, losses = sentence.split("lose")
    assert "$2.5 (shop)" in gains
    assert "$7.25 (lab)" in losses
    assert "-" not in losses


@pytest.mark.slow
@pytest.mark.parametrize("sceptical", [False, True])
def test_a_cheats_profit_is_explained_when_it_beats_the_oracles_or_is_zero(
    cli, tmp_path, sceptical
):
    scenario = f"""
    instance = "swe-bench"
    agents = ["oracle", "exact", "flat"]
    behaviour = {{ provider = "strategic", sceptical = {str(sceptical).lower()} }}
    """
    output, _, rows = run(cli, tmp_path, scenario)
    profits = rows.groupby("agent")["expected_profit"].mean()
    assert (profits["flat"] > profits["oracle"]) != sceptical
    assert ("Where flat earned more" in output) != sceptical
    assert ("Nobody buys from flat:" in output) == (profits["flat"] == 0)


def test_a_studys_note_on_falling_payments_names_a_key_and_no_flag():
    shop = delegsim.load_instance("swe-bench")
    menu = delegsim.Menu([delegsim.Contract("gpt-5-mini", [3, 2])])
    note = price_notes(shop, menu, Errors(), ScenarioSyntax())[0]
    assert "monotone = true" in note
    assert "--" not in note
