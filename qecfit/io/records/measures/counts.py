"""From the numbers that a source gives to whole counts of shots and errors."""

import re

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.names import FAILURE_MEASURES, words
from qecfit.data.notices import Remark
from qecfit.data.validate import COUNTS
from qecfit.data.values import as_counts, as_text, distinct, each, refuse, shown
from qecfit.errors import DataError
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.hints import Hint, NeedsOptions, either
from qecfit.io.records.source_table import SourceTable
from qecfit.io.text.numerals import as_numbers, decimal_evidence

_KEPT = re.compile(r"(n_|num_)?(shots_)?(keep|kept|accepted|valid|post_?selected)(_shots)?(_in_file)?")
_FLAGS = {"", "0", "1", "yes", "no", "Yes", "No", "y", "n", "Y", "N"}
_WHOLE = (*COUNTS, "successes", "count")
# The range of each measure, as its value with no failures and with nothing but failures.
SCALES = {"probability": (0, 1), "percent": (0, 100), "expectation": (1, -1), "survival": (1, 0)}
SCALES |= {"per_cycle": (0, 1), "signed_expectation": (1, -1)}


def read_numbers(table: SourceTable, options: ReadOptions) -> SourceTable:
    """Parse the numeric columns, and leave out the points that were not taken."""
    table.decimal = decimal = options.decimal or _decimal_mark(table)
    for name in _numeric(table):
        raw = table.columns[name]
        table.columns[name] = as_numbers(name, raw, decimal, table.place)
        if name in SCALES or name == "stderr":
            # A standard error is in the unit of its measure, unless its own heading says percent.
            unit = next(other for other in (name, *table.columns) if other in SCALES)
            heading = " ".join(word for n in (name, unit) for word in table.other_names.get(n, ())).lower()
            in_percent = unit == "percent" or "%" in heading or "percent" in heading
            signed = each(raw, lambda cell: isinstance(cell, str) and "%" in cell, bool)
            scale = np.where(signed, 1, 0.01 if in_percent else 1) * (100 if unit == "percent" else 1)
            if np.any(scale != 1):
                table.columns[name] = table.columns[name] * scale
    columns = table.columns
    measure = next((name for name in (*FAILURE_MEASURES, "count") if name in columns), None)
    absent = np.isnan(columns[measure]) if measure else np.zeros(len(table), dtype=bool)
    if "shots" in columns:
        nothing = absent | (columns[measure] == 0) if measure else absent
        # A preallocated array holds anything where no shots were taken, unless that is a count.
        absent |= (columns["shots"] == 0) & (nothing | (measure in SCALES))
        absent |= np.isnan(columns["shots"]) & nothing
    for name, default in (("discards", 0), ("logical_qubits", 1)):
        if name in columns:
            columns[name] = np.where(np.isnan(columns[name]), default, columns[name])
    if absent.any():
        table.notices.append(
            Remark(
                f"Left out {absent.sum():,} of {len(table):,} points as not taken (empty, NaN or no shots); "
                f"the first is {table.place(int(absent.argmax()))}.",
                kind="not-taken",
            )
        )
        return table.take(~absent)
    return table


def derive_discards(table: SourceTable, options: ReadOptions) -> None:
    """Turn a count of kept shots into `discards`, since the errors are among the kept shots only."""
    columns = table.columns
    names = [name for name in columns if _KEPT.fullmatch("_".join(words(name)))]
    if (
        len(names) != 1
        or "discards" in columns
        or "shots" not in columns
        or names[0] in options.label + options.note
    ):
        return
    # A column of yes and no says something of the whole row.
    if columns[names[0]].dtype.kind == "b" or set(map(as_text, distinct(columns[names[0]])[1])) <= _FLAGS:
        return
    kept = as_counts(
        names[0], as_numbers(names[0], columns.pop(names[0]), table.decimal or ".", table.place), table.place
    )
    shots = as_counts("shots", columns["shots"], table.place)
    refuse(
        kept > shots,
        table.place,
        lambda row: (
            f"{names[0]} is {kept[row]}, more than the {shots[row]} shots. Correct it, or pass "
            f"{spell('note', names[0])}."
        ),
    )
    columns["discards"] = shots - kept
    table.notices.append(f"Read {names[0]} as the shots left after post-selection, and the rest as discards.")


def count_from_successes(table: SourceTable) -> None:
    """Replace successes by `errors`, or by `shots` where the errors are given too."""
    columns, place = table.columns, table.place
    discards = as_counts("discards", columns["discards"], place) if "discards" in columns else 0
    if "successes" in columns:
        successes = as_counts("successes", columns.pop("successes"), place)
        if "shots" not in columns:
            columns["shots"] = successes + as_counts("errors", columns["errors"], place) + discards
            table.notices.append("Took shots as the sum of successes, errors and any discards.")
        elif "errors" not in columns:
            kept = as_counts("shots", columns["shots"], place) - discards
            refuse(
                successes > kept,
                place,
                lambda row: (
                    f"successes is {successes[row]}, more than the {kept[row]} kept shots. Correct it."
                ),
            )
            columns["errors"] = kept - successes


def gives_stderr(table: SourceTable) -> bool:
    """Say whether a standard error stands in for the shots."""
    names = table.columns.keys()
    return "stderr" in names and "shots" not in names and bool(names & SCALES.keys())


def _numeric(table: SourceTable) -> list[str]:
    names: tuple[str, ...] = _WHOLE if "pattern" in table.columns else _WHOLE[:-1]
    if gives_stderr(table):
        names += ("stderr",)
    return [name for name in table.columns if name in names or (name in SCALES and not table.exact)]


def _decimal_mark(table: SourceTable) -> str:
    """Find the decimal mark. Where 1.234 or 1,234 could be read two ways, only valid counts decide."""
    numeric = _numeric(table)
    marks, two_ways = decimal_evidence(table.columns[name] for name in numeric)
    if len(marks) == 1:
        return marks.pop()
    if table.decimal or marks:
        return table.decimal or "."
    if not two_ways:
        others = decimal_evidence(c for name, c in table.columns.items() if name not in numeric)[0]
        return "," if "," in others else "."
    valid = [mark for mark in ".," if _gives_counts(table, numeric, mark)]
    name, row = next(
        (name, int(cells.argmax()))
        for name in numeric
        if (cells := each(table.columns[name], lambda c: "." in str(c) or "," in str(c), bool)).any()
        and table.columns[name].dtype == object
    )
    example = table.columns[name][row]
    if len(valid) != 1:
        choices = [Hint("decimal", "point"), Hint("decimal", "comma")]
        raise NeedsOptions(
            f"{table.place(row)}: {name} is {shown(example)}, where the mark may set off decimals or "
            f"thousands. Name the decimal mark with {either(choices)}.",
            choices,
        )
    table.notices.append(
        Remark(
            f"Took the {'point' if valid == ['.'] else 'comma'} as the decimal mark, since only then do "
            f"values such as {shown(example)} give valid counts. {spell('decimal')} overrules this.",
            kind=f"decimal {valid[0]}",
        )
    )
    return valid[0]


def _gives_counts(table: SourceTable, numeric: list[str], mark: str) -> bool:
    try:
        numbers = {name: as_numbers(name, table.columns[name], mark, table.place) for name in numeric}
    except DataError:
        return False
    for name, column in numbers.items():
        if name in SCALES:
            if np.any(np.abs(column) > 100):
                return False
        elif np.any(column % 1 > 0):
            return False
    # One fractional count among ungrouped thousands is a slip, and no sign of a thousands separator.
    other = "," if mark == "." else "."
    cells = {name: [str(cell) for cell in distinct(table.columns[name])[1]] for name in numeric}
    grouped = [name for name in numeric if name in _WHOLE and any(other in cell for cell in cells[name])]
    if grouped and any(
        c.isdigit() and len(c) > 3 for name in {*grouped, "shots"} for c in cells.get(name, ())
    ):
        return False
    failures = numbers.get("errors", numbers.get("successes", 0))
    return not np.any(failures > numbers.get("shots", np.inf))
