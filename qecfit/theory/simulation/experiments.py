"""Simulating an experiment: its records, and on request the syndromes of every shot."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qecfit.core.options import require_whole
from qecfit.core.spelling import spell
from qecfit.data.flips import MAX_FULL_QUBITS, FlipCounts
from qecfit.data.notices import notice_attrs
from qecfit.errors import ModelError, OptionError, did_you_mean
from qecfit.syndromes.counts import count_syndromes
from qecfit.theory.exact.result import cycle_counts
from qecfit.theory.model.code import Bits, pack
from qecfit.theory.model.ends import covers
from qecfit.theory.model.model_file import ModelSource, as_model
from qecfit.theory.model.noise_model import NoiseModel, ends_of
from qecfit.theory.simulation.frames import Frames

if TYPE_CHECKING:
    import xarray as xr

PROTOCOLS = ("memory", "single-cycle", "rb")
MAX_SHOT_ROUNDS = 1e12
MAX_SYNDROME_BITS = 4e9
_BATCH = 2**14
_MAX_BLOCK_BYTES = 2**27


def simulate(
    model: ModelSource,
    *,
    cycles: ArrayLike,
    shots: int,
    protocol: str = "memory",
    seed: int = 0,
    bases: Sequence[str] | None = None,
    syndromes: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> "xr.Dataset":
    """Simulate an experiment, with a batch of `shots` for each basis and cycle count.

    Parameters
    ----------
    model
        A `NoiseModel`, or the path of a model file.
    cycles, shots
        The cycle counts, and the shots to take at each in every basis.
    protocol
        ``"memory"``; ``"rb"``, with a random logical Clifford and its noise before each cycle; or
        ``"single-cycle"``, whose input has only correctable errors and whose readout is perfect, so that it
        takes 0 or 1 cycles and leaves out the model's preparation and readout noise.
    seed
        It fixes the counts for one version of stim on one kind of processor.
    bases
        One letter per logical qubit, such as ``["X", "Z"]``. The default is every basis for up to three
        logical qubits, and all-X, all-Y and all-Z above that. Benchmarking reads Z. Each basis is run with
        every preparation and readout of the model that serves it.
    syndromes
        An HDF5 file in which to keep each shot's outcome, and the syndrome that each cycle acted on as
        (shot, cycle, check). `load` reads it. The dataset that is returned then also holds the syndromes'
        statistics, so that `analyze` tests them for memory.
    overwrite
        Let `syndromes` replace a file that is not an earlier simulation.

    Returns
    -------
    xarray.Dataset
        The counts, marked as simulated.

    Examples
    --------
    >>> model = NoiseModel(code="five-qubit", data_noise=(0.01, 0.01, 0.01))
    >>> simulate(model, cycles=[0, 5], shots=1000).pauli.values.tolist()
    ['X', 'X', 'Y', 'Y', 'Z', 'Z']
    """
    import pandas as pd
    import xarray as xr

    from qecfit.data.validate import validate
    from qecfit.theory.simulation.shot_file import shot_file, stored

    if protocol not in PROTOCOLS:
        raise OptionError(
            f"protocol is {protocol!r}. Choose one of {', '.join(PROTOCOLS)}."
            + did_you_mean(str(protocol), PROTOCOLS)
        )
    counts = cycle_counts(cycles).tolist()
    shots, seed = require_whole("shots", shots, 1), require_whole("seed", seed, 0)
    if protocol == "single-cycle" and max(counts) > 1:
        raise OptionError(
            f"cycles has {max(counts)}, but the single-cycle protocol runs 1 cycle, or 0 for a reference. "
            "Give cycles 0,1."
        )
    model = as_model(model)
    chosen = _settings(model, bases, protocol)
    if (work := len(chosen) * max(shots, 256) * (sum(counts) + 1) * model.rounds) > MAX_SHOT_ROUNDS:
        raise OptionError(
            f"This would simulate {work:.1e} rounds over all shots; the limit is {MAX_SHOT_ROUNDS:.0e}. Give "
            "fewer shots or cycles. The theory gives the exact curve at any cycle count."
        )
    size = min(shots, _BATCH)
    if syndromes is not None:
        _require_room(syndromes, len(chosen) * shots * sum(counts) * model.code.checks)
        size = max(min(size, _MAX_BLOCK_BYTES // (max(*counts, 1) * (8 + model.code.checks))), 1)
    frames = Frames(model, size, np.random.default_rng([seed, PROTOCOLS.index(protocol)]))
    attrs = {"simulated": 1, "model": model.name, "seed": str(seed)}
    rows: list[dict[str, Any]] = []
    with (
        nullcontext()
        if syndromes is None
        else shot_file(syndromes, attrs, model.paths, overwrite=overwrite) as file
    ):
        for index, (names, count) in enumerate(itertools.product(chosen, counts)):
            basis = names["pauli"]
            setting: dict[str, Any] = {"cycles": count, "protocol": protocol, "decoding": "per-cycle"} | names
            if protocol != "rb" and len(basis) > 1:
                setting["run"] = f"{protocol}-{seed}-{index}-{basis}-{count}"
            blocks: Iterable[tuple[Bits, Bits]] = frames.shots(setting, shots, keep=file is not None)
            if file is not None:
                blocks = stored(blocks, file, setting, shots)
            flips, packed = _count(basis, blocks)
            common = setting | {"shots": shots} | ({} if file is None else {"packed_syndromes": packed})
            if protocol == "rb" or len(basis) == 1:
                rows.append(common | {"errors": shots - flips.counts.get("0" * len(basis), 0)})
            else:
                common["flip_counts"] = flips.to_text()
                rows += [common | {"pauli": pauli, "errors": flips.errors(pauli)} for pauli in flips.paulis()]
    columns = {name: ("record", column.to_numpy()) for name, column in pd.DataFrame(rows).items()}
    return validate(xr.Dataset(columns, attrs=attrs | notice_attrs([])))


def _count(basis: str, blocks: Iterable[tuple[Bits, Bits]]) -> tuple[FlipCounts, str]:
    """Return the patterns of logical flips, and the statistics of any syndromes as text."""
    patterns: Counter[int] = Counter()
    total = None
    for flips, syndromes in blocks:
        seen, counts = np.unique(pack(flips.T), return_counts=True)
        patterns.update(dict(zip(seen.tolist(), counts.tolist(), strict=True)))
        if syndromes.size:
            total = count_syndromes(syndromes) if total is None else total + count_syndromes(syndromes)
    flipped = FlipCounts(basis, {f"{pattern:0{len(basis)}b}": n for pattern, n in patterns.items()})
    return flipped, "" if total is None else total.to_text()


def _require_room(path: object, bits: int) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".h5", ".hdf5"):
        raise OptionError(
            f"Syndromes are kept in an HDF5 file, not in {path!r}. Give a name that ends in .h5."
        )
    if bits > MAX_SYNDROME_BITS:
        raise OptionError(
            f"This would keep {bits:.1e} syndrome bits; the limit is {MAX_SYNDROME_BITS:.0e}. Give fewer "
            "shots or cycles."
        )


def _settings(model: NoiseModel, bases: Sequence[str] | None, protocol: str) -> list[dict[str, str]]:
    """List each basis with every preparation and readout that serves it."""
    qubits, (preparations, readouts, _) = model.code.logical_qubits, ends_of(model)
    chosen = _bases(bases, qubits, protocol)
    if protocol == "single-cycle":
        return [{"pauli": basis} for basis in chosen]
    if bases is None and protocol == "memory":
        own = [end.basis for end in (*preparations.values(), *readouts.values()) if end.basis]
        chosen += [basis for basis in dict.fromkeys(own) if basis not in chosen]
    settings = [
        {"pauli": basis} | {key: name for key, name in (("prep", prep), ("meas", meas)) if name}
        for basis, prep, meas in itertools.product(chosen, preparations, readouts)
        if covers(preparations[prep].basis, basis) and covers(readouts[meas].basis, basis)
    ]
    missing = [basis for basis in chosen if basis not in {setting["pauli"] for setting in settings}]
    if not settings or (missing and bases is not None):
        raise ModelError(
            f"The model's circuits do not both prepare and read {', '.join(missing[:8])}. Add circuits in "
            f"that basis as [prep.NAME] and [readout.NAME], or choose other {spell('bases')}."
        )
    return settings


def _bases(bases: Sequence[str] | None, qubits: int, protocol: str) -> list[str]:
    letters = "Z" if protocol == "rb" else "XYZ"
    if bases is None:
        if qubits > MAX_FULL_QUBITS:
            return [letter * qubits for letter in letters]
        return ["".join(basis) for basis in itertools.product(letters, repeat=qubits)]
    chosen = [str(basis).upper() for basis in ([bases] if isinstance(bases, str) else bases)]
    if not chosen or any(len(basis) != qubits or set(basis) - set(letters) for basis in chosen):
        raise OptionError(
            f"bases is {bases!r}. Give strings with one of {', '.join(letters)} for each of the {qubits} "
            f"logical qubits, such as {['Z' * qubits]}."
        )
    return chosen
