"""A line through the logarithms of the mean rates against the code distance, and its test."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, softmax

from qecfit.inference.decay.series import Floats

# The prior on how far, in ln(rate), the distances' true means lie from the line. Its density is
# 1/(1 + (size/scale)^2)^2: flat for small sizes, with a median of 0.09.
_OFFSET_SCALE = 0.2
_OFFSETS = np.geomspace(1e-5, 10, 240)


@dataclass(frozen=True, eq=False)
class Line:
    """ln(rate) = level - slope d/2, with one level for each parity of d.

    Attributes
    ----------
    best, draws
        The slope and then the levels: shapes (terms,) and (terms, draw).
    general_draws
        The same with offsets from the line in every draw, whether or not the means show any.
    measured_slopes
        Draws of the slope from the means' own errors alone.
    p_value
        Of the hypothesis that the true means lie on the line. None if they are too few to test it.
    misfit
        The largest gap between a mean and the line, in ln(rate).
    """

    best: Floats
    draws: Floats
    general_draws: Floats
    measured_slopes: Floats
    p_value: float | None
    misfit: float


def fit_line(
    distances: Floats, parities: Floats, best: Floats, draws: Floats, rng: np.random.Generator
) -> Line:
    """Fit the means' logarithms `best`, whose joint `draws` have the shape (distance, draw).

    This is a random-effects regression. Real patches do not lie exactly on a line, and a few distances say
    little of how far off they lie. So that size is drawn from its posterior, and not fixed at an estimate. It
    enters the share of the draws by which the misfit exceeds its expectation (Higgins and Thompson's I^2).
    """
    design = np.column_stack([-distances / 2, parities[:, None] == np.unique(parities)])
    covariance = np.cov(draws) + 1e-24 * np.eye(len(best))
    freedom, p_value, extra = len(best) - design.shape[1], None, 0.0
    offsets, shown = np.zeros_like(draws), np.zeros(draws.shape[1], dtype=bool)
    if freedom:
        # Combinations of the means that are 0 on any line, turned so that their errors are independent.
        contrasts = np.linalg.svd(design)[0][:, -freedom:]
        variances, turn = np.linalg.eigh(contrasts.T @ covariance @ contrasts)
        variances, contrasts = np.maximum(variances, 1e-24), (contrasts @ turn).T
        gaps, bend = contrasts @ best, contrasts @ distances**2
        chi_square = float(np.sum(gaps**2 / variances))
        p_value = float(chdtrc(freedom, chi_square))
        if freedom > 1:
            # A floor bends the line one way, which a parabola's term sees sooner than the sum of squares.
            score = np.sum(gaps * bend / variances) ** 2 / np.sum(bend**2 / variances)
            p_value = min(2 * min(p_value, float(chdtrc(1, score))), 1)
        # DerSimonian and Laird's moment estimate, which only sets the weights.
        extra = max(chi_square - freedom, 0) / float(np.sum(1 / variances))
        sizes = rng.choice(_OFFSETS, draws.shape[1], p=_offset_posterior(gaps, variances))
        shown = rng.random(len(sizes)) * chi_square > freedom
        offsets = sizes * rng.standard_normal(draws.shape)
    error = np.sqrt(covariance.diagonal() + extra)
    solve = np.linalg.pinv(design / error[:, None]) / error
    misfit = float(np.abs(best - design @ solve @ best).max())
    usual, general = solve @ (draws + shown * offsets), solve @ (draws + offsets)
    return Line(solve @ best, usual, general, solve[0] @ draws, p_value, misfit)


def _offset_posterior(gaps: Floats, variances: Floats) -> Floats:
    total = variances + _OFFSETS[:, None] ** 2
    log_prior = np.log(_OFFSETS) - 2 * np.log1p((_OFFSETS / _OFFSET_SCALE) ** 2)
    return np.asarray(softmax(log_prior - (gaps**2 / total + np.log(total)).sum(axis=1) / 2))
