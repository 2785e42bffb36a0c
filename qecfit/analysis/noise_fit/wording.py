"""The sentences of a noise fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qecfit.analysis.comparison.wording import p_value_phrase
from qecfit.core.digits import format_estimate, format_number, format_percent
from qecfit.core.estimate import Notice

if TYPE_CHECKING:
    from qecfit.analysis.noise_fit.result import Combination, NoiseFit


def misfit(scatter: float, *, unexplained: bool) -> Notice:
    """Say that shot noise does not explain the residuals, and whether scatter does."""
    if unexplained:
        return Notice(
            "noise-misfit",
            "Even the best strengths miss the data by more than shot noise and scatter. The intervals are "
            "widened, but if the model is wrong, so are the strengths.",
        )
    return Notice(
        "noise-misfit",
        f"Even the best strengths miss the data by more than shot noise. The intervals allow for "
        f"{scatter:.0%} scatter between runs; if it is the model that is wrong, so are the strengths.",
    )


def limits(singles_unused: str, *, converged: bool, profiled: bool) -> list[Notice]:
    """Say what was left out, and where the search fell short."""
    notices = []
    if singles_unused:
        reason = {
            "references": "their references show errors that the model does not describe",
            "no-channel": "the model has no Lambda_1",
        }[singles_unused]
        notices.append(
            Notice("noise-single-cycle-unused", f"The single-cycle records were left out: {reason}.")
        )
    if not converged:
        message = "The fit did not converge. Start from other values, or vary fewer."
        notices.append(Notice("noise-not-converged", message))
    if not profiled:
        message = (
            "The intervals come from the likelihood's curvature, and are left open where that is unreliable. "
            "In Python, fit_noise(..., profile=True) gives profile intervals, at a higher cost."
        )
        notices.append(Notice("noise-linear-intervals", message))
    return notices


def undetermined(combinations: Sequence["Combination"]) -> list[Notice]:
    """Name the strengths that the data does not fix, in at most one notice."""
    sentences = []
    for one in combinations:
        *others, last = one.leading
        if not one.determined:
            sentences.append(
                f"The data cannot tell {', '.join(others)} and {last} apart: it does not fix {one}."
                if others
                else f"The data says little about {last}: it is not fixed within a factor of 2."
            )
    return [Notice("noise-undetermined", " ".join(sentences))] if sentences else []


def describe(fit: "NoiseFit") -> str:
    """Write the fit as a table with its remarks."""
    rows = [("strength", "in the model", "fitted", "factor")]
    rows += [
        (name, format_number(one.nominal), format_estimate(one.probability), format_estimate(one.factor))
        for name, one in fit.strengths.items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    goodness = "" if fit.p_value is None else f"; goodness of fit {p_value_phrase(fit.p_value)}"
    return "\n".join(
        [
            f"Noise strengths of {fit.model}, per use ({format_percent(fit.confidence)} intervals{goodness})",
            *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
            *(
                f"The data fixes {one} to {100 * (one.relative_error or 0):.2g}% (one standard error)."
                for one in fit.combinations
                if one.determined
            ),
            *(f"{one.source}: {format_estimate(one.factor)} times" for one in fit.elements if one.off),
            *([f"With these strengths: {fit.refitted.summary}"] if fit.refitted else []),
            *(notice.message for notice in fit.warnings),
        ]
    )
