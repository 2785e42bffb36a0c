"""Entries on a grid of their keys, and the way back from a grid of counts to records."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from qecfit.data.values import Column, combine_codes
from qecfit.errors import DataError

# The attribute that marks a grid. It names the coordinate that numbers repeats, or else ``record``.
GRID_ATTRIBUTE = "qecfit_grid"
# On a variable that became float to hold NaN in the empty cells: the type that it had.
TYPE_ATTRIBUTE = "qecfit_type"
# A grid may always have the first number of cells. Beyond that it may have `_MOST_PER_ENTRY` cells for each
# entry up to the second number, and beyond that only `_FEW_PER_ENTRY`.
_SMALL, _LARGE = 10**5, 5 * 10**7
_MOST_PER_ENTRY, _FEW_PER_ENTRY = 100, 4


@dataclass(frozen=True, eq=False)
class Grid:
    """The place of each of some entries, among the distinct values of their keys.

    Attributes
    ----------
    coords, places
        For each key, its sorted values, and each entry's place among them.
    """

    coords: dict[str, Column]
    places: dict[str, NDArray[np.intp]]

    @classmethod
    def of(cls, keys: Mapping[str, Column]) -> "Grid":
        """Sort the entries by each of their keys."""
        found = {name: pd.factorize(key, sort=True, use_na_sentinel=False) for name, key in keys.items()}
        return cls({n: values for n, (_, values) in found.items()}, {n: at for n, (at, _) in found.items()})

    def require_dense(self, labels: list[str], entries: str, cure: Callable[[str, bool], str]) -> None:
        """Refuse a grid that is vastly larger than its entries.

        `cure` takes the label that is most to blame, and whether the others alone tell the entries apart.
        """
        count = len(next(iter(self.places.values())))
        cells = math.prod(map(len, self.coords.values()))
        if cells <= max(_SMALL, min(_MOST_PER_ENTRY * count, max(_LARGE, _FEW_PER_ENTRY * count))):
            return

        def filled_without(label: str) -> int:
            return int(combine_codes([at for n, at in self.places.items() if n != label], count).max()) + 1

        # The label without which the largest share of the cells would be filled.
        filled = {label: filled_without(label) for label in labels or self.coords}
        worst = max(filled, key=lambda label: (filled[label] * len(self.coords[label]), filled[label]))
        raise DataError(
            f"A grid of these {count:,} {entries} would have {cells:,} cells, nearly all empty. Most to "
            f"blame is {worst!r}, with {len(self.coords[worst]):,} values. "
            + cure(worst, filled[worst] == count)
        )

    def spread(self, values: Column) -> Column:
        """Put each entry's values in its cell. An empty cell holds NaN, NaT or empty text."""
        shape = (*map(len, self.coords.values()), *values.shape[1:])
        if math.prod(shape) == values.size:
            cells = np.empty(shape, values.dtype)
        elif values.dtype.kind in "OmM":
            cells = np.full(shape, "" if values.dtype == object else "NaT", values.dtype)
        else:
            cells = np.full(shape, np.nan)
        cells[tuple(self.places.values())] = values if self.places else values[0]
        return cells


def is_grid(data: object) -> bool:
    """Say whether `unstack` made this, and it still has all that a record needs."""
    needed = {"cycles", "pauli", "shots", "errors"}
    return isinstance(data, xr.Dataset) and GRID_ATTRIBUTE in data.attrs and needed <= set(data.variables)


def restack(grid: xr.Dataset) -> xr.Dataset:
    """Return the records of a grid's filled cells, in their first order. They are still to be validated."""
    sizes = {str(dim): size for name in ("errors", "shots") for dim, size in grid[name].sizes.items()}
    left_out = ("record", grid.attrs[GRID_ATTRIBUTE])
    cells = {
        name: variable.set_dims(sizes).transpose(*sizes).values  # type: ignore[no-untyped-call]
        for name, variable in grid.variables.items()
        if set(variable.dims) <= sizes.keys()
    }
    filled = np.asarray((cells["shots"] > 0) & pd.notna(cells["errors"]))
    if not filled.any():
        raise DataError("This part of the grid holds no counts. Select values that were measured together.")
    order = np.argsort(cells["record"][filled], kind="stable") if "record" in cells else slice(None)
    variables = {}
    for name in (name for name in cells if name not in left_out):
        column, attrs = cells[name][filled][order], dict(grid[name].attrs)
        kind = attrs.pop(TYPE_ATTRIBUTE, None)
        if kind in ("bool", "int") and column.dtype.kind == "f" and (column % 1 == 0).all():
            column = column.astype(bool if kind == "bool" else np.int64)
        variables[name] = ("record", column.astype(object) if column.dtype.kind == "U" else column, attrs)
    records = xr.Dataset(variables, attrs={k: v for k, v in grid.attrs.items() if k != GRID_ATTRIBUTE})
    records.encoding = dict(grid.encoding)
    return records
