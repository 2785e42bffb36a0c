"""The sentences of a comparison."""

import math
from collections.abc import Sequence

from qecfit.analysis.comparison.reference import Reference
from qecfit.analysis.comparison.target import Key, Target
from qecfit.analysis.comparison.verdict import Verdict
from qecfit.core.digits import format_estimate, format_p_value
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.spelling import spell
from qecfit.data.experiments import Experiment
from qecfit.paulis import RB

_PASSED_ON = ("few-samples", "no-single-decay", "flags-unused")
_INCONSISTENT = {
    "rate": "The error per cycle disagrees with the model. Check the noise of its cycle.",
    "preparation-or-readout": "Preparation or readout disagrees with the model. Check their noise in it.",
    "shape": "The shape of the decay disagrees with the model. Look for leakage or drift.",
    "unresolved": "The data disagrees with the model. More and longer cycle counts would show where.",
}


def p_value_phrase(p_value: float) -> str:
    """Write ``p = 0.43``, or a limit such as ``p > 0.9``."""
    text = format_p_value(p_value)
    return f"p {text}" if not 0.001 <= p_value <= 0.9 else f"p = {text}"


def summary(cause: str | None, verdict: Verdict, keys: list[Key], ratios: dict[Key, Estimate]) -> str:
    """Give the verdict in one sentence."""
    p = p_value_phrase(verdict.p_value)
    if cause == "rate":
        worst = max(verdict.rate_scores, key=lambda at: abs(verdict.rate_scores[at]))
        ratio = ratios[keys[worst]]
        size = "above" if verdict.rate_scores[worst] > 0 else "below"
        if ratio.value is not None:
            size = f"{format_estimate(ratio)} times"
        name = _describe(keys[worst])
        return f"The rate disagrees with the model ({p}): for {name} it is {size} the predicted."
    tested = [ratio for (_, single), ratio in ratios.items() if not single] or list(ratios.values())
    ends = [end for one in tested if one.high is not None for end in (one.low or 0, one.high)]
    span = f"; the measured rates are {min(ends):.3g} to {max(ends):.3g} times the predicted" if ends else ""
    others = "scatter between runs" if verdict.shot_noise_p_values else "the early cycles"
    shape = "its early cycles settle slowly" if verdict.slow else "no rate, amplitude or scatter fits it"
    return {
        None: f"The data is consistent with the model ({p}){span or ', but fixes no ratio of rates'}.",
        "preparation-or-readout": f"Only preparation or readout disagrees with the model ({p}){span}.",
        "shape": f"The curve's shape disagrees with the model ({p}): {shape}.",
        "unresolved": f"The data disagrees with the model ({p}), but cannot tell a wrong rate from "
        f"preparation, readout or {others}.",
    }[cause]


def verdict_notices(cause: str | None, verdict: Verdict) -> list[Notice]:
    """Say that the data disagrees, and what the verdict allows for or could not test."""
    notices = [Notice("model-inconsistent", _INCONSISTENT[cause])] if cause else []
    if verdict.scatter is not None:
        message = (
            f"The points stray from the model's curve as if the rate varied by "
            f"{math.hypot(*verdict.scatter):.0%} between runs. The verdict allows for that."
        )
        notices.append(Notice("model-scatter", message))
    if verdict.shot_noise_p_values:
        message = (
            "There are too few cycle counts to measure scatter between runs, so the verdict assumes shot "
            "noise alone. Five or more would settle it."
        )
        notices.append(Notice("scatter-not-tested", message))
    if "rate" not in verdict.p_values:
        message = (
            "The rate could not be tested apart from preparation and readout. That takes two or more cycle "
            "counts, in the data and in any simulated counts."
        )
        notices.append(Notice("rate-not-tested", message))
    return notices


def not_compared(reference: Reference, left_out: list[Key]) -> str:
    """Say why the model predicts nothing of these series."""
    reason = "has no such counts. Simulate the same bases and protocols"
    if reference.theory:
        reason = (
            "lacks syndrome marginal independence, so it has no single-cycle channel. Compare memory data, "
            "or set randomize_syndrome = true if the experiment did that"
        )
    return f"The model is not compared with {', '.join(map(_describe, left_out))}: it {reason}."


def coverage_notices(reference: Reference, targets: dict[Key, Target], left_out: list[Key]) -> list[Notice]:
    """Say what was measured that the model does not predict."""
    theory, notices = reference.theory, []
    if left_out:
        notices.append(Notice("not-compared", not_compared(reference, left_out)))
    if unknown := [
        (key[0], *names)
        for key, target in targets.items()
        for names, known in zip(target.series.settings, target.known, strict=True)
        if not known
    ]:
        notices.append(unknown_settings(unknown, "so only the rate is compared there"))
    return notices + [notice for notice in (theory.warnings if theory else ()) if notice.code in _PASSED_ON]


def unknown_settings(settings: Sequence[tuple[str, str, str]], consequence: str) -> Notice:
    """Name the (pauli, prep, meas) of the data for which the model has no preparation or no readout."""
    named = [
        " ".join([pauli, *(f"{key}={name}" for key, name in (("prep", prep), ("meas", meas)) if name)])
        for pauli, prep, meas in settings
    ]
    listed = ", ".join(named[:4]) + (" and others" if len(named) > 4 else "")
    return Notice(
        "setting-not-in-model",
        f"No one preparation and readout of the model matches {listed}, {consequence}. Use the same names in "
        "the model as in the data's prep and meas.",
    )


def mismatch_notices(experiment: Experiment, decoding: str, post_selected: bool) -> list[Notice]:
    """Warn where the data was processed in another way than the model, which has this `decoding`."""
    notices, records = [], experiment.records
    circuits, per_cycle = spell("model", "circuits"), spell("set", {"decoding": "per-cycle"})
    message = {
        ("history", "per-cycle"): "The data was decoded over its whole history, but the model corrects each "
        f"cycle alone, which errs more often. Use {circuits}, or counts simulated with the same decoder.",
        ("unknown", "per-cycle"): "The model corrects each cycle alone, which errs more often than matching "
        f"over the whole history. If the data was decoded that way, use {circuits}; if not, add {per_cycle}.",
        ("per-cycle", "history"): "The data was corrected in each cycle, but the model's counts were decoded "
        "over their whole history. Simulate them with the data's decoder.",
    }.get((experiment.decoding, decoding))
    if message and (records.protocol != "single-cycle").any():
        notices.append(Notice("model-decoding", message))
    if records.discards.any() and not post_selected:
        notices.append(
            Notice("model-post-selection", "The data is post-selected, but the model keeps every shot.")
        )
    return notices


def _describe(key: Key) -> str:
    name, single = key
    return "benchmarking" if name == RB else f"{name} in a single cycle" if single else name
