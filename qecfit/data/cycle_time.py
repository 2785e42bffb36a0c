"""The duration of a cycle, where a label or a note of the dataset gives it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qecfit.data.values import Column, as_text, each

# Times that differ by less than this share are one time, measured twice.
SAME_WITHIN = 0.05
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_UNIT = "|".join(_SECONDS)
_NAME = re.compile(rf"(?:(?:qec)?(?:cycle|round)(?:time|duration|period)|t(?:cycle|round))({_UNIT})?")
_CELL = re.compile(rf"(\d*\.?\d+(?:e[+-]?\d+)?) *({_UNIT})?")


def stated_unit(name: str) -> str | None:
    """Return the unit in the name of a cycle time: empty if it has none, and None for any other name.

    >>> [stated_unit(name) for name in ("cycle_times", "Round duration (ns)", "time")]
    ['', 'ns', None]
    """
    singular = re.sub(r"(time|duration|period)s\b", r"\1", name.casefold())
    match = _NAME.fullmatch(re.sub(r"[\W_]", "", singular))
    return (match[1] or "") if match else None


def find_cycle_time(columns: Mapping[Any, Any]) -> str | None:
    """Return the name of the column that holds the cycle time."""
    names = [str(name) for name in columns if stated_unit(str(name)) is not None]
    return "cycle_time" if "cycle_time" in names else next(iter(names), None)


def in_seconds(name: str, column: Column) -> Column:
    """Convert cycle times by the unit in each cell or in their name. NaN stands where there is none."""
    default = stated_unit(name) or "s"

    def seconds(cell: Any) -> float:
        match = _CELL.fullmatch(as_text(cell).strip().casefold())
        return float(match[1]) * _SECONDS[match[2] or default] if match else np.nan

    times = column * _SECONDS[default] if column.dtype.kind in "iuf" else each(column, seconds, float)
    return np.where((times > 0) & np.isfinite(times), times, np.nan)


def common_time(seconds: Column) -> float | None:
    """Return the one cycle time of some records, or None if they have none or several."""
    known = seconds[~np.isnan(seconds)]
    if not len(known) or known.max() > known.min() * (1 + SAME_WITHIN):
        return None
    return float(np.median(known))
