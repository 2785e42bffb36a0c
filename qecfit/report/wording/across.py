"""Findings that span experiments or runs."""

from qecfit.analysis.campaign.ratio import RateRatio
from qecfit.analysis.dataset_result import Analysis
from qecfit.core.digits import format_estimate
from qecfit.report.wording.finding import MOST_FIGURES, Finding


def mean_rates(analysis: Analysis) -> Finding | None:
    """Give the mean rate at each distance, where one campaign has them all."""
    if len(analysis.suppression) != 1:
        return None
    return Finding.of_rates(
        [
            (f"d = {m.distance}", format_estimate(m.error_per_cycle))
            for m in analysis.suppression[0].means[:MOST_FIGURES]
        ],
        [],
    )


def campaign_findings(analysis: Analysis, ratio: RateRatio | None) -> list[Finding]:
    """Give the suppression, the threshold, the trend and a ratio."""
    return [Finding("Suppression", [("", format_estimate(fit.factor))]) for fit in analysis.suppression[:1]]
