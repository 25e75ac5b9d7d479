"""Numbers and names as people read them."""

import math
import re
import unicodedata
from typing import Annotated

Column = Annotated[str, "COL"]
"""The heading of a column in a user's table."""

CURRENCY_SIGN = "Sc"
"""The Unicode category of $, € and their like."""

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def amount(value: float | None) -> str:
    """Four significant digits, without an exponent at everyday sizes."""
    if value is None or math.isnan(value):
        return "-"
    if 1e3 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.4g}"  # adding 0.0 turns -0.0 into 0.0


def with_unit(number: str, unit: str) -> str:
    """A number with its unit: a currency's sign goes before it, and a word after it."""
    if not unit:
        return number
    if unicodedata.category(unit[-1]) != CURRENCY_SIGN:
        return f"{number} {unit}".rstrip()
    sign = "-" if number.startswith("-") else ""
    return f"{sign}{unit}{number.removeprefix('-')}"


def visible(text: str) -> str:
    """`text` with control characters spelt out, so that it cannot drive a terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def percent(share: float | None) -> str:
    """A share as a percentage, with a decimal where it tells something."""
    if share is None or math.isnan(share):
        return "-"
    rounded = round(100 * float(share), 1)  # a NumPy float would round another way
    return f"{rounded + 0.0:g}%"


def percent_of_some(share: float) -> str:
    """A percentage that does not show a small share as none."""
    if 0 < share < 0.001:
        return "under 0.1%"
    return percent(share)


def percent_at_least(share: float) -> str:
    """A percentage that is rounded down, so that "at least" before it stays true."""
    tenths = math.floor(1000 * share + 1e-9)  # a share that is exact but for rounding stays exact
    return percent(tenths / 1000)


def counted(count: int, noun: str) -> str:
    """A number of things, as in "1 type" and "3 types"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def rough(value: float) -> str:
    """Two significant digits, as suits an error."""
    return amount(float(f"{value:.2g}"))
