"""A quick approximation of the posterior, which starts the sampler and sets the residual bound.

At a fixed scatter and with mu held near one value, the fit is close to weighted least squares. Solving that
for a grid of both gives a mixture that follows the posterior through its funnels and changes of scale.
"""

import numpy as np
from scipy import special

from qecfit.core.priors import AMPLITUDE_LOG_WIDTH
from qecfit.inference.decay.bayes.density import DecayPosterior
from qecfit.inference.decay.bayes.mixture import Mixture
from qecfit.inference.decay.curve import whole_power
from qecfit.inference.decay.series import Floats

_RATIO_CENTRES = np.linspace(-0.8, 0.8, 5)
_RATIO_WIDTH = 0.2
_MAX_STEPS = 25
_NODES = (np.arange(24) + 0.5) / 24


def approximate(posterior: DecayPosterior, start_rate: float) -> Mixture:
    """Return the mixture, in the sampler's coordinates."""
    ratios = _RATIO_CENTRES * posterior.bound.epsilon if len(posterior.active) else np.zeros(1)
    scatter = np.tile(posterior.scatters, len(ratios))
    ratio = np.repeat(ratios, len(posterior.scatters))
    variables = _start(posterior, start_rate, ratio)
    with np.errstate(all="ignore"):
        for count in range(_MAX_STEPS):
            step, covariance, evidence = _least_squares_step(posterior, variables, scatter, ratio)
            width = np.sqrt(np.einsum("cii->ci", covariance))
            target = variables + step
            moved = _restrain(posterior, variables, step * (1 if count < 6 else 0.5), covariance)
            relevant = evidence > evidence.max() - 10
            settled = (np.abs(moved - variables) < 0.2 * width)[relevant].all()
            variables = moved
            if settled and count:
                break
        evidence += np.tile(posterior.log_scatter_weights, len(ratios))
        return _to_coordinates(posterior, target, covariance, evidence)


def rate_quantile(mixture: Mixture, probability: float) -> float:
    """Return a quantile of the rate, taking the components as normal."""
    centre, width = mixture.centres[:, 0], np.sqrt(mixture.scales[:, 0, 0])
    grid = np.sort((centre[:, None] + width[:, None] * np.arange(-1, 4, 0.5)).ravel())
    below = special.ndtr((grid[:, None] - centre) / width) @ mixture.weights
    return float(np.interp(probability, below, grid)) ** 2


def _start(posterior: DecayPosterior, rate: float, ratio: Floats) -> Floats:
    series = posterior.series
    noise = series.shot_noise
    deficit = np.minimum(series.deficit, 1 - np.minimum(noise, 0.5))
    weight = ((1 - deficit) / noise) ** 2
    level = -np.log1p(-deficit) - rate * posterior.lever
    variables = np.zeros((len(ratio), posterior.dimension))
    variables[:, 0] = rate
    variables[:, posterior.level_columns] = np.bincount(series.setting, weight * level) / np.bincount(
        series.setting, weight
    )
    if len(posterior.active):
        variables[:, posterior.transient_columns] = (
            deficit[posterior.starts[posterior.active]] * posterior.loose
        )
        variables[:, -1] = ratio
    return variables


def _least_squares_step(
    posterior: DecayPosterior, variables: Floats, scatter: Floats, ratio: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return one Gauss-Newton step, the covariance, and the log evidence at a flat prior on the rate."""
    series, outcome, starts = posterior.series, posterior.series.outcome, posterior.starts
    parameters, exponential, deficit = posterior.evaluate(variables)
    unit = np.eye(posterior.dimension)
    jacobian = exponential[..., None] * (
        posterior.lever[:, None] * unit[0] + unit[posterior.level_columns[series.setting]]
    )
    p = np.clip(outcome.probability(deficit), 0, 1)
    observed = series.errors / series.shots
    # Normal distributions stand in for the priors, as (residual, derivatives, width).
    amplitude_rows = posterior.pivot[:, None] * unit[0] - unit[posterior.level_columns]
    blocks: list[tuple[Floats, Floats, Floats | float]] = [
        (-parameters.log_amplitude, amplitude_rows, AMPLITUDE_LOG_WIDTH),
        (-parameters.rate[:, None], unit[:1], 2.0),
    ]
    if len(active := posterior.active):
        own = unit[posterior.transient_columns]
        transient_rows = np.zeros((len(variables), len(starts), posterior.dimension))
        transient_rows[:, active] = np.where(posterior.loose[:, None], jacobian[:, starts[active]] - own, own)
        mu, steps = parameters.transient_ratio[:, None], posterior.steps
        jacobian -= whole_power(mu, steps)[..., None] * transient_rows[:, series.setting]
        jacobian[..., -1] -= (
            parameters.transient[:, series.setting] * steps * whole_power(mu, np.maximum(steps - 1, 0))
        )
        blocks += [
            (
                -parameters.transient[:, active],
                transient_rows[:, active],
                posterior.transient_limit[active] / 2,
            ),
            (ratio[:, None] - mu, unit[-1:], _RATIO_WIDTH * posterior.bound.epsilon),
        ]
        # A point that stands alone has a beta distribution, whose mean is not the observed fraction.
        alone = starts[active[posterior.loose]]
        p[:, alone] = observed[alone] = (series.errors[alone] + 1) / (series.shots[alone] + 2)
    slope = np.broadcast_to(outcome.slope(deficit), deficit.shape)
    smoothed = (np.maximum(p, observed / 2) * series.shots + 0.3) / (series.shots + 0.6)
    variance = (
        smoothed * (1 - smoothed) / series.shots
        + (scatter[:, None] ** 2 + series.known_scatter**2)
        * posterior.response(parameters.rate, exponential, deficit) ** 2
        + (slope * posterior.point_limit) ** 2 / 3
    )
    blocks.append((observed - outcome.probability(deficit), jacobian * slope[..., None], np.sqrt(variance)))

    residual = np.concatenate([values / width for values, _, width in blocks], axis=1)
    design = np.concatenate(
        [
            np.broadcast_to(rows / np.asarray(width)[..., None], (*values.shape, len(unit)))
            for values, rows, width in blocks
        ],
        axis=1,
    )
    residual, design = (
        np.nan_to_num(residual, nan=1e50).clip(-1e50, 1e50),
        np.nan_to_num(design).clip(-1e50, 1e50),
    )
    norms = np.sqrt(np.einsum("cni,cni->ci", design, design)) + 1e-100
    design = design / norms[:, None, :]
    information = design.transpose(0, 2, 1) @ design + 1e-12 * unit
    inverse = np.linalg.inv(information)
    step = inverse @ (design.transpose(0, 2, 1) @ residual[..., None])
    misfit = np.square(residual - (design @ step)[..., 0]).sum(axis=1)
    volume = np.linalg.slogdet(information)[1] + 2 * np.log(norms).sum(axis=1)
    evidence = np.nan_to_num(-0.5 * (misfit + np.log(variance).sum(axis=1) + volume), nan=-1e300)
    return step[..., 0] / norms, inverse / norms[:, :, None] / norms[:, None, :], evidence


def _restrain(posterior: DecayPosterior, variables: Floats, step: Floats, covariance: Floats) -> Floats:
    """Take the step as far as the linear model can be trusted, keeping the rate positive."""
    rate, width = variables[:, 0], np.sqrt(covariance[:, 0, 0])
    allowed = np.clip(rate + step[:, 0], np.maximum(rate / 3, np.minimum(rate, width / 3)), 3 * rate + width)
    step = step + (allowed - rate - step[:, 0])[:, None] * covariance[:, 0] / covariance[:, :1, 0]
    step[:, posterior.level_columns] = step[:, posterior.level_columns].clip(-1, 1)
    return _within_bound(posterior, variables + step)


def _within_bound(posterior: DecayPosterior, variables: Floats) -> Floats:
    if len(posterior.active):
        variables[:, -1] = variables[:, -1].clip(-posterior.bound.epsilon, posterior.bound.epsilon)
        tight = posterior.transient_columns[~posterior.loose]
        limit = posterior.transient_limit[posterior.active[~posterior.loose]]
        variables[:, tight] = variables[:, tight].clip(-limit, limit)
    return variables


def _to_coordinates(
    posterior: DecayPosterior, centres: Floats, covariance: Floats, evidence: Floats
) -> Mixture:
    """Bring in the rate's prior and its floor at zero by quadrature, then take the square and cube roots."""
    rate, width = centres[:, :1], np.sqrt(covariance[:, :1, 0])
    low, high = np.sqrt(np.maximum(rate - 4 * width, 0)), np.sqrt(np.maximum(rate, 0) + 4 * width)
    root = low + (high - low) * _NODES
    # The floor keeps a start within reach where a prior rules out all that the data favours.
    prior = np.nan_to_num(posterior.log_rate_prior(root**2), nan=-1e6).clip(-1e6, 1e6)
    height = prior - 0.5 * ((root**2 - rate) / width) ** 2
    mass = special.logsumexp(height, axis=1, keepdims=True)
    weight = np.exp(height - mass)
    evidence = evidence + (mass + np.log((high - low) / width))[:, 0]

    pull = covariance[:, 0] / covariance[:, :1, 0]
    nodes = centres[:, None, :] + (root**2 - rate)[..., None] * pull[:, None, :]
    nodes[..., 0] = root
    centres = np.einsum("cn,cni->ci", weight, nodes)
    offsets = nodes - centres[:, None, :]
    scales = covariance - pull[:, :, None] * covariance[:, None, 0]
    scales[:, 0] = scales[:, :, 0] = 0
    scales += (offsets * weight[..., None]).transpose(0, 2, 1) @ offsets
    scales[:, 0, 0] += ((high - low)[:, 0] / len(_NODES)) ** 2 / 12
    scales = (scales + scales.transpose(0, 2, 1)) / 2

    cubed = posterior.cubed_columns
    spread = np.sqrt(scales[:, cubed, cubed])
    mean = np.maximum(centres[:, cubed], spread)
    centres[:, cubed] = np.cbrt(mean) * (1 - (spread / mean) ** 2 / 9)
    stretch = np.ones_like(centres)
    stretch[:, cubed] = 1 / (3 * np.cbrt(mean) ** 2)
    scales *= stretch[:, :, None] * stretch[:, None, :]

    sound = np.isfinite(scales).all(axis=(1, 2)) & np.isfinite(centres).all(axis=1) & np.isfinite(evidence)
    # Rounding in a nearly singular fit can leave a matrix slightly indefinite; a wider diagonal mends that.
    widths = np.sqrt(np.abs(np.einsum("cii->ci", scales[sound]))) + 1e-100
    lowest = np.linalg.eigvalsh(scales[sound] / widths[:, :, None] / widths[:, None, :])[:, :1]
    scales = scales[sound] + (2 * np.maximum(-lowest, 0) * widths**2)[..., None] * np.eye(posterior.dimension)
    weights = np.exp(evidence[sound] - evidence[sound].max())
    kept = weights > 1e-4
    return Mixture(
        weights[kept] / weights[kept].sum(), _within_bound(posterior, centres[sound][kept]), scales[kept]
    )
