"""Putting a note in the place of a group's raw bits, with the per-shot arrays that go with them."""

import posixpath
import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.names import FAILURE_MEASURES, canonical, fold
from qecfit.data.values import as_text
from qecfit.errors import DataError
from qecfit.io.arrays.bits import MASKS, ask_about_unused, is_shot_axis, prepared_from_text
from qecfit.io.arrays.lazy import Array
from qecfit.io.raw import wording
from qecfit.io.raw.array_bits import ArrayBits, Part
from qecfit.io.raw.shots import Bits, RawShots, Reopen, decoder_labels
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.columns import resolve
from qecfit.io.records.source_table import Reading, check_size

if TYPE_CHECKING:
    from qecfit.io.arrays.groups import ArrayGroup

KINDS = ("measurements", "detections", "syndromes")
_READINGS = ("measurements", "syndromes")
_CIRCUIT = re.compile("(noisy)?(stim)?circuit(noisy|text)?")
OBSERVABLES = re.compile("(logical)?(obs|observables?)(flips?)?")
# What decoding replaces, or uses up.
COUNTS = (*FAILURE_MEASURES, "shots", "discards", "flip_counts", "outcome", "prediction", "keep")

Found = dict[str, list[Array]]


def leave_note(
    group: "ArrayGroup", found: Found, reading: Reading, options: ReadOptions, reopen: Reopen | None
) -> bool:
    """Put `RawShots` into a group. Return whether its reader is left to count the failures."""
    source, kind = reading.name, next(role for role in KINDS if role in found)
    found = {
        role: found[role] for role in (kind, "sweep") if role in found and kind in (role, "measurements")
    }
    chosen = resolve(source, {name: array.other_names for name, array in group.arrays.items()}, options)
    if kind == "detections" and "outcome" not in chosen:
        flips = [name for name in group.arrays if OBSERVABLES.fullmatch(fold(name))]
        chosen |= {"outcome": flips[0]} if len(flips) == 1 else {}
    has = {*chosen, *options.set, *map(canonical, group.attrs)}
    counted = kind == "syndromes" or (
        options.decoder is None and bool(has & set(FAILURE_MEASURES) or (has >= {"outcome", "prediction"}))
    )
    decodable = counted or options.decoder is not None or (kind == "measurements" and "prediction" in chosen)
    circuit = _take_circuit(group, source)
    lacking = options.circuit is None and circuit is None
    if kind != "syndromes" and (lacking or not decodable):
        raise wording.needs_circuit(
            source, [], circuit=lacking, decoder=not decodable, contents=reading.contents
        )
    main = found[kind][0]
    dims, axis = _axes(source, main, options)
    roles = list(MASKS)
    if not counted:
        roles += ["outcome"] if kind == "detections" else []
        roles += ["prediction"] if options.decoder is None else []
        # The circuit's own gates prepare the state, unless the user says otherwise.
        roles += ["prepared"] if "prepared" in options.map and not _is_one_text(group, chosen) else []
    for role in roles:
        if role in chosen and (role not in MASKS or main.shape[axis] in group.arrays[chosen[role]].shape):
            array = group.arrays[chosen[role]]
            found[role] = [prepared_from_text(source, array) if role == "prepared" else array]
    notes = _notes(
        source,
        found,
        dims,
        main.shape[axis],
        options,
        RawShots(
            source, {}, counted, circuit=circuit, reopen=reopen, noted_shots=_noted_shots(group, main, chosen)
        ),
    )
    attrs = {key: value for key, value in main.attrs.items() if canonical(key) and not counted}
    group.raw = Array.of(main.name, notes, dims=dims, attrs=attrs, path=main.path)
    if counted:
        if "outcome" in chosen and not canonical(chosen["outcome"]) and "outcome" not in options.map:
            group.arrays["outcome"] = group.arrays.pop(chosen["outcome"])
        if (
            kind == "syndromes"
            and not stated_setting(group, "decoding", options)
            and "decoding" not in chosen
        ):
            group.arrays["decoding"] = Array.of("decoding", "per-cycle")
        return True
    used = {chosen[role] for role in (*COUNTS, *found) if role in chosen}
    along_shots = [
        name
        for name, array in group.arrays.items()
        if name not in used and main.shape[axis] in array.shape and main.shape[axis] not in (1, *notes.shape)
    ]
    for name in along_shots:
        if name not in options.note:
            ask_about_unused(source, name, {*found, "prediction"})
    group.arrays = {name: array for name, array in group.arrays.items() if name not in (*used, *along_shots)}
    group.arrays |= decoder_labels(options)
    return False


def _noted_shots(group: "ArrayGroup", main: Array, chosen: dict[str, str]) -> object:
    """Return the number of shots in a dataset beside the bits, or in the nearest attribute."""
    if (array := group.arrays.get(chosen.get("shots", ""))) is not None:
        return array.read().flat[0] if array.size == 1 else None
    nearest = (main.attrs, *(above.attrs for above in group.lineage()))
    return next((attrs[key] for attrs in nearest for key in attrs if canonical(key) == "shots"), None)


def _is_one_text(group: "ArrayGroup", chosen: dict[str, str]) -> bool:
    """Say whether the prepared value is one word for all shots, which then stays a setting of the record."""
    array = group.arrays.get(chosen.get("prepared", ""))
    return array is not None and array.size == 1 and array.dtype.kind in "SUO"


def _take_circuit(group: "ArrayGroup", source: str) -> tuple[str, str] | None:
    """Take out the name and text of a stim circuit that is stored beside the bits, if there is one."""
    texts = {name: value for name, value in group.attrs.items() if _CIRCUIT.fullmatch(fold(name))}
    texts |= {
        name: array.read().flat[0]
        for name, array in group.arrays.items()
        if _CIRCUIT.fullmatch(fold(name)) and array.size == 1
    }
    for name, text in texts.items():
        if re.search(r"DETECTOR|error\(", as_text(text)):
            group.attrs.pop(name, None)
            group.arrays.pop(name, None)
            return f"{posixpath.basename(source)}, {posixpath.join(group.path, name)}", as_text(text)
    return None


def _axes(source: str, array: Array, options: ReadOptions) -> tuple[tuple[str, ...], int]:
    """Return the names of the axes of settings, which come before the shots, and the axis of shots."""
    if not array.shape:
        raise DataError(f"{source}: {array.path} is a single value. Raw bits need a row for each shot.")
    names = options.axes or array.dims or ()
    axis = next((at for at, name in enumerate(names) if is_shot_axis(name)), 0)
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
        named = [at for at in rest if array.dims and is_shot_axis(array.dims[at])]
        if len(rest) <= 1 and not named and shots not in array.shape[len(own) :] and array.size < shots:
            return Part(array, own[: len(array.shape)], None)
        return Part(array, own, named[0] if named else rest[-1] if main_axis > len(dims) else len(own))

    notes = np.empty(sizes, dtype=object)
    for index in np.ndindex(sizes):
        parts = {role: tuple(part(array, index) for array in arrays) for role, arrays in found.items()}
        bits: dict[str, Bits] = {
            role: ArrayBits(source, own, options.outcomes == "signs" and role not in MASKS, role in _READINGS)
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


def stated_setting(group: "ArrayGroup", name: str, options: ReadOptions) -> str:
    """Return, folded, the value that the options or the nearest attribute give a name."""
    values = [above.attrs[key] for above in group.lineage() for key in above.attrs if canonical(key) == name]
    return fold(as_text(options.set.get(name, next(iter(values), ""))))
