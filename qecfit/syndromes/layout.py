"""Which cycle and which check each detector of a circuit belongs to, and where that check lies."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import stim
from numpy.typing import NDArray

from qecfit.syndromes.circuit import Circuit

Position = tuple[float, ...]
_Place = tuple[float, Hashable, Position]  # a detector's time, its check, and the check's position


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

    >>> text = str(stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2))
    >>> layout = layout_of(Circuit("repetition", text))
    >>> layout.grid.tolist(), layout.positions
    ([[0, 1], [2, 3], [4, 5]], ((1.0,), (3.0,)))
    """
    parsed = circuit.parsed
    coordinates = [tuple(values) for _, values in sorted(parsed.get_detector_coordinates().items())]
    places = _by_coordinates(coordinates) or _by_measurements(parsed)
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
    cells = len(set(checks)) * len(np.unique(table[:, axis]))
    if not len(set(coordinates)) == len(coordinates) >= cells / 4:
        return []
    return [(values[axis], check, check[:2]) for values, check in zip(coordinates, checks, strict=True)]


def _by_measurements(circuit: stim.Circuit) -> list[_Place]:
    """Take for a detector's check the most often measured of its qubits, and for time that qubit's turn."""
    measured: list[tuple[tuple[int, ...], int]] = []  # the qubits of each measurement, and their turn
    turns: Counter[tuple[int, ...]] = Counter()
    detectors = []
    for instruction in circuit.flattened():
        if instruction.name == "DETECTOR":
            detectors.append([measured[target.value] for target in instruction.targets_copy()])
        elif instruction.num_measurements:
            for group in instruction.target_groups():
                qubits = tuple(target.value for target in group)
                measured.append((qubits, turns[qubits]))
                turns[qubits] += 1
    coordinates = circuit.get_final_qubit_coordinates()
    latest: dict[tuple[int, ...], int] = {}
    places: list[_Place] = []
    for measurements in detectors:
        qubits, turn = max(measurements, key=lambda item: (turns[item[0]], item[1]), default=((), 0))
        # The final readout's detector reuses the check's last measurement, and comes a cycle after it.
        latest[qubits] = max(turn, latest.get(qubits, -1) + 1)
        known = [coordinates[qubit][:2] for qubit in qubits if len(coordinates.get(qubit, ())) > 0]
        whole = known and len(known) == len(qubits) and len(set(map(len, known))) == 1
        places.append((latest[qubits], qubits, tuple(np.mean(known, axis=0).tolist()) if whole else ()))
    return places
