"""The priors of the Bayesian fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qecfit.core.serialization import stored_as
from qecfit.errors import OptionError

LogDensity = Callable[[NDArray[np.float64]], NDArray[np.float64]]

AMPLITUDE_LOG_WIDTH = 0.5
# Most weight is on the 3% to 15% that hardware shows. The smallest values serve data with millions of shots;
# the largest let a gross misfit widen the interval.
_SCATTERS = (0.0, 0.00125, 0.0025, 0.005, *(0.01 * 32 ** (step / 8) for step in range(9)), 0.55, 1.0)
_WEIGHTS = (
    0.13,
    0.015,
    0.015,
    0.015,
    0.03,
    0.04,
    0.06,
    0.09,
    0.145,
    0.215,
    0.185,
    0.051,
    0.007,
    0.001,
    0.001,
)
# Results files of release 0.1.0 hold its default weights.
_FIRST_WEIGHTS = (
    0.2,
    0.03,
    0.03,
    0.03,
    0.05,
    0.06,
    0.08,
    0.11,
    0.12,
    0.12,
    0.09,
    0.05,
    0.025,
    0.0025,
    0.0025,
)


def inverse_square_root(error_per_cycle: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the default log prior density of the error per cycle, which suits data with few failures."""
    return -0.5 * np.log(error_per_cycle)


def log_normal_about_one(amplitude: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the default log prior density of an amplitude: 95% of it lies between 0.38 and 2.7."""
    logarithm = np.log(amplitude)
    return -logarithm - 0.5 * (logarithm / AMPLITUDE_LOG_WIDTH) ** 2


@stored_as("Priors")
@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of the Bayesian fit.

    Attributes
    ----------
    error_per_cycle, amplitude
        Log densities that take and return arrays, such as a frozen scipy distribution's ``logpdf``.
        They need no normalisation.
    scatter
        Pairs of a relative run-to-run scatter of the rate and its weight. ``((0, 1),)`` rules scatter out.

    Examples
    --------
    >>> from scipy import stats
    >>> Priors(amplitude=stats.norm(0.985, 0.001).logpdf, scatter=((0.05, 1), (0, 1))).scatter
    ((0.0, 1.0), (0.05, 1.0))
    """

    error_per_cycle: LogDensity = inverse_square_root
    amplitude: LogDensity = log_normal_about_one
    scatter: tuple[tuple[float, float], ...] = tuple(zip(_SCATTERS, _WEIGHTS, strict=True))

    def __post_init__(self) -> None:
        for name in ("error_per_cycle", "amplitude"):
            if not callable(getattr(self, name)):
                raise OptionError(f"The prior on {name} must be a function that returns a log density.")
        try:
            pairs = tuple(sorted((float(size), float(weight)) for size, weight in self.scatter))
        except (TypeError, ValueError):
            pairs = ()
        if not pairs or not all(0 <= size < math.inf and 0 < weight < math.inf for size, weight in pairs):
            raise OptionError(
                f"The prior on scatter is {self.scatter!r}. Give (scatter, weight) pairs with a scatter of 0 "
                "or more and a positive weight, such as ((0, 0.5), (0.05, 0.5))."
            )
        object.__setattr__(self, "scatter", pairs)


def are_default(priors: Priors) -> bool:
    """Say whether priors are the default ones, of this release or of the one that stored them."""
    return priors in (Priors(), Priors(scatter=tuple(zip(_SCATTERS, _FIRST_WEIGHTS, strict=True))))
