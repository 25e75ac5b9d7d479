"""A price list reads as a customer would read it, and carries every note that bears on it."""

import html
import re
from pathlib import Path

import numpy as np
import pytest

import delegsim
from delegsim import Contract, Instance, Menu
from delegsim.report.tariff import option_texts, posting_remarks
from delegsim.study.summaries import price_list

pytestmark = pytest.mark.usefixtures("blank_plots")

GRADES = [str(grade) for grade in range(1, 9)]


def record(payments):
    return {"option": "a", "payments": [payments], "price": 1.0, "take_up": 0.5}


def terms(payments, outcomes, unit="$"):
    [text] = option_texts([record(payments)], outcomes, unit, is_continuous=False)
    return text.terms


def page_text(path):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", Path(path).read_text("utf-8"))).split())


@pytest.mark.parametrize(
    ("payments", "outcomes", "expected"),
    [
        ([0, 660 * 0.01], ["unresolved", "resolved"], "$6.60 per resolved task, nothing otherwise"),
        ([1234.56] * 2, ["no", "yes"], "$1,234.56 per job, whatever the outcome"),
        ([0.0125, 4], ["no", "yes"], "$0.0125 if “no”, $4 if “yes”"),
        ([0, 2 / 3], ["no", "yes"], "about $0.6667 if “yes”, nothing otherwise"),
        (
            [0, 0, 0, 2, 2, 2, 5.5, 5.5],
            GRADES,
            "$2 from “4” to “6”, $5.50 if “7” or “8”, nothing otherwise",
        ),
    ],
)
def test_a_contract_in_words(payments, outcomes, expected):
    assert terms(payments, outcomes) == expected


@pytest.mark.parametrize("seed", range(40))
def test_amounts_are_printed_in_full_or_the_list_says_that_they_are_not(seed):
    rng = np.random.default_rng(seed)
    payments = rng.uniform(1, 9, 3) * 10.0 ** rng.integers(-3, 7)
    is_rounded = seed % 2
    if is_rounded:
        step = 0.01 if payments.min() > 1 else 1e-5
        payments = np.round(payments / step) * step
    text = terms(payments.tolist(), ["a", "b", "c"])
    printed = [float(number.replace(",", "")) for number in re.findall(r"\$([\d,.e-]*\d)", text)]
    remarks = posting_remarks([record(payments.tolist())], in_scenario=False)
    assert (printed == pytest.approx(payments, rel=1e-12)) == is_rounded
    assert ("about" in text) == any("--round-to" in line for line in remarks) == (not is_rounded)


def test_too_many_amounts_point_to_steps_and_are_all_in_the_table(cli):
    instance = Instance(
        probabilities=[[1 / 8] * 8], costs=[0], rewards=[[200] * 8], outcomes=GRADES
    )
    payments = [0, *(100.25 + grade for grade in range(7))]
    delegsim.save_instance(instance, "i.json")
    delegsim.save_menu(Menu([Contract(instance.actions[0], payments)]), "m.json")
    Path("fixed.py").write_text(
        "import delegsim\nclass A:\n    def design(self, b): return delegsim.load_menu('m.json')"
    )
    Path("s.toml").write_text("instance = 'i.json'\nagents = ['flat']\nfree = ['1']")
    for command in ("audit i.json m.json", "run s.toml --quick --agent fixed:A"):
        _, out, _ = cli(*command.split())
        assert "steps" in out
        assert all(str(payment) in out for payment in payments)


@pytest.mark.parametrize("seed", range(10))
def test_an_option_that_nobody_takes_says_when_it_sells(seed):
    instance = delegsim.generators.scattered(4, 3, 3, seed=seed)
    prices = [0.5 * instance.values[:, 0].max(), 1.2 * instance.values[:, 1].max()]
    menu = Menu(Contract(instance.actions[a], [price] * 3) for a, price in enumerate(prices))
    records = price_list(instance, menu)
    nearest = records[1]["nearest_buyer"]
    demand = option_texts(records, list(instance.outcomes), "", is_continuous=False)[1].demand
    assert "0%" not in demand
    assert nearest["type"] in demand

    def takers(discount):
        cheaper = Contract(instance.actions[1], [prices[1] - discount] * 3)
        choices = delegsim.evaluate(instance, Menu([menu.options[0], cheaper])).choices
        return [instance.types[at] for at in np.flatnonzero(choices == 1)]

    assert takers(0.999 * nearest["gap"]) == []
    assert takers(1.001 * nearest["gap"]) == [nearest["type"]]


def test_every_note_of_a_fit_to_two_prices_is_on_every_page(cli):
    rows = ["price,converted,n", "39,1,120", "39,0,880", "59,1,105", "59,0,895"]
    Path("sales.csv").write_text("\n".join(rows))
    columns = ["--price", "price", "--chosen", "converted", "--count", "n"]
    cli("fit-types", "sales.csv", *columns, "--out", "i.json")
    instance = delegsim.load_instance("i.json").replace(notes=["The log is from last year."])
    delegsim.save_instance(instance, "i.json", overwrite=True)
    menu = Menu([Contract(instance.actions[0], [81] * len(instance.outcomes))])
    delegsim.save_report(instance, menu, "saved.html", truths=200)
    assert re.search(r"81 .{,40}outside .{,30}39 to 59", page_text("saved.html"))

    _, _, solve_notes = cli("solve", "i.json", "--truths", 200, "--report", "solved.html")
    Path("s.toml").write_text("instance = 'i.json'\nagents = ['logit']\ntruths = 200")
    _, _, run_notes = cli("run", "s.toml", "--quick", "--out", "out")
    Path("i.json").unlink()
    cli("report", "out")
    for notes, page in [(solve_notes, "solved.html"), (run_notes, "out/report.html")]:
        sentences = " ".join(notes.split()).lower().split("note: ")[1:]
        assert any("39 to 59" in sentence for sentence in sentences)
        assert any("last year" in sentence for sentence in sentences)
        for sentence in sentences:
            assert sentence.strip() in page_text(page).lower()


def test_a_page_shows_what_is_assured_and_what_users_stand_to_lose(tmp_path):
    shop = Instance(
        probabilities=[[0.75, 0.25], [0.25, 0.75]],
        costs=[0.5, 1.5],
        rewards=[[0, 12]],
        actions=["quick", "careful"],
        types=["firm"],
        unit="$",
    )
    # Careful work earns 1.5, which another action matches only at a pass rate of 1.5 / 4.
    delegsim.save_report(shop, Menu([Contract("careful", [0, 4])]), tmp_path / "a.html")
    assured = page_text(tmp_path / "a.html").split("users are assured")[1]
    assert "37.5%" in assured
    assert "firm $3 " in assured

    # Quick work gives 50 points fewer passes, each worth 12. Idling saves the cost of 1.5.
    flat = Menu([Contract("careful", [3, 3])])
    delegsim.save_report(shop, flat, tmp_path / "b.html")
    at_risk = page_text(tmp_path / "b.html").split("stand to lose")[1].split("are assured")[0]
    assert re.findall(r"\d[\d.]*", at_risk) == ["1.5", "100", "50", "6"]
    delegsim.save_report(shop, flat, tmp_path / "c.html", shortfall=0.6)
    assert re.search(r"Trust 100% .* 60 points", page_text(tmp_path / "c.html"))


@pytest.mark.slow
def test_the_notes_of_a_scenarios_log_and_of_its_search_reach_the_rebuilt_page(cli):
    rng = np.random.default_rng(0)
    models = {"small": (0.3, 0.04), "medium": (0.8, 0.25), "large": (1.2, 0.6)}
    rows = ["task,model,passed,cost"]
    for task, difficulty in enumerate(rng.normal(size=600)):
        for model, (skill, cost) in models.items():
            passed = skill + rng.normal(scale=0.6) > difficulty
            rows.append(f"{task},{model},{passed},{rng.gamma(4, cost / 4):.3f}")
    Path("jobs.csv").write_text("\n".join(rows))
    Path("types.csv").write_text("name,share,false,true\na,50,0,1.5\nb,35,0,5\nc,15,0,9")
    Path("s.toml").write_text(
        "agents = ['bayes']\nk = 1\nspread = 0.2\nfree = ['false']\nreplications = 1\n"
        "[log]\npath = 'jobs.csv'\ntypes = 'types.csv'\naction = 'model'\noutcome = 'passed'\n"
        "cost = 'cost'\ntask = 'task'\nidle = true\ncascade = 2"
    )
    status, _, err = cli("run", "s.toml", "--out", "out")
    assert status == 0, err
    Path("jobs.csv").unlink()
    cli("report", "out")
    printed = " ".join(err.split()).lower()
    for words in ("idling is assumed", "a cascade assumes", "the confidence costs"):
        assert printed.count(words) == 1
        assert page_text("out/report.html").lower().count(words) == 1
