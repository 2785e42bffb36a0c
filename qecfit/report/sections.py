"""The sections of the page: which sentences, figures and tables go together. An empty one is left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.report.figures import Image
from qecfit.report.tables.experiment import CHI_BESIDE_MODEL, TABLES
from qecfit.report.tables.summary import analysis_tables
from qecfit.report.tables.table import Table
from qecfit.report.wording import details

# By title: the kinds of figure, and the names of the tables.
_Layout = Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]]
_OF_A_CAMPAIGN: _Layout = {
    "Ratios": ((), ("ratios",)),
    "Lifetimes": (("lifetime",), ("lifetimes",)),
    "Sweep": (("sweep", "sweep-factor"), ("crossings", "footprint")),
    "Suppression": (("suppression",), ("suppression", "distances")),
    "Over time": (("trend",), ("trends", "runs")),
    "All rates": (("decay", "overview"), ("decays", "conventions")),
    "Syndromes": (("detection", "correlations"), ("detection", "memory")),
    "Leakage": (("leakage",), ("leakage",)),
    "Fidelity": ((), ("fidelity", "logical-channel")),
    "Markovian": ((), ("markovian",)),
    "Against the model": (("comparison", "budget"), ("comparison", "unexplained", "budget", "noise-fit")),
}
_OF_AN_EXPERIMENT: _Layout = {
    "Decays": (("decay", "residuals"), ("decays", "conventions", "transients", "details", "settings")),
    "Logical channel": (("transfer-matrix", "bloch"), ("logical-channel",)),
    "Theory": (("comparison",), ("comparison", "channel-comparison")),
    "Error budget": (("budget",), ("fitted-budget", "budget", "unexplained")),
    "Fitted noise": (("chip",), ("noise-fit", "elements")),
    "Edges": (("edges",), ("edges",)),
    "Syndromes": (("detection", "correlations", "detectors"), ("detection", "detectors", "memory")),
    "Leakage": (("leakage",), ("leakage", "leaked-qubits")),
    "Single-cycle channel": (("channel",), ("channel", "channel-against-decays")),
    "Markovian": ((), ("checks",)),
    "Theorem 1": ((), ("bound", "bound-intervals", "assumptions")),
    "Other fits": (("window", "assumptions"), ("other-fits",)),
    "Posterior": (("posterior", "joint-posterior"), ()),
}
# The sections that the page's contents list only where f1 and Theorem 1 are the experiment's question.
OF_THE_PAPER = ("Fidelity", "Single-cycle channel", "Theorem 1")


@dataclass(frozen=True)
class Section:
    """One heading of the page with what stands under it."""

    title: str
    sentences: Sequence[str]
    images: Sequence[Image]
    tables: Sequence[Table]


def campaign_sections(analysis: Analysis, images: Sequence[Image]) -> list[Section]:
    """Return the sections that span experiments."""
    names = [name for _, names in _OF_A_CAMPAIGN.values() for name in names]
    if len(analysis.experiments) == 1:
        names = [name for name in names if name not in TABLES]
    tables = analysis_tables(analysis, names)
    return _fill(_OF_A_CAMPAIGN, {}, images, tables)


def closing_sections(analysis: Analysis) -> list[Section]:
    """Return the sections that follow the experiments', since they speak of the model alone."""
    layout: _Layout = {"Single-cycle protocol": ((), ("injections",))}
    sentences = {"Single-cycle protocol": [details.INJECTIONS] if analysis.injections else []}
    return _fill(layout, sentences, [], analysis_tables(analysis, ["injections"]))


def experiment_sections(experiment: ExperimentResult, images: Sequence[Image]) -> list[Section]:
    """Return the sections of one experiment."""
    channel, comparison = experiment.single_cycle, experiment.comparison
    tables = {name: make(experiment) for name, make in TABLES.items()}
    tables["comparison"] = tables["comparison"].without(*CHI_BESIDE_MODEL)
    sentences: dict[str, Sequence[str]] = {
        "Theory": [comparison.summary, str(experiment.simulation or "")] if comparison else [],
        "Logical channel": experiment.logical_channel.undetermined if experiment.logical_channel else [],
        "Single-cycle channel": details.channel_sentences(channel) if channel else [],
        "Markovian": [f"{experiment.markovian.verdict.title()}. {experiment.markovian.evidence}"],
        "Theorem 1": [details.THEOREM, experiment.theorem.summary],
    }
    if not any(fit.determined for fit in experiment.fits.values()) and not experiment.f1.low:
        del sentences["Theorem 1"], sentences["Single-cycle channel"], tables["assumptions"]
    return _fill(_OF_AN_EXPERIMENT, sentences, images, tables)


def _fill(
    layout: _Layout,
    sentences: Mapping[str, Sequence[str]],
    images: Sequence[Image],
    tables: Mapping[str, Table],
) -> list[Section]:
    sections = (
        Section(
            title,
            sentences.get(title, []),
            [image for image in images if image.kind in kinds],
            [table for name in names if name in tables and (table := tables[name].informative())],
        )
        for title, (kinds, names) in layout.items()
    )
    return [section for section in sections if section.sentences or section.images or section.tables]
