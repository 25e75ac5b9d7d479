"""What both kinds of instance share: they never change, so results can be cached by them."""

from functools import partial
from typing import Any, ClassVar, Self


class Immutable:
    """A value whose annotated attributes are its constructor's keyword arguments."""

    _fields: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls._fields = cls._fields or tuple(cls.__annotations__)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some of the constructor's arguments changed."""
        return type(self)(**{**self._arguments(), **changes})

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"an instance is immutable. Use instance.replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("an instance is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), ()  # so that copies are read-only too
