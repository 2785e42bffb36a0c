"""Files that hold only probabilities, read with the options that `inspect` prints."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from qecfit.errors import DataError
from qecfit.io import inspect, load
from tests.io.binary import CYCLES, counts, doubts
from tests.io.support import follow_hints

POINTS = [(1, 4227, 827), (2, 4041, 1762)]
EACH = np.array([431, 430, 470, 443])


@pytest.fixture
def paths(tmp_path):
    for cycles, shots, errors in POINTS:
        variables = {
            "logical_error_probability": errors / shots,
            "logical_error_probability_per_qubit": EACH / shots,
        }
        savemat(tmp_path / f"Logical_X_{cycles}.mat", variables | {"num_cycles": cycles})
    return sorted(tmp_path.iterdir())


def test_the_hints_give_each_file_its_shots_and_the_size_of_the_block(paths):
    data = follow_hints(paths)
    assert counts(data) == POINTS
    assert (set(data.pauli.values), set(data.logical_qubits.values), doubts(data)) == ({"X"}, {4}, "")


def test_the_other_reading_is_named_and_works(paths):
    assert "XIII,IXII,IIXI,IIIX" in inspect(paths).problem
    data = load(
        paths,
        map={"probability": "logical_error_probability_per_qubit"},
        axes="pauli",
        set={"pauli": "XIII,IXII,IIXI,IIIX", "shots": "auto"},
    )
    assert counts(data) == sorted((cycles, shots, errors) for cycles, shots, _ in POINTS for errors in EACH)


def test_a_block_taken_for_one_qubit_is_doubted(paths):
    assert "any of 4 qubits" in doubts(load(paths, set={"pauli": "X", "shots": "auto"}))


def test_rounded_probabilities_give_no_shots(tmp_path):
    np.savez(tmp_path / "a.npz", cycles=[1, 5], probability=[0.0123, 0.0571], pauli="Z")
    assert "auto" not in inspect(tmp_path / "a.npz").problem
    with pytest.raises(DataError, match="does not hold exact fractions"):
        load(tmp_path / "a.npz", set={"shots": "auto"})


def test_a_rate_per_cycle_is_not_offered_as_one_per_shot(tmp_path):
    np.savez(tmp_path / "a.npz", cycles=CYCLES, ler=[0.0016] * 6, shots=10_000, pauli="Z")
    assert inspect(tmp_path / "a.npz").options[0] == "--map per_cycle=ler"


def test_the_bivariate_bicycle_files(shared):
    folder = shared / "data"
    data = follow_hints(sorted(folder.glob("bivariate-bicycle/*.mat")))
    table = pd.read_csv(folder / "bivariate-bicycle/18_4_4_block.csv").query("basis == 'Z'")
    assert counts(data) == list(table[["cycles", "shots", "errors"]].itertuples(index=False, name=None))
    assert set(data.logical_qubits.values) == {4}
