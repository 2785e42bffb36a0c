"""Run-to-run scatter of the rate, each series' own and that which all share, and tests that allow for it.

A series is fitted once for each size of scatter, as if its points were independent. A statistic of that
fit is nearly linear in the runs' rates, so its true variance under any pair of an own and a shared scatter
follows from its response to each run (a sandwich estimate). Tail probabilities are averaged over the pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from qecfit.analysis.comparison.rate_curve import mixed_score
from qecfit.analysis.comparison.residuals import Residuals, scatter_evidence
from qecfit.core.options import Options
from qecfit.inference.decay.series import Floats
from qecfit.inference.joint.shared_scatter import EVIDENT, scatter_prior


@dataclass(frozen=True, eq=False)
class Statistic:
    """A normal score from the fit at each size of scatter, which is the first axis of its arrays.

    Attributes
    ----------
    response, cycles
        The score's change per relative change of the rate in each point's run, and that point's cycle count.
    precision
        Its change per relative change of the rate in all runs, by which series are pooled.
    common
        The part of its standard deviation that is alike in all series: from transients and drifting batches.
    """

    scores: Floats
    response: Floats
    cycles: Floats
    precision: Floats | float = 1.0
    common: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class ScatterPosterior:
    """The probability of each pair of an own and a shared scatter, given as indices into `sizes`.

    `slow` is, for each pair, the probability of a slow transient.
    """

    sizes: Floats
    own: NDArray[np.intp]
    shared: NDArray[np.intp]
    log_weights: Floats
    slow: Floats

    @classmethod
    def of(cls, residuals: Sequence[Residuals], options: Options) -> "ScatterPosterior":
        """Weigh the pairs. Shot noise that series have in common passes for shared scatter."""
        sizes, log_prior = scatter_prior(options)
        evidence = scatter_evidence(residuals, sizes)
        own, shared = np.indices(log_prior.shape).reshape(2, -1)
        log_weights, slow = log_prior + logsumexp(evidence, axis=0), 1 - softmax(evidence, axis=0)[0]
        posterior = cls(sizes, own, shared, log_weights.ravel(), slow.ravel())
        alone = len(residuals) == 1 and len(residuals[0].series.settings) == 1
        return posterior.given(shared == 0) if alone else posterior

    @property
    def row(self) -> NDArray[np.intp]:
        """For each pair, the size of scatter whose fit stands for it."""
        return np.maximum(self.own, self.shared)

    @property
    def chances(self) -> Floats:
        """Each pair's probability."""
        return np.asarray(softmax(self.log_weights))

    @property
    def evident(self) -> bool:
        """Whether the data rules out that there is no scatter."""
        return bool(self.chances[self.row == 0].sum() < EVIDENT)

    @property
    def typical(self) -> tuple[float, float]:
        """The root mean square of the own and of the shared scatter."""
        own, shared = (float(self.chances @ self.sizes[at] ** 2) ** 0.5 for at in (self.own, self.shared))
        return own, shared

    def given(self, keep: NDArray[np.bool_]) -> "ScatterPosterior":
        """Keep the pairs picked by a mask."""
        return ScatterPosterior(
            self.sizes, self.own[keep], self.shared[keep], self.log_weights[keep], self.slow[keep]
        )

    def mean(self, values: Floats) -> Floats:
        """Average values that have the size of scatter as their first axis."""
        return np.asarray(self.chances @ values[self.row])

    def score(self, statistic: Statistic) -> Floats:
        """Return the statistic's score with the scatter summed out. It keeps any further axis."""
        return mixed_score(
            self.chances, (statistic.scores[self.row].T / np.sqrt(self._variance(statistic))).T
        )

    def pooled_score(self, statistics: Sequence[Statistic], sharing: int) -> float:
        """Return the score for one factor on all series' rates.

        Up to `sharing` series were read from the same shots. They count as copies, which is cautious.
        """
        weights = np.array([one.precision * np.ones(len(self.sizes)) for one in statistics])
        weights /= np.maximum(np.linalg.norm(weights, axis=0), 1e-300)
        pairs = list(zip(weights, statistics, strict=True))
        pooled = Statistic(
            scores=np.sum([weight * one.scores for weight, one in pairs], axis=0),
            response=np.hstack([weight[:, None] * one.response for weight, one in pairs]),
            cycles=np.concatenate([one.cycles for one in statistics]),
        )
        alike = np.array([weight * one.common for weight, one in pairs])
        added = alike.sum(axis=0) ** 2 - (alike**2).sum(axis=0) + min(sharing, len(statistics)) - 1
        copies = np.sum([weight[self.row] * np.sqrt(self._variance(one)) for weight, one in pairs], axis=0)
        deviation = np.minimum(np.sqrt(self._variance(pooled) + added[self.row]), np.maximum(copies, 1e-300))
        return float(mixed_score(self.chances, pooled.scores[self.row] / deviation))

    def _variance(self, statistic: Statistic) -> Floats:
        """Return the score's variance for each pair. The fit's own assumption makes it 1."""
        order = np.argsort(statistic.cycles)
        starts = np.unique(statistic.cycles[order], return_index=True)[1]
        apart = (statistic.response**2).sum(axis=1)
        together = (np.add.reduceat(statistic.response[:, order], starts, axis=1) ** 2).sum(axis=1)
        own, shared, assumed = (self.sizes[at] ** 2 for at in (self.own, self.shared, self.row))
        return np.asarray(
            np.maximum(1 + (own - assumed) * apart[self.row], 0) + shared * together[self.row] + 1e-12
        )
