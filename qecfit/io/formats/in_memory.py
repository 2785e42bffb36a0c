"""Data that is already in memory: arrays, pandas frames and xarray objects."""

from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from qecfit.data.grid import is_grid, restack
from qecfit.data.names import TARGETS, canonical
from qecfit.data.notices import notices_of
from qecfit.data.values import Column, as_text, objects
from qecfit.errors import DataError
from qecfit.io.arrays.bits import QUBIT, SHOT
from qecfit.io.arrays.bundle import Bundle, tabulate
from qecfit.io.arrays.conventions import decoded, default_fill
from qecfit.io.arrays.given import by_setting, named_arrays, take_set
from qecfit.io.arrays.groups import ArrayGroup, read_arrays, read_groups
from qecfit.io.arrays.lazy import Array
from qecfit.io.formats import sinter_stats
from qecfit.io.formats.qiskit import read_qiskit
from qecfit.io.read_options import ReadArguments, ReadOptions
from qecfit.io.records.assemble import assemble
from qecfit.io.records.source_table import Reading, Role, SourceTable, check_size
from qecfit.io.sniffing import PROVENANCE, sources_of
from qecfit.io.write.atomic import input_paths


def from_arrays(
    *,
    cycles: ArrayLike | None,
    shots: ArrayLike | None = None,
    errors: ArrayLike | None = None,
    pauli: ArrayLike | None = None,
    **other_columns: ArrayLike,
) -> xr.Dataset:
    """Make a dataset from arrays, which are broadcast against one another.

    Parameters
    ----------
    cycles, shots, errors, pauli
        One value for each record, or one for all.
    **other_columns
        Any other variable of the dataset, or a label. ``probability``, ``expectation`` or ``successes``
        may stand in for `errors`. For several logical qubits, give the basis as `pauli` with ``pattern`` and
        ``count``, or give ``flip_counts`` such as ``"ZZ 00:980 01:12 10:8"``. With ``cycles=None``, give a
        delay with its unit, such as ``delay_us``.

    Returns
    -------
    xarray.Dataset
        Validated records, as from `load`.

    Examples
    --------
    >>> data = from_arrays(cycles=[1, 5, 9], shots=1000, errors=[11, 48, 90], pauli="Z", distance=3)
    >>> data.errors.values.tolist()
    [11, 48, 90]
    """
    given = {"cycles": cycles, "pauli": pauli, "shots": shots, "errors": errors} | other_columns
    table = columns_table("from_arrays", {name: value for name, value in given.items() if value is not None})
    table.roles = {name: Role.LABEL for name in table.columns if name not in TARGETS and _is_free(name)}
    return assemble([Reading("from_arrays", tables=[table])], ReadOptions())


def from_shots(
    outcomes: Any,
    *,
    cycles: ArrayLike,
    pauli: ArrayLike,
    prediction: Any = None,
    prepared: Any = None,
    keep: Any = None,
    batches: int | None = None,
    signs: bool | None = None,
    **labels: ArrayLike,
) -> xr.Dataset:
    """Make a dataset from per-shot outcomes. A shot fails where outcome XOR prediction XOR prepared is 1.

    Parameters
    ----------
    outcomes
        0/1, booleans or +1/-1, of shape ``(shots,)`` or ``(shots, logical qubits)``. NaN is a shot not taken.
        With several `cycles`, one such array for each.
    cycles, pauli, **labels
        One value, or with several `cycles` one for each.
    prediction, prepared
        The flip that the decoder predicts, and the prepared value: shaped like `outcomes`, or one value.
    keep
        True for each shot that passes post-selection.
    batches
        Cut each array into this many batches of consecutive shots.
    signs
        Whether the outcomes are +1/-1. Needed only if every one of them is 1.

    Returns
    -------
    xarray.Dataset
        Validated records, as from `load`.

    Examples
    --------
    >>> data = from_shots([0, 1, 1, 0, 1], prediction=[0, 1, 0, 0, 1], cycles=3, pauli="Z")
    >>> int(data.errors[0]), int(data.shots[0])
    (1, 5)
    """
    style = None if signs is None else "signs" if signs else "bits"
    options = ReadOptions.from_arguments({"batches": batches, "outcomes": style} | take_set(labels))
    given = {"outcome": outcomes, "prediction": prediction, "prepared": prepared, "keep": keep}
    bundles = []
    for arrays in by_setting("from_shots", given | {"cycles": cycles, "pauli": pauli} | labels):
        if len(shape := arrays["outcome"].shape) not in (1, 2) or not all(shape):
            raise DataError(
                f"from_shots: outcomes has shape {shape}. Give (shots,) or (shots, logical qubits)."
            )
        arrays["outcome"] = replace(arrays["outcome"], dims=(SHOT, QUBIT)[: len(shape)])
        bundles.append(Bundle("from_shots", arrays, {name: Role.LABEL for name in labels if _is_free(name)}))
        bundles[-1].choose(options)
    tables = tabulate("from_shots", bundles, options)
    for table in tables:
        table.literal |= set(labels)
    return assemble([Reading("from_shots", tables=tables)], options)


def from_dataframe(frame: Any, **options: Unpack[ReadArguments]) -> xr.Dataset:
    """Make a dataset from a pandas frame with a row for each record.

    Parameters
    ----------
    frame
        Its columns, and the named levels of its index, are read as those of a CSV file are.
    **options
        Those of `load`.

    Returns
    -------
    xarray.Dataset
        Validated records, as from `load`.

    Examples
    --------
    >>> frame = pd.DataFrame({"rounds": [1, 5], "basis": "Z", "shots": 1000, "fails": [11, 48]})
    >>> from_dataframe(frame).errors.values.tolist()
    [11, 48]
    """
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"Expected a pandas DataFrame and got {type(frame).__name__}. Try qecfit.load.")
    return _from_object(frame, options)


def from_xarray(data: xr.Dataset | xr.DataArray, **options: Unpack[ReadArguments]) -> xr.Dataset:
    """Make a dataset from xarray data of any dimensions.

    Parameters
    ----------
    data
        Counts or per-shot outcomes. Each point of their grid becomes a record, with its coordinates.
    **options
        Those of `load`.

    Returns
    -------
    xarray.Dataset
        Validated records, as from `load`.

    Examples
    --------
    >>> grid = {"basis": ["X", "Z"], "rounds": [1, 5]}
    >>> errors = xr.DataArray([[12, 51], [11, 48]], grid, name="errors")
    >>> from_xarray(errors, set={"shots": 1000}).pauli.values.tolist()
    ['X', 'X', 'Z', 'Z']
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise DataError(
            f"Expected an xarray Dataset or DataArray and got {type(data).__name__}. Try qecfit.load."
        )
    return _from_object(data, options)


def from_sinter(stats: Any, **options: Unpack[ReadArguments]) -> xr.Dataset:
    """Make a dataset from one or several ``sinter.TaskStats``.

    Parameters
    ----------
    stats
        What ``sinter.collect`` returns. The keys of ``json_metadata`` become settings and labels.
    **options
        Those of `load`.

    Returns
    -------
    xarray.Dataset
        Validated records, as from `load`.

    Examples
    --------
    >>> import sinter
    >>> task = {"d": 3, "r": 9, "basis": "Z"}
    >>> stats = sinter.TaskStats("a1", "pymatching", task, shots=1000, errors=90)
    >>> from_sinter(stats).cycles.values.tolist()
    [9]
    """
    return _from_object([stats] if hasattr(stats, "strong_id") else list(stats), options)


def read_object(data: Any, options: ReadOptions) -> Reading:
    """Read anything in memory that `load` takes."""
    if isinstance(data, xr.Dataset | xr.DataArray):
        return _read_xarray(
            data.to_dataset(name=data.name or "values") if isinstance(data, xr.DataArray) else data, options
        )
    if isinstance(data, list) and data and all(hasattr(item, "strong_id") for item in data):
        return Reading(
            "the sinter stats", "sinter TaskStats", tables=[sinter_stats.from_task_stats(data, options)]
        )
    if isinstance(data, dict | list) and read_qiskit(data, reading := Reading("the counts"), options):
        return reading
    if isinstance(data, Mapping) and (
        options.raw or options.axes or (data.keys() & {"measurements", "detections"} and options.decoder)
    ):
        return read_arrays("the arrays", [named_arrays("the arrays", data)], options)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, list) and data and all(isinstance(item, Mapping) for item in data):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        table = frame_table(data, "the data frame")
    elif isinstance(data, Mapping):
        table = columns_table("the columns", data)
    else:
        what = "an empty list" if isinstance(data, list) and not data else f"a {type(data).__name__}"
        raise DataError(
            f"Cannot read {what}. Give paths, a pandas frame, xarray data, sinter's TaskStats or a dict of "
            "columns; for plain arrays call from_arrays or from_shots."
        )
    if sinter_stats.is_sinter(table):
        table = sinter_stats.from_table(table, options)
    return Reading(table.source, "table in memory", tables=[table])


def columns_table(source: str, given: Mapping[Any, Any]) -> SourceTable:
    """Broadcast named values to a table."""
    try:
        arrays = {str(name): _array(value) for name, value in given.items()}
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        lengths = ", ".join(
            f"{n} has {len(v)}"
            for n, v in given.items()
            if isinstance(v, Sized) and not isinstance(v, str) and np.iterable(v)
        )
        raise DataError(
            f"{source}: the lengths differ ({lengths}). Give one value, or one for each record."
        ) from None
    check_size(source, int(np.prod(shape, dtype=float)), len(arrays))
    columns = {name: np.broadcast_to(array, shape).flatten() for name, array in arrays.items()}
    return SourceTable(source, columns, lambda row: f"{source}, record {row}", literal=set(columns))


def _is_free(name: str) -> bool:
    return canonical(name) is None or name in ("k", "r")


def _array(value: Any) -> Column:
    if np.ma.isMaskedArray(value):
        return np.asarray(value.tolist(), dtype=object)
    array = np.asarray(value)
    # NumPy would turn the numbers and None of a mixed list into text.
    return np.asarray(value, dtype=object) if array.dtype.kind in "US" else array


def _from_object(data: Any, arguments: ReadArguments) -> xr.Dataset:
    options = ReadOptions.from_arguments(arguments)
    return assemble([read_object(data, options)], options)


def frame_table(frame: Any, source: str) -> SourceTable:
    """Make a table of a pandas frame's columns and the named levels of its index."""
    index = frame.index
    columns = {
        str(n): index.get_level_values(n).to_numpy() for n in index.names if n is not None and n not in frame
    }
    for at, name in enumerate(map(as_text, frame.columns)):
        while name in columns:
            name += " "
        series = frame.iloc[:, at]
        plain = isinstance(series.dtype, np.dtype)
        columns[name] = series.to_numpy(copy=True) if plain else objects(series.tolist())
    check_size(source, len(frame), len(columns))
    return SourceTable(source, columns, lambda row: f"{source}, row {index[row]}", literal=set(columns))


def _read_xarray(data: xr.Dataset, options: ReadOptions) -> Reading:
    source = "the xarray data"
    data = restack(data) if is_grid(data) else data
    reading = Reading(source, "xarray", files=[str(path) for path in input_paths(data)])
    reading.sources = sources_of(data.attrs)
    variables = {str(name): v for name, v in data.variables.items() if name != "record"}
    own = (*PROVENANCE, "qecfit_format_version")
    attrs = {key: value for key, value in data.attrs.items() if key not in own}
    flat = all(variable.dims == ("record",) for variable in variables.values())
    # Only a dataset that qecfit made has had its labels told from its annotations.
    ours = bool(data.attrs.keys() & set(own))
    if ours and flat and variables.keys() >= {"cycles", "pauli", "shots", "errors"}:
        stored = {str(v.attrs.get("qecfit_name", name)): v for name, v in variables.items()}
        columns = {name: variable.values for name, variable in stored.items()}
        notes = [name for name, variable in stored.items() if variable.attrs.get("role") == "annotation"]
        said = notices_of(data.attrs)
        reading.tables = [
            SourceTable.stored(source, columns, "record {}".format, notes, notices=said, attrs=attrs)
        ]
    else:
        read_variables(data.drop_attrs(deep=False).assign_attrs(attrs), reading, options)
    return reading


def read_variables(data: xr.Dataset, reading: Reading, options: ReadOptions) -> None:
    """Read the variables of a dataset of any dimensions, whether or not xarray has decoded them."""
    arrays = {str(name): _lazy(str(name), variable) for name, variable in data.variables.items()}
    scalars = {str(key): v for key, v in data.attrs.items() if isinstance(v, str | int | float | np.number)}
    read_groups([ArrayGroup("/", None, scalars, arrays)], reading, options)


def _lazy(name: str, variable: xr.Variable) -> Array:
    """Wrap a variable without loading it, since per-shot data may still be on disk."""
    array = Array(
        name=name,
        path=name,
        shape=variable.shape,
        dtype=variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object),
        dims=tuple(map(str, variable.dims)),
        attrs=dict(variable.attrs),
        read=lambda: variable.values,
        block=lambda index: variable[index].values,
        chunks=(1,) * variable.ndim,
    )
    # xarray leaves in what the netCDF library puts where nothing was written.
    from_file = variable.encoding.get("dtype") == array.dtype and "_FillValue" not in variable.encoding
    fills = default_fill(array, variable.attrs | variable.encoding) if from_file else []
    return array if array.dtype.kind == "O" else decoded(array, fills)
