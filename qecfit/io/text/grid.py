"""From the rows of a text file or a worksheet to a table: the header, the data, and what surrounds them."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from qecfit.data.names import canonical, fold
from qecfit.data.notices import Doubt, Remark, Said
from qecfit.data.values import Column, as_text, distinct, each, objects, shown
from qecfit.errors import DataError
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint, NeedsOptions
from qecfit.io.records.source_table import Role, SourceTable, check_size, printable
from qecfit.io.text.numerals import parse_number
from qecfit.io.write.spreadsheet import is_protected

Row = tuple[int, Sequence[Any]]

HEADER_ROWS = 200
ATTRIBUTE_PREFIX = "qecfit:"
_ROLE = re.compile(r"(.*) \((label|annotation)\)", re.DOTALL)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_BLOCK = 2_000
_WHOLE = re.compile(r"(?:(?:0|[1-9][0-9]{0,14})\n)*+")


def header_score(cells: Sequence[Any], options: ReadOptions) -> int:
    """Count the different names in a row that qecfit knows or that ``--map`` gives."""
    mapped = {fold(name) for name in options.map.values()}
    names = [cell.strip() for cell in cells[:2000] if isinstance(cell, str) and len(cell) < 200]
    found = {
        fold(name) if fold(name) in mapped else canonical(name)
        for name in names
        if name.count(" ") < 3 or fold(name) in mapped
    }
    return len(found - {None})


def find_header(rows: Sequence[Row], options: ReadOptions) -> tuple[tuple[int, int], int]:
    """Return how much the best row looks like a header, and its index."""
    best, best_at = (-1, 0), 0
    for at, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if as_text(cell).strip()]
        numbers = sum(parse_number(as_text(cell), ".") is not None for cell in filled[:50])
        score = (header_score(cells, options), len(filled) if not numbers else 0)
        if score[0] > best[0] or (score[0] == best[0] and score[1] > best[1] and best[0] < 2 and best[1] < 3):
            best, best_at = score, at
    return best, best_at


def read_grid(
    source: str, rows: Iterable[Row], options: ReadOptions, *, unit: str, ragged: bool = False
) -> SourceTable:
    """Build a table from numbered rows.

    Parameters
    ----------
    unit
        What a row is called in messages.
    ragged
        Rows end at their last filled cell, as in a worksheet, so a short one is no sign of damage.
    """
    remaining = iter(rows)
    start = list(itertools.islice(remaining, HEADER_ROWS))
    if not any(as_text(cell).strip() for _, cells in start for cell in cells):
        raise DataError(f"{source} is empty. Check that it was saved or copied completely.")
    if options.columns:
        start.insert(0, (0, options.columns))
    (known, _), at = find_header(start[:1] if options.columns else start, options)
    numeric = sum(parse_number(as_text(cell), ".") is not None for cell in start[at][1][:50])
    if not known and numeric > 1:
        choice = Hint("columns", "cycles,pauli,shots,errors")
        shape = [
            f"{unit} {number}: {printable(', '.join(map(as_text, cells))[:200])}"
            for number, cells in start[:5]
        ]
        raise NeedsOptions(
            f"{source} has no header. Add one, or name the columns in order, as in {choice}.", [choice], shape
        )
    if not known and len({len(cells) for _, cells in start[at:] if cells}) > 3 and not ragged:
        raise DataError(
            f"{source} is no table that qecfit can read. It needs a header, such as "
            "cycles,pauli,shots,errors."
        )
    header = list(start[at][1])
    check_size(source, 0, len(header))
    notices: list[Said] = []
    if any(as_text(cell).strip() for _, cells in start[:at] for cell in cells):
        skipped = f"Skipped what stands above the header, which is {unit} {start[at][0]} of {source}."
        notices.append(Remark(skipped, kind="title"))
    names = _names(header)
    body = _data_rows(
        source, itertools.chain(start[at + 1 :], remaining), header, names, unit, ragged, notices
    )
    blocks: list[list[Column]] = []
    numbers: list[Column] = []
    literal = set()
    while block := list(itertools.islice(body, _BLOCK)):
        check_size(source, len(blocks) * _BLOCK + len(block), len(names))
        numbers.append(np.array([number for number, _ in block]))
        blocks.append([])
        for name, cells in zip(names, zip(*(cells for _, cells in block), strict=True), strict=True):
            if len(block) == _BLOCK and (whole := _whole_numbers(cells)) is not None:
                blocks[-1].append(whole)
                continue
            codes, values = distinct(objects(cells))
            if any(value[:1] == "'" and is_protected(value) for value in values if type(value) is str):
                literal.add(name)
                values = [_clean(value) for value in values]
            else:
                values = [value.strip() if type(value) is str else value for value in values]
            blocks[-1].append(objects(values)[codes])
    if not blocks:
        raise DataError(
            f"{source} has no rows of data below {unit} {start[at][0]}, "
            f"{shown(','.join(map(as_text, header)))}. It needs a header, such as "
            "cycles,pauli,shots,errors, and a row for each record."
        )
    lines = np.concatenate(numbers)
    columns = dict(zip(names, map(_join_blocks, zip(*blocks, strict=True)), strict=True))
    if _ends_in_sums(columns):
        notices.append(Remark(f"Skipped the totals in {source}: {unit} {lines[-1]}.", kind="totals"))
        columns = {name: column[:-1] for name, column in columns.items()}
    table = SourceTable(source, {}, lambda row: f"{source}, {unit} {lines[row]}", notices)
    for name, column in columns.items():
        _add_column(table, name, column, name in literal)
    return _without_comments(table, unit)


def _whole_numbers(cells: Sequence[Any]) -> Column | None:
    """Convert text that is the plain spelling of whole numbers, which are far quicker to work with."""
    if set(map(type, cells)) != {str} or not cells[0].isdigit():
        return None
    lines = "\n".join(cells) + "\n"
    plain = _WHOLE.fullmatch(lines) and lines.count("\n") == len(cells)
    return np.array(list(map(int, cells)), dtype=np.int64) if plain else None


def _join_blocks(blocks: Sequence[Column]) -> Column:
    """Join a column's blocks, as whole numbers if all of them are that, and else as they were written."""
    whole = [block if block.dtype != object else _whole_numbers(block.tolist()) for block in blocks]
    if len(blocks) > 1 and all(block is not None for block in whole):
        return np.concatenate([block for block in whole if block is not None])
    return np.concatenate([block if block.dtype == object else each(block, str) for block in blocks])


def _ends_in_sums(columns: dict[str, Column]) -> bool:
    """Say whether the last row is called a total and sums even the cycle counts, so it looks like data."""
    if not any(_SUMMARY.fullmatch(as_text(column[-1])) for column in columns.values()):
        return False
    cycles = next((column for name, column in columns.items() if canonical(name) == "cycles"), ())
    numbers = [parse_number(as_text(cell), ".") or 0 for cell in cycles]
    return len(numbers) > 2 and 0 < numbers[-1] == sum(numbers[:-1])


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell[1:] if is_protected(cell) else cell.strip()
    return cell


def _names(header: Sequence[Any]) -> list[str]:
    names: list[str] = []
    for at, cell in enumerate(header):
        name = as_text(_clean(cell))
        if at == 0 and name[:1] in ("#", "%") and not is_protected(as_text(cell)):
            name = name[1:].strip()  # NumPy's savetxt writes the header as a comment
        name = name or f"unnamed_{at + 1}"
        while name in names:
            name += " "  # the same spelling, so that a second `errors` is asked about and not ignored
        names.append(name)
    return names


def _data_rows(
    source: str,
    rows: Iterable[Row],
    header: list[Any],
    names: list[str],
    unit: str,
    ragged: bool,
    notices: list[Said],
) -> Iterator[Row]:
    width, plain_header = len(header), [as_text(cell).strip().casefold() for cell in header]
    needed = max((at + 1 for at, name in enumerate(names) if canonical(name)), default=1)
    known = [canonical(name) for name in names]
    key = next((known.index(name) for name in ("cycles", "shots") if name in known), 0)
    after_gap, short, skipped = False, [], []
    number = count = 0
    for number, cells in rows:
        # Nearly every row is plain data, and has to pass quickly.
        cell = cells[key] if len(cells) == width else None
        if type(cell) is int or (type(cell) is str and cell.rstrip().removesuffix(".0").isdigit()):
            after_gap, count = False, count + 1
            yield number, cells
            continue
        texts = [as_text(cell).strip() for cell in cells]
        filled = [text for text in texts if text]
        if not filled or (len(filled) == 1 and filled[0].startswith("```")):
            after_gap = True
            continue
        if [text.casefold() for text in texts[:width]] == plain_header:
            continue
        if len(filled) > 2 and {text.casefold() for text in filled} == set(plain_header) - {""}:
            raise DataError(
                f"{source}, {unit} {number}: a second header has the columns in another order. "
                "Save the tables as separate files, and give them all."
            )
        remark = len(filled) == 1 and width > 2 and after_gap and parse_number(filled[0], ".") is None
        summary = _SUMMARY.fullmatch(filled[0]) and any(
            canonical(name) in ("cycles", "pauli") and text in ("", filled[0])
            for name, text in zip(names, texts, strict=False)
        )
        if remark or summary or (filled[0].startswith("#") and (len(cells) != width or len(filled) == 1)):
            skipped.append(number)
            continue
        if any(texts[width:]) or (len(cells) < needed and not ragged):
            cure = (
                "Quote any cell that holds the separator."
                if len(cells) > width
                else "The file may be cut short."
            )
            raise DataError(
                f"{source}, {unit} {number}: {len(cells)} cells, {shown(','.join(texts))}, where the header "
                f"has {width}. {cure} Correct or remove the {unit}."
            )
        if len(cells) < width:
            short.append(number)
        after_gap, count = False, count + 1
        yield number, [*cells[:width], *[""] * (width - len(cells))]
    if short == [number] and count > 1 and not ragged:
        notices.append(
            Doubt(
                f"{source}, {unit} {number}, is the last and has fewer cells. Is the file cut short?",
                kind="short-row",
            )
        )
    if skipped:
        listed = ", ".join(map(str, skipped[:5])) + (", ..." if len(skipped) > 5 else "")
        notices.append(Remark(f"Skipped remarks or totals in {source}: {unit} {listed}.", kind="totals"))


def _add_column(table: SourceTable, name: str, column: Column, literal: bool) -> None:
    if name.startswith(ATTRIBUTE_PREFIX):
        key, value = name.removeprefix(ATTRIBUTE_PREFIX), next(filter(None, map(as_text, column)), "")
        table.attrs[key] = int(value == "1") if key == "simulated" else value
        return
    if name.startswith("unnamed_") and not any(map(as_text, distinct(column)[1])):
        return
    if (declared := _ROLE.fullmatch(name)) and declared[1] not in table.columns:
        name = declared[1]
        table.roles[name] = Role(declared[2])
    table.columns[name] = column
    if literal:
        table.literal.add(name)


def _without_comments(table: SourceTable, unit: str) -> SourceTable:
    """Drop rows that were commented out, unless the first column holds things like #1 throughout."""
    if not table.columns or (first := next(iter(table.columns))) in table.literal:
        return table
    codes, values = distinct(table.columns[first])
    commented = np.array([isinstance(value, str) and value.startswith("#") for value in values])[codes]
    if commented.all() or not commented.any():
        return table
    table.notices.append(
        Doubt(
            f"skipped {commented.sum():,} {unit}s that start with #; "
            f"the first is {table.place(int(commented.argmax()))}.",
            kind="commented",
        )
    )
    return table.take(~commented)
