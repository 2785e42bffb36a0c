"""The estimate of the single-cycle logical channel Lambda_1."""

from dataclasses import dataclass, field
from typing import Any

from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice


@dataclass(frozen=True)
class AssumedFidelity:
    """A value of f1 that the data gives only under an assumption that it cannot test.

    Attributes
    ----------
    assumption
        ``"independent-xz"`` or ``"independent-qubits"``.
    """

    assumption: str
    explanation: str
    f1: Estimate

    def to_dict(self) -> dict[str, Any]:
        """Return the form used in JSON."""
        return {"assumption": self.assumption, "explanation": self.explanation, "f1": self.f1.to_dict()}


@dataclass(frozen=True)
class DecayComparison:
    """One Pauli's single-cycle flip probability q_P beside its decay's error per cycle.

    Attributes
    ----------
    ratio
        The error per cycle over q_P.
    allowed_low, allowed_high
        The ratios that the second-order difference between Lambda_1 and the decay accounts for.
    verdict
        ``"consistent"``; ``"decay-faster"``, which the theorem's assumptions rule out; or ``"decay-slower"``,
        which they allow only if many flips are undone in the next cycle.
    """

    flip_probability: Estimate
    error_per_cycle: Estimate
    ratio: Estimate
    allowed_low: float
    allowed_high: float | None
    verdict: str

    def to_dict(self) -> dict[str, Any]:
        """Return the form used in JSON."""
        return {name: x.to_dict() if isinstance(x, Estimate) else x for name, x in vars(self).items()}


@dataclass(frozen=True, kw_only=True)
class SingleCycle(Displayed):
    """What the data says of Lambda_1.

    An estimate without a value is a range, widened by the statistical error.

    Attributes
    ----------
    source
        ``"single-cycle"`` for records of that protocol, or ``"decay"`` for the first-order estimate.
    per_qubit
        True where the counts say only "some qubit failed". The Paulis, their probabilities and the bias are
        then those of one of the block's independent, alike qubits. `f1` is always that of the whole block.
    measured
        The Paulis whose eigenvalue the data determines.
    flip_probabilities
        q_P = (1 - lambda_1,P)/2. Above three logical qubits only Paulis with data are listed.
    probabilities
        The Pauli error probabilities, none negative. Above three logical qubits only the identity is listed.
    infidelity
        eps_1 = 1 - f1.
    bias
        The probability of errors made of Z alone over that of all others: pZ/(pX + pY) for one qubit.
    raw
        The estimate before dividing by the ``cycles = 0`` references, or None where nothing was divided.
    missing_bases, advice
        The measurement bases that would close the range of f1, and a sentence that says so.
    caveats
        Sentences on what the estimate rests on. Unlike `warnings`, they are routine.
    """

    source: str
    logical_qubits: int = 1
    per_qubit: bool = False
    measured: tuple[str, ...]
    flip_probabilities: dict[str, Estimate]
    probabilities: dict[str, Estimate]
    infidelity: Estimate
    bias: Estimate = Estimate()
    raw: "SingleCycle | None" = None
    decay_comparison: dict[str, DecayComparison] = field(default_factory=dict)
    missing_bases: tuple[str, ...] = ()
    advice: str | None = None
    assumed: AssumedFidelity | None = None
    caveats: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()

    @property
    def f1(self) -> Estimate:
        """The single-cycle logical entanglement fidelity."""
        return complement(self.infidelity)

    @property
    def eigenvalues(self) -> dict[str, Estimate]:
        """The Pauli eigenvalues lambda_1,P, without the identity's."""
        return {
            pauli: flip.map(lambda q: 1 - 2 * q, decreasing=True)
            for pauli, flip in self.flip_probabilities.items()
        }

    @property
    def first_order(self) -> bool:
        """Whether Lambda_1 was taken from the decay rates, which equal it to first order only."""
        return self.source == "decay"

    @property
    def fits_a_channel(self) -> bool:
        """False where some error probability would have to be negative beyond its statistical error."""
        return all(notice.code != "no-pauli-channel" for notice in self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Return the form used in JSON."""
        return {
            "source": self.source,
            "first_order": self.first_order,
            "logical_qubits": self.logical_qubits,
            "per_qubit": self.per_qubit,
            "measured": list(self.measured),
            "eigenvalues": {pauli: x.to_dict() for pauli, x in self.eigenvalues.items()},
            "flip_probabilities": {pauli: x.to_dict() for pauli, x in self.flip_probabilities.items()},
            "probabilities": {pauli: x.to_dict() for pauli, x in self.probabilities.items()},
            "f1": self.f1.to_dict(),
            "infidelity": self.infidelity.to_dict(),
            "bias": self.bias.to_dict(),
            "raw": self.raw.to_dict() if self.raw else None,
            "decay_comparison": {pauli: x.to_dict() for pauli, x in self.decay_comparison.items()},
            "missing_bases": list(self.missing_bases),
            "advice": self.advice,
            "assumed": self.assumed.to_dict() if self.assumed else None,
            "caveats": list(self.caveats),
            "warnings": [{"code": notice.code, "message": notice.message} for notice in self.warnings],
        }


def complement(probability: Estimate) -> Estimate:
    """Return the estimate of one minus a probability."""
    return probability.map(lambda p: 1 - p, decreasing=True)
