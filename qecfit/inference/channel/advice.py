"""What would close the range of f1, and what an assumption would make of it."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from qecfit.core.estimate import Estimate
from qecfit.data.flips import MAX_FULL_QUBITS
from qecfit.inference.channel.ranges import any_flip_weights
from qecfit.inference.channel.result import AssumedFidelity
from qecfit.inference.channel.shot_groups import in_basis
from qecfit.inference.channel.sums import ANY, Flips
from qecfit.paulis import pauli_strings


def closing_measurement(flips: Flips, qubits: int, *, per_qubit: bool) -> tuple[tuple[str, ...], str]:
    """Return the bases to measure next, and a sentence that says what they would achieve."""
    known = flips.determined
    if qubits > MAX_FULL_QUBITS or per_qubit:
        return _for_block(known, qubits)
    bases: list[str] = []
    # Paulis on all qubits come first: each needs a basis of its own, which gives shorter ones for free.
    for pauli in sorted(pauli_strings(qubits)[1:], key=lambda pauli: pauli.count("I")):
        if pauli not in known and not any(in_basis(pauli, basis) for basis in bases):
            bases.append(pauli.replace("I", "Z"))
    advice = f"Measuring in the {listed(bases)} {'basis' if len(bases) == 1 else 'bases'}"
    advice += ", with counts of flip patterns," if qubits > 1 else ""
    advice += " would close the range of f1."
    if len(known) == qubits == 1:
        advice += " Either one would give f1 a lower limit."
    if open_decays := [name for name in flips.names if name not in known]:
        advice += f" The present data does not determine the decay of {listed(open_decays)}."
    return tuple(bases), advice


def independent_flips(flips: Flips, qubits: int, tail: float) -> AssumedFidelity | None:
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
    return AssumedFidelity(
        "independent-xz",
        "This value assumes that X and Z flips are independent, so that Y errors arise only by coincidence.",
        Estimate(x * z, max(x * z - up[0], 0), min(x * z + down[0], 1)),
    )


def listed(names: Sequence[str], most: int = 9) -> str:
    """Join names for a sentence.

    >>> listed(["X", "Y", "Z"]), listed(["X", "Y", "Z"], 1)
    ('X, Y and Z', 'X and 2 more')
    """
    shown = [name.lstrip(ANY) for name in names[:most]]
    shown += [f"{len(names) - most} more"] if len(names) > most else []
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _for_block(known: tuple[str, ...], qubits: int) -> tuple[tuple[str, ...], str]:
    seen: list[set[str]] = [set() for _ in range(qubits)]
    for name in known:
        if name.startswith(ANY) or len(name.strip("I")) == 1:
            for letters, letter in zip(seen, name.lstrip(ANY), strict=True):
                letters.add(letter)
    lacking = [[letter for letter in "XZY" if letter not in letters] for letters in seen]
    bases = tuple("".join(basis) for basis in itertools.zip_longest(*lacking, fillvalue="Z"))
    closing = f"Closing the range of f1 takes flip patterns in all 3^{qubits} bases"
    closing += (
        f", which qecfit combines for up to {MAX_FULL_QUBITS} qubits." if qubits > MAX_FULL_QUBITS else "."
    )
    if not bases:
        return (), closing
    gain = "give f1 a lower limit" if len(bases) > 1 else "narrow the range"
    where = f"every qubit in {bases[0][0]}" if len(set(bases[0])) == 1 else f"in the {bases[0]} basis"
    return bases, f"Measuring {where} would {gain}. {closing}"
