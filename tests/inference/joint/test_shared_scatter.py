import numpy as np
import pytest
from scipy import stats

import qecfit
from qecfit.inference.joint.draws import draw_rates
from qecfit.inference.joint.evidence import weigh_patterns, weigh_scatters
from qecfit.inference.joint.patterns import patterns_for
from qecfit.inference.joint.shared_scatter import estimate_shared_scatter
from qecfit.inference.joint.tangent import Tangent
from tests.simulated import probability

CYCLES = np.arange(5, 125, 5)


def fits_with(shared, own, *, count=3, seed=0, cycles=CYCLES, **options):
    rng = np.random.default_rng(seed)
    change = shared * rng.standard_normal(len(cycles)) + own * rng.standard_normal((count, len(cycles)))
    errors = rng.binomial(50_000, probability(cycles, 0.003 * (1 + change)))
    return [qecfit.fit_decay(cycles, 50_000, one, **options) for one in errors], qecfit.Options(**options)


@pytest.mark.parametrize(("pattern", "across"), [(0, 1), (1, 0.6), (3, 0)])
def test_the_evidence_is_that_of_the_full_normal_distribution(pattern, across):
    fits, options = fits_with(0.05, 0.03, cycles=CYCLES[::4], method="ml")
    tangents = [Tangent.of(fit, options) for fit in fits]
    tangents[1] = tangents[1].select(tangents[1].cycles != 25)
    sizes, scales = np.array([0, 0.02, 0.1]), np.array([1, 0.5, 1])
    cycles, residual, variance, response = (
        np.concatenate([getattr(one, name) for one in tangents])
        for name in ("cycles", "residual", "variance", "response")
    )
    decay = np.repeat([0, 1, 2], [len(one.cycles) for one in tangents])
    wide_priors = (decay == decay[:, None]) * (10 + np.outer(cycles, cycles) / 100)

    def brute_force(own, shared):
        covariance = np.diag(variance + (own * scales[decay] * response) ** 2) + wide_priors
        alike = np.where((decay == 1) == (decay == 1)[:, None], 1, across)
        covariance += alike * shared**2 * np.outer(response, response) * (cycles == cycles[:, None])
        factor = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
        return stats.multivariate_normal(cov=factor).logpdf(residual)

    expected = np.array([[brute_force(own, shared) for shared in sizes] for own in sizes])
    found = list(weigh_patterns(tangents, sizes, scales, patterns_for(np.ones(3), [None] * 3, "XZX")))
    assert found[pattern] == pytest.approx(expected - expected[0, 0], abs=0.02)
    assert weigh_scatters(tangents, sizes, scales).log_likelihood == pytest.approx(found[0], abs=1e-6)


@pytest.mark.parametrize(("shared", "own"), [(0.08, 0), (0, 0.08), (0.05, 0.05)])
def test_the_two_parts_are_told_apart(shared, own):
    found = estimate_shared_scatter(*fits_with(shared, own, count=6, method="ml"))
    assert found.shared.holds(shared)
    assert found.own.holds(own)
    assert found.correlation[0, 1] == pytest.approx(shared**2 / (shared**2 + own**2), abs=0.2)


def test_a_plain_fits_draws_gain_the_spread_of_repeated_experiments():
    trials = [fits_with(0.08, 0, seed=seed, method="log-linear") for seed in range(150)]
    sums = [sum(-np.log(fit.chi.value) for fit in fits) for fits, _ in trials]
    rng = np.random.default_rng(0)
    claimed = [
        draw_rates(estimate_shared_scatter(*one), rng, 500)[0].sum(axis=0).std() for one in trials[:30]
    ]
    assert np.mean(claimed) == pytest.approx(np.std(sums), rel=0.2)


def test_bayesian_draws_are_as_wide_as_their_posterior_and_move_together():
    rng, found = np.random.default_rng(0), []
    # The jackknife's part is noisy, so this holds on average.
    for seed in range(12):
        fits, options = fits_with(0.08, 0, count=2, seed=seed)
        first, second = draw_rates(estimate_shared_scatter(fits, options), rng, 4000)[0]
        found.append((np.corrcoef(first, second)[0, 1], first.std() / fits[0].posterior.rate.std()))
    correlation, width = np.mean(found, axis=0)
    assert correlation > 0.9
    assert width == pytest.approx(1, abs=0.05)


def test_without_scatter_bayesian_draws_keep_their_posterior():
    fits, options = fits_with(0, 0, count=2)
    first, _ = draw_rates(estimate_shared_scatter(fits, options), np.random.default_rng(0), 4000)[0]
    assert first.std() == pytest.approx(fits[0].posterior.rate.std(), rel=0.05)


def test_scatter_within_a_basis_is_told_from_that_of_the_device():
    (x, options), (z, _) = (fits_with(0.08, 0, seed=seed, method="ml") for seed in (1, 2))
    found = estimate_shared_scatter(x + z, options, bases="XXXZZZ")
    assert found.own.high < 0.01
    assert found.correlation[0, 1] > 0.9
    # The two bases' runs are independent, and correlate by chance alone.
    by_chance = np.corrcoef([np.random.default_rng(seed).standard_normal(len(CYCLES)) for seed in (1, 2)])
    assert found.correlation[0, 3] == pytest.approx(by_chance[0, 1], abs=0.15)


def test_without_scatter_plain_fits_stay_independent():
    found = estimate_shared_scatter(*fits_with(0, 0, method="ml"))
    assert not found.evident
    assert np.array_equal(found.correlation, np.eye(3))
