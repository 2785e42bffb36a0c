"""One QEC cycle as a Markov step on the syndrome and the logical flip left after a perfect correction."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qecfit.errors import ModelError
from qecfit.theory.exact.faults import (
    FaultChannel,
    Floats,
    combine,
    fault_channels,
    frame_simulator,
    read_frames,
)
from qecfit.theory.model.code import Integers, effects
from qecfit.theory.model.corrections import correction_table
from qecfit.theory.model.noise_model import NoiseModel
from qecfit.theory.model.readings import MAX_CALLS, Majority, decoding_of
from qecfit.theory.model.rounds import data_noise_circuit

MAX_TRANSFER_BITS = 26
MAX_LOGICAL_QUBITS = 6
MAX_EXACT_ENTRIES = 2**26
MAX_EXACT_OPERATIONS = 3e12
# An addition through an index costs about as much as this many operations inside a matrix product.
_INDEXED = 50
_BATCH = 2**16

# For an input syndrome: errors of the measured syndrome, effects on the data, and each pair's probability.
_Faults = Callable[[int], tuple[Integers, Integers, Floats]]


@dataclass(frozen=True, eq=False)
class Transfer:
    """The steps of an experiment in the paper's tilde frame. Logical flips follow `pauli_strings`.

    Attributes
    ----------
    cycle
        The probability of ``[logical flip, output syndrome]`` given the ``[input syndrome]``.
    prep
        The probability of ``[logical flip, syndrome]`` after preparation.
    readout
        The probability of a ``[logical flip]`` in the readout given the ``[syndrome]``.
    """

    cycle: Floats
    prep: Floats
    readout: Floats


class TransferBuilder:
    """Builds a model's transfer arrays, exactly or from sampled faults."""

    def __init__(self, model: NoiseModel) -> None:
        code = model.code
        _require_size(code.checks, code.logical_qubits)
        self.model, self.decoding = model, decoding_of(model)
        self._bits = code.checks + 2 * code.logical_qubits
        self._syndromes = np.arange(2**code.checks)
        # The logical part of each syndrome's correction.
        self._fix = effects(code, correction_table(code, model.decoder, model.corrections)) >> code.checks
        self._circuit = model.round_circuit()
        self.channels = {
            "cycle": fault_channels(self._circuit, code),
            "prep": fault_channels(data_noise_circuit(code, model.prep_noise), code),
            "readout": fault_channels(data_noise_circuit(code, model.readout_noise), code),
        }
        # Turns False for good once a pattern of faults breaks the syndrome decoding symmetry.
        self.symmetric = True

    def exact_cost(self) -> tuple[float, float]:
        """Return the entries of the exact calculation's largest array, and about its operations."""
        syndromes, states, rounds = len(self._syndromes), 2**self._bits, self.model.rounds
        histories = [float(self.decoding.histories(done)) for done in range(1, rounds + 1)]
        faults = sum(np.count_nonzero(channel.probabilities) for channel in self.channels["cycle"])
        operations = float(_INDEXED * faults * syndromes * states)
        for before, after in itertools.pairwise(histories):
            products = (2 * min(before, after) + _INDEXED) * states
            operations += syndromes * states * (_INDEXED * before + products)
        majority = isinstance(self.decoding, Majority)
        if not majority or rounds % 2 == 0:
            operations += syndromes * states * _INDEXED * (histories[-1] + 10 * syndromes)
        if not majority and histories[-1] > MAX_CALLS:
            operations = np.inf
        return max(histories) * states, operations

    def fits_exactly(self) -> bool:
        """Say whether the exact calculation is within the limits."""
        entries, operations = self.exact_cost()
        return entries <= MAX_EXACT_ENTRIES and operations <= MAX_EXACT_OPERATIONS

    def exact_cycle(self, channels: list[FaultChannel]) -> Floats:
        """Return `Transfer.cycle` for one round's `channels`."""
        checks, states = self.model.code.checks, np.arange(2**self._bits)
        one_round = combine(channels, checks + self._bits).reshape(len(self._syndromes), -1)
        joint = one_round
        for done in range(1, self.model.rounds):
            # The syndrome that earlier rounds left behind flips this round's readings too.
            steps = (states[:, None] % len(self._syndromes)) << self._bits | states[:, None] ^ states
            following = np.zeros((self.decoding.histories(done + 1), len(states)))
            for flips in self._syndromes.tolist():
                targets, merged = _merge(self.decoding.advance(done, flips), joint)
                following[targets] += merged @ one_round.take(steps ^ flips << self._bits)
            joint = following
        histories = np.arange(len(joint))
        misread = self.decoding.misreading(histories)

        def faults(syndrome: int) -> tuple[Integers, Integers, Floats]:
            errors, merged = _merge(misread(syndrome), joint)
            rows, columns = np.nonzero(merged)
            return errors[rows], columns, merged[rows, columns]

        return self._cycle(faults, histories)

    def sampled_cycles(self, batches: int, samples: int, seed: int) -> Iterator[Floats]:
        """Yield independent estimates of `Transfer.cycle`, each from `samples` sampled cycles."""
        code, rounds = self.model.code, self.model.rounds
        size = min(_BATCH, samples, max(2**26 // (rounds * code.checks), 1))
        seed = int(np.random.default_rng(seed).integers(2**63))
        simulator = frame_simulator(self._circuit, code, size, seed)
        for _ in range(batches):
            parts = []
            for start in range(0, samples, size):
                simulator.clear()
                simulator.do(self._circuit * rounds)
                errors, flips = read_frames(simulator, code)
                histories = self.decoding.history_of(flips.reshape(rounds, code.checks, size))
                pairs = np.stack([histories, effects(code, errors)])[:, : samples - start]
                parts.append(pairs[:, pairs.any(axis=0)])
            yield self._tallied_cycle(np.hstack(parts), samples)

    def prep(self, channels: list[FaultChannel]) -> Floats:
        """Return `Transfer.prep`."""
        noise = combine(channels, self._bits).reshape(-1, len(self._syndromes))
        return np.asarray(noise[np.arange(len(noise))[:, None] ^ self._fix, self._syndromes])

    def readout(self, channels: list[FaultChannel]) -> Floats:
        """Return `Transfer.readout`."""
        noise = combine(channels, self._bits).reshape(-1, len(self._syndromes))
        readout, logicals = np.zeros_like(noise), np.arange(len(noise))[:, None]
        for change in np.flatnonzero(noise.any(axis=0)):
            readout += noise[logicals ^ self._fix ^ self._fix[self._syndromes ^ change], change]
        return readout

    def _tallied_cycle(self, faulty: Integers, samples: int) -> Floats:
        """Build the cycle from the (history, effect) of the samples in which either is not 0."""
        histories, rows = np.unique(np.append(faulty[0], 0), return_inverse=True)
        keys, counts = np.unique(rows << self._bits | np.append(faulty[1], 0), return_counts=True)
        counts[0] = samples - faulty.shape[1]
        rows, changes = np.divmod(keys, 2**self._bits)
        misread = self.decoding.misreading(histories)
        return self._cycle(lambda syndrome: (misread(syndrome)[rows], changes, counts / samples), histories)

    def _cycle(self, faults: _Faults, histories: Integers) -> Floats:
        size, fix = len(self._syndromes), self._fix
        logicals = np.arange(4**self.model.code.logical_qubits)
        symmetric = self.decoding.is_symmetric(histories)
        self.symmetric &= symmetric
        cycle = np.zeros((len(logicals), size, size))
        if not symmetric and not self.model.randomize_syndrome:
            for syndrome in range(size):
                error, change, probability = faults(syndrome)
                out = change % size ^ error
                flip = change // size ^ fix[syndrome] ^ fix[syndrome ^ error] ^ fix[out]
                tally = np.bincount(flip * size + out, probability, minlength=len(logicals) * size)
                cycle[:, :, syndrome] = tally.reshape(-1, size)
            return cycle
        # The misreading no longer depends on the input: randomization averages it over all syndromes.
        inputs = range(1 if symmetric else size)
        shared = np.zeros_like(cycle)
        for syndrome in inputs:
            error, change, probability = faults(syndrome)
            out = change % size ^ error
            cell = ((change // size ^ fix[out]) * size + out) * size + error
            np.add.at(shared.reshape(-1), cell, probability / len(inputs))
        errors, occurring = np.flatnonzero(shared.any(axis=(0, 1))), np.flatnonzero(shared.any(axis=(1, 2)))
        shared = shared[occurring][:, :, errors]
        miscorrection = fix[errors[:, None] ^ self._syndromes] ^ fix
        for flip in np.flatnonzero(np.bincount(miscorrection.ravel())):
            cycle[occurring ^ flip] += shared @ (miscorrection == flip).astype(float)
        return cycle


def _merge(targets: Integers, rows: Floats) -> tuple[Integers, Floats]:
    """Sum the rows that have the same target."""
    distinct, inverse = np.unique(targets, return_inverse=True)
    size = len(targets)
    summing = sparse.csc_array((np.ones(size), inverse, np.arange(size + 1)), shape=(len(distinct), size))
    return distinct, summing @ rows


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
