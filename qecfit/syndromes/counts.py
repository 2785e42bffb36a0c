"""The statistics that are kept of detection events or syndromes. Their size does not grow with the shots."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qecfit.errors import DataError
from qecfit.syndromes.bit_slices import to_words
from qecfit.syndromes.lags import GROUP_SHOTS, Floats, Integers, LagSums
from qecfit.syndromes.packing import pack, unpack

# Bits, and pairs of them, that are counted in one step: few enough to stay in the processor's cache.
_STEP_BITS, _STEP_PAIRS = 1 << 22, 512


@dataclass(frozen=True, eq=False)
class SyndromeCounts:
    """How often detectors fired, alone and in pairs. Counts of the same circuit add with ``+``.

    Attributes
    ----------
    grid
        Shape (cycles, checks): each detector's index, or -1.
    pairs, together
        Pairs of detectors, in shape (pairs, 2), and the shots in which both fired.
    same_check
        The sums for correlations of a check with itself.
    any_check
        For syndromes that were read and corrected in each cycle, the same for "some check fired". None for
        detection events.

    Examples
    --------
    >>> counts = count_syndromes([[[0, 1], [0, 1]], [[0, 0], [1, 1]]])
    >>> SyndromeCounts.from_text((counts + counts).to_text()).fired.tolist()
    [0, 2, 2, 4]
    """

    grid: Integers
    pairs: Integers
    together: Integers
    same_check: LagSums
    any_check: LagSums | None = None

    @property
    def shots(self) -> int:
        """The number of shots counted."""
        return self.same_check.shots

    @property
    def per_cycle(self) -> bool:
        """Whether these are syndromes that were corrected in each cycle, and not detection events."""
        return self.any_check is not None

    @property
    def fired(self) -> Integers:
        """The shots in which each detector fired."""
        present = self.grid >= 0
        return np.asarray(self.same_check.fired[present][np.argsort(self.grid[present])])

    def fractions(self) -> Floats:
        """Return the share of shots in which each detector fired."""
        return self.fired / max(self.shots, 1)

    def covariances(self) -> Floats:
        """Return the measured covariance of each of `pairs`."""
        return np.asarray(self.together / max(self.shots, 1) - self.fractions()[self.pairs].prod(axis=1))

    def adds_to(self, other: "SyndromeCounts") -> bool:
        """Say whether both count the same detectors and pairs."""
        same = np.array_equal(self.grid, other.grid) and np.array_equal(self.pairs, other.pairs)
        return same and self.per_cycle == other.per_cycle

    def __add__(self, other: "SyndromeCounts") -> "SyndromeCounts":
        if not self.adds_to(other):
            raise DataError("These syndrome counts are of different circuits, so they cannot be added.")
        return replace(
            self,
            together=self.together + other.together,
            same_check=self.same_check + other.same_check,
            any_check=self.any_check + other.any_check if self.any_check and other.any_check else None,
        )

    def to_text(self) -> str:
        """Write a cell of the dataset's ``packed_syndromes``."""
        # Differences of indices repeat from cycle to cycle, and so compress to almost nothing.
        steps = {name: np.diff(getattr(self, name), axis=0, prepend=0) for name in ("grid", "pairs")}
        return pack(asdict(self) | steps)

    @classmethod
    def from_text(cls, text: str) -> "SyndromeCounts":
        """Read the form that `to_text` writes."""
        try:
            content = unpack(text)
            grid = np.array(content["grid"], dtype=np.int64).cumsum(axis=0)
            pairs = np.array(content["pairs"], dtype=np.int64).reshape(-1, 2).cumsum(axis=0)
            together = np.array(content["together"], dtype=np.int64).reshape(len(pairs))
            any_check = content["any_check"] and _lag_sums(content["any_check"], (len(grid), 1))
            return cls(grid, pairs, together, _lag_sums(content["same_check"], grid.shape), any_check)
        except (ValueError, KeyError, TypeError, OverflowError):
            raise DataError("A record's packed_syndromes is damaged. Convert the raw data again.") from None


def count_detections(events: NDArray[np.uint8], grid: Integers, pairs: Integers) -> SyndromeCounts:
    """Count detection events.

    Parameters
    ----------
    events
        Bit-packed as stim packs them, with a row for each shot, in the order taken.
    grid
        As in `DetectorLayout`.
    pairs
        The pairs of detectors whose coincidences are wanted, such as `ErrorModel.edges`.
    """
    step = max(_STEP_BITS // max(grid.size, 1) // GROUP_SHOTS, 16) * GROUP_SHOTS
    together, sums = np.zeros(len(pairs), dtype=np.int64), []
    for start in range(0, max(len(events), 1), step):
        part = events[start : start + step]
        words = to_words(part)  # its last row is zero, which serves the index -1
        for at in range(0, len(pairs), _STEP_PAIRS):
            first, second = pairs[at : at + _STEP_PAIRS].T
            both = words.take(first, axis=0)
            both &= words.take(second, axis=0)
            together[at : at + _STEP_PAIRS] += np.bitwise_count(both).sum(axis=1, dtype=np.uint32)
        sums.append(LagSums.count(words[grid], len(part)))
    return SyndromeCounts(grid, pairs, together, sum(sums[1:], sums[0]))


def count_syndromes(syndromes: ArrayLike) -> SyndromeCounts:
    """Count the syndromes of an experiment that corrects every cycle, given as bits (shot, cycle, check)."""
    bits = np.asarray(syndromes, dtype=bool)

    def count(values: NDArray[np.bool_]) -> SyndromeCounts:
        shots, cycles, checks = values.shape
        packed = np.packbits(values.reshape(shots, cycles * checks), axis=1, bitorder="little")
        grid = np.arange(cycles * checks).reshape(cycles, checks)
        return count_detections(packed, grid, np.zeros((0, 2), dtype=np.int64))

    return replace(count(bits), any_check=count(np.asarray(bits.any(axis=2, keepdims=True))).same_check)


def _lag_sums(content: dict[str, Any], shape: tuple[int, ...]) -> LagSums:
    size = len(content["together"])
    return LagSums(
        shots=int(content["shots"]),
        fired=np.array(content["fired"], dtype=np.int64).reshape(shape),
        together=np.array(content["together"], dtype=np.int64),
        groups=int(content["groups"]),
        freedom=int(content["freedom"]),
        within=np.array(content["within"], dtype=float).reshape(size),
        squares=np.array(content["squares"], dtype=float).reshape(size, size),
    )
