"""The result of one model check, and the correction for their number."""

from collections.abc import Sequence
from dataclasses import dataclass

from qecfit.core.estimate import Estimate
from qecfit.core.serialization import Serialized, stored_as

FAMILY_LEVEL = 0.04

# Each of these effects bends the decay or moves a part of it, so one cause can set off several.
_ALIKE = {
    "slow-decay": "a slow decay",
    "growing-rate": "a growing rate",
    "asymptote": "a shifted asymptote",
    "drift": "drift",
    "outlier": "an outlying run",
    "post-selection": "post-selection",
    "settings-differ": "settings that differ",
}


@stored_as("Check")
@dataclass(frozen=True, kw_only=True)
class Check(Serialized):
    """One test of one decay against the fitted model.

    Attributes
    ----------
    code
        ``"slow-decay"``, ``"growing-rate"``, ``"asymptote"``, ``"drift"``, ``"outlier"``,
        ``"post-selection"`` or ``"settings-differ"``.
    pauli
        The decay's Pauli, or ``"rb"`` for randomized benchmarking.
    adjusted_p_value
        `p_value` times the number of checks in the experiment, at most 1.
    size, size_name
        How large the effect is, and what that number measures.
    flagged
        Whether the adjusted p-value is below 0.04.
    """

    code: str
    pauli: str
    p_value: float
    adjusted_p_value: float
    size: Estimate
    size_name: str
    flagged: bool
    explanation: str


@dataclass(frozen=True)
class Finding:
    """A test's outcome before the correction.

    Attributes
    ----------
    claim
        What to say if it is flagged: the effect, its usual causes and what to do.
    """

    code: str
    p_value: float
    size: Estimate
    size_name: str
    claim: str


def best_of(findings: Sequence[Finding]) -> list[Finding]:
    """Merge several tests for one effect into the strongest, with its p-value corrected for the choice."""
    if len(findings) < 2:
        return list(findings)
    best = min(findings, key=lambda finding: finding.p_value)
    return [Finding(best.code, min(best.p_value * len(findings), 1), best.size, best.size_name, best.claim)]


def conclude(findings: Sequence[tuple[str, Finding]]) -> tuple[Check, ...]:
    """Apply Bonferroni's correction, which also holds for Paulis that were read from the same shots."""
    adjusted = [min(float(finding.p_value) * len(findings), 1.0) for _, finding in findings]
    flagged: dict[str, list[str]] = {}
    for (pauli, finding), p_value in zip(findings, adjusted, strict=True):
        if p_value < FAMILY_LEVEL:
            flagged.setdefault(pauli, []).append(finding.code)
    return tuple(
        Check(
            code=finding.code,
            pauli=pauli,
            p_value=min(float(finding.p_value), 1.0),
            adjusted_p_value=p_value,
            size=finding.size,
            size_name=finding.size_name,
            flagged=p_value < FAMILY_LEVEL,
            explanation=_explain(finding, flagged.get(pauli, [])),
        )
        for (pauli, finding), p_value in zip(findings, adjusted, strict=True)
    )


def _explain(finding: Finding, flagged: list[str]) -> str:
    if finding.code not in flagged:
        return f"No evidence of {_ALIKE[finding.code]}. The size's interval shows what the data still allows."
    others = [_ALIKE[code] for code in flagged if code != finding.code]
    if not others:
        return finding.claim
    return (
        f"{finding.claim} This decay is also flagged for {' and for '.join(others)}. One cause can set off "
        "several checks, and the data may not tell them apart."
    )


def percent(size: Estimate, sign: float = 1) -> str:
    """Write a relative size with its interval.

    >>> percent(Estimate(-0.25, -0.31, -0.042), -1)
    '25% (4.2% to 31%)'
    """
    value, *ends = (100 * sign * (number or 0) for number in (size.value, size.low, size.high))
    value_text, low, high = (f"{x:.0f}%" if abs(x) >= 10 else f"{x:.2g}%" for x in (value, *sorted(ends)))
    return f"{value_text} ({low} to {high})"
