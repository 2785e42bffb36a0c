"""Finding out what kind of file a path is, and handing it to that reader."""

import filecmp
import hashlib
import os
import zipfile
from pathlib import Path

from qecfit.errors import DataError, did_you_mean
from qecfit.io.formats import sinter_stats
from qecfit.io.formats.delimited import read_delimited
from qecfit.io.formats.json_records import read_json
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading
from qecfit.io.text.encodings import read_text

SHOT_SUFFIXES = (".01", ".b8")
# Hashing is several times slower than counting outcomes, so larger files are only sampled.
MAX_HASHED_BYTES = 100_000_000
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_UNREAD = {
    b"MATLAB 5": "a MATLAB file older than version 7.3. Save it again with save -v7.3",
    b"CDF\x01": "netCDF-3. Save it as netCDF-4, or pass xarray.open_dataset(path) to qecfit.load",
    b"CDF\x02": "netCDF-3. Save it as netCDF-4, or pass xarray.open_dataset(path) to qecfit.load",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as .xlsx or CSV, with no password",
    b"\x93NUMPY": "a NumPy file. Load it in Python and call qecfit.from_arrays or qecfit.from_shots",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"PAR1": "a Parquet file. Pass pandas.read_parquet(path) to qecfit.load",
    b"\x80\x04\x95": "a pickle, which qecfit never opens because it can run code. Save the data as CSV",
    b"\x80\x05\x95": "a pickle, which qecfit never opens because it can run code. Save the data as CSV",
}


def check_exists(path: Path) -> None:
    """Refuse a path that is missing, empty, or not an ordinary file or folder."""
    if not os.path.exists(path):
        beside = (
            os.listdir(path.parent)[:1000] if os.access(path.parent, os.R_OK) and path.parent.is_dir() else []
        )
        raise DataError(f"{path} does not exist.{did_you_mean(path.name, beside) or ' Check the path.'}")
    if not path.is_dir():
        if not path.is_file():
            raise DataError(f"{path} is not a regular file. Save the data to a file first.")
        if not path.stat().st_size:
            raise DataError(f"{path} is empty. Check that it was saved or copied completely.")


def digest(path: Path) -> str:
    """Return a file's SHA-256, or for a very large file ``partial:`` and that of its size and both ends."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= MAX_HASHED_BYTES:
            return hashlib.file_digest(file, "sha256").hexdigest()
        start = file.read(1 << 20)
        file.seek(size - (1 << 20))
        return "partial:" + hashlib.sha256(b"%d\n" % size + start + file.read()).hexdigest()


def same_content(first: Path, second: Path) -> bool:
    """Confirm that two files with one digest are the same, which a partial digest does not prove."""
    return first.samefile(second) or filecmp.cmp(first, second, shallow=False)


def read_file(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read a file by what it holds; its name only matters when that is not conclusive."""
    with path.open("rb") as file:
        start = file.read(4104)
    # MATLAB and others put a block of their own before the HDF5 signature.
    if any(start.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048, 4096)):
        from qecfit.io.formats.hdf5 import read_hdf5

        return read_hdf5(path, reading, options)
    for signature, what in _UNREAD.items():
        if start.startswith(signature):
            raise DataError(f"{path} is {what}.")
    if start.startswith(b"PK\x03\x04"):
        if not zipfile.is_zipfile(path):
            raise DataError(f"{path} is a workbook or archive that is cut short or damaged. Copy it again.")
        from qecfit.io.formats.workbook import read_workbook

        read_workbook(path, reading, options)
    elif path.suffix.lower() in (".h5", ".hdf5", ".hdf", ".nc", ".mat"):
        raise DataError(
            f"{path} does not start as an HDF5 file does. It may be cut short, damaged or misnamed."
        )
    else:
        notices: list[str] = []
        text = read_text(path, notices, encoding=options.encoding)
        first = text[:1000].lstrip()[:1]
        if path.suffix.lower() in (".json", ".jsonl", ".ndjson") or (
            first in ("[", "{") and path.suffix.lower() not in (".csv", ".tsv")
        ):
            read_json(text, reading, options)
        else:
            reading.format = "text table"
            reading.tables = [read_delimited(reading.name, text, options)]
        reading.tables[0].notices[:0] = notices
    for at, table in enumerate(reading.tables):
        if sinter_stats.is_sinter(table):
            reading.format, reading.contents = "sinter statistics", table.describe()
            reading.tables[at] = sinter_stats.from_table(table, options)
            reading.contents = []
    return None
