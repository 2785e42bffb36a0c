import pytest

from qecfit.data.dates import moments_of
from qecfit.data.order import place_values


@pytest.mark.parametrize(
    "values",
    [
        ["2025-12-31", "2026-01-13"],
        [20251231, 20260113],
        [20251231.0, 20260113.0],
        [251231, 260113],
        [20251231000000, 20260113000000],
        ["2025/12/31", "2026/1/13"],
        ["12/31/2025", "01/13/2026"],
        ["31-Dec-2025", "13-Jan-2026"],
        ["31-Dec-25", "13-Jan-26"],
        ["December 31, 2025", "January 13, 2026"],
        ["run_2025dec31.csv", "run_2026jan13.csv"],
        ["31/12/2025", "13/01/2026"],
        ["31.12.2025 00:00", "13.1.2026 00:00"],
        ["20251231-000000-123-ab12cd", "20260113-000000-456-ef34ab"],
        ["2025-11-01_cooldown/2025-12-31.csv", "2025-11-01_cooldown/2026-01-13.csv"],
        ["2025-11-01/d3_20251231.csv", "2025-11-01/d3_20260113.csv"],
        ["run_2025_12_31_9998.h5", "run_2026_01_13_9999.h5"],
        ["2025-12-31T02:00:00+02:00", "2026-01-13T00:00:00Z"],
    ],
)
def test_dates_keep_their_distance_however_they_are_written(values):
    axis, days = place_values(values)
    assert (axis, days.tolist()) == ("date", [20453, 20466])


def test_the_time_of_day_in_a_name_counts():
    assert str(moments_of(["a_2026-01-13_18-30-05.csv"])[0]) == "2026-01-13 18:30:05+00:00"


@pytest.mark.parametrize(
    ("values", "axis"),
    [
        ([1, 2, 5], "number"),
        ([1767225600, 1767312000], "number"),
        ([0.20260113, 0.20260114], "number"),
        ([20260131, 20260132], "number"),
        (["01/02/2026", "01/03/2026"], "order"),
        (["01/13/2026 11:00 AM", "01/13/2026 01:00 PM"], "order"),
        (["2026-01-13_a.csv", "2026-01-13_b.csv", "2026-01-14_a.csv"], "order"),
        (["2026-01-13", "later"], "order"),
        (["2026_decay_1", "2026_decay_2"], "order"),
        (["3 decoded 2026", "4 markov 2026"], "order"),
    ],
)
def test_what_is_not_surely_a_date_is_none(values, axis):
    assert place_values(values)[0] == axis
