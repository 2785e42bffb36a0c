"""Checks on the shape of a decay: its bend, its asymptote, and whether its settings share one rate."""

from dataclasses import replace

import numpy as np

from qecfit.core import tuning
from qecfit.inference.checks import wording
from qecfit.inference.checks.check import UnadjustedCheck, best_of
from qecfit.inference.checks.linear_decay import CountedDecay, LinearDecay
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.terms import FLAT


def trend_shape(cycles: Floats, first: float, last: float) -> Floats:
    """Return the cycles' worth of error added by a rate that rises by its mean from `first` to `last`."""
    inside = np.minimum(cycles, last)
    return np.asarray(inside * (inside - (first + last)) / (2 * (last - first)) + (cycles - inside) / 2)


def check_bend(decay: LinearDecay, growth: list[UnadjustedCheck], in_order: bool) -> list[UnadjustedCheck]:
    """Test for a rate that falls or grows with the cycle count. `growth` is the other test for the second."""
    first, last = float(decay.series.cycles.min()), decay.last_visible_cycle
    shape = trend_shape(decay.series.cycles, first, last)
    if (effect := decay.effect_of(shape)) is None:
        return growth
    measured = decay.measured(shape, effect) if isinstance(decay, CountedDecay) else effect
    size = measured.estimate(decay.options.confidence)
    falls, grows = (
        UnadjustedCheck(
            code,
            effect.p_value(sign),
            size,
            wording.bend(size, first, last, grows=sign > 0, in_order=in_order),
        )
        for code, sign in (("slow-decay", -1), ("growing-rate", 1))
    )
    return [falls, *best_of([grows, *growth])]


def check_asymptote(decay: CountedDecay, *, slows: bool, fitted: bool) -> list[UnadjustedCheck]:
    """Test the level at which the failures saturate, if the data comes near it and the user left it fixed.

    Data that stays far below the expected level may have reached one of its own if the decay `slows`.
    `fitted` says whether the quoted rate allows for another level.
    """
    if (given := decay.options.asymptote) == "fit":
        return []
    curve, outcome = decay.curve, replace(decay.series.outcome, level=None if given is None else float(given))
    expected, highest = outcome.asymptote, decay.runs.probability.max()
    saturates = highest >= tuning.NEAR_SATURATION * expected
    if not (saturates or slows or curve.free):
        return []
    fixed = (
        replace(curve, series=replace(curve.series, outcome=outcome), free=()).settled()
        if curve.free
        else decay
    )
    if (effect := fixed.solution.added(fixed.curve.by_bend)) is None:
        return []
    # The coefficient is the level at which the points were taken over the true one, less 1.
    p_value, level = effect.p_value(), expected
    if p_value < tuning.SUSPECT:
        refit = replace(curve, free=((FLAT, 1.0),)).settled()
        effect, level = refit.solution.effect("asymptote"), refit.series.outcome.asymptote
        effect = effect._replace(value=effect.value + refit.curve.bend)
        # One linear step misses a part of a gross shift, and that part would pass for scatter.
        if (gross := effect._replace(value=effect.value + 1 - level / expected).p_value()) < tuning.GROSS:
            p_value = min(p_value, gross)
    if not saturates and highest < tuning.NEAR_SATURATION * level:
        return []
    size = effect.estimate(decay.options.confidence).map(
        lambda bend: level / max(1 + bend, level) - expected, decreasing=True
    )
    return [UnadjustedCheck("asymptote", p_value, size, wording.asymptote(size, expected, fitted=fitted))]


def check_settings(decay: CountedDecay) -> list[UnadjustedCheck]:
    """Test that all preparations and measurements share chi, on the two that differ most."""
    series, solution = decay.series, decay.solution
    able = np.flatnonzero(np.bincount(series.setting) > 1)
    if len(able) < 2:
        return []
    score = np.bincount(series.setting, solution.weight @ solution.pulls()[0] * series.exposure)
    weight = 1 / (decay.variance + decay.play)
    total, moment, square = (np.bincount(series.setting, weight * series.exposure**n) for n in range(3))
    order = np.argsort((score / np.sqrt(np.maximum(square - moment**2 / total, 1e-300)))[able])
    slow, fast = able[order[[0, -1]]]
    shape = series.exposure * ((series.setting == fast) / 2 - (series.setting == slow) / 2)
    if (effect := decay.effect_of(shape)) is None:
        return []
    pairs = len(able) * (len(able) - 1) // 2
    size = decay.measured(shape, effect).estimate(decay.options.confidence, choices=pairs)
    words = wording.settings(size, series.settings[fast], series.settings[slow])
    return [UnadjustedCheck("settings-differ", min(effect.p_value() * pairs, 1), size, words)]
