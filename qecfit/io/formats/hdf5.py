"""HDF5 files: qecfit's own, and those that others write."""

from pathlib import Path

import numpy as np

from qecfit.data.experiments import RESERVED
from qecfit.data.notices import stored_doubts
from qecfit.data.validate import REQUIRED
from qecfit.errors import DataError
from qecfit.io.arrays.groups import ArrayGroup, read_groups
from qecfit.io.arrays.hdf5_tree import open_hdf5, walk
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading, Role, SourceTable, check_size
from qecfit.io.write.native import FORMAT_VERSION, NAME_ATTRIBUTE, VERSION_ATTRIBUTE


def read_hdf5(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read every part of a file that holds counts or outcomes, and close it."""
    reading.format = "HDF5"
    with open_hdf5(path) as file:
        tree = walk(file, reading.name, follow_links=options.follow_links)
        reading.files += tree.files
        root = tree.groups[0]
        if VERSION_ATTRIBUTE in root.attrs and (table := _read_native(root, reading.name)):
            reading.format = f"qecfit HDF5, version {root.attrs[VERSION_ATTRIBUTE]}"
            reading.tables = [table]
        else:
            read_groups(tree.groups, reading, options, tree.unread)


def _read_native(root: ArrayGroup, source: str) -> SourceTable | None:
    """Return None for a file that has been reshaped since qecfit wrote it."""
    attrs = {
        key: v.item() if isinstance(v, np.generic) else v for key, v in root.attrs.items() if key[:1] != "_"
    }
    version = attrs.pop(VERSION_ATTRIBUTE)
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
    notices: list[str] = [*stored_doubts(str(attrs.pop("warnings", "")))]
    table = SourceTable(source, {}, lambda row: f"{source}, record {row}", notices, attrs=attrs, exact=True)
    for stored, array in arrays.items():
        name = str(array.attrs.get(NAME_ATTRIBUTE, stored))
        array.attrs["verbatim"] = True
        table.columns[name] = array.read()
        table.literal.add(name)
        if name not in RESERVED:
            table.roles[name] = Role.ANNOTATION if array.attrs.get("role") == "annotation" else Role.LABEL
    return table
