"""The sentences of a comparison."""

import math
from typing import TYPE_CHECKING

from qecfit.analysis.comparison.targets import Key
from qecfit.analysis.comparison.verdict import Verdict
from qecfit.core.estimate import Estimate, Notice
from qecfit.data.experiments import Experiment
from qecfit.paulis import RB

if TYPE_CHECKING:
    from qecfit.theory import TheoryResult


def summary(cause: str | None, verdict: Verdict, keys: list[Key], ratios: dict[Key, Estimate]) -> str:
    """Give the verdict in one sentence."""
    p = "p < 1e-9" if verdict.p_value < 1e-9 else f"p = {verdict.p_value:.2g}"
    if cause == "rate":
        worst = max(verdict.rate_scores, key=lambda at: abs(verdict.rate_scores[at]))
        ratio = ratios[keys[worst]]
        size = "above" if verdict.rate_scores[worst] > 0 else "below"
        if ratio.value is not None and ratio.low is not None and ratio.high is not None:
            digits = min(max(2, 1 - math.floor(math.log10(max(ratio.high - ratio.low, 1e-9)))), 6)
            size = f"{ratio.value:.{digits}f} ({ratio.low:.{digits}f} to {ratio.high:.{digits}f}) times"
        name = _describe(keys[worst])
        return f"The rate disagrees with the model ({p}): for {name} it is {size} the predicted."
    tested = [ratio for (_, single), ratio in ratios.items() if not single] or list(ratios.values())
    ends = [end for one in tested if one.high is not None for end in (one.low or 0, one.high)]
    span = f"; the measured rates are {min(ends):.3g} to {max(ends):.3g} times the predicted" if ends else ""
    others = (
        "preparation, readout or scatter between runs"
        if verdict.shot_noise_p_values
        else "preparation or readout"
    )
    return {
        None: f"The data is consistent with the model ({p}){span or ', but fixes no ratio of rates'}.",
        "preparation-or-readout": f"Only preparation or readout disagrees with the model ({p}){span}.",
        "shape": f"The curve's shape disagrees with the model ({p}): no rate, amplitude or scatter fits it.",
        "unresolved": f"The data disagrees with the model ({p}), but cannot tell a wrong rate from {others}.",
    }[cause]


def notices_of(
    experiment: Experiment, theory: "TheoryResult | None", verdict: Verdict, left_out: list[Key]
) -> tuple[Notice, ...]:
    """Say what the verdict allows for, and what it leaves out."""
    notices = {}
    if verdict.scatter is not None:
        notices["model-scatter"] = (
            f"The points stray from the model's curve by more than shot noise, as if the rate varied by "
            f"{verdict.scatter:.0%} between runs. The verdict allows for that, so it speaks of the mean rate."
        )
    if verdict.shot_noise_p_values:
        notices["scatter-not-tested"] = (
            "There are too few cycle counts to measure scatter between runs, so the verdict assumes shot "
            "noise alone. Five or more would settle it."
        )
    if left_out:
        reason = (
            "it has no Lambda_1, for want of syndrome marginal independence"
            if theory
            else "it has no such counts"
        )
        notices["not-compared"] = (
            f"The model is not compared with {', '.join(map(_describe, left_out))}: {reason}."
        )
    if "rate" not in verdict.p_values:
        notices["rate-not-tested"] = (
            "The rate could not be tested apart from preparation and readout. That takes two or more cycle "
            "counts, in the data and in any simulated counts."
        )
    if theory and experiment.decoding == "history":
        notices["model-decoding"] = (
            "The data was decoded over its whole history, but the model corrects each cycle by itself. Give "
            "counts simulated with the same decoder as the model."
        )
    if theory and experiment.records.discards.any():
        notices["model-post-selection"] = "The data is post-selected, but the model keeps every shot."
    passed_on = [n for n in theory.warnings if n.code in ("few-samples", "no-single-decay")] if theory else []
    return (*(Notice(code, message) for code, message in notices.items()), *passed_on)


def _describe(key: Key) -> str:
    name, single = key
    return "benchmarking" if name == RB else f"{name} in a single cycle" if single else name
