"""The mean curve of several decays, as the counts of one.

The mean of -ln(lambda) over decays is a line whose slope is their mean rate. Fitting that line applies the
priors once, to all the data. A mean of separate fits would keep each fit's bias while its interval shrank.
"""

from collections.abc import Sequence

import numpy as np

from qecfit.core.options import Options
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.joint.tangent import Tangent, bare_series

# So many shots that no floor on the count of failures acts.
_MANY = 1e30


def mean_series(fits: Sequence[DecayFit], options: Options) -> Series:
    """Return counts with the mean -ln(lambda) of some decays, and with the shot noise of that mean.

    The decays must have one kind of outcome. A cycle count that some lack is averaged over the others,
    which suits decays whose rates the data cannot tell apart. For rare failures and equal shots, the result
    is the sum of the counts.
    """
    first, tangents = fits[0].series, [Tangent.of(fit, options) for fit in fits]
    cycles, shots, fitted, residual = (
        np.concatenate([getattr(tangent, name) for tangent in tangents])
        for name in ("cycles", "shots", "fitted", "residual")
    )
    cycles, level, count = np.unique(cycles, return_inverse=True, return_counts=True)

    def average(values: Floats) -> Floats:
        return np.asarray(np.bincount(level, values) / count)

    # Noise enters through the residuals, linearly, so a point near saturation brings no bias.
    deficit = 1 - np.exp(-average(fitted)) * (1 - average(residual))
    failed = np.isin(cycles, np.concatenate([fit.series.cycles[fit.series.errors > 0] for fit in fits]))
    fraction = np.where(failed, first.outcome.probability(deficit).clip(0, 1), 0)

    def variance_per_shot(height: Floats) -> Floats:
        return Curve(first.outcome, height, 1).exponent_variance(_MANY) * _MANY

    # The shots that give one curve the variance of the mean. The floor serves fits that expect no failure.
    height = np.maximum(fitted, 1 / shots.max())
    equivalent = variance_per_shot(average(height)) * count / average(variance_per_shot(height) / shots)
    kept = equivalent >= 1
    return bare_series(first, cycles[kept], equivalent[kept], (fraction * equivalent)[kept])
