"""Detection statistics as equations for the factors on a circuit's elements.

The mean of (-1)^(parity of a set of detectors) is exp(-2y), where y sums the intensities of the mechanisms
that flip an odd number of them. So y is almost linear in the factors, and the same form gives the
covariance of any two such means. The sets are each detector and each counted pair.

A detector's statistic is y_i, its detection fraction. A pair's is (y_i + y_j - y_ij)/2, the intensity that
the two share, which is its p_ij. Those that repeat from cycle to cycle are summed, in units of faults. All
that is predicted comes from the folded circuit.
"""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import SyndromeCounts
from qecfit.syndromes.lags import Floats, Integers
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.noise.mechanisms import SourcedMechanisms
from qecfit.syndromes.noise.sources import Element, SourcedCircuit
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
        Sparse (mechanism, folded parity): 1 where the mechanism flips the parity.
    measured, folded
        For each parity of the whole circuit, the mean of (-1)^parity, and the folded one that stands for it.
    summing
        The sparse (sum, parity) matrix that recombines and sums the parities of the whole circuit.
    once, copies
        The same for the folded circuit; and with each statistic of the template as often as it recurs. Every
        copy has the same mean, and the same covariance with its surroundings.
    """

    mechanisms: SourcedMechanisms
    columns: Integers
    odd: Any
    measured: Floats
    folded: Integers
    shots: int
    summing: Any
    once: Any
    copies: Any


class DetectionEquations:
    """The summed detection statistics of an experiment, as functions of a factor on each element.

    Attributes
    ----------
    elements
        In the order of the factors.
    roles
        Their roles or tags, each once.
    uses, nominal, largest
        For each element, the number of its channels, their mean probability, and their largest.
    exact
        Whether every circuit's error model is.
    """

    def __init__(self, settings: Sequence[CountedSetting]) -> None:
        elements: dict[str, Element] = {}
        channels: dict[str, list[tuple[int, float, float]]] = {}
        sums: dict[Hashable, int] = {}
        found = []
        for setting in settings:
            if setting.circuit is not None:
                mechanisms, own, probabilities = _folded_model(setting.circuit)
                for name, summary in probabilities.items():
                    elements.setdefault(name, own[name])
                    channels.setdefault(name, []).append(summary)
                keys, which = _places(setting.circuit, setting.counts)
                rows = np.array([sums.setdefault((setting.basis, key), len(sums)) for key in keys])
                found.append((mechanisms, setting.counts, rows[which]))
        self.elements = tuple(elements.values())
        self.roles = tuple(dict.fromkeys(element.role for element in self.elements))
        self.uses = np.array([sum(count for count, _, _ in listed) for listed in channels.values()])
        self.nominal = np.array([sum(total for _, total, _ in listed) for listed in channels.values()])
        self.nominal = self.nominal / self.uses
        self.largest = np.array([max(most for _, _, most in listed) for listed in channels.values()])
        self.size, places = len(sums), {name: at for at, name in enumerate(elements)}
        self._blocks = [self._block(*one, places) for one in found]
        self.exact = all(block.mechanisms.exact for block in self._blocks)

    def linearise(self, factors: Floats) -> tuple[Floats, Any]:
        """Return the measured less the predicted sums, and the sparse (sum, element) derivatives."""
        residuals, slopes = np.zeros(self.size), sparse.csr_array((self.size, len(factors)))
        for block in self._blocks:
            own = factors[block.columns]
            growth = np.exp(np.minimum(2 * (block.odd.T @ block.mechanisms.intensities_at(own)), 10))
            # To first order this is the measured less the predicted y, and it has no bias at few shots.
            residuals += block.shots * (block.summing @ ((1 - block.measured * growth[block.folded]) / 2))
            by_mechanism = block.copies @ block.odd.T
            derivatives = block.mechanisms.slopes_at(own) @ _selection(block.columns, len(factors))
            slopes = slopes + block.shots * (by_mechanism @ derivatives)
        return residuals, slopes

    def covariance(self, factors: Floats) -> Any:
        """Return the sparse covariance of the sums. Half a fault is added to each, for the rare ones."""
        total = sparse.eye_array(self.size) / 2
        for block in self._blocks:
            own = np.maximum(factors[block.columns], _LEAST_FACTOR)
            intensities = np.maximum(block.mechanisms.intensities_at(own), 0)
            shared = block.odd.T.tocsr() @ (sparse.diags_array(intensities) @ block.odd)
            shared.data = np.expm1(np.minimum(4 * shared.data, 20)) / 4
            part = block.copies @ (shared @ block.once.T)
            total = total + block.shots / 2 * (part + part.T)
        return total.tocsr()

    def _block(
        self, mechanisms: SourcedMechanisms, counts: SyndromeCounts, rows: Integers, places: dict[str, int]
    ) -> _Block:
        fired, pairs, width = counts.fired, counts.pairs, mechanisms.detectors.shape[1]
        members = _members(counts)
        members -= mechanisms.period.detector_shifts(members[:, :1])
        _, first, folded, copies = np.unique(
            members @ [width, 1], return_index=True, return_inverse=True, return_counts=True
        )
        one, other = (_selection(end, width) for end in members[first].T)
        odd = (mechanisms.detectors @ one.maximum(other).T).tocsr()
        odd.data %= 2
        odd.eliminate_zeros()
        pooling, recombination = _selection(rows[first], self.size).T, _recombination(members[first])
        flipped = np.concatenate([fired, fired[pairs].sum(axis=1) - 2 * counts.together])
        return _Block(
            mechanisms,
            columns=np.array([places[name] for name in mechanisms.sources], dtype=np.int64),
            odd=odd,
            measured=1 - 2 * flipped / counts.shots,
            folded=folded,
            shots=counts.shots,
            summing=_selection(rows, self.size).T @ _recombination(_members(counts)),
            once=(pooling @ recombination).tocsr(),
            copies=(pooling.multiply(copies) @ recombination).tocsr(),
        )


@functools.lru_cache(maxsize=16)
def _folded_model(
    circuit: Circuit,
) -> tuple[SourcedMechanisms, dict[str, Element], dict[str, tuple[int, float, float]]]:
    """Return the mechanisms, the elements, and the count, sum and largest of each one's probabilities."""
    circuit.require_size()
    # The qubits of an error model's circuit are not the device's.
    sourced = SourcedCircuit(circuit.parsed, by_element=not circuit.is_error_model)
    summaries = {name: (len(each), sum(each), max(each)) for name, each in sourced.probabilities.items()}
    return SourcedMechanisms.from_period(sourced), sourced.elements, summaries


def _selection(columns: Integers, width: int) -> Any:
    """Return the sparse matrix that has a single 1 in each row, in these columns."""
    size = len(columns)
    return sparse.csr_array((np.ones(size), columns, np.arange(size + 1)), shape=(size, width))


def _members(counts: SyndromeCounts) -> Integers:
    """Return the two ends of each parity: a detector twice, and then each pair."""
    return np.concatenate([np.arange(len(counts.fired)).repeat(2).reshape(-1, 2), counts.pairs])


def _recombination(members: Integers) -> Any:
    """Return the sparse matrix from y of these parities, which hold every detector, to the statistics."""
    alone = np.flatnonzero(members[:, 0] == members[:, 1])
    one, other = (_selection(alone[end], len(members)) for end in members.T)
    signs = np.where(members[:, 0] == members[:, 1], 0.0, -1.0)
    return (one + other + sparse.diags_array(signs)) / 2


def _places(circuit: Circuit, counts: SyndromeCounts) -> tuple[list[Hashable], Integers]:
    """Say where and when parities lie, and which of these each has. All cycles in the middle count as one."""
    cycle, column = np.argwhere(counts.grid >= 0)[np.argsort(counts.grid[counts.grid >= 0])].T
    first, second = _members(counts).T
    ends = np.minimum([cycle[first], len(counts.grid) - 1 - cycle[second]], _END_CYCLES)
    table = np.stack([column[first], column[second], cycle[second] - cycle[first], *ends], axis=1)
    distinct, which = np.unique(table, axis=0, return_inverse=True)
    checks = [position or at for at, position in enumerate(layout_of(circuit).positions)]
    return [(checks[one], checks[other], *when) for one, other, *when in distinct.tolist()], which.ravel()
