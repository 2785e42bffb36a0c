"""Arrays that a caller hands over in Python."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qecfit.errors import DataError
from qecfit.io.arrays.conventions import blanked
from qecfit.io.arrays.lazy import Array


def by_setting(source: str, given: Mapping[str, Any]) -> list[dict[str, Array]]:
    """Split keyword arguments that may list several cycle counts into the arrays of each."""
    given = {name: value for name, value in given.items() if value is not None}
    if not np.ndim(given.get("cycles", 0)):
        return [named_arrays(source, given)]
    size = np.size(given["cycles"])
    listed = [name for name, value in given.items() if np.iterable(value) and not isinstance(value, str)]
    if wrong := [name for name in listed if len(given[name]) != size]:
        raise DataError(
            f"{source}: cycles has {size} entries and {wrong[0]} has {len(given[wrong[0]])}. "
            "Give one for each cycle count."
        )
    return [named_arrays(source, given | {name: given[name][at] for name in listed}) for at in range(size)]


def take_set(labels: dict[str, Any]) -> dict[str, Any]:
    """Take the option ``set``, which messages name, from among a call's labels. Return it as arguments."""
    return {"set": labels.pop("set")} if isinstance(labels.get("set"), Mapping) else {}


def named_arrays(source: str, given: Mapping[Any, Any]) -> dict[str, Array]:
    """Wrap each value. What a NumPy mask hides was not taken."""
    try:
        return {str(name): _wrapped(str(name), values) for name, values in given.items()}
    except ValueError:
        raise DataError(f"{source}: the rows of an array differ in length. Give one for each shot.") from None


def _wrapped(name: str, values: Any) -> Array:
    array = Array.of(name, values)
    if not np.ma.is_masked(values):
        return array
    data, mask = array.read(), np.ma.getmaskarray(values)
    return replace(array, read=lambda: blanked(data, mask), block=lambda at: blanked(data[at], mask[at]))
