"""Tables with a row for each shot."""

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.experiments import RESERVED
from qecfit.data.names import PER_SHOT
from qecfit.data.values import Column, as_text, combine_codes, each, first_rows, refuse, shown
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.tally import FLIPS, SHOT, find_signs
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.labels import find_annotations
from qecfit.io.records.source_table import SourceTable
from qecfit.io.text.numerals import as_numbers, typed_label

_VALUES = {"0": 0.0, "1": 1.0, "+1": 1.0, "-1": -1.0, "0.0": 0.0, "1.0": 1.0, "-1.0": -1.0}
_VALUES |= {"true": 1.0, "false": 0.0, "": np.nan, "nan": np.nan}


def count_rows(table: SourceTable, options: ReadOptions) -> SourceTable:
    """Sum the rows of each setting into one record, or into consecutive batches."""
    if "cycles" not in table.columns:
        table.columns |= dict.fromkeys(("shots", "errors"), np.zeros(len(table)))
        return table  # to be refused as incomplete
    table.columns.pop("shots", None)  # from --set; the rows themselves say how many there are
    values = {role: _values(table, role) for role in (*PER_SHOT, "discards") if role in table.columns}
    arrays = {role: Array.of(role, column, dims=(SHOT,)) for role, column in values.items()}
    signs = find_signs(table.source, [arrays], options.outcomes)
    flips, taken = np.zeros(len(table), dtype=bool), np.ones(len(table), dtype=bool)
    for role, column in values.items():
        refuse(
            column == (0 if role in signs else -1),
            table.place,
            lambda row, role=role: (
                f"{role} is {shown(values[role][row])}. Write either 0 and 1, or +1 and -1."
            ),  # type: ignore[misc]
        )
        taken &= ~np.isnan(column)
        if role in FLIPS:
            flips ^= column == (-1 if role in signs else 1)
    kept = taken & (values.get("keep", 1) == 1) & (values.get("discards", 0) == 0)
    rest = table.take(np.arange(len(table)))
    for name in (*values, "time"):
        rest.columns.pop(name, None)
    for name in [name for name in rest.columns if name not in RESERVED and name not in rest.literal]:
        rest.columns[name] = typed_label(rest.columns[name], table.decimal or ".")
    rest.columns["cycles"] = as_numbers("cycles", rest.columns["cycles"], table.decimal or ".", table.place)
    dropped = [name for name in rest.columns if name.lower().startswith(SHOT)]
    dropped += find_annotations(rest)[0]
    rest.columns = {name: column for name, column in rest.columns.items() if name not in dropped}
    group = combine_codes(list(rest.columns.values()), len(rest))
    if options.batches:
        sizes, rank = np.bincount(group), np.empty(len(group), dtype=np.int64)
        rank[np.argsort(group, kind="stable")] = np.arange(len(group)) - np.repeat(
            np.cumsum(sizes) - sizes, sizes
        )
        rest.columns["batch"] = rank * options.batches // sizes[group]
        group = combine_codes([group, rest.columns["batch"]], len(rest))
    result = rest.take(first_rows(group))
    result.consumed = result.consumed | set(dropped)
    result.columns |= {"shots": np.bincount(group, taken), "errors": np.bincount(group, flips & kept)}
    if values.keys() & {"keep", "discards"}:
        result.columns["discards"] = np.bincount(group, taken & ~kept)
    used = " XOR ".join(role for role in FLIPS if role in values)
    ignored = f" Not used: {', '.join(dict.fromkeys(dropped))}." if dropped else ""
    flip = "-1" if "outcome" in signs else "1"
    result.notices.append(f"Counted each row as one shot, failed where {used} is {flip}.{ignored}")
    return result


def _values(table: SourceTable, role: str) -> Column:
    column = table.columns[role]
    values = each(column, lambda cell: _VALUES.get(as_text(cell).lower(), np.inf), float)
    refuse(
        np.isinf(values),
        table.place,
        lambda row: (
            f"{role} is {shown(column[row])}. Write 0/1, true/false or +1/-1. For counts of flip patterns, "
            f"pass {spell('map', {'pattern': 'NAME', 'count': 'NAME'})}."
        ),
    )
    return values
