"""What surrounds the cycles: noisy preparation, noisy readout, and the noise of a logical gate."""

from dataclasses import dataclass

import numpy as np
import stim

from qecfit.errors import ModelError
from qecfit.theory.model.code import Bits, StabilizerCode, anticommutation, pack, row_reduce, to_bits
from qecfit.theory.model.rounds import changed_operator, data_noise_circuit, has_flow, read_circuit, reset

# (px, py, pz) on every data qubit, or a circuit as stim text.
Noise = tuple[float, ...] | str


@dataclass(frozen=True, eq=False)
class End:
    """One preparation or one readout, checked against the code.

    Attributes
    ----------
    basis
        The one basis that the circuit prepares or reads, a letter for each logical qubit. None for all.
    operators, parities
        For a readout that measures: the Paulis that it reads, and which measurements add up to each. The last
        k are logical, and those before them are products of stabilizers.
    """

    circuit: stim.Circuit
    basis: str | None = None
    operators: Bits | None = None
    parities: Bits | None = None

    def read(self, readings: Bits) -> Bits:
        """Turn flips of the measurements, (measurement, shot), into flips of `operators`."""
        return np.asarray((np.asarray(self.parities, dtype=np.float32) @ readings).astype(np.int32) & 1 == 1)

    def decode(self, flips: Bits, table: Bits) -> Bits:
        """Turn flips of `operators`, (operator, shot), into the logical flips left after correction.

        The correction is the lightest in `table` that agrees with the checks that were read.
        """
        assert self.operators is not None and self.basis is not None
        checks = len(self.operators) - len(self.basis)
        weights = np.logical_or(*np.split(table, 2, axis=1)).sum(axis=1)
        caused = anticommutation(self.operators, table[np.argsort(weights, kind="stable")])
        _, lightest = np.unique(pack(caused[:checks]), return_index=True)
        return np.asarray(flips[checks:] ^ caused[checks:, lightest][:, pack(flips[:checks])])


def covers(basis: str | None, pauli: str) -> bool:
    """Say whether an end in `basis` prepares or reads the logical `pauli`."""
    return basis is None or all(letter in ("I", own) for letter, own in zip(pauli, basis, strict=True))


def gate_noise(noise: Noise, code: StabilizerCode) -> stim.Circuit:
    """Return the noise of a logical gate, as a circuit that would leave the data as it was."""
    circuit = _on_code_state(noise, code)
    _require_feedback(circuit)
    if isinstance(noise, str) and (changed := changed_operator(circuit, code)):
        raise ModelError(
            f"Without noise, the circuit does not preserve {changed}. Give only the gate's noise: the random "
            "gates themselves are added."
        )
    return circuit


def preparation(noise: Noise, code: StabilizerCode) -> End:
    """Check a preparation: noise on a perfect code state, an encoder, or a circuit for one basis."""
    circuit = _on_code_state(noise, code)
    _require_feedback(circuit)
    if not isinstance(noise, str) or not changed_operator(circuit, code):
        return End(circuit)

    def started(inputs: list[int]) -> stim.Circuit:
        return reset(set(range(code.data_qubits)) - set(inputs)) + circuit

    def encodes(inputs: list[int], pairs: list[tuple[int, int]]) -> bool:
        ideal = started(inputs).without_noise()
        return all(
            has_flow(ideal, "I" * qubit + letter, logical_operator(code, at, letter))
            for qubit, at in pairs
            for letter in "XZ"
        ) and all(has_flow(ideal, "", pauli) for pauli in code.stabilizers)

    from_zero = started([]).without_noise()
    for index, pauli in enumerate(code.stabilizers):
        if not has_flow(from_zero, "", pauli):
            raise ModelError(
                f"The circuit neither preserves a code state nor makes one from |0...0>: it leaves "
                f"stabilizers[{index}], {pauli}, random. Check its gates, and add feedback such as "
                "CZ rec[-1] 0 after a measurement whose result is random."
            )
    logical = range(code.logical_qubits)
    pairs = [(q, at) for at in logical for q in range(code.data_qubits) if encodes([q], [(q, at)])]
    inputs = [qubit for qubit, _ in pairs]
    if [at for _, at in pairs] == list(logical) and encodes(inputs, pairs):
        return End(started(inputs))
    fixed = [[c for c in "XYZ" if has_flow(from_zero, "", logical_operator(code, at, c))] for at in logical]
    if not all(fixed):
        raise ModelError(
            f"The circuit leaves logical qubit {fixed.index([])} in no eigenstate of X, Y or Z. Prepare one, "
            "or write an encoder that takes each logical qubit from one data qubit."
        )
    return End(started([]), "".join(letters[0] for letters in fixed))


def readout(noise: Noise, code: StabilizerCode) -> End:
    """Check a readout: noise before a perfect correction, or a circuit that measures one basis.

    The flows of a circuit that measures are row-reduced to find the logical operators and the products of
    stabilizers that its results fix.
    """
    circuit = _on_code_state(noise, code)
    if not circuit.num_measurements:
        if isinstance(noise, str) and (changed := changed_operator(circuit, code)):
            raise ModelError(
                f"The circuit measures nothing, and without noise it does not preserve {changed}. End it in "
                "measurements, or give only noise."
            )
        return End(circuit)
    flows, size = circuit.without_noise().flow_generators(), max(circuit.num_qubits, code.data_qubits)

    def padded(pauli: stim.PauliString, length: int) -> str:
        return str(pauli).lstrip("+-").replace("_", "I").ljust(length, "I")[:length]

    before = to_bits([padded(flow.input_copy(), code.data_qubits) for flow in flows])
    after = to_bits([padded(flow.output_copy(), size) for flow in flows])
    results = np.zeros((len(flows), circuit.num_measurements), dtype=bool)
    for row, flow in zip(results, flows, strict=True):
        row[flow.measurements_copy()] = True
    conjugates = to_bits(
        [pauli for pair in zip(code.logical_z, code.logical_x, strict=True) for pauli in pair]
    )
    # A row that starts in the first block is not fixed by the results, one in the second reads a logical
    # operator, one in the third a product of stabilizers, and one in the last nothing at all.
    blocks = [
        np.hstack([after, anticommutation(before, to_bits(code.stabilizers))]),
        anticommutation(before, conjugates),
        before,
        results,
    ]
    edges = np.cumsum([block.shape[1] for block in blocks])[:-1]
    reduced = row_reduce(np.hstack(blocks))
    kind = np.searchsorted(edges, reduced.argmax(axis=1), side="right")
    _, logical, operators, parities = np.split(reduced, edges, axis=1)
    if (kind == 3).any():
        repeated = ", ".join(map(str, np.flatnonzero(parities[kind == 3][0])))
        raise ModelError(
            f"The circuit's measurements {repeated} have a parity that is known beforehand, and the readout "
            "has no rule for when it is wrong. Read each operator once; repeated checks belong in [cycle]."
        )
    # One letter for each logical operator that is read and each logical qubit.
    letters = np.array(list("IXZY"))[logical[kind == 1, ::2] + 2 * logical[kind == 1, 1::2]]
    if not np.array_equal(letters != "I", np.eye(code.logical_qubits)):
        raise ModelError(
            "The circuit's measurements do not give X, Y or Z of every logical qubit. Measure all data "
            f"qubits, as in M {' '.join(map(str, range(min(code.data_qubits, 9))))}, or give only noise."
        )
    order = np.concatenate([np.flatnonzero(kind == 2), np.flatnonzero(kind == 1)])
    return End(circuit, "".join(letters.diagonal()), operators[order], parities[order])


def logical_operator(code: StabilizerCode, qubit: int, letter: str) -> stim.PauliString:
    """Return X, Y or Z of one logical qubit."""
    x, z = stim.PauliString(code.logical_x[qubit]), stim.PauliString(code.logical_z[qubit])
    return {"X": x, "Y": 1j * x * z, "Z": z}[letter]


def _on_code_state(noise: Noise, code: StabilizerCode) -> stim.Circuit:
    return read_circuit(noise, code) if isinstance(noise, str) else data_noise_circuit(code, noise)


def _require_feedback(circuit: stim.Circuit) -> None:
    """Refuse a measurement that nothing acts on: its author would expect post-selection or a correction."""
    made, used = 0, set()
    for instruction in circuit:
        used |= {made + t.value for t in instruction.targets_copy() if t.is_measurement_record_target}
        made += instruction.num_measurements
    if unused := set(range(made)) - used:
        raise ModelError(
            f"Nothing acts on the circuit's measurement {min(unused)}, and post-selection is not modelled. "
            "Add feedback such as CX rec[-1] 0, or replace the measurement by a reset."
        )
