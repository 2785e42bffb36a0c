"""From an experiment's records to the series that the decay fits take."""

import pandas as pd

from qecfit.data.experiments import Records
from qecfit.inference.decay.selection import records_of_decay
from qecfit.inference.decay.series import Outcome, Series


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
