"""From arrays that belong together, of counts or of per-shot outcomes, to a table."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from qecfit.core.spelling import spell
from qecfit.data.flips import FlipCounts
from qecfit.data.names import FAILURE_MEASURES, canonical, fold
from qecfit.data.notices import Remark
from qecfit.data.values import Column, as_text, objects, shown
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.arrays.axes import RECORD, name_axes, place_on, same_name, shot_axes, spread
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.stopped import without_zero_tails
from qecfit.io.arrays.tally import (
    FLIPS,
    QUBIT,
    SHOT,
    Tally,
    count_shots,
    find_signs,
    prepared_from_text,
    shot_sizes,
)
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import find, missing_error, resolve
from qecfit.io.records.hints import Hint, NeedsOptions, either, map_hint, set_hint
from qecfit.io.records.patterns import basis_for
from qecfit.io.records.source_table import Role, SourceTable, check_size, stack
from qecfit.io.text.numerals import typed_value

MEASURES = (*FAILURE_MEASURES, "outcome", "count", "flip_counts")
_MASKS = ("keep", "discards")


@dataclass
class Bundle:
    """The arrays and single values that describe one part of a source, such as an HDF5 group.

    Attributes
    ----------
    chosen
        The name in `arrays` of each of qecfit's names, as `choose` found it.
    inherited
        Arrays from other groups, which need not fit.
    """

    source: str
    arrays: dict[str, Array]
    roles: dict[str, Role] = field(default_factory=dict)
    inherited: set[str] = field(default_factory=set)
    chosen: dict[str, str] = field(default_factory=dict)

    def choose(self, options: ReadOptions) -> None:
        """Find out which array is which."""
        names = {name: array.other_names for name, array in self.arrays.items()}
        self.chosen = resolve(self.source, names, options) | self.chosen

    @property
    def measure(self) -> str | None:
        """qecfit's name for the array that holds the failures."""
        found = [name for name in MEASURES if name in self.chosen]
        return next((name for name in found if name != "count" or "pattern" in self.chosen), None)


@dataclass
class _Layout:
    bundle: Bundle
    value: Array
    placed: dict[str, Array]
    parts: dict[str, Array]
    notices: list[str]
    consumed: set[str]


def tabulate(source: str, bundles: Sequence[Bundle], options: ReadOptions) -> list[SourceTable]:
    """Flatten or count each bundle, and join those that have the same columns."""
    layouts = [_lay_out(bundle, options) for bundle in bundles]
    signs = find_signs(source, [layout.parts for layout in layouts], options.outcomes)
    alike: dict[tuple[str, ...], list[SourceTable]] = {}
    rows = outcomes = 0
    for layout in layouts:
        if layout.parts and (outcomes := outcomes + layout.value.size) > limits.MAX_OUTCOMES:
            raise DataError(
                f"{source} has more than the limit of {limits.MAX_OUTCOMES:.0e} outcomes. Split it."
            )
        if not layout.parts:
            check_size(source, rows + layout.value.size, len(layout.placed))
        table = _count(layout, signs, options) if layout.parts else _flatten(layout, _sizes(layout.value))
        arrays = (*layout.placed.values(), *layout.parts.values())
        table.notices += dict.fromkeys(doubt for array in arrays for doubt in array.doubts)
        rows += len(table)
        alike.setdefault(tuple(sorted(table.columns)), []).append(table)
    return [stack(tables) for tables in alike.values()]


def _sizes(array: Array) -> dict[str, int]:
    return dict(zip(array.dims or (), array.shape, strict=True))


def _lay_out(bundle: Bundle, options: ReadOptions) -> _Layout:
    source, arrays = bundle.source, bundle.arrays
    _notice_per_shot_errors(bundle, options)
    value = arrays[bundle.chosen[str(bundle.measure)]]
    chosen = {target: arrays[name] for target, name in bundle.chosen.items()}
    dims = name_axes(source, value, chosen, {n: a for n, a in arrays.items() if a is not value}, options)
    layout = _Layout(bundle, replace(value, dims=dims), {}, {}, [], set())
    if bundle.measure == "outcome":
        _take_parts(layout, options)
    sizes = _sizes(layout.value) | {d: n for part in layout.parts.values() for d, n in _sizes(part).items()}
    grid = replace(layout.value, dims=tuple(sizes), shape=tuple(sizes.values()))
    asked = {fold(name) for name in (*options.label, *options.note, *options.pool, *options.where)}
    unused = []
    for name, array in arrays.items():
        if name in layout.consumed:
            continue
        needed = name in bundle.chosen.values() or fold(name) in asked
        placed = layout.value if array is value else place_on(array, grid, options, by_length=needed)
        along_shots = (
            placed is not None and bool(layout.parts) and bool({SHOT, QUBIT} & set(placed.dims or ()))
        )
        if placed is not None and not along_shots and (needed or array.dtype.kind in "biufSUOMm"):
            layout.placed[name] = placed
        elif needed and placed is None and canonical(name) not in ("time", "prep", "meas", "run", "batch"):
            raise DataError(
                f"{source}: {array.path} has shape {array.shape}, which does not fit {value.path}, of shape "
                f"{value.shape}, in exactly one way. Give it one value for each point, name the axes "
                f"with {spell('axes')}, or read another part with {spell('group')}."
            )
        elif name not in bundle.inherited and array.dims != (name,):
            unused.append(name)
    if unused:
        layout.notices.append(f"Not used, having other axes than the counts: {', '.join(unused[:20])}.")
    for dim, length in sizes.items():
        if not (layout.parts and dim in (SHOT, QUBIT)):
            _give_values(layout, dim, length, len(sizes), options)
    return layout


def _notice_per_shot_errors(bundle: Bundle, options: ReadOptions) -> None:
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
    index = tuple(slice(0, min(length, 1000 if length == max(array.shape) else 4)) for length in array.shape)
    values = array.block(index)
    taken = values[~np.isnan(values)]
    return bool(taken.size and np.isin(taken, (0, 1, -1)).all())


def _take_parts(layout: _Layout, options: ReadOptions) -> None:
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
        if role in chosen and (role not in _MASKS or arrays[chosen[role]].size >= _sizes(value)[SHOT]):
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
        if name not in layout.consumed and _sizes(value)[SHOT] in array.shape:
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


def _give_values(layout: _Layout, dim: str, length: int, rank: int, options: ReadOptions) -> None:
    """See that an axis has a column: its array, the values of the option ``set``, or else its index."""
    roles, target = layout.bundle.roles, canonical(dim) or dim
    own = [name for name, a in layout.placed.items() if a.dims == (dim,) and same_name(dim, a, options)]
    if dim == RECORD:
        target = (
            "cycles" if "cycles" not in layout.bundle.chosen and _listed(options.set.get("cycles")) else dim
        )
    if not own and target in options.set:
        values = _listed(options.set[target]) or [options.set[target]]
        if len(values) != length:
            raise DataError(
                f"{layout.bundle.source}: the axis {target} has {length} points, and {spell('set')} gives "
                f"{len(values)}. Give one value for each, separated by commas."
            )
        layout.placed[target] = Array.of(target, objects(values), dims=(dim,))
        layout.consumed.add(target)
        own = [target]
    if own and rank > 1 and not canonical(own[0]):
        roles[own[0]] = Role.LABEL
    if own or dim == RECORD:
        return
    if target in ("cycles", "pauli") and target not in layout.bundle.chosen:
        example = set_hint(target, "1,3,5" if target == "cycles" else "X,Z")
        raise NeedsOptions(
            f"{layout.bundle.source}: the axis {dim} of {layout.value.path} has no values. Give all "
            f"{length}, as in {example}, or name the array that holds them with {map_hint(target)}.",
            [example],
        )
    if (
        rank > 1
        and (length > 1 or options.axes)
        and dim not in layout.placed
        and target not in layout.bundle.chosen
    ):
        check_size(layout.bundle.source, length, 1)
        layout.placed[dim] = Array.of(dim, np.arange(length), dims=(dim,))
        roles[dim] = Role.POSITION


def _listed(value: object) -> list[object]:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")] if "," in value else []
    return list(np.ravel(np.asarray(value, dtype=object))) if np.iterable(value) else []


def _flatten(layout: _Layout, sizes: dict[str, int]) -> SourceTable:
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
        if array.attrs.get("role") == "annotation":
            table.roles[name] = Role.ANNOTATION
        elif name in bundle.roles:
            table.roles[name] = bundle.roles[name]
        elif len(array.shape) > 1 and array.dtype.kind == "f" and not canonical(name):
            table.roles[name] = Role.CONTEXT
    return table


def _count(layout: _Layout, signs: set[str], options: ReadOptions) -> SourceTable:
    source, chosen = layout.bundle.source, layout.bundle.chosen
    length = shot_sizes(source, layout.parts)[SHOT]
    for role in FLIPS[:2]:
        if role in layout.parts and role not in signs and "shots" not in options.set:
            layout.parts[role] = without_zero_tails(source, layout.parts[role], _ordered_axes(layout))
    tally = count_shots(source, layout.parts, signs, options.batches or 1)
    table = _flatten(layout, dict(zip((*tally.dims, " batch"), tally.shots.shape, strict=True)))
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


def _ordered_axes(layout: _Layout) -> dict[str, Column]:
    """Find the axes along which failures do not become rarer: the cycle count, and repeats."""
    sizes = _sizes(layout.value)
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
