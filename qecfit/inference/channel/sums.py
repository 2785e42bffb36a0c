"""Confidence limits for weighted sums of flip probabilities.

eps_1, each Pauli probability and the ends of each range are such sums.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from qecfit.core.estimate import Estimate
from qecfit.inference.decay.series import Floats

# Marks the event "some qubit flipped" in a basis, as in "*ZZZ", among the names of Paulis.
ANY = "*"


@dataclass(frozen=True, eq=False)
class ProbabilityEstimates(ABC):
    """Estimated flip probabilities with their joint uncertainty.

    Attributes
    ----------
    names
        Paulis, or `ANY` and a basis.
    value
        NaN where the data gives only limits.
    overlap
        An upper limit on the correlation of each pair of estimates.
    """

    names: tuple[str, ...]
    value: Floats
    overlap: Floats

    @property
    def determined(self) -> tuple[str, ...]:
        """The names that have a value."""
        return tuple(name for name, q in zip(self.names, self.value.tolist(), strict=True) if q == q)

    @abstractmethod
    def spread(self, weights: Floats, tail: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Return for each row of weights the least and greatest central value, and the error down and up.

        Each error is exceeded with probability `tail`.
        """

    def centre(self, weights: Floats, least: Floats) -> Floats:
        """Return each sum's value, given the least that `spread` found for it."""
        return least

    def estimates(self, weights: Floats, tail: float, names: Sequence[str] | None = None) -> list[Estimate]:
        """Estimate sums that are probabilities. `names` labels the columns; one without data is in [0, 1]."""
        unknown = np.zeros((len(weights), 0))
        if names is not None and tuple(names) != self.names:
            at = {name: column for column, name in enumerate(names)}
            unknown = weights[:, [at[name] for name in names if name not in self.names]]
            known = np.zeros((len(weights), len(self.names)))
            for column, name in enumerate(self.names):
                if name in at:
                    known[:, column] = weights[:, at[name]]
            weights = known
        least, most, down, up = self.spread(weights, tail)
        determined = ~(unknown.any(axis=1) | weights[:, np.isnan(self.value)].any(axis=1))
        # Clipping the centre first keeps an estimate that fell outside [0, 1] from getting a tiny interval.
        least = _clip(least + np.minimum(unknown, 0).sum(axis=1))
        most = _clip(most + np.maximum(unknown, 0).sum(axis=1))
        columns = (
            np.where(determined, self.centre(weights, least), np.nan),
            _clip(least - down),
            _clip(most + up),
        )
        return [Estimate(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]

    def each(self, tail: float) -> dict[str, Estimate]:
        """Estimate every flip probability on its own."""
        return dict(zip(self.names, self.estimates(np.eye(len(self.names)), tail), strict=True))


@dataclass(frozen=True, eq=False)
class CountedProbabilities(ProbabilityEstimates):
    """Flip probabilities from multinomial counts. A cell is one pattern of flips in one group of shots.

    Attributes
    ----------
    response
        Shape (cells, names): how one shot in the cell moves each value.
    joint
        False for the cells of a group whose joint counts are unknown. They are arranged for the greatest
        variance, and weights of opposite sign may not cancel in them.
    starts, shots
        Each group's first cell, and its number of shots.
    """

    response: Floats
    counts: Floats
    joint: NDArray[np.bool_]
    starts: NDArray[np.int64]
    shots: Floats

    def spread(self, weights: Floats, tail: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Join gamma intervals of the sum's positive and negative parts, with the multinomial variance."""
        net = weights @ self.response.T
        gross = np.where(self.joint, np.abs(net), np.abs(weights) @ np.abs(self.response).T)
        parts = np.maximum([gross + net, gross - net], 0) / 2
        variance = parts**2 @ self.counts
        down, up = _gamma_errors(parts @ self.counts, variance, parts.max(axis=2), tail)
        poisson = variance.sum(axis=0)
        # Four added shots keep the variance positive where every shot failed.
        excess = np.add.reduceat(net * self.counts, self.starts, axis=1) ** 2 @ (1 / (self.shots + 4))
        scale = np.sqrt(np.maximum(1 - excess / np.where(poisson > 0, poisson, 1), 0))
        centre = weights @ self.value
        return centre, centre, scale * np.hypot(down[0], up[1]), scale * np.hypot(up[0], down[1])


@dataclass(frozen=True, eq=False)
class FittedProbabilities(ProbabilityEstimates):
    """Flip probabilities known by their intervals, such as the decays' errors per cycle.

    Attributes
    ----------
    tail
        The probability beyond each of `low` and `high`.
    """

    low: Floats
    high: Floats
    tail: float

    @classmethod
    def from_estimates(
        cls, estimates: dict[str, Estimate], tail: float, overlap: Floats
    ) -> "FittedProbabilities":
        """Collect estimates. One that lacks its value or an end counts as a pair of limits."""
        rows = [
            (
                math.nan if x.value is None or x.low is None or x.high is None else x.value,
                max(x.low or 0.0, 0.0),
                1.0 if x.high is None else max(x.high, 0.0),
            )
            for x in estimates.values()
        ]
        value, low, high = np.array(rows).T
        return cls(tuple(estimates), np.maximum(value, 0), overlap, low, high, tail)

    def spread(self, weights: Floats, tail: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Add the errors on each side in quadrature, with all the correlation that shared shots allow."""
        least, most = np.fmax(self.value, self.low), np.fmin(self.value, self.high)
        low, high = self.low, self.high
        if tail != self.tail:
            # The square root of a rate is close to normal even for a handful of failures.
            stretch = NormalDist().inv_cdf(tail) / NormalDist().inv_cdf(self.tail)
            low = np.maximum(np.sqrt(least) + stretch * (np.sqrt(low) - np.sqrt(least)), 0) ** 2
            high = (np.sqrt(most) + stretch * (np.sqrt(high) - np.sqrt(most))) ** 2
        down, up = np.maximum(least - low, 0), np.maximum(high - most, 0)
        plus, minus = np.maximum(weights, 0), np.maximum(-weights, 0)
        # A fit cannot go below zero, so one whose interval nearly reaches zero is biased upward. Biases
        # add up in full, which matters for 15 or 63 Paulis. The fourth power fades this out by ten failures.
        bias = down * (down / np.where(least > 0, least, 1)) ** 4
        errors = np.array([plus * down + minus * up, plus * up + minus * down])
        joined = np.sqrt((errors @ self.overlap * errors).sum(axis=2))
        joined += np.array([plus @ bias, minus @ bias]) * ((weights != 0).sum(axis=1) > 1)
        return plus @ least - minus @ most, plus @ most - minus @ least, joined[0], joined[1]


def ratio(top: Estimate, bottom: Estimate) -> Estimate:
    """Divide two independent estimates that cannot be negative (Donner and Zou's recovered variances).

    >>> ratio(Estimate(2, 1, 3), Estimate(4, 4, 4))
    Estimate(value=0.5, low=0.25, high=0.75)
    """
    inverse = _least_ratio(bottom, top)
    value = top.value / bottom.value if top.value is not None and bottom.value else None
    return Estimate(value, _least_ratio(top, bottom), 1 / inverse if inverse else None)


def _least_ratio(top: Estimate, bottom: Estimate) -> float:
    if not top.low or not bottom.high:
        return 0.0
    x = top.low if top.value is None else top.value
    y = bottom.high if bottom.value is None else bottom.value
    a, b = top.low * (2 * x - top.low), bottom.high * (2 * y - bottom.high)
    return a / (x * y + math.sqrt(max((x * y) ** 2 - a * b, 0)))


def _gamma_errors(total: Floats, variance: Floats, heaviest: Floats, tail: float) -> tuple[Floats, Floats]:
    """Return the errors of Fay and Feuer's interval for a weighted sum of Poisson counts.

    The upper end adds one event of the heaviest weight, which makes it hold where nothing was seen.
    """
    from scipy.special import gammainccinv, gammaincinv

    mean = np.array([total, total + heaviest])
    seen = mean > 0
    scale = np.where(seen, [variance, variance + heaviest**2], 0) / np.where(seen, mean, 1)
    shape = np.where(scale > 0, mean, 1) / np.where(scale > 0, scale, 1)
    low, high = scale[0] * gammaincinv(shape[0], tail), scale[1] * gammainccinv(shape[1], tail)
    return np.maximum(total - low, 0), np.maximum(high - total, 0)


def _clip(values: Floats) -> Floats:
    return np.minimum(np.maximum(values, 0.0), 1.0)
