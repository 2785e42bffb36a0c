"""The work on one block of shots: convert, decode and count. It can run in any process."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.conversion import to_detection_events
from qecfit.syndromes.counts import SyndromeCounts, count_detections, count_syndromes
from qecfit.syndromes.decoding import Decoder
from qecfit.syndromes.lags import Integers
from qecfit.syndromes.packing import Packed


@dataclass(frozen=True, eq=False)
class Task:
    """What to do with each block of one setting.

    Attributes
    ----------
    circuit
        None for syndromes that were read in each cycle.
    decoder
        None where the failures are known already, or follow from the lab's predictions.
    grid, pairs
        As `count_detections` takes them.
    """

    circuit: Circuit | None
    decoder: Decoder | None
    grid: Integers
    pairs: Integers


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive kept shots.

    Attributes
    ----------
    bits
        Bit-packed rows: ``measurements`` with ``sweep``, or ``detections``, or ``syndromes``; and as needed
        ``outcome``, ``prediction`` and ``prepared``.
    """

    task: Task
    bits: dict[str, Packed]


@dataclass(frozen=True, eq=False)
class BlockResult:
    """The statistics of some shots. Results add with ``+``.

    Attributes
    ----------
    failures
        The shots for each pattern of wrongly predicted observables, such as ``"01"``. Empty if nothing
        predicted them.
    """

    counts: SyndromeCounts
    failures: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "BlockResult") -> "BlockResult":
        return BlockResult(self.counts + other.counts, self.failures + other.failures)


def process_block(block: Block) -> BlockResult:
    """Turn a block into detection events, count them, and count the decoder's failures."""
    task, bits = block.task, block.bits
    if task.circuit is None:
        values = np.unpackbits(bits["syndromes"], axis=1, count=task.grid.size, bitorder="little")
        return BlockResult(count_syndromes(values.reshape(len(values), *task.grid.shape)))
    flips: Packed | None
    if "measurements" in bits:
        events, flips = to_detection_events(task.circuit, bits["measurements"], bits.get("sweep"))
    else:
        events, flips = bits["detections"], bits.get("outcome")
    counts = count_detections(events, task.grid, task.pairs)
    predicted = task.decoder.compile(task.circuit)(events) if task.decoder else bits.get("prediction")
    if predicted is None or flips is None:
        return BlockResult(counts)
    wrong = flips ^ predicted ^ bits.get("prepared", np.uint8(0))
    return BlockResult(counts, _patterns(wrong, task.circuit.parsed.num_observables))


def _patterns(wrong: Packed, observables: int) -> Counter[str]:
    if observables == 1:
        errors = int(np.count_nonzero(wrong))
        return Counter({"0": len(wrong) - errors, "1": errors})
    failed = wrong[wrong.any(axis=1)]
    rows, counts = np.unique(failed, axis=0, return_counts=True)
    digits = np.unpackbits(rows, axis=1, count=observables, bitorder="little") + ord("0")
    patterns = {row.tobytes().decode(): int(count) for row, count in zip(digits, counts, strict=True)}
    return Counter({"0" * observables: len(wrong) - len(failed)} | patterns)
