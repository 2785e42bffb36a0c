"""The faults of a circuit as independent channels, and the distribution of their combined effect.

An effect is the number ``(flipped readings, logical flip, change of syndrome)``, so faults combine by XOR.
Probabilities are only multiplied and added, never subtracted, which keeps the rarest to full precision.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecfit.theory.model.code import Bits, Integers, StabilizerCode, effects, pack
from qecfit.theory.model.rounds import is_noise, target_groups

Floats = NDArray[np.float64]

_FEEDBACK_LETTERS = {"CX": "X", "CY": "Y", "CZ": "Z", "XCZ": "X", "YCZ": "Y"}


@dataclass(frozen=True, eq=False)
class FaultChannel:
    """Faults that exclude each other, from one use of the stim instruction `name` with this `tag`.

    Where a cycle's rounds have different circuits, `round` is the first that runs this one.
    """

    name: str
    effects: Integers
    probabilities: Floats
    tag: str = ""
    round: int = 0


def fault_channels(
    circuit: stim.Circuit, code: StabilizerCode, number: Callable[[Bits, Bits], Integers] | None = None
) -> list[FaultChannel]:
    """Push each possible fault through the circuit, in a simulator instance of its own.

    `number` replaces the usual effect. It takes what `read_frames` returns.
    """
    channels: list[tuple[Any, list[int], list[float]]] = []
    # For each instruction, the (instance, qubit, letter) to inject after it.
    injections: list[list[tuple[int, int, str]]] = []
    reading_faults: list[int] = []
    instances = itertools.count()
    for instruction in circuit:
        name, arguments = instruction.name, instruction.gate_args_copy()
        injections.append([])
        for group in target_groups(instruction):
            if stim.gate_data(name).produces_measurements:
                reading_faults.append(next(instances))
                channels.append((instruction, [reading_faults[-1]], arguments or [0.0]))
            elif is_noise(name):
                if name != "ELSE_CORRELATED_ERROR":
                    channels.append((instruction, [], []))
                _, members, probabilities = channels[-1]
                unspent = max(1 - sum(probabilities), 0)
                for letters, probability in _outcomes(name, arguments, group):
                    members.append(next(instances))
                    probabilities.append(unspent * probability)
                    injections[-1] += [(members[-1], t.value, c) for t, c in zip(group, letters, strict=True)]
    simulator = frame_simulator(circuit, code, next(instances) + 1)
    for instruction, faults in zip(circuit, injections, strict=True):
        if not is_noise(instruction.name):
            _apply_ideal(simulator, instruction, reading_faults)
        _inject(simulator, faults)
    errors, readings = read_frames(simulator, code)
    readings[np.arange(len(reading_faults)), reading_faults] ^= True
    if number:
        effect = number(errors, readings)
    else:
        effect = pack(readings) << (code.checks + 2 * code.logical_qubits) | effects(code, errors)
    return [FaultChannel(one.name, effect[members], np.array(p), one.tag) for one, members, p in channels]


def combine(channels: Iterable[FaultChannel], bits: int) -> Floats:
    """Return the distribution of the XOR of all channels' effects, which are `bits` wide."""
    # The distribution lives on the span of the effects so far, and doubles in size only when that grows.
    basis: list[int] = []
    distribution = np.ones(1)
    for channel in channels:
        moves: dict[int, float] = {}
        for effect, probability in zip(channel.effects.tolist(), channel.probabilities.tolist(), strict=True):
            if effect and probability:
                move = _coordinates(effect, basis)
                moves[move] = moves.get(move, 0) + probability
        if not moves:
            continue
        before = np.zeros(2 ** len(basis))
        before[: len(distribution)] = distribution
        distribution = before * max(1 - sum(moves.values()), 0)
        index = np.arange(len(before))
        for move, probability in moves.items():
            distribution += probability * before.take(index ^ move)
    spanned = np.zeros(1, dtype=np.int64)
    for vector in basis:
        spanned = np.concatenate([spanned, spanned ^ vector])
    full = np.zeros(2**bits)
    full[spanned] = distribution
    return full


def merge_rows(targets: Integers, rows: Floats) -> tuple[Integers, Floats]:
    """Sum the rows that have the same target."""
    distinct, inverse = np.unique(targets, return_inverse=True)
    size = len(targets)
    summing = sparse.csc_array((np.ones(size), inverse, np.arange(size + 1)), shape=(len(distinct), size))
    return distinct, summing @ rows


def frame_simulator(circuit: stim.Circuit, code: StabilizerCode, shots: int, seed: int = 0) -> Any:
    """Return a stim simulator that tracks the Pauli errors of `shots` runs."""
    qubits = max(circuit.num_qubits, code.data_qubits)
    return stim.FlipSimulator(
        batch_size=shots, num_qubits=qubits, disable_stabilizer_randomization=True, seed=seed
    )


def read_frames(simulator: Any, code: StabilizerCode) -> tuple[Bits, Bits]:
    """Return the errors on the data qubits, one row per shot, and the flips, one row per measurement."""
    x, z, flips, _, _ = simulator.to_numpy(
        bit_packed=True, output_xs=True, output_zs=True, output_measure_flips=True
    )
    frames = np.vstack([x[: code.data_qubits], z[: code.data_qubits]])
    errors, readings = (
        np.unpackbits(packed, axis=1, count=simulator.batch_size, bitorder="little").view(bool)
        for packed in (frames, flips)
    )
    return errors.T, readings


def _outcomes(name: str, arguments: list[float], group: list[Any]) -> Iterable[tuple[str, float]]:
    if name in ("E", "ELSE_CORRELATED_ERROR"):
        return [("".join(target.pauli_type for target in group), arguments[0])]
    if name.endswith("_ERROR"):
        return [(name[0], arguments[0])]
    paulis = ["".join(letters) for letters in itertools.product("IXYZ", repeat=len(group))][1:]
    if name.startswith("DEPOLARIZE"):
        arguments = [arguments[0] / len(paulis)] * len(paulis)
    return zip(paulis, arguments, strict=True)


def _apply_ideal(simulator: Any, instruction: Any, reading_faults: list[int]) -> None:
    if not any(target.is_measurement_record_target for target in instruction.targets_copy()):
        simulator.do(stim.CircuitInstruction(instruction.name, instruction.targets_copy()))
        return
    # The simulator's record lacks the faults of the readings themselves, so their feedback is added here.
    for group in instruction.target_groups():
        simulator.do(stim.CircuitInstruction(instruction.name, group))
        for control, target in itertools.permutations(group):
            if control.is_measurement_record_target and target.is_qubit_target:
                instance = reading_faults[simulator.num_measurements + control.value]
                _inject(simulator, [(instance, target.value, _FEEDBACK_LETTERS[instruction.name])])


def _inject(simulator: Any, faults: list[tuple[int, int, str]]) -> None:
    for instance, qubit, letter in faults:
        if letter != "I":
            present = simulator.peek_pauli_flips(instance_index=instance)[qubit]
            simulator.set_pauli_flip(
                present ^ "IXYZ".index(letter), qubit_index=qubit, instance_index=instance
            )


def _coordinates(effect: int, basis: list[int]) -> int:
    """Write `effect` in the basis, which grows if it must. No vector has an earlier one's highest bit."""
    coordinates = 0
    for index, vector in enumerate(basis):
        if effect ^ vector < effect:
            effect, coordinates = effect ^ vector, coordinates | 1 << index
    if effect:
        basis.append(effect)
        coordinates |= 1 << len(basis) - 1
    return coordinates
