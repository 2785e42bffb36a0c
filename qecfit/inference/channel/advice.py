"""What would close the range of f1, and what an assumption would make of it."""

import itertools
import math

import numpy as np

from qecfit.core.estimate import Estimate
from qecfit.data.flips import MAX_FULL_QUBITS
from qecfit.inference.channel import wording
from qecfit.inference.channel.ranges import any_flip_weights
from qecfit.inference.channel.result import AssumedFidelity
from qecfit.inference.channel.shot_groups import in_basis
from qecfit.inference.channel.sums import ANY, ProbabilityEstimates
from qecfit.paulis import pauli_strings


def closing_measurement(
    flips: ProbabilityEstimates, qubits: int, *, per_qubit: bool
) -> tuple[tuple[str, ...], str]:
    """Return the bases to measure next, and a sentence that says what they would achieve."""
    known = flips.determined
    if qubits > MAX_FULL_QUBITS or per_qubit:
        return _for_block(known, qubits)
    bases: list[str] = []
    # Paulis on all qubits come first: each needs a basis of its own, which gives shorter ones for free.
    for pauli in sorted(pauli_strings(qubits)[1:], key=lambda pauli: pauli.count("I")):
        if pauli not in known and not any(in_basis(pauli, basis) for basis in bases):
            bases.append(pauli.replace("I", "Z"))
    open_decays = [name for name in flips.names if name not in known]
    return tuple(bases), wording.closing_advice(bases, qubits, len(known), open_decays)


def independent_flips(flips: ProbabilityEstimates, qubits: int, tail: float) -> AssumedFidelity | None:
    """Return f1 = (1 - q_X)(1 - q_Z), where q is the probability that some qubit flips in that basis."""
    bases = any_flip_weights(flips, qubits)
    if not {"X" * qubits, "Z" * qubits} <= bases.keys():
        return None
    weights = np.array([bases["X" * qubits], bases["Z" * qubits]])
    rates = [float(row[row > 0] @ flips.value[row > 0]) for row in weights]
    if math.isnan(sum(rates)):
        return None
    x, z = (min(max(1 - q, 0.0), 1.0) for q in rates)
    _, _, down, up = flips.spread(np.array([[z, x]]) @ weights, tail)
    f1 = Estimate(x * z, max(x * z - up[0], 0), min(x * z + down[0], 1))
    return AssumedFidelity("independent-xz", wording.INDEPENDENT_XZ, f1)


def _for_block(known: tuple[str, ...], qubits: int) -> tuple[tuple[str, ...], str]:
    seen: list[set[str]] = [set() for _ in range(qubits)]
    for name in known:
        if name.startswith(ANY) or len(name.strip("I")) == 1:
            for letters, letter in zip(seen, name.lstrip(ANY), strict=True):
                letters.add(letter)
    lacking = [[letter for letter in "XZY" if letter not in letters] for letters in seen]
    bases = tuple("".join(basis) for basis in itertools.zip_longest(*lacking, fillvalue="Z"))
    return bases, wording.block_advice(bases, qubits)
