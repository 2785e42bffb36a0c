"""Refitting a decay by linearised least squares, so that the checks do not depend on the method of the fit."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qecfit.bound import ResidualBound
from qecfit.inference.checks.noise import Points, binomial_variance, scatter_moments, slope_at
from qecfit.inference.checks.regression import MANY, Regression, scatter_candidates
from qecfit.inference.series import Floats, Series

Freedom = Literal["none", "bend", "offset", "rates"]

_ITERATIONS = 12
_TRANSIENT_SIZES = 6


@dataclass(eq=False)
class Curve:
    """An exponential decay for each setting, and the departures from it that are tested.

    Attributes
    ----------
    span
        The cycle counts between which the decay is visible.
    bend
        The steady change of the rate over `span`. `rate` holds in its middle.
    offset
        The relative change of the asymptote.
    """

    log_amplitude: Floats
    rate: Floats
    span: tuple[float, float]
    bend: float = 0.0
    offset: float = 0.0

    def bend_shape(self, cycles: Floats) -> Floats:
        """Return the exponent's derivative by `bend`. Past the span the rate stays as it is."""
        first, last = self.span
        inside = np.minimum(cycles, last)
        return inside * (inside - (first + last)) / (2 * (last - first)) + (cycles - inside) / 2

    def at(self, series: Series) -> tuple[Floats, Floats]:
        """Return ln(lambda) and the part of its negative that comes from the cycles."""
        exponent = self.rate[series.setting] * series.cycles
        if self.bend:
            exponent = exponent + self.bend * self.bend_shape(series.cycles)
        return np.maximum(self.log_amplitude[series.setting] - exponent, -200), exponent


@dataclass(eq=False)
class Linearised:
    """A series and the least-squares fit of small changes to `curve`.

    Attributes
    ----------
    amplitudes_only
        The regression before any rate is fitted.
    probability
        The curve's failure probability at each point.
    """

    series: Series
    curve: Curve
    bound: ResidualBound | None
    most_scatter: float
    points: Points
    amplitudes_only: Regression
    probability: Floats

    def freed(self, freedom: Freedom) -> Regression:
        """Return the regression with one departure from the model fitted too."""
        points, cycles = self.points, self.series.cycles
        if freedom == "bend":
            return points.regression.fit(points.expectation * self.curve.bend_shape(cycles))
        if freedom == "offset":
            return points.regression.fit(self.probability / (1 + self.curve.offset) / points.slope)
        if freedom == "rates":
            return self.amplitudes_only.fit(points.expectation * cycles, grouped=True)
        return points.regression

    def refit(self, freedom: Freedom) -> "Linearised":
        """Move the curve by Gauss-Newton steps until the linear model describes the step that remains."""
        current = self
        for _ in range(_ITERATIONS):
            if (curve := current._step(freedom)) is None:
                break
            current = linearise(self.series, curve, self.bound, self.most_scatter)
        return current

    def _step(self, freedom: Freedom) -> Curve | None:
        regression, curve, points = self.freed(freedom), self.curve, self.points
        best = int(regression.log_evidence.argmax())
        amplitude, rate, *extra = regression.coefficients(best)[len(self.amplitudes_only.axes) - 1 :]
        bend, offset = (float(extra[0][0]) if freedom == name else 0.0 for name in ("bend", "offset"))
        series = self.series
        change = (
            amplitude[series.setting] + (rate if rate.size == 1 else rate[series.setting]) * series.cycles
        )
        if bend:
            change = change + bend * curve.bend_shape(series.cycles)
        # A step matters through its second order, and through the shot noise that it changes.
        moved = np.abs(change) * points.expectation
        scores = moved * regression.inverse_error[best]
        relative = np.abs(change) + abs(offset) + moved / (points.shot_variance * series.shots * 4)
        if (scores * np.minimum(relative, 1)).max() < 0.2 and abs(offset) < 0.01:
            return None
        largest = max(np.abs(amplitude).max(), (np.abs(rate) / curve.rate).max(), abs(bend) / curve.rate[0])
        damping = 1 / max(1, 2 * largest, 4 * abs(offset))
        rates = curve.rate + damping * rate
        return replace(
            curve,
            log_amplitude=curve.log_amplitude - damping * amplitude,
            rate=rates,
            bend=max(curve.bend + damping * bend, -2 * float(rates[0])),
            offset=max(curve.offset + damping * offset, -0.95),
        )


def linearise(series: Series, curve: Curve, bound: ResidualBound | None, most_scatter: float) -> Linearised:
    """Fit small changes of the amplitudes and the shared rate, under every candidate for the noise."""
    outcome, cycles, shots, starts = series.outcome, series.cycles, series.shots, series.starts
    logarithm, exponent = curve.at(series)
    expectation, deficit = np.exp(logarithm), -np.expm1(logarithm)
    probability = outcome.probability(deficit) * (1 + curve.offset)
    slope = slope_at(outcome, deficit) * (1 + curve.offset)
    data = (series.errors / shots - probability) / slope
    allowance = np.zeros(len(cycles)) if bound is None else bound.at(cycles)
    # Where the transient may move a point, its shot noise is that of the place to which it has moved.
    moved = np.minimum(np.maximum(data, -allowance), allowance)
    shot_variance = binomial_variance(probability + slope * moved, shots) / slope**2
    transient_variance, slowest = _transient(series, bound, allowance, shot_variance)
    known = series.known_scatter if series.known_scatter.any() else None

    def fit_amplitudes(scatter: Floats, log_prior: Floats) -> Regression:
        shift, variance = scatter_moments(
            expectation, exponent, scatter if known is None else np.hypot(scatter, known)
        )
        variance += shot_variance
        if (sizes := len(transient_variance)) > 1:
            variance = (variance[:, None] + transient_variance).reshape(-1, len(cycles))
            shift, log_prior = shift.repeat(sizes, axis=0), log_prior.repeat(sizes)
        else:
            variance += transient_variance
        regression = Regression.of(data + shift, variance, log_prior, starts, series.setting)
        if slowest is not None:
            regression = regression.fit(slowest, grouped=True)
        return regression.fit(expectation, grouped=True)

    scatter, log_prior = scatter_candidates(
        shot_variance + transient_variance[0],
        expectation * exponent,
        len(cycles) - len(starts) - 1,
        most_scatter,
        lambda *candidates: fit_amplitudes(*candidates).fit(expectation * cycles),
    )
    amplitudes_only = fit_amplitudes(scatter, log_prior)
    scatter = scatter.repeat(len(transient_variance), axis=0)
    points = Points(
        outcome,
        shots,
        series.errors,
        expectation,
        exponent,
        slope,
        shot_variance,
        allowance,
        scatter if known is None else np.hypot(scatter, known),
        amplitudes_only.fit(expectation * cycles),
    )
    return Linearised(series, curve, bound, most_scatter, points, amplitudes_only, probability)


def _transient(
    series: Series, bound: ResidualBound | None, allowance: Floats, shot_variance: Floats
) -> tuple[Floats, Floats | None]:
    """Return the candidates for the variance that the transient adds, and its slowest shape if that is fitted.

    Taking the whole bound as a standard error costs little where it hides a point or two. In a short
    experiment it would hide them all. There the first point is left free, the slowest shape that the theorem
    allows is fitted, and the size of whatever else the bound permits is weighed like the scatter.
    """
    whole = allowance * allowance
    hidden = whole > shot_variance
    if bound is None or np.count_nonzero(hidden) < 3:
        return whole[None], None
    starts, setting = series.starts, series.setting
    short = (np.bincount(setting, hidden) >= 3)[setting]
    if not short.any():
        return whole[None], None
    slowest = bound.epsilon ** (series.cycles - series.cycles[starts][setting]) * short
    short[starts] = False
    smallest = math.log(float((shot_variance / np.maximum(whole, 1e-100))[short].min()))
    count = _TRANSIENT_SIZES if len(series) < 30 * MANY else 2
    sizes = np.exp(np.linspace(min(smallest, 0), 0, count))[:, None]
    return np.where(short, sizes, 1) * whole, slowest
