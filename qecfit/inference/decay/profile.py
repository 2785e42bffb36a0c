"""The search for the ends of profile-likelihood intervals, many at once."""

from collections.abc import Callable

import numpy as np

from qecfit.inference.decay.series import Floats

_MAX_STEPS = 200


def profile_interval(
    rise: Callable[[Floats], tuple[Floats, Floats | None]],
    best: Floats | float,
    error: Floats | float,
    threshold: Floats | float,
    limits: tuple[Floats | float, Floats | float],
    tolerance: float = 1e-9,
) -> Floats:
    """Find where a profile deviance has risen by `threshold`, on either side of its minimum.

    Parameters
    ----------
    rise
        Takes trial values shaped (2, *best.shape), the low ends first. Returns the rise of the deviance,
        and the slope of half the deviance, or None to have that estimated by secants.
    best, error
        Where the minima lie, and a rough standard error from which to start.
    limits
        The finite range of the parameter. An end that the data does not close is exactly its limit.
    tolerance
        The relative accuracy of each end's distance from `best`.

    Returns
    -------
    ndarray
        The low and the high ends, shaped (2, *best.shape).

    Examples
    --------
    >>> profile_interval(lambda x: ((x - 1) ** 2, None), 1.0, 0.5, 4.0, (0.0, 10.0)).round(6).tolist()
    [0.0, 3.0]
    """
    ends = np.stack(np.broadcast_arrays(*limits, best)[:2])
    side = np.array([-1.0, 1.0]).reshape(2, *[1] * np.ndim(best))
    reach = np.maximum(side * (ends - best), 1e-200)
    earlier = [np.zeros(ends.shape), np.zeros(ends.shape)]

    def trial(distance: Floats) -> Floats:
        return np.where(distance >= reach, ends, best + side * distance)

    def excess(distance: Floats) -> tuple[Floats, Floats]:
        # The root of the deviance is close to a straight line, which suits Newton's method.
        height, slope = rise(trial(distance))
        root = np.sqrt(np.maximum(height, 0))
        steepness = (root - earlier[1]) / (distance - earlier[0]) if slope is None else side * slope / root
        earlier[:] = distance, root
        return root - np.sqrt(threshold), steepness

    start = np.fmin(np.sqrt(threshold) * error, 0.75 * reach)
    return trial(increasing_root(excess, start, 1e-12 * start + 1e-200, reach, tolerance))


def increasing_root(
    function: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    low: Floats,
    high: Floats,
    tolerance: float = 1e-10,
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
            done = done | (last <= tolerance)
            if done.all():
                break
    return np.asarray(x)
