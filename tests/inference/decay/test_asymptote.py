"""An asymptote that is given, fitted, or allowed for."""

import numpy as np
import pytest

import qecfit
from tests.simulated import codes, probability

LENGTHS = np.array([2, 50, 100, 200, 400, 800, 1500, 3000])


def benchmarking(level, lengths=LENGTHS, shots=40_000, rng=None):
    expected = 2 * level * probability(lengths, 0.0005, 0.97)
    errors = np.rint(shots * expected) if rng is None else rng.binomial(shots, expected)
    return qecfit.from_arrays(cycles=lengths, shots=shots, errors=errors, pauli="Z", protocol="rb")


def fit(data, **options):
    return qecfit.analyze(data, **options).experiments[0].rb


@pytest.mark.parametrize("method", ["bayes", "ml", "log-linear"])
def test_a_given_asymptote_is_used_by_every_method(method):
    found = fit(benchmarking(0.44), method=method, asymptote=0.44)
    assert found.error_per_clifford.value == pytest.approx(0.0005, rel=0.005)
    assert found.to_dict()["asymptote"] == {"value": 0.44, "low": 0.44, "high": 0.44}


@pytest.mark.parametrize("options", [{}, {"asymptote": "fit"}, {"asymptote": "fit", "method": "ml"}])
@pytest.mark.parametrize("level", [0.41, 0.55])
def test_a_free_asymptote_is_found(options, level):
    found = fit(benchmarking(level, shots=10**6), **options)
    assert found.asymptote.value == pytest.approx(level, abs=0.002)
    assert found.error_per_clifford.value == pytest.approx(0.0005, rel=0.01)
    assert found.curve([10**5])[0] == pytest.approx(level, abs=0.002)


def test_a_memory_has_its_ideal_asymptote_unless_asked():
    errors = np.rint(10**6 * probability(LENGTHS, 0.0005))
    assert "asymptote" not in qecfit.fit_decay(LENGTHS, 10**6, errors).to_dict()
    assert qecfit.fit_decay(LENGTHS, 10**6, errors, asymptote="fit").asymptote.holds(0.5)


def test_the_likelihoods_interval_is_that_of_a_grid():
    data = benchmarking(0.44, LENGTHS[:6], rng=np.random.default_rng(0))
    found = fit(data, method="ml", asymptote="fit").error_per_cycle
    error, slope = np.linspace(3e-4, 7e-4, 134)[:, None, None, None], np.linspace(2e-4, 2.4e-4, 61)
    level = (slope[:, None, None] / error).clip(max=1)
    p = 2 * level * probability(LENGTHS[:6], error, np.linspace(0.96, 0.985, 51)[:, None])
    profile = (np.log(p) @ data.errors.values + np.log1p(-p) @ (40_000 - data.errors.values)).max(axis=(1, 2))
    inside = error.ravel()[profile > profile.max() - 1.92]
    assert (found.low, found.high) == pytest.approx((inside[0], inside[-1]), abs=5e-6)


def test_a_short_sweep_allows_for_the_asymptote_and_says_what_would_settle_it():
    rng, levels = np.random.default_rng(0), np.linspace(0.42, 0.55, 20)
    fits = [fit(benchmarking(level, LENGTHS[:5], rng=rng)) for level in levels]
    assert np.mean([one.error_per_clifford.holds(0.0005) for one in fits]) >= 0.8
    short = fit(benchmarking(0.5, LENGTHS[:5]))
    assert (short.widened_by, "wide-interval" in codes(short)) == ("asymptote", True)
    for followed in (fit(benchmarking(0.5)), fit(benchmarking(0.5, LENGTHS[:5]), asymptote=0.5)):
        assert followed.posterior.rate.std() < 0.7 * short.posterior.rate.std()


@pytest.mark.parametrize(
    "options", [{"asymptote": 1.5}, {"asymptote": "free"}, {"asymptote": "fit", "method": "log-linear"}]
)
def test_an_impossible_asymptote_is_refused(options):
    with pytest.raises(qecfit.OptionError, match="asymptote"):
        qecfit.Options(**options)


def test_batches_that_differ_are_compared_at_the_fitted_asymptote():
    rates = 0.002 * np.array([[0.8], [0.9], [1], [1.1], [1.2]])
    errors = np.rint(5000 * 2 * 0.62 * probability(LENGTHS, rates))
    labels = {"pauli": "Z", "protocol": "rb", "batch": np.arange(5)[:, None]}
    data = qecfit.from_arrays(cycles=LENGTHS, shots=5000, errors=errors, **labels)
    assert fit(data).error_per_cycle.value == pytest.approx(0.002, rel=0.05)


def test_flat_counts_at_a_possible_asymptote_are_saturated():
    assert codes(qecfit.fit_decay([30, 60, 100, 200], 5000, 2100, asymptote="fit")) == {"saturated"}


def test_predictions_level_off_with_the_fit():
    errors = np.rint(10**5 * 0.8 * probability(LENGTHS, 0.002))
    data = qecfit.from_arrays(cycles=LENGTHS, shots=10**5, errors=errors, pauli="Z")
    found = qecfit.analyze(data, asymptote=0.4).experiments[0].markovian_model().predict("0", "Z", 5000)
    assert found.probabilities["1"].value == pytest.approx(0.4, abs=1e-3)
    assert found.bound is None
