"""From an experiment's records to the series that the fits take, and the window of cycle counts."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qecfit.core.options import Options
from qecfit.data.experiments import Experiment, Records
from qecfit.data.order import rank_values
from qecfit.inference.decay.series import BatchName, Outcome, Series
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
    batch, names = _batches(records)
    return Series.from_counts(
        records.cycles,
        records.shots,
        records.errors,
        prep=records.prep if any(records.prep) else None,
        meas=records.meas if any(records.meas) else None,
        batch=batch,
        outcome=outcome,
        batch_names=names,
    )


def _batches(records: Records) -> tuple[NDArray[np.int64] | None, list[tuple[BatchName, BatchName]]]:
    """Return each record's batch, numbered in order of time, and its ``batch`` and first ``time``."""
    if not len(records) or (records.batch is None and records.time is None):
        return None, []
    (batch, batches), (time, times) = (
        (np.full(len(records), -1), np.empty(0)) if column is None else rank_values(column)
        for column in (records.batch, records.time)
    )
    key = (time + 1) * (len(batches) + 1) + batch + 1
    # Times that stamp single runs do not split a batch. Times that whole sweeps share do.
    level = np.unique(records.cycles, return_inverse=True)[1]
    stamps = len(np.unique(np.unique(key, return_inverse=True)[1] * len(level) + level)) < 1.5 * len(
        np.unique(key)
    )
    order = np.argsort(key, kind="stable")
    index = np.empty(len(records), dtype=np.int64)
    index[order] = pd.factorize((batch if stamps and len(batches) > 1 else key)[order])[0]
    first = order[np.unique(index[order], return_index=True)[1]]
    return index, list(zip(_names(batches, batch[first]), _names(times, time[first]), strict=True))


def _names(values: NDArray[Any], ranks: NDArray[np.int64]) -> list[BatchName]:
    """Return values as JSON can hold them, with None for the rank -1."""
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values, unit="auto")
    elif values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    plain = [value if isinstance(value, str | int | float) else str(value) for value in values.tolist()]
    return [plain[rank] if rank >= 0 else None for rank in ranks.tolist()]
