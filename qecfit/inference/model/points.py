"""Counts as the points of a linear model: y = -ln(lambda), and its variance."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qecfit.inference.decay.curve import Curve, shot_variance
from qecfit.inference.decay.series import Floats

Indices = NDArray[np.int64]
# A lambda of exp(-this) is lost in the noise of any number of shots.
NO_SIGNAL = 25.0


@dataclass(frozen=True, eq=False)
class Points:
    """Measured values with independent normal errors.

    Attributes
    ----------
    value, variance
        y, less any part that is known, and its variance from shot noise. A column that all groups share keeps
        most digits if the value is taken about a rough fit of it.
    group
        Each point's group, rising from 0 without gaps. A term's own columns have a coefficient for each.
        By default there is one group.
    """

    value: Floats
    variance: Floats
    group: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def __post_init__(self) -> None:
        if not len(self.group):
            object.__setattr__(self, "group", np.zeros(len(self.value), dtype=np.int64))

    def __len__(self) -> int:
        return len(self.value)

    @cached_property
    def starts(self) -> Indices:
        """The first point of each group."""
        return np.flatnonzero(np.append(True, self.group[1:] != self.group[:-1]))

    def sum_by_group(self, values: Floats) -> Floats:
        """Sum the last axis within each group."""
        if len(self.starts) == 1:
            return np.asarray(np.add.reduce(values, axis=-1, keepdims=True))
        return np.add.reduceat(values, self.starts, axis=-1)

    def by_point(self, values: Floats) -> Floats:
        """Turn a last axis of groups into one that broadcasts against the points."""
        return values if len(self.starts) == 1 else values.take(self.group, axis=-1)


def linearise(
    curve: Curve, shots: Floats, errors: Floats, *, scatter: float = 0.0, least_count: Floats | float = 0.3
) -> tuple[Floats, Floats]:
    """Return by how much each count's y lies above a curve, and the variance of that from shot noise.

    The variance is taken at the curve, since a count that is low by chance must not gain weight by it.

    Parameters
    ----------
    scatter
        The relative scatter of the rate to expect. Shot noise is linear in lambda, and scatter in its
        logarithm. So each point is expanded about its own run: as far from the curve toward the count as the
        scatter explains (penalised quasi-likelihood). A mean over runs is then that of their rates.
    least_count
        The variance is that of at least so many failures.

    Examples
    --------
    >>> from qecfit.inference.decay.series import Outcome
    >>> curve = Curve(Outcome(), np.array([10.0]), rate=0.01)
    >>> [part.round(5).tolist() for part in linearise(curve, np.array([1e4]), np.array([500.0]))]
    [[0.00535], [2e-05]]
    """
    slope = np.maximum(curve.by_offset, 1e-30)
    variance = shot_variance(curve.probability, shots, least_count) / slope**2
    distance = (errors / shots - curve.probability) / slope
    if scatter:
        explained = (scatter * curve.decayed) ** 2
        share = explained / (explained + variance)
        moved = np.minimum(share * distance, 0.7)
        # The last term is what shot noise adds to the others on average.
        bias = variance * share * (1 - share / 2)
        distance = -np.log1p(-moved) + (distance - moved) / (1 - moved) - bias
    return distance, variance
