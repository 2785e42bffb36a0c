"""What the data says of each assumption of Theorem 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qecfit.core.serialization import stored_as
from qecfit.inference.channel.logical.result import LogicalChannel
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.checks import Check
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.markovian import wording
from qecfit.syndromes.memory import SyndromeMemory
from qecfit.syndromes.wording import describe_memory

# Preparations test the noise only if the data rules out rates that differ by this share of their mean.
_LARGEST_UNSEEN_DIFFERENCE = 1.0
# The same for the correlation of syndromes. Leakage on hardware gives a few times 0.01.
_LARGEST_UNSEEN_CORRELATION = 0.05


@stored_as("Assumption")
@dataclass(frozen=True)
class Assumption:
    """One of the theorem's assumptions.

    Attributes
    ----------
    name
        ``"pauli-noise"``, ``"syndrome-marginal-independence"``, ``"per-cycle-decoding"`` or
        ``"preparation"``.
    status
        ``"tested"``, ``"declared"``, ``"violated"`` or ``"unknown"``.
    explanation
        What the status rests on, or what would settle it.
    """

    name: str
    status: str
    explanation: str


def judge_assumptions(
    decoding: str,
    single_cycle: SingleCycle | None,
    decays: Mapping[str, DecayFit],
    checks: Sequence[Check] = (),
    memories: Sequence[SyndromeMemory] = (),
    channel: LogicalChannel | None = None,
) -> tuple[Assumption, ...]:
    """Give each assumption its status."""
    decoder = {"per-cycle": ("declared", wording.PER_CYCLE), "history": ("violated", wording.HISTORY)}
    found = {
        "pauli-noise": _with_channel(_pauli_noise(single_cycle, decays, checks), channel),
        "syndrome-marginal-independence": _marginal_independence(memories),
        "per-cycle-decoding": decoder.get(decoding),
    }
    return tuple(
        Assumption(name, *(found.get(name) or ("unknown", text))) for name, text in wording.UNKNOWN.items()
    )


def _with_channel(status: tuple[str, str] | None, channel: LogicalChannel | None) -> tuple[str, str] | None:
    if channel and channel.departures:
        return "violated", wording.not_pauli(channel)
    if channel is None or channel.rotation.angle.high is None or (status and status[0] == "violated"):
        return status
    tested = channel.points.shows_sense.all() or (status and status[0] == "tested")
    limits = wording.channel_is_pauli(channel)
    return "tested" if tested else "unknown", f"{status[1]} {limits}" if status else limits


def _pauli_noise(
    single_cycle: SingleCycle | None, decays: Mapping[str, DecayFit], checks: Sequence[Check]
) -> tuple[str, str] | None:
    shared = [check for check in checks if check.code == "settings-differ" and check.pauli in decays]
    if differences := [check.explanation for check in shared if check.flagged]:
        return "violated", " ".join(differences)
    direct = single_cycle if single_cycle and not single_cycle.first_order else None
    for notice in direct.warnings if direct else ():
        if notice.code == "single-cycle-states-differ":
            return "violated", notice.message
    if direct and not direct.fits_a_channel:
        return "violated", wording.FITS_NO_CHANNEL

    states = {pauli: len({prep for prep, _ in fit.series.settings}) for pauli, fit in decays.items()}
    compared = [check for check in shared if states[check.pauli] > 1 and check.size.high is not None]
    count = sum(states[check.pauli] for check in compared)
    difference = max((max(check.size.high or 0, -(check.size.low or 0)) for check in compared), default=0)
    if compared and difference < _LARGEST_UNSEEN_DIFFERENCE:
        return "tested", wording.states_agree(count, difference)
    if direct and direct.fits_a_channel and direct.infidelity.value is not None:
        return "tested", wording.FITS_A_CHANNEL
    if direct and direct.states_compared:
        return "tested", wording.STATES_FLIP_ALIKE
    if compared:
        return "unknown", wording.states_agree_loosely(count, difference)
    if direct and direct.states_compared is not None:
        return "unknown", wording.STATES_LACK_REFERENCES
    return ("unknown", wording.STATES_NOT_COMPARED) if max(states.values(), default=0) > 1 else None


def _marginal_independence(memories: Sequence[SyndromeMemory]) -> tuple[str, str] | None:
    if remembered := [memory for memory in memories if memory.verdict == "memory"]:
        return "violated", describe_memory(min(remembered, key=lambda memory: memory.p_value or 0.0))
    if any(memory.verdict == "drift" for memory in memories):
        return "unknown", wording.SYNDROMES_DRIFT
    if not memories:
        return None
    ends = [end for memory in memories for end in (memory.size.low or 0, memory.size.high)]
    limit = max(1.0 if end is None else abs(end) for end in ends)
    if limit > _LARGEST_UNSEEN_CORRELATION:
        return "unknown", wording.SYNDROMES_TOO_FEW
    return "tested", wording.no_syndrome_memory(limit, per_cycle=all(one.per_cycle for one in memories))
