"""An estimate with its interval, and a warning that travels with a result."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qecfit.core.serialization import Serialized, stored_as


def finite_or_none(value: float | None) -> float | None:
    """Return a plain float, or None for what is not a finite number."""
    return float(value) if value is not None and math.isfinite(value) else None


@stored_as("Estimate")
@dataclass(frozen=True)
class Estimate(Serialized):
    """A value and its interval at the analysis's confidence. What the data does not determine is None."""

    value: float | None = None
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        for name in ("value", "low", "high"):
            object.__setattr__(self, name, finite_or_none(getattr(self, name)))

    @classmethod
    def from_draws(cls, draws: ArrayLike, confidence: float) -> "Estimate":
        """Take the median and the equal-tailed interval."""
        tail = (1 - confidence) / 2
        return cls(*np.quantile(np.asarray(draws, dtype=float), [0.5, tail, 1 - tail]))

    def map(self, function: Callable[[float], float], *, decreasing: bool = False) -> "Estimate":
        """Pass the estimate through a monotonic function.

        >>> Estimate(0.25, 0.125, None).map(lambda q: 1 - 2 * q, decreasing=True)
        Estimate(value=0.5, low=None, high=0.75)
        """
        value, low, high = (None if x is None else function(x) for x in (self.value, self.low, self.high))
        return Estimate(value, high, low) if decreasing else Estimate(value, low, high)

    def holds(self, truth: float) -> bool:
        """Say whether `truth` lies in the interval. A missing end sets no limit."""
        return (self.low is None or self.low <= truth) and (self.high is None or truth <= self.high)


@stored_as("Notice")
@dataclass(frozen=True)
class Notice:
    """A warning about a result: a stable code for programs and a full sentence for people."""

    code: str
    message: str
