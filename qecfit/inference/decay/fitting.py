"""Fitting decays: choosing the method, and adding what all methods share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qecfit.bound import MAX_INFIDELITY, ResidualBound
from qecfit.core import tuning
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.inference.decay import wording
from qecfit.inference.decay.batches import with_batch_rates, with_batch_spread
from qecfit.inference.decay.determinacy import (
    advice_on_width,
    is_short_sweep,
    why_undetermined,
    why_wide,
    widest_asymptote,
)
from qecfit.inference.decay.plain.free_asymptote import fit_free_asymptote
from qecfit.inference.decay.plain.log_linear import fit_log_linear
from qecfit.inference.decay.plain.ml import fit_ml
from qecfit.inference.decay.prep_meas import eigenstate_signs, with_factors
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import in_window
from qecfit.inference.decay.series import BatchSpread, Series


def fit_series(many: Sequence[Series], options: Options) -> list[DecayFit]:
    """Fit each series inside the options' window. No result depends on which others are in the call."""
    windowed = [_windowed(series, options) for series in many]
    reasons = [why_undetermined(series, options) for series in windowed]
    fits = _fit([series for series, reason in zip(windowed, reasons, strict=True) if not reason], options)
    return [
        _complete(
            DecayFit(series=series, method=options.method, warnings=(reason,)) if reason else next(fits),
            options,
        )
        for series, reason in zip(windowed, reasons, strict=True)
    ]


def _windowed(series: Series, options: Options) -> Series:
    level = None if options.asymptote == "fit" else options.asymptote
    if level != series.outcome.level:
        series = with_batch_spread(replace(series, outcome=replace(series.outcome, level=level)))  # type: ignore[arg-type]
    # At a known amplitude, 0 cycles say nothing of the rate.
    keep = in_window(series.cycles, options) & ((series.cycles > 0) | (options.amplitude is None))
    series = series if keep.all() else with_batch_spread(series.select(keep))
    differ = series.batch_counts is not None and series.spread != BatchSpread(series.spread.count)
    if differ and options.method != "log-linear" and widest_asymptote(series, options):
        # Batches are compared in -ln(lambda), which needs the asymptote. Their plain sums give it roughly.
        sums = replace(series, batch_counts=None, spread=BatchSpread(), exposure_ratio=None)
        (rough,) = fit_series([sums], replace(options, effective_samples=100))
        series = replace(
            with_batch_spread(replace(series, outcome=rough.series.outcome)), outcome=series.outcome
        )
    return series


def _fit(many: Sequence[Series], options: Options) -> Iterator[DecayFit]:
    if options.method == "log-linear":
        yield from (fit_log_linear(series, options) for series in many)
    elif options.method == "ml" and options.asymptote == "fit":
        yield from (fit_free_asymptote(series, options) for series in many)
    elif options.method == "ml":
        yield from (replace(fit, plain_error_per_cycle=fit.error_per_cycle) for fit in fit_ml(many, options))
    else:
        from qecfit.inference.decay.bayes.fit import fit_bayes  # emcee is slow to import

        for series, plain in zip(many, fit_ml(many, options, rate_only=True), strict=True):
            fit = fit_bayes(series, options)
            error, direct = fit.error_per_cycle, plain.error_per_cycle.value
            if len(series) == 1 and fit.determined and direct and error.low and error.holds(direct):
                # One count at a known amplitude converts exactly, without sampling error.
                error = replace(error, value=direct)
            yield replace(fit, error_per_cycle=error, plain_error_per_cycle=plain.error_per_cycle)


def _complete(fit: DecayFit, options: Options) -> DecayFit:
    fit = replace(
        fit,
        residual=options.residual if options.method == "bayes" and options.amplitude is None else "none",
        confidence=options.confidence,
        cycle_time=options.cycle_time,
        assumed_amplitude=options.amplitude,
        asymptote=fit.asymptote
        or (Estimate(level, level, level) if (level := fit.series.outcome.level) else None),
    )
    fit = with_batch_rates(fit, options)
    if not fit.determined or fit.error_per_cycle.high is None:
        return fit
    fit = replace(
        fit, bound=ResidualBound.from_infidelity(fit.error_per_cycle.high), widened_by=why_wide(fit)
    )
    misfits = list(_misfits(fit))
    if misfits and options.amplitude is not None and len(np.unique(fit.series.cycles)) > 1:
        misfits.append(wording.amplitude_doubted(options.amplitude))
    fit = replace(fit, warnings=(*fit.warnings, *misfits, *_caveats(fit)))
    return with_factors(fit, options) if len(fit.settings) > 1 and options.amplitude is None else fit


def _misfits(fit: DecayFit) -> Iterator[Notice]:
    """Yield the warnings of counts that depart from one exponential."""
    p_value, spread = 1.0 if fit.p_value is None else fit.p_value, fit.series.spread
    if fit.posterior is None:
        if p_value < tuning.POOR_PLAIN_FIT:
            yield wording.plain_misfit(p_value)
        elif spread.drift or spread.scatter:
            yield wording.batches_summed()
        return
    if np.mean(fit.posterior.scatter > 0) > tuning.SURE_OF_SCATTER:
        yield wording.excess_scatter(fit.scatter.value or 0)
    if p_value < tuning.POOR_FIT:
        yield wording.poor_fit(p_value)
    if (found := fit.transient_found) and found.slow:
        yield wording.slow_transient(fit, found.length.value or 0)


def _caveats(fit: DecayFit) -> Iterator[Notice]:
    """Yield the warnings that say what the estimate means, and how far it goes."""
    error, series = fit.error_per_cycle, fit.series
    if error.low == 0:
        yield wording.upper_limit(series)
    if (error.value or 0) > MAX_INFIDELITY:
        yield wording.outside_theorem()
    if fit.assumed_amplitude is not None:
        yield wording.amplitude_assumed(fit.assumed_amplitude)
    elif len(series) == len(series.settings) + 1:
        yield wording.few_cycle_counts()
    if is_short_sweep(fit):
        yield wording.short_sweep(fit)
    if advice := advice_on_width(fit):
        yield advice
    if series.outcome.kind == "any":
        yield wording.independent_qubits(series.outcome.qubits)
    if abs(eigenstate_signs(series).mean()) == 1:
        yield wording.one_eigenstate(series.settings[0][0])
