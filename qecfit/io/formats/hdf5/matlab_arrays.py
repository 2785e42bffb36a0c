"""MATLAB v7.3's arrays, whose axes are stored in reverse and whose text is stored as numbers."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from qecfit.data.values import Column, objects
from qecfit.errors import DataError
from qecfit.io.arrays.lazy import Array
from qecfit.io.formats.hdf5.datasets import read_attrs


def as_matlab_shows(stored: Array, file: Any, source: str) -> Array:
    """Put the axes in MATLAB's order, leave out those of length 1, and decode text and cells."""
    kind, place = stored.attrs.get("MATLAB_class"), f"{source}, {stored.path}"
    full = stored.shape[::-1]
    kept = [axis for axis, length in enumerate(full[:-1] if kind == "char" else full) if length != 1]
    shape = tuple(full[axis] for axis in kept)

    def block(index: tuple[slice, ...]) -> Column:
        parts = dict(zip(kept, index, strict=True))
        values = stored.block(tuple(parts.get(axis, slice(0, 1)) for axis in reversed(range(len(full)))))
        return values.T.squeeze(tuple(axis for axis in range(len(full)) if axis not in kept))

    def refuse() -> Column:
        raise DataError(f"{place} is a MATLAB {kind} object. Save it as char, cellstr or numbers.")

    array = replace(
        stored,
        shape=shape,
        read=lambda: stored.read().T.reshape(shape),
        block=block,
        chunks=tuple(stored.chunks[::-1][axis] for axis in kept),
        reversed=True,
    )
    if "MATLAB_object_decode" in stored.attrs:  # the numbers stored here are only a handle
        return replace(array, shape=(), dtype=np.dtype("V1")).reading(refuse)
    if kind == "char":
        text = replace(array, dtype=np.dtype(object))
        return text.reading(lambda: objects([_text(row) for row in stored.read().T.reshape(-1, full[-1])]))
    if h5py.check_ref_dtype(stored.dtype):  # a cell array, or one field of a struct array
        return array.reading(lambda: objects([_cell(file[item], place) for item in stored.read().T.flat]))
    return array


def _text(codes: Column) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le", errors="replace").strip("\0 ")


def _cell(item: Any, place: str) -> Any:
    if isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external) and item.dtype.kind in "iuf":
        attrs = read_attrs(item)
        if attrs.get("MATLAB_empty"):
            return ""
        if attrs.get("MATLAB_class") == "char" and item.size <= 10_000:
            return _text(item[()].ravel())
        if item.size == 1:
            return item[()].item()
    raise DataError(
        f"{place}: each cell must hold one number or one text. Save it as a plain array, or with -v7."
    )
