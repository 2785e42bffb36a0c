"""Binomial maximum likelihood with profile intervals, vectorised across decays.

The fit works in -ln(lambda) = offset + rate (K - K0), with K0 a setting's first cycle count. The
probabilities are then valid exactly where offset >= 0 and rate >= 0, and the amplitude is free to exceed 1.
Arrays have the axes (decay, trial rate, point or setting).
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate, finite_or_none
from qecfit.core.options import Options
from qecfit.inference.decay import wording
from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.likelihood import deviance, goodness_of_fit
from qecfit.inference.decay.parts import SettingFit
from qecfit.inference.decay.plain.log_linear import rough_exponent, rough_rate
from qecfit.inference.decay.profile import increasing_root, profile_interval
from qecfit.inference.decay.result import DecayFit, error_from_rate
from qecfit.inference.decay.series import Floats, Series

_POINTS_PER_BATCH = 2000
_NO_SIGNAL = 25.0  # -ln(lambda) beyond which no number of shots sees anything
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 21)


def fit_ml(many: Sequence[Series], options: Options, *, rate_only: bool = False) -> list[DecayFit]:
    """Fit each series. Those of one shape are stacked and solved together.

    `rate_only` saves the time of the amplitudes' intervals.
    """
    groups = defaultdict(list)
    for at, series in enumerate(many):
        groups[series.setting.tobytes(), series.outcome].append(at)
    fits: dict[int, DecayFit] = {}
    for members in groups.values():
        size = max(_POINTS_PER_BATCH // len(many[members[0]]), 1)
        for begin in range(0, len(members), size):
            batch = members[begin : begin + size]
            with np.errstate(all="ignore"):
                fits.update(
                    zip(batch, _fit_batch([many[at] for at in batch], options, rate_only), strict=True)
                )
    return [fits[at] for at in range(len(many))]


class _Likelihood:
    def __init__(self, many: Sequence[Series], amplitude: float | None) -> None:
        def stack(name: str) -> Floats:
            return np.stack([getattr(series, name) for series in many])[:, None, :]

        self.outcome, self.setting, self.starts = many[0].outcome, many[0].setting, many[0].starts
        self.shots, self.errors, cycles = stack("shots"), stack("errors"), stack("cycles")
        self.known_offset = None if amplitude is None else -math.log(amplitude)
        self.first = cycles[..., self.starts] * (amplitude is None)
        self.lever = cycles - self.first[..., self.setting]
        # The floors stand for zero: they lie a millionth of a count above it.
        self.offset_floor = 1e-6 / self.by_setting(self.shots)
        self.zero_rate = 1e-6 / (self.shots * self.lever).sum(axis=-1)
        self.rate_floor = self.zero_rate
        if amplitude is not None and amplitude > 1:
            self.rate_floor = self.zero_rate + (1 + 1e-12) * math.log(amplitude) / cycles.min(axis=-1)
        self.rate_ceiling = _NO_SIGNAL / np.where(self.lever > 0, self.lever, np.inf).min(axis=-1)
        height = np.stack([rough_exponent(series) for series in many])[:, None, :]
        weight = (np.exp(-height) / stack("shot_noise")) ** 2
        weight /= self.by_setting(weight)[..., self.setting]
        self.mean_height = self.by_setting(weight * height)
        self.mean_lever = self.by_setting(weight * self.lever)

    def by_setting(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts, axis=-1)

    def curve(self, rate: Floats, offset: Floats) -> Curve:
        return Curve(self.outcome, self.lever, rate[..., None], offset[..., self.setting])

    def deviance(self, rate: Floats, offset: Floats) -> Floats:
        return self.by_setting(deviance(self.curve(rate, offset).probability, self.shots, self.errors))

    def derivatives(self, rate: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Return each point's first and second derivative of half the deviance in -ln(lambda)."""
        curve = self.curve(rate, offset)
        p, slope = np.minimum(curve.probability, 1 - 1e-16), curve.by_offset
        failed, passed = self.errors / p, (self.shots - self.errors) / (1 - p)
        gradient = (passed - failed) * slope
        return gradient, (failed / p + passed / (1 - p)) * slope**2 - gradient

    def best_offset(self, rate: Floats) -> Floats:
        if self.known_offset is not None:
            return np.full((*rate.shape, len(self.starts)), self.known_offset)

        def score(offset: Floats) -> tuple[Floats, Floats]:
            gradient, curvature = self.derivatives(rate, offset)
            return self.by_setting(gradient), self.by_setting(curvature)

        guess = self.mean_height - rate[..., None] * self.mean_lever
        start = np.maximum(guess, np.maximum(self.mean_height / 20, 1e5 * self.offset_floor))
        return increasing_root(score, start, self.offset_floor, np.array(_NO_SIGNAL))

    def profile_slope(self, rate: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Return the slope and curvature of half the profile deviance, at the best offset for `rate`."""
        gradient, curvature = self.derivatives(rate, offset)
        cross = self.by_setting(curvature * self.lever)
        free = (offset > self.offset_floor) & (self.known_offset is None)
        absorbed = np.where(free, cross**2 / self.by_setting(curvature), 0)
        return (gradient * self.lever).sum(-1), (curvature * self.lever**2).sum(-1) - absorbed.sum(-1)


def _fit_batch(many: Sequence[Series], options: Options, rate_only: bool) -> list[DecayFit]:
    model, free = _Likelihood(many, options.amplitude), options.amplitude is None
    start = np.array([[rough_rate(series, options.amplitude)] for series in many])
    rate = increasing_root(
        lambda r: model.profile_slope(r, model.best_offset(r)), start, model.rate_floor, model.rate_ceiling
    )
    offset = model.best_offset(rate)
    # With no failure at all, Wilks's threshold would undercover; the exact one gives the rule of three.
    threshold = np.where(
        model.errors.any(axis=-1),
        normal_score(options.confidence) ** 2,
        -2 * math.log1p(-options.confidence),
    )
    least = model.deviance(rate, offset).sum(axis=-1)
    ends = _rate_interval(model, rate, offset, least, threshold)
    log_amplitude = (rate[..., None] * model.first - offset)[:, 0]
    amplitudes = np.exp([log_amplitude] * 3)
    if free and not rate_only:
        amplitudes[1:] = np.exp(_log_amplitude_interval(model, ends, least + threshold))

    curve = model.curve(rate, offset)
    p = curve.probability
    p_values = goodness_of_fit(p, model.shots, model.errors, len(model.starts) * free + 1)[:, 0]
    weight = model.shots * curve.by_offset**2 / (p * (1 - p) + 1 / model.shots)
    information = model.by_setting(weight)
    slopes = (model.first + model.by_setting(weight * model.lever) / information)[:, 0] * free
    spreads = np.minimum(information[:, 0] ** -0.5, 1) * free

    rates = np.concatenate([rate, ends], axis=1)
    rates = np.where(rates <= model.zero_rate, 0, np.where(rates >= model.rate_ceiling, np.nan, rates))
    fits = []
    for at, series in enumerate(many):
        if np.isnan(rates[at]).any():
            limit = Estimate(None, rates[at, 1], None).map(error_from_rate)
            notice = wording.only_a_lower_limit()
            fits.append(DecayFit(series=series, method="ml", error_per_cycle=limit, warnings=(notice,)))
            continue
        settings = tuple(
            SettingFit(
                *names,
                Estimate(*amplitudes[:, at, j]),
                log_amplitude_slope=float(slopes[at, j]),
                log_amplitude_spread=float(spreads[at, j]),
            )
            for j, names in enumerate(series.settings)
        )
        fits.append(
            DecayFit(
                series=series,
                method="ml",
                error_per_cycle=Estimate(*rates[at]).map(error_from_rate),
                settings=settings,
                p_value=finite_or_none(p_values[at]),
            )
        )
    return fits


def _rate_interval(
    model: _Likelihood, rate: Floats, offset: Floats, least: Floats, threshold: Floats
) -> Floats:
    """Return the two rates at which the profile deviance has risen by `threshold`."""

    def rise(trial: Floats) -> tuple[Floats, Floats]:
        best = model.best_offset(trial)
        return model.deviance(trial, best).sum(axis=-1) - least, model.profile_slope(trial, best)[0]

    curvature = model.profile_slope(rate, offset)[1]
    error = np.where((curvature > 0) & (rate > model.rate_floor), curvature**-0.5, 5e5 * model.rate_floor)
    return np.hstack(
        list(profile_interval(rise, rate, error, threshold, (model.rate_floor, model.rate_ceiling)))
    )


def _log_amplitude_interval(model: _Likelihood, ends: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Return the extremes of each ln(amplitude) over the region where the deviance is below `level`.

    These are the ends of its profile interval. The region is traced at rates spaced like a sine, along which
    its outline is smooth.
    """
    rate = ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * (1 + np.sin(_ANGLES)) / 2
    best = model.best_offset(rate)
    least = model.deviance(rate, best)
    room = (level - least.sum(axis=-1))[..., None]
    error = np.abs(model.by_setting(model.derivatives(rate, best)[1])) ** -0.5

    def rise(offset: Floats) -> tuple[Floats, Floats]:
        return model.deviance(rate, offset) - least, model.by_setting(model.derivatives(rate, offset)[0])

    limits = np.where(room > 1e-6, model.offset_floor, best), np.where(room > 1e-6, _NO_SIGNAL, best)
    low, high = (
        profile_interval(rise, best, error, np.maximum(room, 1e-6), limits) - rate[..., None] * model.first
    )
    return -_peak(high), _peak(-low)


def _peak(values: Floats) -> Floats:
    """Return the maximum along the middle axis, refined by a parabola through its neighbours."""
    middle = np.clip(values.argmax(axis=1, keepdims=True), 1, values.shape[1] - 2)
    left, centre, right = (np.take_along_axis(values, middle + shift, axis=1)[:, 0] for shift in (-1, 0, 1))
    slope, bend = (right - left) / 2, left + right - 2 * centre
    at = np.where(bend < 0, np.clip(-slope / bend, -1, 1), 0)
    return np.asarray(np.maximum(values.max(axis=1), centre + slope * at + bend * at**2 / 2))
