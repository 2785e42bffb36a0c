"""Refitting a decay by linearised least squares, so that no check depends on the method of the fit."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from qecfit.core.options import Options
from qecfit.inference.checks.noise import (
    Points,
    allowed_transients,
    binomial_variance,
    exposed_exponent,
    largest_scatter,
    slope_at,
)
from qecfit.inference.checks.regression import Effect, Regression, scatter_candidates
from qecfit.inference.decay.curve import Curve, scatter_moments
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.transients import bound_at_rate

Freedom = Literal["none", "trend", "offset", "rates"]

# Below this p-value an effect may be too large for one linear step to give its size.
SUSPECT = 0.05
_GROSS = 1e-6
_ITERATIONS = 12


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
        return series.exposure + self.trend * self.trend_shape


@dataclass(eq=False)
class Linearised:
    """A series and the least-squares fit of small changes to `parameters`.

    Attributes
    ----------
    amplitudes_only
        The regression before any rate is fitted.
    probability, data
        The curve's failure probability at each point, and how far the measured lambda lies below the curve's.
    """

    series: Series
    parameters: CurveParameters
    options: Options
    points: Points
    amplitudes_only: Regression
    probability: Floats
    data: Floats

    def freed(self, freedom: Freedom) -> Regression:
        """Return the regression with one departure from the model fitted too."""
        points, parameters = self.points, self.parameters
        if freedom == "trend":
            return points.regression.fit(points.expectation * (parameters.rate[0] * parameters.trend_shape))
        if freedom == "offset":
            return points.regression.fit(self.probability / (1 + parameters.offset) / points.slope)
        if freedom == "rates":
            return self.amplitudes_only.fit(points.expectation * self.series.exposure, grouped=True)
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
                # Short of saturation the data measures the bend, 1/(1 + offset). In that, a low asymptote
                # lies fewer errors from the model's than it does in the offset.
                cautious = whole._replace(error=whole.error / min(1 + model.parameters.offset, 1))
                return cautious if cautious.p_value() < min(p_value, _GROSS) else linear, whole, model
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
            current = linearise(self.series, parameters, self.options)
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


def refit_decay(fit: DecayFit, options: Options) -> Linearised | None:
    """Return a decay as the checks see it, or None if it has no shape to check."""
    series, error = fit.series, fit.error_per_cycle.value
    if error is None or not 0 < error < 0.5 or len(series) < len(series.settings) + 2:
        return None
    if series.cycles.min() == series.cycles.max() or not series.errors.any():
        return None
    amplitudes = [max(setting.amplitude.value or 1, 1e-6) for setting in fit.settings]
    start = CurveParameters(np.log(amplitudes), np.full(len(amplitudes), rate_from_error(error)))
    return linearise(series, start, options).refit("none")


def linearise(series: Series, parameters: CurveParameters, options: Options) -> Linearised:
    """Fit small changes of the amplitudes and the shared rate, under every candidate for the noise."""
    outcome, cycles, shots, starts = series.outcome, series.cycles, series.shots, series.starts
    clock = parameters.clock(series)
    rate = parameters.rate[series.setting]
    # The limit keeps a wild step on data that is no decay from overflowing.
    offset = np.maximum(-parameters.log_amplitude[series.setting], -5 / outcome.qubits - rate * clock)
    curve = Curve(outcome, clock, rate, offset)
    expectation, exponent = curve.expectation, exposed_exponent(curve.decayed, -offset)
    probability = curve.probability * (1 + parameters.offset)
    slope = slope_at(outcome, curve.deficit) * (1 + parameters.offset)
    data = (series.errors / shots - probability) / slope
    transients = allowed_transients(series, float(rate.max()), options.residual, expectation)
    # Where the transient may move a point, its shot noise is that of the place to which it has moved.
    moved = np.clip(data, -transients.reach, transients.reach)
    shot_variance = binomial_variance(probability + slope * moved, shots) / slope**2
    # Transients add to -ln(lambda), so that part of the distance is taken in the logarithm.
    share = np.clip(moved / np.maximum(expectation, 1e-100), -0.3, 0.3)
    data, shot_variance = data - expectation * (np.log1p(-share) + share), shot_variance / (1 - share) ** 2
    known = series.known_scatter if series.known_scatter.any() else None

    def fit_amplitudes(scatter: Floats, log_prior: Floats) -> Regression:
        shift, variance = scatter_moments(expectation, exponent, scatter)
        if known is not None:
            variance = scatter_moments(expectation, exponent, np.hypot(scatter, known))[1]
        regression = transients.regression(data + shift, variance + shot_variance, log_prior, series)
        return regression.fit(expectation, grouped=True)

    scatter, log_prior = scatter_candidates(
        shot_variance,
        expectation * exponent,
        len(cycles) - len(starts) - 1,
        largest_scatter(options),
        lambda *candidates: fit_amplitudes(*candidates).fit(expectation * clock),
    )
    amplitudes_only = fit_amplitudes(scatter, log_prior)
    scatter = scatter.repeat(len(transients.kind), axis=0)
    exempt = (series.steps == 0) & (bound_at_rate(float(rate.max())).at(cycles) ** 2 > shot_variance)
    points = Points(
        outcome,
        shots,
        series.errors,
        expectation,
        exponent,
        slope,
        shot_variance,
        exempt & (options.residual != "none"),
        scatter if known is None else np.hypot(scatter, known),
        amplitudes_only.fit(expectation * clock),
    )
    return Linearised(series, parameters, options, points, amplitudes_only, probability, data)
