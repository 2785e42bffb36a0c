"""Finding raw bits among the arrays of a file."""

import math
import posixpath
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qecfit.data.names import FAILURE_MEASURES, PER_SHOT, canonical, fold
from qecfit.errors import did_you_mean
from qecfit.io.arrays.lazy import Array
from qecfit.io.raw import wording
from qecfit.io.raw.group_note import COUNTS, KINDS, OBSERVABLES, Found, leave_note, stated_setting
from qecfit.io.raw.shots import Reopen
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import find
from qecfit.io.records.hints import NeedsOptions, map_hint
from qecfit.io.records.source_table import Reading

if TYPE_CHECKING:
    from qecfit.io.arrays.groups import ArrayGroup

_SPELLINGS = {
    "measurements": re.compile(r"(raw)?measurements?(bits|records?)?"),
    "detections": re.compile(
        r"detections?(bits)?|(detection|detector|det|syndrome)?events|det(ector)?s?(bits|data)?|defects"
    ),
    "syndromes": re.compile(r"syndromes?"),
    "sweep": re.compile(r"sweep(bits)?"),
}
_MOST_OUTCOMES = 12
_NOT_MEASURED = re.compile("obs|logical|predict|mask|postsel")


def set_raw_aside(
    groups: list["ArrayGroup"], reading: Reading, options: ReadOptions, reopen: Reopen | None
) -> ReadOptions:
    """Replace each group's raw bits by a note of them. Return the options for reading what is left."""
    groups += _arrays_as_groups(groups, reading, options)
    by_path = {group.path: group for group in groups}
    left, any_found = options, False
    for group in groups:
        found = _mapped(group, by_path, reading, options) if options.raw else {}
        found = _recognised(group, found, options)
        if not found.keys() & set(KINDS):
            continue
        any_found = True
        for array in (array for arrays in found.values() for array in arrays):
            owner = group if array in group.arrays.values() else by_path[posixpath.dirname(array.path)]
            owner.arrays = {name: other for name, other in owner.arrays.items() if other is not array}
        if not leave_note(group, found, reading, options, reopen):
            used = (*COUNTS, *PER_SHOT) if options.map.get("prepared") not in group.attrs else COUNTS
            names = {target: name for target, name in options.map.items() if target not in used}
            left = replace(options, map=names, axes=())
    if options.raw and not any_found:
        raise _not_found(groups, reading, options)
    return left


def unmapped_raw(groups: Sequence["ArrayGroup"], reading: Reading) -> NeedsOptions | None:
    """Say what to add, if a file without failures has arrays that look like raw bits."""
    for group in groups:
        arrays = [array for array in group.arrays.values() if _looks_like_bits(array)]
        if sum(array.size // array.shape[0] for array in arrays) < 3:
            continue
        names: dict[str, list[str]] = {}
        # Checks, which have an axis of cycles, are measured before the data qubits.
        for array in sorted(arrays, key=lambda array: (-len(array.shape), -array.size)):
            role = next(
                (r for r in ("detections", "sweep") if _SPELLINGS[r].fullmatch(fold(array.name))), None
            )
            if not _NOT_MEASURED.search(fold(array.name)):
                names.setdefault(role or "measurements", []).append(array.name)
        if "measurements" in names:
            names.pop("detections", None)
        elif "detections" in names:
            flips = [name for name in group.arrays if OBSERVABLES.fullmatch(fold(name))]
            names = {"detections": names["detections"][:1], "outcome": flips[:1] or ["NAME"]}
        else:
            continue
        hints = [map_hint(role, ",".join(listed)) for role, listed in names.items()]
        return wording.needs_circuit(reading.name, hints, decoder=True, contents=reading.contents)
    return None


def _arrays_as_groups(
    groups: list["ArrayGroup"], reading: Reading, options: ReadOptions
) -> list["ArrayGroup"]:
    """Give its own group to each array of measurements that has its cycle count as an attribute or a name."""
    made = []
    for group in groups:
        arrays = [array for array in group.arrays.values() if array.states_cycles and len(array.shape) > 1]
        if options.raw:
            arrays = [array for array in arrays if array.name == options.raw.get("measurements")]
            arrays = arrays if len(options.raw) == 1 and not _stated(group, "cycles") else []
        elif options.axes or "outcome" in options.map or not _grow_with_cycles(arrays):
            continue
        elif options.circuit is None or options.decoder is None:
            lacking = {"circuit": options.circuit is None, "decoder": options.decoder is None}
            raise wording.needs_circuit(reading.name, [], **lacking, contents=reading.contents)
        for array in arrays:
            del group.arrays[array.name]
            name = array.name if options.raw else "measurements"
            made.append(replace(group, path=array.path, parent=group, attrs={}, arrays={name: array}))
    return made


def _grow_with_cycles(arrays: list[Array]) -> bool:
    """Tell raw bits from logical outcomes, whose columns are few or named, and the same for all cycles."""
    widths = {math.prod(array.shape[1:]) for array in arrays}
    unnamed = all(array.dims is None or not re.search("(?i)qubit|obs", array.dims[-1]) for array in arrays)
    return len(widths) > 1 and max(widths) > _MOST_OUTCOMES and unnamed and all(map(_looks_like_bits, arrays))


def _mapped(
    group: "ArrayGroup", by_path: dict[str, "ArrayGroup"], reading: Reading, options: ReadOptions
) -> Found:
    """Find the arrays that the options name, in a group or at a path below it."""

    def look_up(wanted: str) -> Array | None:
        folder, name = posixpath.split(posixpath.join(group.path, wanted.strip()))
        if (owner := group if folder == group.path else by_path.get(folder)) is None:
            return None
        key = find(name, {key: array.other_names for key, array in owner.arrays.items()})
        return owner.arrays[key] if key else None

    wanted = {role: names.split(",") for role, names in options.raw.items()}
    # A path from the top of the file names one setting, unless the top has the settings itself.
    if not (_stated(group.lineage()[-1], "cycles") or "cycles" in options.set):
        for names in wanted.values():
            names[:] = [f"/{n}" if "/" in n and posixpath.dirname(f"/{n}") in by_path else n for n in names]
    found = {role: [look_up(name) for name in names] for role, names in wanted.items()}
    main = [array for role in KINDS for array in found.get(role, ()) if array is not None]
    if not main:
        return {}
    # Whole paths are found from every group. They belong to the deepest one that holds them all.
    whole = any(name.startswith("/") for names in wanted.values() for name in names)
    if whole and posixpath.commonpath([posixpath.dirname(array.path) for array in main]) != group.path:
        return {}
    for role, arrays in found.items():
        if None in arrays:
            name = wanted[role][arrays.index(None)]
            raise NeedsOptions(
                f"{reading.name}: {group.path} has no {name!r}, which {map_hint(role, options.raw[role])} "
                f"asks for.{did_you_mean(name, group.arrays)}",
                contents=reading.contents,
            )
    return {role: [array for array in arrays if array is not None] for role, arrays in found.items()}


def _recognised(group: "ArrayGroup", found: Found, options: ReadOptions) -> Found:
    """Add the arrays whose names say what they are, where the options or the file call for them."""
    asked = options.circuit is not None or options.decoder is not None
    wanted = ["sweep"] if "measurements" in found else []
    if not options.raw.keys() & set(KINDS):
        if stated_setting(group, "decoding", options) == "percycle":
            wanted = ["syndromes"]
        elif asked or _has_undecoded_flips(group, options):
            wanted = ["measurements", "detections", "sweep"]
    for role in wanted:
        for name, array in group.arrays.items():
            rank = len(array.shape)
            fits = rank >= (3 if role == "syndromes" else 1 if role == "sweep" else 2)
            if (
                fits
                and _SPELLINGS[role].fullmatch(fold(name))
                and (array.dtype.kind in "biu" or _holds_bits(array))
                and name not in options.note
            ):
                found.setdefault(role, [array])
    return found


def _has_undecoded_flips(group: "ArrayGroup", options: ReadOptions) -> bool:
    """Say whether a group's only outcomes are stim's observable flips, which are not yet logical errors."""
    targets = {canonical(name): name for name in group.arrays}
    if {"prediction", *FAILURE_MEASURES} & {*targets, *options.map, *options.set} or "outcome" in options.map:
        return False
    return bool(re.search("obs|actual", fold(targets.get("outcome", ""))))


def _stated(group: "ArrayGroup", name: str) -> bool:
    return any(canonical(key) == name for key in group.attrs)


def _looks_like_bits(array: Array) -> bool:
    if len(array.shape) < 2 or array.shape[0] < 50:
        return False
    return _holds_bits(array) or (array.dtype == np.uint8 and _is_named(array) and array.is_written())


def _holds_bits(array: Array) -> bool:
    """Say whether an array begins with classified readings, as floats too may be."""
    if array.dtype.kind not in "biuf" or not array.shape or not array.size:
        return False
    if array.size // array.shape[0] > 1 << 20 or not array.is_written():
        return False
    first = array.block(
        (slice(0, min(array.shape[0], 50)), *(slice(0, length) for length in array.shape[1:]))
    )
    taken = first[first == first]
    return bool(taken.size and np.isin(taken, (0, 1, -1, 2)).all())


def _is_named(array: Array) -> bool:
    return any(spelling.fullmatch(fold(array.name)) for spelling in _SPELLINGS.values())


def _not_found(groups: Sequence["ArrayGroup"], reading: Reading, options: ReadOptions) -> NeedsOptions:
    role, wanted = next((item for item in options.raw.items() if item[0] in KINDS), ("measurements", ""))
    if not wanted:
        return NeedsOptions(
            f"{reading.name}: sweep bits go with raw measurements. Name those too, with {map_hint(role)}.",
            [map_hint(role)],
            reading.contents,
        )
    name = wanted.split(",")[0]
    hint = did_you_mean(name, [key for group in groups for key in group.arrays])
    return NeedsOptions(
        f"{reading.name} has no {name!r}, which {map_hint(role, wanted)} asks for.{hint}",
        contents=reading.contents,
    )
