"""The kinds of file that qecfit writes, and how an earlier one of each is recognised."""

import csv
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from qecfit.io.sniffing import is_hdf5

DATA_VERSION = "qecfit_format_version"
RESULTS_VERSION = "qecfit_results_version"
# A lab's table may have the same columns as a saved dataset, but no other program quotes the first alone.
DATA_HEADER = '"cycles",pauli,'
_END_BYTES = 1 << 18


@dataclass(frozen=True)
class Kind:
    """A kind of output, which may replace an earlier one of its kind unasked.

    Attributes
    ----------
    name
        What messages call it, as in "a report".
    matches
        Says whether a file that exists is of this kind.
    """

    name: str
    matches: Callable[[Path], bool]

    @classmethod
    def marked(cls, name: str, pattern: str) -> "Kind":
        """Make the kind of file whose start matches a regular expression."""
        return cls(name, lambda path: bool(re.match(pattern, _ends(path), re.DOTALL)))

    @classmethod
    def table(cls, columns: Sequence[str]) -> "Kind":
        """Make the kind of CSV file that has just these columns."""
        return cls("a table with these columns", lambda path: _header(path) == list(columns))


def _ends(path: Path) -> str:
    """Return the text of a file, without the middle of a large one."""
    with path.open("rb") as file:
        start = file.read(_END_BYTES)
        file.seek(max(path.stat().st_size - _END_BYTES, len(start)))
        return (start + file.read()).decode("utf-8-sig", errors="replace")


def _header(path: Path) -> list[str]:
    try:
        return next(csv.reader(_ends(path).splitlines(keepends=True)), [])
    except csv.Error:
        return []


def _keys(path: Path) -> set[str]:
    """Return the keys at the top of a JSON file, or none for any other file."""
    try:
        return set(json.loads(path.read_bytes())) if _ends(path).startswith("{") else set()
    except (ValueError, RecursionError):
        return set()


def _attributes(path: Path) -> set[str]:
    """Return the names of the attributes at the top of an HDF5 file, or none for any other file."""
    if not is_hdf5(path):
        return set()
    import h5py

    try:
        with path.open("rb") as stream, h5py.File(stream) as file:
            return set(file.attrs)
    except (OSError, ValueError, KeyError, RuntimeError, OverflowError):
        return set()


def _is_data(path: Path) -> bool:
    names = _attributes(path)
    return (
        DATA_VERSION in names
        or names == {"simulated", "model", "seed"}
        or _ends(path).startswith(DATA_HEADER)
    )


def _is_results(path: Path) -> bool:
    return (
        RESULTS_VERSION in _attributes(path)
        or {"version", "method", "options", "experiments", "provenance"} <= _keys(path)
        or _is_results_header(_header(path))
    )


def _is_results_header(names: list[str]) -> bool:
    # A column after qecfit's last one is the user's own work.
    ours = {"error_per_cycle_low", "f1_low", "theorem", "confidence", "simulated"}
    return ours <= set(names) and names[-1] in ("warnings", "markovian", "gain_high")


def _is_exported_table(path: Path) -> bool:
    latex = re.fullmatch(r"% .*\n% [\d,]+ experiments?\b.*\n(?s:.*)\\end\{tabular\}\s*", _ends(path))
    return bool(latex) or _header(path)[-3:] == ["method", "confidence", "simulated"]


def _is_figure(path: Path) -> bool:
    """Tell qecfit's figures from a user's own matplotlib figures, which carry a date or another maker."""
    text = _ends(path)
    return (
        "Software\0qecfit" in text
        or ("/Producer (Matplotlib" in text and "/CreationDate" not in text)
        or bool(re.search(r'version="1.1">\s*<defs>.*?</defs>\s*<g id="figure_1">', text, re.DOTALL))
    )


DATA = Kind("a dataset", _is_data)
SIMULATED = Kind(
    "a simulated dataset",
    lambda path: (
        _is_data(path)
        and not {"simulated", "qecfit:simulated"}.isdisjoint({*_attributes(path), *_header(path)})
    ),
)
RESULTS = Kind("results", _is_results)
EXPORTED_TABLE = Kind("an exported table", _is_exported_table)
FIGURE = Kind("a figure", _is_figure)
REPORT = Kind.marked(
    "a report",
    r"<!DOCTYPE html>.{,300}default-src 'none'; img-src data:;.{,100}<link rel=\"icon\" href=\"data:,\">",
)
