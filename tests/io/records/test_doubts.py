import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qecfit.data.experiments import split_experiments
from qecfit.data.notices import Doubt, doubts_of
from qecfit.io import load, save
from tests.io.support import experiments, notices, write

CYCLES = np.array([5, 10, 20, 40])


def sweep(rate, shots=100_000, **more):
    errors = np.rint(shots * (1 - (1 - 2 * rate) ** CYCLES) / 2).astype(int)
    return pd.DataFrame({"cycles": CYCLES, "pauli": "Z", "shots": shots, "errors": errors} | more)


def files(folder, *frames, top=""):
    return [write(folder, top + f.to_csv(index=False), f"night{n}.csv") for n, f in enumerate(frames)]


@pytest.mark.parametrize("factor", [2, 4])
def test_rows_of_one_setting_that_disagree(factor):
    (doubt,) = load(pd.concat([sweep(1e-3), sweep(factor * 1e-3)], ignore_index=True)).attrs["doubts"]
    assert "disagree" in doubt
    assert "row 0" in doubt
    assert "row 4" in doubt


@pytest.mark.parametrize(
    "frames",
    [
        [sweep(1e-3, 10**7), sweep(1.3e-3, 10**7)],
        [sweep(1e-3, batch=1), sweep(4e-3, batch=2)],
        [sweep(1e-3, time="2026-11-01"), sweep(4e-3, time="2026-11-02")],
        [sweep(1e-3, 100), sweep(4e-3, 100)],
    ],
    ids=["drift", "batches", "times", "few shots"],
)
def test_drift_and_shot_noise_are_not_bad_input(frames):
    assert not load(pd.concat(frames)).attrs["doubts"]


def test_many_repeats_with_rare_failures_are_not_doubted():
    repeats = pd.concat([sweep(1e-4, 1000)] * 2000, ignore_index=True)
    repeats["errors"] = np.random.default_rng(1).binomial(1000, 1e-4 * repeats.cycles)
    assert (repeats.errors == 0).any()
    assert not load(repeats).attrs["doubts"]


def test_files_as_batches(tmp_path):
    paths = files(tmp_path, sweep(1e-3, batch=0), sweep(4e-3, batch=0))
    assert "map={'batch': 'source_file'}" in load(paths).attrs["doubts"][0]
    data = load(paths, map={"batch": "source_file"})
    assert data.batch.values.tolist() == [str(path) for path in paths for _ in CYCLES]
    assert (experiments(data), data.attrs["doubts"]) == ([{}], [])
    save(load(paths), tmp_path / "joined.h5")
    assert len(set(load(tmp_path / "joined.h5", map={"batch": "source_file"}).batch.values)) == 2


@pytest.mark.parametrize(
    ("cycles", "errors", "doubted"),
    [
        ([1, 5, 10, 20, 40, 60], [520, 2400, 4560, 8310, 0, 0], True),
        ([60, 40, 20, 10, 5, 1], [17560, 13850, 8310, 0, 0, 0], True),
        ([1, 5, 10, 20, 0, 0], [520, 2400, 4560, 8310, 0, 0], True),
        ([1, 10, 100, 5], [520, 4560, 0, 2400], True),
        ([60, 40, 20, 10, 1, 0], [17560, 13850, 8310, 4560, 0, 0], False),
        ([1, 5, 10, 20, 40, 60], [0, 1, 0, 2, 0, 0], False),
        ([1, 5, 10, 20, 40, 60], [0] * 6, False),
    ],
)
def test_a_tail_without_errors(cycles, errors, doubted):
    data = load({"cycles": cycles, "errors": errors}, set={"shots": 50_000, "pauli": "Z"})
    assert ("stopped early" in notices(data)) == doubted


@pytest.mark.parametrize(("rate", "doubted"), [(5e-3, True), (1e-5, False)])
def test_a_last_decay_without_errors(rate, doubted):
    data = load(pd.concat([sweep(rate, distance=3), sweep(0, distance=5)]))
    assert ("stopped early" in notices(data)) == doubted


def test_seeds_that_split_benchmarking_data():
    table = pd.concat([sweep(1e-3 * (1 + n), seed=100 + n, protocol="rb") for n in range(5)])
    assert len(experiments(load(table))) == 5
    assert "pass pool='seed', or map={'batch': 'seed'}" in notices(load(table))
    for options in ({"pool": "seed"}, {"map": {"batch": "seed"}}):
        data = load(table, **options)
        assert (experiments(data), data.attrs["doubts"]) == ([{}], [])
        assert "To join" not in notices(data)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("cycle_time", (1e-6, 4e-6)),
        ("Round duration (ns)", (1000, 4000)),
        ("t_cycle_µs", (1, 4)),
        ("cycle_time", ("1 us", "4 µs")),
    ],
)
@pytest.mark.parametrize("shift", [0, 1])
def test_each_experiment_has_its_cycle_time(name, values, shift):
    frames = [sweep(1e-3, cycles=CYCLES + n * shift, **{name: value}) for n, value in enumerate(values)]
    data = load(pd.concat(frames))
    assert [e.cycle_time for e in split_experiments(data)] == pytest.approx([1e-6, 4e-6])
    assert not data.attrs["doubts"]


def test_a_cycle_time_that_is_a_note_splits_nothing():
    (one,) = split_experiments(load(sweep(1e-3, cycle_time=[1.10e-6, 1.11e-6, 1.10e-6, 1.10e-6])))
    assert (one.labels, one.cycle_time) == ({}, 1.1e-6)
    varying = load(sweep(1e-3, cycle_time=CYCLES * 1e-6))
    assert split_experiments(varying)[0].cycle_time is None
    assert "varies within an experiment" in notices(varying)
    assert "taken as seconds" in notices(load(sweep(1e-3, cycle_time=1.1)))
    in_us = load(sweep(1e-3, cycle_time=1.1), map={"cycle_time_us": "cycle_time"})
    assert split_experiments(in_us)[0].cycle_time == pytest.approx(1.1e-6)


def test_a_notice_that_every_file_repeats_is_given_once(tmp_path):
    paths = files(tmp_path, *(sweep(1e-3, d=n) for n in range(3, 12)), top="Monday's run\n")
    (skipped,) = [line for line in load(paths).attrs["notices"] if "Skipped" in line]
    assert skipped.endswith(f"{paths[3]} and 5 more.")


def test_doubts_survive_storing(tmp_path):
    data = load(pd.concat([sweep(1e-3), sweep(4e-3)]))
    (doubt,) = doubts_of(data.attrs)
    assert f"Warning: {doubt.message}" in pickle.loads(pickle.dumps(data)).attrs["notices"]
    save(data, tmp_path / "own.h5")
    data.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    for again in (load(tmp_path / "own.h5"), xr.load_dataset(tmp_path / "plain.nc", engine="h5netcdf")):
        assert doubts_of(again.attrs) == [doubt]
    assert doubts_of({"notices": ["Read r as cycles.", "Warning: odd."]}) == [Doubt("odd.")]
