"""What the residuals of several series say of their scatter, with and without a slow transient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qecfit.analysis.comparison.settled_rate import Transients
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.joint.evidence import weigh_scatters
from qecfit.inference.joint.tangent import Tangent


@dataclass(frozen=True, eq=False)
class Residuals:
    """A series about a curve: each point's residual and precision in -ln(lambda), and rate times cycles."""

    series: Series
    residual: Floats
    information: Floats
    decayed: Floats
    transients: Transients | None = None

    def by_cycles(self, values: Floats) -> Floats:
        """Average the settings at each cycle count, in the last axis of `values`."""
        level = np.unique(self.series.cycles, return_inverse=True)[1]
        averages = np.zeros((level.max() + 1, *values.shape[:-1]))
        np.add.at(
            averages, level, (values * self.information / np.bincount(level, self.information)[level]).T
        )
        return averages.T

    def tangent(self) -> Tangent:
        """Return the series as a straight line. Fast transients count as noise on its first points."""
        cycles, level = np.unique(self.series.cycles, return_inverse=True)
        fast = self.by_cycles(self.transients.fast_variance()) if self.transients else 0
        return Tangent(
            cycles=cycles,
            shots=np.bincount(level, self.series.shots).astype(float),
            fitted=self.by_cycles(self.decayed),
            residual=self.by_cycles(self.residual),
            variance=1 / np.bincount(level, self.information) + fast,
            response=self.by_cycles(self.decayed),
            free=np.vander(cycles, 2),
            transients=np.zeros((len(cycles), 0)),
        )

    def slow_transients(self, count: int) -> Floats:
        """Return the mean and the spread of the first `count` slow transients, as (2, count, cycle count)."""
        forms = np.zeros((2, count, len(self.series)))
        if (known := self.transients) is not None:
            forms[:, : known.slow.sum()] = known.mean[known.slow], known.spread[known.slow]
        return np.array([self.by_cycles(form) for form in forms])


def scatter_evidence(residuals: Sequence[Residuals], sizes: Floats) -> Floats:
    """Return the log likelihood, times the prior weight of the transient, as (transient, own, shared).

    What a slow transient explains is not scatter. The first row has none. Each further row has one kind of it
    in all series, at the one size that fits best, with Laplace's penalty for fitting that size.
    """
    tangents = [one.tangent() for one in residuals]
    # Where settings share a cycle count, their mean has less of their own scatter.
    scales = np.sqrt([len(t.cycles) / len(one.series) for t, one in zip(tangents, residuals, strict=True)])
    first = weigh_scatters(tangents, sizes, scales)
    priors = (known.weight[known.slow] for one in residuals if (known := one.transients))
    weights = max(priors, key=len, default=np.zeros(0))
    forms = [one.slow_transients(len(weights)) for one in residuals]

    # What the straight lines leave of the residuals and of each transient, in standard errors, side by side.
    parts = []
    for tangent, form in zip(tangents, forms, strict=True):
        used = np.isin(tangent.cycles, first.cycles)
        line, values = tangent.select(used), np.vstack([tangent.residual, *form])[:, used]
        design, inverse = (
            line.solver(line.variance, line.transients) if used.sum() > 2 else (np.eye(used.sum()),) * 2
        )
        parts.append((values - values @ inverse.T @ design.T) / np.sqrt(line.variance))
    residual, mean, spread = np.split(np.hstack(parts), [1, 1 + len(weights)])
    stiffness = 1 + (spread**2).sum(axis=1)
    best = (spread * (residual - mean)).sum(axis=1) / stiffness
    misfit = ((residual - mean - best[:, None] * spread) ** 2).sum(axis=1) + best**2 + np.log(stiffness)

    # `weigh_scatters` gives the gain over no scatter, which the misfit completes.
    evidence = [first.log_likelihood + np.log(1 - weights.sum()) - (residual**2).sum() / 2]
    for at, weight in enumerate(weights):
        rest = [
            replace(tangent, residual=tangent.residual - form[0, at] - best[at] * form[1, at])
            for tangent, form in zip(tangents, forms, strict=True)
        ]
        evidence.append(weigh_scatters(rest, sizes, scales).log_likelihood + np.log(weight) - misfit[at] / 2)
    return np.array(evidence)
