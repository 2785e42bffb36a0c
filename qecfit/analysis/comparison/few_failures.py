"""The exact binomial likelihood, for counts that are too few or too saturated for the linear model."""

import math

import numpy as np
from scipy.special import betainc

from qecfit.analysis.comparison.expansion import Pilot
from qecfit.analysis.comparison.rate_curve import MAX_SCORE, RateCurve
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.likelihood import deviance
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.points import NO_SIGNAL

_MAX_RATE = 10.0


def binomial_test(count: float, trials: float, chance: float) -> float:
    """Return the two-sided p-value of a count."""
    at_least = betainc(count, trials - count + 1, chance) if count > 0 else 1.0
    at_most = 1 - betainc(count + 1, trials - count, chance) if count < trials else 1.0
    return float(min(1.0, 2 * at_least, 2 * at_most))


def profiled_rate(pilot: Pilot) -> RateCurve:
    """Return the signed root of the rate's profile deviance. Other noise counts as fewer shots."""
    series, about = pilot.target.series, pilot.expansion
    near = about.rate + pilot.error * np.linspace(-6, 6, 49)
    far = np.geomspace(1e-3 / (series.shots @ series.cycles), _MAX_RATE, 100)
    rates = np.unique(np.concatenate([[0], near, far]).clip(0, _MAX_RATE))
    profile = _profile(pilot, rates, about.shot_variance / about.typical_variance)
    # Among rates that fit alike, as on a saturated plateau, take the lowest.
    best = int(np.argmax(profile <= profile.min() + 1e-3))
    # Half a failure is taken off for continuity.
    root = (np.sqrt(profile - profile.min()) - 0.5 / math.sqrt(series.errors.sum() + 1)).clip(0, MAX_SCORE)
    scores = np.append(-np.maximum.accumulate(root[:best][::-1])[::-1], np.maximum.accumulate(root[best:]))
    return RateCurve(float(rates[best]), rates, scores)


def _profile(pilot: Pilot, rates: Floats, weights: Floats) -> Floats:
    """Return the deviance at each rate, with each setting's best shift."""
    target, series = pilot.target, pilot.target.series
    shots, errors, starts, least = series.shots, series.errors, series.starts, 1e-4 / series.shots.sum()

    def curve(exponent: Floats) -> Curve:
        return Curve(series.outcome, series.cycles, 0.0, exponent.clip(least, NO_SIGNAL))

    exponent = rates[:, None] * series.exposure + (0 if target.offset is None else target.offset)
    if not target.single_cycle:
        # Where later points fix the decay, the point at 0 cycles must not keep its amplitude below 1.
        binding = (series.cycles > 0) | (np.bincount(series.setting, series.cycles > 0) < 2)[series.setting]
        exponent -= np.minimum.reduceat(np.where(binding, exponent, np.inf), starts, axis=1)[
            :, series.setting
        ]
        # Bisect on the logarithm of each setting's smallest exponent, which keeps every probability valid.
        step = math.log(NO_SIGNAL / least) / 2
        lowest = np.full((len(rates), len(starts)), math.log(least) + step)
        while step > 0.02 / math.sqrt(errors.sum() + 1):
            trial = curve(exponent + np.exp(lowest)[:, series.setting])
            p, slope = trial.probability, trial.by_offset * (trial.exponent > least)
            rising = np.add.reduceat(weights * slope * (errors - shots * p) / (p * (1 - p)), starts, axis=1)
            step /= 2
            lowest += np.where(rising > 0, step, -step)
        exponent += np.exp(lowest)[:, series.setting]
    return np.asarray(deviance(curve(exponent).probability, shots, errors) @ weights)
