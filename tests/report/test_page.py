import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

NAMES = ["=1+1", "<b>", "[red]", "$x$", "日本語\x1b[2J"]


@pytest.fixture
def printed(cli):
    actions = [
        {"name": name, "cost": n * n / 100, "probabilities": [1 - n / 5, n / 5]}
        for n, name in enumerate(NAMES, 1)
    ]
    types = [{"name": name, "share": 1, "rewards": [0, n]} for n, name in enumerate(NAMES, 1)]
    Path("odd.json").write_text(
        json.dumps({"outcomes": NAMES[1:3], "actions": actions, "types": types})
    )
    scenario = 'title = "<script>"\ninstance = "odd.json"\nagents = ["exact", "cost-plus"]'
    Path("odd.toml").write_text(scenario)
    status, out, err = cli("run", "odd.toml", "--quick", "--out", "out")
    assert status == 0, err
    return out


def test_names_stay_text_everywhere(cli, printed):
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in page
    assert not re.search("<b>|<script|https?://", page)
    listing = cli("inspect", "odd.json")[1]
    assert "[red]" in listing
    assert "\x1b" not in listing + printed
    assert cli("report", "out", "--figures", "svg", "--latex")[0] == 0
    assert set(NAMES[:4]) <= set(ElementTree.parse("out/export/floors.svg").getroot().itertext())
    assert r"\$x\$" in Path("out/export/menu-2.tex").read_text(encoding="utf-8")


def test_a_report_is_rebuilt_from_the_store_alone(cli, printed):
    page = Path("out/report.html").read_bytes()
    for name in ("out/report.html", "odd.json", "odd.toml"):
        Path(name).unlink()
    assert cli("report", "out")[0] == 0
    assert Path("out/report.html").read_bytes() == page
