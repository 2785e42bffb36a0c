"""PyMatching, spared the work that cannot change a prediction."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from qecfit.syndromes.bit_slices import Words, to_words
from qecfit.syndromes.lags import Floats, Integers
from qecfit.syndromes.packing import Packed

if TYPE_CHECKING:
    import pymatching

Predict = Callable[[Packed], Packed]

# 2^64 over the golden ratio: an odd number whose multiples spread evenly (Knuth's multiplicative hash).
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
# Equal shots are looked for if a block's first shots have fewer events than this on average.
_SAMPLE, _FEW_EVENTS = 256, 4
# The shortcut uses the edges whose weight is within this much of the median.
_LIGHT_EDGES = 2.0
# Bytes of events that it takes in one step: few enough to stay in the processor's cache.
_STEP_BYTES = 1 << 18


def compile_matching(model: stim.DetectorErrorModel, *, correlated: bool) -> Predict:
    """Return a function that gives what PyMatching's ``decode_batch`` gives, for bit-packed shots.

    Equal shots are decoded once, which is most of them at low noise. Plain matching is also not shown the
    detectors that no path joins to an observable, such as the other basis's in a surface code, nor the shots
    that `_Shortcut` settles.
    """
    import pymatching

    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    edges = None if correlated else _Edges.of(matching)
    shown = np.ones(model.num_detectors, dtype=bool) if edges is None else edges.matched()
    shortcut = None if edges is None or model.num_observables != 1 else _Shortcut(edges, shown)
    mask = np.packbits(shown, bitorder="little")
    decode = partial(
        matching.decode_batch,
        bit_packed_shots=True,
        bit_packed_predictions=True,
        enable_correlations=correlated,
    )

    def predict(events: Packed) -> Packed:
        events = events if shown.all() else events & mask
        if shortcut is None or not shortcut.pays(events):
            return match(events)
        flips, unsettled = shortcut.settle(events)
        flips[unsettled] = match(events.take(unsettled, axis=0))
        return flips

    def match(events: Packed) -> Packed:
        sample = events[:_SAMPLE]
        if np.bitwise_count(sample).sum() >= _FEW_EVENTS * len(sample):
            return np.asarray(decode(events))
        kept, place = _distinct(events)
        return np.asarray(decode(events.take(kept, axis=0)).take(place, axis=0))

    return predict


def matched_detectors(model: stim.DetectorErrorModel) -> NDArray[np.bool_]:
    """Mark the detectors that plain matching needs.

    It matches each connected part of its graph alone, so a part without an observable does not matter. But a
    part without a boundary cannot match an odd number of events, and is kept so that this is reported.
    """
    import pymatching

    return _Edges.of(pymatching.Matching.from_detector_error_model(model)).matched()


@dataclass(frozen=True, eq=False)
class _Edges:
    """The matching graph. An edge to the boundary has both ends at its detector."""

    detectors: int
    first: Integers
    second: Integers
    flips: NDArray[np.bool_]
    weights: Floats

    @classmethod
    def of(cls, matching: "pymatching.Matching") -> "_Edges":
        rows = [(a, a if b is None else b, bool(e["fault_ids"]), e["weight"]) for a, b, e in matching.edges()]
        table = np.array(rows, dtype=float).reshape(-1, 4)
        first, second = np.sort(table[:, :2], axis=1).astype(np.int64).T
        return cls(matching.num_detectors, first, second, table[:, 2] > 0, table[:, 3])

    def matched(self) -> NDArray[np.bool_]:
        first, second = self.first, self.second
        graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(self.detectors,) * 2)
        part = connected_components(graph, directed=False)[1]
        return np.isin(part, part[first[self.flips]]) | ~np.isin(part, part[first[first == second]])

    def lightest_logical(self) -> float:
        """Return the least weight of edges that flip the observable and no detector, or 0 if that is unknown.

        Each node gets a twin, to which the edges that flip the observable cross. Such a set of edges is then
        a path from the boundary to its twin, unless it is a loop that avoids the boundary, as on a torus.
        """
        size, inner = self.detectors + 1, self.first != self.second
        if not len(inner) or not (self.weights > 0).all():
            return 0.0
        other = np.where(inner, self.second, self.detectors)
        starts = np.concatenate([self.first, self.first + size])
        ends = np.concatenate([other + size * self.flips, other + size * ~self.flips])
        weights, inner = np.tile(self.weights, 2), np.tile(inner, 2)
        bulk = sparse.csr_array((weights[inner], (starts[inner], ends[inner])), shape=(2 * size,) * 2)
        part = connected_components(bulk, directed=False)[1]
        if (part[:size] == part[size:]).any():
            return 0.0
        # The shortest paths of SciPy 1.13 take only 32-bit indices.
        whole = sparse.csr_array((weights, np.array([starts, ends], np.int32)), shape=(2 * size,) * 2)
        distance = float(dijkstra(whole, directed=False, indices=size - 1)[-1])
        return distance if np.isfinite(distance) else 0.0


class _Shortcut:
    """Settles the shots that have few faults, 64 at a time, with the prediction that matching must make.

    Neighbouring events are paired greedily. If that explains a shot with less than half the weight of the
    lightest logical error, every explanation with the other prediction is heavier: the two together would be
    a logical error.
    """

    def __init__(self, edges: _Edges, shown: NDArray[np.bool_]) -> None:
        self.edges, self.most_faults = edges, 0
        self.layers: list[Integers] = []
        seen = shown[edges.first]
        if not seen.any() or not (logical := edges.lightest_logical()):
            return
        used = np.flatnonzero(seen & (edges.weights <= np.median(edges.weights[seen]) + _LIGHT_EDGES))
        # The margin is far above PyMatching's rounding of the weights.
        self.most_faults = min(int(0.499 * logical / edges.weights[used].max()), 100)
        offset = (edges.second - edges.first)[used]
        self.boundary, inner, offset = used[offset == 0], used[offset > 0], offset[offset > 0]
        # Edges that span the same number of detectors share no end if they start in alternate stretches.
        layer = 2 * offset + edges.first[inner] // offset % 2
        self.layers = [inner[layer == one] for one in np.unique(layer)]

    def pays(self, events: Packed) -> bool:
        """Say whether there are many shots, most with few enough events, but not so few that they repeat."""
        if not self.most_faults or len(events) < 2 * _SAMPLE or len(self.layers) > len(events) // 32:
            return False
        counts = np.bitwise_count(events[:_SAMPLE]).sum(axis=1)
        few = counts[counts <= 2 * self.most_faults]
        return bool(counts.mean() >= _FEW_EVENTS / 2 and 2 * few.sum() >= counts.sum())

    def settle(self, events: Packed) -> tuple[Packed, Integers]:
        """Return the predictions, and the shots for which they are not yet known."""
        step = max(_STEP_BYTES // events.shape[1] // 128, 16) * 128
        parts = [self._settle(events[at : at + step]) for at in range(0, len(events), step)]
        flips, unsettled = np.hstack(parts)
        return flips[:, None].copy(), np.flatnonzero(unsettled)

    def _settle(self, events: Packed) -> Packed:
        edges, words = self.edges, to_words(events)
        flipped = np.zeros(words.shape[1], dtype=words.dtype)
        for layer in self.layers:
            first, second = edges.first[layer], edges.second[layer]
            one, other = words.take(first, axis=0), words.take(second, axis=0)
            both = one & other
            one ^= both
            other ^= both
            words[first], words[second] = one, other
            flipped ^= np.bitwise_xor.reduce(both[edges.flips[layer]], axis=0)
        alone = words[edges.first[self.boundary]]
        words[edges.first[self.boundary]] = 0
        flipped ^= np.bitwise_xor.reduce(alone[edges.flips[self.boundary]], axis=0)

        def by_shot(rows: Words) -> Packed:
            return np.unpackbits(rows.view(np.uint8), axis=-1, count=len(events), bitorder="little")

        # A fault inside has two events, and one at the boundary has one.
        ends = np.bitwise_count(events).astype(np.float32) @ np.ones(events.shape[1], dtype=np.float32)
        ends += by_shot(alone).sum(axis=0, dtype=np.uint8)  # it can wrap only in shots with too many events
        unexplained = by_shot(np.bitwise_or.reduce(words, axis=0))
        return np.array([by_shot(flipped), unexplained | (ends > 2 * self.most_faults)])


def _distinct(rows: Packed) -> tuple[Integers, Integers]:
    """Return some rows' indices, and for every row the place of an equal one among those.

    Rows meet in a hash table, since sorting would cost as much as decoding. Those that lose their slot to a
    different row stand for themselves.
    """
    padded = np.zeros((len(rows), 8 * -(-rows.shape[1] // 8)), dtype=np.uint8)
    padded[:, : rows.shape[1]] = rows
    words = padded.view(np.uint64)
    index, bits = np.arange(len(words)), len(words).bit_length() + 1
    key = words @ np.cumprod(np.full(words.shape[1], _SPREAD))
    slot = ((key ^ key >> np.uint64(32)) * _SPREAD >> np.uint64(64 - bits)).astype(np.intp)
    table = np.empty(1 << bits, dtype=np.intp)
    table[slot] = index
    twin = table[slot]
    others = np.flatnonzero(twin != index)
    differ = np.flatnonzero(words.take(others, axis=0) != words.take(twin[others], axis=0))
    alone = others[differ // words.shape[1]]
    twin[alone] = alone
    kept = np.flatnonzero(twin == index)
    index[kept] = np.arange(len(kept))
    return kept, index[twin]
