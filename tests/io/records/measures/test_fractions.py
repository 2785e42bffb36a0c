import numpy as np
import openpyxl
import pandas as pd
import pytest
import sinter

from qecfit.errors import DataError
from qecfit.io import load
from tests.io.support import experiments

CYCLES = np.array([2, 5, 10, 20])
ERRORS = np.array([110, 260, 498, 961])
P = ERRORS / 20_000
SIGMA = np.sqrt(P * (1 - P) / 20_000)


def table(**columns):
    return pd.DataFrame({"cycles": CYCLES, "pauli": "Z"} | columns)


@pytest.mark.parametrize("qubits", [1, 12])
def test_an_error_per_cycle_undoes_sinters_conversion(qubits):
    rate = [
        sinter.shot_error_rate_to_piece_error_rate(p, pieces=int(k), values=qubits)
        for p, k in zip(P, CYCLES, strict=True)
    ]
    data = load(table(shots=20_000, rate=rate), map={"per_cycle": "rate"}, set={"logical_qubits": qubits})
    assert data.errors.values.tolist() == ERRORS.tolist()
    assert not data.attrs["doubts"]


@pytest.mark.parametrize(
    ("columns", "measure"),
    [
        ({"y": P, "dy": SIGMA}, "probability"),
        ({"y": 100 * P, "dy": 100 * SIGMA}, "percent"),
        ({"y": 1 - 2 * P, "dy": 2 * SIGMA}, "expectation"),
        ({"y": 1 - P, "dy": SIGMA}, "survival"),
        (
            {
                "y": (1 - (1 - 2 * P) ** (1 / CYCLES)) / 2,
                "dy": SIGMA * (1 - 2 * P) ** (1 / CYCLES - 1) / CYCLES,
            },
            "per_cycle",
        ),
    ],
)
def test_a_standard_error_stands_in_for_the_shots(columns, measure):
    data = load(table(**columns), map={measure: "y", "stderr": "dy"})
    assert (data.errors.values.tolist(), set(data.shots.values)) == (ERRORS.tolist(), {20_000})
    assert experiments(data) == [{}]


def test_a_rounded_standard_error_keeps_the_probability():
    data = load(table(probability=P / 30, stderr=1e-4))
    np.testing.assert_allclose(data.errors / data.shots, P / 30, rtol=1e-4)


def test_a_standard_error_beside_shots_is_a_note():
    data = load(table(shots=20_000, probability=P, stderr=2 * SIGMA))
    assert (set(data.shots.values), data.stderr.attrs) == ({20_000}, {"role": "annotation"})


def test_a_point_without_failures_is_kept_and_doubted():
    data = load(table(probability=[0, *P[1:]], stderr=[0, *SIGMA[1:]]))
    assert (data.errors.values[0], data.shots.values[0]) == (0, 20_000)
    assert "does not give the shots" in data.attrs["doubts"][0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"probability": P, "stderr": [0, 1e-3, 1e-3, 1e-3]}, "row 0: stderr is 0"),
        ({"probability": P, "stderr": [1e-3, None, 1e-3, 1e-3]}, "row 1: stderr is empty"),
        ({"probability": P, "stderr": 0.9}, "no number of shots"),
        ({"errors": ERRORS, "stderr": SIGMA}, "the number of shots"),
        ({"per_cycle": 0.01, "shots": 100, "cycles": [0, 1, 2, 3]}, "0 cycles have no error per cycle"),
        ({"per_cycle": 0.6, "shots": 100}, "more than a random outcome gives"),
    ],
)
def test_rates_that_give_no_counts(columns, message):
    with pytest.raises(DataError, match=message):
        load(table(**columns))


@pytest.mark.parametrize("heading", ["percent", "probability", "Failure probability (%)"])
@pytest.mark.parametrize(
    ("shown", "value"),
    [
        ("0.000%", 0.00011),
        (r"0.000\%", 0.011),
        ('0.000" %"', 0.011),
        (r"0.000\ \%;[Red]\-0.000\ \%", 0.011),
        ("0.000[$%-409]", 0.011),
        ('0.000%" of shots"', 0.00011),
    ],
)
def test_a_workbook_gives_the_percentage_that_it_shows(tmp_path, heading, shown, value):
    book = openpyxl.Workbook()
    book.active.append(["cycles", "pauli", "shots", heading, "p"])
    book.active.append([1, "Z", 100_000, value, 0.1])
    book.active["D2"].number_format, book.active["E2"].number_format = shown, '0.0"%"'
    book.save(tmp_path / "data.xlsx")
    data = load(tmp_path / "data.xlsx")
    assert (data.errors.item(), data.p.item()) == (11, 0.1)


def test_an_error_per_clifford_decays_to_the_floor_of_its_qubits():
    data = load(table(shots=10**6, per_cycle=0.0123), set={"protocol": "rb", "logical_qubits": 2})
    assert data.errors.values.tolist() == np.rint(750_000 * (1 - (1 - 0.0123 / 0.75) ** CYCLES)).tolist()
