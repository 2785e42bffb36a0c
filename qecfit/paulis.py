"""Pauli strings, and the transform between a Pauli channel's probabilities and its eigenvalues."""

import itertools

import numpy as np
from numpy.typing import ArrayLike, NDArray

LETTERS = "IXYZ"
_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], dtype=float)

# Where results list decays by Pauli, the key of randomized benchmarking, whose one decay belongs to no Pauli.
RB = "rb"


def pauli_strings(qubits: int) -> list[str]:
    """List all 4^k Pauli strings in the order that every array over Paulis uses.

    >>> pauli_strings(2)[:6]
    ['II', 'IX', 'IY', 'IZ', 'XI', 'XX']
    """
    return ["".join(letters) for letters in itertools.product(LETTERS, repeat=qubits)]


def anticommute(first: str, second: str) -> bool:
    """Say whether two Pauli strings of one length anticommute.

    >>> anticommute("XI", "ZZ"), anticommute("XX", "ZZ")
    (True, False)
    """
    return sum(a != b and "I" not in (a, b) for a, b in zip(first, second, strict=True)) % 2 == 1


def eigenvalues_from_probabilities(probabilities: ArrayLike) -> NDArray[np.float64]:
    """Apply the Walsh-Hadamard transform along the last axis, which follows `pauli_strings`.

    >>> eigenvalues_from_probabilities([0.993, 0.002, 0.001, 0.004]).round(3).tolist()
    [1.0, 0.99, 0.988, 0.994]
    """
    values = np.asarray(probabilities, dtype=float)
    shape = values.shape
    stride = 1
    while stride < shape[-1]:
        values = _SIGNS @ values.reshape(*shape[:-1], -1, 4, stride)
        stride *= 4
    return values.reshape(shape)


def probabilities_from_eigenvalues(eigenvalues: ArrayLike) -> NDArray[np.float64]:
    """Invert `eigenvalues_from_probabilities`. The result is negative where the map is not a channel."""
    transformed = eigenvalues_from_probabilities(eigenvalues)
    return np.asarray(transformed / transformed.shape[-1])
