"""An estimate with its interval, and a warning that travels with a result."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qecfit.core.digits import format_estimate, format_paper
from qecfit.core.serialization import Serialized, stored_as
from qecfit.errors import QecfitError

Result = TypeVar("Result")
_USUAL_CONFIDENCE = 0.95


def finite_or_none(value: float | None) -> float | None:
    """Return a plain float, or None for what is not a finite number."""
    return float(value) if value is not None and math.isfinite(value) else None


@stored_as("Estimate")
@dataclass(frozen=True)
class Estimate(Serialized):
    """A value and its interval at the analysis's confidence.

    It prints rounded to its uncertainty: ``value [low, high]``, a range ``low to high``, or a limit.
    ``float()`` gives the value, and a format applies to each number. The format ``"paper"`` gives one
    standard deviation in the last digits.

    Parameters
    ----------
    value, low, high
        What the data does not determine is None. Ends without a value are a range that the data leaves open.

    Examples
    --------
    >>> rate = Estimate(0.0071234, 0.007049, 0.007203)
    >>> print(rate)
    0.00712 [0.00705, 0.00720]
    >>> f"{rate:.2%}", float(rate)
    ('0.71% [0.70%, 0.72%]', 0.0071234)
    >>> format(rate, "paper")
    '7.12(4)e-3'
    """

    value: float | None = None
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        for name in ("value", "low", "high"):
            object.__setattr__(self, name, finite_or_none(getattr(self, name)))

    @property
    def confidence(self) -> float:
        """The probability that the interval is meant to hold: that of its analysis, or else 0.95."""
        # It is no field, so that an estimate stays three numbers when compared, unpacked or stored.
        return float(vars(self).get("_confidence", _USUAL_CONFIDENCE))

    @property
    def _near_one(self) -> bool:
        return 0.9 < (self.low or 0) <= (self.high or 2) <= 1

    def __str__(self) -> str:
        return format_estimate(self, at_most_one=self._near_one)

    def __format__(self, spec: str) -> str:
        if spec == "paper":
            return format_paper(self, at_most_one=self._near_one)
        if re.fullmatch(r"(.?[<>^])?\d*s?", spec):
            return format(str(self), spec)
        return format_estimate(self, spec=spec)

    def __float__(self) -> float:
        if self.value is None:
            raise QecfitError(f"This estimate has no one value: it is {self}. Use its low and high.")
        return self.value

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    @classmethod
    def from_draws(cls, draws: ArrayLike, confidence: float) -> "Estimate":
        """Take the median and the equal-tailed interval of draws.

        Parameters
        ----------
        draws
            Samples of the quantity.
        confidence
            The share of them that the interval holds.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> Estimate.from_draws(range(101), 0.5)
        Estimate(value=50.0, low=25.0, high=75.0)
        """
        tail = (1 - confidence) / 2
        # The same as np.quantile, at a fifth of its cost on so few numbers.
        ordered = np.sort(np.asarray(draws, dtype=float), axis=None)
        if np.isnan(ordered[-1]):
            return cls()
        places = np.array([0.5, tail, 1 - tail]) * (len(ordered) - 1)
        return at_confidence(cls(*np.interp(places, np.arange(len(ordered)), ordered)), confidence)

    def map(self, function: Callable[[float], float], *, decreasing: bool = False) -> "Estimate":
        """Pass the estimate through a monotonic function.

        Parameters
        ----------
        function
            It takes and returns a float.
        decreasing
            Whether it swaps the ends.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> Estimate(0.25, 0.125, None).map(lambda q: 1 - 2 * q, decreasing=True)
        Estimate(value=0.5, low=None, high=0.75)
        """
        value, low, high = (None if x is None else function(x) for x in (self.value, self.low, self.high))
        mapped = Estimate(value, high, low) if decreasing else Estimate(value, low, high)
        return at_confidence(mapped, self.confidence)

    def holds(self, truth: float) -> bool:
        """Say whether a number lies in the interval. A missing end sets no limit.

        Parameters
        ----------
        truth
            The number.

        Returns
        -------
        bool

        Examples
        --------
        >>> Estimate(2, 1, None).holds(100)
        True
        """
        return (self.low is None or self.low <= truth) and (self.high is None or truth <= self.high)


def at_confidence(result: Result, confidence: float) -> Result:
    """Tell every estimate in a new result its confidence, which the format ``"paper"`` needs, and return it.

    >>> format(at_confidence(Estimate(2.4, 2.1, 2.7), 0.6827), "paper")
    '2.4(3)'
    """
    waiting: list[Any] = [] if confidence == _USUAL_CONFIDENCE else [result]
    while waiting:
        part = waiting.pop()
        if isinstance(part, Estimate):
            # Empty estimates are shared defaults.
            if part != Estimate():
                object.__setattr__(part, "_confidence", confidence)
        elif isinstance(part, tuple | list):
            waiting += part
        elif isinstance(part, dict):
            waiting += part.values()
        elif is_dataclass(part):
            waiting += vars(part).values()
    return result


def width_of(estimate: Estimate) -> float:
    """Return the distance between an interval's ends. A missing end counts as 0.

    >>> width_of(Estimate(2, 1, 4)), width_of(Estimate())
    (3.0, 0)
    """
    return (estimate.high or 0) - (estimate.low or 0)


@stored_as("Notice")
@dataclass(frozen=True)
class Notice:
    """A warning about a result.

    Attributes
    ----------
    code
        A stable name for programs, such as ``"drift"``.
    message
        Sentences for people, whose wording may change.

    Examples
    --------
    >>> import qecfit
    >>> qecfit.fit_decay([1, 10, 20], 1000, [0, 0, 0], method="ml").warnings[0].code
    'upper-limit'
    """

    code: str
    message: str
