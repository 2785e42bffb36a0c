"""The data sets that come with qecfit."""

from pathlib import Path

import xarray as xr

from qecfit.errors import DataError, did_you_mean
from qecfit.io.reading import load
from qecfit.io.sniffing import INPUT_FILES, Source, sources_of

_RAW, _LAB = "raw-surface-code", "raw-lab"


def example_path(filename: str) -> Path:
    """Return the path of a bundled file, such as a model or a circuit.

    Parameters
    ----------
    filename
        Its name, such as ``"five-qubit.toml"`` or ``"raw-surface-code/shots.h5"``.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> example_path("willow.h5").is_file()
    True
    """
    folder = _folder()
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    if filename not in names:
        hint = did_you_mean(filename, names) or f" The files are {', '.join(names)}."
        raise DataError(f"No file {filename!r} comes with qecfit.{hint}")
    return folder / filename


def load_example(name: str = "willow") -> xr.Dataset:
    """Load a bundled data set. Its ``attrs`` give the credit, and say if it is simulated.

    Parameters
    ----------
    name
        ``"willow"``, or a simulated set such as ``"five-qubit"``. ``"raw-surface-code"`` holds raw bits and
        circuits, and is decoded with PyMatching as it is loaded. So is ``"raw-lab"``, whose circuits get
        their noise from a calibration.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> load_example("willow").sizes["record"]
    364
    """
    names = sorted([*(path.stem for path in _folder().glob("*.h5")), _RAW, _LAB])
    if name not in names:
        hint = did_you_mean(name, names) or f" The examples are {', '.join(names)}."
        raise DataError(f"No example {name!r} comes with qecfit.{hint}")
    if name == _RAW:
        path = example_path(f"{_RAW}/shots.h5")
        names_of_bits, circuit = {"measurements": "checks,data"}, path.with_name("{pauli}_r{cycles:02}.stim")
        dataset = load(path, map=names_of_bits, circuit=circuit, decoder="pymatching")
    elif name == _LAB:
        path = example_path(f"{_LAB}/shots.h5")
        dataset = load(
            path,
            map={"measurements": "ancilla,data"},
            circuit=path.parent / "ideal" / "{pauli}_r{cycles:02}.stim",
            calibration=path.with_name("calibration.toml"),
            leaked=1,
            decoder="pymatching",
        )
    else:
        dataset = load(example_path(f"{name}.h5"))
    # Where the package is installed has no place in a report.
    dataset.attrs["sources"] = [str(Source(Path(s.name).name, s.digest)) for s in sources_of(dataset.attrs)]
    del dataset.attrs[INPUT_FILES]
    dataset.encoding["source"] = dataset.encoding["inputs"][0]
    return dataset


def _folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    checkout = package.parent / "datasets"
    return (
        checkout
        if (package.parent / "pyproject.toml").is_file() and checkout.is_dir()
        else package / "_bundled"
    )
