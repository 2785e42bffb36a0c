"""MATLAB files before version 7.3, through SciPy. Those of version 7.3 are HDF5."""

import posixpath
import warnings
import zlib
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy.io import matlab

from qecfit.data.values import objects
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.arrays.groups import ArrayGroup, Unread, read_groups
from qecfit.io.arrays.lazy import Array
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading

_COMPRESSED = 15  # the type miCOMPRESSED of a variable's tag
_OBJECTS = (matlab.MatlabOpaque, matlab.MatlabObject, matlab.MatlabFunction)


def read_matlab(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read the variables as arrays, and each struct as a group."""
    reading.format = "MATLAB"
    if _unpacked_size(path) > limits.MAX_ARRAY_BYTES:
        raise DataError(
            f"{path} holds more than the limit of {limits.MAX_ARRAY_BYTES:,} bytes. Save fewer variables, or "
            "save with -v7.3, which is read a part at a time."
        )
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            variables = matlab.loadmat(file)
    except Exception as error:  # SciPy passes on whatever zlib, NumPy and its own parser raise
        raise DataError(
            f"{path} cannot be read as a MATLAB file: {error}. It may be cut short, or be text; save it "
            "again with -v7."
        ) from error
    groups: list[ArrayGroup] = []
    unread: list[Unread] = []
    fields = {name: value for name, value in variables.items() if not name.startswith("__")}
    _add_struct(fields, ArrayGroup("/", None, {}), groups, unread)
    read_groups(groups, reading, options, unread)


def _add_struct(
    fields: dict[str, Any], group: ArrayGroup, groups: list[ArrayGroup], unread: list[Unread]
) -> None:
    groups.append(group)
    for name, value in fields.items():
        path = posixpath.join(group.path, name)
        if isinstance(value, _OBJECTS) or not isinstance(value, np.ndarray):
            reason = "a MATLAB string, table or other object. Save it as char, cellstr or numbers"
            unread.append(Unread(path, reason))
        elif path.count("/") > limits.MAX_NESTING or len(groups) > limits.MAX_OBJECTS:
            unread.append(Unread(path, "beyond the limits on the nesting and the number of structs"))
        elif not value.size:
            continue
        elif (plain := _plain(value)) is not None:
            group.arrays[name] = Array.of(name, plain, path=path, reversed=True)
        else:
            _add_struct(_members(value), ArrayGroup(path, group, {}), groups, unread)


def _members(value: Any) -> dict[str, Any]:
    """Name the parts of a struct or a cell array, counting as MATLAB does."""
    names, items = value.dtype.names, value.ravel(order="F")
    if not names:
        return {str(number): item for number, item in enumerate(items, start=1)}
    if value.size == 1:
        return {name: items[0][name] for name in names}
    if all(_is_single(item) for name in names for item in items[name]):
        return {name: value[name] for name in names}
    return {str(at + 1): items[at : at + 1] for at in range(value.size)}


def _plain(value: Any) -> Any:
    """Return numbers, text, or cells of these, as an array with no axes of length 1. Else return None."""
    if value.dtype.names:
        return None
    if value.dtype.kind == "U":
        return np.char.strip(value).squeeze()
    if value.dtype.kind != "O":
        return value.squeeze()
    if all(map(_is_single, value.flat)):
        return (
            objects([item.item() if item.size else "" for item in value.flat]).reshape(value.shape).squeeze()
        )
    shapes = {
        item.shape if type(item) is np.ndarray and item.dtype.kind in "biuf" else None for item in value.flat
    }
    if len(shapes) == 1 and (shape := shapes.pop()):
        return np.stack(list(value.flat)).reshape(*value.shape, *shape).squeeze()
    return None


def _is_single(item: Any) -> bool:
    return type(item) is np.ndarray and item.size <= 1 and item.dtype.kind in "biufU"


def _unpacked_size(path: Path) -> int:
    """Add up the sizes in the variables' tags, each a type and a number of bytes."""
    with path.open("rb") as file:
        mark = file.read(128)[126:]
        if mark not in (b"IM", b"MI"):  # version 4, which has no compression
            return path.stat().st_size
        order: Literal["little", "big"] = "little" if mark == b"IM" else "big"
        total = 0
        while len(tag := file.read(8)) == 8 and (size := int.from_bytes(tag[4:], order)):
            end = file.tell() + size
            if int.from_bytes(tag[:4], order) == _COMPRESSED:
                try:
                    size = int.from_bytes(zlib.decompressobj().decompress(file.read(1024), 8)[4:], order)
                except zlib.error:  # SciPy will report it
                    break
            total += size
            file.seek(end)
    return total
