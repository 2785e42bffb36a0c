"""The whole channel, where every Pauli was measured."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from qecfit.core.estimate import Estimate, width_of
from qecfit.inference.channel.result import complement
from qecfit.inference.channel.sums import ProbabilityEstimates, ratio
from qecfit.inference.decay.series import Floats
from qecfit.paulis import eigenvalues_from_probabilities, pauli_strings

# How often data from a Pauli channel may be said to fit none.
FALSE_ALARM = 0.01


@dataclass(frozen=True)
class SolvedChannel:
    """The numbers of a `SingleCycle`. `unphysical` is set where no Pauli channel fits the data."""

    flip_probabilities: dict[str, Estimate]
    probabilities: dict[str, Estimate]
    infidelity: Estimate
    bias: Estimate = Estimate()
    unphysical: bool = False


@cache
def flip_matrix(qubits: int) -> Floats:
    """Return the matrix over non-identity Paulis that is 1 where two anticommute, so that q = A p."""
    return (1 - eigenvalues_from_probabilities(np.eye(4**qubits))[1:, 1:]) / 2


def full_channel(flips: ProbabilityEstimates, qubits: int, tail: float) -> SolvedChannel:
    """Estimate the channel from the flip probabilities of all 4^k - 1 Paulis."""
    identity, *paulis = pauli_strings(qubits)
    size = len(paulis)
    columns = [flips.names.index(pauli) for pauli in paulis]
    pick = np.eye(len(flips.names))[columns]
    mean = np.full(size, 2 / 4**qubits)
    inverse = (2 * flip_matrix(qubits) - 1) * mean @ pick
    z_type = np.array([set(pauli) <= {"I", "Z"} for pauli in paulis])
    totals = np.array([mean, mean * ~z_type, mean * z_type * 2**qubits]) @ pick
    *singles, infidelity, others, bit_flips = flips.estimates(np.vstack([pick, inverse, totals]), tail)
    measured, linear = singles[:size], singles[size:]

    _, centre, _, up = flips.spread(np.vstack([inverse, -totals[:1], pick]), FALSE_ALARM / (size + 1))
    strict = centre + up
    unphysical = bool(strict[:size].min() < 0 or strict[size] < -1)
    if unphysical:
        # The mean of the eigenvalues then says too little: a channel has eps_1 >= q_P for every P.
        highest = max(x.high or 0 for x in (infidelity, *measured))
        infidelity = Estimate(infidelity.value, infidelity.low, highest)

    widths = np.array([width_of(x) for x in measured])
    values = nearest_probabilities(flips.value[columns], widths, qubits)
    # An error is no likelier than any flip that it causes, which is what pins rare errors under biased noise.
    ceilings = np.where(flip_matrix(qubits) > 0, np.maximum(strict[size + 1 :], widths), 1).min(axis=1)
    probabilities = {identity: complement(infidelity)}
    for pauli, value, estimate, ceiling in zip(paulis, values, linear, ceilings, strict=True):
        low, high = estimate.low or 0, min(estimate.high or 0, 1 if unphysical else ceiling)
        probabilities[pauli] = Estimate(value, min(low, value), max(high, value))
    bias = ratio(others, bit_flips).map(lambda x: max(x - 1 + 0.5**qubits, 0))
    return SolvedChannel(
        dict(zip(paulis, measured, strict=True)), probabilities, infidelity, bias, unphysical
    )


def nearest_probabilities(flip_probabilities: Floats, widths: Floats, qubits: int) -> Floats:
    """Return the non-identity probabilities of the nearest channel that has the same f1.

    Each flip probability counts by the inverse of its interval's width. Keeping f1 avoids the bias that
    clipping many probabilities at zero would give it.
    """
    matrix = flip_matrix(qubits)
    linear = (2 * matrix - 1) @ flip_probabilities * 2 / 4**qubits
    total = min(linear.sum(), 1.0)
    if total <= 0:
        return np.zeros(len(linear))
    if linear.min() < 0:
        from scipy.optimize import nnls

        weights = 1 / np.maximum(widths / max(widths.max(), 1e-300), 1e-4)
        heavy = 100 * weights.max()
        design = np.vstack([matrix * weights[:, None], np.full(len(linear), heavy)])
        target = np.append(flip_probabilities * weights / total, heavy)
        linear = nnls(design, target, maxiter=100 * len(linear))[0]
    return np.asarray(linear * total / linear.sum())
