"""The settled rate: a series' fit with the transients of the default decay fit summed out.

Each component of the transients' prior adds mean + spread z to -ln(lambda), with z standard normal. That is
small beside the decay, so weighted least squares gives its evidence, and how it moves and widens the fit.
Arrays have the axes (size of scatter, component, point).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from qecfit.analysis.comparison.rate_curve import mixed_score
from qecfit.analysis.comparison.rate_likelihood import RateFit, RateProfile
from qecfit.inference.decay.series import Floats


@dataclass(frozen=True, eq=False)
class Transients:
    """The components of a `TransientPrior` at the points of one series.

    Attributes
    ----------
    weight, slow, usual
        Each component's prior weight, whether it is a slow kind, and False for the rare large sizes.
    mean, spread
        Shape (component, point).
    """

    weight: Floats
    slow: NDArray[np.bool_]
    usual: NDArray[np.bool_]
    mean: Floats
    spread: Floats

    def fast_variance(self) -> Floats:
        """Return each point's mean square of the usual transients that are not slow."""
        chosen = self.usual & ~self.slow
        return np.asarray(np.average((self.mean**2 + self.spread**2)[chosen], 0, self.weight[chosen]))


def settled_fit(profile: RateProfile, transients: Transients) -> RateFit:
    """Return the fit of `profile` with the transients summed out."""
    plain, information = profile.fit, profile.information[:, None]
    _, _, residual = profile.fit_line(profile.residual[:, None])
    mean_shifts, mean_rate, mean = profile.fit_line(transients.mean[None])
    spread_shifts, spread_rate, spread = profile.fit_line(transients.spread[None])

    # The posterior of z is normal, with the mean `size` and the precision `stiffness`.
    stiffness = 1 + (information * spread**2).sum(axis=-1)
    size = (information * spread * (residual - mean)).sum(axis=-1) / stiffness
    misfit = (information * mean * (mean - 2 * residual)).sum(axis=-1) - stiffness * size**2
    log_weights = np.log(transients.weight) - (misfit + np.log(stiffness)) / 2
    chances = softmax(log_weights, axis=1)

    centres = plain.best[:, None] - mean_rate - size * spread_rate
    stretch = np.sqrt(1 + spread_rate**2 / stiffness / plain.rate_error[:, None] ** 2)
    scores = np.empty_like(plain.scores)
    for row, best in enumerate(plain.best):
        moved = best + (plain.rates - centres[row, :, None]) / stretch[row, :, None]
        scores[row] = mixed_score(chances[row], np.interp(moved, plain.rates, plain.scores[row]))

    def average(values: Floats) -> Floats:
        return np.asarray(np.einsum("rc,rc...->r...", chances, values))

    shifts = plain.shifts[:, None] - mean_shifts - size[..., None] * spread_shifts
    shift_variance = spread_shifts**2 / stiffness[..., None] + (shifts - average(shifts)[:, None]) ** 2
    settled = replace(
        plain,
        best=np.maximum(average(centres), 0),
        scores=scores,
        shifts=average(shifts),
        shift_error=np.sqrt(plain.shift_error**2 + average(shift_variance)),
        transient=average(transients.mean + size[..., None] * transients.spread),
    )
    # The widths of the intervals give the error, since a variance would follow the mixture's far tail.
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = _widths(settled) / _widths(plain)
    return replace(
        settled, rate_error=plain.rate_error * np.where(np.isfinite(growth), np.maximum(growth, 1), 1)
    )


def _widths(fit: RateFit) -> Floats:
    return np.array([np.ptp(curve.at(np.array([-2.0, 2.0]))) for curve in fit.curves()])
