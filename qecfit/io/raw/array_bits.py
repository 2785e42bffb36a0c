"""Raw bits in arrays, from HDF5 or from memory."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.notices import Said
from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io.arrays.bits import as_bits, check_numeric
from qecfit.io.arrays.lazy import Array
from qecfit.io.raw.shots import Bits
from qecfit.syndromes.packing import Packed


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
    """

    source: str
    parts: tuple[Part, ...]
    signs: bool = False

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

    def read(self, start: int, stop: int, width: int) -> tuple[Packed, Column | None]:
        """Return some shots, checked and packed. NaN marks a shot that was not taken."""
        if self._is_packed(width):
            packed = np.ascontiguousarray(self.parts[0].rows(start, stop))
            if width % 8 and packed[:, -1].max(initial=0) >> width % 8:
                raise DataError(
                    f"{self.name} has a byte for 8 bits, but is not packed as stim packs {width} bits. Store "
                    "one bit in each value, or pack with bitorder='little'."
                )
            return packed, None
        pieces, masks = zip(*(self._bits(part, start, stop) for part in self.parts), strict=True)
        bits = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        taken = [mask for mask in masks if mask is not None]
        return np.packbits(bits, axis=1, bitorder="little"), np.all(taken, axis=0) if taken else None

    def doubts(self) -> list[Said]:
        """Return those of the arrays."""
        return [doubt for part in self.parts for doubt in part.array.doubts]

    def reopened(self, arrays: Mapping[str, Array]) -> "ArrayBits":
        """Take the arrays of the same paths. Values that were read with the settings stay as they are."""
        parts = tuple(replace(p, array=arrays.get(p.array.path, p.array)) for p in self.parts)
        return replace(self, parts=parts)

    def _is_packed(self, width: int) -> bool:
        bytes_only = len(self.parts) == 1 and self.parts[0].array.dtype == np.uint8
        # One value in place of up to 8 is far more likely a missing array than a packed byte.
        if not bytes_only or not width > self._width == -(-width // 8):
            return False
        return self._width > 1 or len(self.parts[0].row_shape) == 1

    def _bits(self, part: Part, start: int, stop: int) -> tuple[Column, Column | None]:
        values = part.rows(start, stop)
        has_minus = values.dtype.kind in "if" and bool((values == -1).any())
        signs = values.dtype.kind != "b" and (self.signs or has_minus) and bool(values.all())
        bits, present = as_bits(
            values, lambda at: f"{self.source}, {part.array.path}, shot {start + at[0]}", signs=signs
        )
        return bits, None if present is None else np.asarray(present.all(axis=1))
