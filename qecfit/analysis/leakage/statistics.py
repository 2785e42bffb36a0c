"""From the counts that records carry to an experiment's leakage."""

import numpy as np
from scipy import special

from qecfit.analysis.leakage.result import Floats, Leakage, QubitLeakage
from qecfit.core.estimate import Estimate
from qecfit.data.experiments import Records
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.leakage.counts import LeakageCounts
from qecfit.syndromes.leakage.lifetime import leakage_lifetime
from qecfit.syndromes.noise.names import qubit_names


def leakage_of(records: Records, confidence: float) -> Leakage | None:
    """Sum the records' readings of 2, or return None if there are none. Each shot counts once."""
    rows = {(text, records.run[row] or row): row for row, text in enumerate(records.packed_leakage) if text}
    runs = [(max(int(records.cycles[row]), 1), LeakageCounts.from_text(key[0])) for key, row in rows.items()]
    if not any(counts.leaked.any() for _, counts in runs):
        return None
    qubits = np.unique(np.concatenate([counts.qubits for _, counts in runs]))
    longest = max(cycles for cycles, _ in runs)
    leaked, read, shots = np.zeros((3, longest, len(qubits)))
    variance, each_cycle = np.zeros(len(qubits)), np.zeros(len(qubits), dtype=bool)
    for cycles, counts in runs:
        own = np.searchsorted(qubits, counts.qubits)
        turn, column = np.nonzero(np.arange(len(counts.leaked))[:, None] < counts.turns)
        # A qubit's readings are spread evenly over the run, and the last is in its last cycle.
        cell = (-(-(turn + 1) * cycles // counts.turns[column]) - 1, own[column])
        np.add.at(leaked, cell, counts.leaked[turn, column])
        np.add.at(read, cell, counts.shots)
        shots[cell] += counts.shots
        variance[own] += counts.squares - counts.leaked.sum(axis=0) ** 2 / max(counts.shots, 1)
        each_cycle[own] |= counts.turns > 1
    if not each_cycle.any():
        each_cycle[:] = True
    used = read.any(axis=1)
    leaked, read, shots = leaked[used], read[used], shots[used]
    with np.errstate(invalid="ignore", divide="ignore"):
        shares, means = leaked / read, leaked.sum(axis=0) / read.sum(axis=0)
        share = leaked[:, each_cycle].sum(axis=1) / read[:, each_cycle].sum(axis=1)
        # A leaked qubit reads 2 again and again, so its readings are worth fewer independent ones.
        effective = np.fmin(means * (1 - means) * read.sum(axis=0) ** 2 / variance, read.sum(axis=0))
    effective = np.where(variance > 0, effective, shots.max(axis=0))
    ends = np.transpose(_jeffreys(means, effective, confidence))
    described = _describe(records.packed_circuit[max(rows.values(), key=lambda row: records.cycles[row])])
    found = [
        QubitLeakage(
            qubit=qubit,
            name=described[0].get(qubit, f"{described[2]} {qubit}"),
            position=described[1].get(qubit, ()),
            each_cycle=bool(each_cycle[at]),
            share=shares[:, at],
            mean=Estimate(means[at], *ends[at]),
        )
        for at, qubit in enumerate(qubits.tolist())
    ]
    low, high = _jeffreys(share, shots[:, each_cycle].sum(axis=1), confidence)
    return Leakage(
        cycles=np.flatnonzero(used) + 1,
        share=share,
        low=low,
        high=high,
        lifetime=_lifetime(runs, confidence),
        qubits=tuple(sorted(found, key=lambda one: -(one.mean.value or 0))),
    )


def _jeffreys(share: Floats, trials: Floats, confidence: float) -> tuple[Floats, Floats]:
    low, high = (
        special.betaincinv(share * trials + 0.5, (1 - share) * trials + 0.5, (1 + sign * confidence) / 2)
        for sign in (-1, 1)
    )
    return np.minimum(low, share), np.maximum(high, share)


def _lifetime(runs: list[tuple[int, LeakageCounts]], confidence: float) -> Estimate:
    cycles, longest = max(runs, key=lambda run: run[0])
    turns_per_cycle = max(int(longest.turns.max()) // cycles, 1)
    persistence = np.sum([counts.persistence for _, counts in runs], axis=0)
    found = leakage_lifetime(persistence, confidence)
    return Estimate(*(end and end / turns_per_cycle for end in (found.value, found.low, found.high)))


def _describe(packed_circuit: str) -> tuple[dict[int, str], dict[int, tuple[float, ...]], str]:
    """Return the qubits' names and positions, and the word for one without a name."""
    if not packed_circuit:
        return {}, {}, "check"
    circuit = Circuit.from_text(packed_circuit)
    positions = {qubit: tuple(at[:2]) for qubit, at in circuit.parsed.get_final_qubit_coordinates().items()}
    return qubit_names(circuit), positions, "qubit"
