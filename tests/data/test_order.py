import numpy as np
import pytest

from qecfit.data.order import rank_values


@pytest.mark.parametrize(
    "values",
    [
        np.array([10, 2, 9]),
        np.array([10.5, -2.0, 9.0]),
        np.array(["2025-01-01", "2024-03-01", "2024-12-31"], dtype="datetime64[ns]"),
        np.array(["10", "2", "9.5"]),
        np.array(["run 10", "run 2", "run 9"], dtype=object),
        np.array(["2024-03-01T09:00-05:00", "2024-03-01T10:00Z", "2024-03-01T13:00+01:00"]),
        np.array(["01/04/2024 10:00", "02/03/2024 10:00", "13/03/2024 10:00"]),
        np.array(["01.04.2024", "02.03.2024", "03.03.2024"]),
        np.array(["Apr 1 2024", "Feb 2 2024", "Mar 3 2024"]),
        np.array(["13:05:00", "9:15:00", "10:00:00"]),
    ],
)
def test_values_are_put_in_the_order_of_time(values):
    assert rank_values(values)[0].tolist() == [2, 0, 1]


def test_other_text_keeps_the_order_of_the_records():
    rank, names = rank_values(np.array(["morning", "evening", "morning", "after 2 calibrations"]))
    assert rank.tolist() == [0, 1, 0, 2]
    assert names.tolist() == ["morning", "evening", "after 2 calibrations"]


@pytest.mark.parametrize(
    "values",
    [
        np.array([2.0, np.nan, 1.0]),
        np.array(["2024-01-02", "NaT", "2024-01-01"], dtype="datetime64[s]"),
        np.array(["b2", None, "b1"], dtype=object),
    ],
)
def test_missing_values_have_no_rank(values):
    assert rank_values(values)[0].tolist() == [1, -1, 0]


def test_text_that_is_all_missing_has_no_order():
    rank, names = rank_values(np.array(["", ""]))
    assert rank.tolist() == [-1, -1]
    assert len(names) == 0
