"""The estimate of the single-cycle logical channel Lambda_1."""

from dataclasses import dataclass, field

from qecfit.core.displayed import Displayed
from qecfit.core.estimate import Estimate, Notice
from qecfit.core.serialization import JsonForm, Serialized, stored_as


@stored_as("AssumedFidelity")
@dataclass(frozen=True)
class AssumedFidelity(Serialized):
    """A value of f1 that the data gives only under an assumption that it cannot test.

    Attributes
    ----------
    assumption
        ``"independent-xz"`` or ``"independent-qubits"``.
    explanation
        The assumption as a sentence.
    f1
        The fidelity under it.
    """

    assumption: str
    explanation: str
    f1: Estimate


@stored_as("DecayComparison")
@dataclass(frozen=True)
class DecayComparison(Serialized):
    """One Pauli's single-cycle flip probability q_P beside its decay's error per cycle.

    Attributes
    ----------
    flip_probability, error_per_cycle
        q_P, and (1 - chi)/2.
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


@stored_as("SingleCycle")
@dataclass(frozen=True, kw_only=True)
class SingleCycle(Displayed, Serialized):
    """What the data says of Lambda_1.

    An estimate without a value is a range, widened by the statistical error. With noisy references, each
    interval also spans the share of the failures that preparation and readout may have caused.

    Attributes
    ----------
    source
        ``"single-cycle"`` for records of that protocol, or ``"decay"`` for the first-order estimate.
    logical_qubits
        The size of the block.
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
        Where there are ``cycles = 0`` references, the estimate with preparation and readout errors left in,
        and with its statistical interval alone. It is the worse end of the range.
    narrowed
        Whether the decays narrowed the range of single-cycle data, and gave its values.
    twirled
        Whether these are the figures of the logical channel's Pauli twirl, since that is no Pauli channel.
    decay_comparison
        By Pauli, q_P beside the decay's error per cycle, where both kinds of record exist.
    assumed
        Where f1 is a range, its value under a named assumption.
    missing_bases, advice
        The measurement bases that would close the range of f1, and a sentence that says so.
    caveats
        Sentences on what the estimate rests on. Unlike `warnings`, they are routine.
    warnings
        What needs attention, such as ``reference-missing``.
    states_compared
        Whether several preparations of one Pauli had references, and so were compared. None where no Pauli
        has several.

    Examples
    --------
    >>> import qecfit
    >>> data = qecfit.from_arrays(
    ...     protocol="single-cycle", cycles=1, pauli=["X", "Y", "Z"], shots=10**6, errors=[5000, 6000, 3000]
    ... )
    >>> channel = qecfit.analyze(data).experiments[0].single_cycle
    >>> round(channel.f1.value, 4), round(channel.probabilities["Z"].value, 4), channel.includes_readout
    (0.993, 0.004, True)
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
    states_compared: bool | None = None
    narrowed: bool = False
    twirled: bool = False

    _json = JsonForm(omit=("states_compared",), add=("first_order", "eigenvalues", "f1"))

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
    def includes_readout(self) -> bool:
        """Whether some eigenvalue has no usable reference, so that f1's value is a lower limit."""
        codes = {notice.code for notice in self.warnings}
        undivided = self.source == "single-cycle" and self.raw is None
        return undivided or bool(codes & {"reference-missing", "reference-worse"})

    @property
    def fits_a_channel(self) -> bool:
        """False where some error probability would have to be negative beyond its statistical error."""
        return all(notice.code != "no-pauli-channel" for notice in self.warnings)


def complement(probability: Estimate) -> Estimate:
    """Return the estimate of one minus a probability."""
    return probability.map(lambda p: 1 - p, decreasing=True)
