"""The work on one block of shots: convert, decode and count. It can run in any process."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from qecfit.data.decoders import count_jointly
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.conversion import to_detection_events
from qecfit.syndromes.counts import SyndromeCounts, count_detections, count_syndromes
from qecfit.syndromes.decoding import Decoder
from qecfit.syndromes.lags import Integers
from qecfit.syndromes.packing import Packed

DISCARDED = "discarded"


@dataclass(frozen=True, eq=False)
class Task:
    """What to do with each block of one setting.

    Attributes
    ----------
    circuit
        None for syndromes that were read in each cycle.
    decoders
        Empty where the failures are known already, or follow from the lab's predictions.
    grid, pairs
        As `count_detections` takes them.
    """

    circuit: Circuit | None
    decoders: tuple[Decoder, ...]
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
        The shots by each decoder's pattern of wrongly predicted observables, such as ``("01", "00")``. A
        decoder that discarded the shot has `DISCARDED`. Empty if nothing predicted them.
    """

    counts: SyndromeCounts
    failures: Counter[tuple[str, ...]] = field(default_factory=Counter)

    def __add__(self, other: "BlockResult") -> "BlockResult":
        return BlockResult(self.counts + other.counts, self.failures + other.failures)


def process_block(block: Block) -> BlockResult:
    """Turn a block into detection events, count them, and count the decoders' failures."""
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
    decoded = [decoder.compile_with_discards(task.circuit)(events) for decoder in task.decoders]
    if not decoded and "prediction" in bits:
        decoded = [(bits["prediction"], None)]
    if not decoded or flips is None:
        return BlockResult(counts)
    flips, observables = flips ^ bits.get("prepared", np.uint8(0)), task.circuit.parsed.num_observables
    wrong = [flips ^ predicted for predicted, _ in decoded]
    if all(discarded is None for _, discarded in decoded):
        return BlockResult(counts, count_jointly(wrong, observables))
    # A discard is counted as one more observable, in a byte of its own.
    marks = [np.zeros(len(flips), dtype=bool) if discarded is None else discarded for _, discarded in decoded]
    marked = [np.column_stack([mark.view(np.uint8), one]) for mark, one in zip(marks, wrong, strict=True)]
    failures: Counter[tuple[str, ...]] = Counter()
    for patterns, shots in count_jointly(marked, 8 + observables).items():
        failures[tuple(DISCARDED if pattern[0] == "1" else pattern[8:] for pattern in patterns)] += shots
    return BlockResult(counts, failures)
