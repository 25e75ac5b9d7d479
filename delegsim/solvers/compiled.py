"""Compiling the inner steps of a search."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Step = TypeVar("Step", bound=Callable[..., Any])


def step(function: Step) -> Step:
    """Compile a function that allocates nothing, and that may add up its terms in any order.

    It does without Numba's reference counts, which triple the time of small steps on many arrays.
    """
    options: dict[str, Any] = {"_nrt": False, "fastmath": {"reassoc", "nsz", "nnan"}}
    return cast(Step, njit(function, cache=True, nogil=True, **options))
