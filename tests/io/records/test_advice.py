"""Hints for files whose names leave two readings open."""

import h5py
import numpy as np

import qecfit


def test_dates_that_split_an_experiment_get_the_option_that_joins_them(tmp_path):
    rows = [f"2026-01-0{day},Z,{k},5000,{20 * k + day}\n" for day in (1, 2, 3) for k in (1, 5, 10)]
    (path := tmp_path / "nights.csv").write_text("date,basis,rounds,shots,errors\n" + "".join(rows))
    assert "map={'time': 'date'}" in " ".join(qecfit.load(path).attrs["notices"])
    assert qecfit.inspect(path, map={"time": "date"}).experiments == 1


def test_the_error_of_a_probability_is_offered_in_place_of_shots(tmp_path):
    rows = [f"Z,{k},{p},{(p * (1 - p) / 10_000) ** 0.5}\n" for k, p in ((1, 0.01), (5, 0.04), (10, 0.07))]
    (path := tmp_path / "rates.csv").write_text("basis,rounds,p_fail,p_fail_err\n" + "".join(rows))
    assert qecfit.inspect(path).options == ("--map stderr=p_fail_err",)
    assert qecfit.load(path, map={"stderr": "p_fail_err"}).errors.values.tolist() == [100, 400, 700]


def test_an_array_of_events_is_offered_as_detections(tmp_path):
    rng = np.random.default_rng(0)
    with h5py.File(path := tmp_path / "shots.h5", "w") as file:
        for rounds in (2, 4):
            group = file.create_group(f"run{rounds}")
            group.attrs.update(basis="Z", rounds=rounds)
            group["events"], group["obs"] = rng.random((50, 2 * rounds + 2)) < 0.1, rng.random(50) < 0.1
    assert qecfit.inspect(path).options[:2] == ("--map detections=events", "--map outcome=obs")
