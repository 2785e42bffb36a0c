"""A table of results that the terminal, the page, LaTeX and CSV each write in their own way."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qecfit.analysis.experiment_result import ExperimentResult
from qecfit.core.digits import (
    format_duration,
    format_estimate,
    format_number,
    format_p_value,
    format_paper,
    format_whole,
)
from qecfit.core.estimate import Estimate
from qecfit.report.wording.phrases import visible

Cell = Estimate | float | str | None


@dataclass(frozen=True)
class Column:
    """A heading, and how the numbers below it are written.

    Attributes
    ----------
    style
        ``"text"``; ``"label"``, for users' own text; ``"number"``; ``"fidelity"``, which is at most 1;
        ``"duration"``, in seconds; ``"whole"``, for an estimate of a count; or ``"p-value"``.
    """

    heading: str
    style: str = "number"

    @property
    def numeric(self) -> bool:
        """Whether the cells are numbers."""
        return self.style not in ("text", "label")

    def write(self, cell: Cell, *, paper: bool = False) -> str:
        """Return a cell's text. With `paper`, an estimate has one standard deviation in its last digits."""
        if cell is None:
            return ""
        if isinstance(cell, str) or not self.numeric:
            return visible(cell)
        if isinstance(cell, Estimate) and self.style == "duration":
            return format_duration(cell, paper=paper)
        if isinstance(cell, Estimate) and self.style == "whole":
            return format_whole(cell)
        if isinstance(cell, Estimate):
            return (format_paper if paper else format_estimate)(cell, at_most_one=self.style == "fidelity")
        if isinstance(cell, int):
            return f"{cell:,}"
        if self.style == "p-value":
            return format_p_value(cell)
        return format_number(cell, near_one=self.style == "fidelity")


@dataclass(frozen=True)
class Table:
    """Rows of cells under their columns. A cell of None does not apply to its row."""

    title: str
    columns: tuple[Column, ...]
    rows: tuple[tuple[Cell, ...], ...]

    @classmethod
    def of(cls, title: str, columns: Sequence[Column], rows: Iterable[Sequence[Cell]]) -> "Table":
        """Build a table from any sequences."""
        return cls(title, tuple(columns), tuple(map(tuple, rows)))

    def __bool__(self) -> bool:
        return bool(self.rows)

    def keep(self, wanted: Callable[[Column], bool] = lambda column: True) -> "Table":
        """Return the wanted columns, without those that apply to no row."""
        kept = [
            at
            for at, column in enumerate(self.columns)
            if wanted(column) and any(row[at] is not None for row in self.rows)
        ]
        return Table.of(
            self.title, [self.columns[at] for at in kept], ([r[at] for at in kept] for r in self.rows)
        )

    def without(self, *columns: Column) -> "Table":
        """Return the other columns."""
        return self.keep(lambda column: column not in columns)

    def informative(self) -> "Table":
        """Return the table without the rows in which every estimate is open from end to end."""

        def says_something(row: Sequence[Cell]) -> bool:
            estimates = [
                (c, cell) for c, cell in zip(self.columns, row, strict=True) if isinstance(cell, Estimate)
            ]
            return not estimates or any(
                cell.low
                if column.style == "fidelity"
                else (cell != Estimate() and (cell.high or 0) < 0.9) or cell.low
                for column, cell in estimates
            )

        return replace(self, rows=tuple(filter(says_something, self.rows))).keep()

    def headings(self) -> list[str]:
        """Return the columns' headings as they are shown."""
        return [visible(column.heading) for column in self.columns]

    def texts(self, *, paper: bool = False) -> list[list[str]]:
        """Return the cells as they are shown, or as a paper has them."""
        return [
            [c.write(cell, paper=paper) for c, cell in zip(self.columns, row, strict=True)]
            for row in self.rows
        ]

    def records(self, **extra: Cell) -> list[dict[str, Any]]:
        """Return the rows with every digit, and with an estimate as its value and its two ends."""
        fields: list[list[tuple[str, str | None]]] = []
        for at, column in enumerate(self.columns):
            key = re.sub(r"\W+", "_", column.heading.lower()).strip("_")
            key += "_seconds" if column.style == "duration" else ""
            if any(isinstance(row[at], Estimate) for row in self.rows):
                fields.append([(key, "value"), (f"{key}_low", "low"), (f"{key}_high", "high")])
            else:
                fields.append([(key, None)])
        taken = {*extra} | {
            key
            for c, named in zip(self.columns, fields, strict=True)
            if c.style != "label"
            for key, _ in named
        }
        for at, column in enumerate(self.columns):
            if column.style == "label":
                key = column.heading
                while key in taken:
                    key = f"label_{key}"
                taken.add(key)
                fields[at] = [(key, None)]
        return [
            {
                key: getattr(cell, part, None) if part else cell
                for cell, named in zip(row, fields, strict=True)
                for key, part in named
            }
            | extra
            for row in self.rows
        ]


def labelled(parts: Sequence[tuple[Mapping[str, Any], Table]], labels: Sequence[str]) -> Table:
    """Join tables of one kind, with these labels before each row. A column that some lack is blank."""
    columns = list(dict.fromkeys(column for _, table in parts for column in table.columns))
    rows = (
        (*(values[name] for name in labels), *map(dict(zip(table.columns, row, strict=True)).get, columns))
        for values, table in parts
        for row in table.rows
    )
    return Table.of(parts[0][1].title, [*(Column(name, "label") for name in labels), *columns], rows).keep()


def stack(
    make: Callable[[ExperimentResult], Table], experiments: Sequence[ExperimentResult], labels: Sequence[str]
) -> Table:
    """Make a table for each experiment, and join them."""
    return labelled([(experiment.labels, make(experiment)) for experiment in experiments], labels)
