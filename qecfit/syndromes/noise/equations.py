"""Detection statistics as equations for the factors on a circuit's noise sources.

The mean of (-1)^(parity of a set of detectors) is exp(-2y), where y sums the intensities of the mechanisms
that flip an odd number of them. So y is almost linear in the factors, and the same form gives the
covariance of any two such means. The sets are each detector and each counted pair.

A pair's statistic is (y_i + y_j - y_ij)/2, the intensity that the two share. A detector's is what is left of
y_i beside its pairs, so that a poorly calibrated qubit or coupler moves few statistics. Those that repeat
from cycle to cycle are summed, in units of faults.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import SyndromeCounts
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.noise.mechanisms import Floats, SourcedMechanisms, mechanisms_of
from qecfit.syndromes.records import CountedSetting

# This many cycles at each end differ from the rest, and are summed apart: they separate reset from readout.
_END_CYCLES = 2
# A source that is fitted to nothing still leaves the shot noise of this factor, in case it is there.
_LEAST_FACTOR = 0.1


@dataclass(frozen=True, eq=False)
class _Block:
    """One circuit's parities.

    Attributes
    ----------
    columns
        The position of each of its sources among all.
    odd
        Sparse (mechanism, parity): 1 where the mechanism flips the parity.
    measured
        The mean of (-1)^parity.
    rows, recombine
        The sum that each recombined statistic goes into, and the sparse (statistic, parity) matrix.
    """

    mechanisms: SourcedMechanisms
    columns: list[int]
    odd: Any
    measured: Floats
    shots: int
    rows: list[int]
    recombine: Any


class DetectionEquations:
    """The summed detection statistics of an experiment, as functions of the factors.

    Attributes
    ----------
    probabilities
        For each source, the probability of each of its channels.
    places
        For each sum, a number for its check or pair of checks. Sums of one place share its faults of
        calibration.
    exact
        Whether every circuit's error model is.
    """

    def __init__(self, settings: Sequence[CountedSetting]) -> None:
        self.probabilities: dict[str, list[float]] = {}
        self._blocks: list[_Block] = []
        sums: dict[tuple[Hashable, Hashable], int] = {}
        for setting in settings:
            if setting.circuit is None:
                continue
            mechanisms, counts = mechanisms_of(setting.circuit), setting.counts
            for name, listed in mechanisms.probabilities.items():
                self.probabilities.setdefault(name, []).extend(listed)
            members, recombine = _parity_sets(counts)
            odd = (mechanisms.detectors @ members).astype(float)
            odd.data %= 2
            odd.eliminate_zeros()
            fired = counts.fired
            flipped = np.concatenate([fired, fired[counts.pairs].sum(axis=1) - 2 * counts.together])
            keys = ((place, (setting.basis, when)) for place, when in _places(setting.circuit, counts))
            self._blocks.append(
                _Block(
                    mechanisms,
                    columns=[list(self.probabilities).index(name) for name in mechanisms.sources],
                    odd=odd,
                    measured=1 - 2 * flipped / counts.shots,
                    shots=counts.shots,
                    rows=[sums.setdefault(key, len(sums)) for key in keys],
                    recombine=recombine,
                )
            )
        numbers: dict[Hashable, int] = {}
        self.places = np.array([numbers.setdefault(place, len(numbers)) for place, _ in sums])
        self.exact = all(block.mechanisms.exact for block in self._blocks)

    def linearise(self, factors: Floats) -> tuple[Floats, Floats]:
        """Return the measured less the predicted sums, and the (sum, source) derivatives of the predicted."""
        residuals, slopes = np.zeros(len(self.places)), np.zeros((len(self.places), len(factors)))
        for block in self._blocks:
            own, summing = factors[block.columns], block.shots * self._summing(block)
            exponents = block.odd.T @ block.mechanisms.intensities_at(own).sum(axis=1)
            # To first order this is the measured less the predicted y, and it has no bias at few shots.
            residuals += summing @ ((1 - block.measured * np.exp(np.minimum(2 * exponents, 10))) / 2)
            slopes[:, block.columns] += summing @ (block.odd.T @ block.mechanisms.slopes_at(own))
        return residuals, slopes

    def covariance(self, factors: Floats) -> Any:
        """Return the sparse covariance of the sums. Half a fault is added to each, for the rare ones."""
        total = sparse.eye_array(len(self.places)) / 2
        for block in self._blocks:
            own, summing = np.maximum(factors[block.columns], _LEAST_FACTOR), self._summing(block)
            intensities = np.maximum(block.mechanisms.intensities_at(own).sum(axis=1), 0)
            shared = (block.odd.T @ (sparse.diags_array(intensities) @ block.odd)).tocsr()
            shared.data = np.expm1(np.minimum(4 * shared.data, 20)) / 4
            total = total + block.shots * (summing @ shared @ summing.T)
        return total.tocsc()

    def _summing(self, block: _Block) -> Any:
        size = len(block.rows)
        adding = sparse.csr_array((np.ones(size), (block.rows, np.arange(size))), (len(self.places), size))
        return adding @ block.recombine


def _parity_sets(counts: SyndromeCounts) -> tuple[Any, Any]:
    """Return the (detector, parity) matrix of members, and the matrix that recombines the parities."""
    detectors, pairs = len(counts.fired), len(counts.pairs)
    ends = sparse.csr_array(
        (np.ones(2 * pairs), (np.repeat(np.arange(pairs), 2), counts.pairs.ravel())), (pairs, detectors)
    )
    shared = sparse.hstack([ends, -sparse.eye_array(pairs)]) / 2
    left = sparse.eye_array(detectors, detectors + pairs) - ends.T @ shared
    return sparse.hstack([sparse.eye_array(detectors), ends.T]).tocsr(), sparse.vstack([left, shared]).tocsr()


def _places(circuit: Circuit, counts: SyndromeCounts) -> list[tuple[Hashable, Hashable]]:
    """Say where and when each detector, and then each pair, lies. All cycles in the middle count as one."""
    cycle, column = np.nonzero(counts.grid >= 0)
    order = np.argsort(counts.grid[cycle, column])
    positions = layout_of(circuit).positions
    cycles, checks = cycle[order].tolist(), [positions[at] or at for at in column[order].tolist()]
    last = len(counts.grid) - 1
    members = [(at, at) for at in range(len(cycles))] + counts.pairs.tolist()
    return [
        (
            (frozenset((checks[i], checks[j])), abs(cycles[j] - cycles[i])),
            (min(cycles[i], _END_CYCLES), min(last - cycles[j], _END_CYCLES), checks[i]),
        )
        for i, j in members
    ]
