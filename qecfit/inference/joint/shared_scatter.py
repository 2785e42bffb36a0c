"""Scatter that decays share, and joint draws of their rates.

Decays that were measured side by side see the same good and bad runs. That widens the interval of their mean
and narrows that of their ratio. The residuals give the size of the shared scatter (`evidence`). Each fit's
weights carry it to its rate, as in a sandwich estimate.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from scipy.special import logsumexp, softmax

from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.inference.decay.result import DecayFit, rate_from_error
from qecfit.inference.decay.series import Floats
from qecfit.inference.joint.batches import batch_error, batch_errors, repeated
from qecfit.inference.joint.evidence import weigh_scatters
from qecfit.inference.joint.tangent import Tangent

# The prior weight of no shared scatter at all. The rest follows the prior of a single decay's scatter.
_NONE_SHARED = 0.4
# The plain methods take up scatter only if less than this posterior weight is left on none.
EVIDENT = 0.01
# Scatter is taken to be equal at all distances unless its growth with them has this much more log evidence.
_PREFER_EQUAL = 2.0
# The correlation of the transients of different families. Leakage and the decoder are alike across a device.
_KINSHIP = 0.75
# A posterior's variance may exceed the linear model's by this factor through its heavy tails alone.
_HEAVY_TAILS = 1.5
# Widths whose logarithms differ by less than this count as the same.
_SAME_WIDTH = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedScatter:
    """The scatter of some decays, split into what they share and what is each one's own.

    Attributes
    ----------
    fits
        The decays, in the order of every array.
    scatters, weights
        The posterior on a grid: (shared, own) relative scatters of the rate as (pair, 2), and their weights.
    shared, own
        The same, summarised. Where scatter grows with the code distance, they hold at the middle one.
    shared_response
        The change of each fitted rate per relative change of the run at each cycle count: (fit, cycle count).
    own_response, shot_error
        Each rate's standard error per unit of own scatter, and from shot noise.
    other_errors
        Columns that, times standard normal numbers, give the rates' errors from transients and from the
        spread of the batches: (fit, column).
    """

    fits: tuple[DecayFit, ...]
    scatters: Floats
    weights: Floats
    shared: Estimate
    own: Estimate
    shared_response: Floats
    own_response: Floats
    shot_error: Floats
    other_errors: Floats

    @property
    def evident(self) -> bool:
        """Whether the residuals rule out that there is no scatter."""
        return bool(self.weights[~self.scatters.any(axis=1)].sum() < EVIDENT)

    @property
    def correlation(self) -> Floats:
        """The correlation matrix of the fitted rates' errors."""
        shared, own = self.weights @ self.scatters**2
        if self.fits[0].method != "bayes" and not self.evident:
            return np.eye(len(self.fits))
        covariance = (
            shared * self.shared_response @ self.shared_response.T
            + np.diag(own * self.own_response**2 + self.shot_error**2)
            + self.other_errors @ self.other_errors.T
        )
        error = np.sqrt(covariance.diagonal())
        return np.asarray(covariance / np.outer(error, error))

    def sample(
        self, rng: np.random.Generator, size: int, *, for_ratios: bool = False
    ) -> list[tuple[Floats, Floats]]:
        """Return what `DecayFit.sample` gives for each fit, drawn jointly.

        A Bayesian fit has the scatter in its posterior already, so its draws are only put in the order of the
        linear model's errors (a copula). The plain methods know only shot noise, and gain evident scatter.

        Where most of the error cancels in a ratio, the small differences between two posteriors' shapes would
        be all that is left. `for_ratios` takes the linear model's own draws there, if they are about as wide.
        """
        apart = [fit.sample(rng, size) for fit in self.fits]
        shared, own = self.scatters[rng.choice(len(self.weights), size, p=self.weights)].T
        runs = rng.standard_normal((self.shared_response.shape[1], size))
        # Shape (fit, draw).
        common = shared * (self.shared_response @ runs)
        errors = common + own * self.own_response[:, None] * rng.standard_normal(common.shape)
        if self.fits[0].method != "bayes":
            return [
                _shifted(fit, *draws, error) if self.evident else draws
                for fit, draws, error in zip(self.fits, apart, errors, strict=True)
            ]
        errors += self.shot_error[:, None] * rng.standard_normal(errors.shape)
        errors += self.other_errors @ rng.standard_normal((self.other_errors.shape[1], size))
        joint = []
        for (rate, log_amplitude), error, part in zip(apart, errors, common, strict=True):
            order = np.empty(size, dtype=np.intp)
            order[np.argsort(error)] = np.argsort(rate)
            rate, log_amplitude = rate[order], log_amplitude[order]
            if for_ratios and part.var() > error.var() / 2:
                middle = np.median(rate)
                if abs(np.log(_width(rate) / _width(error))) < _SAME_WIDTH and _width(rate) < middle:
                    rate = middle * np.exp(error / middle)
            joint.append((rate, log_amplitude))
        return joint


def estimate_shared_scatter(
    fits: Sequence[DecayFit],
    options: Options,
    *,
    averaged: Sequence[int] | None = None,
    families: Sequence[Hashable] | None = None,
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

    Returns
    -------
    SharedScatter
        The sizes, and joint draws of the rates.

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="ml")
    >>> fits = [fit for experiment in analysis.experiments for fit in experiment.decays.values()]
    >>> estimate_shared_scatter(fits, analysis.options).shared.low > 0
    True
    """
    tangents = [Tangent.of(fit, options) for fit in fits]
    own_scales = np.asarray(averaged or [1] * len(fits), dtype=float) ** -0.5
    sizes, log_prior = scatter_prior(options)
    log_weights = weigh_scatters(tangents, sizes, own_scales).log_likelihood + log_prior
    # A change of the physical noise moves the rate at distance d by (d + 1)/2 times as much.
    gains, growing = np.ones(len(fits)), np.array([(fit.series.distance or 0) + 1 for fit in fits])
    if 1 < growing.min() < growing.max() and softmax(log_weights)[0, 0] < EVIDENT:
        growing = growing / np.median(growing)
        scaled = [replace(one, response=one.response * x) for one, x in zip(tangents, growing, strict=True)]
        other = weigh_scatters(scaled, sizes, own_scales).log_likelihood + log_prior
        if logsumexp(other) > logsumexp(log_weights) + _PREFER_EQUAL:
            gains, log_weights = growing, other
    weights = softmax(log_weights)

    cycles = np.unique(np.concatenate([tangent.cycles for tangent in tangents]))
    response, errors = np.zeros((len(fits), len(cycles))), np.zeros((3, len(fits)))
    for at, (fit, tangent) in enumerate(zip(fits, tangents, strict=True)):
        response[at, np.searchsorted(cycles, tangent.cycles)], *errors[:, at] = _sensitivities(fit, tangent)
    response *= gains[:, None]
    families = families or [0] * len(fits)
    kin = np.array([[own == family for family in dict.fromkeys(families)] for own in families])
    transients = np.column_stack([kin * (1 - _KINSHIP) ** 0.5, np.full(len(fits), _KINSHIP**0.5)])
    others = transients * errors[1][:, None], kin * errors[2][:, None], batch_errors(fits)
    return SharedScatter(
        fits=tuple(fits),
        scatters=np.stack(np.meshgrid(sizes, sizes), axis=-1).reshape(-1, 2),
        weights=weights.ravel(),
        shared=_summarise(sizes, weights.sum(axis=0), options.confidence),
        own=_summarise(sizes, weights.sum(axis=1), options.confidence),
        shared_response=response,
        own_response=own_scales * np.linalg.norm(response, axis=1),
        shot_error=errors[0],
        other_errors=np.concatenate(others, axis=1),
    )


def scatter_prior(options: Options) -> tuple[Floats, Floats]:
    """Return the sizes of scatter that are tried, and the log prior of each pair as (own, shared)."""
    sizes, weights = np.array(options.priors.scatter).T
    if sizes[0] > 0:
        sizes, weights = np.append(0, sizes), np.append(1e-300, weights)
    own = weights / weights.sum()
    shared = (1 - _NONE_SHARED) * own + _NONE_SHARED * (sizes == 0)
    return sizes, np.log(own)[:, None] + np.log(shared)


def _sensitivities(fit: DecayFit, tangent: Tangent) -> tuple[Floats, float, float, float]:
    """Return a rate's response to each run, and its errors from shot noise, transients and all else."""
    variance = tangent.variance
    if fit.posterior is not None:
        # The draws of a repeated decay's scatter include what summing its batches averages away.
        summed = (fit.point_scatter or 0) ** 2 + np.mean(fit.series.known_scatter**2)
        square = summed if repeated(fit) else np.mean(fit.posterior.scatter**2)
        variance = variance + square * tangent.response**2
    weights = tangent.solver(variance, tangent.transients)[1][0]
    transient, rest = float(np.sum((weights @ tangent.transients) ** 2)), 0.0
    if fit.method == "bayes":
        # Width that the linear model cannot account for is not scatter, and must not cancel in a ratio.
        rate = fit.error_per_cycle.map(rate_from_error)
        error = ((rate.high or 0) - (rate.low or 0)) / 2 / NormalDist().inv_cdf((1 + fit.confidence) / 2)
        rest = max(error**2 - _HEAVY_TAILS * (weights**2 @ variance + transient + batch_error(fit) ** 2), 0)
    return (
        weights * tangent.response,
        float(np.sqrt(weights**2 @ tangent.variance)),
        transient**0.5,
        rest**0.5,
    )


def _width(draws: Floats) -> float:
    return float(np.ptp(np.quantile(draws, [0.025, 0.975])))


def _shifted(fit: DecayFit, rate: Floats, log_amplitude: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """Move draws of the rate by a log-normal factor, and the amplitudes with them."""
    moved = rate * np.exp(shift / (rate_from_error(fit.error_per_cycle.value or 0) or 1))
    slopes = [setting.log_amplitude_slope for setting in fit.settings]
    return moved, log_amplitude + np.outer(moved - rate, slopes)


def _summarise(sizes: Floats, weights: Floats, confidence: float) -> Estimate:
    """Give the median and an interval whose ends lie halfway to the next size on the grid."""
    tail = (1 - confidence) / 2
    at = np.searchsorted(np.cumsum(weights), [0.5, tail, 1 - tail]).clip(max=len(sizes) - 1)
    edges = np.concatenate([[0], np.sqrt(sizes[1:] * sizes[:-1]), sizes[-1:]])
    return Estimate(sizes[at[0]], edges[at[1]], edges[at[2] + 1])
