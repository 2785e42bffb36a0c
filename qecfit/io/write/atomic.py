"""Writing a file so that a failure leaves the earlier one whole, and never over a file of another kind."""

import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qecfit.core.spelling import spell
from qecfit.errors import OutputError
from qecfit.io.sniffing import INPUT_FILES, path_of_key
from qecfit.io.write.kinds import Kind

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]


def input_paths(dataset: "xr.Dataset") -> list[Path]:
    """List the files that a dataset was read from."""
    keys = np.ravel(dataset.attrs.get(INPUT_FILES, [])).tolist()
    names = [dataset.encoding.get("source"), *dataset.encoding.get("inputs", ()), *map(path_of_key, keys)]
    return [Path(name) for name in dict.fromkeys(names) if name]


def check_output(
    path: PathLike, inputs: Iterable[PathLike] = (), *, kind: Kind | None = None, overwrite: bool = False
) -> None:
    """Raise `OutputError` if `path` cannot be written, or if writing it would lose data.

    A file may be replaced if it is empty or an earlier output of this `kind`, and with `overwrite` whatever
    it is. One of `inputs`, under any spelling, never is.
    """
    target = _target(path)
    if os.path.isdir(target):
        raise OutputError(f"{path} is a folder. Give the name of a file to write.")
    if not os.path.isdir(target.parent):
        raise OutputError(f"Cannot write {path}: its folder does not exist. Create it, or choose another.")
    if os.path.exists(target):
        for source in inputs:
            with suppress(OSError):
                if target.samefile(os.path.expanduser(source)):
                    raise OutputError(
                        f"Writing {path} would overwrite the input {source}. Choose another name."
                    )
        if not target.is_file():
            raise OutputError(f"{path} is not a regular file. Choose another name.")
        if not os.access(target, os.W_OK):
            raise OutputError(f"Cannot write {path}: it is read-only. Choose another name.")
        if not overwrite and target.stat().st_size and not _is_of_kind(target, kind):
            what = f", and is not {kind.name} that qecfit wrote" if kind else ""
            raise OutputError(
                f"{path} exists{what}. Choose another name, or pass {spell('overwrite', True)}."
            )
    if not os.access(target.parent, os.W_OK):
        raise OutputError(f"Cannot write {path}: its folder is read-only. Choose another.")


@contextmanager
def atomic_write(
    path: PathLike, *, inputs: Iterable[PathLike] = (), kind: Kind | None = None, overwrite: bool = False
) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces `path` once the block has succeeded."""
    check_output(path, inputs, kind=kind, overwrite=overwrite)
    target = _target(path)
    temporary = target.with_name(f".qecfit-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        # Unlike tempfile's, a file made this way gets the permissions of the user's umask.
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OutputError(f"Cannot write {path}: {reason}. Any earlier file there is unchanged.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def hdf5_write(
    path: PathLike, *, inputs: Iterable[PathLike] = (), kind: Kind | None = None, overwrite: bool = False
) -> Iterator[io.BytesIO]:
    """Yield a buffer in which to build an HDF5 file, and then write that as `atomic_write` does.

    HDF5 cannot close a file after a failed write, and crashes the process later. So it never meets the disk.
    """
    with atomic_write(path, inputs=inputs, kind=kind, overwrite=overwrite) as temporary:
        buffer = io.BytesIO()
        yield buffer
        temporary.write_bytes(buffer.getbuffer())


def _is_of_kind(path: Path, kind: Kind | None) -> bool:
    try:
        return kind is not None and kind.matches(path)
    except OSError:
        return False


def _target(path: PathLike) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))
