"""Experiments in time: records that state a delay, and have no cycles."""

import re

import numpy as np
import pandas as pd

from qecfit.data.values import Column, Place, each, is_blank, refuse, shown

# The dataset's variable. Its records have 0 cycles, and it is NaN in records that count cycles.
SECONDS = "memory_seconds"
_UNITS = {
    1e-9: "ns nsec nanosecond nanoseconds",
    1e-6: "us μs usec mus microsecond microseconds",
    1e-3: "ms msec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "minute minutes",
}
_SECONDS_IN = {name: seconds for seconds, names in _UNITS.items() for name in names.split()}
# The longest delay has this many digits in steps, so that rounding to a step is far below any shot noise.
_DIGITS = 6


def seconds_in(unit: object) -> float | None:
    """Return the length of a unit of time, or None if it is none.

    >>> seconds_in("µs"), seconds_in("Seconds"), seconds_in("Hz")
    (1e-06, 1.0, None)
    """
    return _SECONDS_IN.get(str(unit).strip().casefold())


def split_unit(name: str) -> tuple[str, float | None]:
    """Split a column's name into the rest and the unit of time that it ends in.

    >>> split_unit("t_us"), split_unit("Wait time (ms)"), split_unit("delayNs"), split_unit("rounds")
    (('t', 1e-06), ('wait time', 0.001), ('delay', 1e-09), ('rounds', None))
    """
    *rest, last = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:200])) or [""]
    if rest and (seconds := seconds_in(last)):
        return " ".join(rest).casefold(), seconds
    return " ".join([*rest, last]).casefold(), None


def as_seconds(column: Column, cycles: Column, place: Place) -> Column:
    """Check the dataset's delays, and return them as floats."""
    seconds = np.asarray(pd.to_numeric(column, errors="coerce"), dtype=float)
    refuse(
        ~each(column, is_blank, bool) & ~(np.isfinite(seconds) & (seconds >= 0) & (cycles == 0)),
        place,
        lambda row: (
            f"{SECONDS} is {shown(column[row])} and cycles is {cycles[row]}. Give a time of 0 or more with 0 "
            "cycles, or leave the time empty."
        ),
    )
    return seconds


def in_steps(seconds: Column) -> tuple[Column, float]:
    """Return delays as whole numbers of a fine step, which the fits can take for cycles, and that step.

    >>> in_steps(np.array([0, 98.48e-6, 3.9392e-3]))
    (array([     0,   9848, 393920]), 1e-08)
    """
    longest = float(np.max(seconds, initial=0)) or 1.0
    # From the digits, since a logarithm's last bit could move a power of ten across the edge.
    step = float(f"1e{int(f'{longest:.9e}'.partition('e')[2]) + 1 - _DIGITS}")
    return np.rint(seconds / step).astype(np.int64), step
