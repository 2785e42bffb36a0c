"""An array that has not been read yet, from HDF5 or from memory."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from qecfit.data.names import canonical, settings_in
from qecfit.data.notices import Said
from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io.records.source_table import preview, printable


@dataclass(frozen=True, eq=False)
class Array:
    """A name, a shape, and the means to read the values.

    Attributes
    ----------
    dims
        The names of the axes, if the source has any.
    read, block
        Return all values or a block of them, decoded, with NaN for those that were not taken.
    chunks
        The shape of the smallest block that is cheap to read.
    is_written
        Says whether the file holds every value, and not just the shape.
    reversed
        The first axis is the contiguous one, as in MATLAB.
    doubts
        Grows as the array is read.
    """

    name: str
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], Column]
    block: Callable[[tuple[slice, ...]], Column]
    chunks: tuple[int, ...]
    dims: tuple[str, ...] | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    is_written: Callable[[], bool] = lambda: True
    reversed: bool = False
    doubts: list[Said] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, values: Any, **details: Any) -> "Array":
        """Wrap a value or an array in memory."""
        array = np.asarray(values, dtype=object if isinstance(values, str) else None)
        details.setdefault("path", name)
        return cls(
            name=name,
            shape=array.shape,
            dtype=array.dtype,
            read=lambda: array,
            block=array.__getitem__,
            chunks=(1,) * array.ndim,
            **details,
        )

    def reading(self, read: Callable[[], Column]) -> "Array":
        """Return this array with the values of a function, which is called once and makes all of them."""
        whole = cache(lambda: read().reshape(self.shape))
        return replace(self, read=whole, block=lambda index: whole()[index], chunks=(1,) * len(self.shape))

    def corner(self) -> Column:
        """Read a sample: the first values, up to 1000 along the longest axis and 4 along the others."""
        longest = int(np.argmax(self.shape)) if self.shape else 0
        return self.block(
            tuple(slice(0, min(n, 1000 if at == longest else 4)) for at, n in enumerate(self.shape))
        )

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis, once the axes have names."""
        return dict(zip(self.dims or (), self.shape, strict=True))

    @property
    def other_names(self) -> tuple[str, ...]:
        """The long names, as quantify and netCDF store them, and the path."""
        names = [self.attrs.get(key) for key in ("name", "long_name", "standard_name")]
        return (*(name for name in names if isinstance(name, str) and name), self.path, self.path.lstrip("/"))

    @property
    def states_cycles(self) -> bool:
        """Whether it is a dataset that carries its cycle count, as an attribute or in its name."""
        return "@" not in self.path and "cycles" in map(canonical, (*self.attrs, *settings_in(self.name)))

    def describe(self) -> str:
        """Give the path, the shape, and the values if they are few."""
        sizes = (
            [f"{dim}: {n}" for dim, n in zip(self.dims, self.shape, strict=True)] if self.dims else self.shape
        )
        kind = "text" if self.dtype.kind in "SUO" else self.dtype.name
        kind = f"MATLAB {self.attrs.get('MATLAB_class')}" if "MATLAB_object_decode" in self.attrs else kind
        kind = "column" if self.attrs.get("_column") else kind
        if self.dtype.names:
            kind = f"table of {', '.join(self.dtype.names)}"
        line = f"{self.path.lstrip('/')} ({', '.join(map(str, sizes))}) {kind}"
        if long_name := self.attrs.get("long_name"):
            line += f' "{long_name}"'
        if (
            len(self.shape) <= 1
            and 0 < self.size <= 1000
            and self.dtype.kind in "biufSUO"
            and self.dtype.itemsize < 1000
        ):
            with suppress(DataError):  # it is raised again if the array is needed
                line += f": {preview(self.read().ravel())}"
        return printable(line)
