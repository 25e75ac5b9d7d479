"""Design, simulate and stress-test menus of contracts for work whose effort is hidden.

The public names load on first use, so that `import delegsim` costs little beyond Gymnasium.
"""

from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# In a source checkout, `envs`, `agents` and `scenarios` lie beside this package, not in it.
_checkout = Path(__file__).resolve().parent.parent
if (_checkout / "pyproject.toml").is_file() and (_checkout / "envs").is_dir():
    __path__.append(str(_checkout))

_HOMES = {
    "Behaviour": "simulation",
    "ContinuousInstance": "model.continuous",
    "Contract": "model",
    "Duration": "model.market",
    "InputError": "model",
    "Instance": "model",
    "Market": "model.market",
    "Menu": "model",
    "Option": "model",
    "Solution": "solvers",
    "compare": "study.statistics",
    "contract": "solvers",
    "evaluate": "model",
    "expect": "simulation",
    "fit": "study.fit",
    "floors": "solvers",
    "load_instance": "files",
    "load_menu": "files",
    "run": "study.runner",
    "save_instance": "files",
    "save_menu": "files",
    "simulate": "simulation",
    "simulate_market": "simulation.market",
    "solve": "solvers",
    "stable_delta": "solvers.worst_case",
    "summarize": "study.statistics",
    "worst_case": "solvers.worst_case",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("agents", "generators"):
        return import_module(f"delegsim.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'delegsim' has no attribute {name!r}")
    return getattr(import_module(f"delegsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


import_module("delegsim.envs")  # registers the environments
