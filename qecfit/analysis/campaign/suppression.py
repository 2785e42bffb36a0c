"""The suppression factor: how the mean error per cycle falls with the code distance."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qecfit.analysis.campaign import wording
from qecfit.analysis.campaign.line import Line, fit_line
from qecfit.analysis.campaign.means import Mean, bases_of
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.frames import Tabular, flat_row
from qecfit.core.options import Options
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.data.experiments import Label

_SIGNIFICANT = 0.01
# Departures that are significant but smaller than these leave the line good enough to extrapolate: the gap
# between a mean and the line, and the ratio of two bases' factors.
_LARGEST_GAP = math.log(1.02)
_LARGEST_SPLIT = math.log(1.25)


@stored_as("DistanceMean")
@dataclass(frozen=True)
class DistanceMean(Serialized):
    """The mean of the error per cycle over the patches and bases of one code distance.

    Attributes
    ----------
    distance
        The code distance.
    error_per_cycle
        The mean of these very patches. Its interval includes the scatter that they share.
    decays
        How many were averaged.
    spread
        The standard deviation between their fitted values; None for one decay.
    fitted
        Whether the suppression factor uses this distance. A limit is left out.
    labels
        The labels that the experiments have in common, but for the distance.

    Examples
    --------
    >>> import qecfit
    >>> (found,) = qecfit.analyze(qecfit.load_example("willow"), method="log-linear").suppression
    >>> [(mean.distance, round(mean.error_per_cycle.value, 5)) for mean in found.means]
    [(3, 0.00712), (5, 0.00349), (7, 0.00171)]
    """

    distance: float
    error_per_cycle: Estimate
    decays: int
    spread: float | None
    fitted: bool
    labels: dict[str, Label] = field(default_factory=dict, hash=False)


@stored_as("SuppressionStep")
@dataclass(frozen=True)
class SuppressionStep(Serialized):
    """The suppression between two neighbouring distances of one parity.

    Attributes
    ----------
    from_distance, to_distance
        In JSON, ``from`` and ``to``.
    factor
        The ratio of the two means. Distances more than 2 apart give its root, so that it is per step of 2.

    Examples
    --------
    >>> import qecfit
    >>> (found,) = qecfit.analyze(qecfit.load_example("willow"), method="log-linear").suppression
    >>> [(step.from_distance, step.to_distance, round(step.factor.value, 2)) for step in found.steps]
    [(3, 5, 2.04), (5, 7, 2.04)]
    """

    from_distance: float
    to_distance: float
    factor: Estimate

    _json = JsonForm(rename={"from_distance": "from", "to_distance": "to"})


@stored_as("Suppression")
@dataclass(frozen=True, kw_only=True)
class Suppression(Displayed, Serialized, Tabular):
    """How the error per cycle falls with the code distance, for one combination of the other labels.

    Attributes
    ----------
    labels, averaged_over
        The labels that the experiments have in common, and the names of those that the means run over.
    means, steps
        The mean at each distance, and the factor between neighbouring distances.
    factor
        The error per cycle at distance d over that at d + 2, from a line through the means' logarithms. With
        the warning ``not-a-line`` it is only an average of the steps.
    general_factor
        The same factor, with an interval for other patches of such a device. It always allows for means that
        lie off the line, which a few distances cannot rule out. Empty without a line that passed its test.
    by_pauli
        The factor of each Pauli alone, where there are several.
    intercept
        The fitted line is ``error per cycle = intercept * factor^(-d/2)``.
    even_intercept
        Where both parities were fitted, the even distances have this intercept of their own.
    p_value
        Of the hypothesis that the means lie on the line; None if they are too few to test it.
    shared_scatter
        The relative scatter of the rate from run to run that the decays, or those of one basis, share.
    target_error_per_cycle, distance_needed
        A rate, and the distance at which the line reaches it. This is an extrapolation with the doubt of
        `general_factor`, and is not made with the warning ``not-a-line``.
    warnings
        What makes the factor doubtful.

    Examples
    --------
    >>> import qecfit
    >>> (found,) = qecfit.analyze(qecfit.load_example("willow"), method="log-linear").suppression
    >>> round(found.factor.value, 2), found.averaged_over
    (2.04, ('patch',))
    """

    labels: dict[str, Label]
    averaged_over: tuple[str, ...]
    means: tuple[DistanceMean, ...]
    target_error_per_cycle: float
    factor: Estimate = Estimate()
    intercept: float | None = None
    distance_needed: Estimate = Estimate()
    warnings: tuple[Notice, ...] = ()
    steps: tuple[SuppressionStep, ...] = ()
    by_pauli: dict[str, Estimate] = field(default_factory=dict)
    even_intercept: float | None = None
    p_value: float | None = None
    shared_scatter: Estimate = Estimate()
    general_factor: Estimate = Estimate()

    _json = JsonForm(omit=("target_error_per_cycle", "distance_needed"), add=("_extrapolation",))

    @property
    def on_a_line(self) -> bool:
        """False where there is the warning ``not-a-line``."""
        return all(notice.code != "not-a-line" for notice in self.warnings)

    @property
    def _extrapolation(self) -> dict[str, Any]:
        return {"target_error_per_cycle": self.target_error_per_cycle, "distance": self.distance_needed}

    def to_rows(self) -> list[dict[str, Any]]:
        """Return one flat row for each distance.

        Returns
        -------
        list of dict
            The mean error per cycle, the number of decays, and the factor of the step that ends there.

        Examples
        --------
        >>> import qecfit
        >>> (found,) = qecfit.analyze(qecfit.load_example("willow"), method="log-linear").suppression
        >>> [row["decays"] for row in found.to_rows()]
        [18, 8, 2]
        """
        steps = {step.to_distance: step.factor for step in self.steps}
        return [
            flat_row(
                {
                    "distance": mean.distance,
                    "error_per_cycle": mean.error_per_cycle,
                    "decays": mean.decays,
                    "spread": mean.spread,
                    "step_factor": steps.get(mean.distance, Estimate()),
                }
            )
            for mean in self.means
        ]


def distance_means(means: Mapping[float, Mean], labels: dict[str, Label]) -> tuple[DistanceMean, ...]:
    """Summarise the means of one setting."""
    rows = []
    for distance, mean in means.items():
        values = [value for fit in mean.fits if (value := fit.error_per_cycle.value) is not None]
        spread = float(np.std(values, ddof=1)) if len(values) > 1 else None
        rows.append(DistanceMean(distance, mean.estimate, len(mean.fits), spread, mean.resolved, labels))
    return tuple(rows)


def with_factor(result: Suppression, means: Mapping[float, Mean], options: Options) -> Suppression:
    """Add the steps, the line, its tests and, if it passes them, the extrapolation."""
    steps, warnings = _steps(means, options.confidence), list(result.warnings)
    fitted = _on_line(means)
    if len({bases_of(mean.paulis) for mean in fitted.values()}) > 1:
        warnings.append(wording.BASES_DIFFER)
    if len(means) > 1 and not steps:
        warnings.append(wording.PARITIES_DIFFER)
    result = replace(
        result, steps=steps, means=tuple(replace(one, fitted=one.distance in fitted) for one in result.means)
    )
    if not fitted:
        # A step onto an upper limit still bounds the factor.
        limit = next((step.factor for step in steps if step.factor.low or step.factor.high), Estimate())
        return replace(result, factor=limit, warnings=tuple(warnings))

    line, by_pauli = _line(fitted, options), _lines_by_pauli(fitted, options)
    factors = {pauli: _factor(one, options.confidence) for pauli, one in by_pauli.items()}
    if apart := _trending_apart(by_pauli):
        warnings.append(wording.paulis_trend_apart({pauli: factors[pauli].value or 0 for pauli in apart}))
    elif line.p_value is not None and line.p_value < _SIGNIFICANT and line.misfit > _LARGEST_GAP:
        warnings.append(_not_a_line(steps, line.best[0]))
    general, tested = replace(line, draws=line.general_draws), line.p_value is not None
    straight = all(notice.code != "not-a-line" for notice in warnings)
    levels = [math.exp(min(level, 700)) for level in line.best[1:]]
    return replace(
        result,
        factor=_factor(line, options.confidence),
        general_factor=_factor(general, options.confidence) if straight and tested else Estimate(),
        by_pauli=factors,
        intercept=levels[-1],
        even_intercept=levels[0] if len(levels) > 1 else None,
        p_value=line.p_value,
        distance_needed=_distance_needed(general, options) if straight else Estimate(),
        warnings=tuple(warnings),
    )


def is_odd(distance: float) -> bool:
    """Say which of the two lines a distance lies on. One that is no whole number counts as odd."""
    return distance % 2 != 0


def _steps(means: Mapping[float, Mean], confidence: float) -> tuple[SuppressionStep, ...]:
    def step(small: float, large: float) -> SuppressionStep:
        ratio = means[small].over(means[large], confidence)
        return SuppressionStep(small, large, ratio.map(lambda x: float(np.power(x, 2 / (large - small)))))

    pairs = [
        pair for odd in (True, False) for pair in itertools.pairwise(d for d in means if is_odd(d) == odd)
    ]
    return tuple(step(*pair) for pair in sorted(pairs))


def _on_line(means: Mapping[float, Mean]) -> dict[float, Mean]:
    """Return the means that say something of the slope: resolved, and not alone in their parity."""
    resolved = {distance: mean for distance, mean in means.items() if mean.resolved}
    counts = Counter(map(is_odd, resolved))
    return {distance: mean for distance, mean in resolved.items() if counts[is_odd(distance)] > 1}


def _line(means: Mapping[float, Mean], options: Options) -> Line:
    best = np.log([mean.value for mean in means.values()])
    draws = np.log([np.maximum(mean.draws, mean.value / 1000) for mean in means.values()])
    distances, parities = np.array([(distance, is_odd(distance)) for distance in means], dtype=float).T
    return fit_line(distances, parities, best, draws, options.random_generator(distances, "suppression"))


def _lines_by_pauli(means: Mapping[float, Mean], options: Options) -> dict[str, Line]:
    """Fit each Pauli that all can be compared in, over the distances at which all of them are resolved."""
    resolved = {
        distance: {pauli: one for pauli, one in mean.by_pauli.items() if one.resolved}
        for distance, mean in means.items()
    }
    counts = Counter(pauli for found in resolved.values() for pauli in found)
    paulis = sorted(pauli for pauli, count in counts.items() if count > 1)
    common = [distance for distance, found in resolved.items() if all(pauli in found for pauli in paulis)]
    own = {pauli: _on_line({distance: resolved[distance][pauli] for distance in common}) for pauli in paulis}
    return {pauli: _line(one, options) for pauli, one in own.items() if one and len(paulis) > 1}


def _trending_apart(lines: Mapping[str, Line]) -> tuple[str, ...]:
    """Return the Paulis with the least and the most suppression, if their mean cannot stay on a line."""
    if not lines:
        return ()
    least, *_, most = sorted(lines, key=lambda pauli: lines[pauli].best[0])
    low, high = lines[least], lines[most]
    level = _SIGNIFICANT / (len(lines) * (len(lines) - 1))
    differ = np.mean(high.measured_slopes < low.measured_slopes) <= level
    opposed = np.mean(low.measured_slopes > 0) <= level and np.mean(high.measured_slopes < 0) <= level
    return (least, most) if differ and (opposed or high.best[0] - low.best[0] > _LARGEST_SPLIT) else ()


def _not_a_line(steps: tuple[SuppressionStep, ...], slope: float) -> Notice:
    """Describe the departure by the two steps that lie most surely above and below the line's factor."""

    def departure(step: SuppressionStep) -> float:
        value, low, high = np.log([step.factor.value or 1, step.factor.low or 1e-9, step.factor.high or 1e9])
        return float((value - slope) / (high - low + 1e-12))

    ranked = sorted([step for step in steps if step.factor.value], key=departure)
    ends = [step for step in steps if step in ranked[:1] + ranked[-1:]]
    return wording.steps_differ([(one.from_distance, one.to_distance, one.factor.value or 0) for one in ends])


def _factor(line: Line, confidence: float) -> Estimate:
    slope = replace(Estimate.from_draws(line.draws[0], confidence), value=line.best[0])
    return slope.map(lambda x: math.exp(min(x, 700)))


def _distance_needed(line: Line, options: Options) -> Estimate:
    """Continue the line to the target. With both parities, it is that of the odd distances."""
    (slope, *_, level), (slopes, *_, levels) = line.best, line.draws
    if slope <= 0:
        return Estimate()
    target = math.log(options.target_error_per_cycle)
    reach = np.where(slopes > 0, 2 * (levels - target) / np.maximum(slopes, 1e-100), 1e100)
    needed = replace(Estimate.from_draws(reach, options.confidence), value=2 * (level - target) / slope)
    needed = needed.map(lambda distance: max(distance, 1))
    return needed if (_factor(line, options.confidence).low or 0) > 1 else Estimate(None, needed.low, None)
