"""Writing CSV that a spreadsheet shows as it was meant, and undoing that on reading."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qecfit.data.values import as_text
from qecfit.io.write.atomic import PathLike, atomic_write
from qecfit.io.write.kinds import Kind

# Text that a spreadsheet or a reader would take for a formula, a comment, a number, a date or a boolean.
_MISTAKEN = re.compile(
    r"'*+(?:[=+\-@#\s＝＋－＠−].*|.*\s|true|false|nan|n/?a|null|none"
    r"|[$€£(.,]?\d[\d.,:/%\-+e'’_) \u00a0\u202f\u2009]*(?:[ap]m)?"
    r"|(?:\d+[ \-/]?)?(?:jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)[ \-/]?\d[\d \-/]*"
    r"|\d+[ \-/]?(?:jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec))",
    re.IGNORECASE | re.DOTALL,
)


def protect(text: str) -> str:
    """Put an apostrophe, the spreadsheets' mark of text, before text that would be taken for something else.

    >>> [protect(text) for text in ("=1+1", "007", "north")]
    ["'=1+1", "'007", 'north']
    """
    return "'" + text if _MISTAKEN.fullmatch(text) else text


def is_protected(cell: str) -> bool:
    """Say whether `protect` put this cell's first character there."""
    return cell.startswith("'") and bool(_MISTAKEN.fullmatch(cell, 1))


def cell_text(value: Any) -> str:
    """Write one cell. Numbers keep every digit, and what is missing is empty."""
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value)
    return str(value) if isinstance(value, int) else protect(as_text(value))


def write_columns(columns: Mapping[str, Sequence[str]], path: Path, start: str = "") -> None:
    """Write columns of cells that `cell_text` made. `start` is the text of any headings before the others."""
    plain = all(all(map(str.isascii, (name, *cells))) for name, cells in columns.items())
    # Without a byte-order mark, Excel reads a file in the local code page.
    encoding = "utf-8" if plain else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding, errors="backslashreplace") as file:
        # A spreadsheet set to split at semicolons or tabs must not find a formula in the middle of a cell.
        risky = any(";" in cell or "\t" in cell for name, cells in columns.items() for cell in {name, *cells})
        writer = csv.writer(file, quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL)
        file.write(start)
        writer.writerow(map(protect, list(columns)[start.count(",") :]))
        writer.writerows(zip(*columns.values(), strict=True))


def write_rows(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Write a dict for each row. The columns are their keys in order of appearance."""
    names = dict.fromkeys(name for row in rows for name in row)
    write_columns({name: [cell_text(row.get(name)) for row in rows] for name in names}, path)


def write_table(
    rows: Sequence[Mapping[str, Any]],
    path: PathLike,
    *,
    inputs: Iterable[PathLike] = (),
    overwrite: bool = False,
) -> None:
    """Write rows as CSV, atomically, so that text stays text in a spreadsheet and qecfit reads it back.

    Parameters
    ----------
    rows
        One dict for each row. The columns are their keys in order of appearance; None is an empty cell.
    path
        The file to write.
    inputs
        Files that must not be overwritten.
    overwrite
        Replace a file that is not a table with these columns.

    Returns
    -------
    None

    Raises
    ------
    OutputError
        If the file cannot be written. Any earlier file there is unchanged.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table([{"patch": "007", "rate": 0.002}], f"{folder}/rates.csv")
    ...     pathlib.Path(folder, "rates.csv").read_text().split()
    ['patch,rate', "'007,0.002"]
    """
    kind = Kind.table([protect(name) for name in dict.fromkeys(name for row in rows for name in row)])
    with atomic_write(path, inputs=inputs, kind=kind, overwrite=overwrite) as temporary:
        write_rows(rows, temporary)
