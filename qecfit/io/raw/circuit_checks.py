"""Holding circuits against the cycle counts and distances of their records."""

from collections.abc import Sequence

from qecfit.core.spelling import spell
from qecfit.data.notices import Doubt
from qecfit.data.values import Column, as_text
from qecfit.errors import OptionError
from qecfit.io.raw.wording import CIRCUIT_HINT
from qecfit.io.records.source_table import SourceTable
from qecfit.io.text.numerals import parse_number
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.layout import layout_of

# A cycle may measure its checks up to this many times.
_MOST_ROUNDS = 3
# Counting the rounds of a larger circuit would take seconds.
_MOST_DETECTORS = 200_000


def check_circuits(tables: Sequence[tuple[SourceTable, Column]], *, by_option: bool) -> list[Doubt]:
    """Doubt a circuit of another length. Refuse one that is named for two cycle counts or distances."""
    lengths = _numbers(tables, "cycles")
    if by_option:
        _one_each(lengths, "{} and {} cycles", f"cycle count its own circuit, as in {CIRCUIT_HINT}")
        pattern = spell("circuit", "d{distance}_{pauli}_r{cycles}.stim")
        cure = f"distance its own circuit, as in {pattern}"
        _one_each(_numbers(tables, "distance"), "the distances {} and {}", cure)
    wrong = [(circuit, count) for circuit, count in lengths if not _may_last(circuit, count)]
    if not wrong:
        return []
    circuit, count = wrong[0]
    more = f" The same goes for {len(wrong) - 1} more of the circuits." if len(wrong) > 1 else ""
    rounds = max(_detectors_in_turn(circuit) - 1, 1)
    return [
        Doubt(
            f"cycles is {count:.0f}, but {circuit.name} has about {rounds} rounds of checks. The rate is per "
            f"cycle, so check cycles, and that the circuit is the one that ran.{more}"
        )
    ]


def _numbers(tables: Sequence[tuple[SourceTable, Column]], name: str) -> list[tuple[Circuit, float]]:
    """Return the distinct pairs of a circuit and its records' number in one column."""
    cells = dict.fromkeys(
        pair
        for table, circuits in tables
        if name in table.columns
        for pair in zip(circuits, table.columns[name], strict=True)
    )
    pairs = ((circuit, parse_number(as_text(cell), ".")) for circuit, cell in cells if circuit)
    return list(dict.fromkeys((circuit, value) for circuit, value in pairs if value is not None))


def _one_each(pairs: list[tuple[Circuit, float]], both: str, cure: str) -> None:
    found: dict[Circuit, float] = {}
    for circuit, value in pairs:
        if found.setdefault(circuit, value) != value:
            values = both.format(as_text(found[circuit]), as_text(value))
            raise OptionError(f"{circuit.name} would serve both {values}. Give each {cure}.")


def _may_last(circuit: Circuit, cycles: float) -> bool:
    if not 0 < circuit.parsed.num_detectors <= _MOST_DETECTORS:
        return True
    if circuit.is_error_model and len(layout_of(Circuit(circuit.name, circuit.text)).grid) == 1:
        return True  # without coordinates, nothing in it tells the cycles
    # The preparation and the readout may each add a detector to a check, or take one away.
    turns = _detectors_in_turn(circuit)
    return any(abs(turns - rounds * cycles) <= 2 for rounds in range(1, _MOST_ROUNDS + 1))


def _detectors_in_turn(circuit: Circuit) -> int:
    """Return the most detectors that one check has."""
    return int((layout_of(Circuit(circuit.name, circuit.text)).grid >= 0).sum(axis=0).max())
