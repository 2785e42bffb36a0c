"""Opening an HDF5 file, and the files that it refers to, read-only and without a lock."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py

from qecfit.errors import DataError, QecfitError
from qecfit.io.sniffing import hdf5_start


@dataclass
class OpenFiles:
    """The files of one reading.

    Attributes
    ----------
    follow_links
        Whether data in other files may be read.
    others
        Every other file that is referred to, and whether it is read. None of them may be overwritten.
    """

    follow_links: bool
    stack: ExitStack
    others: dict[str, bool] = field(default_factory=dict)
    handles: dict[str, Any] = field(default_factory=dict)

    def open(self, path: str | Path) -> Any:
        """Open a file, once however often it is asked for."""
        if (key := os.path.realpath(path)) not in self.handles:
            self.handles[key] = self.stack.enter_context(_open(Path(path), locks_first=self.follow_links))
        return self.handles[key]

    def locate(self, name: str, node: Any, variable: str) -> str | None:
        """Find a file that `node` names, where HDF5 looks for it. `variable` may list further folders."""
        home = os.path.dirname(os.path.abspath(node.file.filename))
        folders = [f.replace("${ORIGIN}", home) for f in os.environ.get(variable, "").split(os.pathsep) if f]
        folders += [home, "", os.path.dirname(os.path.realpath(node.file.filename))]
        absolute = os.path.isabs(name)
        places = [os.path.join(folder, os.path.basename(name) if absolute else name) for folder in folders]
        found = next(filter(os.path.isfile, [name, *places] if absolute else places), None)
        if found:
            self.others[found] = self.follow_links
        return found


@contextmanager
def open_files(path: Path, *, follow_links: bool) -> Iterator[OpenFiles]:
    """Close all files at the end, and turn the library's complaints into `DataError`."""
    try:
        with ExitStack() as stack:
            yield OpenFiles(follow_links, stack)
    except QecfitError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise DataError(
            f"{path} cannot be read as HDF5: {error}. If it is cut short or still being written, copy or "
            "save it again."
        ) from error


def is_being_written(path: Path) -> bool:
    """Say whether a writer has the file open in SWMR mode, or never closed it.

    The flag is bit 2 of byte 11 of a superblock of version 3.
    """
    with path.open("rb") as file:
        file.seek(hdf5_start(path) or 0)
        block = file.read(12)
    return len(block) == 12 and block[8] >= 3 and bool(block[11] & 4)


def _open(path: Path, *, locks_first: bool) -> Any:
    # SWMR mode skips the check for a file that is cut short, so it is kept for the files that need it.
    modes = [True, False] if is_being_written(path) else [False]
    errors = []
    for swmr in modes:
        # HDF5 insists on the same settings as any handle that this process already has on the file.
        # It opens virtual sources itself, in some releases with its default settings, and where that fails
        # it gives fill values without a word. So files that may be sources get those settings too.
        for locking in (None, False) if locks_first else (False, None):
            try:
                return h5py.File(path, "r", locking=locking, swmr=swmr)
            except OSError as error:
                errors.append(error)
    raise errors[0]
