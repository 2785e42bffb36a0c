"""A weighted straight line through ln(lambda): the method of published papers, and the other fits' start."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy import special

from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.inference.decay.result import DecayFit, SettingFit, error_from_rate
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


def _fit_line(series: Series, height: Floats, sigma: Floats) -> _Line:
    index, weight = series.setting, sigma**-2.0
    total = np.bincount(index, weight).astype(float)
    centre = np.bincount(index, weight * series.cycles) / total
    level = np.bincount(index, weight * height) / total
    lever, rise = series.cycles - centre[index], height - level[index]
    information = max(float(weight @ lever**2), 1e-300)
    rate = float(weight @ (lever * rise)) / information
    misfit = float(weight @ (rise - rate * lever) ** 2)
    return _Line(rate, information**-0.5, level, total**-0.5, centre, misfit)


def rough_rate(series: Series) -> float:
    """Return a positive rate -ln(chi) near the best fit, for any series with two cycle counts."""
    noise = series.shot_noise
    # A point lost in the noise counts as an upper limit on lambda, and only faintly.
    deficit = np.minimum(series.deficit, 1 - np.minimum(noise, 0.5))
    sigma = noise / (1 - deficit) * np.where(1 - deficit < 3 * noise, 30, 1)
    line = _fit_line(series, -np.log1p(-deficit), sigma)
    return max(line.rate, min(line.rate_error, 1 / series.cycles.max()) / 4)


def fit_log_linear(series: Series, options: Options) -> DecayFit:
    """Fit ln(1 - 2p) with sigma = 2 sqrt(p(1 - p)/N)/(1 - 2p), leaving out points where that fails."""
    usable = (series.errors > 0) & (series.errors < series.outcome.asymptote * series.shots)
    warnings = []
    if not usable.all():
        dropped = ", ".join(f"{k:.0f}" for k in np.unique(series.cycles[~usable]))
        warnings.append(
            Notice(
                "dropped-points",
                f"The log-linear method cannot use points with no failures or with "
                f"{series.outcome.asymptote:.0%} or more, and dropped K = {dropped}. That biases the rate; "
                "the other methods use every point.",
            )
        )
    kept = series.select(usable)
    if len(kept) == len(kept.settings):
        warnings.append(
            Notice("rate-not-determined", "Fewer than two cycle counts are left. Use --method bayes or ml.")
        )
        return DecayFit(series=series, method="log-linear", warnings=tuple(warnings))
    deficit, fraction = kept.deficit, kept.errors / kept.shots
    sigma = np.sqrt(fraction * (1 - fraction) / kept.shots) / kept.outcome.slope(deficit) / (1 - deficit)
    line = _fit_line(kept, -np.log1p(-deficit), sigma)
    ends = NormalDist().inv_cdf((1 + options.confidence) / 2) * np.array([0, -1, 1])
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
        warnings.append(Notice("not-a-decay", "The fitted line rises: errors fall as cycles are added."))
    freedom = len(kept) - len(kept.settings) - 1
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
