"""The check for one run that lies far from what all the others predict."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from qecfit.core.options import Options
from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck
from qecfit.inference.checks.linear_decay import CountedDecay
from qecfit.inference.checks.runs import Repeats, Runs
from qecfit.inference.decay.curve import Curve, shot_variance
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.points import Indices, Points
from qecfit.inference.model.solution import Effect, Solution
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import Regressor, Scatter
from qecfit.inference.model.transients import bound_at_rate

# So many runs give their scatter well, whatever one of them does. That of the series then serves.
_MANY_RUNS = 4000
# The tails are worked out for so many runs, those that lie farthest out.
_SHORTLIST = 4


class _Counts(NamedTuple):
    """The runs of a solution: their counts, where each was linearised, and the response to its scatter."""

    shots: Floats
    errors: Floats
    curve: Curve
    response: Floats


def check_points(decay: CountedDecay) -> list[UnadjustedCheck]:
    """Test each point against the decay and the scatter of the others."""
    series, options = decay.series, decay.options
    # Theorem 1 lets a first point lie anywhere within its bound.
    exempt = (series.steps == 0) & (bound_at_rate(decay.rate).at(series.cycles) > series.shot_noise)
    counts = _Counts(series.shots, series.errors, decay.runs, decay.response)
    return _farthest(decay.solution, counts, exempt & (options.residual != "none"), series, None, options)


def check_repeats(repeats: Repeats, series: Series, options: Options) -> list[UnadjustedCheck]:
    """Test each run against the other repeats of its point, so that the decay's shape is of no account.

    The scatter is found from the runs themselves: it is none if they are slices of one acquisition.
    """
    (runs, group, value, variance, decayed, curve), spread = repeats, series.spread
    if spread.drift or spread.amplitude:
        value, variance, decayed = _less_their_batch(runs.rank, series, value, variance, decayed)
    spreads = Spreads.of_runs(options.priors)
    if len(value) > _MANY_RUNS:
        spreads = Spreads.of(((spread.scatter, 1.0),), continuous=False)
    terms = [Regressor("level", np.ones(len(value)), own=True), Scatter("scatter", decayed, spreads)]
    solution, alone = solve(Points(value, variance, group), terms), np.bincount(group)[group] < 2
    return _farthest(solution, _Counts(runs.shots, runs.errors, curve, decayed), alone, series, runs, options)


def _less_their_batch(
    batch: Indices, series: Series, value: Floats, variance: Floats, decayed: Floats
) -> tuple[Floats, Floats, Floats]:
    """Take from each run what the rest of its batch predicts, since a bad night is no bad run.

    Returns its value, its variance with that of the prediction, and its response at the batch's own rate.
    """
    spread, order = series.spread, np.argsort(batch, kind="stable")
    group, scattered = np.unique(batch, return_inverse=True)[1], (spread.scatter * decayed) ** 2
    columns, widths = np.array([np.ones(len(batch)), decayed]), np.array([spread.amplitude, spread.drift])
    points = Points(value[order], (variance + scattered)[order], group[order])
    solution = solve(points, [Regressor("batch", columns[:, order], width=widths, own=True)])
    score, precision = (one[0, np.argsort(order)] for one in solution.pulls())
    own = np.maximum(1 + solution.coefficients("batch").mean[0, 1, group], 1)
    return score / precision, np.maximum(1 / precision - scattered, variance), own * decayed


def _farthest(
    solution: Solution,
    counts: _Counts,
    exempt: np.ndarray,
    series: Series,
    runs: Runs | None,
    options: Options,
) -> list[UnadjustedCheck]:
    """Give each run in turn a shift of its own, and return the test of the clearest."""
    score, precision = solution.pulls()
    sizes = solution.term("scatter").sizes[solution.case_of("scatter")][:, None]
    own = solution.system.points.variance + (sizes.max() * counts.response) ** 2
    testable = np.flatnonzero((precision.min(axis=0) * own > 1e-6) & ~exempt)
    if (count := len(testable)) < 2:
        return []
    score, precision = score[:, testable], precision[:, testable]
    log_weight = solution.log_weight[:, None] + (score**2 / precision - np.log(precision)) / 2
    weight = np.exp(log_weight - log_weight.max(axis=0))
    weight /= weight.sum(axis=0)
    listed = np.argsort(-(weight * np.abs(score) / np.sqrt(precision)).sum(axis=0))[:_SHORTLIST]
    at, weight, shift = testable[listed], weight[:, listed], score[:, listed] / precision[:, listed]
    slope, skew = _skew(counts, at, shift, sizes)
    error = np.sqrt(1 / precision[:, listed] + skew)
    tails = 2 * (weight * ndtr(-np.abs(shift) / error)).sum(axis=0)
    worst = int(tails.argmin())
    p_value = -math.expm1(count * math.log1p(-tails[worst])) if tails[worst] < 1 else 1.0
    effect = Effect(weight[:, worst], (shift * slope)[:, worst], (error * slope)[:, worst])
    size, run = effect.estimate(options.confidence, choices=count), int(at[worst])
    point, batch = (run, None) if runs is None else (runs.point[run], runs.name(runs.rank[run]))
    names = [f"cycles={(cycles := int(series.cycles[point]))}"]
    if len(series.settings) > 1:
        names.append(wording.name_setting(series.settings[series.setting[point]]))
    if runs:
        names.append(f"{runs.variable}={batch}")
    words = wording.outlier(size, ", ".join(names), float(counts.errors[run] / counts.shots[run]))
    return [UnadjustedCheck("outlier", p_value, size, words, cycles, batch)]


def _skew(counts: _Counts, at: Indices, shift: Floats, scatter: Floats) -> tuple[Floats, Floats]:
    """Return the change of the failure probability per shift of y, and the variance to add for skew.

    With that variance a normal tail covers the long side of the binomial and of the log-normal scatter.
    """
    curve, shots, response = counts.curve, counts.shots[at], counts.response[at]
    local, fraction = np.maximum(curve.by_offset[at], 1e-30), counts.errors[at] / shots
    # The secant from where the run was linearised to its prediction.
    back = (shift - (fraction - curve.probability[at]) / local).clip(-5, 5)
    slope = local * np.exp(back / 2)
    # With the variance taken a third of the way from prediction to count, the score follows the deviance.
    third = shot_variance(fraction - shift * slope * (2 / 3), shots, 0)
    shot = np.maximum(third - shot_variance(curve.probability[at], shots, 0), 0) / local**2
    rise = np.maximum(shift, 1e-9 * response + 1e-300)
    secant = rise / np.log1p(rise / np.maximum(response, 1e-300)) * (response > 0)
    return slope, shot + scatter**2 * np.maximum(secant**2 - response**2, 0)
