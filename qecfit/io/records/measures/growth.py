"""How a column changes with the cycle count, which tells a rate per shot from a rate per cycle."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qecfit.data.names import canonical
from qecfit.data.values import Column, as_text, combine_codes, each
from qecfit.io.text.numerals import parse_number

# d ln value / d ln cycles is near 0 for an error per cycle, and near 1 for a probability per shot.
FLAT = 0.25
PROPORTIONAL = 0.6
_SAMPLE = 10_000


def numbers_in(column: Column) -> Column:
    """Read the first rows of a column under either decimal mark, with NaN for what is no number."""

    def number(cell: Any) -> float:
        found = (parse_number(as_text(cell), mark) for mark in ".,")
        return next((value for value in found if value is not None), np.nan)

    sample = column[:_SAMPLE]
    return sample.astype(float) if sample.dtype.kind in "iuf" else each(sample, number, float)


def slope_within(groups: Column, x: Column, y: Column) -> tuple[float, float] | None:
    """Return the least-squares slope with an intercept for each group, and its standard error."""
    groups = np.unique(groups, return_inverse=True)[1]
    sizes = np.bincount(groups)
    dx, dy = (z - (np.bincount(groups, z) / sizes)[groups] for z in (x, y))
    if (spread := float(dx @ dx)) < 1e-9:
        return None
    slope = float(dx @ dy) / spread
    freedom = max(len(x) - len(sizes) - 1, 1)
    return slope, float(np.sqrt(np.sum((dy - slope * dx) ** 2) / freedom / spread))


def growth_with_cycles(name: str, columns: Mapping[str, Column]) -> float | None:
    """Return d ln value / d ln cycles within the sweeps of a table, or None if it has none to tell by."""
    cycles = next((other for other in columns if canonical(other) == "cycles"), None)
    if cycles is None or name not in columns:
        return None
    x, y = numbers_in(columns[cycles]), numbers_in(columns[name])
    # Other columns that repeat their values are taken for the labels of the sweeps.
    texts = {
        other: each(column[:_SAMPLE], as_text)
        for other, column in columns.items()
        if other != name and canonical(other) not in ("cycles", "shots", "discards")
    }
    settings = [c for n, c in texts.items() if canonical(n) == "distance" or 2 * len(set(c)) <= len(c)]
    y = y / 100 if np.any(y > 1) else y
    # Near one half, a probability stops growing.
    usable = (x >= 1) & (y > 0) & (y < 0.3)
    if not usable.any():
        return None
    found = slope_within(combine_codes(settings, len(x))[usable], np.log(x[usable]), np.log(y[usable]))
    return found[0] if found and found[1] < 0.2 else None
