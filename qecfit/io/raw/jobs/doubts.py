"""Warnings about raw bits that fit their circuit in number, but perhaps not in meaning."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.notices import Doubt, Said
from qecfit.io.arrays.counting import misstated_shots
from qecfit.io.arrays.stopped import doubt_tail, tail_surprise
from qecfit.io.raw.jobs.job import Job
from qecfit.io.raw.jobs.stream import opened, read_shots
from qecfit.io.raw.wording import needs_outcome
from qecfit.io.records.hints import map_hint
from qecfit.syndromes.decoding import MATCHING
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.lags import Floats
from qecfit.syndromes.order.evidence import random_detectors
from qecfit.syndromes.packing import Packed

# A calibrated circuit lies within this factor of its device, in the rate of errors that a detector sees.
_FAR_ABOVE = 2.0
_APPENDED_SHOTS = 1 << 14


def check_appended(jobs: Sequence[Job]) -> list[Said]:
    """Look for the observables' flips after the detection events, where no other place was named.

    Packed bytes have room for them whether or not they are there, so some flip must show in their file.
    """
    said: list[Said] = []
    proven: set[str] = set()
    with closing(opened([job for job in jobs if job.lacks_flips])) as stream:
        for job, bits in stream:
            starts = range(0, job.shots if job.appended else 0, _APPENDED_SHOTS)
            parts = (read_shots(job, bits, at, min(at + _APPENDED_SHOTS, job.shots)).kept for at in starts)
            shown = next((rows for rows in parts if rows["outcome"].any()), None)
            if not job.appended:
                raise needs_outcome(job.raw.source, in_file=job.name == job.raw.source)
            if shown or job.shapes:
                proven.add(job.raw.source)
            said.append("Took the last bits of each shot's detection events as the observables' flips.")
            if shown and _flips_come_first(job, shown):
                said.append(
                    Doubt(
                        f"{job.name}: a shot's first bit looks more like an observable than its last. If the "
                        "observables come first, store them apart from the detection events.",
                        "prepended",
                    )
                )
    for job in jobs:
        if job.lacks_flips and job.raw.source not in proven:
            raise needs_outcome(job.raw.source, in_file=job.name == job.raw.source)
    return said


def find_doubts(jobs: Sequence[Job]) -> list[Said]:
    """Return one warning for each kind of doubt, with the first setting that raises it."""
    doubts = [doubt for job in jobs for doubt in job.doubts]
    if missing := sum(job.shots - sum(job.taken.values()) for job in jobs if job.taken):
        doubts.append(f"Left out {missing:,} shots in which a raw bit is NaN or a fill value.")
    kinds: tuple[Callable[[Job], str | None], ...]
    kinds = (
        _unexplained,
        _no_sweep_bits,
        _blank_tail,
        _misstated,
        _parallel_edges,
        _leaked_but_counted,
        _noisier,
    )
    counted = [job for job in jobs if job.results]
    # All kinds are asked of one job before the next, since only a few circuits' error models are kept.
    answers = [[kind(job) for kind in kinds] for job in counted]
    for at, kind in enumerate(kinds):
        if found := [message for answer in answers if (message := answer[at])]:
            more = f" The same goes for {len(found) - 1} more of the settings." if len(found) > 1 else ""
            doubts.append(found[0] + more if kind is _noisier else Doubt(found[0] + more))
    return doubts


def _fractions(job: Job) -> tuple[Floats, int]:
    shots = sum(result.counts.shots for result in job.results.values())
    return np.sum([result.counts.fired for result in job.results.values()], axis=0) / shots, shots


def _flips_come_first(job: Job, rows: dict[str, Packed]) -> bool:
    assert job.circuit is not None
    model = error_model_of(job.circuit)
    expected = replace(model, flips=model.observables).fractions()[0] if model.observables is not None else 0
    first, last = (int((rows[role][:, 0] & 1).sum()) for role in ("detections", "outcome"))
    return bool(expected > 1.5 * model.fractions()[0] and first > last + 4 * (first + last) ** 0.5)


def _unexplained(job: Job) -> str | None:
    if job.circuit is None:
        return None
    (measured, shots), predicted = _fractions(job), error_model_of(job.circuit).fractions()
    # A wrong bit makes a few detectors random, which hardly moves the mean of a long circuit.
    if (random := random_detectors(measured, predicted, shots)).any():
        worst = int(np.argmax(np.where(random, measured, 0)))
        seen = (
            f"{random.sum()} of {len(random)} detectors fire far too often, such as D{worst} in "
            f"{measured[worst]:.0%} of shots, and {predicted[worst]:.1%} in {job.circuit.name}"
        )
    elif not (seen := job.misfit):
        return None
    return (
        f"{job.name}: {seen}. Check the order of the bits, the sweep bits, and that the circuit is the one "
        "that ran."
    )


def _noisier(job: Job) -> str | None:
    """Say, without doubting the data, that the device is far noisier than a circuit meant as its model."""
    if job.circuit is None or job.circuit.is_generic or _unexplained(job):
        return None
    (measured, shots), predicted = _fractions(job), error_model_of(job.circuit).fractions()
    # Twice the errors give 2p(1 - p), since two of them cancel.
    ceiling = np.mean(1 - np.abs(1 - 2 * predicted) ** _FAR_ABOVE) / 2
    if not predicted.any() or measured.mean() <= ceiling + 6 * (ceiling / shots / len(measured)) ** 0.5:
        return None
    return (
        f"{job.name}: detectors fire in {measured.mean():.2%} of shots, and {predicted.mean():.2%} in "
        f"{job.circuit.name}. A circuit with the device's own noise may decode it better."
    )


def _parallel_edges(job: Job) -> str | None:
    if job.circuit is None or not any(decoder.name in MATCHING for decoder in job.decoders):
        return None
    if not (edges := error_model_of(job.circuit).parallel_edges()):
        return None
    detectors, likelier, other = max(edges, key=lambda edge: edge[1])
    return (
        f"{job.circuit.name}: on {len(edges)} of its edges, faults flip the same detectors and differ in the "
        f"observable, such as two on {' '.join(f'D{at}' for at in detectors)} with probabilities "
        f"{likelier:.2g} and {other:.2g}. Matching keeps only one of them, which may be the rarer, so the "
        "failures can be far too many. Check the detectors and the observable, or use a decoder that weighs "
        "both."
    )


def _leaked_but_counted(job: Job) -> str | None:
    if not (
        job.raw.counted and job.discards_leaked and any(one.leaked.any() for one in job.leakage.values())
    ):
        return None
    return (
        f"{job.name}: the failures were counted already, so {spell('leaked', 'discard')} leaves shots out of "
        f"the detection statistics alone. To leave them out of the failures, pass {map_hint('keep')}."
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


def _misstated(job: Job) -> str | None:
    """Doubt a file's number of shots that is not that of its bits.

    Outcomes are refused for this, since it may show that their axes are misread. A circuit fixes the width
    of raw bits, so their own count holds, and the file's may be a total, or what was asked for.
    """
    if job.raw.noted_shots is None or job.raw.counted or job.raw.stated_shots is not None:
        return None
    taken = sum(job.taken.values())
    problem = misstated_shots(job.raw.noted_shots, taken, job.shots + job.cut, "shots of raw bits")
    return (
        f"{job.name}: {problem} Those that are there were used; check that none are missing."
        if problem
        else None
    )


def _blank_tail(job: Job) -> str | None:
    """Doubt a blank tail that is improbable, but not so surely unwritten that it was cut."""
    blanks, shots = job.blanks, sum(job.taken.values())
    if end := shots - blanks.tail:
        surprise = tail_surprise(end - end * blanks.blank // max(blanks.sampled, 1), end, shots)
    else:
        surprise = shots * float(error_model_of(job.circuit).fractions().max()) if job.circuit else 0.0
    return next((doubt.message for doubt in doubt_tail(job.name, surprise, end, shots)), None)
