"""The error budget at fitted noise, whose strengths have errors of their own."""

import math
from collections.abc import Mapping
from dataclasses import replace

from qecfit.analysis.budget.result import BudgetEntry, ErrorBudget
from qecfit.core.estimate import Estimate


def at_fitted_noise(
    budget: ErrorBudget, factors: Mapping[str, float], intervals: Mapping[str, Estimate]
) -> ErrorBudget:
    """Widen each entry by the interval of its source's factor, and put the largest share first."""
    entries = [
        _widened(one, factors[one.source], intervals[one.source]) if one.source in intervals else one
        for one in budget
    ]
    return replace(budget, entries=tuple(sorted(entries, key=lambda one: -(one.share.value or 0))))


def _widened(entry: BudgetEntry, factor: float, interval: Estimate) -> BudgetEntry:
    """At r times its strength, a source with the share s has about r s/(1 - s + r s). The rest follows it."""
    share = min(max(entry.share.value or 0, 0), 1)
    ratios = ((interval.low or factor) / factor, (interval.high or factor) / factor)
    down, up = (ratio / (1 - share + ratio * share) - 1 for ratio in ratios)

    def widen(one: Estimate) -> Estimate:
        if one.value is None or one.low is None or one.high is None:
            return one
        below, above = (
            math.hypot(end - one.value, change * one.value)
            for end, change in ((one.low, down), (one.high, up))
        )
        return Estimate(one.value, one.value - below, one.value + above)

    return replace(
        entry,
        sensitivity=widen(entry.sensitivity),
        share=widen(entry.share),
        halving_gain=widen(entry.halving_gain),
    )
