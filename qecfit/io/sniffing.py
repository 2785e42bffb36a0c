"""Looking at a file without reading its data: whether it is there, what kind it is, and its digest."""

import hashlib
import os
import re
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qecfit.errors import DataError, did_you_mean

Test = Callable[[Path], bool]

SHOT_SUFFIXES = (".01", ".b8", ".hits", ".dets", ".r8", ".ptb64")
# The attribute with a key for every file that a dataset was read from. Attributes last through xarray's
# operations, but its `to_netcdf` writes them, so the paths themselves stay in this process.
INPUT_FILES = "input_files"
_PATHS: dict[str, str] = {}
# What a dataset says of how it was read, which does not pass to one that is made from it.
PROVENANCE = ("sources", INPUT_FILES, "notices", "doubts")
# Hashing is several times slower than counting outcomes, so larger files are only sampled.
MAX_HASHED_BYTES = 100_000_000
_SOURCE_LINE = re.compile(r"((?:partial:)?[0-9a-f]{64})  (.*)", re.DOTALL)
_NUMBERS = re.compile(rb"(?i)(?:[-+\d.,e\s]|nan)+")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Source:
    """An input and its digest. ``str()`` gives its line of ``attrs["sources"]``, as ``sha256sum`` would."""

    name: str
    digest: str

    def __str__(self) -> str:
        return f"{self.digest}  {self.name}"

    @classmethod
    def of(cls, name: Path | str, sha: str | None = None) -> "Source":
        """Describe a file or, given its digest, a folder."""
        return cls(str(name), sha or digest(Path(name)))


def key_of_path(path: str) -> str:
    """Return a key for an absolute path, which does not show it."""
    key = hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
    _PATHS[key] = path
    return key


def path_of_key(key: object) -> str | None:
    """Return the path that was given this key, unless that was in another process."""
    return _PATHS.get(str(key))


def sources_of(attrs: Mapping[Any, Any]) -> list[Source]:
    """Return the inputs that a dataset's attributes list."""
    lines = attrs.get("sources", [])
    found = (_SOURCE_LINE.fullmatch(str(line)) for line in ([lines] if isinstance(lines, str) else lines))
    return [Source(match[2], match[1]) for match in found if match]


def check_exists(path: Path) -> None:
    """Refuse a path that is missing, empty, or not an ordinary file or folder."""
    if not os.path.exists(path):
        beside = (
            os.listdir(path.parent)[:1000] if os.access(path.parent, os.R_OK) and path.parent.is_dir() else []
        )
        raise DataError(f"{path} does not exist.{did_you_mean(path.name, beside) or ' Check the path.'}")
    if not path.is_dir():
        if not path.is_file():
            raise DataError(f"{path} is not a regular file. Save the data to a file first.")
        if not path.stat().st_size:
            raise DataError(f"{path} is empty. Check that it was saved or copied completely.")


def digest(path: Path) -> str:
    """Return a file's SHA-256, or for a very large file ``partial:`` and that of its size and both ends."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= MAX_HASHED_BYTES:
            return hashlib.file_digest(file, "sha256").hexdigest()
        start = file.read(1 << 20)
        file.seek(size - (1 << 20))
        return "partial:" + hashlib.sha256(b"%d\n" % size + start + file.read()).hexdigest()


def named(*suffixes: str) -> Test:
    """Make a test for a file whose name ends in one of these, in any letter case."""
    return lambda path: path.suffix.lower() in suffixes


def starts(*signatures: bytes) -> Test:
    """Make a test for a file that begins with one of these."""
    return lambda path: _head(path).startswith(signatures)


def hdf5_start(path: Path) -> int | None:
    """Find HDF5's signature, which may follow a user's block of 512 bytes times any power of 2."""
    size, offset = path.stat().st_size, 0
    with path.open("rb") as file:
        while offset < size:
            file.seek(offset)
            if file.read(8) == _HDF5_SIGNATURE:
                return offset
            offset = max(2 * offset, 512)
    return None


def is_hdf5(path: Path) -> bool:
    """Say whether a file is HDF5."""
    return hdf5_start(path) is not None


def is_npz(path: Path) -> bool:
    """Say whether a file is a ZIP archive of NumPy's arrays."""
    try:
        with zipfile.ZipFile(path) as archive:
            return all(name.endswith(".npy") for name in archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def is_cut_archive(path: Path) -> bool:
    """Say whether a file starts as a ZIP archive does, but lacks the directory at its end."""
    return _head(path).startswith(b"PK\x03\x04") and not zipfile.is_zipfile(path)


def is_json(path: Path) -> bool:
    """Go by the name or, if that is not conclusive, by the first letter in any Unicode encoding."""
    first = _head(path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]
    return named(".json", ".jsonl", ".ndjson")(path) or (
        first in (b"[", b"{") and not named(".csv", ".tsv")(path)
    )


def is_loose_array(path: Path, *, flat: bool = False) -> bool:
    """Say whether a file holds one word, or numbers with no header: with `flat`, one row or column."""
    if not named(".txt", ".dat")(path) or path.name.startswith(".") or not path.is_file():
        return False
    head = _head(path).removeprefix(b"\xef\xbb\xbf").replace(b"\0", b"").lstrip(b"\xff\xfe")
    lines = [line for line in head.splitlines() if line.strip() and not line.lstrip().startswith(b"#")]
    if not lines or (flat and len(lines) > 1 and len(lines[0].split()) > 1):
        return False
    return bool(_NUMBERS.fullmatch(lines[0])) or len(b" ".join(lines).split()) == 1


def loose_arrays_in(folder: Path) -> list[Path]:
    """List a folder's files that each hold one array."""
    return sorted(filter(is_loose_array, folder.iterdir()))


def holds_loose_arrays(path: Path) -> bool:
    """Say whether a folder, or one in it, holds several such files, and is not one of Google's releases."""
    if not path.is_dir() or any(any(path.glob(f"{'*/' * depth}obs_flips*")) for depth in range(5)):
        return False
    folders = (path, *(inner for inner in path.iterdir() if inner.is_dir()))
    return any(len(loose_arrays_in(folder)) > 1 for folder in folders)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)
