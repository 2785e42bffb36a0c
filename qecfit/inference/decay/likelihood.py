"""The binomial likelihood as a deviance. Every function broadcasts over leading axes."""

import numpy as np
from scipy import special

from qecfit.inference.decay.series import Floats


def deviance(probability: Floats, shots: Floats, errors: Floats) -> Floats:
    """Return -2 ln of the binomial likelihood over its maximum, point by point.

    It is written in the difference from the observed fraction, so it keeps its digits at 1e12 shots.
    A probability outside [0, 1] gives infinity.
    """
    observed = errors / shots
    difference = probability - observed
    with np.errstate(divide="ignore", invalid="ignore"):
        failed = errors * np.log1p(difference / np.where(errors > 0, observed, np.inf))
        passed = (shots - errors) * np.log1p(-difference / np.where(errors < shots, 1 - observed, np.inf))
    return np.where((probability >= 0) & (probability <= 1), np.maximum(-2 * (failed + passed), 0), np.inf)


def signed_root_deviance(probability: Floats, shots: Floats, errors: Floats) -> Floats:
    """Return the residual, positive for too many errors, whose square is the deviance."""
    return np.asarray(np.sign(errors / shots - probability) * np.sqrt(deviance(probability, shots, errors)))


def goodness_of_fit(probability: Floats, shots: Floats, errors: Floats, parameters: int) -> Floats:
    """Return the p-value of Pearson's statistic over the last axis, or NaN where no freedom is left.

    The reference is a gamma distribution with the statistic's exact variance, which for small expected
    counts is well above that of chi-square.
    """
    variance = shots * probability * (1 - probability)
    used = variance > 1e-4
    freedom = used.sum(axis=-1) - parameters
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = (errors - shots * probability) ** 2 / variance
        statistic = np.where(used | (errors % shots > 0), terms, 0).sum(axis=-1)
        kurtosis = np.where(used, 1 / variance - 6 / shots, 0).sum(axis=-1) * freedom / (freedom + parameters)
        scale = np.maximum(2 * freedom + kurtosis, freedom) / freedom
        return np.where(freedom > 0, special.gammaincc(freedom / scale, statistic / scale), np.nan)
