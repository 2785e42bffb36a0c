"""CSV, TSV and other delimited text."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from qecfit.data.names import canonical
from qecfit.data.notices import Doubt
from qecfit.data.values import as_text
from qecfit.errors import DataError
from qecfit.io import limits
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.source_table import SourceTable
from qecfit.io.text.grid import HEADER_ROWS, Row, find_header, read_grid


def read_delimited(source: str, text: str, options: ReadOptions) -> SourceTable:
    """Read a table, taking as the separator the one that yields the most convincing header."""
    # The default of 128 kB is too small for the flip counts of a large block.
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_TEXT_BYTES))
    start = "".join(itertools.islice(io.StringIO(text[: 1 << 18], newline=""), HEADER_ROWS))
    if declared := re.match(r'"?sep=([,;\t|])', start):
        delimiter = declared[1]
    else:
        delimiter = _delimiter(source, start, options)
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
                    "than the one before. Check that the file is not cut short."
                )
            )
    return table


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
    ended = False

    def end() -> Iterator[str]:
        nonlocal ended
        ended = True
        yield from ()

    reader = csv.reader(itertools.chain(lines, end()), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # The reader looks past the last line only when a quoted cell is still open.
            if ended and strict:
                raise DataError(
                    f"{source}, line {number}: a quotation mark is never closed. "
                    "The file may be cut short; if not, close it or remove it."
                )
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(f"{source}, line {number}: {error}. Correct or remove the line.") from None
