"""A known amplitude, and the field's own ways to state a rate."""

import numpy as np
import pytest
from scipy import stats

import qecfit
from tests.simulated import codes, counts, probability

METHODS = pytest.mark.parametrize("method", ["bayes", "ml", "log-linear"])


def per_round(probability, rounds):
    """The convention of sinter's shot_error_rate_to_piece_error_rate."""
    return (1 - (1 - 2 * probability) ** (1 / rounds)) / 2


@METHODS
@pytest.mark.parametrize("amplitude", [1, 0.98, 1.02])
def test_one_cycle_count_gives_a_rate_at_a_known_amplitude(method, amplitude):
    fit = qecfit.fit_decay([9], 200_000, [3503], method=method, amplitude=amplitude)
    exact = [3503 / 200_000, *stats.beta(3503.5, 196_497.5).ppf([0.025, 0.975])]
    value, low, high = per_round((1 - (1 - 2 * np.array(exact)) / amplitude) / 2, 9)
    assert fit.error_per_cycle.value == pytest.approx(value, rel=1e-8)
    assert (fit.error_per_cycle.low, fit.error_per_cycle.high) == pytest.approx(
        (low, high), abs=0.06 * (high - low)
    )
    assert fit.amplitude.to_dict() == pytest.approx(dict.fromkeys(("value", "low", "high"), amplitude))
    assert codes(fit) == {"amplitude-assumed"}


@METHODS
def test_a_known_amplitude_serves_a_whole_sweep(method):
    cycles, shots, errors = counts(cycles=(0, 1, 5, 10, 20, 40))
    right, wrong = (qecfit.fit_decay(cycles, shots, errors, method=method, amplitude=a) for a in (0.99, 1))
    assert right.error_per_cycle.holds(0.003)
    assert codes(wrong) - codes(right) >= {"excess-scatter", "poor-fit"}


@pytest.mark.parametrize("method", ["bayes", "ml"])
def test_no_failures_at_a_known_amplitude_give_a_limit(method):
    fit = qecfit.fit_decay([10], 1000, [0], method=method, amplitude=1)
    assert fit.error_per_cycle.low == 0
    assert 2e-4 < fit.error_per_cycle.high < 3.1e-4
    assert "upper-limit" in codes(fit)


@METHODS
def test_an_amplitude_that_the_data_contradicts_gives_no_rate(method):
    fit = qecfit.fit_decay([9], 200_000, [3503], method=method, amplitude=0.9)
    assert not fit.determined
    assert "contradicts amplitude=0.9" in fit.warnings[0].message


def test_the_block_error_is_that_of_one_cycle():
    cycles = np.array([1, 2, 4, 8, 16])
    errors = np.rint(1e9 * (1 - (1 - probability(cycles, 0.01, 1)) ** 4))
    data = qecfit.from_arrays(cycles=cycles, shots=10**9, errors=errors, pauli="Z", logical_qubits=4)
    decay = qecfit.analyze(data, method="ml").experiments[0].to_dict()["decays"]["Z"]
    assert decay["block_error_per_cycle"]["value"] == pytest.approx(errors[0] / 1e9, rel=1e-4)
    assert "block_error_per_cycle" not in qecfit.fit_decay(*counts(), method="ml").to_dict()


@pytest.mark.parametrize(("pauli", "asymptote"), [("Z", 0.5), ("ZZ", 0.75)])
def test_randomized_benchmarking_gives_the_error_per_clifford(pauli, asymptote):
    lengths = np.array([2, 16, 64, 128])
    errors = np.rint(1e9 * asymptote * (1 - 0.98 * 0.996**lengths))
    data = qecfit.from_arrays(cycles=lengths, shots=10**9, errors=errors, pauli=pauli, protocol="rb")
    rb = qecfit.analyze(data, method="ml").experiments[0].to_dict()["rb"]
    assert rb["error_per_clifford"]["value"] == pytest.approx(asymptote * 0.004, rel=1e-5)
    assert rb["average_fidelity"]["low"] == pytest.approx(1 - rb["error_per_clifford"]["high"])
