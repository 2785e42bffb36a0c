"""Fitting decays: choosing the method, and saying what the data cannot determine."""

from collections.abc import Sequence
from dataclasses import replace

from qecfit.bound import MAX_INFIDELITY, ResidualBound
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.inference.decay.determinacy import why_undetermined
from qecfit.inference.decay.log_linear import fit_log_linear
from qecfit.inference.decay.ml import fit_ml
from qecfit.inference.decay.prep_meas import with_factors
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import in_window
from qecfit.inference.decay.series import Series

_POOR_FIT = 0.005


def fit_series(many: Sequence[Series], options: Options) -> list[DecayFit]:
    """Fit each series inside the options' window. No result depends on which others are in the call."""
    residual = options.residual if options.method == "bayes" else "none"
    windowed = [series.select(in_window(series.cycles, options)) for series in many]
    reasons = [why_undetermined(series, first_point_is_free=residual != "none") for series in windowed]
    fittable = [series for series, reason in zip(windowed, reasons, strict=True) if reason is None]
    if options.method == "ml":
        fits = iter(fit_ml(fittable, options))
    elif options.method == "log-linear":
        fits = (fit_log_linear(series, options) for series in fittable)
    else:
        from qecfit.inference.decay.bayes.fit import fit_bayes  # emcee is slow to import

        fits = (fit_bayes(series, options) for series in fittable)
    return [
        _complete(
            next(fits)
            if reason is None
            else DecayFit(series=series, method=options.method, residual=residual, warnings=(reason,)),
            options,
        )
        for series, reason in zip(windowed, reasons, strict=True)
    ]


def _complete(fit: DecayFit, options: Options) -> DecayFit:
    """Add what all methods share: the bound, and the warnings that follow from the estimate."""
    error, series, bound, warnings = fit.error_per_cycle, fit.series, None, list(fit.warnings)
    if error.value is not None and error.high is not None:
        bound = ResidualBound.from_infidelity(error.high)
        if error.low == 0:
            cause = "Errors do not clearly grow with cycles" if series.errors.any() else "No shot failed"
            text = f"{cause}, so the data gives only an upper limit on the error per cycle."
            warnings.append(Notice("upper-limit", text))
        if error.value > MAX_INFIDELITY:
            warnings.append(
                Notice(
                    "outside-theorem",
                    "The error per cycle is above 1/64, so this fit is outside Theorem 1. It stands as an "
                    "empirical fit, with the bound's constants taken at 1/64.",
                )
            )
        if fit.method != "bayes" and fit.p_value is not None and fit.p_value < _POOR_FIT:
            warnings.append(
                Notice(
                    "excess-scatter",
                    f"The points miss the fit by more than shot noise (p = {max(fit.p_value, 1e-300):.1g}), "
                    "so this interval is too narrow. --method bayes allows for scatter and a transient.",
                )
            )
        if len(series) == len(series.settings) + 1:
            warnings.append(
                Notice(
                    "few-cycle-counts",
                    "Two cycle counts cannot show a transient, scatter or any other departure from one "
                    "exponential. Measure at more cycle counts.",
                )
            )
        if series.outcome.kind == "any":
            warnings.append(
                Notice(
                    "independent-qubits-assumed",
                    f"The counts say only that one or more of {series.outcome.qubits} logical qubits failed. "
                    "The error per cycle is per qubit, assuming that they fail independently and alike.",
                )
            )
    fit = replace(
        fit,
        confidence=options.confidence,
        cycle_time=options.cycle_time,
        bound=bound,
        warnings=tuple(warnings),
    )
    return with_factors(fit, options) if fit.determined and len(fit.settings) > 1 else fit
