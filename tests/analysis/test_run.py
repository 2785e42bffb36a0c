import json

import numpy as np
import pytest

import qecfit
from qecfit.analysis import pipeline
from tests.simulated import codes, experiments


def test_a_hopeless_experiment_leaves_the_others_analysed():
    data = experiments({"chip": "a"}, {"chip": "b", "amplitude": 1e-9})
    good, bad = json.loads(qecfit.analyze(data).to_json())["experiments"]
    assert good["decays"]["Z"]["error_per_cycle"]["value"] == pytest.approx(0.003, rel=0.1)
    assert bad["decays"]["Z"]["chi"] == {"value": None, "low": None, "high": None}
    assert [warning["code"] for warning in bad["warnings"]] == ["saturated"]
    assert bad["theorem"]["verdict"] == "undecided"


def test_a_fault_in_one_experiment_does_not_lose_the_others(monkeypatch):
    sound = pipeline.assess

    def faulty(experiment, *arguments):
        return sound(experiment, *arguments) if experiment.labels["chip"] != "b" else 1 / 0

    monkeypatch.setattr(pipeline, "assess", faulty)
    analysis = qecfit.analyze(experiments(*({"chip": chip} for chip in "abc")), method="ml")
    assert [codes(result) for result in analysis.experiments] == [set(), {"analysis-failed"}, set()]
    assert analysis.to_dict()["experiments"][1]["decays"] == {}
    assert "in faulty" in analysis.experiments[1].traceback


@pytest.mark.parametrize("method", ["bayes", "ml"])
def test_a_result_depends_on_neither_its_neighbours_nor_the_row_order(method):
    data = experiments(*({"chip": chip, "pauli": pauli} for chip in "ab" for pauli in "XYZ"))
    alone = data.isel(record=np.flatnonzero(data.chip.values == "b")[::-1])
    together = qecfit.analyze(data, method=method).experiment(chip="b")
    assert qecfit.analyze(alone, method=method).experiment().to_dict() == together.to_dict()


def test_discarded_shots_do_not_count():
    kept = experiments({})
    padded = kept.assign(shots=kept.shots + 5000, discards=kept.shots * 0 + 5000)
    first, second = (qecfit.analyze(data, method="ml").experiment().decays["Z"] for data in (kept, padded))
    assert first.error_per_cycle == second.error_per_cycle


def test_randomized_benchmarking_of_two_qubits():
    cycles = np.array([1, 5, 10, 20, 50, 100])
    errors = np.rint(1e6 * 0.75 * (1 - 0.98 * 0.98**cycles))
    result = qecfit.analyze(
        qecfit.from_arrays(cycles=cycles, shots=1e6, errors=errors, pauli="ZZ", protocol="rb")
    ).experiment()
    assert result.rb_fidelity.value == pytest.approx((1 + 15 * 0.98) / 16, abs=2e-5)
    assert result.to_dict()["rb"]["chi"]["value"] == pytest.approx(0.98, abs=2e-5)


def test_progress_reaches_the_total():
    calls = []
    qecfit.analyze(
        experiments(*({"chip": chip} for chip in "abcd")), progress=lambda *call: calls.append(call)
    )
    assert calls == [(3, 4), (4, 4)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metod": "ml"}, "Did you mean 'method'"),
        ({"method": "bayesian"}, "Did you mean 'bayes'"),
        ({"confidence": 95}, "below 1, such as 0.95"),
        ({"confidence": float("nan")}, "confidence is nan"),
        ({"min_cycles": 9, "max_cycles": 3}, "Swap them"),
        ({"seed": -1}, "seed is -1"),
        ({"jobs": -2}, "jobs is -2"),
        ({"priors": qecfit.Priors(amplitude=lambda a: float(a))}, "prior on amplitude failed"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(qecfit.OptionError, match=message):
        qecfit.analyze(experiments({}), **options)


def test_choosing_an_experiment():
    analysis = qecfit.analyze(experiments({"distance": 3}, {"distance": 5}), method="ml")
    assert analysis.experiment(distance="5.0").labels == {"distance": 5}
    for labels, message in (
        ({}, "Choose one by distance"),
        ({"distance": 7}, "takes 3, 5"),
        ({"distanse": 3}, "Did you"),
    ):
        with pytest.raises(qecfit.OptionError, match=message):
            analysis.experiment(labels)


def test_a_model_that_suits_no_experiment_is_an_error():
    with pytest.raises(qecfit.ModelError, match="2 logical qubit"):
        qecfit.analyze(experiments({}), method="ml", model=qecfit.example_path("four-two-two.toml"))
