"""The named orders in which bits may be stored, and how each is undone."""

import math
from collections.abc import Sequence

import numpy as np

from qecfit.core.spelling import spell
from qecfit.errors import OptionError, did_you_mean
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.lags import Integers
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.measurements import record_of
from qecfit.syndromes.packing import Packed

Order = tuple[str, ...]
Shapes = Sequence[tuple[int, ...]]

AS_STORED = "as-stored"
MEANINGS = {
    "big-endian": "the first bit of each byte in its highest place",
    "reversed": "the last bit of each shot first",
    "swapped-axes": "all cycles of one check before the next check",
    "reversed-cycles": "the last cycle first",
    "reversed-checks": "the last check of each cycle first",
    "reversed-data": "the last bit of the final readout first",
    "data-first": "the final readout before the cycles",
}
# The orders that are tried. Of two that do the same to a circuit's bits, the earlier is named.
CANDIDATES: tuple[Order, ...] = (
    *((name,) for name in MEANINGS),
    ("reversed-checks", "reversed-data"),
    ("reversed-cycles", "data-first"),
    ("reversed-cycles", "reversed-checks", "reversed-data"),
    ("swapped-axes", "data-first"),
    ("reversed", "big-endian"),
)


def parse_order(names: Sequence[str]) -> Order:
    """Check the names that a user gave, which combine. `AS_STORED` changes nothing.

    >>> parse_order(["Big_Endian"]), parse_order(["as-stored"])
    (('big-endian',), ())
    """
    order = tuple(name.strip().lower().replace("_", "-") for name in names)
    for name in order:
        if name not in (*MEANINGS, AS_STORED):
            raise OptionError(
                f"{spell('bit_order')} is {name!r}. Give {AS_STORED}, or any of {', '.join(MEANINGS)}."
                + did_you_mean(name, MEANINGS)
            )
    return tuple(name for name in order if name != AS_STORED)


def places(order: Order, circuit: Circuit, role: str, shapes: Shapes = ()) -> Integers:
    """Return where each of the circuit's bits lies in a stored row.

    Parameters
    ----------
    role
        ``"measurements"`` or ``"detections"``.
    shapes
        The shape of one shot in each stored array. An array with several axes shows the cycles and checks.
        Otherwise the circuit does.

    Examples
    --------
    >>> circuit = Circuit("two cycles", "M 1 3\\nM 1 3\\nM 0 2 4")
    >>> places(("swapped-axes", "data-first"), circuit, "measurements").tolist()
    [3, 5, 4, 6, 0, 1, 2]
    """
    swapped, parsed = "swapped-axes" in order, circuit.parsed
    width = parsed.num_measurements if role == "measurements" else parsed.num_detectors
    has_axes = any(len(shape) > 1 for shape in shapes) and sum(map(math.prod, shapes)) == width
    if has_axes and "data-first" not in order:
        part, cycle, check = _by_shapes(shapes, swapped)
    else:
        part, cycle, check = _by_measurements(circuit) if role == "measurements" else _by_detectors(circuit)
    backwards = np.where(part < max(part.max(), 1), "reversed-checks" in order, "reversed-data" in order)
    keys = [-cycle if "reversed-cycles" in order else cycle, np.where(backwards, -check, check)]
    stored = np.arange(width)
    if set(order) - {"reversed", "big-endian"}:
        stored = np.lexsort([*(keys if swapped else keys[::-1]), -part if "data-first" in order else part])
    where = np.argsort(stored[::-1] if "reversed" in order else stored)
    # A last byte that is not full has been put right by the reader, which alone sees its padding.
    return where ^ 7 if "big-endian" in order and width % 8 == 0 else where


def rearranged(rows: Packed, where: Integers) -> Packed:
    """Take from bit-packed rows the bits at these places."""
    bits = np.unpackbits(rows, axis=1, count=len(where), bitorder="little")
    return np.packbits(bits.take(where, axis=1), axis=1, bitorder="little")


def _by_shapes(shapes: Shapes, swapped: bool) -> Integers:
    """Return the array, the cycle and the check of each bit, in shape (3, bits)."""
    labels = []
    for part, shape in enumerate(shapes):
        size, cycles = math.prod(shape), 1 if len(shape) < 2 else shape[-1] if swapped else shape[0]
        labels.append([np.full(size, part), *np.divmod(np.arange(size), max(size // max(cycles, 1), 1))])
    return np.hstack(labels)


def _by_detectors(circuit: Circuit) -> Integers:
    grid = layout_of(circuit).grid
    if (width := int((grid >= 0).sum())) % grid.shape[1] == 0:
        return _by_shapes([(width // grid.shape[1], grid.shape[1])], swapped=False)
    cycle, check = np.argwhere(grid >= 0)[np.argsort(grid[grid >= 0])].T
    return np.array([np.zeros_like(cycle), cycle, check])


def _by_measurements(circuit: Circuit) -> Integers:
    """The final readout is a part of its own: the qubits that are read once, or else the last instruction."""
    record = record_of(circuit)
    rank = {qubits: at for at, qubits in enumerate(dict.fromkeys(record.qubits))}
    final = np.array([record.turns[qubits] == 1 for qubits in record.qubits], dtype=np.int64)
    if final.all():
        final[: -record.last_layer] = 0
    return np.array([final, record.turn, [rank[qubits] for qubits in record.qubits]])
