"""A noise model: a code, its noisy QEC cycle, the decoder, and the noise of preparation and readout."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike

from qecfit.errors import ModelError, did_you_mean
from qecfit.theory.model.code import Bits, StabilizerCode, clean_paulis
from qecfit.theory.model.corrections import DECODERS, css_types, sorted_table
from qecfit.theory.model.rounds import check_circuit, data_noise_circuit, read_round

MAX_ROUNDS = 1000
_QUIET = (0.0, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """Everything that a model file holds.

    Attributes
    ----------
    code
        The code. A name is passed to `StabilizerCode.from_name`.
    rounds
        Rounds of syndrome measurement in one cycle.
    data_noise, measurement_noise
        A phenomenological round: (px, py, pz) on every data qubit, then checks that flip.
    circuit
        In their place, one round as stim text. Data qubits are 0 to n-1; measurement j reads stabilizer j.
    randomize_syndrome
        Apply the paper's syndrome-state randomization, with perfect Pauli gates.
    decoder, corrections
        ``"min-weight"``, ``"css"``, or ``"table"`` with one Pauli string per syndrome in any order.
    syndrome_decoder
        The paper's D: a function from one cycle's readings, a boolean array of shape (rounds, checks), to one
        bit per check. The default is the majority of each check, a tie reading 0.
    prep_noise, readout_noise
        (px, py, pz) on every data qubit after a perfect encoding, and before a perfect final correction.
    paths
        The files that the model was read from.

    Examples
    --------
    >>> model = NoiseModel(code="steane", rounds=3, data_noise=(1e-3, 0, 1e-3), measurement_noise=0.01)
    >>> model.code.checks, model.decoder
    (6, 'min-weight')
    """

    code: StabilizerCode
    name: str = "model"
    rounds: int = 1
    data_noise: tuple[float, ...] = _QUIET
    measurement_noise: float = 0.0
    circuit: str | None = None
    randomize_syndrome: bool = False
    decoder: str = ""
    corrections: Sequence[str] | None = None
    syndrome_decoder: Callable[[Bits], ArrayLike] | None = None
    prep_noise: tuple[float, ...] = _QUIET
    readout_noise: tuple[float, ...] = _QUIET
    paths: tuple[Path, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        code: Any = self.code
        if not isinstance(code, StabilizerCode):
            self._set("code", StabilizerCode.from_name(code))
        if not isinstance(self.rounds, Integral) or not 1 <= self.rounds <= MAX_ROUNDS:
            raise ModelError(f"rounds is {self.rounds!r}. Give a whole number from 1 to {MAX_ROUNDS}.")
        self._set("rounds", int(self.rounds))
        for name in ("data_noise", "prep_noise", "readout_noise"):
            self._set(name, pauli_probabilities(name, getattr(self, name)))
        if not _is_probability(self.measurement_noise):
            raise ModelError(f"measurement_noise is {self.measurement_noise!r}. Give a probability, 0 to 1.")
        self._set("measurement_noise", float(self.measurement_noise))
        if self.syndrome_decoder is not None and not callable(self.syndrome_decoder):
            raise ModelError(f"syndrome_decoder is {self.syndrome_decoder!r}. Give a function, or None.")
        self._check_decoder()
        if self.circuit is not None:
            if any(self.data_noise) or self.measurement_noise:
                raise ModelError(
                    "The cycle has both a circuit and data_noise or measurement_noise. Keep one kind: a "
                    "circuit holds its own noise."
                )
            self._set("circuit", str(self.circuit))
            self.round_circuit()

    def round_circuit(self) -> stim.Circuit:
        """Return one noisy round of syndrome measurement."""
        if self.circuit is not None:
            return read_round(self.circuit, self.code)
        noise = data_noise_circuit(self.code, self.data_noise)
        return noise + check_circuit(self.code, self.measurement_noise)

    def _check_decoder(self) -> None:
        self._set("decoder", self.decoder or ("min-weight" if self.corrections is None else "table"))
        if self.decoder not in DECODERS:
            raise ModelError(
                f"The decoder's kind is {self.decoder!r}. Choose one of {', '.join(DECODERS)}."
                + did_you_mean(str(self.decoder), DECODERS)
            )
        if (self.decoder == "table") != (self.corrections is not None):
            raise ModelError(
                f'The decoder\'s kind is {self.decoder!r}, but corrections go with kind = "table" and only '
                "with it. Give both or neither."
            )
        if self.decoder == "css":
            css_types(self.code)
        if (given := self.corrections) is not None:
            corrections = clean_paulis("corrections", given, self.code.data_qubits)
            sorted_table(self.code, corrections)
            self._set("corrections", corrections)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


def pauli_probabilities(name: str, values: Any) -> tuple[float, ...]:
    """Return (px, py, pz) as floats, or refuse them."""
    listed = list(values) if isinstance(values, Sequence | np.ndarray) else []
    if len(listed) != 3 or not all(map(_is_probability, listed)) or sum(listed) > 1 + 1e-12:
        raise ModelError(
            f"{name} is {values!r}. Give three probabilities [px, py, pz] that add up to at most 1."
        )
    return tuple(map(float, listed))


def _is_probability(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1
