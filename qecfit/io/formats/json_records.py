"""JSON: records, one record on each line, columns, pandas' layouts, and nested levels that the user names."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from qecfit.core.spelling import spell
from qecfit.data.names import canonical, fold
from qecfit.data.values import as_text, objects, shown
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint, NeedsOptions
from qecfit.io.records.source_table import Reading, Role, SourceTable, check_size, printable
from qecfit.io.text.grid import header_score

Record = tuple[str, dict[str, Any]]


def parse_json(source: str, text: str) -> Any:
    """Parse one JSON value, or several in a row as a list. A key given twice is refused."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if key in result and result[key] != value:
                raise DataError(f"{source}: an object has the key {shown(key)} twice. Keep one.")
            result[key] = value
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
        raise _too_deep(source) from None
    except DataError:
        raise
    except ValueError:
        raise DataError(f"{source} holds a number with thousands of digits. Correct it.") from None
    return values[0] if len(values) == 1 else values


def flatten(item: Mapping[Any, Any], source: str, depth: int = 0) -> dict[str, Any]:
    """Lift nested keys to the top, as ``noise.p``. Lists become their JSON text."""
    if depth > limits.MAX_NESTING:
        raise _too_deep(source)
    flat: dict[str, Any] = {}
    for key, value in item.items():
        if isinstance(value, Mapping):
            inner = flatten(value, source, depth + 1)
            flat |= {
                n
                if canonical(n) and n not in item and n not in flat and n not in ("k", "K")
                else f"{key}.{n}": v
                for n, v in inner.items()
            }
        else:
            flat[str(key).strip()] = (
                json.dumps(value, default=as_text) if isinstance(value, list | tuple) else value
            )
    return flat


def read_json(text: str, reading: Reading, options: ReadOptions) -> None:
    """Read the records of a JSON document."""
    source, reading.format = reading.name, "JSON"
    document = _from_pandas(parse_json(source, text), options)
    levels: list[list[str]] = []
    context: set[str] = set()
    records = []
    for record in _records(document, "", {}, 0, levels, context, source, options):
        records.append(record)
        check_size(source, len(records), 1)
    names = dict.fromkeys(name for _, record in records for name in record)
    if not names:
        raise DataError(
            f'{source} holds no records. Write a list such as [{{"cycles": 1, "shots": 100, ...}}].'
        )
    check_size(source, len(records), len(names))
    columns = {name: objects([_cell(record.get(name)) for _, record in records]) for name in names}
    places = [where for where, _ in records]
    table = SourceTable(source, columns, lambda row: printable(f"{source}, at {places[row] or 'the top'}"))
    table.roles = dict.fromkeys(context, Role.CONTEXT) | {
        f"level_{n + 1}": Role.POSITION for n in range(len(levels))
    }
    for key in ("title", "credit"):
        if key in context:
            table.attrs[key] = as_text(columns.pop(key)[0])
    reading.contents = table.describe()
    if options.axes:
        if len(options.axes) != len(levels):
            raise NeedsOptions(
                f"{source} has {len(levels)} levels of keys, and {spell('axes')} names "
                f"{len(options.axes)}. Name each once.",
                contents=reading.contents,
            )
        renamed = {f"level_{at + 1}": name for at, name in enumerate(options.axes)}
        table.columns = {renamed.get(name, name): column for name, column in columns.items()}
        table.roles |= dict.fromkeys(options.axes, Role.SETTING)
    elif levels and "cycles" not in {*map(canonical, columns), *options.map, *options.set}:
        numeric = [all(key.isdigit() for key in keys) for keys in levels]
        guess = ",".join(
            "cycles" if is_number and not any(numeric[at + 1 :]) else f"label{at + 1}"
            for at, is_number in enumerate(numeric)
        )
        raise NeedsOptions(
            f"{source} is nested, and its {len(levels)} levels of keys have no names. Name them from the "
            f"outside in, as in {Hint('axes', guess)}. A level may be cycles, pauli, prep or any label.",
            [Hint("axes", guess)],
            reading.contents,
        )
    reading.tables = [table]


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
        elif header_score(list(document), options) > 1 and all(
            isinstance(v, dict) for v in document.values()
        ):
            rows = dict.fromkeys(key for column in document.values() for key in column)
            check_size("the JSON file", len(rows), len(document))
            return [{name: column.get(row) for name, column in document.items()} for row in rows]
    if isinstance(document, list) and document and all(isinstance(row, list) for row in document):
        header = document[0]
        if header_score(header, options) and all(len(row) == len(header) for row in document):
            return [dict(zip(map(str, header), row, strict=True)) for row in document[1:]]
    return document


def _records(
    node: Any,
    where: str,
    inherited: dict[str, Any],
    depth: int,
    levels: list[list[str]],
    context: set[str],
    source: str,
    options: ReadOptions,
    level: int = 0,
) -> Iterator[Record]:
    if depth > limits.MAX_NESTING:
        raise _too_deep(source)
    if isinstance(node, list):
        for at, item in enumerate(node):
            if item not in (None, {}):
                yield from _records(
                    item, f"{where}[{at}]", inherited, depth + 1, levels, context, source, options, level
                )
        return
    if not isinstance(node, dict):
        raise DataError(
            f"{source}, at {where or 'the top'}: {shown(node)} is not a record. Write an object there."
        )
    mapped = set(map(fold, options.map.values()))
    known = [key for key in node if canonical(key) or fold(key) in mapped]
    failures = [
        k
        for k in known
        if canonical(k) not in ("cycles", "pauli", "distance", "shots", "protocol", "decoding", "time")
    ]
    nested = [k for k, v in node.items() if isinstance(v, dict | list) and _holds_records(v, options)]
    if nested and not any(not isinstance(node[key], dict | list) for key in failures):
        own = flatten({key: value for key, value in node.items() if key not in nested}, source)
        context.update(own if depth == 0 else ())
        named = len(nested) > 1 or (
            isinstance(node[nested[0]], dict) and not own and (depth > 0 or bool(options.axes))
        )
        if named and len(levels) == level:
            levels.append([])
        for key in nested:
            if named:
                levels[level].append(key)
            more = own | ({f"level_{level + 1}": key} if named else {})
            yield from _records(
                node[key],
                f"{where}[{json.dumps(key)}]",
                inherited | more,
                depth + 1,
                levels,
                context,
                source,
                options,
                level + named,
            )
        return
    lengths = {key: len(node[key]) for key in known if isinstance(node[key], list)}
    if not lengths:
        yield where, inherited | flatten(node, source)
        return
    size = max(lengths.values())
    if min(lengths.values()) != size:
        listed = ", ".join(f"{key} has {length}" for key, length in lengths.items())
        raise DataError(
            f"{source}, at {where or 'the top'}: the lengths differ ({listed}). Give one value for each "
            "record."
        )
    lists = {key: value for key, value in node.items() if isinstance(value, list) and len(value) == size}
    shared = inherited | flatten({key: value for key, value in node.items() if key not in lists}, source)
    check_size(source, size, len(shared) + len(lists))
    for at in range(size):
        yield f"{where}[{at}]", shared | flatten({key: value[at] for key, value in lists.items()}, source)


def _holds_records(node: Any, options: ReadOptions, depth: int = 0) -> bool:
    """Say whether shots or failures are named somewhere below, as they are not in a block of metadata."""
    if depth > limits.MAX_NESTING:
        return True  # so that the walk goes there and refuses it
    if isinstance(node, dict):
        wanted = {fold(name) for target, name in options.map.items() if target in _MEASURED}
        if any(canonical(key) in _MEASURED or fold(key) in wanted for key in node):
            return len(node) > 1 or canonical(next(iter(node))) != "shots"
    children = node.values() if isinstance(node, dict) else node
    return any(isinstance(c, dict | list) and _holds_records(c, options, depth + 1) for c in children)


_MEASURED = ("shots", "errors", "successes", "probability", "percent", "expectation", "survival", "count")


def _too_deep(source: str) -> DataError:
    return DataError(f"{source} nests deeper than the limit of {limits.MAX_NESTING} levels. Flatten it.")
