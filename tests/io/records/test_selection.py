from datetime import date

import pandas as pd
import pytest

from qecfit.errors import QecfitError
from qecfit.io import load
from tests.io.support import write

TIMES = ["2026-10-31T23:00", "2026-11-01T08:00", "2026-11-01T22:30", "2026-11-02T00:00", "2026-12-01T09:00"]
TABLE = pd.DataFrame(
    {"cycles": [0, 1, 2, 3, 10], "pauli": list("XZZZY"), "shots": 100, "errors": 1, "time": TIMES}
    | {"p": [0.001, 0.002, 0.1 + 0.2, 0.002, 0.001], "bin": ["<5", "<5", "high", "high", "high"]}
)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("cycles>2", [3, 10]),
        ({"cycles": ">=2"}, [2, 3, 10]),
        (["cycles > 0", "cycles<=3"], [1, 2, 3]),
        ({"cycles": ">0,<3"}, [1, 2]),
        ("cycles!=1,2", [0, 3, 10]),
        (["cycles=1,2,3", "cycles<3"], [1, 2]),
        ("pauli!=z", [0, 10]),
        ("p<=0.3", [0, 1, 2, 3, 10]),
        ("p>1e-3", [1, 2, 3]),
        ("time>=2026-11-01", [1, 2, 3, 10]),
        ("time<=2026-11-01", [0, 1, 2]),
        ("time>2026-11-01", [3, 10]),
        ("time=2026-11-01", [1, 2]),
        ({"time": date(2026, 11, 1)}, [1, 2]),
        ("time=2026-11", [1, 2, 3]),
        ("time<2026-11-01 22:30", [0, 1]),
        ("time>=2026-11-01T10:00+02:00", [1, 2, 3, 10]),
        ("bin=<5", [0, 1]),
    ],
)
def test_conditions(tmp_path, where, kept):
    assert load(write(tmp_path, TABLE.to_csv(index=False)), where=where).cycles.values.tolist() == kept


@pytest.mark.parametrize("kind", ["datetime", "seconds", "zoned"])
def test_dates_in_other_forms(kind):
    times = pd.to_datetime(TABLE.time)
    column = {
        "datetime": times,
        "seconds": (times - pd.Timestamp(0)).dt.total_seconds(),
        "zoned": TABLE.time + "-08:00",
    }[kind]
    assert load(TABLE.assign(time=column), where="time<=2026-11-01").cycles.values.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("cycles>10", "no record has cycles>10"),
        ("time>01/11/2026", "Give a number, or a date"),
        ("time>5", "row 0: time is '2026-10-31T23:00', which is no number"),
        ("cycles>2026-11-01", "which is no date"),
        ("cycles=>2", "Write > or >= there"),
        ({"cycles": []}, "no record has"),
        ("cycles", "Write NAME=VALUE"),
        ("cylces>1", "Did you mean 'cycles'"),
    ],
)
def test_conditions_that_cannot_be_met(where, message):
    with pytest.raises(QecfitError, match=message):
        load(TABLE, where=where)


def test_dates_in_other_forms_can_be_compared_and_a_name_is_not_equal_to_its_date():
    compact = TABLE.assign(time=[20261031, 20261101, 20261101, 20261102, 20261201])
    assert load(compact, where="time>=2026-11-02").cycles.values.tolist() == [3, 10]
    assert load(compact, where="time=2026-11-01").cycles.values.tolist() == [1, 2]
    named = TABLE.assign(bin=["2026-11-01", "2026-11-01_bad", "2026-11-02_a", "2026-11-02", "2026-11-03"])
    assert load(named, where="bin=2026-11-01").cycles.values.tolist() == [0]
    assert load(named, where="bin<=2026-11-01").cycles.values.tolist() == [0, 1]
