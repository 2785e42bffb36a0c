"""Readers, one per format, and writers."""

from qecfit.io.examples import example_path, load_example
from qecfit.io.inspection import Inspection, inspect
from qecfit.io.native import save
from qecfit.io.objects import from_arrays, from_dataframe, from_shots, from_sinter, from_xarray
from qecfit.io.reading import convert, load
from qecfit.io.spreadsheet import write_table

__all__ = [
    "Inspection",
    "convert",
    "example_path",
    "from_arrays",
    "from_dataframe",
    "from_shots",
    "from_sinter",
    "from_xarray",
    "inspect",
    "load",
    "load_example",
    "save",
    "write_table",
]
