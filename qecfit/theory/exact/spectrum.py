"""From transfer arrays to decays: the leading eigenvalue, its amplitude and the exact curve.

T = gamma - 2F, with gamma the syndrome transitions and F the probability of one that also flips the Pauli.
Small quantities are computed from F, never as a difference from 1, so they keep their relative precision.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecfit.paulis import LETTERS, RB, eigenvalues_from_probabilities, pauli_strings
from qecfit.theory.exact.faults import Floats
from qecfit.theory.exact.transfer import Transfer

_DENSE_SIZE = 256
_MAX_STEPS = 2000
_NEGLIGIBLE = 1e-30


@dataclass(frozen=True, eq=False)
class Chain:
    """One decay's view of the transfer arrays. It averages over the Paulis in the last axis of the vectors.

    Attributes
    ----------
    start, start_flipped
        The syndrome distribution after preparation, and the part of it in which the Pauli is flipped.
    readout_flips
        The probability that the readout flips the Pauli, for each syndrome.
    """

    gamma: Floats
    flips: Floats
    start: Floats
    start_flipped: Floats
    readout_flips: Floats

    @classmethod
    def of(cls, transfer: Transfer, name: str, prep: str | None = None, meas: str | None = None) -> "Chain":
        """Return the chain of a logical Pauli's memory experiment, or of `RB`, which is read in Z."""
        size, qubits = len(transfer.cycle), len(transfer.cycle).bit_length() // 2
        if name == RB:
            gamma, faulty = transfer.benchmarking_step()
            # The twirl makes a logical error a uniformly random one, and this share of those flips a Pauli.
            flips, read = faulty * (size / 2 / (size - 1)), read_together("Z", qubits)
        else:
            gamma, read = transfer.cycle.sum(axis=0), [name]
            flips = np.tensordot(flipping_errors(name), transfer.cycle, axes=1)
        start, readout = transfer.ends(read[-1], prep, meas)
        at_ends = np.stack([flipping_errors(pauli) for pauli in read], axis=1)
        return cls(gamma, flips, start.sum(axis=0)[:, None], start.T @ at_ends, readout.T @ at_ends)

    @property
    def matrix(self) -> Floats:
        """T."""
        return self.gamma - 2 * self.flips

    def deficits(self, cycles: NDArray[np.int64]) -> Floats:
        """Return 1 - lambda(K) at ascending `cycles`, by steps over short gaps and squaring over long."""
        matrix, total, flipped = self.matrix, self.start, self.start_flipped
        deficits = []
        for gap in np.diff(cycles, prepend=0).tolist():
            if gap <= max(len(matrix), 16):
                for _ in range(gap):
                    total, flipped = self.gamma @ total, matrix @ flipped + self.flips @ total
            else:
                total, flipped = self._leap(total, flipped, gap)
            failure = flipped * (1 - 2 * self.readout_flips) + total * self.readout_flips
            deficits.append(2 * failure.sum() / failure.shape[1])
        return np.array(deficits)

    def _leap(self, total: Floats, flipped: Floats, cycles: int) -> tuple[Floats, Floats]:
        gamma, flips = self.gamma, self.flips
        while cycles:
            matrix = gamma - 2 * flips
            if cycles & 1:
                total, flipped = gamma @ total, matrix @ flipped + flips @ total
            gamma, flips, cycles = gamma @ gamma, matrix @ flips + flips @ gamma, cycles >> 1
            # Rounding in the column sums would otherwise double with each squaring.
            norm = gamma.sum(axis=0)
            gamma, flips = gamma / norm, flips / norm
        return total, flipped


@dataclass(frozen=True)
class Spectrum:
    """The leading part of a chain. What is not defined, for want of a single leading eigenvalue, is None.

    Attributes
    ----------
    deficit
        1 - chi.
    settled_after
        The cycles after which the other eigenvalues have died out, if they do so soon.
    """

    deficit: float | None
    second: float
    amplitude: float | None = None
    c_meas: float | None = None
    settled_after: int | None = None


def solve(chain: Chain) -> Spectrum:
    """Find the leading eigenvalue and both of its eigenvectors."""
    matrix = chain.matrix
    (leading, second), right = _two_leading(matrix)
    if abs(leading.imag) > 1e-12:
        return Spectrum(None, abs(second))
    if abs(second) >= abs(leading) * (1 - 1e-12) or abs(leading) < 1e-12:
        return Spectrum(1 - leading.real, abs(second))
    ratio = max(abs(second / leading), 1e-2)
    steps = math.ceil(math.log(_NEGLIGIBLE) / math.log(ratio))
    settles = steps <= _MAX_STEPS
    # Power iteration gives the vector's tiny entries the relative precision that an eigensolver does not.
    left = np.ones(len(matrix)) if settles and leading.real > 0.5 else _two_leading(matrix.T)[1]
    for _ in range(min(steps, _MAX_STEPS)):
        right, left = matrix @ right / leading.real, left @ matrix / leading.real
    overlap, weight = left @ right, right.sum()
    if abs(weight) < 1e-6 * np.abs(right).sum():
        return Spectrum(1 - leading.real, abs(second))
    c_meas = right @ (1 - 2 * chain.readout_flips) / weight
    c_prep = left @ (chain.start - 2 * chain.start_flipped) * weight / overlap
    return Spectrum(
        # Summing T v = chi v over its rows, where gamma's columns add up to 1.
        deficit=float(2 * chain.flips.sum(axis=0) @ right / weight),
        second=abs(second),
        amplitude=float(np.mean(c_prep * c_meas)),
        c_meas=float(c_meas.mean()),
        settled_after=steps if settles else None,
    )


def perturbation_norm(flips: Floats, marginal: Floats) -> float:
    """Return the operator norm of 2 sqrt(Sigma) E_P sqrt(Sigma), where E_P = flips / marginal."""
    occurs = marginal > 0
    root = np.sqrt(marginal[occurs])
    matrix = 2 * flips[np.ix_(occurs, occurs)] * root / root[:, None]
    if len(matrix) > _DENSE_SIZE and matrix.any():
        from scipy.sparse.linalg import ArpackError, svds

        with contextlib.suppress(ArpackError):
            return float(svds(matrix, k=1, v0=np.ones(len(matrix)), return_singular_vectors=False)[0])
    return float(np.linalg.norm(matrix, 2)) if matrix.any() else 0.0


def read_together(letter: str, qubits: int) -> list[str]:
    """List the Paulis that one measurement of every qubit in the basis `letter` gives."""
    return [p for p in pauli_strings(qubits)[1:] if not set(p) - {"I", letter}]


def flipping_errors(pauli: str) -> Floats:
    """Return 1 for each logical error that anticommutes with `pauli`, and 0 for the others."""
    point = np.zeros(4 ** len(pauli))
    point[int("".join(str(LETTERS.index(letter)) for letter in pauli), 4)] = 1
    return (1 - eigenvalues_from_probabilities(point)) / 2


def _two_leading(matrix: Floats) -> tuple[list[complex], Floats]:
    """Return the two eigenvalues of largest modulus and the right eigenvector of the first."""
    found: Any = None
    if len(matrix) > _DENSE_SIZE:
        from scipy.sparse.linalg import ArpackError, eigs

        # ARPACK gives up on some matrices of low rank; the dense solver then takes over.
        with contextlib.suppress(ArpackError):
            found = eigs(matrix, k=3, v0=np.random.default_rng(0).random(len(matrix)), maxiter=100)
    values, vectors = found or np.linalg.eig(matrix)
    order = np.lexsort((-values.real, -np.abs(values)))
    vector = vectors[:, order[0]]
    return [complex(value) for value in values[order[:2]]], (vector / vector[np.abs(vector).argmax()]).real
