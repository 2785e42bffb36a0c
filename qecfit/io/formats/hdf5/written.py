"""Finding which values of an HDF5 dataset were written. The library gives a fill value for the others."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import h5py
import numpy as np

from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.formats.hdf5.opening import OpenFiles

Block = tuple[slice, ...]
# HDF5's selection along each axis: start, stride, count and block.
Hyperslab = list[tuple[int, int, int, int]]


@dataclass(frozen=True)
class Gaps:
    """What a dataset lacks.

    Attributes
    ----------
    cause
        Why, for the user.
    size
        The number of values that are lacking, or a few more.
    within
        Marks them in a block.
    """

    cause: str
    size: int
    within: Callable[[Block], Column]


def find_gaps(dataset: Any, files: OpenFiles, depth: int = 0) -> Gaps | None:
    """Return None if every value was written. The filters that the values need are then loaded too."""
    if dataset.is_virtual:
        return _virtual_gaps(dataset, files, depth)
    if dataset.external:
        _check_external(dataset)
        return None
    _load_filters(dataset)
    cause = "not all of it was written"
    if not dataset.size or (dataset.chunks is None and dataset.id.get_storage_size()):
        return None
    if dataset.chunks is None:
        return Gaps(cause, dataset.size, lambda block: np.ones(_shape(block), dtype=bool))
    chunks = dataset.chunks
    grid = [-(-length // step) for length, step in zip(dataset.shape, chunks, strict=True)]
    if (lacking := math.prod(grid) - dataset.id.get_num_chunks()) <= 0:
        return None
    corners: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    stored = np.array(corners, dtype=np.int64).reshape(-1, len(grid)) // chunks

    def within(block: Block) -> Column:
        # Mark the block's chunks, then give each value the mark of its chunk.
        cells = [np.arange(part.start, part.stop) // step for part, step in zip(block, chunks, strict=True)]
        first, last = np.array([(axis[0], axis[-1]) for axis in cells]).T
        absent = np.ones(last - first + 1, dtype=bool)
        absent[tuple((stored[((stored >= first) & (stored <= last)).all(axis=1)] - first).T)] = False
        return np.asarray(absent[np.ix_(*(axis - axis[0] for axis in cells))])

    return Gaps(cause, min(lacking * math.prod(chunks), dataset.size), within)


def note_other_files(dataset: Any, files: OpenFiles) -> None:
    """Record the files in which a virtual or an external dataset keeps its values."""
    for name, _, _ in dataset.external or ():
        if os.path.isfile(path := _external_path(dataset, name)):
            files.others[path] = files.follow_links
    if dataset.is_virtual:
        for name, *_ in _mappings(dataset):
            files.locate(name, dataset, "HDF5_VDS_PREFIX")


def external_values(dataset: Any) -> Column:
    """Map a dataset's external storage, which HDF5 would look for only in the current folder."""
    parts, needed = [], dataset.nbytes
    for name, offset, size in dataset.external:
        if part := min(size, needed):
            parts.append(np.memmap(_external_path(dataset, name), np.uint8, "r", offset, part))
        needed -= part
    joined = parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, np.uint8), *parts])
    return np.asarray(joined.view(dataset.dtype).reshape(dataset.shape))


def _external_path(dataset: Any, name: str) -> str:
    """Prefer the folder that the environment names, then the file's own, then the current one."""
    prefix = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    paths = [os.path.join(prefix or os.path.dirname(dataset.file.filename), name), name]
    return next(filter(os.path.isfile, paths), name)


def _check_external(dataset: Any) -> None:
    """Refuse external storage that is missing or short, which HDF5 would pad with zeros."""
    needed = dataset.nbytes
    for name, offset, size in dataset.external:
        part, path = min(size, needed), _external_path(dataset, name)
        if part and (not os.path.isfile(path) or os.path.getsize(path) < offset + part):
            state = "is cut short" if os.path.isfile(path) else "is missing"
            raise DataError(
                f"{dataset.file.filename}, {dataset.name}: its values are kept in {name}, which {state}. "
                "Restore it."
            )
        needed -= part


def _load_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for at in range(settings.get_nfilters()):
        number, _, _, name = settings.get_filter(at)
        if not h5py.h5z.filter_avail(number):
            import hdf5plugin  # noqa: F401  (importing it registers zstd, blosc and others)
        if not h5py.h5z.filter_avail(number):
            raise DataError(
                f"{dataset.file.filename}, {dataset.name} is compressed with filter {number} "
                f"({name.decode(errors='replace') or 'unnamed'}), which is not installed. Set "
                "HDF5_PLUGIN_PATH to its folder, or save the data with gzip, zstd or blosc."
            )


def _virtual_gaps(dataset: Any, files: OpenFiles, depth: int) -> Gaps | None:
    """Take as written the parts that are mapped to a source that is there and is whole itself."""
    if depth > limits.MAX_NESTING:
        raise DataError(f"{dataset.file.filename}, {dataset.name}: its virtual sources form a circle.")
    covered: list[Hyperslab] = []
    lost = []
    for name, path, slabs, selection in _mappings(dataset):
        found = dataset.file.filename if name == "." else files.locate(name, dataset, "HDF5_VDS_PREFIX")
        source = files.open(found).get(path) if found and h5py.is_hdf5(found) else None
        if isinstance(source, h5py.Dataset):
            files.others[source.file.filename] = True
            note_other_files(source, files)
            if not _reaches(source, selection, sum(map(_size, slabs))):
                raise DataError(
                    f"{dataset.file.filename}, {dataset.name}: its source {name} is cut short. Restore it, "
                    "or move it away to read the rest."
                )
            if not find_gaps(source, files, depth + 1):
                covered += slabs
                continue
        lost.append(path if name == "." else name)
    if (lacking := dataset.size - sum(map(_size, covered))) <= 0 and not lost:
        return None

    def within(block: Block) -> Column:
        absent = np.ones(_shape(block), dtype=bool)
        for slab in covered:
            absent &= ~reduce(np.logical_and.outer, map(_selected, block, slab), np.array(True))
        return absent

    cause = f"its source {lost[0]} is missing or incomplete" if lost else "part of it has no source"
    return Gaps(cause, max(lacking, 1), within)


def _mappings(dataset: Any) -> Iterator[tuple[str, str, list[Hyperslab], Any]]:
    """Yield each source's file and path, the part that it fills, and what is selected of it."""
    for space, name, path, selection in dataset.virtual_sources():
        slabs = _hyperslabs(space, dataset.shape)
        if "%b" not in name + path:
            yield name.replace("%%", "%"), path.replace("%%", "%"), slabs, selection
            continue
        # A series of files, numbered along the unlimited axis.
        axis = space.get_regular_hyperslab()[2].index(h5py.h5s.UNLIMITED)
        start, stride, count, block = slabs[0][axis]
        for number in range(min(count, limits.MAX_OBJECTS)):
            slab = [*slabs[0][:axis], (start + number * stride, stride, 1, block), *slabs[0][axis + 1 :]]
            yield name.replace("%b", str(number)), path.replace("%b", str(number)), [slab], selection


def _hyperslabs(space: Any, shape: tuple[int, ...]) -> list[Hyperslab]:
    """Write a selection as regular hyperslabs, with an unlimited one cut to the shape."""
    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return [[(0, 1, length, 1) for length in shape]]
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return []
    if not space.is_regular_hyperslab():
        corners = space.get_select_hyper_blocklist().tolist()
        return [[(a, 1, b - a + 1, 1) for a, b in zip(*pair, strict=True)] for pair in corners]
    slab = []
    for length, start, stride, count, block in zip(shape, *space.get_regular_hyperslab(), strict=True):
        block = min(block, max(length - start, 0))
        stride = max(stride, block, 1)
        slab.append((start, stride, min(count, max(-((start - length) // stride), 0)), block))
    return [slab]


def _reaches(source: Any, selection: Any, size: int) -> bool:
    """Say whether a source holds all that is selected of it."""
    kind = selection.get_select_type()
    if kind != h5py.h5s.SEL_HYPERSLABS or len(selection.shape) != source.ndim:
        return bool(source.size >= size)
    slabs = _hyperslabs(selection, source.shape)
    ends = (
        start + (count - 1) * stride + block <= length
        for slab in slabs
        for (start, stride, count, block), length in zip(slab, source.shape, strict=True)
    )
    return all(ends) and sum(map(_size, slabs)) >= size


def _selected(part: slice, axis: tuple[int, int, int, int]) -> Column:
    start, stride, count, block = axis
    step, offset = np.divmod(np.arange(part.start, part.stop) - start, stride)
    return np.asarray((step >= 0) & (step < count) & (offset < block))


def _size(slab: Hyperslab) -> int:
    return math.prod(count * block for _, _, count, block in slab)


def _shape(block: Block) -> list[int]:
    return [part.stop - part.start for part in block]
