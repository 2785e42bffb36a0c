"""A file of simulated shots with their syndromes, laid out as a lab might write one."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from qecfit.io.write.atomic import PathLike, hdf5_write
from qecfit.io.write.kinds import SIMULATED
from qecfit.theory.model.code import Bits

Blocks = Iterable[tuple[Bits, Bits]]


@contextmanager
def shot_file(
    path: PathLike, attrs: Mapping[str, Any], inputs: Iterable[PathLike], *, overwrite: bool
) -> Iterator[h5py.File]:
    """Open an HDF5 file that replaces `path` once it is whole."""
    with (
        hdf5_write(path, inputs=inputs, kind=SIMULATED, overwrite=overwrite) as buffer,
        h5py.File(buffer, "w", track_order=True) as file,
    ):
        file.attrs.update(attrs)
        yield file


def stored(blocks: Blocks, file: h5py.File, setting: Mapping[str, Any], shots: int) -> Blocks:
    """Pass on one record's blocks of flips and syndromes, and write them to a group of their own."""
    group = file.create_group(f"record{len(file):04}")
    group.attrs.update(setting)
    start = 0
    for flips, syndromes in blocks:
        outcome = flips[:, 0] if flips.shape[1] == 1 else flips
        for name, block, axes in (
            ("outcome", outcome, ("shot", "qubit")),
            ("syndromes", syndromes, ("shot", "cycle", "check")),
        ):
            if name not in group:
                shape = (shots, *block.shape[1:])
                chunks = (min(max(2**20 // max(block[0].size, 1), 1), shots), *shape[1:])
                packing = {"chunks": chunks, "compression": "gzip", "compression_opts": 1}
                array = group.create_dataset(name, shape, np.uint8, **(packing if block.size else {}))
                for axis, label in zip(array.dims, axes, strict=False):
                    axis.label = label
            group[name][start : start + len(block)] = block.astype(np.uint8)
        start += len(flips)
        yield flips, syndromes
