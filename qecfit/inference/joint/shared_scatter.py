"""Scatter that decays share.

Decays that were measured side by side see the same good and bad runs. That widens the interval of their mean
and narrows that of their ratio. The residuals give the size of the shared scatter (`evidence`). Each fit's
weights carry it to its rate (`rate_errors`), as in a sandwich estimate.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats
from qecfit.inference.joint.batches import scatter_left
from qecfit.inference.joint.evidence import weigh_patterns
from qecfit.inference.joint.patterns import Pattern, patterns_for
from qecfit.inference.joint.rate_errors import RateErrors
from qecfit.inference.joint.tangent import Tangent

# The prior weight of no shared scatter at all. The rest follows the prior of a single decay's scatter.
_NONE_SHARED = 0.4
# Scatter is reported, and the plain methods take it up, once less than this posterior weight is left on none.
EVIDENT = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedScatter:
    """The scatter of some decays, split into what they share and what is each one's own.

    Attributes
    ----------
    fits
        The decays, in the order of every array.
    patterns, sizes, weights
        The posterior on a grid, as (pattern, own size, shared size). Sizes are relative to the rate.
    shared, own
        The same, summarised for the decay with the middle gain. What only one basis shares counts as shared.
    own_scales
        Each fit's factor on the own scatter.
    errors
        How all that reaches the rates.
    """

    fits: tuple[DecayFit, ...]
    patterns: tuple[Pattern, ...]
    sizes: Floats
    weights: Floats
    shared: Estimate
    own: Estimate
    own_scales: Floats
    errors: RateErrors

    @property
    def evident(self) -> bool:
        """Whether the residuals rule out that there is no scatter."""
        return bool(self.weights[:, 0, 0].sum() < EVIDENT)

    @property
    def correlation(self) -> Floats:
        """The correlation matrix of the fitted rates' errors."""
        if self.fits[0].method != "bayes" and not self.evident:
            return np.eye(len(self.fits))
        others = np.column_stack([self.errors.others, self.errors.batches])
        covariance = np.diag(self.errors.shot_noise**2) + others @ others.T
        for pattern, weights in zip(self.patterns, self.weights, strict=True):
            response = self.errors.response * pattern.gains[:, None]
            shared, own = weights.sum(axis=0) @ self.sizes**2, weights.sum(axis=1) @ self.sizes**2
            in_one_run = shared * pattern.loadings @ pattern.loadings.T + own * np.diag(self.own_scales**2)
            covariance += in_one_run * (response @ response.T)
        error = np.sqrt(covariance.diagonal())
        return np.asarray(covariance / np.outer(error, error))


def estimate_shared_scatter(
    fits: Sequence[DecayFit],
    options: Options,
    *,
    averaged: Sequence[int] | None = None,
    families: Sequence[Hashable] | None = None,
    bases: Sequence[Hashable] | None = None,
) -> SharedScatter:
    """Estimate from the residuals how much scatter decays share at equal cycle counts.

    Parameters
    ----------
    fits
        One or more determined fits of one method.
    options
        Those that the fits were made with.
    averaged
        For each fit, of how many decays it is the mean curve. That thins its own scatter. By default 1.
    families
        Fits with equal values are taken to have the same transients, and others similar ones. By default
        all have the same, which is the cautious choice for a sum.
        For a ratio, give each side its own value.
    bases
        Fits with equal values may share more scatter than others do. By default all are alike.

    Returns
    -------
    SharedScatter
        The sizes, and what `draw_rates` needs.

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="ml")
    >>> fits = [fit for experiment in analysis.experiments for fit in experiment.decays.values()]
    >>> estimate_shared_scatter(fits, analysis.options).shared.low > 0
    True
    """
    tangents, alike = [Tangent.of(fit, options) for fit in fits], [0] * len(fits)
    own_scales = np.asarray(averaged or [1] * len(fits), dtype=float) ** -0.5
    sizes, log_prior = scatter_prior(options)
    left = np.array([scatter_left(fit) for fit in fits])
    patterns = patterns_for(left, [fit.series.distance for fit in fits], bases or alike)
    evidence = weigh_patterns(tangents, sizes, own_scales, patterns)
    first = next(evidence) + log_prior
    # Scatter that hardly shows cannot show its pattern.
    others = [one + log_prior for one in evidence] if softmax(first)[0, 0] < EVIDENT else []
    patterns = patterns[: 1 + len(others)]
    weights = softmax(np.array([first, *others]) + np.log([[[pattern.weight]] for pattern in patterns]))
    return SharedScatter(
        fits=tuple(fits),
        patterns=tuple(patterns),
        sizes=sizes,
        weights=weights,
        shared=_summarise(sizes * np.median(left), weights.sum(axis=(0, 1)), options.confidence),
        own=_summarise(sizes * np.median(left), weights.sum(axis=(0, 2)), options.confidence),
        own_scales=own_scales,
        errors=RateErrors.of(fits, tangents, families or alike),
    )


def scatter_prior(options: Options) -> tuple[Floats, Floats]:
    """Return the sizes of scatter that are tried, and the log prior of each pair as (own, shared)."""
    sizes, weights = np.array(options.priors.scatter).T
    if sizes[0] > 0:
        sizes, weights = np.append(0, sizes), np.append(1e-300, weights)
    own = weights / weights.sum()
    shared = (1 - _NONE_SHARED) * own + _NONE_SHARED * (sizes == 0)
    return sizes, np.log(own)[:, None] + np.log(shared)


def _summarise(sizes: Floats, weights: Floats, confidence: float) -> Estimate:
    """Give the median and an interval whose ends lie halfway to the next size on the grid."""
    tail = (1 - confidence) / 2
    at = np.searchsorted(np.cumsum(weights), [0.5, tail, 1 - tail]).clip(max=len(sizes) - 1)
    edges = np.concatenate([[0], np.sqrt(sizes[1:] * sizes[:-1]), sizes[-1:]])
    return Estimate(sizes[at[0]], edges[at[1]], edges[at[2] + 1])
