"""Physical Pauli frames through consecutive cycles with feedback."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import stim

from qecfit.theory.exact.faults import frame_simulator, read_frames
from qecfit.theory.model.code import Bits, Integers, anticommutation, pack, to_bits, unpack
from qecfit.theory.model.ends import End
from qecfit.theory.model.noise_model import NoiseModel, circuits_of, corrections_of, ends_of, schedule_of
from qecfit.theory.model.readings import decoding_of

_WARM_UP_CYCLES = 16


class Frames:
    """A batch of copies of the code. Errors have one row per copy: its X part, then its Z part."""

    def __init__(self, model: NoiseModel, size: int, rng: np.random.Generator) -> None:
        self.model, self.size, self.rng = model, size, rng
        code = model.code
        self.table = corrections_of(model)
        self.decoding = decoding_of(model, self.table)
        self.checks = to_bits(code.stabilizers)
        self.logicals = to_bits([*code.logical_x, *code.logical_z])
        self.rounds, self.schedule = circuits_of(model), schedule_of(model)
        self.whole_cycle = sum(self.rounds, stim.Circuit())
        self.preparations, self.readouts, self.gate = ends_of(model)
        ends = [end.circuit for end in (*self.preparations.values(), *self.readouts.values())]
        widest = max(self.whole_cycle, self.gate, *ends, key=lambda circuit: circuit.num_qubits)
        self.simulator = frame_simulator(widest, code, size, int(rng.integers(2**63)))
        self._measured: deque[Integers] = deque()

    def shots(self, setting: Mapping[str, Any], shots: int, *, keep: bool) -> Iterator[tuple[Bits, Bits]]:
        """Yield blocks of logical flips, (shot, qubit), and of syndromes, (shot, cycle, check), if kept.

        `setting` has a record's protocol, pauli and cycles, and its prep and meas if they have names.
        """
        x, z = np.split(self.logicals, 2)
        has_x, has_z = np.split(to_bits([setting["pauli"]])[0], 2)
        observables, cycles = x & has_x[:, None] ^ z & has_z[:, None], setting["cycles"]
        for start in range(0, shots, self.size):
            # Only the last cycles count: those before them prepare a single cycle's input.
            self._measured = deque(maxlen=cycles if keep else 0)
            errors = np.zeros((self.size, self.table.shape[1]), dtype=bool)
            if setting["protocol"] == "single-cycle":
                flips = anticommutation(self._corrected(self._single_cycle(errors, cycles)), observables)
            else:
                errors, _ = self._apply(self.preparations[setting.get("prep", "")].circuit, errors)
                for _ in range(cycles):
                    errors = (
                        self._twirled_cycle(errors) if setting["protocol"] == "rb" else self._cycle(errors)
                    )
                flips = self._read(self.readouts[setting.get("meas", "")], errors, observables)
            syndromes = np.zeros((self.size, len(self._measured), len(self.checks)), dtype=bool)
            for cycle, measured in enumerate(self._measured):
                syndromes[:, cycle] = unpack(measured, len(self.checks)).T
            yield flips[: shots - start], syndromes[: shots - start]

    def _read(self, readout: End, errors: Bits, observables: Bits) -> Bits:
        errors, readings = self._apply(readout.circuit, errors)
        if readout.operators is None:
            return anticommutation(self._corrected(errors), observables)
        return readout.decode(readout.read(readings), self.table).T

    def _single_cycle(self, errors: Bits, cycles: int) -> Bits:
        # One cycle gives the cycle's own syndrome distribution, unless that depends on the input.
        forgets = self.model.randomize_syndrome or self.decoding.always_symmetric
        for _ in range(1 if forgets else _WARM_UP_CYCLES):
            errors = self._cycle(errors)
        errors = self.table[self._syndrome(errors)]
        return self._cycle(errors) if cycles else errors

    def _cycle(self, errors: Bits) -> Bits:
        size = len(self.table)
        if not self.model.randomize_syndrome:
            errors, readings, ran = self._extract(errors)
            decision = self._decode(readings, ran)
            measured = decision % size
            errors = errors ^ self.table.take(measured, axis=0)
        else:
            # The reset follows the measured syndrome alone. Only the logical recovery knows the random one.
            random = self.rng.integers(size, size=self.size)
            errors, readings, ran = self._extract(errors ^ self._on_syndrome(self.table[random]))
            measured = self._decode(readings, ran) % size ^ random
            errors = (
                errors
                ^ self._on_syndrome(self.table[measured ^ random])
                ^ self._on_logical(self.table[measured])
            )
            if self.model.lookup is not None:
                decision = self._decode(
                    readings ^ unpack(self.decoding.noiseless[random], self.decoding.width), ran
                )
        self._measured.append(measured)
        if self.model.lookup is not None:
            z, x_or_z = unpack(decision // size, len(self.logicals)).reshape(-1, 2, self.size).swapaxes(0, 1)
            errors ^= self._product(np.vstack([z ^ x_or_z, z]).T)
        return np.asarray(errors)

    def _twirled_cycle(self, errors: Bits) -> Bits:
        """Run a gate's noise and a cycle between a random logical Clifford and its inverse.

        The pair turns the logical error that they add into a uniformly random one.
        """
        perfect = not isinstance(self.model.gate_noise, str) and not any(self.model.gate_noise)
        after = self._cycle(errors if perfect else self._apply(self.gate, errors)[0])
        added = self._on_logical(self._corrected(after) ^ self._corrected(errors))
        hit = np.flatnonzero(added.any(axis=1))
        choice = self.rng.integers(1, 2 ** len(self.logicals), size=len(hit))
        factors = (choice[:, None] >> np.arange(len(self.logicals)) & 1).astype(bool)
        after[hit] ^= added[hit] ^ self._product(factors)
        return after

    def _extract(self, errors: Bits) -> tuple[Bits, Bits, Integers]:
        """Return the errors after a cycle's rounds, the readings, and how many rounds each copy ran."""
        stop, ran = self.model.stop, np.full(self.size, len(self.rounds))
        if stop is None and self.whole_cycle.num_measurements == len(self.rounds) * self.schedule.width:
            errors, readings = self._apply(self.whole_cycle, errors)
            return errors, readings.reshape(len(self.rounds), -1, self.size), ran
        readings = np.zeros((len(self.rounds), self.schedule.width, self.size), dtype=bool)
        running = np.ones(self.size, dtype=bool)
        for done, circuit in enumerate(self.rounds):
            after, results = self._apply(circuit, errors)
            # A copy that has stopped takes no part in this round, and gets none of its noise.
            errors, readings[done] = (
                np.where(running[:, None], after, errors),
                self.schedule.spread(done, results),
            )
            ran[running] = done + 1
            if stop == "trivial":
                running &= readings[done].any(axis=0)
            elif stop == "agree" and done:
                running &= (readings[done] != readings[done - 1]).any(axis=0)
            if not running.any():
                break
        return errors, readings, ran

    def _decode(self, readings: Bits, ran: Integers) -> Integers:
        if self.model.stop is None:
            return self.decoding.decode(readings)
        decisions = np.zeros(self.size, dtype=np.int64)
        for rounds in np.unique(ran):
            decisions[ran == rounds] = self.decoding.decode(readings[:rounds, :, ran == rounds])
        return decisions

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
