"""Recognising what counts cannot determine: any rate at all, or a sharp one."""

import numpy as np

from qecfit.core import tuning
from qecfit.core.estimate import Notice, width_of
from qecfit.core.options import Options
from qecfit.inference.decay import wording
from qecfit.inference.decay.curve import whole_power
from qecfit.inference.decay.likelihood import signed_root_deviance
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import Series
from qecfit.inference.model.terms import asymptote_prior
from qecfit.inference.model.transients import has_time_boundary

# Thresholds in standard errors of the shot noise.
_SIGNAL = 3.5
_TREND = 3.0
_INVERTED = 5.0


def widest_asymptote(series: Series, options: Options) -> float:
    """Return the largest relative width that the fit allows the asymptote, or 0 where it is fixed."""
    free = options.method == "bayes" or options.asymptote == "fit"
    return max((width for width, _ in asymptote_prior(options, series.outcome) if free), default=0.0)


def why_undetermined(series: Series, options: Options) -> Notice | None:
    """Return the reason why `series` has no decay rate, or None if it may have one."""
    if len(series) == 0:
        return wording.no_data(options)
    if len(series) == len(series.settings) and options.amplitude is None:
        return wording.one_cycle_count(series)
    if options.amplitude is not None and options.amplitude < 1:
        # The amplitude alone makes this share of the shots fail, whatever the rate.
        least = series.outcome.probability(np.full(len(series), 1 - options.amplitude))
        if (signed_root_deviance(least, series.shots, series.errors) < -_SIGNAL).any():
            return wording.amplitude_too_low(options.amplitude, float(least[0]))
    limit = series.outcome.asymptote
    signal = (limit - series.errors / series.shots) / np.sqrt(limit * max(1 - limit, 1e-18) / series.shots)
    inverted = (signal < -_INVERTED) & (series.deficit > 1.2)
    if inverted.any() and (
        inverted[series.starts].any()
        or (inverted[:-1] & (signal[1:] > _INVERTED) & (np.diff(series.setting) == 0)).any()
    ):
        return wording.mostly_failures(limit, series.cycles[inverted][0])
    if signal.max() < _SIGNAL and signal.sum() < _SIGNAL * np.sqrt(len(series)):
        return wording.saturated(limit)
    # Flat counts at a level that the asymptote may have can be the end of a fast decay.
    least_deficit = 1 / (1 + 2 * widest_asymptote(series, options))
    if least_deficit < 1 and series.deficit.min() > least_deficit and abs(_trend(series)) < _TREND:
        return wording.saturated(float(series.errors.sum() / series.shots.sum()))
    if _trend(series) < -_TREND:
        # A transient can explain an odd first point.
        excused = options.method == "bayes" and options.residual != "none" and options.amplitude is None
        if not excused or _trend(series.select(series.steps > 0)) < _TREND:
            return wording.errors_fall()
    return None


def is_short_sweep(fit: DecayFit) -> bool:
    """Say whether the sweep ends within reach of the decoder's time boundary, while signal is left."""
    series, last = fit.series, fit.series.cycles.max()
    if not has_time_boundary(series) or fit.assumed_amplitude is not None:
        return False
    signal_left = last * rate_from_error(fit.error_per_cycle.value or 0) < tuning.USEFUL_LIFETIMES
    return bool(last < tuning.SETTLED_DISTANCES * (series.distance or 0) and signal_left)


def why_wide(fit: DecayFit) -> str | None:
    """Name what makes a Bayesian interval both wide and much wider than the plain fit's, if it is."""
    error, plain, draws, series = fit.error_per_cycle, fit.plain_error_per_cycle, fit.posterior, fit.series
    if draws is None or error.value is None or plain.value is None:
        return None
    width, plain_width = width_of(error), width_of(plain)
    if width < tuning.WIDE_INTERVAL * error.value or width < tuning.WIDER_THAN_PLAIN * plain_width:
        return None
    rate = draws.rate.ravel()
    shares = {"batches": (series.spread.error_of_mean * rate.mean()) ** 2 / rate.var()}
    if draws.transient is not None and draws.transient_ratio is not None:
        # The share of the rate's variance that a regression on the transient explains.
        steps = np.unique(np.quantile(series.steps, np.linspace(0, 1, 5), method="nearest"))
        terms = draws.transient[..., 0].reshape(-1, 1) * whole_power(
            draws.transient_ratio.reshape(-1, 1), steps
        )
        terms -= terms.mean(axis=0)
        shares["transient"] = float((terms @ np.linalg.lstsq(terms, rate, rcond=1e-6)[0]).var() / rate.var())
    if draws.asymptote is not None:
        shares["asymptote"] = float(np.corrcoef(rate, 1 / draws.asymptote.ravel())[0, 1] ** 2)
    rest = 1 - sum(shares.values())
    shots = np.bincount(series.setting, series.shots)
    # Equal weights for unequal settings raise the shot noise's variance by this factor.
    unequal = shots.mean() * (1 / shots).mean()
    shares["eigenstates"] = min((plain_width / width) ** 2 * (unequal - 1), rest)
    shares["scatter"] = rest - shares["eigenstates"] - (plain_width / width) ** 2
    return max(shares, key=shares.__getitem__)


def advice_on_width(fit: DecayFit) -> Notice | None:
    """Warn of a wide interval, if it is wide by more than an ordinary design's and the user can narrow it."""
    error, last = fit.error_per_cycle, fit.series.cycles.max()
    if fit.widened_by is None:
        return None
    beyond_shots = width_of(error) > tuning.FAR_WIDER_THAN_PLAIN * width_of(fit.plain_error_per_cycle)
    if not beyond_shots and (error.high or 1) < tuning.VERY_WIDE_INTERVAL * (error.low or 0):
        return None
    reach = tuning.USEFUL_LIFETIMES / rate_from_error(error.value or 0.5)
    if fit.widened_by == "asymptote":
        longer = [round(times * reach) for times in (1, 2) if times * reach > last]
    else:
        longer = [round(min(4 * last, reach) / part) for part in (2, 1) if reach / part > 1.4 * last]
    needs_longer = fit.widened_by in ("transient", "asymptote")
    return wording.wide_interval(fit, fit.widened_by, longer) if longer or not needs_longer else None


def _trend(series: Series) -> float:
    """Return the Cochran-Armitage score for failures rising with K, within settings."""
    index, shots = series.setting, series.shots
    total = np.bincount(index, shots)
    mean = (np.bincount(index, series.errors) / total)[index]
    centred = series.cycles - (np.bincount(index, shots * series.cycles) / total)[index]
    variance = float(np.sum(mean * (1 - mean) * shots * centred**2))
    return float(np.sum((series.errors - shots * mean) * centred)) / variance**0.5 if variance > 0 else 0.0
