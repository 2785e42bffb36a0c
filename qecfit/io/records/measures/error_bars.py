"""Telling which column holds the error bars of which."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from qecfit.data.names import words
from qecfit.data.values import Column
from qecfit.io.records.measures.growth import numbers_in

_BAR = r"err(?:or)?s?(?:bars?)?|std(?:err(?:or)?|dev)?|sem?|sd|sig(?:ma)?|unc(?:ertainty)?|delta|δ|σ|pm"
_FORMS = [re.compile(rf"(.+?)(?:{_BAR})"), re.compile(rf"(?:{_BAR}|d|u)(.+)")]


def error_bars(names: Iterable[str], values: Mapping[str, Column]) -> dict[str, str]:
    """Return the columns that are named as the error bars of another, each with that other one.

    Where their `values` are known, neither may hold counts, as ``n`` and ``n_err`` do.

    >>> error_bars(["eps", "eps_err", "y", "dy", "n", "n_err"], {"n": np.array([100, 100])})
    {'eps_err': 'eps', 'dy': 'y'}
    """

    def is_count(name: str) -> bool:
        numbers = numbers_in(values[name]) if name in values else np.zeros(0)
        return bool(numbers.any() and not np.any(numbers % 1 > 0))

    spelled = {"".join(words(name)): name for name in names}
    found = {}
    for bare, name in spelled.items():
        stems = [spelled[m[1]] for form in _FORMS if (m := form.fullmatch(bare)) and m[1] in spelled]
        if stems and not is_count(name) and not is_count(stems[0]):
            found[name] = stems[0]
    return found
