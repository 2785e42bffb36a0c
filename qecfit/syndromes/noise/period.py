"""The stretch of a circuit that repeats, so that a long circuit costs no more than a short one.

The *folded* circuit is the flattened one less most repeats of that stretch. One period in its middle, the
template, stands for itself and for all that were taken out.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import stim

from qecfit.syndromes.lags import Integers

# The periods that stay on each side of the template. No fault may reach further.
MARGIN = 3
# A line may recur a few times within a period, so this many of its next places are tried.
_CANDIDATES = 8
_COORDINATES = re.compile(r"^(DETECTOR[^(]*)\([^)]*\)")
_LOOKBACK = re.compile(r"rec\[-(\d+)\]")


@dataclass(frozen=True)
class Period:
    """Where a flattened circuit is folded. The default leaves it whole.

    Attributes
    ----------
    start, length
        The template's first instruction, and its number of instructions.
    first_detector, detectors
        The same for its detectors.
    removed
        The number of periods that were taken out behind it.
    """

    start: int = 0
    length: int = 1
    first_detector: int = 0
    detectors: int = 1
    removed: int = 0

    def fold_instructions(self, indices: Integers) -> Integers:
        """Return the instruction of the folded circuit that stands for each of the whole one."""
        return indices - self.length * np.clip((indices - self.start) // self.length, 0, self.removed)

    def detector_shifts(self, indices: Integers) -> Integers:
        """Return what to subtract from detectors of the whole circuit to get those that stand for them."""
        return self.detectors * np.clip((indices - self.first_detector) // self.detectors, 0, self.removed)


def find_period(flat: stim.Circuit, lines: Sequence[str]) -> Period:
    """Find the longest stretch around the middle whose `lines` repeat, but for the detectors' coordinates.

    >>> flat = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=30).flattened()
    >>> period = find_period(flat, str(flat).splitlines())
    >>> period.detectors, period.removed
    (2, 21)
    """
    numbers: dict[str, int] = {}
    kinds = np.array([numbers.setdefault(_COORDINATES.sub(r"\1", line), len(numbers)) for line in lines])
    third = len(kinds) // 3
    if not third:
        return Period()
    # Of the lines in the middle third, the rarest recurs least often within a period.
    anchor = third + int(np.bincount(kinds)[kinds[third : 2 * third]].argmin())
    best = (0, 0, 1)
    for length in (np.flatnonzero(kinds[anchor + 1 :] == kinds[anchor])[:_CANDIDATES] + 1).tolist():
        breaks = np.flatnonzero(np.concatenate([[True], kinds[length:] != kinds[:-length], [True]])) - 1
        first, last = int(breaks[breaks < anchor][-1]) + 1, int(breaks[breaks > anchor][0]) + length
        if last - first > best[1] - best[0]:
            best = (first, last, length)
    first, last, length = best
    start, removed = first + MARGIN * length, (last - first) // length - 2 * MARGIN - 2
    if removed < 1:
        return Period()
    template = flat[start : start + length]
    lookback = max((int(steps) for line in numbers for steps in _LOOKBACK.findall(line)), default=0)
    if not template.num_detectors or lookback > (2 * MARGIN + 2) * template.num_measurements:
        return Period()
    return Period(start, length, flat[:start].num_detectors, template.num_detectors, removed)
