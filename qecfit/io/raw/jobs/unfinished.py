"""Keeping what a stopped decoding has finished, and going on from there."""

import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from typing import Any

import xarray as xr

from qecfit.core.spelling import spell
from qecfit.data.notices import Doubt
from qecfit.errors import DataError, QecfitError
from qecfit.io.raw.jobs.blocks import BlockResult
from qecfit.io.raw.jobs.job import BlankShots, Job
from qecfit.io.raw.jobs.stream import opened, read_shots
from qecfit.io.read_options import ReadOptions
from qecfit.syndromes.counts import SyndromeCounts
from qecfit.syndromes.leakage.counts import LeakageCounts
from qecfit.syndromes.packing import pack, unpack

# The attribute in which a dataset of finished records holds their jobs' results.
PROGRESS = "decoding_progress"
# A setting is known again by its name, its options and so many of its first and of its last shots.
_KEYED_SHOTS = 1024


def progress_of(jobs: Sequence[Job], options: ReadOptions) -> str:
    """Write the results of finished jobs, each under the key by which `restore` knows it."""
    return pack({key: _state(job) for job, key in _keys(jobs, options)})


def restore(jobs: Sequence[Job], options: ReadOptions) -> list[str]:
    """Fill in the checked jobs that the option ``resume`` holds. Return what to say of it."""
    if options.resume is None:
        return []
    name = "the dataset" if isinstance(options.resume, xr.Dataset) else str(options.resume)
    try:
        states = dict(unpack(_stored_progress(options.resume)))
        found = [(job, states[key]) for job, key in _keys(jobs, options) if key in states]
        for job, state in found:
            _fill(job, state)
    except QecfitError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RuntimeError):
        raise DataError(
            f"{name} is missing, damaged, or not what a stopped decoding left. Correct {spell('resume')}, or "
            "leave it out to decode everything."
        ) from None
    said = f"Took {len(found):,} of {len(jobs):,} settings from {name}."
    if left := len(states) - len(found):
        said += f" Its other {left:,} have other data, circuits or options, and were not used."
    return [said]


def _stored_progress(given: Any) -> str:
    if isinstance(given, xr.Dataset):
        return str(given.attrs[PROGRESS])
    with xr.open_dataset(os.path.expanduser(given), engine="h5netcdf") as stored:
        return str(stored.attrs[PROGRESS])


def _keys(jobs: Sequence[Job], options: ReadOptions) -> list[tuple[Job, str]]:
    keys = []
    with closing(opened(jobs)) as stream:
        for job, bits in stream:
            # The folder is left out, so that the work can go on from another.
            name = job.name.replace(os.path.dirname(job.raw.source) + os.sep, "")
            how = (options.batches, options.leaked, options.bit_order, [one.name for one in job.decoders])
            key = hashlib.sha256(repr((name, job.shots, how, job.circuit and job.circuit.text)).encode())
            for start in (0, max(job.shots - _KEYED_SHOTS, 0)) if job.shots else ():
                for rows in read_shots(job, bits, start, min(start + _KEYED_SHOTS, job.shots)).kept.values():
                    key.update(rows.tobytes())
            keys.append((job, key.hexdigest()))
    return keys


def _state(job: Job) -> dict[str, Any]:
    return {
        "taken": list(job.taken.items()),
        "results": [
            (at, one.counts.to_text(), list(one.failures.items())) for at, one in job.results.items()
        ],
        "leakage": [(batch, counts.to_text()) for batch, counts in job.leakage.items()],
        "misfit": job.misfit,
        "blanks": asdict(job.blanks),
        "doubts": [doubt.message for doubt in job.doubts if isinstance(doubt, Doubt)],
    }


def _fill(job: Job, state: dict[str, Any]) -> None:
    job.taken = {int(batch): int(shots) for batch, shots in state["taken"]}
    job.results = {
        int(batch): BlockResult(
            SyndromeCounts.from_text(text), Counter({tuple(key): int(n) for key, n in failures})
        )
        for batch, text, failures in state["results"]
    }
    job.leakage = {int(batch): LeakageCounts.from_text(text) for batch, text in state["leakage"]}
    job.blanks, job.doubts = BlankShots(**state["blanks"]), [Doubt(str(one)) for one in state["doubts"]]
    job.misfit, job.pending = str(state["misfit"]), 0
