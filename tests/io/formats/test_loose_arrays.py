import numpy as np
import pytest

import qecfit

OPTIONS = {"map": {"cycles": "depths", "expectation": "evals"}, "set": {"pauli": "Z"}}


def write(folder, evals=(0.98, 0.9, 0.8)):
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / "depths.txt", [0, 20, 40])
    np.savetxt(folder / "evals.txt", evals, header="as measured")
    np.savetxt(folder / "physical_qubits.txt", range(7))
    (folder / "nshots.txt").write_text("1000")
    (folder / "computer.txt").write_text("fake_device")
    return folder


def test_a_folder_or_its_files(tmp_path):
    for source in (write(tmp_path), sorted(tmp_path.iterdir())):
        data = qecfit.load(source, **OPTIONS)
        assert (data.cycles.values.tolist(), data.errors.values.tolist()) == ([0, 20, 40], [10, 50, 100])
        with pytest.raises(qecfit.DataError, match="evals"):
            qecfit.load(source)


def test_a_folder_for_each_job(tmp_path):
    write(tmp_path / "j0"), write(tmp_path / "j1", (0.96, 0.8, 0.6))
    data = qecfit.load(tmp_path, **OPTIONS)
    assert data.errors.values.tolist() == [10, 50, 100, 20, 100, 200]
    assert data.group.values.tolist() == ["j0"] * 3 + ["j1"] * 3


def test_a_bad_line_is_named(tmp_path):
    (write(tmp_path) / "evals.txt").write_text("0.98\n0.9 0.1\n0.8\n")
    with pytest.raises(qecfit.DataError, match=r"evals\.txt, line 2"):
        qecfit.load(tmp_path, **OPTIONS)


def test_ibms_steane_job(shared):
    job = qecfit.load(shared / "data/ibm-steane/j0", **OPTIONS)
    table = qecfit.load(shared / "data/ibm-steane/all_jobs.csv", set={"pauli": "Z"}, where={"job": "j0"})
    assert job.errors.values.tolist() == table.errors.values.tolist()
