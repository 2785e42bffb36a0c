"""Warnings about records that are valid, but may not mean what they were read as."""

import re

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.experiments import RESERVED
from qecfit.data.notices import Doubt
from qecfit.data.values import Column, combine_codes, each, first_rows, shown
from qecfit.io.records.hints import map_hint, set_hint
from qecfit.io.records.source_table import SourceTable

SOURCE_FILE = "source_file"
_LOCAL_DATE = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](\d\d+)")


def find_doubts(table: SourceTable, annotations: list[str]) -> list[str]:
    """Return the warnings that the joined records call for."""
    columns = table.columns
    found = (
        _overlapping_files(columns, annotations),
        _stray_records(table, annotations),
        _mostly_failing(columns),
        _unmapped_k(columns),
        _local_dates(columns),
    )
    return [Doubt(doubt) for doubt in found if doubt]


def _overlapping_files(columns: dict[str, Column], annotations: list[str]) -> str | None:
    if SOURCE_FILE not in annotations:
        return None
    files, ignored = columns[SOURCE_FILE], (*annotations, "shots", "errors", "discards", "run", "flip_counts")
    setting = combine_codes([column for name, column in columns.items() if name not in ignored], len(files))
    first = first_rows(setting)[setting]
    again = files != files[first]
    copied = all(
        np.array_equal(columns[name][again], columns[name][first][again]) for name in ("shots", "errors")
    )
    if "strong_id" in columns and not (copied and columns["errors"][again].any()):
        # sinter continues a task in another file under the same strong_id.
        again &= (columns["strong_id"] != columns["strong_id"][first]) | (columns["strong_id"] == "")
    if not again.any():
        return None
    row = int(again.argmax())
    return f"{files[row]} repeats settings of {files[first[row]]}, and they are taken as one experiment. " + (
        "Their counts are the same too: if one is a copy, leave it out, or its shots count twice."
        if copied
        else f"To keep the files apart, pass {spell('label', SOURCE_FILE)}."
    )


def _stray_records(table: SourceTable, annotations: list[str]) -> str | None:
    """Find a label that was mistyped, or written only in the first of its rows."""
    labels = {n: c for n, c in table.columns.items() if n not in RESERVED and n not in annotations}
    group = combine_codes(list(labels.values()), len(table))
    alone = np.bincount(group)[group] == 1
    if table.exact or not 0 < alone.mean() <= 0.5:
        return None
    row = int(alone.argmax())
    values = ", ".join(f"{name} {shown(column[row])}" for name, column in labels.items())
    others = f" The same goes for {alone.sum() - 1:,} more." if alone.sum() > 1 else ""
    return (
        f"{table.place(row)}: no other record has {values}, so this one is an experiment by itself.{others} "
        "Check for a mistyped label, or one left empty in other rows."
    )


def _mostly_failing(columns: dict[str, Column]) -> str | None:
    kept = columns["shots"] - columns.get("discards", 0)
    beyond = (columns["errors"] > 0.75 * kept) & (columns["errors"] > kept / 2 + 2.5 * np.sqrt(kept))
    # Only where errors means that any of several qubits failed can it rise well above one half.
    beyond &= (columns.get("logical_qubits", 1) == 1) & (columns.get("protocol", "") != "rb")
    if not beyond.any():
        return None
    return (
        f"most shots fail in {beyond.sum():,} of {len(kept):,} records. If the data gives successes, pass "
        f"{map_hint('successes')} or {map_hint('survival')}; for raw outcomes, {map_hint('prepared')} or "
        f"{set_hint('prepared', 1)}; if any of N qubits may fail, {set_hint('logical_qubits', 'N')}."
    )


def _unmapped_k(columns: dict[str, Column]) -> str | None:
    if "k" not in columns or "logical_qubits" in columns or columns["k"].dtype.kind != "i":
        return None
    if not np.any((columns["k"] > 1) & (each(columns["pauli"], len, int) == 1)):
        return None
    return (
        "k is not taken as the number of logical qubits. If it is that, and errors counts the shots in which "
        f"any of them failed, pass {map_hint('logical_qubits', 'k')}."
    )


def _local_dates(columns: dict[str, Column]) -> str | None:
    first = columns["time"][0] if "time" in columns else None
    if not isinstance(first, str) or not _LOCAL_DATE.match(first):
        return None
    dates = filter(None, (_LOCAL_DATE.match(str(time)) for time in set(columns["time"])))
    if any(len(date[3]) == 4 and max(int(date[1]), int(date[2])) > 12 for date in dates):
        return None
    return (
        f"time is {shown(first)}, in which day and month cannot be told apart, so the drift check may take "
        "the records in the wrong order. Write it as 2025-01-31T09:30, or in seconds."
    )
