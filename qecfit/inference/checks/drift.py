"""Checks for a rate that changes over ``time`` or ``batch``."""

from functools import reduce

import numpy as np

from qecfit.inference.checks.check import Finding, percent
from qecfit.inference.checks.linearised import Linearised
from qecfit.inference.checks.regression import Effect, Regression
from qecfit.inference.checks.runs import Runs
from qecfit.inference.decay.series import Floats, Series

_MOST_STRETCHES = 10
_ADVICE = (
    "The error per cycle is then an average over the time of the experiment. Fit the stretches apart, "
    "recalibrate more often, and interleave the cycle counts."
)
IN_CYCLE_ORDER = (
    " The cycle counts were taken in order, or nearly so, so drift of the device and a rate that changes "
    "with the cycle count cannot be told apart. Take them in random order."
)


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
    model: Linearised, runs: Runs, position: Floats, confidence: float, caveat: str
) -> list[Finding]:
    """Test whether the points taken late lie on another decay than those taken early."""
    result = model.with_trend(model.series.cycles * position).test("trend")
    return [] if result is None else [_trend(result[0].p_value(), result[1], runs, confidence, caveat)]


def check_drift_between_repeats(
    steady: Regression, response: Floats, runs: Runs, confidence: float
) -> list[Finding]:
    """Test the repeats of each point for a trend, and for stretches of time that differ in any way.

    `steady` has fitted each point's mean, and `response` is the fall of lambda per relative rise of the rate.
    """
    if (effect := steady.fit(response * runs.position).last_effect()) is None:
        return []
    findings = [_trend(effect.p_value(), effect, runs, confidence, "")]
    count = min(len(runs.values), _MOST_STRETCHES)
    # A stretch must hold several runs, or its difference from the others is plain scatter.
    if count > 2 and len(runs.point) >= 2 * count:
        findings += _check_stretches(steady, response, runs, count, confidence)
    return findings


def _trend(p_value: float, effect: Effect, runs: Runs, confidence: float, caveat: str) -> Finding:
    size = effect.estimate(confidence)
    span = f"from {runs.variable} {runs.name(0)} to {runs.name(-1)}"
    rises = (size.value or 0) > 0
    claim = (
        f"The device seems to drift: {span} the rate {'rose' if rises else 'fell'} by "
        f"{percent(size, 1 if rises else -1)} of its mean. {_ADVICE}{caveat}"
    )
    return Finding("drift", p_value, size, f"change of the rate {span}, relative to its mean", claim)


def _check_stretches(
    steady: Regression, response: Floats, runs: Runs, count: int, confidence: float
) -> list[Finding]:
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
    claim = (
        f"The device seems to drift: the rate at {worst} exceeds that at {best} by {percent(size)} of the "
        f"mean, which is beyond the scatter of single runs. {_ADVICE}"
    )
    return [
        Finding("drift", p_value, size, f"rate at {worst} minus rate at {best}, relative to the mean", claim)
    ]


def _name_stretch(runs: Runs, ranks: np.ndarray) -> str:
    first, last = runs.name(ranks.min()), runs.name(ranks.max())
    return f"{runs.variable} {first}" + (f" to {last}" if last != first else "")
