"""Recognising counts that cannot determine a decay rate, before any method fits them."""

import numpy as np

from qecfit.core.estimate import Notice
from qecfit.inference.decay.series import Series

# Thresholds in standard errors of the shot noise.
_SIGNAL = 3.5
_TREND = 3.0
_INVERTED = 5.0


def why_undetermined(series: Series, *, first_point_is_free: bool) -> Notice | None:
    """Return the reason why `series` has no decay rate, or None if it may have one.

    `first_point_is_free` says that the fit can explain an odd first point of a setting as a transient.
    """
    if len(series) == 0:
        return Notice("no-data", "No kept shots lie in the fit window. Widen --min-cycles or --max-cycles.")
    if len(series) == len(series.settings):
        each = (
            " for each preparation and measurement" if len(series) > 1 else f" (K = {series.cycles[0]:.0f})"
        )
        return Notice(
            "one-cycle-count",
            f"There is only one cycle count{each}, so the error per cycle cannot be told from preparation "
            "and readout error. Measure at three or more cycle counts.",
        )
    limit = series.outcome.asymptote
    signal = (limit - series.errors / series.shots) / np.sqrt(limit * max(1 - limit, 1e-18) / series.shots)
    inverted = (signal < -_INVERTED) & (series.deficit > 1.2)
    if inverted.any() and (inverted[series.starts].any() or (inverted[:-1] & (signal[1:] > _INVERTED)).any()):
        return Notice(
            "not-a-decay",
            f"Far more than {limit:.0%} of the shots fail at K = {series.cycles[inverted][0]:.0f}, which is "
            "not a decay. Check that the counts are errors and not successes, and that the prepared value "
            "and any flips applied on purpose are accounted for.",
        )
    if signal.max() < _SIGNAL and signal.sum() < _SIGNAL * np.sqrt(len(series)):
        return Notice(
            "saturated",
            f"Every point is within shot noise of {limit:.0%} failures, so no decay is left to fit. Measure "
            "at fewer cycles, or with more shots.",
        )
    if _trend(series) < -_TREND:
        later = np.ones(len(series), dtype=bool)
        later[series.starts] = False
        if not first_point_is_free or _trend(series.select(later)) < _TREND:
            return Notice(
                "not-a-decay",
                "Errors fall as cycles are added, so this is not a decay and has no error per cycle. Check "
                "that it is a memory experiment (a stability experiment behaves like this) and that the "
                "counts are errors, not successes.",
            )
    return None


def only_a_range(detail: str) -> Notice:
    """Return the warning for a rate of which the data gives limits but no value."""
    return Notice(
        "rate-not-determined",
        f"Too few cycle counts show a decay to determine the error per cycle. {detail}",
    )


def _trend(series: Series) -> float:
    """Return the Cochran-Armitage score for failures rising with K, within settings."""
    index, shots = series.setting, series.shots
    total = np.bincount(index, shots)
    mean = (np.bincount(index, series.errors) / total)[index]
    centred = series.cycles - (np.bincount(index, shots * series.cycles) / total)[index]
    variance = float(np.sum(mean * (1 - mean) * shots * centred**2))
    return float(np.sum((series.errors - shots * mean) * centred)) / variance**0.5 if variance > 0 else 0.0
