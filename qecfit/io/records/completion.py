"""From a source's own columns to a table that has everything a record needs, under qecfit's names."""

import numpy as np

from qecfit.data.names import FAILURE_MEASURES, canonical
from qecfit.io.arrays.probabilities import AUTO, take_shots_from
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.bases import find_basis
from qecfit.io.records.columns import find_column, rename
from qecfit.io.records.hints import NeedsOptions, map_hint
from qecfit.io.records.implied import find_distance, split_cycles
from qecfit.io.records.measures.counts import gives_stderr
from qecfit.io.records.measures.durations import find_duration
from qecfit.io.records.measures.error_bars import error_bars
from qecfit.io.records.measures.fractions import adopt_rate
from qecfit.io.records.measures.growth import numbers_in
from qecfit.io.records.measures.physical import maybe_physical
from qecfit.io.records.measures.shot_rows import count_rows
from qecfit.io.records.missing import ask_reading, looks_like, missing_error
from qecfit.io.records.source_table import Role, SourceTable
from qecfit.io.records.wide import melt


def name_columns(raw: SourceTable, options: ReadOptions) -> SourceTable:
    """Rename and complete a table's columns, or raise `NeedsOptions` with all that is missing."""
    melted = melt(raw, options)
    physical = [] if raw.exact else maybe_physical(melted.columns, options)
    table = rename(melted, options, physical)
    split_cycles(table, options)
    find_distance(table)
    find_basis(table, options)
    find_duration(table, options)
    if "outcome" in table.columns:
        declare_roles(table, options)
        table = count_rows(table, options)
    columns = table.columns
    if (
        not columns.keys() & {*FAILURE_MEASURES, "flip_counts", "count"}
        and "shots" in columns
        and not table.undecoded
    ):
        adopt_rate(table, options, physical)
    if (
        "shots" not in _supplied(table)
        and (name := find_column(table, "stderr"))
        and name not in options.note
    ):
        columns["stderr"] = columns.pop(name)
    if "stderr" in options.map and "shots" in columns:
        table.notices.append(f"Did not use {options.map['stderr']}, since the shots are given.")
    read = [_original(table, name) for name in FAILURE_MEASURES if name in columns]
    for bar, name in error_bars([*read, *columns], melted.columns).items():
        if name in read and bar in columns and not looks_like("other", bar):
            table.roles.setdefault(bar, Role.ANNOTATION)
    if "shots" not in raw.consumed and read and str(options.set.get("shots")).lower() == AUTO:
        fractions = [numbers_in(columns[name]) for name in ("probability", "survival") if name in columns]
        take_shots_from(table, read[0], fractions if "discards" not in columns else [])
    mapped = list(options.map.values())
    unused = [n for n in raw.columns if (not canonical(n) or n in ("k", *physical)) and n not in mapped]
    if _errors_are_fractions(table, options):
        # The name has misled, so every column that may hold the failures is open again.
        for name in [name for name in columns if canonical(_original(table, name)) in FAILURE_MEASURES]:
            unused.append(_original(table, name))
            columns[unused[-1]] = columns.pop(name)
        has = _supplied(table) - {"errors"}
    else:
        has = _supplied(table)
    problems = []
    if mistaken := _misnamed_measure(table, options):
        problems.append(mistaken)
    if missing := [name for name in ("errors", "shots", "cycles", "pauli") if name not in has]:
        if "stderr" in options.map and "errors" not in has:
            missing = [name for name in missing if name != "shots"]
        problems.append(
            missing_error(
                table.source,
                missing,
                unused,
                [],
                columns | {n: melted.columns[n] for n in physical},
                raw.advice,
                mapped,
            )
        )
    if problems:
        message = "\n".join(problem.problem for problem in problems)
        raise NeedsOptions(message, [hint for problem in problems for hint in problem.hints], raw.describe())
    return table


def declare_roles(table: SourceTable, options: ReadOptions) -> None:
    """Mark the columns that the user has called labels or notes."""
    # A pooled column counts as a label until the end, or another column would be found to take its place.
    for names, role in ((options.note, Role.ANNOTATION), (options.label + options.pool, Role.LABEL)):
        table.roles |= {name: role for wanted in names if (name := find_column(table, wanted))}


def _supplied(table: SourceTable) -> set[str]:
    """Return the names that a table has, or from which they follow."""
    has = set(table.columns)
    if {"pattern", "count"} <= has or table.undecoded:
        has |= {"shots", "errors"}
    elif "flip_counts" in has:
        has |= {"shots", "errors", "pauli"}
    if {"errors", "successes"} <= has or gives_stderr(table):
        has.add("shots")
    if has & set(FAILURE_MEASURES):
        has.add("errors")
    return has


def _original(table: SourceTable, name: str) -> str:
    return table.other_names.get(name, (name,))[0]


def _errors_are_fractions(table: SourceTable, options: ReadOptions) -> bool:
    if "errors" not in table.columns or "errors" in options.map or table.exact:
        return False
    numbers = numbers_in(table.columns["errors"])
    return bool(len(numbers) > 1 and np.mean((numbers > 0) & (numbers < 1)) > 0.5)


def _misnamed_measure(table: SourceTable, options: ReadOptions) -> NeedsOptions | None:
    """Ask about a column that is named as a fraction and holds counts."""
    for name, readings in (("survival", ["successes"]), ("probability", ["errors", "percent"])):
        original = _original(table, name)
        if name in table.columns and name not in options.map and not table.exact and "%" not in original:
            numbers = numbers_in(table.columns[name])
            if np.mean(numbers > 1) > 0.5 and not np.any(numbers % 1 > 0):
                message = (
                    f"{table.source}: {original} holds whole numbers above 1. "
                    f"Pass {ask_reading(original, readings)}."
                )
                if name == "survival" and np.nanmax(numbers) <= 100 and not _has_100_shots(table):
                    message += " If it is in percent, end its name in (%)."
                return NeedsOptions(message, [map_hint(target, original) for target in readings])
    return None


def _has_100_shots(table: SourceTable) -> bool:
    return "shots" in table.columns and bool(np.all(numbers_in(table.columns["shots"]) == 100))
