"""Walking the groups and links of an HDF5 file within limits."""

import posixpath
from collections import deque
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from qecfit.data.values import as_text
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.arrays.groups import ArrayGroup, Unread
from qecfit.io.arrays.lazy import Array
from qecfit.io.formats.hdf5.datasets import as_array, read_attrs
from qecfit.io.formats.hdf5.matlab_arrays import as_matlab_shows
from qecfit.io.formats.hdf5.opening import OpenFiles
from qecfit.io.formats.hdf5.written import note_other_files
from qecfit.io.records.hints import Hint

_FOLLOW = Hint("follow_links", True)


def walk(file: Any, source: str, files: OpenFiles) -> tuple[list[ArrayGroup], list[Unread]]:
    """Visit every group once, however many links lead to it, and list what is left out. No array is read."""
    groups, unread = [], []
    queue: deque[tuple[Any, str, ArrayGroup | None]] = deque([(file["/"], "/", None)])
    seen, count = {file["/"].id}, 0
    while queue:
        node, path, parent = queue.popleft()
        if path.count("/") > limits.MAX_NESTING:
            raise DataError(
                f"{source}: groups nest deeper than the limit of {limits.MAX_NESTING}. Flatten it."
            )
        attrs = read_attrs(node)
        group = ArrayGroup(path, parent, {key: value for key, value in attrs.items() if np.ndim(value) == 0})
        group.arrays = {
            key: Array.of(key, value, path=f"{path}@{key}") for key, value in attrs.items() if np.ndim(value)
        }
        groups.append(group)
        if (count := count + len(node)) > limits.MAX_OBJECTS:
            raise DataError(f"{source} has more than the limit of {limits.MAX_OBJECTS:,} objects. Split it.")
        for key in node:
            name = as_text(key)
            where = posixpath.join(path, name)
            if name in ("#refs#", "#subsystem#"):
                continue
            child = _child(node, key, files)
            if isinstance(child, h5py.Dataset):
                child = _dataset(child, where, group, source, files)
            if isinstance(child, Unread):
                unread.append(replace(child, path=where))
            elif isinstance(child, Array):
                group.arrays[name] = child
            elif isinstance(child, h5py.Group) and child.id not in seen:
                seen.add(child.id)
                queue.append((child, where, group))
    return groups, unread


def _dataset(
    dataset: Any, path: str, group: ArrayGroup, source: str, files: OpenFiles
) -> Array | Unread | None:
    if dataset.is_virtual or dataset.external:
        note_other_files(dataset, files)
        if not files.follow_links:
            return Unread(path, "stored in another file", _FOLLOW)
    try:
        dataset.dtype  # noqa: B018
    except (TypeError, ValueError):
        return Unread(path, "of a type that NumPy does not have")
    array = as_array(dataset, path, source, files)
    if array and ("MATLAB_class" in array.attrs or "MATLAB_class" in group.attrs):
        return as_matlab_shows(array, dataset.file, source)
    return array


def _child(node: Any, key: Any, files: OpenFiles, hops: int = 0) -> Any:
    """Return what a link leads to, or why it is not followed.

    Each step is taken here and not by the library, since any of them may lead into another file.
    """
    if isinstance(key, bytes):  # a name that is not UTF-8, which h5py's `get` refuses
        is_hard = node.id.links.get_info(key).type == h5py.h5l.TYPE_HARD
        return node[key] if is_hard else Unread("", "a link whose name is not UTF-8")
    link = node.get(key, getlink=True)
    if isinstance(link, h5py.HardLink):
        return node[key]
    if link is None:
        return Unread("", "a broken link")
    if isinstance(link, h5py.ExternalLink):
        target = files.locate(link.filename, node, "HDF5_EXT_PREFIX")
        if not files.follow_links:
            return Unread("", f"a link into {link.filename}", _FOLLOW)
        if not target or not h5py.is_hdf5(target):
            return Unread("", f"a broken link into {link.filename}")
        node = files.open(target)["/"]
    elif link.path.startswith("/"):
        node = node.file["/"]
    steps = [step for step in link.path.split("/") if step not in ("", ".")]
    # Each step of the path halves the allowance, so links of links cannot multiply.
    for step in steps:
        if hops > limits.MAX_NESTING or not isinstance(node, h5py.Group):
            return node if isinstance(node, Unread) else Unread("", "a broken or circular link")
        node = _child(node, step, files, hops + 4 * len(steps))
    return node
