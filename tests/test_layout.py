import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "delegsim/model": set(),
    "delegsim/solvers": {"model"},
    "delegsim/simulation": {"model"},
    "delegsim/files": {"model", "scenarios"},
    "envs": {"model", "solvers", "simulation", "files"},
    "agents": {"model", "solvers"},
}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_layers_import_only_what_lies_below(folder):
    allowed = MAY_IMPORT[folder] | {Path(folder).name, "text"}
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("delegsim."):
                assert node.module.split(".")[1] in allowed, f"{path.name}: {node.module}"


def test_the_command_line_starts_without_heavy_libraries():
    code = "import sys, delegsim.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"numba", "pandas", "scipy", "matplotlib", "pydantic", "highspy"}
    assert not heavy & set(loaded.stdout.split())
