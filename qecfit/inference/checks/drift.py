"""The check for a rate that changes within one sweep, while its points are taken one after another.

Drift between runs, each of which is a sweep of its own, is the business of `model.trend`. Only where the runs
have no rates of their own does a plain ramp among the repeats stand in for that.
"""

import numpy as np

from qecfit.core import tuning
from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck
from qecfit.inference.checks.linear_decay import CountedDecay
from qecfit.inference.checks.runs import Repeats, Runs
from qecfit.inference.decay.series import Floats, Series
from qecfit.inference.model.points import Points
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import Regressor, Scatter


def mean_positions(runs: Runs, series: Series) -> Floats | None:
    """Return when each point was taken, or None if the points overlap in time too much to show drift."""
    position = runs.position - np.average(runs.position, weights=runs.shots)
    shots = np.bincount(runs.point, runs.shots, len(series))
    mean = np.bincount(runs.point, runs.shots * position, len(series)) / np.maximum(shots, 1)
    return np.asarray(mean) if shots @ mean**2 > tuning.ONE_SWEEP * (runs.shots @ position**2) else None


def follows_cycles(position: Floats, series: Series) -> bool:
    """Say whether each setting's points were taken nearly in the order of their cycles, or its reverse."""
    count = np.bincount(series.setting)
    time, place = (
        values - (np.bincount(series.setting, values) / count)[series.setting]
        for values in (position, np.arange(len(series), dtype=float))
    )
    return bool((time @ place) ** 2 > tuning.TAKEN_IN_ORDER * (time @ time) * (place @ place))


def check_drift(decay: CountedDecay, runs: Runs, position: Floats, in_order: bool) -> list[UnadjustedCheck]:
    """Test whether the points taken late lie on another decay than those taken early."""
    shape = decay.series.cycles * position
    if (effect := decay.effect_of(shape)) is None:
        return []
    size = decay.measured(shape, effect).estimate(decay.options.confidence)
    words = wording.drift(size, runs.span, in_order=in_order)
    return [UnadjustedCheck("drift", effect.p_value(), size, words)]


def check_ramp(repeats: Repeats, series: Series, confidence: float) -> list[UnadjustedCheck]:
    """Test the repeats for a steady change, beyond the spread from one batch or time to the next."""
    runs, response = repeats.runs, repeats.response * (np.bincount(repeats.group)[repeats.group] > 1)
    weight = response / (repeats.variance + (series.spread.scatter * response) ** 2)
    total, value, variance = (
        np.bincount(runs.rank, one)
        for one in (weight * response, weight * repeats.value, weight**2 * repeats.variance)
    )
    if len(rank := np.flatnonzero(total > 0)) < 2:
        return []
    ones = np.ones(len(rank))
    points = Points(value[rank] / total[rank], variance[rank] / total[rank] ** 2)
    terms = [Regressor("level", ones, own=True), Scatter("batch", ones, Spreads.of(tuning.BATCH_SPREAD))]
    if (effect := solve(points, terms).added(rank / (len(runs.values) - 1))) is None:
        return []
    size = effect.estimate(confidence)
    words = wording.ramp(size, runs.span)
    return [UnadjustedCheck("drift", effect.p_value(), size, words)]
