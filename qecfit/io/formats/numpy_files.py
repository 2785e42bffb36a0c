"""NumPy's ``.npz`` and ``.npy`` files."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from qecfit.data.values import Column
from qecfit.errors import DataError, QecfitError
from qecfit.io import limits
from qecfit.io.arrays.conventions import decoded
from qecfit.io.arrays.groups import ArrayGroup, Unread, read_groups
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.pickled import cells_of, check_pickled_size
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading

_PICKLED = "Python objects, which cannot be read without running a pickle. Save arrays of numbers or of text"


def read_npz(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read the arrays of an archive, each only when it is needed."""
    reading.format = "NumPy archive"

    # Outcomes, predictions, prepared values and masks are counted side by side, a block at a time.
    @lru_cache(maxsize=5)
    def load(member: zipfile.ZipInfo) -> Column:
        if member.file_size > limits.MAX_ARRAY_BYTES:
            raise DataError(
                f"{path}, {member.filename} is beyond the limit of {limits.MAX_ARRAY_BYTES:,} bytes for an "
                "array. Save it as .npy or HDF5, which are read a part at a time."
            )
        with _understood(path), zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.asarray(npy.read_array(file, allow_pickle=False))

    found = []
    with _understood(path), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                found.append(_describe(member.filename.removesuffix(".npy"), file, partial(load, member)))
    _read(found, reading, options)


def read_npy(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read one array, which takes the name of its file."""
    reading.format = "NumPy array"
    with _understood(path), path.open("rb") as file:
        _read([_describe(path.stem, file, lambda: np.load(path, mmap_mode="r"))], reading, options)


def _describe(name: str, file: IO[bytes], load: Any) -> Array | Unread:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(file)
    if dtype.hasobject:
        check_pickled_size(name, math.prod(shape), "Save the array with astype(str)")
        try:
            return Array.of(
                name, cells_of(file.read(limits.MAX_CHUNK_BYTES if math.prod(shape) > 1 else 1 << 16))
            )
        except ValueError:
            return Unread(name, _PICKLED)
    array = replace(
        Array.of(name, None),
        shape=shape,
        dtype=dtype,
        chunks=(1,) * len(shape),
        read=load,
        block=lambda index: load()[index],
        reversed=by_columns,
    )
    return decoded(array)


def _read(found: list[Array | Unread], reading: Reading, options: ReadOptions) -> None:
    root = ArrayGroup("/", None, {}, {item.name: item for item in found if isinstance(item, Array)})
    read_groups([root], reading, options, [item for item in found if isinstance(item, Unread)])


@contextmanager
def _understood(path: Path) -> Iterator[None]:
    try:
        yield
    except QecfitError:
        raise
    except (
        ValueError,
        EOFError,
        RuntimeError,
        MemoryError,
        TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise DataError(
            f"{path} cannot be read as a NumPy file: {error}. It may be cut short; copy or save it again."
        ) from error
