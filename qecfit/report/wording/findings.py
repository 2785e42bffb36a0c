"""The first screen of the terminal and the page: which questions it answers, and in which order."""

from collections.abc import Sequence
from dataclasses import replace

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.digits import format_percent
from qecfit.report.wording import one_cycle
from qecfit.report.wording.across import mean_rates, suppression_finding, threshold_finding, trend_finding
from qecfit.report.wording.against_model import model_findings
from qecfit.report.wording.comparisons import (
    break_even_finding,
    footprint_finding,
    lifetime_finding,
    ratio_findings,
)
from qecfit.report.wording.phrases import common_labels, count
from qecfit.report.wording.rates import rate_findings
from qecfit.report.wording.topic import Finding

SIMULATED = "Simulated data"
METHODS = {"bayes": "Bayesian fit", "ml": "maximum-likelihood fit", "log-linear": "log-linear fit"}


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
    """Answer the questions about an analysis in the order of their asking, if the data speaks to them."""
    experiments = analysis.experiments
    rates = rate_findings(experiments, mean_rates(analysis))
    threshold, trend = threshold_finding(analysis), trend_finding(analysis)
    scaling = [suppression_finding(analysis), footprint_finding(analysis)]
    # What an option asked for comes first.
    ratios = ratio_findings(analysis)
    leading, hints = ([threshold, *ratios], []) if analysis.ratios else ([threshold], ratios)
    if threshold and any(scaling):
        rates = [replace(one, later=True) for one in rates]  # The extremes of a sweep are only its corners.
    if trend.trouble:
        # A rate that moved is first of all what it is now.
        rates = [replace(one, sentences=[*one.sentences, "Averaged over all runs."]) for one in rates]
        return _in_order(experiments, [*leading, trend], [*rates, *scaling, *hints])
    return _in_order(experiments, leading, [*rates, *scaling, trend, *hints])


def experiment_findings(experiment: ExperimentResult) -> list[Finding]:
    """Answer the questions about one experiment."""
    return _in_order([experiment], [], rate_findings([experiment]))


def _in_order(
    experiments: Sequence[ExperimentResult], leading: Sequence[Finding], rates: Sequence[Finding]
) -> list[Finding]:
    """Put the findings of the experiments themselves around those on the rates."""
    channel, fidelity = one_cycle.channel_finding(experiments), one_cycle.fidelity_finding(experiments)
    markovian, theorem = one_cycle.markovian_finding(experiments), one_cycle.theorem_finding(experiments)
    gain, lifetime = break_even_finding(experiments), lifetime_finding(experiments)
    model = model_findings(experiments)
    early, late = [gain, lifetime], []
    if not gain and not any(e.in_time for e in experiments):
        # A cycle time that only the file states is no question, and yields to those about a model.
        crowded = any(model) and experiments[0].options.cycle_time is None
        early, late = [], [replace(lifetime, later=crowded)]
    if not any(map(one_cycle.follows_the_paper, experiments)):
        found = [*rates, channel, *model, *late, markovian, fidelity, theorem]
    elif channel or any(e.single_cycle and not e.single_cycle.first_order for e in experiments):
        # Tomography and the single-cycle protocol are run for the channel.
        found = [channel, fidelity, *rates, *model, markovian, theorem, *late]
    else:
        found = [*rates, fidelity, *model, markovian, theorem, *late]
    return [finding for finding in (*leading, *early, *found) if finding]
