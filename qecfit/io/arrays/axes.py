"""Naming the axes of an array of counts or outcomes, and laying other arrays along them."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.names import canonical, fold
from qecfit.data.values import Column, as_text
from qecfit.errors import DataError
from qecfit.io.arrays.bits import QUBIT, SHOT, is_shot_axis
from qecfit.io.arrays.lazy import Array
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint, NeedsOptions, set_hint

RECORD = "record"
_QUBIT_AXIS = re.compile(r"(logical)?(qubit|observable|obs|logical)s?(index|id)?")


def name_axes(
    source: str, value: Array, chosen: Mapping[str, Array], others: Mapping[str, Array], options: ReadOptions
) -> tuple[str, ...]:
    """Name the axes of the array that holds the failures, or ask for them."""
    rank, per_shot = len(value.shape), "outcome" in chosen
    if options.axes and (len(options.axes) == rank or (rank > 1 and value.dims is None)):
        if len(set(options.axes)) != rank or len(options.axes) != rank:
            raise DataError(
                f"{source}: {value.path} has shape {value.shape}, and {spell('axes')} gives "
                f"{', '.join(options.axes)}. Give {rank} different names."
            )
        return options.axes
    if value.dims is not None and len(set(value.dims)) == rank:
        return value.dims
    long = [axis for axis, length in enumerate(value.shape) if length != 1] or [0]
    numbered = [f"axis_{axis + 1}" for axis in range(rank)]
    cycles = chosen.get("cycles")
    if len(long) == 1:
        return tuple(RECORD if axis == long[0] else name for axis, name in enumerate(numbered))
    if cycles is not None and cycles.shape == value.shape:
        return tuple(numbered)
    if per_shot and rank == 2 and value.shape[0] != value.shape[1] and (cycles is None or cycles.size == 1):
        qubits = stated_qubits(chosen, options)
        if qubits in value.shape:
            return (SHOT, QUBIT) if value.shape[1] == qubits else (QUBIT, SHOT)
    free = {name: array.size for name, array in others.items() if array.size == max(array.shape, default=0)}
    guess = []
    for length, fallback in zip(value.shape, numbered, strict=True):
        fitting = sorted(
            (name for name, size in free.items() if size == length), key=lambda n: not canonical(n)
        )
        if per_shot and length == max(value.shape):
            guess.append(SHOT)
        else:
            guess.append(fitting[0] if fitting else QUBIT if per_shot else fallback)
            free.pop(guess[-1], None)
    hint = Hint("axes", ",".join(guess))
    raise NeedsOptions(
        f"{source}: the axes of {value.path}, of shape {value.shape}, have no names. Name them in that "
        f"order, perhaps as {hint}. An axis takes its values from the array of its name, "
        f"or from {set_hint('cycles', '1,3,5')}.",
        [hint],
    )


def stated_qubits(chosen: Mapping[str, Array], options: ReadOptions) -> int:
    """Return the number of logical qubits as far as the source or the options say it, else 1."""
    given = {name: options.set.get(name, "") for name in ("pauli", "logical_qubits")}
    given |= {
        name: chosen[name].read().flat[0] for name in given if name in chosen and chosen[name].size == 1
    }
    number = as_text(given["logical_qubits"]).strip()
    return int(number) if number.isdecimal() else max(len(as_text(given["pauli"]).strip()), 1)


def shot_axes(source: str, value: Array, dims: tuple[str, ...], coordinates: set[str]) -> dict[str, str]:
    """Return the renaming that gives the axes of shots and of logical qubits their standard names."""
    renaming = {dim: QUBIT for dim in dims if _QUBIT_AXIS.fullmatch(fold(dim))}
    free = [dim for dim in dims if dim not in renaming]
    shots = [dim for dim in free if fold(dim).startswith(SHOT)]
    shots = shots or [dim for dim in free if dim == RECORD or is_shot_axis(dim)]
    shots = shots or [dim for dim in free if len(free) == 1 or not (dim in coordinates or canonical(dim))]
    if len(shots) != 1 or len(renaming) > 1:
        raise NeedsOptions(
            f"{source}: cannot tell which axis of {value.path}, {dims}, runs over shots. Name the axes with "
            f"{spell('axes')}, calling that one {SHOT}, and one over logical qubits {QUBIT}."
        )
    return renaming | {shots[0]: SHOT}


def same_name(axis: str, array: Array, options: ReadOptions) -> bool:
    """Say whether an array holds the values of an axis."""
    names = {fold(name) for name in (array.name, *array.other_names)}
    target = canonical(axis)
    if fold(axis) in names or fold(options.map.get(target or axis, "")) in names - {""}:
        return True
    return target is not None and target not in options.map and target == canonical(array.name)


def place_on(array: Array, value: Array, options: ReadOptions, *, by_length: bool) -> Array | None:
    """Give an array the names of those of `value`'s axes that it runs along, or return None if it fits none.

    Parameters
    ----------
    by_length
        Accept an array without axis names if its shape fits in only one way.
    """
    sizes = value.sizes
    if array.dims and all(sizes.get(d) == n for d, n in zip(array.dims, array.shape, strict=True)):
        return array
    flat = array.size == max(array.shape, default=1)
    for dim, length in sizes.items():
        if flat and array.size == length and same_name(dim, array, options):
            return _reshaped(array, (length,), (dim,))
    if array.size == 1:
        return _reshaped(array, (), ())
    if array.dims and array.dims != (array.name,) and not options.axes and RECORD not in sizes:
        return None
    if array.shape == value.shape and (len(sizes) > 1 or by_length or not array.dims):
        return replace(array, dims=value.dims)
    if flat and array.size == value.size == max(value.shape, default=0):
        return _reshaped(array, value.shape, value.dims or ())
    if by_length:
        shape = tuple(length for length in array.shape if length != 1)
        dims = tuple(dim for length in shape for dim in sizes if sizes[dim] == length)
        if len(dims) == len(set(dims)) == len(shape) == len({sizes[dim] for dim in dims}):
            return _reshaped(array, shape, dims)
    return None


def spread(array: Array, sizes: Mapping[str, int]) -> Column:
    """Read an array and repeat it to one value for each point of the grid `sizes`, in C order."""
    dims = array.dims or ()
    values = array.read().transpose([dims.index(dim) for dim in sizes if dim in dims])
    if values.dtype.kind == "U":
        values = values.astype(object)
    values = values.reshape([length if dim in dims else 1 for dim, length in sizes.items()])
    return np.broadcast_to(values, tuple(sizes.values())).reshape(math.prod(sizes.values())).copy()


def _reshaped(array: Array, shape: tuple[int, ...], dims: tuple[str, ...]) -> Array:
    """Add or remove axes of length 1."""
    if shape == array.shape:
        return replace(array, dims=dims)

    def block(index: tuple[slice, ...]) -> Column:
        long = iter(part for part, length in zip(index, shape, strict=True) if length != 1)
        values = array.block(tuple(slice(0, 1) if length == 1 else next(long) for length in array.shape))
        return np.reshape(values, [part.stop - part.start for part in index])

    return replace(
        array,
        shape=shape,
        dims=dims,
        chunks=(1,) * len(shape),
        read=lambda: array.read().reshape(shape),
        block=block,
    )
