"""Reading circuits in stim's language, and checking a round of syndrome measurement against the code."""

from collections.abc import Iterable, Sequence
from typing import Any

import stim

from qecfit.errors import ModelError
from qecfit.theory.model.code import StabilizerCode

MAX_TARGETS = 100_000
MAX_CIRCUIT_QUBITS = 4096
_MAX_BLOCKS = 100
_ANNOTATIONS = {"DETECTOR", "OBSERVABLE_INCLUDE", "QUBIT_COORDS", "SHIFT_COORDS", "TICK"}
_NOT_PAULI = {"HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1", "I_ERROR", "II_ERROR"}


def read_round(text: str, code: StabilizerCode, measures: Sequence[str] | None) -> stim.Circuit:
    """Return one round whose measurements read `measures`, or else the stabilizers."""
    circuit = read_circuit(text, code, repeats=True)
    _check_flows(circuit, code, measures)
    return circuit


def read_rounds(
    texts: Sequence[str], code: StabilizerCode, measures: Sequence[str] | None
) -> list[stim.Circuit]:
    """Return a circuit for each round. Some of them may leave out the flags of `measures`."""
    checks = [pauli for pauli in measures or () if not is_flag(pauli)]
    circuits: dict[str, stim.Circuit] = {}
    for number, text in enumerate(texts, 1):
        if text not in circuits:
            try:
                circuit = circuits[text] = read_circuit(text, code, repeats=True)
                _check_flows(
                    circuit, code, checks if 0 < len(checks) == circuit.num_measurements else measures
                )
            except ModelError as error:
                raise ModelError(f"round {number}: {error}") from None
    if measures and all(circuit.num_measurements < len(measures) for circuit in circuits.values()):
        raise ModelError("measures lists flags, but no round's circuit measures them. Remove them.")
    return [circuits[text] for text in texts]


def is_flag(pauli: str) -> bool:
    """Say whether an entry of ``measures`` is a flag, which reads 0 without noise."""
    return set(pauli) == {"I"}


def read_circuit(text: str, code: StabilizerCode, *, repeats: bool = False) -> stim.Circuit:
    """Return a circuit without loops and annotations, after a reset of every ancilla."""
    if text.count("{") > _MAX_BLOCKS:
        raise ModelError(f"The circuit has over {_MAX_BLOCKS} REPEAT blocks. Give one round of measurements.")
    try:
        # The newline ends a last line that was cut short, which stim's parser may otherwise read past.
        parsed = stim.Circuit(text + "\n")
    except (ValueError, IndexError) as error:
        raise ModelError(
            f"stim cannot read the circuit: {' '.join(str(error).split())[:300]} "
            "(only Clifford gates and Pauli noise, in stim's language, can be modelled)."
        ) from None
    if (size := _size(parsed)) > MAX_TARGETS or parsed.num_qubits > MAX_CIRCUIT_QUBITS:
        raise ModelError(
            f"The circuit has {size} gate targets on {parsed.num_qubits} qubits; the limits are "
            f"{MAX_TARGETS} and {MAX_CIRCUIT_QUBITS}. Give one round, and number its qubits from 0."
        )
    body = stim.Circuit()
    for instruction in parsed.flattened():
        # Other simulators mark rotations, leakage and T gates by tags, which stim would pass over in silence.
        tag = getattr(instruction, "tag", "")
        if instruction.name in _NOT_PAULI or (tag and (instruction.name in ("I", "II") or tag == "T")):
            raise ModelError(
                f"The circuit's {str(instruction)[:60]!r} is heralded or non-Pauli noise, which the theory "
                "does not cover. Replace it by its Pauli twirl, such as PAULI_CHANNEL_1 or DEPOLARIZE1."
            )
        if instruction.name not in _ANNOTATIONS:
            body.append(instruction)
    _check_order(body, code.data_qubits if repeats else body.num_qubits)
    return reset(range(code.data_qubits, body.num_qubits)) + body


def reset(qubits: Iterable[int]) -> stim.Circuit:
    """Return a perfect reset of `qubits` to |0>."""
    listed = " ".join(map(str, sorted(qubits)))
    return stim.Circuit(f"R {listed}" if listed else "")


def data_noise_circuit(code: StabilizerCode, probabilities: tuple[float, ...]) -> stim.Circuit:
    """Return the same Pauli channel on every data qubit."""
    circuit = stim.Circuit()
    circuit.append("PAULI_CHANNEL_1", range(code.data_qubits), probabilities)
    return circuit


def check_circuit(measures: Sequence[str], flip_probability: float) -> stim.Circuit:
    """Return a direct measurement of each Pauli, whose result may be flipped."""
    products = ("*".join(f"{c}{at}" for at, c in enumerate(s) if c != "I") or "Z0*Z0" for s in measures)
    return stim.Circuit(f"MPP({flip_probability!r}) {' '.join(products)}")


def target_groups(instruction: stim.CircuitInstruction) -> list[list[Any]]:
    """Return the targets of each use of an instruction. A correlated error with no targets is still one."""
    correlated = instruction.name in ("E", "ELSE_CORRELATED_ERROR")
    return [instruction.targets_copy()] if correlated else list(instruction.target_groups())


def has_flow(ideal: stim.Circuit, before: Any, after: Any = "", measurements: Sequence[int] = ()) -> bool:
    """Say whether a circuit turns the Pauli `before` into `after` times those results, up to a sign."""
    flow = stim.Flow(
        input=stim.PauliString(before), output=stim.PauliString(after), measurements=measurements
    )
    try:
        return bool(ideal.has_flow(flow, unsigned=True))
    except ValueError as error:
        raise ModelError(f"stim cannot run the circuit: {' '.join(str(error).split())[:300]}") from None


def changed_operator(circuit: stim.Circuit, code: StabilizerCode) -> str | None:
    """Name the first stabilizer or logical operator that the circuit would change even without noise."""
    ideal = circuit.without_noise()
    for name in ("stabilizers", "logical_x", "logical_z"):
        for index, pauli in enumerate(getattr(code, name)):
            if not has_flow(ideal, pauli, pauli):
                return f"{name}[{index}], {pauli}"
    return None


def is_noise(name: str) -> bool:
    """Say whether an instruction is noise and nothing else."""
    gate = stim.gate_data(name)
    return bool(gate.is_noisy_gate and not gate.produces_measurements)


def _size(circuit: stim.Circuit) -> int:
    return sum(
        item.repeat_count * max(_size(item.body_copy()), 1)
        if isinstance(item, stim.CircuitRepeatBlock)
        else max(len(item.targets_copy()), 1)
        for item in circuit
    )


def _check_order(body: stim.Circuit, data_qubits: int) -> None:
    """Refuse what reaches from one round into the next, other than through the data qubits."""
    measured, previous = 0, ""
    starts_reset: dict[int, bool] = {}
    just_reset: dict[int, bool] = {}
    left_over: dict[int, str] = {}
    for instruction, group in ((item, group) for item in body for group in target_groups(item)):
        name, gate = instruction.name, stim.gate_data(instruction.name)
        if name == "ELSE_CORRELATED_ERROR" and previous not in ("E", name):
            raise ModelError(
                "The circuit has an ELSE_CORRELATED_ERROR that follows no E. Put it right after one."
            )
        if any(t.is_measurement_record_target and -t.value > measured for t in group):
            raise ModelError(
                f"The circuit's {str(instruction)[:60]!r} uses a measurement of an earlier round. Remove it: "
                "the feedback between cycles comes from [decoder]."
            )
        measured, previous = measured + gate.produces_measurements, name
        for qubit in (t.qubit_value for t in group if (t.qubit_value or 0) >= data_qubits):
            if not is_noise(name):
                starts_reset.setdefault(qubit, gate.is_reset and not gate.produces_measurements)
                just_reset[qubit] = gate.is_reset
                left_over.pop(qubit, None)
            elif just_reset.get(qubit) and not starts_reset[qubit]:
                left_over[qubit] = name
    for qubit, name in left_over.items():
        raise ModelError(
            f"The circuit's {name} after the last reset of ancilla {qubit} would act in the next round, but "
            "each round starts with fresh ancillas. Move that reset and its noise to the start."
        )


def _check_flows(circuit: stim.Circuit, code: StabilizerCode, measures: Sequence[str] | None) -> None:
    name, wanted = ("measures", measures) if measures else ("stabilizers", code.stabilizers)
    if circuit.num_measurements != len(wanted):
        raise ModelError(
            f"The circuit makes {circuit.num_measurements} measurements, but {name} lists {len(wanted)}. "
            f"Give one round in which measurement j reads {name}[j]."
            + (
                ""
                if measures
                else " For redundant checks or flags, list what each reads in [cycle] measures."
            )
        )
    ideal = circuit.without_noise()
    for index, pauli in enumerate(wanted):
        if not has_flow(ideal, pauli, measurements=[index]):
            read = [other for other in wanted if has_flow(ideal, other, measurements=[index])]
            raise ModelError(
                f"The circuit's measurement {index} does not read {name}[{index}], {pauli}. "
                + (
                    f"It reads {read[0]}: list {name} in the order of the measurements."
                    if read
                    else f"Check its gates, and that the data qubits are 0 to {code.data_qubits - 1}."
                )
            )
    if changed := changed_operator(circuit, code):
        raise ModelError(
            f"Without noise, the circuit does not preserve {changed}. A round must measure the checks and "
            "leave the data qubits as they were."
        )
