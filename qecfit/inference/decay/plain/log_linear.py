"""A weighted straight line through ln(lambda): the method of published papers, and the other fits' start."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.inference.decay import wording
from qecfit.inference.decay.parts import SettingFit
from qecfit.inference.decay.result import DecayFit, error_from_rate
from qecfit.inference.decay.series import Floats, Series


@dataclass(frozen=True)
class _Line:
    """-ln(lambda) = level + rate (K - centre), with a level and a centre for each setting."""

    rate: float
    rate_error: float
    level: Floats
    level_error: Floats
    centre: Floats
    chi_square: float


def _fit_line(series: Series, height: Floats, sigma: Floats, amplitude: float | None) -> _Line:
    index, weight = series.setting, sigma**-2.0
    total = np.bincount(index, weight).astype(float)
    centre = np.bincount(index, weight * series.cycles) / total
    level = np.bincount(index, weight * height) / total
    if amplitude is not None:
        centre, level, total = 0 * total, np.full(len(total), -np.log(amplitude)), np.inf + total
    lever, rise = series.cycles - centre[index], height - level[index]
    information = max(float(weight @ lever**2), 1e-300)
    rate = float(weight @ (lever * rise)) / information
    misfit = float(weight @ (rise - rate * lever) ** 2)
    return _Line(rate, information**-0.5, level, total**-0.5, centre, misfit)


def rough_rate(series: Series, amplitude: float | None = None) -> float:
    """Return a positive rate -ln(chi) near the best fit, for any series that can determine one."""
    line = _rough_line(series, amplitude)
    return max(line.rate, min(line.rate_error, 1 / series.cycles.max()) / 4)


def pilot_rate(series: Series) -> float:
    """Return `rough_rate`, unless the later points show that a transient in the first has pulled it down."""
    later = series.select(series.steps > 0)
    if len(later) == len(later.settings):
        return rough_rate(series)
    line = _rough_line(later)
    return max(rough_rate(series), line.rate - 2 * line.rate_error)


def rough_exponent(series: Series) -> Floats:
    """Return each point's measured -ln(lambda). Where lambda is lost in the noise, the noise stands in."""
    return -np.log1p(-np.minimum(series.deficit, 1 - np.clip(series.shot_noise, 1e-12, 0.5)))


def _rough_line(series: Series, amplitude: float | None = None) -> _Line:
    noise, exponent = series.shot_noise, rough_exponent(series)
    relative = noise * np.exp(exponent)
    # A point lost in the noise counts as an upper limit on lambda, and only faintly.
    return _fit_line(series, exponent, relative * np.where(relative > 1 / 3, 30, 1), amplitude)


def fit_log_linear(series: Series, options: Options) -> DecayFit:
    """Fit ln(1 - 2p) with sigma = 2 sqrt(p(1 - p)/N)/(1 - 2p), leaving out points where that fails."""
    usable = (series.errors > 0) & (series.errors < series.outcome.asymptote * series.shots)
    warnings = [] if usable.all() else [wording.dropped_points(series.select(~usable))]
    kept = series.select(usable)
    freedom = len(kept) - len(kept.settings) * (options.amplitude is None) - 1
    if freedom < 0:
        warnings.append(wording.too_few_points_left())
        return DecayFit(series=series, method="log-linear", warnings=tuple(warnings))
    deficit, fraction = kept.deficit, kept.errors / kept.shots
    sigma = np.sqrt(fraction * (1 - fraction) / kept.shots) / kept.outcome.slope(deficit) / (1 - deficit)
    line = _fit_line(kept, -np.log1p(-deficit), sigma, options.amplitude)
    ends = normal_score(options.confidence) * np.array([0, -1, 1])
    settings = dict.fromkeys(series.settings, (Estimate(), 0.0, 0.0))
    for names, level, error, centre in zip(
        kept.settings, line.level, line.level_error, line.centre, strict=True
    ):
        logarithm = line.rate * centre - level + ends * np.hypot(error, centre * line.rate_error)
        settings[names] = (Estimate(*np.exp(np.minimum(logarithm, 700))), float(centre), float(error))
    rates = np.maximum(line.rate + ends * line.rate_error, 0)
    if rates[2] == 0:
        # The whole interval is negative, so the fit gives no upper limit worth the name.
        rates[:] = np.nan
        warnings.append(wording.line_rises())
    return DecayFit(
        series=series,
        method="log-linear",
        error_per_cycle=Estimate(*rates).map(error_from_rate),
        settings=tuple(
            SettingFit(*names, amplitude, log_amplitude_slope=slope, log_amplitude_spread=spread)
            for names, (amplitude, slope, spread) in settings.items()
        ),
        p_value=float(special.chdtrc(freedom, line.chi_square)) if freedom else None,
        warnings=tuple(warnings),
    )
