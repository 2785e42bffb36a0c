"""Syndrome decoding: from a cycle's readings to the measured syndrome.

Faults change the readings by a pattern that does not depend on the input syndrome. A *history* is a number
that keeps as much of that pattern as the decoding function can tell apart.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qecfit.errors import ModelError
from qecfit.theory.model.code import Bits, Integers, pack, unpack
from qecfit.theory.model.noise_model import NoiseModel

MAX_READINGS = 62
MAX_CALLS = 2**22


class Majority:
    """The majority of each check, a tie reading 0.

    A history holds each check's count of flipped readings, clipped where the vote is already decided.
    """

    def __init__(self, checks: int, rounds: int) -> None:
        self.checks, self.rounds = checks, rounds

    def decode(self, readings: Bits) -> Integers:
        """Return the measured syndromes for readings of shape (rounds, checks, shots)."""
        return pack(readings.sum(axis=0, dtype=np.int16) > self.rounds // 2)

    def histories(self, done: int) -> int:
        """Count the histories after `done` rounds."""
        low, high = self._limits(done)
        return int((high - low + 1) ** self.checks)

    def advance(self, done: int, flips: int) -> Integers:
        """Return what each history becomes when the next round's readings are flipped by `flips`."""
        low, high = self._limits(done)
        next_low, next_high = self._limits(done + 1)
        histories = np.zeros(1, dtype=np.int64)
        for shift in reversed(range(self.checks)):
            counts = np.clip(np.arange(low, high + 1) + (flips >> shift & 1), next_low, next_high)
            histories = np.add.outer(histories * (next_high - next_low + 1), counts - next_low).ravel()
        return histories

    def history_of(self, flips: Bits) -> Integers:
        """Return the final histories for flips of shape (rounds, checks, shots)."""
        low, high = self._limits(self.rounds)
        digits = np.clip(flips.sum(axis=0, dtype=np.int16), low, high) - low
        return np.asarray(np.ravel_multi_index(tuple(digits), (high - low + 1,) * self.checks))

    def misreading(self, histories: Integers) -> Callable[[int], Integers]:
        """Return the function from an input syndrome to the measured syndrome's error, for each history."""
        if self.rounds % 2:
            return lambda syndrome: histories
        digits = np.array(np.unravel_index(histories, (3,) * self.checks))
        wrong, tied = pack(digits == 2), pack(digits == 1)
        return lambda syndrome: wrong | tied & syndrome

    def is_symmetric(self, histories: Integers) -> bool:
        """Say whether D(E(s) + flips) = s + D(flips): a tie, which needs an even count, breaks it."""
        return self.rounds % 2 == 1

    def _limits(self, done: int) -> tuple[int, int]:
        return max(0, (self.rounds - 1) // 2 - (self.rounds - done)), min(done, self.rounds // 2 + 1)


class UserDecoding:
    """A user's decoding function. A history holds every flip, and each pattern is decoded once."""

    def __init__(self, checks: int, rounds: int, function: Callable[[Bits], ArrayLike]) -> None:
        if checks * rounds > MAX_READINGS:
            raise ModelError(
                f"A cycle has {checks * rounds} readings, and a syndrome_decoder can take {MAX_READINGS}. "
                "Use fewer rounds, or the default majority."
            )
        self.checks, self.rounds, self._function = checks, rounds, function
        self._known: dict[int, int] = {}

    def decode(self, readings: Bits) -> Integers:
        """Return the measured syndromes for readings of shape (rounds, checks, shots)."""
        return self._lookup(self.history_of(readings))

    def histories(self, done: int) -> int:
        """Count the histories after `done` rounds."""
        return 1 << self.checks * done

    def advance(self, done: int, flips: int) -> Integers:
        """Return what each history becomes when the next round's readings are flipped by `flips`."""
        return np.arange(self.histories(done), dtype=np.int64) << self.checks | flips

    def history_of(self, flips: Bits) -> Integers:
        """Return the final histories for flips of shape (rounds, checks, shots)."""
        return pack(flips.reshape(self.rounds * self.checks, -1))

    def misreading(self, histories: Integers) -> Callable[[int], Integers]:
        """Return the function from an input syndrome to the measured syndrome's error, for each history."""
        repeat = sum(1 << self.checks * done for done in range(self.rounds))
        total = self.histories(self.rounds)
        if (calls := min(total, len(np.unique(histories)) << self.checks)) > MAX_CALLS:
            raise ModelError(
                f"The syndrome_decoder would be called {calls:.1e} times; the limit is {MAX_CALLS:.1e}. "
                "Use fewer rounds or samples, or the default majority."
            )
        lookup = self._lookup(np.arange(total)).take if calls == total else self._lookup
        return lambda syndrome: lookup(histories ^ syndrome * repeat) ^ syndrome

    def is_symmetric(self, histories: Integers) -> bool:
        """Say whether D(E(s) + flips) = s + D(flips) for every syndrome and each of `histories`."""
        misread = self.misreading(histories)
        trivial = misread(0)
        return all(np.array_equal(misread(syndrome), trivial) for syndrome in range(1, 2**self.checks))

    def _lookup(self, patterns: Integers) -> Integers:
        distinct, inverse = np.unique(patterns, return_inverse=True)
        new = np.array([p for p in distinct.tolist() if p not in self._known], dtype=np.int64)
        if len(new):
            readings = unpack(new, self.rounds * self.checks).T.reshape(-1, self.rounds, self.checks)
            decoded = [self._function(one) for one in readings]
            self._known.update(zip(new.tolist(), pack(self._as_bits(decoded).T).tolist(), strict=True))
        return np.array([self._known[p] for p in distinct.tolist()], dtype=np.int64)[inverse]

    def _as_bits(self, decoded: list[Any]) -> NDArray[Any]:
        for one in decoded:
            if np.shape(one) != (self.checks,) or not set(np.asarray(one).tolist()) <= {0, 1}:
                raise ModelError(
                    f"The syndrome_decoder returned {one!r}. It must return one bit for each of the "
                    f"{self.checks} checks."
                )
        return np.array(decoded, dtype=bool)


Decoding = Majority | UserDecoding


def decoding_of(model: NoiseModel) -> Decoding:
    """Return the model's syndrome decoding."""
    if model.syndrome_decoder is None:
        return Majority(model.code.checks, model.rounds)
    return UserDecoding(model.code.checks, model.rounds, model.syndrome_decoder)
