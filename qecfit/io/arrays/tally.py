"""Counting per-shot outcomes a block at a time, so that memory does not grow with the number of shots."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qecfit.data.validate import MAX_LOGICAL_QUBITS
from qecfit.data.values import Column, objects
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.arrays.bits import FLIPS, MASKS, QUBIT, SHOT, as_bits, check_numeric
from qecfit.io.arrays.lazy import Array
from qecfit.io.records.hints import Hint, NeedsOptions
from qecfit.io.records.source_table import SourceTable, check_size, constant

# Small enough to stay in the processor's cache while it is checked and counted.
BLOCK_BYTES = 1 << 21

Index = dict[str, slice]


@dataclass(frozen=True)
class Tally:
    """What counting or decoding found in the shots of some records, with one entry for each record.

    Attributes
    ----------
    shots, discards
        The shots that were taken, and those of them that a mask removed, or None where there is no mask.
    errors
        The kept shots in which any logical qubit failed.
    patterns
        For several logical qubits, a dict of the kept shots by flip pattern.
    """

    shots: Column
    errors: Column
    discards: Column | None = None
    patterns: Column | None = None

    def write(self, table: SourceTable, rows: Column | slice = slice(None)) -> None:
        """Make these the counts of a table's rows."""
        for name in ("shots", "errors", "discards"):
            if (counts := getattr(self, name)) is not None:
                column = table.columns.get(name, np.zeros(len(table) or len(counts), dtype=np.int64))
                table.columns[name] = column.astype(np.result_type(column, counts))
                table.columns[name][rows] = counts
        if self.patterns is not None:
            table.patterns = constant(None, len(table)) if table.patterns is None else table.patterns
            table.patterns[rows] = self.patterns


def batch_edges(shots: int, batches: int | None) -> list[int]:
    """Return the first shot of each batch of consecutive shots, and the end of the last."""
    batches = max(min(batches or 1, shots), 1)
    return [-(-shots * batch // batches) for batch in range(batches + 1)]


def find_signs(source: str, sets: Iterable[Mapping[str, Array]], outcomes: str | None) -> set[str]:
    """Say which of outcome, prediction and prepared are written as +1/-1 and not as 0/1.

    A value of 1 fits both, with opposite meanings, so all of a file's arrays are searched for another value.
    """
    sets = list(sets)
    signs: set[str] = set()
    for role in FLIPS:
        arrays = [parts[role] for parts in sets if role in parts]
        found = next((sign for array in arrays if (sign := _has_signs(source, array)) is not None), None)
        if role == "outcome" and outcomes:
            found = outcomes == "signs"
        elif role == "outcome" and found is None and arrays:
            hints = [Hint("outcomes", "signs"), Hint("outcomes", "bits")]
            raise NeedsOptions(
                f"{source}: every value of {arrays[0].name} is 1. Pass {hints[0]} if that is +1, "
                f"no flip, or {hints[1]} if it is a flip.",
                hints,
            )
        if found or (found is None and "outcome" in signs):
            signs.add(role)
    return signs


def count_shots(source: str, parts: Mapping[str, Array], signs: set[str], batches: int | None) -> Tally:
    """Count failures, which are outcome XOR prediction XOR prepared, among the kept shots.

    The records run over the axes of settings, as `shot_sizes` orders them, and last over the batches.

    Parameters
    ----------
    parts
        ``outcome`` and optionally ``prediction``, ``prepared``, ``keep`` and ``discards``. All have named
        axes, among which `SHOT` and `QUBIT` are special.
    """
    sizes = shot_sizes(source, parts)
    dims = tuple(dim for dim in sizes if dim not in (SHOT, QUBIT))
    qubits, total = sizes.get(QUBIT, 1), sizes[SHOT]
    edges = np.array(batch_edges(total, batches))
    shape = (*(sizes[dim] for dim in dims), len(edges) - 1)
    check_size(source, math.prod(shape), 4)
    shots, errors, discards = (np.zeros(shape, dtype=np.int64) for _ in range(3))
    patterns: dict[tuple[int, ...], Counter[str]] = defaultdict(Counter)
    order, stored = (*dims, SHOT, QUBIT), 0
    for index in blocks(parts["outcome"], sizes):
        flips, taken, kept = _combine(source, parts, signs, index, order)
        start, stop = index[SHOT].start, index[SHOT].stop
        where = tuple(index[dim] for dim in dims)
        for batch in range(int(edges.searchsorted(start, "right")) - 1, int(edges.searchsorted(stop))):
            part = slice(max(edges[batch], start) - start, min(edges[batch + 1], stop) - start)
            at: tuple[Any, ...] = (*where, batch)
            count = part.stop - part.start if taken is None else _count(taken[..., part])
            shots[at] += count
            if kept is not None:
                discards[at] += count - _count(kept[..., part])
            if qubits == 1:
                errors[at] += _count(
                    flips[..., part, 0] if kept is None else flips[..., part, 0] & kept[..., part]
                )
                continue
            for inner in np.ndindex(flips.shape[:-2]):
                rows = flips[inner][part] if kept is None else flips[inner][part][kept[inner][part]]
                tally = patterns[(*(s.start + i for s, i in zip(where, inner, strict=True)), batch)]
                stored -= len(tally)
                tally.update(_patterns(rows))
                if (stored := stored + len(tally)) > limits.MAX_PATTERNS:
                    raise DataError(
                        f"{source}: more than the limit of {limits.MAX_PATTERNS:,} different flip patterns. "
                        "Check that these are logical outcomes, and not detection events."
                    )
    seen = None
    if qubits > 1:
        seen = objects([patterns[at] for at in np.ndindex(shape)])
        errors = np.array([counts.total() - counts["0" * qubits] for counts in seen], dtype=np.int64)
    return Tally(shots.ravel(), errors.ravel(), discards.ravel() if parts.keys() & set(MASKS) else None, seen)


def shot_sizes(source: str, parts: Mapping[str, Array]) -> dict[str, int]:
    """Return the length of each axis, once the arrays are seen to fit one another and the limits."""
    sizes: dict[str, int] = {}
    outcome = parts["outcome"]
    for role, array in parts.items():
        for dim, length in zip(array.dims or (), array.shape, strict=True):
            if sizes.setdefault(dim, length) != length or (
                dim == QUBIT and QUBIT not in (outcome.dims or ())
            ):
                raise DataError(
                    f"{source}: {array.path} has shape {array.shape} and {outcome.path} has {outcome.shape}. "
                    "They must describe the same shots and qubits; one may be cut short."
                )
        if role not in FLIPS and QUBIT in (array.dims or ()):
            raise DataError(
                f"{source}: the mask {array.path} has a value for each qubit. Give one for each shot."
            )
    if math.prod(sizes.values()) > limits.MAX_OUTCOMES or sizes.get(QUBIT, 1) > MAX_LOGICAL_QUBITS:
        raise DataError(
            f"{source}, {outcome.path}: shape {outcome.shape} is beyond the limits of "
            f"{limits.MAX_OUTCOMES:.0e} outcomes and {MAX_LOGICAL_QUBITS} logical qubits. Check the order "
            "of its axes, or split it."
        )
    check_size(source, math.prod(n for dim, n in sizes.items() if dim not in (SHOT, QUBIT)), 4)
    for array in parts.values():
        check_numeric(source, array)
    return sizes


def blocks(array: Array, sizes: Mapping[str, int]) -> Iterator[Index]:
    """Cover the axes with blocks of whole chunks, as long as possible along the contiguous axes."""
    steps = dict.fromkeys(sizes, 1) | dict(zip(array.dims or (), array.chunks, strict=True))
    if QUBIT in sizes:
        steps[QUBIT] = max(sizes[QUBIT], 1)
    own = list(array.dims or ())
    for dim in [*(dim for dim in sizes if dim not in own), *(own if array.reversed else own[::-1])]:
        room = BLOCK_BYTES // (math.prod(steps.values()) * array.dtype.itemsize)
        steps[dim] = max(min(steps[dim] * max(room, 1), sizes[dim]), 1)
    for starts in itertools.product(*(range(0, sizes[dim], steps[dim]) for dim in sizes)):
        yield {
            dim: slice(at, min(at + steps[dim], sizes[dim])) for dim, at in zip(sizes, starts, strict=True)
        }


def _has_signs(source: str, array: Array) -> bool | None:
    if array.dtype.kind == "b":
        return False
    array = replace(array, dims=array.dims or ())
    sizes = shot_sizes(source, {"outcome": array})
    has_ones = False
    for index in blocks(array, sizes):
        values = np.asarray(array.block(tuple(index.values())))
        if values.dtype.kind == "b" or (values == 0).any():
            return False
        if (np.abs(values - 1.0) > 0).any():
            return bool((values == -1).any())
        has_ones = has_ones or bool((values == 1).any())
    return None if has_ones else False


def _combine(
    source: str, parts: Mapping[str, Array], signs: set[str], index: Index, order: tuple[str, ...]
) -> tuple[Column, Column | None, Column | None]:
    """Return one block's flips, and the masks of shots taken and kept, which are None where all are."""
    shape = [index[dim].stop - index[dim].start if dim in index else 1 for dim in order]
    flips: Any = None
    taken: Any = None
    kept: Any = None
    for role, array in parts.items():
        dims = array.dims or ()
        bits, present = _bits(source, array, tuple(index[dim] for dim in dims), role in signs)
        axes = [dims.index(dim) for dim in order if dim in dims]
        spread = tuple(slice(None) if dim in dims else None for dim in order)
        bits = bits.transpose(axes)[spread]
        if role in FLIPS:
            flips = bits if flips is None else flips ^ bits
        else:
            wanted = bits[..., 0] if role == "keep" else ~bits[..., 0]
            kept = wanted if kept is None else kept & wanted
        if present is not None:
            whole = present.transpose(axes)[spread].all(axis=-1)
            taken = whole if taken is None else taken & whole
    if taken is not None:
        kept = taken if kept is None else kept & taken
    masks = [None if mask is None else np.broadcast_to(mask, shape[:-1]) for mask in (taken, kept)]
    return flips if list(flips.shape) == shape else np.broadcast_to(flips, shape), masks[0], masks[1]


def _bits(source: str, array: Array, index: tuple[slice, ...], signs: bool) -> tuple[Column, Column | None]:
    def place(at: tuple[int, ...]) -> str:
        return f"{source}, {array.path}{[part.start + i for part, i in zip(index, at, strict=True)]}"

    return as_bits(np.asarray(array.block(index)), place, signs=signs)


def _count(bits: Column) -> Any:
    """Count along the last axis. NumPy is ten times quicker without ``axis``, so long rows go one by one."""
    if bits.shape[-1] < 2048 or bits.strides[-1] != 1:
        return np.count_nonzero(bits, axis=-1)
    counts = [_count_row(bits[inner]) for inner in np.ndindex(bits.shape[:-1])]
    return np.reshape(counts, bits.shape[:-1])


def _count_row(bits: Column) -> int:
    """Add eight bytes at a time, twice as fast as ``count_nonzero``. A byte holds the sum of 128 bits."""
    whole = len(bits) - len(bits) % 1024
    lanes = bits[:whole].view(np.uint64).reshape(128, -1).sum(axis=0).view(np.uint8)
    return int(lanes.sum(dtype=np.uint32)) + int(np.count_nonzero(bits[whole:]))


def _patterns(rows: Column) -> dict[str, int]:
    qubits = rows.shape[1]
    if qubits > 62:
        unique, counts = np.unique(np.packbits(rows, axis=1), axis=0, return_counts=True)
        digits = np.unpackbits(unique, axis=1, count=qubits) + ord("0")
        return {row.tobytes().decode(): int(count) for row, count in zip(digits, counts, strict=True)}
    codes = np.zeros(len(rows), dtype=np.min_scalar_type(2**qubits - 1))
    for column in rows.T:
        codes += codes
        codes += column
    if qubits <= 3:
        found = [(code, int(np.count_nonzero(codes == code))) for code in range(2**qubits)]
    else:
        values, counts = np.unique(codes[codes != 0], return_counts=True)
        found = [(0, len(codes) - int(counts.sum())), *zip(values.tolist(), counts.tolist(), strict=True)]
    return {format(code, f"0{qubits}b"): count for code, count in found if count}
