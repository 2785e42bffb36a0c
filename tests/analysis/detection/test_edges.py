import numpy as np
import pytest
import stim

from qecfit.analysis.detection.edges import find_edges
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import count_detections
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.layout import layout_of

CIRCUIT = Circuit(
    "repetition",
    str(
        stim.Circuit.generated(
            "repetition_code:memory",
            distance=3,
            rounds=8,
            before_round_data_depolarization=0.12,
            before_measure_flip_probability=0.1,
        )
    ),
)


def edges_of(bits):
    layout, model = layout_of(CIRCUIT), error_model_of(CIRCUIT)
    counts = count_detections(np.packbits(bits, axis=1, bitorder="little"), layout.grid, model.edges())
    return find_edges(counts, layout.positions, model, 0.95)


def test_an_edge_is_the_mean_of_the_published_formula_over_the_middle_cycles():
    bits = CIRCUIT.parsed.compile_detector_sampler(seed=1).sample(5000)
    edges = edges_of(bits)
    assert [(one.cycles_apart, one.pairs) for one in edges] == [(1, 6), (0, 7), (1, 6)]
    assert [one.predicted for one in edges] == pytest.approx([0.1, 0.08, 0.1])
    assert edges[1].positions == ((1,), (3,))
    for edge in edges:
        x, y = (bits[:, first::2][:, : edge.pairs] for first in edge.detectors)
        a, b, both = x.mean(axis=0), y.mean(axis=0), (x & y).mean(axis=0)
        expected = 0.5 - 0.5 * np.sqrt(1 - 4 * (both - a * b) / (1 - 2 * a - 2 * b + 4 * both))
        assert edge.probability.value == pytest.approx(expected.mean())


def test_the_errors_are_those_of_repeated_experiments():
    bits = CIRCUIT.parsed.compile_detector_sampler(seed=2).sample(200 * 2000)
    pulls = [
        (one.probability.value - one.predicted) / (one.probability.high - one.probability.value) * 1.96
        for part in np.split(bits, 200)
        for one in edges_of(part)
    ]
    assert np.std(pulls) == pytest.approx(1, abs=0.12)


def test_edges_that_never_or_always_fire_claim_no_certainty():
    for edge in edges_of(np.zeros((100, 18), dtype=bool)):
        assert edge.probability.value == 0 < edge.probability.high
    assert all(edge.probability.high is None for edge in edges_of(np.arange(100)[:, None] % 2 > np.zeros(18)))
