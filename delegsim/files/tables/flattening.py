"""From records with nested fields to a DataFrame with a column for each value.

The record {"usage": {"cost": 1}, "scores": [3, 4]} gives the columns usage.cost, scores[0] and
scores[1]. `nesting.py` and `records.py` call this once they know what the records are.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from delegsim.files import limits
from delegsim.files.spelling import fold_name
from delegsim.model import Floats, InputError

MOST_FIELDS = 64
"""A field with more parts than this gets a column for each only if one of them is expected."""

MOST_COLUMNS_OF_LIST = 256
"""A list that would give more columns, such as a transcript, stays one unless it is expected."""

MIXED_NUMBER_COLUMNS = "mixed numbers"
"""The key in a frame's `attrs` that lists the columns in which ints became floats.

In those columns a model called 4, beside one called 3.5, must not be renamed 4.0.
"""

_DTYPE_BY_CONTENT = {"integer": "Int64", "floating": float, "mixed-integer-float": float}


class _ListIndex(str):
    """A position in a list, such as "[0]". It joins a column's name without a dot."""


def flatten_records(
    records: Sequence[Any], expected: Collection[str], prefix: str = ""
) -> pd.DataFrame:
    """A row for each dict of `records`. Column names start with `prefix`."""
    fields = dict.fromkeys(chain.from_iterable(records))
    limits.require_table(len(records), len(fields))
    columns: dict[str, pd.Series] = {}
    for field in fields:
        is_joined_by_dot = bool(prefix) and not isinstance(field, _ListIndex)
        name = f"{prefix}.{field}" if is_joined_by_dot else f"{prefix}{field}"
        cells = [record.get(field) for record in records]
        for column_name, column in _columns_of_field(name, cells, expected).items():
            if column_name in columns:
                # Some records have {"a.b": 1} and others {"a": {"b": 1}}.
                _require_agreement(column_name, column, columns[column_name], expected)
                column = column.where(column.notna(), columns[column_name])
            columns[column_name] = column
        limits.require_table(len(records), len(columns))
    return pd.DataFrame(columns, index=pd.RangeIndex(len(records)), copy=False)


def _require_agreement(
    name: str, first: pd.Series, second: pd.Series, expected: Collection[str]
) -> None:
    """Refuse an expected name that leads to two different values in one record."""
    if fold_name(name) in map(fold_name, expected):
        differs = first.notna() & second.notna() & (first != second)
        if differs.any():
            raise InputError(
                f"{name!r} is both a field's own name and the path to a nested field, and they "
                f"differ, as {first[differs].iloc[0]!r:.40} and {second[differs].iloc[0]!r:.40} "
                "do. Rename one."
            )


def _columns_of_field(
    name: str, cells: list[Any], expected: Collection[str]
) -> dict[Any, pd.Series]:
    """The columns for the parts of a field, and one for the field itself if it has plain values."""
    cell_types = set(map(type, cells))
    columns = {}
    if cell_types & {dict, list}:
        # A field around the records is one object in every row, and may be as long as they are.
        distinct = {id(cell): cell for cell in cells}
        parts = {key: _as_record(cell) for key, cell in distinct.items()}
        reaches_inside = re.compile(rf"{re.escape(fold_name(name))}[.\[]")
        part_is_expected = any(reaches_inside.match(fold_name(column)) for column in expected)
        is_small = len(set(chain.from_iterable(parts.values()))) <= MOST_FIELDS
        if is_small and list in cell_types:
            is_small = _has_few_columns(parts.values())
        if part_is_expected or is_small:
            records = [parts[id(cell)] for cell in cells]
            columns = dict(flatten_records(records, expected, prefix=name).items())
    has_plain_values = bool(cell_types - {dict, list, type(None)})
    if has_plain_values or not columns:
        columns[name] = pd.Series(cells, dtype=object)
    return columns


def _has_few_columns(records: Iterable[dict[Any, Any]]) -> bool:
    """Whether these records have at most `MOST_COLUMNS_OF_LIST` different paths to values."""
    paths: set[tuple[Any, ...]] = set()
    for record in records:
        pending: list[tuple[tuple[Any, ...], Any]] = [((), record)]
        while pending:
            path, value = pending.pop()
            if isinstance(value, dict):
                pending += [((*path, key), part) for key, part in value.items()]
            elif isinstance(value, list):
                pending += [((*path, key), part) for key, part in enumerate(value)]
            else:
                paths.add(path)
        if len(paths) > MOST_COLUMNS_OF_LIST:
            return False
    return True


def widen_floats(values: np.ndarray) -> Floats:
    """Floats of any width as the 64-bit floats that they print as.

    A plain conversion turns a 32-bit 0.7 into 0.699999988, which lies below an edge at 0.7.
    """
    if values.dtype == np.float64:
        return values
    distinct, positions = np.unique(values, return_inverse=True)
    return distinct.astype(str).astype(float)[positions]


def _as_record(cell: Any) -> dict[Any, Any]:
    if isinstance(cell, list):
        return {_ListIndex(f"[{position}]"): item for position, item in enumerate(cell)}
    if isinstance(cell, dict):
        return cell
    return {}


def store_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a numeric dtype to each column that holds only numbers. Returns `frame`, changed."""
    for name in frame.columns:
        content = pd.api.types.infer_dtype(frame[name], skipna=True)
        if content == "mixed-integer-float":
            frame.attrs.setdefault(MIXED_NUMBER_COLUMNS, []).append(name)
        if content in _DTYPE_BY_CONTENT:
            with suppress(OverflowError, TypeError, ValueError):  # too long a number stays as it is
                frame[name] = frame[name].astype(_DTYPE_BY_CONTENT[content])
    return frame
