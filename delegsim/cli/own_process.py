"""What a command may do only if the process is its own, and no user's program has called it."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_OPENBLAS_SETTERS = (
    "scipy_openblas_set_num_threads64_",
    "scipy_openblas_set_num_threads",
    "openblas_set_num_threads64_",
    "openblas_set_num_threads",
)


def is_own_process() -> bool:
    """Whether the process was started as `delegsim` or as `python -m delegsim`.

    A program that calls `main` may have added agents or error models, which workers would lack.
    """
    if sys.modules["__main__"].__package__ == "delegsim":
        return True
    return Path(sys.argv[0]).name.lower() in ("delegsim", "delegsim.exe")


def use_one_blas_thread() -> None:
    """Keep linear algebra to one thread here and in workers, unless the user has set a number.

    A study's matrices are small, so further threads only spin, on cores that workers need.
    """
    if any(name in os.environ for name in _THREAD_VARIABLES):
        return
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # NumPy's OpenBLAS has read those variables already. A look-up in NumPy's extension module also
    # searches the libraries that it links.
    with suppress(ImportError, OSError):
        library = ctypes.CDLL(import_module("numpy._core._multiarray_umath").__file__)
        for name in _OPENBLAS_SETTERS:
            if hasattr(library, name):
                getattr(library, name)(1)


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Keep the garbage collector off all that this block makes, such as imported modules.

    It would scan them again and again, in vain, and once more at the exit.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
