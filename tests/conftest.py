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
