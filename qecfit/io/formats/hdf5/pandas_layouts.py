"""The two layouts of pandas' ``to_hdf``, "fixed" and "table".

pandas' own reader runs the pickles in a file, so the columns are put together here.
"""

import posixpath
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from qecfit.data.values import Column, as_text, each
from qecfit.errors import DataError
from qecfit.io.arrays.conventions import blanked
from qecfit.io.arrays.groups import ArrayGroup, Unread
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.pickled import cells_of, check_pickled_size, literal_of
from qecfit.io.records.source_table import check_size

_OWN_ATTRIBUTES = [
    "pandas_type",
    "pandas_version",
    "table_type",
    "encoding",
    "errors",
    "info",
    "levels",
    "name",
    "ndim",
    "nblocks",
    "metadata",
    "data_columns",
    "index_cols",
    "values_cols",
    "non_index_axes",
]
_UNREADABLE = "a pandas object that is empty, or whose column names are nested or need a pickle to be run"
_CURE = "Save it again with to_csv, or with to_hdf(format='table') and plain text for names and values"

# A column's name, its number of rows, and a function that reads it.
_Column = tuple[str, int, Callable[[], Column]]


def replace_frames(groups: list[ArrayGroup], source: str) -> tuple[list[ArrayGroup], list[Unread]]:
    """Give each group that pandas wrote an array for each column, in place of pandas' blocks."""
    stored = {group.path: replace(group) for group in groups}
    kept, unread = [], []
    for group in groups:
        inside = any("pandas_type" in stored[above.path].attrs for above in group.lineage()[1:])
        if inside and {"meta", "_i_table"} & set(group.path.split("/")):
            continue  # the categories of a column, or PyTables' search index
        kept.append(group)
        if "pandas_type" not in group.attrs:
            continue
        frame = stored[group.path]
        try:
            columns = list(_table(frame, stored) if "table" in frame.arrays else _fixed(frame, source))
        except DataError:
            raise
        except (LookupError, ValueError, TypeError):
            columns = []
            unread.append(Unread(group.path, f"{_UNREADABLE}. {_CURE}"))
        group.attrs = {
            key: value
            for key, value in frame.attrs.items()
            if key not in _OWN_ATTRIBUTES and not key.endswith(("_variety", "_nlevels", "nan_rep"))
        }
        group.arrays = {}
        for name, rows, read in columns:
            while name in group.arrays:
                name += " "
            group.arrays[name] = _array(name, group.path, (rows, len(columns)), read, source)
    return kept, unread


def _array(name: str, frame: str, shape: tuple[int, int], read: Callable[[], Column], source: str) -> Array:
    def checked() -> Column:
        check_size(source, *shape)
        try:
            return read().reshape(shape[0])
        except DataError:
            raise
        except (LookupError, ValueError, TypeError):
            raise DataError(
                f"{source}, {frame}: the column {name} cannot be read without running a pickle, which qecfit "
                f"never does. {_CURE}."
            ) from None

    blank = Array.of(name, None, path=posixpath.join(frame, name), attrs={"_column": True})
    return replace(blank, shape=shape[:1]).reading(checked)


def _table(frame: ArrayGroup, groups: dict[str, ArrayGroup]) -> Iterator[_Column]:
    """List the columns of a compound dataset, in which a field holds one column or a block of one type."""
    table = frame.arrays["table"]
    rows, attrs = cache(table.read), table.attrs

    def column(field: str, at: int) -> Column:
        values = rows()[field].reshape(table.size, -1)[:, at]
        if attrs.get(f"{field}_meta") == "category":
            categories = groups.get(posixpath.join(frame.path, "meta", field, "meta"))
            # pandas stores no categories for a column with no values.
            listed = {name: read for name, _, read in _table(categories, {})} if categories else None
            return _picked(listed["values"]() if listed else np.zeros(1), values)
        kind = attrs.get(f"{field}_dtype", attrs.get(f"{field}_kind"))
        return _typed(values, str(kind), attrs.get(f"{field}_nan_rep", "nan"))

    for field in table.dtype.names or ():
        if field != "index":
            names = _literal(attrs[f"{field}_kind"])
        else:
            about = _pairs(_pairs(_literal(frame.attrs.get("info", "(d."))).get("index", []))
            names = [about.get("index_name") or "index"]
        for at, name in enumerate(names):
            yield _name(name), table.size, lambda field=field, at=at: column(field, at)  # type: ignore[misc]


def _fixed(frame: ArrayGroup, source: str) -> Iterator[_Column]:
    """List the columns of an index and of blocks, each of one type and with its names beside it."""
    arrays, is_series = frame.arrays, "values" in frame.arrays
    axis = "index" if is_series else "axis1"
    if any("shape" in array.attrs for array in arrays.values()):  # stored as one arbitrary value
        raise ValueError("no rows")
    levels = range(int(frame.attrs.get(f"{axis}_nlevels", 0)))
    rows = arrays[f"{axis}_label0" if levels else axis].size
    pickled = [name for name, array in arrays.items() if array.attrs.get("PSEUDOATOM") == "object"]
    columns = sum(arrays[name.replace("_values", "_items")].size for name in pickled)
    check_pickled_size(f"{source}, {frame.path}", rows * columns, "Save it with to_hdf(format='table')")
    for level in levels:
        values, codes = arrays[f"{axis}_level{level}"], arrays[f"{axis}_label{level}"]
        name = _stored_name(values.attrs, f"level_{level}")
        yield name, rows, lambda v=values, c=codes: _picked(_values(v), c.read())  # type: ignore[misc]
    if not levels:
        yield _stored_name(arrays[axis].attrs, "index"), rows, lambda: _values(arrays[axis])
    if is_series:
        yield _stored_name(frame.attrs, "values"), rows, lambda: _values(arrays["values"])
    for number in range(int(frame.attrs.get("nblocks", 0))):
        block = cache(lambda n=number: _values(arrays[f"block{n}_values"]).reshape(rows, -1))
        for at, name in enumerate(_values(arrays[f"block{number}_items"])):
            yield _name(name), rows, lambda b=block, at=at: b()[:, at]  # type: ignore[misc]


def _values(array: Array) -> Column:
    values = array.read()
    if array.attrs.get("PSEUDOATOM") == "object":
        return cells_of(values[0].tobytes())
    kind = "bool" if array.attrs.get("_bitfield") else array.attrs.get("value_type", array.attrs.get("kind"))
    return _typed(values, str(kind), array.attrs.get("nan_rep"))


def _typed(values: Column, kind: str, blank: Any) -> Column:
    if values.dtype.kind in "SO":
        return each(values, lambda cell: "" if (text := as_text(cell)) == blank else text)
    if kind.startswith(("datetime64", "timedelta64")):
        # Times with a zone are stored in UTC. Without a unit they are in nanoseconds.
        name, _, unit = kind.partition("[")
        return values.astype(np.int64).view(f"{name}[{unit.split(',')[0].rstrip(']') or 'ns'}]")
    return values.astype(bool) if kind in ("bool", "boolean") else values


def _picked(categories: Column, codes: Column) -> Column:
    return blanked(categories[codes], codes < 0)


def _literal(text: str) -> Any:
    return literal_of(text.encode("latin-1", errors="replace"))


def _pairs(items: list[Any]) -> dict[Any, Any]:
    return {key: value for key, value in zip(items[::2], items[1::2], strict=True) if isinstance(key, str)}


def _stored_name(attrs: dict[str, Any], default: str) -> str:
    """Return an index's or a series' name. ``N.`` is the pickle of None."""
    return default if attrs.get("name", "N.") == "N." else as_text(attrs["name"])


def _name(name: Any) -> str:
    if not isinstance(name, str | int | float | np.number):
        raise TypeError("not a plain name")
    return as_text(name)
