"""The one entry point: everything that follows from a dataset's experiments together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from qecfit.analysis.campaign import wording
from qecfit.analysis.campaign.alarms import raise_alarms
from qecfit.analysis.campaign.doubts import contradicts_line, inherited_warnings, shared_shots_warning
from qecfit.analysis.campaign.grouping import Setting, distance_of, group_by_setting
from qecfit.analysis.campaign.means import Decays, Mean, joint_means
from qecfit.analysis.campaign.suppression import DistanceMean, Suppression, distance_means, with_factor
from qecfit.analysis.campaign.sweep import Crossing, Sweep, check_sweep, collect_sweeps, find_crossings
from qecfit.analysis.campaign.trend import Trend, trends_of
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.options import Options
from qecfit.inference.decay.result import DecayFit


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """The figures made of many decays, under the names that they have in `qecfit.Analysis`.

    Attributes
    ----------
    experiments
        Those that were given, with the warnings of their trends, and without those that `warnings` repeats.
    """

    experiments: tuple[ExperimentResult, ...]
    means: tuple[DistanceMean, ...]
    suppression: tuple[Suppression, ...]
    sweeps: tuple[Sweep, ...]
    crossings: tuple[Crossing, ...]
    trends: tuple[Trend, ...]
    warnings: tuple[Notice, ...]


def summarize_campaign(
    results: Sequence[ExperimentResult], options: Options, *, paired: bool = False
) -> Campaign:
    """Find the means, the suppression, the sweeps and the trends of some experiments.

    With `paired`, the data says which decoders read the same shots, so that needs no warning.
    """
    check_sweep([result.labels for result in results], options.sweep)
    settings = group_by_setting([e for e in results if _rates(e) and not e.in_time], options.sweep)
    means: list[DistanceMean] = []
    suppression: list[Suppression] = []
    for setting in settings:
        if (
            options.sweep
            or sum(len(found) for distance, found in setting.by_distance.items() if distance) > 1
        ):
            own, fit = _summarize_setting(setting, options)
            means += own
            suppression += [fit] if fit else []

    measured = any(fit.determined for result in results for fit in result.fits.values())
    shared = () if paired else shared_shots_warning(results)
    warnings = [*shared, *_why_no_suppression(settings)] if measured else []
    sweeps = collect_sweeps(options.sweep, means, suppression) if options.sweep else ()
    crossings = [find_crossings(sweep, suppression, options) for sweep in sweeps]
    tried = [(sweep, found) for sweep, found in zip(sweeps, crossings, strict=True) if sweep.factors]
    if missed := [sweep for sweep, found in tried if not found]:
        warnings.append(wording.no_crossing(missed[0].label, [sweep.labels for sweep in missed], len(tried)))
    if bent := [crossing for found in crossings for crossing in found if not crossing.on_a_line]:
        warnings.append(wording.crossing_not_sharp(any(crossing.by_pauli for crossing in bent)))

    trends = {result: trends_of(result) for result in results}
    experiments, alarms = raise_alarms(results, trends, options)
    return Campaign(
        experiments=experiments,
        means=tuple(mean for mean in means if mean.distance),
        suppression=tuple(suppression),
        sweeps=sweeps,
        crossings=tuple(crossing for found in crossings for crossing in found),
        trends=tuple(trend for found in trends.values() for trend in found),
        warnings=(*warnings, *alarms),
    )


def _rates(result: ExperimentResult) -> dict[str, DecayFit]:
    """Return the decays that measure one logical qubit's error per cycle, or else randomized benchmarking."""
    single = {pauli: fit for pauli, fit in result.decays.items() if len(pauli.replace("I", "")) == 1}
    return single if result.decays or not result.options.sweep else result.fits


def _summarize_setting(
    setting: Setting, options: Options
) -> tuple[tuple[DistanceMean, ...], Suppression | None]:
    """Return the mean at each distance and, if there are several, the suppression."""
    decays = {distance: [_rates(e) for e in found] for distance, found in setting.by_distance.items()}
    found, scatter = joint_means(list(decays.values()), options)
    means = {distance: mean for distance, mean in zip(decays, found, strict=True) if mean}
    rows = distance_means(means, setting.labels)
    decays.pop(0, None)
    means.pop(0, None)
    if len(decays) < 2 or not means:
        return rows, None
    fits = [fit for group in decays.values() for one in group for fit in one.values()]
    warnings = inherited_warnings(fits, list(means.values()), scatter, options)
    if left_out := [distance for distance in decays if distance not in means or not means[distance].resolved]:
        warnings += (wording.distances_left_out(left_out),)
    bare = Suppression(
        labels=setting.labels,
        averaged_over=setting.averaged_over,
        means=tuple(row for row in rows if row.distance),
        target_error_per_cycle=options.target_error_per_cycle,
        shared_scatter=scatter.shared_scatter if scatter and scatter.evident else Estimate(),
        warnings=warnings,
    )
    fit = _heed_left_out(with_factor(bare, means, options), decays, means)
    return (*(row for row in rows if not row.distance), *fit.means), fit


def _heed_left_out(
    fit: Suppression, decays: Mapping[float, Decays], means: Mapping[float, Mean]
) -> Suppression:
    """Withdraw the extrapolation if a distance or a patch that the line leaves out contradicts it."""
    if not (fit.on_a_line and fit.intercept and fit.factor.value):
        return fit
    against = []
    for distance, group in decays.items():
        on_line = math.exp(min(math.log(fit.intercept) - distance / 2 * math.log(fit.factor.value), 0))
        own, mean = [one for fits in group for one in fits.values()], means.get(distance)
        left_out = [one for one in own if not (mean and mean.resolved and one in mean.fits)]
        # One basis may lie far below the mean of all, so upper limits count only together.
        found = [contradicts_line(one, on_line) for one in left_out]
        if any(hit and (all(found) or not one.determined) for one, hit in zip(left_out, found, strict=True)):
            against.append(distance)
    if not against:
        return fit
    warnings = (*fit.warnings, wording.line_contradicted(against))
    return replace(fit, general_factor=Estimate(), distance_needed=Estimate(), warnings=warnings)


def _why_no_suppression(settings: Sequence[Setting]) -> list[Notice]:
    """Name the labels that keep several distances from being compared."""
    distances = [{distance_of(e) for e in setting.experiments} - {0} for setting in settings]
    if len(set().union(*distances)) < 2 or any(len(found) > 1 for found in distances):
        return []
    spans: dict[str, dict[object, set[float]]] = {name: {} for name in settings[0].labels}
    for setting, found in zip(settings, distances, strict=True):
        for name, value in setting.labels.items():
            spans[name].setdefault(value, set()).update(found)
    varying = [name for name in spans if len(spans[name]) > 1]
    parting = [name for name in varying if all(len(found) < 2 for found in spans[name].values())]
    return [wording.no_common_setting(parting or varying)]
