"""The answers to the first questions about an analysis, which the terminal and the page both open with."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.digits import format_estimate, format_percent
from qecfit.core.estimate import Estimate
from qecfit.report.wording.across import campaign_findings, mean_rates
from qecfit.report.wording.against_model import model_findings
from qecfit.report.wording.comparisons import lifetime_findings, ratio_findings
from qecfit.report.wording.phrases import common_labels, count, decay_names, share, short_names
from qecfit.report.wording.topic import MOST_FIGURES, Finding

SIMULATED = "Simulated data"
METHODS = {"bayes": "Bayesian fit", "ml": "maximum-likelihood fit", "log-linear": "log-linear fit"}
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


def title_of(analysis: Analysis) -> str:
    """Return the data's title, which says so if the data is simulated."""
    title = analysis.provenance.title
    unmarked = analysis.provenance.simulated and "simulated" not in title.lower()
    return ": ".join(filter(None, (SIMULATED if unmarked else "", title)))


def overview(analysis: Analysis) -> str:
    """Say in one line what was analysed and how."""
    options, experiments = analysis.options, analysis.experiments
    shared = common_labels(experiments)
    parts = [count(len(experiments), "experiment") + (f" with {shared}" if shared else "")]
    parts += [METHODS[options.method], f"{format_percent(options.confidence)} intervals"]
    if options.min_cycles is not None or options.max_cycles is not None:
        last = "on" if options.max_cycles is None else f"to {options.max_cycles}"
        parts.insert(2, f"cycles from {options.min_cycles or 0} {last}")
    return "; ".join(parts)


def findings(analysis: Analysis) -> list[Finding]:
    """Answer the first questions about an analysis. One that the data says nothing of is left out."""
    experiments = analysis.experiments
    rates = [*_rates(experiments, mean_rates(analysis)), *_conventions(experiments)]
    asked = [*ratio_findings(analysis), *lifetime_findings(experiments)]
    return [*rates, *asked, *campaign_findings(analysis), *_verdicts(experiments)]


def experiment_findings(experiment: ExperimentResult) -> list[Finding]:
    """Answer the first questions about one experiment."""
    alone = [experiment]
    return [*_rates(alone, None), *_conventions(alone), *lifetime_findings(alone), *_verdicts(alone)]


def _verdicts(experiments: Experiments) -> list[Finding]:
    if not (experiments := [e for e in experiments if not e.in_time]):
        return []
    found = [
        _fidelity(experiments),
        _logical_channel(experiments),
        _markovian(experiments),
        *model_findings(experiments),
        _bound(experiments),
    ]
    return [finding for finding in found if finding]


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
        more.append(f"Of the kept shots; each cycle keeps {format_estimate(kept, at_most_one=True)}.")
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
    if any(fit.determined for e in experiments for fit in e.decays.values()) or ranked:
        missing = list(dict.fromkeys(basis for channel in channels for basis in channel.missing_bases))
        bases = " and ".join(missing) if len(missing) < 3 else "more bases"
        if missing:
            sentences.append(f"Measure {bases} {'for one value' if ranked else 'to determine it'}.")
    return Finding(
        "Fidelity f1",
        figures,
        sentences,
        gloss="the chance that one cycle makes no logical error",
        unanswered=not figures,
    )


def _logical_channel(experiments: Experiments) -> Finding:
    """Give one experiment's rotation and damping, where they were found or cross terms looked for them."""
    channel = experiments[0].logical_channel if len(experiments) == 1 else None
    if channel is None or not (channel.departures or channel.points.crossed.any()):
        return Finding("Channel")
    rotation = channel.rotation
    sizes = {"rotation, rad per cycle": rotation.angle, "damping per cycle": channel.damping}
    if rotation.spread.low:
        sizes["the angle's spread between shots"] = rotation.spread
    figures = [(name, format_estimate(size)) for name, size in sizes.items()]
    # Without cross terms, the warning names the setting to add.
    open_points = channel.undetermined if channel.points.crossed.any() else ()
    return Finding("Channel", figures, open_points, gloss="what one cycle does that Pauli errors do not")


def _markovian(experiments: Experiments) -> Finding:
    """Give the verdicts, with the commonest evidence for the most telling one."""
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
    evidence, number = _commonest(telling, lambda e: [e.markovian.evidence])[0]
    if len(telling) == 1 < len(experiments):
        evidence = f"[{short_names(experiments)[telling[0]]}] {evidence}"
    elif number < len(telling):
        evidence = f"For example: {evidence}"
    gloss = "whether every cycle acts alike, with no memory"
    return Finding("Markovian", [("", answer)], [evidence], gloss, trouble="violated" in tally)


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
