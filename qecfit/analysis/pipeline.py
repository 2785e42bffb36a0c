"""The steps that take experiments from counts to results."""

import traceback
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from qecfit.analysis.detection.result import DetectionStatistics
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.leakage.result import Leakage
from qecfit.analysis.leakage.wording import with_leakage
from qecfit.analysis.lifetimes.in_time import analyze_in_time
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.core.spelling import spell
from qecfit.data.cycle_time import SAME_WITHIN
from qecfit.data.experiments import Experiment
from qecfit.errors import OptionError, QecfitError
from qecfit.inference.channel.estimation import estimate_single_cycle
from qecfit.inference.channel.logical.fit import fit_logical_channel
from qecfit.inference.checks.post_selection import with_acceptance
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.decay.selection import series_of
from qecfit.inference.markovian.assessment import assess
from qecfit.inference.markovian.theorem import check_theorem
from qecfit.paulis import RB

if TYPE_CHECKING:
    from qecfit.analysis.comparison.reference import Reference

NOT_COMPARED = "not-compared"


def analyze_experiments(
    experiments: Sequence[Experiment], *, options: Options, reference: "Reference | None"
) -> list[ExperimentResult]:
    """Analyse experiments together. One that fails gets a warning, and the others are kept."""
    try:
        return _analyze_together(experiments, options, reference)
    except OptionError:
        raise
    except Exception as error:
        if len(experiments) > 1:
            return [analyze_experiments([e], options=options, reference=reference)[0] for e in experiments]
        (experiment,) = experiments
        expected = isinstance(error, QecfitError)
        cause = (
            str(error) if expected else f"{error!r}. This is a fault in qecfit; please report its traceback."
        )
        return [
            ExperimentResult(
                labels=experiment.labels,
                options=options,
                decoding=experiment.decoding,
                logical_qubits=experiment.logical_qubits,
                theorem=check_theorem(experiment, None, {}, options),
                warnings=(Notice("analysis-failed", f"This experiment could not be analysed: {cause}"),),
                traceback=None if expected else traceback.format_exc(),
            )
        ]


def _analyze_together(
    experiments: Sequence[Experiment], options: Options, reference: "Reference | None"
) -> list[ExperimentResult]:
    named = [{} if experiment.in_time else series_of(experiment) for experiment in experiments]
    fits = iter(fit_series([one for series in named for one in series.values()], options))
    return [
        _in_time(experiment, options, reference)
        if experiment.in_time
        else _interpret(experiment, {name: next(fits) for name in series}, options, reference)
        for experiment, series in zip(experiments, named, strict=True)
    ]


def _in_time(experiment: Experiment, options: Options, reference: "Reference | None") -> ExperimentResult:
    result = analyze_in_time(experiment, options)
    skipped = (
        [Notice(NOT_COMPARED, "A model predicts cycles, and this experiment has none.")] if reference else []
    )
    return replace(result, warnings=(*_warnings_of_decays(result.decays), *result.warnings, *skipped))


def _interpret(
    experiment: Experiment, fits: dict[str, DecayFit], options: Options, reference: "Reference | None"
) -> ExperimentResult:
    given, own = options.cycle_time, experiment.cycle_time
    if own is not None:
        options = replace(options, cycle_time=own)
        fits = {name: replace(fit, cycle_time=own) for name, fit in fits.items()}
    fits = with_acceptance(fits, experiment.records, options)
    decays = {pauli: fit for pauli, fit in fits.items() if pauli != RB}
    detection, memory_warnings = _detection(experiment, options)
    channel, channel_warnings = fit_logical_channel(experiment, decays, options)
    single_cycle = estimate_single_cycle(experiment, decays, options, channel)
    memories = [one.memory for one in detection.values() if one.memory]
    checks, fits, theorem, markovian, flags = assess(
        experiment, fits, single_cycle, options, memories, channel
    )
    decays, rb = {pauli: fits[pauli] for pauli in decays}, fits.get(RB)

    warnings = _warnings_of_decays(fits)
    warnings = channel_warnings + [notice for notice in warnings if not _repeats(notice, channel_warnings)]
    warnings += flags
    warnings += memory_warnings
    warnings += single_cycle.warnings if single_cycle else ()
    if given and own and abs(given / own - 1) > SAME_WITHIN:
        message = f"The data gives a cycle time of {own:g} s, which is used in place of "
        warnings.append(Notice("cycle-time-differs", f"{message}{spell('cycle_time', given)}."))

    comparison = None
    if reference is not None:
        from qecfit.analysis.comparison.compare import compare

        try:
            comparison = compare(experiment, decays, rb, single_cycle, reference, options)
        except QecfitError as error:
            warnings.append(Notice(NOT_COMPARED, str(error)))
        else:
            nothing = Notice(NOT_COMPARED, "The model predicts nothing that this experiment measures.")
            warnings += comparison.warnings if comparison else (nothing,)
    leakage = _leakage(experiment, options)
    return ExperimentResult(
        labels=experiment.labels,
        options=options,
        decoding=experiment.decoding,
        logical_qubits=experiment.logical_qubits,
        decays=decays,
        rb=rb,
        single_cycle=single_cycle,
        logical_channel=channel,
        theorem=theorem,
        markovian=markovian,
        checks=checks,
        comparison=comparison,
        detection=detection,
        leakage=leakage,
        warnings=tuple(with_leakage(warnings, leakage)),
    )


def _repeats(notice: Notice, channel_warnings: Sequence[Notice]) -> bool:
    """Say whether a decay's warning is one that it took over from the logical channel."""
    return notice.code in {"coherent-error", "damping"} & {own.code for own in channel_warnings}


def _warnings_of_decays(fits: dict[str, DecayFit]) -> list[Notice]:
    """Gather each warning once, and name its decays unless it holds for all."""
    decays: dict[Notice, list[str]] = {}
    for name, fit in fits.items():
        for notice in fit.warnings:
            decays.setdefault(notice, []).append(name)
    return [
        notice if len(names) == len(fits) else Notice(notice.code, f"{', '.join(names)}: {notice.message}")
        for notice, names in decays.items()
    ]


def _detection(
    experiment: Experiment, options: Options
) -> tuple[dict[str, DetectionStatistics], list[Notice]]:
    packed = experiment.records.packed_syndromes
    if packed is None or not any(packed):
        return {}, []
    from qecfit.analysis.detection.statistics import detection_statistics, memory_warnings  # needs stim

    detection = detection_statistics(experiment.records, options)
    return detection, memory_warnings(detection)


def _leakage(experiment: Experiment, options: Options) -> Leakage | None:
    if not any(experiment.records.packed_leakage):
        return None
    from qecfit.analysis.leakage.statistics import leakage_of  # needs stim

    return leakage_of(experiment.records, options.confidence)
