"""A noise model: a code, its noisy QEC cycle, the decoder, and the noise of preparation and readout."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import stim
from numpy.typing import ArrayLike

from qecfit.errors import ModelError, did_you_mean
from qecfit.theory.model.code import Bits, StabilizerCode, clean_paulis
from qecfit.theory.model.corrections import (
    DECODERS,
    correction_table,
    css_types,
    require_few_checks,
    sorted_table,
)
from qecfit.theory.model.ends import End, Noise, gate_noise, preparation, readout
from qecfit.theory.model.lookup import (
    MAX_READINGS,
    by_readings,
    clean_lookup,
    clean_measures,
    final_corrections,
    noiseless_readings,
)
from qecfit.theory.model.rounds import check_circuit, data_noise_circuit, is_flag, read_round, read_rounds
from qecfit.theory.model.schedule import STOPS, Schedule

MAX_ROUNDS = 1000
_QUIET = (0.0, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """Everything that a model file holds.

    Parameters
    ----------
    code
        The code. A name is passed to `StabilizerCode.from_name`.
    name
        What results call the model.
    rounds
        Rounds of syndrome measurement in one cycle; with `stop`, the most that are run.
    data_noise, measurement_noise
        A phenomenological round: (px, py, pz) on every data qubit, then measurements that flip.
    circuit
        In their place, one round as stim text, or a list with one for each round. Data qubits are 0 to n-1.
        In a list, a round may leave out the flags, which then read 0.
    randomize_syndrome
        Apply the paper's syndrome-state randomization, with perfect Pauli gates.
    decoder, corrections
        ``"min-weight"``, ``"css"``, ``"lookup"``, or ``"table"`` with one Pauli string per syndrome.
    syndrome_decoder
        The paper's D: a function from one cycle's readings, booleans of shape (rounds, measurements), to one
        bit per stabilizer. The default is the majority of each measurement, a tie reading 0, and then the
        syndrome that is nearest to those votes. With `stop`, the function gets the rounds that ran.
    prep_noise, readout_noise
        (px, py, pz) on every data qubit after a perfect encoding, and before a perfect final correction. Or
        stim text: noise on a code state, or a circuit that makes or measures one.
    paths
        The files that the model was read from.
    measures
        The paper's E: the product of stabilizers that each measurement of a round reads, all I for a flag.
        The default is each stabilizer once, in order.
    lookup
        The correction for each of a cycle's readings, in order, such as ``{"101": "XII", ...}``. The entries
        for noiseless readings are also the perfect final correction. With `stop`, a key is the last round's
        reading, or the readings of all rounds that ran, which takes precedence.
    unlisted
        What readings get that `lookup` lacks: ``"identity"``, or the majority's correction by
        ``"min-weight"`` or ``"css"``. By default none may be missing.
    preparations, readouts
        Several of `prep_noise` or `readout_noise`, under the names in the data's ``prep`` and ``meas``.
    gate_noise
        The noise of each logical gate in randomized benchmarking: (px, py, pz), or stim text.
    stop
        Makes the cycle adaptive. ``"trivial"`` stops after a round that reads all 0, and ``"agree"`` when two
        rounds in a row read the same. The last round's reading is decoded.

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
    circuit: str | Sequence[str] | None = None
    randomize_syndrome: bool = False
    decoder: str = ""
    corrections: Sequence[str] | None = None
    syndrome_decoder: Callable[[Bits], ArrayLike] | None = None
    prep_noise: Noise = _QUIET
    readout_noise: Noise = _QUIET
    paths: tuple[Path, ...] = field(default=(), compare=False)
    measures: Sequence[str] | None = None
    lookup: Mapping[str, str] | None = field(default=None, hash=False, repr=False)
    unlisted: str | None = None
    preparations: Mapping[str, Noise] | None = field(default=None, hash=False)
    readouts: Mapping[str, Noise] | None = field(default=None, hash=False)
    gate_noise: Noise = _QUIET
    stop: str | None = None

    def __post_init__(self) -> None:
        code: Any = self.code
        if not isinstance(code, StabilizerCode):
            self._set("code", StabilizerCode.from_name(code))
        if not isinstance(self.rounds, Integral) or not 1 <= self.rounds <= MAX_ROUNDS:
            raise ModelError(f"rounds is {self.rounds!r}. Give a whole number from 1 to {MAX_ROUNDS}.")
        self._set("rounds", int(self.rounds))
        self._set("data_noise", pauli_probabilities("data_noise", self.data_noise))
        if self.measures is not None:
            self._set("measures", clean_measures(self.code, self.measures))
        if not _is_probability(self.measurement_noise):
            raise ModelError(f"measurement_noise is {self.measurement_noise!r}. Give a probability, 0 to 1.")
        self._set("measurement_noise", float(self.measurement_noise))
        if self.syndrome_decoder is not None and not callable(self.syndrome_decoder):
            raise ModelError(f"syndrome_decoder is {self.syndrome_decoder!r}. Give a function, or None.")
        self._check_rounds()
        self._check_decoder()
        self._check_ends()

    @property
    def measured(self) -> Sequence[str]:
        """The Pauli that each measurement of a round reads."""
        return self.measures or self.code.stabilizers

    def round_circuit(self) -> stim.Circuit:
        """Return one noisy round of syndrome measurement: the first, where they differ.

        Returns
        -------
        stim.Circuit
            Without loops or annotations, and after a reset of any ancillas.

        Examples
        --------
        >>> print(NoiseModel(code="repetition", measurement_noise=0.1).round_circuit()[-1])
        MPP(0.1) Z0*Z1 Z1*Z2
        """
        return circuits_of(self)[0]

    def _check_rounds(self) -> None:
        if self.stop not in (None, *STOPS):
            raise ModelError(
                f'stop is {self.stop!r}. Choose "trivial" or "agree", or leave it out to run every round.'
                + did_you_mean(str(self.stop), STOPS)
            )
        if self.circuit is None:
            return
        if any(self.data_noise) or self.measurement_noise:
            raise ModelError(
                "The cycle has both a circuit and data_noise or measurement_noise. Keep one kind: a "
                "circuit holds its own noise."
            )
        if isinstance(self.circuit, list | tuple):
            require_one_for_each_round(len(self.circuit), None if self.rounds == 1 else self.rounds)
            self._set("circuit", tuple(map(str, self.circuit)))
            self._set("rounds", len(self.circuit))
        else:
            self._set("circuit", str(self.circuit))
        circuits_of(self)

    def _check_ends(self) -> None:
        for name in ("prep_noise", "readout_noise", "gate_noise"):
            self._set(name, _noise(name, getattr(self, name)))
        for name, single in (("preparations", "prep_noise"), ("readouts", "readout_noise")):
            if (several := getattr(self, name)) is None:
                continue
            if not isinstance(several, Mapping) or not several or "" in several:
                raise ModelError(f"{name} is {several!r:.60}. Map names to noise: {{'fast': (0.01, 0, 0)}}.")
            if getattr(self, single) != _QUIET:
                raise ModelError(f"The model has both {name} and {single}. Give each of them a name.")
            self._set(name, {str(key): _noise(f"{name}[{key!r}]", one) for key, one in several.items()})
        ends_of(self)

    def _check_decoder(self) -> None:
        usual = "lookup" if self.lookup is not None else "min-weight" if self.corrections is None else "table"
        self._set("decoder", self.decoder or usual)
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
        if (self.decoder == "lookup") != (self.lookup is not None) or (self.unlisted and self.lookup is None):
            raise ModelError(
                f"The decoder's kind is {self.decoder!r}, but [decoder.table] and unlisted go with "
                'kind = "lookup", which needs that table. Give both or neither.'
            )
        if self.lookup is not None and self.syndrome_decoder:
            raise ModelError("The model has both a lookup table and a syndrome_decoder. Keep one.")
        readings = self.rounds * len(self.measured)
        if (self.lookup is not None or self.syndrome_decoder) and readings > MAX_READINGS:
            raise ModelError(
                f"A cycle has {readings} readings, and a lookup table or a syndrome_decoder can take "
                f"{MAX_READINGS}. Use fewer rounds, or the default majority."
            )
        if self.lookup is not None:
            self._set("lookup", clean_lookup(self.code, self.lookup, schedule_of(self), self.unlisted))
            corrections_of(self)
            if (
                self.stop
                and self.randomize_syndrome
                and max(map(len, by_readings(self.lookup, schedule_of(self))), default=1) > 1
            ):
                raise ModelError(
                    "randomize_syndrome changes which rounds run, so with stop the lookup table can hold "
                    "only the last round's readings. Remove the longer keys, or the randomization."
                )
        if self.decoder == "css":
            css_types(self.code)
        if (given := self.corrections) is not None:
            corrections = clean_paulis("corrections", given, self.code.data_qubits)
            sorted_table(self.code, corrections)
            self._set("corrections", corrections)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


def require_one_for_each_round(circuits: int, rounds: int | None) -> None:
    """Refuse a list of circuits whose length is not `rounds`, where that was given."""
    if not 1 <= circuits <= MAX_ROUNDS or rounds not in (None, circuits):
        raise ModelError(
            f"circuit lists {circuits}, and rounds is {rounds or 'not given'}. List one circuit for each of "
            f"1 to {MAX_ROUNDS} rounds; the same one may stand several times."
        )


def circuits_of(model: NoiseModel) -> list[stim.Circuit]:
    """Return the noisy circuit of each round. Rounds with the same text share one object."""
    if isinstance(model.circuit, str):
        return [read_round(model.circuit, model.code, model.measures)] * model.rounds
    if model.circuit is not None:
        return read_rounds(model.circuit, model.code, model.measures)
    noise = data_noise_circuit(model.code, model.data_noise)
    return [noise + check_circuit(model.measured, model.measurement_noise)] * model.rounds


def schedule_of(model: NoiseModel) -> Schedule:
    """Return which measurements each round makes, and when the cycle stops."""
    every = tuple(range(len(model.measured)))
    checks = tuple(at for at in every if not is_flag(model.measured[at]))
    made = [every] * model.rounds
    if isinstance(model.circuit, tuple) and checks != every:
        made = [every if one.num_measurements == len(every) else checks for one in circuits_of(model)]
    return Schedule(len(every), tuple(made), model.stop)


def corrections_of(model: NoiseModel) -> Bits:
    """Return the perfect correction of each syndrome, as rows of X and Z bits."""
    code = model.code
    require_few_checks(code)
    if model.lookup is None:
        return correction_table(code, model.decoder, model.corrections)
    others = (
        None if model.unlisted in (None, "identity") else correction_table(code, str(model.unlisted), None)
    )
    noiseless = noiseless_readings(code, model.measured)
    return final_corrections(code, model.lookup, schedule_of(model), noiseless, others)


def ends_of(model: NoiseModel) -> tuple[dict[str, End], dict[str, End], stim.Circuit]:
    """Return the preparations and the readouts by name, "" where there is none, and a gate's noise."""

    def checked(
        read: Callable[[Noise, StabilizerCode], Any], noise: Noise, table: str, name: str = ""
    ) -> Any:
        try:
            return read(noise, model.code)
        except ModelError as error:
            raise ModelError(f"[{table}{'.' if name else ''}{name}]: {error}") from None

    preparations = model.preparations or {"": model.prep_noise}
    readouts = model.readouts or {"": model.readout_noise}
    return (
        {name: checked(preparation, noise, "prep", name) for name, noise in preparations.items()},
        {name: checked(readout, noise, "readout", name) for name, noise in readouts.items()},
        checked(gate_noise, model.gate_noise, "gates"),
    )


def _noise(name: str, noise: Any) -> Noise:
    return str(noise) if isinstance(noise, str | stim.Circuit) else pauli_probabilities(name, noise)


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
