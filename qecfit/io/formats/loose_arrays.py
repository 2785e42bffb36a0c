"""A file for each array, as ``numpy.savetxt`` leaves them: a folder of such files, or of such folders."""

import hashlib
import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from qecfit.data.notices import Said
from qecfit.data.values import Column, shown
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.arrays.groups import ArrayGroup, read_groups
from qecfit.io.arrays.lazy import Array
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading
from qecfit.io.sniffing import Source, digest, loose_arrays_in
from qecfit.io.text.encodings import read_text
from qecfit.io.text.numerals import parse_number


def read_folder(top: Path, reading: Reading, options: ReadOptions, done: set[Path]) -> None:
    """Read a folder's arrays, and those of each folder in it as a group."""
    folders = [top, *sorted(path for path in top.iterdir() if path.is_dir() and path.name[0] != ".")]
    files = [path for folder in folders for path in loose_arrays_in(folder)]
    _read(files, top, reading, options)
    listing = "".join(f"{digest(path)}  {path.relative_to(top).as_posix()}\n" for path in files)
    reading.sources = [Source.of(top, hashlib.sha256(os.fsencode(listing)).hexdigest())]


def read_files(paths: Sequence[Path], reading: Reading, options: ReadOptions) -> None:
    """Read files that were named one by one, as by ``run/*.txt``."""
    files = list(dict.fromkeys(Path(os.path.abspath(path)) for path in paths))
    top = Path(os.path.commonpath([path.parent for path in files]))
    reading.name = str(paths[0].parent) if len({path.parent for path in files}) == 1 else str(top)
    _read(files, top, reading, options)
    reading.sources = [Source.of(path) for path in paths]


def _read(files: Sequence[Path], top: Path, reading: Reading, options: ReadOptions) -> None:
    reading.format, reading.files = "a text file for each array", [str(path) for path in files]
    if len(files) > limits.MAX_OBJECTS or sum(path.stat().st_size for path in files) > limits.MAX_TEXT_BYTES:
        raise DataError(
            f"{top} is beyond the limits of {limits.MAX_OBJECTS:,} files and {limits.MAX_TEXT_BYTES:,} bytes "
            "of text. Read a part at a time."
        )
    notices: list[Said] = []
    groups = {top: ArrayGroup("/", None, {})}
    for folder, paths in itertools.groupby(
        sorted(files, key=lambda path: path.parent), lambda path: path.parent
    ):
        place = "" if folder == top else f"/{folder.relative_to(top).as_posix()}"
        group = groups.setdefault(folder, ArrayGroup(place, groups[top], {}))
        for path in paths:
            if path.stem in group.arrays or path.stem in group.attrs:
                raise DataError(f"{folder} has two files called {path.stem}. Name the files to read.")
            values = _values(path, notices, options)
            if values.ndim:
                group.arrays[path.stem] = Array.of(path.stem, values, path=f"{place}/{path.stem}")
            else:
                group.attrs[path.stem] = values.item()
    read_groups(list(groups.values()), reading, options)
    reading.tables[0].notices[:0] = notices


def _values(path: Path, notices: list[Said], options: ReadOptions) -> Column:
    """Return a file's numbers, with a row for each line; or its one line of text."""
    lines = read_text(path, notices, encoding=options.encoding).splitlines()
    rows = [
        (at, line.strip()) for at, line in enumerate(lines, 1) if line.strip() and line.lstrip()[0] != "#"
    ]
    numbers = []
    for at, line in rows:
        cells = line.split()
        numbers.append(
            [np.nan if c.lower() == "nan" else parse_number(c, options.decimal or ".") for c in cells]
        )
        if None in numbers[-1] and len(rows) == 1 and not line[0].isdigit():
            return np.array(line, dtype=object)
        if None in numbers[-1] or len(cells) != len(numbers[0]):
            raise DataError(
                f"{path}, line {at}: {shown(line)} is not {len(numbers[0])} number(s), with spaces between "
                "them. Correct it, or name the files to read."
            )
    values = np.array(numbers, dtype=float).squeeze()
    whole = (
        np.isfinite(values).all()
        and (values == np.rint(values)).all()
        and np.abs(values).max(initial=0) < 2**53
    )
    return values.astype(np.int64) if whole else values
