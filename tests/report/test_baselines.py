"""What a study's opening says of its baseline and of idling, and what comes first in it."""

import numpy as np
import pandas as pd
import pytest

import delegsim
from delegsim import Contract, Menu, MenuRule
from delegsim.model.text import amount

pytestmark = [
    pytest.mark.filterwarnings("ignore::delegsim.model.errors.Note"),
    pytest.mark.usefixtures("blank_plots"),
]

SHOP = """
replications = 2
users = 50
truths = 100
"""


def run(cli, tmp_path, scenario):
    path = tmp_path / "study.toml"
    path.write_text(SHOP + scenario)
    output = cli("run", str(path), "--out", str(tmp_path / "out"))[1]
    return " ".join(output.split()), (tmp_path / "out" / "report.html").read_text()


def test_the_gain_names_its_baseline_and_gives_the_flat_agents_own_profit(cli, tmp_path):
    output, _ = run(cli, tmp_path, 'instance = "coding-agent"\nagents = ["bayes", "flat"]')
    rows = pd.read_csv(tmp_path / "out" / "results.csv")
    flat_profit = rows.loc[rows["agent"] == "flat", "mean_value"].mean()
    headline, contrast, *_ = output.partition(" Gain ")[2].split(". ")
    assert "cheapest work" in headline
    assert "not the agent flat" in contrast
    assert amount(flat_profit) in contrast


def test_idling_is_found_in_a_menu_that_only_a_queue_sees(tmp_path):
    shop = delegsim.Instance(
        actions=["work"], probabilities=[[0.5, 0.5]], costs=[0.75], rewards=[[0, 10]]
    )

    class FlatWhenBusy:
        def design(self, brief):
            return MenuRule([Menu([Contract("work", pay)]) for pay in ([0, 8], [3, 3])])

    market = {"horizon": 20, "rate": 1, "servers": 1, "service": {"mean": 1}, "waiting_cost": 0.1}
    study = {"instance": shop, "agents": ["flat"], "replications": 2, "market": market}
    delegsim.run(study, agents={"own": FlatWhenBusy}, out=tmp_path / "out")
    assert "by 0.75 per job on work" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_a_sweep_of_short_logs_opens_with_the_price(cli, tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (model, task, rng.random() < rate, cost)
        for model, rate, cost in [("s", 0.3, 0.1), ("l", 0.8, 0.5)]
        for task in range(80)
    ]
    log = pd.DataFrame(rows, columns=["model", "task", "ok", "cost"])
    log.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "types.csv").write_text("type,share,false,true\nall,1,0,5\n")
    scenario = """agents = ["exact"]
    log={path="log.csv", action="model", outcome="ok", cost="cost", task="task", types="types.csv"}
    sweep = {"errors.tasks" = [20, 40]}
    """
    for text in run(cli, tmp_path, scenario):
        assert text.index(", offer l at") < text.index("On fits to")
