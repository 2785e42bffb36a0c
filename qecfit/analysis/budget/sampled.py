"""The budget of one decay, from simulations of its circuits that carry scores.

The decay rate is the slope of a weighted line through y = -ln(lambda) over the cycle counts. A slope is
linear in y, so the same line through dy/d ln(strength) gives the rate's derivative, and through y at half
strength the rate there. Intervals come from the jackknife over the groups of shots.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from qecfit.analysis.budget.result import BudgetEntry, BudgetTotal
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.inference.decay.series import Floats, Outcome
from qecfit.theory.circuits.sampling import GROUPS, FailureResponse, failure_responses

# A lambda, or a rate, is used only this many standard errors above 0, where dividing by it is safe.
_CLEAR_OF_ZERO = 5
# Beyond this logarithm of their mean square, a few likelihood ratios outweigh all others.
_LARGEST_SPREAD = 3.0


@dataclass(frozen=True, eq=False)
class SimulatedPoint:
    """One simulated circuit of a decay. Points of one `setting` share an amplitude."""

    cycles: int
    setting: tuple[str, ...]
    response: FailureResponse


def sampled_budget(
    pauli: str, points: Sequence[SimulatedPoint], outcome: Outcome, options: Options, settled_from: float
) -> tuple[list[BudgetEntry], BudgetTotal]:
    """Return the entries and the total of one Pauli. They hold no values where too few shots failed.

    Circuits of fewer than `settled_from` cycles are mostly time boundary, and serve only as a last resort.
    """
    sources = list(dict.fromkeys(name for point in points for name in point.response.sources))
    nothing = [BudgetEntry(pauli=pauli, source=name) for name in sources], BudgetTotal()
    points = _settled([one for one in points if _precision(one, outcome) > 0], settled_from)
    if not points or not sources:
        return nothing
    # (replicate, point, source). Replicate 0 has all shots, and each other one lacks a group.
    exponents, slopes, halved = (
        np.stack(part, axis=1)
        for part in zip(*(_exponents(p, sources, outcome) for p in points), strict=True)
    )
    start = -math.log(options.amplitude or 1)
    # A score's variance grows with the length of the circuit.
    weights = np.array([_precision(one, outcome) / one.cycles for one in points])
    pinned = options.amplitude is not None or not _has_slope(points, weights)
    line = _slope_coefficients(points, weights, pinned)
    rate = line @ (exponents - start)
    if not rate[0, 0] > _CLEAR_OF_ZERO * _standard_error(rate[:, 0]):
        return nothing
    sensitivities = line @ slopes / np.expm1(rate)
    total = sensitivities.sum(axis=1)
    shares = sensitivities / total[:, None]
    has_shares = total[0] > _CLEAR_OF_ZERO * _standard_error(total)

    def estimate(replicates: Floats) -> Estimate:
        width = stdtrit(GROUPS - 1, (1 + options.confidence) / 2) * _standard_error(replicates)
        return Estimate(replicates[0], replicates[0] - width, replicates[0] + width)

    entries = []
    for at, source in enumerate(sources):
        spreads = np.array([one.response.spreads.get(source, 0) for one in points])
        usable = weights * np.exp(-spreads) * (spreads < _LARGEST_SPREAD)
        if reweighted := bool(usable.any() if pinned else _has_slope(points, usable)):
            own = _slope_coefficients(points, usable, pinned)
            before, after = (exponents[..., 0] - start) @ own, (halved[..., at] - start) @ own
            gain = 1 - np.expm1(-after) / np.expm1(-before)
        else:
            gain = 1 - np.maximum(1 - shares[:, at] / 2, 0) ** total
        entries.append(
            BudgetEntry(
                pauli=pauli,
                source=source,
                sensitivity=estimate(sensitivities[:, at]),
                share=estimate(shares[:, at]) if has_shares else Estimate(),
                halving_gain=estimate(gain) if reweighted or has_shares else Estimate(),
                halving_extrapolated=not reweighted,
            )
        )
    return entries, BudgetTotal(
        error_per_cycle=estimate(-np.expm1(-rate[:, 0]) / 2),
        sensitivity=estimate(total),
        cycles=tuple(sorted({one.cycles for one in points})),
    )


def _precision(point: SimulatedPoint, outcome: Outcome) -> float:
    """Return 1/variance of the point's -ln(lambda), or 0 where the point says nothing of the rate."""
    shots, failures = point.response.sums[:, :, 0].sum(axis=0)
    probability = np.array((failures + 1) / (shots + 2))
    deficit = outcome.deficit(probability)
    clearance = (1 - deficit) * outcome.slope(deficit) / np.sqrt(probability * (1 - probability) / shots)
    return float(clearance**2) if point.cycles > 0 and clearance > _CLEAR_OF_ZERO else 0.0


def _settled(points: list[SimulatedPoint], settled_from: float) -> list[SimulatedPoint]:
    """Drop the shortest circuits, down to `settled_from` cycles, while the rest still has a slope."""
    while points and (shortest := min(one.cycles for one in points)) < settled_from:
        rest = [one for one in points if one.cycles > shortest]
        if not _has_slope(rest, np.ones(len(rest))):
            break
        points = rest
    return points


def _exponents(point: SimulatedPoint, sources: list[str], outcome: Outcome) -> tuple[Floats, Floats, Floats]:
    """Return y as (replicate, 1); and as (replicate, source) dy/d ln(strength) and y at half strength."""
    sums, own = point.response.sums, [sources.index(name) for name in point.response.sources]
    probability, own_slopes, own_halved = failure_responses(sums.sum(axis=0) - np.insert(sums, 0, 0, axis=0))
    slopes, halved = np.zeros((GROUPS + 1, len(sources))), np.repeat(probability, len(sources), axis=1)
    slopes[:, own], halved[:, own] = own_slopes, own_halved
    deficit, halved = (np.minimum(outcome.deficit(p), 1 - 1e-9) for p in (probability, halved))
    return -np.log1p(-deficit), slopes / outcome.slope(deficit) / (1 - deficit), -np.log1p(-halved)


def _has_slope(points: Sequence[SimulatedPoint], weights: Floats) -> bool:
    used = {(one.setting, one.cycles) for one, weight in zip(points, weights, strict=True) if weight > 0}
    return len(used) > len({setting for setting, _ in used})


def _slope_coefficients(points: Sequence[SimulatedPoint], weights: Floats, pinned: bool) -> Floats:
    """Return c such that c @ y is the least-squares slope, through 0 or with one intercept per setting."""
    cycles = np.array([one.cycles for one in points], dtype=float)
    if not pinned:
        for setting in {one.setting for one in points}:
            own = np.array([one.setting == setting for one in points]) & (weights > 0)
            if own.any():
                cycles[own] -= np.average(cycles[own], weights=weights[own])
    return np.asarray(weights * cycles / (weights @ cycles**2))


def _standard_error(replicates: Floats) -> float:
    return float(np.std(replicates[1:]) * math.sqrt(GROUPS - 1))
