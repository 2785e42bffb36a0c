import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim

import qecfit
from qecfit.analysis.circuits import plan
from qecfit.analysis.circuits.simulate import simulate_circuits
from qecfit.data.experiments import split_experiments
from qecfit.syndromes.circuit import Circuit
from qecfit.theory.circuits import tasks
from tests.analysis.circuits.labs import run_lab, surface_code

analyze = functools.partial(qecfit.analyze, model="circuits", method="ml")


@pytest.fixture(scope="module")
def lab():
    return run_lab(1)


def counts_with(texts, *, decoder="pymatching", **columns):
    data = qecfit.from_arrays(**{"pauli": "Z", "shots": 10_000, "errors": 100} | columns)
    packed = [Circuit("lab.stim", str(text), decoder).to_text() if text else "" for text in texts]
    return data.assign(packed_circuit=("record", packed))


def simulated(data, **options):
    (prediction,) = simulate_circuits(split_experiments(data), qecfit.Options(**options))
    return prediction


def codes(result):
    return {notice.code for notice in result.warnings}


def test_a_true_model_is_consistent_and_says_why_it_stopped(lab):
    (result,) = analyze(lab).experiments
    assert (result.comparison.model, result.comparison.verdict) == ("circuits", "consistent")
    assert result.simulation.stopped_by == "precision"
    assert result.simulation.relative_error < 1 / 3
    assert "until their shot noise was 0.32 times the data's" in str(result.simulation)
    assert "budget" not in result.to_dict()


def test_worse_readout_is_rejected():
    data = run_lab(2, shots=10_000, device=functools.partial(surface_code, readout=1.6))
    assert analyze(data).experiments[0].comparison.verdict == "inconsistent"


def test_results_follow_from_the_seed_alone(lab, monkeypatch):
    monkeypatch.setattr(tasks, "_TASK_WORK", 2**20)
    alone = analyze(lab, budget=True, simulated_shots=50_000).to_dict()
    with ThreadPoolExecutor(3) as executor:
        assert analyze(lab, budget=True, simulated_shots=50_000, executor=executor).to_dict() == alone
    comparison = alone["experiments"][0]["comparison"]
    assert analyze(lab, simulated_shots=50_000).experiments[0].comparison.to_dict() == comparison
    assert analyze(lab, simulated_shots=50_000, seed=1).experiments[0].comparison.to_dict() != comparison


def test_the_limit_on_work_is_said(lab, monkeypatch):
    monkeypatch.setattr(plan, "WORK_LIMIT", 1e6)
    prediction = simulated(lab)
    assert prediction.simulation.stopped_by == "limit"
    assert prediction.simulation.shots == pytest.approx(1e6 / (64 + 64 + 72) * 3, rel=0.02)
    assert "simulated_shots=50000" in prediction.warnings[0].message


@pytest.mark.parametrize("shots", [20_000, 100_000])
@pytest.mark.parametrize("decoder", ["pymatching", "pymatching-correlated"])
def test_both_samplers_agree_with_a_plain_loop(decoder, shots):
    build = functools.partial(surface_code, gates=3)
    data = run_lab(3, cycles=[3], shots=40_000, decoder=decoder, build=build)
    measured, records = data.errors.item() / 40_000, simulated(data, simulated_shots=shots).counts.records
    error = np.sqrt(measured * (1 / 40_000 + 1 / shots))
    assert records.errors[0] / records.shots[0] == pytest.approx(measured, abs=3.5 * error)


def flips(*probabilities, extra=""):
    """A circuit that no decoder can help: observable j flips with probability j."""
    lines = [f"X_ERROR({p}) {j}\nM {j}\nOBSERVABLE_INCLUDE({j}) rec[-1]" for j, p in enumerate(probabilities)]
    return "\n".join(["X_ERROR(0.1) 9\nM 9\nDETECTOR rec[-1]", extra, *lines])


def test_each_pauli_fails_on_the_parity_of_its_observables():
    records = simulated(counts_with([flips(0.1, 0.2)] * 3, cycles=1, pauli=["ZI", "IZ", "ZZ"])).counts.records
    rates = dict(zip(records.pauli, records.errors / records.shots, strict=True))
    assert rates == pytest.approx({"ZI": 0.1, "IZ": 0.2, "ZZ": 0.26}, abs=0.005)
    block = simulated(counts_with([flips(0.1, 0.2)], cycles=[1], logical_qubits=2)).counts.records
    assert block.errors / block.shots == pytest.approx([0.28], abs=0.005)


@pytest.mark.parametrize(
    ("extra", "expected"),
    [("PAULI_CHANNEL_2(0.1,0,0,0.2,0.1,0,0,0,0,0,0,0,0,0,0) 0 5", 0.34), ("X_ERROR(1) 0", 0.9)],
)
def test_faults_without_an_exact_error_model_are_simulated_exactly(extra, expected):
    records = simulated(counts_with([flips(0.1, extra=extra)], cycles=[1])).counts.records
    assert records.errors / records.shots == pytest.approx([expected], abs=0.005)


def test_batches_with_their_own_circuits_keep_their_weights():
    data = counts_with([flips(0.1), flips(0.3)], cycles=1, batch=[0, 1], shots=[9000, 1000])
    records = simulated(data, simulated_shots=100_000).counts.records
    assert records.errors.sum() / records.shots.sum() == pytest.approx(0.12, abs=0.004)


@pytest.mark.parametrize(
    ("stated", "used", "warned"),
    [
        ("", "pymatching", True),
        ("correlated_matching", "pymatching-correlated", True),
        ("pymatching",) * 2 + (False,),
    ],
)
def test_a_guessed_decoder_is_said(stated, used, warned):
    prediction = simulated(counts_with([surface_code(2)], cycles=[2], shots=200, decoder=stated))
    assert (prediction.simulation.decoder, "decoder-assumed" in codes(prediction)) == (used, warned)


def test_a_sinter_decoder_decodes_the_simulation():
    class GivesUp:
        def compile_decoder_for_dem(self, dem):
            return self

        def decode_shots_bit_packed(self, bit_packed_detection_event_data):
            return np.zeros((len(bit_packed_detection_event_data), 1), dtype=np.uint8)

    text = "X_ERROR(0.2) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    experiments = split_experiments(counts_with([text], cycles=[1]))
    (prediction,) = simulate_circuits(experiments, qecfit.Options(), decoder=GivesUp())
    assert prediction.counts.records.errors / prediction.counts.records.shots == pytest.approx(
        [0.2], abs=0.005
    )


def test_an_experiment_without_circuits_is_left_out():
    circuits = [surface_code(2), surface_code(4), None, None]
    data = counts_with(circuits, cycles=[2, 4, 2, 4], shots=1000, errors=[10, 20] * 2, patch=list("aabb"))
    first, second = analyze(data, budget=True, simulated_shots=5000).experiments
    assert first.comparison and first.budget
    assert second.budget is None and "not-compared" in codes(second)


@pytest.mark.parametrize(
    ("circuits", "columns", "message"),
    [
        ([None, None], {}, "no record that is fitted has one.*circuit="),
        ([flips(0.1)] * 2, {}, "lab.stim is the circuit of both 1 and 2 cycles"),
        ([flips(0.1), flips(0.2)], {"pauli": "ZZ"}, "has 1 observable.*2 logical qubits"),
        (["H 0\n" + flips(0.1), flips(0.2)], {}, "lab.stim: observable L0 is not deterministic"),
        ([stim.Circuit(flips(0.1)).without_noise(), flips(0.2)], {}, "lab.stim has no noise"),
    ],
)
def test_bad_circuits_are_refused_by_name(circuits, columns, message):
    with pytest.raises(qecfit.ModelError, match=message):
        analyze(counts_with(circuits, cycles=[1, 2], **columns))


def test_an_observable_that_no_fault_reaches_never_fails():
    data = counts_with([flips(0, extra="TICK\n" * k) for k in (1, 2)], cycles=[1, 2], errors=0)
    (result,) = analyze(data, budget=True, simulated_shots=60_000).experiments
    assert result.comparison.verdict == "consistent"
    assert "budget-undetermined" in codes(result)


def test_what_the_simulation_does_otherwise_is_said():
    data = counts_with([surface_code(2), surface_code(4)], cycles=[2, 4], discards=5, decoding="per-cycle")
    (result,) = analyze(data, simulated_shots=2000).experiments
    assert {"model-decoding", "model-post-selection"} <= codes(result)
