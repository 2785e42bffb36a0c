"""Simulated experiments: physical Pauli frames through consecutive cycles with feedback.

Nothing here uses a transfer matrix, so the simulation and the theory check each other.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qecfit.core.options import require_whole
from qecfit.data.flips import MAX_FULL_QUBITS, FlipCounts
from qecfit.errors import OptionError, did_you_mean
from qecfit.theory.exact.faults import frame_simulator, read_frames
from qecfit.theory.exact.result import cycle_counts
from qecfit.theory.model.code import Bits, anticommutation, pack, to_bits
from qecfit.theory.model.corrections import correction_table
from qecfit.theory.model.model_file import ModelSource, as_model
from qecfit.theory.model.noise_model import NoiseModel
from qecfit.theory.model.readings import decoding_of
from qecfit.theory.model.rounds import data_noise_circuit

if TYPE_CHECKING:
    import xarray as xr

PROTOCOLS = ("memory", "single-cycle", "rb")
MAX_SHOT_ROUNDS = 1e12
_BATCH = 2**14
_WARM_UP_CYCLES = 16


def simulate(
    model: ModelSource,
    *,
    cycles: ArrayLike,
    shots: int,
    protocol: str = "memory",
    seed: int = 0,
    bases: Sequence[str] | None = None,
) -> "xr.Dataset":
    """Simulate an experiment, with a batch of `shots` for each basis and cycle count.

    Parameters
    ----------
    model
        A `NoiseModel`, or the path of a model file.
    protocol
        ``"memory"``; ``"rb"``, with a perfect random logical Clifford before each cycle; or
        ``"single-cycle"``, whose input has only correctable errors and whose readout is perfect, so that it
        takes 0 or 1 cycles and leaves out the model's preparation and readout noise.
    seed
        It fixes the counts for one version of stim on one kind of processor.
    bases
        One letter per logical qubit, such as ``["X", "Z"]``. The default is every basis for up to three
        logical qubits, and all-X, all-Y and all-Z above that. Benchmarking reads Z.

    Examples
    --------
    >>> model = NoiseModel(code="five-qubit", data_noise=(0.01, 0.01, 0.01))
    >>> simulate(model, cycles=[0, 5], shots=1000).pauli.values.tolist()
    ['X', 'X', 'Y', 'Y', 'Z', 'Z']
    """
    import pandas as pd
    import xarray as xr

    from qecfit.data.validate import validate

    if protocol not in PROTOCOLS:
        raise OptionError(
            f"protocol is {protocol!r}. Choose one of {', '.join(PROTOCOLS)}."
            + did_you_mean(str(protocol), PROTOCOLS)
        )
    counts = cycle_counts(cycles).tolist()
    shots, seed = require_whole("shots", shots, 1), require_whole("seed", seed, 0)
    if protocol == "single-cycle" and max(counts) > 1:
        raise OptionError(
            f"cycles has {max(counts)}, but the single-cycle protocol runs 1 cycle, or 0 for a reference. "
            "Give cycles 0,1."
        )
    model = as_model(model)
    chosen = _bases(bases, model.code.logical_qubits, protocol)
    if (work := len(chosen) * max(shots, 256) * (sum(counts) + 1) * model.rounds) > MAX_SHOT_ROUNDS:
        raise OptionError(
            f"This would simulate {work:.1e} rounds over all shots; the limit is {MAX_SHOT_ROUNDS:.0e}. Give "
            "fewer shots or cycles. The theory gives the exact curve at any cycle count."
        )
    device = _Device(model, min(shots, _BATCH), np.random.default_rng([seed, PROTOCOLS.index(protocol)]))
    rows: list[dict[str, Any]] = []
    for index, (basis, count) in enumerate(itertools.product(chosen, counts)):
        flips = device.measure(basis, count, shots, protocol)
        common = {"cycles": count, "shots": shots, "protocol": protocol, "decoding": "per-cycle"}
        if protocol == "rb" or len(basis) == 1:
            rows.append(common | {"pauli": basis, "errors": shots - flips.counts.get("0" * len(basis), 0)})
        else:
            common |= {"run": f"{protocol}-{seed}-{index}-{basis}-{count}", "flip_counts": flips.to_text()}
            rows += [common | {"pauli": pauli, "errors": flips.errors(pauli)} for pauli in flips.paulis()]
    columns = {name: ("record", column.to_numpy()) for name, column in pd.DataFrame(rows).items()}
    return validate(xr.Dataset(columns, attrs={"simulated": 1, "model": model.name, "seed": str(seed)}))


def _bases(bases: Sequence[str] | None, qubits: int, protocol: str) -> list[str]:
    letters = "Z" if protocol == "rb" else "XYZ"
    if bases is None:
        if qubits > MAX_FULL_QUBITS:
            return [letter * qubits for letter in letters]
        return ["".join(basis) for basis in itertools.product(letters, repeat=qubits)]
    chosen = [str(basis).upper() for basis in ([bases] if isinstance(bases, str) else bases)]
    if not chosen or any(len(basis) != qubits or set(basis) - set(letters) for basis in chosen):
        raise OptionError(
            f"bases is {bases!r}. Give strings with one of {', '.join(letters)} for each of the {qubits} "
            f"logical qubits, such as {['Z' * qubits]}."
        )
    return chosen


class _Device:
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

    def measure(self, basis: str, cycles: int, shots: int, protocol: str) -> FlipCounts:
        """Run `shots` experiments and count the patterns of logical flips."""
        x, z = np.split(self.logicals, 2)
        has_x, has_z = np.split(to_bits([basis])[0], 2)
        observables = x & has_x[:, None] ^ z & has_z[:, None]
        patterns: Counter[int] = Counter()
        for start in range(0, shots, self.size):
            errors = self._corrected(self._run(cycles, protocol))[: shots - start]
            seen, counts = np.unique(pack(anticommutation(observables, errors)), return_counts=True)
            patterns.update(dict(zip(seen.tolist(), counts.tolist(), strict=True)))
        return FlipCounts(basis, {f"{pattern:0{len(basis)}b}": n for pattern, n in patterns.items()})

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
            return np.asarray(errors ^ self.table.take(measured, axis=0))
        # The reset follows the measured syndrome alone. Only the logical recovery knows the random one.
        random = self.rng.integers(len(self.table), size=self.size)
        errors, measured = self._extract(errors ^ self._on_syndrome(self.table[random]))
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
