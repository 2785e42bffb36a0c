"""The data sets that come with qecfit."""

from pathlib import Path

import xarray as xr

from qecfit.errors import DataError, did_you_mean
from qecfit.io.reading import load
from qecfit.io.sniffing import Source


def example_path(filename: str) -> Path:
    """Return the path of a bundled file, such as ``"willow.h5"``."""
    folder = _folder()
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    if filename not in names:
        hint = did_you_mean(filename, names) or f" The files are {', '.join(names)}."
        raise DataError(f"No file {filename!r} comes with qecfit.{hint}")
    return folder / filename


def load_example(name: str = "willow") -> xr.Dataset:
    """Load a bundled data set. Its ``attrs`` give the credit, and say if it is simulated.

    >>> load_example("willow").sizes["record"]
    364
    """
    names = sorted(path.stem for path in _folder().glob("*.h5"))
    if name not in names:
        hint = did_you_mean(name, names) or f" The examples are {', '.join(names)}."
        raise DataError(f"No example {name!r} comes with qecfit.{hint}")
    path = example_path(f"{name}.h5")
    dataset = load(path)
    # Where the package is installed has no place in a report.
    dataset.attrs["sources"] = [
        Source.of(Path(s.name).name, s.digest, s.files) for s in dataset.attrs["sources"]
    ]
    return dataset


def _folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    checkout = package.parent / "datasets"
    return (
        checkout
        if (package.parent / "pyproject.toml").is_file() and checkout.is_dir()
        else package / "_bundled"
    )
