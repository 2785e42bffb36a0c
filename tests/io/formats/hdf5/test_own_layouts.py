"""Layouts that a lab might choose, read by following the hints."""

import h5py
import numpy as np
import pandas as pd
import pytest

import qecfit
from qecfit.data.experiments import split_experiments
from tests.io.support import follow_hints, notices, write

K, SHOTS = [1, 3, 5, 10, 20, 40], 20_000
X, Z = np.array([280, 430, 590, 950, 1650, 2900]), np.array([260, 370, 490, 770, 1310, 2300])


def stored(path, arrays, **attrs):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        file.attrs.update(attrs)
    return path


def by_basis(dataset):
    (experiment,) = split_experiments(dataset)
    records = experiment.records
    assert set(records.shots) == {SHOTS}
    return {
        p: records.errors[records.pauli == p][records.cycles[records.pauli == p].argsort()].tolist()
        for p in "XZ"
    }


@pytest.mark.parametrize(
    ("arrays", "attrs"),
    [
        ({"rounds": K, "X/n_bad": X, "Z/n_bad": Z}, {"nshots": SHOTS}),
        ({"rounds": K, "errors_X": X, "errors_Z": Z}, {"shots": SHOTS}),
        ({"depths": K, "fidelity_X": 1 - X / SHOTS, "fidelity_Z": 1 - Z / SHOTS}, {"reps": SHOTS}),
        ({"sweep/n_qec": K, "sweep/states": ["+", "0"], "results/wrong": [X, Z]}, {"shots": SHOTS}),
        ({"x": K, "X/y": X / SHOTS, "Z/y": Z / SHOTS}, {"shots": SHOTS}),
    ],
    ids=lambda given: "-".join(given),
)
def test_the_hints_give_each_basis_its_counts(tmp_path, arrays, attrs):
    data = follow_hints(stored(tmp_path / "lab.h5", arrays, **attrs))
    assert by_basis(data) == {"X": X.tolist(), "Z": Z.tolist()}


def test_a_column_for_each_basis_under_the_labs_own_name(tmp_path):
    frame = pd.DataFrame({"rounds": K, "shots": SHOTS, "bad_x": X, "bad_z": Z})
    assert by_basis(follow_hints(write(tmp_path, frame.to_csv(index=False)))) == {
        "X": X.tolist(),
        "Z": Z.tolist(),
    }


def test_a_pair_of_counts_in_each_group(tmp_path):
    pairs = {
        f"{p}/r{k}/counts": [SHOTS - n, n]
        for p, row in zip("XZ", (X, Z), strict=True)
        for k, n in zip(K, row, strict=True)
    }
    path = stored(tmp_path / "lab.h5", pairs)
    assert "columns='successes,errors'" in qecfit.inspect(path).problem
    assert by_basis(qecfit.load(path, columns="successes,errors")) == {"X": X.tolist(), "Z": Z.tolist()}


def test_states_in_the_names_of_groups_are_pointed_out(tmp_path):
    path = stored(
        tmp_path / "lab.h5", {"cycles": K, "Z/state_0/errors": X, "Z/state_1/errors": Z}, shots=SHOTS
    )
    assert "map={'prep': 'group_2'}" in notices(qecfit.load(path))
    assert len(split_experiments(qecfit.load(path, map={"prep": "group_2"}))) == 1
