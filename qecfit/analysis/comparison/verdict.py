"""Testing all of an experiment's series against their predictions, and naming what disagrees."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from qecfit.analysis.comparison.expansion import Expansion, Pilot
from qecfit.analysis.comparison.few_failures import binomial_test
from qecfit.analysis.comparison.fitted import Fitted, ScatterFound, Solved
from qecfit.analysis.comparison.rate_curve import RateCurve
from qecfit.analysis.comparison.target import Target
from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.core.priors import Priors
from qecfit.inference.decay.series import Floats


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
    shot_noise_p_values: dict[str, float] = field(default_factory=dict)
    settled_p_value: float | None = None
    slow: bool = False
    rates: dict[int, RateCurve] = field(default_factory=dict)
    rate_scores: dict[int, float] = field(default_factory=dict)
    scatter: tuple[float, float] | None = None

    @property
    def p_value(self) -> float:
        """The p-value of all families together."""
        p_values = self.shot_noise_p_values or self.p_values
        total = sum(tuning.TEST_SHARES[family] for family in p_values)
        return min([1.0, *(p * total / tuning.TEST_SHARES[family] for family, p in p_values.items())])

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
    pilots = {at: Pilot.of(one, options) for at, one in enumerate(targets) if one.has_rate and one.rate}
    spare = sum(max(int(np.count_nonzero(t.series.cycles)) - len(t.series.settings) - 1, 0) for t in targets)
    if spare >= tuning.POINTS_FOR_SCATTER * sharing:
        return _judge(targets, pilots, options, sharing)
    # To blame the rate on so few points, it must be off even if there is scatter.
    none = ((0.0, 1.0),)
    some = tuple(pair for pair in options.priors.scatter if pair[0]) or none
    verdict, shot_noise = (
        _judge(targets, pilots, replace(options, priors=Priors(scatter=sizes)), sharing)
        for sizes in (some, none)
    )
    return replace(verdict, shot_noise_p_values=shot_noise.p_values, scatter=None)


def _judge(targets: list[Target], pilots: dict[int, Pilot], options: Options, sharing: int) -> Verdict:
    tests = {
        "level": [*_levels(targets, options, sharing), *_few_failures(targets, sharing)],
        "ends": [p for target in targets for p in _starts(target)],
    }
    if not pilots:
        return Verdict(p_values=_families(tests))
    settled = modelled = Fitted(list(pilots.values()), options, settled=True)
    misfit, slow = settled.goodness_of_fit(), False
    tests["shape"] = [] if misfit is None else [misfit]
    decays = [pilot.target for pilot in pilots.values() if not pilot.target.single_cycle]
    if any(target.offset is not None for target in decays):
        modelled = Fitted(list(pilots.values()), options, settled=False)
        slow = all(target.offset is not None for target in decays)
        slow &= bool(1 - settled.whole.chances("transient")[0] > tuning.SLOW_TRANSIENT_SEEN)
        if misfit is not None:
            # A true model's evidence falls short of another's by a factor p with a chance of at most p.
            tests["shape"].append(math.exp(min(modelled.whole.log_evidence - settled.whole.log_evidence, 0)))
    tests["rate"] = _rates(modelled, sharing)
    tests["ends"] += _amplitudes(modelled)
    scatter = ScatterFound.of(settled.whole)
    return Verdict(
        p_values=_families(tests),
        settled_p_value=_smallest(_rates(settled, sharing)),
        slow=slow,
        rates=dict(zip(pilots, settled.curves, strict=True)),
        rate_scores=dict(zip(pilots, _rate_scores(settled), strict=True)),
        scatter=(scatter.own, scatter.shared) if scatter.none < tuning.EVIDENT else None,
    )


def _rate_scores(fit: Fitted) -> list[float]:
    pairs = zip(fit.curves, fit.pilots, strict=True)
    return [curve.score_against(pilot.target.rate) for curve, pilot in pairs if pilot.target.rate]


def _rates(fit: Fitted, sharing: int) -> list[float]:
    """Test each series' rate, and all that are resolved for one common factor."""
    each = _smallest([_two_sided(score) for score in _rate_scores(fit)])
    units, errors = np.full(len(fit.pilots), np.inf), np.zeros(len(fit.pilots))
    for at, pilot in enumerate(fit.pilots):
        target, predicted = pilot.target, pilot.target.rate
        if pilot.resolved and not target.single_cycle and predicted and predicted.best:
            error = float(np.ptp(predicted.at(np.array([-2.0, 2.0])))) / 4 / predicted.best
            units[at], errors[at] = (predicted.best, error) if error < 1 else (np.inf, 0)
    if np.isfinite(units).sum() < 2:
        return [each]
    mean, weights = fit.mean_rate(units, sharing)
    errors *= weights
    common = errors * [pilot.target.common_error for pilot in fit.pilots]
    error = min(math.sqrt(common.sum() ** 2 + sharing * (errors**2 - common**2).sum()), errors.sum())
    least = weights @ ([pilot.expansion.rate for pilot in fit.pilots] / units) / 2
    return [each, _two_sided(RateCurve.of(mean, least).score_against(RateCurve.normal(1, error)))]


def _amplitudes(fit: Fitted) -> list[float]:
    """Test each amplitude that the model predicts."""
    p_values = []
    for at, target in enumerate(pilot.target for pilot in fit.pilots):
        shifts, errors, known = np.broadcast_arrays(target.shift, target.shift_error, target.known)
        for setting in np.flatnonzero(known & (not target.single_cycle)).tolist():
            found = fit.shift(at, setting)
            value, error = found.value - shifts[setting], np.hypot(found.error, errors[setting])
            p_values.append(found._replace(value=value, error=error).p_value())
    return p_values


def _starts(target: Target) -> list[float]:
    """Test each point at 0 cycles."""
    chosen = np.flatnonzero((target.series.cycles == 0) & np.isfinite(target.chance))
    return [binomial_test(target.series.errors[at], target.trials[at], target.chance[at]) for at in chosen]


def _predicted(target: Target) -> NDArray[np.bool_]:
    """Pick the cycled points that are predicted. No model describes what a single cycle's references show."""
    return (target.series.cycles > 0) & np.isfinite(target.chance) & (target.references is None)


def _expects_many(target: Target) -> bool:
    expected = (target.trials * target.chance)[_predicted(target)].sum()
    return target.pointwise and bool(expected >= tuning.ENOUGH_FAILURES)


def _levels(targets: list[Target], options: Options, sharing: int) -> list[float]:
    """Test each whole curve, and all together, with the amplitude as predicted. This is a score test."""
    decays, drift = [], []
    for target in filter(_expects_many, targets):
        assert target.offset is not None and target.rate is not None
        used, rate = _predicted(target), target.rate.best
        series, noise = target.series.select(used), np.broadcast_to(target.offset_variance, len(used))[used]
        about = Expansion(series, target.offset[used] + rate * series.exposure, rate, noise)
        decays.append(about.points(about.residual))
        drift.append(series.spread.error_of_mean)
    if not decays:
        return []
    fixed = [False] * len(decays)
    fit = Solved(decays, options, shifted=fixed, open_shape=fixed, drift=drift)
    each, units = [fit.rate(at).p_value() for at in range(len(decays))], np.array([d.rate for d in decays])
    if np.count_nonzero(units) < 2:
        return [_smallest(each)]
    return [_smallest(each), fit.mean_rate(np.where(units > 0, units, np.inf), sharing)[0].p_value()]


def _few_failures(targets: list[Target], sharing: int) -> list[float]:
    """Test the sum of the failures exactly, where they are too few for scatter to matter."""
    sums: list[Floats] = []
    for target in targets:
        used = _predicted(target) & (not _expects_many(target))
        if target.rate and not target.pointwise:
            # The rate's test covers the points at which many failed.
            used &= target.trials * np.minimum(target.chance, 1 - target.chance) < tuning.ENOUGH_FAILURES
        if used.any():
            trials = target.trials[used]
            sums.append(np.sum([target.series.errors[used], trials, trials * target.chance[used]], axis=1))

    def test(count: float, trials: float, expected: float) -> float:
        return binomial_test(count, trials, min(expected / trials, 1)) if trials else 1.0

    if len(sums) < 2:
        return [test(*one) for one in sums]
    return [_smallest([test(*one) for one in sums]), test(*np.sum(sums, axis=0) / min(sharing, len(sums)))]


def _families(tests: dict[str, list[float]]) -> dict[str, float]:
    return {family: _smallest(p_values) for family, p_values in tests.items() if p_values}


def _two_sided(score: float) -> float:
    return float(2 * ndtr(-abs(score)))


def _smallest(p_values: list[float]) -> float:
    return min(1.0, len(p_values) * min(p_values))
