"""Warnings about raw bits that fit their circuit in number, but perhaps not in meaning."""

from collections.abc import Callable, Sequence

import numpy as np

from qecfit.data.notices import Doubt, Said
from qecfit.io.arrays.stopped import doubt_tail, tail_surprise
from qecfit.io.raw.jobs import Job
from qecfit.io.records.hints import map_hint
from qecfit.syndromes.error_model import error_model_of

# Real devices lie within this factor of a calibrated model, in the rate of errors that a detector sees.
_FAR_ABOVE = 2.0


def find_doubts(jobs: Sequence[Job]) -> list[Said]:
    """Return one warning for each kind of doubt, with the first setting that raises it."""
    doubts = [doubt for job in jobs for doubt in job.doubts]
    if missing := sum(job.shots - sum(job.taken.values()) for job in jobs if job.taken):
        doubts.append(f"Left out {missing:,} shots in which a raw bit is NaN or a fill value.")
    kinds: tuple[Callable[[Job], str | None], ...] = (_too_many_events, _no_sweep_bits, _blank_tail)
    for kind in kinds:
        if found := [message for job in jobs if job.results and (message := kind(job))]:
            more = f" The same goes for {len(found) - 1} more of the settings." if len(found) > 1 else ""
            doubts.append(Doubt(found[0] + more))
    return doubts


def _name(job: Job) -> str:
    return next(iter(job.raw.bits.values())).name


def _too_many_events(job: Job) -> str | None:
    if job.circuit is None:
        return None
    shots = sum(result.counts.shots for result in job.results.values())
    measured = np.asarray(np.sum([result.counts.fired for result in job.results.values()], axis=0) / shots)
    predicted = error_model_of(job.circuit).fractions()
    # A wrong bit makes a few detectors random, which hardly moves the mean of a long circuit.
    noise = np.sqrt(np.maximum(predicted * (1 - predicted), 1 / shots) / shots)
    random = (measured > 0.4) & (predicted < 0.25) & (measured - predicted > 6 * noise)
    # Twice the errors give 2p(1 - p), since two of them cancel.
    ceiling = np.mean(1 - np.abs(1 - 2 * predicted) ** _FAR_ABOVE) / 2
    if predicted.any() and measured.mean() > ceiling + 6 * np.linalg.norm(noise) / len(noise):
        seen = f"detectors fire in {measured.mean():.2%} of shots, and {predicted.mean():.2%}"
    elif random.any():
        worst = int(np.argmax(np.where(random, measured, 0)))
        seen = (
            f"{random.sum()} of {len(random)} detectors fire far too often, such as D{worst} in "
            f"{measured[worst]:.0%} of shots, and {predicted[worst]:.1%}"
        )
    else:
        return None
    return (
        f"{_name(job)}: {seen} in {job.circuit.name}. Check the order of the bits, the sweep bits, and that "
        "the circuit is the one that ran."
    )


def _no_sweep_bits(job: Job) -> str | None:
    bits = job.raw.bits
    if (
        not job.circuit
        or "measurements" not in bits
        or "sweep" in bits
        or not job.circuit.parsed.num_sweep_bits
    ):
        return None
    return (
        f"{job.circuit.name} uses sweep bits, and none were given, so all are taken as 0. If they varied, "
        f"pass {map_hint('sweep')}."
    )


def _blank_tail(job: Job) -> str | None:
    """Find the zeros that are left in a preallocated array when a run stops early."""
    blanks, shots = job.blanks, sum(job.taken.values())
    if end := shots - blanks.tail:
        surprise = tail_surprise(end - end * blanks.blank // max(blanks.sampled, 1), end, shots)
    else:
        surprise = shots * float(error_model_of(job.circuit).fractions().max()) if job.circuit else 0.0
    return next((doubt.message for doubt in doubt_tail(_name(job), surprise, end, shots)), None)
