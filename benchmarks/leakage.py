"""How often the intervals of the leaked share and of the lifetime of leakage hold the truth.

python -m benchmarks.leakage
"""

import numpy as np
import stim

from qecfit.analysis.leakage.statistics import leakage_of
from qecfit.data.experiments import Records
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.leakage.counts import LeakageCounts, Readings

QUBITS, CYCLES, TRIALS = 8, (3, 6, 12), 200


def records(rng: np.random.Generator, shots: int, leak: float, lifetime: float, misread: float) -> Records:
    """Qubits leak and return at fixed rates. A 2 is missed a tenth of the time, and `misread` are false."""
    cells = []
    for cycles in CYCLES:
        leaked, found = np.zeros((shots, QUBITS), dtype=bool), []
        for _ in range(cycles):
            chance, reading = rng.random((2, *leaked.shape), dtype=np.float32)
            leaked = np.where(leaked, chance > 1 / lifetime - leak, chance < leak)
            found.append(reading < np.where(leaked, 0.9, misread))
        circuit = Circuit("", str(stim.Circuit(f"M {' '.join(map(str, range(QUBITS)))}") * cycles))
        marks = np.packbits(np.hstack(found), axis=1, bitorder="little")
        cells.append(LeakageCounts.count(marks, Readings.of(circuit)).to_text())
    blank, zero = np.full(len(CYCLES), "", dtype=object), np.zeros(len(CYCLES), dtype=np.int64)
    text = dict.fromkeys(("pauli", "protocol", "prep", "meas", "run", "flip_counts"), blank)
    counts = dict.fromkeys(("shots", "errors", "discards"), zero)
    return Records(cycles=np.array(CYCLES), **counts, **text, packed_leakage=np.array(cells, dtype=object))


def main() -> None:
    rng = np.random.default_rng(0)
    print("| shots | leak | misread | lifetime | has a value | median | lifetime held | share held |")
    print("|---" * 8 + "|")
    for shots, leak, misread, lifetime in (
        (4000, 0.002, 0, 5),
        (4000, 0.002, 0.01, 5),
        (4000, 0.002, 0.001, 1.5),
        (4000, 0.001, 0.001, 20),
        (1000, 0.0005, 0.001, 5),
    ):
        found = [leakage_of(records(rng, shots, leak, lifetime, misread), 0.95) for _ in range(TRIALS)]
        leaked = leak * lifetime * (1 - (1 - 1 / lifetime) ** np.arange(1, max(CYCLES) + 1))
        share = 0.9 * leaked + misread * (1 - leaked)
        values = [one.lifetime.value for one in found if one.lifetime.value]
        stated = [one.lifetime for one in found if one.lifetime.low]
        print(
            f"| {shots:,} | {leak} | {misread} | {lifetime} | {len(values)} | {np.median(values):.2f} "
            f"| {sum(one.holds(lifetime) for one in stated)} of {len(stated)} "
            f"| {np.mean([(one.low <= share) & (share <= one.high) for one in found]):.0%} |"
        )


if __name__ == "__main__":
    main()
