"""Laying out text and tables within a terminal's width."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby, takewhile

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from qecfit.data.experiments import describe_labels
from qecfit.report.tables.table import Table
from qecfit.report.wording.phrases import visible

_GAP = "  "
_WIDEST_TEXT = 100
_LONG_CELL = 45
# What a line break must not part: a value and its interval, a range, a limit, a flag and its value.
_WORD = re.compile(
    r"( *)(\S+ \[\S+, \S+\]\S*|[\d.e-]+ to [\d.]\S*|(?:\(?[a-z]\w? )?[<>=]=? \S+|--\S+ [^\s-]\S*|[^ ]+)"
)


def wrap(text: str, width: int) -> list[str]:
    """Break text into lines of at most `width` columns.

    >>> wrap("The rate is 0.71 [0.70, 0.72] per cycle.", 20)
    ['The rate is', '0.71 [0.70, 0.72]', 'per cycle.']
    """
    lines = [""]
    for space, word in _WORD.findall(text):
        if lines[-1] and cell_len(lines[-1] + space + word) <= width:
            lines[-1] += space + word
        else:
            lines += _chopped(word, width)
    return lines[1:] or [""]


class Printer:
    """Prints text as it is, never as markup, and never cuts or folds a number."""

    def __init__(self, console: Console | None) -> None:
        self.console = console or Console(highlight=False)
        self.width = max(self.console.width, 40)

    def line(
        self, text: str = "", style: str = "", *, lead: str = "", lead_style: str = "", indent: int = 0
    ) -> None:
        """Print a paragraph. Its first line starts with `lead`, and the others are indented as far."""
        indent = max(indent, cell_len(lead))
        for at, line in enumerate(wrap(visible(text), min(self.width, _WIDEST_TEXT) - indent)):
            start = _padded("" if at else lead, indent)
            self._print(Text.assemble((start, lead_style), (line, style)))

    def lines(self, texts: Iterable[str]) -> None:
        """Print a paragraph for each text."""
        for text in texts:
            self.line(text)

    def heading(self, text: str, style: str = "bold") -> None:
        """Start a section."""
        self.line()
        self.line(text, style)

    def fits(self, table: Table) -> bool:
        """Say whether all of a table's columns fit side by side."""
        return _width(_widths(table)) <= self.width

    def table(self, table: Table) -> None:
        """Print a table. If it is too wide, labels go above their rows, and columns into several blocks."""
        if not table:
            return
        self.heading(table.title)
        headings, rows, widths = table.headings(), table.texts(), _widths(table)
        if self.fits(table):
            self._block([headings], widths, range(len(widths)), style="dim")
            self._block(rows, widths, range(len(widths)))
            return
        labels = len(list(takewhile(lambda column: column.style == "label", table.columns)))
        prose = max(widths[labels:]) > _LONG_CELL
        for columns in [[]] if prose else self._column_groups(widths, labels):
            if not prose:
                self._block([headings], widths, columns, bool(labels), "dim")
            for values, block in groupby(rows, key=lambda row: row[:labels]):
                if labels:
                    self.line(describe_labels(dict(zip(headings, values, strict=False))))
                if prose:
                    for row in block:
                        self.line(": ".join(filter(None, row[labels:])), lead="- ")
                else:
                    self._block(block, widths, columns, bool(labels))

    def _column_groups(self, widths: Sequence[int], key: int) -> list[list[int]]:
        """Split the columns after `key` into groups that fit. Each starts with that one."""
        groups = [[key]]
        for at in range(key + 1, len(widths)):
            if len(groups[-1]) > 1 and _width([0, *(widths[c] for c in (*groups[-1], at))]) > self.width:
                groups.append([key])
            groups[-1].append(at)
        return groups

    def _block(
        self,
        rows: Iterable[list[str]],
        widths: Sequence[int],
        columns: Sequence[int],
        inset: bool = False,
        style: str = "",
    ) -> None:
        lines = (_GAP * inset + _GAP.join(_padded(row[at], widths[at]) for at in columns) for row in rows)
        self._print(Text("\n".join(line.rstrip() for line in lines), style))

    def _print(self, text: Text) -> None:
        text.rstrip()
        if not self.console.encoding.startswith("utf"):
            text.plain = text.plain.replace("µ", "u")
        self.console.print(text, soft_wrap=True)


def _chopped(word: str, width: int) -> list[str]:
    # Rich's chop_cells would serve, but some of its releases return the characters in reverse.
    pieces = [word[:1]]
    for character in word[1:]:
        if cell_len(pieces[-1] + character) > width:
            pieces.append("")
        pieces[-1] += character
    return pieces


def _padded(text: str, width: int) -> str:
    return text + " " * (width - cell_len(text))


def _widths(table: Table) -> list[int]:
    return [max(map(cell_len, cells)) for cells in zip(table.headings(), *table.texts(), strict=True)]


def _width(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)
