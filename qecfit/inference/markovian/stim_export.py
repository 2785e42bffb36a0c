"""One cycle's Pauli channel as a line of a stim circuit."""

from collections.abc import Mapping, Sequence

import numpy as np

from qecfit.core.options import require_whole
from qecfit.errors import DataError, OptionError, did_you_mean
from qecfit.inference.channel.result import SingleCycle
from qecfit.inference.channel.wording import listed
from qecfit.paulis import pauli_strings

Channels = Mapping[str, SingleCycle | None]


def stim_instruction(
    channels: Channels,
    qubits: int,
    targets: Sequence[int] | None,
    *,
    source: str | None,
    assume: str | None,
    nearest: bool,
) -> str:
    """Write the first complete one of `channels`. The options are those of `MarkovianModel.to_stim`."""
    if qubits > 2:
        raise DataError(
            f"stim's Pauli channels act on one or two qubits, and this model has {qubits}. Take the "
            "probabilities from the single-cycle result instead."
        )
    chosen = _targets(targets, qubits)
    if assume not in (None, "independent-xz") or (assume and qubits > 1):
        raise OptionError(f"assume is {assume!r}. The one choice is 'independent-xz', for one logical qubit.")
    probabilities = _probabilities(channels, qubits, source, assume, nearest)
    return f"PAULI_CHANNEL_{qubits}({', '.join(map(repr, probabilities))}) {' '.join(map(str, chosen))}"


def _probabilities(
    channels: Channels, qubits: int, source: str | None, assume: str | None, nearest: bool
) -> list[float]:
    if source is not None and source not in channels:
        raise OptionError(
            f"source is {source!r}. Choose decay or single-cycle." + did_you_mean(str(source), channels)
        )
    offered = [channel for name, channel in channels.items() if channel and source in (None, name)]
    paulis = pauli_strings(qubits)[1:]
    for channel in offered:
        if len(channel.measured) < len(paulis):
            continue
        if not nearest and not channel.fits_a_channel:
            raise DataError(
                f"The map from the {channel.source} data is not a channel: a probability is negative "
                "beyond its error, which stim cannot simulate. Pass nearest=True for the nearest channel "
                "with the same fidelity."
            )
        return [channel.probabilities[pauli].value or 0.0 for pauli in paulis]
    for channel in offered:
        if assume and {"X", "Z"} <= set(channel.measured):
            x, z = (channel.flip_probabilities[pauli].value or 0.0 for pauli in "ZX")
            return [x * (1 - z), x * z, z * (1 - x)]
    measured = max((channel.measured for channel in offered), key=len, default=())
    cure = " With X and Z, assume='independent-xz' takes their flips as independent."
    raise DataError(
        f"The channel needs {listed([pauli for pauli in paulis if pauli not in measured])}, which the "
        f"{source + ' ' if source else ''}data does not determine. Measure the missing bases."
        + (cure if qubits == 1 else "")
    )


def _targets(targets: Sequence[int] | None, qubits: int) -> list[int]:
    if targets is None:
        return list(range(qubits))
    chosen = [require_whole("A target", target, 0) for target in np.atleast_1d(targets).tolist()]
    if not chosen or len(chosen) % qubits or len(set(chosen)) < len(chosen):
        raise OptionError(
            f"targets is {targets!r}. Give {qubits} different qubit(s) for each copy of the model."
        )
    return chosen
