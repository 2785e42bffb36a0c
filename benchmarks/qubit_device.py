"""A simulated logical qubit with Pauli noise, a rotation and damping, by Kraus operators.

It shares no code with the fit. The benchmarks, the tests and the bundled tomography example use it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

import qecfit

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
STATES = {"0": (3, 1), "1": (3, -1), "+": (1, 1), "-": (1, -1), "+i": (2, 1), "-i": (2, -1)}
OWN = tuple((state, "IXYZ"[axis]) for state, (axis, _) in STATES.items())
ALL = tuple((state, basis) for state in STATES for basis in "XYZ")


def transfer_matrix(kraus):
    return np.einsum("iab,kbc,jcd,kad->ij", PAULIS, kraus, PAULIS, np.conj(kraus)).real / 2


def turn(vector):
    angle = np.linalg.norm(vector)
    generator = np.einsum("i,iab->ab", vector, PAULIS[1:]) / max(angle, 1e-300)
    return transfer_matrix([np.cos(angle / 2) * PAULIS[0] - 1j * np.sin(angle / 2) * generator])


def unit(*vector):
    return np.array(vector) / np.linalg.norm(vector)


@dataclass(frozen=True)
class Device:
    """A device and how it is measured.

    Attributes
    ----------
    pauli
        (pX, pY, pZ) for one cycle.
    omega, spread
        The mean rotation vector, and the one that a normal number multiplies for a whole shot.
    damping
        Amplitude damping toward 0.
    contrast, offset
        What the ends make of <X>, <Y> and <Z>.
    lean
        A rotation vector by which every prepared state is off.
    leakage
        The share of the Pauli errors that the first cycles lack, and the cycles in which it settles.
    scatter
        The relative scatter of the Pauli errors from run to run.
    """

    pauli: tuple = (0.001, 0.001, 0.001)
    omega: tuple = (0, 0, 0)
    spread: tuple = (0, 0, 0)
    damping: float = 0.0
    contrast: tuple = (0.99, 0.99, 0.99)
    offset: tuple = (0, 0, 0)
    lean: tuple = (0, 0, 0)
    leakage: tuple = (0, 1)
    scatter: float = 0.0
    settings: tuple = OWN
    cycles: tuple = tuple(range(11))
    shots: int = 1000

    def matrix(self, cycles):
        """Return the transfer matrix of so many cycles, averaged over the angle."""
        return sum(weight * np.linalg.matrix_power(one, cycles) for weight, one in self._cycles)

    @cached_property
    def _cycles(self):
        nodes, weights = np.polynomial.hermite_e.hermegauss(41 if any(self.spread) else 1)
        eigenvalues = [1, *(1 - 2 * (sum(self.pauli) - p) for p in self.pauli)]
        gamma = self.damping
        noise = np.diag(eigenvalues) @ transfer_matrix(
            np.array([[[1, 0], [0, (1 - gamma) ** 0.5]], [[0, gamma**0.5], [0, 0]]])
        )
        turns = (turn(np.add(self.omega, node * np.array(self.spread))) for node in nodes)
        return [(weight, noise @ one) for weight, one in zip(weights / weights.sum(), turns, strict=True)]

    @property
    def f1(self):
        return np.trace(self.matrix(1)) / 4

    def failure(self, state, basis, cycles, strength=1.0):
        """Return the probability of the outcome opposite to the state's sign."""
        axis, sign = STATES[state]
        at, (share, length) = "XYZ".index(basis), self.leakage
        start = turn(np.array(self.lean, dtype=float)) @ (np.eye(4)[0] + sign * np.eye(4)[axis])
        missing = share * length * -np.expm1(-cycles / length) + (1 - strength) * cycles
        component = (self.matrix(cycles) @ start)[1 + at]
        component *= np.exp(2 * (sum(self.pauli) - self.pauli[at]) * missing)
        return (1 - sign * (self.contrast[at] * component + self.offset[at])) / 2

    @cached_property
    def rows(self):
        return [(state, basis, cycles) for state, basis in self.settings for cycles in self.cycles]

    @cached_property
    def probabilities(self):
        return np.array([self.failure(*row) for row in self.rows])

    def table(self, rng=None):
        """Draw the counts. Without a generator they are the expected ones, rounded."""
        chances = self.probabilities
        if self.scatter:
            chances = [self.failure(*row, rng.lognormal(0, self.scatter)) for row in self.rows]
        errors = rng.binomial(self.shots, np.clip(chances, 0, 1)) if rng else np.rint(self.shots * chances)
        table = pd.DataFrame(self.rows, columns=["prep", "pauli", "cycles"])
        return table.assign(shots=self.shots, errors=errors.astype(int), decoding="per-cycle")

    def analyse(self, rng=None, **options):
        return qecfit.analyze(qecfit.load(self.table(rng)), **options).experiments[0]

    def told_width(self):
        """Return the width of f1's 95% interval in a fit that is told which terms are there.

        It is the Cramer-Rao limit with the ends free, and every component of a rotation that is present.
        """
        steps = [(name, step) for name in ("pauli", "contrast", "offset") for step in 1e-6 * np.eye(3)]
        steps += [("omega", step) for step in 1e-6 * np.eye(3) if any(self.omega)]
        steps += [("spread", 1e-6 * unit(*self.spread))] if any(self.spread) else []
        steps += [("damping", 1e-6)] * bool(self.damping)
        moved = []
        for name, step in steps:
            value = getattr(self, name) + step
            moved.append(replace(self, **{name: value if name == "damping" else tuple(value)}))
        chances = self.probabilities
        slopes = np.array([one.probabilities - chances for one in moved]) / 1e-6
        information = slopes * self.shots / (chances * (1 - chances)) @ slopes.T
        gradient = np.array([one.f1 - self.f1 for one in moved]) / 1e-6
        return 3.92 * np.sqrt(gradient @ np.linalg.pinv(information, rcond=1e-9) @ gradient)
