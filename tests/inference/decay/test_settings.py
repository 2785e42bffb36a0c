"""Several preparations and measurements that share one decay."""

import json

import numpy as np
import pytest

import qecfit
from tests.simulated import codes, experiments, probability

PREPS, MEASUREMENTS = {"0": 0.99, "1": 0.95}, {"fast": 1.0, "slow": 0.97}


def crossed(spoil=1.0):
    return experiments(
        *(
            {"prep": p, "meas": m, "amplitude": a * b * (spoil if (p, m) == ("1", "slow") else 1)}
            for p, a in PREPS.items()
            for m, b in MEASUREMENTS.items()
        ),
        shots=100_000,
    )


@pytest.mark.parametrize("method", ["bayes", "ml", "log-linear"])
def test_factors_are_recovered_in_the_stated_gauge(method):
    (result,) = qecfit.analyze(crossed(), method=method, confidence=0.999).experiments
    fit = result.decays["Z"]
    assert fit.error_per_cycle.holds(0.003)
    assert fit.c_meas["fast"] == qecfit.Estimate(1, 1, 1)
    for found, truth in ((fit.c_prep["0"], 0.99), (fit.c_prep["1"], 0.95), (fit.c_meas["slow"], 0.97)):
        assert found.holds(truth)
        assert found.high - found.low < 0.015
    assert not result.warnings


def test_amplitudes_that_do_not_factor_are_reported():
    assert "amplitudes-do-not-factor" in codes(qecfit.analyze(crossed(0.95)).experiments[0])


def test_eigenstates_that_decay_differently_violate_pauli_noise():
    data = experiments({"prep": "0", "error": 0.002}, {"prep": "1", "error": 0.004})
    (result,) = qecfit.analyze(data).experiments
    assert "settings-differ" in codes(result)
    assert "pauli-noise" in result.theorem.violated


def test_settings_that_drift_together_do_not_shrink_the_interval():
    rng, cycles = np.random.default_rng(0), np.arange(10, 200, 20)
    errors = rng.binomial(
        50_000, probability(cycles, 0.003 * np.exp(0.08 * rng.standard_normal(10))), (8, 10)
    )
    data = qecfit.from_arrays(
        cycles=cycles, shots=50_000, errors=errors, pauli="Z", prep=np.arange(8)[:, None]
    )
    ours = qecfit.analyze(data).experiments[0].decays["Z"].error_per_cycle
    one = qecfit.fit_decay(cycles, 50_000, errors[0]).error_per_cycle
    assert ours.high - ours.low > 0.7 * (one.high - one.low)


def test_settings_with_their_own_cycle_counts():
    cycles = np.array([1, 5, 10, 20, 40, 2, 30, 60, 90])
    amplitude, prep = np.repeat([0.99, 0.9], [5, 4]), np.repeat(["a", "b"], [5, 4])
    errors = np.rint(1e5 * probability(cycles, 0.003, amplitude))
    data = qecfit.from_arrays(cycles=cycles, shots=1e5, errors=errors, pauli="Z", prep=prep)
    fit = qecfit.analyze(data).experiments[0].decays["Z"]
    assert fit.posterior.converged
    assert [setting.amplitude.value for setting in fit.settings] == pytest.approx([0.99, 0.9], abs=2e-3)
    assert fit.draws.amplitude.dims == ("chain", "draw", "setting")


def test_sixteen_states_of_a_real_surface_code(shared):
    states = json.loads((shared / "data/delft-surface13/ler_data_NO_PS_16_states.json").read_text())
    rows = [
        (state, int(cycles), point["Shots"], point["Fails Hard Info"])
        for state, classifiers in states.items()
        for cycles, point in classifiers["clf_gauss_1D"].items()
    ]
    prep, cycles, shots, errors = zip(*rows, strict=True)
    data = qecfit.from_arrays(cycles=cycles, shots=shots, errors=errors, pauli="Z", prep=prep)
    fit = qecfit.analyze(data).experiments[0].decays["Z"]
    assert fit.posterior.converged
    assert len(fit.c_prep) == 16
    assert fit.error_per_cycle.holds(0.053)


@pytest.mark.parametrize(("shots", "status"), [(100_000, "tested"), (30, "unknown")])
def test_eigenstates_test_the_noise_only_with_enough_shots(shots, status):
    (result,) = qecfit.analyze(experiments({"prep": "0"}, {"prep": "1"}, shots=shots)).experiments
    assert {one.name: one.status for one in result.theorem.assumptions}["pauli-noise"] == status


@pytest.mark.parametrize("names", [("0", "1"), ("|+>", "|->"), ("Z0", "Z1"), (1, -1), ("a", "b")])
def test_eigenstates_count_equally_whatever_their_shots(names):
    cycles, shots = np.array([1, 5, 10, 20, 30, 40]), np.array([[10**6], [30_000]])
    errors = np.rint(shots * probability(cycles, [[0.001], [0.003]]))
    data = qecfit.from_arrays(
        cycles=cycles, shots=shots, errors=errors, pauli="Z", prep=np.array(names)[:, None]
    )
    fit = qecfit.analyze(data).experiments[0].decays["Z"]
    assert fit.error_per_cycle.value == pytest.approx(0.002, rel=0.03)
    assert "one-eigenstate" not in codes(fit)


def test_eigenstates_count_equally_at_cycle_counts_of_their_own():
    cycles, shots = np.array([[1, 5, 10, 20, 30, 40], [2, 6, 11, 21, 31, 41]]), np.array([[10**6], [30_000]])
    errors = np.rint(shots * probability(cycles, [[0.001], [0.003]]))
    data = qecfit.from_arrays(cycles=cycles, shots=shots, errors=errors, pauli="Z", prep=[["0"], ["1"]])
    fit = qecfit.analyze(data).experiments[0].decays["Z"]
    assert fit.error_per_cycle.value == pytest.approx(0.002, rel=0.03)
    assert [one.amplitude.value for one in fit.settings] == pytest.approx([0.99, 0.99], abs=2e-3)


@pytest.mark.parametrize(("prep", "said"), [("0", True), ("-", True), ("heralded", False)])
def test_a_lone_eigenstate_is_named(prep, said):
    (result,) = qecfit.analyze(experiments({"prep": prep}), method="ml").experiments
    assert ("one-eigenstate" in codes(result)) == said
