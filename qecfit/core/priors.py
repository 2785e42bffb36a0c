"""The priors of the Bayesian fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qecfit.core.serialization import stored_as
from qecfit.core.tuning import AMPLITUDE_LOG_WIDTH, RUN_SCATTER
from qecfit.errors import OptionError

LogDensity = Callable[[NDArray[np.float64]], NDArray[np.float64]]

# The range over which a user's prior is tabulated, and the log density that stands for none.
_GRIDS = {"error_per_cycle": (1e-15, 0.497), "amplitude": (0.05, 20.0)}
_IMPOSSIBLE = -1e12
# Results files of format 1 hold these weights of the scatter, in thousandths, as their default.
_FIRST_WEIGHTS = (200, 30, 30, 30, 50, 60, 80, 110, 120, 120, 90, 50, 25, 2.5, 2.5)


def inverse_square_root(error_per_cycle: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the default log prior density of the error per cycle, which suits data with few failures."""
    return -0.5 * np.log(error_per_cycle)


def log_normal_about_one(amplitude: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the default log prior density of an amplitude: 95% of it lies between 0.38 and 2.7."""
    logarithm = np.log(amplitude)
    return -logarithm - 0.5 * (logarithm / AMPLITUDE_LOG_WIDTH) ** 2


@stored_as("TabulatedPrior")
@dataclass(frozen=True)
class Tabulated:
    """A user's log density on a grid, which a results file can hold where it cannot hold code."""

    grid: tuple[float, ...]
    heights: tuple[float, ...]

    def __call__(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Interpolate."""
        heights = np.interp(values, self.grid, self.heights)
        return np.where(heights > _IMPOSSIBLE / 2, heights, -np.inf)


@dataclass(frozen=True)
class LostPrior:
    """Stands in for a user's own prior in a results file of format 1 or 2, which did not hold it."""

    def __call__(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Refuse."""
        raise OptionError("These results were made with custom priors, which their file lacks. Fit again.")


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
    scatter: tuple[tuple[float, float], ...] = RUN_SCATTER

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


def log_density_of_rate(priors: Priors, rate: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the log prior density of -ln(chi)."""
    return _call(priors.error_per_cycle, -np.expm1(-rate) / 2, "error_per_cycle") - rate


def log_density_of_offset(priors: Priors, offset: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the log prior density of -ln(amplitude), without Jeffreys's factor."""
    return _call(priors.amplitude, np.exp(-offset), "amplitude") - offset


def tabulated(priors: Priors) -> Priors:
    """Return the priors with tables in place of a user's functions."""
    tables = {name: _table(getattr(priors, name), name) for name in _GRIDS if _is_code(getattr(priors, name))}
    return replace(priors, **tables) if tables else priors  # type: ignore[arg-type]


def normal_priors(
    priors: Priors, rate: float | None = None
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the mean and width of normal stand-ins for the priors of -ln(amplitude) and -ln(chi).

    A normal tail is thinner than most. So where the data's `rate` lies far out in that of its stand-in,
    that is fitted near that rate instead, as in expectation propagation.
    """
    tables, flat = tabulated(priors), (0.0, 2.0)
    offset = _moments(tables.amplitude, lambda amplitude: -np.log(amplitude)) or (0.0, AMPLITUDE_LOG_WIDTH)

    def to_rate(error: NDArray[np.float64]) -> NDArray[np.float64]:
        return -np.log1p(-2 * error)

    usual = _moments(tables.error_per_cycle, to_rate) or flat
    if rate is None or abs(rate - usual[0]) < 3 * usual[1]:
        return offset, usual
    near = rate, rate / 10
    mean, width = _moments(tables.error_per_cycle, to_rate, near) or near
    precision = width**-2 - near[1] ** -2
    if precision * near[1] ** 2 < 1:
        return offset, flat
    return offset, ((mean / width**2 - rate / near[1] ** 2) / precision, precision**-0.5)


def _is_code(prior: LogDensity) -> bool:
    return prior not in (inverse_square_root, log_normal_about_one) and not isinstance(
        prior, Tabulated | LostPrior
    )


def _table(prior: LogDensity, name: str) -> Tabulated:
    """Tabulate a density on a broad grid, and on finer ones that close in on its mass."""
    grid = np.geomspace(*_GRIDS[name], 4001)
    kept = [grid[::4]]
    with np.errstate(all="ignore"):
        for _ in range(5):
            height = np.nan_to_num(_call(prior, grid, name), nan=-1e300).clip(-1e300, 1e300)
            first, last = np.flatnonzero(height >= height.max() - 25)[[0, -1]]
            if last - first > 400:
                break
            kept.append(grid := np.linspace(grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)], 601))
        grid = np.unique(np.concatenate(kept))
        height = np.nan_to_num(_call(prior, grid, name), nan=_IMPOSSIBLE).clip(_IMPOSSIBLE, -_IMPOSSIBLE)
    return Tabulated(tuple(grid.tolist()), tuple(height.tolist()))


def _moments(
    prior: LogDensity, transform: LogDensity, near: tuple[float, float] = (0, math.inf)
) -> tuple[float, float] | None:
    """Return the mean and width of a function of a tabulated variable. None if the table has no mass.

    The density is first multiplied by a normal one of that function, whose mean and width are `near`.
    """
    if not isinstance(prior, Tabulated) or max(prior.heights) <= _IMPOSSIBLE:
        return None
    grid, height = np.array(prior.grid), np.array(prior.heights)
    values = transform(grid)
    height -= ((values - near[0]) / near[1]) ** 2 / 2
    mass = np.exp(height - height.max()) * np.gradient(grid)
    mean = np.average(values, weights=mass)
    return float(mean), math.sqrt(
        np.average((values - mean) ** 2 + np.gradient(values) ** 2 / 12, weights=mass)
    )


def _call(prior: LogDensity, values: NDArray[np.float64], name: str) -> NDArray[np.float64]:
    try:
        return np.broadcast_to(np.asarray(prior(values), dtype=float), values.shape)
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"The prior on {name} failed on an array ({error}). Give a function that takes a NumPy array and "
            "returns the log density of each element."
        ) from error


def are_default(priors: Priors) -> bool:
    """Say whether priors are the default ones, of this release or of the one that stored them."""
    first = tuple((size, share / 1000) for (size, _), share in zip(RUN_SCATTER, _FIRST_WEIGHTS, strict=True))
    return priors in (Priors(), Priors(scatter=first))
