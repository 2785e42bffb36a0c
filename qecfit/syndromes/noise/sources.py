"""A circuit whose noise is sorted into named sources, each of which can be scaled."""

import re
from collections.abc import Mapping
from itertools import groupby

import stim

from qecfit.errors import ModelError
from qecfit.syndromes.noise.roles import find_roles

# An instruction's name, tag and arguments. stim escapes a bracket inside a tag.
_HEAD = re.compile(r"\w+(\[[^\]]*\])?(\([^)]*\))?")


class SourcedCircuit:
    """A stim circuit with each noise channel assigned to a source: its tag, or else its role.

    Parameters
    ----------
    circuit
        The noisy circuit.

    Attributes
    ----------
    sources
        The names, in order of first use. A source whose probabilities are all 0 is left out.
    probabilities
        For each source, the total error probability of each of its channels.

    Examples
    --------
    >>> circuit = stim.Circuit("R 0\\nX_ERROR(0.01) 0\\nH 0\\nZ_ERROR[stark](0.02) 0\\nMX(0.03) 0")
    >>> SourcedCircuit(circuit).sources
    ('reset', 'stark', 'readout')
    """

    def __init__(self, circuit: stim.Circuit) -> None:
        instructions = list(circuit.flattened())
        roles = find_roles(instructions)
        self.probabilities: dict[str, list[float]] = {}
        # Lines of stim text. A noisy one is kept in parts: (instruction, source, probabilities, targets).
        self._lines: list[str | tuple[str, str, list[float], str]] = []
        for at, instruction in enumerate(instructions):
            text = str(instruction)
            if at not in roles or not any(probabilities := instruction.gate_args_copy()):
                self._lines.append(text)
                continue
            targets = _HEAD.sub("", text, count=1).split()
            names = [instruction.tag] if instruction.tag else roles[at]
            uses = len(instruction.target_groups()) // len(names)
            start = 0
            for source, run in groupby(names):
                count = len(list(run))
                end = start + count * len(targets) // len(names)
                self._lines.append((instruction.name, source, probabilities, " ".join(targets[start:end])))
                self.probabilities.setdefault(source, []).extend([sum(probabilities)] * count * uses)
                start = end
        self.sources = tuple(self.probabilities)

    def scaled(self, factors: Mapping[str, float], *, numbered: bool = False) -> stim.Circuit:
        """Return the flattened circuit with the probabilities of some sources multiplied.

        Parameters
        ----------
        factors
            By source. Others keep their strength, and a source that this circuit lacks is ignored.
        numbered
            Whether each channel is tagged with its source's position in `sources`, in place of its name.

        Returns
        -------
        stim.Circuit

        Examples
        --------
        >>> print(SourcedCircuit(stim.Circuit("M(0.01) 0")).scaled({"readout": 2}))
        M[readout](0.02) 0
        """
        return stim.Circuit(self.to_text(factors, numbered=numbered))

    def to_text(self, factors: Mapping[str, float], *, numbered: bool = False) -> str:
        """Write the circuit of `scaled` with every digit, where stim would keep six."""
        tags = {name: str(at) if numbered else _escaped(name) for at, name in enumerate(self.sources)}
        lines = []
        for line in self._lines:
            if isinstance(line, str):
                lines.append(line)
                continue
            name, source, probabilities, targets = line
            factor = float(factors.get(source, 1))
            if not 0 <= factor * sum(probabilities) <= 1 + 1e-9:
                raise ModelError(f"{factor:.3g} times the noise source {source!r} is no probability.")
            arguments = ",".join(repr(factor * probability) for probability in probabilities)
            lines.append(f"{name}[{tags[source]}]({arguments}) {targets}")
        return "\n".join(lines)


def _escaped(tag: str) -> str:
    return tag.replace("\\", "\\B").replace("]", "\\C").replace("\n", "\\n").replace("\r", "\\r")
