"""Numba's dispatcher, adapted so that the first run after installing waits less.

Left alone, Numba makes each function of a kernel a whole program. It wraps it for Python and for C,
optimises it, and generates its machine code. It then optimises and generates all that again in each
caller, and does so once more for every constant that an argument takes. Here a function has two
forms, and each is made only when it is first needed:

- Called from Python, it is a `Kernel`: optimised once with all that it calls, and cached on disk.
- Called from compiled code, it is a `_Subroutine`: translated for LLVM, and nothing more.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from delegsim.model import compile_notice
from delegsim.model.kernel_cache import KernelCache

SOURCE = Path(__file__).read_bytes()
"""This file decides what machine code comes out, so it is part of each kernel's fingerprint."""


class Kernel(CPUDispatcher):
    """A function that Numba compiles when it is first called.

    It takes the arguments of Numba's `Dispatcher`, which pickling relies on.
    """

    @property
    def _numba_type_(self) -> types.Dispatcher:
        """What compiled code finds when it names this function."""
        return types.Dispatcher(cast(Any, self._subroutine))

    @cached_property
    def _subroutine(self) -> "_Subroutine":
        options = {**self.targetoptions, "no_cpython_wrapper": True}
        return _Subroutine(self.py_func, {}, options, pipeline_class=_SubroutineCompiler)

    @cached_property
    def _disk_cache(self) -> KernelCache | None:
        """It is opened at the first call, since only then is all that the kernel reads defined."""
        with suppress(RuntimeError):  # no folder is writable
            self._cache = KernelCache(self, SOURCE)
            return self._cache
        return None

    def compile(self, sig: Any) -> Callable[..., Any]:
        """Load the machine code for these types of argument, or else make it."""
        with global_compiler_lock:
            cache = self._disk_cache
            if cache and cache.holds(sig, self.targetctx):
                return super().compile(sig)
            turn = cache.turn() if cache else nullcontext()
            with compile_notice.compiling(is_cached=cache is not None), turn, _gc_paused():
                return super().compile(sig)


@contextmanager
def _gc_paused() -> Iterator[None]:
    """The compiler makes many objects, which set off collections that read all of the program's."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Subroutine(CPUDispatcher):
    """A function as compiled code calls it. It has no machine code of its own."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Type a call. A constant argument counts as any other number, so one copy serves all."""
        args = tuple(types.unliteral(argument) for argument in args)
        kws = {name: types.unliteral(argument) for name, argument in dict(kws).items()}
        return super().get_call_template(args, kws)

    def add_overload(self, cres: Any) -> None:
        """Offer a translation to callers. Numba looks it up by its entry point, so it gets one."""
        result = self.targetctx.data_model_manager[cres.signature.return_type]
        if result.contains_nrt_meminfo() and not self.targetoptions["_nrt"]:
            name = self.py_func.__name__
            raise TypeError(f"{name} returns an array, so compile it with `kernel`.")
        entry_point = object()
        self.targetctx.insert_user_function(entry_point, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres._replace(entry_point=entry_point)


class _SubroutineCompiler(Compiler):
    """Numba's usual passes, which write into a `_Translation`."""

    def define_pipelines(self) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.library = _Translation(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _Translation(JITCodeLibrary):
    """LLVM code that is only ever linked into a kernel, which then optimises and generates it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
