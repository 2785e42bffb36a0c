"""CSV, TSV and other delimited text."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from qecfit.data.names import canonical
from qecfit.data.notices import Doubt, Said
from qecfit.data.values import as_text
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import Reading, SourceTable
from qecfit.io.text.encodings import read_text
from qecfit.io.text.grid import HEADER_ROWS, Row, find_header, read_grid


def read_table_file(path: Path, reading: Reading, options: ReadOptions) -> None:
    """Read a CSV file, or other delimited text."""
    notices: list[Said] = []
    text = read_text(path, notices, encoding=options.encoding)
    reading.format = "text table"
    reading.tables = [read_delimited(reading.name, text, options)]
    reading.tables[0].notices[:0] = notices


def read_delimited(source: str, text: str, options: ReadOptions) -> SourceTable:
    """Read a table, taking as the separator the one that yields the most convincing header."""
    start = "".join(itertools.islice(io.StringIO(text[: 1 << 18], newline=""), HEADER_ROWS))
    if declared := re.match(r'"?sep=([,;\t|])', start):
        delimiter = declared[1]
    else:
        delimiter = _delimiter(source, start, options)
    _check_length(source, text, start, delimiter, options)
    table = read_grid(source, _rows(source, text, delimiter, True), options, unit="line")
    table.decimal = "." if delimiter == "," else None
    if not text.endswith(("\n", "\r")) and len(table) > 1 and table.columns:
        name, column = list(table.columns.items())[-1]
        last, before = as_text(column[-1]), as_text(column[-2])
        if canonical(name) and not last and before:
            raise DataError(
                f"{table.place(len(table) - 1)}: the file ends before {name}. It may be cut short."
            )
        if canonical(name) and last.isdigit() and len(last) < len(before):
            table.notices.append(
                Doubt(
                    f"{source} ends without a line break, and its last {name}, {last}, has fewer digits "
                    "than the one before. Check that the file is not cut short.",
                    kind="cut-short",
                )
            )
    return table


def _check_length(source: str, text: str, start: str, delimiter: str, options: ReadOptions) -> None:
    """Refuse a table beyond the limits by counting its lines, which takes no time beside reading them."""
    if len(text) < min(limits.MAX_TEXT_ROWS, limits.MAX_TEXT_CELLS):
        return
    ends = len(re.findall(r"\r\n|\r|\n", start))
    lines = text.count("\r" if start.count("\n") < ends / 2 else "\n") + (text[-1] not in "\r\n")
    sample = list(_rows(source, start, delimiter, False))
    number, header = (0, options.columns) if options.columns else sample[find_header(sample, options)[1]]
    if (rows := lines - number) > limits.MAX_TEXT_ROWS or rows * len(header) > limits.MAX_TEXT_CELLS:
        raise DataError(
            f"{source}: {rows:,} rows of {len(header):,} columns are beyond the limits of a text table, "
            f"{limits.MAX_TEXT_ROWS:,} records and {limits.MAX_TEXT_CELLS:,} cells. Sum repeats, or use HDF5."
        )


def _delimiter(source: str, start: str, options: ReadOptions) -> str:
    samples = {mark: list(_rows(source, start, mark, False)) for mark in ";\t|, "}
    scores = {mark: find_header(rows, options)[0] for mark, rows in samples.items()}
    if options.columns or not any(known for known, _ in scores.values()):
        # With no names to go by, take the first separator that most lines have.
        usual = (
            m for m, rows in samples.items() if 2 * sum(len(cells) > 1 for _, cells in rows) >= len(rows)
        )
        return next(usual, ",")
    best = max(",;\t|", key=scores.__getitem__)
    # Spaces also pad cells and stand within names, so they separate only if nothing else does.
    if scores[best][0] < min(2, scores[" "][0]) and (scores[best][1] < 2 or scores[" "][0] > 2):
        return " "
    return best


def _rows(source: str, text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    # StringIO would hold four bytes for each letter.
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    if delimiter == " ":
        lines = (re.sub(r"^#\s+(?=\w)", "#", line.strip().replace("\t", " ")) for line in lines)
    ended, longest = False, csv.field_size_limit()
    long_rows: list[list[str]] = []

    def short_lines() -> Iterator[str]:
        """Pass on the lines that csv takes. A longer one, as of flip counts, is split apart from it."""
        nonlocal ended
        for line in lines:
            if len(line) > longest:
                long_rows.append(_split_long_line(line, delimiter))
            yield "" if long_rows else line
        ended = True

    reader = csv.reader(short_lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # The reader looks past the last line only when a quoted cell is still open.
            if ended and strict:
                raise DataError(
                    f"{source}, line {number}: a quotation mark is never closed. "
                    "The file may be cut short; if not, close it or remove it."
                )
            yield number, long_rows.pop() if long_rows and not cells else cells
            number = reader.line_num + 1
    except (csv.Error, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        if strict:
            cure = "Check for a quotation mark that is never closed."
            raise DataError(f"{source}, line {number}: {error}. {cure}") from None


def _split_long_line(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.rstrip("\r\n").split(delimiter)
    if re.sub(r'"[^"]*"', "", line).count(delimiter) > limits.MAX_COLUMNS:
        raise csv.Error(f"more than the limit of {limits.MAX_COLUMNS:,} columns")
    frame = pd.read_csv(
        io.StringIO(line), sep=delimiter, header=None, dtype=object, na_filter=False, skipinitialspace=True
    )
    return list(frame.iloc[0])
