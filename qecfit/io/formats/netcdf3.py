"""The classic netCDF format, which xarray writes where it finds no library for netCDF-4."""

from pathlib import Path

import xarray as xr

from qecfit.errors import DataError
from qecfit.io.formats.in_memory import read_variables
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading


def read_netcdf3(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read the variables as they are stored; they are decoded as those of netCDF-4 are."""
    reading.format = "netCDF-3"
    try:
        data = xr.open_dataset(
            path, engine="scipy", mask_and_scale=False, decode_times=False, decode_timedelta=False
        )
    except (ValueError, TypeError, LookupError, OverflowError, MemoryError) as error:
        raise DataError(
            f"{path} cannot be read as netCDF-3: {error}. It may be cut short; copy or save it again."
        ) from error
    with data:
        read_variables(data, reading, options)
