"""The report as one offline web page."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from qecfit.analysis.campaign.ratio import RateRatio
from qecfit.analysis.dataset_result import Analysis, including
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.codes import Gravity, about_code
from qecfit.core.parallel import map_in_order
from qecfit.core.spelling import spell
from qecfit.io.write.atomic import PathLike, atomic_write, check_output
from qecfit.io.write.kinds import REPORT
from qecfit.report.figures import Image, Sketch, campaign_sketches, experiment_sketches
from qecfit.report.markup import render
from qecfit.report.sections import OF_THE_PAPER, campaign_sections, closing_sections, experiment_sections
from qecfit.report.wording import findings
from qecfit.report.wording.concerns import concerns, pressing
from qecfit.report.wording.methods import methods_paragraph
from qecfit.report.wording.one_cycle import follows_the_paper
from qecfit.report.wording.phrases import short_names, some

# An experiment's figures take far longer than its fit. Of more experiments than this, only so many get
# figures, and only their main one.
MOST_ILLUSTRATED = 3
_MAIN_FIGURE = "decay"
# The first screen shows its first finding's figure, the decay, or else the first of these that the page has.
_BESIDE_THE_DECAY = ("lifetime", "sweep", "sweep-factor", "trend", "budget", "suppression", "overview")


def write_report(
    analysis: Analysis,
    path: PathLike,
    *,
    title: str | None = None,
    jobs: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
    all_figures: bool = False,
    ratio: RateRatio | None = None,
    overwrite: bool = False,
) -> Path:
    """Write an analysis as one HTML file that needs no network.

    A failed write leaves any earlier file whole, and no input is ever overwritten.

    Parameters
    ----------
    analysis
        What `analyze` or `load_results` returned.
    path
        The file to write.
    title
        The page's title. By default, the data's.
    jobs, progress
        The processes that draw, and a function that is called with the figures done and their total.
    all_figures
        Draw every figure of every experiment. Otherwise, of more than three experiments, only the three that
        most need attention get a figure of their own. Every experiment has its tables either way.
    ratio
        What `Analysis.ratio` returned, to stand among the findings.
    overwrite
        Replace a file that is not an earlier output of this kind.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import qecfit
    >>> analysis = qecfit.analyze(qecfit.load_example("willow"), method="ml")
    >>> write_report(analysis, "willow.html", title="Willow").name
    'willow.html'
    """
    check_output(path, analysis.inputs, kind=REPORT, overwrite=overwrite)
    analysis = including(analysis, ratio)
    whole = all_figures or len(analysis.experiments) <= MOST_ILLUSTRATED
    if whole:
        analysis = analysis.with_other_fits(jobs=jobs)
    experiments = analysis.experiments
    sketches = {None: campaign_sketches(analysis)} | _illustrations(experiments, whole)
    images = _draw(sketches, jobs, progress)
    spanning = images[None] + (images[experiments[0]] if len(experiments) == 1 else [])
    found, warned = findings.findings(analysis), concerns(analysis)
    answers = [finding for finding in found if not finding.later]
    first = _first_screen(spanning, answers[0].plot if answers else _MAIN_FIGURE)
    if len(experiments) == 1:
        images[experiments[0]] = [image for image in images[experiments[0]] if image not in first]
    text = render(
        "page.html",
        title=title or analysis.provenance.title or _title(analysis),
        analysis=analysis,
        overview=findings.overview(analysis),
        findings=answers,
        concerns=(urgent := pressing(warned, experiments)),
        later=[finding for finding in found if finding.later],
        later_concerns=[concern for concern in warned if concern not in urgent],
        closing=closing_sections(analysis),
        unlisted=() if any(map(follows_the_paper, experiments)) else OF_THE_PAPER,
        images=first,
        spanning=campaign_sections(analysis, [one for one in images[None] if one not in first]),
        sections={e: experiment_sections(e, images.get(e, [])) for e in experiments},
        names=short_names(experiments),
        numbers={experiment: number for number, experiment in enumerate(experiments, 1)},
        gravity=lambda code: about_code(code).gravity.name.lower(),
        more_figures=None if whole else spell("all_figures", True),
        methods=methods_paragraph(analysis),
        options=analysis.options.to_dict(),
    )
    with atomic_write(path, inputs=analysis.inputs, kind=REPORT, overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return Path(path)


def _illustrations(
    experiments: Sequence[ExperimentResult], whole: bool
) -> dict[ExperimentResult | None, list[Sketch]]:
    if whole:
        return {experiment: experiment_sketches(experiment) for experiment in experiments}
    urgent = sorted(filter(_urgency, experiments), key=_urgency, reverse=True)[:MOST_ILLUSTRATED]
    return {e: [one for one in experiment_sketches(e) if one.kind == _MAIN_FIGURE] for e in urgent}


def _urgency(experiment: ExperimentResult) -> int:
    return sum((Gravity.NOTE - about_code(notice.code).gravity) ** 2 for notice in experiment.warnings)


def _draw(
    sketches: dict[ExperimentResult | None, list[Sketch]],
    jobs: int | None,
    progress: Callable[[int, int], None] | None,
) -> dict[ExperimentResult | None, list[Image]]:
    owners = [(owner, sketch) for owner, listed in sketches.items() for sketch in listed]
    images: dict[ExperimentResult | None, list[Image]] = {owner: [] for owner in sketches}
    drawn = map_in_order(Sketch.embedded, [sketch for _, sketch in owners], jobs=jobs, ahead=len(owners))
    with closing(drawn):
        for done, ((owner, _), image) in enumerate(zip(owners, drawn, strict=True), 1):
            images[owner].append(image)
            if progress:
                progress(done, len(owners))
    return images


def _first_screen(images: Sequence[Image], leading: str) -> list[Image]:
    """Choose up to two figures that stay legible beside the findings."""
    small = [image for image in images if image.height <= 340]
    kinds = dict.fromkeys((leading, _MAIN_FIGURE, *_BESIDE_THE_DECAY))
    ranked = [next((one for one in small if one.kind == kind), None) for kind in kinds]
    return [image for image in ranked if image][:2]


def _title(analysis: Analysis) -> str:
    # A source is its SHA-256, two spaces and its path.
    files = [Path(source.split("  ", 1)[-1]).name for source in analysis.provenance.sources]
    return ": ".join(filter(None, ["Logical error rates", some(files, 3, ", ")]))
