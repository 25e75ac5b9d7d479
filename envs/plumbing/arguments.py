"""The environments' constructor arguments, and the checks that they all share.

A single environment and its vector form take the same arguments, so these are declared once, as a
dataclass from which both inherit. The single environment's docstring describes them.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from delegsim.envs.plumbing.argument_forms import read_argument
from delegsim.envs.plumbing.rendering import check_render_mode
from delegsim.files import load_instance
from delegsim.files.documents.menus import load_menu
from delegsim.model import (
    AnyInstance,
    Behaviour,
    Contract,
    InputError,
    Instance,
    Menu,
    prefix_errors,
    unknown_name_error,
)
from delegsim.model.outside import against, listed_rivals
from delegsim.model.scorecard import DEFAULT_STAY
from delegsim.simulation.market import Market

InstanceSource: TypeAlias = AnyInstance | str | Path
"""An instance, the path of its file, or the name of a bundled one."""

RivalSource: TypeAlias = Menu | str | Path | Sequence[Menu | str | Path] | None
"""A rival's menu, the path of its file, or several of those."""

Constructor = TypeVar("Constructor", bound=Callable[..., Any])

INFO_KEY_OF_REWARD = {"sampled": "profit", "expected": "expected_profit"}
"""For each value of the argument `reward`, the entry of `info` that `step` returns as reward."""


@dataclass(eq=False, repr=False, kw_only=True)
class MenuDesignArguments:
    """The arguments of MenuDesign-v0. `MenuDesignEnv` describes them."""

    instance: InstanceSource | Callable[[np.random.Generator], AnyInstance] = "swe-bench"
    users_per_step: int = 100
    horizon: int = 200
    k: int | None = None
    delta: float = 0.0
    drift_to: ArrayLike | Mapping[str, float] | None = None
    behaviour: Behaviour = Behaviour()  # noqa: RUF009 (it is frozen)
    reward: str = "sampled"
    monotone: bool = False
    safety: float = 0.0
    show_prices: bool = False
    rival: RivalSource = None


@dataclass(eq=False, repr=False, kw_only=True)
class ProviderArguments:
    """The arguments of Provider-v0. `ProviderEnv` describes them."""

    instance: InstanceSource = "swe-bench"
    menu: Menu | str | Path | None = None
    horizon: int = 200
    reward: str = "sampled"
    rival: RivalSource = None


@dataclass(eq=False, repr=False, kw_only=True)
class QueueArguments:
    """The arguments of Queue-v0. `QueueEnv` describes them."""

    instance: InstanceSource = "swe-bench"
    market: Market | None = None
    horizon: int | None = None
    k: int | None = None
    monotone: bool = False
    safety: float = 0.0
    max_jobs: int | None = None
    reward: str = "sampled"
    rival: RivalSource = None


@dataclass(eq=False, repr=False, kw_only=True)
class ReputationArguments:
    """The arguments of Reputation-v0. `ReputationEnv` describes them."""

    instance: InstanceSource = "swe-bench"
    contract: Contract | None = None
    strikes: list[int] | None = None
    limit: int | None = None
    stay: float = DEFAULT_STAY
    fear: str | float | None = None
    false_alarm: float | None = None
    hide_score: bool = False
    horizon: int | None = None
    reward: str = "sampled"


def checks_arguments(constructor: Constructor) -> Constructor:
    """Decorate an environment's class, or a function that makes one, to tidy its arguments.

    A misspelt name is answered with the nearest right one, `render_mode` is checked, and values
    that come from NumPy, pandas or a spec's JSON are converted by `read_argument`.
    """
    if isinstance(constructor, type):
        own_init = vars(constructor)["__init__"]
        constructor.__init__ = checks_arguments(own_init)  # type: ignore[misc]
        return cast(Constructor, constructor)

    signature = inspect.signature(constructor)
    known_names = [name for name in signature.parameters if name != "self"]
    is_vector = "num_envs" in known_names

    @wraps(constructor)
    def construct(*positional: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in known_names:
                raise unknown_name_error("argument", name, known_names)
        given = signature.bind(*positional, **keywords).arguments
        check_render_mode(given.get("render_mode"), is_vector=is_vector)
        converted = {name: read_argument(name, value) for name, value in given.items()}
        return constructor(**converted)

    return cast(Constructor, construct)


def finite_instance(
    source: InstanceSource, rival: RivalSource = None, behaviour: Behaviour | None = None
) -> Instance:
    """Load the argument `instance`, net of any `rival`. A continuous effort becomes a grid."""
    loaded = load_instance(source) if isinstance(source, str | Path) else source
    if not isinstance(loaded, AnyInstance):
        raise InputError(f"instance is {source!r}. Give an Instance, a path or a bundled name.")
    loaded.require_types()
    if rival is None:
        return loaded.finite()
    menus: list[Any] = []
    for entry in listed_rivals(rival):
        with prefix_errors("rival"):
            menus.append(load_menu(entry, loaded) if isinstance(entry, str | Path) else entry)
    return against(loaded, menus, behaviour or Behaviour()).finite()


def info_key_of_reward(reward: str) -> str:
    """Check the argument `reward`, and return the entry of `info` that it selects."""
    kinds = tuple(INFO_KEY_OF_REWARD)
    if reward not in kinds:
        raise unknown_name_error("reward", reward, kinds)
    return INFO_KEY_OF_REWARD[reward]
