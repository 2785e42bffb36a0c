"""Checks on the shape of a decay: its bend, its asymptote, and whether its settings share one rate."""

import math
from dataclasses import replace

import numpy as np

from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck, best_of
from qecfit.inference.checks.growth import check_growth
from qecfit.inference.checks.linearised import SUSPECT, Linearised, linearise
from qecfit.inference.checks.regression import Effect, normalise
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.series import Floats

# Short of this share of the asymptote, a shifted asymptote is just a bend.
_NEAR_SATURATION = 0.7
# After this many lifetimes too little of the decay is left to show its rate.
_VISIBLE_LIFETIMES = 3


def pool_settings(model: Linearised) -> Linearised:
    """Sum the settings that cover the same range of cycle counts.

    Settings taken side by side share their scatter and their transient. Counted as independent points, they
    would make either look like a bend.
    """
    series, parameters = model.series, model.parameters
    if len(series.settings) == 1:
        return model
    ends = np.append(series.starts[1:], len(series)) - 1
    ranges, pool = np.unique(series.cycles[series.starts] + 1j * series.cycles[ends], return_inverse=True)
    shots = np.bincount(series.setting, series.shots)
    amplitude = np.bincount(pool, shots * np.exp(parameters.log_amplitude)) / np.bincount(pool, shots)
    log_amplitude = np.log(amplitude)
    # Counts move to the common amplitude first, since a setting's share of the shots may change with K.
    rate, offset = parameters.rate[0], -log_amplitude[pool[series.setting]]
    common = Curve(series.outcome, series.exposure, rate, offset).probability
    keys, point = np.unique(pool[series.setting] + 1j * series.cycles, return_inverse=True)
    shots, ratio = np.bincount(point, series.shots), series.exposure_ratio
    pooled = replace(
        series,
        cycles=keys.imag,
        shots=shots.astype(float),
        errors=np.bincount(point, series.errors + series.shots * (common - model.probability)).astype(float),
        setting=keys.real.astype(np.int64),
        known_scatter=np.sqrt(np.bincount(point, (series.known_scatter * series.shots) ** 2)) / shots,
        exposure_ratio=None if ratio is None else np.bincount(point, ratio * series.shots) / shots,
        settings=(("", ""),) * len(ranges),
    )
    start = replace(parameters, log_amplitude=log_amplitude, rate=np.full(len(ranges), rate))
    return linearise(pooled, start, model.options).refit("none")


def last_visible_cycle(model: Linearised) -> float:
    """Return the last cycle at which enough of the decay is left to show its rate."""
    cycles = model.series.cycles
    return float(min(cycles.max(), cycles.min() + math.ceil(_VISIBLE_LIFETIMES / model.parameters.rate[0])))


def trend_shape(cycles: Floats, first: float, last: float) -> Floats:
    """Return the cycles' worth of error added by a rate that rises by its mean from `first` to `last`."""
    inside = np.minimum(cycles, last)
    return np.asarray(inside * (inside - (first + last)) / (2 * (last - first)) + (cycles - inside) / 2)


def check_bend(model: Linearised, confidence: float, in_order: bool) -> list[UnadjustedCheck]:
    """Test for a rate that falls or grows with the cycle count."""
    first, last = float(model.series.cycles.min()), last_visible_cycle(model)
    growth = check_growth(model.series, model.options)
    if (result := model.with_trend(trend_shape(model.series.cycles, first, last)).test("trend")) is None:
        return growth
    size = result[1].estimate(confidence)
    falls, grows = (
        UnadjustedCheck(
            code,
            result[0].p_value(sign),
            size,
            wording.bend(size, first, last, grows=sign > 0, in_order=in_order),
        )
        for code, sign in (("slow-decay", -1), ("growing-rate", 1))
    )
    return [falls, *best_of([grows, *growth])]


def check_asymptote(model: Linearised, confidence: float, *, slows: bool) -> list[UnadjustedCheck]:
    """Test the level at which the failures saturate, if the data comes near it.

    Data that stays far below the model's asymptote may have reached one of its own if the decay `slows`.
    """
    expected = model.series.outcome.asymptote
    saturates = model.probability.max() >= _NEAR_SATURATION * expected
    if not (saturates or slows) or (result := model.test("offset")) is None:
        return []
    tested, measured, model = result
    if not saturates and model.probability.max() < _NEAR_SATURATION * expected * (
        1 + model.parameters.offset
    ):
        return []
    size = measured.estimate(confidence, scale=expected)
    return [UnadjustedCheck("asymptote", tested.p_value(), size, wording.asymptote(size, expected))]


def check_settings(model: Linearised, confidence: float) -> list[UnadjustedCheck]:
    """Test that all preparations and measurements share chi."""
    if len(model.series.settings) == 1:
        return []
    if (p_value := model.freed("rates").improvement_over(model.points.regression)) is None:
        return []
    if p_value < SUSPECT:
        model = model.refit("rates")
    regression = model.freed("rates")
    weight = normalise(regression.log_evidence)
    change, error = regression.last_coefficients()
    rate = model.parameters.rate + change
    known = np.flatnonzero(error.all(0))
    if len(known) < 2:
        return []
    typical, precision = weight @ rate[:, known], (weight @ error[:, known]) ** -2
    order = np.argsort((typical - np.average(typical, weights=precision)) * np.sqrt(precision))
    slow, fast = known[order[0]], known[order[-1]]
    high, low = model.parameters.rate[[fast, slow]]
    gradient = np.array([low, -high]) * 4 / (high + low) ** 2
    size = Effect(
        weight,
        2 * (high - low) / (high + low) + change[:, [fast, slow]] @ gradient,
        np.sqrt(error[:, [fast, slow]] ** 2 @ gradient**2),
    ).estimate(confidence, choices=len(known) * (len(known) - 1) // 2)
    words = wording.settings(size, model.series.settings[fast], model.series.settings[slow])
    return [UnadjustedCheck("settings-differ", p_value, size, words)]
