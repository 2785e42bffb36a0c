"""The level of a rate over its runs: steady, a ramp or steps, with single runs that lie off it.

Each run's ln(rate) is a point. It has its own error and the scatter from run to run. A ramp, a step and an
outlying run are each one more column, which stays only if it is significant beside the others.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qecfit.core import tuning
from qecfit.core.digits import normal_score
from qecfit.core.estimate import Estimate
from qecfit.inference.decay.parts import BatchFit
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats
from qecfit.inference.model.points import Points
from qecfit.inference.model.solution import Effect, Solution
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import FLAT, Regressor, Scatter

# The kinds of feature. A feature is its kind and a run: the first after a step, or the outlying one.
RAMP, STEP, OUTLIER = "ramp", "step", "outlier"
Feature = tuple[str, int]

_MOST_FEATURES = 12
# The search goes on past so many features that are not significant, since outliers can hide one another.
_LOOK_AHEAD = 2


@dataclass(frozen=True, kw_only=True)
class Levels:
    """The fitted level of a rate. Runs are numbered as the fit's batches.

    Attributes
    ----------
    expected
        The error per cycle on the level, at each run.
    ramp, steps, outliers
        Whether it has a ramp; the factor at each run that is the first after a step; and the runs off it.
    p_value
        Of the hypothesis that it is steady.
    change, current, scatter
        Its relative change from the first run to the last, its value there, and the runs' scatter about it.
    """

    expected: Floats
    ramp: bool
    steps: dict[int, Estimate]
    outliers: list[int]
    p_value: float
    change: Estimate
    current: Estimate
    scatter: Estimate


def repeats_its_sweep(fit: DecayFit) -> bool:
    """Say whether cycle counts were repeated. Within a single sweep, a change looks like a transient."""
    return sum(batch.points for batch in fit.batches) >= 1.5 * len(fit.series)


def resolved_runs(batches: Sequence[BatchFit]) -> NDArray[np.bool_]:
    """Mark the runs with enough failures for the logarithm of their rate to be close to normal."""
    return np.array(
        [bool(one.error_per_cycle.value) and (one.shot_error or 1) < tuning.RESOLVED_RUN for one in batches]
    )


def has_levels(fit: DecayFit) -> bool:
    """Say whether `fit_levels` can be asked, which takes only the resolved runs.

    They are a biased sample if most runs lack failures, or if neighbours with only a limit contradict them.
    """
    resolved = resolved_runs(fit.batches)
    if not repeats_its_sweep(fit) or resolved.sum() < max(2, len(fit.batches) / 2):
        return False
    rates = (one.error_per_cycle for one in fit.batches)
    value, low, high = np.array([(one.value or 0, one.low or 0, one.high or 1) for one in rates]).T
    apart = ~resolved & ((high < value[resolved].min()) | (low > value[resolved].max()))
    return not (apart[1:] & apart[:-1]).any()


def fit_levels(fit: DecayFit, position: Floats, left_out: Sequence[int], confidence: float) -> Levels:
    """Find the level of a decay's batches, which stand at `position`, without those `left_out`."""
    used = np.setdiff1d(np.flatnonzero(resolved_runs(fit.batches)), left_out).astype(int)
    batches = [fit.batches[at] for at in used]
    place = (position - position[-1]) / np.ptp(position)
    runs = _Runs(batches, place[used])
    # A step can pass for a ramp and a ramp for steps, so the search starts from each.
    found = {runs.search(()), runs.search(((RAMP, 0),))}
    features = max(sorted(found), key=lambda one: (_changes(one), runs.log_posterior(one)))
    tested = features if _changes(features) else (*features, (RAMP, 0))
    p_value = min(p for (kind, _), p in zip(tested, runs.p_values(tested), strict=True) if kind != OUTLIER)
    features = tested if p_value < tuning.FALSE_ALARMS else features

    def at_every_run(chosen: tuple[Feature, ...]) -> Floats:
        """Return the weight of each coefficient in the level, as (run, coefficient)."""
        renumbered = tuple((kind, int(used[at])) for kind, at in chosen)
        return _columns(renumbered, place).T * [True, *(kind != OUTLIER for kind, _ in chosen)]

    solution, weights, ends = runs.solve(features), at_every_run(features), at_every_run(tested)[[0, -1]]
    scatter = solution.term("scatter")
    # The level is the mean of the runs' rates, which lies above that of their logarithms.
    shift = float(solution.weight @ scatter.sizes[solution.case_of("scatter")] ** 2) / 2 * (len(used) > 3)
    centre = solution.weight @ solution.coefficients("level").mean[:, :, 0]
    return Levels(
        expected=np.exp(weights @ centre + shift),
        ramp=(RAMP, 0) in features,
        steps={
            int(used[at]): solution.effect("level", slot).estimate(confidence).map(math.exp)
            for slot, (kind, at) in enumerate(features, 1)
            if kind == STEP
        },
        outliers=[int(used[at]) for kind, at in features if kind == OUTLIER],
        p_value=min(p_value, 1),
        change=_combined(runs.solve(tested), ends[1] - ends[0]).estimate(confidence).map(math.expm1),
        current=_with_shared_error(_combined(solution, weights[-1]), shift, batches[-1], confidence),
        scatter=scatter.spreads.estimate(scatter.chances(solution), confidence)
        if len(used) > 2
        else Estimate(),
    )


class _Runs:
    """Some runs' rates, and their model under any features."""

    def __init__(self, batches: Sequence[BatchFit], place: Floats) -> None:
        self.place, self.count = place, len(batches)
        height = np.log([one.error_per_cycle.value or 1 for one in batches])
        # Two runs cannot show a scatter, so any clear difference between them is a change.
        alone = self.count == 2
        # Shot noise alone: the fit's scatter of single runs is inflated by the very outliers that are sought.
        error = np.array([(one.relative_error if alone else one.shot_error) or 1 for one in batches])
        # A run that is high by chance has more failures, and so an error that is too small.
        self.points = Points(height, error**2 * np.exp((height - np.median(height)).clip(0, 3) / 3))
        self.spreads = (
            Spreads.of(((0.0, 1.0),), continuous=False) if alone else Spreads.of(tuning.BATCH_SPREAD)
        )
        self.solutions: dict[tuple[Feature, ...], Solution] = {}

    def solve(self, features: tuple[Feature, ...]) -> Solution:
        if features not in self.solutions:
            level = Regressor(
                "level", _columns(features, self.place), mean=np.eye(len(features) + 1)[0] * self._mean
            )
            terms = [Scatter("scatter", np.ones(self.count), self.spreads), level]
            self.solutions[features] = solve(self.points, terms)
        return self.solutions[features]

    @property
    def _mean(self) -> float:
        return float(self.points.value.mean())

    def log_posterior(self, features: tuple[Feature, ...]) -> float:
        """Return the evidence, with the features' flat priors narrowed to the usual size of a change."""
        odds = tuning.ODDS_OF_A_CHANGE * FLAT / tuning.SIZE_OF_A_CHANGE
        prior = sum(math.log(odds / (1 if kind == RAMP else self.count)) for kind, _ in features)
        return self.solve(features).log_evidence + prior

    def p_values(self, features: tuple[Feature, ...]) -> list[float]:
        """Test each feature beside the others, allowing for the places where it was looked for."""
        solution = self.solve(features)
        found, looks = (
            solution.coefficients("level"),
            {RAMP: 1, STEP: 2 * (self.count - 3), OUTLIER: self.count},
        )
        effects = (
            Effect(solution.weight, *pair)
            for pair in zip(found.mean.T[0, 1:], found.error.T[0, 1:], strict=True)
        )
        return [looks[kind] * effect.p_value() for (kind, _), effect in zip(features, effects, strict=True)]

    def search(self, start: tuple[Feature, ...]) -> tuple[Feature, ...]:
        """Add the likeliest features in turn (Rosner's search), and then drop those that are not needed."""
        kept = features = start
        while len(features) - len(start) < min(self.count // 4, _MOST_FEATURES):
            features = max(self._with_one_more(features), key=self.log_posterior)
            if self.p_values(features)[-1] < tuning.FALSE_ALARMS:
                kept = features
            elif len(features) - len(kept) >= _LOOK_AHEAD:
                break
        while kept and max(p_values := self.p_values(kept)) >= tuning.FALSE_ALARMS:
            kept = tuple(one for at, one in enumerate(kept) if at != np.argmax(p_values))
        # A step that was placed before the other features were known may lie a little off.
        for step in [one for one in kept if one[0] == STEP] * (len(kept) > 1):
            others = self._with_one_more(tuple(one for one in kept if one != step))
            kept = max([kept, *(one for one in others if one[-1][0] == STEP)], key=self.log_posterior)
        # Several changes can fit noise together in far more ways than their p-values allow for.
        steady = tuple(one for one in kept if one[0] == OUTLIER)
        unlikely = len(kept) > len(steady) + 1 and self.log_posterior(kept) < self.log_posterior(steady)
        return tuple(sorted(steady if unlikely else kept))

    def _with_one_more(self, features: tuple[Feature, ...]) -> list[tuple[Feature, ...]]:
        """Return the features with the run that lies farthest out, and with the likeliest step."""
        score, precision = (one[0] for one in self.solve(features).likeliest().pulls())
        counts = np.ones(self.count, dtype=bool)
        counts[[at for kind, at in features if kind == OUTLIER]] = False
        precision = precision * counts + 1e-100
        more = [(*features, (OUTLIER, int((counts * score**2 / precision).argmax())))]
        edges = [0, *sorted(at for kind, at in features if kind == STEP), self.count]
        strength = np.zeros(self.count + 1)
        for begin, end in itertools.pairwise(edges):
            pull, weight, runs = (one[begin:end].cumsum() for one in (score, precision, counts))
            # One run alone is an outlier, and no level.
            allowed = (runs >= 2) & (runs[-1] - runs >= 2) & np.append(counts[begin + 1 : end], False)
            strength[begin + 1 : end + 1] = (
                allowed * pull**2 * (1 / weight + 1 / (weight[-1] - weight + 1e-100))
            )
        return more + [(*features, (STEP, int(strength.argmax())))] * bool(strength.any())


def _changes(features: tuple[Feature, ...]) -> bool:
    return any(kind != OUTLIER for kind, _ in features)


def _columns(features: tuple[Feature, ...], place: Floats) -> Floats:
    """Return the column of the latest level, and one for each feature."""
    run = np.arange(len(place))
    shapes = [
        place if kind == RAMP else -1.0 * (run < at) if kind == STEP else run == at for kind, at in features
    ]
    return np.array([np.ones(len(place)), *shapes])


def _combined(solution: Solution, weights: Floats) -> Effect:
    found = solution.coefficients("level")
    error = np.linalg.norm(np.einsum("s,csz->cz", weights, found.shared[:, :, 0]), axis=1)
    return Effect(solution.weight, found.mean[:, :, 0] @ weights, error)


def _with_shared_error(level: Effect, shift: float, batch: BatchFit, confidence: float) -> Estimate:
    """Return the error per cycle, with the error that all runs have from one amplitude and transient."""
    rate, score = batch.error_per_cycle, normal_score(confidence)
    whole = ((rate.high or 0.5) - (rate.low or 0)) / (2 * score * (rate.value or 1))
    shared = math.sqrt(max(whole**2 - (batch.relative_error or 0) ** 2, 0))
    found = level._replace(value=level.value + shift, error=np.hypot(level.error, shared)).estimate(
        confidence
    )
    return replace(found.map(math.exp), high=min(math.exp(found.high or 0), 0.5))
