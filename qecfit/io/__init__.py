"""Readers, one per format, and writers."""

from qecfit.io.examples import example_path, load_example
from qecfit.io.formats.in_memory import from_arrays, from_dataframe, from_shots, from_sinter, from_xarray
from qecfit.io.inspection import Inspection, inspect
from qecfit.io.raw.from_raw import from_raw
from qecfit.io.reading import convert, load
from qecfit.io.unstacking import unstack
from qecfit.io.write.native import save
from qecfit.io.write.spreadsheet import write_table

__all__ = [
    "Inspection",
    "convert",
    "example_path",
    "from_arrays",
    "from_dataframe",
    "from_raw",
    "from_shots",
    "from_sinter",
    "from_xarray",
    "inspect",
    "load",
    "load_example",
    "save",
    "unstack",
    "write_table",
]
