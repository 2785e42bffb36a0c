"""Weighted least squares where the variance of the points is one of several candidates.

Arrays have the axes (candidate, point). A test weighs the candidates by the part of the residuals that the
tested effect cannot explain, and averages its tail probability over them. With much scatter that is
Student's t test, and with none it comes close to the test against shot noise alone.

A candidate's covariance is diagonal, plus one outer product u u^T in each group for a transient of unknown
size. In units of the standard errors, W = 1 - l l^T with l = u/sqrt(s (1 + s)) and s = sqrt(1 + |u|^2) undoes
it. The columns are then fitted one by one, by Gram-Schmidt.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtr, ndtri

from qecfit.core.estimate import Estimate
from qecfit.inference.decay.series import Floats

Indices = NDArray[np.int64]

# Above this many degrees of freedom the scatter is known well enough to be estimated, not averaged over.
MANY = 300
# The prior is flat in the logarithm of a point's total noise, with this much weight added at no scatter. More
# would buy power on clean data with false alarms where the scatter is near the shot noise.
_WEIGHT_OF_NO_SCATTER = 0.4
# That weight shrinks below this many degrees of freedom, where scatter often hides by chance.
_FEW = 7
_DEGENERATE = 1e-20
# An interval leaves out the candidates that weigh less than this share of its tails.
_NEGLIGIBLE = 1e-4
_ABSCISSAE = np.sinh(np.linspace(-3, 3, 37))


class Effect(NamedTuple):
    """A coefficient and its standard error under each candidate variance, with the candidates' weights."""

    weight: Floats
    value: Floats
    error: Floats

    def p_value(self, sign: int = 0) -> float:
        """Test against a positive (1), a negative (-1) or any (0) coefficient."""
        above = float(self.weight @ ndtr(-self.value / self.error)) if sign >= 0 else 1.0
        below = float(self.weight @ ndtr(self.value / self.error)) if sign <= 0 else 1.0
        return min(above, below) * (1 if sign else 2)

    def estimate(self, confidence: float, *, scale: float = 1, choices: int = 1) -> Estimate:
        """Return the median and interval times `scale`, widened for the largest of several `choices`."""
        score = -float(ndtri((1 - confidence) / 2 / choices))
        counts = self.weight > _NEGLIGIBLE * (1 - confidence) / choices
        weight, value, error = self.weight[counts], self.value[counts], self.error[counts]
        weight = weight / weight.sum()
        grid = value[weight.argmax()] + _ABSCISSAE * (score * math.exp(weight @ np.log(error)))
        below = ndtr((grid[:, None] - value) / error) @ weight
        scores = ndtri(np.minimum(np.maximum(below, 1e-15), 1 - 1e-15))
        return Estimate(*(scale * np.interp((0, -score, score), scores, grid)).tolist())


class _Axis(NamedTuple):
    column: Floats
    unit: Floats
    inverse_length: Floats
    grouped: bool


@dataclass(eq=False)
class Regression:
    """Residuals in units of their standard error, after fitting the columns in `axes`.

    Attributes
    ----------
    starts, group
        The first point of each group, and each point's group. Points are sorted by group.
    log_weight
        For each candidate, its log prior and the determinants of the restricted likelihood.
    loading
        The vector l, or None where the points are independent.
    """

    data: Floats
    inverse_error: Floats
    residual: Floats
    starts: Indices
    group: Indices
    log_weight: Floats
    axes: tuple[_Axis, ...] = ()
    loading: Floats | None = None

    @classmethod
    def of(
        cls,
        data: Floats,
        variance: Floats,
        log_prior: Floats,
        starts: Indices,
        group: Indices,
        spread: Floats | None = None,
    ) -> "Regression":
        """Start with no column fitted. `spread` is u, in the units of the data."""
        inverse_error = 1 / np.sqrt(variance)
        start = cls(data, inverse_error, data, starts, group, log_prior + np.log(inverse_error).sum(1))
        if spread is not None:
            spread = spread * inverse_error
            stretch = np.sqrt(1 + start._sum(spread * spread, True))
            start.loading = spread / start._spread(np.sqrt(stretch * (1 + stretch)))
            start.log_weight -= np.log(stretch).sum(1)
        start.data = start.residual = start._whiten(data * inverse_error)
        return start

    def fit(self, column: Floats, *, grouped: bool = False) -> "Regression":
        """Fit one more column. Those with a coefficient for each group must come before the shared ones."""
        unit = scaled = self._whiten(column * self.inverse_error)
        for axis in self.axes:
            unit = unit - axis.unit * self._spread(self._sum(axis.unit * unit, axis.grouped))
        squared = self._sum(unit * unit, grouped)
        alive = squared > _DEGENERATE * (self._sum(scaled * scaled, grouped) if self.axes else 0) + 1e-280
        inverse = 1 / np.sqrt(np.where(alive, squared, 1))
        log_weight = self.log_weight + np.log(inverse).sum(1)
        inverse *= alive
        unit = unit * self._spread(inverse)
        residual = self.residual - unit * self._spread(self._sum(unit * self.residual, grouped))
        axes = (*self.axes, _Axis(scaled, unit, inverse, grouped))
        return replace(self, residual=residual, log_weight=log_weight, axes=axes)

    @property
    def misfit(self) -> Floats:
        """Chi-square under each candidate."""
        return np.asarray((self.residual * self.residual).sum(1))

    @property
    def log_evidence(self) -> Floats:
        """Each candidate's log posterior, up to a constant."""
        return self.log_weight - 0.5 * self.misfit

    @property
    def free_share(self) -> Floats:
        """The variance of each point's `pull`. For independent points it is one minus the leverage."""
        share = 1 - sum(self._whiten(axis.unit) ** 2 for axis in self.axes)
        if self.loading is not None:
            squared = self.loading * self.loading
            share = share - squared * (2 - self._spread(self._sum(squared, True)))
        return np.asarray(share)

    @property
    def pull(self) -> Floats:
        """Each point's distance from what the others predict, in standard errors, times `free_share`."""
        return self._whiten(self.residual)

    def coefficients(self, candidate: int) -> list[Floats]:
        """Return the columns' coefficients under one candidate."""
        rest = self.data[candidate : candidate + 1]
        found = []
        for axis in reversed(self.axes):
            value = self._sum(axis.unit[candidate] * rest, axis.grouped) * axis.inverse_length[candidate]
            rest = rest - axis.column[candidate] * self._spread(value)
            found.append(value[0])
        return found[::-1]

    def last_coefficients(self) -> tuple[Floats, Floats]:
        """Return the last column's coefficients and errors by candidate and group, 0 where undetermined."""
        axis = self.axes[-1]
        return self._sum(axis.unit * self.data, axis.grouped) * axis.inverse_length, axis.inverse_length

    def last_effect(self, among: NDArray[np.bool_] | bool = True) -> Effect | None:
        """Return the last, shared column's effect `among` some candidates, or None if it is undetermined."""
        value, error = self.last_coefficients()
        weight = normalise(np.where(among, self.log_evidence, -np.inf))
        return Effect(weight, value[:, 0], error[:, 0]) if error.all() else None

    def improvement_over(self, simpler: "Regression") -> float | None:
        """Return the p-value of all that this fit has beyond `simpler`, or None if that is nothing."""
        freedom = self._rank() - simpler._rank()
        if freedom < 1:
            return None
        gain = np.maximum(simpler.misfit - self.misfit, 0)
        return float(normalise(self.log_evidence) @ chdtrc(freedom, gain))

    def _rank(self) -> int:
        return sum(int(np.count_nonzero(axis.inverse_length[0])) for axis in self.axes)

    def _whiten(self, values: Floats) -> Floats:
        if self.loading is None:
            return values
        return values - self.loading * self._spread(self._sum(self.loading * values, True))

    def _sum(self, values: Floats, grouped: bool) -> Floats:
        if grouped and len(self.starts) > 1:
            return np.add.reduceat(values, self.starts, axis=1)
        return np.asarray(np.add.reduce(values, axis=1, keepdims=True))

    def _spread(self, sums: Floats) -> Floats:
        return sums if sums.shape[1] == 1 else sums[:, self.group]


def normalise(log_weight: Floats) -> Floats:
    """Turn log weights into weights that sum to 1 over the candidates."""
    weight = np.exp(log_weight - log_weight.max(0))
    return np.asarray(weight / weight.sum(0))


def scatter_candidates(
    variance: Floats, response: Floats, freedom: int, most: float, fit: Callable[[Floats, Floats], Regression]
) -> tuple[Floats, Floats]:
    """Return candidate scatters up to `most`, as a column, and their log prior.

    Parameters
    ----------
    variance, response
        A point's variance is ``variance + (scatter * response)**2``.
    fit
        Fits the model for given scatters and log priors.
    """
    gain = float((response * response / variance).max())
    reach = 0.5 * math.log1p(gain * most**2)
    if reach < 1e-6:
        return np.zeros((1, 1)), np.zeros(1)
    if freedom > MANY:
        return np.full((1, 1), _likeliest_scatter(response, most, fit)), np.zeros(1)
    steps = max(math.ceil(reach * max(3, math.sqrt(max(freedom, 0)))), 2)
    log_prior = np.zeros(steps + 1)
    trust = min(max(freedom - 1, 0) / (_FEW - 1), 1) ** 2
    log_prior[0] = math.log(0.5 + _WEIGHT_OF_NO_SCATTER * trust * steps)
    return np.sqrt(np.expm1(np.arange(steps + 1) * (2 * reach / steps)) / gain)[:, None], log_prior


def _likeliest_scatter(response: Floats, most: float, fit: Callable[[Floats, Floats], Regression]) -> float:
    """Maximise the restricted likelihood by Fisher scoring."""
    squared = 0.0
    for _ in range(12):
        regression = fit(np.full((1, 1), math.sqrt(squared)), np.zeros(1))
        best = regression.log_evidence.argmax()
        share, free = (response * regression.inverse_error[best]) ** 2, regression.free_share[best]
        information = float(share**2 @ free)
        if information <= 0:
            break
        before = squared
        squared += float(share @ (regression.pull[best] ** 2 - free)) / information
        squared = min(max(squared, 0), most**2)
        if (squared - before) ** 2 * information < 0.1:
            break
    return math.sqrt(squared)
