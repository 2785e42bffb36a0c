"""The statistics that are kept of readings of 2. Their size does not grow with the shots."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from qecfit.errors import DataError
from qecfit.syndromes.bit_slices import to_words
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.lags import GROUP_SHOTS, Floats, Integers
from qecfit.syndromes.measurements import record_of
from qecfit.syndromes.packing import Packed, pack, unpack

# Readings up to this many turns apart enter the lifetime. Further ones add mostly noise, and drift.
_LAGS = 4


@dataclass(frozen=True, eq=False)
class Readings:
    """Which bit of a shot reads which qubit.

    Attributes
    ----------
    qubits
        The circuit's indices; for syndromes that were read in each cycle, those of the checks.
    grid
        Shape (turns, qubits): the bit of each qubit's first, second, ... reading, or -1.
    """

    qubits: Integers
    grid: Integers

    @classmethod
    def of(cls, circuit: Circuit) -> "Readings":
        """Find the measurements of single qubits in a circuit."""
        record = record_of(circuit)
        single = [
            (bit, read[0], record.turn[bit]) for bit, read in enumerate(record.qubits) if len(read) == 1
        ]
        bit, qubit, turn = np.array(single, dtype=np.int64).reshape(-1, 3).T
        qubits, column = np.unique(qubit, return_inverse=True)
        grid = np.full((turn.max(initial=0) + 1, len(qubits)), -1, dtype=np.int64)
        grid[turn, column] = bit
        return cls(qubits, grid)


@dataclass(frozen=True, eq=False)
class LeakageCounts:
    """How often each reading was 2. Counts of the same circuit add with ``+``.

    Attributes
    ----------
    qubits, turns
        The qubits, and how often a shot reads each.
    leaked
        Shape (turns, qubits): the shots in which that reading was 2.
    squares
        Shape (qubits,): the sum over shots of the square of the qubit's number of 2s.
    persistence
        Shape (3, 3): the sum over groups of shots of v v^T, with v = (1, earlier, later). `earlier` sums the
        covariances of a qubit's readings 1 to 4 turns apart, and `later` the same with one turn more between
        them. Their ratio is the chance that a leaked qubit is still leaked a turn later.

    Examples
    --------
    >>> readings = Readings(np.array([7]), np.array([[0], [1]]))
    >>> counts = LeakageCounts.count(np.array([[0b11], [0b10], [0]], dtype=np.uint8), readings)
    >>> LeakageCounts.from_text((counts + counts).to_text()).leaked.tolist()
    [[2], [4]]
    """

    shots: int
    qubits: Integers
    turns: Integers
    leaked: Integers
    squares: Floats
    persistence: Floats

    @classmethod
    def count(cls, marks: Packed, readings: Readings) -> "LeakageCounts":
        """Count bit-packed rows in which a set bit marks a reading of 2."""
        grid, shots = readings.grid, len(marks)
        turns, words = (grid >= 0).sum(axis=0), to_words(marks)[grid]  # (turns, qubits, words)

        def by_group(some: np.ndarray) -> Floats:
            ones = np.bitwise_count(some).astype(float)
            return np.asarray(ones[..., 0::2] + ones[..., 1::2])

        leaked = by_group(words)
        sizes = np.minimum(shots - GROUP_SHOTS * np.arange(leaked.shape[-1]), GROUP_SHOTS)
        sums = np.zeros((3, len(sizes)))
        sums[0] = 1
        for lag in range(1, min(_LAGS + 2, len(grid))):
            # Covariances are taken within groups of consecutive shots, so that slow drift drops out.
            excess = by_group(words[lag:] & words[:-lag]) - leaked[lag:] * leaked[:-lag] / sizes
            has_next = np.arange(lag + 1, len(grid) + 1)[:, None] < turns
            sums[1] += excess[has_next].sum(axis=0) if lag <= _LAGS else 0
            sums[2] += excess.sum(axis=(0, 1)) if lag > 1 else 0
        bits = np.unpackbits(marks[marks.any(axis=1)], axis=1, bitorder="little")
        in_shot = (bits[:, grid] & (grid >= 0)).sum(axis=1, dtype=float)
        total = leaked.sum(axis=-1).astype(np.int64)
        return cls(shots, readings.qubits, turns, total, (in_shot**2).sum(axis=0), sums @ sums.T)

    def __add__(self, other: "LeakageCounts") -> "LeakageCounts":
        summed = ("shots", "leaked", "squares", "persistence")
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in summed})

    def to_text(self) -> str:
        """Write a cell of the dataset's ``packed_leakage``."""
        return pack(asdict(self))

    @classmethod
    def from_text(cls, text: str) -> "LeakageCounts":
        """Read the form that `to_text` writes."""
        try:
            content = unpack(text)
            qubits = np.array(content["qubits"], dtype=np.int64).ravel()
            turns = np.array(content["turns"], dtype=np.int64).reshape(len(qubits))
            return cls(
                int(content["shots"]),
                qubits,
                turns,
                np.array(content["leaked"], dtype=np.int64).reshape(turns.max(initial=1), len(qubits)),
                np.array(content["squares"], dtype=float).reshape(len(qubits)),
                np.array(content["persistence"], dtype=float).reshape(3, 3),
            )
        except (ValueError, KeyError, TypeError, OverflowError):
            raise DataError("A record's packed_leakage is damaged. Convert the raw data again.") from None
