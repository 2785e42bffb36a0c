"""A sample of one setting's raw bits: its detection events, their correlations, and those of its circuit."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from qecfit.syndromes.bit_slices import Words, to_words
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.conversion import to_detection_events
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.lags import Floats, Integers
from qecfit.syndromes.order.orders import Shapes, rearranged
from qecfit.syndromes.packing import Packed

# Standard errors come from the scatter between this many groups of shots.
GROUPS = 32
_SAMPLE_BITS, _FEWEST_SHOTS, _MOST_SHOTS = 1 << 22, 256, 8192
_STEP_PAIRS = 1024


def sample_size(width: int) -> int:
    """Return how many shots of this many bits are worth looking at."""
    return min(max(_SAMPLE_BITS // max(width, 1), _FEWEST_SHOTS), _MOST_SHOTS)


def attenuation(probabilities: Floats) -> Floats:
    """Return -ln|1 - 2p|, which adds over independent faults. It is kept finite at p = 1/2."""
    return np.asarray(-np.log(np.maximum(np.abs(1 - 2 * probabilities), 1e-3)))


@dataclass(frozen=True, eq=False)
class Graph:
    """The pairs that one fault of a circuit flips. Observables count as detectors, after the last.

    Attributes
    ----------
    pairs
        Sorted, in shape (pairs, 2).
    shared, correlations
        The attenuation of the faults that flip both, and Pearson's correlation.
    """

    size: int
    pairs: Integers
    shared: Floats
    correlations: Floats

    def predicted(self, pairs: Integers) -> Floats:
        """Return the correlation of any pairs, given along the last axis."""
        if not len(self.pairs):
            return np.zeros(pairs.shape[:-1])
        known, wanted = self.pairs @ [self.size, 1], pairs.min(axis=-1) * self.size + pairs.max(axis=-1)
        at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[at] == wanted, self.correlations[at], 0)


@lru_cache(maxsize=2)
def graph_of(circuit: Circuit) -> Graph:
    """Return a circuit's graph."""
    model = error_model_of(circuit)
    flips = sparse.hstack([model.flips, model.observables], format="csr")
    shared = flips.T @ (sparse.diags_array(attenuation(model.probabilities)) @ flips)
    upper = sparse.triu(shared, 1, format="csr").sorted_indices().tocoo()
    pairs = np.stack([upper.row, upper.col], axis=1).astype(np.int64)
    alone = np.expm1(np.minimum(2 * shared.diagonal(), 50))
    correlations = np.expm1(np.minimum(2 * upper.data, 25)) / np.sqrt(alone[pairs].prod(axis=1) + 1e-300)
    return Graph(flips.shape[1], pairs, upper.data, correlations)


@dataclass(frozen=True, eq=False)
class Sample:
    """Some shots of one setting.

    Attributes
    ----------
    bits
        By role, as a `Block` holds them.
    shapes
        As `places` takes them.
    """

    circuit: Circuit
    bits: dict[str, Packed]
    shapes: Shapes = ()

    @property
    def role(self) -> str:
        """Whether the bits are ``"measurements"`` or ``"detections"``."""
        return "measurements" if "measurements" in self.bits else "detections"

    @property
    def shots(self) -> int:
        """The number of shots."""
        return len(self.bits[self.role])

    def rearranged(self, where: Integers) -> "Sample":
        """Return the sample whose bits are taken from these places."""
        return replace(self, bits=self.bits | {self.role: rearranged(self.bits[self.role], where)})

    @cached_property
    def converted(self) -> tuple[Packed, Packed | None]:
        """The detection events, and the observables' flips if they are known."""
        if self.role == "measurements":
            return to_detection_events(self.circuit, self.bits["measurements"], self.bits.get("sweep"))
        return self.bits["detections"], self.bits.get("outcome")

    @cached_property
    def events_by_group(self) -> Floats:
        """The number of detection events in each group of shots."""
        events = np.bitwise_count(self.converted[0]).sum(axis=1)
        return np.bincount(self._groups, events, GROUPS).astype(float)

    @cached_property
    def means(self) -> Floats:
        """The share of shots in which each detector fired, and then each observable flipped."""
        return np.asarray(np.bitwise_count(self._words).sum(axis=1) / self.shots)

    @property
    def fractions(self) -> Floats:
        """The detectors' part of `means`."""
        return self.means[: self.circuit.parsed.num_detectors]

    @cached_property
    def spreads(self) -> Floats:
        """The standard deviations that go with `means`, kept above 0."""
        return np.sqrt(self.means * (1 - self.means) + 1 / self.shots)

    def share_seen(self, pairs: Integers, predicted: Floats) -> Floats:
        """Regress the pairs' correlations on those predicted. Return the slope in each group of shots."""
        weights = predicted / self.spreads[pairs].prod(axis=1) / (predicted @ predicted)
        (first, second), means, words = pairs.T, self.means, self._words
        # With x and y centred on the means of all shots, sum x y = n_xy - m_x n_y - m_y n_x + n m_x m_y.
        alone = np.bincount(pairs.ravel(), (weights[:, None] * means[pairs[:, ::-1]]).ravel(), len(means))
        by_word = -alone @ np.bitwise_count(words)
        for at in range(0, len(pairs), _STEP_PAIRS):
            step = slice(at, at + _STEP_PAIRS)
            by_word += weights[step] @ np.bitwise_count(words[first[step]] & words[second[step]])
        by_group = by_word.reshape(GROUPS, -1).sum(axis=1) / np.bincount(self._groups)
        return np.asarray(by_group + weights @ (means[first] * means[second]))

    def coincidences(self, detectors: Integers) -> Floats:
        """Count the shots in which each of these detectors fired with each of all detectors."""
        words = self._words[: len(self.fractions)]
        return np.array([np.bitwise_count(words & words[one]).sum(axis=1) for one in detectors], dtype=float)

    @cached_property
    def _groups(self) -> Integers:
        return np.arange(self.shots) * GROUPS // self.shots

    @cached_property
    def _words(self) -> Words:
        """A row for each detector and then each observable. Each group of shots fills whole words."""
        (events, flips), parsed = self.converted, self.circuit.parsed
        sizes = np.bincount(self._groups)
        length = 64 * -(-sizes.max() // 64)
        rows = self._groups * length + np.arange(self.shots) - (np.cumsum(sizes) - sizes)[self._groups]

        def sliced(packed: Packed, count: int) -> Words:
            spread = np.zeros((GROUPS * length, packed.shape[1]), dtype=np.uint8)
            spread[rows] = packed
            return to_words(spread)[:count]

        if flips is None:
            flips = np.zeros((self.shots, -(-parsed.num_observables // 8)), dtype=np.uint8)
        flips = flips ^ self.bits.get("prepared", np.uint8(0))
        return np.vstack([sliced(events, parsed.num_detectors), sliced(flips, parsed.num_observables)])
