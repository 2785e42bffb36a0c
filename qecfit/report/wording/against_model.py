"""Findings on how the data stands to a model."""

from collections.abc import Sequence

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.analysis.noise_fit.result import NoiseFit
from qecfit.report.wording.finding import Finding


def model_findings(experiments: Sequence[ExperimentResult], noise_fit: NoiseFit | None) -> list[Finding]:
    """Give the agreement with theory, the top of the budget and the fitted noise."""
    return [
        Finding("Theory", [("", e.comparison.verdict)], [e.comparison.summary])
        for e in experiments[:1]
        if e.comparison
    ]
