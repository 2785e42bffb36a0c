import os

import pandas as pd
import pytest

from qecfit.errors import DataError
from qecfit.io import load
from qecfit.io.arrays import pickled
from tests.io.binary import COLUMNS, PLAIN, SHOTS, counts
from tests.io.support import EXPECTED, experiments, frame, totals

pytest.importorskip("tables")
pytestmark = pytest.mark.filterwarnings("ignore:object name", "ignore:(?s).*(pickle|track_times)")

LAYOUTS = [
    {},
    {"format": "table"},
    {"format": "table", "data_columns": True},
    {
        "format": "table",
        "data_columns": ["cycles", "pauli", "shots", "errors"],
        "complib": "blosc",
        "complevel": 5,
    },
]


@pytest.mark.parametrize("index", [None, "cycles", ["distance", "pauli"]])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_keeps_every_column(tmp_path, layout, index):
    table = frame() if index is None else frame().set_index(index)
    table.to_hdf(tmp_path / "a.h5", key="df", **layout)
    assert totals(load(tmp_path / "a.h5")) == EXPECTED


@pytest.mark.parametrize("layout", LAYOUTS[1:3])
def test_categories_give_their_values(tmp_path, layout):
    table = pd.DataFrame(COLUMNS).astype({"cycles": "category", "pauli": "category"})
    table.assign(note=pd.Categorical(["warm", *[None] * 5])).to_hdf(tmp_path / "a.h5", key="df", **layout)
    data = load(tmp_path / "a.h5")
    assert counts(data) == PLAIN
    assert data.note.values.tolist() == ["warm", *[""] * 5]


@pytest.mark.parametrize("layout", LAYOUTS[:3])
def test_times_booleans_and_text_are_as_in_the_frame(tmp_path, layout):
    times = pd.date_range("2025-01-31 09:30", periods=6)
    table = pd.DataFrame(COLUMNS).assign(time=times, echo=True, chip="Zürich", note=["µs", *[None] * 5])
    table = table.rename(columns={"chip": "größe"})
    table.to_hdf(tmp_path / "a.h5", key="df", **layout)
    stored, direct = load(tmp_path / "a.h5"), load(table)
    assert {name: stored[name].values.tolist() for name in direct} == {
        name: direct[name].values.tolist() for name in direct
    }
    assert experiments(stored) == experiments(direct)


@pytest.mark.parametrize("layout", LAYOUTS[:2])
def test_a_series_for_each_key(tmp_path, layout):
    for distance, table in frame().groupby("distance"):
        table.set_index(["pauli", "cycles"]).errors.to_hdf(tmp_path / "a.h5", key=f"d{distance}", **layout)
    assert totals(load(tmp_path / "a.h5", set={"shots": SHOTS})) == EXPECTED


def test_too_much_pickled_text_is_refused_with_the_cure(tmp_path, monkeypatch):
    monkeypatch.setattr(pickled, "MAX_PICKLED_VALUES", 11)
    pd.DataFrame(COLUMNS).assign(chip="a").to_hdf(tmp_path / "a.h5", key="df")
    with pytest.raises(DataError, match=r"12 pickled values .*format='table'"):
        load(tmp_path / "a.h5")


class Maker:
    """Makes a folder when it is unpickled."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_no_pickle_is_run(tmp_path):
    pd.DataFrame(COLUMNS).assign(chip=Maker(tmp_path / "ran")).to_hdf(tmp_path / "a.h5", key="df")
    with pytest.raises(DataError, match=r"cannot be read without running a pickle.*to_csv"):
        load(tmp_path / "a.h5")
    with pd.HDFStore(tmp_path / "b.h5") as store:
        store.put("df", pd.DataFrame(COLUMNS), format="table")
        store.get_storer("df").attrs.metadata = Maker(tmp_path / "ran")
    assert counts(load(tmp_path / "b.h5")) == PLAIN
    assert not (tmp_path / "ran").exists()
