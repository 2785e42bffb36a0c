"""Finding where a run stopped in per-shot data that was filled with zeros beforehand.

Such zeros would pass for shots without an error. If n shots that are not zero lie at random among N, the
chance that all are among the first m is C(m, n) / C(N, n), about (m/N)^n. Shots need not be independent, so
before any are left out n is taken low: four times the least number of steps from 0 to 1 in any quarter of
those m shots. A burst of errors, or sorted data, then proves nothing.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from qecfit.data.notices import Doubt
from qecfit.data.values import Column
from qecfit.io.arrays.bits import QUBIT, SHOT
from qecfit.io.arrays.conventions import blanked
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.tally import BLOCK_BYTES, blocks
from qecfit.io.records.hints import set_hint

# Minus the logarithm of the chance below which zeros are left out (1e-9), and below which they are
# only doubted (3e-4), if they are this share of the shots.
_IMPOSSIBLE, _IMPROBABLE, _LARGE_SHARE = 20.7, 8.0, 0.05
# A row with no ones at all is held against another setting, whose rate may be somewhat higher.
_ONES_EXPECTED = 30


def tail_surprise(marked: int, end: int, shots: int) -> float:
    """Return minus the log of the chance that the `marked` ones of `shots` are all among the first `end`."""
    marked = min(marked, end)
    return sum(
        sign * (math.lgamma(n + 1) - math.lgamma(n + 1 - marked)) for sign, n in ((1, shots), (-1, end))
    )


def is_impossible_tail(marked: int, end: int, shots: int) -> bool:
    """Say whether chance cannot have put all the `marked` ones of `shots` among the first `end`."""
    return tail_surprise(marked, end, shots) > _IMPOSSIBLE


def left_out_tail(name: str, cut: int, held: int, shots: int) -> Doubt:
    """Say that `cut` of `held` shots are left out, and how to keep all `shots` of each setting."""
    return Doubt(
        f"{name}: {cut:,} of {held:,} shots are more zeros in a row than chance allows, as if the run "
        f"stopped early, and are left out. If they were taken, pass {set_hint('shots', shots)}.",
        kind="zero-tail",
    )


def spread_ones(read: Callable[[int, int], Column], end: int, step: int) -> int:
    """Return the n of the module's docstring for the first `end` shots, read `step` at a time."""
    steps = [0] * 4
    for quarter in range(4):
        stop = end * (quarter + 1) // 4
        for start in range(end * quarter // 4, stop, step):
            flipped = read(start, min(start + step, stop))
            steps[quarter] += int(np.count_nonzero(flipped[1:] > flipped[:-1]))
    return 4 * min(steps)


def doubt_tail(name: str, surprise: float, end: int, shots: int) -> list[Doubt]:
    """Doubt the zeros after shot `end`, if they are that improbable."""
    if surprise <= (_IMPROBABLE if end < (1 - _LARGE_SHARE) * shots else _IMPOSSIBLE):
        return []
    message = (
        f"{name}: the last {shots - end:,} shots of {shots:,} are all zero, which is improbable. If the run "
        f"stopped early, cut the data to its first {end:,} shots."
    )
    return [Doubt(message, kind="improbable-zeros")]


def without_zero_tails(source: str, array: Array, ordered: Mapping[str, Column]) -> Array:
    """Return an array of 0 and 1 with NaN in place of the zeros that cannot be outcomes, and doubt it.

    Parameters
    ----------
    ordered
        The values of each axis along which failures do not become rarer, such as the cycle count.
    """
    sizes = array.sizes
    total, rows = sizes.get(SHOT, 0), [dim for dim in sizes if dim not in (SHOT, QUBIT)]
    if total < 50 or not array.size:
        return array
    # A look at the last shots settles most arrays.
    start = total - max(total // 64, min(total, 4096))
    ones, ends, taken = _scan(array, rows, start)
    if start and (ones > 0).all() and (ones * np.log((taken - start) / (ends - start)) < 6).all():
        return array
    if start:
        ones, ends, taken = _scan(array, rows, 0)
    stops, held = np.full(ones.shape, total), taken
    # If all rows end together, the one with most ones shows it for those with too few to tell.
    best, end = tuple(map(int, np.unravel_index(ones.argmax(), ones.shape))), int(ends.max())

    def evidence(row: tuple[int, ...], end: int) -> float:
        return tail_surprise(_spread_ones(array, rows, row, end), end, int(taken[row]))

    if (
        ones[best] * math.log(max(taken[best], 1) / max(end, 1)) > _IMPROBABLE
        and evidence(best, end) > _IMPOSSIBLE
    ):
        stops[...], taken = end, np.minimum(taken, end)
    surprise = ones * np.log(np.maximum(taken, 1) / np.maximum(ends, 1))
    doubts = []
    for row in map(tuple, np.argwhere(surprise > _IMPROBABLE)):
        if (found := evidence(row, int(ends[row]))) > _IMPOSSIBLE:
            stops[row] = ends[row]
        else:
            name = f"{source}, {array.path}{list(map(int, row)) or ''}"
            doubts += doubt_tail(name, found, ends[row], taken[row])
    array = replace(array, doubts=[*array.doubts, *doubts[:1]])
    for axis, dim in enumerate(rows):
        for row in map(tuple, np.argwhere((ones == 0) & (taken > 0)) if dim in ordered else ()):
            line = ones[(*row[:axis], slice(None), *row[axis + 1 :])]
            below = np.flatnonzero((line > 0) & (ordered[dim] <= ordered[dim][row[axis]]))
            if not len(below):
                continue
            other = (*row[:axis], below[ordered[dim][below].argmax()], *row[axis + 1 :])
            enough = _ONES_EXPECTED * ends[other] / taken[row]
            if ones[other] >= enough and _spread_ones(array, rows, other, ends[other]) >= enough:
                stops[row] = 0
    if (stops == total).all():
        return array
    doubt = left_out_tail(f"{source}, {array.path}", np.maximum(held - stops, 0).sum(), held.sum(), total)

    def block(index: tuple[slice, ...]) -> Column:
        values, parts = array.block(index), dict(zip(sizes, index, strict=True))
        limit = stops[tuple(parts[dim] for dim in rows)][
            tuple(slice(None) if d in rows else None for d in sizes)
        ]
        shot = np.arange(parts[SHOT].start, parts[SHOT].stop)[
            tuple(slice(None) if d == SHOT else None for d in sizes)
        ]
        return blanked(values, np.broadcast_to(shot >= limit, values.shape))

    return replace(array, block=block, doubts=[*array.doubts, doubt])


def _scan(array: Array, rows: list[str], start: int) -> tuple[Column, Column, Column]:
    """From shot `start` on, give each row's ones, and the shots up to its last one and to its last value."""
    sizes = array.sizes
    ones, ends, taken = (np.zeros([sizes[dim] for dim in rows], dtype=np.int64) for _ in range(3))
    for index in blocks(array, sizes | {SHOT: sizes[SHOT] - start}):
        index[SHOT] = slice(index[SHOT].start + start, stop := index[SHOT].stop + start)
        values, where = _by_row(array, rows, index), tuple(index[dim] for dim in rows)
        flipped = (values == 1).any(axis=-1) if values.shape[-1] > 1 else values[..., 0] == 1
        ones[where] += np.count_nonzero(flipped, axis=-1 if rows else None)
        present = ~np.isnan(values[..., 0]) if values.dtype.kind == "f" else np.ones(1, dtype=bool)
        for last, marks in ((ends, flipped), (taken, present)):
            last[where] = np.where(marks.any(axis=-1), stop - marks[..., ::-1].argmax(axis=-1), last[where])
    return ones, ends, taken


def _spread_ones(array: Array, rows: list[str], row: tuple[int, ...], end: int) -> int:
    """Return `spread_ones` for a row."""
    index = {dim: slice(0, length) for dim, length in zip(array.dims or (), array.shape, strict=True)}
    index |= {dim: slice(at, at + 1) for dim, at in zip(rows, row, strict=True)}

    def read(start: int, stop: int) -> Column:
        return np.ravel((_by_row(array, rows, index | {SHOT: slice(start, stop)}) == 1).any(axis=-1))

    return spread_ones(read, end, BLOCK_BYTES // (index[QUBIT].stop if QUBIT in index else 1))


def _by_row(array: Array, rows: list[str], index: Mapping[str, slice]) -> Column:
    """Read a block with the shape (*rows, shot, qubit)."""
    dims = array.dims or ()
    values = np.asarray(array.block(tuple(index[dim] for dim in dims)))
    values = values.transpose([dims.index(dim) for dim in (*rows, SHOT, QUBIT) if dim in dims])
    return values if QUBIT in dims else values[..., None]
