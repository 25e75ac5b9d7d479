"""Where compiled kernels are kept between runs, and when they are out of date.

Numba's own cache watches only the file that defines a kernel. But the machine code also holds the
kernels that it calls and the constants that it reads, wherever those are defined. So each cache
file here has a fingerprint of all these in its name, and an upgrade never finds the old code.
"""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from filelock import FileLock
from numba.core.caching import FunctionCache, IndexDataCacheFile

MAX_LOCK_SECONDS = 120
"""How long to wait for another process that compiles the same kernel, before doing it here too."""


class KernelCache(FunctionCache):
    """The cache of one kernel. Making one raises RuntimeError if no folder is writable."""

    def __init__(self, kernel: Any, compiler_source: bytes) -> None:
        super().__init__(kernel.py_func)
        digest = hashlib.sha256(compiler_source)
        for part in ingredients(kernel, seen=set()):
            digest.update(repr(part).encode())
        fingerprint = digest.hexdigest()[:16]

        # Numba's name for the files is "module.function-line.pyXY".
        function_name, _, rest = self._impl.filename_base.rpartition("-")
        python_version = rest.rpartition(".")[2]
        self.folder = Path(self.cache_path)
        self.name = f"{function_name}-{fingerprint}.{python_version}"
        self.any_version = f"{function_name}-*.{python_version}.*"
        self._cache_file = IndexDataCacheFile(self.cache_path, self.name, fingerprint)

    def holds(self, sig: Any, context: Any) -> bool:
        """Whether code for these types of argument has been stored."""
        return self._index_key(sig, context.codegen()) in self._cache_file._load_index()

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store the code, and delete older versions of it. A full disk must not end the run."""
        with suppress(OSError):
            super().save_overload(sig, data)
            for path in self.folder.glob(self.any_version):
                if not path.name.startswith(self.name):
                    path.unlink()

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another process compiles this kernel, so that its code can be reused."""
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a time-out, or a disk without locks
                lock = FileLock(self.folder / f"{self.name}.lock", timeout=MAX_LOCK_SECONDS)
                stack.enter_context(lock)
            yield


def ingredients(thing: Any, seen: set[int]) -> Iterator[Any]:
    """All that a kernel, or a value that it reads, puts into machine code, as printable values."""
    if hasattr(thing, "py_func") and not isinstance(thing, ModuleType):
        yield thing.py_func.__qualname__
        for name, value in sorted(thing.targetoptions.items()):
            yield name, sorted(value) if isinstance(value, set) else value
        yield from ingredients(thing.py_func, seen)
    elif isinstance(thing, FunctionType) and not _is_from_library(thing):
        if id(thing) not in seen:
            seen.add(id(thing))
            yield from _function_ingredients(thing, seen)
    elif isinstance(thing, type):
        yield thing.__qualname__, getattr(thing, "_fields", None)
        for field_type in inspect.get_annotations(thing).values():
            if hasattr(field_type, "_fields"):
                yield from ingredients(field_type, seen)
    elif isinstance(thing, tuple):
        yield getattr(thing, "_fields", len(thing))
        for item in thing:
            yield from ingredients(item, seen)
    elif isinstance(thing, np.ndarray):
        yield thing.dtype, thing.shape, thing.tobytes()
    elif isinstance(thing, frozenset):
        yield sorted(map(repr, thing))
    elif isinstance(thing, ModuleType) or callable(thing):
        yield getattr(thing, "__name__", type(thing).__name__)
    else:
        yield thing


def _function_ingredients(function: FunctionType, seen: set[int]) -> Iterator[Any]:
    """A function's instructions, and every value that they can name."""
    values = list(function.__defaults__ or ())
    values.extend(cell.cell_contents for cell in function.__closure__ or ())
    # The order of a named tuple's fields is compiled in, though only an annotation names it.
    values.extend(hint for hint in function.__annotations__.values() if hasattr(hint, "_fields"))
    names: list[str] = []
    for code in _with_nested_code(function.__code__):
        yield code.co_code, code.co_names, code.co_varnames
        names.extend(code.co_names)
        values.extend(value for value in code.co_consts if not isinstance(value, CodeType))

    read = [function.__globals__[name] for name in names if name in function.__globals__]
    values.extend(read)
    for module in read:
        if isinstance(module, ModuleType) and not _is_from_library(module):
            values.extend(vars(module)[name] for name in names if name in vars(module))
    for value in values:
        yield from ingredients(value, seen)


def _with_nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested_code(constant)


def _is_from_library(thing: FunctionType | ModuleType) -> bool:
    """Whether Numba supplies the code for it. Its cache is tied to Numba's version already."""
    module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    return module.partition(".")[0] in (np.__name__, numba.__name__, "math")
