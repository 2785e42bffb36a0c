"""The faults of a cycle that stops early, for each input syndrome.

When it stops depends on the readings, and so in general on the input syndrome. Results are distributions over
the *history* of `qecfit.theory.model.readings.Adaptive` and the effect on the data when the cycle stopped.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from qecfit.theory.exact.faults import Floats, merge_rows
from qecfit.theory.model.code import Integers
from qecfit.theory.model.readings import Adaptive

# Input syndromes are followed in blocks whose arrays have about this many entries.
_BLOCK_ENTRIES = 2**24
# Thin matrix products run about this many times slower than square ones.
_SLOWER = 4


def exact_faults(decoding: Adaptive, rounds: Sequence[Floats]) -> Callable[[int], Floats]:
    """Return the function from an input syndrome to the probabilities ``[history, effect]``.

    `rounds` holds the probabilities ``[flipped readings, effect]`` of each round's faults.
    """
    inputs = len(decoding.noiseless) if decoding.depends_on_input else 1
    size = _block_size(decoding, rounds[0].shape[1])

    @lru_cache(maxsize=1)
    def block(number: int) -> Floats:
        return _follow(decoding, rounds, np.arange(number * size, min((number + 1) * size, inputs)))

    return lambda syndrome: block(syndrome % inputs // size)[syndrome % inputs % size]


def adaptive_cost(decoding: Adaptive, states: int, indexed: float) -> tuple[float, float]:
    """Return the entries of the largest array and about the operations; an indexed one costs `indexed`."""
    syndromes = len(decoding.noiseless)
    inputs = syndromes if decoding.depends_on_input else 1
    blocks = -(-inputs // _block_size(decoding, states))
    operations = 0.0
    for done in range(1, decoding.rounds):
        readings, before = 2.0 ** len(decoding.schedule.made[done]), decoding.memories(done)
        # One reading merges most memories into one that ends and one that goes on.
        merged = min(before, 2 + decoding.memories(done + 1) / readings + decoding.own_decisions / readings)
        products = inputs * (indexed * before + 2 * merged * states)
        operations += readings * states * (products + blocks * indexed * states / 5)
    return _rows(decoding) * states, _SLOWER * operations


def _rows(decoding: Adaptive) -> float:
    return max(decoding.histories(decoding.rounds), *map(decoding.memories, range(decoding.rounds)))


def _block_size(decoding: Adaptive, states: int) -> int:
    return max(int(_BLOCK_ENTRIES // (_rows(decoding) * states)), 1)


def _follow(decoding: Adaptive, rounds: Sequence[Floats], inputs: Integers) -> Floats:
    """Follow the cycles that still run from round to round, and return ``[input, history, effect]``."""
    states = np.arange(rounds[0].shape[1])
    bits, each = len(states).bit_length() - 1, np.arange(len(inputs))
    # A state is the whole error on the data, the input's syndrome included, so all inputs share one step:
    # from the state in a row to that in a column, the faults must make up the rest of the reading.
    steps = decoding.noiseless[states[:, None] % len(decoding.noiseless)] << bits | states[:, None] ^ states
    effects = inputs[:, None] ^ states
    ended = np.zeros((len(inputs), decoding.histories(decoding.rounds), len(states)))
    memories, running = np.zeros(1, dtype=np.int64), np.zeros(0)  # [memory, input * state]
    for done, faults in enumerate(rounds):
        following: dict[int, Floats] = {}
        for reading in np.unique(np.flatnonzero(faults.any(axis=1))[:, None] ^ decoding.noiseless).tolist():
            ends, targets = decoding.step(done, memories, reading)
            if done:
                kinds, merged = merge_rows(targets * 2 + ends, running)
                moved = merged.reshape(-1, len(states)) @ faults.take(steps ^ reading << bits)
            else:
                kinds, moved = targets * 2 + ends, faults.take(steps[inputs] ^ reading << bits)
            for kind, rows in zip(kinds.tolist(), moved.reshape(len(kinds), len(inputs), -1), strict=True):
                target, has_ended = divmod(kind, 2)
                if has_ended:
                    history = decoding.relative(target, inputs)
                    ended[each, history] += np.take_along_axis(rows, effects, axis=1)
                else:
                    following[target] = following.get(target, 0) + rows
        if not following:
            break
        memories, running = np.array(list(following)), np.array([one.ravel() for one in following.values()])
    return ended
