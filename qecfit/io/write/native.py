"""qecfit's own file format: HDF5 that is also netCDF-4, and its CSV form."""

import io
import re
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import xarray as xr

from qecfit.data.experiments import PACKED, RESERVED
from qecfit.data.names import canonical
from qecfit.data.notices import Doubt, doubts_of
from qecfit.data.validate import validate
from qecfit.data.values import each
from qecfit.errors import DataError, OutputError
from qecfit.io.records.labels import find_annotations
from qecfit.io.records.source_table import SourceTable
from qecfit.io.sniffing import PROVENANCE, sources_of
from qecfit.io.text.grid import ATTRIBUTE_PREFIX
from qecfit.io.write.atomic import PathLike, atomic_write, input_paths
from qecfit.io.write.kinds import DATA, DATA_HEADER, DATA_VERSION
from qecfit.io.write.spreadsheet import cell_text, write_columns

FORMAT_VERSION = 1
NAME_ATTRIBUTE = "qecfit_name"
_HDF5_SUFFIXES = (".h5", ".hdf5", ".nc")


def save(dataset: xr.Dataset, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a dataset as qecfit's HDF5 (``.h5``, ``.hdf5``, ``.nc``) or as ``.csv``.

    A failed write leaves any earlier file whole, and a file that the dataset was read from is never
    overwritten.

    Parameters
    ----------
    dataset
        Records, as `load` returns them.
    path
        The file to write. Its suffix decides the format.
    overwrite
        Replace a file that is not an earlier output of this kind.

    Returns
    -------
    None

    Raises
    ------
    DataError
        If the dataset is not valid.
    OutputError
        If the file cannot be written.

    Examples
    --------
    >>> import tempfile, qecfit
    >>> data = qecfit.from_arrays(cycles=[1, 5], shots=1000, errors=[11, 48], pauli="Z")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(data, f"{folder}/lab.h5")
    ...     qecfit.load(f"{folder}/lab.h5").equals(data)
    True
    """
    check_suffix(path)
    dataset = validate(dataset)
    with atomic_write(path, inputs=input_paths(dataset), kind=DATA, overwrite=overwrite) as temporary:
        if Path(path).suffix.lower() == ".csv":
            write_columns(_csv_cells(dataset), temporary, start=DATA_HEADER)
        else:
            temporary.write_bytes(_hdf5_bytes(dataset, path))


def check_suffix(path: PathLike) -> None:
    """Refuse a name from which `save` cannot tell the format."""
    if Path(path).suffix.lower() not in (*_HDF5_SUFFIXES, ".csv"):
        raise OutputError(f"Cannot tell the format of {path} from its name. End it in .h5 or .csv.")


def _hdf5_bytes(dataset: xr.Dataset, path: PathLike) -> memoryview:
    """Build the file in memory, for the reason that `hdf5_write` gives."""
    variables, encoding = {}, {}
    for at, (key, variable) in enumerate(dataset.variables.items()):
        name, attrs = str(key), _storable(variable.attrs)
        if not re.fullmatch(r"\w([\w .()%+-]*[\w)%])?", name):  # netCDF forbids a slash, and much else
            name, attrs = f"qecfit_variable_{at}", attrs | {NAME_ATTRIBUTE: name}
        if name in PACKED:  # so that the first readers of format 1 do not take these for labels
            attrs["role"] = "annotation"
        variables[name] = ("record", variable.values, attrs)
        if variable.dtype != object:
            # The checksum turns a damaged count into an error.
            encoding[name] = {"fletcher32": True, "zlib": True, "complevel": 1, "shuffle": True}
    attrs = _storable({k: v for k, v in dataset.attrs.items() if k not in PROVENANCE})
    if warnings := doubts_of(dataset.attrs):
        attrs["warnings"] = "\n".join(map(str, warnings))
    if sources := sources_of(dataset.attrs):
        lines = (f"{source.digest}  {PurePath(source.name).name}" for source in sources)
        attrs.setdefault("converted_from", "\n".join(lines))
    stored = xr.Dataset(variables, attrs=attrs | {DATA_VERSION: FORMAT_VERSION})
    try:
        stored.to_netcdf(buffer := io.BytesIO(), engine="h5netcdf", encoding=encoding)
    except (ValueError, RuntimeError) as error:
        raise OutputError(f"Cannot write {path}: {error}. Any earlier file there is unchanged.") from error
    return buffer.getbuffer()


def _storable(attrs: dict[Any, Any]) -> dict[str, Any]:
    """Keep the attributes that netCDF can hold and that change nothing about how values are decoded."""
    decoded = ("dtype", "scale_factor", "add_offset", "missing_value", "coordinates", "CLASS", "NAME")
    return {
        str(key): int(value) if isinstance(value, bool | np.bool_) else value
        for key, value in attrs.items()
        if isinstance(value, str | int | float | np.number | np.bool_)
        and re.fullmatch(r"[^\W_]\w*", str(key))
        and key not in decoded
    }


def _csv_cells(dataset: xr.Dataset) -> dict[str, list[str]]:
    columns = {
        str(name): variable.values for name, variable in dataset.variables.items() if name not in PACKED
    }
    extra = [name for name in columns if name not in RESERVED]
    notes = {name for name in extra if dataset[name].attrs.get("role") == "annotation"}
    try:
        guessed, notices = find_annotations(SourceTable("", columns, str))
        plain = set(guessed) == notes and not any(isinstance(notice, Doubt) for notice in notices)
    except DataError:
        plain = False
    cells = {}
    for name, column in columns.items():
        # The header names a column's role only where reading would not find it again.
        odd = canonical(name) not in (None, "distance") or name != name.strip() or name.endswith(")")
        if name in extra and (odd or not plain or name.startswith((ATTRIBUTE_PREFIX, "unnamed_"))):
            name += " (annotation)" if name in notes else " (label)"
        cells[name] = each(column, cell_text).tolist()
    for key in ("title", "credit", "simulated"):
        if value := dataset.attrs.get(key):
            first = cell_text(1 if key == "simulated" else str(value))
            cells[ATTRIBUTE_PREFIX + key] = [first] + [""] * (dataset.sizes["record"] - 1)
    return cells
