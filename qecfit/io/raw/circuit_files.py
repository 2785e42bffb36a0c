"""Finding the stim circuit of each record."""

import hashlib
import os
import string
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import stim

from qecfit.core.spelling import spell
from qecfit.data.experiments import PACKED
from qecfit.data.names import canonical
from qecfit.data.values import as_text, combine_codes, first_rows, objects
from qecfit.errors import DataError, OptionError, did_you_mean
from qecfit.io.raw.wording import common_pattern
from qecfit.io.records.columns import find, names_of
from qecfit.io.records.source_table import Reading, SourceTable
from qecfit.io.sniffing import Source, check_exists
from qecfit.io.text.encodings import read_text, with_plain_line_ends
from qecfit.io.text.numerals import typed_value
from qecfit.syndromes.circuit import Circuit

_IN_MEMORY = (stim.Circuit, stim.DetectorErrorModel)
_MAX_CIRCUIT_BYTES = 1 << 27
_NOT_SETTINGS = (*PACKED, "shots", "errors", "discards", "flip_counts", "run")


@dataclass
class CircuitFinder:
    """Reads each circuit once, and remembers the files.

    Attributes
    ----------
    given
        The ``circuit`` option: a pattern of file names, a `stim.Circuit` or its error model, a function from
        a dict of a record's settings to any of these, or None.
    """

    given: Any
    files: dict[Path, Circuit] = field(default_factory=dict)

    def for_rows(self, table: SourceTable) -> np.ndarray:
        """Return each row's `Circuit`."""
        if isinstance(self.given, str | os.PathLike):
            names = [_column_for(name, table) for name in _fields(os.fspath(self.given))]
        elif isinstance(self.given, _IN_MEMORY):
            names = []
        elif callable(self.given):
            names = [name for name in table.columns if name not in _NOT_SETTINGS]
        else:
            raise OptionError(
                f"{spell('circuit')} is {self.given!r}. Give a pattern of file names, a stim.Circuit, or a "
                "function of a record's settings."
            )
        keys = [table.columns[name] for name in (*names, "flip_counts") if name in table.columns]
        if table.raw is not None and not isinstance(self.given, _IN_MEMORY):
            keys.append(objects([_own_folder(table, row) for row in range(len(table))]))
        codes = combine_codes(keys, len(table))
        return objects([self._for_row(table, int(row), names) for row in first_rows(codes)])[codes]

    def read(self, path: Path) -> Circuit:
        """Read one circuit file."""
        if path not in self.files:
            check_exists(path)
            try:
                text = with_plain_line_ends(read_text(path, [], limit=_MAX_CIRCUIT_BYTES))
            except DataError:
                raise DataError(
                    f"{path} is not a stim circuit: it is not text, or has over {_MAX_CIRCUIT_BYTES:,} "
                    "bytes. Give a .stim or .dem file."
                ) from None
            except OSError as error:
                raise DataError(
                    f"Cannot read the circuit {path}: {error.strerror}. Check the path."
                ) from None
            Circuit(str(path), text).parsed  # noqa: B018 (a fault is named with the whole path)
            # Google's releases give every circuit the same name, so the folder is part of it.
            name = "/".join(path.parts[-2:]) if path.name.startswith("circuit_") else path.name
            self.files[path] = Circuit(name, text)
        return self.files[path]

    def reading(self) -> Reading:
        """Return the files that were read, with one source for all that the option named."""
        reading = Reading("circuits", files=list(map(str, self.files)))
        if self.files and self.given is not None:
            texts = "\0".join(sorted(circuit.text for circuit in self.files.values()))
            name = "circuits" if callable(self.given) else os.fspath(self.given)
            reading.sources = [Source(name, hashlib.sha256(texts.encode()).hexdigest())]
        return reading

    def _for_row(self, table: SourceTable, row: int, names: list[str]) -> Circuit:
        settings = {name: _setting(table, name, row) for name in names}
        chosen = self.given(settings) if callable(self.given) else self.given
        if isinstance(chosen, _IN_MEMORY):
            cycles = as_text(table.columns["cycles"][row])
            return Circuit(f"the circuit of {cycles} cycles" if names else "the circuit", str(chosen))
        if not isinstance(chosen, str | os.PathLike):
            raise OptionError(f"The function given as circuit returned {chosen!r}. Return a stim.Circuit.")
        pattern = os.fspath(chosen)
        spellings = [pattern]
        if not callable(self.given):
            as_written = {name: as_text(table.columns[name][row]) for name in names}
            lower = settings | {"pauli": str(settings.get("pauli")).lower()}
            spellings = [_fill(pattern, table, settings | also) for also in ({}, lower)]
            spellings.insert(1, _fill(pattern, table, settings, as_written))
        paths = [Path(os.path.expanduser(spelling)) for spelling in spellings]
        beside = Path(table.source) if os.path.isdir(table.source) else Path(table.source).parent
        folders = [Path(), beside, *([Path(own)] if (own := _own_folder(table, row)) else [])]
        for path in (folder / path for folder in folders for path in paths):
            if os.path.isfile(path):
                return self.read(path)
        others = os.listdir(paths[0].parent)[:1000] if os.path.isdir(paths[0].parent) else []
        fitting = common_pattern([name for name in others if name.endswith(paths[0].suffix or ".stim")])
        hint = did_you_mean(paths[0].name, others)
        if fitting and "{" in fitting and fitting != Path(pattern).name and not callable(self.given):
            hint = f" The files there are named as {fitting}."
        raise DataError(
            f"The circuit {paths[0]} does not exist. {table.place(row)} needs it."
            + hint
            + f" Add the file, correct {spell('circuit')}, or leave the record out with {spell('where')}."
        )


def _own_folder(table: SourceTable, row: int) -> str:
    """Return the folder that holds a record's files in one of Google's releases, or nothing."""
    shots = None if table.raw is None else table.raw[row]
    return shots.source if shots and shots.source != table.source and os.path.isdir(shots.source) else ""


def _fields(pattern: str) -> list[str]:
    try:
        return [name for _, name, _, _ in string.Formatter().parse(pattern) if name is not None]
    except ValueError as error:
        raise OptionError(f"{spell('circuit', pattern)}: {error}. Write a name as {{cycles}}.") from None


def _column_for(wanted: str, table: SourceTable) -> str:
    name = find(wanted, names_of(table)) or canonical(wanted)
    if name not in table.columns or name in _NOT_SETTINGS:
        known = [name for name in table.columns if name not in _NOT_SETTINGS]
        raise OptionError(
            f"{spell('circuit')} names {{{wanted}}}, which {table.source} does not have. "
            f"It has {', '.join(known)}."
        )
    return str(name)


def _setting(table: SourceTable, name: str, row: int) -> Any:
    """Return a record's setting as a number if it is one. Its Pauli is the basis that it was read in."""
    text = as_text(table.columns[name][row]).strip()
    if name == "pauli":
        joint = as_text(table.columns["flip_counts"][row]) if "flip_counts" in table.columns else ""
        return (joint.split()[0] if joint and "I" in text else text).upper()
    value = typed_value(text)
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _fill(
    pattern: str, table: SourceTable, settings: dict[str, Any], as_written: dict[str, str] | None = None
) -> str:
    """Fill in names as `str.format` does, but with no access to attributes."""
    pieces = []
    for literal, wanted, form, _ in string.Formatter().parse(pattern):
        pieces.append(literal)
        if wanted is not None:
            name = _column_for(wanted, table)
            try:
                pieces.append(
                    as_written[name] if as_written and not form else format(settings[name], form or "")
                )
            except (ValueError, TypeError):
                raise OptionError(
                    f"{spell('circuit', pattern)}: {wanted} is {settings[name]!r}, which cannot be written "
                    f"in the format {form!r}. Correct the pattern."
                ) from None
    return "".join(pieces)
