"""The suppression factor: how the mean error per cycle falls with the code distance."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qecfit.analysis.campaign import wording
from qecfit.analysis.campaign.doubts import inherited_warnings, shared_shots_warning
from qecfit.analysis.campaign.means import Mean
from qecfit.analysis.campaign.ratio import RateRatio, rate_ratio
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.data.experiments import Label
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats

__all__ = ["RateRatio", "Suppression", "fit_suppression", "rate_ratio", "shared_shots_warning"]


@stored_as("DistanceMean")
@dataclass(frozen=True)
class DistanceMean:
    """The plain mean of the error per cycle over the patches and bases of one code distance.

    Attributes
    ----------
    error_per_cycle
        Its interval is that of these very patches' mean, from their fits.
    spread
        The standard deviation between the decays that were averaged; None for one decay.
    fitted
        Whether the suppression factor uses this distance. An upper limit is left out.
    """

    distance: float
    error_per_cycle: Estimate
    decays: int
    spread: float | None
    fitted: bool


@stored_as("Suppression")
@dataclass(frozen=True, kw_only=True)
class Suppression(Displayed, Serialized):
    """How the error per cycle falls with the code distance, for one combination of the other labels.

    Attributes
    ----------
    factor
        The error per cycle at distance d over that at d + 2.
    intercept
        The fitted line is ``error per cycle = intercept * factor^(-d/2)``.
    distance_needed
        The distance at which the line reaches `target_error_per_cycle`. This is an extrapolation.
    """

    labels: dict[str, Label]
    averaged_over: tuple[str, ...]
    means: tuple[DistanceMean, ...]
    target_error_per_cycle: float
    factor: Estimate = Estimate()
    intercept: float | None = None
    distance_needed: Estimate = Estimate()
    warnings: tuple[Notice, ...] = ()

    _json = JsonForm(omit=("target_error_per_cycle", "distance_needed"), add=("_extrapolation",))

    @property
    def _extrapolation(self) -> dict[str, Any]:
        return {"target_error_per_cycle": self.target_error_per_cycle, "distance": self.distance_needed}


def fit_suppression(results: Sequence[ExperimentResult], options: Options) -> tuple[Suppression, ...]:
    """Fit the suppression factor within each combination of labels that has several distances."""
    results = [result for result in results if _distance(result) and _rates(result)]
    if len({_distance(result) for result in results}) < 2:
        return ()
    others = [name for name in results[0].labels if name != "distance"]
    averaged = tuple(name for name in others if _belongs_to_one_distance(name, results))
    kept = [name for name in others if name not in averaged]
    groups: dict[tuple[Label, ...], dict[float, list[ExperimentResult]]] = defaultdict(dict)
    for result in sorted(results, key=_distance):
        groups[tuple(result.labels[name] for name in kept)].setdefault(_distance(result), []).append(result)
    return tuple(
        _suppression(dict(zip(kept, values, strict=True)), averaged, by_distance, options)
        for values, by_distance in groups.items()
        if len(by_distance) > 1
    )


def _distance(result: ExperimentResult) -> float:
    """Return the code distance, or 0 where the label is missing or no positive number."""
    value = result.labels.get("distance")
    return value if isinstance(value, int | float) and not isinstance(value, bool) and value > 0 else 0


def _rates(result: ExperimentResult) -> dict[str, DecayFit]:
    """Return the decays that measure one logical qubit's error per cycle."""
    return {pauli: fit for pauli, fit in result.decays.items() if len(pauli.replace("I", "")) == 1}


def _belongs_to_one_distance(name: str, results: Sequence[ExperimentResult]) -> bool:
    distances = defaultdict(set)
    for result in results:
        distances[result.labels[name]].add(_distance(result))
    if "decod" in name.casefold():
        return False
    return name.casefold() == "patch" or all(len(found) == 1 for found in distances.values())


def _suppression(
    labels: dict[str, Label],
    averaged: tuple[str, ...],
    by_distance: dict[float, list[ExperimentResult]],
    options: Options,
) -> Suppression:
    rates = {distance: [_rates(result) for result in results] for distance, results in by_distance.items()}
    fits = [fit for group in rates.values() for one in group for fit in one.values()]
    bases = {
        distance: frozenset(pauli.replace("I", "") for one in group for pauli in one if one[pauli].determined)
        for distance, group in rates.items()
    }
    means = {distance: Mean(group, options, distance) for distance, group in rates.items() if bases[distance]}
    usable = {distance: mean for distance, mean in means.items() if not mean.upper_limit}
    warnings = inherited_warnings(fits, options)
    if left_out := [f"{distance:g}" for distance in rates if distance not in usable]:
        warnings += (wording.distances_left_out(left_out),)
    if len({bases[distance] for distance in usable}) > 1:
        warnings += (wording.BASES_DIFFER,)
    result = Suppression(
        labels=labels,
        averaged_over=averaged,
        means=tuple(
            DistanceMean(
                distance,
                mean.estimate,
                len(mean.values),
                float(np.std(mean.values, ddof=1)) if len(mean.values) > 1 else None,
                distance in usable,
            )
            for distance, mean in means.items()
        ),
        target_error_per_cycle=options.target_error_per_cycle,
        warnings=warnings,
    )
    return _fit_line(result, usable, options) if len(usable) > 1 else result


def _fit_line(result: Suppression, means: dict[float, Mean], options: Options) -> Suppression:
    """Fit ln(mean) against distance. Misfit beyond the means' errors widens the interval."""
    distances = np.array(list(means), dtype=float)
    best = np.log([mean.value for mean in means.values()])
    draws = np.log([np.maximum(mean.draws, mean.value / 1000) for mean in means.values()])
    variance = np.maximum(draws.var(axis=1), 1e-24)
    design = np.stack([np.ones_like(distances), -distances / 2], axis=1)

    def solver(variances: Floats) -> Floats:
        return np.asarray(np.linalg.pinv(design / np.sqrt(variances)[:, None]) / np.sqrt(variances))

    extra, freedom = 0.0, len(means) - 2
    if freedom:
        # DerSimonian and Laird's moment estimate of the variance that the line leaves unexplained.
        unexplained = np.eye(len(means)) - design @ solver(variance)
        misfit = float(np.sum((unexplained @ best) ** 2 / variance))
        extra = max(misfit - freedom, 0) / float(np.sum(unexplained.diagonal() / variance))
    rng = options.random_generator(best, "suppression")
    solve = solver(variance + extra)
    level, slope = solve @ best
    levels, slopes = solve @ (draws + math.sqrt(extra) * rng.standard_normal(draws.shape))
    factor = replace(Estimate.from_draws(np.exp(slopes), options.confidence), value=math.exp(slope))

    needed, target = Estimate(), math.log(options.target_error_per_cycle)
    if slope > 0:
        reach = np.where(slopes > 0, 2 * (levels - target) / np.maximum(slopes, 1e-100), 1e100)
        needed = replace(Estimate.from_draws(reach, options.confidence), value=2 * (level - target) / slope)
        needed = needed.map(lambda distance: max(distance, 1))
        if (factor.low or 0) <= 1:
            needed = Estimate(None, needed.low, None)
    return replace(result, factor=factor, intercept=math.exp(min(level, 700)), distance_needed=needed)
