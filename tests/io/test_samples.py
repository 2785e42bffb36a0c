"""The public files of other labs, which are not part of the project."""

import json

import pandas as pd
import pytest
import sinter

from qecfit.errors import DataError
from qecfit.io import inspect, load, load_example
from tests.io.support import (
    experiments,
    flags_in_messages,  # noqa: F401
    notices,
    totals,
)

Z = {"pauli": "Z"}


def test_bundled_willow_holds_the_published_counts(shared):
    counts = pd.read_csv(shared / "data/willow/counts.csv").itertuples(index=False)
    assert totals(load_example()) == {tuple(row[:5]): tuple(row[5:]) for row in counts}


def test_delft_memory(shared):
    path = shared / "data/delft-repetition/memory_experiment_results.nc"
    data = load(path, map={"probability": "log_prob"}, set={"shots": "85840", **Z})
    assert len(experiments(data)) == 20
    assert "Warning" not in notices(data)
    with pytest.raises(DataError, match=r"(?s)probability=log_prob.*--set shots=.*--set pauli=Z.*round: 18"):
        load(path)
    assert inspect(path).options == ("--map probability=log_prob", "--set shots=N", "--set pauli=Z")


@pytest.mark.parametrize(("name", "whole"), [("leakage", True), ("nn_confidence", False)])
def test_delft_post_selected(shared, name, whole):
    path = shared / "data/delft-repetition/post_selected_memory_experiment.nc"
    data = load(path, map={"probability": f"log_probs_ps_{name}"}, set=Z)
    assert (data.sizes["record"], len(experiments(data))) == (350, 20)
    assert ("not a whole number" in notices(data)) != whole


def test_delft_surface_13(shared):
    path = shared / "data/delft-surface13/ler_data_NO_PS_16_states.json"
    data = load(path, axes="prep,classifier,cycles", map={"errors": "Fails Soft Info"}, set=Z)
    assert (len(set(data.prep.values)), len(experiments(data)), data.errors.values[0]) == (16, 2, 110)


def test_sycamore_pair(shared):
    data = load(sorted((shared / "data/sycamore").glob("*.b8")), set={"cycles": 1, **Z})
    assert (data.errors.item(), data.shots.item()) == (7678, 50_000)


@pytest.mark.parametrize(
    ("name", "mapping"), [("chromobius_stats", {}), ("lom_deep_logical", {"cycles": "nr"})]
)
def test_sinter_totals(shared, name, mapping):
    path = shared / f"data/sinter/{name}.csv"
    data = load(path, map=mapping, set=Z).to_dataframe()
    expected = {s.strong_id: (s.shots, s.errors, s.discards) for s in sinter.read_stats_from_csv_files(path)}
    assert {row.strong_id: (row.shots, row.errors, row.discards) for row in data.itertuples()} == expected


def test_files_that_are_not_qec_data_are_described(shared):
    paths = sorted((shared / "data/lab-hdf5").glob("*.hdf5"))
    for path, word in zip(paths, ("Number of Cliffords", "RF frequency", "Magnitude0"), strict=True):
        found = inspect(path)
        assert word in str(found)
        assert "the number of shots" in found.problem
        assert json.loads(json.dumps(found.to_dict()))["loadable"] is False
