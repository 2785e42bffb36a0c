"""Arrays on common axes, and the table that they make."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.delays import seconds_in
from qecfit.data.names import FAILURE_MEASURES, canonical
from qecfit.data.notices import Said
from qecfit.errors import DataError
from qecfit.io.arrays.axes import spread
from qecfit.io.arrays.lazy import Array
from qecfit.io.records.source_table import Role, SourceTable, check_size

if TYPE_CHECKING:
    from qecfit.io.arrays.bundle import Bundle

MEASURES = (*FAILURE_MEASURES, "outcome", "count", "flip_counts")


@dataclass
class Layout:
    """A bundle's arrays, laid along the axes of `value`, which holds the failures.

    Attributes
    ----------
    placed
        The arrays that become columns.
    parts
        For per-shot data, the arrays that are counted, by role.
    consumed
        Names that have been dealt with and become no column.
    """

    bundle: "Bundle"
    value: Array
    placed: dict[str, Array]
    parts: dict[str, Array]
    notices: list[Said]
    consumed: set[str]


def flatten(layout: Layout, sizes: dict[str, int], batches: int | None = None) -> SourceTable:
    """Make a table with a row for each point of the grid `sizes`, and for each of any `batches`."""
    sizes = sizes | ({" batch": batches} if batches else {})
    bundle, shape = layout.bundle, tuple(sizes.values())
    check_size(bundle.source, math.prod(shape), len(layout.placed))
    label = f"{bundle.source}, {layout.value.path}"
    label = bundle.source if layout.value.path == bundle.source else label

    def place(row: int) -> str:
        index = ", ".join(str(int(at)) for at in np.unravel_index(row, shape)) if math.prod(shape) > 1 else ""
        return f"{label}[{index}]" if index else label

    table = SourceTable(bundle.source, {}, place, layout.notices, consumed=set(layout.consumed))
    table.consumed |= {
        more for name in layout.consumed if name in bundle.arrays for more in bundle.arrays[name].other_names
    }
    for name, array in layout.placed.items():
        table.columns[name] = spread(array, sizes)
        table.other_names[name] = array.other_names
        if seconds_in(units := array.attrs.get("units")):
            table.other_names[name] += (f"{name} ({units})",)
        if array.attrs.get("role") == "annotation":
            table.roles[name] = Role.ANNOTATION
        elif name in bundle.roles:
            table.roles[name] = bundle.roles[name]
        elif len(array.shape) > 1 and array.dtype.kind == "f" and not canonical(name):
            table.roles[name] = Role.CONTEXT
    if bundle.raw:
        table.raw = spread(bundle.raw, sizes)
    if batches:
        if "batch" in bundle.chosen:
            raise DataError(
                f"{bundle.source} has batches of its own, in {bundle.chosen['batch']}. "
                f"Leave out {spell('batches')}."
            )
        table.columns["batch"] = np.tile(np.arange(batches), math.prod(shape) // batches)
    return table
