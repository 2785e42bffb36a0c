"""Choosing the checks that an experiment's data allows, and running them."""

from collections.abc import Mapping

import numpy as np

from qecfit.bound import ResidualBound
from qecfit.data.experiments import Experiment, Records
from qecfit.inference.checks import drift, shape
from qecfit.inference.checks.check import Check, Finding, best_of, conclude
from qecfit.inference.checks.curve import Curve, Linearised, linearise
from qecfit.inference.checks.noise import largest_scatter
from qecfit.inference.checks.outliers import check_outlier
from qecfit.inference.checks.post_selection import check_post_selection
from qecfit.inference.checks.runs import compare_repeats, find_runs, name_point
from qecfit.inference.decay_fit import DecayFit, rate_from_error
from qecfit.inference.options import Options

# After this many lifetimes too little of the decay is left to show its rate.
_VISIBLE_LIFETIMES = 3


def run_checks(
    experiment: Experiment, decays: Mapping[str, DecayFit], options: Options, *, rb: DecayFit | None = None
) -> tuple[Check, ...]:
    """Run every check that the data allows, and correct the p-values for their number.

    Parameters
    ----------
    decays
        The fits of the memory protocol, by Pauli.
    rb
        The fit of the randomized-benchmarking protocol.

    Returns
    -------
    The checks, flagged or not. Data that follows the model has one flagged in about 4% of experiments or fewer.
    """
    records = experiment.records
    plain = records.batch is None and records.time is None and not records.discards.any()
    fits = [(pauli, "memory", fit) for pauli, fit in decays.items()] + ([("rb", "rb", rb)] if rb else [])
    findings = []
    for pauli, protocol, fit in fits:
        own = None
        if not plain:
            own = records.select((records.protocol == protocol) & (fit is rb or records.pauli == pauli))
        findings += [(pauli, finding) for finding in _check_decay(fit, own, options)]
    return conclude(findings)


def _check_decay(fit: DecayFit, records: Records | None, options: Options) -> list[Finding]:
    series, confidence = fit.series, options.confidence
    model = _refit(fit, options)
    orders = [] if records is None else find_runs(records, series)
    findings: list[Finding] = []
    drifts: list[Finding] = []
    outliers: list[Finding] = []
    if model is not None:
        caveat = ""
        # The time says better than the batch when a point was taken.
        if orders and (position := drift.mean_positions(orders[0], series)) is not None:
            caveat = drift.IN_CYCLE_ORDER if drift.follows_cycles(position, series) else ""
            drifts += drift.check_drift_between_points(model, orders[0], position, confidence, caveat)
        pooled = shape.pool_settings(model)
        findings += shape.check_bend(pooled, confidence, caveat)
        findings += shape.check_asymptote(pooled, confidence)
        findings += shape.check_settings(model, confidence)
        outliers += check_outlier(model.points, lambda point: name_point(series, point), confidence)
    if (runs := next((order for order in orders if order.repeated), None)) is not None:
        repeats = compare_repeats(runs, series, model, largest_scatter(options))
        drifts += drift.check_drift_between_repeats(repeats, runs, confidence)
        outliers += check_outlier(
            repeats,
            lambda run: f"{name_point(series, runs.point[run])}, {runs.variable}={runs.name(runs.rank[run])}",
            confidence,
        )
    findings += best_of(drifts) + best_of(outliers)
    return findings + ([] if records is None else check_post_selection(records, options))


def _refit(fit: DecayFit, options: Options) -> Linearised | None:
    """Return the decay as the checks see it, or None if it has no shape to check."""
    series, error = fit.series, fit.error_per_cycle.value
    if error is None or not 0 < error < 0.5 or len(series) < len(series.settings) + 2:
        return None
    first, last = float(series.cycles.min()), float(series.cycles.max())
    if first == last or not series.errors.any():
        return None
    rate = rate_from_error(error)
    amplitudes = [max(setting.amplitude.value or 1, 1e-6) for setting in fit.settings]
    span = first, min(last, first + max(_VISIBLE_LIFETIMES / rate, 2))
    start = Curve(np.log(amplitudes), np.full(len(amplitudes), rate), span)
    bound = None if options.residual == "none" else fit.bound or ResidualBound.from_infidelity(error)
    return linearise(series, start, bound, largest_scatter(options)).refit("none")
