"""Warnings about runs: a drift, an outlying night, and a run that was bad for the whole device.

Each takes the place of the model checks' warnings of the same thing, so that it is said once.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from qecfit.analysis.campaign import wording
from qecfit.analysis.campaign.grouping import group_by_device
from qecfit.analysis.campaign.trend import Trend, TrendRun, run_name
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.estimate import Notice
from qecfit.core.options import Options
from qecfit.data.experiments import Label
from qecfit.inference.checks import Check
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.model.bad_runs import find_bad_runs

_SIGNS_OF_A_BAD_RUN = {"outlier", "excess-scatter"}


def raise_alarms(
    results: Sequence[ExperimentResult], trends: Mapping[ExperimentResult, Sequence[Trend]], options: Options
) -> tuple[tuple[ExperimentResult, ...], tuple[Notice, ...]]:
    """Return the experiments with their warnings revised, and the warnings about whole devices."""
    revised: dict[ExperimentResult, ExperimentResult] = {}
    notices: list[Notice] = []
    for labels, device in group_by_device(results):
        nights, said = _bad_nights([trends[result] for result in device], labels)
        cycles, calm, more = _bad_cycle_counts(device, labels, options)
        notices += said + more
        for result in device:
            kept = _without_repeats(result, trends[result], cycles, calm)
            added = tuple(notice for trend in trends[result] for notice in _of_trend(trend, nights))
            if kept + added != result.warnings:
                revised[result] = replace(result, warnings=kept + added)
    return tuple(revised.get(result, result) for result in results), tuple(notices)


def _excess(trend: Trend, run: TrendRun) -> float:
    """Return by what share a run exceeds the level or, without one, the most that the other runs allow."""
    usual = run.expected or max(one.error_per_cycle.high or 1 for one in trend.runs if not one.outlying)
    ratio = (run.error_per_cycle.value or run.error_per_cycle.low or 0) / usual
    # Without a level, only a run that is over twice as bad as the rest is outlying.
    return (ratio if run.expected else max(ratio, 2)) - 1


def _of_trend(trend: Trend, already_said: set[str]) -> list[Notice]:
    notices, last = [], trend.runs[-1]
    if trend.drifts:
        notices.append(wording.drift(trend))
    if runs := {run.name: _excess(trend, run) for run in trend.outliers if run.name not in already_said}:
        notices.append(wording.outlying_runs(trend.pauli, trend.variable, runs))
    if last.outlying and _excess(trend, last) > 0 and last.name not in already_said:
        notices.append(wording.latest_run_bad(f"{trend.pauli}: ", last.name))
    return notices


def _bad_nights(device: Sequence[Sequence[Trend]], labels: dict[str, Label]) -> tuple[set[str], list[Notice]]:
    """Find the batches that lie high in several experiments, and in at least half of the decays."""
    high, held = defaultdict(list), defaultdict[str, int](int)
    for number, trends in enumerate(device):
        for trend, run in [(one, run) for one in trends for run in one.runs]:
            held[run.name] += 1
            if run.outlying and _excess(trend, run) > 0:
                high[run.name].append((number, _excess(trend, run)))
    latest = {trend.runs[-1].name for trends in device for trend in trends}
    names, notices = set(), []
    for name, found in high.items():
        experiments, excesses = zip(*found, strict=True)
        if len(set(experiments)) > 1 and 2 * len(found) >= held[name]:
            names.add(name)
            notices.append(
                wording.bad_night(name, sum(excesses) / len(found), len(found), held[name], labels)
            )
            if name in latest:
                notices.append(wording.latest_run_bad("", name))
    return names, notices


def _bad_cycle_counts(
    device: Sequence[ExperimentResult], labels: dict[str, Label], options: Options
) -> tuple[set[int], bool, list[Notice]]:
    """Find the cycle counts whose run was bad for the device, and say whether they explain all scatter."""
    suspect = [e for e in device if any(notice.code in _SIGNS_OF_A_BAD_RUN for notice in e.warnings)]
    fits = [fit for e in device for fit in e.fits.values() if fit.determined and not _batches_differ(fit)]
    if not suspect or len(device) < 2 or len(fits) < 2:
        return set(), False, []
    flagged = [[check for check in e.checks if check.flagged] for e in suspect]
    counts = Counter(k for checks in flagged for k in {check.cycles for check in checks} if k is not None)
    runs, scatter_remains = find_bad_runs(fits, options, [k for k, count in counts.items() if count > 1])
    last = max(fit.series.cycles.max() for fit in fits)
    if any(run.cycles == last for run in runs) and any(
        c.code == "growing-rate" for one in flagged for c in one
    ):
        return set(), False, []
    notices = [wording.bad_run(run.cycles, run.excess, run.decays, len(fits), labels) for run in runs]
    # The plain methods' warning says that their intervals are too narrow, which stays true.
    return {run.cycles for run in runs}, not scatter_remains and options.method == "bayes", notices


def _batches_differ(fit: DecayFit) -> bool:
    return bool(fit.series.spread.drift or fit.series.spread.scatter)


def _without_repeats(
    result: ExperimentResult, trends: Sequence[Trend], bad_cycles: set[int], calm: bool
) -> tuple[Notice, ...]:
    """Drop the warnings of a kind if everything that raised them is said elsewhere."""
    # Where runs repeat the sweep, their trend has the one verdict on drift. One bad run is no drift either.
    judged = {trend.pauli for trend in trends if trend.verdict or len(trend.outliers) == 1}
    nights = {(trend.pauli, run.name) for trend in trends for run in trend.outliers}
    said: dict[str, Callable[[Check], bool]] = {
        "drift": lambda check: check.pauli in judged,
        "outlier": lambda check: check.cycles in bad_cycles or (check.pauli, run_name(check.batch)) in nights,
    }
    dropped = {
        code
        for code, is_said in said.items()
        if (flagged := [check for check in result.checks if check.flagged and check.code == code])
        and all(map(is_said, flagged))
    }
    if calm and not trends:
        dropped.add("excess-scatter")
    return tuple(notice for notice in result.warnings if notice.code not in dropped)
