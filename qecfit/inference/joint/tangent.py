"""A fitted decay as a linear model in y = -ln(lambda), with one point for each cycle count."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.transients import transient_prior

# A lambda this small is lost in the noise of any number of shots.
_NO_SIGNAL = 1e-12


@dataclass(frozen=True, eq=False)
class Tangent:
    """A decay near its fit. Every array runs over the cycle counts first; settings are averaged.

    Attributes
    ----------
    fitted, residual
        y on the fitted exponential, and the measured y less that, to first order.
    variance
        Of the residual, from shot noise.
    response
        The change of y per relative change of the rate in that run.
    free
        The derivatives of y by the rate and, unless it is fixed, by -ln(amplitude).
    transients
        Columns that, times standard normal numbers, give the transients that the fit allows.
    """

    cycles: Floats
    shots: Floats
    fitted: Floats
    residual: Floats
    variance: Floats
    response: Floats
    free: Floats
    transients: Floats

    @classmethod
    def of(cls, fit: DecayFit, options: Options) -> "Tangent":
        """Expand a decay about its fit or, if it has none, about its counts."""
        series = fit.series
        rate = rate_from_error(fit.error_per_cycle.value or 0)
        measured = 1 - series.deficit
        expected = np.maximum(measured - fit.residuals if fit.determined else measured, _NO_SIGNAL)
        variance = Curve(series.outcome, series.cycles, 0, -np.log(expected)).exponent_variance(series.shots)
        cycles, level, count = np.unique(series.cycles, return_inverse=True, return_counts=True)

        def average(values: Floats) -> Floats:
            return np.asarray(np.bincount(level, values) / count)

        fitted = average(-np.log(expected))
        if amplitudes := [setting.amplitude.value for setting in fit.settings if setting.amplitude.value]:
            # One line for all settings, though some may lack a cycle count.
            fitted = np.minimum(rate * cycles - np.log(amplitudes).mean(), -np.log(_NO_SIGNAL))
        return cls(
            cycles=cycles,
            shots=count / average(1 / series.shots),
            fitted=fitted,
            residual=average(1 - measured / expected),
            variance=average(variance) / count,
            response=rate * cycles,
            free=np.vander(cycles, 2)[:, : 2 if options.amplitude is None else 1],
            transients=_transient_columns(fit, cycles, rate, options),
        )

    def select(self, keep: NDArray[np.bool_]) -> "Tangent":
        """Return the cycle counts picked by a mask."""
        return Tangent(*(getattr(self, item.name)[keep] for item in fields(self)))

    def solver(self, variance: Floats, transients: Floats) -> tuple[Floats, Floats]:
        """Return the design of generalised least squares and its pseudo-inverse.

        The design has shape (points, terms) and the inverse (terms, points). The rate is the first term.
        """
        design = np.concatenate([self.free, transients], axis=1)
        # Each transient's prior is one more row, which measures its coefficient as 0 with an error of 1.
        prior = np.eye(design.shape[1])[self.free.shape[1] :]
        whitened = np.concatenate([design / np.sqrt(variance)[:, None], prior])
        scale = np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)
        inverse = np.linalg.pinv(whitened / scale)[:, : len(variance)]
        return design, inverse / scale[:, None] / np.sqrt(variance)


def bare_series(like: Series, cycles: Floats, shots: Floats | float, errors: Floats | float) -> Series:
    """Return a series of one setting and one batch, with the outcome and the code of another."""
    bare = Series.from_counts(cycles, shots, errors, outcome=like.outcome)
    return replace(bare, distance=like.distance, decoding=like.decoding)


def _transient_columns(fit: DecayFit, cycles: Floats, rate: float, options: Options) -> Floats:
    # An assumed amplitude puts the transients into the rate.
    if fit.residual == "none" or options.amplitude is not None or not rate:
        return np.zeros((len(cycles), 0))
    series = bare_series(fit.series, cycles, 1, 0)
    # The triangular factor has the same outer square, and no more columns than there are points.
    return np.linalg.qr(transient_prior(series, rate).columns(series).T).R.T
