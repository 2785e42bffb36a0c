"""The check for failures that grow faster than in proportion to the cycles.

With few cycle counts, a bend cannot be told from scatter. But a start can only save the errors of a few
cycles: y = -ln(lambda) is at least rate (K - saved), so y/(K - saved) cannot rise with K.
"""

import numpy as np

from qecfit.core.options import Options
from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck
from qecfit.inference.checks.noise import boundary_distance
from qecfit.inference.checks.regression import Regression
from qecfit.inference.decay.series import Series

# Above this many points the residuals give the scatter, and the test for a bend is the stronger one.
_MOST_POINTS = 5
# ln(y) is close to normal where both the failures and lambda are this many standard errors from zero.
_RESOLVED = 3
_LEAST_SCATTER = 0.02


def check_growth(series: Series, options: Options) -> list[UnadjustedCheck]:
    """Test the slope of ln(y/(K - saved)) against ln(K), averaged over the fit's prior on the scatter."""
    if not 2 < len(series) / len(series.settings) <= _MOST_POINTS:
        return []
    # The first cycle has an input without errors. A decoder's time boundary saves up to half the distance.
    saved = 1 + (boundary_distance(series) or 0) / 2
    resolved = np.minimum(series.deficit, 1 - series.deficit) > _RESOLVED * series.shot_noise
    series = series.select(resolved & (series.cycles >= saved + 1))
    if len(series) <= len(series.settings):
        return []
    exponent = -np.log1p(-series.deficit)
    scatter, weight = np.array(options.priors.scatter).T
    variance = (series.shot_noise / (1 - series.deficit) / exponent) ** 2 + series.known_scatter**2
    regression = Regression.of(
        np.log(exponent / (series.cycles - saved)),
        variance + np.maximum(scatter, _LEAST_SCATTER)[:, None] ** 2,
        np.log(weight),
        series.starts,
        series.setting,
    )
    if (effect := regression.fit(np.ones(1), grouped=True).fit(np.log(series.cycles)).last_effect()) is None:
        return []
    first, last = series.cycles.min(), series.cycles.max()
    size = effect.estimate(options.confidence, scale=np.log(last / first)).map(np.expm1)
    return [UnadjustedCheck("growing-rate", effect.p_value(1), size, wording.growth(size, first, last))]
