"""The findings that a paper ends in: ratios, the lifetime, break-even and the footprint."""

from collections import Counter
from collections.abc import Iterable, Sequence

from qecfit.analysis.campaign.footprint import Footprint
from qecfit.analysis.campaign.ratio import RateRatio
from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.lifetimes.result import Lifetime, PhysicalReference
from qecfit.core.codes import Gravity, about_code
from qecfit.core.digits import UNDETERMINED, format_duration, format_estimate, format_p_value, format_whole
from qecfit.core.estimate import Estimate
from qecfit.core.spelling import in_terminal, spell
from qecfit.data.experiments import describe_labels
from qecfit.report.wording.phrases import decay_names, share, short_names, varying_labels
from qecfit.report.wording.topic import MOST_FIGURES, Finding, evenly

Experiments = Sequence[ExperimentResult]
_VERDICTS = {"beyond": "beyond break-even", "undecided": "undecided", "below": "below break-even"}


def ratio_name(ratio: RateRatio) -> str:
    """Say what was divided by what."""
    return " over ".join(describe_labels(side) for side in (ratio.numerator, ratio.denominator) if side)


def reference_name(reference: PhysicalReference, experiments: Experiments) -> str:
    """Name the physical reference by the labels that tell it from the other experiments, if it is one."""
    varying = varying_labels(experiments)
    return describe_labels({k: v for k, v in (reference.labels or {}).items() if k in varying or not varying})


def ratio_findings(analysis: Analysis) -> list[Finding]:
    """Give every ratio with its verdict, or else say how to compare decoders of the same shots."""
    if analysis.ratios or not analysis.same_shots:
        return [_ratio(ratio) for ratio in analysis.ratios]
    first, second = analysis.same_shots[0].labels
    name = min((name for name in first if first[name] != second[name]), key=lambda name: name != "decoder")
    top, bottom = {name: second[name]}, {name: first[name]}
    how = (
        f"{spell('ratio', top)} {spell('over', bottom)}"
        if in_terminal()
        else spell("ratios", [(top, bottom)])
    )
    return [Finding("Ratio", (), [f"Several decoders read the same shots. To compare them, add {how}."])]


def _ratio(ratio: RateRatio) -> Finding:
    answer = f"{format_estimate(ratio.ratio)}: {ratio.verdict}"
    if ratio.p_value is not None:
        p_value = format_p_value(ratio.p_value)
        answer += f", p {p_value if p_value[0] in '<>' else f'= {p_value}'}"
    parts = [ratio_name(ratio), f"in {', '.join(ratio.paulis)}" if ratio.paulis else ""]
    if ratio.averaged_over:
        parts.append(f"of means over {' and '.join(ratio.averaged_over)}")
    if ratio.paired:
        parts.append("paired shot by shot")
    sentences = [
        f"The rate of {', '.join(filter(None, parts))}." if parts[0] else f"In {', '.join(ratio.paulis)}."
    ]
    return Finding("Ratio", [("", answer)], sentences, "one logical error rate over the other")


def lifetime_finding(experiments: Experiments) -> Finding:
    """Give the lifetime of the average fidelity, and for one experiment that of each Pauli too."""
    names = short_names(experiments)
    known = {e: e.lifetime for e in experiments if e.lifetime and e.lifetime.seconds != Estimate()}
    shown = _ends(list(known), [lifetime.seconds for lifetime in known.values()])
    figures = [(names[e] or "average", format_duration(e.lifetime_seconds)) for e in shown]
    if len(experiments) == 1:
        (only,), of_decay = experiments, decay_names(experiments)
        paulis = sorted(only.fits, key=lambda pauli: -pauli.count("I"))[:MOST_FIGURES]
        figures += [
            (of_decay[only, p], format_duration(t))
            for p in paulis
            if (t := only.fits[p].lifetime_seconds).low
        ]
    sentences = [f"The longest and the shortest of {len(known):,}."] if len(shown) < len(known) else []
    if not figures and any(e.in_time for e in experiments):
        sentences.append("The data gives no lifetime.")
    sentences += _missing_bases([known[e] for e in shown])
    return Finding(
        "Lifetime", figures, sentences, "the time to 1/e, from the mean rate of X, Y and Z", plot="lifetime"
    )


def break_even_finding(experiments: Experiments) -> Finding:
    """Say whether the memories outlive the physical reference."""
    names = short_names(experiments)
    held = {e: e.lifetime for e in experiments if e.lifetime and e.lifetime.reference}
    shown = _ends(list(held), [lifetime.gain for lifetime in held.values()])
    figures = [
        (names[e], f"{_VERDICTS[held[e].break_even or 'undecided']}, gain {format_estimate(e.gain)}")
        for e in shown
    ]
    sentences = []
    if len(shown) < len(held):
        tally = Counter(lifetime.break_even for lifetime in held.values())
        counted = [f"{text}: {share(tally[key], len(held))}" for key, text in _VERDICTS.items() if tally[key]]
        sentences.append(f"The highest and the lowest gain. {'; '.join(counted).capitalize()}.")
    references = {
        (reference_name(one, experiments), format_duration(one.lifetime_seconds)): None
        for e in shown
        if (one := held[e].reference)
    }
    for name, seconds in references:
        verb = "has a lifetime that is" if seconds == UNDETERMINED else "lives"
        sentences.append(f"The physical reference{f' ({name})' if name else ''} {verb} {seconds}.")
    if shown and (best := held[shown[0]]).least_gain != Estimate():
        gain = f"{'the' if len(shown) == 1 else 'the first'} gain is {format_estimate(best.least_gain)}"
        sentences.append(f"With {_at_its_fastest(best)}, {gain}.")
    sentences += _caveats([*shown, *(e for e in experiments if _is_reference(e, held.values()))])
    return Finding(
        "Break-even", figures, sentences, "the lifetime over that of the best physical qubit", plot="lifetime"
    )


def _is_reference(experiment: ExperimentResult, lifetimes: Iterable[Lifetime]) -> bool:
    return any(one.reference and one.reference.labels == experiment.labels for one in lifetimes)


def _caveats(experiments: Experiments) -> list[str]:
    """Say beside the verdict what could overturn it."""
    codes = dict.fromkeys(notice.code for e in experiments for notice in e.warnings)
    grave = [
        code for code in codes if about_code(code).gravity == Gravity.TROUBLE or code == "one-eigenstate"
    ]
    sentences = [f"Before you quote it, see {', '.join(grave)} below."] if grave else []
    if any(fit.acceptance_per_cycle for e in experiments for fit in e.decays.values()):
        sentences.append("It counts only the shots that post-selection kept.")
    return sentences


def _ends(experiments: Experiments, estimates: Sequence[Estimate]) -> list[ExperimentResult]:
    """Sort by the estimates' low ends, the highest first. Of too many, keep the first and the last."""
    sizes = {e: (one.low or 0, one.high or 0) for e, one in zip(experiments, estimates, strict=True)}
    ranked = sorted(experiments, key=sizes.__getitem__, reverse=True)
    return ranked if len(ranked) <= MOST_FIGURES else [ranked[0], ranked[-1]]


def _at_its_fastest(lifetime: Lifetime) -> str:
    (missing,) = lifetime.missing_bases
    return f"{missing} decaying as fast as {' and '.join(sorted({*'XYZ'} - {missing}))} together"


def _missing_bases(lifetimes: Sequence[Lifetime]) -> list[str]:
    missing = " and ".join(sorted({basis for lifetime in lifetimes for basis in lifetime.missing_bases}))
    sentences = [f"A rate for {missing} would give the average one value."] if missing else []
    if len(lifetimes) == 1 and (shortest := lifetimes[0].shortest_seconds) != Estimate():
        sentences.append(f"With {_at_its_fastest(lifetimes[0])}, it is {format_duration(shortest)}.")
    return sentences


def footprint_finding(analysis: Analysis) -> Finding:
    """Give the distance and the qubits that reach the target, at an even spread of the swept values."""
    found = [one for one in analysis.footprints if one.distance != Estimate()]
    bent = sum(one.distance == Estimate() and not one.on_a_line for one in analysis.footprints)
    lacking = [
        f"The rates follow no line in the distance at {share(bent, len(analysis.footprints), 'swept value')},"
        f" so none is given there. Try without the smallest, as with {spell('where', 'distance>=5')}."
    ] * bool(bent)
    if not found:
        return Finding("Footprint", (), lacking)
    shown = evenly(found)
    varying = {name for one in found for name, value in one.labels.items() if value != found[0].labels[name]}
    figures = [
        (
            describe_labels({k: v for k, v in one.labels.items() if k in varying} | {one.label: one.value}),
            _size(one),
        )
        for one in shown
    ]
    sentences = [f"To reach {found[0].target_error_per_cycle:g} per cycle.", *lacking]
    if len(shown) < len(found):
        sentences.append(f"The table has all {len(found):,}.")
    if any(one.qubits_label and one.qubits == Estimate() for one in shown):
        sentences.append("Counting the qubits needs three distances whose sizes follow a quadratic.")
    return Finding("Footprint", figures, sentences, "the smallest code that reaches the target rate")


def _size(footprint: Footprint) -> str:
    distance, qubits = (format_whole(one) for one in (footprint.distance, footprint.qubits))
    counted = "qubits" if footprint.qubits_label != "n" else "qubits (n)"
    return f"distance {distance}" + (f", {qubits} {counted}" if footprint.qubits != Estimate() else "")
