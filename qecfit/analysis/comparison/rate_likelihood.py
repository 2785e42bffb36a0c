"""The likelihood of one decay's rate around a predicted curve, for each size of run-to-run scatter.

The curve is -ln(lambda) = offset(K) + shift + rate K. The offset holds the prediction's amplitude and early
cycles, and each setting has a free shift. Variance beyond shot noise counts as a smaller number of shots.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from qecfit.core.estimate import Estimate
from qecfit.inference.decay import likelihood
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.series import Floats, Series

MAX_SCORE = 30.0
_MAX_RATE = 10.0
_MAX_EXPONENT = 30.0
_GRID = 61
_MAX_ENTRIES = 2**18
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class RateCurve:
    """What is known of a rate: its best value, and by how many standard errors other values lie above it."""

    best: float
    rates: Floats
    scores: Floats

    @classmethod
    def normal(cls, rate: float, standard_error: float = 0.0) -> "RateCurve":
        """Return the curve of a rate with a normal error, or with none."""
        below = min(rate / standard_error, MAX_SCORE) if standard_error else MAX_SCORE
        scores = np.array([-below, MAX_SCORE])
        return cls(rate, np.maximum(rate + standard_error * scores, 0), scores)

    def at(self, scores: Floats) -> Floats:
        """Return the rates with these scores; infinite where the data sets no limit."""
        return np.asarray(np.interp(scores, self.scores, self.rates, left=0, right=np.inf))

    def estimate(self, score: float) -> Estimate:
        """Return the rate with the interval that spans `score` standard errors."""
        low, high = self.at(np.array([-score, score]))
        return Estimate(self.best if math.isfinite(high) else None, low, high)

    def over(self, other: "RateCurve", score: float) -> Estimate:
        """Return the ratio to an independent rate, with its profile interval."""
        angles = np.linspace(0, np.pi / 2, 31)
        own, others = score * np.cos(angles), score * np.sin(angles)
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = np.min(self.at(-own) / other.at(others)), np.max(self.at(own) / other.at(-others))
        return Estimate(self.best / other.best if np.isfinite(high) else None, low, high)

    def score_against(self, other: "RateCurve") -> float:
        """Return by how many standard errors this rate lies above an independent one."""
        if other.rates[0] == other.rates[-1]:
            return -float(np.interp(other.best, self.rates, self.scores))
        common = np.linspace(self.best, other.best, 101)
        squares = sum(np.interp(common, curve.rates, curve.scores) ** 2 for curve in (self, other))
        return math.copysign(math.sqrt(np.min(squares)), self.best - other.best)


class Profile:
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
    evidence
        The log likelihood of each scatter, with rate and shifts integrated out.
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
        self.has_rate = len(series) > len(series.settings)
        # Where later points fix the decay, the point at 0 cycles must not keep its amplitude below 1.
        later = np.add.reduceat(series.cycles > 0, self._starts, dtype=int)[series.setting]
        self._binding = (series.cycles > 0) | (later < 2)
        rate, shifts = self._first_fit()
        probability, slope = self._response(offset + shifts[series.setting] + rate * series.cycles)
        probability = np.where(self._binding, probability, series.errors / series.shots)
        # The floor keeps a point at which nothing failed from seeming exact.
        self._variance = probability * (1 - probability) + 1 / series.shots
        gain = series.shots * slope**2 / self._variance
        spread = (scatters[:, None] ** 2 + series.known_scatter**2) * (rate * series.cycles) ** 2
        self.weights = 1 / (1 + inflation(rate) + gain * (spread + allowance(rate, shifts) ** 2))
        self._measure_curvature(np.maximum(self.weights * gain, 1e-12))
        self._scan(rate, reach)

    def curves(self) -> list[RateCurve]:
        """Return the rate's curve for each scatter."""
        return [RateCurve(best, self.rates, row) for best, row in zip(self.best, self.scores, strict=True)]

    def curve(self, chances: Floats) -> RateCurve:
        """Return the rate's curve with the scatter summed out, given each scatter's probability."""
        return RateCurve(float(chances @ self.best), self.rates, mixed_score(chances, self.scores))

    def level(self, rate: float) -> tuple[Floats, Floats]:
        """Return the score of the failures against the curve with no shift, and that test's precision."""
        series = self.series
        probability, slope = self._response(self.offset + rate * series.cycles)
        variance = probability * (1 - probability) + 1 / series.shots
        response = slope * series.cycles
        lever = self.weights * response / variance
        # The larger of the two variances keeps a few unexpected failures from counting as a discovery.
        noise = np.sqrt((lever**2 / self.weights) @ (series.shots * np.maximum(variance, self._variance)))
        noise = np.maximum(noise, _TINY)
        excess = lever @ (series.errors - series.shots * probability)
        return excess / noise, rate * (lever @ (series.shots * response)) / noise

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
        base = self.offset + rates[:, None] * series.cycles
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

    def _measure_curvature(self, information: Floats) -> None:
        series = self.series
        total = np.add.reduceat(information, self._starts, axis=-1)
        pivot = np.add.reduceat(information * series.cycles, self._starts, axis=-1) / total
        on_rate = (information * (series.cycles - pivot[:, series.setting]) ** 2).sum(axis=-1)
        on_rate = on_rate if self.has_rate else np.ones(len(on_rate))
        self.rate_error = on_rate**-0.5
        self.shift_error = np.sqrt(1 / total + pivot**2 / on_rate[:, None])
        self.evidence = (np.log(self.weights).sum(axis=-1) - np.log(total).sum(axis=-1) - np.log(on_rate)) / 2

    def _scan(self, centre: float, reach: float) -> None:
        """Profile the rate on a grid that is fine near `centre` and grows geometrically away from it."""
        scale = min(
            self.rate_error[0], max(centre, 1 / self.series.shots.sum() / max(self.series.cycles.max(), 1))
        )
        top = min(30 * (centre + self.rate_error.max()), _MAX_RATE) + 2 * reach
        ends = np.arcsinh(np.array([-centre, top]) / scale)
        steps = np.linspace(ends[0], ends[1], max(_GRID, int(np.ptp(ends) / 0.3)))
        self.rates = np.maximum(centre + scale * np.sinh(steps), 0)
        deviance, shifts = self._fit_shifts(self.rates, self.weights)
        self.best, self.deviance = np.array([_minimum(self.rates, row) for row in deviance]).T
        self.evidence -= self.deviance / 2
        self.shifts = np.array(
            [
                [np.interp(best, self.rates, s) for s in row.T]
                for best, row in zip(self.best, shifts, strict=True)
            ]
        )
        # Half a failure is taken off for continuity, which matters where there are only a few.
        distance = np.sqrt(np.maximum(deviance - self.deviance[:, None], 0))
        distance = np.clip(distance - 0.5 / math.sqrt(self.series.errors.sum() + 1), 0, MAX_SCORE)
        above = self.rates > self.best[:, None]
        rising = np.maximum.accumulate(distance * above, axis=1)
        self.scores = rising - np.maximum.accumulate((distance * ~above)[:, ::-1], axis=1)[:, ::-1]


def mixed_score(chances: Floats, scores: Floats) -> Floats:
    """Average the tail probabilities of normal scores over the first axis, and return that as a score."""
    below, above = (np.maximum(chances @ ndtr(sign * scores), _TINY) for sign in (1, -1))
    return np.asarray(np.where(below < above, 1, -1) * ndtri(np.minimum(below, above)))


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
