import sys

import pandas as pd
import pytest

import qecfit
from tests.io.support import EXPECTED, frame, totals

pytest.importorskip("pyarrow")


@pytest.mark.parametrize(
    "stored",
    [
        frame(),
        frame().set_index(["distance", "pauli"]),
        frame().astype({"pauli": "category", "errors": "Int64"}).rename(columns={"cycles": "Rounds"}),
    ],
)
def test_a_table_is_read_as_its_frame(stored, tmp_path):
    stored.to_parquet(tmp_path / "counts.parquet")
    assert totals(qecfit.load(tmp_path / "counts.parquet")) == EXPECTED


def test_a_bad_value_a_damaged_file_and_a_missing_library_are_named(tmp_path, monkeypatch):
    path = tmp_path / "counts.parquet"
    pd.DataFrame({"cycles": [1, 2], "pauli": "Z", "shots": 9, "errors": [1, 10]}).to_parquet(path)
    with pytest.raises(qecfit.DataError, match=r"counts.parquet, row 1: errors is 10"):
        qecfit.load(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(qecfit.DataError, match="damaged Parquet"):
        qecfit.load(path)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(qecfit.DataError, match=r"qecfit\[parquet\]"):
        qecfit.load(path)
