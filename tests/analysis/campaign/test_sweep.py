import numpy as np
import pytest

import qecfit
from tests.simulated import codes, probability

CYCLES = np.array([2, 8, 16])


def sweep(values, *, shots=200_000, seed=0, bend=0.0, distances=(3, 5, 7)):
    """Simulate rates that cross at p = 0.01."""
    ratio, distance = np.array(values)[:, None, None] / 0.01, np.array(distances)[:, None]
    rate = 0.01 * (ratio * (1 + bend) / (1 + bend * ratio)) ** ((distance + 1) / 2)
    errors = np.random.default_rng(seed).binomial(shots, probability(CYCLES, rate))
    return qecfit.from_arrays(
        cycles=CYCLES, shots=shots, errors=errors, pauli="Z", distance=distance, p=ratio / 100
    )


def test_the_threshold_is_found_between_the_measured_values():
    analysis = qecfit.analyze(sweep([0.004, 0.006, 0.008, 0.012, 0.014]), method="ml", sweep="p")
    (crossing,), (found,) = analysis.crossings, analysis.sweeps
    assert crossing.value.value == pytest.approx(0.01, rel=0.01)
    assert 0.009 < crossing.value.low < 0.01 < crossing.value.high < 0.011
    assert [factor.value for factor in found.factors] == pytest.approx(
        0.01 / np.array(found.values), rel=0.05
    )
    assert len(found.to_dataframe()) == 15
    assert set(analysis.to_dict()["crossings"][0]) >= {"label", "labels", "value"}


def test_the_interval_includes_the_error_of_a_coarse_grid(tmp_path):
    data = sweep([0.003, 0.006, 0.015], shots=10**9, bend=1, distances=(3, 5))
    analysis = qecfit.analyze(data, method="ml", sweep="p")
    (crossing,) = analysis.crossings
    assert crossing.value.value != pytest.approx(0.01, rel=0.01)
    assert crossing.value.holds(0.01)
    qecfit.save_results(analysis, tmp_path / "results.h5")
    loaded = qecfit.load_results(tmp_path / "results.h5")
    assert (loaded.sweeps, loaded.crossings) == (analysis.sweeps, analysis.crossings)


@pytest.mark.parametrize("values", [[0.004, 0.006, 0.009], [0.011, 0.013]])
def test_no_crossing_is_claimed_outside_the_data(values):
    analysis = qecfit.analyze(sweep(values), method="ml", sweep="p")
    assert not analysis.crossings
    assert "no-crossing" in codes(analysis)


@pytest.mark.parametrize(
    ("label", "reason"), [("pp", "no such label. Did you mean 'p'"), ("distance", "without that option")]
)
def test_a_label_that_cannot_be_swept_is_refused(label, reason):
    with pytest.raises(qecfit.OptionError, match=f"{reason}.*Choose p"):
        qecfit.analyze(sweep([0.004, 0.006]), sweep=label)


def test_bases_with_different_thresholds_each_give_theirs():
    p, distance = np.array([0.003, 0.006, 0.01, 0.02])[:, None, None], np.array([3, 5])[:, None]
    errors = np.rint(10**7 * probability(5, 0.001 * (p / [0.005, 0.015]) ** ((distance + 1) / 2), 1))
    data = qecfit.from_arrays(cycles=5, shots=10**7, errors=errors, pauli=["X", "Z"], distance=distance, p=p)
    analysis = qecfit.analyze(data, method="ml", amplitude=1, sweep="p")
    found = {pauli: one.value for pauli, one in analysis.crossings[0].by_pauli.items()}
    assert found == pytest.approx({"X": 0.005, "Z": 0.015}, rel=0.02)
    assert "not-a-line" in codes(analysis)


def test_a_sweep_without_rates_adds_no_warning():
    data = sweep([0.004, 0.006])
    analysis = qecfit.analyze(data.isel(record=data.cycles.values == 8), method="ml", sweep="p")
    assert (analysis.warnings, analysis.suppression) == ((), ())
