"""Choosing the checks that an experiment's data allows, and running them."""

from collections.abc import Mapping

from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Records
from qecfit.inference.checks import drift, shape
from qecfit.inference.checks.check import Check, UnadjustedCheck, best_of, conclude
from qecfit.inference.checks.linearised import SUSPECT, Linearised, refit_decay
from qecfit.inference.checks.noise import largest_scatter
from qecfit.inference.checks.outliers import check_outlier
from qecfit.inference.checks.post_selection import check_post_selection
from qecfit.inference.checks.runs import (
    compare_repeats,
    find_runs,
    merge_settings,
)
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import records_of_decay
from qecfit.paulis import RB


def run_checks(
    experiment: Experiment, fits: Mapping[str, DecayFit], options: Options
) -> tuple[tuple[Check, ...], dict[str, Linearised | None]]:
    """Run every check that the data allows, and correct the p-values for their number.

    Parameters
    ----------
    fits
        The decays by Pauli, and that of randomized benchmarking under `RB`.

    Returns
    -------
    checks
        Flagged or not. Data that follows the model has one flagged in at most about 4% of cases.
    refits
        For `combine_decays`: each decay as its shape was tested, or None if it has none.
    """
    records = experiment.records
    plain = records.batch is None and records.time is None and not records.discards.any()
    findings, refits = [], {}
    for name, fit in fits.items():
        own = None if plain else records_of_decay(records, "rb" if name == RB else "memory", name)
        found, refits[name] = _check_decay(fit, own, options)
        findings += [(name, finding) for finding in found]
    return conclude(findings), refits


def _check_decay(
    fit: DecayFit, records: Records | None, options: Options
) -> tuple[list[UnadjustedCheck], Linearised | None]:
    """Return a decay's checks, and the refit with pooled settings that its shape was tested on."""
    series, confidence, pooled = fit.series, options.confidence, None
    order, runs = (None, None) if records is None else find_runs(records, series)
    model = refit_decay(fit, options)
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
    return findings + ([] if records is None else check_post_selection(records, options)), pooled
