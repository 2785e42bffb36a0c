"""The findings on the error per cycle."""

from collections.abc import Sequence
from dataclasses import replace

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.digits import format_estimate
from qecfit.core.estimate import Estimate
from qecfit.report.wording.phrases import decay_names, share
from qecfit.report.wording.topic import MOST_FIGURES, Finding

_CONVENTIONS = {
    "block_error_per_cycle": (
        "Block error",
        "the chance per cycle that some logical qubit fails",
        "Per cycle, for any qubit of the block. The rate above is for one.",
    ),
    "error_per_clifford": (
        "Per Clifford",
        "benchmarking's usual error, (1 − 2^−k)(1 − χ)",
        "The error per Clifford. The average fidelity is 1 minus it.",
    ),
}
_OF_ONE_CYCLE = "These are for one cycle: under the rotation, later cycles add more."
_OVERSTATED = "These exponentials overstate the error of one cycle, since the qubit rotates."
Experiments = Sequence[ExperimentResult]


def rate_findings(experiments: Experiments, means: Finding | None = None) -> list[Finding]:
    """Give the error per cycle, or its `means`, and the same as the field usually quotes it."""
    rates, usual = _rates(experiments, means), _conventions(experiments)
    if not usual or any(e.decays for e in experiments):
        return [*rates, *usual]
    # Benchmarking alone. For one qubit, the error per Clifford is the same number.
    same = all(e.logical_qubits == 1 for e in experiments)
    return [*usual, *(replace(one, later=same) for one in rates)]


def _rates(experiments: Experiments, means: Finding | None) -> list[Finding]:
    if not (experiments := [e for e in experiments if not e.in_time]):
        return []
    rates = [fit.error_per_cycle for e in experiments for fit in e.fits.values()]
    if not rates:
        return (
            []
            if any(e.single_cycle for e in experiments)
            else [Finding.of_rates((), ["There is no decay to fit."])]
        )
    missing = sum(rate == Estimate() for rate in rates)
    lacking = [f"The data gives no rate for {share(missing, len(rates), 'decay')}."] if missing else []
    if missing == len(rates):
        return [Finding.of_rates((), ["The data gives no rate."])]
    if means:
        return [Finding.of_rates(means.figures, [*means.sentences, *lacking])]
    if len(experiments) > 1:
        return [Finding.of_rates(_extremes(experiments), lacking)]
    (experiment,), names = experiments, decay_names(experiments)
    fits = {p: fit for p, fit in experiment.fits.items() if fit.error_per_cycle != Estimate()}
    first = sorted(fits, key=lambda pauli: -pauli.count("I"))[:MOST_FIGURES]
    figures = [(names[experiment, pauli], format_estimate(fits[pauli].error_per_cycle)) for pauli in first]
    more = [f"The table has all {len(fits)}."] if len(fits) > len(first) else []
    if kept := next(filter(None, (fits[pauli].acceptance_per_cycle for pauli in first)), None):
        more.insert(
            0, f"Post-selected, with an acceptance of {format_estimate(kept, at_most_one=True)} per cycle."
        )
    if (channel := experiment.logical_channel) and "coherent-error" in channel.departures:
        more.append(_OF_ONE_CYCLE if experiment.options.method == "bayes" else _OVERSTATED)
    return [Finding.of_rates(figures, [*more, *lacking])]


def _conventions(experiments: Experiments) -> list[Finding]:
    """Give the rates of a few blocks or benchmarking runs as the field usually quotes them."""
    names = decay_names(experiments)
    found = []
    for attribute, (topic, gloss, sentence) in _CONVENTIONS.items():
        rates = [(name, getattr(e.fits[key], attribute)) for (e, key), name in names.items()]
        figures = [(name, format_estimate(rate)) for name, rate in rates if rate and rate != Estimate()]
        if 0 < len(figures) <= MOST_FIGURES:
            found.append(Finding(topic, figures, [sentence], gloss))
    return found


def _extremes(experiments: Experiments) -> list[tuple[str, str]]:
    """Give the lowest and the highest rate, each with its experiment."""
    names = decay_names(experiments)
    rates = [
        (e.fits[key].error_per_cycle, name) for (e, key), name in names.items() if e.fits[key].determined
    ]
    # An upper limit ranks by its end.
    rates.sort(key=lambda pair: (pair[0].value if pair[0].low else pair[0].high) or 0)
    ends = (
        {"lowest": rates[0], "highest": rates[-1]} if len(rates) > 1 else dict(zip([""], rates, strict=False))
    )
    return [
        (": ".join(filter(None, (end, name))), format_estimate(rate)) for end, (rate, name) in ends.items()
    ]
