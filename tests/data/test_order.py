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


@pytest.mark.parametrize(
    "values",
    [
        "Dec 30|Dec 31|Jan 1|Jan 2",
        "30 December|31 December|1 January|2 January",
        "Wed Dec 30th 23:00|Thu Dec 31st 23:00|Fri Jan 1st 09:00|Fri Jan 1st 23:00",
        "12/30|12/31|01/01|01/02",
        "30.12.|31.12.|1.1.|2.1.",
        "run_dec30.csv|run_dec31.csv|run_jan01.csv|run_jan02.csv",
        "22:00|23:30|00:00|01:00",
        "10\u202fpm|11:30 PM|12:10 am|1 a.m.",
        "23:59:58.5|23:59:59.5|00:00:00.5|00:00:01.5",
        "Dec 30 2025|Dec 31 2025|Jan 1 2026|Jan 2 2026",
        "30-Dec-25|31-Dec-25|01-Jan-26|02-Jan-26",
        "12/30/25|12/31/25|1/1/26|1/2/26",
    ],
)
@pytest.mark.parametrize("rows", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 3, 0, 1], [1, 3, 0, 2]])
def test_a_new_year_and_midnight_are_passed_in_any_order_of_rows(values, rows):
    assert rank_values(np.array(values.split("|"))[rows])[0].tolist() == rows


@pytest.mark.parametrize(
    "values",
    [
        "08:00|09:00|22:00",
        "08:00|14:00|20:00|02:00|07:00|13:00",
        "Mon 21:00|Tue 09:00|Tue 21:00|Wed 08:00",
        "Mar 1|Jul 1|Nov 1|Mar 2",
        "9_decay_2026|3_decoded_2026|5_markov_2026",
    ],
)
def test_a_long_log_keeps_its_order(values):
    ranks = rank_values(np.array(values.split("|")))[0].tolist()
    assert ranks == sorted(ranks)
