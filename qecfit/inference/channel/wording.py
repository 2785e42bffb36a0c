"""The sentences that go with an estimate of the single-cycle channel."""

from collections.abc import Sequence

from qecfit.core.digits import format_estimate
from qecfit.core.estimate import Estimate, Notice
from qecfit.data.flips import MAX_FULL_QUBITS
from qecfit.inference.channel.result import DecayComparison, SingleCycle
from qecfit.inference.channel.sums import ANY

FIRST_ORDER = (
    "The channel is taken from the decay rates, which equal it to first order only. The intervals hold the "
    "statistical error alone. Records with protocol single-cycle would measure it directly."
)
RAW = "Preparation and readout errors are part of this estimate."
NO_REFERENCES = (
    "The single-cycle data has no references, so f1 includes preparation and readout errors and is a lower "
    "limit. Add single-cycle records with cycles = 0 to bound them."
)
BRACKETED = (
    "Each interval spans what preparation and readout may have caused, going by the cycles = 0 references, "
    "which must get the same injected errors. Dividing by them would not remove it, since a code fails on "
    "combinations of faults."
)
NARROWED = "The decays narrow the range and give its values. They equal the channel to first order only."
FROM_CHANNEL = (
    "The noise is not Pauli, so these are the figures of the fitted logical channel's Pauli twirl, which has "
    "the same f1."
)
PER_QUBIT = (
    "The counts say only that some qubit failed. Eigenvalues and probabilities are per qubit, assuming {} "
    "independent, alike qubits. f1 is that of the whole block."
)
INDEPENDENT_XZ = (
    "This value assumes that X and Z flips are independent, so that Y errors arise only by coincidence."
)
INDEPENDENT_QUBITS = "This value assumes that the {} qubits fail independently and alike."
NO_CHANNEL = {
    "single-cycle": "No Pauli channel fits the single-cycle data: some error probability would have to be "
    "negative. The noise may not be Pauli, readout errors may differ between bases, or the device drifted.",
    "decay": "No Pauli channel has these decay rates: some error probability would have to be negative. That "
    "can be a second-order effect. The probabilities given are those of the nearest channel.",
}
TOO_MANY_CYCLES = (
    "{} single-cycle record(s) with more than one cycle were left out. That protocol takes "
    "cycles = 1, and cycles = 0 for references. Give longer runs the protocol memory."
)
NO_SIGNAL = (
    "No decay is left to fit in {}, so f1 has no lower limit. Check its preparation and readout, or measure "
    "it at fewer cycles."
)
REFERENCES_ALONE = "The single-cycle references were left out: no single-cycle record has cycles = 1."
_OF_PAULIS = {
    "reference-missing": "Preparation and readout errors remain in {}, which has no cycles = 0 reference. f1 "
    "is then a lower limit.",
    "reference-worse": "The cycles = 0 reference of {} fails more often than the cycle itself. Either the "
    "cycle corrects what preparation left, or the two were not taken alike. That leaves only an upper limit "
    "on the cycle's own flips.",
    "single-cycle-states-differ": "The single-cycle flip probability of {} depends on the prepared state, "
    "beyond what its references explain. No Pauli channel does that; relaxation does. The estimate is "
    "the mean over the states.",
}
_MISMATCHES = {
    "decay-faster": "is above the single-cycle flip probability by more than Theorem 1's assumptions "
    "allow ({}). Errors may build up over cycles, as with leakage or heating, the device may have "
    "drifted, or the single-cycle input may lack the cycle's own syndrome distribution. f1 may then be "
    "too high.",
    "decay-slower": "is well below the single-cycle flip probability ({}). Either preparation and "
    "readout errors remain in the single-cycle estimate, the decoder uses earlier cycles, or many flips "
    "are undone in the next cycle.",
}


def warn_of(code: str, paulis: Sequence[str]) -> list[Notice]:
    """Return the warning with this code about some Paulis, or none if there are none."""
    return [Notice(code, _OF_PAULIS[code].format(listed(paulis)))] if paulis else []


def spam_limited(estimate: SingleCycle, *, distance_known: bool) -> Notice:
    """Say that the ends dominate the single-cycle data, and what to measure."""
    ends = format_estimate(Estimate(None, estimate.f1.low, estimate.f1.high), at_most_one=True)
    cure = (
        "Add memory records at about ten cycle counts in every basis: their decays do not depend on the ends."
    )
    if not distance_known:
        cure = f"Give the code's distance as a label, which limits the ends' share. {cure}"
    return Notice(
        "spam-limited",
        f"Preparation and readout may cause most of the single cycle's failures, so f1 is {ends}, and more "
        f"shots will not narrow that. {cure}",
    )


def mismatches(comparison: dict[str, DecayComparison]) -> list[Notice]:
    """Explain the Paulis whose decay differs from Lambda_1 by more than second order."""
    notices = []
    for verdict, explanation in _MISMATCHES.items():
        cases = [
            f"{pauli}: {x.error_per_cycle.value or 0:.3g} against {x.flip_probability.value or 0:.3g}"
            for pauli, x in comparison.items()
            if x.verdict == verdict
        ]
        if cases:
            shown = "; ".join(cases[:3]) + (f"; and {len(cases) - 3} more" if len(cases) > 3 else "")
            message = "The decay's error per cycle " + explanation.format(shown)
            notices.append(Notice("single-cycle-mismatch", message))
    return notices


def closing_advice(bases: Sequence[str], qubits: int, known: int, open_decays: Sequence[str]) -> str:
    """Say that `bases` would close the range of f1, where `known` Paulis are determined."""
    advice = f"Measuring in the {listed(bases)} {'basis' if len(bases) == 1 else 'bases'}"
    advice += ", with counts of flip patterns," * (qubits > 1) + " would close the range of f1."
    advice += " Either one would give f1 a lower limit." * (known == qubits == 1)
    if open_decays:
        advice += f" The present data does not determine the decay of {listed(open_decays)}."
    return advice


def block_advice(bases: Sequence[str], qubits: int) -> str:
    """Say what `bases` would do for a block whose range of f1 they cannot close."""
    closing = f"Closing the range of f1 takes flip patterns in all 3^{qubits} bases"
    closing += (
        f", which qecfit combines for up to {MAX_FULL_QUBITS} qubits" * (qubits > MAX_FULL_QUBITS) + "."
    )
    if not bases:
        return closing
    gain = "give f1 a lower limit" if len(bases) > 1 else "narrow the range"
    where = f"every qubit in {bases[0][0]}" if len(set(bases[0])) == 1 else f"in the {bases[0]} basis"
    return f"Measuring {where} would {gain}. {closing}"


def listed(names: Sequence[str], most: int = 9) -> str:
    """Join names for a sentence.

    >>> listed(["X", "Y", "Z"]), listed(["X", "Y", "Z"], 1)
    ('X, Y and Z', 'X and 2 more')
    """
    shown = [name.lstrip(ANY) for name in names[:most]]
    shown += [f"{len(names) - most} more"] if len(names) > most else []
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
