"""`unstack`: a dataset's records on a grid, for xarray's ``.sel``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from qecfit.data.delays import SECONDS
from qecfit.data.experiments import RESERVED, label_names
from qecfit.data.grid import GRID_ATTRIBUTE, TYPE_ATTRIBUTE, Grid
from qecfit.data.validate import validate
from qecfit.data.values import Column, combine_codes

_SETTINGS = ("decoding", "logical_qubits", "protocol", "prep", "meas")


def unstack(dataset: xr.Dataset) -> xr.Dataset:
    """Lay the counts out over each label, ``pauli`` and ``cycles``, so that ``.sel`` picks from them.

    Parameters
    ----------
    dataset
        Records, as `load` returns them.

    Returns
    -------
    xarray.Dataset
        ``shots`` and ``errors`` are NaN where nothing was measured. ``protocol``, ``prep`` and ``meas`` are
        dimensions where they vary, and so is ``memory_seconds`` for records in time.
        Repeats of a setting lie along ``batch`` or ``time``, or else ``repeat``.
        The coordinate ``record`` holds each cell's place in `dataset`. `analyze` and `load` take the grid,
        or any selection from it.

    Raises
    ------
    DataError
        If the grid would be vastly larger than the data. The message names the label to drop.

    Examples
    --------
    >>> import qecfit
    >>> grid = unstack(qecfit.load_example("willow"))
    >>> grid.errors.sel(patch="d7_at_q6_7", distance=7, pauli="Z", cycles=250).item()
    12505.0
    """
    dataset = validate(dataset)
    columns = {str(name): variable.values for name, variable in dataset.variables.items()}
    labels, size = label_names(dataset), dataset.sizes["record"]
    varying = {name for name, column in columns.items() if name in RESERVED and len(pd.unique(column)) > 1}
    delays = [SECONDS] if SECONDS in columns else []
    names = [*labels, *(name for name in _SETTINGS if name in varying), "pauli", "cycles", *delays]
    keys = {name: columns[name] for name in names}
    repeats, repeat = _repeats(keys, size), ""
    for name in ("batch", "time"):
        # A time for each single record would make a dimension as long as the data.
        if repeats.any() and name in varying and len(pd.unique(columns[name])) <= 2 * (repeats.max() + 1):
            keys[name] = columns[name]
            repeats = _repeats(keys, size)
    if repeats.any():
        repeat = "repeat"
        while repeat in columns:
            repeat += "_"
        keys[repeat] = repeats
    grid = Grid.of(keys)
    grid.require_dense(labels, "records", _cure)
    coords: dict[str, Any] = {
        name: (name, values, dataset[name].attrs if name in columns else {})
        for name, values in grid.coords.items()
    }
    coords["record"] = (list(keys), grid.spread(np.arange(size)))
    variables = {}
    for name in (name for name in columns if name not in keys):
        column, attrs = columns[name], dict(dataset[name].attrs)
        if name in _SETTINGS:
            coords[name] = ((), column[0], attrs)
            continue
        if (cells := grid.spread(column)).dtype != column.dtype and column.dtype.kind != "f":
            attrs[TYPE_ATTRIBUTE] = "bool" if column.dtype == bool else "int"
        variables[name] = (list(keys), cells, attrs)
    result = xr.Dataset(variables, coords, dataset.attrs | {GRID_ATTRIBUTE: repeat or "record"})
    result.encoding = dict(dataset.encoding)
    return result


def _repeats(keys: Mapping[str, Column], size: int) -> NDArray[np.intp]:
    """Count for each record the earlier ones with the same keys."""
    return np.asarray(pd.Series(np.zeros(size)).groupby(combine_codes(list(keys.values()), size)).cumcount())


def _cure(name: str, redundant: bool) -> str:
    if name in RESERVED:
        return "Select a part of the records first, with dataset.isel(record=...)."
    drop = f"dataset.drop_vars({name!r})"
    if redundant:
        return f"The other labels tell the records apart, so drop it: {drop}."
    return f"Drop it with {drop}, which merges experiments, or load one of its values with where=."
