"""Findings that span experiments or runs: means, suppression, the threshold and trends."""

from collections.abc import Mapping, Sequence

from qecfit.analysis.campaign.trend import Trend
from qecfit.analysis.campaign.wording import change_of
from qecfit.analysis.dataset_result import Analysis
from qecfit.core.digits import UNDETERMINED, format_estimate
from qecfit.core.estimate import Estimate, width_of
from qecfit.core.spelling import spell
from qecfit.data.experiments import Label, describe_labels
from qecfit.report.wording.phrases import count, share, some, varying_labels
from qecfit.report.wording.topic import MOST_FIGURES, Finding, evenly


def mean_rates(analysis: Analysis) -> Finding | None:
    """Give the mean rate at each distance, unless there are many settings."""
    means = analysis.means or [mean for fit in analysis.suppression for mean in fit.means]
    settings = {tuple(mean.labels.values()) for mean in means}
    if not means or (len(settings) > 1 and len(means) > MOST_FIGURES):
        return None
    shown = evenly(means)
    figures = [
        (
            _joined(_name(analysis, mean.labels), f"d = {mean.distance:g}"),
            format_estimate(mean.error_per_cycle),
        )
        for mean in shown
    ]
    sentences = []
    if any(mean.decays > 1 for mean in means):
        over = [
            name
            for name in varying_labels(analysis.experiments)
            if name not in (*means[0].labels, "distance")
        ]
        over = list(analysis.suppression[0].averaged_over) if analysis.suppression else over
        paulis = sorted({pauli for experiment in analysis.experiments for pauli in experiment.decays})
        over += [f"the bases {some(paulis, 3, ', ')}"] if len(paulis) > 1 else []
        sentences.append(f"Means over {' and '.join(over)}.")
    if len(shown) < len(means):
        sentences.append(f"These are {len(shown)} of {len(means)} distances.")
    return Finding.of_rates(figures, sentences)


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _name(analysis: Analysis, labels: Mapping[str, Label]) -> str:
    varying = varying_labels(analysis.experiments)
    return describe_labels({name: value for name, value in labels.items() if name in varying})


def threshold_finding(analysis: Analysis) -> Finding:
    """Give a sweep's threshold, or say that it has none."""
    crossings, gloss = analysis.crossings, "where a larger distance stops helping"
    if not crossings:
        if analysis.options.sweep is None:
            return Finding("Threshold")
        why = f"It needs several distances at each {analysis.options.sweep}."
        if any(fit.factor != Estimate() for fit in analysis.suppression):
            why = "The sweep does not enclose it."
        return Finding("Threshold", [("", UNDETERMINED)], [why], gloss, plot="sweep")
    figures = [
        (_name(analysis, one.labels), f"{one.label} = {format_estimate(one.value)}") for one in crossings
    ]
    more = [f"The table has all {len(figures)}."] if len(figures) > MOST_FIGURES else []
    if len(crossings) == 1 and len(alone := crossings[0].by_pauli) > 1:
        figures += [(f"{pauli} alone", format_estimate(value)) for pauli, value in alone.items()]
    elif any(not one.on_a_line for one in crossings):
        more.append("The bases or distances cross at different places; the table has each basis.")
    return Finding("Threshold", figures[:MOST_FIGURES], more, gloss, plot="sweep")


def suppression_finding(analysis: Analysis) -> Finding:
    """Give the suppression factors."""
    fits = [fit for fit in analysis.suppression if fit.factor != Estimate()]
    sentences = []
    if analysis.options.sweep is None and (swept := _swept_label([fit.labels for fit in fits])):
        sentences.append(f"{spell('sweep', swept)} looks for the threshold.")
    if len(fits) > MOST_FIGURES:
        sentences.insert(0, f"The highest and the lowest of {len(fits):,} factors.")
        fits.sort(key=lambda fit: -(fit.factor.value or fit.factor.low or fit.factor.high or 0))
        fits = [fits[0], fits[-1]]
    figures = [
        (_name(analysis, fit.labels), format_estimate(fit.factor) + ("" if fit.on_a_line else ", not a line"))
        for fit in fits
    ]
    if len(fits) == 1 and width_of(fits[0].general_factor) > 2 * width_of(fits[0].factor):
        sentences.append(f"With patch-to-patch variation: {format_estimate(fits[0].general_factor)}.")
    if len(fits) == 1 and fits[0].distance_needed.value is not None:
        sentences.append(
            f"By extrapolation, {fits[0].target_error_per_cycle:g} needs distance "
            f"{format_estimate(fits[0].distance_needed)}."
        )
    gloss = "Λ, the factor by which the rate falls from d to d + 2"
    return Finding("Suppression", figures, sentences, gloss, trouble=not any(fit.on_a_line for fit in fits))


def _swept_label(settings: Sequence[Mapping[str, Label]]) -> str | None:
    """Name the one numeric label that takes three or more values, if there is just one."""
    values = {name: {labels[name] for labels in settings} for labels in settings[:1] for name in labels}
    swept = [n for n, taken in values.items() if len(taken) > 2 and all(isinstance(v, float) for v in taken)]
    return swept[0] if len(swept) == 1 else None


def trend_finding(analysis: Analysis) -> Finding:
    """Give the rate at the newest run, and how it got there."""
    trends = [trend for trend in analysis.trends if trend.p_value is not None]
    shown = (
        trends if len(trends) <= MOST_FIGURES else [trend for trend in trends if trend.drifts][:MOST_FIGURES]
    )
    figures = [(_joined(_name(analysis, trend.labels), trend.pauli), _level(trend)) for trend in shown]
    sentences = _about_runs(trends) if trends else []
    gloss = "the error per cycle at the newest run, and how it got there"
    return Finding(
        "Trend", figures, sentences, gloss, trouble=any(trend.drifts for trend in trends), plot="trend"
    )


def _level(trend: Trend) -> str:
    history = change_of(trend) if trend.drifts else "steady"
    return f"now {trend.current} per cycle; {history}" if trend.current.value else history


def _about_runs(trends: Sequence[Trend]) -> list[str]:
    runs = count(max(len(trend.runs) for trend in trends), "run")
    verdicts = {"step": "changed in a step", "drift": "drifts"}
    found = {verb: sum(trend.verdict == name for trend in trends) for name, verb in verdicts.items()}
    changes = [
        verb if number == len(trends) else f"{verb} in {share(number, len(trends), 'decay')}"
        for verb, number in found.items()
        if number
    ]
    sentences = [f"Over {runs}, the rate {' and '.join(changes) or 'shows no clear drift or step'}."]
    if outlying := list(dict.fromkeys(run.name for trend in trends for run in trend.outliers)):
        sentences.append(f"Outliers: {some(outlying, 3, ', ')}.")
    return sentences
