"""Raw bits that are already in memory."""

import os
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from qecfit.data.names import canonical
from qecfit.data.values import as_text
from qecfit.errors import DataError
from qecfit.io.arrays.given import by_setting, take_set
from qecfit.io.arrays.groups import read_arrays
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.assemble import assemble
from qecfit.io.records.source_table import Role
from qecfit.io.write.finished import keeping_finished


def from_raw(
    *,
    cycles: ArrayLike,
    pauli: ArrayLike,
    measurements: Any = None,
    sweep: Any = None,
    detections: Any = None,
    syndromes: Any = None,
    outcome: Any = None,
    prediction: Any = None,
    prepared: Any = None,
    keep: Any = None,
    circuit: Any = None,
    calibration: str | os.PathLike[str] | None = None,
    decoder: Any = None,
    leaked: int | str | None = None,
    bit_order: str | None = None,
    resume: Any = None,
    batches: int | None = None,
    jobs: int | None = 1,
    executor: Executor | None = None,
    **labels: ArrayLike,
) -> xr.Dataset:
    """Make a dataset from raw measurements, detection events, or syndromes that were read in each cycle.

    Every array has a row for each shot, in the order taken. With several `cycles`, give a list that has one
    array, and one circuit, for each. A shot with a NaN or a masked value is left out.

    Parameters
    ----------
    cycles, pauli, **labels
        One value, or with several `cycles` one for each.
    measurements, sweep
        The bits in the circuit's order of measurement, and stim's sweep bits. They may be bit-packed as stim
        packs them.
    detections
        Detection events, in place of `measurements`. They need `outcome`.
    syndromes
        For an experiment that corrects every cycle, the syndromes as (shot, cycle, check). They need
        `outcome`, and no circuit.
    outcome
        With `detections`, the flips of the circuit's observables. With `syndromes`, 1 where the shot failed.
    prediction
        The flips that the lab's own decoder predicts, in place of `decoder`.
    prepared
        The logical value that was prepared, where the circuit's own gates do not prepare it: 0 or 1 (or
        ``"+"``, ``"-"``) for all shots, or an array with one for each.
    keep
        True for each shot that passes post-selection.
    circuit
        A `stim.Circuit` with the device's noise, or anything that `load` takes as ``circuit``.
    calibration
        Noise for a noiseless circuit, as for `load`.
    decoder
        ``"pymatching"``, ``"pymatching-correlated"`` or a ``sinter.Decoder``; or a list of these.
    leaked, bit_order, resume
        As `load` takes them.
    batches
        Cut each array into this many batches of consecutive shots.
    jobs, executor
        The number of processes that decode, with 0 for all cores; or an executor to use instead.

    Returns
    -------
    xarray.Dataset
        The usual counts. Each record also carries its circuit and its detection statistics.

    Examples
    --------
    >>> import stim
    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=3, rounds=4, before_round_data_depolarization=0.1
    ... )
    >>> bits = circuit.compile_sampler(seed=1).sample(2000)
    >>> data = from_raw(measurements=bits, circuit=circuit, decoder="pymatching", cycles=4, pauli="Z")
    >>> int(data.shots[0]), 0 < int(data.errors[0]) < 200
    (2000, True)
    """
    raw = {"measurements": measurements, "sweep": sweep, "detections": detections, "syndromes": syndromes}
    raw = {role: values for role, values in raw.items() if values is not None}
    if not raw.keys() - {"sweep"}:
        raise DataError(
            "from_raw needs measurements, detections or syndromes. For outcomes, call from_shots."
        )
    given = raw | {
        "outcome": outcome,
        "prediction": prediction,
        "prepared": _as_words(prepared, np.ndim(cycles)),
        "keep": keep,
        "cycles": cycles,
        "pauli": pauli,
    }
    supplied = take_set(labels)
    given |= labels
    if isinstance(circuit, list | tuple):
        given["circuit"], circuit = [str(one) for one in circuit], None
    arguments = {"circuit": circuit, "decoder": decoder, "batches": batches, "executor": executor}
    arguments |= {"calibration": calibration, "leaked": leaked, "bit_order": bit_order, "resume": resume}
    arguments |= {} if prepared is None else {"map": {"prepared": "prepared"}}
    options = ReadOptions.from_arguments(arguments | supplied | {"jobs": 0 if jobs is None else jobs})
    reading = read_arrays(
        "from_raw", by_setting("from_raw", given), replace(options, raw={role: role for role in raw})
    )
    for table in reading.tables:
        table.literal |= set(labels)
        table.roles |= {name: Role.LABEL for name in labels if not canonical(name)}
    with keeping_finished(None):
        return assemble([reading], options)


def _as_words(prepared: Any, depth: int) -> Any:
    """Write each single prepared value as text, which makes it a setting of its record."""
    if depth and np.iterable(prepared) and not isinstance(prepared, str):
        return [_as_words(one, 0) for one in prepared]
    return as_text(prepared) if prepared is not None and not np.ndim(prepared) else prepared
