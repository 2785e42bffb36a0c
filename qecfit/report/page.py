"""The report as one offline web page."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.parallel import map_chunks
from qecfit.io.write.atomic import PathLike, atomic_write, check_output
from qecfit.report.figures import Image, campaign_sketches, embed_experiments
from qecfit.report.markup import render
from qecfit.report.tables.experiment import TABLES
from qecfit.report.tables.summary import analysis_tables
from qecfit.report.tables.table import Table
from qecfit.report.wording import findings
from qecfit.report.wording.methods import methods_paragraph
from qecfit.report.wording.phrases import short_names, some

# Figures take about a second and 150 kB for each experiment.
MOST_ILLUSTRATED = 40
_ROUTINE = {"excess-scatter", "outside-theorem", "upper-limit"}
# Each section of an experiment: its figures and its tables.
_SECTIONS = {
    "Decays": (("decay", "residuals"), ("decays", "details", "settings")),
    "Comparison with theory": (("comparison",), ("comparison", "channel-comparison")),
    "How much the rate hangs on assumptions": (("window", "assumptions"), ("other-fits",)),
    "Single-cycle channel": (("channel",), ("channel", "channel-against-decays")),
    "Theorem 1": ((), ("bound", "assumptions")),
    "Posterior": (("posterior", "joint-posterior"), ()),
    "Model checks": ((), ("checks",)),
}


@dataclass(frozen=True)
class _Section:
    title: str
    sentences: list[str]
    images: list[Image]
    tables: list[Table]


def write_report(
    analysis: Analysis,
    path: PathLike,
    *,
    title: str | None = None,
    jobs: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Path:
    """Write an analysis as one HTML file that needs no network, and return its path.

    Every experiment has its tables. Of more than 40, those that most need attention have figures.
    A failed write leaves any earlier file whole, and no input is ever overwritten.
    """
    check_output(path, analysis.inputs)
    experiments = analysis.experiments
    illustrated = sorted(experiments, key=_urgency, reverse=True)[:MOST_ILLUSTRATED]
    completed = replace(analysis, experiments=tuple(illustrated)).with_other_fits(jobs=jobs).experiments
    drawn, _ = map_chunks(
        embed_experiments, completed, slow=True, jobs=jobs, executor=None, progress=progress
    )
    extras = dict(zip(illustrated, zip(completed, drawn, strict=True), strict=True))
    sections = {e: _sections(*extras.get(e, (e, []))) for e in experiments}
    sketches = campaign_sketches(analysis)
    # Only a small figure stays legible beside the findings.
    small = [sketch for sketch in sketches if sketch.size[0] * sketch.size[1] < 22]
    text = render(
        "page.html",
        title=title or analysis.provenance.title or _title(analysis),
        analysis=analysis,
        overview=findings.overview(analysis),
        findings=findings.findings(analysis),
        concerns=findings.concerns(analysis),
        images=[sketch.embedded() for sketch in sketches if sketch in small],
        large_images=[sketch.embedded() for sketch in sketches if sketch not in small],
        tables=analysis_tables(analysis, ("suppression", "distances", "decays", "fidelity", "comparison")),
        names=short_names(experiments),
        numbers={experiment: number for number, experiment in enumerate(experiments, 1)},
        sections=sections,
        illustrated=len(illustrated),
        methods=methods_paragraph(analysis),
        options=analysis.options.to_dict(),
    )
    with atomic_write(path, inputs=analysis.inputs) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return Path(path)


def _title(analysis: Analysis) -> str:
    files = [Path(source.partition("  ")[2]).name for source in analysis.provenance.sources]
    return ": ".join(filter(None, ["Logical error rates", some(files, 3, ", ")]))


def _urgency(experiment: ExperimentResult) -> int:
    disagrees = bool(experiment.comparison and experiment.comparison.verdict == "inconsistent")
    return disagrees + len({notice.code for notice in experiment.warnings} - _ROUTINE)


def _sections(experiment: ExperimentResult, images: list[Image]) -> list[_Section]:
    channel, comparison = experiment.single_cycle, experiment.comparison
    sentences = {
        "Comparison with theory": [comparison.summary] if comparison else [],
        "Single-cycle channel": findings.channel_sentences(channel) if channel else [],
        "Theorem 1": [experiment.theorem.summary],
    }
    sections = [
        _Section(
            title,
            sentences.get(title, []),
            [image for image in images if image.kind in kinds],
            [table for name in names if (table := TABLES[name](experiment).keep())],
        )
        for title, (kinds, names) in _SECTIONS.items()
    ]
    return [section for section in sections if section.sentences or section.images or section.tables]
