"""The sentences on Theorem 1, its assumptions and the model's predictions."""

from collections.abc import Sequence

from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.channel.wording import listed

UNKNOWN = {
    "pauli-noise": "Nothing here tests that the noise is Pauli. Preparing both eigenstates of a Pauli would; "
    "Pauli twirling enforces it.",
    "syndrome-marginal-independence": "Logical outcomes cannot show whether a cycle's output syndrome is "
    "independent of its input. Syndrome decoding symmetry or syndrome-state randomization ensures it.",
    "per-cycle-decoding": "The data does not say whether the decoder uses earlier cycles. Set decoding to "
    "per-cycle or history.",
    "preparation": "The preparation may lack the cycle's syndrome distribution. The bounds allow for that: "
    "they count the first cycle as preparation and use K - 1.",
}
STATES_AGREE = "The prepared states share their decay, as they must under Pauli noise."
FITS_A_CHANNEL = "The single-cycle data fits a Pauli channel. Some other noise passes this test too."
FITS_NO_CHANNEL = "No Pauli channel fits the single-cycle data."
PER_CYCLE = "The data declares that each cycle is decoded on its own."
HISTORY = "The decoder uses earlier cycles. The theorem does not cover such decoders; the fit is empirical."


def condition(verdict: str, single_cycle: SingleCycle | None) -> str:
    """State the verdict on f1 >= 63/64."""
    if single_cycle is None:
        return "The condition f1 >= 63/64 is undecided: the data does not determine f1."
    sentence = f"The condition f1 >= 63/64 {'is undecided' if verdict == 'undecided' else verdict}"
    if verdict != "undecided":
        return sentence + (", going by the decay rates (first order)." if single_cycle.first_order else ".")
    if single_cycle.infidelity.value is not None:
        return sentence + ": f1's interval includes 63/64. More shots would narrow it."
    return sentence + ": the data allows f1 on both sides."


def obstacle(violated: Sequence[str], *, decay_faster: bool) -> str | None:
    """Say why the theorem guarantees nothing, given the names of the assumptions that are broken."""
    if "per-cycle-decoding" in violated:
        return "Theorem 1 does not cover this decoder, which uses earlier cycles, so no bound is guaranteed."
    if violated:
        return f"The data contradicts the assumption {listed(violated)}, so no bound is guaranteed."
    if decay_faster:
        return "The decays are faster than the theorem's assumptions allow, so no bound is guaranteed."
    return None


def consequence(cycles: int | None, tolerance: float, bounded: Sequence[str]) -> str:
    """Say what the theorem gives where nothing stands in its way. `bounded` lists Paulis with a bound."""
    if cycles is not None:
        return (
            "If the assumptions are met, a Markovian model gives every outcome probability to within "
            f"{tolerance:g} from cycle {cycles} on."
        )
    if bounded:
        return f"If the assumptions are met, the per-Pauli bound still covers {listed(bounded, 4)}."
    return "The theorem gives no bound."


SETTING_USED = "{} has the amplitude of the setting {!r}."
ONE_QUBIT = "The model is that of one qubit, assuming independent, alike qubits."
NO_DECAY = (
    "No bound: without a decay of {}, the single-cycle eigenvalue stands in for chi to first order, with "
    "ideal preparation and readout."
)
TOO_MANY_FLIPS = "No bound: the flip probability of {} may be above 1/64."
BOUND_HOLDS = "The bound holds if Theorem 1's assumptions are met{}."
FROM_DECAYS = ", and takes the flip probabilities from the decays, to first order"
