"""Putting the values of ``batch`` or ``time`` in the order in which they were taken."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qecfit.data.dates import hides_in_digits, instants_of, moments_of

_NUMBERED = re.compile(r"(\D*)(\d{1,18})(\D*)")


def rank_values(values: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """Return each value's rank, -1 where it is missing, and the distinct values in order.

    Text is read as numbers, as numbered names, as dates or as names with a date. Other text keeps the
    order of the records.

    >>> rank_values(np.array(["run10", "run2", "", "run10"]))[0].tolist()
    [1, 0, -1, 1]
    """
    if values.dtype.kind in "OUS":
        values = values.astype(object)
        values[values == ""] = None
    codes, distinct = pd.factorize(values)
    distinct = np.asarray(distinct)
    order = np.argsort(_sort_keys(distinct) if distinct.dtype == object else distinct, kind="stable")
    rank = np.full(len(order) + 1, -1)
    rank[order] = np.arange(len(order))
    return rank[codes], distinct[order]


def _sort_keys(distinct: NDArray[Any]) -> NDArray[Any]:
    text = [str(value) for value in distinct]
    if hides_in_digits(text) and (dated := instants_of(text)) is not None:
        return dated
    try:
        return np.array(text, dtype=float)
    except ValueError:
        pass
    if _NUMBERED.fullmatch(text[0]):
        names = [match for name in text if (match := _NUMBERED.fullmatch(name))]
        if len(names) == len(text) and len({(match[1], match[3]) for match in names}) == 1:
            return np.array([int(match[2]) for match in names])
    instants = instants_of(text)
    return np.arange(len(text)) if instants is None else instants


def place_values(values: Sequence[object]) -> tuple[str, NDArray[np.float64]]:
    """Say how far apart some runs were taken, given their names in order.

    The result is ``"date"`` with days since 1970, ``"number"`` with the values, or ``"order"`` with 0, 1, ...

    >>> axis, days = place_values([20251231, 20260101, 20260104])
    >>> axis, (days - days[0]).tolist()
    ('date', [0.0, 1.0, 4.0])
    """
    if len(set(values)) == len(values):
        if (moments := moments_of(values)) and len(set(moments)) == len(values):
            return "date", np.array([moment.timestamp() / 86400 for moment in moments])
        if all(isinstance(value, int | float) for value in values):
            return "number", np.array(values, dtype=float)
    return "order", np.arange(len(values), dtype=float)
