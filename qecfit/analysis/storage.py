"""Saving an analysis, and opening it again whole.

A results file is HDF5 with three datasets at its root. ``structure`` is the analysis as zlib-compressed JSON,
in which each object names its class and each array is a slice of ``floats`` or ``integers``. Only the classes
marked `stored_as` can be rebuilt, and nothing is evaluated or unpickled.
"""

import json
import math
import os
import zlib
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qecfit.analysis.campaign.ratio import RateRatio
from qecfit.analysis.dataset_result import Analysis, including
from qecfit.analysis.experiment_result import with_verdict
from qecfit.bound import ResidualBound
from qecfit.core.estimate import at_confidence
from qecfit.core.options import Options
from qecfit.core.priors import (
    LostPrior,
    Priors,
    Tabulated,
    inverse_square_root,
    log_normal_about_one,
    tabulated,
)
from qecfit.core.serialization import STORED_CLASSES, stored_as
from qecfit.core.spelling import respell
from qecfit.errors import DataError, OutputError
from qecfit.io.write.atomic import PathLike, atomic_write, check_output, hdf5_write
from qecfit.io.write.kinds import RESULTS, RESULTS_VERSION
from qecfit.io.write.spreadsheet import write_rows

# Each format has more classes and fields than the last, which opens as it is: the missing ones have defaults.
FORMAT_VERSION = 3
VERSION_ATTRIBUTE = RESULTS_VERSION
_SUFFIXES = (".json", ".csv", ".h5", ".hdf5")
# The fields whose text may name options.
_SENTENCES = {
    "message",
    "summary",
    "advice",
    "explanation",
    "evidence",
    "obstacle",
    "caveats",
    "note",
    "notices",
}
_MAX_INFLATION = 1000
stored_as("ResidualBound")(ResidualBound)
_DEFAULT_PRIORS = {"inverse_square_root": inverse_square_root, "log_normal_about_one": log_normal_about_one}


def check_results_path(path: PathLike, inputs: tuple[str, ...] = (), *, overwrite: bool = False) -> None:
    """Refuse a path that `save_results` would refuse, before any time is spent on fitting."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise OutputError(f"Cannot tell the format of {path} from its name. End it in .json, .csv or .h5.")
    check_output(path, inputs, kind=RESULTS, overwrite=overwrite)


def save_results(
    analysis: Analysis, path: PathLike, *, ratio: RateRatio | None = None, overwrite: bool = False
) -> None:
    """Write results as ``.json``, as a ``.csv`` table, or whole, draws included, as ``.h5``.

    An ``.h5`` file also gets the other fits that a report shows, so it gives a report without fitting again.
    A failed write leaves any earlier file whole, and no input is ever overwritten.

    Parameters
    ----------
    analysis
        What `analyze` returned.
    path
        The file, whose ending chooses the format.
    ratio
        What `Analysis.ratio` returned. It joins the analysis's `ratios`, which a ``.csv`` file does not hold.
    overwrite
        Replace a file that is not an earlier output of this kind.

    Returns
    -------
    None

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("five-qubit"), method="ml")
    >>> save_results(analysis, "rates.csv")
    """
    check_results_path(path, analysis.inputs, overwrite=overwrite)
    analysis, suffix = including(analysis, ratio), Path(path).suffix.lower()
    if suffix == ".csv":
        with atomic_write(path, kind=RESULTS, overwrite=overwrite) as temporary:
            write_rows(analysis.to_rows(), temporary)
    elif suffix == ".json":
        with atomic_write(path, kind=RESULTS, overwrite=overwrite) as temporary:
            temporary.write_text(json.dumps(analysis.to_dict(), indent=1) + "\n", encoding="utf-8")
    else:
        encoder = _Encoder()
        structure = json.dumps(encoder.encode(replace(analysis.with_other_fits(), inputs=())))
        arrays = {name: np.concatenate(parts) for name, parts in encoder.arrays.items()}
        arrays["structure"] = np.frombuffer(zlib.compress(structure.encode()), dtype=np.uint8)
        with hdf5_write(path, kind=RESULTS, overwrite=overwrite) as buffer, h5py.File(buffer, "w") as file:
            file.attrs[VERSION_ATTRIBUTE] = FORMAT_VERSION
            for name, values in arrays.items():
                file.create_dataset(name, data=values, fletcher32=True)


def holds_results(path: PathLike) -> bool:
    """Say whether `path` is a results file, as opposed to data."""
    try:
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as stream, h5py.File(stream) as file:
            return VERSION_ATTRIBUTE in file.attrs
    except (OSError, ValueError, KeyError, RuntimeError, OverflowError):
        return False


def load_results(path: PathLike) -> Analysis:
    """Open what `save_results` or ``qecfit fit -o FILE.h5`` wrote.

    Parameters
    ----------
    path
        The ``.h5`` file, of this or any earlier release.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import qecfit
    >>> save_results(qecfit.analyze(qecfit.load_example("five-qubit"), method="ml"), "results.h5")
    >>> load_results("results.h5")
    Analysis(method='ml', experiments=1)
    """
    path = Path(path).expanduser()
    if not holds_results(path):
        raise DataError(
            f"{path} is missing, damaged or not a results file. Make one with: qecfit fit DATA -o results.h5"
        )
    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            if (version := int(file.attrs[VERSION_ATTRIBUTE])) > FORMAT_VERSION:
                raise DataError(
                    f"{path} has results format {version}, and this qecfit reads up to {FORMAT_VERSION}. "
                    "Upgrade qecfit."
                )
            arrays = {
                name: _read(file, name, path.stat().st_size) for name in ("structure", "floats", "integers")
            }
        packed = arrays["structure"].tobytes()
        structure = json.loads(zlib.decompressobj().decompress(packed, _MAX_INFLATION * len(packed)))
        analysis: Analysis = _Decoder(arrays, _label_names(structure)).decode(structure)
        at_confidence(analysis, analysis.options.confidence)
        experiments = tuple(map(with_verdict, analysis.experiments))
        return replace(analysis, experiments=experiments, inputs=(str(path.absolute()),))
    except DataError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, zlib.error) as error:
        raise DataError(
            f"{path} is damaged ({error}). Restore it from a copy, or fit the data again."
        ) from error


def _read(file: Any, name: str, most_bytes: int) -> Any:
    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"it lacks {name}")
    dataset = file[name]
    if dataset.external or dataset.is_virtual or dataset.nbytes > most_bytes:
        raise ValueError(f"{name} is not stored in it")
    return dataset[()]


def _label_names(structure: Any) -> set[str]:
    return {name for one in structure["fields"]["experiments"] for name in one["fields"]["labels"]["items"]}


class _Encoder:
    def __init__(self) -> None:
        # The first element keeps a dataset from being empty, which HDF5 cannot checksum.
        self.arrays: dict[str, list[Any]] = {
            "floats": [np.zeros(1)],
            "integers": [np.zeros(1, dtype=np.int64)],
        }
        self.sizes = dict.fromkeys(self.arrays, 1)
        self.options: Options | None = None

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = "floats" if value.dtype.kind == "f" else "integers"
            self.arrays[name].append(value.ravel())
            self.sizes[name] += value.size
            return {"array": name, "start": self.sizes[name] - value.size, "shape": value.shape}
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        if isinstance(value, dict):
            return {"items": {key: self.encode(item) for key, item in value.items()}}
        if isinstance(value, Priors):
            value = tabulated(value)
        if callable(value) and not isinstance(value, Tabulated):
            return {
                "prior": next((key for key, prior in _DEFAULT_PRIORS.items() if prior is value), "custom")
            }
        if isinstance(value, Options):
            # Experiments mostly carry the options that came last, so those are not stored again.
            if value == self.options:
                return {"same": "options"}
            self.options = value
        if is_dataclass(value):
            stored = {item.name: self.encode(getattr(value, item.name)) for item in fields(value)}
            key = next(key for key, kind in STORED_CLASSES.items() if kind is type(value))
            return {"class": key, "fields": stored}
        return value


class _Decoder:
    def __init__(self, arrays: dict[str, Any], labels: set[str]) -> None:
        self.arrays, self.labels = arrays, labels
        self.options: Options | None = None

    def respelled(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.respelled(item) for item in value]
        return respell(value, self.labels) if isinstance(value, str) else value

    def decode(self, value: Any) -> Any:
        match value:
            case list():
                return tuple(self.decode(item) for item in value)
            case {"array": name, "start": start, "shape": shape}:
                return self.arrays[name][start : start + math.prod(shape)].reshape(shape)
            case {"items": items}:
                return {key: self.decode(item) for key, item in items.items()}
            case {"prior": name}:
                return _DEFAULT_PRIORS.get(name, LostPrior())
            case {"same": "options"}:
                return self.options
            case {"class": name, "fields": stored}:
                stored = stored | {key: self.respelled(stored[key]) for key in stored.keys() & _SENTENCES}
                made = STORED_CLASSES[name](**{key: self.decode(item) for key, item in stored.items()})
                if isinstance(made, Options):
                    self.options = made
                return made
        return value
