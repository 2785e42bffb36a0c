"""Reading the raw bits of many settings in blocks, and summing what the workers make of them."""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, field

import numpy as np

from qecfit.core.parallel import map_in_order
from qecfit.data.notices import Said
from qecfit.data.values import as_text, objects
from qecfit.errors import DataError, ModelError
from qecfit.io.arrays.bits import MASKS
from qecfit.io.arrays.tally import Tally, batch_edges
from qecfit.io.raw.shots import Bits, RawShots
from qecfit.io.read_options import ReadOptions
from qecfit.io.text.numerals import typed_value
from qecfit.syndromes.blocks import Block, BlockResult, Task, process_block
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.decoding import Decoder
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.lags import GROUP_SHOTS
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.packing import Packed

# A block holds at most this many bits and shots. Its size does not depend on the workers, so no result does.
_BLOCK_BITS = 1 << 24
_BLOCK_SHOTS = 1 << 14
# Compressed chunks of up to this many bits are read whole, so that none is unpacked twice.
_CHUNK_BITS = 1 << 26
# Once enough shots are sampled, a block's last shot with an event is sought among this many first.
_END_SHOTS = 256


@dataclass
class BlankShots:
    """The shots in which every bit is 0: `blank` among `sampled`, and the `tail` that ends the data."""

    sampled: int = 0
    blank: int = 0
    tail: int = 0

    def add(self, rows: Packed) -> None:
        """Take in the next shots."""
        if self.sampled >= _BLOCK_SHOTS and len(last := np.flatnonzero(rows[-_END_SHOTS:])):
            self.tail = min(len(rows), _END_SHOTS) - 1 - int(last[-1]) // rows.shape[1]
        elif len(marked := np.flatnonzero(rows.any(axis=1))):
            before = self.tail + int(marked[-1]) + 1
            self.sampled, self.blank = self.sampled + before, self.blank + before - len(marked)
            self.tail = len(rows) - 1 - int(marked[-1])
        else:
            self.tail += len(rows)


@dataclass(eq=False)
class Job:
    """The shots of one setting, and what has been found in them.

    Attributes
    ----------
    prepared
        The bit that was prepared on each logical qubit, where the circuit does not prepare it.
    results, taken
        For each batch that has shots: their statistics, and their number with the discards.
    doubts
        The warnings that the file's reader raised about the bits.
    """

    raw: RawShots
    circuit: Circuit | None
    decoder: Decoder | None
    prepared: str = ""
    widths: dict[str, int] = field(default_factory=dict)
    shots: int = 0
    results: dict[int, BlockResult] = field(default_factory=dict)
    taken: dict[int, int] = field(default_factory=dict)
    blanks: BlankShots = field(default_factory=BlankShots)
    doubts: list[Said] = field(default_factory=list)

    def check(self) -> None:
        """Refuse bits that do not fit the circuit or one another, before any time is spent on them."""
        wanted = dict.fromkeys(MASKS, (1, "a mask has one"))
        wanted["syndromes"] = (math.prod(self.raw.shape), "")
        if self.circuit:
            parsed, name = self.circuit.parsed, self.circuit.name
            if not parsed.num_detectors:
                raise ModelError(f"{name} has no DETECTOR, so there is nothing to decode. Add them.")
            for roles, width, noun in (
                (["measurements"], parsed.num_measurements, "measurements"),
                (["sweep"], parsed.num_sweep_bits, "sweep bits"),
                (["detections"], parsed.num_detectors, "detectors"),
                (["outcome", "prediction", "prepared"], parsed.num_observables, "observables"),
            ):
                wanted |= dict.fromkeys(roles, (width, f"{name} has {width:,} {noun}"))
            if self.raw.appended:
                width = parsed.num_detectors + parsed.num_observables
                wanted["detections"] = (width, f"{name} has {width:,} detectors and observables")
        self.widths = {role: wanted[role][0] for role in self.raw.bits}
        counts = {bits.name: bits.count_shots(*wanted[role]) for role, bits in self.raw.bits.items()}
        (first, shots), *others = counts.items()
        claims = [f"{name} has {count:,}" for name, count in others if count not in (None, shots)]
        if (
            self.raw.stated_shots is not None
            and typed_value(stated := as_text(self.raw.stated_shots)) != shots
        ):
            claims.append(f"shots is {stated}")
        if claims:
            width = self.widths[next(iter(self.raw.bits))]
            raise DataError(
                f"{first} has {shots or 0:,} shots of {width:,} bits, but {claims[0]}. Check that the "
                "circuit is the right one, and that nothing is cut short."
            )
        self.shots = shots or 0

    def task(self) -> Task:
        """Say what to do with each block."""
        pairs = np.zeros((0, 2), dtype=np.int64)
        if self.circuit is None:
            return Task(None, None, np.arange(self.widths["syndromes"]).reshape(self.raw.shape), pairs)
        pairs = error_model_of(self.circuit).edges()
        return Task(self.circuit, self.decoder, layout_of(self.circuit).grid, pairs)


def run_jobs(jobs: Sequence[Job], options: ReadOptions) -> list[str]:
    """Fill in the results of checked jobs. Return the reasons why workers lost any blocks."""
    owners: deque[tuple[Job, int]] = deque()
    failures: list[str] = []

    def blocks() -> Iterator[Block]:
        for reopen, together in itertools.groupby(jobs, lambda job: job.raw.reopen):
            with reopen() if reopen else nullcontext(()) as groups:
                arrays = {array.path: array for group in groups for array in group.arrays.values()}
                for job in together:
                    bits = {role: one.reopened(arrays) for role, one in job.raw.bits.items()}
                    for batch, block in _blocks(job, bits, options.batches or 1):
                        owners.append((job, batch))
                        yield block
                    job.doubts = [doubt for one in bits.values() for doubt in one.doubts()]

    # Starting processes takes longer than counting, or than decoding a few blocks.
    decoded = sum(job.shots * max(job.widths.values()) for job in jobs if job.decoder)
    workers = options.jobs if decoded > _BLOCK_BITS or options.jobs not in (0, None) else 1
    with closing(blocks()) as stream:  # type: ignore[type-var]
        results = map_in_order(
            process_block, stream, jobs=workers, executor=options.executor, failures=failures
        )
        with closing(results):
            for result in results:
                job, batch = owners.popleft()
                job.results[batch] = job.results[batch] + result if batch in job.results else result
    return failures


def tally_of(records: Sequence[tuple[Job, int]]) -> Tally:
    """Return the counts of decoded records, each of which is a job and one of its batches."""
    shots, kept, errors = np.zeros((3, len(records)), dtype=np.int64)
    patterns = objects([None] * len(records))
    for at, (job, batch) in enumerate(records):
        shots[at] = job.taken.get(batch, 0)
        if job.circuit and (result := job.results.get(batch)):
            qubits, kept[at] = job.circuit.parsed.num_observables, result.counts.shots
            errors[at] = kept[at] - result.failures.get("0" * qubits, 0)
            patterns[at] = result.failures if qubits > 1 else None
    masked = any(role in job.raw.bits for job, _ in records for role in MASKS)
    return Tally(shots, errors, shots - kept if masked else None, patterns if any(patterns) else None)


def _blocks(job: Job, bits: dict[str, Bits], batches: int) -> Iterator[tuple[int, Block]]:
    """Yield the kept shots of each batch, in blocks."""
    task, width = job.task(), max(*job.widths.values(), 1)
    step = max(min(_BLOCK_BITS // width, _BLOCK_SHOTS) // GROUP_SHOTS, 1) * GROUP_SHOTS
    chunk = max(one.chunk for one in bits.values())
    slab = step * -(-min(chunk, _CHUNK_BITS // width + 1) // step)
    for batch, (first, last) in enumerate(itertools.pairwise(batch_edges(job.shots, batches))):
        for start in range(first, last, slab):
            rows, taken = _read(job, bits, start, min(start + slab, last))
            job.taken[batch] = job.taken.get(batch, 0) + taken
            for at in range(0, len(next(iter(rows.values()))), step):
                yield batch, Block(task, {role: values[at : at + step] for role, values in rows.items()})


def _read(job: Job, bits: dict[str, Bits], start: int, stop: int) -> tuple[dict[str, Packed], int]:
    """Return the kept shots by role, and the number of shots taken."""
    rows, taken = {}, np.ones(stop - start, dtype=bool)
    for role, one in bits.items():
        rows[role], present = one.read(start, stop, job.widths[role])
        if present is not None:
            taken &= present
    count, main = int(np.count_nonzero(taken)), next(iter(rows.values()))
    job.blanks.add(main if count == len(main) else main[taken])
    if job.raw.appended and job.circuit:
        whole = np.unpackbits(rows["detections"], axis=1, count=job.widths["detections"], bitorder="little")
        parts = np.split(whole, [job.circuit.parsed.num_detectors], axis=1)
        rows["detections"], rows["outcome"] = (np.packbits(p, axis=1, bitorder="little") for p in parts)
    if job.prepared:
        row = np.packbits([digit == "1" for digit in job.prepared], bitorder="little")
        rows["prepared"] = np.tile(row, (stop - start, 1))
    kept = taken
    for role in MASKS:
        if role in rows:
            kept = kept & (rows.pop(role)[:, 0] == (role == "keep"))
    return (rows if kept.all() else {role: values[kept] for role, values in rows.items()}), count
