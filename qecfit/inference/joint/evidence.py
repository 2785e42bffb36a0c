"""How well each pair of a shared and an own scatter explains the residuals of several decays.

The model is y[i, K] = fit + response[i, K] (shared z[K] + own e[i, K]) + shot noise, with z and e standard
normal. Each decay's rate, amplitude and transients are integrated out, as in restricted maximum likelihood.
What a decay then says about relative changes x of its runs' rates is exp(score x - x precision x / 2), and a
normal x of any size is integrated out of that in the eigenvectors of the precision.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from qecfit.inference.decay.series import Floats
from qecfit.inference.joint.patterns import Pattern
from qecfit.inference.joint.tangent import Tangent

_MOST_CYCLE_COUNTS = 128
# Transients are alike across a device, so one that its prior makes too small would pass for shared scatter.
_TRANSIENT_ALLOWANCE = 3.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """The likelihood on a grid of scatters. Arrays have the axes (own, shared), then (cycle count,).

    Attributes
    ----------
    score, precision
        Of one more relative change of all rates, in the run at one cycle count alone.
    """

    cycles: Floats
    log_likelihood: Floats
    score: Floats
    precision: Floats


def weigh_scatters(
    tangents: Sequence[Tangent], sizes: Floats, own_scales: Floats, *, without: Collection[float] = ()
) -> Evidence:
    """Return the evidence for every pair of `sizes`.

    Decay i has `own_scales[i]` times the own scatter. The cycle counts in `without` are left out.
    """
    cycles = _commonest_cycles(tangents, _MOST_CYCLE_COUNTS)
    cycles = cycles[~np.isin(cycles, list(without))]
    log_likelihood, score, precision = _pool(tangents, cycles, sizes, own_scales)
    gain, vectors, values, scores = _integrate(score, precision, sizes)
    backwards = vectors.swapaxes(-1, -2)
    return Evidence(cycles, log_likelihood[:, None] + gain, scores @ backwards, values @ backwards**2)


def weigh_patterns(
    tangents: Sequence[Tangent], sizes: Floats, own_scales: Floats, patterns: Sequence[Pattern]
) -> Iterator[Floats]:
    """Yield the log likelihood as (own, shared) for each pattern, in which z is a sum of several causes."""
    finest = max((pattern.loadings for pattern in patterns), key=lambda loadings: loadings.shape[1])
    cycles = _commonest_cycles(tangents, _MOST_CYCLE_COUNTS // finest.shape[1])
    _, firsts, kind = np.unique(finest, axis=0, return_index=True, return_inverse=True)
    kinds = [np.flatnonzero(kind.ravel() == at) for at in range(len(firsts))]
    for _, alike in groupby(patterns, lambda pattern: pattern.gains.tobytes()):
        sharings = list(alike)
        felt = [
            replace(one, response=one.response * x)
            for one, x in zip(tangents, sharings[0].gains, strict=True)
        ]
        pools = [_pool([felt[at] for at in own], cycles, sizes, own_scales[own]) for own in kinds]
        log_likelihood, scores, precisions = map(np.array, zip(*pools, strict=True))
        for pattern in sharings:
            loadings = pattern.loadings[firsts]
            score = np.einsum("bc,bok->ock", loadings, scores).reshape(len(sizes), -1)
            precision = np.einsum("bc,bd,bokl->ockdl", loadings, loadings, precisions)
            gain = _integrate(score, precision.reshape(*score.shape, score.shape[1]), sizes)[0]
            yield log_likelihood.sum(axis=0)[:, None] + gain


def _pool(
    tangents: Sequence[Tangent], cycles: Floats, sizes: Floats, own_scales: Floats
) -> tuple[Floats, Floats, Floats]:
    """Integrate out own scatter of each size. Return its gain, and the shared part's score and precision."""
    log_likelihood = np.zeros(len(sizes))
    score, precision = np.zeros((len(sizes), len(cycles))), np.zeros((len(sizes), len(cycles), len(cycles)))
    for whole, scale in zip(tangents, own_scales, strict=True):
        tangent = whole.select(np.isin(whole.cycles, cycles))
        if len(tangent.cycles) <= tangent.free.shape[1]:
            continue
        gain, vectors, values, scores = _integrate(*_information(tangent), scale * sizes)
        at = np.searchsorted(cycles, tangent.cycles)
        log_likelihood += gain
        score[:, at] += scores @ vectors.T
        precision[:, at[:, None], at] += (vectors * values[:, None, :]) @ vectors.T
    return log_likelihood, score, precision


def _commonest_cycles(tangents: Sequence[Tangent], most: int) -> Floats:
    """Choose the cycle counts that most decays have, spread evenly where there are too many."""
    cycles, holders = np.unique(np.concatenate([one.cycles for one in tangents]), return_counts=True)
    stride = len(cycles) // most + 1
    return np.sort(cycles[np.lexsort((np.arange(len(cycles)) % stride, -holders))[:most]])


def _information(tangent: Tangent) -> tuple[Floats, Floats]:
    """Return the score and the precision of the relative rates of a decay's runs."""
    design, inverse = tangent.solver(tangent.variance, _TRANSIENT_ALLOWANCE * tangent.transients)
    unexplained = (np.eye(len(design)) - design @ inverse) * (tangent.response / tangent.variance)[:, None]
    return unexplained @ tangent.residual, unexplained * tangent.response


def _integrate(score: Floats, precision: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Integrate out normal changes of each size, which adds an axis before the last.

    Returns the gain in log likelihood, the eigenvectors, and the precision and score left along them.
    """
    values, vectors = np.linalg.eigh(precision)
    seen = (values > 1e-12 * values.max(axis=-1, keepdims=True, initial=0))[..., None, :]
    values, along = values[..., None, :] * seen, (score[..., None, :] @ vectors) * seen
    left = 1 / (1 + sizes[:, None] ** 2 * values)
    gain = ((along * sizes[:, None]) ** 2 * left + np.log(left)).sum(axis=-1) / 2
    return gain, vectors, values * left, along * left
