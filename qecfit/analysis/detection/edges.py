"""p_ij: the probability of the faults that flip both detectors of an edge, from their coincidences.

With m the mean of (-1)^parity, 1 - 2 p_ij = sqrt(m_i m_j / m_ij) (Google Quantum AI, Nature 595, 383, 2021).
Its error follows from the delta method. The covariance of two parities is the closed form for independent
faults, evaluated at the measured p_ij, so the intervals do not rest on the circuit's strengths.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import sparse

from qecfit.analysis.detection.result import DetectorEdge
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.syndromes.counts import SyndromeCounts
from qecfit.syndromes.error_model import ErrorModel
from qecfit.syndromes.lags import Floats, Integers
from qecfit.syndromes.layout import Position

# The estimates of one edge correlate between cycles up to this far apart.
_CORRELATED_CYCLES = 2
# The sign of each parity in ln(1 - 2 p_ij), and the ends of the pair that it holds.
_PARITIES = ((1, [0]), (1, [1]), (-1, [0, 1]))


def find_edges(
    counts: SyndromeCounts, positions: Sequence[Position], model: ErrorModel | None, confidence: float
) -> tuple[DetectorEdge, ...]:
    """Return each edge's p_ij, as the mean over the middle cycles; over all, if the run has no middle."""
    if not len(counts.pairs):
        return ()
    cycle, check = np.argwhere(counts.grid >= 0)[np.argsort(counts.grid[counts.grid >= 0])].T
    middle = ((cycle > 0) & (cycle < len(counts.grid) - 1))[counts.pairs].all(axis=1)
    chosen = np.flatnonzero(middle | (not middle.any()))
    pairs = counts.pairs[chosen]
    kinds = np.column_stack([check[pairs], np.diff(cycle[pairs])])
    _, first, edge, sizes = np.unique(
        kinds, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    edge = edge.ravel()
    with np.errstate(all="ignore"):
        measured = pair_probabilities(counts.fractions(), counts.pairs, counts.covariances())
        means = np.bincount(edge, measured[chosen]) / sizes
        # One more fault keeps an edge that was never seen from being known exactly.
        variances = _variance_of_sums(counts, measured, chosen, edge) + 1 / counts.shots**2
        reach = normal_score(confidence) * np.sqrt(variances) / sizes
        predicted = np.full(len(sizes), np.nan)
        if model:
            expected = pair_probabilities(model.fractions(), pairs, model.covariances(pairs))
            predicted = np.bincount(edge, expected) / sizes
    return tuple(
        DetectorEdge(
            detectors=(one, other),
            positions=(positions[check[one]], positions[check[other]]),
            cycles_apart=int(cycle[other] - cycle[one]),
            pairs=int(sizes[at]),
            probability=Estimate(means[at], means[at] - reach[at], means[at] + reach[at]),
            predicted=float(predicted[at]) if np.isfinite(predicted[at]) else None,
        )
        for at, (one, other) in enumerate(pairs[first].tolist())
    )


def pair_probabilities(fractions: Floats, pairs: Integers, covariances: Floats) -> Floats:
    """Return p_ij from the detection fractions and the pairs' covariances. Noise can make it negative.

    >>> pair_probabilities(np.array([0.1, 0.26]), np.array([[0, 1]]), np.array([0.054])).round(6).tolist()
    [0.1]
    """
    alone = (1 - 2 * fractions[pairs]).prod(axis=1)
    return np.asarray((1 - np.sqrt(alone / (alone + 4 * covariances))) / 2)


def _variance_of_sums(counts: SyndromeCounts, measured: Floats, chosen: Integers, edge: Integers) -> Floats:
    """Return for each edge the variance of the sum of its `chosen` pairs' p_ij."""
    # The intensity of the faults that two detectors share, and on the diagonal of all that flip one.
    intensities = np.nan_to_num(-np.log1p(-2 * measured) / 2, posinf=0)
    alone = -np.log(np.abs(1 - 2 * counts.fractions())) / 2
    shared = sparse.csr_array((intensities, counts.pairs.T), shape=(len(alone),) * 2)
    shared = (shared + shared.T + sparse.diags_array(alone)).tocsr()
    order = np.argsort(edge, kind="stable")
    total = np.zeros(edge.max() + 1)
    for apart in range(_CORRELATED_CYCLES + 1):
        earlier, later = order[: max(len(order) - apart, 0)], order[apart:]
        same = edge[earlier] == edge[later]
        if not same.any():
            break
        one, other = chosen[earlier[same]], chosen[later[same]]
        # (pair, its end, the other's end)
        ends = np.broadcast_arrays(counts.pairs[one][:, :, None], counts.pairs[other][:, None, :])
        between, equal = shared[ends[0].ravel(), ends[1].ravel()].reshape(-1, 2, 2), ends[0] == ends[1]
        covariance = np.zeros(len(one))
        for (sign, own), (other_sign, theirs) in product(_PARITIES, repeat=2):
            both, common = (table[:, own][:, :, theirs].sum(axis=(1, 2)) for table in (between, equal))
            # A fault on a pair's own edge leaves that pair's parity as it is.
            inner = (len(own) - 1) * intensities[one] + (len(theirs) - 1) * intensities[other]
            both = both - 2 * common * inner + 4 * (common == 2) * intensities[one]
            covariance += sign * other_sign * np.expm1(4 * both)
        covariance *= (1 - 2 * measured[one]) * (1 - 2 * measured[other]) / 16 / counts.shots
        total += (2 if apart else 1) * np.bincount(edge[earlier[same]], covariance, len(total))
    return np.maximum(total, 0)
