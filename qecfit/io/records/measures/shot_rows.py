"""Tables with a row for each shot."""

import numpy as np

from qecfit.core.spelling import spell
from qecfit.data.experiments import RESERVED
from qecfit.data.names import PER_SHOT
from qecfit.data.values import Column, as_text, combine_codes, each, refuse, shown
from qecfit.io.arrays.axes import RECORD
from qecfit.io.arrays.bits import SHOT, as_bits
from qecfit.io.arrays.counting import count_outcomes, how_counted
from qecfit.io.arrays.lazy import Array
from qecfit.io.arrays.tally import batch_edges, find_signs
from qecfit.io.read_options import ReadOptions
from qecfit.io.records.labels import find_annotations
from qecfit.io.records.measures.durations import with_points
from qecfit.io.records.source_table import SourceTable, stack
from qecfit.io.text.numerals import as_numbers, typed_label

_VALUES = {"0": 0.0, "1": 1.0, "+1": 1.0, "-1": -1.0, "0.0": 0.0, "1.0": 1.0, "-1.0": -1.0}
_VALUES |= {"true": 1.0, "false": 0.0, "": np.nan, "nan": np.nan}


def count_rows(table: SourceTable, options: ReadOptions) -> SourceTable:
    """Sum the rows of each setting into one record, or into consecutive batches."""
    if "cycles" not in table.columns or not len(table):
        table.columns |= dict.fromkeys(("shots", "errors"), np.zeros(len(table)))
        return table  # to be refused as incomplete
    table.columns.pop("shots", None)  # from --set; the rows themselves say how many there are
    values = {role: _values(table, role) for role in (*PER_SHOT, "discards") if role in table.columns}
    arrays = {role: Array.of(role, column, dims=(SHOT,)) for role, column in values.items()}
    signs = find_signs(table.source, [arrays], options.outcomes)
    for role, column in values.items():
        as_bits(column, lambda at, role=role: f"{table.place(*at)}, {role}", signs=role in signs)  # type: ignore[misc]
    rest = table.take(np.arange(len(table)))
    for name in (*values, "time"):
        rest.columns.pop(name, None)
    for name in [name for name in rest.columns if name not in RESERVED and name not in rest.literal]:
        rest.columns[name] = typed_label(rest.columns[name], table.decimal or ".")
    rest.columns["cycles"] = as_numbers("cycles", rest.columns["cycles"], table.decimal or ".", table.place)
    dropped = [name for name in rest.columns if name.lower().startswith(SHOT)]
    dropped += find_annotations(with_points(rest))[0]
    rest.columns = {name: column for name, column in rest.columns.items() if name not in dropped}
    group = combine_codes(list(rest.columns.values()), len(rest))
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    starts, counted = np.cumsum(sizes) - sizes, []
    # The settings that have the same number of shots make one array, with a row for each.
    for size in np.unique(sizes).tolist():
        rows = order[starts[sizes == size, None] + np.arange(size)]
        parts = {role: Array.of(role, values[role][rows], dims=(RECORD, SHOT)) for role in values}
        firsts = rows[:, batch_edges(size, options.batches)[:-1]]
        part = rest.take(firsts.ravel())
        count_outcomes(part, parts, signs, options, {}).write(part)
        if options.batches:
            part.columns["batch"] = np.indices(firsts.shape)[1].ravel()
        counted.append((part, firsts.ravel()))
    result = stack([part for part, _ in counted]).take(
        np.concatenate([rows for _, rows in counted]).argsort()
    )
    result.consumed = result.consumed | set(dropped)
    ignored = f" Not used: {', '.join(dict.fromkeys(dropped))}." if dropped else ""
    result.notices += [f"Counted each row as one shot.{ignored}", how_counted(arrays, signs)]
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
