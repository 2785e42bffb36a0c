"""Sums from which the correlation of a check with itself, some cycles later, follows with its error."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qecfit.syndromes.bit_slices import Words

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Covariances are taken within groups of this many consecutive shots, so slower drift drops out of them.
GROUP_SHOTS = 128
_LAGS = np.array([*range(1, 13), 14, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256])


def lags_for(cycles: int) -> Integers:
    """Return the lags that are counted: every one up to 12, and then fewer."""
    return _LAGS[cycles > _LAGS]


@dataclass(frozen=True, eq=False)
class LagSums:
    """Sums over shots, which add. A pair is one check in two cycles that lie a lag apart.

    Attributes
    ----------
    fired
        Shape (cycles, checks): the shots in which each check fired; 0 where it has no detector.
    together
        Shape (lags,): the coincidences, summed over the pairs.
    groups, freedom
        The number of groups of shots, and the sum of n - 1 over groups of n shots.
    within
        Shape (lags,): the sum over groups of s, the sum over pairs of n_ij - n_i n_j / n.
    squares
        Shape (lags, lags): the sum over groups of s s^T / (n - 1).
    """

    shots: int
    fired: Integers
    together: Integers
    groups: int
    freedom: int
    within: Floats
    squares: Floats

    @classmethod
    def count(cls, words: Words, shots: int) -> "LagSums":
        """Count bits of shape (cycles, checks, words), 64 shots to a word, zero-padded to whole groups."""
        cycles, checks, width = words.shape
        lags, groups = lags_for(cycles if checks else 0), width * 64 // GROUP_SHOTS
        sizes = np.minimum(shots - GROUP_SHOTS * np.arange(groups), GROUP_SHOTS)
        rows = words.reshape(cycles * checks, width)  # a lag is then a shift by a multiple of `checks`
        ones = np.bitwise_count(rows)
        fired = (ones[:, 0::2] + ones[:, 1::2]).T.astype(np.float32, order="C")  # (groups, cycles * checks)
        # No sum of products exceeds a sum of squares. Single precision is exact below 2^24, and quicker.
        fired = fired if np.vecdot(fired, fired).max(initial=0) < 2**23 else fired.astype(float)
        by_word, expected = np.zeros((len(lags), width)), np.zeros((len(lags), groups))
        # A product of floats is the quickest sum of rows, and single precision is exact up to 2^24.
        each = np.ones(len(rows), dtype=np.float32 if 64 * len(rows) <= 2**24 else np.float64)
        for at, shift in enumerate(lags * checks):
            by_word[at] = each[shift:] @ np.bitwise_count(rows[shift:] & rows[:-shift]).astype(each.dtype)
            expected[at] = np.vecdot(fired[:, shift:], fired[:, :-shift])
        together, expected = by_word[:, 0::2] + by_word[:, 1::2], expected / sizes
        usable = sizes > 1
        excess, freedom = (together - expected)[:, usable], sizes[usable] - 1
        return cls(
            shots=shots,
            fired=fired.sum(axis=0, dtype=float).astype(np.int64).reshape(cycles, checks),
            together=together.sum(axis=1).astype(np.int64),
            groups=len(freedom),
            freedom=int(freedom.sum()),
            within=excess.sum(axis=1),
            squares=(excess / freedom) @ excess.T,
        )

    def __add__(self, other: "LagSums") -> "LagSums":
        return LagSums(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    @property
    def lags(self) -> Integers:
        """The lag of each entry."""
        return lags_for(len(self.fired))

    @property
    def fractions(self) -> Floats:
        """The share of shots in which each check fired, in shape (cycles, checks)."""
        return self.fired / max(self.shots, 1)

    def over_pairs(self, values: Floats) -> Floats:
        """Sum, for each lag, the product of the values of shape (cycles, checks) at both ends of a pair."""
        return np.array([np.vdot(values[lag:], values[:-lag]) for lag in self.lags], dtype=float)

    def scale(self) -> Floats:
        """Return the sum over pairs of both standard deviations' product, which makes a correlation."""
        return self.over_pairs(np.sqrt(self.fractions * (1 - self.fractions)))

    def covariance(self) -> Floats:
        """Return the covariance over all shots, summed over pairs. Drift is part of it."""
        centred = self.together - self.shots * self.over_pairs(self.fractions)
        return centred / max(self.shots - 1, 1)

    def covariance_within(self) -> Floats:
        """Return the covariance within groups of consecutive shots, summed over pairs."""
        return self.within / max(self.freedom, 1)

    def noise(self) -> Floats:
        """Return the covariance matrix of `covariance_within`, from the scatter between groups."""
        freedom = max(self.freedom, 1)
        return (
            (self.squares - np.outer(self.within, self.within) / freedom) / max(self.groups - 1, 1) / freedom
        )

    def independent_noise(self) -> Floats:
        """Return the variances that `covariance_within` would have if all bits were independent."""
        return self.over_pairs(self.fractions * (1 - self.fractions)) / max(self.freedom, 1)
