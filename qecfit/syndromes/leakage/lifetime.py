"""How long a qubit stays leaked, from how its readings of 2 correlate.

Let a qubit leak and return at fixed rates. Then the covariance of two of its readings falls by one factor
for each further turn between them, however the leaked share grows and however often a state is misread. That
factor is a ratio of two sums, and its interval is Fieller's, with the scatter between groups of shots.
"""

import math

from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.syndromes.lags import Floats


def leakage_lifetime(persistence: Floats, confidence: float) -> Estimate:
    """Return 1/(1 - factor) in turns, which is 1 over the sum of the chances to return and to leak.

    `persistence` is as in `LeakageCounts`. The result is empty where 2s are not seen to persist at all.
    """
    squared = normal_score(confidence) ** 2
    earlier, later = persistence[0, 1:]
    # The factors f for which (later - f earlier)^2 <= z^2 times the sum of the groups' squares of the same.
    a = earlier**2 - squared * persistence[1, 1]
    b = earlier * later - squared * persistence[1, 2]
    c = later**2 - squared * persistence[2, 2]
    if earlier <= 0 or a <= 0:
        return Estimate()
    reach = math.sqrt(max(b * b - a * c, 0))
    low, best, high = map(_turns, ((b - reach) / a, later / earlier, (b + reach) / a))
    if math.isinf(low):
        return Estimate()
    return Estimate(best, low, high) if math.isfinite(high) else Estimate(None, low, None)


def _turns(factor: float) -> float:
    return math.inf if factor >= 1 else 1 / (1 - max(factor, 0))
