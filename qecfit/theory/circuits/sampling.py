"""Sampling a circuit's faults, so that one simulation also says how its failures respond to each source.

This is the score, or likelihood-ratio, method. With the decoder fixed, dP(fail)/d ln s is the covariance of
failing with the score d ln Prob(faults)/d ln s, and P(fail) at another strength is the mean of failing
times the ratio of the two probabilities of the faults.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecfit.syndromes.lags import Floats
from qecfit.syndromes.noise.mechanisms import SourcedMechanisms

Packed = NDArray[np.uint8]
# From bit-packed detection events and true observable flips, (shot, byte), to failures as (Pauli, shot).
FindFailures = Callable[[Packed, Packed], NDArray[np.bool_]]

# Shots are summed in this many groups, whose spread gives the sampling error.
GROUPS = 64
# Detection events held in memory at once.
_BLOCK_BITS = 2**21
# Up to this many sources, a dense table of their parts in the mechanisms is quicker than a sparse one.
_DENSE_SOURCES = 16


@dataclass(frozen=True, eq=False)
class FailureResponse:
    """What a simulation has found of how one circuit's failures respond to its sources. Responses add.

    Attributes
    ----------
    sums
        Sums over shots, as (group, 2, 1 + 2 sources). The second axis is all shots, then failed shots. The
        last holds 1, each source's score, and each source's likelihood ratio at half its strength.
    spreads
        For each source, the logarithm of the mean square of that ratio.
    """

    sources: tuple[str, ...]
    sums: Floats
    spreads: dict[str, float]

    def __add__(self, other: "FailureResponse") -> "FailureResponse":
        return replace(self, sums=self.sums + other.sums)


def sample_response(
    mechanisms: SourcedMechanisms, find_failures: FindFailures, shots: int, rng: np.random.Generator
) -> list[FailureResponse]:
    """Simulate and decode `shots` shots, a multiple of `GROUPS`. Return the response of each Pauli."""
    total = mechanisms.intensities.sum(axis=1)
    per_count = sparse.diags_array(1 / np.maximum(total, 1e-300))
    slopes = mechanisms.slopes_at(np.ones(len(mechanisms.sources)))
    removed = mechanisms.intensities - mechanisms.halved
    # A Poisson count n of mean m has the log probability n ln m - m: one term for each fault, and one fixed.
    per_fault = sparse.hstack([per_count @ slopes, (-per_count @ removed).log1p()], format="csr")
    if dense := len(mechanisms.sources) <= _DENSE_SOURCES:
        per_fault = per_fault.toarray()
    fixed = np.concatenate([-slopes.sum(axis=0), removed.sum(axis=0)])
    blocks = []
    for size in block_sizes(shots, max(mechanisms.detectors.shape[1], 4 * len(mechanisms.sources))):
        faults = _sample_faults(total, size, rng)
        events, flips = (_parities(faults, one) for one in (mechanisms.detectors, mechanisms.observables))
        # (1 + Pauli, shot): every shot, and those in which each Pauli failed.
        chosen = np.vstack([np.ones(size), find_failures(events, flips)])
        summed = faults @ per_fault
        scores, log_ratios = np.hsplit((summed if dense else summed.toarray()) + fixed, 2)
        columns = np.hstack([np.ones((size, 1)), scores, np.exp(log_ratios)])
        each = size // GROUPS
        blocks.append(chosen.reshape(-1, GROUPS, each).swapaxes(0, 1) @ columns.reshape(GROUPS, each, -1))
    sums = np.sum(blocks, axis=0)
    spreads = dict(zip(mechanisms.sources, (per_count @ removed**2).sum(axis=0).tolist(), strict=True))
    return [
        FailureResponse(mechanisms.sources, sums[:, [0, row]], spreads) for row in range(1, sums.shape[1])
    ]


def failure_responses(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Turn sums of the form (..., 2, 1 + 2 sources) into estimates.

    Returns
    -------
    probability, slopes, halved
        P(fail) as (..., 1); and as (..., source), dP/d ln strength and P(fail) at half that strength.
    """
    every, failed = (sums[..., row, :] / sums[..., 0, :1] for row in (0, 1))
    probability = failed[..., :1]
    (scores, ratios), (failed_scores, failed_ratios) = (
        np.split(x[..., 1:], 2, axis=-1) for x in (every, failed)
    )
    # Scores average 0 and ratios 1. Using their sampled means in place of these cancels part of the noise.
    return probability, failed_scores - probability * scores, failed_ratios / np.maximum(ratios, 1e-300)


def block_sizes(shots: int, detectors: int) -> Iterator[int]:
    """Split the shots into blocks that fit in the processor's cache, each a multiple of `GROUPS`."""
    size = GROUPS * max(_BLOCK_BITS // (GROUPS * max(detectors, 64)), 1)
    return (min(size, shots - start) for start in range(0, shots, size))


def _sample_faults(intensities: Floats, shots: int, rng: np.random.Generator) -> Any:
    """Return a sparse (shot, mechanism) matrix of counts.

    Each mechanism's faults in all shots are counted first and then dealt out, so the cost is that of the
    faults that happen. stim's sampler reports them as a dense table, which costs more than decoding.
    """
    starts = np.concatenate([[0], np.cumsum(rng.poisson(intensities * shots))]).astype(np.int32)
    hit = rng.integers(shots, size=starts[-1], dtype=np.int32)
    return sparse.csc_array((np.ones(len(hit), np.uint8), hit, starts), (shots, len(intensities))).tocsr()


def _parities(faults: Any, flips: Any) -> Packed:
    return np.packbits((faults @ flips).toarray() & 1, axis=1, bitorder="little")
