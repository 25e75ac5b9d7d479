"""The one error that bad input raises, and the checks that word it."""

import difflib
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real


class InputError(ValueError):
    """Bad input. The message names the place, the fault and the mend."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, a field) in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def unknown(kind: str, name: object, known: Collection[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one as the mend."""
    close = difflib.get_close_matches(str(name), list(known), n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(list(known)[:20]) + (", ..." if len(known) > 20 else "")
    return InputError(f"unknown {kind} {name!r}.{guess} Use one of: {listed}.")


def require_count(place: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{place} is {value!r}. Give a whole number of at least {least}.")


def require_amount(place: str, value: object) -> None:
    """Refuse anything but a finite number of at least 0."""
    # Asking for float first spares most calls the slow test against an abstract class.
    if (
        isinstance(value, bool)
        or not isinstance(value, (float, Real))
        or not 0 <= float(value) < math.inf
    ):
        raise InputError(f"{place} is {value!r}. Give a finite number of at least 0.")
