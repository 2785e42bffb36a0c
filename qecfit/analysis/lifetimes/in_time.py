"""Analysing an experiment that gives delays in place of cycles.

The delays become whole numbers of a step so fine that rounding is of no account, and go to the same fits and
checks as cycles do. There is no cycle, and so no transient, single-cycle channel or Theorem 1.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.lifetimes import wording
from qecfit.analysis.lifetimes.delay_fit import delay_fit, options_in_time
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.data.delays import in_steps
from qecfit.data.experiments import Experiment, Records
from qecfit.data.states import eigenvalue_signs
from qecfit.errors import DataError
from qecfit.inference.checks import run_checks
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.selection import series_of
from qecfit.inference.markovian.theorem import check_theorem
from qecfit.inference.markovian.verdict import MarkovianVerdict

# Two delays of two eigenstates.
_RECORDS_IN_A_BATCH = 4


def analyze_in_time(experiment: Experiment, options: Options) -> ExperimentResult:
    """Fit and check the decays of an experiment whose records have `memory_seconds`."""
    records = experiment.records
    if records.memory_seconds is None or np.any(records.protocol != "memory"):
        raise DataError(wording.ONLY_MEMORY)
    steps, step = in_steps(records.memory_seconds)
    records, unmatched = _averaged_over_eigenstates(replace(records, cycles=steps))
    stepped = replace(experiment, records=records)
    stepping = options_in_time(options, step)
    series = series_of(stepped)
    fits = dict(zip(series, fit_series(list(series.values()), stepping), strict=True))
    flagged = [check for check in run_checks(stepped, fits, stepping)[0] if check.flagged]
    decays = {}
    for pauli, fit in fits.items():
        codes = [notice.code for notice in fit.warnings] + [one.code for one in flagged if one.pauli == pauli]
        decays[pauli] = delay_fit(fit, wording.in_time(codes))
    options = replace(options, cycle_time=None)
    warnings: tuple[Notice, ...] = (wording.eigenstates_unmatched(unmatched),) if unmatched else ()
    return ExperimentResult(
        labels=experiment.labels,
        options=options,
        decoding=experiment.decoding,
        logical_qubits=experiment.logical_qubits,
        decays=dict(decays),
        theorem=replace(
            check_theorem(experiment, None, {}, options),
            obstacle=wording.NO_CYCLES,
            summary=wording.NO_CYCLES,
            assumptions=(),
        ),
        markovian=MarkovianVerdict(evidence=wording.NO_CYCLES),
        warnings=warnings,
    )


def _averaged_over_eigenstates(records: Records) -> tuple[Records, int]:
    """Merge each Pauli's two eigenstates at each delay, and count the records left out for want of a partner.

    Under damping neither state decays to one half, but their plain mean does, at the rate that the average
    fidelity has. The merged record gets the effective number of shots that gives that mean's variance.
    """
    frame = pd.DataFrame(
        {name: getattr(records, name) for name in ("pauli", "meas", "cycles", "shots", "errors", "discards")}
    )
    frame["sign"], frame["batch"] = eigenvalue_signs(records.prep), _batch(records)
    point = frame.groupby(["pauli", "meas", "cycles", "batch"], sort=False).ngroup().to_numpy()
    # Shots, errors and discards, each as (point, eigenstate).
    shots, errors, discards = (
        np.stack([np.bincount(point, frame[name] * (frame["sign"] == sign)) for sign in (1, -1)], axis=1)
        for name in ("shots", "errors", "discards")
    )
    matched = (shots.min(axis=1) > 0)[point] & (frame["sign"] != 0)
    # A Pauli whose states were mostly run at different delays keeps them as settings of one decay.
    merged = (matched.groupby(frame["pauli"]).transform("mean") > 0.5).to_numpy()
    keep = ~merged | (matched & ~pd.Series(point).where(matched).duplicated()).to_numpy()

    with np.errstate(divide="ignore", invalid="ignore"):
        smoothed = (errors + 0.5) / (shots + 1)
        mean, variance = smoothed.mean(axis=1), (smoothed * (1 - smoothed) / shots).sum(axis=1) / 4
        effective = np.rint(mean * (1 - mean) / variance)
        counts = {
            "shots": effective,
            "errors": np.rint(effective * (errors / shots).mean(axis=1)),
            "discards": np.rint(effective * discards.sum(axis=1) / shots.sum(axis=1)),
        }
    changes = {
        name: np.where(merged, np.nan_to_num(new)[point], getattr(records, name)).astype(np.int64)
        for name, new in counts.items()
    }
    averaged = replace(records, prep=np.where(merged, "", records.prep), **changes)
    return averaged.select(keep), int(np.sum(merged & ~matched))


def _batch(records: Records) -> NDArray[Any]:
    """Number the batches. A time that stamps single records makes none."""
    if records.batch is not None:
        return np.asarray(pd.factorize(records.batch)[0])
    stamps = None if records.time is None else pd.factorize(records.time)[0]
    shared = stamps is not None and len(records) >= _RECORDS_IN_A_BATCH * (stamps.max() + 1)
    return np.asarray(stamps if shared else np.zeros(len(records)))
