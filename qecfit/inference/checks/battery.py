"""Choosing the checks that an experiment's data allows, and running them."""

from collections.abc import Mapping

import numpy as np

from qecfit.bound import ResidualBound
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Records
from qecfit.inference.checks import drift, shape
from qecfit.inference.checks.check import Check, UnadjustedCheck, best_of, conclude
from qecfit.inference.checks.linearised import SUSPECT, CurveParameters, Linearised, linearise
from qecfit.inference.checks.noise import Tolerance, largest_scatter
from qecfit.inference.checks.outliers import check_outlier
from qecfit.inference.checks.post_selection import check_post_selection
from qecfit.inference.checks.runs import (
    Runs,
    compare_repeats,
    find_runs,
    merge_settings,
    run_scatter,
)
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.selection import records_of_decay
from qecfit.paulis import RB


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
    The checks, flagged or not. Data that follows the model has one flagged in at most about 4% of cases.
    """
    records = experiment.records
    plain = records.batch is None and records.time is None and not records.discards.any()
    fits = [(pauli, "memory", fit) for pauli, fit in decays.items()] + ([(RB, "rb", rb)] if rb else [])
    findings = []
    for pauli, protocol, fit in fits:
        own = None if plain else records_of_decay(records, protocol, pauli)
        findings += [(pauli, finding) for finding in _check_decay(fit, own, options)]
    return conclude(findings)


def _check_decay(fit: DecayFit, records: Records | None, options: Options) -> list[UnadjustedCheck]:
    series, confidence = fit.series, options.confidence
    order, runs = (None, None) if records is None else find_runs(records, series)
    model = _refit(fit, runs, options)
    findings: list[UnadjustedCheck] = []
    drifts: list[UnadjustedCheck] = []
    outliers: list[UnadjustedCheck] = []
    if model is not None:
        in_order = False
        if order and (position := drift.mean_positions(order, series)) is not None:
            in_order = drift.follows_cycles(position, series)
            drifts += drift.check_drift_between_points(model, order, position, confidence, in_order)
        pooled = shape.pool_settings(model)
        findings += shape.check_bend(pooled, confidence, in_order)
        slows = any(one.code == "slow-decay" and one.p_value < SUSPECT for one in findings)
        findings += shape.check_asymptote(pooled, confidence, slows=slows)
        findings += shape.check_settings(model, confidence)
        outliers += check_outlier(model.points, series, None, confidence)
    if runs is not None:
        most = largest_scatter(options)
        repeats = compare_repeats(runs, series, model, most)
        merged = merge_settings(runs, series)
        steady = repeats if merged is runs else compare_repeats(merged, series, model, most)
        response = steady.response if model is None else model.points.response[merged.point]
        drifts += drift.check_drift_between_repeats(steady.regression, response, merged, confidence)
        outliers += check_outlier(repeats, series, runs, confidence)
    findings += best_of(drifts) + best_of(outliers)
    return findings + ([] if records is None else check_post_selection(records, options))


def _refit(fit: DecayFit, runs: Runs | None, options: Options) -> Linearised | None:
    """Return the decay as the checks see it, or None if it has no shape to check."""
    series, error = fit.series, fit.error_per_cycle.value
    if error is None or not 0 < error < 0.5 or len(series) < len(series.settings) + 2:
        return None
    if series.cycles.min() == series.cycles.max() or not series.errors.any():
        return None
    rate = rate_from_error(error)
    amplitudes = [max(setting.amplitude.value or 1, 1e-6) for setting in fit.settings]
    start = CurveParameters(np.log(amplitudes), np.full(len(amplitudes), rate))
    bound = None if options.residual == "none" else fit.bound or ResidualBound.from_infidelity(error)
    scatter = run_scatter(runs, series) if runs else 0.0
    tolerance = Tolerance(bound, options.residual == "worst-case", largest_scatter(options), scatter)
    return linearise(series, start, tolerance).refit("none")
