"""Raw bits in arrays, from HDF5 or from memory."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.notices import Said
from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io.arrays.bits import as_bits, check_numeric
from qecfit.io.arrays.lazy import Array
from qecfit.io.raw.shots import Bits, Rows
from qecfit.io.records.hints import Hint, NeedsOptions

_LEAKED = 2


@dataclass(frozen=True)
class Part:
    """One setting's share of an array.

    Attributes
    ----------
    index
        The setting's place along the leading axes.
    axis
        The axis of shots, or None if the array holds one row for all shots.
    """

    array: Array
    index: tuple[int, ...] = ()
    axis: int | None = 0

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The shape of one shot."""
        shape = self.array.shape
        return tuple(shape[at] for at in range(len(self.index), len(shape)) if at != self.axis)

    def rows(self, start: int, stop: int) -> Column:
        """Return the stored values of some shots, each flattened."""
        where = [slice(at, at + 1) for at in self.index]
        where += [slice(0, length) for length in self.array.shape[len(where) :]]
        width = math.prod(self.row_shape)
        if self.axis is None:
            return np.broadcast_to(np.ravel(self.array.block(tuple(where))), (stop - start, width))
        where[self.axis] = slice(start, stop)
        return np.moveaxis(self.array.block(tuple(where)), self.axis, 0).reshape(stop - start, width)


@dataclass
class ArrayBits(Bits):
    """Arrays that are flattened after the shot axis and joined.

    Attributes
    ----------
    signs
        Values are +1 and -1, where nothing in an array shows which they are.
    readings
        The bits are readings of qubits, which may find one leaked.
    """

    source: str
    parts: tuple[Part, ...]
    signs: bool = False
    readings: bool = False

    def __post_init__(self) -> None:
        self.name = f"{self.source}, {' with '.join(part.array.path for part in self.parts)}"
        self.chunk = max(1 if part.axis is None else part.array.chunks[part.axis] for part in self.parts)
        self._width = sum(math.prod(part.row_shape) for part in self.parts)
        for part in self.parts:
            check_numeric(self.source, part.array)

    def count_shots(self, width: int, expected: str) -> int | None:
        """Return the length of the shot axis."""
        if self._width != width and not self._is_packed(width):
            shapes = " and ".join(str(part.array.shape) for part in self.parts)
            raise DataError(
                f"{self.name}: a shot has {self._width:,} bits (shape {shapes}), but {expected}. Check the "
                f"circuit, that {spell('map')} names every array, and that the shot axis comes first."
            )
        lengths = {part.array.shape[part.axis] for part in self.parts if part.axis is not None}
        if len(lengths) > 1:
            raise DataError(
                f"{self.name} differ in their number of shots: {sorted(lengths)}. One may be cut short."
            )
        return next(iter(lengths), None)

    def read(self, start: int, stop: int, width: int) -> Rows:
        """Return some shots, checked and packed. NaN marks a shot that was not taken."""
        if self._is_packed(width):
            return self._bytes(start, stop, width)
        pieces, masks, marks = zip(*(self._bits(part, start, stop) for part in self.parts), strict=True)
        taken = [mask for mask in masks if mask is not None]
        return Rows(
            _packed(pieces), np.all(taken, axis=0) if taken else None, _packed(marks) if self.leaked else None
        )

    def shapes(self, width: int) -> list[tuple[int, ...]] | None:
        """Return those of the arrays."""
        return None if self._is_packed(width) else [part.row_shape for part in self.parts]

    def doubts(self) -> list[Said]:
        """Return those of the arrays."""
        return [doubt for part in self.parts for doubt in part.array.doubts]

    def reopened(self, arrays: Mapping[str, Array]) -> "ArrayBits":
        """Take the arrays of the same paths. Values that were read with the settings stay as they are."""
        bits = copy(self)
        bits.parts = tuple(replace(p, array=arrays.get(p.array.path, p.array)) for p in self.parts)
        return bits

    def _is_packed(self, width: int) -> bool:
        bytes_only = len(self.parts) == 1 and self.parts[0].array.dtype == np.uint8
        # One value in place of up to 8 is far more likely a missing array than a packed byte.
        if not bytes_only or not width > self._width == -(-width // 8):
            return False
        return self._width > 1 or len(self.parts[0].row_shape) == 1

    def _bytes(self, start: int, stop: int, width: int) -> Rows:
        values, present = self.parts[0].rows(start, stop), None
        if values.dtype.kind == "f":  # a mask or a fill value has made some NaN
            present = np.asarray(~np.isnan(values).any(axis=1))
            values = np.nan_to_num(values).astype(np.uint8)
        if (packed := self.as_stim_packs(np.ascontiguousarray(values), width)) is None:
            raise DataError(
                f"{self.name} has a byte for 8 bits, but is not packed as stim packs {width} bits. Store one "
                "bit in each value, or pack with bitorder='little'."
            )
        return Rows(packed, present)

    def _bits(self, part: Part, start: int, stop: int) -> tuple[Column, Column | None, Column | None]:
        """Return a part's bits, the shots in which none is NaN, and the readings of 2 if they are allowed."""
        values, leaked = part.rows(start, stop), None

        def place(at: tuple[int, ...]) -> str:
            return f"{self.source}, {part.array.path}, shot {start + at[0]}"

        if self.leaked:
            leaked = np.asarray(values == _LEAKED)
            values = np.where(leaked, values.dtype.type(self.leaked == "1"), values)
        elif self._width == 1 and values.dtype == np.uint8 and not (values & 0x7F).any():
            values = values >> 7  # numpy.packbits puts a single bit in the highest place
        has_minus = values.dtype.kind in "if" and bool((values == -1).any())
        signs = values.dtype.kind != "b" and (self.signs or has_minus) and bool(values.all())
        try:
            bits, present = as_bits(values, place, signs=signs)
        except DataError:
            if self.readings and not has_minus and np.isin(values[values == values], (0, 1, _LEAKED)).all():
                raise _needs_leaked(place(tuple(np.argwhere(values == _LEAKED)[0]))) from None
            raise
        return bits, None if present is None else np.asarray(present.all(axis=1)), leaked


def _packed(pieces: Sequence[Column]) -> Column:
    return np.packbits(pieces[0] if len(pieces) == 1 else np.hstack(pieces), axis=1, bitorder="little")


def _needs_leaked(place: str) -> NeedsOptions:
    one, zero, discard = hints = [Hint("leaked", choice) for choice in (1, 0, "discard")]
    return NeedsOptions(
        f"{place}: the value is 2, a leaked state. Say what it counts as: {one} (as a two-level readout of a "
        f"transmon mostly has it), {zero}, or {discard} to leave out every shot that has one.",
        hints,
    )
