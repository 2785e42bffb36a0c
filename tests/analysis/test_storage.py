import dataclasses
import json

import h5py
import numpy as np
import pandas as pd
import pytest

import qecfit
from qecfit.analysis import other_fits
from tests.simulated import experiments


def assert_same(first, second):
    if dataclasses.is_dataclass(first):
        assert type(first) is type(second)
        assert_same(*({k: v for k, v in vars(one).items() if k != "inputs"} for one in (first, second)))
    elif isinstance(first, dict):
        assert list(first) == list(second)
        assert_same(tuple(first.values()), tuple(second.values()))
    elif isinstance(first, tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(first, second)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    data = experiments({"distance": 3, "name": "=é<b>"}, {"distance": 5, "name": "=é<b>", "error": 0.001})
    analysis = qecfit.analyze(data).with_other_fits()
    path = tmp_path_factory.mktemp("results") / "results.h5"
    qecfit.save_results(analysis, path)
    return analysis, path


def test_results_reopen_whole(saved):
    assert_same(saved[0], qecfit.load_results(saved[1]))


def test_channels_and_comparisons_reopen_whole(tmp_path):
    data, model = qecfit.load_example("five-qubit"), qecfit.example_path("five-qubit.toml")
    analysis = qecfit.analyze(data, model=model).with_other_fits()
    qecfit.save_results(analysis, tmp_path / "results.h5")
    assert_same(analysis, qecfit.load_results(tmp_path / "results.h5"))


def test_saved_results_give_a_report_without_fitting(saved, tmp_path, monkeypatch):
    monkeypatch.delattr(other_fits, "fit_series")
    qecfit.write_report(qecfit.load_results(saved[1]), tmp_path / "report.html")
    assert "=é&lt;b&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_custom_priors_are_remembered_as_custom(tmp_path):
    analysis = qecfit.analyze(experiments({}), priors=qecfit.Priors(amplitude=np.zeros_like))
    qecfit.save_results(analysis, tmp_path / "results.h5")
    assert qecfit.load_results(tmp_path / "results.h5").to_dict()["options"]["priors"] == "custom"


def test_json_and_csv(saved, tmp_path):
    analysis = saved[0]
    qecfit.save_results(analysis, tmp_path / "a.json")
    qecfit.save_results(analysis, tmp_path / "a.csv")
    assert json.loads((tmp_path / "a.json").read_text()) == analysis.to_dict()
    expected = [result.decays["Z"].error_per_cycle.high for result in analysis.experiments]
    assert pd.read_csv(tmp_path / "a.csv").error_per_cycle_high.tolist() == pytest.approx(expected, rel=1e-12)


def test_an_input_is_never_overwritten(saved):
    with pytest.raises(qecfit.OutputError, match="overwrite the input"):
        qecfit.save_results(qecfit.load_results(saved[1]), saved[1])


def test_damage_is_refused_or_harmless(saved, tmp_path):
    whole, path, refused = saved[1].read_bytes(), tmp_path / "damaged.h5", 0
    for at in np.random.default_rng(0).integers(len(whole), size=20):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            try:
                assert_same(saved[0], qecfit.load_results(path))
            except qecfit.DataError as error:
                refused += "damaged.h5" in str(error)
    assert refused >= 30


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    path = tmp_path / "newer.h5"
    path.write_bytes(saved[1].read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["qecfit_results_version"] = 99
    with pytest.raises(qecfit.DataError, match="Upgrade qecfit"):
        qecfit.load_results(path)
