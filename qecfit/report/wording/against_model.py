"""Findings on how the data stands to a model: the verdict, odd detectors, the budget and the fitted noise."""

from collections.abc import Sequence
from dataclasses import replace

from qecfit.analysis.budget.leading import fitted_budget, leading_budget
from qecfit.analysis.budget.result import BudgetTotal
from qecfit.analysis.comparison.result import Comparison, compared_decays
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.noise_fit.circuit_wording import with_twins
from qecfit.core.digits import format_estimate, format_share
from qecfit.core.spelling import spell
from qecfit.report.wording.leakage import leakage_finding
from qecfit.report.wording.phrases import decay_names, share, short_names, some
from qecfit.report.wording.topic import MOST_FIGURES, Finding
from qecfit.syndromes.wording import name_outlier

Experiments = Sequence[ExperimentResult]
_TOP_SOURCES = 3


def model_findings(experiments: Experiments) -> list[Finding]:
    """Give those that were asked for, or that the data brings."""
    elements = _elements(experiments)
    # An element that is off explains the detectors around it.
    detectors = replace(_detectors(experiments), later=bool(elements.figures))
    first = [_agreement(experiments), _budget(experiments), elements]
    return [*first, leakage_finding(experiments), detectors, _noise(experiments)]


def _agreement(experiments: Experiments) -> Finding:
    compared = {e: e.comparison for e in experiments if e.comparison}
    against = [e for e, comparison in compared.items() if comparison.verdict == "inconsistent"]
    if not compared:
        return Finding("Theory")
    verdict = "inconsistent" if against else "consistent"
    verdict += (
        " with the model" if len(compared) == 1 else f" in {share(len(against or compared), len(compared))}"
    )
    names = decay_names(experiments)
    ratios = [
        (names.get((e, pauli), pauli), f"{format_estimate(one.rate_ratio)} times the predicted rate")
        for e in against or compared
        for pauli, one in compared_decays(compared[e]).items()
        if one.rate_ratio.low
    ]
    sentences = []
    if len(ratios) > _TOP_SOURCES:
        ratios = []
        if against and len(against) < len(compared):
            sentences.append(f"They are {some([short_names(experiments)[e] for e in against], 3)}.")
    if len(experiments) == 1 and not ratios and not against:
        sentences += [comparison.summary for comparison in compared.values()]
    elif len(against) == 1 and compared[against[0]].cause != "rate":
        sentences.append("The counts disagree, though the rate alone may not.")
    gloss = "the data against the noise model"
    return Finding("Theory", [("", verdict), *ratios], sentences, gloss, trouble=bool(against))


def _detectors(experiments: Experiments) -> Finding:
    """Name the worst of the checks and detectors that fire too often."""
    names = decay_names(experiments)
    found = [
        (names.get((e, basis), basis), odd)
        for e in experiments
        for basis, statistics in e.detection.items()
        for odd in statistics.outliers
        if odd.factor > 1
    ]
    if not found:
        return Finding("Detectors")
    name, odd = max(found, key=lambda pair: pair[1].factor)
    lead = "One is too high" if len(found) == 1 else f"{len(found):,} are too high, the worst"
    sentence = (
        f"{lead} in {name}: {name_outlier(odd)} fires in {odd.measured:.1%} of shots, and in "
        f"{odd.predicted:.1%} by its circuit."
    )
    return Finding("Detectors", (), [sentence], "the detection events against the circuit")


def _budget(experiments: Experiments) -> Finding:
    """Name the largest sources for the best experiment, in its worst basis: that limits the memory."""
    budgets = [
        (e, pauli, entries)
        for e in experiments
        if (budget := leading_budget(e))
        for pauli in budget.totals
        if (entries := [one for one in budget if one.pauli == pauli and one.share.value is not None])
    ]
    if not budgets:
        return Finding("Fix first")
    # The worst basis of each experiment comes last, and so stays.
    worst = {found[0]: found for found in sorted(budgets, key=lambda found: _model_rate(*found[:2]))}
    best, pauli, entries = min(worst.values(), key=lambda found: _model_rate(*found[:2]))
    twins = {one.source: with_twins(one) for one in (best.noise_fit.elements if best.noise_fit else ())}
    figures = [(twins.get(one.source, one.source), format_share(one.share)) for one in entries[:_TOP_SOURCES]]
    whose = f" for {decay_names(experiments).get((best, pauli), pauli)}" if len(budgets) > 1 else ""
    fitted = fitted_budget(best)
    sentences = [
        f"Shares of the rate{whose} at the fitted noise." if fitted else f"Shares of the model's rate{whose}."
    ]
    if entries[0].halving_gain.value is not None:
        sentences.append(f"Halving the first would remove {format_share(entries[0].halving_gain)} of it.")
    unexplained = _total(best, pauli).unexplained
    if (unexplained.low or 0) > 0:
        sentences.append(f"The model leaves {format_share(unexplained)} of the measured rate unexplained.")
    if not fitted:
        sentences.append("This ranks the model, not the device.")
        if best.simulation and best.detection and not best.noise_fit:
            sentences.append(f"{spell('elements', True)} ranks the device.")
    return Finding("Fix first", figures, sentences, "the top of the error budget")


def _model_rate(experiment: ExperimentResult, pauli: str) -> float:
    return _total(experiment, pauli).error_per_cycle.value or 0


def _total(experiment: ExperimentResult, pauli: str) -> BudgetTotal:
    budget = leading_budget(experiment)
    return budget.totals[pauli] if budget else BudgetTotal()


def _elements(experiments: Experiments) -> Finding:
    """Name the qubits and couplers that are clearly off, each experiment's clearest first."""
    names = short_names(experiments)
    ranked = [
        (rank, names[e], one)
        for e in experiments
        if e.noise_fit
        for rank, one in enumerate(e.noise_fit.elements)
    ]
    if not ranked:
        return Finding("Elements")
    off = sorted((found for found in ranked if found[2].off), key=lambda found: found[0])
    figures = [
        (
            ", ".join(filter(None, (name, with_twins(one)))),
            f"{format_estimate(one.factor)} times its calibrated error",
        )
        for _, name, one in off[:_TOP_SOURCES]
    ]
    sentences = [f"Clearly off: {len(off) or 'none'} of {len(ranked):,}."]
    if loose := sum(one.factor.value is None for *_, one in ranked):
        sentences.append(f"The data says little of {loose:,}.")
    return Finding(
        "Elements", figures, sentences, "each qubit and coupler against its calibration", trouble=bool(off)
    )


def _noise(experiments: Experiments) -> Finding:
    names, fits = short_names(experiments), {e: e.noise_fit for e in experiments if e.noise_fit}
    strengths = [
        (", ".join(filter(None, (names[e], source))), one.factor)
        for e, fit in fits.items()
        for source, one in fit.strengths.items()
        if one.factor.value is not None
    ]
    if not fits:
        return Finding("Fitted noise")
    # Those that stand farthest from the model come first.
    strengths.sort(key=lambda pair: -max(pair[1].low or 0, 1 / (pair[1].high or float("inf"))))
    figures = [
        (name, f"{format_estimate(factor)} times the model's") for name, factor in strengths[:MOST_FIGURES]
    ]
    total = sum(len(fit.strengths) for fit in fits.values())
    sentences = [f"The table has all {total}."] if len(strengths) > len(figures) else []
    if len(strengths) < total:
        sentences.append(
            f"The data does not fix {share(total - len(strengths), total, 'strength')} one by one."
        )
    if refitted := {e: fit.refitted for e, fit in fits.items() if fit.refitted}:
        sentences.append(_after_refit(refitted, experiments))
    return Finding("Fitted noise", figures, sentences, "each source's strength, refitted")


def _after_refit(refitted: dict[ExperimentResult, Comparison], experiments: Experiments) -> str:
    """Say whether circuits at the fitted strengths explain the logical counts."""
    against = {e: comparison for e, comparison in refitted.items() if comparison.verdict == "inconsistent"}
    if not against:
        return "At the fitted strengths, the circuits agree with the logical counts."
    names = decay_names(experiments)
    ratios = [
        f"{format_estimate(one.rate_ratio)} for {names.get((e, pauli), pauli)}"
        for e, comparison in against.items()
        for pauli, one in compared_decays(comparison).items()
        if one.rate_ratio.low
    ]
    where = f" in {share(len(against), len(refitted))}" if len(refitted) > 1 else ""
    sizes = f" Measured over predicted rate: {'; '.join(ratios)}." if 0 < len(ratios) <= _TOP_SOURCES else ""
    return f"At the fitted strengths, the circuits still disagree with the logical counts{where}.{sizes}"
