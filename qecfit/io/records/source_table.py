"""What every reader hands over: named columns, and where each row came from."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from qecfit.data.experiments import RESERVED
from qecfit.data.notices import Said
from qecfit.data.values import Column, Place, as_text, distinct
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.records.hints import Hint
from qecfit.io.sniffing import Source

SOURCE_FILE = "source_file"


class Role(Enum):
    """What the source says of a column that is not one of qecfit's own."""

    LABEL = "label"
    ANNOTATION = "annotation"
    SETTING = "setting"  # chosen by the experimenter, like sinter's metadata: a label unless named as a note
    CONTEXT = "context"  # like a file's attributes: a label only if experiments would merge without it
    POSITION = "position"  # like a group's name: the same, but tried last


@dataclass
class SourceTable:
    """Columns of one length.

    Attributes
    ----------
    source, place
        The file's name, and a function that names a row within it, the file included.
    literal
        Columns whose text stays text even if it looks like numbers.
    other_names
        Further names under which a column may be recognised or mapped, such as its long name.
    consumed
        Names that ``--map`` referred to and the reader has dealt with already.
    decimal
        The decimal mark, where the format fixes it.
    joint
        Each row with ``flip_counts`` stands for all Paulis of its basis, even though it has `errors`.
    exact
        The names are qecfit's own and need no interpretation.
    advice
        For a name that may be missing, the line and the hints that the reader would offer.
    raw
        Each row's `RawShots` or None. They are decoded once the rows are named and selected.
    patterns
        Each row's kept shots by flip pattern, or None. They become ``flip_counts`` once it has a basis.
    """

    source: str
    columns: dict[str, Column]
    place: Place
    notices: list[Said] = field(default_factory=list)
    roles: dict[str, Role] = field(default_factory=dict)
    literal: set[str] = field(default_factory=set)
    other_names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    consumed: set[str] = field(default_factory=set)
    attrs: dict[str, Any] = field(default_factory=dict)
    contents: list[str] = field(default_factory=list)
    decimal: str | None = "."
    joint: bool = False
    exact: bool = False
    advice: dict[str, tuple[str, list[Hint]]] = field(default_factory=dict)
    raw: Column | None = None
    patterns: Column | None = None

    @classmethod
    def stored(
        cls, source: str, columns: dict[str, Column], place: Place, notes: Container[str], **details: Any
    ) -> "SourceTable":
        """Take back a dataset that qecfit made, in which all but the `notes` are labels."""
        roles = {n: Role.ANNOTATION if n in notes else Role.LABEL for n in columns if n not in RESERVED}
        return cls(source, columns, place, roles=roles, literal=set(columns), exact=True, **details)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()) if self.raw is None else self.raw)

    @property
    def undecoded(self) -> bool:
        """Whether the shots and errors are still to come from raw bits."""
        return self.raw is not None and not all(shots is None or shots.counted for shots in self.raw)

    def take(self, which: Column) -> "SourceTable":
        """Return the rows picked by a mask or by indices, which keep their places."""
        rows, place = np.flatnonzero(which) if which.dtype == bool else which, self.place
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            place=lambda row: place(int(rows[row])),
            raw=None if self.raw is None else self.raw[rows],
            patterns=None if self.patterns is None else self.patterns[rows],
        )

    def describe(self) -> list[str]:
        """List what the source holds, a line for each column or array."""
        return self.contents or [f"{name}: {preview(column)}" for name, column in self.columns.items()]


@dataclass
class Reading:
    """One input as its reader saw it. Readers fill it as they go, so `inspect` has it after a failure too.

    Attributes
    ----------
    files
        Every file that it refers to, none of which may be overwritten.
    """

    name: str
    format: str = ""
    contents: list[str] = field(default_factory=list)
    tables: list[SourceTable] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)


def printable(text: str) -> str:
    """Keep a file's control characters away from the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def preview(column: Column) -> str:
    """Show the first few distinct values of a column."""
    values = distinct(column[:10_000])[1]
    texts = [f"{v:.6g}" if isinstance(v, float) else as_text(v)[:40] or "(empty)" for v in values[:6]]
    return printable(", ".join(texts)) + (", ..." if len(values) > 6 else "")


def constant(value: Any, size: int) -> Column:
    """Make a column that holds one value throughout."""
    column = np.empty(size, dtype=type(value) if isinstance(value, float | bool | np.number) else object)
    column.fill(value)
    return column


def check_size(source: str, rows: int, columns: int, cells: int = limits.MAX_CELLS) -> None:
    """Refuse a table beyond the limits, before it is built."""
    if rows > limits.MAX_RECORDS or columns > limits.MAX_COLUMNS or rows * columns > cells:
        raise DataError(
            f"{source}: {rows:,} records of {columns:,} columns are beyond the limits of "
            f"{limits.MAX_RECORDS:,} records, {limits.MAX_COLUMNS:,} columns and {cells:,} "
            "cells. Split or reduce the data."
        )


def stack(tables: Sequence[SourceTable], defaults: dict[str, Any] | None = None) -> SourceTable:
    """Put tables below one another. A column that some lack is blank there, or has its default."""
    if len(tables) == 1:
        return tables[0]
    starts = np.cumsum([0, *map(len, tables)])
    names = list(dict.fromkeys(name for table in tables for name in table.columns))
    check_size(tables[0].source, int(starts[-1]), len(names))
    columns = {}
    for name in names:
        blank = (defaults or {}).get(name)
        parts = [t.columns[name] if name in t.columns else constant(blank, len(t)) for t in tables]
        if len({part.dtype for part in parts}) > 1:
            parts = [part.astype(object) for part in parts]
        columns[name] = np.concatenate(parts)
    places = [table.place for table in tables]

    def place(row: int) -> str:
        which = int(np.searchsorted(starts, row, side="right")) - 1
        return places[which](row - int(starts[which]))

    def joined(parts: list[Column | None]) -> Column | None:
        if all(part is None for part in parts):
            return None
        sized = zip(parts, map(len, tables), strict=True)
        return np.concatenate([constant(None, size) if part is None else part for part, size in sized])

    return replace(
        tables[0],
        columns=columns,
        raw=joined([table.raw for table in tables]),
        patterns=joined([table.patterns for table in tables]),
        place=place,
        notices=list(dict.fromkeys(notice for table in tables for notice in table.notices)),
        roles={name: role for table in tables for name, role in table.roles.items()},
        literal={name for table in tables for name in table.literal},
        other_names={name: more for table in tables for name, more in table.other_names.items()},
        consumed={name for table in tables for name in table.consumed},
    )
