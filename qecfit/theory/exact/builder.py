"""Building the transfer arrays of a noise model, exactly or from sampled faults."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qecfit.errors import ModelError
from qecfit.theory.exact.adaptive import adaptive_cost, exact_faults
from qecfit.theory.exact.faults import (
    FaultChannel,
    Floats,
    combine,
    fault_channels,
    frame_simulator,
    merge_rows,
    read_frames,
)
from qecfit.theory.exact.transfer import EndArray, Transfer
from qecfit.theory.model.code import Bits, Integers, anticommutation, effects, pack, unpack
from qecfit.theory.model.ends import End
from qecfit.theory.model.noise_model import NoiseModel, circuits_of, corrections_of, ends_of, schedule_of
from qecfit.theory.model.readings import MAX_CALLS, Adaptive, decoding_of

MAX_TRANSFER_BITS = 26
MAX_LOGICAL_QUBITS = 6
MAX_EXACT_ENTRIES = 2**26
MAX_EXACT_OPERATIONS = 3e12
# An addition through an index costs about as much as this many operations inside a matrix product.
_INDEXED = 50
_BATCH = 2**16

# From each history's error in the decision, and the syndrome that the rounds find: those errors, effects on
# the data, and each pair's probability.
_Faults = Callable[[Integers, int], tuple[Integers, Integers, Floats]]


class TransferBuilder:
    """Builds a model's transfer arrays, part by part.

    Attributes
    ----------
    table
        The perfect correction of each syndrome.
    channels
        The faults of each part: ``"cycle"`` (each distinct round), ``"gates"``, and ``"prep"`` and
        ``"readout"``, or ``"prep:NAME"`` and ``"readout:NAME"`` where the model names them.
    """

    def __init__(self, model: NoiseModel) -> None:
        code = model.code
        _require_size(code.checks, code.logical_qubits)
        self.table = corrections_of(model)
        self.model, self.decoding = model, decoding_of(model, self.table)
        self._bits = code.checks + 2 * code.logical_qubits
        self._syndromes = np.arange(2**code.checks)
        # The logical part of each syndrome's correction.
        self._fix = effects(code, self.table) >> code.checks
        self._circuits, self._schedule = circuits_of(model), schedule_of(model)
        # For each round, the first that runs the same circuit.
        identities = [id(circuit) for circuit in self._circuits]
        self._first = [identities.index(one) for one in identities]
        preparations, readouts, gate = ends_of(model)
        self._ends = {
            f"{kind}:{name}" if name else kind: end
            for kind, ends in (("prep", preparations), ("readout", readouts))
            for name, end in ends.items()
        }
        cycle = [one for done in dict.fromkeys(self._first) for one in self._round_channels(done)]
        self.channels = {"cycle": cycle} | {
            part: self._end_channels(end) for part, end in (self._ends | {"gates": End(gate)}).items()
        }
        # Turns False for good once a pattern of faults breaks the syndrome decoding symmetry.
        self.symmetric = True

    def exact_cost(self) -> tuple[float, float]:
        """Return the entries of the exact calculation's largest array, and about its operations."""
        model, decoding = self.model, self.decoding
        syndromes, patterns, states = len(self._syndromes), 2.0**decoding.width, 2**self._bits
        histories = [float(decoding.histories(done)) for done in range(1, model.rounds + 1)]
        faults = sum(np.count_nonzero(channel.probabilities) for channel in self.channels["cycle"])
        operations = float(_INDEXED * faults * patterns * states)
        entries = max(histories) * states
        if isinstance(decoding, Adaptive):
            entries, following = adaptive_cost(decoding, states, _INDEXED)
            operations += following
            calls = decoding.memories(model.rounds - 1) * patterns
        else:
            for before, after in itertools.pairwise(histories):
                products = (2 * min(before, after) + _INDEXED) * states
                operations += patterns * states * (_INDEXED * before + products)
            calls = histories[-1]
        if not decoding.always_symmetric:
            inputs = syndromes**2 if model.lookup is not None and model.randomize_syndrome else syndromes
            operations += inputs * states * _INDEXED * (histories[-1] + 10 * syndromes)
        if model.syndrome_decoder and calls > MAX_CALLS:
            operations = np.inf
        return entries, operations

    def fits_exactly(self) -> bool:
        """Say whether the exact calculation is within the limits."""
        entries, operations = self.exact_cost()
        return entries <= MAX_EXACT_ENTRIES and operations <= MAX_EXACT_OPERATIONS

    def build(self, part: str, channels: list[FaultChannel]) -> Floats:
        """Return the exact array of one part, as `Transfer` holds it, for these faults."""
        if part == "cycle":
            return self._exact_cycle(channels)
        if part in self._ends and self._ends[part].operators is not None:
            return self._measuring_readout(self._ends[part], channels)
        syndromes, fix = self._syndromes, self._fix
        noise = combine(channels, self._bits).reshape(-1, len(syndromes))
        logicals = np.arange(len(noise))[:, None]
        if part.startswith("prep"):
            return np.asarray(noise[logicals ^ fix, syndromes])
        if part == "gates":
            if not noise.ravel()[1:].any():
                return np.zeros(0)
            return np.asarray(noise[logicals[:, None] ^ fix[:, None] ^ fix, syndromes[:, None] ^ syndromes])
        readout = np.zeros_like(noise)
        for change in np.flatnonzero(noise.any(axis=0)):
            readout += noise[logicals ^ fix ^ fix[syndromes ^ change], change]
        return readout

    def assemble(self, arrays: Mapping[str, Floats]) -> Transfer:
        """Put the arrays of all parts together."""
        ends: dict[str, dict[str, EndArray]] = {"prep": {}, "readout": {}}
        for part, end in self._ends.items():
            kind, _, name = part.partition(":")
            ends[kind][name] = EndArray(arrays[part], end.basis)
        gate = arrays["gates"]
        return Transfer(arrays["cycle"], ends["prep"], ends["readout"], gate if gate.size else None)

    def sampled_cycles(self, batches: int, samples: int, seed: int) -> Iterator[Floats]:
        """Yield independent estimates of `Transfer.cycle`, each from `samples` sampled cycles."""
        code, rounds = self.model.code, self.model.rounds
        size = min(_BATCH, samples, max(2**26 // (rounds * self.decoding.width), 1))
        seed = int(np.random.default_rng(seed).integers(2**63))
        simulator = frame_simulator(max(self._circuits, key=lambda one: one.num_qubits), code, size, seed)
        for _ in range(batches):
            parts = []
            for start in range(0, samples, size):
                drawn = self._sample(simulator)[:, : samples - start]
                parts.append(drawn[:, drawn.any(axis=0)])
            yield self._tallied_cycle(np.hstack(parts), samples)

    def _sample(self, simulator: Any) -> Integers:
        """Return each shot's history and effect, or for an adaptive cycle those of every round."""
        code, decoding, changes = self.model.code, self.decoding, []
        simulator.clear()
        for done, circuit in enumerate(self._circuits, 1):
            simulator.do(circuit)
            if isinstance(decoding, Adaptive) or done == decoding.rounds:
                errors, results = read_frames(simulator, code)
                changes.append(effects(code, errors))
        by_round = np.split(results, np.cumsum([len(made) for made in self._schedule.made[:-1]], dtype=int))
        flips = np.array([self._schedule.spread(done, part) for done, part in enumerate(by_round)])
        histories = (
            pack(flips.swapaxes(0, 1)) if isinstance(decoding, Adaptive) else decoding.history_of(flips)
        )
        return np.vstack([histories, changes])

    def _round_channels(self, done: int) -> list[FaultChannel]:
        code = self.model.code

        def number(errors: Bits, results: Bits) -> Integers:
            return pack(self._schedule.spread(done, results)) << self._bits | effects(code, errors)

        return [replace(one, round=done) for one in fault_channels(self._circuits[done], code, number)]

    def _end_channels(self, end: End) -> list[FaultChannel]:
        code = self.model.code

        def number(errors: Bits, readings: Bits) -> Integers:
            return effects(code, errors) if end.operators is None else pack(end.read(readings))

        return fault_channels(end.circuit, code, number)

    def _measuring_readout(self, end: End, channels: list[FaultChannel]) -> Floats:
        assert end.operators is not None and end.basis is not None
        size, qubits = len(end.operators), len(end.basis)
        # For each pattern of the operators' flips, a logical error that flips the same qubits: X, or Z for X.
        flipped = end.decode(unpack(np.arange(2**size), size), self.table)
        errors = np.array([(3 if c == "X" else 1) << 2 * (qubits - 1 - at) for at, c in enumerate(end.basis)])
        logical, before = errors @ flipped, pack(anticommutation(end.operators, self.table))
        noise, readout = combine(channels, size), np.zeros((4**qubits, len(self._syndromes)))
        for change in np.flatnonzero(noise):
            readout[logical[before ^ change], self._syndromes] += noise[change]
        return readout

    def _exact_cycle(self, channels: list[FaultChannel]) -> Floats:
        """Follow the joint distribution of (history, effect on the data) through the rounds."""
        decoding, states = self.decoding, np.arange(2**self._bits)
        distinct = {
            first: combine((one for one in channels if one.round == first), decoding.width + self._bits)
            for first in set(self._first)
        }
        rounds = [distinct[first].reshape(-1, len(states)) for first in self._first]
        if isinstance(decoding, Adaptive):
            return self._joint_cycle(exact_faults(decoding, rounds), decoding.histories(decoding.rounds))
        joint = rounds[0]
        for done, one_round in enumerate(rounds[1:], 1):
            # The syndrome that earlier rounds left behind flips this round's readings too.
            left = decoding.noiseless[states[:, None] % len(self._syndromes)]
            steps = left << self._bits | states[:, None] ^ states
            following = np.zeros((decoding.histories(done + 1), len(states)))
            for flips in range(len(one_round)):
                targets, merged = merge_rows(decoding.advance(done, flips), joint)
                following[targets] += merged @ one_round.take(steps ^ flips << self._bits)
            joint = following
        return self._joint_cycle(lambda syndrome: joint, len(joint))

    def _joint_cycle(self, joint: Callable[[int], Floats], histories: int) -> Floats:
        """Build the cycle from the probabilities of [history, effect] for each syndrome."""

        def faults(errors: Integers, syndrome: int) -> tuple[Integers, Integers, Floats]:
            distinct, merged = merge_rows(errors, joint(syndrome))
            rows, columns = np.nonzero(merged)
            return distinct[rows], columns, merged[rows, columns]

        return self._cycle(faults, np.arange(histories))

    def _tallied_cycle(self, faulty: Integers, samples: int) -> Floats:
        """Build the cycle from the columns of `_sample` that are not all 0."""
        if isinstance(decoding := self.decoding, Adaptive):
            return self._tallied_adaptive_cycle(decoding, faulty, samples)
        histories, rows = np.unique(np.append(faulty[0], 0), return_inverse=True)
        keys, counts = np.unique(rows << self._bits | np.append(faulty[1], 0), return_counts=True)
        counts[0] = samples - faulty.shape[1]
        rows, changes = np.divmod(keys, 2**self._bits)
        return self._cycle(lambda errors, _: (errors[rows], changes, counts / samples), histories)

    def _tallied_adaptive_cycle(self, decoding: Adaptive, faulty: Integers, samples: int) -> Floats:
        distinct, counts = np.unique(np.pad(faulty, ((0, 0), (1, 0))), axis=1, return_counts=True)
        counts[0] = samples - faulty.shape[1]
        flips, changes = np.split(distinct, 2)

        def faults(errors: Integers, syndrome: int) -> tuple[Integers, Integers, Floats]:
            last, histories = decoding.follow(flips, syndrome)
            return errors[histories], changes[last, np.arange(len(last))], counts / samples

        return self._cycle(faults, np.arange(decoding.histories(decoding.rounds)))

    def _cycle(self, faults: _Faults, histories: Integers) -> Floats:
        """Apply the decoder's correction to every input syndrome and every fault."""
        size, decide = len(self._syndromes), self.decoding.decisions(histories)

        def misread(syndrome: int) -> Integers:
            return decide(syndrome) % size ^ syndrome

        trivial = misread(0)
        same_rounds = not (isinstance(self.decoding, Adaptive) and self.decoding.depends_on_input)
        symmetric = self.decoding.always_symmetric or (
            same_rounds and all(np.array_equal(misread(syndrome), trivial) for syndrome in range(1, size))
        )
        self.symmetric &= symmetric
        # Randomization averages the misreading over all syndromes.
        averaged = self.model.randomize_syndrome and not symmetric
        flagged = self.model.lookup is not None and any((decide(s) >= size).any() for s in range(size))
        if (symmetric or averaged) and not flagged:
            inputs = range(size if averaged else 1)
            return self._cycle_of_one_misreading(faults(misread(s), s) for s in inputs) / len(inputs)
        cycle, fix = np.zeros((4**self.model.code.logical_qubits, size, size)), self._fix
        for read in range(size):
            wrong, syndromes = misread(read), range(size) if averaged else [read]
            for syndrome in syndromes:
                error, change, probability = faults(decide(syndrome) // size * size | wrong, read)
                # The data's effect and the decision's error, each as logical * size + syndrome, just add up.
                flip, out = np.divmod(change ^ error, size)
                flip ^= fix[syndrome] ^ fix[syndrome ^ error % size] ^ fix[out]
                tally = np.bincount(flip * size + out, probability, minlength=len(cycle) * size)
                cycle[:, :, syndrome] += tally.reshape(-1, size) / len(syndromes)
        return cycle

    def _cycle_of_one_misreading(self, faults: Iterator[tuple[Integers, Integers, Floats]]) -> Floats:
        """Build the cycle by matrix products, where the misreading does not depend on the input."""
        size, fix = len(self._syndromes), self._fix
        cycle = np.zeros((4**self.model.code.logical_qubits, size, size))
        shared = np.zeros_like(cycle)  # [logical flip, output syndrome, error of the measured syndrome]
        for error, change, probability in faults:
            out = change % size ^ error
            np.add.at(
                shared.reshape(-1), ((change // size ^ fix[out]) * size + out) * size + error, probability
            )
        errors, occurring = np.flatnonzero(shared.any(axis=(0, 1))), np.flatnonzero(shared.any(axis=(1, 2)))
        shared = shared[occurring][:, :, errors]
        miscorrection = fix[errors[:, None] ^ self._syndromes] ^ fix
        for flip in np.flatnonzero(np.bincount(miscorrection.ravel())):
            cycle[occurring ^ flip] += shared @ (miscorrection == flip).astype(float)
        return cycle


def _require_size(checks: int, logical_qubits: int) -> None:
    bits = 2 * (checks + logical_qubits)
    if bits > MAX_TRANSFER_BITS or logical_qubits > MAX_LOGICAL_QUBITS:
        size = f"{8 * 2.0**bits / 1e9:.3g} GB" if bits < 1000 else "over 1e290 GB"
        raise ModelError(
            f"The code has {checks} stabilizers and {logical_qubits} logical qubits, so its transfer "
            f"matrices would need 2^{bits} numbers ({size}). The limits are "
            f"{MAX_TRANSFER_BITS // 2} data qubits and {MAX_LOGICAL_QUBITS} logical qubits. Simulate the "
            "code instead, and give the counts as the model."
        )
