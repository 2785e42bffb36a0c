"""Putting noise into a noiseless circuit, from a device's tables or from one strength for each role."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import stim

from qecfit.core.spelling import spell
from qecfit.errors import ModelError
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.noise.roles import GATES, kind_of, qubit_groups
from qecfit.syndromes.noise.sources import escaped

_DEPOLARIZE = {"one_qubit_gate": "DEPOLARIZE1", "two_qubit_gate": "DEPOLARIZE2"}


class Calibration(Protocol):
    """The noise of a device."""

    @property
    def names(self) -> Mapping[int, str]:
        """The lab's names for its qubits."""

    def error(self, role: str, qubits: tuple[int, ...]) -> float:
        """Return the probability of a gate's depolarising channel, or of a reset's or readout's flip."""

    def waiting(self, qubit: int, roles: set[str]) -> str:
        """Write the channel on a qubit that waits through a layer with such operations, or nothing."""


@dataclass(frozen=True)
class QubitCalibration:
    """One row of the table of qubits. Times are in seconds, and `gate_error` is the average infidelity."""

    t1: float
    t2: float
    gate_error: float
    readout_error: float
    reset_error: float = 0.0


@dataclass(frozen=True)
class DeviceTables:
    """A calibration for each qubit and coupler.

    Attributes
    ----------
    couplers
        The average infidelity of each pair's gate.
    durations
        In seconds, by role.
    files
        What messages call the table of qubits, and that of couplers.
    """

    qubits: Mapping[int, QubitCalibration]
    couplers: Mapping[frozenset[int], float]
    durations: Mapping[str, float]
    names: Mapping[int, str]
    files: tuple[str, str]

    def error(self, role: str, qubits: tuple[int, ...]) -> float:
        """Return a channel's probability. Depolarising n qubits takes 1 + 2^-n times the infidelity."""
        rows = [self._row(qubit) for qubit in qubits]
        if role != "two_qubit_gate":
            errors = {"one_qubit_gate": 3 / 2 * rows[0].gate_error, "readout": rows[0].readout_error}
            return errors.get(role, rows[0].reset_error)
        if frozenset(qubits) not in self.couplers:
            raise ModelError(f"{self.files[1]} has no row for the pair {qubits[0]},{qubits[1]}")
        return 5 / 4 * self.couplers[frozenset(qubits)]

    def waiting(self, qubit: int, roles: set[str]) -> str:
        """Write the Pauli twirl of relaxation and dephasing, for as long as the slowest operation takes."""
        row, time = self._row(qubit), max(self.durations.get(role, 0) for role in roles)
        flip = -math.expm1(-time / row.t1) / 4
        phase = max(-math.expm1(-time / row.t2) / 2 - flip, 0)
        return f"PAULI_CHANNEL_1[idle]({flip:.9g},{flip:.9g},{phase:.9g})" if flip + phase else ""

    def _row(self, qubit: int) -> QubitCalibration:
        if qubit not in self.qubits:
            raise ModelError(f"{self.files[0]} has no row for qubit {qubit}")
        return self.qubits[qubit]


@dataclass(frozen=True)
class RoleStrengths:
    """One probability for each role. The defaults are typical of transmons, and only start a fit."""

    probabilities: Mapping[str, float] = field(
        default_factory=lambda: {
            "one_qubit_gate": 1e-3,
            "two_qubit_gate": 5e-3,
            "readout": 1e-2,
            "reset": 3e-3,
            "idle": 5e-3,
            "idle_during_gates": 5e-4,
        }
    )
    names: Mapping[int, str] = field(default_factory=dict)

    def error(self, role: str, qubits: tuple[int, ...]) -> float:
        """Return the role's probability, whatever the qubits."""
        return self.probabilities[role]

    def waiting(self, qubit: int, roles: set[str]) -> str:
        """Write a depolarising channel."""
        role = "idle" if roles - set(GATES) else "idle_during_gates"
        return f"DEPOLARIZE1[{role}]({self.probabilities[role]:.9g})"


def add_noise(circuit: Circuit, calibration: Calibration) -> Circuit:
    """Return a noiseless circuit with the calibration's noise, each channel tagged with its role.

    >>> print(add_noise(Circuit("one", "H 0\\nM 0"), RoleStrengths()).text)
    H 0
    DEPOLARIZE1[one_qubit_gate](0.001) 0
    M[readout](0.01) 0
    DEPOLARIZE1[idle](0.005) 0
    """
    operations = list(_instructions(circuit.parsed))
    if circuit.is_error_model or any(
        stim.gate_data(one.name).is_noisy_gate and any(one.gate_args_copy()) for one in operations
    ):
        raise ModelError(
            f"{circuit.name} has noise already. Give the noiseless circuit, or leave out "
            f"{spell('calibration')}."
        )
    used = {qubit for one in operations if _operates(one) for group in qubit_groups(one) for qubit in group}
    names = calibration.names
    lines = [f"QUBIT_COORDS[{escaped(names[qubit])}] {qubit}" for qubit in sorted(used) if qubit in names]
    try:
        lines += _noisy_lines(circuit.parsed, calibration, sorted(used))
    except ModelError as error:
        raise ModelError(f"{error}, which {circuit.name} uses. Add one, or correct the circuit.") from None
    return replace(circuit, text="\n".join(lines))


def _instructions(block: stim.Circuit) -> Iterator[stim.CircuitInstruction]:
    for item in block:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from _instructions(item.body_copy())
        else:
            yield item


def _operates(instruction: stim.CircuitInstruction) -> bool:
    """Say whether it takes time on qubits."""
    if instruction.name == "MPAD" or instruction.name.startswith("HERALDED"):
        return False
    return kind_of(instruction.name) not in ("tick", "annotation", "noise")


def _noisy_lines(block: stim.Circuit, calibration: Calibration, used: list[int]) -> list[str]:
    """Cut a block into layers, each ending at a TICK, at a loop, or where a qubit is needed again."""
    lines: list[str] = []
    layer = _Layer(calibration, used)
    for item in block:
        if isinstance(item, stim.CircuitRepeatBlock):
            body = _noisy_lines(item.body_copy(), calibration, used)
            lines += [*layer.close(), f"REPEAT {item.repeat_count} {{", *body, "}"]
        elif item.name == "TICK":
            lines += [*layer.close(), str(item)]
        elif not _operates(item):
            layer.lines.append(str(item))
        else:
            # stim joins neighbouring instructions of one kind, so one of them can span two layers.
            for group in item.target_groups():
                if not layer.busy.isdisjoint(target.qubit_value for target in group):
                    lines += layer.close()
                layer.add(item.name, group)
    return lines + layer.close()


class _Layer:
    """Operations that happen at once, each written with its noise."""

    def __init__(self, calibration: Calibration, used: list[int]) -> None:
        self._calibration, self._used = calibration, used
        self._roles: set[str] = set()
        self._read: set[int] = set()
        self.busy: set[int] = set()
        self.lines: list[str] = []

    def add(self, name: str, group: list[stim.GateTarget]) -> None:
        """Take in one use of a gate, measurement or reset."""
        qubits, kind = tuple(target.value for target in group), kind_of(name)
        measures = stim.gate_data(name).produces_measurements
        if (len(group) > 1 and measures) or name in ("MPP", "SPP", "SPP_DAG"):
            raise ModelError(f"A calibration has no row for {name}")
        use = str(stim.CircuitInstruction(name, group))
        if kind == "idle" or not all(target.is_qubit_target for target in group):
            # A wait takes as long as a one-qubit gate. A Pauli that a bit controls takes no time.
            self._roles |= {"one_qubit_gate"} if kind == "idle" else set()
            self.lines.append(use)
            return
        self.busy.update(qubits)
        self._roles.add(kind)
        if measures:
            self._roles.add("readout")
            self._read.update(qubits if kind == "readout" else ())  # a reset undoes the decay
            use = use.replace(" ", f"[readout]({self._calibration.error('readout', qubits):.9g}) ", 1)
        self.lines.append(use)
        if kind != "readout" and (probability := self._calibration.error(kind, qubits)):
            channel = _DEPOLARIZE.get(kind, "Z_ERROR" if name.endswith("X") else "X_ERROR")
            self.lines.append(f"{channel}[{kind}]({probability:.9g}) {' '.join(map(str, qubits))}")

    def close(self) -> list[str]:
        """Return the layer's lines, and then the noise of the qubits that wait or are read. Start a new one.

        A measured readout error includes the decay that spoils the record, so decay here comes after it.
        """
        waiting = (
            [qubit for qubit in self._used if qubit not in self.busy - self._read] if self._roles else []
        )
        channels = ((self._calibration.waiting(qubit, self._roles), qubit) for qubit in waiting)
        lines = self.lines + [f"{channel} {qubit}" for channel, qubit in channels if channel]
        self._roles, self._read, self.busy, self.lines = set(), set(), set(), []
        return lines
