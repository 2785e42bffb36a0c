"""Numbers as people and spreadsheets write them."""

import itertools
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.values import Column, Place, as_label, as_text, distinct, is_blank, objects, refuse, shown

_NOT_TAKEN = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—"})
# The typeset minus sign, and the full-width forms of East Asian keyboards.
_LOOKALIKES = {ord("−"): "-"} | {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,%"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_CODE = re.compile(r"^[+-]?0\d|^-\d{17}|\d_\d", re.MULTILINE)
_SPACES = " '’_\u00a0\u202f\u2009"
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}(?:(?P<by>[{_SPACES}{other}])\d{{3}}(?:(?P=by)\d{{3}})*|(?:{other}\d\d)+{other}\d{{3}})"
        rf"({mark}\d*)?"
    )
    for mark, other in ((r"\.", ","), (",", r"\."))
}


def parse_number(text: str, decimal: str) -> float | None:
    """Read a number, or return None if the text is not one under this decimal mark.

    >>> [parse_number(text, ",") for text in ("50.000", "1 234,5", "2,5 %", "0.5")]
    [50000.0, 1234.5, 0.025, None]
    """
    text = text.translate(_LOOKALIKES).strip()
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    other = "," if decimal == "." else "."
    if len(text) > 100:
        return None
    if not text.isdecimal():
        if _GROUPED[re.escape(decimal)].fullmatch(text):
            text = re.sub(f"[{_SPACES}{other}]", "", text)
        if other in text or not _PLAIN.fullmatch(text := text.replace(decimal, ".")):
            return None
    # Moving the exponent gives the same float as the fraction written out; dividing by 100 may not.
    if percent:
        return float(text) / 100 if "e" in text.lower() else float(text + "e-2")
    return float(text)


def decimal_evidence(columns: Iterable[Column]) -> tuple[set[str], bool]:
    """Return the decimal marks that some cell demands, and whether some cell reads two ways."""
    marks, two_ways = set(), False
    for column in columns:
        for shape in _shapes(distinct(column)[1]) if column.dtype == object else ():
            possible = [mark for mark in ".," if parse_number(shape, mark) is not None]
            two_ways |= len(possible) == 2
            if len(possible) == 1:
                marks.add(possible[0])
    return marks, two_ways


def _shapes(values: list[Any]) -> set[str]:
    """Return the cells that have a mark, with every digit but a leading zero as 1, so that few are left."""
    text = "".join(["\0" + v for v in values if isinstance(v, str) and ("." in v or "," in v)])
    for sign in ("", "+", "-", "−"):
        text = text.replace(f"\0{sign}0", f"\0{sign}\1")
    return set(text.translate(str.maketrans("023456789\1", "1111111110")).split("\0")[1:])


def as_numbers(name: str, column: Column, decimal: str, place: Place) -> Column:
    """Read a column of numbers, with NaN where nothing was measured."""
    if column.dtype.kind in "iuf":
        return column
    codes, values = distinct(column)
    kinds = set(map(type, values))
    if kinds <= {int, float}:
        with suppress(OverflowError):
            return np.array(values, dtype=float)[codes]
    if kinds == {str}:
        plain = _plain_numbers(values, "\n".join(values), decimal)
        if plain is not None:
            return plain[codes]
    numbers = [_cell(value, decimal) for value in values]

    def message(row: int) -> str:
        other = "comma" if decimal == "." else "point"
        if _cell(column[row], "," if decimal == "." else ".") is not None:
            return (
                f"{name} is {shown(column[row])}. If the decimal mark is a {other}, pass "
                f"{spell('decimal', other)}."
            )
        return f"{name} is {shown(column[row])}, which is not a number. Correct it or remove the record."

    refuse(np.array([number is None for number in numbers], dtype=bool)[codes], place, message)
    return np.array(numbers, dtype=float)[codes]


def typed_label(column: Column, decimal: str) -> Column:
    """Turn a label into numbers or booleans if all of it reads so. Codes such as 007 stay text."""
    column = as_label(column)
    if column.dtype == object:
        codes, values = distinct(column)
        if len(values) < 10 and {value.lower() for value in values} <= {"true", "false"}:
            return np.array([value.lower() == "true" for value in values], dtype=bool)[codes]
        if _CODE.search(lines := "\n".join(values)):
            return column
        for mark in dict.fromkeys((decimal, ".")):
            numbers = _plain_numbers(values, lines, mark)
            if numbers is None:
                read = list(itertools.takewhile(_is_read, (_cell(value, mark) for value in values)))
                numbers = np.array(read, dtype=float) if len(read) == len(values) else None
            if numbers is not None and np.isfinite(numbers).any() and not np.isinf(numbers).any():
                if any(values[at].isdecimal() for at in np.flatnonzero(np.abs(numbers) > 2**53 - 1)):
                    break  # an identifier with more digits than a float keeps
                column = numbers[codes]
                break
    if column.dtype.kind == "f" and np.all((np.abs(column) < 2**53) & (column == np.rint(column))):
        return column.astype(np.int64)
    return column


def typed_value(value: Any) -> Any:
    """Type one value as `typed_label` would."""
    return typed_label(objects([value]), ".").tolist()[0]


def _plain_numbers(values: list[Any], lines: str, decimal: str) -> Column | None:
    """Convert a column as programs write it in one go, which is ten times quicker than cell by cell."""
    if not lines.strip(f"0123456789{decimal}eE+-\n"):
        with suppress(ValueError):
            return np.array([float(value.replace(",", ".") or "nan") for value in values])
    return None


def _is_read(number: float | None) -> bool:
    return number is not None


def _cell(value: Any, decimal: str) -> float | None:
    if isinstance(value, float):
        return value
    if is_blank(value):
        return np.nan
    text = as_text(value)
    if text.strip().lower() in _NOT_TAKEN:
        return np.nan
    return parse_number(text, decimal if isinstance(value, str | bytes) else ".")
