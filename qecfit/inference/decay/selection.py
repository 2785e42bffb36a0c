"""From an experiment's records to the series that the fits take, and the window of cycle counts."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Records
from qecfit.inference.decay.series import Outcome, Series
from qecfit.paulis import RB


def in_window(cycles: NDArray[Any], options: Options) -> NDArray[np.bool_]:
    """Return the mask of the cycle counts that lie in the options' fit window."""
    last = math.inf if options.max_cycles is None else options.max_cycles
    return (cycles >= (options.min_cycles or 0)) & (cycles <= last)


def series_of(experiment: Experiment) -> dict[str, Series]:
    """Return an experiment's decays by Pauli, and under `RB` that of randomized benchmarking.

    Each series carries the experiment's distance and decoding.
    """
    series = series_by_pauli(experiment.records, experiment.logical_qubits)
    if (rb := rb_series(experiment.records, experiment.logical_qubits)) is not None:
        series[RB] = rb
    label = experiment.labels.get("distance")
    distance = float(label) if isinstance(label, int | float) and 1 < label < math.inf else None
    return {
        name: replace(one, distance=distance, decoding=experiment.decoding) for name, one in series.items()
    }


def series_by_pauli(records: Records, logical_qubits: int, protocol: str = "memory") -> dict[str, Series]:
    """Return one series for each Pauli that has records of `protocol`, which is memory or single-cycle."""
    return {
        pauli: _series(
            records_of_decay(records, protocol, pauli),
            Outcome("any", logical_qubits) if len(pauli) < logical_qubits else Outcome(),
        )
        for pauli in sorted(set(records.pauli[records.protocol == protocol]))
    }


def rb_series(records: Records, logical_qubits: int) -> Series | None:
    """Return the randomized-benchmarking series, if there is one."""
    chosen = records_of_decay(records, "rb")
    return _series(chosen, Outcome("rb", logical_qubits)) if len(chosen) else None


def records_of_decay(records: Records, protocol: str, pauli: str = "") -> Records:
    """Return the records of one protocol and Pauli.

    The twirl of randomized benchmarking leaves one decay for all Paulis, so there they name its settings.
    """
    if protocol != "rb":
        return records.select((records.protocol == protocol) & (records.pauli == pauli))
    own = records.select(records.protocol == protocol)
    if len(set(own.pauli)) < 2:
        return own
    return replace(own, meas=np.char.strip((own.pauli + " " + own.meas).astype(str)).astype(object))


def _series(records: Records, outcome: Outcome) -> Series:
    batch = None
    for column in (records.batch, records.time):
        if column is not None:
            codes = pd.factorize(column, sort=True, use_na_sentinel=False)[0]
            batch = codes if batch is None else batch * len(codes) + codes
    return Series.from_counts(
        records.cycles,
        records.shots,
        records.errors,
        prep=records.prep if any(records.prep) else None,
        meas=records.meas if any(records.meas) else None,
        batch=batch,
        outcome=outcome,
    )
