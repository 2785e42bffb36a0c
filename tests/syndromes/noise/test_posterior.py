import numpy as np
import pytest
from scipy import stats

from qecfit.syndromes.noise.posterior import FactorForest, FactorPosterior, NormalLikelihood, find_mode

GRID = np.exp(np.linspace(-6, 4, 1500))


def solve(information, measured, parents, widths):
    start = np.linspace(1, 1.05, len(parents))
    likelihood = NormalLikelihood(information, information @ (measured - start), start)
    forest = FactorForest(np.array(parents), np.array(widths), np.full(len(parents), GRID[-1]))
    return FactorPosterior(likelihood, forest, find_mode(likelihood, forest, start))


def ends(weights):
    return np.interp([0.025, 0.975], (weights.cumsum() - weights / 2) / weights.sum(), GRID)


@pytest.mark.parametrize(("measured", "error"), [(5, 0.2), (1.1, 0.1), (3, 1), (0.2, 0.1), (1, 30)])
def test_a_child_has_the_interval_of_a_direct_integration(measured, error):
    posterior = solve(np.diag([1 / 0.1**2, 1 / error**2]), np.array([1.2, measured]), [-1, 0], [1, 0.3])
    parent, child = np.log(GRID)[:, None], np.log(GRID)
    density = stats.t.pdf(parent, 3) * stats.t.pdf((child - parent) / 0.3, 3)
    density *= stats.norm.pdf(GRID, 1.2, 0.1)[:, None] * stats.norm.pdf(GRID, measured, error)
    low, high, scores = posterior.marginals(0.95)
    assert [low[1], high[1]] == pytest.approx(ends(density.sum(axis=0)), rel=0.05, abs=0.01)
    assert scores[1] == pytest.approx((measured - 1) / error, abs=0.01)


def test_a_rival_has_the_odds_of_a_direct_integration():
    # Only a + b/2 is measured, so the excess is a = 5 or b = 9.
    signature = np.array([0, 1, 0.5])
    information = np.outer(signature, signature) / 0.2**2 + np.diag([1e6, 0, 0])
    posterior = solve(information, np.array([1, 5, 1]), [-1, 0, 0], [1, 0.3, 0.3])
    a, b = GRID[:, None], GRID
    density = (
        stats.t.pdf(np.log(a) / 0.3, 3)
        * stats.t.pdf(np.log(b) / 0.3, 3)
        * stats.norm.pdf(a + b / 2, 5.5, 0.2)
    )
    ((first, (rival,)),) = posterior.rivals(0.95).items()
    assert (first, rival.index) == (1, 2)
    assert rival.odds == pytest.approx(density[b / 2 > a].sum() / density[b / 2 < a].sum(), rel=0.4)
    assert rival.value == pytest.approx(9, rel=0.05)
