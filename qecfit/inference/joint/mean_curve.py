"""The mean curve of several decays, as the counts of one.

The mean of -ln(lambda) over decays is a line whose slope is their mean rate. Fitting that line applies the
priors once, to all the data. A mean of separate fits would keep each fit's bias while its interval shrank.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.joint.tangent import Tangent, bare_series

# So many shots that no floor on the count of failures acts.
_MANY = 1e30
_SIGNIFICANT = 0.01
# The relative shot noise of lambda up to which its logarithm is taken.
_CLEAR = 0.2


def mean_series(fits: Sequence[DecayFit], options: Options) -> Series:
    """Return counts with the mean -ln(lambda) of some decays, and with the shot noise of that mean.

    The decays must have one kind of outcome. A cycle count that some lack is averaged over the others,
    which suits decays whose rates the data cannot tell apart. For rare failures and equal shots, the result
    is the sum of the counts.
    """
    first, tangents = fits[0].series, [Tangent.of(fit, options) for fit in fits]
    cycles, shots, fitted, residual, variance = (
        np.concatenate([getattr(tangent, name) for tangent in tangents])
        for name in ("cycles", "shots", "fitted", "residual", "variance")
    )
    fitted = fitted - _level_differences(tangents)
    cycles, level, count = np.unique(cycles, return_inverse=True, return_counts=True)

    def average(values: Floats) -> Floats:
        return np.asarray(np.bincount(level, values) / count)

    # Near saturation, noise enters linearly through the residuals, and so brings no bias. Elsewhere the
    # logarithm is taken, since scatter acts on it: a mean of lambda would decay too slowly.
    clear = (variance < _CLEAR**2) & (residual < 1 - _CLEAR)
    departure = np.where(clear, -np.log1p(-np.where(clear, residual, 0)), 0)
    # Shot noise raises each logarithm by half its variance, of which the mean's own share must stay.
    departure -= clear * variance / 2 * (1 - 1 / count[level])
    deficit = 1 - np.exp(-average(fitted + departure)) * (1 - average(residual * ~clear))
    failed = np.isin(cycles, np.concatenate([fit.series.cycles[fit.series.errors > 0] for fit in fits]))
    fraction = np.where(failed, first.outcome.probability(deficit).clip(0, 1), 0)

    def variance_per_shot(height: Floats) -> Floats:
        return Curve(first.outcome, height, 1).exponent_variance(_MANY) * _MANY

    # The shots that give one curve the variance of the mean. The floor serves fits that expect no failure.
    height = np.maximum(fitted, 1 / shots.max())
    equivalent = variance_per_shot(average(height)) * count / average(variance_per_shot(height) / shots)
    kept = equivalent >= 1
    return bare_series(first, cycles[kept], equivalent[kept], (fraction * equivalent)[kept])


def _level_differences(tangents: Sequence[Tangent]) -> Floats | float:
    """Return each point's -ln(amplitude) less the decays' mean of it, if they clearly differ in that.

    Where decays have their own cycle counts, such differences would otherwise pass for a rate.
    """
    if len({tangent.cycles.tobytes() for tangent in tangents}) == 1 or tangents[0].free.shape[1] == 1:
        return 0.0
    rate = np.mean([tangent.response[-1] / tangent.cycles[-1] for tangent in tangents])
    weights = np.array([np.sum(1 / tangent.variance) for tangent in tangents])
    sums = [np.sum((one.fitted + one.residual - rate * one.cycles) / one.variance) for one in tangents]
    levels = sums / weights
    if chdtrc(len(levels) - 1, weights @ (levels - np.average(levels, weights=weights)) ** 2) > _SIGNIFICANT:
        return 0.0
    return np.repeat(levels - levels.mean(), [len(tangent.cycles) for tangent in tangents])
