"""Warnings about records that are valid, but may not mean what they were read as."""

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.cycle_time import SAME_WITHIN, find_cycle_time, in_seconds, stated_unit
from qecfit.data.dates import assumed_start, mixes_day_and_month
from qecfit.data.delays import SECONDS
from qecfit.data.experiments import PACKED, RESERVED
from qecfit.data.notices import Doubt, Said
from qecfit.data.values import Column, as_text, combine_codes, distinct, each, first_rows, shown
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import map_hint, set_hint
from qecfit.io.records.improbable import describe_disagreement, find_disagreement, find_unwritten
from qecfit.io.records.missing import looks_like
from qecfit.io.records.source_table import SOURCE_FILE, SourceTable

_MEASURED = ("shots", "errors", "discards", "run", "flip_counts", *PACKED)


def find_doubts(table: SourceTable, annotations: list[str], options: ReadOptions) -> list[Said]:
    """Return the doubts and suggestions that the joined records call for."""
    columns = table.columns

    # Text is numbered once, and not for each grouping.
    codes = {
        name: combine_codes([column], len(table)) if column.dtype == object else column
        for name, column in columns.items()
        if name not in (*annotations, *_MEASURED)
    }

    def grouped(*ignored: str) -> Column:
        return combine_codes([column for name, column in codes.items() if name not in ignored], len(table))

    setting = grouped()
    experiment = grouped(*RESERVED - {"decoding", "logical_qubits"})
    # What qecfit has stored carries the doubts that reading it gave.
    stored = table.exact and SOURCE_FILE not in annotations
    found = (
        None
        if stored
        else _disagreement(table, setting) or _overlapping_files(columns, setting, annotations),
        None if stored else _unwritten(table, grouped("cycles", "batch", "time")),
        _stray_records(table, annotations),
        _mostly_failing(columns),
        None if "k" in annotations else _unmapped_k(columns),
        _unclear_order(columns),
        _unclear_cycle_time(columns, experiment),
    )
    labels = sorted(columns.keys() - {*RESERVED, *annotations, *options.label, *options.pool})
    advice = _split_sequences(columns, labels) + _split_dates(columns, labels)
    return [*(Doubt(doubt) for doubt in found if doubt), *advice]


def _disagreement(table: SourceTable, setting: Column) -> str | None:
    columns = table.columns
    # Random sequences differ by nature.
    kept = (columns["shots"] - columns.get("discards", 0)) * (columns.get("protocol", "") != "rb")
    if not (found := find_disagreement(setting, kept, columns["errors"])):
        return None
    cure = f"Tell them apart by a label, or pass {map_hint('batch')} if they are repeats."
    differing = [name for name, c in columns.items() if as_text(c[found[0]]) != as_text(c[found[1]])]
    for name in differing:
        # A column with a value for nearly every row would leave single points.
        if name == SOURCE_FILE or (
            name not in RESERVED and 2 * len(distinct(columns[name])[1]) <= len(table)
        ):
            cure = f"Pass {spell('label', name)} to keep them apart, "
            cure += f"or {map_hint('batch', name)} if they are repeats."
    return f"{describe_disagreement(found, kept, columns['errors'], table.place)} {cure}"


def _unwritten(table: SourceTable, decay: Column) -> str | None:
    columns = table.columns
    kept = columns["shots"] - columns.get("discards", 0)
    # sinter writes a row only for what it has sampled.
    rows = find_unwritten(
        decay, columns["cycles"], kept, columns["errors"], in_order="strong_id" not in columns
    )
    if not rows.any():
        return None
    others = f", and in {rows.sum() - 1:,} more" if rows.sum() > 1 else ""
    return (
        f"there are no errors at {table.place(int(rows.argmax()))}{others}, though other records lead one to "
        f"expect many. If the run stopped early, remove such records, or leave them out with "
        f"{spell('where')}."
    )


def _unclear_cycle_time(columns: dict[str, Column], experiment: Column) -> str | None:
    if not (name := find_cycle_time(columns)):
        return None
    seconds = in_seconds(name, columns[name])
    if not stated_unit(name) and columns[name].dtype != object and np.any(seconds > 0.1):
        return (
            f"{name} is {np.nanmax(seconds):g}, which is taken as seconds. If it is in another unit, "
            f"name that, as with {map_hint('cycle_time_us', name)}."
        )
    shortest = np.full(experiment.max() + 1, np.inf)
    np.fmin.at(shortest, experiment, seconds)
    if np.any(seconds > shortest[experiment] * (1 + SAME_WITHIN)):
        return (
            f"{name} varies within an experiment, which therefore gets no cycle time from it. If it tells "
            f"experiments apart, pass {spell('label', name)}."
        )
    return None


def _split_sequences(columns: dict[str, Column], labels: list[str]) -> list[str]:
    """Say how to join the random sequences of benchmarking, where each has become an experiment."""
    if not np.any(columns.get("protocol", "") == "rb"):
        return []
    suggestions = []
    for name in labels:
        if looks_like("sequence", name) and (count := len(set(columns[name]))) > 1:
            batches = "" if "batch" in columns else f", or {map_hint('batch', name)} to keep each as a batch"
            suggestions.append(
                f"Each of the {count:,} values of {name} is an experiment of its own. To join them into one "
                f"decay, pass {spell('pool', name)}{batches}."
            )
    return suggestions


def _split_dates(columns: dict[str, Column], labels: list[str]) -> list[str]:
    """Say how to get a trend, where each date has become an experiment."""
    return [
        f"Each of the {count:,} values of {name} is an experiment of its own. For one experiment with "
        "a trend "
        f"over time, pass {map_hint('time', name)}."
        for name in labels
        if "time" not in columns
        and looks_like("date", name)
        and (count := len(distinct(columns[name])[1])) > 1
    ]


def _overlapping_files(columns: dict[str, Column], setting: Column, annotations: list[str]) -> str | None:
    if SOURCE_FILE not in annotations:
        return None
    files = columns[SOURCE_FILE]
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
        else f"To keep the files apart, pass {spell('label', SOURCE_FILE)}; if they are repeats over time, "
        f"{map_hint('batch', SOURCE_FILE)}."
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
    if SECONDS in columns and "prep" in columns:
        # A qubit that relaxes leaves its excited state for good, so only its start can show a slip.
        beyond &= ~columns[SECONDS] | (
            columns["cycles"] == columns["cycles"][columns[SECONDS]].min(initial=2**62)
        )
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


def _unclear_order(columns: dict[str, Column]) -> str | None:
    name = "time" if "time" in columns else "batch"
    if name not in columns or columns[name].dtype != object:
        return None
    if not (texts := [text for text in distinct(columns[name])[1] if isinstance(text, str) and text]):
        return None
    if mixes_day_and_month(texts):
        problem = f"is {shown(texts[0])}, in which day and month cannot be told apart"
    elif start := assumed_start(texts):
        problem = f"lacks the year or the day, and is taken to begin at {shown(start)}"
    else:
        return None
    return f"{name} {problem}, so the runs may be taken in the wrong order. Write it as 2025-01-31T09:30."
