"""The least-squares engine against NumPy's solver and SciPy's textbook tests."""

import numpy as np
import pytest
from scipy import stats

from qecfit.inference.checks.regression import Regression, scatter_candidates
from qecfit.inference.decay.curve import scatter_moments

X = np.tile(np.linspace(0, 1, 6), 2)
GROUP = np.repeat([0, 1], 6)
STARTS = np.array([0, 6])
Y = 0.3 * GROUP + 1.5 * X + np.random.default_rng(0).standard_normal(12)
UNKNOWN_SCALE = np.geomspace(1e-3, 1e4, 400)[:, None] * np.ones(12)


def with_levels(variance):
    return Regression.of(Y, variance, np.zeros(len(variance)), STARTS, GROUP).fit(np.ones(12), grouped=True)


def test_known_variance_gives_weighted_least_squares():
    variance = np.linspace(0.5, 3, 12)
    regression = with_levels(variance[None]).fit(X)
    design = np.column_stack([GROUP == 0, GROUP == 1, X]) / np.sqrt(variance)[:, None]
    solution, misfit, *_ = np.linalg.lstsq(design, Y / np.sqrt(variance))
    error = np.sqrt(np.linalg.inv(design.T @ design)[2, 2])
    np.testing.assert_allclose(np.concatenate(regression.coefficients(0)), solution)
    np.testing.assert_allclose(regression.misfit, misfit)
    np.testing.assert_allclose(regression.free_share[0], 1 - np.diag(design @ np.linalg.pinv(design)))
    estimate = regression.last_effect().estimate(0.95)
    assert (estimate.low, estimate.high) == pytest.approx(stats.norm.interval(0.95, solution[2], error))


def test_a_transient_of_unknown_size_gives_generalised_least_squares():
    variance, spread = np.linspace(0.5, 3, 12), 4 * np.exp(-3 * X)
    candidates = np.array([variance, 2 * variance]), np.zeros(2), STARTS, GROUP, np.array([spread, 0 * X])
    regression = Regression.of(Y, *candidates).fit(np.ones(12), grouped=True).fit(X)
    design, evidence = np.column_stack([GROUP == 0, GROUP == 1, X]), []
    covariances = (
        np.diag(variance) + np.outer(spread, spread) * (GROUP[:, None] == GROUP),
        np.diag(2 * variance),
    )
    for at, covariance in enumerate(covariances):
        precision = np.linalg.inv(covariance)
        information = design.T @ precision @ design
        solver = np.linalg.solve(information, design.T @ precision)
        left = precision - precision @ design @ solver
        error = 1 / regression.inverse_error[at]
        np.testing.assert_allclose(np.concatenate(regression.coefficients(at)), solver @ Y)
        np.testing.assert_allclose(regression.pull[at], error * (left @ Y))
        np.testing.assert_allclose(regression.free_share[at], error**2 * np.diag(left))
        evidence.append(-(Y @ left @ Y + np.log(np.linalg.det(covariance) * np.linalg.det(information))) / 2)
    np.testing.assert_allclose(regression.log_evidence, evidence)


def test_unknown_variance_gives_students_t():
    effect = with_levels(UNKNOWN_SCALE).fit(X).last_effect()
    design = np.column_stack([GROUP == 0, GROUP == 1, X])
    solution, misfit, *_ = np.linalg.lstsq(design, Y)
    error = np.sqrt(misfit[0] / 9 * np.linalg.inv(design.T @ design)[2, 2])
    assert effect.p_value(1) == pytest.approx(stats.t.sf(solution[2] / error, 9), rel=1e-6)
    estimate = effect.estimate(0.95)
    expected = stats.t.interval(0.95, 9, solution[2], error)
    assert (estimate.low, estimate.high) == pytest.approx(expected, abs=0.01 * error)


def test_unknown_variance_gives_the_analysis_of_variance():
    starts, group = np.array([0, 4, 8]), np.repeat([0, 1, 2], 4)
    start = Regression.of(Y, UNKNOWN_SCALE, np.zeros(400), starts, group)
    p_value = start.fit(np.ones(12), grouped=True).improvement_over(start.fit(np.ones(12)))
    assert p_value == pytest.approx(stats.f_oneway(*Y.reshape(3, 4)).pvalue, rel=1e-6)


def test_a_column_that_others_can_stand_in_for_has_no_effect():
    regression = with_levels(np.ones((1, 12))).fit(X)
    again = regression.fit(2 * X + GROUP)
    assert again.last_effect() is None
    assert again.improvement_over(regression) is None


def test_many_points_give_the_scatter_itself():
    rng, size = np.random.default_rng(0), 20_000
    response = np.linspace(0, 30, size)
    data = rng.standard_normal(size) * np.hypot(1, 0.1 * response)

    def fit(scatter, log_prior):
        variance = 1 + (scatter * response) ** 2
        return Regression.of(data, variance, log_prior, np.zeros(1, int), np.zeros(size, int)).fit(response)

    scatter, _ = scatter_candidates(np.ones(size), response, size - 1, 0.7, fit)
    assert scatter.item() == pytest.approx(0.1, rel=0.03)


@pytest.mark.parametrize("exponent", [1e-9, 0.5, 3.0])
def test_moments_under_scatter_match_integration(exponent):
    rate = stats.lognorm(0.15, scale=np.exp(-(0.15**2) / 2))
    change = np.expm1(-exponent * (rate.ppf((np.arange(200_000) + 0.5) / 200_000) - 1)) * np.exp(-exponent)
    shift, variance = scatter_moments(np.exp([-exponent]), np.array([exponent]), np.array([[0.15]]))
    assert variance.item() == pytest.approx(change.var(), rel=0.02, abs=0)
    assert shift.item() == pytest.approx(change.mean(), abs=0.002 * change.std())
