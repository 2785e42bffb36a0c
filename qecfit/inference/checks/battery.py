"""Choosing the checks that an experiment's data allows, and running them."""

from collections.abc import Mapping

from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Records
from qecfit.inference.checks import drift, outliers, shape
from qecfit.inference.checks.average import average
from qecfit.inference.checks.check import Check, UnadjustedCheck, best_of, conclude
from qecfit.inference.checks.growth import check_growth
from qecfit.inference.checks.linear_decay import CountedDecay
from qecfit.inference.checks.post_selection import check_post_selection
from qecfit.inference.checks.runs import compare_repeats, find_runs
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import records_of_decay
from qecfit.inference.model.trend import has_levels
from qecfit.paulis import RB


def run_checks(
    experiment: Experiment, fits: Mapping[str, DecayFit], options: Options
) -> tuple[tuple[Check, ...], dict[str, CountedDecay | None]]:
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
) -> tuple[list[UnadjustedCheck], CountedDecay | None]:
    """Return a decay's checks, and the refit with pooled settings that its shape was tested on."""
    series, pooled = fit.series, None
    order, runs = (None, None) if records is None else find_runs(records, series)
    findings: list[UnadjustedCheck] = []
    drifts: list[UnadjustedCheck] = []
    outlying: list[UnadjustedCheck] = []
    if decay := CountedDecay.of(fit, options):
        position = None if order is None else drift.mean_positions(order, series)
        in_order = position is not None and drift.follows_cycles(position, series)
        pooled = decay.pooled()
        findings += shape.check_bend(average([pooled]), check_growth(pooled.series, options), in_order)
        slows = any(one.code == "slow-decay" and one.p_value < tuning.SUSPECT for one in findings)
        findings += shape.check_asymptote(
            pooled, slows=slows, fitted=bool(decay.curve.free and fit.asymptote)
        )
        findings += shape.check_settings(decay)
        if order and position is not None:
            drifts += drift.check_drift(decay, order, position, in_order)
        outlying += outliers.check_points(decay)
    if runs:
        repeats = compare_repeats(runs, series, decay)
        outlying += outliers.check_repeats(repeats, series, options)
        if not has_levels(fit):
            drifts += drift.check_ramp(repeats, series, options.confidence)
    findings += best_of(drifts) + best_of(outlying)
    return findings + ([] if records is None else check_post_selection(records, options)), pooled
