"""Cells are reused only by the code that computed them."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import delegsim
from delegsim.study import manifest
from delegsim.study.source_digest import digest_of_files, source_digest

pytestmark = pytest.mark.usefixtures("blank_plots")

ROOT = Path(__file__).parents[2]
STUDY = {"instance": "swe-bench", "agents": ["cost-plus"], "replications": 1, "truths": 100}


def test_the_citation_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == delegsim.__version__


@pytest.mark.parametrize(
    "run",
    [
        lambda **options: delegsim.run(STUDY, **options),
        lambda **options: delegsim.bench("cost-plus", quick=True, tasks=["ladder"], **options),
    ],
    ids=["study", "benchmark"],
)
def test_changed_code_under_one_version_number_does_not_resume(run, tmp_path, monkeypatch):
    run(out=tmp_path)
    run(out=tmp_path)
    monkeypatch.setattr(manifest, "source_digest", lambda: "edited")
    with pytest.raises(delegsim.InputError, match=r"code of delegsim .* has changed.*--overwrite"):
        run(out=tmp_path)
    run(out=tmp_path, overwrite=True)
    assert json.loads((tmp_path / "manifest.json").read_text())["source_digest"] == "edited"


def test_line_endings_and_reports_do_not_change_the_digest(tmp_path):
    def digest(agent, report):
        (tmp_path / "agent").write_bytes(agent)
        (tmp_path / "report").write_bytes(report)
        return digest_of_files(
            {"agents/a.py": tmp_path / "agent", "report/b.py": tmp_path / "report"}
        )

    assert digest(b"x = 1\n", b"") == digest(b"x = 1\r\n", b"y") != digest(b"x = 2\n", b"")


@pytest.mark.slow
def test_an_installed_copy_has_the_checkouts_digest_until_an_agent_is_edited(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "delegsim", tmp_path / "delegsim", ignore=skipped)
    for package in "agents", "envs":
        shutil.copytree(ROOT / package, tmp_path / "delegsim" / package, ignore=skipped)

    def digest_of_copy():
        code = "from delegsim.study.source_digest import source_digest; print(source_digest())"
        return subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, text=True
        ).strip()

    assert digest_of_copy() == source_digest()
    with (tmp_path / "delegsim/agents/baselines.py").open("a") as file:
        file.write("MARKUP = 2\n")
    assert digest_of_copy() != source_digest()
