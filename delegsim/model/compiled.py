"""Compiling with Numba, and the compiled copies of the choice rule in `choice.py`.

A kernel is a function that Numba compiles to machine code. Kernels cannot call `choice.choose`,
which works on whole arrays, so they call `prefers` or `choose_one` instead.

Users wait for the compiler after installing, and these habits keep that wait short:

- Allocate arrays in Python and pass them in, so that the kernel can be `in_place`. Reference counts
  then vanish from its code, and each kind of `np.zeros` in a kernel takes 0.2 s to compile.
- Write loops. Array expressions, assigning an array to a slice and sorting take up to seconds.
- Always pass the same types and memory layouts, since each combination is compiled afresh.

`kernel_compiler` does the compiling, `kernel_cache` stores the result, and `compile_notice` tells
the user about a long wait.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from delegsim.model.choice import ROUNDING, ROUNDING_PER_TOLERANCE, Floats
from delegsim.model.kernel_compiler import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

DEFAULT_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "no_cfunc_wrapper": True,
    # Numba would copy these from whichever caller it compiled first, and results could then differ.
    "fastmath": False,
    "error_model": "python",
    "forceinline": False,
    "_nrt": True,
}

ANY_ORDER = {"reassoc", "nsz", "nnan"}
"""The `fastmath` flags that let terms be added up in any order."""


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that releases the GIL. It is cached on disk, if anywhere is writable."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    return cast(Function, Kernel(function, {}, DEFAULT_OPTIONS | options))


def in_place(function: Function, **options: Any) -> Function:
    """Compile a kernel that makes and returns no array. Division by zero is as in NumPy."""
    return kernel(function, _nrt=False, error_model="numpy", **options)


def inlined(function: Function) -> Function:
    """Compile an `in_place` helper that is inlined, with its arithmetic exactly as written."""
    return in_place(function, forceinline=True)


def inlined_fastmath(function: Function) -> Function:
    """Compile an `in_place` helper that is inlined, and may add up its terms in any order."""
    return in_place(function, forceinline=True, fastmath=ANY_ORDER)


@inlined
def prefers(utility: float, margin: float, other_utility: float, other_margin: float) -> bool:
    """Whether `choose` takes one option over another, for a search with money scaled to 1."""
    return utility > other_utility + ROUNDING or (
        utility >= other_utility - ROUNDING and margin > other_margin
    )


@inlined
def choose_one(values: Floats, prices: Floats, costs: Floats, tolerance: float) -> int:
    """`choose` for one type, from its value, the price and the cost of each action.

    Opting out is the index after the last action.
    """
    count = len(prices)
    best_utility = 0.0
    for action in range(count):
        best_utility = max(best_utility, values[action] - prices[action])
    opting_out_is_tied = best_utility <= tolerance

    # Ties are rare, so first count them in a loop that has no branches and runs fast.
    choice = count
    ties = int(opting_out_is_tied)
    for action in range(count):
        tied = values[action] - prices[action] >= best_utility - tolerance
        choice = action if tied else choice
        ties += tied
    if ties == 1:
        return choice

    # The highest margin wins a tie. Going backwards lets the first of equal margins win.
    choice = count
    best_margin = 0.0 if opting_out_is_tied else -np.inf
    for action in range(count - 1, -1, -1):
        margin = prices[action] - costs[action]
        tied = values[action] - prices[action] >= best_utility - tolerance
        if tied and margin >= best_margin - ROUNDING_PER_TOLERANCE * tolerance:
            choice = action
            best_margin = max(best_margin, margin)
    return choice
