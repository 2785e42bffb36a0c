"""Which cycle and which check each detector of a circuit belongs to, and where that check lies."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.measurements import Qubits, record_of

Position = tuple[float, ...]
_Place = tuple[int, Hashable, Position]  # a detector's cycle, its check, and the check's position


@dataclass(frozen=True, eq=False)
class DetectorLayout:
    """The detectors of a circuit, arranged by cycle and check.

    Attributes
    ----------
    grid
        Shape (cycles, checks): the detector's index, or -1 where the check has none in that cycle. A memory
        of K cycles usually has K + 1 rows, the last from the final readout.
    positions
        The coordinates of each check, which are empty if the circuit gives none.
    """

    grid: NDArray[np.int64]
    positions: tuple[Position, ...]


@lru_cache(maxsize=32)
def layout_of(circuit: Circuit) -> DetectorLayout:
    """Arrange a circuit's detectors by their coordinates, or else by the qubits that they measure.

    >>> import stim
    >>> text = str(stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2))
    >>> layout = layout_of(Circuit("repetition", text))
    >>> layout.grid.tolist(), layout.positions
    ([[0, 1], [2, 3], [4, 5]], ((1.0,), (3.0,)))
    """
    coordinates = [tuple(values) for _, values in sorted(circuit.parsed.get_detector_coordinates().items())]
    places = _by_coordinates(coordinates) or _by_measurements(circuit)
    rows = {time: row for row, time in enumerate(sorted({place[0] for place in places}))}
    columns: dict[Hashable, int] = {}
    positions, cells = [], []
    repeats: Counter[Hashable] = Counter()
    for time, check, position in places:
        key = (check, repeats[time, check])  # two detectors at one place and time are two checks
        repeats[time, check] += 1
        if key not in columns:
            columns[key] = len(columns)
            positions.append(position)
        cells.append((rows[time], columns[key]))
    grid = np.full((len(rows), len(columns)), -1, dtype=np.int64)
    if cells:
        grid[tuple(np.transpose(cells))] = np.arange(len(cells))
    return DetectorLayout(grid, tuple(positions))


def _by_coordinates(coordinates: Sequence[Position]) -> list[_Place]:
    """Take for time a coordinate that never falls. Return nothing if the rest name no recurring checks."""
    if len({len(values) for values in coordinates}) != 1 or len(coordinates[0]) < 2:
        return []
    table = np.array(coordinates)
    rising = np.flatnonzero((np.diff(table, axis=0) >= 0).all(axis=0))
    if not len(rising):
        return []
    axis = max(rising, key=lambda at: (len(np.unique(table[:, at])), at))
    checks = [values[:axis] + values[axis + 1 :] for values in coordinates]
    cycles = _cycles(table[:, axis].tolist(), checks)
    if not len(set(coordinates)) == len(coordinates) >= len(set(checks)) * len(set(cycles)) / 4:
        return []
    return [(cycle, check, check[:2]) for cycle, check in zip(cycles, checks, strict=True)]


def _cycles(times: list[float], checks: Sequence[Position]) -> list[int]:
    """Number the cycles. Times that go up in steps of 1 do so themselves.

    Otherwise a cycle lasts until a check recurs, so that times such as n and n + 1/2 are in the same one.
    """
    distinct, rank = np.unique(times, return_inverse=True)
    if len(distinct) < 2 or np.diff(distinct).min() == 1:
        return list(rank.tolist())
    cycles, seen, period = [], set[Position](), _period(times, checks)
    now, began = 0, times[0]
    for time, listed in groupby(zip(times, checks, strict=True), key=itemgetter(0)):
        present = [check for _, check in listed]
        if seen and (time - began >= period or not seen.isdisjoint(present)):
            now, began = now + 1, time
            seen.clear()
        seen.update(present)
        cycles += [now] * len(present)
    return cycles


def _period(times: list[float], checks: Sequence[Position]) -> float:
    """Return a little less than the usual time between two detectors of one check, or 0 if none recurs."""
    latest: dict[Position, float] = {}
    steps = []
    for time, check in zip(times, checks, strict=True):
        if check in latest:
            steps.append(time - latest[check])
        latest[check] = time
    return 0.999 * float(np.median(steps)) if steps else 0.0


def _by_measurements(circuit: Circuit) -> list[_Place]:
    """Take for a detector's check the most often measured of its qubits, and for time that qubit's turn."""
    record, coordinates = record_of(circuit), circuit.parsed.get_final_qubit_coordinates()
    latest: dict[Qubits, int] = {}
    places: list[_Place] = []
    unplaced: list[int] = []
    for bits in record.detectors:
        readings = [(record.qubits[bit], record.turn[bit]) for bit in bits if record.qubits[bit]]
        if not readings:
            # A detector of heralds or padding is no check. It joins the cycle of the next one that is.
            unplaced.append(len(places))
            places.append((places[-1][0] if places else 0, None, ()))
            continue
        qubits, turn = max(readings, key=lambda item: (record.turns[item[0]], item[1]))
        # The final readout's detector reuses the check's last measurement, and comes a cycle after it.
        latest[qubits] = max(turn, latest.get(qubits, -1) + 1)
        while unplaced:
            places[unplaced.pop()] = (latest[qubits], None, ())
        known = [coordinates[qubit][:2] for qubit in qubits if len(coordinates.get(qubit, ())) > 0]
        whole = known and len(known) == len(qubits) and len(set(map(len, known))) == 1
        places.append((latest[qubits], qubits, tuple(np.mean(known, axis=0).tolist()) if whole else ()))
    return places
