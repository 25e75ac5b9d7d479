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

from delegsim.model.compiled import in_place

Singles: TypeAlias = NDArray[np.float32]

ZERO = np.float32(0)
ONE = np.float32(1)

fast_kernel = partial(in_place, fastmath=True)
"""Compiles a function that makes no array, with `fastmath`."""

fast_inline = partial(fast_kernel, forceinline=True)
"""The same for a small function that is to be inlined into the kernels that call it."""
