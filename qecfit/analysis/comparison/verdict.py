"""Testing all of an experiment's series against their predictions, and naming what disagrees."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, chdtrc, ndtr

from qecfit.analysis.comparison.fitted import FittedTarget, fit_targets
from qecfit.analysis.comparison.rate_curve import RateCurve
from qecfit.analysis.comparison.scatter import ScatterPosterior, Statistic
from qecfit.analysis.comparison.target import Target
from qecfit.core.options import Options
from qecfit.inference.decay.series import Floats

# How the false-alarm rate is shared out (Bonferroni), which holds however the tests are correlated.
_SHARES = {"rate": 0.5, "level": 0.25, "ends": 0.2, "shape": 0.05}
# Scatter cannot be measured from fewer spare points than this.
_POINTS_FOR_SCATTER = 3
# A slow transient is named once it has this posterior probability.
_SLOW = 0.9


@dataclass(frozen=True, eq=False, kw_only=True)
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
    settled_p_value
        Of the rates alone, if the data may also have transients that the model lacks.
    slow
        Whether the data shows a slow transient that the model lacks.
    rates, rate_scores
        For each series that has one, the settled rate and the standard errors between it and the prediction.
    scatter
        The own and the shared relative scatter, where the data leaves no doubt that there is some.
    """

    p_values: dict[str, float]
    shot_noise_p_values: dict[str, float]
    settled_p_value: float | None
    slow: bool
    rates: dict[int, RateCurve]
    rate_scores: dict[int, float]
    scatter: tuple[float, float] | None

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
        if "rate" in failed and (self.settled_p_value or 0) < significance:
            return "rate"
        if "shape" in failed or self.slow:
            return "shape"
        rate_agrees = (self.shot_noise_p_values or self.p_values).get("rate", 0) >= significance
        rate_agrees &= any(rate.estimate(2).value is not None for rate in self.rates.values())
        return "preparation-or-readout" if "ends" in failed and rate_agrees else "unresolved"


def judge(targets: list[Target], options: Options, sharing: int) -> Verdict:
    """Test the series together. `sharing` is the most of them that were read from the same shots."""
    fits, scatter = fit_targets(targets, options)
    spare = sum(max(int(np.count_nonzero(t.series.cycles)) - len(t.series.settings) - 1, 0) for t in targets)
    sparse, shot_noise = spare < _POINTS_FOR_SCATTER * sharing, scatter.given(scatter.row == 0)
    if sparse and scatter.row.any():
        # To blame the rate on so few points, it must be off even if there is scatter.
        scatter = scatter.given(scatter.row > 0)
    rated = {at: fit for at, fit in enumerate(fits) if fit.profile.has_rate and fit.target.rate}
    rates = [fit.against_model(fit.as_modelled) for fit in rated.values()]
    settled = {at: fit.against_model(fit.settled) for at, fit in rated.items()}
    levels = [level for fit in fits if (level := fit.level())]
    shapes = [
        float(chdtrc(freedom, fit.profile.deviance[-1]))
        for fit in fits
        if (freedom := len(fit.target.series) - len(fit.target.series.settings) - 1) > 0
    ]

    def families(scatter: ScatterPosterior) -> dict[str, float]:
        p_values = {
            "rate": _each_and_pooled(rates, scatter, sharing),
            "level": _each_and_pooled(levels, scatter, sharing),
            "ends": _smallest(
                [p for fit in fits if not fit.target.single_cycle for p in _ends(fit, scatter)]
            ),
            "shape": _smallest(shapes),
        }
        return {family: p for family, p in p_values.items() if p is not None}

    return Verdict(
        p_values=families(scatter),
        shot_noise_p_values=families(shot_noise) if sparse else {},
        settled_p_value=_each_and_pooled(list(settled.values()), scatter, sharing),
        slow=bool(scatter.chances @ scatter.slow > _SLOW)
        and all(target.offset is not None for target in targets),
        rates={at: fit.rate(scatter) for at, fit in rated.items()},
        rate_scores={at: float(scatter.score(test)) for at, test in settled.items()},
        scatter=scatter.typical if scatter.evident and not sparse else None,
    )


def _each_and_pooled(tests: list[Statistic], scatter: ScatterPosterior, sharing: int) -> float | None:
    """Test each series, and all for one common factor."""
    each = _smallest([_two_sided(scatter.score(test)) for test in tests])
    if each is None or len(tests) == 1 or not any(np.any(test.precision) for test in tests):
        return each
    return _smallest([each, _two_sided(scatter.pooled_score(tests, sharing))])


def _ends(fit: FittedTarget, scatter: ScatterPosterior) -> list[float]:
    """Test preparation and readout: by each amplitude, and by each point at 0 cycles."""
    target, series = fit.target, fit.target.series
    p_values = [_two_sided(scatter.score(test)) for test in fit.amplitudes()]
    for at in np.flatnonzero(series.cycles == 0):
        errors, shots = series.errors[at], series.shots[at]
        if (probability := target.start_probability.get(series.setting[at])) is not None:
            p_values.append(_binomial(errors, shots, probability))
        elif counts := target.start_counts.get(series.setting[at]):
            p_values.append(_binomial(errors, errors + counts[0], shots / (shots + counts[1])))
    return p_values


def _binomial(count: float, trials: float, probability: float) -> float:
    at_least = betainc(count, trials - count + 1, probability) if count > 0 else 1.0
    at_most = 1 - betainc(count + 1, trials - count, probability) if count < trials else 1.0
    return float(min(1.0, 2 * at_least, 2 * at_most))


def _two_sided(score: Floats | float) -> float:
    return float(2 * ndtr(-np.abs(score)))


def _smallest(p_values: list[float]) -> float | None:
    return min(1.0, len(p_values) * min(p_values)) if p_values else None
