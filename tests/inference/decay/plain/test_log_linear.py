import numpy as np
import pandas as pd
import pytest

import qecfit
from tests.simulated import codes, counts


def test_agrees_with_polyfit():
    cycles, shots, errors = counts()
    p = errors / shots
    sigma = 2 * np.sqrt(p * (1 - p) / shots) / (1 - 2 * p)
    (slope, intercept), covariance = np.polyfit(cycles, np.log(1 - 2 * p), 1, w=1 / sigma, cov="unscaled")
    fit = qecfit.fit_decay(cycles, shots, errors, method="log-linear")
    assert (fit.chi.value, fit.amplitude.value) == pytest.approx(np.exp([slope, intercept]), rel=1e-12)
    assert fit.chi.low == pytest.approx(np.exp(slope - 1.959964 * covariance[0, 0] ** 0.5), rel=1e-9)


def test_names_the_points_it_drops():
    fit = qecfit.fit_decay([0, 5, 10, 20, 200], 1000, [0, 90, 170, 280, 510], method="log-linear")
    assert "dropped-points" in codes(fit)
    assert "K = 0, 200" in fit.warnings[0].message


def test_reproduces_googles_willow_figures():
    # Google Quantum AI, Nature 638, 920 (2025).
    (suppression,) = qecfit.analyze(qecfit.load_example("willow"), method="log-linear").suppression
    assert [round(1e3 * mean.error_per_cycle.value, 2) for mean in suppression.means] == [7.12, 3.49, 1.71]


def test_matches_an_independent_analysis_of_willow(shared):
    reference = pd.read_csv(shared / "data/willow/reference_fits.csv")
    analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear")
    found = [
        analysis.experiment(patch=r.patch).decays[r.basis].error_per_cycle.value
        for r in reference.itertuples()
    ]
    assert len(found) == 28
    assert found == pytest.approx(reference.eps_independent_audit.tolist(), rel=1e-9)


def test_reproduces_googles_sycamore_figures(shared):
    data = qecfit.load(shared / "data/sycamore/counts.csv", where={"decoder": "tensor_network_contraction"})
    (suppression,) = qecfit.analyze(data, method="log-linear", min_cycles=3).suppression
    assert [round(100 * mean.error_per_cycle.value, 3) for mean in suppression.means] == [3.028, 2.914]
