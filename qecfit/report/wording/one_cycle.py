"""The findings on what one cycle does: its channel, f1, whether it is Markovian, and Theorem 1."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.digits import format_estimate
from qecfit.core.estimate import Estimate
from qecfit.inference.channel.result import SingleCycle
from qecfit.report.wording.phrases import share, short_names, some
from qecfit.report.wording.topic import Finding

Experiments = Sequence[ExperimentResult]
_F1 = "Fidelity f1"
_F1_GLOSS = "the chance that one cycle makes no logical error"


def follows_the_paper(experiment: ExperimentResult) -> bool:
    """Say whether f1 and Theorem 1 are this experiment's question: every basis, and no use of the history."""
    channel = experiment.single_cycle
    bases = set("".join(channel.measured)) if channel else set()
    return experiment.decoding != "history" and bases >= set("XYZ")


def fidelity_finding(experiments: Experiments) -> Finding:
    """Give f1 in full where every basis was measured, in one line for fewer, and else only later."""
    if any(follows_the_paper(e) and e.f1.low for e in experiments):
        return _fidelity(experiments)
    # A span over many experiments says little, so it is only for those who state that f1 applies.
    decodings = ("per-cycle", "unknown") if len(experiments) == 1 else ("per-cycle",)
    ranges = [e for e in experiments if e.f1.low and e.decoding in decodings]
    if not ranges:
        return replace(_fidelity(experiments), later=True)
    lows, highs = [e.f1.low or 0 for e in ranges], [e.f1.high or 1 for e in ranges]
    span = ranges[0].f1 if len(ranges) == 1 else Estimate(None, min(lows), max(highs))
    among = f" over {len(ranges):,} experiments" if len(ranges) > 1 else ""
    missing = _missing_bases([e.single_cycle for e in ranges if e.single_cycle])
    aside = f"measure {missing}{' for one value' * (not among)}" if missing else ""
    return Finding(_F1, [("", format_estimate(span, at_most_one=True) + among)], (), _F1_GLOSS, aside=aside)


def _fidelity(experiments: Experiments) -> Finding:
    names = short_names(experiments)
    ranked = sorted((e for e in experiments if e.f1.low), key=lambda e: e.f1.value or e.f1.high or 1)
    ends = (
        {"highest": ranked[-1], "lowest": ranked[0]}
        if len(ranked) > 1
        else dict(zip([""], ranked, strict=False))
    )
    figures = [
        (": ".join(filter(None, (end, names[e]))), format_estimate(e.f1, at_most_one=True))
        for end, e in ends.items()
    ]
    channels = [e.single_cycle for e in ranked or experiments if e.single_cycle]
    sentences = []
    if ranked and any(channel.twirled for channel in channels):
        sentences.append("From the logical channel.")
    elif ranked and any(channel.narrowed for channel in channels):
        sentences.append("From single cycles with noisy ends, narrowed by the decays.")
    elif ranked and any(channel.first_order for channel in channels):
        sentences.append("From the decays, to first order.")
    if ranked and any(channel.includes_readout for channel in channels):
        sentences.append("It includes preparation and readout, so the cycle's own is at least this.")
    bases = _missing_bases(channels)
    if bases and (ranked or any(fit.determined for e in experiments for fit in e.decays.values())):
        sentences.append(f"Measure {bases} {'for one value' if ranked else 'to determine it'}.")
    if ranked and all(e.decoding == "history" for e in ranked):
        sentences.append("With a decoder that uses earlier cycles, it is only an effective figure.")
    return Finding(_F1, figures, sentences, _F1_GLOSS)


def _missing_bases(channels: Sequence[SingleCycle]) -> str:
    missing = list(dict.fromkeys(basis for channel in channels for basis in channel.missing_bases))
    return " and ".join(missing) if len(missing) < 3 else "more bases"


def channel_finding(experiments: Experiments) -> Finding:
    """Give the rotation and the damping, where they were found or cross terms looked for them."""
    fitted = {e: e.logical_channel for e in experiments if e.logical_channel}
    shown = {e: one for e, one in fitted.items() if one.departures or one.points.crossed.any()}
    if not shown:
        return Finding("Channel")
    experiment = max(shown, key=lambda e: (shown[e].rotation.angle.low or 0, shown[e].damping.low or 0))
    channel, rotation = shown[experiment], shown[experiment].rotation
    axis = f" about {_axis_name(rotation.axis)}" if rotation.axis else ""
    figures = [
        ("rotation", f"{format_estimate(rotation.angle)} rad per cycle{axis}"),
        ("damping", f"{format_estimate(channel.damping)} per cycle"),
    ]
    if rotation.spread.low:
        figures.insert(1, ("its spread", f"{format_estimate(rotation.spread)} rad, from shot to shot"))
    # Without cross terms, the warning names the setting to add.
    sentences = [*channel.undetermined] if channel.points.crossed.any() else []
    if len(experiments) > 1:
        largest = f", the largest of {len(shown):,}" if len(shown) > 1 else ""
        sentences.insert(0, f"For {short_names(experiments)[experiment]}{largest}.")
    gloss = "what one cycle does that Pauli errors do not"
    return Finding("Channel", figures, sentences, gloss, plot="transfer-matrix")


def _axis_name(axis: Sequence[float]) -> str:
    """Name a unit vector by the Pauli that it rounds to, or else by its components."""
    for letter, component in zip("XYZ", axis, strict=True):
        if round(abs(component), 2) == 1:
            return f"{'+' if component > 0 else '-'}{letter}"
    return f"({', '.join(f'{component:z.2f}' for component in axis)})"


def markovian_finding(experiments: Experiments) -> Finding:
    """Give the verdicts, with the evidence for the most telling one."""
    judged = [
        e
        for e in experiments
        if any(fit.determined for fit in e.fits.values()) or e.markovian.verdict != "untested"
    ]
    if not judged:
        return Finding("Markovian")
    tally = Counter(e.markovian.verdict for e in judged)
    verdicts = [verdict for verdict in ("violated", "consistent", "untested") if verdict in tally]
    if len(experiments) == 1:
        answer = verdicts[0]
    else:
        answer = "; ".join(f"{verdict} in {share(tally[verdict], len(judged))}" for verdict in verdicts)
    telling = [e for e in judged if e.markovian.verdict == verdicts[0]]
    evidence, names = telling[0].markovian.evidence, short_names(experiments)
    if verdicts[0] == "consistent" and len({e.markovian.evidence for e in telling}) > 1:
        evidence = max(telling, key=lambda e: e.markovian.detectable_change or 0).markovian.evidence
        evidence = f"{evidence} That is the weakest of these limits."
    elif len(experiments) > 1:
        evidence, number = _commonest(telling, lambda e: [e.markovian.evidence])[0]
        if number < len(telling) or number == 1:
            evidence = (
                f"[{some([names[e] for e in telling if e.markovian.evidence == evidence], 1)}] {evidence}"
            )
    # Only those who decode each cycle by itself came to ask, and need to hear what it takes to answer.
    asked = any(
        not e.options.amplitude and (e.decoding == "per-cycle" or follows_the_paper(e)) for e in experiments
    )
    later = verdicts == ["untested"] and not asked
    gloss = "whether every cycle acts alike, with no memory"
    return Finding("Markovian", [("", answer)], [evidence], gloss, trouble="violated" in tally, later=later)


def theorem_finding(experiments: Experiments) -> Finding:
    """Say what Theorem 1 gives. It is for later unless some experiment follows the paper."""
    return replace(_bound(experiments), later=not any(map(follows_the_paper, experiments)))


def _bound(experiments: Experiments) -> Finding:
    """Say whether Theorem 1 bounds the residual: the commonest obstacle, or how its condition stands."""
    judged = [
        e
        for e in experiments
        if e.theorem.verdict != "undecided"
        or e.f1.low
        or (e.theorem.obstacle and any(fit.determined for fit in e.fits.values()))
    ]
    # Neither a violation nor an assumed amplitude leaves a decay for the theorem to speak of.
    if all(e.markovian.verdict == "violated" or e.options.amplitude for e in judged):
        judged = []
    gloss = "the proven bound on how far a decay strays from one exponential"
    if len(experiments) == 1 or not judged:
        return Finding("Theorem 1", (), [e.theorem.summary for e in judged], gloss=gloss)
    obstacles = _commonest(experiments, lambda e: [e.theorem.obstacle])
    if sum(number for _, number in obstacles) == len(experiments):
        sentence = obstacles[0][0] if obstacles[0][1] > len(experiments) / 2 else "It gives no bound here."
        return Finding("Theorem 1", (), [sentence], gloss=gloss)
    verdicts = Counter(e.theorem.verdict for e in experiments)
    tally = [
        f"{'is undecided' if verdict == 'undecided' else verdict} for {share(number, len(experiments))}"
        for verdict, number in verdicts.most_common()
    ]
    sentences = [f"The bound on transients needs f1 >= 63/64, which {', '.join(tally)}."]
    if blocked := sum(number for _, number in obstacles):
        sentences.append(f"Something else rules out the bound for {share(blocked, len(experiments))}.")
    return Finding("Theorem 1", (), sentences, gloss=gloss)


def _commonest(
    experiments: Experiments, sentences: Callable[[ExperimentResult], Iterable[str | None]]
) -> list[tuple[str, int]]:
    return Counter(sentence for e in experiments for sentence in sentences(e) if sentence).most_common()
