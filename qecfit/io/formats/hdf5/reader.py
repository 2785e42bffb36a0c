"""HDF5 files: qecfit's own, and those that others write."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from qecfit.data.notices import Doubt, stored_doubts
from qecfit.data.validate import REQUIRED
from qecfit.errors import DataError
from qecfit.io.arrays.groups import ArrayGroup, Unread, read_groups
from qecfit.io.formats.hdf5.growing import pad_to_dimensions, trim_to_whole_rows
from qecfit.io.formats.hdf5.opening import OpenFiles, is_being_written, open_files
from qecfit.io.formats.hdf5.pandas_layouts import replace_frames
from qecfit.io.formats.hdf5.resaved import as_own_file
from qecfit.io.formats.hdf5.tree import walk
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading, SourceTable, check_size
from qecfit.io.sniffing import Source
from qecfit.io.write.kinds import DATA_VERSION, RESULTS_VERSION
from qecfit.io.write.native import FORMAT_VERSION, NAME_ATTRIBUTE


def read_hdf5(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read every part of a file that holds counts or outcomes, and close it."""
    reading.format = "HDF5"
    with open_files(path, follow_links=options.follow_links) as files:
        groups, unread = _groups(path, files, options)
        if RESULTS_VERSION in groups[0].attrs:
            raise DataError(
                f"{path} holds results, not data. Make a report of it, or call qecfit.load_results."
            )
        root = as_own_file(groups[0], files.open(path).attrs, reading.name)
        if DATA_VERSION in root.attrs and (table := _read_native(root, reading.name)):
            reading.format = f"qecfit HDF5, version {root.attrs[DATA_VERSION]}"
            reading.tables = [table]
        else:
            read_groups(groups, reading, options, unread, partial(_reopen, path, options))
    others = {other: was_read for other, was_read in files.others.items() if not path.samefile(other)}
    reading.files += others
    reading.sources += [Source.of(other) for other, was_read in others.items() if was_read]
    if is_being_written(path):
        reading.tables[0].notices.append(
            Doubt(f"{path} is still being written, or its writer never closed it. Its data so far was read.")
        )


def _groups(path: Path, files: OpenFiles, options: ReadOptions) -> tuple[list[ArrayGroup], list[Unread]]:
    groups, links = walk(files.open(path), str(path), files)
    unfinished = is_being_written(path)
    for group in groups:
        if unfinished:
            trim_to_whole_rows(group, options)
        pad_to_dimensions(group)
    groups, frames = replace_frames(groups, str(path))
    return groups, links + frames


@contextmanager
def _reopen(path: Path, options: ReadOptions) -> Iterator[list[ArrayGroup]]:
    """Open the file again for its raw bits, which are decoded after all inputs have been read."""
    with open_files(path, follow_links=options.follow_links) as files:
        yield _groups(path, files, options)[0]


def _read_native(root: ArrayGroup, source: str) -> SourceTable | None:
    """Return None for a file that has been reshaped since qecfit wrote it."""
    attrs = {
        key: v.item() if isinstance(v, np.generic) else v for key, v in root.attrs.items() if key[:1] != "_"
    }
    version = attrs.pop(DATA_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise DataError(
            f"{source} has format version {version}, and this qecfit reads up to version {FORMAT_VERSION}. "
            "Upgrade qecfit to open it."
        )
    arrays = {
        name: array for name, array in root.arrays.items() if "@" not in array.path and name != "record"
    }
    shapes = {array.shape for array in arrays.values()}
    if not arrays.keys() >= set(REQUIRED) or len(shapes) != 1 or len(shape := shapes.pop()) != 1:
        return None
    check_size(source, shape[0], len(arrays))
    arrays = {str(array.attrs.get(NAME_ATTRIBUTE, name)): array for name, array in arrays.items()}
    for array in arrays.values():
        array.attrs.pop("units", None)  # a label's units are only a description here
        array.attrs["verbatim"] = True
    return SourceTable.stored(
        source,
        {name: array.read() for name, array in arrays.items()},
        lambda row: f"{source}, record {row}",
        [name for name, array in arrays.items() if array.attrs.get("role") == "annotation"],
        notices=stored_doubts(str(attrs.pop("warnings", "")), arrays),
        attrs=attrs,
    )
