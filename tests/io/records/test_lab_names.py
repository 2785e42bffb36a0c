"""More of the names that labs give to physical rates, error bars, codes, monitors and runs."""

import pickle

import numpy as np
import pandas as pd
import pytest

import qecfit
from qecfit.data.code_names import kind_of_code
from qecfit.data.experiments import label_names
from qecfit.data.order import rank_values
from tests.io.records.test_lookalikes import LOGICAL, PHYSICAL, SWEEP
from tests.io.support import follow_hints, frame, write
from tests.io.test_hints import FRACTION, PLAIN, STDERR, counts, table


@pytest.mark.parametrize(
    ("physical", "logical"),
    [
        ("failure_prob", "logical_error_rate"),
        ("depolarizing_prob", "pL"),
        ("prob", "WER"),
        ("erasure_rate", "logical"),
        ("cnot_error", "fail_fraction"),
    ],
)
def test_the_swept_rate_is_not_offered_first(tmp_path, physical, logical):
    data = follow_hints(write(tmp_path, SWEEP.assign(**{physical: PHYSICAL, logical: LOGICAL}).to_csv()))
    assert data.errors.values.tolist() == [151, 576, 42, 317]
    assert label_names(data) == ["distance", physical]


def test_a_physical_rate_that_is_swept_once(tmp_path):
    rows = SWEEP[:2].assign(failure_prob=PHYSICAL[:2], logical_error_rate=LOGICAL[:2])
    assert follow_hints(write(tmp_path, rows.to_csv(index=False))).errors.values.tolist() == [151, 576]


@pytest.mark.parametrize(
    ("value", "bar"),
    [("mean", "err"), ("value", "errors"), ("LER", "Δ LER"), ("LER", "LER_var"), ("p_fail_rate", "stat_err")],
)
def test_an_error_bar_is_not_offered_as_the_value(tmp_path, value, bar):
    path = table(tmp_path, **{bar: STDERR, value: FRACTION})
    assert not [hint for hint in qecfit.inspect(path).options if hint.rstrip("'").endswith(f"={bar}")]
    assert counts(follow_hints(path)) == PLAIN


@pytest.mark.parametrize(
    ("label", "names", "kinds"),
    [
        ("code", ["[[7,1,3]]", "[[25,1,5]]", "[[23,1,7]]"], 3),
        ("code", ["[[9,1,3]]", "[[25, 1, 5]]", "[[49,1,7]]"], 1),
        ("code", ["[[7,1,3]]", "[[17,1,5]]", "color", "colour"], 1),
        ("circuit", ["surf3", "surface5", "rep_d11"], 2),
        ("label", ["five_qubit", "reed_muller"], 2),
        ("stabilizer_code", ["perfect", "gross"], 2),
        ("run", ["rep1", "rep2", "north"], 1),
    ],
)
def test_kinds_of_code(label, names, kinds):
    assert len({kind_of_code(label, name) for name in names}) == kinds


@pytest.mark.parametrize(
    "column",
    [
        {"readout_fid": np.repeat([0.991, 0.992, 0.991, 0.993], 3)},
        {"avg_iterations": [4.0, 4.0, 4.1, 4.0, 3.9, 4.1, 4.3, 4.2, 4.2, 4.3, 3.8, 4.2]},
    ],
)
def test_a_monitor_splits_nothing(column):
    assert label_names(qecfit.load(frame().assign(**column))) == ["distance"]


def test_a_swept_temperature_is_a_label():
    both = pd.concat([frame().assign(temp=10), frame().assign(temp=20, cycles=frame().cycles + 1)])
    assert label_names(qecfit.load(both)) == ["distance", "temp"]


@pytest.mark.parametrize(
    "runs",
    [
        ["run_2330", "run_2350", "run_0010"],
        ["233015", "235500", "001200"],
        ["23.30", "23.55", "00.20"],
        ["1230", "1231", "0102"],
        ["30.12", "31.12", "02.01"],
        ["run_12_30", "run_12_31", "run_01_02"],
        ["30Dec25", "31Dec25", "02Jan26"],
        ["12302025", "12312025", "01022026"],
        ["31122025", "01012026", "02012026"],
        ["run_0001", "run_0010", "run_0059"],
        ["0001", "0075", "2330"],
    ],
    ids=str,
)
def test_runs_in_digits_alone(runs):
    assert rank_values(np.array(runs))[0].tolist() == [0, 1, 2]
    assert rank_values(np.array(runs[::-1]))[0].tolist() == [2, 1, 0]


def test_inputs_are_protected_without_their_paths_in_a_published_file(tmp_path, monkeypatch):
    path = write(tmp_path / "private-folder", frame().to_csv(index=False))
    monkeypatch.chdir(path.parent)
    data = qecfit.load(path.name)
    data.to_netcdf(tmp_path / "public.nc", engine="h5netcdf")
    assert b"private-folder" not in (tmp_path / "public.nc").read_bytes()
    for derived in (data.where(data.cycles > 1, drop=True), pickle.loads(pickle.dumps(data))):
        with pytest.raises(qecfit.OutputError, match="would overwrite the input"):
            qecfit.save(derived, path, overwrite=True)
