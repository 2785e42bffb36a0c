"""Finding the arrays that have a value for each shot, and making a table of their counts."""

import re
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qecfit.core.spelling import spell
from qecfit.data.flips import FlipCounts
from qecfit.data.names import canonical, fold
from qecfit.data.notices import Remark
from qecfit.data.values import Column, as_text, objects, shown
from qecfit.errors import DataError
from qecfit.io.arrays.axes import place_on, same_name, shot_axes
from qecfit.io.arrays.layout import MEASURES, Layout, flatten
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.stopped import without_zero_tails
from qecfit.io.arrays.tally import (
    FLIPS,
    QUBIT,
    SHOT,
    Tally,
    count_shots,
    prepared_from_text,
    shot_sizes,
)
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import find, resolve
from qecfit.io.records.hints import Hint, NeedsOptions, either, map_hint, set_hint
from qecfit.io.records.missing import missing_error
from qecfit.io.records.patterns import basis_for
from qecfit.io.records.source_table import Role, SourceTable
from qecfit.io.text.numerals import typed_value

if TYPE_CHECKING:
    from qecfit.io.arrays.bundle import Bundle

_MASKS = ("keep", "discards")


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
    for role in (*FLIPS[1:], *_MASKS):
        if role in chosen and (role not in _MASKS or arrays[chosen[role]].size >= value.sizes[SHOT]):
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
                _ask_about(source, name, layout.parts)


def _ask_about(source: str, name: str, parts: dict[str, Array]) -> None:
    """Ignoring a mask or a prediction would give a wrong rate, and a mask can mean either of two things."""
    if re.search("mask|postsel|select|valid|herald", fold(name)) and not parts.keys() & set(_MASKS):
        choices = [map_hint("keep", name), map_hint("discards", name), Hint("note", name)]
        advice = (
            f"Pass {choices[0]} if 1 marks the shots to keep, {choices[1]} if it marks those to discard, or"
        )
    elif re.search("predict|decode|correction", fold(name)) and "prediction" not in parts:
        choices = [map_hint("prediction", name), Hint("note", name)]
        advice = f"Pass {choices[0]} if it is the flip that a decoder predicts, or"
    else:
        return
    raise NeedsOptions(
        f"{source}: {name} has a value for each shot. {advice} {choices[-1]} to ignore it.", choices
    )


def count_outcomes(layout: Layout, signs: set[str], options: ReadOptions) -> SourceTable:
    """Make a table of the failures among the shots. `signs` names the parts that are +1 and -1."""
    source, chosen = layout.bundle.source, layout.bundle.chosen
    length = shot_sizes(source, layout.parts)[SHOT]
    for role in FLIPS[:2]:
        if role in layout.parts and role not in signs and "shots" not in options.set:
            layout.parts[role] = without_zero_tails(source, layout.parts[role], _ordered_axes(layout))
    tally = count_shots(source, layout.parts, signs, options.batches or 1)
    table = flatten(layout, dict(zip((*tally.dims, " batch"), tally.shots.shape, strict=True)))
    columns, batches = table.columns, tally.shots.shape[-1]
    stated = columns.pop(chosen["shots"], None) if "shots" in chosen else None
    if stated is None and "shots" in options.set:
        stated = np.full(tally.shots.size, typed_value(options.set["shots"]), dtype=object)
    totals = np.repeat(tally.shots.sum(axis=-1), batches)
    if lacking := length * tally.shots.size // batches - int(tally.shots.sum()):
        table.notices.append(
            Remark(f"Left out {lacking:,} shots of {layout.value.path} as not taken.", kind="not-taken")
        )
    for row in range(0, 0 if stated is None else len(totals), batches):
        if stated is not None and totals[row] and typed_value(stated[row]) not in (totals[row], length):
            raise DataError(
                f"{table.place(row)}: there are {totals[row]} outcomes, but shots is {shown(stated[row])}. "
                "The data may be cut short, or be for another number of logical qubits; if not, correct "
                "shots."
            )
    table.consumed |= {"shots", "errors", chosen.get("shots", "shots")}
    for name in [name for name in columns if canonical(name) in MEASURES or canonical(name) == "discards"]:
        columns[f"{name}_in_file"] = columns.pop(name)
        table.roles[f"{name}_in_file"] = Role.ANNOTATION
    columns["shots"] = tally.shots.ravel()
    if layout.parts.keys() & set(_MASKS):
        columns["discards"] = tally.discards.ravel()
    if options.batches:
        index = np.tile(np.arange(batches), tally.shots.size // batches)
        if "batch" in chosen:
            raise DataError(
                f"{source} has batches of its own, in {chosen['batch']}. Leave out {spell('batches')}."
            )
        columns["batch"] = index
    if tally.qubits == 1:
        columns["errors"] = tally.errors.ravel()
    else:
        columns["flip_counts"] = _flip_counts(table, tally, options)
    table.notices.append(_how_counted(layout.parts, signs))
    return table


def _ordered_axes(layout: Layout) -> dict[str, Column]:
    """Find the axes along which failures do not become rarer: the cycle count, and repeats."""
    sizes = layout.value.sizes
    ordered = {dim: np.zeros(length) for dim, length in sizes.items() if canonical(dim) in ("batch", "time")}
    cycles = layout.placed.get(layout.bundle.chosen.get("cycles", "cycles"))
    if cycles is not None and cycles.dims and len(cycles.dims) == 1:
        ordered[cycles.dims[0]] = pd.to_numeric(cycles.read(), errors="coerce")
    return ordered


def _flip_counts(table: SourceTable, tally: Tally, options: ReadOptions) -> Column:
    name = resolve(table.source, dict.fromkeys(table.columns, ()), options).get("pauli")
    name = name or find(options.map.get("pauli", ""), table.other_names)
    default = options.set.get("pauli", "Z" if fold(str(options.set.get("protocol"))) == "rb" else None)
    if name is None and default is None:
        raise missing_error(table.source, ["pauli"], table.columns, [])
    texts = []
    for row, index in enumerate(np.ndindex(tally.shots.shape)):
        basis = basis_for(
            as_text(table.columns[name][row] if name else default), tally.qubits, table.place(row)
        )
        texts.append(FlipCounts(basis, tally.patterns.get(index, Counter())).to_text())
    return objects(texts)


def _how_counted(parts: dict[str, Array], signs: set[str]) -> str:
    names = [
        role if "/" in parts[role].name or "." in parts[role].name else parts[role].name
        for role in FLIPS
        if role in parts
    ]
    flip = "-1" if "outcome" in signs else "1"
    text = f"Counted a shot as failed where {' XOR '.join(names)} is {flip}"
    if len(names) > 1 and signs:
        text = f"Counted a shot as failed where {' XOR '.join(names)} is 1, reading +1 as 0 and -1 as 1"
    for role, value in (("keep", 0), ("discards", 1)):
        if role in parts:
            text += f", and as discarded where {parts[role].name} is {value}"
    if len(names) == 1 and canonical(names[0]) != "errors":
        hints = either([map_hint("prediction"), set_hint("prepared", "VALUE")])
        text += f". If the outcomes are not yet decoded, add {hints}"
    return text + "."
