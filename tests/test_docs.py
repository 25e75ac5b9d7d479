"""The manual is true: its examples run and print what it shows, and its lists match the code."""

import re
from pathlib import Path

import gymnasium as gym
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import delegsim
from delegsim.cli.app import COMMANDS, application
from delegsim.solvers.methods import METHODS
from delegsim.study import scenario

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]

SLOW_PAGES = {
    "benchmark.md",
    "studies.md",
    "scenarios.md",
    "learning.md",
    "extending.md",
    "competition.md",
    "sales.md",
    "trust.md",
    "price-your-own-service.md",
}
"""The pages whose examples run whole studies, or long fits and searches."""


def read(page):
    return page.read_text(encoding="utf-8")


def cells(line):
    return [cell.strip() for cell in line.split("|")[1:-1]]


def table(page, heading):
    """The rows of the table whose first column has this heading, by the name in that column."""
    text = re.search(rf"^\| {heading} \|.*\n(?:\|.*\n)+", read(DOCS / page), re.MULTILINE)[0]
    header, _rule, *lines = text.splitlines()
    rows = {}
    for line in lines:
        row = dict(zip(cells(header), cells(line), strict=True))
        name = re.match(r"`([\w-]+)", row[heading])[1]
        rows[name] = row
    return rows


# Python hides these outside pytest, which would have a command print them as notes.
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=pytest.mark.slow) if page.name in SLOW_PAGES else page
        for page in PAGES
    ],
    ids=lambda page: page.name,
)
def test_examples_run_and_print_what_the_page_shows(page, run_examples):
    run_examples(page, show_all=page.parent.name == "tutorials")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```python\nprint(1)\n```\n\n```output\n2\n```\n", "output has changed"),
        ("```python\nprint(1)\n```\n", "output has changed"),
        ("```console\n$ delegsim --version\ndelegsim 0\n```\n", "output has changed"),
        ("```console\n$ delegsim solve nothing\n```\n", "Error"),
        ("```console\n$ ls\n```\n", "own commands"),
        ("```sh\ndelegsim run swe-bench --fast\n```\n", "--fast"),
        ("```py\n1 / 0\n```\n", "would not be checked"),
        ("```\n1 / 0\n```\n", "would not be checked"),
        ("- item\n\n  ```python\n  1 / 0\n  ```\n", "cannot read"),
    ],
)
def test_a_wrong_page_is_caught(text, complaint, run_examples, tmp_path, monkeypatch, pytestconfig):
    monkeypatch.setattr(pytestconfig.option, "refresh", False)
    (tmp_path / "wrong.md").write_text(text)
    with pytest.raises(AssertionError, match=complaint):
        run_examples(tmp_path / "wrong.md", show_all=True)


def test_links_and_named_files_exist():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([\w./-]+)[^)]*\)", read(page)):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
        for path in re.findall(r"\b(?:delegsim|tests|benchmarks|examples)/[\w/]+\.py", read(page)):
            assert (ROOT / path).exists(), f"{page.name}: {path}"


def test_the_readme_and_the_index_list_every_page():
    pages = {page.relative_to(DOCS).as_posix() for page in DOCS.glob("*/*.md")}
    for listing in ROOT / "README.md", DOCS / "index.md":
        assert pages <= set(re.findall(r"\]\((?:docs/)?([\w/-]+\.md)", read(listing)))


def test_the_reference_names_the_whole_public_surface():
    environments = [name for name in gym.registry if name.startswith("delegsim/")]
    names = [
        *delegsim.__all__,
        *delegsim.generators.__all__,
        *delegsim.agents.__all__,
        *environments,
    ]
    text = read(DOCS / "reference" / "python.md")
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_reference_names_every_command():
    commands = get_command(application()).commands
    assert table("reference/commands.md", "Command").keys() == commands.keys()


def test_the_table_of_methods_is_the_one_that_solve_reads():
    instances_of_kind = {"finite": "both", "continuous": "continuous"}
    rows = table("guides/solvers.md", "Method")
    assert rows.keys() == METHODS.keys()
    for name, method in METHODS.items():
        assert set(re.findall(r"`(\w+)`", rows[name]["Takes"])) == set(method.takes), name
        assert rows[name]["Instances"] == instances_of_kind[method.kind], name


def test_the_help_shows_each_commands_whole_summary():
    """Typer cuts a summary that is too long for a line of 80 columns."""
    text = CliRunner().invoke(application(loaded=()), ["--help"], terminal_width=78).output
    assert [name for name, summary in COMMANDS.items() if summary not in text] == []


def test_the_reference_names_every_key_of_a_scenario():
    """The keys of `[log]` are the options of `fit`, to which the page refers."""
    tables = [
        scenario.Scenario,
        scenario.ErrorsTable,
        scenario.BehaviourTable,
        scenario.GenerateTable,
        scenario.MarketTable,
        scenario.PopulationTable,
        scenario.CompetitionTable,
    ]
    text = read(DOCS / "reference" / "scenarios.md")
    keys = {key for model in tables for key in model.model_fields}
    assert [key for key in keys if not re.search(rf"(`\[?|^){key}\b", text, re.MULTILINE)] == []
