"""An exported table keeps its name and its columns.

A line of columns.txt has a stored results file, a table, and the columns that a release exported for it.
"""

import csv
from pathlib import Path

import pytest

import qecfit

FOLDER = Path(__file__).parent
PINNED = [line.split() for line in (FOLDER / "columns.txt").read_text("utf-8").splitlines()]


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("stored", sorted({line[0] for line in PINNED}))
def test_no_column_has_gone(stored, tmp_path):
    analysis = qecfit.load_results(FOLDER / f"{stored}.h5")
    qecfit.export_tables(analysis, tmp_path)
    qecfit.save_results(analysis, tmp_path / "results.csv")
    now = {path.name: rows(path)[0].keys() for path in tmp_path.glob("*.csv")}
    then = [(table, column) for name, table, *columns in PINNED if name == stored for column in columns]
    assert [(table, column) for table, column in then if column not in now.get(table, ())] == []
