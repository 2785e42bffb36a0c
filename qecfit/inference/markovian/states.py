"""Logical states and measurements, expanded in Paulis."""

import itertools
import re
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qecfit.data.flips import MAX_FULL_QUBITS
from qecfit.data.states import AXES, Eigenstate, eigenstate
from qecfit.errors import OptionError
from qecfit.inference.decay.series import Floats
from qecfit.paulis import pauli_strings

# A prediction lists 2^n outcomes for n measured qubits.
MAX_MEASURED_QUBITS = 10

_MATRICES = {"I": [[1, 0], [0, 1]], "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
_ROUNDING = 1e-12
_SLACK = 1e-6

Matrix = NDArray[np.complex128]


def expand(
    state: str | ArrayLike, measurement: str | ArrayLike, qubits: int
) -> tuple[list[str], dict[str, Floats]]:
    """Return the outcomes, and for each Pauli that matters how its eigenvalue enters their probabilities."""
    outcomes, effects = _effects(measurement, qubits)
    if isinstance(state, str):
        expectations = _product_expectations(state, list(effects), qubits)
    else:
        density = _density(state, qubits)
        expectations = [_trace(pauli, density) for pauli in effects]
    terms = {pauli: x * effect for x, (pauli, effect) in zip(expectations, effects.items(), strict=True)}
    return outcomes, {pauli: term for pauli, term in terms.items() if np.abs(term).max() > _ROUNDING}


def on_the_bloch_sphere(
    state: str | ArrayLike, measurement: str | ArrayLike
) -> tuple[Eigenstate | Floats, list[str], Floats]:
    """Return one qubit's state, the outcomes, and their probabilities' weights on 1, <X>, <Y> and <Z>."""
    outcomes, effects = _effects(measurement, 1)
    weights = np.array([effects.get(pauli, np.zeros(len(outcomes))) for pauli in pauli_strings(1)])
    if isinstance(state, str):
        return named_states(state, 1)[0], outcomes, weights
    density = _density(state, 1)
    return np.array([_trace(pauli, density) for pauli in AXES]), outcomes, weights


def read_states(name: str, qubits: int) -> list[Eigenstate] | None:
    """Read a product of eigenstates: names apart by commas or spaces, or short ones in a row.

    >>> [tuple(state) for state in read_states("|0-i+>", 3)]
    [('Z', 1), ('Y', -1), ('X', 1)]
    """
    in_a_row = re.findall(r"[+−-][ij]|.", re.sub(r"[|>⟩〉\s]|_L$", "", name))
    for parts in ([name], re.split(r"\s*[,⊗]\s*|\s+", name.strip()), in_a_row):
        states = [state for part in parts if (state := eigenstate(part))]
        if len(states) == len(parts) == qubits:
            return states
    return None


def named_states(name: str, qubits: int) -> list[Eigenstate]:
    """Read a product of eigenstates, or refuse it."""
    if states := read_states(name, qubits):
        return states
    raise OptionError(
        f"The state is {name!r}. Give one of 0, 1, +, -, +i (or r) or -i (or l) for each of the model's "
        f"{qubits} logical qubit(s), or a state vector or density matrix."
    )


def _effects(measurement: str | ArrayLike, qubits: int) -> tuple[list[str], dict[str, Floats]]:
    if not isinstance(measurement, str):
        effect = _array(measurement, "measurement", qubits)
        if not _is_effect(effect):
            raise OptionError(
                "The measurement is not a valid effect. Give a Hermitian matrix with eigenvalues between 0 "
                "and 1, such as a projector."
            )
        parts = {pauli: _trace(pauli, effect) / 2**qubits for pauli in pauli_strings(qubits)}
        return ["effect"], {pauli: np.array([part]) for pauli, part in parts.items()}
    basis = measurement.upper()
    size = len(basis) - basis.count("I")
    if len(basis) != qubits or set(basis) - set("IXYZ") or not 0 < size <= MAX_MEASURED_QUBITS:
        raise OptionError(
            f"The measurement is {measurement!r}. Give one of X, Y, Z or I (not measured) for each of the "
            f"model's {qubits} logical qubit(s), and measure between 1 and {MAX_MEASURED_QUBITS} of them."
        )
    bits = np.array(list(itertools.product((0, 1), repeat=size)))
    paulis = itertools.product(*(("I",) if letter == "I" else ("I", letter) for letter in basis))
    effects = (-1.0) ** (bits @ bits.T) / 2**size
    return ["".join(map(str, row)) for row in bits], dict(zip(map("".join, paulis), effects, strict=True))


def _product_expectations(state: str, paulis: list[str], qubits: int) -> list[float]:
    values = [{"I": 1, letter: sign} for letter, sign in named_states(state, qubits)]
    return [
        float(np.prod([value.get(letter, 0) for value, letter in zip(values, pauli, strict=True)]))
        for pauli in paulis
    ]


def _density(state: ArrayLike, qubits: int) -> Matrix:
    density = _array(state, "state", qubits)
    if abs(np.trace(density) - 1) > _SLACK or not _is_effect(density):
        raise OptionError(
            f"The state is not physical; its trace is {np.trace(density).real:.6g}. Give a vector of norm 1, "
            "or a Hermitian matrix of trace 1 without negative eigenvalues."
        )
    return density


def _array(value: ArrayLike, name: str, qubits: int) -> Matrix:
    """Read a matrix, or a vector as its projector."""
    if qubits > MAX_FULL_QUBITS:
        raise OptionError(f"Above {MAX_FULL_QUBITS} logical qubits, give the {name} as a string.")
    size = 2**qubits
    try:
        array = np.asarray(value, dtype=complex)
    except (TypeError, ValueError):
        array = np.zeros(0, dtype=complex)
    if array.shape not in ((size,), (size, size)) or not np.isfinite(array).all():
        raise OptionError(
            f"The {name} is {value!r:.60}. Give a string, a vector of {size} numbers or a {size} by {size} "
            "matrix."
        )
    return array if array.ndim == 2 else np.outer(array, array.conj())


def _is_effect(matrix: Matrix) -> bool:
    hermitian = np.allclose(matrix, matrix.conj().T, atol=_SLACK)
    return bool(hermitian and np.all(np.abs(np.linalg.eigvalsh(matrix) - 0.5) <= 0.5 + _SLACK))


def _trace(pauli: str, matrix: Matrix) -> float:
    return float(np.trace(reduce(np.kron, (np.array(_MATRICES[letter]) for letter in pauli)) @ matrix).real)
