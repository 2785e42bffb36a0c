"""An experiment as Markov steps on the syndrome and the logical flip left after a perfect correction."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qecfit.paulis import RB
from qecfit.theory.exact.faults import Floats
from qecfit.theory.model.ends import covers


@dataclass(frozen=True, eq=False)
class EndArray:
    """A preparation's or a readout's probabilities, and the one basis in which they hold, if any."""

    probabilities: Floats
    basis: str | None = None


@dataclass(frozen=True, eq=False)
class Transfer:
    """The steps of an experiment in the paper's tilde frame. Logical flips follow `pauli_strings`.

    Attributes
    ----------
    cycle
        The probability of ``[logical flip, output syndrome]`` given the ``[input syndrome]``.
    preparations
        By name, the probability of ``[logical flip, syndrome]`` after preparation. One with no name is "".
    readouts
        By name, the probability of a ``[logical flip]`` in the readout given the ``[syndrome]``.
    gate
        As `cycle`, for the noise of a logical gate. None where the gates are perfect.
    """

    cycle: Floats
    preparations: dict[str, EndArray]
    readouts: dict[str, EndArray]
    gate: Floats | None = None

    @property
    def prep(self) -> Floats:
        """The probabilities of the first preparation."""
        return next(iter(self.preparations.values())).probabilities

    @property
    def readout(self) -> Floats:
        """The probabilities of the first readout."""
        return next(iter(self.readouts.values())).probabilities

    def settings(self, pauli: str) -> tuple[list[str], list[str]]:
        """Name the preparations and the readouts that serve a logical Pauli, one letter for all, or `RB`."""
        if pauli == RB or len(pauli) == 1:
            pauli = ("Z" if pauli == RB else pauli) * (len(self.cycle).bit_length() // 2)
        return _serving(self.preparations, pauli), _serving(self.readouts, pauli)

    def match(self, pauli: str, prep: str, meas: str) -> tuple[str, str] | None:
        """Return the preparation and the readout that stand for those of the data, if the model has both.

        One without a name stands for any. Data without a name gets the only one that serves its Pauli.
        """
        found = [
            names[0] if names == [""] or (len(names) == 1 and not name) else name if name in names else None
            for name, names in zip((prep, meas), self.settings(pauli), strict=True)
        ]
        return None if found[0] is None or found[1] is None else (found[0], found[1])

    def ends(self, pauli: str, prep: str | None = None, meas: str | None = None) -> tuple[Floats, Floats]:
        """Return both ends' arrays. The default is the first that serves `pauli`, else a perfect one."""
        preps, readouts = self.settings(pauli)
        start, end = np.zeros((2, *self.cycle.shape[:2]))
        start[0, 0] = end[0] = 1
        return (
            self.preparations[prep or preps[0]].probabilities if preps else start,
            self.readouts[meas or readouts[0]].probabilities if readouts else end,
        )

    def benchmarking_step(self) -> tuple[Floats, Floats]:
        """Return gamma[out, in] of a gate's noise and then a cycle, and the part with any logical error."""
        gamma, faulty = self.cycle.sum(axis=0), self.cycle[1:].sum(axis=0)
        if self.gate is None:
            return gamma, faulty
        faulty = faulty @ self.gate[0]
        for error in np.flatnonzero(self.gate[1:].any(axis=(1, 2))) + 1:
            # The gate's error remains unless the cycle makes the same one.
            faulty += np.maximum(gamma - self.cycle[error], 0) @ self.gate[error]
        return gamma @ self.gate.sum(axis=0), faulty


def _serving(ends: Mapping[str, EndArray], pauli: str) -> list[str]:
    return [name for name, end in ends.items() if covers(end.basis, pauli)]
