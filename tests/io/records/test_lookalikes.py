"""Columns that look like something else: a physical rate, an error bar, a measured value, a code's name."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qecfit
from qecfit.data.experiments import label_names, split_experiments
from tests.io.support import follow_hints, notices, write
from tests.io.test_hints import CYCLES, ERRORS, FRACTION, PER_CYCLE, PLAIN, STDERR, counts, table

SWEEP = pd.DataFrame(
    {"d": [3, 3, 5, 5], "rounds": [3, 3, 5, 5], "basis": "Z", "shots": 10_000},
)
PHYSICAL, LOGICAL = [0.002, 0.004] * 2, [0.0151, 0.0576, 0.0042, 0.0317]


@pytest.mark.parametrize(
    "physical", ["error_probability", "error_prob", "probability", "error_rate", "error"]
)
@pytest.mark.parametrize("logical", ["logical_error_rate", "LER", "p_fail", "survival"])
def test_a_physical_rate_is_not_taken_for_the_logical_one(tmp_path, physical, logical):
    rates = 1 - np.array(LOGICAL) if logical == "survival" else LOGICAL
    path = write(tmp_path, SWEEP.assign(**{physical: PHYSICAL, logical: rates}).to_csv(index=False))
    data = follow_hints(path)
    assert data.errors.values.tolist() == [151, 576, 42, 317]
    assert len(split_experiments(data)) == 4


def test_a_physical_rate_beside_counts_tells_experiments_apart():
    data = qecfit.load(SWEEP.assign(error_probability=PHYSICAL, errors=[151, 576, 42, 317]))
    assert label_names(data) == ["distance", "error_probability"]


@pytest.mark.parametrize("physical", ["error_probability", "failure_prob"])
def test_a_physical_rate_that_is_an_axis(physical):
    grid = {physical: [0.002, 0.004], "rounds": CYCLES}
    rates = xr.DataArray([FRACTION / 2, FRACTION], grid, name="logical_error_rate").to_dataset()
    given = {"set": {"shots": 100_000, "pauli": "Z"}}
    assert qecfit.inspect(rates, **given).options[0] == "--map probability=logical_error_rate"
    data = qecfit.load(rates, map={"probability": "logical_error_rate"}, **given)
    assert (label_names(data), data.errors.values[:6].tolist()) == ([physical], ERRORS)


@pytest.mark.parametrize(
    "beside",
    [{"ler_per_round": (1 - (1 - 2 * np.array(LOGICAL)) ** (1 / SWEEP.rounds)) / 2}, {"cz_error": 0.003}],
)
def test_a_probability_beside_its_own_rate_or_a_setting_needs_no_option(beside):
    data = qecfit.load(SWEEP.assign(p=PHYSICAL, error_probability=LOGICAL, **beside))
    assert data.errors.values.tolist() == [151, 576, 42, 317]


@pytest.mark.parametrize(
    ("value", "bar"),
    [("eps", "eps_err"), ("channel_p", "channel_p_err"), ("y", "dy"), ("P1", "err_P1"), ("ler", "lerError")],
)
@pytest.mark.parametrize("shots", [None, 50_000])
def test_an_error_bar_is_offered_only_as_that(tmp_path, value, bar, shots):
    rate, error = FRACTION, STDERR
    if value == "eps":
        rate, error = PER_CYCLE, STDERR / (np.array(CYCLES) * (1 - 2 * PER_CYCLE) ** (np.array(CYCLES) - 1))
    path = table(tmp_path, **{bar: error, value: rate, "shots": shots})
    assert {hint for hint in qecfit.inspect(path).options if hint.endswith(f"={bar}")} <= {
        f"--map stderr={bar}"
    }
    data = follow_hints(path)
    assert (counts(data), label_names(data)) == (PLAIN, [])


def test_a_scan_with_a_frameworks_names(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        for name, values in {"axis_0": CYCLES, "channel_p": FRACTION, "channel_p_err": STDERR}.items():
            file[f"datasets/scan.points.{name}"] = values
    assert counts(follow_hints(tmp_path / "scan.h5")) == PLAIN


@pytest.mark.parametrize("key", ["r{}|coded", "rounds={}", "coded_{}cycles"])
@pytest.mark.parametrize("with_rate", [True, False])
def test_k_of_n_under_keys_that_hold_the_rounds(tmp_path, key, with_rate):
    cells = {
        key.format(cycles): {"k": k, "n": 50_000} | ({"p_L": k / 50_000} if with_rate else {})
        for cycles, k in zip(CYCLES, ERRORS, strict=True)
    }
    data = follow_hints(write(tmp_path, json.dumps({"cells": cells}), "cells.json"))
    assert (counts(data), data.attrs["doubts"]) == (PLAIN, [])


def test_names_in_a_column_give_the_settings(tmp_path):
    rows = [(f"d{d}_{p}_r{k}_{chip}", 100, k) for d in (3, 5) for p in "XZ" for k in (1, 4) for chip in "ab"]
    frame = pd.DataFrame(rows, columns=["name", "shots", "errors"])
    data = qecfit.load(frame, map={"cycles": "name"})
    assert qecfit.inspect(frame).options[0] == "--map cycles=name"
    assert (data.cycles == data.errors).all()
    assert [e.labels for e in split_experiments(data)] == [
        {"distance": d, "key": c} for d in (3, 5) for c in "ab"
    ]


def test_a_list_of_all_bases_is_no_records_basis(tmp_path):
    results = [
        {"given": {"basis": "Z", "rounds": k}, "errors": n} for k, n in zip(CYCLES, ERRORS, strict=True)
    ]
    document = {"run": {"shots": 50_000, "rounds": CYCLES, "bases": ["Z", "X"]}, "results": results}
    assert counts(qecfit.load(write(tmp_path, json.dumps(document), "run.json"))) == PLAIN


POINTS = pd.DataFrame(
    {
        "distance": [3, 3, 5, 5, 7, 7],
        "basis": list("XZ") * 3,
        "shots": 100_000,
        "errors": [57, 56, 31, 32, 15, 14],
    }
).eval("rounds = distance")


@pytest.mark.parametrize(
    ("column", "is_label"),
    [
        ({"mechanisms": [216, 219, 1000, 1005, 2744, 2751]}, False),
        ({"fraction_fired": [0.11, 0.12, 0.13, 0.14, 0.15, 0.16]}, False),
        ({"t1": [61.37, 60.92, 58.11, 59.73, 55.48, 56.04]}, False),
        ({"knob": [0.1, 0.1, 0.2, 0.2, 0.3, 0.3]}, True),
        ({"qubits_used": [17, 17, 49, 49, 97, 97]}, True),
    ],
    ids=str,
)
def test_a_measured_column_splits_nothing_and_a_setting_does(column, is_label):
    assert label_names(qecfit.load(POINTS.assign(**column))) == ["distance", *(column if is_label else ())]


def test_a_measured_column_does_not_keep_distances_apart():
    fired = [0.1057872, 0.1092311, 0.1101235]
    assert label_names(qecfit.load(POINTS[::2].assign(fired=fired))) == ["distance"]


def test_names_of_codes_are_labels_even_as_attributes(tmp_path):
    paths = [tmp_path / f"{number}.h5" for number in range(3)]
    for path, distance, code in zip(paths, (3, 5, 25), ("surface", "surface", "repetition"), strict=True):
        with h5py.File(path, "w") as file:
            file.update(cycles=CYCLES, errors=np.array(ERRORS) // distance)
            file.attrs.update(shots=50_000, basis="Z", distance=distance, type=f"{code}_code_memory")
    (found,) = qecfit.analyze(paths, method="log-linear").suppression
    assert [mean.distance for mean in found.means] == [3, 5]


@pytest.mark.parametrize("names", [("X Distance", "Z Distance"), ("dx", "dz"), ("distance_x", "distance_z")])
def test_a_distance_in_two_parts(names):
    both = POINTS.drop(columns="distance").assign(**dict.fromkeys(names, POINTS.distance))
    (found,) = qecfit.analyze(qecfit.load(both), method="ml", amplitude=1).suppression
    assert found.factor.value == pytest.approx(3, abs=0.3)
    assert f"map={{'distance': '{names[1]}'}}" in notices(qecfit.load(both.assign(**{names[0]: 3})))


@pytest.mark.parametrize(
    ("measure", "error"), [("per_cycle", 0), ("per_cycle", 0.1), ("probability", np.nan)]
)
def test_a_saturated_row_needs_no_error(measure, error):
    rows = {"p": [0.01, 0.3], "rounds": 50, "basis": "Z", "rate": [0.004, 0.5], "stderr": [2e-5, error]}
    data = qecfit.load(rows, map={measure: "rate"})
    assert float(data.errors[1] / data.shots[1]) == pytest.approx(0.5, abs=1e-4)
    assert "1 of 2 records as saturated" in notices(data)


def test_a_decay_that_passes_zero_has_no_wrong_sign():
    rows = {"cycles": [0, 40, 80, 100], "pauli": "Z", "shots": 1000}
    assert not qecfit.load(rows | {"expectation": [0.98, 0.9, 0.2, -0.2]}).attrs["doubts"]
    assert "negative" in qecfit.load(rows | {"expectation": [-0.4, -0.3, -0.2, -0.1]}).attrs["doubts"][0]


@pytest.mark.parametrize("column", ["state", "init"])
def test_hints_keep_eigenstates_in_one_experiment(tmp_path, column):
    rows = [(k, p, state, 100, k) for k in (1, 5) for p, state in zip("ZZXX", "01+-", strict=True)]
    frame = pd.DataFrame(rows, columns=["rounds", "basis", column, "shots", "n_bad"])
    (experiment,) = split_experiments(follow_hints(write(tmp_path, frame.to_csv(index=False))))
    assert set(experiment.records.prep) == set("01+-")


def test_inspect_folds_groups_and_keeps_their_states_together(tmp_path):
    with h5py.File(tmp_path / "raw.h5", "w") as file:
        for name, state, basis in [("zero", "0", "Z"), ("one", "1", "Z"), ("plus", "+", "X")]:
            for cycles in CYCLES:
                file[f"{name}/n{cycles}/checks"] = np.ones((60, cycles, 8), dtype=np.uint8)
                file[f"{name}/n{cycles}"].attrs.update(rounds=cycles, state=state, basis=basis)
    found = qecfit.inspect(tmp_path / "raw.h5")
    assert len(found.contents) == 36
    assert (
        "{one, plus, zero}/{n1, n10, n20, ..., n60}/checks (60, {1, 10, 20, ..., 60}, 8) uint8 [18 times]"
        in str(found)
    )
    assert "--map prep=state" in found.options
    assert "--map prepared=state" in found.options


def test_times_whose_start_is_not_shown_are_doubted():
    rows = {"cycles": 5, "pauli": "Z", "shots": 1000, "errors": 9}
    assert not qecfit.load(rows | {"batch": ["22:00", "23:00", "00:00", "01:00"]}).attrs["doubts"]
    assert "begin at '22:00'" in qecfit.load(rows | {"batch": ["00:00", "01:00", "22:00"]}).attrs["doubts"][0]


def test_patches_that_were_run_one_after_another():
    rows = [(patch, f"memory_{p.lower()}", p, k, k) for patch in "AB" for k in (1, 3, 5) for p in "ZX"]
    frame = pd.DataFrame(rows, columns=["layout", "kind", "basis", "rounds", "depth"])
    data = qecfit.load(frame.assign(time=range(1000, 1012), shots=1000, errors=10 * frame.rounds))
    assert (label_names(data), data.attrs["doubts"]) == (["layout"], [])


def test_files_that_are_named_for_their_codes(tmp_path):
    rows = "distance,rounds,basis,shots,errors\n{0},{0},Z,1000,9\n"
    names = {"surface_d3": 3, "surface_d5": 5, "repetition_d25": 25}
    data = qecfit.load([write(tmp_path, rows.format(d), f"{name}.csv") for name, d in names.items()])
    assert (label_names(data), list(data.code.values)) == (
        ["distance", "code"],
        ["surface"] * 2 + ["repetition"],
    )


@pytest.mark.parametrize("name", ["mean_photon_number", "detection_efficiency", "delta_f"])
def test_a_setting_with_the_name_of_a_result_still_tells_repeats_apart(name):
    rows = {"cycles": 5, "pauli": "Z", "shots": 1000, "errors": [10, 11, 12], "f": 0.5, name: [0.7, 0.8, 0.9]}
    assert label_names(qecfit.load(rows)) == ["f", name]


def test_shots_from_the_fractions_of_a_table(tmp_path):
    path = table(tmp_path, shots=None, probability=np.array([5, 9, 20, 31, 52, 70]) / 843)
    assert set(qecfit.load(path, set={"shots": "auto"}).shots.values) == {843}
