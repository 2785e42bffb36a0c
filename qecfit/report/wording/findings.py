"""The results in plain words."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from qecfit.analysis.campaign.suppression import Suppression
from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.planning import Plan
from qecfit.core.digits import UNDETERMINED, format_estimate, format_number, format_percent
from qecfit.core.estimate import Estimate, Notice
from qecfit.data.experiments import describe_labels
from qecfit.inference.channel.result import SingleCycle
from qecfit.report.tables.theory import with_error
from qecfit.report.wording.phrases import common_labels, count, short_names, some, varying_labels
from qecfit.theory.exact.result import TheoryResult

SIMULATED = "Simulated data"
METHODS = {"bayes": "Bayesian fit", "ml": "maximum-likelihood fit", "log-linear": "log-linear fit"}
_MOST_LINES = 6
_NO_THEORY = "There is no comparison with a model."


@dataclass(frozen=True)
class Finding:
    """The answer to one question: its figures, each with a name, and sentences about them."""

    topic: str
    figures: tuple[tuple[str, str], ...] = ()
    sentences: tuple[str, ...] = ()


@dataclass(frozen=True)
class Concern:
    """All the warnings with one code: each message with the experiments that have it."""

    code: str
    messages: dict[str, list[ExperimentResult]]

    @property
    def experiments(self) -> list[ExperimentResult]:
        """The experiments concerned; none for a warning about the whole analysis."""
        return list(dict.fromkeys(e for found in self.messages.values() for e in found))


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


def concerns(analysis: Analysis) -> list[Concern]:
    """Group the warnings by their code."""
    grouped: dict[str, dict[str, list[ExperimentResult]]] = {}
    for notice in analysis.warnings:
        grouped.setdefault(notice.code, {}).setdefault(notice.message, [])
    for experiment in analysis.experiments:
        for notice in experiment.warnings:
            grouped.setdefault(notice.code, {}).setdefault(notice.message, []).append(experiment)
    for fit in analysis.suppression:
        name = _campaign_name(analysis, fit)
        for notice in fit.warnings:
            message = f"Suppression factor{f' for {name}' if name else ''}: {notice.message}"
            grouped.setdefault(notice.code, {}).setdefault(message, [])
    return [Concern(code, messages) for code, messages in grouped.items()]


def findings(analysis: Analysis) -> list[Finding]:
    """Answer the first questions about an analysis."""
    if len(analysis.experiments) == 1:
        return experiment_findings(analysis.experiments[0])
    experiments = analysis.experiments
    found = [_rates(experiments)]
    if analysis.suppression:
        found.append(_suppression(analysis))
    verdicts = Counter(e.theorem.verdict for e in experiments)
    tally = " and ".join(
        f"{'is undecided' if verdict == 'undecided' else verdict} for "
        + (f"{number:,}" if at else _share(number, len(experiments)))
        for at, (verdict, number) in enumerate(verdicts.most_common())
    )
    order = " Without single-cycle records it is judged from the decays (first order)." * any(
        e.theorem.first_order for e in experiments
    )
    obstacles = shared_sentences(experiments, lambda e: [e.theorem.obstacle], named=False)
    found.append(_fidelities(experiments))
    found.append(Finding("Theorem 1", (), (f"The condition f1 >= 63/64 {tally}.{order}", *obstacles)))
    compared = [e for e in experiments if e.comparison]
    sentences = [_NO_THEORY]
    if compared:
        names = short_names(experiments)
        against = [names[e] for e in compared if e.comparison and e.comparison.verdict == "inconsistent"]
        agreeing = _share(len(compared) - len(against), len(compared))
        sentences = [f"The model {analysis.provenance.model} is consistent with {agreeing} compared."]
        sentences += [f"It is inconsistent with: {some(against, 4)}."] if against else []
    return [*found, Finding("Theory", (), tuple(sentences))]


def experiment_findings(experiment: ExperimentResult) -> list[Finding]:
    """Answer the first questions about one experiment."""
    fits = sorted(experiment.fits.items(), key=lambda item: -item[0].count("I"))
    rates = tuple((pauli, format_estimate(fit.error_per_cycle)) for pauli, fit in fits[:_MOST_LINES])
    more = [f"The table of decays has all {len(fits)}."] if len(fits) > _MOST_LINES else []
    channel, comparison = experiment.single_cycle, experiment.comparison
    fidelities = [("f1", format_estimate(experiment.f1, at_most_one=True))]
    if experiment.rb:
        fidelities.append(("benchmarking", format_estimate(experiment.rb_fidelity, at_most_one=True)))
    return [
        Finding("Error per cycle", rates, tuple(more if fits else ["There is no decay to fit."])),
        Finding("Single-cycle fidelity", tuple(fidelities), tuple(fidelity_sentences(channel))),
        Finding("Theorem 1", (), (experiment.theorem.summary,)),
        Finding("Theory", (), (comparison.summary if comparison else _NO_THEORY,)),
    ]


def fidelity_sentences(channel: SingleCycle | None) -> list[str]:
    """Say what kind of figure f1 is, and what would improve it."""
    if channel is None:
        return []
    source = "It is a first-order estimate from the decay rates."
    if not channel.first_order:
        references = "corrected with" if channel.raw else "without"
        source = f"It comes from single-cycle records, {references} references at 0 cycles."
    kind = ["The data allows a range for f1, not one value."] if channel.f1.value is None else []
    return [*kind, source, *filter(None, [channel.advice])]


def channel_sentences(channel: SingleCycle) -> list[str]:
    """Say what else is known of Lambda_1, and what it rests on."""
    sentences = [f"f1 is {format_estimate(channel.f1, at_most_one=True)}."]
    if channel.raw:
        raw = format_estimate(channel.raw.f1, at_most_one=True)
        sentences.append(f"Raw, with preparation and readout errors left in, it is {raw}.")
    if channel.assumed:
        assumed = format_estimate(channel.assumed.f1, at_most_one=True)
        sentences.append(f"Under an assumption it is {assumed}. {channel.assumed.explanation}")
    if channel.bias.value is not None:
        sentences.append(f"The bias, errors of Z alone over all others, is {format_estimate(channel.bias)}.")
    return [*sentences, *channel.caveats]


def shared_sentences(
    experiments: Sequence[ExperimentResult],
    sentences: Callable[[ExperimentResult], Iterable[str | None]],
    *,
    named: bool = True,
) -> list[str]:
    """Gather the experiments' sentences, each once, and say whom it concerns unless that is all of them."""
    grouped: dict[str, list[str]] = {}
    for experiment, name in short_names(experiments).items():
        for sentence in filter(None, sentences(experiment)):
            grouped.setdefault(sentence, []).append(name)
    lines = []
    for sentence, names in grouped.items():
        who = some(names, 3) if named else count(len(names), "experiment")
        lines.append(sentence if len(names) == len(experiments) else f"{sentence} ({who})")
    return lines


def theory_sentences(theory: TheoryResult) -> list[str]:
    """Say how a theory was solved, and which of the paper's conditions it meets."""
    how = "exact"
    if theory.samples:
        how = f"from {theory.samples:,} sampled cycles, with two standard errors"
    sentences = [f"{count(theory.logical_qubits, 'logical qubit')}; {how}."]
    for name, met in (
        ("Syndrome decoding symmetry", theory.syndrome_decoding_symmetric),
        ("Syndrome marginal independence", theory.syndrome_marginal_independent),
    ):
        sentences.append(f"{name}: {'yes' if met else 'no'}.")
    if theory.randomized:
        sentences.append("The syndrome state is randomized.")
    if (bound := theory.bound) is not None:
        f1 = format_estimate(
            with_error(theory.f1, theory.standard_errors.get("f1")), brief=True, at_most_one=True
        )
        g = f" G = {format_number(bound.g(theory.logical_qubits))}." if bound.within_theorem else ""
        sentences.append(f"f1 = {f1}, so f1 >= 63/64 {'holds' if bound.within_theorem else 'fails'}.{g}")
    return sentences + warning_sentences(theory.warnings)


def plan_sentences(plan: Plan) -> list[str]:
    """Say what a plan assumes and promises."""
    reach = "Most such experiments would not determine the rate."
    if plan.precision is not None:
        reach = (
            f"Expect the error per cycle to within ±{format_number(100 * plan.precision, 2)}% of itself "
            f"({format_percent(plan.confidence)} interval)."
        )
    assumed = (
        f"This assumes an error per cycle of {plan.error_per_cycle:.3g}, an amplitude of "
        f"{plan.amplitude:.4g} and {100 * plan.scatter:.2g}% run-to-run scatter."
    )
    return [reach, assumed, *warning_sentences(plan.warnings)]


def warning_sentences(warnings: Iterable[Notice]) -> list[str]:
    """Write warnings that stand among other sentences."""
    return [f"Warning ({notice.code}): {notice.message}" for notice in warnings]


def _share(number: int, total: int) -> str:
    return (
        f"all {total:,} experiments" if 1 < number == total else f"{number:,} of {count(total, 'experiment')}"
    )


def _campaign_name(analysis: Analysis, fit: Suppression) -> str:
    varying = varying_labels(analysis.experiments)
    return describe_labels({name: value for name, value in fit.labels.items() if name in varying})


def _rates(experiments: Sequence[ExperimentResult]) -> Finding:
    by_pauli: dict[str, list[Estimate]] = {}
    for experiment in experiments:
        for pauli, fit in experiment.fits.items():
            by_pauli.setdefault(pauli, []).append(fit.error_per_cycle)
    figures = []
    for pauli in sorted(by_pauli, key=lambda name: (-name.count("I"), name))[:_MOST_LINES]:
        rates = [rate for rate in by_pauli[pauli] if rate.value is not None]
        rates.sort(key=lambda rate: rate.value if rate.low and rate.value else -1 / (rate.high or 1))
        ends = dict.fromkeys(
            format_number(rate.value or 0, 2) if rate.low else format_estimate(rate)
            for rate in rates[:1] + rates[-1:]
        )
        figures.append((pauli, " to ".join(ends) or UNDETERMINED))
    every = [rate for rates in by_pauli.values() for rate in rates]
    sentence = "The lowest and the highest experiment; the table has each with its interval."
    missing = sum(rate.value is None for rate in every)
    lacking = [f"The data gives no rate for {missing:,} of {count(len(every), 'decay')}."] if missing else []
    return Finding("Error per cycle", tuple(figures), (*[sentence] * (missing < len(every)), *lacking))


def _suppression(analysis: Analysis) -> Finding:
    fits = analysis.suppression
    figures = [(_campaign_name(analysis, fit) or "factor", format_estimate(fit.factor)) for fit in fits]
    sentences = ["The error per cycle at one distance over that at two steps more."]
    if len(fits) > _MOST_LINES:
        sentences.append(f"The table of suppression factors has all {len(fits):,}.")
    if len(fits) == 1 and fits[0].distance_needed.value is not None:
        sentences.append(
            f"By extrapolation, {fits[0].target_error_per_cycle:g} per cycle needs a distance of "
            f"{format_estimate(fits[0].distance_needed)}."
        )
    return Finding("Suppression", tuple(figures[:_MOST_LINES]), tuple(sentences))


def _fidelities(experiments: Sequence[ExperimentResult]) -> Finding:
    informative = [e for e in experiments if e.f1.low or (e.f1.high or 1) < 1]
    ranked = sorted(informative, key=lambda e: e.f1.value or e.f1.high or 1)
    ends = {"lowest f1": ranked[0], "highest f1": ranked[-1]} if len(ranked) > 1 else {}
    ends = ends or {"f1": (ranked or experiments)[0]}
    figures = tuple((name, format_estimate(e.f1, at_most_one=True)) for name, e in ends.items())
    said = Counter(sentence for e in experiments for sentence in fidelity_sentences(e.single_cycle))
    sentences = [sentence for sentence, number in said.items() if number == len(experiments)]
    if len(sentences) < len(said):
        sentences.append("The experiments differ in what they determine; see each one's channel.")
    return Finding("Single-cycle fidelity", figures, tuple(sentences))
