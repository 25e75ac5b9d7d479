"""How the model-based learner's inner loops are compiled.

The loops run along rows of single-precision numbers, of which a processor handles eight or more in
one instruction. For that, Numba must be free to reorder sums (`fastmath`), and no double-precision
constant may enter the arithmetic, which is why ZERO and ONE exist. Under `fastmath`, infinity and
NaN must not occur.
"""

from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from delegsim.model.compiled import in_place, kernel

Singles: TypeAlias = NDArray[np.float32]

ZERO = np.float32(0)
ONE = np.float32(1)

fast_kernel = partial(kernel, fastmath=True, error_model="numpy")
"""Compiles a function with `fastmath`, and without checks for division by zero."""

fast_inline = partial(in_place, fastmath=True, forceinline=True)
"""The same for a small function that makes no array, and is inlined into the kernels."""
