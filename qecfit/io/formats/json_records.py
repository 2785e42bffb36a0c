"""JSON: records, one record on each line, columns, pandas' layouts, and nested levels that the user names."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from qecfit.data.names import canonical
from qecfit.data.notices import Doubt, Remark, Said
from qecfit.data.values import Column, as_text, shown
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.formats.qiskit import may_hold_shots, read_qiskit
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading, Role, SourceTable, check_size, printable
from qecfit.io.text.encodings import read_text
from qecfit.io.text.grid import header_score
from qecfit.io.text.json_levels import name_levels
from qecfit.io.text.json_tree import JsonTree, Leaf, flatten, too_deep


def parse_json(source: str, text: str) -> Any:
    """Parse one JSON value, or several in a row as a list. A key given twice is refused."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(result := dict(pairs)) == len(pairs):
            return result
        for key, value in pairs:
            if result[key] != value and result[key] is not value:
                raise DataError(f"{source}: an object has the key {shown(key)} twice. Keep one.")
        return result

    decoder, values, at = json.JSONDecoder(object_pairs_hook=unique), [], 0
    try:
        while at < len(text):
            if text[at].isspace():
                at += 1
            else:
                value, at = decoder.raw_decode(text, at)
                values.append(value)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{source}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "The file may be cut short; if not, correct it there."
        ) from None
    except RecursionError:
        raise too_deep(source) from None
    except DataError:
        raise
    except ValueError:
        raise DataError(f"{source} holds a number with thousands of digits. Correct it.") from None
    return values[0] if len(values) == 1 else values


def read_json_file(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read the records of a JSON file."""
    notices: list[Said] = []
    text = read_text(path, notices, encoding=options.encoding, limit=limits.MAX_JSON_BYTES)
    read_json(text, reading, options)
    reading.tables[0].notices[:0] = notices


def read_json(text: str, reading: Reading, options: ReadOptions) -> None:
    """Read the records of a JSON document."""
    source, reading.format = reading.name, "JSON"
    if (values := text.count(",") + text.count("}\n{")) > limits.MAX_JSON_VALUES:
        raise DataError(
            f"{source} has about {values:,} values, beyond the limit of {limits.MAX_JSON_VALUES:,} for JSON. "
            "Split it, or use CSV or HDF5."
        )
    document = parse_json(source, text)
    if may_hold_shots(text, options) and read_qiskit(document, reading, options):
        return
    tree = JsonTree(_from_pandas(document, options), source, options)
    table, position = _tabulate(tree.leaves, source)
    if unread := list(tree.unread):
        listed = printable(", ".join(unread[:10])) + (", ..." if len(unread) > 10 else "")
        table.notices.append(Remark(f"Not read in {source}: {listed}.", kind="json-unread"))
    if lost := [key for key in unread if tree.unread[key]]:
        message = (
            f"{source} has failures under {shown(lost[0])} too, which are laid out otherwise and were not "
            "read. If they are data, save them in a file of their own."
        )
        table.notices.append(Doubt(message, kind="json-unread"))
    table.roles = dict.fromkeys(tree.context, Role.CONTEXT)
    table.roles |= {f"level_{at + 1}": Role.POSITION for at in range(tree.levels)}
    for key in ("title", "credit"):
        if key in tree.context:
            table.attrs[key] = as_text(table.columns.pop(key)[0])
    reading.contents = table.describe() + [printable(f"{key}: not read") for key in unread[:10]]
    name_levels(table, tree.levels, position, options)
    reading.tables = [table]


def _tabulate(leaves: list[Leaf], source: str) -> tuple[SourceTable, Column]:
    """Return a row for each record, and each row's index in its list, or -1 if it stands in none."""
    starts = np.cumsum([0, *map(len, leaves)])
    size = int(starts[-1])
    columns: dict[str, Column] = {}
    position = np.full(size, -1)

    def column(name: str) -> Column:
        if name not in columns:
            check_size(source, size, len(columns) + 1, limits.MAX_TEXT_CELLS)
            columns[name] = np.full(size, None, dtype=object)
        return columns[name]

    for start, leaf in zip(starts.tolist(), leaves, strict=False):
        rows = slice(start, start + len(leaf)) if leaf.lists else start
        position[rows] = leaf.index
        for name, value in leaf.values.items():
            column(name)[rows] = _cell(value)
        for key, items in leaf.lists.items():
            position[rows] = np.arange(len(items))
            for row, item in enumerate(items, start=start):
                for name, value in flatten({key: item}, source).items():
                    column(name)[row] = _cell(value)
    if not columns or not size:
        raise DataError(
            f'{source} holds no records. Write a list such as [{{"cycles": 1, "shots": 100, ...}}].'
        )
    paths = [leaf.where if leaf.index < 0 else leaf.where.rpartition("[")[0] for leaf in leaves]

    def place(row: int) -> str:
        path = paths[np.searchsorted(starts, row, side="right") - 1]
        path += f"[{position[row]}]" if position[row] >= 0 else ""
        return printable(f"{source}, at {path or 'the top'}")

    return SourceTable(source, columns, place), position


def _cell(value: Any) -> Any:
    return (
        value.strip().encode(errors="replace").decode().replace("\0", "") if isinstance(value, str) else value
    )


def _from_pandas(document: Any, options: ReadOptions) -> Any:
    """Undo the layouts of pandas' ``to_json``, and that of a header followed by rows."""
    if isinstance(document, dict):
        if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
            document = [document["columns"], *document["data"]]
        elif "schema" in document and "data" in document:
            return document["data"]
        elif _is_by_column(document, options):
            rows = dict.fromkeys(key for column in document.values() for key in column)
            check_size("the JSON file", len(rows), len(document))
            return [{name: column.get(row) for name, column in document.items()} for row in rows]
    if isinstance(document, list) and document and all(isinstance(row, list) for row in document):
        header = document[0]
        if header_score(header, options) and all(len(row) == len(header) for row in document):
            return [dict(zip(map(str, header), row, strict=True)) for row in document[1:]]
    return document


def _is_by_column(document: dict[str, Any], options: ReadOptions) -> bool:
    """Say whether each key is a column by row number. Without cycles, the numbers may be those."""
    if not all(isinstance(column, dict) for column in document.values()):
        return False
    firsts = [next(iter(column), None) for column in document.values()]
    has_cycles = "cycles" in {*map(canonical, document), *options.map, *options.set}
    return header_score(list(document), options) > 1 and (
        has_cycles or (set(firsts) == {"0"} and len(firsts) > 2)
    )
