"""`bench --against`: both agents' runs are stored, none is done twice, and `report` reads them."""

import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import delegsim
from delegsim import InputError, Note
from delegsim.benchmark.suite import Naive

ENTRANTS_SOURCE = """
import os, delegsim
from delegsim.benchmark.suite import Naive
class Ann(Naive):
    def design(self, brief):
        with open("asked", "a") as file:
            file.write("a")
        return super().design(brief)
class Bob(Naive):
    def design(self, brief):
        with open("asked", "a") as file:
            file.write("b")
        if os.path.exists("trouble") and len(open("asked").read()) == 2:
            raise {"refuse": delegsim.InputError, "stop": KeyboardInterrupt}[open("trouble").read()]
        return delegsim.Menu()
"""
ANN = Path("results/bench-entrants-Ann-ladder-quick")
BOB = Path("results/bench-entrants-Bob-ladder-quick")
BOTH = "entrants:Ann", "--against", "entrants:Bob"


@pytest.fixture
def bench(cli):
    Path("entrants.py").write_text(ENTRANTS_SOURCE)
    yield lambda *arguments: cli("bench", *arguments, "--quick", "--task", "ladder")
    sys.modules.pop("entrants", None)


def asked():
    return "".join(sorted(Path("asked").read_text()))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.[cj]s*")}  # CSV and JSON


def test_each_agent_has_the_folder_that_it_would_have_alone(bench, cli):
    bench("entrants:Bob")
    bench("entrants:Ann")
    alone = contents(ANN)
    status, out, _ = bench(*BOTH, "--json")
    printed = json.loads(out)
    assert (status, asked()) == (0, "aabb")
    for file in "scores.json", "results.csv":
        assert contents(ANN)[file] == alone[file]

    bob = pd.read_csv(BOB / "results.csv")
    ladder = printed["against"]["tasks"]["ladder"]
    # Ann is the naive policy, and Bob sells nothing.
    gaps = bob["naive"] / (bob["optimum"] - bob["naive"])
    assert [ladder["difference"], ladder["low"]] == pytest.approx([gaps.mean(), gaps.min()])
    assert printed["against"]["scores"] == json.loads((BOB / "scores.json").read_text())

    compared = contents(ANN)
    assert bench("entrants:Bob", "--against", "entrants:Ann")[0] == 0
    assert (asked(), contents(ANN)["against.json"]) == ("aabb", compared["against.json"])

    shutil.rmtree(BOB)
    assert json.loads(cli("report", ANN, "--json")[1]) == printed
    assert f"{ladder['low']:.3f} to {ladder['high']:.3f}" in cli("report", ANN)[1]
    bench("entrants:Ann")
    assert "against" not in json.loads(cli("report", ANN, "--json")[1])


@pytest.mark.slow
@pytest.mark.parametrize(("trouble", "status"), [("refuse", 1), ("stop", 130)])
def test_the_same_command_does_only_the_runs_that_are_left(bench, cli, trouble, status):
    Path("trouble").write_text(trouble)
    first_status, out, err = bench(*BOTH, "--out", "kept")
    assert first_status == status
    assert "Bob" in err
    if trouble == "refuse":
        assert "1 of the 2 pairs" in out
        reason = err.strip().splitlines()[-1].removeprefix("Error: ")
        assert cli("report", "kept")[1] == f"{out}{reason}\n"
    Path("trouble").unlink()
    assert bench(*BOTH, "--out", "kept")[0] == 0
    assert asked() == "aabbb"
    assert Path("kept/against-entrants-Bob/scores.json").exists()


def test_an_agent_against_itself_runs_once(bench):
    status, out, _ = bench("entrants:Ann", "--against", "entrants:Ann", "--out", "kept", "--json")
    assert (status, asked()) == (0, "aa")
    assert json.loads(out)["against"]["tasks"]["ladder"]["verdict"] == "equal"


@pytest.mark.slow
@pytest.mark.parametrize("taken", [ANN / "against.json", ANN / "results.csv", BOB / "scores.json"])
def test_either_folder_is_refused_before_any_run(bench, taken):
    taken.parent.mkdir(parents=True)
    taken.write_text("mine")
    status, _, err = bench(*BOTH)
    assert (status, taken.read_text(), Path("asked").exists()) == (2, "mine", False)
    assert str(taken) in err
    assert bench(*BOTH, "--overwrite")[0] == 0
    assert taken.read_text() != "mine"


@pytest.mark.slow
def test_overwrite_spares_only_the_usable_runs_of_a_bundled_agent(bench):
    command = "entrants:Ann", "--against", "flat", "--out", "kept", "--overwrite"
    other = Path("kept/against-flat")
    bench(*command)
    before = contents(other)
    bench(*command)
    assert (asked(), contents(other)) == ("aaaa", before)

    bench("entrants:Bob", "--out", other, "--overwrite")
    assert bench(*command)[0] == 0
    assert contents(other)["scores.json"] == before["scores.json"]

    Path("asked").unlink()
    bench(*BOTH)
    bench(*BOTH, "--overwrite")
    assert asked() == "aaaabbbb"


@pytest.mark.slow
def test_in_python_the_result_holds_both_agents():
    how = {"quick": True, "tasks": ["ladder"]}
    result = delegsim.bench("cost-plus", against=Naive, **how)
    apart = delegsim.bench("cost-plus", **how).compare(delegsim.bench(Naive, **how))
    assert result.comparison.to_dict() == apart.to_dict()
    assert result.against.agent == "Naive"
    assert apart.tasks["ladder"]["difference"] == pytest.approx(result.tasks["ladder"]["mean"])

    broken = type("Broken", (), {"design": lambda self, brief: None})
    with pytest.warns(Note, match="Broken has no score"):
        delegsim.bench(Naive, against=broken, **how)


@pytest.mark.parametrize(("against", "words"), [("exat", "'exact'"), (dict, "^against: ")])
def test_a_bad_second_agent_is_refused(against, words):
    with pytest.raises(InputError, match=words):
        delegsim.bench("exact", against=against)
