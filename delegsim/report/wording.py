"""Small pieces of wording that the report's sentences, tables and plots share."""

from typing import Any

from delegsim.model.text import amount, percent, visible, with_unit

LONGEST_NAME = 60
"""The most characters of a user's name in a sentence."""

_ILLEGAL_IN_XML = {0xFFFE: "\ufffd", 0xFFFF: "\ufffd"}
"""Two code points that would make an SVG file invalid, each with the replacement character."""


def money(value: float, unit: str) -> str:
    """An amount to four digits, with its unit."""
    return with_unit(amount(value), unit)


def shorten(name: str, longest: int = 32) -> str:
    """A user's name that is safe to draw, in at most `longest` characters.

    A long name loses its middle, because names often differ only at their end.
    """
    name = visible(name).translate(_ILLEGAL_IN_XML)
    if len(name) <= longest:
        return name
    tail_length = longest // 3
    head_length = longest - tail_length - 1
    return f"{name[:head_length]}…{name[-tail_length:]}"


def join_with_and(items: list[str]) -> str:
    """One or more items as "a", "a and b" or "a, b and c"."""
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} and {items[-1]}"


def option_name(option: dict[str, Any], *, is_continuous: bool) -> str:
    """The name of an option in a price list. A continuous effort's own name is only a number."""
    if is_continuous:
        return f"effort {option['option']}"
    return option["option"]


def describe_choice(group: dict[str, Any]) -> str:
    """What a group of users takes. With noise it is their likeliest choice, and its chance."""
    taken = "nothing" if group["takes"] is None else group["takes"]
    if group["chance"] < 1:
        return f"{taken} ({percent(group['chance'])})"
    return taken
