"""The result of one model check, and the correction for their number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qecfit.core import tuning
from qecfit.core.estimate import Estimate
from qecfit.core.serialization import JsonForm, Serialized, stored_as
from qecfit.inference.checks.wording import Words, explain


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
    p_value
        How often data that follows the model shows an effect this large.
    adjusted_p_value
        `p_value` times the number of checks in the experiment, at most 1.
    size, size_name
        How large the effect is, and what that number measures.
    flagged
        Whether the adjusted p-value is below 0.04.
    explanation
        What was seen and what to do, or that nothing was.
    cycles, batch
        For ``"outlier"``, the cycle count of the run that lies farthest out, and its batch or time if it is
        one of several repeats.

    Examples
    --------
    >>> import qecfit
    >>> errors = [520, 2400, 4560, 8310, 13850, 17560]
    >>> data = qecfit.from_arrays(cycles=[1, 5, 10, 20, 40, 60], shots=50_000, errors=errors, pauli="Z")
    >>> checks = qecfit.analyze(data, method="ml").experiments[0].checks
    >>> [(check.code, check.flagged) for check in checks if check.code == "growing-rate"]
    [('growing-rate', False)]
    """

    code: str
    pauli: str
    p_value: float
    adjusted_p_value: float
    size: Estimate
    size_name: str
    flagged: bool
    explanation: str
    cycles: int | None = None
    batch: str | None = None

    _json = JsonForm(optional=("cycles", "batch"))


class UnadjustedCheck(NamedTuple):
    """A test's result before the correction for the number of tests."""

    code: str
    p_value: float
    size: Estimate
    words: Words
    cycles: int | None = None
    batch: str | None = None


def best_of(findings: Sequence[UnadjustedCheck]) -> list[UnadjustedCheck]:
    """Merge several tests for one effect into the strongest, with its p-value corrected for the choice."""
    if len(findings) < 2:
        return list(findings)
    best = min(findings, key=lambda finding: finding.p_value)
    return [best._replace(p_value=min(best.p_value * len(findings), 1))]


def conclude(findings: Sequence[tuple[str, UnadjustedCheck]]) -> tuple[Check, ...]:
    """Apply Bonferroni's correction, which also holds for Paulis that were read from the same shots."""
    adjusted = [min(float(finding.p_value) * len(findings), 1.0) for _, finding in findings]
    flagged: dict[str, list[str]] = {}
    for (pauli, finding), p_value in zip(findings, adjusted, strict=True):
        if p_value < tuning.FAMILY_LEVEL:
            flagged.setdefault(pauli, []).append(finding.code)
    return tuple(
        Check(
            code=finding.code,
            pauli=pauli,
            p_value=min(float(finding.p_value), 1.0),
            adjusted_p_value=p_value,
            size=finding.size,
            size_name=finding.words.size_name,
            flagged=p_value < tuning.FAMILY_LEVEL,
            explanation=explain(finding.code, finding.words.claim, flagged.get(pauli, [])),
            cycles=finding.cycles,
            batch=finding.batch,
        )
        for (pauli, finding), p_value in zip(findings, adjusted, strict=True)
    )
