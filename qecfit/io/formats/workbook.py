"""Excel workbooks (xlsx)."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from qecfit.core.spelling import spell
from qecfit.data.names import fold
from qecfit.errors import DataError, OptionError, QecfitError
from qecfit.io import limits
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading, Role, constant
from qecfit.io.text.grid import HEADER_ROWS, Row, find_header, read_grid

_MAX_ROWS = 1 << 20  # Excel's own limit
_NO_RESULT = "a formula with no saved result: open the workbook and save it"


def read_workbook(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read every visible sheet that has a table of counts. Formulas give their last saved result."""
    reading.format = "Excel workbook"
    try:
        _check_archive(path)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            values, formulas = (
                openpyxl.load_workbook(file, read_only=True, data_only=saved, keep_links=False)
                for saved in (True, False)
            )
            _read_sheets(values, formulas, reading, options)
    except QecfitError:
        raise
    except Exception as error:  # openpyxl passes on whatever zipfile, zlib and its XML parser raise
        raise DataError(f"{path} is a damaged workbook ({error}). Save it again, or as CSV.") from error


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise DataError(
                f"{path} is an archive, but no xlsx workbook. Unpack it, or save the table as xlsx or CSV."
            )
        if sum(item.file_size for item in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
            raise DataError(
                f"{path} unpacks to more than the limit of {limits.MAX_WORKBOOK_BYTES:,} bytes. Use CSV."
            )


def _read_sheets(values: Any, formulas: Any, reading: Reading, options: ReadOptions) -> None:
    sheets = {sheet.title: sheet for sheet in values.worksheets}
    if options.sheet is None:
        scores = {
            name: find_header(list(itertools.islice(_rows(sheet, formulas[name]), HEADER_ROWS)), options)[0]
            for name, sheet in sheets.items()
            if sheet.sheet_state == "visible"
        }
        best = max(scores, key=scores.__getitem__)
        names = [
            name for name in scores if name == best or scores[name][0] >= max(min(scores[best][0], 3), 2)
        ]
    elif not (names := [name for name in sheets if fold(name) == fold(options.sheet)]):
        raise OptionError(
            f"{reading.name} has no sheet {options.sheet!r}. Pass {spell('sheet')} with one of "
            f"{', '.join(sheets)}."
        )
    for name in names:
        source = f"{reading.name}, sheet {name}"
        table = read_grid(source, _rows(sheets[name], formulas[name]), options, unit="row", ragged=True)
        table.source, table.decimal = reading.name, None
        table.contents = [f"{line} (sheet {name})" if len(sheets) > 1 else line for line in table.describe()]
        if len(names) > 1 and "sheet" not in table.columns:
            table.columns["sheet"] = constant(name, len(table))
            table.roles["sheet"] = Role.POSITION
        reading.tables.append(table)
    if len(sheets) > 1 and options.sheet is None:
        others = ", ".join(name for name in sheets if name not in names)
        reading.tables[0].notices.append(
            f"Read the sheet{'s' * (len(names) > 1)} {', '.join(names)} of {reading.name}"
            + (f", and not {others}" if others else "")
            + f". {spell('sheet')} picks one."
        )


def _rows(sheet: Any, with_formulas: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    with_formulas.reset_dimensions()
    merged, above = _merged_down(sheet), {}
    pairs = zip(sheet.iter_rows(), with_formulas.iter_rows(), strict=True)
    for number, (cells, sources) in enumerate(itertools.islice(pairs, _MAX_ROWS), start=1):
        row = [
            _NO_RESULT
            if cell.value is None and source.data_type == "f" and cell.data_type != "str"
            else _value(cell)
            for cell, source in zip(cells, sources, strict=True)
        ]
        for column, last in merged.get(number, ()):
            above[column] = (last, row[column] if column < len(row) else "")
        for column, (last, value) in above.items():
            if number <= last:
                row += [""] * (column + 1 - len(row))
                row[column] = value
        while row and row[-1] == "":
            row.pop()
        yield number, row


def _merged_down(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """Return, by first row, the column and last row of each cell that is merged with those below it."""
    merged: dict[int, list[tuple[int, int]]] = {}
    # openpyxl offers merged cells only when it loads a whole workbook into memory.
    with sheet._get_source() as xml:
        for letters, first, last in re.findall(rb'mergeCell ref="([A-Z]{1,2})(\d+):\1(\d+)"', xml.read()):
            column = column_index_from_string(letters.decode()) - 1
            merged.setdefault(int(first), []).append((column, int(last)))
    return merged


def _value(cell: Any) -> Any:
    if cell.value is None:
        return ""
    # A cell shown as 5% holds 0.05, which a heading such as "probability (%)" must not divide again.
    if cell.data_type == "n" and "%" in cell.number_format and '"%"' not in cell.number_format:
        return f"{cell.value * 100:.15g}%"
    return cell.value
