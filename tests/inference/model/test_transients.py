from dataclasses import replace

import numpy as np
import pytest

import qecfit
from benchmarks.regimes import REGIMES
from qecfit.inference.decay.series import Outcome, Series
from qecfit.inference.model.transients import BOUNDARY, FAST, bound_at_rate, transient_prior
from tests.simulated import codes, counts, experiments, probability

SERIES = Series.from_counts([1, 2, 4, 8, 16], 1000, 0)


def exact_counts(regime, shots):
    return regime.cycles, shots, np.rint(shots * regime.probabilities(np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, False),
        ({"distance": 5}, True),
        ({"decoding": "history"}, True),
        ({"distance": 5, "decoding": "per-cycle"}, False),
        ({"distance": 5, "outcome": Outcome("rb")}, False),
    ],
)
def test_a_time_boundary_needs_a_decoder_that_may_have_one(changes, expected):
    prior = transient_prior(replace(SERIES, **changes), 0.01)
    assert prior.weight.sum() == pytest.approx(1)
    assert (BOUNDARY in prior.kind) == expected


def test_fast_ratios_fill_the_theorems_range():
    prior = transient_prior(SERIES, 0.01)
    edges = (np.abs(prior.ratio) + prior.ratio_width / 2)[prior.kind == FAST]
    assert edges.max() == pytest.approx(bound_at_rate(0.01).epsilon)


@pytest.mark.parametrize("shots", [10**6, 10**10])
def test_the_size_and_length_of_leakage_are_recovered(shots):
    fit = qecfit.fit_decay(*exact_counts(REGIMES["leakage"], shots))
    assert codes(fit) == {"slow-transient"}
    assert "leakage or the decoder's time boundary" in fit.warnings[0].message
    assert fit.error_per_cycle.value == pytest.approx(0.003, rel=20 / shots**0.5 + 2e-4)
    missing = 0.5 * np.exp(-np.arange(2, 200) / 5).sum()
    assert fit.transient_found.size.value == pytest.approx(missing, rel=0.1)
    assert fit.transient_found.length.value == pytest.approx(5, rel=0.1)
    middle = fit.curve(fit.series.cycles, with_transient=True)[0]
    assert middle == pytest.approx(fit.series.errors / shots, rel=5e-3)


def test_a_clean_decay_has_no_transient_to_report():
    found = qecfit.fit_decay(*counts()).transient_found
    assert (found.kind, found.slow, found.length) == (None, False, qecfit.Estimate())
    assert found.size.holds(0)


def test_noisy_preparation_beside_a_tiny_rate_is_a_fast_transient():
    cycles = np.array([1, 2, 3, 10, 50, 100, 200])
    p = probability(cycles, 1e-6, 0.999) + 2e-3 * 0.004 ** (cycles - 1)
    fit = qecfit.fit_decay(cycles, 10**8, np.rint(1e8 * p))
    assert fit.error_per_cycle.value == pytest.approx(1e-6, rel=0.02)
    assert (fit.transient_found.kind, fit.transient_found.slow) == ("fast", False)


@pytest.mark.parametrize("method", ["bayes", "ml"])
@pytest.mark.parametrize(
    ("labels", "short"),
    [({"distance": 11}, True), ({"distance": 3}, False), ({"distance": 11, "decoding": "per-cycle"}, False)],
)
def test_a_sweep_that_is_short_beside_the_distance_says_what_to_add(labels, short, method):
    data = experiments(labels, cycles=(1, 2, 4, 8, 12))
    fit = qecfit.analyze(data, method=method).experiments[0].decays["Z"]
    messages = [notice.message for notice in fit.warnings if notice.code == "short-sweep"]
    assert ["22, 33, 44" in message for message in messages] == [True] * short
