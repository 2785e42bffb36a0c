"""Bringing one column to its type: whole counts, text, or the values of a label."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qecfit.core.spelling import spell
from qecfit.errors import DataError

Column = NDArray[Any]
Place = Callable[[int], str]

# Below 2^53, so that a count is the same as a float and as an integer.
MAX_COUNT = 10**15


def distinct(column: Column) -> tuple[NDArray[np.intp], list[Any]]:
    """Return each row's index into the distinct values, and those values in order of appearance.

    Work done on the distinct values and not on the rows is what keeps large tables quick.
    """
    try:
        codes, values = _factorize(column)
    except TypeError:  # cells that hold lists or dicts
        codes, values = pd.factorize(objects([as_text(cell) for cell in column]))
    return codes, list(values) if values.dtype.kind in "mM" else values.tolist()


def objects(values: Any) -> Column:
    """Make a one-dimensional object array, whatever the items are."""
    return np.fromiter(values, dtype=object, count=len(values))


def each(column: Column, function: Callable[[Any], Any], dtype: Any = object) -> Column:
    """Apply a function to every cell, calling it once for each distinct value."""
    codes, values = distinct(column)
    return np.fromiter(map(function, values), dtype=dtype, count=len(values))[codes]


def is_blank(value: Any) -> bool:
    """Say whether a cell holds nothing."""
    return not value if isinstance(value, str) else pd.isna(value) is True


def as_text(value: Any) -> str:
    """Write a cell as text.

    >>> [as_text(cell) for cell in (b"X  ", 3.0, None, float("nan"), 0.25)]
    ['X', '3', '', '', '0.25']
    """
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bytes):
        raw = value.split(b"\0")[0].strip()
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode("latin-1")
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if is_blank(value):
        return ""
    if isinstance(value, float | np.floating) and abs(float(value)) <= MAX_COUNT and value == int(value):
        return str(int(value))
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def shown(value: Any) -> str:
    """Quote a cell for a message."""
    text = as_text(value)
    if not text:
        return "empty"
    return repr(text if len(text) <= 60 else text[:57] + "...") if isinstance(value, str | bytes) else text


def refuse(bad: NDArray[np.bool_], place: Place, message: Callable[[int], str]) -> None:
    """Raise for the first bad row, if there is one, and say how many more there are."""
    if bad.any():
        row, more = int(bad.argmax()), int(bad.sum()) - 1
        others = f" The same goes for {more:,} more." if more else ""
        raise DataError(f"{place(row)}: {message(row)}{others}")


def as_counts(name: str, column: Column, place: Place) -> NDArray[np.int64]:
    """Check that a column holds whole numbers, 0 or more, and return it as int64."""
    numbers = column
    if column.dtype.kind not in "iuf":
        numbers = each(column, _number_or_nan, float)

    def check(bad: NDArray[np.bool_], cure: str) -> None:
        refuse(bad, place, lambda row: f"{name} is {shown(column[row])}. {cure}")

    if numbers.dtype.kind == "f":
        numbers = numbers.astype(float, copy=False)
        check(np.isnan(numbers), "Give a whole number, or remove the record.")
    check(numbers < 0, "A count cannot be negative: correct it or remove the record.")
    check(numbers > MAX_COUNT, f"The limit is {MAX_COUNT:.0e}: correct it or remove the record.")
    if numbers.dtype.kind == "f":
        # Counts computed as probability times shots carry rounding error in their last bits.
        whole = np.rint(numbers)
        per_shot, per_cycle = (spell("map", {target: "NAME"}) for target in ("probability", "per_cycle"))
        hint = f" If these are probabilities, pass {per_shot}, or {per_cycle}." if name == "errors" else ""
        slack = np.clip(4 * np.finfo(float).eps * whole, 1e-9 * (whole > 0), 0.01)
        check(np.abs(numbers - whole) > slack, f"A count must be a whole number.{hint}")
        numbers = whole
    return numbers.astype(np.int64, copy=False)


def as_label(column: Column) -> Column:
    """Return a column as bool, int64, float64 (NaN where blank) or text (empty where blank)."""
    kind = column.dtype.kind
    if kind == "b" or (kind in "iu" and (not len(column) or column.max() < 2**63)):
        return column.astype(bool if kind == "b" else np.int64, copy=False)
    if kind == "f":
        # By way of its digits, so that a float32 0.001 is the same label as a float64 0.001.
        return column if column.dtype == np.float64 else column.astype(str).astype(float)
    if kind == "m":
        return np.asarray(column / np.timedelta64(1, "s"))
    codes, values = distinct(column)
    if all(type(value) is str for value in values):
        return objects(values)[codes]
    filled = [value for value in values if not is_blank(value)]
    if filled and len(filled) == len(values) and all(isinstance(v, bool | np.bool_) for v in filled):
        return np.array(values, dtype=bool)[codes]
    if filled and all(_is_number(value) for value in filled):
        if len(filled) == len(values) and all(isinstance(v, int | np.integer) for v in filled):
            return np.array(values, dtype=np.int64)[codes]
        return np.array([np.nan if is_blank(v) else v for v in values], dtype=float)[codes]
    return objects([as_text(value) for value in values])[codes]


def combine_codes(columns: list[Column], size: int) -> NDArray[np.intp]:
    """Number the distinct combinations of values in order of appearance."""
    # A column that only rises, as times and row numbers do, sets every row apart.
    if any(column.dtype.kind in "if" and (column[1:] > column[:-1]).all() for column in columns):
        return np.arange(size)
    # The columns are the digits of one number. Hashing is the cost, so that is done as seldom as it can be.
    group: NDArray[np.intp] = np.zeros(size, dtype=np.intp)
    room = 1
    for column in columns if size else ():
        if column.dtype.kind == "i" and column.min() >= 0 and column.max() < 2**31:
            codes, base = column, int(column.max()) + 1
        else:
            codes, values = _factorize(column)
            if (base := len(values)) == size:
                return codes
        if room * base >= 2**62:
            group, seen = pd.factorize(group)
            room = len(seen)
        group, room = group * base + codes, room * base
    return pd.factorize(group)[0] if room > 1 else group


def first_rows(codes: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the first row of each group that `combine_codes` or `distinct` numbered."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def _factorize(column: Column) -> tuple[NDArray[np.intp], Column]:
    # Giving blanks a code of their own costs a second pass over text, and most columns have none.
    codes, values = pd.factorize(column)
    return pd.factorize(column, use_na_sentinel=False) if (codes < 0).any() else (codes, values)


def _is_number(value: Any) -> bool:
    if isinstance(value, int | np.integer):
        return not isinstance(value, bool) and abs(int(value)) < 2**53
    return isinstance(value, float | np.floating)


def _number_or_nan(value: Any) -> float:
    try:
        return np.nan if isinstance(value, bool | complex) else float(value)
    except (TypeError, ValueError):
        return np.nan
    except OverflowError:
        return np.inf
