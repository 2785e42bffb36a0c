"""One module for each format, and the ordered list through which they are found.

To add a format, write its module and add a line to `FORMATS`. The first line that matches an input reads it,
so what a file holds comes before what it is called.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from qecfit.errors import DataError
from qecfit.io.sniffing import (
    SHOT_SUFFIXES,
    Test,
    holds_loose_arrays,
    is_cut_archive,
    is_hdf5,
    is_json,
    is_npz,
    named,
    starts,
)


@dataclass(frozen=True)
class Format:
    """A kind of input, and the function that reads it.

    Attributes
    ----------
    matches
        Says whether a path is of this kind.
    reader
        ``module.function`` in this folder, imported on first use. It fills the `Reading` that it is given.
    takes
        ``"file"``: it is called as ``reader(path, reading, options)``. ``"files"``: once, with a list of all
        inputs of its kind. ``"folder"``: with a fourth argument, the set of folders that have been read.
    has_rows
        It yields plain tables, which may turn out to be sinter's.
    """

    matches: Test
    reader: str
    takes: Literal["file", "files", "folder"] = "file"
    has_rows: bool = False

    @property
    def read(self) -> Callable[..., None]:
        """The reader."""
        module, function = self.reader.rsplit(".", 1)
        return getattr(importlib.import_module(f"{__name__}.{module}"), function)  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Refused:
    """A kind of input that is recognised but not read. `what` completes the sentence "The file is ..."."""

    matches: Test
    what: str


FORMATS: tuple[Format | Refused, ...] = (
    Format(holds_loose_arrays, "loose_arrays.read_folder", takes="folder"),
    Format(Path.is_dir, "google.read_release", takes="folder"),
    Format(named(*SHOT_SUFFIXES), "stim_shots.read_shot_files", takes="files"),
    Format(is_hdf5, "hdf5.reader.read_hdf5"),
    Format(starts(b"MATLAB 5"), "matlab.read_matlab"),
    Format(starts(b"CDF\x01", b"CDF\x02"), "netcdf3.read_netcdf3"),
    Format(starts(b"\x93NUMPY"), "numpy_files.read_npy"),
    Refused(starts(b"CDF\x05"), "netCDF in the CDF-5 format. Convert it, as with nccopy -k nc4"),
    Refused(starts(b"\x0e\x03\x13\x01"), "HDF4. Convert it to HDF5, as with h4toh5"),
    Refused(
        starts(b"SQLite format 3"), "an SQLite database. Export the run, in QCoDeS with export('netcdf')"
    ),
    Refused(starts(b"# Created by Octave", b"Octave-1-"), "in Octave's own format. Save it with save -v7"),
    Refused(
        starts(b"\xd0\xcf\x11\xe0"),
        "an old or encrypted Excel file. Save it as .xlsx or CSV, with no password",
    ),
    Refused(starts(b"\x1f\x8b"), "compressed. Unpack it first"),
    Format(starts(b"PAR1"), "parquet.read_parquet", has_rows=True),
    Refused(
        starts(b"\x80\x04\x95", b"\x80\x05\x95"),
        "a pickle, which qecfit never opens because it can run code. Save the data as CSV",
    ),
    Refused(is_cut_archive, "a workbook or archive that is cut short or damaged. Copy it again"),
    Format(is_npz, "numpy_files.read_npz"),
    Format(starts(b"PK\x03\x04"), "workbook.read_workbook", has_rows=True),
    Format(named(".mat"), "matlab.read_matlab"),  # version 4 has no signature
    Refused(
        named(".h5", ".hdf5", ".hdf", ".nc"),
        "not what its name says: it does not start as an HDF5 file does. It may be cut short or misnamed",
    ),
    Format(is_json, "json_records.read_json_file", has_rows=True),
    Format(Path.is_file, "delimited.read_table_file", has_rows=True),
)


def find_format(path: Path) -> Format:
    """Return the first of `FORMATS` that matches a file or folder."""
    found = next(entry for entry in FORMATS if entry.matches(path))
    if isinstance(found, Refused):
        raise DataError(f"{path} is {found.what}.")
    return found
