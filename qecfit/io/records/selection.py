"""Keeping the records that ``where`` asks for, by value or by comparison."""

import operator
import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.dates import moments_of, span_of
from qecfit.data.names import fold
from qecfit.data.notices import Doubt
from qecfit.data.validate import CHOICES, TEXT
from qecfit.data.values import Column, as_label, as_text, distinct, each, refuse, shown
from qecfit.errors import OptionError
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import find_column, unknown_column
from qecfit.io.records.source_table import SourceTable, preview
from qecfit.io.text.numerals import parse_number, typed_label, typed_value

_ORDER: dict[str, Callable[[Any, Any], Any]] = {
    ">=": operator.ge,
    "<=": operator.le,
    ">": operator.gt,
    "<": operator.lt,
}
_COMPARISON = re.compile(r"\s*(>=|<=|!=|>|<)\s*(.*)", re.DOTALL)


def select(tables: list[SourceTable], options: ReadOptions, source: str) -> list[SourceTable]:
    """Keep the rows that have one of the values asked for and pass every comparison."""
    for wanted, values in options.where.items():
        names = [find_column(table, wanted) for table in tables]
        if not any(names):
            raise unknown_column("where", wanted, [name for t in tables for name in t.columns], source)
        present = np.concatenate(
            [t.columns[n].astype(object) for t, n in zip(tables, names, strict=True) if n]
        )
        asked, comparisons = _conditions(values, {as_text(value) for value in distinct(present)[1]})
        kept, absent = [], dict.fromkeys(map(as_text, asked))
        for table, name in zip(tables, names, strict=True):
            if name is None:
                continue
            keep = np.full(len(table), bool(comparisons) and not asked)
            for value in asked:
                if (same := _equals(table, name, value, options)).any():
                    absent.pop(as_text(value), None)
                    keep |= same
            for sign, bound in comparisons:
                keep &= _compare(table, name, sign, bound, options)
            if keep.any():
                kept.append(table.take(keep))
        choices = f"the values left to choose from are {preview(present)}"
        if not kept:
            tests = [f"{wanted}={','.join(map(as_text, asked))}"] if asked else []
            tests += [f"{wanted}{sign}{bound}" for sign, bound in comparisons]
            raise OptionError(
                f"{source}: no record has {' and '.join(tests)}; {choices}. Change {spell('where')}."
            )
        if absent:
            kept[0].notices.append(Doubt(f"no record has {wanted}={','.join(absent)}; {choices}."))
        tables = kept
    return tables


def _conditions(values: tuple[Any, ...], held: set[str]) -> tuple[list[Any], list[tuple[str, str]]]:
    """Split what was asked into plain values and comparisons. Text that the column holds is a value."""
    asked: list[Any] = []
    comparisons = []
    for value in values:
        if not isinstance(value, str) or value in held:
            asked.append(value)
        elif value[:2] in ("=>", "=<"):
            if value[1:] not in held:
                raise OptionError(f"{spell('where')} has {value!r}. Write {value[1]} or {value[1]}= there.")
            asked.append(value[1:])
        elif match := _COMPARISON.fullmatch(value):
            first, *more = re.split(r",(?=\s*[<>!])", match[2])
            bounds = first.split(",") if match[1] == "!=" and first not in held else [first]
            comparisons += [(match[1], bound.strip()) for bound in bounds]
            comparisons += _conditions(tuple(more), set())[1]
        else:
            asked += value.split(",")
    return asked, comparisons


def _equals(table: SourceTable, name: str, value: Any, options: ReadOptions) -> Column:
    column, text = table.columns[name], as_text(value).strip()
    if name in ("pauli", *CHOICES):
        default = CHOICES.get(name, ("",))[0]
        return each(column, lambda cell: fold(as_text(cell) or default) == fold(text), bool)
    same = each(column, lambda cell: as_text(cell) == text, bool)
    if span := span_of(text):
        # A name that only holds the date is not equal to it.
        whole = each(column, lambda cell: bool(span_of(as_text(cell))) or as_text(cell).isdigit(), bool)
        same |= whole & (_side(column, span) == 0)
    if name not in TEXT and (name not in table.literal or as_label(column).dtype != object):
        typed, wanted = typed_label(column, options.decimal or table.decimal or ","), typed_value(value)
        if typed.dtype != object and not isinstance(wanted, str):
            same |= np.isclose(typed, wanted, rtol=1e-12 if typed.dtype.kind == "f" else 0, atol=0)
    return same


def _compare(table: SourceTable, name: str, sign: str, bound: str, options: ReadOptions) -> Column:
    if sign == "!=":
        return ~_equals(table, name, bound, options)
    column, number, span = table.columns[name], parse_number(bound, "."), span_of(bound)
    if number is None and span is None:
        raise OptionError(
            f"{spell('where')} compares {name} with {bound!r}. Give a number, or a date such as 2026-01-31."
        )
    if span:
        side, kind = _side(column, span), "date such as 2026-01-31"
    else:
        mark = options.decimal or table.decimal or ","
        numbers = typed_label(column, mark)
        if numbers.dtype == object:
            numbers = each(column, lambda cell: parse_number(as_text(cell), "."), object)
        numbers = numbers.astype(float)
        number = number or 0.0
        rounding = 1e-12 * np.any(numbers % 1 > 0)
        side, kind = np.where(np.isclose(numbers, number, rounding, 0), 0, numbers - number), "number"
    refuse(
        np.isnan(side) & each(column, lambda cell: as_text(cell).lower() not in ("", "nan"), bool),
        table.place,
        lambda row: (
            f"{name} is {shown(column[row])}, which is no {kind} and cannot be compared with {bound}."
        ),
    )
    return np.asarray(_ORDER[sign](side, 0))


def _side(column: Column, span: tuple[datetime, datetime]) -> Column:
    """Return -1, 0 or 1 for times before, within or after a span, and NaN for what is no time.

    A span without a time zone is in each cell's own. A cell without one, or in Unix seconds, is in UTC.
    """
    first, last = span

    def side(cell: Any) -> float:
        if own := moments_of([cell]):
            moment = own[0]
        elif 5e8 < (seconds := parse_number(as_text(cell), ".") or 0) < 5e9:
            moment = datetime.fromtimestamp(seconds, UTC)
        else:
            return np.nan
        moment = moment if first.tzinfo else moment.replace(tzinfo=None)
        return (moment > last) - (moment < first)

    return each(column, side, float)
