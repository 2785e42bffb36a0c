"""Arrays that grow together along an unlimited axis, and that a writer has extended unequally."""

import posixpath
from dataclasses import replace

import numpy as np

from qecfit.data.names import PER_SHOT, canonical
from qecfit.data.values import Column
from qecfit.io.arrays.conventions import blanked
from qecfit.io.arrays.groups import ArrayGroup
from qecfit.io.arrays.lazy import Array
from qecfit.io.read_options import ReadOptions


def trim_to_whole_rows(group: ArrayGroup, options: ReadOptions) -> None:
    """Cut the arrays of a file that is being written to one length, as they are extended one by one.

    Per-shot arrays may differ by a block of shots, and others by one row.
    """
    growing = {name: a for name, a in group.arrays.items() if 0 in a.attrs.get("_unlimited", ()) and a.size}
    mapped = {posixpath.basename(options.map[role]) for role in PER_SHOT if role in options.map}
    per_shot = {name for name in growing if name in mapped or canonical(name) in PER_SHOT}
    for names in (per_shot, growing.keys() - per_shot):
        lengths = [growing[name].shape[0] for name in names]
        if names and (names == per_shot or max(lengths) - min(lengths) == 1):
            group.arrays |= {name: _first_rows(growing[name], min(lengths)) for name in names}


def pad_to_dimensions(group: ArrayGroup) -> None:
    """Extend each variable to its dimensions, as netCDF does. An unlimited one is as long as its longest."""
    lengths: dict[str, int] = {}
    for array in group.arrays.values():
        for axis, (dim, length) in enumerate(array.sizes.items() if array.dims else ()):
            if axis in array.attrs.get("_unlimited", ()):
                lengths[dim] = max(lengths.get(dim, 0), length)
    for name, array in group.arrays.items():
        if array.dims and array.attrs.get("_unlimited"):
            shape = tuple(max(lengths.get(d, 0), n) for d, n in zip(array.dims, array.shape, strict=True))
            group.arrays[name] = array if shape == array.shape else _padded(array, shape)


def _first_rows(array: Array, rows: int) -> Array:
    return replace(array, shape=(rows, *array.shape[1:]), read=lambda: array.read()[:rows])


def _padded(array: Array, shape: tuple[int, ...]) -> Array:
    def fill(values: Column, full: list[int]) -> Column:
        corner = tuple(slice(0, length) for length in values.shape)
        padded, absent = np.zeros(full, values.dtype), np.ones(full, dtype=bool)
        padded[corner], absent[corner] = values, False
        return blanked(padded, absent)

    def block(index: tuple[slice, ...]) -> Column:
        inside = tuple(
            slice(min(p.start, n), min(p.stop, n)) for p, n in zip(index, array.shape, strict=True)
        )
        return fill(array.block(inside), [part.stop - part.start for part in index])

    return replace(
        array,
        shape=shape,
        read=lambda: fill(array.read(), list(shape)),
        block=block,
        is_written=lambda: False,
    )
