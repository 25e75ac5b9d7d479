import sys
from pathlib import Path

import pytest

import delegsim

CASES = Path(__file__).parent / "cases"


@pytest.fixture(scope="session")
def case():
    """Load a reference instance by name."""
    return lambda name: delegsim.load_instance(CASES / f"{name}.json")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return its status, output and errors."""
    from delegsim.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code or 0, *capsys.readouterr()

    return call
