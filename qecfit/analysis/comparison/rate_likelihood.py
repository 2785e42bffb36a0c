"""The likelihood of one decay's rate around a predicted curve, for each size of run-to-run scatter.

The curve is -ln(lambda) = offset(K) + shift + rate K. The offset holds the prediction's amplitude and early
cycles, and each setting has a free shift. Variance beyond shot noise counts as a smaller number of shots.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qecfit.analysis.comparison.rate_curve import MAX_SCORE, RateCurve
from qecfit.inference.decay import likelihood
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.series import Floats, Series

_MAX_RATE = 10.0
_MAX_EXPONENT = 30.0
_GRID = 61
_MAX_ENTRIES = 2**18
_TINY = 1e-300


@dataclass(frozen=True, eq=False, kw_only=True)
class RateFit:
    """A series' rate and shifts. Arrays have one row for each size of scatter.

    Attributes
    ----------
    rates, scores
        A grid of rates, and by how many standard errors each lies above the best.
    transient
        Where transients are summed out: their mean at each point.
    """

    best: Floats
    rates: Floats
    scores: Floats
    rate_error: Floats
    shifts: Floats
    shift_error: Floats
    transient: Floats

    def curves(self) -> list[RateCurve]:
        """Return the rate's curve for each size of scatter."""
        return [RateCurve(best, self.rates, row) for best, row in zip(self.best, self.scores, strict=True)]


class RateProfile:
    """The fits of one series. Arrays have one row for each relative scatter of the rate.

    Parameters
    ----------
    allowance
        From a first fit's rate and shifts to each point's standard deviation in -ln(lambda), for early cycles
        that the offset may have wrong.
    inflation
        From that rate to the share of each point's shot noise that the offset adds, where it is measured too.
    reach
        A rate that the profile must cover.

    Attributes
    ----------
    fit, deviance
        The result, and the deviance that it leaves.
    first_rate, decayed
        The rate without scatter, and that times each point's cycles.
    drift
        The relative error that drifting batches leave in the mean rate.
    residual, information
        Each point's residual in -ln(lambda), and one over its variance.
    rate_influence
        The change of the fitted rate per change of each point's -ln(lambda).
    """

    def __init__(
        self,
        series: Series,
        offset: Floats,
        scatters: Floats,
        *,
        allowance: Callable[[float, Floats], Floats],
        inflation: Callable[[float], Floats | float] = lambda rate: 0.0,
        reach: float = 0.0,
    ) -> None:
        self.series, self.offset, self._starts = series, offset, series.starts
        self.drift = series.spread.error_of_mean
        self.has_rate = len(series) > len(series.settings)
        # Where later points fix the decay, the point at 0 cycles must not keep its amplitude below 1.
        later = np.add.reduceat(series.cycles > 0, self._starts, dtype=int)[series.setting]
        self._binding = (series.cycles > 0) | (later < 2)
        rate, shifts = self._first_fit()
        probability, slope = self._response(offset + shifts[series.setting] + rate * series.exposure)
        probability = np.where(self._binding, probability, series.errors / series.shots)
        # The floor keeps a point at which nothing failed from seeming exact.
        self._variance = probability * (1 - probability) + 1 / series.shots
        gain = series.shots * slope**2 / self._variance
        self.first_rate, self.decayed = rate, rate * series.exposure
        spread = (scatters[:, None] ** 2 + series.known_scatter**2) * self.decayed**2
        self.weights = 1 / (1 + inflation(rate) + gain * (spread + allowance(rate, shifts) ** 2))
        self.information = np.maximum(self.weights * gain, 1e-12)

        self._total, self._centre, on_rate = self._line(self.information)
        distance = series.exposure - self._centre[:, series.setting]
        self.rate_influence = self.information * distance / on_rate[:, None]
        self.fit = self._scan(rate, reach, on_rate**-0.5)

        fitted = offset + self.fit.shifts[:, series.setting] + self.fit.best[:, None] * series.exposure
        # Below 0 the curve has no probability, which only a point at 0 cycles can meet. It goes on straight.
        excess = series.errors / series.shots - self._response(fitted)[0] - slope * np.minimum(fitted, 0)
        self.residual = excess * np.sqrt(self.weights * series.shots / self._variance / self.information)

    def fit_line(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Fit shifts and a rate to `values`, (scatter, any, point). Return both, and what is left."""
        series = self.series
        rate = (self.rate_influence[:, None] * values).sum(axis=-1)
        means = (
            np.add.reduceat(self.information[:, None] * values, self._starts, axis=-1) / self._total[:, None]
        )
        shifts = means - rate[..., None] * self._centre[:, None]
        return shifts, rate, values - shifts[..., series.setting] - rate[..., None] * series.exposure

    def shift_influence(self, setting: int) -> Floats:
        """Return the change of one setting's shift per change of each point's -ln(lambda)."""
        own = self.information * (self.series.setting == setting) / self._total[:, setting, None]
        return np.asarray(own - self._centre[:, setting, None] * self.rate_influence)

    def level(self, rate: float, used: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Return the score of the `used` points against the curve with no shift, and each one's influence."""
        series = self.series
        probability, slope = self._response(self.offset + rate * series.exposure)
        variance = probability * (1 - probability) + 1 / series.shots
        factors = self.weights * used * slope * series.exposure / variance
        # The larger of the two variances keeps a few unexpected failures from counting as a discovery.
        noise = np.sqrt((factors**2 / self.weights) @ (series.shots * np.maximum(variance, self._variance)))
        factors = factors / np.maximum(noise, _TINY)[:, None]
        return factors @ (series.errors - series.shots * probability), factors * series.shots * slope

    def _line(self, information: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each setting's information and its centre in cycles, and the information on the rate."""
        series = self.series
        total = np.add.reduceat(information, self._starts, axis=-1)
        centre = np.add.reduceat(information * series.exposure, self._starts, axis=-1) / total
        on_rate = (information * (series.exposure - centre[:, series.setting]) ** 2).sum(axis=-1)
        return total, centre, on_rate if self.has_rate else np.ones(len(total))

    def _response(self, exponent: Floats) -> tuple[Floats, Floats]:
        """Return the failure probability and its derivative by -ln(lambda)."""
        curve = Curve(self.series.outcome, self.series.cycles, 0.0, np.clip(exponent, 0, _MAX_EXPONENT))
        return curve.probability, curve.by_offset

    def _fit_shifts(self, rates: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return the deviance and the best shifts, for each row of `weights` and each rate."""
        if len(rates) > 1 and len(rates) * weights.size > _MAX_ENTRIES:
            halves = [self._fit_shifts(half, weights) for half in np.array_split(rates, 2)]
            deviance, shifts = (np.concatenate(parts, axis=1) for parts in zip(*halves, strict=True))
            return deviance, shifts
        series, weights = self.series, weights[:, None]
        n, y = series.shots, series.errors
        base = self.offset + rates[:, None] * series.exposure
        floor = np.minimum.reduceat(np.where(self._binding, base, np.inf), self._starts, axis=-1)
        base = base - floor[:, series.setting]
        # Bisect on the logarithm of each setting's smallest exponent, which keeps every probability valid.
        least = 1e-4 / n.sum()
        step = math.log(_MAX_EXPONENT / least) / 2
        logarithm = np.full((len(weights), *floor.shape), math.log(least) + step)
        while step > 0.02 / math.sqrt(y.sum() + 1):
            exponent = base + np.exp(logarithm)[..., series.setting]
            p, slope = self._response(np.maximum(exponent, least))
            slope *= exponent > least
            rising = np.add.reduceat(weights * slope * (y - n * p) / (p * (1 - p)), self._starts, axis=-1)
            step /= 2
            logarithm += np.where(rising > 0, step, -step)
        p, _ = self._response(np.maximum(base + np.exp(logarithm)[..., series.setting], least))
        return (weights * likelihood.deviance(p, n, y)).sum(axis=-1), np.exp(logarithm) - floor

    def _first_fit(self) -> tuple[float, Floats]:
        """Find the plain maximum by narrowing a grid of rates."""
        series, weights = self.series, self._binding[None].astype(float)
        longest = max(series.cycles.max(), 1)
        rates = np.geomspace(1e-3 / series.shots.sum() / longest, _MAX_RATE, 41)
        if not self.has_rate:
            exponent = -np.log1p(-np.minimum(series.deficit, 0.99))
            rates = np.array([max(np.mean(exponent - self.offset) / longest, 0)])
        for _ in range(10):
            deviance, shifts = self._fit_shifts(rates, weights)
            # Among rates that fit alike, as on a saturated plateau, take the lowest.
            best = int(np.argmax(deviance[0] <= deviance[0].min() + 1e-3))
            around = slice(max(best - 1, 0), best + 2)
            rate = float(rates[best])
            if np.ptp(deviance[0, around]) < 4:
                break
            rates = np.linspace(rates[around][0], rates[around][-1], 41)
        return rate, shifts[0, best]

    def _scan(self, centre: float, reach: float, error: Floats) -> RateFit:
        """Profile the rate on a grid that is fine near `centre` and grows geometrically away from it."""
        series = self.series
        scale = min(error[0], max(centre, 1 / series.shots.sum() / max(series.cycles.max(), 1)))
        top = min(30 * (centre + error.max()), _MAX_RATE) + 2 * reach
        ends = np.arcsinh(np.array([-centre, top]) / scale)
        steps = np.linspace(ends[0], ends[1], max(_GRID, int(np.ptp(ends) / 0.3)))
        rates = np.maximum(centre + scale * np.sinh(steps), 0)
        deviance, shifts = self._fit_shifts(rates, self.weights)
        best, self.deviance = np.array([_minimum(rates, row) for row in deviance]).T
        # Half a failure is taken off for continuity, which matters where there are only a few.
        distance = np.sqrt(np.maximum(deviance - self.deviance[:, None], 0))
        distance = np.clip(distance - 0.5 / math.sqrt(series.errors.sum() + 1), 0, MAX_SCORE)
        above = rates > best[:, None]
        rising = np.maximum.accumulate(distance * above, axis=1)
        scores = rising - np.maximum.accumulate((distance * ~above)[:, ::-1], axis=1)[:, ::-1]
        stretch = np.hypot(1, self.drift * centre / error)
        for row in np.flatnonzero(stretch > 1):
            scores[row] = np.interp(best[row] + (rates - best[row]) / stretch[row], rates, scores[row])
        # A point at 0 cycles with few failures limits the shift on one side only, so its error leaves it out.
        total, middle, on_rate = self._line(self.information * self._binding)
        return RateFit(
            best=best,
            rates=rates,
            scores=scores,
            rate_error=error * stretch,
            shifts=np.array(
                [[np.interp(b, rates, s) for s in row.T] for b, row in zip(best, shifts, strict=True)]
            ),
            shift_error=np.sqrt(1 / total + middle**2 / on_rate[:, None]),
            transient=np.zeros(self.weights.shape),
        )


def _minimum(rates: Floats, deviance: Floats) -> tuple[float, float]:
    """Refine the grid's lowest point by the parabola through it and its neighbours."""
    at = int(deviance.argmin())
    if 0 < at < len(rates) - 1:
        steps = rates[[at - 1, at + 1]] - rates[at]
        slopes = (deviance[[at - 1, at + 1]] - deviance[at]) / steps
        if (curvature := np.diff(slopes)[0] / np.diff(steps)[0]) > 0:
            move = (steps[0] - slopes[0] / curvature) / 2
            return rates[at] + move, max(deviance[at] - curvature * move**2, 0)
    return rates[at], deviance[at]
