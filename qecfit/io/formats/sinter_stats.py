"""sinter's statistics, from its CSV or from ``TaskStats`` objects."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qecfit.data.flips import FlipCounts
from qecfit.data.names import canonical, fold
from qecfit.data.notices import Doubt, Remark
from qecfit.data.values import (
    Column,
    as_counts,
    as_text,
    combine_codes,
    distinct,
    each,
    first_rows,
    is_blank,
    objects,
    refuse,
    shown,
)
from qecfit.errors import DataError
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.bases import find_basis
from qecfit.io.records.columns import rename
from qecfit.io.records.hints import set_hint
from qecfit.io.records.improbable import describe_disagreement, find_disagreement
from qecfit.io.records.measures.counts import read_numbers
from qecfit.io.records.patterns import basis_for
from qecfit.io.records.source_table import Role, SourceTable, check_size, constant
from qecfit.io.text.json_tree import flatten
from qecfit.io.text.numerals import typed_label

_FIELDS = ("shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts")
_MASK = "obs_mistake_mask="


def is_sinter(table: SourceTable) -> bool:
    """Say whether a table has sinter's columns."""
    return {"shots", "errors", "jsonmetadata"} <= set(map(fold, table.columns))


def from_task_stats(stats: Sequence[Any], options: ReadOptions) -> SourceTable:
    """Read ``TaskStats`` by their attributes, so that sinter need not be installed."""
    columns = {name: objects([getattr(item, name, None) for item in stats]) for name in _FIELDS}
    return from_table(SourceTable("the sinter stats", columns, "the sinter stats, item {}".format), options)


def from_table(rows: SourceTable, options: ReadOptions) -> SourceTable:
    """Add up the rows of each task, and spread its metadata into columns."""
    spelled = {fold(name): name for name in _FIELDS}
    rows.columns = {spelled.get(fold(name), name): column for name, column in rows.columns.items()}
    rows = read_numbers(rows, options)
    if not len(rows):
        raise DataError(f"{rows.source} holds no record with any shots. Let sinter collect some first.")
    columns, place = rows.columns, rows.place
    counts = {n: as_counts(n, columns[n], place) for n in ("shots", "errors", "discards") if n in columns}
    refuse(
        counts["errors"] + counts.get("discards", 0) > counts["shots"],
        place,
        lambda row: (
            f"errors is {counts['errors'][row]}, which with the discards is more than the "
            f"{counts['shots'][row]} shots. Correct or remove the row."
        ),
    )
    texts, metadata = _json_column(rows, "json_metadata")
    keys = [texts] + [
        c for name, c in columns.items() if name == "decoder" or canonical(name) in ("cycles", "pauli")
    ]
    keys += [
        c for name, c in columns.items() if name not in _FIELDS and not name.lower().startswith("unnamed")
    ]
    if "strong_id" in columns:
        ids, described = distinct(columns["strong_id"])[0], combine_codes(keys[:2], len(rows))
        refuse(
            (described != described[first_rows(ids)[ids]]) & (each(columns["strong_id"], as_text) != ""),
            place,
            lambda row: (
                f"strong_id {shown(columns['strong_id'][row])} appeared before with other metadata or "
                "another decoder. sinter never writes that; correct or remove the row."
            ),
        )
        keys.append(ids)
    task = combine_codes(keys, len(rows))
    table = rows.take(first_rows(task))
    if (
        "seconds" in columns
        and (seconds := typed_label(columns["seconds"], rows.decimal or ".")).dtype != object
    ):
        table.columns["seconds"] = np.bincount(task, seconds.astype(float))
    for name, column in counts.items():
        if column.sum(dtype=float) > 9e18:
            raise DataError(f"{rows.source}: the {name} add up to more than 9e18. Check the column.")
        table.columns[name] = np.zeros(len(table), dtype=np.int64)
        np.add.at(table.columns[name], task, column)
    if len(table) < len(rows):
        added = f"Added up {len(rows):,} rows of {rows.source} into {len(table):,} tasks."
        table.notices.append(Remark(added, kind="tasks"))
        kept = counts["shots"] - counts.get("discards", 0)
        if found := find_disagreement(task, kept, counts["errors"]):
            seen = describe_disagreement(found, kept, counts["errors"], place)
            cure = "If they are different observables or circuits, keep them in separate files."
            table.notices.append(Doubt(f"{seen} {cure}", kind="disagree"))
    table.columns.pop("custom_counts", None)
    del table.columns["json_metadata"]
    table.roles |= {"seconds": Role.ANNOTATION, "strong_id": Role.ANNOTATION, "decoder": Role.LABEL}
    table.literal.add("strong_id")
    _spread(table, [metadata[text] for text in texts[first_rows(task)]])
    if "custom_counts" in columns:
        _add_flip_counts(table, _masks(rows, task), options)
    return table


def _json_column(table: SourceTable, name: str) -> tuple[Column, dict[str, Any]]:
    """Return a column of JSON as canonical text, and the value of each text."""
    texts = []
    values: dict[str, Any] = {}
    seen: dict[str, str] = {}
    for row, cell in enumerate(table.columns[name]):
        if not isinstance(cell, str) or cell not in seen:
            try:
                value = None if is_blank(cell) else json.loads(cell) if isinstance(cell, str) else cell
                text = json.dumps(value, sort_keys=True, default=as_text)
            except (ValueError, TypeError, RecursionError):
                raise DataError(
                    f"{table.place(row)}: {name} is {shown(cell)}, which is not JSON. "
                    "The file may be cut short; correct or remove the row."
                ) from None
            values.setdefault(text, value)
            seen[str(cell)] = text
        texts.append(seen[str(cell)])
    return objects(texts), values


def _spread(table: SourceTable, metadata: list[Any]) -> None:
    flat = [
        flatten(
            item if isinstance(item, Mapping) else {} if item is None else {"metadata": item}, table.source
        )
        for item in metadata
    ]
    keys = dict.fromkeys(key for item in flat for key in item)
    check_size(table.source, len(table), len(keys) + len(table.columns))
    for key in keys:
        name = f"metadata_{key}" if fold(key) in map(fold, table.columns) and len(key) > 1 else key
        table.columns[name] = objects([item.get(key) for item in flat])
        table.roles[name] = Role.SETTING if name == key else Role.CONTEXT
        # The decimal mark of JSON is the point, whatever that of the table around it.
        if table.decimal == ",":
            table.columns[name] = typed_label(table.columns[name], ".")


def _masks(rows: SourceTable, task: Column) -> list[Counter[str]]:
    texts, values = _json_column(rows, "custom_counts")
    masks: list[Counter[str]] = [Counter() for _ in range(task.max() + 1)]
    for row, text in enumerate(texts):
        counts = values[text] or {}
        for key, count in counts.items() if isinstance(counts, Mapping) else [(_MASK, None)]:
            if str(key).startswith(_MASK):
                mask = key.removeprefix(_MASK)
                if not mask or mask.strip("E_") or not isinstance(count, int | np.integer) or count < 0:
                    raise DataError(
                        f"{rows.place(row)}: custom_counts is {shown(text)}. "
                        f'It must hold counts such as {{"{_MASK}E_": 12}}.'
                    )
                masks[task[row]][mask.replace("E", "1").replace("_", "0")] += int(count)
    return masks


def _add_flip_counts(table: SourceTable, masks: list[Counter[str]], options: ReadOptions) -> None:
    """Turn masks into flip patterns. A sweep in which some errors have none counts any failure."""
    widths = np.array([max(map(len, mask), default=0) for mask in masks])
    if widths.max() < 2:
        return
    named = rename(replace(table, notices=[]), options)
    find_basis(named, options)
    if "pauli" not in named.columns and "protocol" not in named.columns:
        return  # to be refused as incomplete
    columns = table.columns
    paulis = each(named.columns.get("pauli", constant("Z", len(table))), lambda cell: as_text(cell).strip())
    errors, kept = columns["errors"], columns["shots"] - columns.get("discards", 0)
    labels = [name for name, role in named.roles.items() if role in (Role.LABEL, Role.SETTING)]
    labels = [name for name in labels if name not in ("cycles", "pauli", "prep") and name in named.columns]
    sweep = combine_codes([each(named.columns[name], as_text) for name in labels], len(table))
    # A task with no errors has no masks, so it takes the number of observables from the rest of its sweep.
    widest = np.zeros(sweep.max() + 1, dtype=int)
    np.maximum.at(widest, sweep, widths)
    qubits = np.where(widths > 0, widths, widest[sweep])
    flawless = (qubits == 0) & (np.bincount(sweep, errors)[sweep] == 0)
    only = widths.max() if len(set(widths) - {0}) == 1 else 0
    qubits = np.where(flawless, np.maximum(only, each(paulis, len, int)), qubits)
    masked = np.array([mask.total() for mask in masks])
    partial = (np.bincount(sweep, (masked < errors) & (qubits > 1))[sweep] > 0) & (qubits > 1)
    uneven = np.array([len(set(map(len, mask))) > 1 for mask in masks])
    refuse(
        (qubits > 1) & ((masked > errors) | uneven | (partial & (each(paulis, len, int) > 1))),
        table.place,
        lambda row: (
            f"the {_MASK} counts of this task add up to {masked[row]}, and it has {errors[row]} errors on "
            f"{qubits[row]} observables. Collect all of it with sinter's --count_observable_error_combos, or "
            "give the basis as one letter to count the shots in which any observable failed."
        ),
    )
    texts = constant("", len(table))
    for row in np.flatnonzero((qubits > 1) & ~partial).tolist():
        counts = dict(masks[row]) | {"0" * qubits[row]: int(kept[row] - errors[row])}
        texts[row] = FlipCounts(basis_for(paulis[row], qubits[row], table.place(row)), counts).to_text()
    if any(texts):
        columns["flip_counts"], table.joint = texts, True
        table.notices.append(
            f"Read the {_MASK} counts as flip patterns, with observable 0 as the first logical qubit."
        )
    declared = "logical_qubits" in named.columns
    if partial.any():
        if not declared:
            columns["logical_qubits"] = np.maximum(qubits, 1)
        row = int((partial & (masked < errors)).argmax())
        message = (
            f"some errors have no {_MASK} counts, as at {table.place(row)}, so their sweep counts the "
            f"shots in which any of its {qubits[row]} observables failed. For a rate of each, "
            "remove the rows without masks."
        )
        table.notices.append(Doubt(message, kind="some-masks"))
    if (qubits == 0).any() and not declared:
        message = (
            f"some sweeps have no {_MASK} counts, as at {table.place(int((qubits == 0).argmax()))}, and are "
            f"taken as one logical qubit. If they have more, pass "
            f"{set_hint('logical_qubits', int(widths.max()))}."
        )
        table.notices.append(Doubt(message, kind="no-masks"))
