"""The transients that may lie on a decay, and their prior. The fit, the checks and the planner share it.

Each adds size ratio^(K - K0) to -ln(lambda), with K0 the setting's first cycle count. The prior is a mixture
whose components have a normal size and one narrow cell of ratios, so that each is linear and normal:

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
# A sweep that reaches this many times the distance has left the time boundary behind.
SETTLED_DISTANCES = 3

# Pairs of a size, in cycles' worth of error, and its share of the fast kind.
_FAST_SIZES = ((0.4, 0.6), (1.5, 0.32), (6.0, 0.065))
# The tail's sizes lie these fractions of the way from the largest of those to the bound, on a log scale.
_TAIL_STEPS, _TAIL_SHARE = (0.5, 1), 0.015
_FAST_CELLS = 5
# Stands in where the decoder is known to use the history, but the distance is not given.
_TYPICAL_DISTANCE = 7.0


@dataclass(frozen=True)
class _SlowKind:
    """A prior weight, cells of the settling length, and the mean and width of the first cycle's shortfall."""

    weight: float
    length_edges: tuple[float, ...]
    shortfall: float
    shortfall_width: float


_LEAKAGE = _SlowKind(0.24, (1.4, 2.4, 4, 6.7, 11.3), 0.215, 0.17)
# These lengths are in units of the distance.
_BOUNDARY = _SlowKind(0.35, (0.07, 0.12, 0.19, 0.3, 0.47), 0.4, 0.4)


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
        The middle and the whole width of the cell of factors by which it shrinks per cycle.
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

    def refined(self, chosen: NDArray[np.int64], split: NDArray[np.bool_]) -> "TransientPrior":
        """Return the `chosen` components with their weights, and those marked in `split` cut in three."""
        pieces = np.where(split, 3, 1)
        parts = TransientPrior(*(getattr(self, item.name)[chosen.repeat(pieces)] for item in fields(self)))
        place = np.arange(pieces.sum()) - (pieces.cumsum() - (pieces + 1) // 2).repeat(pieces)
        width = parts.ratio_width / pieces.repeat(pieces)
        weight = parts.weight / pieces.repeat(pieces)
        return replace(parts, weight=weight, ratio=parts.ratio + place * width, ratio_width=width)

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
    0.35
    """
    first = series.cycles[series.starts]
    slow = [(LEAKAGE, _LEAKAGE, 1.0)]
    if has_time_boundary(series) or (series.decoding == "history" and series.outcome.kind != "rb"):
        slow.append((BOUNDARY, _BOUNDARY, series.distance or _TYPICAL_DISTANCE))
    rows = _fast_components(series, rate, 1 - sum(kind.weight for _, kind, _ in slow))
    for name, kind, unit in slow:
        edges = np.exp(-1 / (unit * np.array(kind.length_edges)))
        for ratio, cell in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
            # The errors that are still missing after K0 cycles, for a shortfall of 1.
            missing = rate * ratio**first / (1 - ratio)
            size, width = kind.shortfall * missing, kind.shortfall_width * missing
            rows.append((name, kind.weight / (len(edges) - 1), size, width, ratio, cell, True))
    return TransientPrior(*map(np.array, zip(*rows, strict=True)))


def has_time_boundary(series: Series) -> bool:
    """Say whether the decoder may have a time boundary whose length is known."""
    return bool(series.distance) and series.decoding != "per-cycle" and series.outcome.kind != "rb"


def no_transient(series: Series) -> TransientPrior:
    """Return the prior whose one component is no transient at all."""
    nothing = np.zeros(len(series.settings))
    return TransientPrior(*(np.array([value]) for value in (FAST, 1.0, nothing, nothing, 0.0, 0.0, True)))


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
    sizes += [
        (largest ** (1 - step) * most**step, _TAIL_SHARE / len(_TAIL_STEPS), False) for step in _TAIL_STEPS
    ]
    # Where the transient is gone by the second point, its ratio is of no account, and one component will do.
    seen = bound.epsilon ** np.min(series.steps, where=series.steps > 0, initial=1e3) > 0.02
    cells = _FAST_CELLS if seen else 1
    cell = 2 * bound.epsilon / cells
    return [
        (FAST, weight * share / cells, 0 * size, size, (at - cells // 2) * cell, cell, proportional)
        for size, share, proportional in sizes
        for at in range(cells)
    ]
