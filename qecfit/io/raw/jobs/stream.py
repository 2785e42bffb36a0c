"""Reading the raw bits of many settings in blocks, and summing what the workers make of them."""

import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass

import numpy as np

from qecfit.core.parallel import map_in_order
from qecfit.data.values import Column
from qecfit.io.arrays.bits import MASKS
from qecfit.io.arrays.tally import batch_edges
from qecfit.io.raw.jobs.blocks import Block, process_block
from qecfit.io.raw.jobs.job import Job
from qecfit.io.raw.shots import Bits
from qecfit.io.read_options import ReadOptions
from qecfit.syndromes.lags import GROUP_SHOTS
from qecfit.syndromes.leakage.counts import LeakageCounts
from qecfit.syndromes.order.orders import rearranged
from qecfit.syndromes.packing import Packed

# A block holds at most this many bits and shots. Its size does not depend on the workers, so no result does.
_BLOCK_BITS = 1 << 24
_BLOCK_SHOTS = 1 << 14
# Compressed chunks of up to this many bits are read whole, so that none is unpacked twice.
_CHUNK_BITS = 1 << 26

Look = Callable[[Job, dict[str, Packed], ReadOptions], None]


@dataclass(frozen=True, eq=False)
class Shots:
    """Consecutive shots of one setting, in the circuit's order of bits.

    Attributes
    ----------
    kept
        By role, the shots that pass the masks.
    taken
        The stored rows of the main bits, for all shots that were taken.
    leaked
        Marks the readings of 2, before any shot is discarded for them. None unless such readings are allowed.
    """

    kept: dict[str, Packed]
    taken: Packed
    leaked: Packed | None


def opened(jobs: Sequence[Job]) -> Generator[tuple[Job, dict[str, Bits]], None, None]:
    """Yield each job with its bits by role, while their file is open."""
    for reopen, together in itertools.groupby(jobs, lambda job: job.raw.reopen):
        with reopen() if reopen else nullcontext(()) as groups:
            arrays = {array.path: array for group in groups for array in group.arrays.values()}
            for job in together:
                yield job, {role: one.reopened(arrays) for role, one in job.raw.bits.items()}


def read_shots(job: Job, bits: dict[str, Bits], start: int, stop: int) -> Shots:
    """Read some shots of a checked job."""
    read = {role: one.read(start, stop, job.widths[role]) for role, one in bits.items()}
    rows, taken = {role: one.packed for role, one in read.items()}, np.ones(stop - start, dtype=bool)
    for one in read.values():
        if one.present is not None:
            taken &= one.present
    stored, leaked = rows[job.role], read[job.role].leaked
    if job.appended and job.circuit:
        whole = np.unpackbits(stored, axis=1, count=job.widths["detections"], bitorder="little")
        parts = np.split(whole, [job.circuit.parsed.num_detectors], axis=1)
        rows["detections"], flips = (np.packbits(part, axis=1, bitorder="little") for part in parts)
        rows.setdefault("outcome", flips)
    if job.places is not None:
        rows[job.role] = rearranged(rows[job.role], job.places)
        leaked = None if leaked is None else rearranged(leaked, job.places)
    if job.prepared:
        row = np.packbits([digit == "1" for digit in job.prepared], bitorder="little")
        rows["prepared"] = np.tile(row, (stop - start, 1))
    kept = taken
    for role in MASKS:
        if role in rows:
            kept = kept & (rows.pop(role)[:, 0] == (role == "keep"))
    marks = None if leaked is None else _select(leaked, kept)
    if leaked is not None and job.discards_leaked:
        kept = kept & ~leaked.any(axis=1)
    return Shots({role: _select(one, kept) for role, one in rows.items()}, _select(stored, taken), marks)


def run_jobs(jobs: Sequence[Job], options: ReadOptions, first_look: Look | None = None) -> list[str]:
    """Fill in the results of checked jobs. Return the reasons why workers lost any blocks.

    If this is stopped or fails, the jobs that are `finished` are whole. `first_look` is shown each job's
    first block.
    """
    owners: deque[tuple[Job, int]] = deque()
    failures: list[str] = []
    faults: list[Exception] = []

    def blocks() -> Generator[Block, None, None]:
        try:
            with closing(opened(jobs)) as stream:
                for job, bits in stream:
                    job.begin()
                    for at, (batch, block) in enumerate(_blocks(job, bits, options.batches or 1)):
                        if first_look and not at:
                            first_look(job, block.bits, options)
                        owners.append((job, batch))
                        job.pending += 1
                        yield block
                    job.doubts = [doubt for one in bits.values() for doubt in one.doubts()]
                    job.pending -= 1
        except Exception as error:
            faults.append(error)  # the blocks that are under way may still finish their jobs

    # Starting processes takes longer than counting, or than decoding a few blocks.
    decoded = sum(job.shots * max(job.widths.values()) * len(job.decoders) for job in jobs)
    workers = options.jobs if decoded > _BLOCK_BITS or options.jobs not in (0, None) else 1
    with closing(blocks()) as stream:
        results = map_in_order(
            process_block, stream, jobs=workers, executor=options.executor, failures=failures
        )
        with closing(results):
            for result in results:
                job, batch = owners.popleft()
                job.results[batch] = job.results[batch] + result if batch in job.results else result
                job.pending -= 1
    if faults:
        raise faults[0]
    return failures


def _blocks(job: Job, bits: dict[str, Bits], batches: int) -> Iterator[tuple[int, Block]]:
    """Yield the kept shots of each batch, in blocks."""
    task, width = job.task(), max(*job.widths.values(), 1)
    step = max(min(_BLOCK_BITS // width, _BLOCK_SHOTS) // GROUP_SHOTS, 1) * GROUP_SHOTS
    chunk = max(one.chunk for one in bits.values())
    slab = step * -(-min(chunk, _CHUNK_BITS // width + 1) // step)
    for batch, (first, last) in enumerate(itertools.pairwise(batch_edges(job.shots, batches))):
        for start in range(first, last, slab):
            shots = read_shots(job, bits, start, min(start + slab, last))
            job.taken[batch] = job.taken.get(batch, 0) + len(shots.taken)
            job.blanks.add(shots.taken)
            for at in range(0, 0 if shots.leaked is None else len(shots.leaked), step):
                assert shots.leaked is not None
                counts = LeakageCounts.count(shots.leaked[at : at + step], job.readings)
                job.leakage[batch] = job.leakage[batch] + counts if batch in job.leakage else counts
            for at in range(0, len(shots.kept[job.role]), step):
                yield batch, Block(task, {role: rows[at : at + step] for role, rows in shots.kept.items()})


def _select(rows: Packed, mask: Column) -> Packed:
    return rows if mask.all() else np.asarray(rows[mask])
