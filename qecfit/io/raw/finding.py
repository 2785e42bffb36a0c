"""Finding raw bits among the arrays of a file, and leaving a note in their place."""

import posixpath
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.names import FAILURE_MEASURES, PER_SHOT, canonical, fold
from qecfit.data.values import as_text
from qecfit.errors import DataError, did_you_mean
from qecfit.io.arrays.lazy import Array
from qecfit.io.raw import wording
from qecfit.io.raw.array_bits import ArrayBits, Part
from qecfit.io.raw.shots import MASKS, RAW_COLUMN, Bits, RawShots, Reopen, stand_ins
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import find, resolve
from qecfit.io.records.hints import NeedsOptions, map_hint
from qecfit.io.records.source_table import Reading, check_size

if TYPE_CHECKING:
    from qecfit.io.arrays.groups import ArrayGroup

_SPELLINGS = {
    "measurements": re.compile(r"(raw)?measurements?(bits|records?)?"),
    "detections": re.compile(r"detections|(detection|detector|det)events|detectors|dets|defects"),
    "syndromes": re.compile(r"syndromes?"),
    "sweep": re.compile(r"sweep(bits)?"),
}
_KINDS = ("measurements", "detections", "syndromes")
_SHOT_AXIS = re.compile(r"shot.*|(repetition|rep|sample|trial)s?(index|id|number)?")
_CIRCUIT = re.compile("(noisy)?(stim)?circuit(noisy|text)?")
_LIKE_A_MASK = re.compile("mask|postsel|select|valid|herald")
# What decoding replaces, or uses up.
_COUNTS = (*FAILURE_MEASURES, "shots", "discards", "flip_counts", "outcome", "prediction", "keep")

Found = dict[str, list[Array]]


def set_raw_aside(
    groups: Sequence["ArrayGroup"], reading: Reading, options: ReadOptions, reopen: Reopen | None
) -> ReadOptions:
    """Replace each group's raw bits by a note of them. Return the options for reading what is left."""
    by_path = {group.path: group for group in groups}
    left, any_found = options, False
    for group in groups:
        found = _mapped(group, by_path, reading, options) if options.raw else {}
        found = _recognised(group, found, options)
        if not found.keys() & set(_KINDS):
            continue
        any_found = True
        for array in (array for arrays in found.values() for array in arrays):
            owner = group if array in group.arrays.values() else by_path[posixpath.dirname(array.path)]
            owner.arrays = {name: other for name, other in owner.arrays.items() if other is not array}
        if not _leave_note(group, found, reading, options, reopen):
            used = (*_COUNTS, *PER_SHOT) if options.map.get("prepared") not in group.attrs else _COUNTS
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
            role = next((r for r, spelling in _SPELLINGS.items() if spelling.fullmatch(fold(array.name))), "")
            names.setdefault(role if role in ("detections", "sweep") else "measurements", []).append(
                array.name
            )
        if "measurements" in names:
            names.pop("detections", None)
        hints = [map_hint(role, ",".join(listed)) for role, listed in names.items()]
        return wording.needs_circuit(reading.name, hints, decoder=True, contents=reading.contents)
    return None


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
    found = {role: [look_up(name) for name in names] for role, names in wanted.items()}
    main = [array for role in _KINDS for array in found.get(role, ()) if array is not None]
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
    if not options.raw.keys() & set(_KINDS):
        if _setting(group, "decoding", options) == "percycle":
            wanted = ["syndromes"]
        elif asked or _has_undecoded_flips(group, options):
            wanted = ["measurements", "detections", "sweep"]
    for role in wanted:
        for name, array in group.arrays.items():
            rank = len(array.shape)
            fits = rank >= (3 if role == "syndromes" else 1 if role == "sweep" else 2)
            if (
                fits
                and array.dtype.kind in "biu"
                and _SPELLINGS[role].fullmatch(fold(name))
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


def _setting(group: "ArrayGroup", name: str, options: ReadOptions) -> str:
    values = [above.attrs[key] for above in group.lineage() for key in above.attrs if canonical(key) == name]
    return fold(as_text(options.set.get(name, next(iter(values), ""))))


def _leave_note(
    group: "ArrayGroup", found: Found, reading: Reading, options: ReadOptions, reopen: Reopen | None
) -> bool:
    """Put `RawShots` into a group. Return whether its reader is left to count the failures."""
    source, kind = reading.name, next(role for role in _KINDS if role in found)
    found = {
        role: found[role] for role in (kind, "sweep") if role in found and kind in (role, "measurements")
    }
    chosen = resolve(source, {name: array.other_names for name, array in group.arrays.items()}, options)
    has = {*chosen, *options.set, *map(canonical, group.attrs)}
    counted = kind == "syndromes" or (
        options.decoder is None and bool(has & set(FAILURE_MEASURES) or has >= {"outcome", "prediction"})
    )
    decodable = counted or options.decoder is not None or (kind == "measurements" and "prediction" in chosen)
    circuit = _take_circuit(group, source)
    lacking = options.circuit is None and circuit is None
    if kind != "syndromes" and (lacking or not decodable):
        raise wording.needs_circuit(
            source, [], circuit=lacking, decoder=not decodable, contents=reading.contents
        )
    if kind == "detections" and not counted and "outcome" not in chosen:
        raise wording.needs_outcome(source, reading.contents)
    main = found[kind][0]
    dims, axis = _axes(source, main, options)
    roles = list(MASKS)
    if not counted:
        roles += ["outcome"] if kind == "detections" else []
        roles += ["prediction"] if options.decoder is None else []
        # The circuit's own gates prepare the state, unless the user says otherwise.
        roles += ["prepared"] if "prepared" in options.map else []
    for role in roles:
        if role in chosen and (role not in MASKS or main.shape[axis] in group.arrays[chosen[role]].shape):
            found[role] = [group.arrays[chosen[role]]]
    notes = _notes(
        source,
        found,
        dims,
        main.shape[axis],
        options,
        RawShots(source, {}, counted, circuit=circuit, reopen=reopen),
    )
    if counted:
        group.arrays[RAW_COLUMN] = Array.of(RAW_COLUMN, notes, dims=dims, attrs={"role": "annotation"})
        if kind == "syndromes" and not _setting(group, "decoding", options) and "decoding" not in chosen:
            group.arrays["decoding"] = Array.of("decoding", "per-cycle")
        return True
    used = {chosen[role] for role in (*_COUNTS, *found) if role in chosen}
    along_shots = [
        name
        for name, array in group.arrays.items()
        if name not in used and main.shape[axis] in array.shape and main.shape[axis] not in (1, *notes.shape)
    ]
    for name in along_shots:
        if _LIKE_A_MASK.search(fold(name)) and not found.keys() & set(MASKS) and name not in options.note:
            raise wording.needs_mask_meaning(source, name)
    group.arrays = {name: array for name, array in group.arrays.items() if name not in (*used, *along_shots)}
    group.arrays |= stand_ins(notes, dims, options)
    return False


def _take_circuit(group: "ArrayGroup", source: str) -> tuple[str, str] | None:
    """Take out the name and text of a stim circuit that is stored beside the bits, if there is one."""
    texts = {name: value for name, value in group.attrs.items() if _CIRCUIT.fullmatch(fold(name))}
    texts |= {
        name: array.read().flat[0]
        for name, array in group.arrays.items()
        if _CIRCUIT.fullmatch(fold(name)) and array.size == 1
    }
    for name, text in texts.items():
        if "DETECTOR" in as_text(text):
            group.attrs.pop(name, None)
            group.arrays.pop(name, None)
            return f"{posixpath.basename(source)}, {posixpath.join(group.path, name)}", as_text(text)
    return None


def _axes(source: str, array: Array, options: ReadOptions) -> tuple[tuple[str, ...], int]:
    """Return the names of the axes of settings, which come before the shots, and the axis of shots."""
    if not array.shape:
        raise DataError(f"{source}: {array.path} is a single value. Raw bits need a row for each shot.")
    names = options.axes or array.dims or ()
    axis = next((at for at, name in enumerate(names) if _SHOT_AXIS.fullmatch(fold(name))), 0)
    if axis >= len(array.shape):
        raise DataError(f"{source}: {array.path} has shape {array.shape}. Correct {spell('axes', names)}.")
    # With the shots last, the axes before them can only be those of the bits.
    return (() if axis == len(array.shape) - 1 else tuple(names[:axis])), axis


def _notes(
    source: str,
    found: Found,
    dims: tuple[str, ...],
    shots: int,
    options: ReadOptions,
    common: RawShots,
) -> np.ndarray:
    """Return the `RawShots` of each setting, in an array with the axes `dims`."""
    kind = next(iter(found))
    main = found[kind][0]
    sizes, main_axis = main.shape[: len(dims)], _axes(source, main, options)[1]
    check_size(source, int(np.prod(sizes, dtype=float)) * (options.batches or 1), 1)

    def part(array: Array, index: tuple[int, ...]) -> Part:
        if array.size and not array.is_written():
            raise DataError(
                f"{source}: {array.path} declares the shape {array.shape}, but not all of it was written. "
                "Cut it to the shots that were taken."
            )
        shares = array.shape[: len(dims)] == sizes and (array.dims or dims)[: len(dims)] == dims
        own = index if shares or options.axes else ()
        rest = range(len(own), len(array.shape))
        named = [at for at in rest if array.dims and _SHOT_AXIS.fullmatch(fold(array.dims[at]))]
        if len(rest) <= 1 and not named and shots not in array.shape[len(own) :] and array.size < shots:
            return Part(array, own[: len(array.shape)], None)
        return Part(array, own, named[0] if named else rest[-1] if main_axis > len(dims) else len(own))

    notes = np.empty(sizes, dtype=object)
    for index in np.ndindex(sizes):
        parts = {role: tuple(part(array, index) for array in arrays) for role, arrays in found.items()}
        bits: dict[str, Bits] = {
            role: ArrayBits(source, own, options.outcomes == "signs" and role not in MASKS)
            for role, own in parts.items()
        }
        shape = (0, 0)
        if kind == "syndromes":
            row = parts[kind][0].row_shape
            if len(row) < 2 or len(parts[kind]) > 1:
                raise DataError(
                    f"{source}: {main.path} has shape {main.shape}. Give syndromes as one array with the "
                    "axes (shot, cycle, check)."
                )
            shape = (row[0], int(np.prod(row[1:])))
        stated = options.set.get("shots")
        notes[index] = replace(common, bits=bits, shape=shape, stated_shots=stated)
    return notes


def _looks_like_bits(array: Array) -> bool:
    if len(array.shape) < 2 or array.shape[0] < 50 or array.dtype.kind not in "biu" or not array.size:
        return False
    if array.size // array.shape[0] > 1 << 20 or not array.is_written():
        return False
    first = array.block((slice(0, 10), *(slice(0, length) for length in array.shape[1:])))
    return bool(np.isin(first, (0, 1, -1, 2)).all()) or (array.dtype == np.uint8 and _is_named(array))


def _is_named(array: Array) -> bool:
    return any(spelling.fullmatch(fold(array.name)) for spelling in _SPELLINGS.values())


def _not_found(groups: Sequence["ArrayGroup"], reading: Reading, options: ReadOptions) -> NeedsOptions:
    role, wanted = next((item for item in options.raw.items() if item[0] in _KINDS), ("measurements", ""))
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
