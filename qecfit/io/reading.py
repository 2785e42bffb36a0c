"""`load` and `convert`: any number of inputs to one dataset."""

import filecmp
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from qecfit.data.experiments import PACKED
from qecfit.errors import DataError
from qecfit.io.formats import Format, find_format, sinter_stats
from qecfit.io.formats.in_memory import read_object
from qecfit.io.formats.loose_arrays import read_files
from qecfit.io.read_options import ReadArguments, ReadOptions
from qecfit.io.records.assemble import assemble
from qecfit.io.records.source_table import Reading
from qecfit.io.sniffing import Source, check_exists, digest, is_loose_array
from qecfit.io.write.atomic import PathLike, check_output
from qecfit.io.write.finished import keeping_finished
from qecfit.io.write.kinds import DATA
from qecfit.io.write.native import check_suffix, save


def load(path_or_paths: Any, **options: Unpack[ReadArguments]) -> xr.Dataset:
    """Read counts or per-shot outcomes into a validated dataset with one dimension, ``record``.

    Parameters
    ----------
    path_or_paths
        A file (CSV, xlsx, JSON, HDF5, netCDF, MATLAB, NumPy or stim's shots); a folder of one of Google's
        releases; a pandas frame, xarray data, sinter's ``TaskStats`` or a dict of columns; or a list of
        these. A file given twice is read once.
    map : dict
        qecfit's name to the source's, such as ``{"probability": "log_prob"}``.
    set : dict
        Values that the source lacks, such as ``{"shots": 85840, "pauli": "Z"}``.
    where : dict or str
        Keep the records with these values, such as ``{"distance": [5, 7]}``, or that meet a comparison,
        such as ``"distance>=5"`` or ``{"time": [">=2026-11-01", "<2026-12-01"]}``.
    pool : list of str
        Labels to drop, so that their experiments merge.
    label, note : list of str
        Columns that tell experiments apart, and columns that only annotate rows.
    axes : list of str
        Names for the axes of a plain array or the levels of nested JSON.
    columns : list of str
        Names for the columns of a table with no header, or of a plain matrix.
    group, sheet : str
        Read only this HDF5 group or MATLAB struct, or this worksheet.
    encoding, decimal : str
        The encoding of a text file, and its decimal mark: ``"point"`` or ``"comma"``.
    outcomes : str
        Whether per-shot values are ``"bits"`` (0, 1) or ``"signs"`` (+1, -1), where all of them are 1.
    batches : int
        Cut per-shot data into this many batches of consecutive shots, for the drift check.
    follow_links : bool
        Follow HDF5 links, virtual datasets and external storage into other files.
    circuit : str, stim.Circuit or callable
        Each record's stim circuit: a pattern such as ``"{pauli}_r{cycles:02}.stim"``, or a function from a
        dict of the record's settings. `map` names the raw bits: ``measurements``, ``sweep``, ``detections``
        with ``outcome``, or ``syndromes``.
    calibration : path or str
        Put noise into noiseless circuits: a TOML file that names tables of T1, T2 and error rates, or
        ``"learn"`` for one strength for each role, fitted to the detection events.
    decoder : str, sinter.Decoder, list or dict
        Decode the raw bits with ``"pymatching"``, ``"pymatching-correlated"`` or any sinter decoder. Several
        each decode the same shots, and ``decoder`` is then a label.
    leaked : 0, 1 or "discard"
        What a reading of 2 counts as. ``"discard"`` leaves out every shot that has one.
    bit_order : str
        How the raw bits were stored, if not in the circuit's order: such as ``"big-endian"``, ``"reversed"``
        or ``"swapped-axes"``. Where one of them fits and the stored order does not, the error names it.
    resume : path or xarray.Dataset
        What a stopped decoding kept: its file, or its exception's ``finished``. Those are not decoded again.
    jobs : int
        The number of processes that decode; 0 uses every core. The result does not depend on it.
    executor : concurrent.futures.Executor
        Decode on this instead.
    mapping : path
        A TOML file with any of these options.

    Returns
    -------
    xarray.Dataset
        ``attrs["notices"]`` says what was mapped, dropped or doubted, and ``attrs["sources"]`` lists the
        files with their SHA-256.

    Raises
    ------
    QecfitError
        If the data is missing, damaged or ambiguous. The message names the place and the cure.

    Examples
    --------
    >>> lab = {"rounds": [1, 5, 9], "n_bad": [11, 48, 90]}
    >>> data = load(lab, map={"errors": "n_bad"}, set={"shots": 1000, "pauli": "Z"})
    >>> data.cycles.values.tolist(), data.errors.values.tolist()
    ([1, 5, 9], [11, 48, 90])
    """
    with keeping_finished(None):
        return _load(path_or_paths, options)


def convert(
    path_or_paths: Any, output: PathLike, *, overwrite: bool = False, **options: Unpack[ReadArguments]
) -> xr.Dataset:
    """Read as `load` does, and write the result as `save` does.

    Parameters
    ----------
    path_or_paths
        Anything that `load` takes.
    output
        The file to write: ``.h5``, ``.hdf5``, ``.nc`` or ``.csv``. It may not be one of the files read.
    overwrite
        Replace a file that is not an earlier output of this kind.
    **options
        Those of `load`.

    Returns
    -------
    xarray.Dataset
        What was written.

    Examples
    --------
    >>> import tempfile
    >>> lab = {"rounds": [1, 5], "shots": 1000, "failures": [11, 48]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     convert(lab, f"{folder}/lab.h5", set={"pauli": "Z"}).sizes["record"]
    2
    """
    check_suffix(output)
    check_output(
        output,
        [item for item in _inputs(path_or_paths) if isinstance(item, Path)],
        kind=DATA,
        overwrite=overwrite,
    )
    with keeping_finished(output):
        dataset = _load(path_or_paths, options)
    save(dataset, output, overwrite=overwrite)
    if Path(output).suffix.lower() == ".csv" and any(name in dataset for name in PACKED):
        dataset.attrs["notices"].append(
            "CSV holds only the counts. Write .h5 to keep circuits and syndromes."
        )
    return dataset


def _load(given: Any, options: ReadArguments) -> xr.Dataset:
    checked = ReadOptions.from_arguments(options)
    readings: list[Reading] = []
    read_all(given, checked, readings)
    return assemble(readings, checked)


def read_all(given: Any, options: ReadOptions, readings: list[Reading]) -> None:
    """Append a reading for each distinct input. After a failure, the last one holds what was found."""
    together: dict[Format, list[Path]] = {}
    folders: set[Path] = set()
    seen: dict[str, Path] = {}
    items = _inputs(given)
    if _are_loose_arrays(items, options):
        readings.append(Reading(str(items[0].parent)))
        with _readable(items[0]):
            read_files(items, readings[-1], options)
        return
    for item in items:
        if not isinstance(item, Path):
            readings.append(read_object(item, options))
            continue
        with _readable(item):
            check_exists(item)
            kind = find_format(item)
            if kind.takes == "files":
                together.setdefault(kind, []).append(item)
                continue
            readings.append(reading := Reading(str(item)))
            if kind.takes == "folder":
                kind.read(item, reading, options, folders)
                sha = reading.sources[0].digest
                repeated = sha in seen or not reading.tables
            else:
                sha = digest(item)
                reading.files = [str(item)]
                # A large file's digest is partial, and does not prove that two files are the same.
                first = seen.get(sha) or seen.get(str(item.resolve()))
                repeated = first is not None and (item.samefile(first) or filecmp.cmp(item, first, False))
                if not repeated:
                    _read_file(item, kind, reading, options)
                reading.sources.insert(0, Source.of(item, sha))
            # Copies of a file that refers to others may refer to different ones.
            seen.setdefault(
                sha if kind.takes == "folder" or len(reading.files) == 1 else str(item.resolve()), item
            )
            if repeated:
                readings.pop()
                readings[0].files += reading.files
                readings[0].tables[0].notices.append(f"Skipped {item}: the same data has been read already.")
    for kind, paths in together.items():
        readings.append(Reading(", ".join(map(str, paths))))
        with _readable(paths[0]):
            kind.read(paths, readings[-1], options)


def _are_loose_arrays(items: list[Any], options: ReadOptions) -> bool:
    """Say whether the inputs are a file for each array. Tables without a header have their columns named."""
    if options.columns or not all(isinstance(item, Path) for item in items):
        return False
    with suppress(OSError):
        if len({item.stem for item in items}) > 1 and all(map(is_loose_array, items)):
            return any(is_loose_array(item, flat=True) for item in items)
    return False


def _read_file(path: Path, kind: Format, reading: Reading, options: ReadOptions) -> None:
    kind.read(path, reading, options)
    for at, table in enumerate(reading.tables):
        if kind.has_rows and sinter_stats.is_sinter(table):
            reading.format, reading.contents = "sinter statistics", table.describe()
            reading.tables[at] = sinter_stats.from_table(table, options)
            reading.contents = []


def _inputs(given: Any) -> list[Any]:
    single = str | os.PathLike | pd.DataFrame | xr.Dataset | xr.DataArray | Mapping | np.ndarray | bytes
    items = [given] if isinstance(given, single) or not isinstance(given, Iterable) else list(given)
    if not items:
        raise DataError("There is nothing to read. Give at least one file.")
    is_stats = [hasattr(item, "json_metadata") and not isinstance(item, single) for item in items]
    are_rows = not isinstance(given, Mapping) and all(
        isinstance(item, Mapping) and not any(isinstance(v, list | np.ndarray) for v in item.values())
        for item in items
    )
    if all(is_stats) or are_rows:
        return [items]
    return [Path(os.path.expanduser(item)) if isinstance(item, str | os.PathLike) else item for item in items]


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DataError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. Check the path and its "
            "permissions."
        ) from error
