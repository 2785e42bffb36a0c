"""How well each pair of a shared and an own scatter explains the residuals of several decays.

The model is y[i, K] = fit + response[i, K] (shared z[K] + own e[i, K]) + shot noise, with z and e standard
normal. Each decay's rate, amplitude and transients are integrated out, as in restricted maximum likelihood.
What a decay then says about relative changes x of its runs' rates is exp(score x - x precision x / 2), and a
normal x of any size is integrated out of that in the eigenvectors of the precision.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from qecfit.inference.decay.series import Floats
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
    tangents: Sequence[Tangent],
    sizes: Floats,
    own_scales: Floats,
    *,
    without: Collection[float] = (),
    loadings: Floats | None = None,
) -> Evidence:
    """Return the evidence for every pair of `sizes`.

    Decay i has `own_scales[i]` times the own scatter. The cycle counts in `without` are left out. With
    `loadings` as (decay, cause), z is a sum of independent causes, each of which has its own cycle counts in
    the result's last axis.
    """
    loadings = np.ones((len(tangents), 1)) if loadings is None else loadings
    cycles, causes = _commonest_cycles(tangents, without), loadings.shape[1]
    log_likelihood, length = np.zeros(len(sizes)), causes * len(cycles)
    score, precision = np.zeros((len(sizes), length)), np.zeros((len(sizes), length, length))
    for whole, scale, loading in zip(tangents, own_scales, loadings, strict=True):
        tangent = whole.select(np.isin(whole.cycles, cycles))
        if len(tangent.cycles) <= tangent.free.shape[1]:
            continue
        gain, vectors, values, scores = _integrate(*_information(tangent), scale * sizes)
        at = (len(cycles) * np.arange(causes)[:, None] + np.searchsorted(cycles, tangent.cycles)).ravel()
        vectors = np.kron(loading[:, None], vectors)
        log_likelihood += gain
        score[:, at] += scores @ vectors.T
        precision[:, at[:, None], at] += (vectors * values[:, None, :]) @ vectors.T
    gain, vectors, values, scores = _integrate(score, precision, sizes)
    backwards = vectors.swapaxes(-1, -2)
    return Evidence(cycles, log_likelihood[:, None] + gain, scores @ backwards, values @ backwards**2)


def _commonest_cycles(tangents: Sequence[Tangent], without: Collection[float]) -> Floats:
    """Choose the cycle counts that most decays have, spread evenly where there are too many."""
    cycles, holders = np.unique(np.concatenate([one.cycles for one in tangents]), return_counts=True)
    stride = len(cycles) // _MOST_CYCLE_COUNTS + 1
    chosen = np.sort(cycles[np.lexsort((np.arange(len(cycles)) % stride, -holders))[:_MOST_CYCLE_COUNTS]])
    return chosen[~np.isin(chosen, list(without))]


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
