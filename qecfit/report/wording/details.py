"""Sentences that go with the tables of a channel, a theory and a plan."""

from collections.abc import Callable, Iterable, Sequence

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.planning import Plan
from qecfit.core.digits import format_estimate, format_number, format_percent
from qecfit.core.estimate import Notice
from qecfit.inference.channel.result import SingleCycle
from qecfit.report.tables.theory import with_error
from qecfit.report.wording.phrases import count, short_names, some
from qecfit.theory.exact.result import TheoryResult

THEOREM = (
    "Theorem 1 of Kwiatkowski et al. (arXiv:2509.16887) bounds the residual, by which a decay strays "
    "from one "
    "exponential, by G' epsilon^(K - 1). It needs f1 >= 63/64 and the assumptions below."
)
INJECTIONS = (
    "To measure f1 directly, prepare a logical eigenstate, apply one of these errors with its probability "
    "under the model, and run one cycle."
)


def explanations(experiments: Sequence[ExperimentResult]) -> list[str]:
    """Gather what each experiment says of its f1, its verdict, Theorem 1 and the model."""
    return [
        *shared_sentences(experiments, lambda e: fidelity_sentences(e.single_cycle)),
        *shared_sentences(
            experiments, lambda e: [f"Markovian: {e.markovian.verdict}. {e.markovian.evidence}"]
        ),
        *shared_sentences(experiments, lambda e: e.logical_channel.undetermined if e.logical_channel else []),
        *shared_sentences(experiments, lambda e: [e.theorem.summary]),
        *shared_sentences(
            experiments, lambda e: [f"{a.name}: {a.status}. {a.explanation}" for a in e.theorem.assumptions]
        ),
        *shared_sentences(experiments, lambda e: [e.comparison.summary] if e.comparison else []),
    ]


def fidelity_sentences(channel: SingleCycle | None) -> list[str]:
    """Say what kind of figure f1 is, and what would improve it."""
    if channel is None:
        return []
    source = "It is a first-order estimate from the decay rates."
    if channel.twirled:
        source = "It comes from the fit of the logical channel."
    elif not channel.first_order:
        references = "with" if channel.raw else "without"
        source = f"It comes from single-cycle records, {references} references at 0 cycles."
    return [source, *filter(None, [channel.advice])]


def channel_sentences(channel: SingleCycle) -> list[str]:
    """Say what else is known of Lambda_1, and what it rests on."""
    sentences = [f"f1 is {format_estimate(channel.f1, at_most_one=True)}."] if channel.f1.low else []
    # The caveats of a first-order channel say where it comes from.
    sentences += fidelity_sentences(channel)[1 if channel.first_order else 0 :]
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
        f1 = format_estimate(with_error(theory.f1, theory.standard_errors.get("f1")), at_most_one=True)
        g = f" G = {format_number(bound.g(theory.logical_qubits))}." if bound.within_theorem else ""
        sentences.append(f"f1 = {f1}, so f1 >= 63/64 {'holds' if bound.within_theorem else 'fails'}.{g}")
    return sentences + warning_sentences(theory.warnings)


def plan_sentences(plan: Plan) -> list[str]:
    """Say what a plan assumes and promises."""
    reach = "Most such experiments would not determine the rate."
    if plan.precision is not None:
        reach = (
            f"Expect the error per cycle to within {format_number(100 * plan.precision, 2)}% of itself "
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
