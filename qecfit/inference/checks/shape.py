"""Checks on the shape of a decay: its bend, its asymptote, and whether its settings share one rate."""

from dataclasses import replace

import numpy as np

from qecfit.inference.checks.check import Finding, percent
from qecfit.inference.checks.curve import Freedom, Linearised, linearise
from qecfit.inference.checks.regression import Effect, normalise
from qecfit.inference.series import Series

# Below this p-value an effect may be too large for one linear step to give its size.
_REFIT_BELOW = 0.05
# Short of this share of the asymptote, a shifted asymptote is just a bend.
_NEAR_SATURATION = 0.7


def pool_settings(model: Linearised) -> Linearised:
    """Sum the settings that cover the same range of cycle counts.

    Settings taken side by side share their scatter and their transient. Counted as independent points, they
    would make either look like a bend.
    """
    series, curve = model.series, model.curve
    if len(series.settings) == 1:
        return model
    ends = np.append(series.starts[1:], len(series)) - 1
    ranges, pool = np.unique(series.cycles[series.starts] + 1j * series.cycles[ends], return_inverse=True)
    shots = np.bincount(series.setting, series.shots)
    amplitude = np.bincount(pool, shots * np.exp(curve.log_amplitude)) / np.bincount(pool, shots)
    log_amplitude = np.log(amplitude)
    # Counts move to the common amplitude first, since a setting's share of the shots may change with K.
    common = series.outcome.probability(
        -np.expm1(log_amplitude[pool[series.setting]] - model.points.exponent)
    )
    keys, point = np.unique(pool[series.setting] + 1j * series.cycles, return_inverse=True)
    shots = np.bincount(point, series.shots)
    pooled = Series(
        cycles=keys.imag,
        shots=shots.astype(float),
        errors=np.bincount(point, series.errors + series.shots * (common - model.probability)).astype(float),
        setting=keys.real.astype(np.int64),
        known_scatter=np.sqrt(np.bincount(point, (series.known_scatter * series.shots) ** 2)) / shots,
        settings=(("", ""),) * len(ranges),
        outcome=series.outcome,
    )
    start = replace(curve, log_amplitude=log_amplitude, rate=np.full(len(ranges), curve.rate[0]))
    return linearise(pooled, start, model.bound, model.most_scatter).refit("none")


def check_bend(model: Linearised, confidence: float, caveat: str) -> list[Finding]:
    """Test for a rate that falls or grows with the cycle count. `caveat` ends both explanations."""
    if (effect := model.freed("bend").last_effect()) is None:
        return []
    falls, grows = effect.p_value(-1), effect.p_value(1)
    model, effect = _measure(model, "bend", effect, min(falls, grows))
    size = effect._replace(value=effect.value + model.curve.bend).estimate(
        confidence, scale=1 / model.curve.rate[0]
    )
    span = "from cycle {:.0f} to cycle {:.0f}".format(*model.curve.span)
    name = f"change of the rate {span}, relative to its mean"
    advice = (
        "The error per cycle is then an average over the cycle counts fitted: do not extrapolate it, and "
        f"compare fits with --min-cycles and --max-cycles.{caveat}"
    )
    slows = (
        f"The decay slows down: {span} the rate falls by {percent(size, -1)} of its mean. A second, slower "
        f"decay does this, as when some shots see a better device than others. {advice}"
    )
    speeds_up = (
        f"The decay speeds up: {span} the rate grows by {percent(size)} of its mean. Leakage or heating that "
        f"builds up during a shot does this; look at the detection events per cycle. {advice}"
    )
    return [
        Finding("slow-decay", falls, size, name, slows),
        Finding("growing-rate", grows, size, name, speeds_up),
    ]


def check_asymptote(model: Linearised, confidence: float) -> list[Finding]:
    """Test the level at which the failures saturate, if the data comes near it."""
    expected = model.series.outcome.asymptote
    if model.probability.max() < _NEAR_SATURATION * expected and not _levels_off(model):
        return []
    if (effect := model.freed("offset").last_effect()) is None:
        return []
    p_value = effect.p_value()
    model, effect = _measure(model, "offset", effect, p_value)
    size = effect._replace(value=effect.value + model.curve.offset).estimate(confidence, scale=expected)
    level = size.map(lambda shift: min(max(expected + shift, 0), 1))
    claim = (
        f"The failure probability per shot levels off at {level.value:.2%} ({level.low:.2%} to "
        f"{level.high:.2%}), not at {100 * expected:.4g}%. Noise that favours one logical state, leakage, a "
        "very slow second decay or a wrong number of logical qubits does this, and it biases the rate. Measure "
        "both eigenstates and pool them, or leave out the late points with --max-cycles."
    )
    return [
        Finding("asymptote", p_value, size, f"asymptote of the failure probability minus {expected:g}", claim)
    ]


def check_settings(model: Linearised, confidence: float) -> list[Finding]:
    """Test that all preparations and measurements share chi."""
    if len(model.series.settings) == 1:
        return []
    if (p_value := model.freed("rates").improvement_over(model.points.regression)) is None:
        return []
    if p_value < _REFIT_BELOW:
        model = model.refit("rates")
    regression = model.freed("rates")
    weight = normalise(regression.log_evidence)
    change, error = regression.last_coefficients()
    rate = model.curve.rate + change
    known = np.flatnonzero(error.all(0))
    if len(known) < 2:
        return []
    typical, precision = weight @ rate[:, known], (weight @ error[:, known]) ** -2
    order = np.argsort((typical - np.average(typical, weights=precision)) * np.sqrt(precision))
    slow, fast = known[order[0]], known[order[-1]]
    mean = (model.curve.rate[fast] + model.curve.rate[slow]) / 2
    size = Effect(weight, rate[:, fast] - rate[:, slow], np.hypot(error[:, fast], error[:, slow])).estimate(
        confidence, scale=1 / mean, choices=len(known) * (len(known) - 1) // 2
    )
    faster, slower = (name_setting(model.series.settings[index]) for index in (fast, slow))
    claim = (
        f"The settings do not share one decay: the rate with {faster} exceeds that with {slower} by "
        f"{percent(size)} of their mean. Between two eigenstates of a Pauli this points to noise that is not "
        "Pauli, such as relaxation, unless the device changed between them. The shared rate is an average: "
        "interleave the settings, and fit each alone with --where."
    )
    name = f"rate with {faster} minus rate with {slower}, relative to their mean"
    return [Finding("settings-differ", p_value, size, name, claim)]


def name_setting(setting: tuple[str, str]) -> str:
    """Name a preparation and a measurement.

    >>> name_setting(("+", ""))
    'prep=+'
    """
    parts = [f"{kind}={name}" for kind, name in zip(("prep", "meas"), setting, strict=True) if name]
    return ", ".join(parts) or "the unnamed setting"


def _levels_off(model: Linearised) -> bool:
    """Say whether the second half of the cycle counts adds far fewer failures than the first."""
    series = model.series
    if len(series) < 5 or series.errors[-1] < 100:
        return False
    first = series.starts[-1]
    cycles, frequency = series.cycles[first:], series.errors[first:] / series.shots[first:]
    middle = np.interp((cycles[0] + cycles[-1]) / 2, cycles, frequency)
    return bool(frequency[-1] > 2 * frequency[0] and frequency[-1] - middle < 0.3 * (middle - frequency[0]))


def _measure(
    model: Linearised, freedom: Freedom, effect: Effect, p_value: float
) -> tuple[Linearised, Effect]:
    if p_value < _REFIT_BELOW:
        refitted = model.refit(freedom)
        if (better := refitted.freed(freedom).last_effect()) is not None:
            return refitted, better
    return model, effect
