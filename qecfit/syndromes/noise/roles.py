"""The role of each noise channel in a circuit, judged from the operations around it on its qubits.

``docs/circuits.md`` lists the roles.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import stim

_BY_INSTRUCTION = {
    "E": "correlated",
    "ELSE_CORRELATED_ERROR": "correlated",
    "HERALDED_ERASE": "erasure",
    "HERALDED_PAULI_CHANNEL_1": "erasure",
    "MPAD": "readout",
}
_FLIPS = ("X_ERROR", "Y_ERROR", "Z_ERROR")
GATES = ("one_qubit_gate", "two_qubit_gate")


@dataclass(eq=False)
class _Operation:
    """One gate, measurement or reset. `role` is that of the noise that follows it."""

    role: str
    layer: int
    reads_one_qubit: bool
    qubits: frozenset[int]


@dataclass(eq=False)
class _Channel:
    """One use of a noise instruction, with what surrounds it.

    Attributes
    ----------
    layer
        The layer that it stands in. A layer ends at a TICK, or in a circuit without any at each operation.
    before, after
        The operations that last came before it, and that come next, on its first qubit.
    first, last
        Whether it is the first channel of its width since `before`, and the last until `after`.
    recent
        The latest layer that has an operation.
    """

    name: str
    qubits: frozenset[int]
    layer: int
    before: _Operation | None
    first: bool
    recent: int
    after: _Operation | None = None
    last: bool = False


def find_roles(instructions: Sequence[stim.CircuitInstruction]) -> dict[int, list[str]]:
    """Name the role of every noise channel among the instructions of a flattened circuit.

    Returns
    -------
    dict
        By a noisy instruction's position, the role for each qubit or pair that it acts on; or a single
        one, where the instruction has the same role whatever its targets.
    """
    ticks = any(instruction.name == "TICK" for instruction in instructions)
    roles: dict[int, list[str]] = {}
    channels: dict[int, list[_Channel]] = {}
    latest: dict[int, _Operation] = {}
    waiting: dict[int, list[_Channel]] = {}
    gate_layers: set[int] = set()
    other_layers: set[int] = set()
    layer, recent = 0, -1
    for at, instruction in enumerate(instructions):
        name, kind = instruction.name, kind_of(instruction.name)
        if kind == "tick":
            layer += 1
        elif name in _BY_INSTRUCTION:
            roles[at] = [_BY_INSTRUCTION[name]]
        elif kind == "noise":
            channels[at] = []
            for qubits in qubit_groups(instruction):
                earlier = waiting.setdefault(qubits[0], [])
                first = all(len(other.qubits) != len(qubits) for other in earlier)
                earlier.append(_Channel(name, frozenset(qubits), layer, latest.get(qubits[0]), first, recent))
                channels[at].append(earlier[-1])
        elif kind != "annotation" and (groups := qubit_groups(instruction)):
            measures = stim.gate_data(name).produces_measurements
            if measures:
                roles[at] = ["readout"]
            layer += not ticks
            recent = layer
            if kind != "idle":
                (gate_layers if kind in GATES else other_layers).add(layer)
            for qubits in groups:
                operation = _Operation(kind, layer, measures and len(qubits) == 1, frozenset(qubits))
                for qubit in qubits:
                    latest[qubit] = operation
                    for channel in reversed(pending := waiting.pop(qubit, [])):
                        channel.after, channel.last = operation, channel is pending[-1]
    gate_layers -= other_layers
    return roles | {at: [_role(one, gate_layers) for one in uses] for at, uses in channels.items()}


def _role(channel: _Channel, gate_layers: set[int]) -> str:
    before, after = channel.before, channel.after
    if len(channel.qubits) == 2:
        for operation in (before, after):
            if operation and channel.qubits <= operation.qubits:
                return "two_qubit_gate" if operation.role == "two_qubit_gate" else "readout"
        return "crosstalk"
    flip, read_next = channel.name in _FLIPS, bool(after and after.reads_one_qubit and channel.last)
    # A qubit's first channel since an operation of the latest layer is that operation's noise.
    if before and channel.first and before.layer == channel.recent:
        same_layer = before.layer == channel.layer
        if before.role == "reset" and (flip or same_layer):
            return "reset"
        if before.role in GATES and not (flip and read_next):
            return before.role
        if before.reads_one_qubit and same_layer:
            return "readout"
    if read_next and (flip or (after and after.layer == channel.layer)):
        return "readout"
    return "idle_during_gates" if channel.recent in gate_layers else "idle"


@functools.cache
def kind_of(name: str) -> str:
    """Sort an instruction: the role of its noise, or ``tick``, ``noise`` or ``annotation``."""
    gate = stim.gate_data(name)
    if name == "TICK":
        return "tick"
    if name in ("I", "II"):
        return "idle"
    if name in ("I_ERROR", "II_ERROR"):
        return "annotation"
    if gate.is_reset:
        return "reset"
    if gate.produces_measurements:
        return "readout"
    if gate.is_noisy_gate:
        return "noise"
    if gate.is_unitary:
        return "one_qubit_gate" if gate.is_single_qubit_gate else "two_qubit_gate"
    return "annotation"


def qubit_groups(instruction: stim.CircuitInstruction) -> list[list[int]]:
    """List the qubits of each use. A Pauli that a sweep bit or a measurement controls is left out."""
    groups = [[target.qubit_value for target in group] for group in instruction.target_groups()]
    return [group for group in groups if None not in group]
