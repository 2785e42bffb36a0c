"""The tables of leakage."""

import numpy as np

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.report.tables.table import Cell, Column, Table

_MOST_QUBITS = 20


def leakage_table(experiment: ExperimentResult) -> Table:
    """Return the leaked share in the first and the last cycle, and its lifetime."""
    rows: list[tuple[Cell, ...]] = []
    if leakage := experiment.leakage:
        first, last = leakage.share[~np.isnan(leakage.share)][[0, -1]].tolist()
        lifetime = leakage.lifetime if leakage.lifetime.low is not None else None
        rows.append((first, last, lifetime, leakage.qubits[0].name))
    columns = [*map(Column, ("first cycle", "last cycle", "lifetime (cycles)")), Column("most on", "label")]
    return Table.of("Share of readings that are 2", columns, rows).keep()


def leaked_qubits_table(experiment: ExperimentResult) -> Table:
    """Return the qubits that read 2 most often."""
    qubits = experiment.leakage.qubits if experiment.leakage else ()
    rows: list[tuple[Cell, ...]] = [
        (
            one.name,
            ", ".join(f"{x:g}" for x in one.position) or None,
            "each cycle" if one.each_cycle else "at the end",
            one.mean,
        )
        for one in qubits[:_MOST_QUBITS]
    ]
    if more := len(qubits) - len(rows):
        rows.append((f"and {more:,} more", None, None, None))
    columns = [Column("qubit", "label"), Column("position", "text"), Column("read", "text"), Column("share")]
    return Table.of("Readings of 2 by qubit", columns, rows).keep()
