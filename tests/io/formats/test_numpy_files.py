import os

import numpy as np
import pytest

from qecfit.errors import DataError
from qecfit.io import limits, load
from tests.io.binary import COLUMNS, CYCLES, PLAIN, counted, counts, doubts, outcomes
from tests.io.support import EXPECTED, frame, totals


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("pauli", ["Z", b"Z", ["Z"] * 6, np.array(["Z"] * 6, dtype=object)])
def test_an_archive_of_columns(tmp_path, write, pauli):
    write(tmp_path / "a.npz", **COLUMNS | {"pauli": pauli})
    assert counts(load(tmp_path / "a.npz")) == PLAIN


@pytest.mark.parametrize("order", "CF")
def test_outcomes(tmp_path, order):
    np.savez(tmp_path / "a.npz", outcomes=np.asarray(outcomes(), order=order), cycles=CYCLES, pauli="Z")
    assert counts(load(tmp_path / "a.npz", axes="cycles,shot")) == counted(outcomes())


def test_single_arrays(tmp_path):
    np.save(tmp_path / "table.npy", frame().to_records(index=False, column_dtypes={"pauli": "U1"}))
    assert totals(load(tmp_path / "table.npy")) == EXPECTED
    np.save(tmp_path / "matrix.npy", PLAIN)
    assert counts(load(tmp_path / "matrix.npy", columns="cycles,shots,errors", set={"pauli": "Z"})) == PLAIN
    np.save(tmp_path / "run.npy", outcomes()[0])
    data = load(tmp_path / "run.npy", map={"outcome": "run"}, set={"cycles": 1, "pauli": "Z"})
    assert counts(data) == counted(outcomes()[:1])


def test_no_pickle_is_run(tmp_path):
    class Maker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.savez(tmp_path / "a.npz", **COLUMNS, settings=Maker())
    data = load(tmp_path / "a.npz")
    assert counts(data) == PLAIN
    assert "settings: Python objects" in doubts(data)
    np.save(tmp_path / "a.npy", {"errors": Maker()})
    with pytest.raises(DataError, match="without running a pickle"):
        load(tmp_path / "a.npy")
    assert not (tmp_path / "ran").exists()


def test_too_many_records_are_refused_before_any_is_read(tmp_path, monkeypatch):
    np.savez(tmp_path / "a.npz", cycles=np.ones(2000), errors=np.full(2000, 3), shots=9, pauli="Z")
    monkeypatch.setattr(limits, "MAX_RECORDS", 1999)
    with pytest.raises(DataError, match=r"2,000 records .* limit"):
        load(tmp_path / "a.npz")


def test_a_cut_file(tmp_path):
    np.save(tmp_path / "outcomes.npy", outcomes()[0])
    os.truncate(tmp_path / "outcomes.npy", 1000)
    with pytest.raises(DataError, match="cut short"):
        load(tmp_path / "outcomes.npy", set={"cycles": 1, "pauli": "Z"})
