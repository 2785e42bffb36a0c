"""Reading a calibration: a TOML file of durations that names a table of qubits and one of couplers."""

import math
import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

from qecfit.data.delays import split_unit
from qecfit.data.values import as_text
from qecfit.errors import DataError, did_you_mean
from qecfit.io.formats.delimited import read_delimited
from qecfit.io.read_options import ReadOptions, read_toml
from qecfit.io.sniffing import check_exists
from qecfit.io.text.encodings import read_text
from qecfit.io.text.numerals import decimal_evidence, parse_number
from qecfit.syndromes.noise.calibration import DeviceTables, QubitCalibration

_TABLES = ("qubits", "couplers")
_DURATIONS = ("one_qubit_gate", "two_qubit_gate", "readout")
# An error rate beyond this is surely a fidelity or a percentage.
_LARGEST_ERROR = 0.4


def read_calibration(path: Path) -> tuple[DeviceTables, list[Path], list[str]]:
    """Return the calibration, its files, and a remark on each table that has columns which were not used."""
    content = read_toml(path, "calibration")
    _require_keys(content, (*_TABLES, "durations"), (), f"{path}")
    for name in _TABLES:
        if not isinstance(content[name], str):
            raise DataError(
                f'{path}: {name} is {content[name]!r}. Name a table, as in {name} = "{name}.csv".'
            )
    of_qubits, of_couplers = tables = [_Table(path.parent / content[name]) for name in _TABLES]
    qubits, names = _qubits(of_qubits)
    shortest = min(row.t1 for row in qubits.values())
    calibration = DeviceTables(
        qubits,
        _couplers(of_couplers, names),
        _durations(content["durations"], path, shortest),
        names,
        (str(of_qubits.path), str(of_couplers.path)),
    )
    remarks = [f"{one.path.name}: left out {', '.join(one.unused)}." for one in tables if one.unused]
    return calibration, [path, *(one.path for one in tables)], remarks


class _Table:
    """A text table whose columns are found whatever their case and punctuation."""

    def __init__(self, path: Path) -> None:
        check_exists(path)
        self.path, self._table = path, read_delimited(str(path), read_text(path, []), ReadOptions())
        if not len(self._table):
            raise DataError(f"{path} has no rows. Give one for each qubit, or for each pair.")
        self.unused = list(self._table.columns)
        marks, _ = decimal_evidence(self._table.columns.values())
        self._decimal = self._table.decimal or ("," if marks == {","} else ".")

    def rows(self) -> Iterator[tuple[int, str]]:
        """Yield each row's number, and its place for messages."""
        return ((row, self._table.place(row)) for row in range(len(self._table)))

    def find(self, wanted: str) -> str | None:
        """Return the name of a column as the table spells it."""
        name = next((name for name in self._table.columns if _plain(name) == _plain(wanted)), None)
        self.unused = [other for other in self.unused if other != name]
        return name

    def require(self, wanted: str) -> str:
        """Return the name of a column that must be there."""
        if name := self.find(wanted):
            return name
        hint = did_you_mean(wanted, self.unused) or f" It has {', '.join(self._table.columns)}."
        raise DataError(f"{self.path} has no column {wanted} in its header row.{hint}")

    def times(self, wanted: str) -> tuple[str, float]:
        """Return the name of a column of times, and the seconds in its unit."""
        for column in self._table.columns:
            stem, seconds = split_unit(column)
            if seconds and _plain(stem) == wanted:
                return self.require(column), seconds
        if name := self.find(wanted):
            raise DataError(
                f"{self.path}, header row: the column {name} has no unit. Name it {name}_us, or end it in "
                "_ns, _ms or _s."
            )
        return self.require(f"{wanted}_us"), 1e-6

    def text(self, row: int, column: str) -> str:
        """Return a cell as it is written."""
        return as_text(self._table.columns[column][row]).strip()

    def number(self, row: int, column: str) -> float:
        """Return a cell's number, or NaN."""
        cell = self._table.columns[column][row]
        value = parse_number(cell, self._decimal) if isinstance(cell, str) else cell
        return math.nan if value is None else float(value)

    def refusal(self, row: int, column: str, cure: str) -> DataError:
        """Refuse a cell."""
        return DataError(f"{self._table.place(row)}: {column} is {self.text(row, column) or 'empty'}. {cure}")

    def index(self, row: int, column: str) -> int:
        """Return a cell that is the circuit's index of a qubit."""
        if not ((value := self.number(row, column)) >= 0 and value.is_integer()):
            raise self.refusal(row, column, "Give the qubit's index in the circuits.")
        return int(value)

    def error_rate(self, row: int, column: str) -> float:
        """Return a cell that is a probability of error, in percent if the cell or its column says so."""
        in_percent = "%" in column and not self.text(row, column).endswith("%")
        if not 0 <= (value := self.number(row, column) / (100 if in_percent else 1)) <= _LARGEST_ERROR:
            cure = f"Give the error, not the fidelity, from 0 to {_LARGEST_ERROR}: 0.005, or 0.5%."
            raise self.refusal(row, column, cure)
        return value


def _qubits(table: _Table) -> tuple[dict[int, QubitCalibration], dict[int, str]]:
    index, name, times = table.require("qubit"), table.find("name"), [table.times("t1"), table.times("t2")]
    errors = [table.require("gate_error"), table.require("readout_error"), table.find("reset_error")]
    qubits, names = {}, {}
    places: dict[Hashable, str] = {}
    for row, place in table.rows():
        qubit = table.index(row, index)
        _first_time(f"qubit {qubit}", place, places)
        for column, _ in times:
            if not table.number(row, column) > 0:
                raise table.refusal(row, column, f"Give a time above 0 for qubit {qubit}.")
        t1, t2 = (table.number(row, column) * seconds for column, seconds in times)
        if t2 > 2 * t1 * (1 + 1e-9):
            cure = f"That is above twice the T1 of qubit {qubit}, which no qubit can have. Check both."
            raise table.refusal(row, times[1][0], cure)
        qubits[qubit] = QubitCalibration(t1, t2, *(table.error_rate(row, one) for one in errors if one))
        if name and table.text(row, name):
            names[qubit] = table.text(row, name)
            _first_time(f"the name {names[qubit]}", place, places)
    return qubits, names


def _couplers(table: _Table, names: dict[int, str]) -> dict[frozenset[int], float]:
    ends, error = [table.require("qubit_a"), table.require("qubit_b")], table.require("gate_error")
    # A name that is a number would be taken for an index.
    by_name = {name: qubit for qubit, name in names.items() if not name.isdecimal()}
    couplers = {}
    places: dict[Hashable, str] = {}
    for row, place in table.rows():
        pair = sorted(
            by_name[text] if (text := table.text(row, end)) in by_name else table.index(row, end)
            for end in ends
        )
        _first_time(f"the pair {pair[0]},{pair[1]}", place, places)
        couplers[frozenset(pair)] = table.error_rate(row, error)
    return couplers


def _durations(given: Any, path: Path, shortest_t1: float) -> dict[str, float]:
    _require_keys(given, _DURATIONS, ("reset",), f"{path}, [durations]")
    for name, value in given.items():
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < shortest_t1:
            raise DataError(
                f"{path}, [durations]: {name} is {value!r}. Give seconds, such as 60e-9, and less than the "
                f"shortest T1, which is {shortest_t1:.3g} s."
            )
    return {name: float(value) for name, value in given.items()}


def _require_keys(given: Any, needed: tuple[str, ...], optional: tuple[str, ...], place: str) -> None:
    known = [*needed, *optional]
    for key in given if isinstance(given, dict) else ():
        if key not in known:
            hint = did_you_mean(key, known) or f" The keys are {', '.join(known)}."
            raise DataError(f"{place} has the unknown key {key!r}.{hint}")
    if lacking := [key for key in needed if not isinstance(given, dict) or key not in given]:
        raise DataError(f"{place} lacks {', '.join(lacking)}. Add {'them' if len(lacking) > 1 else 'it'}.")


def _first_time(what: str, place: str, places: dict[Hashable, str]) -> None:
    if places.setdefault(what, place) != place:
        raise DataError(f"{place} repeats {what} of {places[what]}. Keep one row.")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
