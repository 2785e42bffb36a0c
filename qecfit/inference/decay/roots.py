"""Many one-dimensional root searches at once."""

from collections.abc import Callable

import numpy as np

from qecfit.inference.decay.series import Floats

_RELATIVE_TOLERANCE = 1e-10
_MAX_STEPS = 200


def increasing_root(
    function: Callable[[Floats], tuple[Floats, Floats]], start: Floats, low: Floats, high: Floats
) -> Floats:
    """Find where each element of `function`, which returns values and slopes, rises through zero.

    This is Newton's method with geometric bisection as its safeguard, for 0 < low <= high. An element that
    does not cross ends on the limit that it runs into. Each element stops by itself, so none affects another.
    """
    x = np.clip(start, low, high)
    below, above = low + 0 * x, high + 0 * x
    low_tried = high_tried = done = np.zeros(x.shape, dtype=bool)
    last = earlier = np.full(x.shape, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            value, slope = function(x)
            rising = value >= 0
            below, above = np.where(rising, below, x), np.where(rising, x, above)
            low_tried, high_tried = low_tried | ~rising, high_tried | rising
            newton = x - value / slope
            trusted = (slope > 0) & (slope < np.inf) & (newton >= below) & (newton <= above)
            trusted &= np.abs(np.log(newton / x)) <= earlier / 2
            # Widening step by step, not jumping to the limit, finds the crossing nearest the start.
            fallback = np.where(high_tried, np.sqrt(below * above), np.minimum(4 * x, above))
            following = np.where(trusted, newton, np.where(low_tried, fallback, np.maximum(x / 64, below)))
            earlier, last = last, np.abs(np.log(following / x))
            x = np.where(done, x, following)
            done = done | (last <= _RELATIVE_TOLERANCE)
            if done.all():
                break
    return np.asarray(x)
