"""A prior on a standard deviation, as a grid of sizes that becomes finer where the data resolves it."""

import functools
from dataclasses import dataclass

import numpy as np

from qecfit.core import tuning
from qecfit.core.estimate import Estimate
from qecfit.core.priors import Priors
from qecfit.inference.decay.series import Floats

# The grid is resolved once the third likeliest size has less than this probability.
_RESOLVED = 1e-4
_DROPPED = 1e-12


@dataclass(frozen=True, eq=False)
class Spreads:
    """Rising sizes with their prior weights.

    Attributes
    ----------
    cell
        The range of ln(size) that each stands for. It is 0 for the size 0, and for a user's own sizes.
    """

    sizes: Floats
    weights: Floats
    cell: Floats

    @classmethod
    def of(cls, pairs: tuple[tuple[float, float], ...], *, continuous: bool = True) -> "Spreads":
        """Take pairs of a size and its weight."""
        return _spreads(pairs, continuous)

    @classmethod
    def of_runs(cls, priors: Priors) -> "Spreads":
        """Return the prior on the relative scatter of the rate from run to run."""
        return cls.of(priors.scatter, continuous=priors.scatter == tuning.RUN_SCATTER)

    def __len__(self) -> int:
        return len(self.sizes)

    def with_none(self, weight: float) -> "Spreads":
        """Move a share of the weight to the size 0."""
        if self.sizes[0] > 0:
            return Spreads(*(np.append(0, one) for one in vars(self).values())).with_none(weight)
        return Spreads(self.sizes, (1 - weight) * self.weights + weight * (self.sizes == 0), self.cell)

    def refined(self, chances: Floats) -> "Spreads":
        """Cut the likeliest cells in three, if a few of them hold the whole posterior."""
        best = int(chances.argmax())
        if len(self) < 3 or not self.cell[best] or np.sort(chances)[-3] > _RESOLVED:
            return self
        near = np.abs(np.arange(len(self)) - best) <= 1
        # The first size stays, since its weight says whether there is a spread at all.
        pieces = np.where(near & (self.cell > 0), 3, (chances > _DROPPED) | (np.arange(len(self)) == 0))
        place = np.arange(pieces.sum()) - (pieces.cumsum() - (pieces + 1) // 2).repeat(pieces)
        sizes, weights, cell, count = (one.repeat(pieces) for one in (*vars(self).values(), pieces))
        return Spreads(sizes * np.exp(place * cell / count), weights / count, cell / count)

    def log_density(self, sizes: Floats) -> Floats:
        """Return the log prior density of ln(size), which beyond the grid stays at that of its ends."""
        if not (smooth := self.cell > 0).any():
            return np.zeros(sizes.shape)
        height = np.log(self.weights[smooth] / self.cell[smooth])
        return np.asarray(np.interp(np.log(sizes), np.log(self.sizes[smooth]), height))

    def estimate(self, chances: Floats, confidence: float) -> Estimate:
        """Return the median and interval of a posterior, spread evenly over each cell."""
        tail = (1 - confidence) / 2
        wanted, edges = np.array([0.5, tail, 1 - tail]), chances.cumsum()
        at = np.searchsorted(edges[:-1], wanted)
        return Estimate(*self.sizes[at] * np.exp(self.cell[at] * (0.5 - (edges[at] - wanted) / chances[at])))


@functools.lru_cache(maxsize=16)
def _spreads(pairs: tuple[tuple[float, float], ...], continuous: bool) -> Spreads:
    sizes, weights = np.array(pairs).T
    cell = np.zeros(len(sizes))
    if continuous:
        cell[sizes > 0] = np.gradient(np.log(sizes[sizes > 0]))
    return Spreads(sizes, weights / weights.sum(), cell)
