"""Walking an HDF5 file within limits, and reading its arrays as the program that wrote them meant."""

import math
import os
import posixpath
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qecfit.data.values import Column, as_text, each, objects
from qecfit.errors import DataError, QecfitError
from qecfit.io import limits
from qecfit.io.arrays.groups import ArrayGroup, Unread
from qecfit.io.arrays.lazy import Array
from qecfit.io.records.hints import Hint

_FOLLOW = Hint("follow_links", True)
_BOOKKEEPING = ("DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "MATLAB_fields")


@dataclass
class Tree:
    """The groups of a file, the links that were not followed, and the other files that were opened."""

    groups: list[ArrayGroup] = field(default_factory=list)
    unread: list[Unread] = field(default_factory=list)
    files: list[str] = field(default_factory=list)


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open a file read-only and without a lock, and turn the library's complaints into `DataError`."""
    try:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError as error:
            # HDF5 insists on the same setting as any handle that this process already has on the file.
            if "locking" not in str(error):
                raise
            file = h5py.File(path, "r")
        with file:
            yield file
    except QecfitError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise DataError(
            f"{path} cannot be read as HDF5: {error}. It may be cut short, damaged or still being written; "
            "copy or save it again."
        ) from error


def walk(file: Any, source: str, *, follow_links: bool) -> Tree:
    """Visit every group once, however many links lead to it. No array is read."""
    tree = Tree()
    queue: deque[tuple[Any, str, ArrayGroup | None]] = deque([(file["/"], "/", None)])
    seen, count = {file["/"].id}, 0
    while queue:
        node, path, parent = queue.popleft()
        if path.count("/") > limits.MAX_NESTING:
            raise DataError(
                f"{source}: groups nest deeper than the limit of {limits.MAX_NESTING}. Flatten it."
            )
        attrs = read_attrs(node)
        group = ArrayGroup(path, parent, {key: value for key, value in attrs.items() if np.ndim(value) == 0})
        group.arrays = {
            key: Array.of(key, value, path=f"{path}@{key}") for key, value in attrs.items() if np.ndim(value)
        }
        tree.groups.append(group)
        if (count := count + len(node)) > limits.MAX_OBJECTS:
            raise DataError(f"{source} has more than the limit of {limits.MAX_OBJECTS:,} objects. Split it.")
        for key in node:
            name = as_text(key)
            where = posixpath.join(path, name)
            if name in ("#refs#", "#subsystem#"):
                continue
            child = _child(node, key, follow_links)
            if isinstance(child, Unread):
                tree.unread.append(replace(child, path=where))
                continue
            if follow_links and child.file.filename not in (file.filename, *tree.files):
                tree.files.append(child.file.filename)
            if isinstance(child, h5py.Group) and child.id not in seen:
                seen.add(child.id)
                queue.append((child, where, group))
            elif isinstance(child, h5py.Dataset):
                if (child.is_virtual or child.external) and not follow_links:
                    tree.unread.append(Unread(where, "stored in another file", _FOLLOW))
                elif child.shape is not None and (array := _array(child, name, where, source)):
                    group.arrays[name] = array
    return tree


def read_attrs(node: Any) -> dict[str, Any]:
    """Read the attributes that hold numbers or text, with a list of one item as that item."""
    attrs = {}
    for key in node.attrs:
        if key not in _BOOKKEEPING:
            try:
                value = np.asarray(node.attrs[key])
            except (OSError, TypeError):  # a type that h5py cannot represent
                continue
            if value.dtype.kind in "SUO" and all(isinstance(item, str | bytes) for item in value.flat):
                value = objects([_text(item) for item in value.flat]).reshape(value.shape)
            elif value.dtype.kind not in "biuf":
                continue
            if value.size:
                attrs[as_text(key)] = value.flat[0] if value.size == 1 else value
    return attrs


def _text(item: Any) -> str:
    return as_text(item.encode(errors="surrogateescape") if isinstance(item, str) else item)


def _child(node: Any, key: Any, follow_links: bool, hops: int = 0) -> Any:
    """Return what a link leads to, or why it is not followed. A soft link may lead to another file."""
    link = node.get(key, getlink=True)
    if isinstance(link, h5py.ExternalLink):
        if not follow_links:
            return Unread("", f"a link into {link.filename}", _FOLLOW)
        target = os.path.join(os.path.dirname(node.file.filename), link.filename)
        return (node.get(key) if os.path.isfile(target) else None) or Unread(
            "", f"a broken link into {link.filename}"
        )
    if isinstance(link, h5py.SoftLink):
        steps = [step for step in link.path.split("/") if step not in ("", ".")]
        node = node.file["/"] if link.path.startswith("/") else node
        # Each step of the path halves the allowance, so links of links cannot multiply.
        for step in steps:
            if hops > limits.MAX_NESTING or not isinstance(node, h5py.Group):
                return node if isinstance(node, Unread) else Unread("", "a broken or circular link")
            node = _child(node, step, follow_links, hops + 4 * len(steps))
        return node
    return Unread("", "a broken link") if link is None else node[key]


def _array(dataset: Any, name: str, path: str, source: str) -> Array | None:
    attrs = read_attrs(dataset)
    if str(attrs.get("NAME", "")).startswith("This is a netCDF dimension but not") or attrs.get(
        "MATLAB_empty"
    ):
        return None
    matlab = attrs.get("MATLAB_class")
    shape, dtype = tuple(dataset.shape), dataset.dtype
    dims = _dimensions(dataset, name)
    letters = matlab == "char" or (dtype == "S1" and len(shape) > 1 and dims is not None)
    if matlab:
        shape = shape[::-1]
    if letters:
        shape, dims = shape[:-1], dims and dims[:-1]
    if "MATLAB_object_decode" in attrs:
        shape, dtype = (1,) * len(shape), np.dtype("V1")
    kept = [axis for axis, length in enumerate(shape) if length != 1 or not matlab]
    size = math.prod(dataset.shape) * max(dataset.dtype.itemsize, 8)

    def check(whole: bool) -> None:
        chunk = math.prod(dataset.chunks or (1,)) * dtype.itemsize
        if chunk > limits.MAX_CHUNK_BYTES or (whole and size > limits.MAX_ARRAY_BYTES):
            raise DataError(
                f"{source}, {path}: shape {dataset.shape} is beyond the limits of "
                f"{limits.MAX_ARRAY_BYTES:,} bytes for an array and {limits.MAX_CHUNK_BYTES:,} for a chunk. "
                "Save it in smaller parts."
            )

    def read() -> Column:
        check(True)
        if "MATLAB_object_decode" in attrs:  # the numbers stored here are only a handle
            raise DataError(
                f"{source}, {path} is a MATLAB {matlab} object. Save it as char, cellstr or numbers."
            )
        if size > limits.MAX_UNWRITTEN_BYTES and not is_written():
            raise DataError(
                f"{source}, {path} declares the shape {dataset.shape}, but not all of it was written, which "
                f"is allowed up to a limit of {limits.MAX_UNWRITTEN_BYTES:,} bytes. Cut it to the points "
                "that were taken."
            )
        values = np.asarray(dataset[()])
        values = values.T if matlab else values
        if letters:
            rows = values.reshape(-1, values.shape[-1])
            values = objects([_matlab_text(row) if matlab else as_text(row.tobytes()) for row in rows])
        elif matlab == "cell":
            values = objects([_matlab_cell(dataset.file[item], source, path) for item in values.flat])
        elif dtype.kind in "iu" and (names := h5py.check_enum_dtype(dtype)):
            values = each(values.ravel(), {number: word for word, number in names.items()}.get)
        return _decoded(values, attrs).reshape([shape[axis] for axis in kept])

    def block(index: tuple[slice, ...]) -> Column:
        if not matlab:
            return np.asarray(dataset[index])
        full = [slice(None)] * len(shape)
        for axis, part in zip(kept, index, strict=True):
            full[axis] = part
        return np.asarray(dataset[tuple(full[::-1])]).T.squeeze(tuple(set(range(len(shape))) - set(kept)))

    def is_written() -> bool:
        check(False)
        if dataset.is_virtual or dataset.external:
            return True
        if dataset.chunks is None:
            return bool(dataset.id.get_storage_size())
        needed = math.prod(
            -(-length // step) for length, step in zip(dataset.shape, dataset.chunks, strict=True)
        )
        return bool(dataset.id.get_num_chunks() >= needed)

    stored = dataset.chunks or (1,) * len(dataset.shape)
    return Array(
        name=name,
        path=path,
        shape=tuple(shape[axis] for axis in kept),
        dtype=np.dtype(object) if letters else dtype,
        dims=dims,
        attrs=attrs,
        read=read,
        block=block,
        chunks=tuple((stored[::-1] if matlab else stored)[axis] for axis in kept),
        is_written=is_written,
        reversed=bool(matlab),
    )


def _dimensions(dataset: Any, name: str) -> tuple[str, ...] | None:
    if dataset.ndim == 1 and "CLASS" in dataset.attrs and dataset.is_scale:
        return (name,)
    if "DIMENSION_LIST" not in dataset.attrs and "DIMENSION_LABELS" not in dataset.attrs:
        return None
    names = [posixpath.basename(dim[0].name or "") if len(dim) else dim.label for dim in dataset.dims]
    if not any(names):
        return None
    return tuple(name or f"axis_{axis + 1}" for axis, name in enumerate(names))


def _decoded(values: Column, attrs: dict[str, Any]) -> Column:
    """Apply netCDF's conventions for text, booleans, missing values and packed numbers."""
    if values.dtype.kind in "SO":
        return each(values.ravel(), _whole_text if attrs.get("verbatim") else as_text).reshape(values.shape)
    if values.dtype.kind not in "iuf":
        return values
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if attrs.get("dtype") == "bool" or attrs.get("MATLAB_class") == "logical":
        return values.astype(bool)
    for key in ("_FillValue", "missing_value"):
        if isinstance(fill := attrs.get(key), np.number) and (absent := values == fill).any():
            values = np.where(absent, np.nan, values)
    if "scale_factor" in attrs or "add_offset" in attrs:
        values = values * float(attrs.get("scale_factor", 1)) + float(attrs.get("add_offset", 0))
    return values


def _whole_text(item: Any) -> str:
    return item.decode(errors="replace") if isinstance(item, bytes) else as_text(item)


def _matlab_text(codes: Column) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le", errors="replace").strip("\0 ")


def _matlab_cell(item: Any, source: str, path: str) -> Any:
    if isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external) and item.dtype.kind in "iuf":
        attrs = read_attrs(item)
        if attrs.get("MATLAB_empty"):
            return ""
        if attrs.get("MATLAB_class") == "char" and item.size <= 10_000:
            return _matlab_text(item[()].ravel())
        if item.size == 1:
            return item[()].item()
    raise DataError(
        f"{source}, {path}: each cell must hold one number or one text. Save it as a plain array."
    )
