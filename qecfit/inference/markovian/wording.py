"""The sentences on the Markovian verdict, on Theorem 1 and its assumptions, and on predictions."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qecfit.bound import MAX_INFIDELITY
from qecfit.core.tuning import SETTLED_DISTANCES, TERM_FOUND
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.channel.wording import listed

if TYPE_CHECKING:
    from qecfit.inference.channel.logical.result import LogicalChannel
    from qecfit.inference.checks.combined import CombinedShape
    from qecfit.inference.markovian.assumptions import Assumption

NOT_ANALYSED = "This experiment was not tested."
NO_SHAPE = (
    "No decay is resolved at three or more cycle counts. Measure at eight or more, with enough shots to see "
    "the errors grow."
)
_DOUBTS = {
    "no-decays": "There are no decays. Measure a memory experiment at eight or more cycle counts.",
    "block": "The counts of 'some qubit failed' bend, as they also do if qubits fail together. Count each "
    "qubit's errors apart.",
    "saturated": "Some counts are as good as random throughout. Check their preparation and readout, or "
    "measure at fewer cycles.",
    "poor-fit": "The points miss the fitted curve. Look at the residuals, and drop any assumed amplitude.",
    "likely-not-pauli": "A rotation or damping is likelier than not, but unproven. Measure every state in "
    "all three bases, or take more shots.",
    "not-converged": "The fit did not converge. Repeat it with another method.",
    "not-a-decay": "Some counts are not a decay at all. Check what they count.",
    "slow-transient": "The fit needs a slow transient, but that is too unsure to rule out one exponential. "
    "Take more shots in the first 15 cycles.",
}
OR_DRIFT = "The device also drifts, which can do the same: take the cycle counts in random order."
OR_BOUNDARY = "If the decoder uses earlier cycles, give the distance to allow for its time boundary."
KEPT_SHOTS = "The verdict is on the kept shots."
BOUNDARY_ASIDE = "The first cycles are slow to settle, within what a decoder's time boundary explains."
TIME_BOUNDARY = (
    "The rate takes several cycles to settle, as with the decoder's time boundary or leakage. A fit that "
    "does not allow for that is biased: compare with one that leaves out the first cycles."
)

# For each code: what was seen, and what that means.
_VIOLATIONS = {
    "growing-rate": ("the rate{} grows with the cycle count", ", which rules out one exponential"),
    "slow-decay": ("the rate{} falls with the cycle count", ", which rules out one exponential"),
    "slow-transient": ("the rate takes several cycles to settle", ", longer than a short transient can"),
    "asymptote": ("the failures{} level off at the wrong height", ", which rules out one exponential"),
    "post-selection": ("the acceptance per cycle{} changes with the cycle count", ", so cycles differ"),
    "syndrome-memory": ("the syndromes remember earlier cycles", ""),
    "coherent-error": ("each cycle rotates the logical qubit", ""),
    "damping": ("the logical qubit relaxes toward one state", ""),
    "settings-differ": ("the settings do not share one decay", ", as they must under Pauli noise"),
    "single-cycle-states-differ": (
        "the prepared states flip at different rates",
        ", so the noise is not Pauli",
    ),
    "no-pauli-channel": ("no Pauli channel fits the data", ""),
    "single-cycle-mismatch": ("the decay{} is faster than the single-cycle data allows", ""),
}
_OTHER_OBSTACLES = {
    "history": "Theorem 1 does not cover this decoder, which uses earlier cycles",
    "likely-not-pauli": "a rotation or damping is likelier than not",
    "discards": "Theorem 1 does not cover cycles that discard shots",
    "not-a-decay": "some counts are not a decay",
    "saturated": "some counts are as good as random throughout",
    "poor-fit": "the points miss the fitted curve",
    "not-converged": "the fit did not converge",
}

UNKNOWN = {
    "pauli-noise": "Nothing here tests that the noise is Pauli. Preparing both eigenstates of a Pauli would; "
    "Pauli twirling enforces it.",
    "syndrome-marginal-independence": "Logical outcomes cannot show whether a cycle's output syndrome is "
    "independent of its input; syndrome records can. Syndrome decoding symmetry or syndrome-state "
    "randomization ensures it.",
    "per-cycle-decoding": "The data does not say whether the decoder uses earlier cycles. Set decoding to "
    "per-cycle or history.",
    "preparation": "The preparation may lack the cycle's syndrome distribution. The bounds allow for that: "
    "they count the first cycle as preparation and use K - 1.",
}
STATES_NOT_COMPARED = (
    "Several states were prepared, but their decays have too few errors or cycle counts to be compared."
)
STATES_LACK_REFERENCES = (
    "Several states were prepared for one cycle, but comparing them takes a cycles = 0 reference for each."
)
STATES_FLIP_ALIKE = (
    "No prepared state is seen to flip more often in one cycle than another, as under Pauli noise."
)
FITS_A_CHANNEL = "The single-cycle data fits a Pauli channel. Some other noise passes this test too."
FITS_NO_CHANNEL = "No Pauli channel fits the single-cycle data."
PER_CYCLE = "The data declares that each cycle is decoded on its own."
HISTORY = "The decoder uses earlier cycles. The theorem does not cover such decoders; the fit is empirical."
SYNDROMES_DRIFT = (
    "The syndrome records correlate at every lag alike. Shots that differ do that, and so does a memory "
    "longer than the run, so they settle nothing."
)
SYNDROMES_TOO_FEW = "The syndrome records show no memory, but they are too few to rule out a strong one."


def one_exponential(shape: "CombinedShape") -> str:
    """Say that nothing departs from the model, and how large a change the test could have found."""
    limit = _rounded_up(shape.detectable)
    return f"The rate is constant to within {limit} over cycles {shape.first} to {shape.last}."


def within_boundary(distance: float) -> str:
    """Say that the sweep is too short to get past the decoder's time boundary."""
    return (
        "The decoder's time boundary may last as long as the sweep. Measure at eight or more cycle counts, "
        f"out to {math.ceil(SETTLED_DISTANCES * distance)} cycles or beyond."
    )


def too_weak(shape: "CombinedShape", limit: float) -> str:
    """Say that a large departure could have passed, and what to measure to get within `limit`."""
    if shape.longest < (wanted := math.ceil(max(SETTLED_DISTANCES * (shape.distance or 0), 12))):
        cure = f"Measure at eight or more cycle counts, out to {wanted} cycles or beyond."
    elif shape.counts < 8:
        cure = f"Measure at eight or more cycle counts up to {shape.last}."
    elif shape.detectable_by_shots > shape.detectable / 2:
        factor = math.ceil(2 * (shape.detectable / limit) ** 2)
        cure = f"Take about {float(f'{factor:.1g}'):,.0f} times the shots, or measure at more cycles."
    else:
        cure = "The points scatter beyond shot noise: repeat the sweep, or add cycle counts."
    return f"Nothing departs from one exponential, but a change of the rate by {limit:.0%} could pass. {cure}"


def violation(code: str, paulis: Sequence[str] = ()) -> str:
    """Say what rules the model out, and in which decays if it is known."""
    seen, meaning = _VIOLATIONS[code]
    seen = seen.format(f" in {listed(paulis, 4)}" if paulis else "")
    return f"{seen[0].upper()}{seen[1:]}{meaning}."


def doubt(code: str) -> str:
    """Say why data that rules nothing out is not called consistent."""
    return _DOUBTS.get(code) or (
        f"The check {code} is flagged, but a short transient, which this fit was told to leave out, may have "
        "set it off. Fit with the default residual."
    )


def syndrome_note(assumptions: Sequence["Assumption"]) -> list[str]:
    """Mention syndrome records that passed their test."""
    passed = any(a.name == "syndrome-marginal-independence" and a.status == "tested" for a in assumptions)
    return ["The syndromes show no memory."] * passed


def states_agree(states: int, difference: float) -> str:
    """Say that the prepared states share their decays, within a relative `difference`."""
    return (
        f"The {states} prepared states share their Pauli's decay to within {_rounded_up(difference)}, as "
        "they must under Pauli noise. Some other noise passes this test too."
    )


def states_agree_loosely(states: int, difference: float) -> str:
    """Say that the prepared states were compared, with little power."""
    return (
        f"The {states} prepared states were compared and do not differ, but their rates could be "
        f"{_rounded_up(difference)} apart. More shots or cycles would test that the noise is Pauli."
    )


def no_syndrome_memory(limit: float, *, per_cycle: bool) -> str:
    """Say how far the syndrome records rule out a memory."""
    records = "Syndromes two or more cycles apart" if per_cycle else "Beyond their circuit, detection events"
    return f"{records} correlate by less than {limit:.2g}. The assumption needs them not to correlate."


def obstacle(codes: Sequence[str]) -> str:
    """Say why the theorem guarantees nothing."""
    seen = ", and ".join(_OTHER_OBSTACLES.get(code) or _VIOLATIONS[code][0].format("") for code in codes)
    return f"{seen[0].upper()}{seen[1:]}, so no bound is guaranteed."


def _rounded_up(share: float) -> str:
    """Write a share in a few coarse steps, so that like experiments get the same sentence."""
    steps = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75)
    return f"{next((step for step in steps if share <= step), math.ceil(2 * share) / 2):.0%}"


def rests_on_decays(single_cycle: SingleCycle | None) -> bool:
    """Say whether the single-cycle data leaves f1 >= 63/64 open without the decays that narrowed it."""
    raw = single_cycle.raw if single_cycle and single_cycle.narrowed else None
    return raw is not None and (raw.infidelity.high or 1) > MAX_INFIDELITY


def could_hide(angle: float) -> str:
    """Say how large a rotation the data allows, rounded up to one digit."""
    unit = 10 ** math.floor(math.log10(max(angle, 1e-12)))
    rounded = math.ceil(angle / unit) * unit
    return f"The bound assumes Pauli noise; a rotation of up to {rounded:.1g} rad per cycle could hide."


def not_pauli(channel: "LogicalChannel") -> str:
    """Say what refutes Pauli noise, and whether the cycles at least act alike."""
    seen = listed([_VIOLATIONS[code][0] for code in channel.departures])
    sentence = f"{seen[0].upper()}{seen[1:]}, so no Pauli model describes the memory."
    if channel.term_probabilities["varying-angle"] > TERM_FOUND:
        return f"{sentence} The angle varies from shot to shot, which is itself a memory."
    if (channel.p_value or 0) > 0.01:
        return f"{sentence} One channel that repeats every cycle does fit (p = {channel.p_value:.2g})."
    return sentence


def channel_is_pauli(channel: "LogicalChannel") -> str:
    """Say how far the channel fit limits a rotation and damping."""
    limits = {
        "a rotation above {} rad": channel.rotation.angle.high,
        "damping above {}": channel.damping.high,
    }
    excluded = " and ".join(text.format(f"{high:.2g}") for text, high in limits.items() if high is not None)
    return f"The logical channel's fit rules out {excluded} per cycle. Smaller ones could hide."


def condition(verdict: str, single_cycle: SingleCycle | None) -> str:
    """State the verdict on f1 >= 63/64."""
    if single_cycle is None:
        return "The condition f1 >= 63/64 is undecided: the data does not determine f1."
    sentence = f"The condition f1 >= 63/64 {'is undecided' if verdict == 'undecided' else verdict}"
    if verdict != "undecided" and (single_cycle.first_order or rests_on_decays(single_cycle)):
        source = "the logical channel" if single_cycle.twirled else "the decay rates (first order)"
        return f"{sentence}, going by {source}."
    if verdict == "fails" and single_cycle.includes_readout:
        return sentence + " with preparation and readout errors included; the cycle alone may meet it."
    if verdict != "undecided":
        return sentence + "."
    if single_cycle.infidelity.high is not None and single_cycle.infidelity.high <= MAX_INFIDELITY:
        return sentence + ": f1 from decays is optimistic, and lies too near. Single-cycle data would decide."
    if any(notice.code == "spam-limited" for notice in single_cycle.warnings):
        return sentence + ": preparation and readout leave f1 on both sides."
    if single_cycle.infidelity.value is not None:
        return sentence + ": f1's interval includes 63/64. More shots would narrow it."
    return sentence + ": the data allows f1 on both sides."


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


ONLY_THE_FIT = "The prediction only extends the fitted exponential, and may be off by more than its interval."
FROM_CHANNEL = "The prediction is that of the fitted logical channel."
SPANS_ROTATION = "The interval allows for a rotation or damping that the data leaves possible."
SETTING_USED = "{} has the amplitude of the setting {!r}."
ONE_QUBIT = "The model is that of one qubit, assuming independent, alike qubits."
NO_DECAY = (
    "No bound: without a decay of {}, the single-cycle eigenvalue stands in for chi to first order, with "
    "ideal preparation and readout."
)
TOO_MANY_FLIPS = "No bound: the flip probability of {} may be above 1/64."
BOUND_HOLDS = "The bound holds if Theorem 1's assumptions are met{}."
FROM_DECAYS = ", and takes the flip probabilities from the decays, to first order"
