import csv
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

from qecfit.data.experiments import label_names
from qecfit.errors import DataError, OutputError
from qecfit.io import convert, example_path, from_arrays, load, load_example, save, write_table
from qecfit.io.write.atomic import atomic_write
from tests.io.support import EXPECTED, frame, totals, write


def test_the_stored_version_1_file_opens_whole():
    data = load(Path(__file__).with_name("version-1.h5"))
    expected = {
        "cycles": [1, 1, 1, 25],
        "pauli": ["IZ", "ZI", "ZZ", "X"],
        "shots": [105, 105, 105, 10**12],
        "errors": [10, 3, 7, 123_456],
        "discards": [5, 5, 5, 0],
        "protocol": ["single-cycle"] * 3 + ["memory"],
        "prep": ["00", "00", "00", "+"],
        "meas": ["fast"] * 4,
        "batch": [0, 0, 0, 1],
        "time": [0.5, 0.5, 0.5, 60.25],
        "run": ["a", "a", "a", ""],
        "flip_counts": ["ZZ 00:90 01:7 11:3"] * 3 + [""],
        "decoding": ["per-cycle"] * 3 + ["history"],
        "logical_qubits": [2, 2, 2, 1],
        "distance": [2, 2, 2, 7],
        "chip/site": ["Zürich"] * 3 + ["007"],
        "echo": [True, True, True, False],
        "p": [0.001] * 3 + [0.25],
        "remark": ["", "=1+1", "", ""],
    }
    assert {name: data[name].values.tolist() for name in data} == expected
    assert label_names(data) == ["distance", "chip/site", "echo", "p"]
    assert data.echo.dtype == bool
    assert (data.attrs["title"], data.attrs["credit"], data.attrs["simulated"]) == (
        "Format test",
        "Made up",
        1,
    )


@pytest.mark.parametrize("suffix", [".h5", ".csv"])
def test_everything_survives_saving(tmp_path, suffix):
    data = load(Path(__file__).with_name("version-1.h5"))
    save(data, tmp_path / f"again{suffix}")
    again = load(tmp_path / f"again{suffix}")
    xr.testing.assert_equal(again, data)
    assert label_names(again) == label_names(data)
    assert all(again.attrs[key] == data.attrs[key] for key in ("title", "credit", "simulated"))


def test_xarray_opens_the_file_and_no_folder_is_recorded(tmp_path):
    convert(write(tmp_path, frame().to_csv(index=False)), tmp_path / "out.h5")
    with xr.open_dataset(tmp_path / "out.h5") as opened:
        assert opened.attrs["qecfit_format_version"] == 1
        assert opened.attrs["converted_from"].endswith("  data.csv")
        assert totals(load(opened)) == EXPECTED


def test_a_newer_version_is_refused(tmp_path):
    save(load(frame()), tmp_path / "new.h5")
    with h5py.File(tmp_path / "new.h5", "r+") as file:
        file.attrs["qecfit_format_version"] = 2
    with pytest.raises(DataError, match=r"format version 2.*Upgrade qecfit"):
        load(tmp_path / "new.h5")


def test_an_input_is_never_overwritten(tmp_path, monkeypatch):
    path = write(tmp_path, frame().to_csv(index=False))
    before = path.read_bytes()
    (tmp_path / "soft.csv").symlink_to(path)
    (tmp_path / "hard.csv").hardlink_to(path)
    (tmp_path / "sub").mkdir()
    monkeypatch.chdir(tmp_path)
    data = load("data.csv")
    monkeypatch.chdir(tmp_path / "sub")
    for name in ("../data.csv", "../soft.csv", "../hard.csv", path):
        for dataset in (data, data.isel(record=[0]), load(data), data.where(data.distance == 3, drop=True)):
            with pytest.raises(OutputError, match="would overwrite the input"):
                save(dataset, name)
        with pytest.raises(OutputError, match="would overwrite the input"):
            convert(path, name)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("raised", "seen"), [(OSError(28, "full"), OutputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_write_leaves_the_earlier_file(tmp_path, raised, seen):
    path = write(tmp_path, "earlier")
    with pytest.raises(seen), atomic_write(path, overwrite=True) as temporary:
        temporary.write_text("half")
        raise raised
    assert path.read_text() == "earlier"
    assert os.listdir(tmp_path) == ["data.csv"]


FULL_DISK = """
import gc, resource, sys
import qecfit

data = qecfit.load_example()
results = qecfit.analyze(data.where(data.distance == 7, drop=True), method="log-linear")
for room in (0, 3000):
    for write, what in ((qecfit.save, data), (qecfit.save_results, results)):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
        try:
            write(what, sys.argv[1], overwrite=True)
        except qecfit.OutputError as error:
            print(error)
        gc.collect()
"""


def test_a_write_that_really_fails_gives_an_error_and_no_crash(tmp_path):
    pytest.importorskip("resource")
    path = write(tmp_path, "earlier", "data.h5")
    done = subprocess.run([sys.executable, "-c", FULL_DISK, path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("File too large. Any earlier file there is unchanged.") == 4
    assert path.read_text() == "earlier"
    assert os.listdir(tmp_path) == ["data.h5"]


def test_permissions_are_normal_or_kept(tmp_path):
    ordinary = write(tmp_path, "")
    save(load(frame()), tmp_path / "new.csv")
    assert (tmp_path / "new.csv").stat().st_mode == ordinary.stat().st_mode
    ordinary.chmod(0o600)
    save(load(frame()), ordinary)
    assert ordinary.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "message"), [("out.txt", ".h5 or .csv"), ("no/out.h5", "folder does not exist")]
)
def test_bad_outputs(tmp_path, name, message):
    with pytest.raises(OutputError, match=message):
        save(load(frame()), tmp_path / name)
    assert os.listdir(tmp_path) == []


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    texts = ["=HYPERLINK(1)", "+", "-1", "@a", "007", "1e5", "3/4", "TRUE", "'=x", " a", "Mar-3", "#x"]
    rows = [
        {"chip": text, "cycles": 1, "pauli": "Z", "shots": 9, "errors": 1, "bias": -0.5} for text in texts
    ]
    write_table(rows, tmp_path / "out.csv")
    cells = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(row["chip"], row["bias"]) for row in cells] == [("'" + text, "-0.5") for text in texts]
    assert load(tmp_path / "out.csv").chip.values.tolist() == texts


def test_from_arrays_broadcasts_and_checks():
    data = from_arrays(cycles=[1, 2], shots=10, errors=[[1, 2], [3, 4]], pauli=[["X"], ["Z"]], chip="007")
    assert totals(data) == {
        ("007", p, k): (10, e) for p, k, e in zip("XXZZ", [1, 2, 1, 2], [1, 2, 3, 4], strict=True)
    }
    with pytest.raises(DataError, match="cycles has 2, errors has 3"):
        from_arrays(cycles=[1, 2], shots=10, errors=np.arange(3), pauli="Z")


def test_bundled_willow_has_its_credit_and_no_path():
    data = load_example()
    assert "zenodo.13273331" in data.attrs["credit"]
    assert set(data.decoding.values) == {"history"}
    assert data.attrs["sources"][0].endswith("  willow.h5")
    with pytest.raises(DataError, match="Did you mean 'willow'"):
        load_example("wilow")
    with pytest.raises(DataError, match="No file"):
        example_path("../pyproject.toml")
