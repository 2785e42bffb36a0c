"""Finding the arrays that have a value for each shot, and making a table of their counts."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qecfit.data.names import canonical, fold
from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io.arrays.axes import place_on, same_name, shot_axes
from qecfit.io.arrays.bits import FLIPS, MASKS, QUBIT, SHOT, ask_about_unused, prepared_from_text
from qecfit.io.arrays.counting import count_outcomes, how_counted, misstated_shots
from qecfit.io.arrays.layout import MEASURES, Layout, flatten
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.tally import batch_edges, shot_sizes
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Role, SourceTable, constant
from qecfit.io.text.numerals import typed_value

if TYPE_CHECKING:
    from qecfit.io.arrays.bundle import Bundle


def notice_per_shot_errors(bundle: "Bundle", options: ReadOptions) -> None:
    """Take an array called errors or failures for per-shot data where it cannot be counts."""
    if bundle.measure != "errors":
        return
    errors = bundle.arrays[bundle.chosen["errors"]]
    shots, cycles = (bundle.arrays.get(bundle.chosen.get(name, "")) for name in ("shots", "cycles"))
    names = options.axes or errors.dims or ()
    stated = typed_value(shots.read().flat[0] if shots and shots.size == 1 else options.set.get("shots"))
    long = errors.size > 1 and (cycles is None or cycles.size < errors.size)
    unknown = shots is None and "shots" not in options.set
    if any(fold(name) in ("shot", "shots") for name in names) or (
        long
        and (errors.dtype.kind == "b" or ((unknown or stated in errors.shape) and _starts_with_bits(errors)))
    ):
        bundle.chosen["outcome"] = bundle.chosen.pop("errors")


def _starts_with_bits(array: Array) -> bool:
    if array.dtype.kind not in "iuf" or max(array.shape) < 50:
        return False
    values = array.corner()
    taken = values[~np.isnan(values)]
    return bool(taken.size and np.isin(taken, (0, 1, -1)).all())


def take_parts(layout: Layout, options: ReadOptions) -> None:
    """Collect the arrays that say, shot by shot, what failed and what is kept."""
    bundle, value = layout.bundle, layout.value
    source, arrays, chosen = bundle.source, bundle.arrays, bundle.chosen
    dims = value.dims or ()
    # With a setting for every shot, the arrays are a table, which is counted row by row.
    if any(name in chosen and 1 < arrays[chosen[name]].size == value.size for name in ("cycles", "pauli")):
        return
    renaming = shot_axes(
        source, value, dims, {d for d in dims for a in arrays.values() if same_name(d, a, options)}
    )
    for name, array in arrays.items():
        if array.dims:
            arrays[name] = replace(array, dims=tuple(renaming.get(dim, dim) for dim in array.dims))
            layout.consumed |= {name} & renaming.keys()
    layout.value = value = replace(value, dims=tuple(renaming.get(dim, dim) for dim in dims))
    layout.parts["outcome"] = value
    layout.consumed.add(chosen["outcome"])
    for role in (*FLIPS[1:], *MASKS):
        if role in chosen and (role not in MASKS or arrays[chosen[role]].size >= value.sizes[SHOT]):
            array = arrays[chosen[role]]
            layout.consumed.add(chosen[role])
        elif role in FLIPS and role in options.set:
            array = Array.of(role, options.set[role])
            layout.consumed.add(role)
        else:
            continue
        # A prediction may have an axis that the outcomes lack, such as the decoder.
        wider = set(array.dims or ()) >= set(value.dims or ())
        placed = array if wider else place_on(array, value, options, by_length=True)
        if placed is None:
            raise DataError(
                f"{source}: {array.path} has shape {array.shape} and {value.path} has {value.shape}. "
                "They must describe the same shots; one may be cut short."
            )
        layout.parts[role] = prepared_from_text(source, placed)
        per_setting = not {SHOT, QUBIT} & set(placed.dims or ())
        if role == "prepared" and role in chosen and "prep" not in chosen and per_setting:
            layout.placed["prep"] = replace(placed, name="prep", path="prep", attrs={})
    for name, array in arrays.items():
        if name not in layout.consumed and value.sizes[SHOT] in array.shape:
            if name in options.note:
                layout.consumed.add(name)
            else:
                ask_about_unused(source, name, layout.parts)


def table_of_outcomes(layout: Layout, signs: set[str], options: ReadOptions) -> SourceTable:
    """Make a table of the failures among the shots. `signs` names the parts that are +1 and -1."""
    source, chosen = layout.bundle.source, layout.bundle.chosen
    sizes = shot_sizes(source, layout.parts)
    length, batches = sizes[SHOT], len(batch_edges(sizes[SHOT], options.batches)) - 1
    table = flatten(
        layout,
        {dim: size for dim, size in sizes.items() if dim not in (SHOT, QUBIT)},
        options.batches and batches,
    )
    tally = count_outcomes(table, layout.parts, signs, options, _ordered_axes(layout))
    columns = table.columns
    totals = tally.shots.reshape(-1, batches).sum(axis=1)
    stated = columns.pop(chosen["shots"])[::batches] if "shots" in chosen else None
    if stated is None and "shots" in options.set:
        stated = constant(options.set["shots"], len(totals))
    for at, shots in enumerate(() if stated is None else stated):
        if problem := misstated_shots(shots, totals[at], length, "outcomes"):
            raise DataError(
                f"{table.place(at * batches)}: {problem} The data may be cut short, or be for another number "
                "of logical qubits; if not, correct shots."
            )
    table.consumed |= {"shots", "errors", chosen.get("shots", "shots")}
    for name in [name for name in columns if canonical(name) in MEASURES or canonical(name) == "discards"]:
        columns[f"{name}_in_file"] = columns.pop(name)
        table.roles[f"{name}_in_file"] = Role.ANNOTATION
    tally.write(table)
    table.notices.append(how_counted(layout.parts, signs))
    return table


def _ordered_axes(layout: Layout) -> dict[str, Column]:
    """Find the axes along which failures do not become rarer: the cycle count, and repeats."""
    sizes = layout.value.sizes
    ordered = {dim: np.zeros(length) for dim, length in sizes.items() if canonical(dim) in ("batch", "time")}
    cycles = layout.placed.get(layout.bundle.chosen.get("cycles", "cycles"))
    if cycles is not None and cycles.dims and len(cycles.dims) == 1:
        ordered[cycles.dims[0]] = pd.to_numeric(cycles.read(), errors="coerce")
    return ordered
