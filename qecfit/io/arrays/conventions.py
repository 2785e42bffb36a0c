"""The CF conventions of netCDF: missing values, packed numbers, times, and a compressed index."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from qecfit.data.names import canonical
from qecfit.data.notices import Doubt
from qecfit.data.values import Column, as_text, each
from qecfit.errors import DataError
from qecfit.io.arrays.lazy import Array

_TIME_UNITS = re.compile(r" *(\w*sec|min|h|d|week|month|year|[mun]?s )\w* *since ", re.IGNORECASE)
# What the netCDF library puts where nothing was written (NC_FILL_BYTE to NC_FILL_DOUBLE in netcdf.h).
_DEFAULT_FILLS = {
    "i1": -127,
    "u1": 255,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def default_fill(stored: Array, attrs: Mapping[str, Any]) -> list[Any]:
    """List netCDF's own fill value for a variable that declares none."""
    code = stored.dtype.str[1:]
    # Read as unsigned, the fill value of a byte is 129, which is an ordinary count.
    if "_FillValue" in attrs or code not in _DEFAULT_FILLS or (code == "i1" and _is_unsigned(attrs)):
        return []
    # Among bits that are packed into bytes, 255 is eight ones.
    if code == "u1" and stored.size >= 1000 and not np.isin(stored.corner(), (0, 1, 2, 255)).all():
        return []
    return [stored.dtype.type(_DEFAULT_FILLS[code])]


def decoded(array: Array, fills: Sequence[Any] = ()) -> Array:
    """Make an array of stored values give the values that they stand for, whole and by blocks.

    Parameters
    ----------
    fills
        Values that mean "missing", beside those that the attributes name.
    """
    return replace(
        array,
        read=lambda: _decode(np.asarray(array.read()), array, fills),
        block=lambda index: _decode(np.asarray(array.block(index)), array, fills),
    )


def blanked(values: Column, absent: Column) -> Column:
    """Put what stands for "not taken" where `absent` is true: NaN, NaT or empty text."""
    if not absent.any():
        return values
    if values.dtype.names:
        fields = [
            blanked(values[name], absent) if not values.dtype[name].shape else values[name]
            for name in values.dtype.names
        ]
        kinds = [(n, f.dtype, values.dtype[n].shape) for n, f in zip(values.dtype.names, fields, strict=True)]
        return np.asarray(np.rec.fromarrays(fields, dtype=kinds))
    if values.dtype.kind in "biuf":
        return np.where(absent, np.nan, values)
    if values.dtype.kind in "mM":
        return np.where(absent, np.array("NaT", values.dtype), values)
    return np.where(absent, "", values.astype(object))


def expand_compressed_index(arrays: dict[str, Array], source: str) -> None:
    """Give each point of a compressed axis its own coordinates.

    In CF's "compression by gathering", which QCoDeS uses for points off a grid, the axis holds flat indices
    into the grid of the coordinates that its attribute ``compress`` names.
    """
    stored = dict(arrays)
    for name, index in stored.items():
        if not isinstance(listed := index.attrs.get("compress"), str) or index.dims != (name,):
            continue
        axes = listed.split()
        if lacking := [axis for axis in axes if axis not in stored or len(stored[axis].shape) != 1]:
            raise DataError(
                f"{source}: {index.path} is an index into {lacking[0]}, whose values the file lacks. "
                "Save that coordinate too."
            )
        del arrays[name]
        for at, axis in enumerate(axes):
            arrays[axis] = _gathered(index, [stored[other] for other in axes], at, source)


def _gathered(index: Array, axes: list[Array], at: int, source: str) -> Array:
    def read() -> Column:
        try:
            positions = np.unravel_index(index.read(), [axis.size for axis in axes])
        except (TypeError, ValueError):
            raise DataError(
                f"{source}: {index.path} points outside the grid of {index.attrs['compress']}. Save it again."
            ) from None
        return np.asarray(axes[at].read()[positions[at]])

    return replace(
        axes[at], shape=index.shape, dims=index.dims, chunks=(1,), read=read, block=lambda part: read()[part]
    )


def _decode(values: Column, array: Array, fills: Sequence[Any]) -> Column:
    attrs = array.attrs
    if values.dtype.kind == "S" or (values.dtype.kind == "O" and array.dtype.kind in "SO"):
        text = _whole_text if attrs.get("verbatim") else _text
        return each(values.ravel(), text).reshape(values.shape)
    if values.dtype.kind not in "iuf":
        return values
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    absent = _missing(values, attrs, fills)
    if attrs.get("dtype") == "bool" or attrs.get("MATLAB_class") == "logical":
        values = values.astype(bool)
    elif coding := _coding(array):
        # A fill value is no valid time.
        usable = values if absent is None else np.where(absent, 0, values)
        try:
            with warnings.catch_warnings(action="ignore"):
                variable = xr.Dataset({"values": ("point", usable.ravel(), coding)})
                plain = xr.decode_cf(variable, decode_timedelta="dtype" in coding)["values"].values
            values = plain.reshape(values.shape)
        except (ValueError, OverflowError, ImportError):
            array.doubts.append(
                Doubt(
                    f"the units of {array.path}, {attrs.get('units')!r}, are not understood and were ignored."
                )
            )
    return values if absent is None else blanked(values, absent)


def _missing(values: Column, attrs: Mapping[str, Any], fills: Sequence[Any]) -> Column | None:
    """Mark the fill values, and those outside the valid range. Both refer to the values as stored."""
    markers = [*_numbers(attrs, "_FillValue"), *_numbers(attrs, "missing_value"), *fills]
    if values.dtype.kind == "f":  # a float32 variable may have a float64 attribute
        with np.errstate(over="ignore"):
            markers = [values.dtype.type(marker) for marker in markers if not np.isnan(marker)]
    tests = [values == marker for marker in markers]
    limits = _numbers(attrs, "valid_range")
    for bounds, beyond in (
        (limits[:1] or _numbers(attrs, "valid_min"), np.less),
        (limits[1:] or _numbers(attrs, "valid_max"), np.greater),
    ):
        # A range in floats beside packed integers refers to the unpacked values.
        if bounds and not ("scale_factor" in attrs and bounds[0].dtype.kind == "f" != values.dtype.kind):
            tests.append(beyond(_unsigned(values, attrs), _unsigned(bounds[0], attrs)))
    found = [test for test in tests if test.any()]
    return np.asarray(np.logical_or.reduce(found)) if found else None


def _coding(array: Array) -> dict[str, Any]:
    """Pick the attributes for xarray's decoder."""
    attrs = array.attrs
    # By way of its digits, so that a float32 scale of 0.1 gives whole counts.
    coding: dict[str, Any] = {
        key: float(str(number))
        for key in ("scale_factor", "add_offset")
        for number in _numbers(attrs, key)[:1]
    }
    if _is_unsigned(attrs) and array.dtype.kind == "i":
        coding["_Unsigned"] = "true"
    if _TIME_UNITS.match(str(attrs.get("units"))):
        coding |= {key: attrs[key] for key in ("units", "calendar") if key in attrs}
    elif str(attrs.get("dtype")).startswith("timedelta64") and canonical(array.name) == "time":
        coding |= {key: attrs[key] for key in ("units", "dtype") if key in attrs}
    return coding


def _numbers(attrs: Mapping[str, Any], key: str) -> list[Any]:
    values = np.ravel(attrs.get(key, []))
    return list(values) if values.dtype.kind in "iuf" else []


def _is_unsigned(attrs: Mapping[str, Any]) -> bool:
    return str(attrs.get("_Unsigned")).lower() == "true"


def _unsigned(values: Any, attrs: Mapping[str, Any]) -> Any:
    return values.view(values.dtype.str.replace("i", "u")) if _is_unsigned(attrs) else values


def _text(item: Any) -> Any:
    return as_text(item) if isinstance(item, bytes) else item


def _whole_text(item: Any) -> str:
    return item.decode(errors="replace") if isinstance(item, bytes) else as_text(item)
