"""Leaving out the blank shots at the end of raw bits, where a run stopped early.

The rules are those of outcomes, in `qecfit.io.arrays.stopped`, with a shot that has any 1 in place of a 1.
"""

from collections.abc import Sequence
from contextlib import closing, suppress

import numpy as np

from qecfit.data.notices import Doubt
from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io.arrays.stopped import is_impossible_tail, left_out_tail, spread_ones
from qecfit.io.raw.jobs.job import Job
from qecfit.io.raw.jobs.stream import opened
from qecfit.io.raw.shots import Bits

_BLOCK_BITS = 1 << 22
# A device that gives blank shots also gives light ones, with the few 1s of a single fault. Where they are
# this many times rarer than both the blank shots and the rest, the blank ones were not merely sorted last.
_LIGHT, _RARER = 2, 20


def cut_zero_tails(jobs: Sequence[Job]) -> list[Doubt]:
    """Leave out the blank shots that cannot have been taken, unless the number of shots is vouched for."""
    doubts = []
    unsure = [job for job in jobs if job.raw.stated_shots is None and not job.raw.counted]
    with closing(opened(unsure)) as stream:
        for job, bits in stream:
            end = job.shots
            # A bad value is for the decoding to report, which keeps what it has finished by then.
            with suppress(DataError):
                end = _end_of_run(bits[job.role], job.widths[job.role], job.shots)
            if end < job.shots:
                doubts.append(left_out_tail(job.name, job.shots - end, job.shots, job.shots))
                job.shots, job.cut = end, job.shots - end
    return doubts


def _end_of_run(bits: Bits, width: int, shots: int) -> int:
    step = max(_BLOCK_BITS // max(width, 1), _RARER)

    def weights(start: int, stop: int) -> Column:
        """Count each shot's 1s. One that is marked as not taken gets -1."""
        rows = bits.read(start, stop, width)
        ones = np.unpackbits(rows.packed, axis=1).sum(axis=1, dtype=np.int64)
        return ones if rows.present is None else np.where(rows.present, ones, -1)

    # A look at the last shots settles most settings.
    end, size = shots, _RARER
    while end and not (last := weights(max(end - size, 0), end)).any():
        end, size = max(end - size, 0), min(4 * size, step)
    # Where NaN marks what was not taken, zeros were taken.
    if not end or end == shots or (last < 0).any():
        return shots
    end -= int((last[::-1] > 0).argmax())
    if not is_impossible_tail(
        int(np.count_nonzero(weights(max(end - step, 0), end))) * max(end // step, 1), end, shots
    ):
        return shots
    if is_impossible_tail(spread_ones(lambda a, b: weights(a, b) > 0, end, step), end, shots):
        return end
    # In a large circuit no shot is blank, so there are no steps from 0 to 1 to count.
    light = sum(int((weights(at, min(at + step, end)) <= _LIGHT).sum()) for at in range(0, end, step))
    return end if _RARER * (light + 1) <= min(end, shots - end) else shots
