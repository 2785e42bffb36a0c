"""A tree of groups with their arrays and attributes, and the tables that an array may hold."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.names import canonical
from qecfit.data.values import Column, as_text, objects
from qecfit.errors import OptionError, did_you_mean
from qecfit.io.arrays.lazy import Array
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint
from qecfit.io.records.source_table import printable

LISTED = 2000
DESCRIPTIVE = ("title", "credit", "simulated")


@dataclass
class ArrayGroup:
    """A group's attributes of one value each, its arrays, and the `RawShots` set aside from those."""

    path: str
    parent: "ArrayGroup | None"
    attrs: dict[str, Any]
    arrays: dict[str, Array] = field(default_factory=dict)
    raw: Array | None = None

    def lineage(self) -> list["ArrayGroup"]:
        """List this group and those above it, nearest first."""
        return [self, *(self.parent.lineage() if self.parent else [])]


@dataclass(frozen=True)
class Unread:
    """A part of a file that was not read, and the option, if there is one, with which it would be."""

    path: str
    reason: str
    hint: Hint | None = None

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}" + (f", which needs {self.hint}" if self.hint else "")


def select_groups(groups: list[ArrayGroup], source: str, wanted: str | None) -> list[ArrayGroup]:
    """Return the groups at and below the path `wanted`, or all if it is None."""
    if wanted is None:
        return groups
    path = "/" + wanted.strip("/")
    selected = [group for group in groups if any(above.path == path for above in group.lineage())]
    if not selected:
        paths = [group.path for group in groups[:LISTED]]
        hint = did_you_mean(path, paths) or f" It has {', '.join(paths[:20])}."
        raise OptionError(f"{source} has no group {wanted!r}, which {spell('group')} asks for.{hint}")
    return selected


def describe_groups(groups: list[ArrayGroup]) -> list[str]:
    """List the arrays and attributes, a line for each."""
    arrays = [array for group in groups for array in group.arrays.values()]
    lines = [array.describe() for array in arrays[:LISTED] if "@" not in array.path]
    for group in groups[:LISTED]:
        attrs = {key: as_text(value)[:30] for key, value in own_settings(group.attrs).items()}
        attrs |= {name: f"({array.size} values)" for name, array in group.arrays.items() if "@" in array.path}
        if attrs:
            listed = ", ".join(f"{key}={value}" for key, value in list(attrs.items())[:8])
            more = f", and {len(attrs) - 8} more" if len(attrs) > 8 else ""
            lines.append(printable(f"attributes of {group.path}: {listed}{more}"))
    return lines or ["no arrays or attributes"]


def own_settings(attrs: dict[str, Any]) -> dict[str, Any]:
    """Leave out the attributes that file formats use for themselves."""
    internal = (
        "_",
        "qecfit_",
        "MATLAB_",
        "H5PATH",
        "NAME",
        "TITLE",
        "VERSION",
        "FIELD_",
        "NROWS",
        "PYTABLES_",
        "FLAVOR",
    )
    ignored = ("coordinates", "units", "long_name", "dtype", *DESCRIPTIVE)
    return {
        key: value
        for key, value in attrs.items()
        if not key.startswith(internal) and key not in ignored and np.ndim(value) == 0
    }


def attribute_columns(groups: list[ArrayGroup]) -> dict[str, Column]:
    """Gather each attribute's values in all groups."""
    found: dict[str, list[Any]] = {}
    for group in groups[:LISTED]:
        for key, value in own_settings(group.attrs).items():
            found.setdefault(key, []).append(as_text(value))
    return {key: objects(values) for key, values in found.items()}


def fields_of(array: Array, group: ArrayGroup, options: ReadOptions) -> dict[str, Array]:
    """Split a compound array, or a matrix whose columns are named in an attribute, into its columns."""
    read = cache(array.read)

    def column(name: str, key: Any, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Array:
        whole = isinstance(key, str)
        return replace(
            array,
            name=name,
            path=f"{array.path}/{name}",
            dtype=dtype,
            shape=shape,
            dims=array.dims if whole else None,
            chunks=array.chunks[: len(shape)],
            attrs={},
            read=lambda: _text_decoded(read()[key]),
            block=lambda index: array.block(index)[key] if whole else array.block((*index, slice(None)))[key],
        )

    if array.dtype.names:
        simple = [
            name for name in array.dtype.names if not array.dtype[name].shape and not array.dtype[name].names
        ]
        return {name: column(name, name, array.dtype[name], array.shape) for name in simple}
    headings = [options.columns, *(array.attrs.get(key) for key in ("columns", "column_names", "fields"))]
    # PycQED names the swept and the measured columns in two attributes of the group.
    pycqed = [
        group.arrays[key].read() if key in group.arrays else [group.attrs[key]]
        for key in ("sweep_parameter_names", "value_names")
        if key in group.arrays or key in group.attrs
    ]
    for heading in (*headings, [name for names in pycqed for name in names]):
        names = (
            heading.split(",") if isinstance(heading, str) else [] if heading is None else np.ravel(heading)
        )
        if len(array.shape) == 2 and len(names) == array.shape[1]:
            names = [as_text(name).strip() for name in names]
            return {
                n: column(n, (slice(None), at), array.dtype, array.shape[:1]) for at, n in enumerate(names)
            }
    if array.shape == (len(options.columns),) and canonical(array.name) == "count":
        return {
            n: Array.of(n, v, path=f"{array.path}/{n}") for n, v in zip(options.columns, read(), strict=True)
        }
    return {}


def _text_decoded(values: Any) -> Any:
    if values.dtype.kind in "SO":
        return np.frompyfunc(as_text, 1, 1)(values.ravel()).reshape(values.shape)
    return values.astype(values.dtype.newbyteorder("="))
