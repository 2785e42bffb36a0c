"""Reading a time in place of cycles."""

import re

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.delays import SECONDS, in_steps, seconds_in, split_unit
from qecfit.data.experiments import RESERVED
from qecfit.data.names import FAILURE_MEASURES, fold
from qecfit.data.values import Column, as_text, distinct, each, is_blank, refuse, shown
from qecfit.errors import OptionError
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import NeedsOptions, either, map_hint, set_hint
from qecfit.io.records.measures.growth import numbers_in
from qecfit.io.records.missing import looks_like
from qecfit.io.records.source_table import Role, SourceTable, constant
from qecfit.io.text.numerals import as_numbers, decimal_evidence

_UNIT_COLUMNS = ("durationunit", "durationunits", "timeunit", "timeunits", "delayunit", "delayunits")
_CELL = re.compile(r"(.*[\d.,]) ?([^\W\d_]+)")
# In seconds, these may as well be the clock's time or the computer's.
_VAGUE = ("t", "time", "times", "duration", "durations")


def find_duration(table: SourceTable, options: ReadOptions) -> None:
    """Give the rows that have no cycles their time in seconds, if a column holds it."""
    columns = table.columns
    nothing = constant(None, len(table))
    uncounted = each(columns.get("cycles", nothing), is_blank, bool)
    # Beside cycles, a row that was not taken is no sign of an experiment in time.
    measure = next((columns[name] for name in FAILURE_MEASURES if name in columns), None)
    wanting = uncounted.copy()
    if measure is not None:
        wanting[uncounted] = ~each(measure[uncounted], is_blank, bool)
    in_time = uncounted.all() or wanting.any()
    name = SECONDS if SECONDS in columns else delay_column(table, options) if in_time else ""
    if not name:
        _refuse_time_as_cycles(table)
        return
    given = columns[name]
    cells = given if uncounted.all() or name == SECONDS else np.where(uncounted, given, nothing)
    columns[SECONDS] = seconds = _in_seconds(table, name, cells, options)
    refuse(
        wanting & np.isnan(seconds),
        table.place,
        lambda _: f"{_names(table, name)[0]} is empty. Give the delay or the cycles, or remove the record.",
    )
    columns["cycles"] = np.where(uncounted & ~np.isnan(seconds), 0, columns.get("cycles", nothing))
    if name == SECONDS:
        return
    if "duration" not in options.map:
        table.notices.append(f"Read {_names(table, name)[0]} as the duration, in place of cycles.")
    if name == "time":
        # Under that name it would make each delay a batch.
        del columns[name]
        name, table.other_names["duration"] = "duration", _names(table, name)
    # The column stays as a note, for the option `where`. Beside cycles it may still tell experiments apart.
    if each(given[~uncounted], is_blank, bool).all():
        columns[name], table.roles[name] = given, Role.ANNOTATION
    else:
        columns[name], table.roles[name] = np.where(uncounted, nothing, given), Role.CONTEXT
    table.roles |= {unit: Role.ANNOTATION for unit in columns if fold(unit) in _UNIT_COLUMNS}


def with_points(table: SourceTable) -> SourceTable:
    """Return a copy in which delays count as cycles, for the rules that tell a sweep from a repeat."""
    if SECONDS not in table.columns:
        return table
    copy = table.take(np.arange(len(table)))
    seconds = copy.columns[SECONDS]
    copy.columns["cycles"] = copy.columns["cycles"] + in_steps(np.nan_to_num(seconds))[0]
    copy.columns[SECONDS] = ~np.isnan(seconds)
    return copy


def _names(table: SourceTable, name: str) -> tuple[str, ...]:
    return table.other_names.get(name) or (name,)


def delay_column(table: SourceTable, options: ReadOptions) -> str:
    """Return the column that was mapped, or else the one that can hardly be anything but the delay."""
    if "duration" in options.map:
        return "duration" * ("duration" in table.columns)
    free = [name for name in table.columns if name not in RESERVED or name == "time"]
    if any(looks_like("cycles", name) and not looks_like("not cycles", name) for name in free):
        return ""

    def is_delay(name: str) -> bool:
        units = [split_unit(one) for one in _names(table, name)]
        unit = next((unit for _, unit in units if unit), seconds_in(options.set.get("duration_unit")))
        sure = "duration_unit" in options.set or bool(unit and unit < 1)
        return any(looks_like("delay", bare) and (sure or bare not in _VAGUE) for bare, _ in units)

    found = [name for name in free if name not in (*options.label, *options.note) and is_delay(name)]
    # One value throughout is a setting, such as a gate's duration.
    found = [name for name in found if len(distinct(table.columns[name])[1]) > 1]
    return found[0] if len(found) == 1 else ""


def _in_seconds(table: SourceTable, name: str, cells: Column, options: ReadOptions) -> Column:
    """Convert by the unit in the cell, else in a column or an option, else in a name or an attribute."""
    original = _names(table, name)[0]
    if table.columns[name].dtype.kind == "m":
        seconds = np.where(each(cells, is_blank, bool), np.nan, table.columns[name] / np.timedelta64(1, "s"))
    else:
        units = _units(table, name)
        if cells.dtype == object:
            own = each(cells, lambda cell: (_with_unit(cell) or (0, np.nan))[1], float)
            cells = each(cells, lambda cell: (_with_unit(cell) or [cell])[0])
            units = np.where(np.isnan(own), units, own)
        numbers = as_numbers(original, cells, options.decimal or _decimal_mark(table, cells), table.place)
        if np.any(np.isnan(units) & (numbers > 0)):
            choices = [set_hint("duration_unit", unit) for unit in ("us", "ns", "ms", "s")]
            raise NeedsOptions(f"{table.source}: {original} has no unit. Pass {either(choices)}.", choices)
        seconds = np.where(numbers == 0, 0, numbers * np.nan_to_num(units, nan=1))
    refuse(
        (seconds < 0) | np.isinf(seconds),
        table.place,
        lambda row: f"{original} is {shown(table.columns[name][row])}. Give a time of 0 or more.",
    )
    return np.asarray(seconds, dtype=float)


def _with_unit(cell: object) -> tuple[str, float] | None:
    match = _CELL.fullmatch(as_text(cell).strip())
    return (match[1], unit) if match and (unit := seconds_in(match[2])) else None


def _decimal_mark(table: SourceTable, cells: Column) -> str:
    found = (decimal_evidence(columns)[0] for columns in ([cells], table.columns.values()))
    return table.decimal or next((marks.pop() for marks in found if len(marks) == 1), ".")


def _units(table: SourceTable, name: str) -> Column:
    """Return each row's unit in seconds, or NaN."""
    named = {unit for one in _names(table, name) if (unit := split_unit(one)[1])}
    stated = next((column for key, column in table.columns.items() if fold(key) in _UNIT_COLUMNS), None)
    units = np.full(len(table), np.nan)
    if stated is not None:
        units = each(stated, lambda cell: seconds_in(as_text(cell)) or np.nan, float)
        refuse(
            np.isnan(units) & ~each(stated, is_blank, bool),
            table.place,
            lambda row: f"the duration's unit is {shown(stated[row])}. Write ns, us, ms or s.",
        )
    if named and len(named | set(units[~np.isnan(units)])) > 1:
        raise OptionError(
            f"{table.source}: {_names(table, name)[0]} has two different units, from its name, its "
            f"attributes or {spell('set', {'duration_unit': 'UNIT'})}. Correct the one that is wrong."
        )
    return np.where(np.isnan(units), named.pop(), units) if named else units


def _refuse_time_as_cycles(table: SourceTable) -> None:
    """Offer the cure where times were mapped as cycles, and would be refused for their fractions."""
    original = _names(table, "cycles")[0]
    is_time = "cycles" in table.columns and looks_like("delay", split_unit(original)[0])
    if is_time and np.any(numbers_in(table.columns["cycles"]) % 1 > 1e-6):
        hint = map_hint("duration", original)
        raise NeedsOptions(f"{table.source}: {original} is no count of cycles. Pass {hint} instead.", [hint])
