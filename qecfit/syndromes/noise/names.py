"""What a lab calls its qubits and detectors. A circuit carries the names as tags on QUBIT_COORDS."""

from collections.abc import Mapping, Sequence

import stim

from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.measurements import Qubits, record_of


def qubit_names(circuit: Circuit) -> dict[int, str]:
    """Return the name of each qubit that has one.

    >>> qubit_names(Circuit("one", "QUBIT_COORDS[D1](1, 1) 0\\nQUBIT_COORDS(2, 0) 1"))
    {0: 'D1'}
    """
    return {
        target.value: item.tag
        for item in circuit.parsed
        if isinstance(item, stim.CircuitInstruction) and item.name == "QUBIT_COORDS" and item.tag
        for target in item.targets_copy()
    }


def detector_qubits(circuit: Circuit, detector: int) -> Qubits:
    """Return the qubit whose readings a detector compares: of those in it, the one that is read most often.

    >>> detector_qubits(Circuit("one", "M 7\\nM 7 3\\nDETECTOR rec[-1] rec[-2]"), 0)
    (7,)
    """
    if circuit.is_error_model:
        return ()
    record = record_of(circuit)
    read = (record.qubits[bit] for bit in record.detectors[detector] if record.qubits[bit])
    return max(read, key=lambda qubits: record.turns[qubits], default=())


def name_qubits(qubits: Sequence[int], names: Mapping[int, str]) -> str:
    """Write qubits by the circuit's indices, and by the lab's names where it has them.

    >>> name_qubits((16, 4), {16: "Z4", 4: "D5"}), name_qubits((3,), {})
    ('16-4 (Z4-D5)', '3')
    """
    indices = "-".join(map(str, qubits))
    if qubits and all(qubit in names for qubit in qubits):
        return f"{indices} ({'-'.join(names[qubit] for qubit in qubits)})"
    return indices
