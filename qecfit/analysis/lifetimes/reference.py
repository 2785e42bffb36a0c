"""The option `reference`: the best physical qubit, as figures or as the labels of an experiment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qecfit.analysis.lifetimes import wording
from qecfit.analysis.lifetimes.rates import DRAWS, DrawnRate
from qecfit.core.options import Options
from qecfit.data.cycle_time import in_seconds
from qecfit.data.experiments import Label
from qecfit.errors import OptionError

# Each figure's weight in Gamma: T1 is the lifetime of Z, and T2 that of X and of Y.
_WEIGHTS = {"t1": 1 / 3, "t2": 2 / 3, "lifetime": 1.0}
FIGURES = (*_WEIGHTS, *(f"{name}_error" for name in _WEIGHTS))
# T2 may exceed 2 T1 by this factor, and by three standard deviations, before it is taken for a slip.
_T2_LEEWAY = 1.1

GivenReference = str | Mapping[str, Any]


@dataclass(frozen=True)
class ReferenceRequest:
    """Either `figures`, in seconds and by the names in `FIGURES`, or the `labels` of experiments."""

    figures: dict[str, float] = field(default_factory=dict)
    labels: dict[str, Label] = field(default_factory=dict)

    @classmethod
    def parse(cls, given: GivenReference) -> "ReferenceRequest":
        """Read a dict, or text such as ``t1=80e-6,t2=120e-6``.

        >>> ReferenceRequest.parse("T1=0.002, T2=3ms").figures, ReferenceRequest.parse("qec=off").labels
        ({'t1': 0.002, 't2': 0.003}, {'qec': 'off'})
        """
        pairs = _pairs(given) if isinstance(given, str) else given
        if not isinstance(pairs, Mapping) or not pairs or not all(isinstance(name, str) for name in pairs):
            raise OptionError(wording.no_reference(given))
        others = [name for name in pairs if name.casefold() not in FIGURES]
        if len(others) == len(pairs):
            return cls(labels=dict(pairs))
        if others:
            raise OptionError(wording.no_such_figure(others[0], FIGURES))
        figures = {name.casefold(): _seconds(name.casefold(), value) for name, value in pairs.items()}
        named = {name.removesuffix("_error") for name in figures}
        if named not in ({"t1", "t2"}, {"lifetime"}) or not named <= figures.keys():
            raise OptionError(wording.figures_incomplete(list(figures)))
        if "t1" in figures:
            doubt = math.hypot(figures.get("t2_error", 0), 2 * figures.get("t1_error", 0))
            if figures["t2"] > _T2_LEEWAY * 2 * figures["t1"] + 3 * doubt:
                raise OptionError(wording.t2_too_long(figures["t1"], figures["t2"]))
        return cls(figures=figures)

    def rate(self, options: Options) -> DrawnRate:
        """Draw Gamma from the figures. Each is log-normal, with its error as the standard deviation."""
        rng, value, draws = options.random_generator("physical reference"), 0.0, np.zeros(DRAWS)
        for name, weight in _WEIGHTS.items():
            if seconds := self.figures.get(name):
                width = math.sqrt(math.log1p((self.figures.get(f"{name}_error", 0) / seconds) ** 2))
                value += weight / seconds
                draws += weight / seconds * np.exp(width * rng.standard_normal(DRAWS))
        return DrawnRate(value, draws, draws)


def _pairs(text: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    name = ""
    for item in text.split(","):
        if "=" in item:
            name, _, value = (part.strip() for part in item.partition("="))
            if name in pairs:
                raise OptionError(wording.given_twice(name))
            pairs[name] = value
        elif name:
            # A label's value may hold a comma, as a qubit's place does.
            pairs[name] += f",{item}"
        else:
            return {}
    return pairs


def _seconds(name: str, value: Any) -> float:
    text = str(value).strip()
    if name.endswith("_error") and not text.strip("0."):
        return 0.0
    # The spin of an ion or an atom hardly relaxes.
    if name == "t1" and text.casefold() == "inf":
        return math.inf
    (seconds,) = in_seconds("", np.array([text], dtype=object))
    if math.isnan(seconds):
        raise OptionError(wording.no_time(name, value))
    return float(seconds)
