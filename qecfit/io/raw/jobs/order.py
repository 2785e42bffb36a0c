"""Asking about the order of raw bits before any time is spent on decoding them."""

from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.notices import Doubt
from qecfit.io.raw.jobs.job import Job
from qecfit.io.raw.jobs.stream import opened, read_shots
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint, NeedsOptions
from qecfit.syndromes.order.guard import Misfit, judge_order
from qecfit.syndromes.order.orders import AS_STORED, MEANINGS, Order
from qecfit.syndromes.order.sample import Sample, sample_size

# Other orders are tried on this many settings, and on all that do not fit as they are.
_SEARCHED = 16


def check_order(jobs: Sequence[Job], options: ReadOptions) -> list[Doubt]:
    """Note in each job what its circuit cannot explain, and ask where another order would fit.

    That is only doubted where the user has given an order, or where the failures do not rest on it.
    """
    jobs = [job for job in jobs if job.circuit and job.shots]

    def samples() -> Iterator[Sample]:
        with closing(opened(jobs)) as stream:
            for job, bits in stream:
                assert job.circuit is not None
                rows = read_shots(job, bits, 0, min(sample_size(job.widths[job.role]), job.shots)).kept
                yield Sample(job.circuit, rows, () if job.places is not None else job.shapes)

    searched = np.linspace(0, len(jobs) - 1, _SEARCHED).astype(int).tolist()
    verdict = judge_order(samples(), searched=() if options.bit_order == (AS_STORED,) else searched)
    given = spell("bit_order", ",".join(options.bit_order))
    for at, misfit in verdict.misfits.items():
        jobs[at].misfit = (f"with {given}, " if options.bit_order else "") + _describe(misfit, jobs[at])
    if verdict.order is None or options.bit_order == (AS_STORED,):
        return []
    clear = [jobs[at] for at in verdict.clear_in]
    first = clear[0]
    assert first.circuit is not None
    found = f"{first.name}: the bits do not fit {first.circuit.name}"
    more = f" The same goes for {len(clear) - 1} more of the settings." if len(clear) > 1 else ""
    for job in clear:
        job.misfit = ""
    if options.bit_order:
        return [Doubt(f"{found} in the order of {given}. Leave that out to be told which order fits.{more}")]
    hints = [Hint("bit_order", ",".join(verdict.order)), Hint("bit_order", AS_STORED)]
    message = (
        f"{found} in the order stored. They fit if they were stored with {_meaning(verdict.order)}.{more} "
        f"Pass {hints[0]} to read them so. If the order is right, check the circuit, and pass {hints[1]}."
    )
    if all(job.raw.counted for job in clear):
        return [Doubt(f"{message} Only the detection statistics rest on it.")]
    raise NeedsOptions(message, hints[:1])


def _meaning(order: Order) -> str:
    return ", and ".join(MEANINGS[name] for name in order)


def _describe(misfit: Misfit, job: Job) -> str:
    name = job.circuit.name if job.circuit else ""
    if misfit.stray:
        first, second = sorted(misfit.stray)
        return f"many detectors fire in pairs that no fault of {name} flips, such as D{first} and D{second}"
    return f"detectors that one fault of {name} flips show {misfit.missing:.0%} of the correlation expected"
