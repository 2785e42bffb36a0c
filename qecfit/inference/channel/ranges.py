"""The ranges that the data leaves where some Paulis were not measured."""

import itertools
from collections import defaultdict

import numpy as np

from qecfit.core.estimate import Estimate
from qecfit.data.flips import MAX_FULL_QUBITS
from qecfit.inference.channel.full import FALSE_ALARM, SolvedChannel, flip_matrix
from qecfit.inference.channel.result import complement
from qecfit.inference.channel.sums import ANY, ProbabilityEstimates, ratio
from qecfit.inference.decay.series import Floats
from qecfit.paulis import pauli_strings

_INFEASIBLE = 2
_XYZ = ("X", "Y", "Z")
# Sums of (qX, qY, qZ): each alone, all but each, eps_1, and the differences in _ORDERED's order.
_ORDERED = tuple(itertools.permutations(range(3), 2))
_ONE_QUBIT_SUMS = np.vstack(
    [np.eye(3), 1 - np.eye(3), np.full(3, 0.5), [np.eye(3)[a] - np.eye(3)[b] for a, b in _ORDERED]]
)


def one_qubit_range(flips: ProbabilityEstimates, tail: float) -> SolvedChannel:
    """Bound one qubit's channel in closed form, from q_X = p_Y + p_Z and its two rotations."""
    sums = flips.estimates(_ONE_QUBIT_SUMS, tail, _XYZ)
    low, high = [x.low or 0.0 for x in sums], [x.high or 0.0 for x in sums]
    excess = dict(zip(_ORDERED, low[7:], strict=True))
    infidelity = _range(max(*low[:3], low[6] if len(flips.names) == 3 else 0), min(high[3:7]))
    flip_probabilities, probabilities = {}, {"I": complement(infidelity)}
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        least, most = max(low[a], excess[b, c], excess[c, b]), min(high[a], high[3 + a], 2 - low[b] - low[c])
        flip_probabilities[_XYZ[a]] = sums[a] if sums[a].value is not None else _range(least, most)
        least = max(excess[b, a], excess[c, a], low[b] + low[c] - 1)
        probabilities[_XYZ[a]] = _range(least, min(high[b], high[c], 1 - low[a]))
    # p_Z lies between q - q_Z and q, for q either of q_X and q_Y, and p_X + p_Y is q_Z.
    ratios = [ratio(sums[a], sums[2]) for a in (0, 1) if _XYZ[a] in flips.names and "Z" in flips.names]
    bias = Estimate()
    if ratios:
        most_bias = min((x.high for x in ratios if x.high is not None), default=None)
        bias = Estimate(None, max(0, *((x.low or 0) - 1 for x in ratios)), most_bias)
    return SolvedChannel(flip_probabilities, probabilities, infidelity, bias)


def several_qubit_range(flips: ProbabilityEstimates, qubits: int, tail: float) -> SolvedChannel:
    """Bound the channel of several qubits. Above three, nothing of size 4^k is built."""
    infidelity = infidelity_range(flips, qubits, tail)
    measured = {name: x for name, x in flips.each(tail).items() if not name.startswith(ANY)}
    if qubits > MAX_FULL_QUBITS:
        return SolvedChannel(measured, {"I" * qubits: complement(infidelity)}, infidelity)

    identity, *paulis = pauli_strings(qubits)
    missing = [at for at, pauli in enumerate(paulis) if pauli not in flips.determined]
    objectives = np.vstack([np.ones(len(paulis)), np.eye(len(paulis)), flip_matrix(qubits)[missing]])
    ends = _extremes_within(flips, objectives, qubits, tail / len(measured))
    unphysical = False
    if ends is None:
        ends = _extremes_within(flips, objectives, qubits, min(tail, FALSE_ALARM / 2) / len(measured))
        unphysical = ends is None
    least, most = infidelity.low or 0.0, infidelity.high or 0.0
    if ends is None:
        ranges = [_range(0, most)] * len(objectives)
    else:
        infidelity = _range(max(least, ends[0, 0]), min(most, ends[0, 1]))
        ranges = [_range(low, min(high, infidelity.high or 0)) for low, high in ends]
    unmeasured = {paulis[at]: x for at, x in zip(missing, ranges[1 + len(paulis) :], strict=True)}
    return SolvedChannel(
        {pauli: unmeasured.get(pauli) or measured[pauli] for pauli in paulis},
        {identity: complement(infidelity), **dict(zip(paulis, ranges[1:], strict=False))},
        infidelity,
        unphysical=unphysical,
    )


def infidelity_range(flips: ProbabilityEstimates, qubits: int, tail: float) -> Estimate:
    """Bound eps_1 by sums that hold for any number of qubits.

    Any flip needs an error. Conversely every error shows in one of two bases that differ on each qubit, and
    in two of three such bases.
    """
    bases = any_flip_weights(flips, qubits)
    floors = np.vstack([np.eye(len(flips.names)), *bases.values()])
    ceilings = [
        np.sum([bases[basis] for basis in chosen], axis=0) / (size - 1)
        for size in (2, 3)
        for chosen in itertools.combinations(bases, size)
        if all(len(set(letters)) == size for letters in zip(*chosen, strict=True))
    ]
    if (union := _union_over_qubits(flips, qubits, tail)) is not None:
        ceilings.append(union)
    # The best of many limits is too good by chance. The truth is near one end only, so two come free.
    least = max(x.low or 0 for x in flips.estimates(floors, tail / max(len(floors) / 2, 1)))
    if not ceilings:
        return _range(least, 1)
    return _range(
        least, min(x.high or 0 for x in flips.estimates(np.array(ceilings), tail / max(len(ceilings) / 2, 1)))
    )


def any_flip_weights(flips: ProbabilityEstimates, qubits: int) -> dict[str, Floats]:
    """For each basis that allows it, give the weights of the probability that some qubit flips."""
    unit = dict(zip(flips.names, np.eye(len(flips.names)), strict=True))
    bases = {name[1:]: row for name, row in unit.items() if name.startswith(ANY)}
    if qubits == 1:
        return unit
    if qubits <= MAX_FULL_QUBITS:
        for basis in (name for name in unit if not {"I", ANY} & set(name)):
            paulis = ["".join(p) for p in itertools.product(*(("I", letter) for letter in basis))][1:]
            if all(pauli in unit for pauli in paulis):
                bases[basis] = np.sum([unit[pauli] for pauli in paulis], axis=0) * 2 / 2**qubits
    return bases


def _union_over_qubits(flips: ProbabilityEstimates, qubits: int, tail: float) -> Floats | None:
    """Give the weights that sum the qubits' own infidelities, or None if a qubit has too few letters."""
    columns = defaultdict(list)
    for column, (name, estimate) in enumerate(flips.each(tail).items()):
        if len(name.strip("I")) == 1 and (estimate.value is not None or (estimate.high or 0) < 1):
            columns[len(name.rstrip("I"))].append(column)
    if len(columns) < qubits or min(map(len, columns.values())) < 2:
        return None
    weights = np.zeros(len(flips.names))
    for letters in columns.values():
        weights[letters] = 1 / (len(letters) - 1)
    return weights


def _extremes_within(
    flips: ProbabilityEstimates, objectives: Floats, qubits: int, tail: float
) -> Floats | None:
    limits = flips.each(tail)
    paulis = pauli_strings(qubits)[1:]
    rows = [at for at, pauli in enumerate(paulis) if pauli in limits]
    low, high = np.array([(limits[paulis[at]].low, limits[paulis[at]].high) for at in rows]).T
    return extremes(objectives, flip_matrix(qubits)[rows], low, high)


def extremes(objectives: Floats, matrix: Floats, low: Floats, high: Floats) -> Floats | None:
    """Return the least and greatest ``objective @ p`` over channels with ``low <= matrix @ p <= high``.

    `p` holds the non-identity probabilities. The result is None where there is no such channel.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    # The solver's tolerances are absolute, so small rates are scaled up, as far as it still converges.
    scale = high[high < 1].max(initial=1e-6)
    costs = np.vstack([objectives, -objectives])
    # The programs are independent, and one call for them all saves the solver's start-up.
    blocks = sparse.kron(sparse.eye(len(costs)), np.vstack([matrix, np.ones(matrix.shape[1])]), format="csc")
    limits = (np.tile(np.append(ends, total) / scale, len(costs)) for ends, total in ((low, 0), (high, 1)))
    solution = milp(costs.ravel(), constraints=LinearConstraint(blocks, *limits), bounds=Bounds(0, np.inf))
    if solution.x is None:
        # Only proven infeasibility speaks against a channel. Any other failure leaves the ranges open.
        return None if solution.status == _INFEASIBLE else np.tile([0.0, 1.0], (len(objectives), 1))
    values = np.abs((costs * solution.x.reshape(costs.shape)).sum(axis=1)) * scale
    return np.asarray(np.minimum(values, 1).reshape(2, -1).T)


def _range(low: float, high: float) -> Estimate:
    """Return a range. Limits from different sums can cross where the data fit no channel; both then count."""
    return Estimate(None, min(low, high), max(low, high))
