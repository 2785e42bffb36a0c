"""Syndrome decoding: from a cycle's readings to the correction.

Faults change the readings by a pattern that does not depend on the input syndrome. A *history* is a number
that keeps as much of that pattern as the decoding can tell apart. A *decision* is the number
``logical << checks | syndrome``: the measured syndrome, and the logical Pauli by which the correction differs
from that syndrome's usual one. Only a lookup table, as for flag qubits, makes it differ.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qecfit.errors import ModelError
from qecfit.theory.model.code import Bits, Integers, effects, pack, to_bits, unpack
from qecfit.theory.model.lookup import noiseless_readings
from qecfit.theory.model.noise_model import NoiseModel

MAX_VOTED_READINGS = 22
MAX_CALLS = 2**22

# From an input syndrome to the decision for each history.
Decisions = Callable[[int], Integers]


class Majority:
    """The majority of each measurement, a tie reading 0, and then the syndrome that is nearest to the votes.

    A history holds each measurement's count of flipped readings, clipped where the vote is already decided.

    Parameters
    ----------
    noiseless
        For each syndrome, the `width` readings of one round without noise.
    """

    def __init__(self, noiseless: Integers, width: int, rounds: int) -> None:
        self.noiseless, self.width, self.rounds = noiseless, width, rounds
        self._nearest = _nearest_syndromes(noiseless, width)
        # D(E(s) + flips) = s + D(flips) unless there are ties, between the rounds or between syndromes.
        self.always_symmetric = rounds % 2 == 1 and len(noiseless) == 2**width

    def decode(self, readings: Bits) -> Integers:
        """Return the decisions for readings of shape (rounds, measurements, shots)."""
        return self._nearest.take(pack(readings.sum(axis=0, dtype=np.int16) > self.rounds // 2))

    def histories(self, done: int) -> int:
        """Count the histories after `done` rounds."""
        low, high = self._limits(done)
        return int((high - low + 1) ** self.width)

    def advance(self, done: int, flips: int) -> Integers:
        """Return what each history becomes when the next round's readings are flipped by `flips`."""
        low, high = self._limits(done)
        next_low, next_high = self._limits(done + 1)
        histories = np.zeros(1, dtype=np.int64)
        for shift in reversed(range(self.width)):
            counts = np.clip(np.arange(low, high + 1) + (flips >> shift & 1), next_low, next_high)
            histories = np.add.outer(histories * (next_high - next_low + 1), counts - next_low).ravel()
        return histories

    def history_of(self, flips: Bits) -> Integers:
        """Return the final histories for flips of shape (rounds, measurements, shots)."""
        low, high = self._limits(self.rounds)
        digits = np.clip(flips.sum(axis=0, dtype=np.int16), low, high) - low
        return np.asarray(np.ravel_multi_index(tuple(digits), (high - low + 1,) * self.width))

    def decisions(self, histories: Integers) -> Decisions:
        """Return the function from an input syndrome to the decision for each history."""
        wrong, tied = histories, np.zeros_like(histories)
        if self.rounds % 2 == 0:
            digits = np.array(np.unravel_index(histories, (3,) * self.width))
            wrong, tied = pack(digits == 2), pack(digits == 1)
        return lambda syndrome: self._nearest.take((self.noiseless[syndrome] ^ wrong) & ~tied)

    def _limits(self, done: int) -> tuple[int, int]:
        return max(0, (self.rounds - 1) // 2 - (self.rounds - done)), min(done, self.rounds // 2 + 1)


class PatternDecoding:
    """Any function of all of a cycle's readings. A history holds every flip.

    Parameters
    ----------
    decide
        From the readings of whole cycles, each packed into a number, to the decisions.
    """

    always_symmetric = False

    def __init__(
        self, noiseless: Integers, width: int, rounds: int, decide: Callable[[Integers], Integers]
    ) -> None:
        self.noiseless, self.width, self.rounds, self._decide = noiseless, width, rounds, decide

    def decode(self, readings: Bits) -> Integers:
        """Return the decisions for readings of shape (rounds, measurements, shots)."""
        return self._decide(self.history_of(readings))

    def histories(self, done: int) -> int:
        """Count the histories after `done` rounds."""
        return 1 << self.width * done

    def advance(self, done: int, flips: int) -> Integers:
        """Return what each history becomes when the next round's readings are flipped by `flips`."""
        return np.arange(self.histories(done), dtype=np.int64) << self.width | flips

    def history_of(self, flips: Bits) -> Integers:
        """Return the final histories for flips of shape (rounds, measurements, shots)."""
        return pack(flips.reshape(self.rounds * self.width, -1))

    def decisions(self, histories: Integers) -> Decisions:
        """Return the function from an input syndrome to the decision for each history."""
        repeat = sum(1 << self.width * done for done in range(self.rounds))
        total, needed = self.histories(self.rounds), len(histories) * len(self.noiseless)
        if isinstance(self._decide, _UserFunction) and min(total, needed) > MAX_CALLS:
            raise ModelError(
                f"The syndrome_decoder would be called {min(total, needed):.1e} times; the limit is "
                f"{MAX_CALLS:.1e}. Use fewer rounds or samples, or the default majority."
            )
        decide = self._decide(np.arange(total)).take if total <= min(needed, MAX_CALLS) else self._decide
        return lambda syndrome: decide(histories ^ int(self.noiseless[syndrome]) * repeat)


Decoding = Majority | PatternDecoding


def decoding_of(model: NoiseModel, table: Bits) -> Decoding:
    """Return the model's syndrome decoding. `table` holds the usual correction of each syndrome."""
    code, width, rounds = model.code, len(model.measured), model.rounds
    shape = noiseless_readings(code, model.measured), width, rounds
    if model.syndrome_decoder is not None:
        return PatternDecoding(*shape, _UserFunction(model.syndrome_decoder, rounds, width, code.checks))
    if model.lookup is None:
        return Majority(*shape)
    majority = Majority(*shape) if model.unlisted in ("min-weight", "css") else None
    # A last key beyond every reading keeps the search inside the table.
    entries = sorted(model.lookup.items())
    keys = np.array([*(int(key, 2) for key, _ in entries), 1 << width * rounds])
    listed = effects(code, to_bits([*(pauli for _, pauli in entries), "I" * code.data_qubits]))
    syndromes = listed % len(table)
    listed = listed ^ effects(code, table[syndromes]) | syndromes

    def decide(patterns: Integers) -> Integers:
        at, others = np.searchsorted(keys, patterns), np.zeros_like(patterns)
        if majority:
            others = majority.decode(unpack(patterns, rounds * width).reshape(rounds, width, -1))
        return np.where(keys[at] == patterns, listed[at], others)

    return PatternDecoding(*shape, decide)


class _UserFunction:
    """A user's decoding function, called once for each pattern of readings."""

    def __init__(self, function: Callable[[Bits], ArrayLike], rounds: int, width: int, checks: int) -> None:
        self._function, self._shape, self._checks = function, (rounds, width), checks
        self._known: dict[int, int] = {}

    def __call__(self, patterns: Integers) -> Integers:
        distinct, inverse = np.unique(patterns, return_inverse=True)
        new = np.array([p for p in distinct.tolist() if p not in self._known], dtype=np.int64)
        if len(new):
            readings = unpack(new, self._shape[0] * self._shape[1]).T.reshape(-1, *self._shape)
            decoded = np.array([self._checked(self._function(one)) for one in readings], dtype=bool)
            self._known.update(zip(new.tolist(), pack(decoded.T).tolist(), strict=True))
        return np.array([self._known[p] for p in distinct.tolist()], dtype=np.int64)[inverse]

    def _checked(self, bits: Any) -> Any:
        if np.shape(bits) != (self._checks,) or not set(np.asarray(bits).tolist()) <= {0, 1}:
            raise ModelError(
                f"The syndrome_decoder returned {bits!r}. It must return one bit for each of the "
                f"{self._checks} checks."
            )
        return bits


def _nearest_syndromes(noiseless: Integers, width: int) -> Integers:
    """Return for each pattern of readings the lowest syndrome that explains it with the fewest flips."""
    if width > MAX_VOTED_READINGS:
        raise ModelError(
            f"A round has {width} measurements, and a majority can be taken of {MAX_VOTED_READINGS}. Use "
            'fewer, or a lookup table with unlisted = "identity".'
        )
    unknown = len(noiseless)
    nearest = np.full(2**width, unknown)
    nearest[noiseless] = np.arange(unknown)
    # Breadth-first search: each pass reaches the patterns that are one flip further away.
    while len(left := np.flatnonzero(nearest == unknown)):
        found = nearest[left]
        for bit in range(width):
            found = np.minimum(found, nearest[left ^ 1 << bit])
        nearest[left] = found
    return nearest
