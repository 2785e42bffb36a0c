"""An experiment's leaked share, by cycle and by qubit, and the lifetime of its leakage."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecfit.core.estimate import Estimate
from qecfit.core.frames import Tabular
from qecfit.core.serialization import Serialized, stored_as

Floats = NDArray[np.float64]


@stored_as("QubitLeakage")
@dataclass(frozen=True, eq=False, kw_only=True)
class QubitLeakage(Serialized):
    """The readings of 2 on one qubit.

    Attributes
    ----------
    qubit, name, position
        Its index in the circuit, what a person calls it, and its coordinates, which may be empty.
    each_cycle
        Whether it is read in every cycle. If not, it is read at the end of each run.
    share
        The share of its readings that are 2, for each of `Leakage.cycles`. NaN, or null in JSON, where it was
        not read.
    mean
        That share over all its readings.

    Examples
    --------
    >>> one = QubitLeakage(qubit=9, name="qubit 9", share=np.array([0.25]), mean=Estimate(0.25, 0.2, 0.3))
    >>> one.to_dict()["share"]
    [0.25]
    """

    qubit: int
    name: str
    position: tuple[float, ...] = ()
    each_cycle: bool = True
    share: Floats
    mean: Estimate


@stored_as("Leakage")
@dataclass(frozen=True, eq=False, kw_only=True)
class Leakage(Serialized, Tabular):
    """The readings of 2 in an experiment, summed over its bases and runs, before any is discarded for them.

    Attributes
    ----------
    cycles
        The cycles in which anything was read, counted from 1.
    share, low, high
        For each of these, the share of 2s among the qubits that are read in every cycle, and its interval.
        A reading that is misclassified as 2 counts too.
    lifetime
        In cycles: 1 over the sum of the chances to return and to leak in one cycle. While the leaked share is
        small, that is the mean time for which a qubit stays leaked. Misreadings do not bias it. It needs
        three cycles, and is empty where the 2s are not seen to persist.
    qubits
        Each qubit's own share, the largest first.

    Examples
    --------
    >>> import qecfit, stim
    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=3, rounds=2, after_clifford_depolarization=0.01
    ... )
    >>> readings = circuit.compile_sampler(seed=0).sample(1000).astype(int)
    >>> readings[:20, 2] = 2
    >>> data = qecfit.from_raw(
    ...     measurements=readings, leaked=1, circuit=circuit, decoder="pymatching", cycles=2, pauli="Z"
    ... )
    >>> leakage = qecfit.analyze(data, method="ml").experiments[0].leakage
    >>> leakage.share.tolist(), leakage.qubits[0].name
    ([0.0, 0.01], 'qubit 1')
    """

    cycles: NDArray[np.int64]
    share: Floats
    low: Floats
    high: Floats
    lifetime: Estimate
    qubits: tuple[QubitLeakage, ...]

    def to_rows(self) -> list[dict[str, Any]]:
        """Return a row for each qubit and each cycle in which it was read.

        Returns
        -------
        list of dict

        Examples
        --------
        >>> share, open_ = np.array([0.25]), Estimate()
        >>> one = QubitLeakage(qubit=9, name="A1", share=share, mean=open_)
        >>> shares = {"share": share, "low": share, "high": share}
        >>> Leakage(cycles=np.array([1]), **shares, lifetime=open_, qubits=(one,)).to_rows()
        [{'qubit': 9, 'name': 'A1', 'cycle': 1, 'share': 0.25}]
        """
        return [
            {"qubit": one.qubit, "name": one.name, "cycle": cycle, "share": share}
            for one in self.qubits
            for cycle, share in zip(self.cycles.tolist(), one.share.tolist(), strict=True)
            if not np.isnan(share)
        ]
