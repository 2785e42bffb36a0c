"""The sentences of the model checks: for each effect, the name of its size and what to say if flagged."""

from typing import NamedTuple

from qecfit.core.estimate import Estimate
from qecfit.core.spelling import spell

# Each of these effects bends the decay or moves a part of it, so one cause can set off several.
EFFECTS = {
    "slow-decay": "a slow decay",
    "growing-rate": "a growing rate",
    "asymptote": "a shifted asymptote",
    "drift": "drift",
    "outlier": "an outlying run",
    "post-selection": "post-selection",
    "settings-differ": "settings that differ",
}
_DRIFT_ADVICE = (
    "The error per cycle is then an average over the time of the experiment. Fit the stretches apart, "
    "recalibrate more often, and interleave the cycle counts."
)
_IN_ORDER = (
    " The cycle counts were taken in order, or nearly so, so drift of the device and a rate that changes "
    "with the cycle count cannot be told apart. Take them in random order."
)


class Words(NamedTuple):
    """What a check's size measures, and what to say if it is flagged."""

    size_name: str
    claim: str


def explain(code: str, claim: str, flagged: list[str]) -> str:
    """Explain one check, given the codes that its decay is flagged for."""
    if code not in flagged:
        return f"No evidence of {EFFECTS[code]}. The size's interval shows what the data still allows."
    if not (others := [EFFECTS[other] for other in flagged if other != code]):
        return claim
    return (
        f"{claim} This decay is also flagged for {' and for '.join(others)}. One cause can set off "
        "several checks, and the data may not tell them apart."
    )


def bend(size: Estimate, first: float, last: float, *, grows: bool, in_order: bool) -> Words:
    """Describe a rate that changes with the cycle count."""
    span = f"from cycle {first:.0f} to cycle {last:.0f}"
    seen = (
        f"The decay speeds up: {span} the rate grows by {percent(size)} of its mean. Leakage or heating that "
        "builds up during a shot does this; look at the detection events per cycle."
        if grows
        else f"The decay slows down: {span} the rate falls by {percent(size, -1)} of its mean. A second, "
        "slower decay does this, as when some shots see a better device than others."
    )
    return Words(
        f"change of the rate {span}, relative to its mean",
        f"{seen} The error per cycle is then an average over the cycle counts fitted: do not extrapolate it, "
        f"and compare fits with {spell('min_cycles')} and {spell('max_cycles')}.{_IN_ORDER * in_order}",
    )


def growth(size: Estimate, first: float, last: float) -> Words:
    """Describe failures that grow faster than the cycle count."""
    return Words(
        f"growth of the errors from cycle {first:.0f} to cycle {last:.0f}, beyond what a steady rate allows",
        f"From cycle {first:.0f} to cycle {last:.0f} the errors grow {percent(size)} more than a steady rate "
        "allows, as with leakage, heating or coherent errors. Do not extrapolate the error per cycle, and "
        "measure more cycle counts.",
    )


def settling(size: Estimate) -> Words:
    """Describe a rate that takes several cycles to settle."""
    return Words(
        "shortfall of the first cycles' rate, relative to the settled rate",
        f"The rate {'rises' if (size.value or 0) > 0 else 'falls'} for several cycles before it settles, as "
        "with leakage or a decoder's time boundary. That is outside Theorem 1; compare with a fit that has "
        f"a larger {spell('min_cycles')}.",
    )


def asymptote(size: Estimate, expected: float) -> Words:
    """Describe failures that level off away from `expected`."""
    level = size.map(lambda shift: min(max(expected + shift, 0), 1))
    return Words(
        f"asymptote of the failure probability minus {expected:g}",
        f"The failure probability per shot levels off at {level.value:.2%} ({level.low:.2%} to "
        f"{level.high:.2%}), not at {100 * expected:.4g}%. Noise that favours one logical state, leakage, a "
        "very slow second decay or a wrong number of logical qubits does this, and it biases the rate. "
        f"Measure both eigenstates and pool them, or leave out the late points with {spell('max_cycles')}.",
    )


def settings(size: Estimate, fast: tuple[str, str], slow: tuple[str, str]) -> Words:
    """Describe the difference between the fastest and the slowest setting."""
    faster, slower = name_setting(fast), name_setting(slow)
    return Words(
        f"rate with {faster} minus rate with {slower}, relative to their mean",
        f"The settings do not share one decay: the rate with {faster} exceeds that with {slower} by "
        f"{percent(size)} of their mean. Between two eigenstates of a Pauli this points to noise that is not "
        "Pauli, such as relaxation, unless the device changed between them. The shared rate is an average: "
        f"interleave the settings, and fit each alone with {spell('where')}.",
    )


def trend(size: Estimate, variable: str, first: str, last: str, *, in_order: bool) -> Words:
    """Describe a rate that changes steadily over ``time`` or ``batch``."""
    span, rises = f"from {variable} {first} to {last}", (size.value or 0) > 0
    return Words(
        f"change of the rate {span}, relative to its mean",
        f"The device seems to drift: {span} the rate {'rose' if rises else 'fell'} by "
        f"{percent(size, 1 if rises else -1)} of its mean. {_DRIFT_ADVICE}{_IN_ORDER * in_order}",
    )


def stretches(size: Estimate, worst: str, best: str) -> Words:
    """Describe the difference between the worst and the best stretch of time."""
    return Words(
        f"rate at {worst} minus rate at {best}, relative to the mean",
        f"The device seems to drift: the rate at {worst} exceeds that at {best} by {percent(size)} of the "
        f"mean, which is beyond the scatter of single runs. {_DRIFT_ADVICE}",
    )


def outlier(size: Estimate, run: str, measured: float) -> Words:
    """Describe a run whose failure probability is `size` above its prediction."""
    expected = min(max(measured - (size.value or 0), 0), 1)
    return Words(
        f"failure probability with {run} minus its prediction",
        f"The run with {run} stands out: {100 * measured:.3g}% of its shots failed, where the other runs "
        f"predict {100 * expected:.3g}%. That is beyond shot noise and the scatter of the rest. Look for a "
        "burst of errors, a lapse in calibration or a mislabelled row, and compare with a fit without it.",
    )


def post_selection(first: float, last: float, early: float, late: float) -> Words:
    """Describe the discarded shares at the first and the last cycle count."""
    return Words(
        f"discarded share at cycle {last:.0f} minus that at cycle {first:.0f}",
        f"Post-selection changes with the cycle count: it discards {100 * early:.3g}% of the "
        f"shots at cycles={first:.0f} and {100 * late:.3g}% at cycles={last:.0f}. The rate "
        "describes only the shots that were kept, and Theorem 1 does not cover such a selection. Quote the "
        "discarded share beside it, and compare with a fit to all shots.",
    )


def name_setting(setting: tuple[str, str]) -> str:
    """Name a preparation and a measurement.

    >>> name_setting(("+", ""))
    'prep=+'
    """
    parts = [f"{kind}={name}" for kind, name in zip(("prep", "meas"), setting, strict=True) if name]
    return ", ".join(parts) or "the unnamed setting"


def percent(size: Estimate, sign: float = 1) -> str:
    """Write a relative size with its interval.

    >>> percent(Estimate(-0.25, -0.31, -0.042), -1)
    '25% (4.2% to 31%)'
    """
    value, *ends = (100 * sign * (number or 0) for number in (size.value, size.low, size.high))
    value_text, low, high = (f"{x:.0f}%" if abs(x) >= 10 else f"{x:.2g}%" for x in (value, *sorted(ends)))
    return f"{value_text} ({low} to {high})"
