"""PyMatching, spared the work that cannot change a prediction."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qecfit.syndromes.lags import Integers
from qecfit.syndromes.packing import Packed

if TYPE_CHECKING:
    import pymatching

Predict = Callable[[Packed], Packed]

# 2^64 over the golden ratio: an odd number whose multiples spread evenly (Knuth's multiplicative hash).
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
# Equal shots are looked for if a block's first shots have fewer events than this on average.
_SAMPLE, _FEW_EVENTS = 256, 4


def compile_matching(model: stim.DetectorErrorModel, *, correlated: bool) -> Predict:
    """Return a function that gives what PyMatching's ``decode_batch`` gives, for bit-packed shots.

    Equal shots are decoded once, which is most of them at low noise. Plain matching is also not shown the
    detectors that no path joins to an observable, such as the other basis's in a surface code.
    """
    import pymatching

    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    shown = np.ones(model.num_detectors, dtype=bool) if correlated else _matched(matching)
    mask = np.packbits(shown, bitorder="little")
    decode = partial(
        matching.decode_batch,
        bit_packed_shots=True,
        bit_packed_predictions=True,
        enable_correlations=correlated,
    )

    def predict(events: Packed) -> Packed:
        events = events if shown.all() else events & mask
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

    return _matched(pymatching.Matching.from_detector_error_model(model))


def _matched(matching: "pymatching.Matching") -> NDArray[np.bool_]:
    rows = [(a, a if b is None else b, bool(edge["fault_ids"])) for a, b, edge in matching.edges()]
    first, second, flips = np.array(rows, dtype=np.int64).reshape(-1, 3).T
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(matching.num_detectors,) * 2)
    part = connected_components(graph, directed=False)[1]
    return np.isin(part, part[first[flips > 0]]) | ~np.isin(part, part[first[first == second]])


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
