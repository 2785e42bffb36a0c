"""What the data says of each assumption of Theorem 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qecfit.core.serialization import stored_as
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.checks import Check
from qecfit.inference.decay.result import DecayFit
from qecfit.inference.markovian import wording

# Preparations test the noise only if the data rules out rates that differ by this share of their mean.
_LARGEST_UNSEEN_DIFFERENCE = 0.5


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
    decoding: str, single_cycle: SingleCycle | None, decays: Mapping[str, DecayFit], checks: Sequence[Check]
) -> tuple[Assumption, ...]:
    """Give each assumption its status."""
    decoder = {"per-cycle": ("declared", wording.PER_CYCLE), "history": ("violated", wording.HISTORY)}
    found = {
        "pauli-noise": _pauli_noise(single_cycle, decays, checks),
        "per-cycle-decoding": decoder.get(decoding),
    }
    return tuple(
        Assumption(name, *(found.get(name) or ("unknown", text))) for name, text in wording.UNKNOWN.items()
    )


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
    # Dividing by references is approximate, so the raw counts must show the misfit too.
    if direct and not direct.fits_a_channel and not (direct.raw and direct.raw.fits_a_channel):
        return "violated", wording.FITS_NO_CHANNEL
    for check in shared:
        states = {prep for prep, _ in decays[check.pauli].series.settings}
        if len(states) > 1 and check.size.high is not None and check.size.high < _LARGEST_UNSEEN_DIFFERENCE:
            return "tested", wording.STATES_AGREE
    if direct and direct.fits_a_channel and direct.infidelity.value is not None:
        return "tested", wording.FITS_A_CHANNEL
    return None
