"""From an experiment's records to the series that the decay fits take."""

import numpy as np

from qecfit.data.experiments import Records
from qecfit.inference.series import Outcome, Series


def series_by_pauli(records: Records, logical_qubits: int, protocol: str = "memory") -> dict[str, Series]:
    """Return one series for each Pauli that has records of `protocol`."""
    chosen = records.protocol == protocol
    return {
        pauli: _series(
            records.select(chosen & (records.pauli == pauli)),
            Outcome("rb" if protocol == "rb" else "any", logical_qubits)
            if protocol == "rb" or len(pauli) < logical_qubits
            else Outcome(),
        )
        for pauli in sorted(set(records.pauli[chosen]))
    }


def rb_series(records: Records, logical_qubits: int) -> Series | None:
    """Return the randomized-benchmarking series. The twirl leaves one decay, whatever is measured."""
    chosen = records.select(records.protocol == "rb")
    if not len(chosen):
        return None
    meas = chosen.meas
    if len(set(chosen.pauli)) > 1:
        meas = np.array([f"{pauli} {name}".strip() for pauli, name in zip(chosen.pauli, meas, strict=True)])
    return _series(chosen, Outcome("rb", logical_qubits), meas)


def _series(records: Records, outcome: Outcome, meas: np.ndarray | None = None) -> Series:
    orders = [column.astype(str) for column in (records.batch, records.time) if column is not None]
    return Series.from_counts(
        records.cycles,
        records.shots,
        records.errors,
        prep=_if_named(records.prep),
        meas=_if_named(records.meas if meas is None else meas),
        batch=(orders[0] if len(orders) == 1 else np.char.add(*orders)) if orders else None,
        outcome=outcome,
    )


def _if_named(names: np.ndarray) -> np.ndarray | None:
    return names if any(names) else None
