"""Zeros that a stopped run left behind, and zeros that are real."""

import h5py
import numpy as np
import pytest

from qecfit.io import from_shots, load
from tests.io.binary import CYCLES, counted, counts, doubts, outcomes


def stored(path, cycles=CYCLES, **arrays):
    with h5py.File(path, "w") as file:
        file.update(cycles=cycles, pauli="Z")
        for name, values in arrays.items():
            file[name] = values
            for dim, label in zip(file[name].dims, ("cycles", "shot", "qubit"), strict=False):
                dim.label = label
    return path


def test_sweep_points_that_were_never_reached(tmp_path):
    bits = outcomes()
    bits[4:] = 0
    path = stored(tmp_path / "a.h5", outcome=bits)
    assert counts(load(path)) == counted(bits[:4])
    assert "4,000 of 12,000 shots are more zeros in a row" in doubts(load(path))
    assert counts(load(path, set={"shots": 2000})) == counted(bits)


@pytest.mark.parametrize("role", ["outcome", "prediction"])
def test_a_run_that_stopped_at_60_percent(tmp_path, role):
    guess = np.random.default_rng(2).random((6, 20_000)) < 0.3
    arrays = {"outcome": outcomes(20_000) ^ guess, "prediction": guess}
    arrays[role][:, 12_000:] = 0
    data = load(stored(tmp_path / "a.h5", **arrays))
    end = np.flatnonzero(arrays[role].any(axis=0))[-1] + 1
    assert counts(data) == counted(outcomes(20_000)[:, :end])
    assert "stopped early" in doubts(data)


def test_a_run_that_stopped_within_a_row(tmp_path):
    bits = outcomes()
    bits[4, 1000:] = bits[5] = 0
    end = np.flatnonzero(bits[4])[-1] + 1
    assert counts(load(stored(tmp_path / "a.h5", outcome=bits))) == counted([*bits[:4], bits[4, :end]])


def test_weaker_evidence_is_doubted_and_nothing_is_left_out():
    bits = np.zeros(20_000, dtype=bool)
    bits[200:12_000:400] = True
    data = from_shots(bits, cycles=1, pauli="Z")
    assert counts(data) == [(1, 20_000, 30)]
    assert "the last 8,199 shots of 20,000 are all zero" in doubts(data)


def test_several_logical_qubits():
    bits = outcomes()[3:5].T.copy()
    bits[1200:] = 0
    assert set(from_shots(bits, cycles=3, pauli="ZZ").shots.values) == {
        np.flatnonzero(bits.any(axis=1))[-1] + 1
    }


def test_no_errors_at_few_cycles_are_real(tmp_path):
    bits = outcomes()[::-1].copy()
    bits[-1] = 0
    data = load(stored(tmp_path / "a.h5", CYCLES[::-1], outcome=bits))
    assert (counts(data), doubts(data)) == (counted(bits[::-1]), "")


@pytest.mark.parametrize("ones", [slice(0, 900), slice(700, 900, 2), slice(0, 0), [3, 40, 90]])
def test_sorted_data_a_burst_and_rare_errors_are_kept(ones):
    bits = np.zeros(20_000, dtype=bool)
    bits[ones] = True
    assert counts(from_shots(bits, cycles=1, pauli="Z")) == [(1, 20_000, bits.sum())]


def test_a_table_with_a_row_for_each_shot_has_the_same_guard():
    bits = outcomes(20_000)[4]
    bits[12_000:] = 0
    data = load({"cycles": 9, "pauli": "Z", "outcome": bits})
    assert counts(data) == [(9, np.flatnonzero(bits)[-1] + 1, bits.sum())]
    assert "stopped early" in doubts(data)


def test_masked_shots_were_not_taken():
    bits = np.ma.masked_array([0, 1, 1, 0, 1], mask=[0, 0, 1, 0, 1])
    assert counts(from_shots(bits, cycles=1, pauli="Z")) == [(1, 3, 1)]


def test_a_dict_of_arrays_is_read_as_a_file_is():
    data = load({"cycles": CYCLES, "pauli": "Z", "outcome": outcomes()}, axes="cycles,shot")
    assert counts(data) == counted(outcomes())
