"""Refitting a decay by linearised least squares, so that no check depends on the method of the fit."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qecfit.inference.checks.noise import Points, Tolerance, binomial_variance, slope_at
from qecfit.inference.checks.regression import MANY, Effect, Regression, scatter_candidates
from qecfit.inference.decay.curve import Curve, scatter_moments
from qecfit.inference.decay.series import Floats, Series

Freedom = Literal["none", "trend", "offset", "rates"]

# Below this p-value an effect may be too large for one linear step to give its size.
SUSPECT = 0.05
_GROSS = 1e-6
_ITERATIONS = 12
_TRANSIENT_SIZES = 6


@dataclass(eq=False)
class CurveParameters:
    """An exponential decay for each setting, and the departures from it that are tested.

    Attributes
    ----------
    trend, trend_shape
        The exponent is ``rate * (cycles + trend * trend_shape)``, with one `trend_shape` for each point.
    offset
        The relative change of the asymptote.
    """

    log_amplitude: Floats
    rate: Floats
    trend: float = 0.0
    trend_shape: Floats | float = 0.0
    offset: float = 0.0

    def clock(self, series: Series) -> Floats:
        """Return the exponent per unit of the rate."""
        return series.cycles + self.trend * self.trend_shape if self.trend else series.cycles


@dataclass(eq=False)
class Linearised:
    """A series and the least-squares fit of small changes to `parameters`.

    Attributes
    ----------
    amplitudes_only
        The regression before any rate is fitted.
    probability
        The curve's failure probability at each point.
    """

    series: Series
    parameters: CurveParameters
    tolerance: Tolerance
    points: Points
    amplitudes_only: Regression
    probability: Floats

    def freed(self, freedom: Freedom) -> Regression:
        """Return the regression with one departure from the model fitted too."""
        points, parameters = self.points, self.parameters
        if freedom == "trend":
            return points.regression.fit(points.expectation * (parameters.rate[0] * parameters.trend_shape))
        if freedom == "offset":
            return points.regression.fit(self.probability / (1 + parameters.offset) / points.slope)
        if freedom == "rates":
            return self.amplitudes_only.fit(points.expectation * self.series.cycles, grouped=True)
        return points.regression

    def test(self, freedom: Literal["trend", "offset"]) -> tuple[Effect, Effect, "Linearised"] | None:
        """Return a departure's effect for testing and for measuring, and the model that measured it.

        None means that the data cannot tell the departure from the other parameters.
        """
        if (linear := self.freed(freedom).last_effect()) is None:
            return None
        if (p_value := linear.p_value()) < SUSPECT:
            model = self.refit(freedom)
            if (rest := model.freed(freedom).last_effect()) is not None:
                whole = rest._replace(value=rest.value + getattr(model.parameters, freedom))
                # One linear step misses a part of a gross effect, and that part would pass for scatter.
                return whole if whole.p_value() < min(p_value, _GROSS) else linear, whole, model
        return linear, linear, self

    def with_trend(self, shape: Floats) -> "Linearised":
        """Return the same model with the trend that is to be tested."""
        return replace(self, parameters=replace(self.parameters, trend_shape=shape))

    def refit(self, freedom: Freedom) -> "Linearised":
        """Move the curve by Gauss-Newton steps until the linear model describes the step that remains."""
        current = self
        for _ in range(_ITERATIONS):
            if (parameters := current._step(freedom)) is None:
                break
            current = linearise(self.series, parameters, self.tolerance)
        return current

    def _step(self, freedom: Freedom) -> CurveParameters | None:
        regression, parameters, points = self.freed(freedom), self.parameters, self.points
        best = int(regression.log_evidence.argmax())
        amplitude, rate, *extra = regression.coefficients(best)[len(self.amplitudes_only.axes) - 1 :]
        trend, offset = (float(extra[0][0]) if freedom == name else 0.0 for name in ("trend", "offset"))
        series = self.series
        change = amplitude[series.setting] + (
            rate[series.setting] if rate.size > 1 else rate
        ) * parameters.clock(series)
        if trend:
            change = change + trend * parameters.rate[0] * parameters.trend_shape
        # A step matters through its second order, and through the shot noise that it changes.
        change = np.abs(change)
        moved = change * points.expectation
        relative = change + moved / (4 * points.shot_variance * series.shots)
        scores = moved * regression.inverse_error[best] * np.minimum(relative, 1)
        if scores.max() < 0.2 and abs(offset) < 0.01 and abs(trend) < 0.05:
            return None
        largest = max(
            np.abs(amplitude).max(), (np.abs(rate) / parameters.rate).max(), abs(trend), 2 * abs(offset)
        )
        damping = 1 / max(1, 2 * largest)
        return replace(
            parameters,
            log_amplitude=parameters.log_amplitude - damping * amplitude,
            rate=parameters.rate + damping * rate,
            trend=min(max(parameters.trend + damping * trend, -2), 4),
            offset=max(parameters.offset + damping * offset, -0.95),
        )


def linearise(series: Series, parameters: CurveParameters, tolerance: Tolerance) -> Linearised:
    """Fit small changes of the amplitudes and the shared rate, under every candidate for the noise."""
    outcome, cycles, shots, starts = series.outcome, series.cycles, series.shots, series.starts
    tolerance = tolerance.for_rate(float(parameters.rate.max()))
    bound, clock = tolerance.bound, parameters.clock(series)
    rate = parameters.rate[series.setting]
    # The limit keeps a wild step on data that is no decay from overflowing.
    offset = np.maximum(-parameters.log_amplitude[series.setting], -5 / outcome.qubits - rate * clock)
    curve = Curve(outcome, clock, rate, offset)
    expectation, exponent = curve.expectation, curve.decayed
    probability = curve.probability * (1 + parameters.offset)
    slope = slope_at(outcome, curve.deficit) * (1 + parameters.offset)
    data = (series.errors / shots - probability) / slope
    allowance = np.zeros(len(cycles)) if bound is None else bound.at(cycles)
    # Where the transient may move a point, its shot noise is that of the place to which it has moved.
    moved = np.minimum(np.maximum(data, -allowance), allowance)
    shot_variance = binomial_variance(probability + slope * moved, shots) / slope**2
    transient_variance, slowest = _transient(series, tolerance, allowance, shot_variance)
    known = series.known_scatter if series.known_scatter.any() else None

    def fit_amplitudes(scatter: Floats, log_prior: Floats) -> Regression:
        shift, variance = scatter_moments(expectation, exponent, scatter)
        if known is not None:
            shift = scatter_moments(expectation, exponent, np.hypot(scatter, tolerance.run_scatter))[0]
            variance = scatter_moments(expectation, exponent, np.hypot(scatter, known))[1]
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
        tolerance.most_scatter,
        lambda *candidates: fit_amplitudes(*candidates).fit(expectation * clock),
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
        amplitudes_only.fit(expectation * clock),
    )
    return Linearised(series, parameters, tolerance, points, amplitudes_only, probability)


def _transient(
    series: Series, tolerance: Tolerance, allowance: Floats, shot_variance: Floats
) -> tuple[Floats, Floats | None]:
    """Return candidates for the variance that the transient adds, and its slowest shape if that is fitted.

    Taking the whole bound as a standard error costs little where it hides a point or two. In a short
    experiment it would hide them all. There the first point is left free, the slowest shape that the theorem
    allows is fitted, and the size of whatever else the bound permits is weighed like the scatter.
    """
    whole = allowance * allowance
    hidden = whole > shot_variance
    if (bound := tolerance.bound) is None or tolerance.worst_case or np.count_nonzero(hidden) < 3:
        return whole[None], None
    starts, setting = series.starts, series.setting
    short = (np.bincount(setting, hidden) >= 3)[setting]
    if not short.any():
        return whole[None], None
    slowest = bound.epsilon ** (series.cycles - series.cycles[starts][setting]) * short
    short[starts] = False
    smallest = math.log(float((shot_variance / np.maximum(whole, 1e-100))[short].min()))
    if len(series) > 30 * MANY:
        return whole[None], None
    sizes = np.exp(np.linspace(min(smallest, 0), 0, _TRANSIENT_SIZES))[:, None]
    return np.where(short, sizes, 1) * whole, slowest
