"""The check for one run that lies far from what all the others predict."""

import math

import numpy as np
from scipy.special import ndtr

from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck
from qecfit.inference.checks.noise import Points
from qecfit.inference.checks.regression import Effect, normalise
from qecfit.inference.checks.runs import Runs
from qecfit.inference.decay.series import Floats, Series


def check_outlier(
    points: Points, series: Series, runs: Runs | None, confidence: float
) -> list[UnadjustedCheck]:
    """Test each point of `series`, or each of its `runs`, against the fit and the scatter of the others."""
    regression = points.regression
    free = regression.free_share
    testable = (free.min(0) > 1e-6) & np.logical_not(points.exempt)
    if (count := int(np.count_nonzero(testable))) < 2:
        return []
    root = np.sqrt(np.maximum(free, 1e-6))
    score, error = regression.pull / root, 1 / (regression.inverse_error * root)
    distance = score * error
    weight = normalise(regression.log_evidence[:, None] + 0.5 * score * score + np.log(error))
    error = np.sqrt(error * error + _skew_variance(points, distance))
    tails = (weight * ndtr(-np.abs(distance) / error)).sum(0)
    worst = int(np.where(testable, tails, np.inf).argmin())
    tail = 2 * float(tails[worst])
    p_value = -math.expm1(count * math.log1p(-tail)) if tail < 1 else 1.0
    slope = points.slope if isinstance(points.slope, float) else float(points.slope[worst])
    size = Effect(weight[:, worst], distance[:, worst], error[:, worst]).estimate(
        confidence, scale=slope, choices=count
    )
    point = worst if runs is None else runs.point[worst]
    cycles, batch = int(series.cycles[point]), runs.name(runs.rank[worst]) if runs else None
    run = [f"cycles={cycles}"]
    if len(series.settings) > 1:
        run.append(wording.name_setting(series.settings[series.setting[point]]))
    if runs:
        run.append(f"{runs.variable}={batch}")
    words = wording.outlier(size, ", ".join(run), float(points.errors[worst] / points.shots[worst]))
    return [UnadjustedCheck("outlier", p_value, size, words, cycles, batch)]


def _skew_variance(points: Points, distance: Floats) -> Floats:
    """Return the variance to add so that a normal tail covers the long side of the true distribution."""
    # With the variance taken a third of the way from prediction to count, the score follows the deviance.
    third = points.errors / points.shots - distance * (points.slope * 2 / 3)
    shot = np.maximum(third * (1 - third) / (points.shots * points.slope**2) - points.shot_variance, 0)
    # The scatter is normal in the logarithm of the rate, so the secant to the point replaces the tangent.
    with np.errstate(all="ignore"):
        secant = distance / np.log1p(np.log1p(-distance / points.expectation) / -points.exponent)
    excess = np.where(np.isfinite(secant), secant * secant - points.response**2, 0)
    return np.asarray(shot + points.scatter**2 * np.maximum(excess, 0))
