"""The hash of a user's agent, or of any other object that may hold the user's code.

A study resumes only if this hash is unchanged. It covers:

- the object's pickle by value, which holds its data, its code and the globals that the code reads,
  as they are in memory;
- the same for each of the user's modules that its functions import when they are called;
- the source files of the user's modules that it uses, except the main script, in which the call of
  the study itself may be edited;
- the name and version of each installed library that it uses.

Every doubt is settled against reuse. An object that cannot be pickled, or whose inputs cannot be
known, has no hash. One whose pickle varies between processes is seen as changed.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar

from delegsim.study.hashing.imports import UnknownInputs, late_imports, nested_code
from delegsim.study.hashing.origins import Origins, module_path, top_package
from delegsim.study.hashing.pickling import ByValuePickler, CachedFunction, is_class_by_value

_IGNORED_PREFIXES = (
    "__annotations",
    "__builtins__",
    "__cached__",
    "__doc__",
    "__file__",
    "__firstlineno__",
    "__loader__",
    "__module__",
    "__path__",
    "__pydantic_",
    "__signature__",
    "__slotnames__",
    "__spec__",
    "__warningregistry__",
    "_abc_impl",
)
"""Members that Python and pydantic add to a class or a module, some only when it is first used."""


@dataclass(frozen=True)
class ObjectHash:
    """The result of hashing an object.

    Attributes:
        digest: the SHA-256 digest, or None if the object cannot be hashed.
        obstacle: why it cannot.
        origins: which modules count as the user's, as seen from this object.
        late_modules: the user's modules that its functions import when they are called.
    """

    digest: str | None
    origins: Origins
    obstacle: str = ""
    late_modules: dict[str, ModuleType] = field(default_factory=dict)


def hash_object(thing: object) -> ObjectHash:
    """Hash an object with all of the user's code that it uses."""
    defined = thing.func if isinstance(thing, partial) else thing
    origins = Origins(home=getattr(defined, "__module__", None))
    sha = hashlib.sha256()
    pickler = _HashingPickler(SimpleNamespace(write=sha.update), origins)
    try:
        pickler.dump(thing)
        for line in _module_versions(pickler.modules, origins):
            sha.update(f"{line}\n".encode())
    except (Exception, SystemExit) as error:  # from the user's own __reduce__ or imports
        return ObjectHash(None, origins, obstacle=str(error) or type(error).__name__)
    return ObjectHash(sha.hexdigest(), origins, late_modules=pickler.late_modules)


def _module_versions(modules: set[str], origins: Origins) -> list[str]:
    """A line for each library with its version, and for each user's module with its file's hash."""
    lines = set()
    for module in modules - {"__main__"}:
        version = origins.library_version(module)
        if version is not None:
            lines.add(f"{top_package(module)} {version}")
            continue
        path = module_path(module)
        if path and path.is_file():
            lines.add(f"{module} {hashlib.sha256(path.read_bytes()).hexdigest()}")
    return sorted(lines)


class _HashingPickler(ByValuePickler):
    """Writes a pickle that is only hashed, never loaded.

    It leaves out what differs between two processes with the same agent, such as file names and the
    order of sets, and adds what an ordinary pickle misses.

    Attributes:
        modules: the names of all modules that the pickle draws on.
        late_modules: the user's modules that are imported inside functions.
    """

    def __init__(self, file: Any, origins: Origins) -> None:
        super().__init__(file, origins)
        self.modules: set[str] = set()
        self.late_modules: dict[str, ModuleType] = {}
        self._library_names: dict[str, dict[int, str]] = {}

    def persistent_id(self, thing: Any) -> object:
        """A substitute for a built-in value whose pickle would vary, or None for any other.

        A pickle shows whether two equal strings or tuples are one object, which is Python's choice.
        """
        kind = type(thing)
        if kind is str:
            return hashlib.sha256(b"str" + thing.encode(errors="surrogatepass")).digest()
        if kind is bytes:
            return hashlib.sha256(b"bytes" + thing).digest()
        if kind is tuple:
            return ["tuple", *thing]
        if kind in (set, frozenset):
            return [kind.__name__, *sorted(thing, key=repr)]
        return None

    def reducer_override(self, thing: Any) -> Any:
        if thing is import_module:
            raise UnknownInputs("it finds its inputs through import_module")
        self.modules.add(_module_of(thing))
        reduced = super().reducer_override(thing)
        by_name = reduced is NotImplemented

        if isinstance(thing, FunctionType):
            return reduced if by_name else _as_parts(self._function_parts(thing, reduced))
        if is_class_by_value(thing, reduced):
            return _as_parts([thing.__qualname__, type(thing), thing.__bases__, _members(thing)])
        if isinstance(thing, CachedFunction) and not by_name:
            return _as_parts([thing.__wrapped__])
        if isinstance(thing, type) or not by_name:
            return reduced
        parts = self._other_parts(thing)
        return NotImplemented if parts is None else _as_parts(parts)

    def _function_parts(self, function: FunctionType, reduced: tuple[Any, ...]) -> list[object]:
        # cloudpickle's state has the defaults, the closure and the globals that the code reads.
        attributes, state = reduced[2]
        state.pop("_cloudpickle_submodules", None)  # it depends on what else has been imported
        parts = [function.__code__, attributes, state]
        if self.origins.is_users(function.__globals__.get("__name__")):
            parts.append(_globals_of_class_bodies(function))
            parts.append(self._late_imports(function))
        return parts

    def _late_imports(self, function: FunctionType) -> list[ModuleType]:
        names = late_imports(function, self.origins)
        self.modules.update(names)
        own = [name for name in names if self.origins.is_users(name)]
        packages = {top_package(name) for name in own} - {"__main__"}
        for name, module in list(sys.modules.items()):
            if top_package(name) in packages:
                self.late_modules[name] = module
        return [sys.modules[name] for name in own]

    def _other_parts(self, thing: Any) -> list[object] | None:
        """What stands for anything but a function or a class. None leaves it to cloudpickle."""
        if isinstance(thing, CodeType):
            return _code_parts(thing)
        if isinstance(thing, ModuleType):
            if self.origins.is_users(thing.__name__):
                return [thing.__name__, _members(thing)]
            return [thing.__name__]
        if isinstance(thing, TypeVar):
            return [thing.__name__]
        module = _module_of(type(thing))
        if self.origins.is_users(module):
            return _instance_parts(thing)
        name = self._name_in_library(thing, module)
        if name:
            return [module, name]

        # The pickles of tensors and of compiled functions differ from one process to the next.
        torch = sys.modules.get("torch")
        if torch and isinstance(thing, torch.Tensor):
            return [str(thing.dtype), thing.detach().cpu().numpy()]
        if top_package(module) in ("numba", "delegsim") and hasattr(thing, "py_func"):
            return [thing.py_func, thing.targetoptions]
        return None

    def _name_in_library(self, thing: object, module: str) -> str | None:
        """The name of a library's ready-made object, such as SciPy's `norm`, whose state varies."""
        if module == "builtins":  # its `_` is merely the last result of an interactive session
            return None
        if module not in self._library_names:
            members = getattr(sys.modules.get(module), "__dict__", {})
            self._library_names[module] = {id(value): name for name, value in members.items()}
        return self._library_names[module].get(id(thing))


def _as_parts(parts: list[object]) -> tuple[Any, ...]:
    """A recipe for pickle that writes `parts` as an object's state, where they may form cycles."""
    return object, (), parts


def _module_of(thing: object) -> str:
    if isinstance(thing, ModuleType):
        return thing.__name__
    is_definition = inspect.isroutine(thing) or isinstance(thing, type)
    module = getattr(thing if is_definition else type(thing), "__module__", None)
    return module if isinstance(module, str) else "builtins"  # compiled types may name none


def _code_parts(code: CodeType) -> list[object]:
    """Compiled code without its file name and line numbers."""
    return [
        code.co_code,
        code.co_consts,
        code.co_names,
        code.co_varnames,
        code.co_freevars,
        code.co_exceptiontable,
        code.co_argcount,
        code.co_posonlyargcount,
        code.co_kwonlyargcount,
        code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS),
    ]


def _globals_of_class_bodies(function: FunctionType) -> dict[str, object]:
    """The globals named in the body of a class inside `function`, which cloudpickle misses."""
    found = {}
    for code in nested_code(function.__code__):
        is_class_body = not code.co_flags & inspect.CO_OPTIMIZED
        if is_class_body:
            for name in code.co_names:
                if name in function.__globals__:
                    found[name] = function.__globals__[name]
    return found


def _members(owner: object) -> dict[str, object]:
    """The attributes of a class or a module that can bear on its behaviour."""
    members = vars(owner)
    return {
        name: members[name]
        for name in sorted(members)
        if name == "__pydantic_fields__" or not name.startswith(_IGNORED_PREFIXES)
    }


def _instance_parts(instance: Any) -> list[object]:
    """An object of a user's class, with the attributes that its own `__getstate__` may omit."""
    recipe = [
        list(part) if isinstance(part, Iterator) else part for part in instance.__reduce_ex__(4)
    ]
    return [type(instance), recipe, object.__getstate__(instance)]
