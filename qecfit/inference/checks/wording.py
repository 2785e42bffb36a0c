"""The sentences of the model checks: for each effect, the name of its size and what to say if flagged."""

from typing import NamedTuple

from qecfit.core.digits import format_share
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
_IN_ORDER = "The cycle counts were taken in order, so drift and a bend cannot be told apart: shuffle them."
_DRIFT_ADVICE = "Take several shorter sweeps, each with a batch of its own."


class Words(NamedTuple):
    """What a check's size measures, and what to say if it is flagged."""

    size_name: str
    claim: str


def explain(code: str, claim: str, flagged: list[str]) -> str:
    """Explain one check, given the codes that its decay is flagged for."""
    if code not in flagged:
        return f"No evidence of {EFFECTS[code]}. The size's interval shows what the data still allows."
    if not (others := [other for other in flagged if other != code]):
        return claim
    return f"{claim} One cause may also have set off {' and '.join(others)}."


def bend(size: Estimate, first: float, last: float, *, grows: bool, in_order: bool) -> Words:
    """Describe a rate that changes with the cycle count."""
    span = f"from cycle {first:.0f} to cycle {last:.0f}"
    seen = (
        f"grows by {percent(size)} of its mean {span}, as with leakage or heating"
        if grows
        else f"falls by {percent(size, -1)} of its mean {span}, as when some shots see a better device"
    )
    advice = f"Do not extrapolate it, and compare with a larger {spell('min_cycles')}."
    return Words(
        f"change of the rate {span}, relative to its mean",
        f"The rate {seen}. {_IN_ORDER if in_order else advice}",
    )


def growth(size: Estimate, first: float, last: float) -> Words:
    """Describe failures that grow faster than the cycle count."""
    return Words(
        f"growth of the errors from cycle {first:.0f} to cycle {last:.0f}, beyond what a steady rate allows",
        f"From cycle {first:.0f} to cycle {last:.0f} the errors grow {percent(size)} more than a steady rate "
        "allows, as with leakage or coherent errors. Do not extrapolate the rate.",
    )


def settling(size: Estimate) -> Words:
    """Describe a rate that takes several cycles to settle."""
    return Words(
        "shortfall of the first cycles' rate, relative to the settled rate",
        f"The rate {'rises' if (size.value or 0) > 0 else 'falls'} for several cycles before it settles, as "
        "with leakage or a decoder's time boundary. Compare with a fit that has "
        f"a larger {spell('min_cycles')}.",
    )


def asymptote(size: Estimate, expected: float, *, fitted: bool) -> Words:
    """Describe failures that level off away from `expected`, which a `fitted` asymptote allows for."""
    level = size.map(lambda shift: min(max(expected + shift, 0), 1))
    advice = (
        f"The fit allows for that. Check the number of logical qubits, or fix it with {spell('asymptote')}"
        if fitted
        else "That biases the rate. Measure both eigenstates, check the number of logical qubits, or fit the "
        f"level with {spell('asymptote', 'fit')}"
    )
    return Words(
        f"asymptote of the failure probability minus {expected:g}",
        f"The failure probability per shot levels off at {format_share(level)}, not at "
        f"{100 * expected:.4g}%. {advice}.",
    )


def settings(size: Estimate, fast: tuple[str, str], slow: tuple[str, str]) -> Words:
    """Describe the difference between the fastest and the slowest setting."""
    faster, slower = name_setting(fast), name_setting(slow)
    return Words(
        f"rate with {faster} minus rate with {slower}, relative to their mean",
        f"The rate with {faster} exceeds that with {slower} by {percent(size)} of their mean, as with noise "
        f"that is not Pauli. Interleave them, and fit each alone with {spell('where')}.",
    )


def drift(size: Estimate, span: str, *, in_order: bool) -> Words:
    """Describe a rate that changes while the points of one sweep are taken."""
    return _change(size, "within the sweep", span, _IN_ORDER if in_order else _DRIFT_ADVICE)


def ramp(size: Estimate, span: str) -> Words:
    """Describe a rate that changes steadily from one repeat to the next."""
    return _change(
        size, "between runs", span, "Fit the stretches of time apart, since the rate is their average."
    )


def _change(size: Estimate, where: str, span: str, advice: str) -> Words:
    rises = (size.value or 0) > 0
    return Words(
        f"change of the rate {span}, relative to its mean",
        f"The device seems to drift {where}: {span} the rate {'rose' if rises else 'fell'} by "
        f"{percent(size, 1 if rises else -1)} of its mean. {advice}",
    )


def outlier(size: Estimate, run: str, measured: float) -> Words:
    """Describe a run whose failure probability is `size` above its prediction."""
    expected = min(max(measured - (size.value or 0), 0), 1)
    return Words(
        f"failure probability with {run} minus its prediction",
        f"The run with {run} stands out: {100 * measured:.3g}% of its shots failed, where the other runs "
        f"predict {100 * expected:.3g}%. Look for a burst of errors or a mislabelled row.",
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
    '25% [4%, 31%]'
    """
    return format_share(size.map(lambda share: sign * share, decreasing=sign < 0))
