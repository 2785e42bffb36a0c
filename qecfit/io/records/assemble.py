"""The path that every source takes: from a reader's tables to one validated dataset."""

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from qecfit.core.spelling import spell
from qecfit.data.experiments import RESERVED
from qecfit.data.names import FAILURE_MEASURES, PER_SHOT, fold
from qecfit.data.notices import Said, fold_notices, notice_attrs
from qecfit.data.validate import TEXT, validate_columns, validate_records
from qecfit.data.values import Column, as_label, as_text, combine_codes, distinct, each, first_rows, objects
from qecfit.errors import DataError, OptionError
from qecfit.io.raw.pairing import for_each_decoder
from qecfit.io.raw.shots import decode_if_raw
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import (
    check_map,
    find,
    find_column,
    names_of,
    unknown_column,
)
from qecfit.io.records.completion import declare_roles, name_columns
from qecfit.io.records.doubts import find_doubts
from qecfit.io.records.hints import map_hint
from qecfit.io.records.implied import find_code
from qecfit.io.records.labels import find_annotations
from qecfit.io.records.measures.counts import count_from_successes, derive_discards, read_numbers
from qecfit.io.records.measures.durations import with_points
from qecfit.io.records.measures.fractions import count_from_fraction
from qecfit.io.records.patterns import expand_flip_counts, gather_patterns, name_runs, write_patterns
from qecfit.io.records.selection import select
from qecfit.io.records.source_table import SOURCE_FILE, Reading, Role, SourceTable, constant, preview, stack
from qecfit.io.records.wide import stems_of
from qecfit.io.sniffing import INPUT_FILES, key_of_path
from qecfit.io.text.numerals import typed_label

_PLAIN_SPACES = str.maketrans("\u00a0\u202f", "  ")
_DEFAULTS = {"discards": 0, "protocol": "memory", "decoding": "unknown"}


def assemble(readings: Sequence[Reading], options: ReadOptions) -> xr.Dataset:
    """Name, select, decode, check and join what was read, and decide which columns are labels."""
    tables = [table for reading in readings for table in reading.tables]
    source = ", ".join(dict.fromkeys(table.source for table in tables))
    if SOURCE_FILE in (*options.map.values(), *options.where):
        tables = [_with_source(table) for table in tables]
    known = {name: more for table in tables for name, more in names_of(table).items()}
    known |= {
        name: ()
        for table in tables
        for name in (*table.consumed, *stems_of(table.columns))
        if name not in known
    }
    if options.map and any(find(wanted, known) is None for wanted in options.map.values()):
        check_map(options, known, source, tables[0].describe())
    named = [name_columns(table, options) for table in tables]
    if options.batches and not any("batch" in table.columns for table in named):
        raise OptionError(
            f"{source} has no per-shot data for {spell('batches')} to cut. Leave that option out."
        )
    _unify_spellings(named)
    selected = select([for_each_decoder(table, options) for table in named], options, source)
    return decode_if_raw(
        selected, options, lambda decoded, circuits: _finish(decoded, [*readings, circuits], source, options)
    )


def _finish(
    selected: Sequence[SourceTable], readings: Sequence[Reading], source: str, options: ReadOptions
) -> xr.Dataset:
    """Check and join tables whose failures are known."""
    parts = [_records(table, options) for table in selected]
    notices = fold_notices((notice, part.source) for part in parts for notice in part.notices)
    parts = [part for part in parts if len(part)]
    if not parts:
        raise DataError(f"{source} holds no record with any shots. Check that the data was saved completely.")
    table = _join(parts, options)
    table.source = source
    _unify_accents(table, notices)
    _apply_roles(table, options, notices)
    points = with_points(table)
    annotations, decided = find_annotations(points)
    if coded := find_code(table, annotations):
        points = with_points(table)
    notices += [*decided, *coded, *find_doubts(points, annotations, options)]
    for wanted in options.pool:
        if name := find_column(table, wanted):
            del table.columns[name]
    variables = {
        name: ("record", column, {"role": "annotation"} if name in annotations else {})
        for name, column in table.columns.items()
    }
    attrs = _merge_attrs([part.attrs for part in parts]) | notice_attrs(notices)
    attrs["sources"] = [str(line) for reading in readings for line in reading.sources]
    files = [file for reading in readings for file in reading.files]
    files = [*files, options.mapping] if options.mapping else files
    if paths := [os.path.abspath(os.path.expanduser(file)) for file in dict.fromkeys(files)]:
        attrs[INPUT_FILES] = [key_of_path(path) for path in paths]
    dataset = validate_records(xr.Dataset(variables, attrs=attrs), table.place)
    # The encoding is never written to a file, and goes with a pickled dataset to another process.
    dataset.encoding["inputs"] = paths
    return dataset


def _with_source(table: SourceTable) -> SourceTable:
    """Note each row's file, unless the table says already where its rows came from."""
    if SOURCE_FILE in table.columns:
        return table
    columns = table.columns | {SOURCE_FILE: constant(table.source, len(table))}
    return replace(table, columns=columns, roles=table.roles | {SOURCE_FILE: Role.ANNOTATION})


def _unify_spellings(tables: list[SourceTable]) -> None:
    """Let one file's Patch be another's patch."""
    spelling: dict[str, str] = {}
    for table in tables:
        for name in list(table.columns):
            first = spelling.setdefault(fold(name), name)
            if first not in table.columns and first not in RESERVED and len(name) > 1:
                table.columns[first] = table.columns.pop(name)


def _unify_accents(table: SourceTable, notices: list[Said]) -> None:
    """Let text that differs only in how its accents or its spaces are encoded be one value."""
    for name, column in table.columns.items():
        if column.dtype == object and not table.exact and not all(map(str.isascii, column)):
            composed = each(column, lambda text: unicodedata.normalize("NFC", text).translate(_PLAIN_SPACES))
            if len(distinct(composed)[1]) < len(distinct(column)[1]):
                table.columns[name] = composed
                notices.append(f"Read values of {name} that differ only in their encoding as the same.")


def _records(table: SourceTable, options: ReadOptions) -> SourceTable:
    """Bring one table to checked records, with errors that name its own rows."""
    table = read_numbers(table, options)
    if not len(table):
        return table
    numeric = (
        {*TEXT, *FAILURE_MEASURES, *PER_SHOT, "pattern", "count"} if not table.exact else set(table.columns)
    )
    for name, column in table.columns.items():
        if (name not in RESERVED and name not in numeric) or (name in ("batch", "time") and not table.exact):
            literal = name in table.literal and name != "distance"
            table.columns[name] = as_label(column) if literal else typed_label(column, table.decimal or ".")
            if column.dtype == object != table.columns[name].dtype:
                _warn_of_merged_spellings(table, name, column)
        elif table.exact and name in options.set and name not in RESERVED:
            table.columns[name] = typed_label(column, ".")
    if not table.exact:
        _free_run(table)
        if {"pattern", "count"} <= table.columns.keys():
            declare_roles(table, options)
            table = gather_patterns(table)
        derive_discards(table, options)
        count_from_successes(table)
        count_from_fraction(table)
    write_patterns(table)
    if "flip_counts" in table.columns:
        table = (
            expand_flip_counts(table) if table.joint or "errors" not in table.columns else name_runs(table)
        )
    table.columns = validate_columns(table.columns, table.place)
    return table


def _warn_of_merged_spellings(table: SourceTable, name: str, before: Column) -> None:
    after = table.columns[name]
    firsts = first_rows(distinct(before)[0])
    if len(firsts) == len(np.unique(after)):
        return
    seen: dict[Any, Any] = {}
    for old, new in zip(before[firsts], after[firsts].tolist(), strict=True):
        if isinstance(old, str) and seen.setdefault(new, old) != old:
            table.notices.append(f"Read {seen[new]!r} and {old!r} in {name} as the same value.")
            return


def _free_run(table: SourceTable) -> None:
    """A lab's run number spans a whole sweep, whereas qecfit's run is one set of shots."""
    columns = table.columns
    if "run" not in columns or "run_name" in columns:
        return
    named = each(columns["run"], as_text) != ""
    runs = combine_codes([columns["run"][named]], int(named.sum()))
    if named.any() and combine_codes([runs, columns["cycles"][named]], len(runs)).max() > runs.max():
        columns["run_name"] = typed_label(columns.pop("run"), ".")
        table.other_names["run_name"] = ("run",)
        table.roles["run_name"] = Role.CONTEXT
        table.notices.append(
            "Read run as run_name, because records with different cycle counts cannot be the same shots. "
            f"If the runs repeat one experiment, pass {map_hint('batch', 'run')}."
        )


def _join(parts: list[SourceTable], options: ReadOptions) -> SourceTable:
    several = len({part.source for part in parts}) > 1
    runs = [set(distinct(part.columns["run"])[1]) - {""} for part in parts if "run" in part.columns]
    collide = sum(map(len, runs)) > len(set().union(*runs))
    sized = any("logical_qubits" in part.columns for part in parts)
    for number, part in enumerate(parts, start=1):
        if collide and "run" in part.columns:
            codes, names = distinct(part.columns["run"])
            part.columns["run"] = objects([name and f"{number}:{name}" for name in names])[codes]
        if sized and "logical_qubits" not in part.columns:
            part.columns["logical_qubits"] = each(part.columns["pauli"], len, np.int64)
    if several or SOURCE_FILE in options.label:
        parts = [_with_source(part) for part in parts]
    table = stack(parts, _DEFAULTS)
    if len(parts) == 1:
        return table
    labels = {name: Role.LABEL for part in parts for name, role in part.roles.items() if role is Role.LABEL}
    return replace(table, columns=validate_columns(table.columns, table.place), roles=table.roles | labels)


def _apply_roles(table: SourceTable, options: ReadOptions, notices: list[Said]) -> None:
    poolable = ("prep", "meas", "batch", "time", "decoding")
    for option in ("label", "note", "pool"):
        for wanted in getattr(options, option):
            name = find_column(table, wanted)
            if name is None and option == "note" and wanted in table.consumed:
                continue
            if name is None:
                raise unknown_column(
                    option, wanted, [n for n in table.columns if n not in RESERVED], table.source
                )
            if name in RESERVED and not (option == "pool" and name in poolable):
                raise OptionError(
                    f"{spell(option, wanted)}: {name} has a meaning of its own and is no label. To make a "
                    f"label of that column, give it another name, as in {map_hint('setting', wanted)}."
                )
            if option == "pool":
                notices.append(f"Pooled over {name} ({preview(table.columns[name])}).")
    declare_roles(table, options)


def _merge_attrs(all_attrs: list[dict[str, Any]]) -> dict[str, Any]:
    """Keep what all inputs agree on, every credit, and the mark of simulated data if any input has it."""
    merged = {
        k: v for k, v in all_attrs[0].items() if all(np.array_equal(a.get(k, ()), v) for a in all_attrs[1:])
    }
    if credits := dict.fromkeys(str(attrs["credit"]) for attrs in all_attrs if attrs.get("credit")):
        merged["credit"] = " ".join(credits)
    if any(attrs.get("simulated") for attrs in all_attrs):
        merged["simulated"] = 1
    return merged
