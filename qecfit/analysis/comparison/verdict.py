"""Testing all of an experiment's series against their predictions, and naming what disagrees."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, chdtrc, ndtr, softmax

from qecfit.analysis.comparison.rate_likelihood import Profile, RateCurve, mixed_score
from qecfit.analysis.comparison.targets import Target
from qecfit.inference.decay.series import Floats

# How the false-alarm rate is shared out (Bonferroni), which holds however the tests are correlated.
_SHARES = {"rate": 0.5, "level": 0.25, "ends": 0.2, "shape": 0.05}
# Scatter cannot be measured from fewer spare points than this.
_POINTS_FOR_SCATTER = 3


@dataclass(frozen=True, eq=False)
class Verdict:
    """The outcome of the tests.

    Attributes
    ----------
    p_values
        Of each family of tests that the data allows, with scatter summed out. ``"rate"`` leaves preparation
        and readout free, ``"ends"`` the rate, ``"level"`` nothing, and ``"shape"`` both.
    shot_noise_p_values
        The same without scatter, where the points are too few to measure it. These then give the verdict,
        since scatter that nothing shows would excuse any rate, but they never name the cause.
    rates, rate_scores
        For each series that has one, the measured rate and the standard errors between it and the prediction.
    scatter
        The relative run-to-run scatter, where the data leaves no doubt that there is some.
    """

    p_values: dict[str, float]
    shot_noise_p_values: dict[str, float]
    rates: dict[int, RateCurve]
    rate_scores: dict[int, float]
    scatter: float | None

    @property
    def p_value(self) -> float:
        """The p-value of all families together."""
        p_values = self.shot_noise_p_values or self.p_values
        total = sum(_SHARES[family] for family in p_values)
        return min([1.0, *(p * total / _SHARES[family] for family, p in p_values.items())])

    def cause(self, significance: float) -> str | None:
        """Name what disagrees. A wrong rate moves the amplitude too, so the rate is asked first."""
        if self.p_value >= significance:
            return None
        failed = {family for family, p in self.p_values.items() if p < significance}
        if "rate" in failed:
            return "rate"
        if "shape" in failed:
            return "shape"
        rate_agrees = (self.shot_noise_p_values or self.p_values).get("rate", 0) >= significance
        rate_agrees &= any(rate.estimate(2).value is not None for rate in self.rates.values())
        return "preparation-or-readout" if "ends" in failed and rate_agrees else "unresolved"


def judge(targets: list[Target], prior: Floats, sharing: int) -> Verdict:
    """Test the series together, with one size of scatter for all.

    `prior` has rows of (scatter, weight). `sharing` is the most series that were read from the same shots;
    pooled evidence is divided by it, which is right for copies and cautious for any weaker correlation.
    """
    profiles = [target.profile(prior[:, 0]) for target in targets]
    spare = sum(max(int(np.count_nonzero(t.series.cycles)) - len(t.series.settings) - 1, 0) for t in targets)
    sparse = spare < _POINTS_FOR_SCATTER * sharing
    odds = np.log(prior[:, 1]) + (spare > 0) * np.sum([p.evidence for p in profiles], axis=0) / sharing
    if sparse and prior[-1, 0] > 0:
        # To blame the rate on so few points, it must be off even if there is scatter.
        odds[prior[:, 0] == 0] = -np.inf
    chances = softmax(odds)
    rate_tests, level_tests, rates, shapes = {}, [], {}, []
    for index, (target, profile) in enumerate(zip(targets, profiles, strict=True)):
        series = target.series
        if profile.has_rate and target.rate:
            scores = np.array([curve.score_against(target.rate) for curve in profile.curves()])
            spread = np.ptp(target.rate.at(np.array([-0.5, 0.5])))
            rate_tests[index] = scores, target.rate.best / np.hypot(profile.rate_error, spread)
            rates[index] = profile.curve(chances)
        # The model says nothing of the errors that a single cycle's references measure.
        referenced = target.single_cycle and series.cycles.min() == 0
        if target.pointwise and target.rate and series.cycles.max() > 0 and not referenced:
            level_tests.append(profile.level(target.rate.best))
        if (freedom := len(series) - len(series.settings) - 1) > 0:
            shapes.append(float(chdtrc(freedom, profile.deviance[-1])))

    def families(chances: Floats) -> dict[str, float]:
        pairs = [pair for pair in zip(targets, profiles, strict=True) if not pair[0].single_cycle]
        p_values = {
            "rate": _each_and_pooled(list(rate_tests.values()), chances, sharing),
            "level": _each_and_pooled(level_tests, chances, sharing),
            "ends": _smallest([p for target, profile in pairs for p in _ends(target, profile, chances)]),
            "shape": _smallest(shapes),
        }
        return {family: p for family, p in p_values.items() if p is not None}

    return Verdict(
        p_values=families(chances),
        shot_noise_p_values=families(np.eye(len(prior))[0]) if sparse else {},
        rates=rates,
        rate_scores={index: float(mixed_score(chances, test[0])) for index, test in rate_tests.items()},
        scatter=float(chances @ prior[:, 0])
        if not sparse and prior[0, 0] == 0 and chances[0] < 0.01
        else None,
    )


def _each_and_pooled(tests: list[tuple[Floats, Floats]], chances: Floats, sharing: int) -> float | None:
    """Test each series, and all for one common factor. A test is its scores and precisions by scatter."""
    each = _smallest([_two_sided(chances, scores) for scores, _ in tests])
    if each is None or len(tests) == 1:
        return each
    scores, precisions = np.array(tests).transpose(1, 0, 2)
    norm = np.sqrt(min(sharing, len(tests)) * (precisions**2).sum(axis=0))
    if not norm.all():
        return each
    return _smallest([each, _two_sided(chances, (scores * precisions).sum(axis=0) / norm)])


def _ends(target: Target, profile: Profile, chances: Floats) -> list[float]:
    """Test preparation and readout: by each amplitude, and by each point at 0 cycles."""
    series, p_values = target.series, []
    if profile.has_rate and target.rate:
        scores = (profile.shifts - target.shift) / np.hypot(profile.shift_error, target.shift_error)
        p_values += [_two_sided(chances, column) for column in scores.T if np.isfinite(column).all()]
    for at in np.flatnonzero(series.cycles == 0):
        errors, shots = series.errors[at], series.shots[at]
        if target.start_probability is not None:
            p_values.append(_binomial(errors, shots, target.start_probability))
        elif target.start_counts is not None:
            other_errors, other_shots = target.start_counts
            p_values.append(_binomial(errors, errors + other_errors, shots / (shots + other_shots)))
    return p_values


def _binomial(count: float, trials: float, probability: float) -> float:
    at_least = betainc(count, trials - count + 1, probability) if count > 0 else 1.0
    at_most = 1 - betainc(count + 1, trials - count, probability) if count < trials else 1.0
    return float(min(1.0, 2 * at_least, 2 * at_most))


def _two_sided(chances: Floats, scores: Floats) -> float:
    return float(2 * ndtr(-math.fabs(mixed_score(chances, scores))))


def _smallest(p_values: list[float]) -> float | None:
    return min(1.0, len(p_values) * min(p_values)) if p_values else None
