import numpy as np
import pymatching
import pytest
import stim

from qecfit.syndromes import matching
from qecfit.syndromes.matching import compile_matching


def plain(model, events, correlated=False):
    graph = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    return graph.decode_batch(
        events, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=correlated
    )


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(
    ("code", "rounds", "p"),
    [
        ("surface_code:rotated_memory_x", 3, 0.003),
        ("surface_code:rotated_memory_z", 20, 0.0005),
        ("surface_code:unrotated_memory_z", 5, 0.02),
        ("repetition_code:memory", 4, 0.02),
    ],
)
def test_predictions_are_those_of_pymatching(code, rounds, p, correlated):
    circuit = stim.Circuit.generated(
        code, distance=3, rounds=rounds, after_clifford_depolarization=p, before_measure_flip_probability=p
    )
    model = circuit.detector_error_model(decompose_errors=True)
    events = circuit.compile_detector_sampler(seed=0).sample(5000, bit_packed=True)
    before, expected = events.copy(), plain(model, events, correlated)
    assert expected.any()
    np.testing.assert_array_equal(compile_matching(model, correlated=correlated)(events), expected)
    np.testing.assert_array_equal(events, before)


def test_every_observable_keeps_its_own_part_of_the_graph():
    # Ten chains of 20 detectors. The first nine have an observable each.
    lines = []
    for chain in range(10):
        first = 20 * chain
        lines += [f"error(0.01) D{first}" + f" L{chain}" * (chain < 9), f"error(0.01) D{first + 19}"]
        lines += [f"error(0.02) D{at} D{at + 1}" for at in range(first, first + 19)]
    model = stim.DetectorErrorModel("\n".join(lines))
    # Shots with one or two events differ little, so many meet in the hash table without being equal.
    bits = np.zeros((20_000, 200), dtype=bool)
    for _ in range(2):
        bits[np.arange(len(bits)), np.random.default_rng(int(bits.sum())).integers(200, size=len(bits))] = (
            True
        )
    events = np.packbits(bits, axis=1, bitorder="little")
    expected = plain(model, events)
    assert np.unpackbits(expected, axis=1, count=9, bitorder="little").any(axis=0).all()
    np.testing.assert_array_equal(compile_matching(model, correlated=False)(events), expected)


@pytest.mark.parametrize("event", [0b0010, 0b1000])
def test_an_event_that_no_error_explains_is_still_refused(event):
    model = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D1 D2\ndetector D3")
    with pytest.raises(ValueError, match=r"(?i)no perfect matching"):
        compile_matching(model, correlated=False)(np.array([[event]], dtype=np.uint8))


def test_no_shots_give_no_predictions():
    predict = compile_matching(stim.DetectorErrorModel("error(0.1) D0 L0"), correlated=False)
    assert predict(np.zeros((0, 1), dtype=np.uint8)).shape == (0, 1)


@pytest.mark.parametrize(
    ("code", "distance", "p"),
    [
        ("repetition_code:memory", 7, 0.008),
        ("repetition_code:memory", 10, 0.01),
        ("surface_code:rotated_memory_x", 5, 0.001),
    ],
)
def test_shots_with_few_faults_are_settled_as_pymatching_would(monkeypatch, code, distance, p):
    circuit = stim.Circuit.generated(
        code, distance=distance, rounds=6, after_clifford_depolarization=p, before_measure_flip_probability=p
    )
    model = circuit.detector_error_model(decompose_errors=True)
    # Noisier shots than the model's put many near the limit of what can be settled.
    samples = [model.compile_sampler(seed=seed).sample(8000, bit_packed=True)[0] for seed in range(4)]
    events = np.vstack([samples[0], samples[1] ^ samples[2], samples[1] ^ samples[2] ^ samples[3]])
    expected, settled, settle = plain(model, events), [], matching._Shortcut.settle

    def watched(self, shots):
        flips, unsettled = settle(self, shots)
        settled.append(len(shots) - len(unsettled))
        return flips, unsettled

    monkeypatch.setattr(matching._Shortcut, "settle", watched)
    monkeypatch.setattr(matching._Shortcut, "pays", lambda self, shots: True)
    np.testing.assert_array_equal(compile_matching(model, correlated=False)(events), expected)
    assert 0.2 * len(events) < sum(settled) < 0.95 * len(events)


def test_a_logical_error_that_is_a_loop_gets_no_shortcut():
    ring = [f"error(0.05) D{at} D{(at + 1) % 4}" + " L0" * (at == 0) for at in range(4)]
    model = stim.DetectorErrorModel("\n".join([*ring, "error(1e-9) D0", "error(1e-9) D2 L0"]))
    assert matching._Edges.of(pymatching.Matching.from_detector_error_model(model)).lightest_logical() == 0
