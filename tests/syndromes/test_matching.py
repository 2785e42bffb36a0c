import numpy as np
import pymatching
import pytest
import stim

from qecfit.syndromes.matching import compile_matching


def plain(model, events, correlated=False):
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    return matching.decode_batch(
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
