"""Results across experiments: means by code distance, the suppression factor, and ratios of rates."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.data.experiments import Label
from qecfit.errors import OptionError
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.series import Floats

_DRAWS = 4000
# Warnings of a fit that make any figure built on it doubtful.
_DOUBTFUL = {"not-converged", "poor-fit", "prior-dependent", "dropped-points"}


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


@dataclass(frozen=True)
class RateRatio(Serialized):
    """One error per cycle over another."""

    ratio: Estimate
    paulis: tuple[str, ...]
    warnings: tuple[Notice, ...] = ()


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


def rate_ratio(
    top: Sequence[ExperimentResult], bottom: Sequence[ExperimentResult], pauli: str | None, options: Options
) -> RateRatio:
    """Divide the mean error per cycle of some experiments by that of others, over the Paulis they share."""
    if set(top) & set(bottom):
        raise OptionError("Both sides of the ratio hold the same experiment. Choose labels that part them.")
    sides = [{name for e in side for name, fit in e.fits.items() if fit.determined} for side in (top, bottom)]
    shared = sorted(sides[0] & sides[1])
    if not shared or (pauli is not None and pauli not in shared):
        raise OptionError(
            f"The ratio needs {'a Pauli' if pauli is None else repr(pauli)} with a determined rate on both "
            f"sides; they share {', '.join(shared) or 'none'}. Choose other experiments or another Pauli."
        )
    paulis = [pauli] if pauli else [name for name in shared if name != "rb"] or shared
    chosen = [
        [{name: e.fits[name] for name in paulis if name in e.fits} for e in side] for side in (top, bottom)
    ]
    above, below = (_Mean(fits, options, side) for side, fits in enumerate(chosen))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = Estimate.from_draws(above.draws / np.maximum(below.draws, 1e-300), options.confidence)
    ratio = Estimate(
        None if above.upper_limit or below.upper_limit else above.value / below.value,
        0.0 if above.upper_limit else ratio.low,
        None if below.upper_limit else ratio.high,
    )
    warnings = _inherited([fit for side in chosen for fits in side for fit in fits.values()], options)
    return RateRatio(ratio, tuple(paulis), shared_shots_warning([*top, *bottom]) + warnings)


def shared_shots_warning(results: Sequence[ExperimentResult]) -> tuple[Notice, ...]:
    """Warn where experiments differ only in their decoder and have the same numbers of shots."""
    decoders = [name for name in results[0].labels if "decod" in name.casefold()]
    seen: dict[Any, ExperimentResult] = {}
    for result in results if decoders else ():
        rest = tuple(value for name, value in result.labels.items() if name not in decoders)
        for pauli, fit in result.fits.items():
            for point in zip(fit.series.cycles, fit.series.shots, strict=True):
                if seen.setdefault((rest, pauli, point), result) is not result:
                    return (
                        Notice(
                            "shared-shots",
                            "Several decoders seem to have read the same shots. Their results are then not "
                            "independent: do not average them, and expect the interval of their ratio to be "
                            "wider than it need be.",
                        ),
                    )
    return ()


class _Mean:
    """The mean error per cycle of the determined decays of some experiments, with draws of it."""

    def __init__(self, experiments: Sequence[dict[str, DecayFit]], options: Options, key: float) -> None:
        groups = [{name: fit for name, fit in fits.items() if fit.determined} for fits in experiments]
        self.fits = [fit for fits in groups for fit in fits.values()]
        self.values = [fit.error_per_cycle.value or 0.0 for fit in self.fits]
        self.value = float(np.mean(self.values))
        self.upper_limit = all(fit.error_per_cycle.low == 0 for fit in self.fits)
        rng = options.random_generator(np.array(self.values), key)
        total = np.zeros(_DRAWS)
        for fits in filter(None, groups):
            draws = np.array([-np.expm1(-fit.sample(rng, _DRAWS)[0]) / 2 for fit in fits.values()])
            if len(next(iter(fits))) > 1:
                # Several qubits are read in the same shots. Full correlation is the cautious choice.
                draws = rng.permutation(np.sort(draws, axis=1), axis=1)
            total += draws.sum(axis=0)
        self.draws: Floats = total / len(self.fits)
        interval = Estimate.from_draws(self.draws, options.confidence)
        if len(self.fits) == 1:
            interval = self.fits[0].error_per_cycle
        self.estimate = Estimate(self.value, 0.0 if self.upper_limit else interval.low, interval.high)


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
    means = {
        distance: _Mean(group, options, distance) for distance, group in rates.items() if bases[distance]
    }
    usable = {distance: mean for distance, mean in means.items() if not mean.upper_limit}
    warnings = _inherited(fits, options)
    if left_out := [f"{distance:g}" for distance in rates if distance not in usable]:
        text = f"Distance {', '.join(left_out)} gave at most an upper limit, and is left out of the fit."
        warnings += (Notice("distance-left-out", text),)
    if len({bases[distance] for distance in usable}) > 1:
        text = "The distances were not all measured in the same bases, which can bias the factor."
        warnings += (Notice("bases-differ", text),)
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


def _fit_line(result: Suppression, means: dict[float, _Mean], options: Options) -> Suppression:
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


def _inherited(fits: Sequence[DecayFit], options: Options) -> tuple[Notice, ...]:
    """Return the warnings that a figure takes over from the decays it is built on."""
    codes = {notice.code for fit in fits for notice in fit.warnings}
    warnings = []
    if options.method != "bayes" and "excess-scatter" in codes:
        text = "This method ignores the scatter that the decays show, so the interval is too narrow."
        warnings.append(Notice("excess-scatter", f"{text} Use --method bayes."))
    if doubts := sorted(codes & _DOUBTFUL):
        warnings.append(Notice("doubtful-decays", f"Some of the decays have warnings: {', '.join(doubts)}."))
    if missing := sum(not fit.determined for fit in fits):
        text = f"{missing} of the {len(fits)} decays gave no rate and are missing from the means."
        warnings.append(Notice("decays-left-out", text))
    return tuple(warnings)
