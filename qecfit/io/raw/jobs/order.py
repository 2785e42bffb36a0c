"""Asking about the order of raw bits before any time is spent on decoding them."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.notices import Doubt
from qecfit.io.raw.jobs.job import Job
from qecfit.io.raw.jobs.stream import opened, read_shots
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint, NeedsOptions
from qecfit.syndromes.order.guard import Misfit, find_better_order, find_misfit
from qecfit.syndromes.order.orders import AS_STORED, MEANINGS
from qecfit.syndromes.order.sample import Sample, sample_size
from qecfit.syndromes.packing import Packed

# Other orders are tried on so many settings, evenly spread. Their circuits' error models then stay cached.
_SEARCHED = 8


def check_order(jobs: Sequence[Job], options: ReadOptions) -> list[Doubt]:
    """Ask, where another order of the bits would fit their circuits and the stored one does not.

    That is only doubted where the user has given an order, or where the failures do not rest on it.
    """
    jobs = [job for job in jobs if job.circuit and job.shots]
    if not jobs or options.bit_order == (AS_STORED,):
        return []
    jobs = [jobs[at] for at in np.unique(np.linspace(0, len(jobs) - 1, _SEARCHED).round().astype(int))]
    with closing(opened(jobs)) as stream:
        better = find_better_order(
            _sample(job, read_shots(job, bits, 0, min(sample_size(job.widths[job.role]), job.shots)).kept)
            for job, bits in stream
        )
    if better is None:
        return []
    clear = [jobs[at] for at in better.clear_in]
    found = f"{clear[0].name}: the bits do not fit {clear[0].circuit and clear[0].circuit.name}"
    more = " The same goes for other settings." if len(clear) > 1 else ""
    if options.bit_order:
        given = spell("bit_order", ",".join(options.bit_order))
        return [Doubt(f"{found} in the order of {given}. Leave that out to be told which order fits.{more}")]
    hints = [Hint("bit_order", ",".join(better.order)), Hint("bit_order", AS_STORED)]
    meaning = ", and ".join(MEANINGS[name] for name in better.order)
    message = (
        f"{found} in the order stored. They fit if they were stored with {meaning}.{more} Pass {hints[0]} to "
        f"read them so. If the order is right, check the circuit, and pass {hints[1]}."
    )
    if all(job.raw.counted for job in clear):
        return [Doubt(f"{message} Only the detection statistics rest on it.")]
    raise NeedsOptions(message, hints[:1])


def note_misfit(job: Job, rows: dict[str, Packed], options: ReadOptions) -> None:
    """Note in a job what its circuit cannot explain in its first shots."""
    if job.circuit is None:
        return
    size = sample_size(job.widths[job.role])
    if misfit := find_misfit(_sample(job, {role: values[:size] for role, values in rows.items()})):
        given = f"with {spell('bit_order', ','.join(options.bit_order))}, " if options.bit_order else ""
        job.misfit = given + _describe(misfit, job.circuit.name)


def _sample(job: Job, rows: dict[str, Packed]) -> Sample:
    assert job.circuit is not None
    return Sample(job.circuit, rows, job.shapes if job.places is None else ())


def _describe(misfit: Misfit, name: str) -> str:
    if misfit.stray:
        first, second = sorted(misfit.stray)
        return f"many detectors fire in pairs that no fault of {name} flips, such as D{first} and D{second}"
    return f"detectors that one fault of {name} flips show {misfit.missing:.0%} of the correlation expected"
