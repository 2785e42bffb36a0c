"""Syndrome decoding: from a cycle's readings to the correction.

Faults change the readings by a pattern that does not depend on the input syndrome. A *history* is a number
that keeps as much of that pattern as the decoding can tell apart. A *decision* is the number
``logical << checks | syndrome``: the measured syndrome, and the logical Pauli by which the correction differs
from that syndrome's usual one. Only a lookup table, as for flag qubits, makes it differ.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qecfit.errors import ModelError
from qecfit.theory.model.code import Bits, Integers, effects, pack, to_bits, unpack
from qecfit.theory.model.lookup import by_readings, noiseless_readings
from qecfit.theory.model.noise_model import NoiseModel, schedule_of
from qecfit.theory.model.schedule import Schedule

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


class Adaptive:
    """The decoding of a cycle that stops early. The last round's reading is decoded.

    A history below 2^width holds that round's flips. Where a lookup table or a function decides from earlier
    rounds too, the history is 2^width plus the place of that decision among all that can be made so.

    A *memory* is what must be kept of the rounds so far: all their readings, packed, while they can still
    lead to such a decision, and else ``~previous``, where the previous reading counts only for ``"agree"``.

    Parameters
    ----------
    last
        The decoding of a single round.
    listed
        The decisions that a lookup table gives for the readings of several rounds.
    functions
        In its place, a user's function for each number of rounds.
    """

    def __init__(
        self,
        schedule: Schedule,
        last: Majority | PatternDecoding,
        listed: Mapping[tuple[int, ...], int],
        functions: Mapping[int, Callable[[Integers], Integers]],
    ) -> None:
        self.schedule, self._last, self._functions = schedule, last, functions
        self.noiseless, self.width, self.rounds = last.noiseless, last.width, schedule.rounds
        self._own = np.unique(np.array(range(len(last.noiseless)) if functions else [*listed.values()], int))
        self.own_decisions = len(self._own)
        # By the number of rounds: the table's entries, and the beginnings of its longer ones.
        counts = range(1, self.rounds + 1)
        self._tables = {
            n: _Table({k: v for k, v in listed.items() if len(k) == n}, self.width) for n in counts
        }
        self._starts = {n: _Table({k[:n]: 0 for k in listed if len(k) > n}, self.width) for n in counts}
        # Two rounds agree whenever their flips do, whatever the input.
        self.depends_on_input = schedule.stop == "trivial" or self.own_decisions > 0
        self.always_symmetric = last.always_symmetric and not self.depends_on_input

    def decode(self, readings: Bits) -> Integers:
        """Return the decisions for the readings of the rounds that ran, (rounds, measurements, shots)."""
        decisions = self._last.decode(readings[-1:])
        if not self.own_decisions:
            return decisions
        own = self._decide(len(readings), pack(readings.reshape(len(readings) * self.width, -1)))
        return np.where(own < 0, decisions, own)

    def histories(self, done: int) -> int:
        """Count the histories of a cycle that stopped, after any number of rounds."""
        return (1 << self.width) + self.own_decisions

    def memories(self, done: int) -> float:
        """Return at most how many memories there are after `done` rounds."""
        if done in (0, self.rounds):
            return float(done == 0)
        if self._functions:
            return 2.0 ** sum(map(len, self.schedule.made[:done]))
        previous = 2.0 ** len(self.schedule.made[done - 1]) if self.schedule.stop == "agree" else 1
        return previous + len(self._starts[done])

    def step(self, done: int, memories: Integers, readings: Any) -> tuple[Bits, Integers]:
        """Take the next round's readings, or one for all memories. Before the first, a memory is 0.

        Return where the cycle ends, and the next memory, or there the history for a trivial input.
        """
        whole, patterns = memories >= 0, 1 << self.width
        previous = np.where(whole, memories % patterns, ~memories)
        ends = np.broadcast_to(self.schedule.ends(done, previous, readings), memories.shape)
        targets = np.where(ends, readings, ~readings if self.schedule.stop == "agree" else ~0)
        if self.own_decisions:
            packed = np.where(whole, memories << self.width | readings, -1)
            kept = whole & ~ends & (bool(self._functions) | (self._starts[done + 1].get(packed) >= 0))
            targets[kept] = packed[kept]
            asked = np.flatnonzero(whole & ends)
            own = self._decide(done + 1, packed[asked])
            targets[asked[own >= 0]] = patterns + np.searchsorted(self._own, own[own >= 0])
        return ends, targets

    def relative(self, histories: Any, syndromes: Any) -> Integers:
        """Turn the histories that `step` returns into those for these input syndromes."""
        return np.asarray(np.where(histories >> self.width, histories, histories ^ self.noiseless[syndromes]))

    def follow(self, flips: Integers, syndrome: int) -> tuple[Integers, Integers]:
        """Return the last round that runs, and the history, for packed flips of shape (rounds, shots)."""
        last, histories, memories = np.zeros((3, flips.shape[1]), dtype=np.int64)
        running = np.arange(flips.shape[1])
        for done, flipped in enumerate(flips):
            ends, targets = self.step(done, memories, flipped[running] ^ self.noiseless[syndrome])
            last[running[ends]], histories[running[ends]] = done, targets[ends]
            running, memories = running[~ends], targets[~ends]
        return last, self.relative(histories, syndrome)

    def decisions(self, histories: Integers) -> Decisions:
        """Return the function from an input syndrome to the decision for each history."""
        place, flips = histories - (1 << self.width), histories % (1 << self.width)
        of_last, own = self._last.decisions(flips), np.append(self._own, 0)[np.maximum(place, 0)]
        return lambda syndrome: np.where(place < 0, of_last(syndrome), own)

    def _decide(self, rounds: int, patterns: Integers) -> Integers:
        return (self._functions.get(rounds) or self._tables[rounds].get)(patterns)


Decoding = Majority | PatternDecoding | Adaptive


def decoding_of(model: NoiseModel, table: Bits) -> Decoding:
    """Return the model's syndrome decoding. `table` holds the usual correction of each syndrome."""
    code, schedule = model.code, schedule_of(model)
    noiseless, width = noiseless_readings(code, model.measured), schedule.width
    adaptive = schedule.stop is not None and model.rounds > 1
    rounds = 1 if adaptive else model.rounds
    listed: dict[tuple[int, ...], int] = {}
    functions: dict[int, _UserFunction] = {}
    decoding: Majority | PatternDecoding
    if (function := model.syndrome_decoder) is not None:
        functions = {n: _UserFunction(function, n, width, code.checks) for n in range(1, model.rounds + 1)}
        # An adaptive cycle always asks the function itself, with all the rounds that ran.
        decoding = PatternDecoding(noiseless, width, rounds, np.zeros_like if adaptive else functions[rounds])
    elif model.lookup is None:
        decoding = Majority(noiseless, width, rounds)
    else:
        entries = by_readings(model.lookup, schedule)
        found = effects(code, to_bits([*entries.values(), "I" * code.data_qubits]))
        found = found ^ effects(code, table[found % len(table)]) | found % len(table)
        listed = dict(zip(entries, found.tolist(), strict=False))
        lookup = _Table({key: listed.pop(key) for key in entries if len(key) == rounds}, width)
        majority = Majority(noiseless, width, rounds) if model.unlisted in ("min-weight", "css") else None

        def decide(patterns: Integers) -> Integers:
            own, others = lookup.get(patterns), np.zeros_like(patterns)
            if majority:
                others = majority.decode(unpack(patterns, rounds * width).reshape(rounds, width, -1))
            return np.where(own < 0, others, own)

        decoding = PatternDecoding(noiseless, width, rounds, decide)
    return Adaptive(schedule, decoding, listed, functions) if adaptive else decoding


class _Table:
    """A sorted table from the packed readings of some rounds to a number."""

    def __init__(self, entries: Mapping[tuple[int, ...], int], width: int) -> None:
        packed = sorted((reduce(lambda a, b: a << width | b, key), value) for key, value in entries.items())
        # A last key beyond every reading keeps the search inside the table.
        self._keys, self._values = np.array([*packed, (np.iinfo(np.int64).max, -1)]).T.copy()

    def __len__(self) -> int:
        return len(self._keys) - 1

    def get(self, patterns: Integers) -> Integers:
        """Return each pattern's number, or -1 where it has none."""
        at = np.searchsorted(self._keys, patterns)
        return np.where(self._keys[at] == patterns, self._values[at], -1)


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
