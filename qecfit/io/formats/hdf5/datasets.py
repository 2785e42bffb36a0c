"""An HDF5 dataset as an `Array`, read within limits and as the program that wrote it meant."""

import math
import posixpath
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import h5py
import numpy as np

from qecfit.data.notices import Doubt
from qecfit.data.values import Column, as_text, each, objects
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.arrays.conventions import blanked, decoded, default_fill
from qecfit.io.arrays.lazy import Array
from qecfit.io.formats.hdf5.opening import OpenFiles
from qecfit.io.formats.hdf5.written import Block, Gaps, external_values, find_gaps

_BOOKKEEPING = ("DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "MATLAB_fields")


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


def as_array(dataset: Any, path: str, source: str, files: OpenFiles) -> Array | None:
    """Wrap a dataset without reading it. None stands for one that only holds a place."""
    attrs, name = read_attrs(dataset), posixpath.basename(path)
    placeholder = str(attrs.get("NAME", "")).startswith("This is a netCDF dimension but not")
    if placeholder or attrs.get("MATLAB_empty") or dataset.shape is None:
        return None
    if dataset.id.get_type().get_class() == h5py.h5t.BITFIELD:  # PyTables' booleans
        attrs["_bitfield"] = True
    attrs["_unlimited"] = [axis for axis, most in enumerate(dataset.maxshape) if most is None]
    storage = cache(lambda: external_values(dataset) if dataset.external else dataset)
    stored = Array(
        name=name,
        path=path,
        shape=dataset.shape,
        dtype=dataset.dtype,
        dims=_dimensions(dataset, name),
        attrs=attrs,
        read=lambda: np.asarray(storage()[whole]),
        block=lambda index: np.asarray(storage()[index]),
        chunks=dataset.chunks or (1,) * dataset.ndim,
    )
    whole = tuple(slice(0, length) for length in stored.shape)
    values = _Values(dataset, stored, f"{source}, {path}", files)
    array = replace(
        stored, read=lambda: values.whole(whole), block=values.block, is_written=lambda: not values.gaps
    )
    if dataset.dtype == "S1" and dataset.ndim > 1 and array.dims:  # netCDF's text, a letter at a time
        rows = replace(stored, shape=array.shape[:-1], dims=array.dims[:-1], dtype=np.dtype(object))
        return rows.reading(values.joined_letters)
    if array.dtype.kind in "iu" and (words := h5py.check_enum_dtype(dataset.dtype)):
        word_of = {number: word for word, number in words.items()}
        return replace(
            array, read=lambda: each(values.whole(whole).ravel(), word_of.get).reshape(array.shape)
        )
    return array


@dataclass
class _Values:
    """Reads the values of a dataset, with NaN for those that were never written."""

    dataset: Any
    stored: Array
    place: str
    files: OpenFiles

    @cached_property
    def gaps(self) -> Gaps | None:
        self._check_bytes(math.prod(self.stored.chunks) * self.stored.dtype.itemsize, limits.MAX_CHUNK_BYTES)
        return find_gaps(self.dataset, self.files)

    @cached_property
    def fills(self) -> list[Any]:
        """The dataset's own fill value, if that was chosen so as not to be taken for data."""
        dtype, attrs = self.stored.dtype, self.stored.attrs
        if dtype.kind not in "iuf" or "_FillValue" in attrs:
            return []
        fill = self.dataset.fillvalue
        if "_Unsigned" in attrs or (dtype == np.uint8 and fill == 255):
            return [fill] if fill in default_fill(self.stored, attrs) else []
        if fill == -1:  # it is data among outcomes of +1 and -1
            return [] if np.isin(self.stored.corner(), (1, -1)).all() else [fill]
        largest = (np.finfo if dtype.kind == "f" else np.iinfo)(dtype).max
        nines = fill >= 999 and set(f"{fill:.0f}") == {"9"}
        is_marker = (
            fill < 0 or nines or fill == largest or (fill and fill in default_fill(self.stored, attrs))
        )
        return [fill] if is_marker else []

    def check_whole(self) -> None:
        self._check_bytes(self.stored.size * max(self.stored.dtype.itemsize, 8), limits.MAX_ARRAY_BYTES)
        self._check_gaps(limits.MAX_UNWRITTEN_BYTES // max(self.stored.dtype.itemsize, 8))

    def joined_letters(self) -> Column:
        self.check_whole()
        return objects(
            [as_text(row.tobytes()) for row in self.stored.read().reshape(-1, self.stored.shape[-1])]
        )

    def whole(self, index: Block) -> Column:
        self.check_whole()
        values = self.block(index)
        if not self.gaps or math.prod(self.stored.chunks) == 1 or self.stored.dtype.kind not in "iufV":
            return values
        # The rest of the last chunk that was begun counts as stored, and holds the fill value.
        absent = self.gaps.within(index)
        empty = absent | (self.stored.read() == self.dataset.fillvalue)
        return blanked(values, _trailing(empty) | _trailing(empty.T).T) if absent.flat[-1] else values

    def block(self, index: Block) -> Column:
        self._check_gaps(limits.MAX_ARRAY_BYTES)
        if self.stored.dtype.kind == "O" and not h5py.check_string_dtype(self.stored.dtype):
            return self.stored.block(index)  # references, or rows of different lengths
        values = self._decoded.block(index)
        if not self.gaps or not values.size:
            return values
        if not self.stored.doubts:
            self.stored.doubts.append(
                Doubt(f"{self.place}: {self.gaps.cause}. The values that it lacks are left out.")
            )
        index = tuple(slice(*part.indices(n)) for part, n in zip(index, self.stored.shape, strict=True))
        return blanked(values, self.gaps.within(index))

    @cached_property
    def _decoded(self) -> Array:
        return decoded(self.stored, self.fills)

    def _check_gaps(self, most: int) -> None:
        if self.gaps and self.gaps.size > most:
            raise DataError(
                f"{self.place} declares the shape {self.stored.shape}, but {self.gaps.cause}. The limit is "
                f"{most:,} such values. Cut it to those that were taken."
            )

    def _check_bytes(self, size: int, most: int) -> None:
        if size > most:
            raise DataError(
                f"{self.place}: shape {self.stored.shape} is beyond the limits of {limits.MAX_ARRAY_BYTES:,} "
                f"bytes for an array and {limits.MAX_CHUNK_BYTES:,} for a chunk. Save it in smaller parts."
            )


def _trailing(marks: Column) -> Column:
    """Keep the marks that run unbroken to the end, in C order."""
    return np.logical_and.accumulate(marks.ravel()[::-1])[::-1].reshape(marks.shape)


def _text(item: Any) -> str:
    return as_text(item.encode(errors="surrogateescape") if isinstance(item, str) else item)


def _dimensions(dataset: Any, name: str) -> tuple[str, ...] | None:
    if dataset.ndim == 1 and "CLASS" in dataset.attrs and dataset.is_scale:
        return (name,)
    if "DIMENSION_LIST" not in dataset.attrs and "DIMENSION_LABELS" not in dataset.attrs:
        return None
    names = [posixpath.basename(dim[0].name or "") if len(dim) else dim.label for dim in dataset.dims]
    if not any(names):
        return None
    return tuple(name or f"axis_{axis + 1}" for axis, name in enumerate(names))
