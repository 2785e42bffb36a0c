"""The path that every source takes: from a reader's tables to one validated dataset."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from qecfit.core.spelling import spell
from qecfit.data.experiments import RESERVED
from qecfit.data.names import FAILURE_MEASURES, PER_SHOT, canonical, fold
from qecfit.data.notices import Doubt, fold_notices, notice_attrs
from qecfit.data.validate import TEXT, validate_columns, validate_records
from qecfit.data.values import Column, as_label, as_text, combine_codes, distinct, each, first_rows, objects
from qecfit.errors import DataError, OptionError, did_you_mean
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import check_map, find, missing_error, names_of, rename
from qecfit.io.records.counts import adopt_rate, derive_discards, derive_errors, read_numbers
from qecfit.io.records.doubts import SOURCE_FILE, find_doubts
from qecfit.io.records.hints import map_hint
from qecfit.io.records.labels import find_annotations
from qecfit.io.records.patterns import expand_flip_counts, gather_patterns, name_runs
from qecfit.io.records.shot_rows import count_rows
from qecfit.io.records.source_table import Role, SourceTable, constant, preview, stack
from qecfit.io.records.wide import melt
from qecfit.io.text.numerals import typed_label, typed_value

_DEFAULTS = {"discards": 0, "protocol": "memory", "decoding": "unknown"}


def assemble(tables: Sequence[SourceTable], options: ReadOptions) -> xr.Dataset:
    """Name, select, check and join tables, and decide which columns are labels."""
    source = ", ".join(dict.fromkeys(table.source for table in tables))
    known = {name: more for table in tables for name, more in names_of(table).items()}
    known |= {name: () for table in tables for name in table.consumed if name not in known}
    if options.map and any(find(wanted, known) is None for wanted in options.map.values()):
        check_map(options, known, source, tables[0].describe())
    named = [_named(table, options) for table in tables]
    if options.batches and not any("batch" in table.columns for table in named):
        raise OptionError(
            f"{source} has no per-shot data for {spell('batches')} to cut. Leave that option out."
        )
    _unify_spellings(named)
    parts = [_records(table, options) for table in _select(named, options, source)]
    notices = fold_notices((notice, part.source) for part in parts for notice in part.notices)
    parts = [part for part in parts if len(part)]
    if not parts:
        raise DataError(f"{source} holds no record with any shots. Check that the data was saved completely.")
    table = _join(parts, options)
    table.source = source
    _apply_roles(table, options, notices)
    annotations, decided = find_annotations(table)
    notices += decided + find_doubts(table, annotations)
    for wanted in options.pool:
        if name := _column(table, wanted):
            del table.columns[name]
    variables = {
        name: ("record", column, {"role": "annotation"} if name in annotations else {})
        for name, column in table.columns.items()
    }
    attrs = _merge_attrs([part.attrs for part in parts]) | notice_attrs(notices)
    return validate_records(xr.Dataset(variables, attrs=attrs), table.place)


def _named(raw: SourceTable, options: ReadOptions) -> SourceTable:
    table = rename(melt(raw, options), options)
    columns = table.columns
    if "outcome" in columns:
        _declare(table, options)
        table = count_rows(table, options)
        columns = table.columns
    if not columns.keys() & {*FAILURE_MEASURES, "flip_counts", "count"} and "shots" in columns:
        adopt_rate(table, options)
    has = set(columns)
    if "flip_counts" in has or {"pattern", "count"} <= has:
        has |= {"shots", "errors"} | (set() if {"pattern", "count"} <= has else {"pauli"})
    if {"errors", "successes"} <= has:
        has.add("shots")
    if has & set(FAILURE_MEASURES):
        has.add("errors")
    if "pauli" not in has and "protocol" in has:
        is_rb = each(columns["protocol"], lambda cell: as_text(cell).strip().lower() == "rb", bool)
        if is_rb.all():
            columns["pauli"] = constant("Z", len(table))
            has.add("pauli")
    if missing := [name for name in ("errors", "shots", "cycles", "pauli") if name not in has]:
        unused = [name for name in raw.columns if not canonical(name) and name not in options.map.values()]
        raise missing_error(table.source, missing, unused, raw.describe())
    return table


def _unify_spellings(tables: list[SourceTable]) -> None:
    """Let one file's Patch be another's patch."""
    spelling: dict[str, str] = {}
    for table in tables:
        for name in list(table.columns):
            first = spelling.setdefault(fold(name), name)
            if first not in table.columns and first not in RESERVED and len(name) > 1:
                table.columns[first] = table.columns.pop(name)


def _column(table: SourceTable, wanted: str) -> str | None:
    if wanted in table.columns:
        return wanted
    name = find(wanted, names_of(table)) or canonical(wanted)
    return name if name in table.columns else None


def _select(tables: list[SourceTable], options: ReadOptions, source: str) -> list[SourceTable]:
    for wanted, values in options.where.items():
        names = [_column(table, wanted) for table in tables]
        if not any(names):
            raise _unknown("where", wanted, [name for table in tables for name in table.columns], source)
        present = np.concatenate(
            [t.columns[n].astype(object) for t, n in zip(tables, names, strict=True) if n]
        )
        held = {as_text(value) for value in distinct(present)[1]}
        # A comma separates values, unless the whole text is itself a value.
        asked = [v for x in values for v in (x.split(",") if isinstance(x, str) and x not in held else [x])]
        masks = [
            [_matches(t, n, value, options) if n else np.zeros(len(t), dtype=bool) for value in asked]
            for t, n in zip(tables, names, strict=True)
        ]
        absent = [as_text(v) for at, v in enumerate(asked) if not any(mask[at].any() for mask in masks)]
        message = f"no record has {wanted}={','.join(absent)}"
        message += f"; the values left to choose from are {preview(present)}"
        if len(absent) == len(asked):
            raise OptionError(f"{source}: {message}. Change {spell('where')}.")
        tables = [t.take(np.any(mask, axis=0)) for t, mask in zip(tables, masks, strict=True) if np.any(mask)]
        if absent:
            tables[0].notices.append(Doubt(f"{message}."))
    return tables


def _matches(table: SourceTable, name: str, value: Any, options: ReadOptions) -> Column:
    column, text = table.columns[name], as_text(value).strip()
    if name in ("pauli", "protocol", "decoding"):
        return each(column, lambda cell: fold(as_text(cell) or str(_DEFAULTS.get(name))) == fold(text), bool)
    same = each(column, lambda cell: as_text(cell) == text, bool)
    if name not in TEXT and (name not in table.literal or as_label(column).dtype != object):
        typed, wanted = typed_label(column, options.decimal or table.decimal or ","), typed_value(value)
        if typed.dtype != object and not isinstance(wanted, str):
            same |= np.isclose(typed, wanted, rtol=1e-12 if typed.dtype.kind == "f" else 0, atol=0)
    return same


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
            _declare(table, options)
            table = gather_patterns(table)
        derive_discards(table, options)
        derive_errors(table)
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
        if (several or SOURCE_FILE in options.label) and SOURCE_FILE not in part.columns:
            part.columns[SOURCE_FILE] = constant(part.source, len(part))
            part.roles[SOURCE_FILE] = Role.ANNOTATION
    table = stack(parts, _DEFAULTS)
    if len(parts) == 1:
        return table
    labels = {name: Role.LABEL for part in parts for name, role in part.roles.items() if role is Role.LABEL}
    return replace(table, columns=validate_columns(table.columns, table.place), roles=table.roles | labels)


def _declare(table: SourceTable, options: ReadOptions) -> None:
    # A pooled column counts as a label until the end, or another column would be found to take its place.
    for names, role in ((options.note, Role.ANNOTATION), (options.label + options.pool, Role.LABEL)):
        table.roles |= {name: role for wanted in names if (name := _column(table, wanted))}


def _apply_roles(table: SourceTable, options: ReadOptions, notices: list[str]) -> None:
    poolable = ("prep", "meas", "batch", "time", "decoding")
    for option in ("label", "note", "pool"):
        for wanted in getattr(options, option):
            name = _column(table, wanted)
            if name is None and option == "note" and wanted in table.consumed:
                continue
            if name is None:
                raise _unknown(option, wanted, [n for n in table.columns if n not in RESERVED], table.source)
            if name in RESERVED and not (option == "pool" and name in poolable):
                raise OptionError(
                    f"{spell(option, wanted)}: {name} has a meaning of its own and is no label. To make a "
                    f"label of that column, give it another name, as in {map_hint('setting', wanted)}."
                )
            if option == "pool":
                notices.append(f"Pooled over {name} ({preview(table.columns[name])}).")
    _declare(table, options)


def _unknown(option: str, wanted: str, names: list[str], source: str) -> OptionError:
    hint = did_you_mean(wanted, names) or f" It has {', '.join(dict.fromkeys(names)) or 'no labels'}."
    return OptionError(f"{source} has no {wanted!r}, which {spell(option)} asks for.{hint}")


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
