"""The check for failures that grow faster than in proportion to the cycles.

With few cycle counts, a bend cannot be told from scatter. But a start can only save the errors of a few
cycles: y = -ln(lambda) is at least rate (K - saved), so y/(K - saved) cannot rise with K.
"""

import numpy as np

from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck
from qecfit.inference.decay.series import Series
from qecfit.inference.model.points import Points
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import Regressor, Scatter
from qecfit.inference.model.transients import boundary_distance


def check_growth(series: Series, options: Options) -> list[UnadjustedCheck]:
    """Test the slope of ln(y/(K - saved)) against ln(K), averaged over the prior on the scatter."""
    if not 2 < len(series) / len(series.settings) <= tuning.FEW_CYCLE_COUNTS:
        return []
    # The first cycle has an input without errors. A decoder's time boundary saves up to half the distance.
    saved = 1 + (boundary_distance(series) or 0) / 2
    resolved = np.minimum(series.deficit, 1 - series.deficit) > tuning.RESOLVED_POINT * series.shot_noise
    series = series.select(resolved & (series.cycles >= saved + 1))
    if len(series) <= len(series.settings):
        return []
    exponent, ones = -np.log1p(-series.deficit), np.ones(len(series))
    variance = (series.shot_noise / (1 - series.deficit) / exponent) ** 2 + series.known_scatter**2
    points = Points(np.log(exponent / (series.cycles - saved)), variance, series.setting)
    terms = [Regressor("level", ones, own=True), Scatter("scatter", ones, Spreads.of_runs(options.priors))]
    if (effect := solve(points, terms).added(np.log(series.cycles))) is None:
        return []
    first, last = series.cycles.min(), series.cycles.max()
    size = effect.estimate(options.confidence, scale=np.log(last / first)).map(np.expm1)
    return [UnadjustedCheck("growing-rate", effect.p_value(1), size, wording.growth(size, first, last))]
