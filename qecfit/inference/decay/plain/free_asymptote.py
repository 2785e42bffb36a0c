"""Maximum likelihood with a free asymptote, by profiling the plain fit over it."""

import functools
from dataclasses import replace

import numpy as np

from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.likelihood import deviance, goodness_of_fit
from qecfit.inference.decay.plain.ml import fit_ml
from qecfit.inference.decay.profile import profile_interval
from qecfit.inference.decay.result import DecayFit, fitted_exponent
from qecfit.inference.decay.series import Floats, Series

_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 11)


def fit_free_asymptote(series: Series, options: Options) -> DecayFit:
    """Fit the asymptote too. Each interval spans the region where the deviance is below its threshold."""
    from scipy.optimize import minimize_scalar  # slow to import

    if not series.errors.any():
        return fit_ml([series], options)[0]

    @functools.cache
    def fit_at(level: float, rate_only: bool = True) -> tuple[DecayFit, float, Floats]:
        own = replace(series, outcome=replace(series.outcome, level=level))
        (fit,) = fit_ml([own], options, rate_only=rate_only)
        exponent = fitted_exponent(fit) if fit.determined else np.full(len(own), np.inf)
        probability = Curve(own.outcome, own.cycles, 0.0, exponent).probability
        return fit, float(deviance(probability, own.shots, own.errors).sum()), probability

    limits = max(float((series.errors / series.shots).max()) / 2, 1e-6), 1 - 1e-9
    best = float(minimize_scalar(lambda x: fit_at(x)[1], bounds=limits, options={"xatol": 1e-6}).x)
    fit, least, probability = fit_at(best)
    if not fit.determined:
        return fit
    threshold = normal_score(options.confidence) ** 2

    def rise(levels: Floats) -> tuple[Floats, None]:
        return np.array([fit_at(level)[1] - least for level in levels.tolist()]), None

    low, high = profile_interval(rise, best, 0.01, threshold, limits, 1e-3)
    ends = []
    for level in (low + (high - low) * (1 + np.sin(_ANGLES)) / 2).tolist():
        other, misfit, _ = fit_at(level, False)
        # What is left of the threshold at this level shortens the plain intervals there.
        share = np.sqrt(np.clip(1 - (misfit - least) / threshold, 0, 1))
        found = [other.error_per_cycle, *(one.amplitude for one in other.settings)]
        rows = np.array([(one.value, one.low, one.high) for one in found], dtype=float)
        ends.append(rows[:, :1] + share * (rows[:, 1:] - rows[:, :1]) if other.determined else np.nan)
    lows, highs = np.array(np.broadcast_arrays(*ends)).T
    values = [fit.error_per_cycle.value, *(one.amplitude.value for one in fit.settings)]
    error, *amplitudes = map(Estimate, values, np.nanmin(lows, axis=1), highs.max(axis=1))
    free = len(series.settings) * (options.amplitude is None) + 2
    return replace(
        fit,
        error_per_cycle=error,
        settings=tuple(replace(one, amplitude=x) for one, x in zip(fit.settings, amplitudes, strict=True)),
        asymptote=Estimate(best, low, high),
        p_value=Estimate(float(goodness_of_fit(probability, series.shots, series.errors, free))).value,
    )
