"""Every example in the README and the docs runs, each page in an empty folder."""

import re
import shlex
import sys
from pathlib import Path
from types import ModuleType

import pytest

import delegsim

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, cli, monkeypatch):
    text = page.read_text(encoding="utf-8")
    module = ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    for language, title, body in BLOCK.findall(text):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), vars(module))
        elif language == "console":
            for line in re.findall(r"^\$ delegsim (.*)", body.replace("\\\n", " "), re.MULTILINE):
                command, _, target = line.partition(" > ")
                status, out, err = cli(*shlex.split(command, comments=True))
                assert status == 0, f"{line}\n{err}"
                if target:
                    Path(target.strip()).write_text(out, encoding="utf-8")
    for link in re.findall(r"\]\((?!https?:)([\w./-]+)[^)]*\)", BLOCK.sub("", text)):
        assert (page.parent / link).exists(), link


def test_the_reference_names_the_whole_public_surface():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in delegsim.__all__:
        assert getattr(delegsim, name).__doc__
        assert f"`{name}" in reference, name


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
