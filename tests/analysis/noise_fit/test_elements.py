import json

import numpy as np
import pymatching
import pytest
import stim
import xarray as xr

import qecfit
from qecfit.report.wording.against_model import model_findings
from qecfit.syndromes.noise.sources import SourcedCircuit
from tests.analysis.circuits.labs import run_lab, surface_code
from tests.analysis.noise_fit.devices import correlated, fit_elements, sample, scaled

CIRCUITS = {(pauli, 6): surface_code(6, pauli=pauli) for pauli in "XZ"}
QUICK = {"method": "ml", "simulated_shots": 20_000}


def codes(result):
    return {notice.code for notice in result.warnings}


def bad_coupler(cycles, pauli):
    return SourcedCircuit(surface_code(cycles, pauli=pauli), by_element=True).scaled(
        {"two_qubit_gate [9, 10]": 8}
    )


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab") / "fitted"
    data = run_lab(0, cycles=(3, 12), shots=20_000, device=bad_coupler)
    return qecfit.analyze(
        data, elements=True, budget=True, export_noise=folder, confidence=0.999, **QUICK
    ), folder


def test_a_bad_coupler_is_named_ranked_first_and_explains_the_rate(analysed):
    (result,) = analysed[0].experiments
    fit, first = result.noise_fit, result.noise_fit.elements[0]
    assert (first.source, first.role, first.qubits, first.same_as) == (
        "coupler 10-9",
        "two_qubit_gate",
        (10, 9),
        (),
    )
    assert first.factor.holds(8) and first.factor.low > 6 and first.probability.holds(0.032)
    assert [one.off for one in fit.elements].count(True) == 1 and "element-off" in codes(result)
    assert (result.comparison.verdict, fit.refitted.verdict) == ("inconsistent", "consistent")
    assert fit.budget[0].qubits == (10, 9) and fit.budget[0].halving_gain.low > 0.05
    findings = {one.topic: one for one in model_findings([result])}
    assert findings["Fix first"].figures[0][0] == findings["Elements"].figures[0][0] == "coupler 10-9"
    assert "at the fitted noise" in findings["Fix first"].sentences[0]


def test_the_gain_from_halving_is_that_of_a_halved_circuit(analysed):
    def rate(factor):
        exponents = []
        for cycles in (3, 12):
            device = SourcedCircuit(surface_code(cycles), by_element=True).scaled(
                {"two_qubit_gate [9, 10]": factor}
            )
            events, flips = device.compile_detector_sampler(seed=3).sample(100_000, separate_observables=True)
            matching = pymatching.Matching(surface_code(cycles).detector_error_model(decompose_errors=True))
            exponents.append(-np.log1p(-2 * np.mean(matching.decode_batch(events) != flips)))
        return exponents[1] - exponents[0]

    assert analysed[0].experiments[0].noise_fit.budget[0].halving_gain.value == pytest.approx(
        1 - rate(4) / rate(8), abs=0.08
    )


def test_without_a_noise_fit_the_budget_says_that_it_ranks_the_model():
    analysis = qecfit.analyze(run_lab(0, cycles=(3, 6)), model="circuits", budget=True, **QUICK)
    (finding,) = (one for one in model_findings(analysis.experiments) if one.topic == "Fix first")
    assert "This ranks the model, not the device." in finding.sentences


def test_the_results_survive_json_a_file_and_a_page(analysed, tmp_path):
    analysis = analysed[0]
    plain = json.loads(json.dumps(analysis.to_dict()["experiments"][0], allow_nan=False))
    assert {"source", "role", "qubits", "factor", "probability", "same_as"} <= set(
        plain["noise_fit"]["elements"][0]
    )
    assert plain["noise_fit"]["budget"][0]["qubits"] == [10, 9] and "role" not in plain["budget"][0]
    assert {"detectors", "positions", "probability", "predicted"} <= set(plain["detection"]["Z"]["edges"][0])
    qecfit.save_results(analysis, tmp_path / "results.h5")
    again = qecfit.load_results(tmp_path / "results.h5")
    assert again.to_dict()["experiments"][0] == plain
    couplers = qecfit.plot_chip(again).collections[0]
    assert couplers.get_array().max() == analysis.experiments[0].noise_fit.elements[0].factor.value


def test_the_export_holds_the_fitted_noise(analysed):
    analysis, folder = analysed
    assert sorted(path.name for path in folder.iterdir()) == ["Z12.dem", "Z12.stim", "Z3.dem", "Z3.stim"]
    circuit = stim.Circuit.from_file(folder / "Z12.stim")
    assert circuit.without_noise().without_tags() == surface_code(12).flattened().without_noise()
    found = SourcedCircuit(circuit, by_element=True).probabilities["two_qubit_gate [9, 10]"]
    assert found == pytest.approx([analysis.experiments[0].noise_fit.elements[0].probability.value] * 12)
    model = stim.DetectorErrorModel.from_file(folder / "Z12.dem")
    assert model.approx_equals(circuit.without_tags().detector_error_model(decompose_errors=True), atol=1e-9)
    assert pymatching.Matching(model).num_detectors == circuit.num_detectors


def test_the_export_spares_a_labs_own_circuits_and_serves_one_run(tmp_path):
    data = run_lab(0, cycles=[3], shots=500)
    (tmp_path / "Z3.stim").write_text("M 0")
    with pytest.raises(qecfit.OutputError, match=r"Z3\.stim"):
        qecfit.analyze(data, export_noise=tmp_path, **QUICK)
    assert (tmp_path / "Z3.stim").read_text() == "M 0"
    for overwrite in (True, False):
        qecfit.analyze(data, export_noise=tmp_path, overwrite=overwrite, **QUICK)
    assert stim.Circuit.from_file(tmp_path / "Z3.stim").num_detectors == 24


def test_a_healthy_device_has_nothing_off():
    fits = [fit_elements(CIRCUITS, sample, 20_000, seed) for seed in range(4)]
    assert sum("element-off" in codes(fit) for fit in fits) <= 1
    assert np.mean([one.factor.holds(1) for fit in fits for one in fit.elements]) > 0.9


@pytest.mark.parametrize("probability", [0.01, 0.005])
def test_elements_that_act_alike_are_both_named(probability):
    twins = {
        key: stim.Circuit(str(circuit).replace("MR ", f"MR[twin]({probability}) "))
        for key, circuit in CIRCUITS.items()
    }
    fit = fit_elements(twins, scaled({"twin [9]": 9}), 20_000, 0, confidence=0.999)
    by_name, first = {one.source: one for one in fit.elements}, fit.elements[0]
    assert {first.source, *first.same_as} >= {"twin of qubit 9", "readout of qubit 9"}
    assert by_name["twin of qubit 9"].factor.holds(9) and by_name["readout of qubit 9"].factor.holds(1)
    (notice,) = (one for one in fit.warnings if one.code == "element-off")
    assert "twin of qubit 9" in notice.message and "readout of qubit 9" in notice.message


def test_a_device_outside_the_model_is_said_to_be_and_has_wider_intervals():
    inside, outside = (fit_elements(CIRCUITS, one, 20_000, 0) for one in (sample, correlated(0.02, "X9 X11")))
    assert "noise-misfit" in codes(outside) and outside.dispersion > 2
    widths = [
        np.median([one.factor.high - one.factor.low for one in fit.elements]) for fit in (inside, outside)
    ]
    assert widths[1] > 1.1 * widths[0]


def test_one_failed_fit_leaves_the_other_experiments_theirs():
    good = run_lab(0, cycles=(3, 6), shots=500)
    bare = good.assign(packed_syndromes=("record", np.array(["", ""], dtype=object)))
    both = xr.concat(
        [one.assign(patch=("record", [name] * 2)) for name, one in (("a", good), ("b", bare))], "record"
    )
    first, second = qecfit.analyze(both, model="circuits", fit_noise=True, **QUICK).experiments
    assert first.noise_fit and not second.noise_fit and second.decays
    assert "noise-fit-failed" in codes(second) - codes(first)


def test_elements_need_circuits():
    data = run_lab(0, cycles=[3], shots=100)
    with pytest.raises(qecfit.OptionError, match="records' own circuits"):
        qecfit.analyze(data, elements=True, model=qecfit.example_path("five-qubit.toml"))
