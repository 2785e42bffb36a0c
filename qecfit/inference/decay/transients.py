"""The transients that may lie on a decay, and their prior. The fit, the checks and the planner share it.

Each is size ratio^(K - K0), with K0 the setting's first cycle count, and to first order it adds to
-ln(lambda). The prior is a mixture whose components have a normal size and a normal ratio:

- `FAST`: Theorem 1's residual, with a ratio within epsilon. Mostly it is worth a few cycles' errors, but a
  thin tail reaches the theorem's bound, because noisy preparation can make it large beside a tiny rate.
- `LEAKAGE`: cycle k has 1 - shortfall ratio^(k - 1) of the settled error, and settles over several cycles.
- `BOUNDARY`: the same form, from the time boundary of a decoder that uses the history. It lasts for a share
  of the code distance.

docs/statistics.md gives the origin of the numbers.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecfit.bound import ResidualBound
from qecfit.inference.decay.curve import whole_power
from qecfit.inference.decay.series import Floats, Series

FAST, LEAKAGE, BOUNDARY = "fast", "leakage", "time-boundary"

# Pairs of a size, in cycles' worth of error, and its share of the fast kind.
_FAST_SIZES = ((0.4, 0.6), (1.5, 0.32), (6.0, 0.065))
# The tail's sizes lie these fractions of the way from the largest of those to the bound, on a log scale.
_TAIL_STEPS, _TAIL_SHARE = (1 / 3, 2 / 3, 1), 0.015
# The fast ratio over epsilon: three normal distributions that together are nearly uniform.
_FAST_RATIOS, _FAST_RATIO_WIDTH = (-0.6, 0.0, 0.6), 0.27
_LENGTH_LOG_WIDTH = 0.25


@dataclass(frozen=True)
class _SlowKind:
    """A prior weight, the settling lengths, and the mean and width of the first cycle's shortfall."""

    weight: float
    lengths: tuple[float, ...]
    shortfall: float
    shortfall_width: float


_LEAKAGE = _SlowKind(0.2, (2, 4, 8), 0.17, 0.25)
# These lengths are in units of the distance.
_BOUNDARY = _SlowKind(0.4, (0.1, 0.2, 0.35), 0.4, 0.4)


@dataclass(frozen=True, eq=False)
class TransientPrior:
    """A mixture of linear-normal transients. Every array has the component as its first axis.

    Attributes
    ----------
    kind, weight
        `FAST`, `LEAKAGE` or `BOUNDARY`, and prior probabilities that sum to 1.
    size, size_width
        The mean and standard deviation of the transient at each setting's first point: (component, setting).
    ratio, ratio_width
        The same for the factor by which it shrinks per cycle.
    proportional
        Whether the size is proportional to the rate. False marks the tail.
    """

    kind: NDArray[Any]
    weight: Floats
    size: Floats
    size_width: Floats
    ratio: Floats
    ratio_width: Floats
    proportional: NDArray[np.bool_]

    def select(self, keep: NDArray[Any]) -> "TransientPrior":
        """Return the components picked by a mask or by indices, with weights that sum to 1 again."""
        chosen = TransientPrior(*(getattr(self, item.name)[keep] for item in fields(self)))
        return replace(chosen, weight=chosen.weight / chosen.weight.sum())

    def linear_form(self, series: Series) -> tuple[Floats, Floats]:
        """Return `mean` and `spread` as (component, point): -ln(lambda) gains mean + spread z.

        z is standard normal. The settings share one z under a slow kind, and have their own under `FAST`.
        """
        shape = whole_power(self.ratio[:, None], series.steps)
        return self.size[:, series.setting] * shape, self.size_width[:, series.setting] * shape

    def columns(self, series: Series) -> Floats:
        """Return C as (point, column), where C C^T is the prior mean of the transient's outer square.

        The tail is left out, since its rare large sizes would swamp the rest.
        """
        usual = self.select(self.proportional)
        return np.concatenate([part.T * np.sqrt(usual.weight) for part in usual.linear_form(series)], axis=1)


def transient_prior(series: Series, rate: float) -> TransientPrior:
    """Return the transients to expect in a series that decays at about `rate`.

    Parameters
    ----------
    series
        Its cycle counts, settings, distance and decoding are used, and its counts are not.
    rate
        -ln(chi).

    Examples
    --------
    >>> series = replace(Series.from_counts([1, 5, 10, 20], 1000, 0), distance=5)
    >>> prior = transient_prior(series, 0.006)
    >>> round(float(prior.weight[prior.kind == BOUNDARY].sum()), 2)
    0.4
    """
    first = series.cycles[series.starts]
    slow = [(LEAKAGE, _LEAKAGE, 1.0)]
    if series.distance and series.decoding != "per-cycle" and series.outcome.kind != "rb":
        slow.append((BOUNDARY, _BOUNDARY, series.distance))
    rows = _fast_components(series, rate, 1 - sum(kind.weight for _, kind, _ in slow))
    for name, kind, unit in slow:
        for length in unit * np.array(kind.lengths):
            ratio = np.exp(-1 / length)
            # The errors that are still missing after K0 cycles, for a shortfall of 1.
            missing = rate * ratio**first / (1 - ratio)
            size, width = kind.shortfall * missing, kind.shortfall_width * missing
            ratio_width = _LENGTH_LOG_WIDTH * ratio / length
            rows.append((name, kind.weight / len(kind.lengths), size, width, ratio, ratio_width, True))
    return TransientPrior(*map(np.array, zip(*rows, strict=True)))


def bound_at_rate(rate: float) -> ResidualBound:
    """Return Theorem 1's bound, with the error per cycle of the rate -ln(chi) as the infidelity."""
    return ResidualBound.from_infidelity(-np.expm1(-rate) / 2)


def _fast_components(series: Series, rate: float, weight: float) -> list[tuple[Any, ...]]:
    first, bound = series.cycles[series.starts], bound_at_rate(rate)
    # Sizes stop at half the bound, so that little of each normal distribution lies beyond it.
    most = np.minimum(bound.at(first), 1) / 2
    unit = rate * bound.epsilon ** np.maximum(first - 1, 0)
    sizes = [(np.minimum(size * unit, most), share, True) for size, share in _FAST_SIZES]
    largest = sizes[-1][0]
    sizes += [(largest ** (1 - step) * most**step, _TAIL_SHARE / 3, False) for step in _TAIL_STEPS]
    # Where the transient is gone by the second point, its ratio is of no account, and one component will do.
    seen = bound.epsilon ** np.min(series.steps, where=series.steps > 0, initial=1e3) > 0.02
    ratios, width = (_FAST_RATIOS, _FAST_RATIO_WIDTH) if seen else ((0.0,), 0.5)
    return [
        (
            FAST,
            weight * share / len(ratios),
            0 * size,
            size,
            at * bound.epsilon,
            width * bound.epsilon,
            scales,
        )
        for size, share, scales in sizes
        for at in ratios
    ]
