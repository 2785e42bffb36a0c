"""A dataset of qecfit's that xarray's ``to_netcdf`` wrote, as records or as the grid of `unstack`."""

from collections.abc import Container
from dataclasses import replace

import xarray as xr

from qecfit.data.grid import GRID_ATTRIBUTE, is_grid, restack
from qecfit.data.notices import doubts_of
from qecfit.io.arrays.groups import ArrayGroup
from qecfit.io.arrays.lazy import Array
from qecfit.io.records.source_table import check_size
from qecfit.io.sniffing import PROVENANCE
from qecfit.io.write.kinds import DATA_VERSION
from qecfit.io.write.native import FORMAT_VERSION


def as_own_file(root: ArrayGroup, attributes: Container[str], source: str) -> ArrayGroup:
    """Return the root as `save` would have written it, or as it is if the file is of another kind.

    `attributes` names those of the file, including the empty ones that `root` lacks.
    """
    gridded = GRID_ATTRIBUTE in root.attrs
    if not gridded and not ("notices" in attributes and "doubts" in attributes):
        return root
    arrays = {name: array for name, array in root.arrays.items() if "@" not in array.path}
    lists = {
        name: array.read() for name, array in root.arrays.items() if name in PROVENANCE and name not in arrays
    }
    attrs = {key: v for key, v in root.attrs.items() if key not in (*PROVENANCE, GRID_ATTRIBUTE)}
    attrs |= {"warnings": "\n".join(map(str, doubts_of(root.attrs | lists)))}
    if gridded:
        if (records := _records(arrays, str(root.attrs[GRID_ATTRIBUTE]), source)) is None:
            return root
        arrays = records
    elif any(array.dims not in (("record",), None) for array in arrays.values()):
        return root
    return replace(root, attrs={DATA_VERSION: FORMAT_VERSION} | attrs, arrays=arrays)


def _records(arrays: dict[str, Array], repeat: str, source: str) -> dict[str, Array] | None:
    variables = {}
    for name, array in arrays.items():
        if len(array.dims or ()) != len(array.shape):
            return None
        # An empty cell costs as much memory as a value, but makes no record.
        check_size(source, array.size // 8, len(arrays))
        array.attrs["verbatim"] = True
        variables[name] = (array.dims or (), array.read(), array.attrs)
    grid = xr.Dataset(variables, attrs={GRID_ATTRIBUTE: repeat})
    if not is_grid(grid):
        return None
    return {str(name): Array.of(str(name), v.values, attrs=v.attrs) for name, v in restack(grid).items()}
