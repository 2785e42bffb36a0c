"""A circuit whose noise is sorted into named sources, each of which can be scaled."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import stim

from qecfit.errors import ModelError
from qecfit.syndromes.noise.period import Period, find_period
from qecfit.syndromes.noise.roles import find_roles

# An instruction's name, tag and arguments. stim escapes a bracket inside a tag.
_HEAD = re.compile(r"\w+(\[[^\]]*\])?(\([^)]*\))?")


@dataclass(frozen=True)
class Element:
    """The noise of one role, or one stim tag, on one qubit or pair. No qubits stand for all of them."""

    role: str
    qubits: tuple[int, ...] = ()

    @property
    def key(self) -> str:
        """The source's name, which is the same in whatever order a circuit lists the qubits."""
        return f"{self.role} {sorted(self.qubits)}" if self.qubits else self.role


@dataclass(frozen=True)
class _Channels:
    """Uses of one noisy instruction that belong to one source."""

    name: str
    source: str
    probabilities: list[float]
    targets: str


class SourcedCircuit:
    """A stim circuit with each noise channel assigned to a source: its tag, or else its role.

    Parameters
    ----------
    circuit
        The noisy circuit.
    by_element
        Whether each qubit and each pair has sources of its own.
    fold
        Whether to look for a period.

    Attributes
    ----------
    sources
        The names, in order of first use. A source whose probabilities are all 0 is left out.
    elements
        For each source, its role and qubits.
    probabilities
        For each source, the total error probability of each of its channels.
    period
        Where the circuit is folded.

    Examples
    --------
    >>> circuit = stim.Circuit("R 0\\nX_ERROR(0.01) 0\\nH 0\\nZ_ERROR[stark](0.02) 0\\nMX(0.03) 0")
    >>> SourcedCircuit(circuit).sources
    ('reset', 'stark', 'readout')
    """

    def __init__(self, circuit: stim.Circuit, *, by_element: bool = False, fold: bool = True) -> None:
        self.circuit, self.by_element = circuit, by_element
        flat = circuit.flattened()
        self._lines = str(flat).split("\n")
        self.period = period = find_period(flat, self._lines) if fold else Period()
        cut = period.start + period.length
        self._kept = [*range(min(cut, len(flat))), *range(cut + period.removed * period.length, len(flat))]
        instructions = [flat[at] for at in self._kept]
        self.elements: dict[str, Element] = {}
        self.probabilities: dict[str, list[float]] = {}
        # By the position of a noisy instruction in the folded circuit.
        self._noise: dict[int, list[_Channels]] = {}
        for at, roles in sorted(find_roles(instructions).items()):
            if any(instructions[at].gate_args_copy()) and instructions[at].targets_copy():
                repeats = 1 + period.removed if period.start <= at < cut else 1
                self._noise[at] = self._sort(instructions[at], self._lines[self._kept[at]], roles, repeats)
        self.sources = tuple(self.probabilities)

    def scaled(self, factors: Mapping[str, float]) -> stim.Circuit:
        """Return the flattened circuit with the probabilities of some sources multiplied.

        Parameters
        ----------
        factors
            By source. Others keep their strength, and a source that this circuit lacks is ignored.

        Returns
        -------
        stim.Circuit
            Each channel is tagged with its role, unless it had a tag.

        Examples
        --------
        >>> print(SourcedCircuit(stim.Circuit("M(0.01) 0")).scaled({"readout": 2}))
        M[readout](0.02) 0
        """
        return stim.Circuit(self.to_text(factors))

    def to_text(self, factors: Mapping[str, float]) -> str:
        """Write the circuit of `scaled` with every digit, where stim would keep six."""
        noisy = self._write_noise(factors, lambda source, _: escaped(self.elements[source].role))
        folded = self.period.fold_instructions(np.arange(len(self._lines))).tolist()
        return "\n".join(noisy.get(at, line) for at, line in zip(folded, self._lines, strict=True))

    def folded(self, factors: Mapping[str, float]) -> stim.Circuit:
        """Return the folded circuit, scaled, with tags such as ``1:7``: a part, and a place in `sources`.

        The parts are 0 before the template, 1 in it, 2 in the period after it, and 3 from there on.
        """
        places, period = {name: at for at, name in enumerate(self.sources)}, self.period

        def tag(source: str, at: int) -> str:
            part = min(max((at - period.start) // period.length + 1, 0), 3) if period.removed else 0
            return f"{part}:{places[source]}"

        noisy = self._write_noise(factors, tag)
        return stim.Circuit("\n".join(noisy.get(at, self._lines[line]) for at, line in enumerate(self._kept)))

    def _sort(
        self, instruction: stim.CircuitInstruction, line: str, roles: list[str], repeats: int
    ) -> list[_Channels]:
        """Split an instruction into runs of one source, and note their probabilities."""
        groups, targets = instruction.target_groups(), _HEAD.sub("", line, count=1).split()
        if len(roles) == 1 or instruction.tag:
            roles = [instruction.tag or roles[0]] * len(groups)
        placed = self.by_element and instruction.name != "MPAD"
        elements = [
            Element(role, tuple(target.value for target in group) if placed else ())
            for role, group in zip(roles, groups, strict=True)
        ]
        probabilities, runs, start = instruction.gate_args_copy(), [], 0
        for element, run in groupby(elements):
            count, source = len(list(run)), element.key
            end = start + count * len(targets) // len(groups)
            runs.append(_Channels(instruction.name, source, probabilities, " ".join(targets[start:end])))
            self.elements.setdefault(source, element)
            self.probabilities.setdefault(source, []).extend([sum(probabilities)] * count * repeats)
            start = end
        return runs

    def _write_noise(self, factors: Mapping[str, float], tag: Callable[[str, int], str]) -> dict[int, str]:
        def write(run: _Channels, at: int) -> str:
            factor = float(factors.get(run.source, 1))
            if not 0 <= factor * sum(run.probabilities) <= 1 + 1e-9:
                raise ModelError(f"{factor:.3g} times the noise source {run.source!r} is no probability.")
            arguments = ",".join(repr(factor * probability) for probability in run.probabilities)
            return f"{run.name}[{tag(run.source, at)}]({arguments}) {run.targets}"

        return {at: "\n".join(write(run, at) for run in runs) for at, runs in self._noise.items()}


def escaped(tag: str) -> str:
    """Write text as it must stand between the brackets of a stim tag."""
    return tag.replace("\\", "\\B").replace("]", "\\C").replace("\n", "\\n").replace("\r", "\\r")
