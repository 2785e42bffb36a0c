"""Flip probabilities that are known only to lie between two estimates.

Single-cycle data with noisy ends brackets q_P, and so does a decay. docs/channel.md gives the reasons.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qecfit.core.estimate import Estimate
from qecfit.inference.channel.result import SingleCycle, complement
from qecfit.inference.channel.sums import FittedProbabilities, ProbabilityEstimates
from qecfit.inference.decay.series import Floats


@dataclass(frozen=True, eq=False)
class BracketedProbabilities(ProbabilityEstimates):
    """Flip probabilities between a `floor` and a `ceiling`, each with its own statistical error."""

    floor: ProbabilityEstimates
    ceiling: ProbabilityEstimates

    def spread(self, weights: Floats, tail: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Take each end of a sum from the floors of its terms of one sign and the ceilings of the others."""
        plus, minus = np.maximum(weights, 0), np.maximum(-weights, 0)
        (low_plus, low_minus), (high_plus, high_minus) = (
            [end.spread(part, tail) for part in (plus, minus)] for end in (self.floor, self.ceiling)
        )
        return (
            low_plus[0] - high_minus[1],
            high_plus[1] - low_minus[0],
            np.hypot(low_plus[2], high_minus[3]),
            np.hypot(high_plus[3], low_minus[2]),
        )

    def centre(self, weights: Floats, least: Floats) -> Floats:
        """Return the sums of the values."""
        return np.asarray(np.clip(weights @ np.nan_to_num(self.value), 0, 1))


def between_the_ends(
    cycle: ProbabilityEstimates, references: dict[str, Estimate], order: float, tail: float
) -> BracketedProbabilities:
    """Bracket the cycle's own flips, from max(q^(1/t) - q0^(1/t), 0)^t to the measured q.

    Parameters
    ----------
    references
        The failure probability q0 at zero cycles. A name without one keeps q as its floor.
    order
        t, the fewest faults that make the code fail. It is infinite where it is unknown.
    """
    floors = {
        name: floor_of(q, references[name], order) if name in references else q
        for name, q in cycle.each(tail).items()
    }
    # Paulis that share any shots are taken to be fully correlated.
    floor = FittedProbabilities.from_estimates(floors, tail, np.minimum(cycle.overlap, 1))
    return BracketedProbabilities(cycle.names, cycle.value, cycle.overlap, floor, cycle)


def fault_order(distance: float | None, *, noisy: bool) -> float:
    """Return t, given whether any reference failed."""
    # References that never fail are as good as ideal; only what so many shots could miss needs an order.
    return (distance + 1) / 2 if distance else math.inf if noisy else 2


def floor_of(q: Estimate, reference: Estimate, order: float) -> Estimate:
    """Return max(q^(1/t) - q0^(1/t), 0)^t with its interval."""
    if math.isinf(order):
        return Estimate(0, 0, 0)
    (low, value, high), (least, start, most) = (
        np.array([x.low or 0, x.value or 0, x.high or 0]) ** (1 / order) for x in (q, reference)
    )
    errors = np.array([0, -math.hypot(value - low, most - start), math.hypot(high - value, start - least)])
    return Estimate(*np.clip(value - start + errors, 0, 1) ** order)


def most_flips(error_per_cycle: float) -> float:
    """Return the largest flip probability q that a decay at this error per cycle is taken to allow.

    If the next cycle undoes a flip with the probability u, the decay shows q (1 - u)/(1 + u). Undoing takes
    a fault, and a flip takes two, so with u faults a cycle q is about u^2/2. This counts faults; no theorem
    limits u.

    >>> round(most_flips(1e-4), 6), round(most_flips(0.0109), 4), most_flips(0.2)
    (0.000103, 0.0156, 1.0)
    """
    flips = error_per_cycle
    for _ in range(200):
        if (undone := math.sqrt(2 * flips)) >= 1:
            return 1.0
        flips = error_per_cycle * (1 + undone) / (1 - undone)
    return min(flips, 1.0)


def narrowed(direct: SingleCycle, decays: SingleCycle) -> SingleCycle:
    """Narrow the single-cycle ranges to what the decays allow, and take the decays' values."""
    # A fault of any kind can undo a flip, so all Paulis get the room of their sum, or else of the largest.
    if (infidelity := decays.infidelity.high or 0.0) >= 1:
        infidelity = max((decays.flip_probabilities[pauli].high or 0 for pauli in decays.measured), default=0)
    room = most_flips(infidelity) / infidelity - 1 if infidelity else 0.0

    def narrow(wide: Estimate, decay: Estimate | None, extra: float | None = None) -> Estimate:
        if decay is None or decay.high is None or wide.high is None:
            return wide
        low = max(wide.low or 0, (decay.low or 0) - (extra or 0))
        high = min(wide.high, decay.high + (room * decay.high if extra is None else extra))
        if low > high:
            return wide
        value = wide.value if wide.value is None or decay.value is None else decay.value
        return Estimate(None if value is None else min(max(value, low), high), low, high)

    total = narrow(direct.infidelity, decays.infidelity)
    probabilities = {
        pauli: narrow(wide, decays.probabilities.get(pauli), room * infidelity)
        if pauli.strip("I")
        else complement(total)
        for pauli, wide in direct.probabilities.items()
    }
    flips = {
        p: narrow(wide, decays.flip_probabilities.get(p)) for p, wide in direct.flip_probabilities.items()
    }
    return replace(
        direct,
        infidelity=total,
        probabilities=probabilities,
        flip_probabilities=flips,
        bias=direct.bias if decays.bias.value is None else decays.bias,
        narrowed=True,
    )
