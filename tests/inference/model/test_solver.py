"""The solver against dense linear algebra, on a model with every kind of term."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from qecfit.inference.model import solver
from qecfit.inference.model.form import Form, Term
from qecfit.inference.model.points import Points
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import GroupSpread, Regressor, Scatter, SharedScatter

RNG = np.random.default_rng(0)
GROUP = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 2, 2, 2])
RUN = np.array([0, 1, 2, 3, 0, 1, 3, 0, 1, 2, 3, 4])
X = RUN + 1.0
POINTS = Points(0.3 * X + GROUP + RNG.normal(0, 0.4, len(X)), RNG.uniform(0.02, 0.1, len(X)), GROUP)
SPREADS = Spreads.of(((0, 0.3), (0.1, 0.5), (0.4, 0.2)), continuous=False)
STEPS = np.array([RUN >= 1, RUN >= 3], dtype=float)


class OneOfTwoSteps(Term):
    name = "step"

    def form(self):
        return Form(log_prior=np.log([0.5, 0.5]), columns=STEPS, used=np.array([[0], [1]]), width=0.5)


TERMS = [
    Regressor("level", np.ones(len(X)), mean=1, width=3, own=True),
    GroupSpread("night", X, SPREADS),
    Scatter("scatter", X, SPREADS),
    SharedScatter("shared", X, SPREADS, run=RUN),
    OneOfTwoSteps(),
    Regressor("rate", X, mean=0.2, width=2),
]
SAME_GROUP, SAME_RUN = (np.equal.outer(one, one) for one in (GROUP, RUN))
MEAN = 1 + 0.2 * X


def dense(night, scatter, shared, step):
    """Return a case's log prior and the covariance of the data."""
    size, square = SPREADS.sizes**2, np.outer(X, X)
    covariance = np.diag(POINTS.variance + size[scatter] * X**2) + 9 * SAME_GROUP + 4 * square
    covariance += square * (size[night] * SAME_GROUP + size[shared] * SAME_RUN)
    covariance += 0.25 * np.outer(STEPS[step], STEPS[step])
    return np.log(SPREADS.weights[[night, scatter, shared]].prod() / 2), covariance


def test_evidence_coefficients_and_pulls_are_those_of_the_dense_model():
    solution = solve(POINTS, TERMS)
    assert len(solution.cases) == 54
    level, rate, (score, precision) = (
        solution.effect("level", group=1),
        solution.effect("rate"),
        solution.pulls(),
    )
    for at, case in enumerate(solution.cases):
        prior, covariance = dense(*case[1:5])
        likelihood = stats.multivariate_normal.logpdf(POINTS.value, MEAN, covariance)
        assert solution.log_weight[at] == pytest.approx(prior + likelihood)
        inverse = np.linalg.inv(covariance)
        pull = inverse @ (POINTS.value - MEAN)
        assert score[at] == pytest.approx(pull, abs=1e-6)
        assert precision[at] == pytest.approx(inverse.diagonal(), abs=1e-6)
        for effect, column, mean, square in ((level, GROUP == 1, 1, 9), (rate, X, 0.2, 4)):
            assert effect.value[at] == pytest.approx(mean + square * column @ pull)
            assert effect.error[at] ** 2 == pytest.approx(square - square**2 * column @ inverse @ column)


def test_draws_have_the_covariance_of_the_dense_model():
    terms = [term for term in TERMS if term.name != "shared"]
    solution = solve(POINTS, terms).likeliest()
    _, (level, rate) = solution.draw(np.random.default_rng(0), 40_000, "level", "rate")
    night, scatter, step = solution.cases[0, 1:4]
    loading = np.vstack([9 * np.equal.outer(range(3), GROUP), 4 * X])
    expected = np.diag([9, 9, 9, 4]) - loading @ np.linalg.solve(dense(night, scatter, 0, step)[1], loading.T)
    error = np.sqrt(expected.diagonal())
    found = np.cov(np.vstack([level[0], rate[0]]))
    assert found / np.outer(error, error) == pytest.approx(expected / np.outer(error, error), abs=0.04)


def test_weighing_terms_one_at_a_time_comes_close_to_weighing_all(monkeypatch):
    cases = [dense(*case) for case in itertools.product(range(3), range(3), range(3), range(2))]
    evidence = special.logsumexp(
        [p + stats.multivariate_normal.logpdf(POINTS.value, MEAN, c) for p, c in cases]
    )
    whole = solve(POINTS, TERMS).effect("rate").estimate(0.95)
    monkeypatch.setattr(solver, "_AFFORDABLE", 0)
    monkeypatch.setattr(solver, "_ELEMENTS_AT_ONCE", 100)
    staged = solve(POINTS, TERMS)
    assert staged.log_evidence == pytest.approx(evidence, abs=0.1)
    assert staged.effect("rate").estimate(0.95).to_dict() == pytest.approx(whole.to_dict(), abs=0.03)


def test_a_resolved_spread_is_found_between_the_sizes_of_its_grid():
    values = np.random.default_rng(0).normal(0, 0.069, 5000)
    grid = Spreads.of(((0, 1), *((0.01 * 1.6**step, 1) for step in range(8))))
    solution = solve(Points(values, np.full(5000, 1e-8)), [Scatter("scatter", np.ones(5000), grid)])
    term = solution.term("scatter")
    found = term.spreads.estimate(term.chances(solution), 0.95)
    assert found.value == pytest.approx(values.std(), rel=0.005)
    assert found.high - found.low == pytest.approx(2 * 1.96 * values.std() / 100, rel=0.3)


def test_a_point_that_outweighs_the_rest_costs_no_digits():
    cycles = np.arange(6.0)
    points = Points(0.01 + 1e-3 * cycles, np.array([1e-24, *[1e-8] * 5]))
    rate = solve(points, [Regressor("level", np.ones(6), own=True), Regressor("rate", cycles)]).effect("rate")
    assert (rate.value[0], rate.error[0]) == pytest.approx((1e-3, 1e-4 / 55**0.5))
