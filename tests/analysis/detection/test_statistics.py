"""Detection statistics in an analysis, and in its tables and plots."""

import json

import numpy as np
import pytest
import stim

import qecfit
from qecfit.io import from_raw
from qecfit.report.plots import style
from qecfit.report.plots.detection import plot_correlations, plot_detection, plot_detectors
from qecfit.report.tables.detection import detection_table, memory_table, outlier_table
from qecfit.theory import NoiseModel, derive
from tests.io.raw import lab

SHOTS = 6000


def analysed(change=lambda events, rng: None, circuit=None, device=None):
    circuit = circuit or lab.circuit(12, p=0.003)
    events, flips = (
        (device or circuit).compile_detector_sampler(seed=1).sample(SHOTS, separate_observables=True)
    )
    change(events, np.random.default_rng(0))
    data = from_raw(detections=events, outcome=flips, prediction=flips, circuit=circuit, cycles=12, pauli="Z")
    return qecfit.analyze(data, method="ml")


def codes(analysis):
    return {warning.code for warning in analysis.experiments[0].warnings}


def leak(events, rng):
    """Make one check fire at random for a few cycles on end."""
    leaked = np.zeros(SHOTS, dtype=bool)
    for detector in range(5, 92, 8):
        leaked = (leaked & (rng.random(SHOTS) < 0.7)) | (rng.random(SHOTS) < 0.02)
        events[:, detector] ^= leaked & (rng.random(SHOTS) < 0.5)


def test_a_true_circuit_explains_everything():
    analysis = analysed()
    detection = analysis.experiments[0].detection["Z"]
    assert detection.measured == pytest.approx(detection.predicted, abs=0.004)
    assert detection.correlations.measured[0] == pytest.approx(detection.correlations.predicted[0], abs=0.015)
    assert not detection.correlations.predicted[1:].any()
    assert (detection.outliers, detection.memory.verdict) == ((), "none")
    assert "syndrome-memory" not in codes(analysis)


def test_leakage_is_memory_and_its_check_stands_out(tmp_path):
    analysis = analysed(leak)
    assert "syndrome-memory" in codes(analysis)
    assert analysis.experiments[0].detection["Z"].outliers[0].position == (2, 2)
    qecfit.save_results(analysis, tmp_path / "results.h5")
    again = qecfit.load_results(tmp_path / "results.h5")
    written = json.loads(again.to_json())["experiments"][0]["detection"]["Z"]
    assert written == analysis.to_dict()["experiments"][0]["detection"]["Z"]
    assert len(written["measured"]) == len(written["predicted"]) == 13
    assert memory_table(again.experiments).texts()[0][:3] == ["Z", "memory", "2"]
    assert outlier_table(again.experiments).texts()[0][1].startswith("check at (2, 2)")
    assert detection_table(again.experiments).headings() == ["basis", "cycles", "measured", "circuit"]
    ax = plot_detection(again, ax=style.offscreen(), color="red")
    assert [line.get_ydata().tolist() for line in ax.lines] == [written["measured"], written["predicted"]]
    assert (
        sum(
            width > 1 for width in plot_detectors(again, ax=style.offscreen()).collections[0].get_linewidths()
        )
        == 1
    )


def test_one_hot_detector_is_named():
    def heat(events, rng):
        events[:, 40] ^= rng.random(SHOTS) < 0.05

    (outlier,) = analysed(heat).experiments[0].detection["Z"].outliers
    assert (outlier.detectors, outlier.cycle) == ((40,), 6)


def test_the_circuit_says_which_lags_may_correlate():
    def no_reset(misread):
        text = "CX 0 1 2 1\nM({0}) 1\nDETECTOR rec[-1]\nCX 0 1 2 1\nM({0}) 1\nDETECTOR rec[-1]\n"
        text += "REPEAT 10 {{\nX_ERROR(0.01) 0\nCX 0 1 2 1\nM({0}) 1\nDETECTOR rec[-1] rec[-3]\n}}\n"
        return stim.Circuit(text.format(misread) + "M 0\nOBSERVABLE_INCLUDE(0) rec[-1]")

    # A circuit of the right form with the wrong strength is no sign of memory.
    analysis = analysed(circuit=no_reset(0.02), device=no_reset(0.04))
    detection = analysis.experiments[0].detection["Z"]
    assert (detection.memory.first_lag, detection.memory.verdict) == (3, "none")
    assert detection.correlations.measured[1] > 0.3
    assert plot_detectors(analysis, ax=style.offscreen()).get_xlabel() == "check"


@pytest.mark.parametrize("rounds", [1, 2])
def test_the_corollary_against_the_theory(tmp_path, rounds):
    model = NoiseModel(code="repetition", data_noise=(0.005, 0, 0), measurement_noise=0.1, rounds=rounds)
    qecfit.simulate(model, cycles=[4, 10], shots=10_000, bases=["Z"], syndromes=tmp_path / "shots.h5")
    analysis = qecfit.analyze(qecfit.load(tmp_path / "shots.h5"), method="ml")
    assert analysis.experiments[0].detection["Z"].per_cycle
    assert derive(model).syndrome_marginal_independent == (rounds == 1)
    assert ("syndrome-memory" in codes(analysis)) == (rounds == 2)


def test_plots_of_plain_counts_say_that_there_is_nothing():
    analysis = qecfit.analyze({"cycles": [1, 5], "pauli": "Z", "shots": 100, "errors": [2, 9]}, method="ml")
    assert "detection" not in analysis.to_dict()["experiments"][0]
    for plot in (plot_detection, plot_correlations, plot_detectors):
        assert "There are no" in plot(analysis, ax=style.offscreen()).texts[0].get_text()
