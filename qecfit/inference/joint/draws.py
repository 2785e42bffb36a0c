"""Joint draws of the rates of several decays, from which their means and ratios follow."""

import numpy as np

from qecfit.inference.decay.result import rate_from_error
from qecfit.inference.decay.series import Floats
from qecfit.inference.joint.shared_scatter import SharedScatter

# Widths whose logarithms differ by less than this count as the same.
_SAME_WIDTH = 0.3
# Beside the jackknife, the model of the scatter counts as this many degrees of freedom.
_MODEL_FREEDOM = 3.0


def draw_rates(scatter: SharedScatter, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
    """Return draws of -ln(chi) as (fit, draw): one set for sums of the rates, and one for their ratios.

    The plain methods know only shot noise, and gain evident scatter. A Bayesian fit has the scatter in its
    posterior already, so its draws are put in the order of the linear model's errors (a copula), and then
    blended with the jackknife.

    Where most of the error cancels in a ratio, the small differences between two posteriors' shapes would be
    all that is left. The second set has the linear model's own draws there, if they are about as wide.
    """
    parts = scatter.errors
    apart = np.array([fit.sample(rng, size)[0] for fit in scatter.fits])
    shared, own = _draw_scatter(scatter, rng, size)
    if scatter.fits[0].method != "bayes":
        best = np.array([[rate_from_error(fit.error_per_cycle.value or 0) or 1] for fit in scatter.fits])
        rates = apart * np.exp((shared + own) / best) if scatter.evident else apart
        return rates, rates

    runs = shared + own + parts.shot_noise[:, None] * rng.standard_normal(own.shape)
    batches = _normal(parts.batches, rng, size)
    errors = runs + batches + _normal(parts.others, rng, size)
    ordered = np.empty_like(apart)
    np.put_along_axis(ordered, np.argsort(errors), np.sort(apart), axis=1)

    middle, width, linear_width = np.median(ordered, axis=1), _width(ordered), _width(errors)
    # The jackknife's share of each variance goes by the degrees of freedom. Shot noise is known without it.
    scattered = np.minimum((shared + own).var(axis=1) / runs.var(axis=1), 1)
    share = scattered * parts.freedom / (parts.freedom + _MODEL_FREEDOM)
    freedom = parts.freedom.mean() + _MODEL_FREEDOM
    left_out = _normal(parts.jackknife, rng, size) * np.sqrt(freedom / rng.chisquare(freedom, size))
    cancels = (shared + batches).var(axis=1) > errors.var(axis=1) / 2
    for_sums, for_ratios = ordered.copy(), ordered.copy()
    # A rate that is barely resolved has a skewed posterior, of which the linear model knows nothing.
    for at in np.flatnonzero(width < middle):
        added, taken = share[at] ** 0.5 * left_out[at], (1 - (1 - share[at]) ** 0.5) * runs[at]
        # Beside noisier decays the linear model is wider than the posterior, which has less to give up.
        shift = added - taken * min(width[at] / linear_width[at], 1)
        for_ratios[at] = for_sums[at] = ordered[at] * np.exp(shift / middle[at])
        if cancels[at] and abs(np.log(width[at] / linear_width[at])) < _SAME_WIDTH:
            for_ratios[at] = middle[at] * np.exp((errors[at] + added - taken) / middle[at])
    return for_sums, for_ratios


def _draw_scatter(scatter: SharedScatter, rng: np.random.Generator, size: int) -> tuple[Floats, Floats]:
    """Return the rates' errors from the shared scatter and from their own."""
    response, weights = scatter.errors.response, scatter.weights
    which, own_size, shared_size = np.unravel_index(
        rng.choice(weights.size, size, p=weights.ravel()), weights.shape
    )
    shared, gains = np.zeros((2, len(response), size))
    for at, pattern in enumerate(scatter.patterns):
        columns = (pattern.loadings[:, :, None] * response[:, None]).reshape(len(response), -1)
        shared[:, which == at] = _normal(columns, rng, int(np.sum(which == at)))
        gains[:, which == at] = pattern.gains[:, None]
    own = (scatter.own_scales * np.linalg.norm(response, axis=1))[:, None] * rng.standard_normal(gains.shape)
    return shared * gains * scatter.sizes[shared_size], own * gains * scatter.sizes[own_size]


def _normal(columns: Floats, rng: np.random.Generator, size: int) -> Floats:
    return columns @ rng.standard_normal((columns.shape[1], size))


def _width(draws: Floats) -> Floats:
    return np.asarray(np.ptp(np.quantile(draws, [0.025, 0.975], axis=-1), axis=0))
