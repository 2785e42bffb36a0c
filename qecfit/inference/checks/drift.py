"""Checks for a rate that changes over ``time`` or ``batch``."""

from functools import reduce

import numpy as np

from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck
from qecfit.inference.checks.linearised import Linearised
from qecfit.inference.checks.regression import Effect, Regression
from qecfit.inference.checks.runs import Runs
from qecfit.inference.decay.series import Floats, Series

_MOST_STRETCHES = 10


def mean_positions(runs: Runs, series: Series) -> Floats | None:
    """Return when each point was taken, or None if the points overlap in time too much to show drift."""
    position = runs.position - np.average(runs.position, weights=runs.shots)
    shots = np.bincount(runs.point, runs.shots, len(series))
    mean = np.bincount(runs.point, runs.shots * position, len(series)) / np.maximum(shots, 1)
    return np.asarray(mean) if shots @ mean**2 > 0.5 * (runs.shots @ position**2) else None


def follows_cycles(position: Floats, series: Series) -> bool:
    """Say whether each setting's points were taken nearly in the order of their cycles, or its reverse."""
    count = np.bincount(series.setting)
    time, place = (
        values - (np.bincount(series.setting, values) / count)[series.setting]
        for values in (position, np.arange(len(series), dtype=float))
    )
    return bool((time @ place) ** 2 > 0.8 * (time @ time) * (place @ place))


def check_drift_between_points(
    model: Linearised, runs: Runs, position: Floats, confidence: float, in_order: bool
) -> list[UnadjustedCheck]:
    """Test whether the points taken late lie on another decay than those taken early."""
    result = model.with_trend(model.series.cycles * position).test("trend")
    return [] if result is None else [_trend(result[0].p_value(), result[1], runs, confidence, in_order)]


def check_drift_between_repeats(
    steady: Regression, response: Floats, runs: Runs, confidence: float
) -> list[UnadjustedCheck]:
    """Test the repeats of each point for a trend, and for stretches of time that differ in any way.

    `steady` has fitted each point's mean, and `response` is the fall of lambda per relative rise of the rate.
    """
    if (effect := steady.fit(response * runs.position).last_effect()) is None:
        return []
    findings = [_trend(effect.p_value(), effect, runs, confidence, in_order=False)]
    count = min(len(runs.values), _MOST_STRETCHES)
    # A stretch must hold several runs, or its difference from the others is plain scatter.
    if count > 2 and len(runs.point) >= 2 * count:
        findings += _check_stretches(steady, response, runs, count, confidence)
    return findings


def _trend(p_value: float, effect: Effect, runs: Runs, confidence: float, in_order: bool) -> UnadjustedCheck:
    size = effect.estimate(confidence)
    words = wording.trend(size, runs.variable, runs.name(0), runs.name(-1), in_order=in_order)
    return UnadjustedCheck("drift", p_value, size, words)


def _check_stretches(
    steady: Regression, response: Floats, runs: Runs, count: int, confidence: float
) -> list[UnadjustedCheck]:
    stretch = runs.rank * count // len(runs.values)

    def fit(stretches: list[int]) -> Regression:
        return reduce(lambda so_far, one: so_far.fit(response * (stretch == one)), stretches, steady)

    regression = fit(list(range(count)))
    if (p_value := regression.improvement_over(steady)) is None:
        return []
    rates = np.concatenate(regression.coefficients(int(regression.log_evidence.argmax()))[1:])
    order = np.argsort(rates).tolist()
    del regression
    if (effect := fit(order[1:]).last_effect()) is None:
        return []
    size = effect.estimate(confidence, choices=count * (count - 1) // 2)
    worst, best = (_name_stretch(runs, runs.rank[stretch == one]) for one in (order[-1], order[0]))
    return [UnadjustedCheck("drift", p_value, size, wording.stretches(size, worst, best))]


def _name_stretch(runs: Runs, ranks: np.ndarray) -> str:
    first, last = runs.name(ranks.min()), runs.name(ranks.max())
    return f"{runs.variable} {first}" + (f" to {last}" if last != first else "")
