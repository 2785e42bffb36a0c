"""The constants of Theorem 1 in Kwiatkowski et al., arXiv:2509.16887."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_INFIDELITY = 1 / 64


@dataclass(frozen=True)
class ResidualBound:
    """The bound ``|lambda(K) - C_prep C_meas chi^K| <= G' epsilon^K``.

    Attributes
    ----------
    epsilon
        The factor by which the bound shrinks per cycle.
    g_prime
        G', the prefactor for Pauli expectation values.
    within_theorem
        False where the infidelity is above 1/64. The constants are then those at 1/64 and guarantee nothing.

    Examples
    --------
    >>> ResidualBound.from_infidelity(0.02).within_theorem
    False
    """

    epsilon: float
    g_prime: float
    within_theorem: bool = True

    @classmethod
    def from_infidelity(cls, infidelity: float) -> "ResidualBound":
        """Build the bound from eps_1 = 1 - f1, or from one Pauli's flip probability q_P.

        Parameters
        ----------
        infidelity
            eps_1 or q_P.

        Returns
        -------
        ResidualBound
            With ``epsilon = 2 (1 + sqrt 2) sqrt(infidelity)``.

        Examples
        --------
        >>> bound = ResidualBound.from_infidelity(1e-3)
        >>> round(bound.epsilon, 6), round(bound.g_prime, 6)
        (0.152688, 2.194739)
        """
        norm = 2 * math.sqrt(min(max(infidelity, 0.0), MAX_INFIDELITY))
        return cls._from_norm(norm, bool(infidelity <= MAX_INFIDELITY))

    @classmethod
    def from_perturbation_norm(cls, norm: float) -> "ResidualBound":
        """Build the sharper bound from the operator norm of 2 sqrt(Sigma) E_P sqrt(Sigma), valid to 1/4.

        Parameters
        ----------
        norm
            The norm, as in `qecfit.theory.PredictedDecay.perturbation_norm`.

        Returns
        -------
        ResidualBound
            With ``epsilon = (1 + sqrt 2) norm``.

        Examples
        --------
        >>> round(ResidualBound.from_perturbation_norm(0.25).epsilon, 6)
        0.603553
        """
        return cls._from_norm(min(float(norm), 0.25), bool(norm <= 0.25))

    @classmethod
    def _from_norm(cls, norm: float, within_theorem: bool) -> "ResidualBound":
        epsilon = (1 + math.sqrt(2)) * norm
        return cls(epsilon, 1 + 1 / (1 - epsilon / (1 - norm)), within_theorem)

    def g(self, logical_qubits: int = 1) -> float:
        """Return G = G' sqrt(2^k), the prefactor for outcome probabilities.

        Parameters
        ----------
        logical_qubits
            k.

        Returns
        -------
        float
            G.

        Examples
        --------
        >>> ResidualBound(epsilon=0.1, g_prime=2.1).g(2)
        4.2
        """
        return self.g_prime * math.pow(2, logical_qubits / 2)

    def at(self, cycles: ArrayLike, *, preparation_cycles: int = 1) -> NDArray[np.float64]:
        """Return the bound on a Pauli expectation value after `cycles` cycles.

        Parameters
        ----------
        cycles
            The cycle counts K.
        preparation_cycles
            The theorem needs a preparation with the cycle's own syndrome distribution, so by default the
            first cycle counts as preparation and the exponent is K - 1.

        Returns
        -------
        numpy.ndarray
            The bound, in the shape of `cycles`.

        Examples
        --------
        >>> ResidualBound(epsilon=0.5, g_prime=4).at([1, 2, 3]).tolist()
        [4.0, 2.0, 1.0]
        """
        exponent = np.maximum(np.asarray(cycles, dtype=float) - preparation_cycles, 0)
        return np.asarray(self.g_prime * self.epsilon**exponent)

    def first_cycle_below(self, tolerance: float, *, preparation_cycles: int = 1) -> int:
        """Return the first K at which the bound is at most `tolerance`.

        Parameters
        ----------
        tolerance
            A positive error in a Pauli expectation value.
        preparation_cycles
            As for `at`.

        Returns
        -------
        int
            The cycle count.

        Examples
        --------
        >>> ResidualBound.from_infidelity(1e-3).first_cycle_below(1e-3)
        6
        """
        if tolerance >= self.g_prime:
            return 0
        if self.epsilon == 0:
            return preparation_cycles + 1
        return preparation_cycles + math.ceil(math.log(tolerance / self.g_prime) / math.log(self.epsilon))
