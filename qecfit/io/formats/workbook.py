"""Excel workbooks (xlsx)."""

import itertools
import operator
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import column_index_from_string

from qecfit.core.spelling import spell
from qecfit.data.names import FAILURE_MEASURES, canonical, fold
from qecfit.data.notices import Remark
from qecfit.data.values import distinct, objects
from qecfit.errors import DataError, OptionError, QecfitError
from qecfit.io import limits
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.missing import looks_like, may_be_failures
from qecfit.io.records.source_table import Reading, Role, SourceTable, constant
from qecfit.io.text.grid import HEADER_ROWS, Row, find_header, read_grid

_MAX_ROWS = 1 << 20  # Excel's own limit
_UNSAVED = re.compile(rb"<(?:\w+:)?f(?:\s[^>]*)?(?:/>|>[^<]*</(?:\w+:)?f>)(?!\s*<(?:\w+:)?v>[^<])")
_NO_RESULT = "a formula with no saved result: open the workbook and save it"


@dataclass(frozen=True)
class _ShownPercent:
    """A number beside which its cell's format shows a percent sign."""

    value: float

    def __str__(self) -> str:
        return f"{self.value:.15g}%"


class _Workbook:
    """The sheets of an open file, read a row at a time."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.reader = self._open(saved=True)
        self.sheets = {sheet.title: sheet for sheet in self.reader.wb.worksheets}
        self.members = {sheet.name: link.target for sheet, link in self.reader.parser.find_sheets()}

    def _open(self, *, saved: bool) -> Any:
        reader = ExcelReader(self.file, read_only=True, data_only=saved, keep_links=False)
        reader.read()
        for sheet in reader.wb.worksheets:
            sheet.reset_dimensions()  # the size that a sheet declares is often wrong
        return reader

    def count_cells(self, name: str) -> int:
        """Count the filled cells of a sheet, without parsing it."""
        xml = self.reader.archive.read(self.members[name])
        return sum(xml.count(tag) for tag in (b"</v>", b"</is>", b"</x:v>", b"</x:is>"))

    def rows(self, name: str) -> Iterator[Row]:
        """Yield the numbered rows of a sheet, each up to its last filled cell."""
        # openpyxl offers merged cells only when it loads a whole workbook into memory.
        xml = self.reader.archive.read(self.members[name])
        merged: dict[int, list[tuple[int, int]]] = {}
        for letters, first, last in re.findall(rb'mergeCell ref="([A-Z]{1,2})(\d+):\1(\d+)"', xml):
            column = column_index_from_string(letters.decode()) - 1
            merged.setdefault(int(first), []).append((column, int(last)))
        # A formula without a result looks like an empty cell, unless the sheet is read a second time.
        unsaved = _UNSAVED.search(xml)
        formulas = self._open(saved=False).wb[name].iter_rows() if unsaved else itertools.repeat(())
        above: dict[int, tuple[int, Any]] = {}
        pairs = zip(self.sheets[name].iter_rows(), formulas, strict=False)
        for number, (cells, sources) in enumerate(itertools.islice(pairs, _MAX_ROWS), start=1):
            row = [_value(cell) for cell in cells]
            for at, (cell, source) in enumerate(zip(cells, sources, strict=False)):
                if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                    row[at] = _NO_RESULT
            for column, last in merged.get(number, ()):
                above[column] = (last, row[column] if column < len(row) else "")
            for column, (last, value) in above.items():
                if number <= last:
                    row += [""] * (column + 1 - len(row))
                    row[column] = value
            while row and row[-1] == "":
                row.pop()
            yield number, row


def read_workbook(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read every visible sheet that has a table of counts. Formulas give their last saved result."""
    reading.format = "Excel workbook"
    try:
        _check_archive(path)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            _read_sheets(_Workbook(file), reading, options)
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


def _read_sheets(book: _Workbook, reading: Reading, options: ReadOptions) -> None:
    sheets = book.sheets
    if options.sheet is None:
        scores = {
            name: find_header(list(itertools.islice(book.rows(name), HEADER_ROWS)), options)[0]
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
    if (cells := sum(map(book.count_cells, names))) > limits.MAX_WORKBOOK_CELLS:
        raise DataError(
            f"{reading.name} has {cells:,} filled cells, beyond the limit of {limits.MAX_WORKBOOK_CELLS:,} "
            "for a workbook. Save it as CSV."
        )
    for name in names:
        source = f"{reading.name}, sheet {name}"
        table = read_grid(source, book.rows(name), options, unit="row", ragged=True)
        _undo_shown_percent(table, options)
        table.source, table.decimal = reading.name, None
        table.contents = [f"{line} (sheet {name})" if len(sheets) > 1 else line for line in table.describe()]
        if len(names) > 1 and "sheet" not in table.columns:
            table.columns["sheet"] = constant(name, len(table))
            table.roles["sheet"] = Role.POSITION
        reading.tables.append(table)
    if len(sheets) > 1 and options.sheet is None:
        others = ", ".join(name for name in sheets if name not in names)
        reading.tables[0].notices.append(
            Remark(
                f"Read the sheet{'s' * (len(names) > 1)} {', '.join(names)} of {reading.name}"
                + (f", and not {others}" if others else "")
                + f". {spell('sheet')} picks one.",
                kind="sheets",
            )
        )


def _value(cell: Any) -> Any:
    if cell.value is None:
        return ""
    if cell.data_type == "n" and (sign := _percent_sign(cell.number_format)):
        # A cell shown as 5% holds 0.05, which a heading such as "probability (%)" must not divide again.
        return f"{cell.value * 100:.15g}%" if sign == "scales" else _ShownPercent(float(cell.value))
    return cell.value


@cache
def _percent_sign(number_format: str) -> str | None:
    """Say whether a format's percent sign scales the value by 100, or is only shown beside it."""
    section = ""
    # Quoted text, a character after a backslash, padding and brackets are single parts.
    for part in re.findall(r'"[^"]*"|[\\_*].|\[[^\]]*\]|.', number_format):
        if part == ";":
            break
        if part == "%":
            return "scales"
        section += "" if part[0] in "_*" else part
    return "shown" if "%" in section or "％" in section else None


def _undo_shown_percent(table: SourceTable, options: ReadOptions) -> None:
    """Leave a label the number that its cells hold. Only failures and their errors are taken as percent."""
    mapped = {fold(name): target for target, name in options.map.items()}
    for name, column in table.columns.items():
        target = mapped.get(fold(name)) or canonical(name)
        if column.dtype == object and any(isinstance(cell, _ShownPercent) for cell in distinct(column)[1]):
            is_rate = (
                target in (*FAILURE_MEASURES, "stderr") or may_be_failures(name) or looks_like("stderr", name)
            )
            read = str if is_rate else operator.attrgetter("value")
            table.columns[name] = objects([read(c) if isinstance(c, _ShownPercent) else c for c in column])
