"""Which rounds a cycle runs, and which measurements each of them makes.

One round's *reading* is a number with a bit for each entry of ``measures``, the first as the highest. A flag
that a round leaves out reads 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qecfit.theory.model.code import Bits

STOPS = ("trivial", "agree")


@dataclass(frozen=True)
class Schedule:
    """The rounds of one cycle.

    Attributes
    ----------
    width
        The number of entries in ``measures``.
    made
        For each round, the entries that it measures.
    stop
        One of `STOPS`, or None where every round is run.
    """

    width: int
    made: tuple[tuple[int, ...], ...]
    stop: str | None = None

    @property
    def rounds(self) -> int:
        """The most rounds that are run."""
        return len(self.made)

    def ends(self, done: int, previous: Any, reading: Any) -> Any:
        """Say whether the cycle ends with `reading`, which follows `done` rounds. It takes arrays too."""
        if self.stop == "agree":
            stops = (reading == previous) & (done > 0)
        else:
            stops = (reading == 0) & (self.stop == "trivial")
        return stops | (done + 1 == self.rounds)

    def spread(self, done: int, results: Bits) -> Bits:
        """Give a round's results, (measurement, shot), one row for each entry of ``measures``."""
        rows = np.zeros((self.width, results.shape[1]), dtype=bool)
        rows[list(self.made[done])] = results
        return rows

    def reading(self, done: int, digits: str) -> int:
        """Return the reading of a round's results, written as 0 and 1."""
        pairs = zip(self.made[done], digits, strict=True)
        return sum(int(digit) << self.width - 1 - at for at, digit in pairs)

    def digits(self, readings: Sequence[int]) -> str:
        """Write the readings of the first rounds as the results that were made."""
        return "".join(
            str(reading >> self.width - 1 - at & 1)
            for reading, made in zip(readings, self.made, strict=False)
            for at in made
        )

    def repeated(self, reading: int) -> tuple[int, ...]:
        """Return the readings of a cycle in which every round reads the same, as it does without noise."""
        return (reading,) * next(done + 1 for done in range(self.rounds) if self.ends(done, reading, reading))

    def cycles(self, before: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
        """Yield the readings of every cycle that starts with `before`."""
        done = len(before)
        size = len(self.made[done])
        for number in range(2**size):
            readings = (*before, self.reading(done, f"{number:0{size}b}"))
            if self.ends(done, before[-1] if before else 0, readings[-1]):
                yield readings
            else:
                yield from self.cycles(readings)
