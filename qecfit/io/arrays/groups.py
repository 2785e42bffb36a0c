"""Finding the data in a tree of groups, with the settings that each part inherits."""

import itertools
import math
import posixpath
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qecfit.data.names import canonical, fold, settings_in
from qecfit.data.notices import Doubt, Said
from qecfit.data.values import Column
from qecfit.errors import DataError
from qecfit.io.arrays.bundle import Bundle, tabulate
from qecfit.io.arrays.conventions import expand_compressed_index
from qecfit.io.arrays.layout import MEASURES
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.tree import (
    DESCRIPTIVE,
    LISTED,
    ArrayGroup,
    Unread,
    attribute_columns,
    describe_groups,
    fields_of,
    own_settings,
    select_groups,
)
from qecfit.io.raw.discovery import set_raw_aside, unmapped_raw
from qecfit.io.raw.shots import Reopen, is_undecoded
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import check_map
from qecfit.io.records.completion import name_columns
from qecfit.io.records.hints import Hint, NeedsOptions
from qecfit.io.records.missing import missing_error, with_prep
from qecfit.io.records.source_table import Reading, Role, SourceTable, printable
from qecfit.io.records.wide import by_basis, stems_of

__all__ = ["ArrayGroup", "Unread", "read_arrays", "read_groups"]

_FEW_ATTRIBUTES = 12


def read_groups(
    groups: list[ArrayGroup],
    reading: Reading,
    options: ReadOptions,
    unread: Sequence[Unread] = (),
    reopen: Reopen | None = None,
) -> None:
    """Make tables of every group, compound array or annotated array that holds failures."""
    selected = select_groups(groups, reading.name, options.group)
    for group in selected:
        expand_compressed_index(group.arrays, reading.name)
    reading.contents = [printable(str(part)) for part in unread[:LISTED]] + describe_groups(selected)
    try:
        reading.tables = _tables(groups, selected, reading, options, unread, reopen)
    except NeedsOptions as error:
        settings = {} if "prep" in options.map else attribute_columns(selected)
        raise with_prep(error, settings, reading.contents) from None


def _tables(
    groups: list[ArrayGroup],
    selected: list[ArrayGroup],
    reading: Reading,
    given: ReadOptions,
    unread: Sequence[Unread],
    reopen: Reopen | None,
) -> list[SourceTable]:
    source, root = reading.name, groups[0]
    options = set_raw_aside(selected, reading, given, reopen)
    parts = [part for group in selected for part in _parts(group, options)]
    parts = parts or [part for group in selected for part in _by_basis(group, options)]
    parts = parts or [part for group in selected for part in _bare_outcomes(group, options)]
    used = {part.path for part in parts}
    elsewhere = _shared_arrays(groups, used, options)
    bundles = [_bundle(part, used, elsewhere, source, options) for part in parts]
    spare = [a for g in groups if g.path not in used for a in g.arrays.values() if len(a.shape) == 1]
    times = Counter(array.name for array in spare)
    axes = {array.name: array for array in spare if times[array.name] == 1}
    for bundle in bundles:
        bundle.spare = axes
    found = [(part, bundle) for part, bundle in zip(parts, bundles, strict=True) if bundle.measure]
    if not found:
        raise _nothing_found(
            selected,
            reading,
            options,
            unread,
            lambda trial: _tables(groups, selected, reading, trial, (), reopen),
        )
    notices: list[Said] = [Doubt(f"not read: {source}, {part}.") for part in unread[:10]]
    complete = [(part, bundle) for part, bundle in found if _has_cycles(bundle, options)]
    if complete and len(complete) < len(found):
        skipped = [part.path for part, bundle in found if not _has_cycles(bundle, options)]
        notices.append(Doubt(f"not read, for want of a cycle count: {source}, {', '.join(skipped[:10])}."))
    bundles = [bundle for _, bundle in complete or found]
    borrowed = {
        b.arrays[n].path for b in bundles for n in b.chosen.values() if b.arrays[n] in elsewhere.values()
    }
    if borrowed - set(options.map.values()):
        notices.append(f"Took {', '.join(sorted(borrowed))} from another group.")
    named = dict.fromkeys(n for b in bundles for n in b.chosen.values() if b.arrays[n].attrs.get("from_name"))
    if named:
        notices.append(f"Read {', '.join(named)} from names such as {(complete or found)[0][0].path}.")
    tables = tabulate(source, bundles, options)
    for table in tables:
        table.contents = reading.contents
        table.consumed |= {name for target, name in given.map.items() if target not in options.map}
        table.notices = notices + table.notices
        table.attrs = {key: np.asarray(root.attrs[key]).item() for key in DESCRIPTIVE if key in root.attrs}
    return tables


def read_arrays(source: str, settings: Sequence[dict[str, Array]], options: ReadOptions) -> Reading:
    """Read dicts of arrays in memory as the groups of a file are read."""
    reading = Reading(source, "arrays in memory")
    read_groups([ArrayGroup("/", None, {}, arrays) for arrays in settings], reading, options)
    return reading


def _measures(names: dict[str, tuple[str, ...]], options: ReadOptions) -> set[str]:
    """Return the names that may hold failures: the mapped ones, or if there are none, the known spellings."""
    mapped = {fold(wanted) for target, wanted in options.map.items() if target in MEASURES}
    return {
        name
        for name, more in names.items()
        if any(fold(one) in mapped or canonical(one) in MEASURES for one in (name, *more))
    }


def _parts(group: ArrayGroup, options: ReadOptions) -> Iterator[ArrayGroup]:
    """Yield the group if it holds failures, and as groups of their own its tables."""
    names = {name: array.other_names for name, array in group.arrays.items() if not array.dtype.names}
    own = _measures(names | dict.fromkeys(group.attrs, ()), options)
    for name, array in group.arrays.items():
        fields = fields_of(array, group, options)
        if _measures({key: item.other_names for key, item in fields.items()}, options):
            own.discard(name)
            yield ArrayGroup(array.path, group, own_settings(array.attrs), fields)
    if own or is_undecoded(group.raw):
        yield group


def _by_basis(group: ArrayGroup, options: ReadOptions) -> Iterator[ArrayGroup]:
    """Yield a group for each basis, where arrays such as ``errors_X`` and ``errors_Z`` stand side by side."""
    found = by_basis(group.arrays, options)
    names = {name for columns in found.values() for name in columns.values()}
    rest = replace(group, arrays={name: array for name, array in group.arrays.items() if name not in names})
    for basis, columns in found.items():
        arrays = {stem: replace(group.arrays[name], name=stem) for stem, name in columns.items()}
        yield ArrayGroup(posixpath.join(group.path, basis), rest, {}, arrays)


def _bare_outcomes(group: ArrayGroup, options: ReadOptions) -> Iterator[ArrayGroup]:
    """Yield the arrays of per-shot outcomes that carry their cycle count as an attribute or in their name."""
    for name, array in group.arrays.items():
        is_bits = array.size > 1 and array.dtype.kind in "biu" and "@" not in array.path
        if is_bits and (
            array.states_cycles or options.map.get("cycles") in {*array.attrs, *settings_in(name)}
        ):
            yield ArrayGroup(array.path, group, own_settings(array.attrs), {"outcome": array})


def _shared_arrays(groups: list[ArrayGroup], used: set[str], options: ReadOptions) -> dict[str, Array]:
    """Find what any part may borrow: a mapped array, or the file's only cycles, shots or Pauli."""
    candidates: dict[str, list[Array]] = {}
    mapped = {fold(wanted): target for target, wanted in options.map.items() if target not in MEASURES}
    for group in groups:
        wanted = {key: v for key, v in group.attrs.items() if canonical(key) or fold(key) in mapped}
        if len(group.attrs) > _FEW_ATTRIBUTES:  # an instrument's nr_samples is not the experiment's shots
            wanted = {key: value for key, value in wanted.items() if fold(key) in mapped}
        scalars = [Array.of(key, value, path=f"{group.path}@{key}") for key, value in wanted.items()]
        for array in (*group.arrays.values(), *scalars):
            names = (array.name, *array.other_names)
            target = next((mapped[fold(name)] for name in names if fold(name) in mapped), None)
            by_path = target is not None and "/" in options.map[target]
            if target is None and len(array.name) > 1 and canonical(array.name) not in options.map:
                target = (
                    canonical(array.name) if canonical(array.name) in ("cycles", "shots", "pauli") else None
                )
            if target and (by_path or group.path not in used):
                candidates.setdefault(target, []).append(array)
    return {target: arrays[0] for target, arrays in candidates.items() if len(arrays) == 1}


def _bundle(
    part: ArrayGroup, used: set[str], elsewhere: dict[str, Array], source: str, options: ReadOptions
) -> Bundle:
    """Collect a part's own arrays, and then whatever it still lacks from further and further away."""
    bundle = Bundle(source, dict(part.arrays), raw=part.raw)
    asked = {fold(name) for name in (*options.map.values(), *options.label, *options.where, *options.pool)}

    def add(layer: dict[str, Array], role: Role | None = None, *, measures: bool = False) -> None:
        covered = {canonical(name) for name in bundle.arrays} - {None}
        for name, array in layer.items():
            unwanted = canonical(name) in covered or (canonical(name) in MEASURES and not measures)
            if name not in bundle.arrays and not array.dtype.names and (not unwanted or fold(name) in asked):
                bundle.arrays[name] = array
                bundle.inherited.add(name)
                if role:
                    bundle.roles[name] = role

    def scalars(values: dict[str, Any], path: str, **details: Any) -> dict[str, Array]:
        return {key: Array.of(key, value, path=f"{path}@{key}", **details) for key, value in values.items()}

    names = _measures({name: array.other_names for name, array in part.arrays.items()}, options)
    for array in (*(part.arrays[name] for name in names), *([part.raw] if part.raw else [])):
        attrs = own_settings(array.attrs)
        add(scalars({k: v for k, v in attrs.items() if canonical(k) or fold(k) in asked}, array.path))
    has_measure = is_undecoded(part.raw) or bool(_measures(dict.fromkeys(part.arrays, ()), options))
    for group in part.lineage():
        # The arrays of a group with counts of its own belong to those, not to an analysis stored below it.
        add(group.arrays if group.path not in used else {})
        attrs = own_settings(group.attrs)
        if len(attrs) > 10 * _FEW_ATTRIBUTES:  # a snapshot of instruments
            attrs = {key: value for key, value in attrs.items() if canonical(key) or fold(key) in asked}
        role = Role.CONTEXT if group.parent is None or len(attrs) > _FEW_ATTRIBUTES else None
        add(scalars(attrs, group.path), role, measures=group is part and not has_measure)
    steps = part.path.strip("/").split("/") if part.parent else []
    for step in reversed(steps):
        given = {*options.set, *options.map}
        settings = {k: v for k, v in settings_in(step).items() if (canonical(k) or k) not in given}
        add(scalars(settings, part.path, attrs={"from_name": True}))
    add(
        scalars({"group" + f"_{at + 1}" * (at > 0): step for at, step in enumerate(steps)}, part.path),
        Role.POSITION,
    )
    bundle.choose(options)
    lacking = {
        t: a
        for t, a in elsewhere.items()
        if t not in options.set and (t not in bundle.chosen or "/" in options.map.get(t, ""))
    }
    for target, array in lacking.items():
        bundle.arrays[array.name] = array
        bundle.chosen[target] = array.name
    return bundle


def _has_cycles(bundle: Bundle, options: ReadOptions) -> bool:
    return "cycles" in {*bundle.chosen, *options.set, *map(canonical, options.axes)}


def _nothing_found(
    groups: list[ArrayGroup],
    reading: Reading,
    options: ReadOptions,
    unread: Sequence[Unread],
    read: Callable[[ReadOptions], list[SourceTable]],
) -> DataError:
    """Say why there are no failures. `read` tries other options, to find what else would then be lacking."""
    source = reading.name
    if hint := next((part.hint for part in unread if part.hint), None):
        return NeedsOptions(
            f"{source} holds no counts of its own, and links into other files are not followed. "
            f"If you trust those below, pass {hint}.",
            [hint],
            reading.contents,
        )
    if unread and not any(group.arrays for group in groups):
        return NeedsOptions(
            f"{source} holds nothing that can be read. {unread[0]}.", contents=reading.contents
        )
    if not options.map.keys() & set(MEASURES) and (advice := unmapped_raw(groups, reading)):
        return advice
    arrays: dict[str, Array] = {}
    for group in groups:
        for name, array in group.arrays.items():
            if "@" not in array.path:
                arrays |= fields_of(array, group, options) or {name: array}
    names = {name: array.other_names for name, array in arrays.items()}
    everything = {key: () for group in groups for key in group.attrs} | names
    check_map(options, everything, source, reading.contents)
    unused = [name for name in names if not canonical(name) or name == "k"]
    values = _sample_columns(arrays)
    error = missing_error(source, ["errors"], unused, [], values)
    likeliest, small = error.hints[0].value, {*values, *stems_of(values)}
    if (
        isinstance(likeliest, dict)
        and small >= set(likeliest.values())
        and not options.map.keys() & set(MEASURES)
    ):
        trial = replace(options, map=options.map | likeliest)
        try:
            for table in read(trial):
                name_columns(table, trial)
            return error
        except NeedsOptions as more:
            lines = more.problem.removeprefix(f"{source}: cannot find\n")
            return NeedsOptions(f"{error.problem}\n{lines}", [*error.hints, *more.hints])
        except DataError:
            pass
    has = {*options.map, *options.set, *map(canonical, names)}
    for group in groups:
        has |= {
            *settings_in(group.path),
            *(map(canonical, group.attrs) if len(group.attrs) <= _FEW_ATTRIBUTES else ()),
        }
    missing = ["errors", *(name for name in ("shots", "cycles", "pauli") if name not in has)]
    error = missing_error(source, missing, unused, [], values)
    if tables := [name for name, array in arrays.items() if _may_have_columns(array)]:
        example = Hint(
            "columns", "cycles,shots,errors" if len(arrays[tables[0]].shape) == 2 else "successes,errors"
        )
        return NeedsOptions(
            f"{error.problem}\nIf {tables[0]} has a column for each quantity, name them in order, as in "
            f"{example}.",
            error.hints,
        )
    return error


def _may_have_columns(array: Array) -> bool:
    is_pair = array.shape == (2,) and canonical(array.name) == "count"
    return is_pair or (len(array.shape) == 2 and 1 < array.shape[1] <= 8 and array.dims is None)


def _sample_columns(arrays: dict[str, Array]) -> dict[str, Column]:
    """Read the small arrays of the most common shape as columns, against which hints can be checked."""
    small = {name: a for name, a in arrays.items() if 0 < a.size <= 10_000 and a.dtype.kind in "biufSUO"}
    shapes = Counter(array.shape for array in small.values() if array.size > 1)
    shape = max(shapes, key=shapes.__getitem__, default=())
    columns = {}
    for name, array in itertools.islice(small.items(), LISTED):
        if array.shape == shape or array.size == 1:
            with suppress(DataError):
                columns[name] = np.broadcast_to(array.read().ravel(), math.prod(shape))
    return columns
