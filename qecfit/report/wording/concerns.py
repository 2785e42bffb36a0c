"""All that needs attention, grouped by warning code and with the gravest first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qecfit.analysis.dataset_result import Analysis
from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.codes import Gravity, about_code
from qecfit.core.estimate import Notice
from qecfit.data.experiments import describe_labels
from qecfit.report.wording.comparisons import ratio_name
from qecfit.report.wording.one_cycle import follows_the_paper
from qecfit.report.wording.phrases import varying_labels


@dataclass(frozen=True)
class Concern:
    """All the warnings with one code: each message with the experiments that have it."""

    code: str
    messages: dict[str, list[ExperimentResult]]

    @property
    def experiments(self) -> list[ExperimentResult]:
        """The experiments concerned; none for a warning about the whole analysis."""
        return list(dict.fromkeys(e for found in self.messages.values() for e in found))

    @property
    def gravity(self) -> Gravity:
        """How much it matters."""
        return about_code(self.code).gravity

    @property
    def gist(self) -> str:
        """The one message or, where there are several, what they have in common."""
        first, *others = self.messages
        return about_code(self.code).meaning if others else first


def concerns(analysis: Analysis) -> list[Concern]:
    """Group the warnings by their code."""
    grouped: dict[str, dict[str, list[ExperimentResult]]] = {}
    for experiment, notice in _warnings(analysis):
        found = grouped.setdefault(notice.code, {}).setdefault(notice.message, [])
        if experiment is not None and experiment not in found[-1:]:
            found.append(experiment)
    return sorted((Concern(*item) for item in grouped.items()), key=lambda concern: concern.gravity)


def pressing(found: Sequence[Concern], experiments: Sequence[ExperimentResult]) -> list[Concern]:
    """Return the concerns for the first screen. One about Theorem 1 goes where the theorem's finding does."""
    asked = any(map(follows_the_paper, experiments))
    return [concern for concern in found if asked or concern.code != "outside-theorem"]


def _warnings(analysis: Analysis) -> Iterator[tuple[ExperimentResult | None, Notice]]:
    yield from ((None, notice) for notice in analysis.warnings)
    for experiment in analysis.experiments:
        yield from ((experiment, notice) for notice in experiment.warnings)
    varying = varying_labels(analysis.experiments)
    named = [
        (describe_labels({key: value for key, value in fit.labels.items() if key in varying}), fit.warnings)
        for fit in analysis.suppression
    ]
    named += [(ratio_name(one) if len(analysis.ratios) > 1 else "", one.warnings) for one in analysis.ratios]
    for name, notices in named:
        for notice in notices:
            yield None, Notice(notice.code, f"[{name}] {notice.message}" if name else notice.message)
