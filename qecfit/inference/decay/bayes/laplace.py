"""Laplace's approximation of the posterior, for each pair of a transient's component and a scatter.

Given such a pair, the fit is a generalised linear model. Iteratively reweighted least squares solves all
pairs at once. Along the way it drops those that the data rules out, and splits cells of the transient's ratio
that the data resolves. Arrays have the pair as their last axis, except the matrices that go to LAPACK.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qecfit.core.priors import AMPLITUDE_LOG_WIDTH, inverse_square_root, log_normal_about_one
from qecfit.inference.decay.bayes.density import JointDensity, Parameters
from qecfit.inference.decay.curve import Curve, shot_variance, whole_power
from qecfit.inference.decay.plain.log_linear import rough_exponent
from qecfit.inference.decay.series import Floats

_MAX_STEPS = 16
# Pairs whose evidence is this many e-folds below the best are dropped: after the first step, and later.
_FIRST_MARGIN, _MARGIN = 16.0, 10.0
# A cell of the ratio is split where the curve moves across it by this many standard errors.
_RESOLVED = 2.5
_MOST_PAIRS = 1500
_ELEMENTS_AT_ONCE = 2_000_000

Normal = tuple[float, float]


@dataclass(frozen=True)
class Solution:
    """The normal approximation for each pair.

    Attributes
    ----------
    centres
        The least-squares optimum, whose rate may be negative.
    root
        The upper triangular root of the covariance, as (row, row, pair). The rate comes last, so its marginal
        width is the last element, and the rest describes the other variables at a given rate.
    log_evidence
        With the normal `rate_prior` in place of the true one.
    linearised_rate
        The positive rate at which the noise and the transient's prior were taken.
    scatter_share
        The least share of a point's variance that is scatter, and so grows with the rate.
    size_unseen
        Whether the transient is so small that the likelihood hardly depends on it.
    """

    centres: Parameters
    root: Floats
    log_evidence: Floats
    linearised_rate: Floats
    scatter_share: Floats
    size_unseen: NDArray[np.bool_]
    rate_prior: Normal


def solve(density: JointDensity) -> Solution:
    """Return the approximation for every pair that the data allows."""
    priors, transients = _normal_priors(density), density.transients
    component, scatter_index = np.divmod(
        np.arange(len(transients.weight) * len(density.scatters)), len(density.scatters)
    )
    variables = np.zeros((density.dimension, len(component)))
    variables[-1] = density.pilot
    at = Parameters(transients, component, scatter_index, variables)
    # The first step linearises about the data, which for well-measured points is as good as the optimum.
    exponent: Floats | None = _first_exponent(density)
    for step in range(_MAX_STEPS):
        solution, resolution, hidden_gain = _in_blocks(density, at, exponent, priors)
        moved = _restrained(solution, at, 1 if step < 8 else 0.5)
        promise = solution.log_evidence + hidden_gain
        behind = solution.log_evidence.max() - promise
        keep = behind < (_MARGIN if step else _FIRST_MARGIN)
        keep[np.argsort(behind)[_MOST_PAIRS:]] = False
        split = np.zeros(len(at.transients.weight), dtype=bool)
        split[at.component[(resolution > _RESOLVED) & (behind < 4)]] = keep.sum() < _MOST_PAIRS / 2
        width = np.sqrt((solution.root**2).sum(axis=1))
        settled = (np.abs(moved.variables - at.variables) < 0.4 * width)[:, behind < 5].all()
        if (step and settled and not split.any()) or step == _MAX_STEPS - 1:
            break
        at, exponent = _refined(moved, keep, split, len(density.scatters)), None
    return solution


def _first_exponent(density: JointDensity) -> Floats:
    series = density.series
    measured = rough_exponent(series)
    # Points near the asymptote say little of their exponent, so the pilot's line stands in.
    faint = series.shot_noise * np.exp(measured) > 1 / 3
    line = measured[series.starts][series.setting] + density.pilot * series.steps
    return np.where(faint, np.minimum(line, 30), measured)[:, None]


def _in_blocks(
    density: JointDensity, at: Parameters, exponent: Floats | None, priors: tuple[Normal, Normal]
) -> tuple[Solution, Floats, Floats]:
    """Run `_least_squares` on so few pairs at a time that a long series fits in memory.

    Without an `exponent`, each pair is linearised about its own curve.
    """
    size = max(_ELEMENTS_AT_ONCE // (len(density.series) + density.dimension) // (density.dimension + 2), 1)
    parts = []
    for begin in range(0, len(at.rate), size):
        block = at.select(slice(begin, begin + size))
        about = np.clip(density.curve(block).exponent, -1, 30) if exponent is None else exponent
        parts.append(_least_squares(density, block, about, priors))
    variables, root, log_evidence, share, unseen, resolution, hidden_gain = (
        np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
    )
    solution = Solution(
        replace(at, variables=variables), root, log_evidence, at.rate, share, unseen, priors[1]
    )
    return solution, resolution, hidden_gain


def _least_squares(
    density: JointDensity, at: Parameters, exponent: Floats, priors: tuple[Normal, Normal]
) -> tuple[NDArray[Any], ...]:
    """Solve the model linearised at `exponent`.

    Return the arrays of a `Solution`, then how many standard errors each cell of the ratio spans, and by how
    much the log evidence could rise within it.
    """
    series, count, transients = density.series, density.dimension, at.transients
    shots, observed = series.shots[:, None], (series.errors / series.shots)[:, None]
    curve = Curve(series.outcome, density.exposure, at.rate, exponent - at.rate * density.exposure)
    slope = curve.by_offset
    scatter_variance = (density.scatter(at) * curve.response) ** 2
    # With few failures the posterior lies above its mode, by about half a count.
    probability = np.maximum(curve.probability, observed / 2) + 0.5 / (shots + 1) * (curve.probability < 0.5)
    variance = shot_variance(probability, shots) + scatter_variance
    if density.point_limit.any():
        variance += (series.outcome.slope(curve.deficit) * density.point_limit[:, None]) ** 2 / 3
    error = np.sqrt(variance)
    weight = slope / error

    # One row for each variable's prior and each point. The columns are the variables, then the derivative by
    # the ratio, then the target.
    growth, (offset_prior, rate_prior) = density.growth(at), priors
    system = np.zeros((count + 2, count + len(series) + 1, len(at.rate)))
    prior_width, prior_mean = np.ones((count, len(at.rate))), np.zeros((count, 1))
    prior_mean[density.offsets], prior_width[density.offsets] = offset_prior
    prior_mean[-1], prior_width[-1] = rate_prior
    prior_width[density.sizes] = growth
    system[np.arange(count), np.arange(count)] = 1 / prior_width
    system[-1, :count] = prior_mean / prior_width
    points = system[:, count:-1]
    own = (series.setting == np.arange(len(density.starts))[:, None])[..., None]
    points[count - 1] = weight * density.exposure
    points[-1] = weight * (exponent - (density.known_offset or 0)) + (observed - curve.probability) / error
    if density.known_offset is None:
        points[density.offsets] = own * weight
    if density.contrast is not None:
        points[density.contrasts] = weight * density.contrast
    unseen = np.zeros(len(at.rate), dtype=bool)
    if density.has_transient:
        mean, spread = (part.T[:, at.component] * weight for part in transients.linear_form(series))
        points[count - 1] += mean / density.pilot
        # A slow transient has one size for all settings, in the first row.
        points[density.sizes] = np.where(at.fast, own, np.arange(len(own))[:, None, None] == 0) * spread
        unseen = ((spread * growth) ** 2).sum(axis=0) < 2
        across = [
            whole_power(transients.ratio + side * transients.ratio_width, density.steps)
            for side in (-0.5, 0.5)
        ]
        # The sizes are not known yet, so this column takes only their proportions.
        sizes = density.size(at) + 1e-100
        sizes = (sizes / np.abs(sizes).max(axis=0))[series.setting]
        points[count] = weight * sizes * (across[1] - across[0])[:, at.component]

    # The QR factorisation keeps its digits where one point outweighs a prior by a factor of 1e12.
    triangle = np.asarray(np.linalg.qr(np.nan_to_num(system.T, copy=False).clip(-1e100, 1e100), mode="r"))
    root = np.linalg.inv(triangle[:, :count, :count])
    centres = (root @ triangle[:, :count, -1:])[..., 0].T
    best = replace(at, variables=centres)
    resolution = np.abs(triangle[:, count, count] * density.size(best)).max(axis=0)
    along, rest = triangle[:, count, -1], triangle[:, -1, -1]
    log_evidence = (
        np.log(transients.weight)[at.component]
        + density.log_scatter_weights[at.scatter_index]
        - (along**2 + rest**2) / 2
        - np.log(error).sum(axis=0)
        + np.log(np.abs(np.einsum("cii->ic", root)) / prior_width).sum(axis=0)
    )
    hidden_gain = (along**2 - np.maximum(np.abs(along) - resolution / 2, 0) ** 2) / 2
    root = (root * np.sign(np.einsum("cii->ci", root))[:, None, :]).transpose(1, 2, 0)
    log_evidence = np.nan_to_num(log_evidence, nan=-1e300)
    share = (scatter_variance / variance).min(axis=0)
    return centres, root, log_evidence, share, unseen, resolution, hidden_gain


def _restrained(solution: Solution, at: Parameters, share: float) -> Parameters:
    """Go a share of the way to the optimum, as far as the linear model holds and the rate stays positive."""
    best, width = solution.centres.variables, solution.root[-1, -1]
    rate = np.clip(best[-1], np.maximum(at.rate / 3, np.minimum(at.rate, width / 3)), 3 * at.rate + width)
    target = best + solution.root[:, -1] * ((rate - best[-1]) / width)
    target[-1] = rate
    return replace(at, variables=at.variables + share * (target - at.variables))


def _refined(at: Parameters, keep: NDArray[np.bool_], split: NDArray[np.bool_], scatters: int) -> Parameters:
    """Return the pairs to `keep`, where the components to `split` are replaced by their three parts."""
    pair = np.flatnonzero(keep)
    if not split.any():
        return at.select(pair)
    used, first, component = np.unique(at.component[pair], return_index=True, return_inverse=True)
    # The table holds the old pair from which each new one starts, or -1.
    table = np.full((len(used), scatters), -1)
    # The parts get every scatter back, since a coarse cell may have passed for scatter.
    table[split[used]] = pair[first[split[used]], None]
    table[component, at.scatter_index[pair]] = pair
    table = table.repeat(np.where(split[used], 3, 1), axis=0)
    transients = at.transients.refined(used, split[used])
    component, scatter_index = np.nonzero(table >= 0)
    return Parameters(transients, component, scatter_index, at.variables[:, table[table >= 0]])


def _normal_priors(density: JointDensity) -> tuple[Normal, Normal]:
    """Return the mean and width of normal distributions that stand in for the offset's and rate's prior."""
    offset, rate = (0.0, AMPLITUDE_LOG_WIDTH), (0.0, 2.0)
    if density.priors.amplitude is not log_normal_about_one:
        offset = _moments(density.log_offset_prior, np.linspace(-3, 3, 6001)) or offset
    if density.priors.error_per_cycle is not inverse_square_root:
        rate = _moments(density.log_rate_prior, np.geomspace(1e-15, 5, 6001)) or rate
    return offset, rate


def _moments(log_density: Callable[[Floats], Floats], grid: Floats) -> Normal | None:
    """Return a density's mean and width, from a grid that closes in on its mass. None if it finds none."""
    for _ in range(5):
        height = np.nan_to_num(log_density(grid), nan=-np.inf, neginf=-np.inf)
        if height.max() == -np.inf:
            return None
        mass = np.exp(height - height.max()) * np.gradient(grid)
        first, last = np.flatnonzero(mass > 1e-12 * mass.max())[[0, -1]]
        mean = np.average(grid, weights=mass)
        variance = np.average((grid - mean) ** 2 + np.gradient(grid) ** 2 / 12, weights=mass)
        if last - first > 50:
            break
        grid = np.linspace(grid[max(first - 1, 0)], grid[min(last + 1, len(grid) - 1)], 1001)
    return float(mean), float(np.sqrt(variance))
