"""What each bit of a circuit's measurement record reads."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from qecfit.syndromes.circuit import Circuit

Qubits = tuple[int, ...]

# These add bits to the record without measuring a qubit.
_NOT_READINGS = ("MPAD", "HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")


@dataclass(frozen=True, eq=False)
class MeasurementRecord:
    """The bits of one shot, in the circuit's order.

    Attributes
    ----------
    qubits, turn
        For each bit, the qubits that it reads and how often they were read before. A herald or a padding bit
        reads none.
    turns
        How often each qubit, or product of qubits, is read.
    last_layer
        The number of bits that the last measuring instruction gives.
    detectors
        The bits of each detector.
    """

    qubits: list[Qubits]
    turn: list[int]
    turns: Counter[Qubits]
    last_layer: int
    detectors: list[list[int]]


@lru_cache(maxsize=4)
def record_of(circuit: Circuit) -> MeasurementRecord:
    """Follow a circuit's measurements. The result is shared, so leave it as it is.

    >>> record = record_of(Circuit("one", "M 4\\nMPAD 0\\nM 4 2"))
    >>> record.qubits, record.turn
    ([(4,), (), (4,), (2,)], [0, 0, 1, 0])
    """
    qubits: list[Qubits] = []
    turn, detectors, last_layer = [], [], 0
    turns: Counter[Qubits] = Counter()
    for instruction in circuit.unrolled():
        if instruction.name == "DETECTOR":
            detectors.append([len(qubits) + target.value for target in instruction.targets_copy()])
        elif instruction.name in _NOT_READINGS:
            qubits += [()] * instruction.num_measurements
            turn += [0] * instruction.num_measurements
        elif instruction.num_measurements:
            last_layer = instruction.num_measurements
            for group in instruction.target_groups():
                qubits.append(read := tuple(target.value for target in group))
                turn.append(turns[read])
                turns[read] += 1
    return MeasurementRecord(qubits, turn, turns, last_layer, detectors)
