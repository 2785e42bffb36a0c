"""The lab's names for its qubits, which a circuit carries as tags on QUBIT_COORDS."""

import stim

from qecfit.syndromes.circuit import Circuit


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
