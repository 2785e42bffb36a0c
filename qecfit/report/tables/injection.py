"""The table of errors that the single-cycle protocol must inject."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from qecfit.core.injection import Injection
from qecfit.core.spelling import spell
from qecfit.errors import ModelError, OutputError
from qecfit.io.write.atomic import PathLike
from qecfit.io.write.spreadsheet import write_table
from qecfit.report.tables.table import Cell, Column, Table

_MOST_ROWS = 16


def injection_table(injections: Sequence[Injection], *, whole: bool = False) -> Table:
    """Return the errors that occur. Unless the table is `whole`, the rarer ones share one row."""
    occurring = [one for one in injections if one.probability > 0]
    shown = occurring if whole else occurring[:_MOST_ROWS]
    rows: list[tuple[Cell, ...]] = [(one.syndrome, one.error, one.probability) for one in shown]
    if rest := occurring[len(rows) :]:
        total = math.fsum(one.probability for one in rest)
        rows.append((f"{len(rest):,} more", "in JSON and CSV", total))
    columns = [Column("syndrome", "text"), Column("error", "text"), Column("probability", "fidelity")]
    return Table.of("To inject in the single-cycle protocol", columns, rows)


def write_injections(
    injections: Sequence[Injection], path: PathLike, inputs: Iterable[PathLike], *, overwrite: bool
) -> None:
    """Write the whole table as CSV, with every digit."""
    if not injections:
        raise ModelError(
            "The model's output syndrome depends on its input, so it has no f1 and no errors to inject. "
            f"Without {spell('injections')}, the warning no-marginal-independence says what to change."
        )
    if Path(path).suffix.lower() != ".csv":
        raise OutputError(f"The errors to inject are written as CSV, not to {path}. End the name in .csv.")
    write_table(injection_table(injections, whole=True).records(), path, inputs=inputs, overwrite=overwrite)
