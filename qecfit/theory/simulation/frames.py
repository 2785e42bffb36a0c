"""Physical Pauli frames through consecutive cycles with feedback."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from qecfit.theory.exact.faults import frame_simulator, read_frames
from qecfit.theory.model.code import Bits, Integers, anticommutation, pack, to_bits, unpack
from qecfit.theory.model.corrections import correction_table
from qecfit.theory.model.noise_model import NoiseModel
from qecfit.theory.model.readings import decoding_of
from qecfit.theory.model.rounds import data_noise_circuit

_WARM_UP_CYCLES = 16


class Frames:
    """A batch of copies of the code. Errors have one row per copy: its X part, then its Z part."""

    def __init__(self, model: NoiseModel, size: int, rng: np.random.Generator) -> None:
        self.model, self.size, self.rng = model, size, rng
        code = model.code
        self.table = correction_table(code, model.decoder, model.corrections)
        self.decoding = decoding_of(model)
        self.checks = to_bits(code.stabilizers)
        self.logicals = to_bits([*code.logical_x, *code.logical_z])
        self.circuit = model.round_circuit() * model.rounds
        self.simulator = frame_simulator(self.circuit, code, size, int(rng.integers(2**63)))
        self._measured: deque[Integers] = deque()

    def shots(
        self, basis: str, cycles: int, shots: int, protocol: str, *, keep: bool
    ) -> Iterator[tuple[Bits, Bits]]:
        """Yield blocks of logical flips, (shot, qubit), and of syndromes, (shot, cycle, check), if kept."""
        x, z = np.split(self.logicals, 2)
        has_x, has_z = np.split(to_bits([basis])[0], 2)
        observables = x & has_x[:, None] ^ z & has_z[:, None]
        for start in range(0, shots, self.size):
            # Only the last cycles count: those before them prepare a single cycle's input.
            self._measured = deque(maxlen=cycles if keep else 0)
            errors = self._corrected(self._run(cycles, protocol))
            syndromes = np.zeros((self.size, len(self._measured), len(self.checks)), dtype=bool)
            for cycle, measured in enumerate(self._measured):
                syndromes[:, cycle] = unpack(measured, len(self.checks)).T
            yield anticommutation(errors, observables)[: shots - start], syndromes[: shots - start]

    def _run(self, cycles: int, protocol: str) -> Bits:
        model = self.model
        errors = np.zeros((self.size, self.table.shape[1]), dtype=bool)
        if protocol == "single-cycle":
            # One cycle gives the cycle's own syndrome distribution, unless that depends on the input.
            forgets = model.randomize_syndrome or (model.rounds % 2 and model.syndrome_decoder is None)
            for _ in range(1 if forgets else _WARM_UP_CYCLES):
                errors = self._cycle(errors)
            errors = self.table[self._syndrome(errors)]
            return self._cycle(errors) if cycles else errors
        errors, _ = self._apply(data_noise_circuit(model.code, model.prep_noise), errors)
        for _ in range(cycles):
            errors = self._twirled_cycle(errors) if protocol == "rb" else self._cycle(errors)
        return self._apply(data_noise_circuit(model.code, model.readout_noise), errors)[0]

    def _cycle(self, errors: Bits) -> Bits:
        if not self.model.randomize_syndrome:
            errors, measured = self._extract(errors)
            self._measured.append(measured)
            return np.asarray(errors ^ self.table.take(measured, axis=0))
        # The reset follows the measured syndrome alone. Only the logical recovery knows the random one.
        random = self.rng.integers(len(self.table), size=self.size)
        errors, measured = self._extract(errors ^ self._on_syndrome(self.table[random]))
        self._measured.append(measured ^ random)
        recovery = self._on_logical(self.table[measured ^ random])
        return np.asarray(errors ^ self._on_syndrome(self.table[measured]) ^ recovery)

    def _twirled_cycle(self, errors: Bits) -> Bits:
        """Run a cycle between a random logical Clifford and its inverse.

        The pair turns the logical error that the cycle adds into a uniformly random one.
        """
        after = self._cycle(errors)
        added = self._on_logical(self._corrected(after) ^ self._corrected(errors))
        hit = np.flatnonzero(added.any(axis=1))
        choice = self.rng.integers(1, 2 ** len(self.logicals), size=len(hit))
        factors = (choice[:, None] >> np.arange(len(self.logicals)) & 1).astype(bool)
        after[hit] ^= added[hit] ^ self._product(factors)
        return after

    def _extract(self, errors: Bits) -> tuple[Bits, Any]:
        errors, readings = self._apply(self.circuit, errors)
        return errors, self.decoding.decode(readings.reshape(self.model.rounds, -1, self.size))

    def _apply(self, circuit: Any, errors: Bits) -> tuple[Bits, Bits]:
        self.simulator.clear()
        for letter, part in zip("XZ", np.split(errors.T, 2), strict=True):
            self.simulator.broadcast_pauli_errors(pauli=letter, mask=part)
        self.simulator.do(circuit)
        return read_frames(self.simulator, self.model.code)

    def _syndrome(self, errors: Bits) -> Any:
        return pack(anticommutation(self.checks, errors))

    def _corrected(self, errors: Bits) -> Bits:
        return np.asarray(errors ^ self.table[self._syndrome(errors)])

    def _on_logical(self, errors: Bits) -> Bits:
        """Return the factor of each error that acts on the logical subsystem."""
        conjugates = np.roll(self.logicals, len(self.logicals) // 2, axis=0)
        return self._product(anticommutation(errors, conjugates))

    def _on_syndrome(self, errors: Bits) -> Bits:
        """Return the factor of each error that commutes with every logical operator."""
        return errors ^ self._on_logical(errors)

    def _product(self, factors: Bits) -> Bits:
        """Multiply the logical operators that each row picks."""
        return np.asarray((factors.astype(np.float32) @ self.logicals).astype(np.int32) & 1 == 1)
