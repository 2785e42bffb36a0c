import numpy as np
import pytest

import qecfit
from qecfit.data.decoders import JointFailures, paired_tables
from qecfit.data.experiments import split_experiments

COUNTS = {("0", "0"): 90, ("1", "0"): 4, ("0", "1"): 1, ("1", "1"): 5}


def two_decoders(errors):
    data = qecfit.from_arrays(cycles=3, shots=100, errors=errors, pauli="Z", decoder=["a", "b"])
    cells = [JointFailures(("a", "b"), own, COUNTS).to_text() for own in (0, 1)]
    return data.assign(packed_decoders=("record", np.array(cells, dtype=object)))


def test_tables_survive_a_file(tmp_path):
    qecfit.save(two_decoders([9, 6]), tmp_path / "both.h5")
    first, second = (one.records for one in split_experiments(qecfit.load(tmp_path / "both.h5")))
    assert paired_tables(first, second)[0][2].tolist() == [[90, 1], [4, 5]]
    assert paired_tables(second, first)[0][2].tolist() == [[90, 4], [1, 5]]
    assert paired_tables(first, first) == []


def test_edited_counts_are_not_paired():
    first, second = (one.records for one in split_experiments(two_decoders([9, 7])))
    assert paired_tables(first, second) == []


def test_a_pauli_of_two_qubits_fails_by_parity():
    joint = JointFailures(("a", "b"), 0, {("11", "01"): 3, ("00", "10"): 2})
    assert joint.table(1, "ZZ").tolist() == [[0, 5], [0, 0]]
    assert joint.table(1, "ZI").tolist() == [[0, 2], [3, 0]]
    assert joint.table(1, "Z").tolist() == [[0, 2], [0, 3]]


def test_a_damaged_cell_is_refused():
    with pytest.raises(qecfit.DataError, match="packed_decoders is damaged"):
        JointFailures.from_text('{"decoders": ["a"], "own": 3, "counts": {}}')
