import numpy as np
import pytest
from scipy import special, stats

import qecfit
from benchmarks.calibration import halves_that_agree
from benchmarks.regimes import REGIMES
from qecfit.inference.decay.bayes import sampler
from qecfit.inference.decay.bayes.convergence import diagnose
from qecfit.inference.decay.bayes.fit import build_posterior
from qecfit.inference.decay.series import Series
from qecfit.inference.model import solver
from qecfit.inference.model.transients import transient_prior
from tests.simulated import CYCLES, codes, counts, probability


def middles(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def assert_same_quantiles(fit, grid, log_weight, tolerance=0.04):
    """Compare with a posterior on a grid whose first axis is the error per cycle."""
    mass = np.exp(log_weight - log_weight.max()).reshape(len(grid), -1).sum(axis=1)
    assert mass[-1] < 1e-3 * mass.max()
    expected = np.interp([0.025, 0.5, 0.975], (mass.cumsum() - mass / 2) / mass.sum(), grid)
    found = np.quantile(fit.draws.error_per_cycle, [0.025, 0.5, 0.975])
    assert found == pytest.approx(expected, abs=tolerance * (expected[2] - expected[0]))


def log_prior(error, amplitude, first_failure, shots):
    """The default priors as the manual states them."""
    jeffreys = -0.5 * np.log(np.maximum(first_failure, 0) + 0.03 / shots)
    return -0.5 * np.log(error) + stats.lognorm.logpdf(amplitude, 0.5) + jeffreys


@pytest.mark.parametrize(
    ("case", "rates", "first_exponents", "reach"),
    [
        (((0, 1, 2, 3, 4, 6), 2000, (4, 37, 55, 83, 96, 149)), (0.008, 0.07), (0, 0.016), 0.12),
        (((1, 5, 20, 40, 60, 100), 2000, (0, 0, 1, 0, 3, 2)), (0, 1.3e-4), (0, 0.005), 0.003),
    ],
    ids=["short", "rare"],
)
@pytest.mark.parametrize("name", ["auto", "ensemble"])
def test_transient_posterior_agrees_with_direct_integration(case, rates, first_exponents, reach, name):
    cycles, shots, errors = map(np.array, case)
    size = 8000 if name == "auto" else 2000
    options = qecfit.Options(priors=qecfit.Priors(scatter=((0, 1),)), effective_samples=size, sampler=name)
    series = Series.from_counts(*case)
    pilot = build_posterior(series, options)[0].density.pilot
    prior = transient_prior(series, pilot)
    # The axes are the roots of the rate and of the first point's exponent, and the transient's size.
    grid = middles(*np.sqrt(rates), 50) ** 2
    rate, first = grid[:, None, None], middles(*np.sqrt(first_exponents), 20)[:, None] ** 2
    terms = []
    for at, ratio in enumerate(prior.ratio):
        growth = rate / pilot if prior.proportional[at] else 1
        mean, width = prior.size[at, 0] * growth, prior.size_width[at, 0] * growth
        span = np.minimum(4 * width, reach)
        transient = mean + span * middles(-1, 1, 24)
        offset = first - rate * cycles[0] - transient
        weight = np.log(prior.weight[at] * span) + stats.norm.logpdf(transient, mean, width)
        for k, y in zip(cycles, errors, strict=True):
            p = -np.expm1(-offset - rate * k - transient * ratio ** (k - cycles[0])) / 2
            weight = weight + np.where(
                p > 0, y * np.log(p.clip(1e-300)) + (shots - y) * np.log1p(-p), -np.inf
            )
        jacobian = np.log(rate * first) / 2 - rate - offset
        terms.append(weight + jacobian + log_prior(-np.expm1(-rate) / 2, np.exp(-offset), first / 2, shots))
    fit = qecfit.fit_decay(*case, options)
    assert fit.posterior.sampler == {"auto": "tuned"}.get(name, name)
    assert_same_quantiles(fit, -np.expm1(-grid) / 2, special.logsumexp(terms, axis=0), 2.5 / size**0.5)


@pytest.mark.parametrize(
    ("case", "errors", "amplitudes"),
    [
        (
            ((10, 30, 50, 70, 90, 110), 50_000, (1800, 4000, 7100, 8500, 11_200, 11_900)),
            (0.0018, 0.005),
            (0.96, 1.03),
        ),
        (((5, 20, 40, 60, 100), 2000, (0, 1, 0, 3, 2)), (0, 6e-5), (0.996, 1.0007)),
    ],
    ids=["scatter", "rare"],
)
def test_posterior_agrees_with_integrating_the_beta_binomial(case, errors, amplitudes):
    cycles, shots, failures = map(np.array, case)
    root = middles(errors[0] ** 0.5, errors[1] ** 0.5, 150)
    error, amplitude = root[:, None, None] ** 2, middles(*amplitudes, 200)[:, None]
    raw = probability(cycles, error, amplitude)
    p = raw.clip(1e-12)
    response = (1 - 2 * p) * cycles * np.log1p(-2 * error) / 2
    terms = []
    for scatter, weight in qecfit.Priors().scatter:
        size = np.clip(p * (1 - p) / (max(scatter, 1e-9) * response) ** 2 - 1, 1e-3, 1e10)
        terms.append(
            np.log(weight) + stats.betabinom.logpmf(failures, shots, p * size, (1 - p) * size).sum(-1)
        )
    prior = (log_prior(error, amplitude, p[..., :1], shots) + np.log(error) / 2)[..., 0]
    log_weight = np.where(raw[..., 0] > 0, special.logsumexp(terms, axis=0) + prior, -np.inf)
    assert_same_quantiles(
        qecfit.fit_decay(*case, residual="none", effective_samples=10_000), root**2, log_weight
    )


def test_worst_case_posterior_agrees_with_direct_integration():
    cycles, shots, errors = counts(0.004, cycles=(1, 3, 5, 6, 8, 12, 20))
    options = qecfit.Options(
        residual="worst-case", priors=qecfit.Priors(scatter=((0, 1),)), effective_samples=10_000
    )
    bound = build_posterior(Series.from_counts(cycles, shots, errors), options)[0].density.bound
    grid = middles(0.002, 0.0065, 120)
    error, amplitude = grid[:, None, None], middles(0.94, 1.04, 150)[:, None]
    p, half = probability(cycles, error, amplitude), np.minimum(bound.at(cycles), 1) / 2
    beta = stats.beta(errors + 1, shots - errors + 1)
    likelihood = np.log((beta.cdf(p + half) - beta.cdf(p - half)).clip(1e-300)).sum(-1)
    prior = log_prior(error, amplitude, p[..., :1].clip(0) + half[0], shots)[..., 0]
    assert_same_quantiles(qecfit.fit_decay(cycles, shots, errors, options), grid, likelihood + prior, 0.02)


def test_willows_odd_and_even_points_agree():
    assert halves_that_agree() >= 25


def test_sycamore_needs_no_window(shared):
    where = {"decoder": "tensor_network_contraction", "distance": 5}
    (result,) = qecfit.analyze(qecfit.load(shared / "data/sycamore/counts.csv", where=where)).experiments
    assert np.mean([fit.error_per_cycle.value for fit in result.decays.values()]) == pytest.approx(
        0.02914, abs=6e-4
    )
    assert "outside-theorem" in codes(result)


def test_recovers_the_transient_and_the_scatter():
    rng = np.random.default_rng(0)
    transient, drift = (
        qecfit.fit_decay(regime.cycles, regime.shots, regime.errors(rng), confidence=0.99)
        for regime in (REGIMES["transient"], REGIMES["drift"])
    )
    assert transient.settings[0].transient.holds(0.0165)
    assert transient.settings[0].transient.low > 0.014
    assert transient.transient_ratio.holds(-0.055)
    assert not transient.warnings
    assert drift.scatter.holds(0.08)
    assert codes(drift) == {"excess-scatter"}


def test_a_misfit_that_nothing_absorbs_is_reported():
    errors = [500, 900, 520, 950, 560, 1000, 600, 1100]
    fit = qecfit.fit_decay(CYCLES, 10_000, errors, priors=qecfit.Priors(scatter=((0, 1),)))
    assert "poor-fit" in codes(fit)


def test_no_failures_give_an_upper_limit():
    fit = qecfit.fit_decay([1, 10, 50, 100], 1000, 0)
    assert fit.error_per_cycle.low == 0
    assert 2 / 161_000 < fit.error_per_cycle.high < 5 / 161_000
    assert fit.lifetime_cycles.high is None
    assert codes(fit) == {"upper-limit"}


def test_lifetime_and_bound():
    fit = qecfit.fit_decay(*counts(), cycle_time=1e-6)
    assert fit.chi.value**fit.lifetime_cycles.value == pytest.approx(np.exp(-1))
    assert fit.lifetime_seconds.low == pytest.approx(1e-6 * fit.lifetime_cycles.low)
    first, noise = fit.bound_below_shot_noise_at, fit.series.shot_noise.min()
    assert fit.bound.at(first) <= noise < fit.bound.at(first - 1)


def test_the_seed_alone_decides_and_global_state_is_left_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first = qecfit.fit_decay(*counts())
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    np.random.random()  # noqa: NPY002
    assert qecfit.fit_decay(*counts()).draws.equals(first.draws)
    assert qecfit.fit_decay(*counts(), seed=1).error_per_cycle != first.error_per_cycle


def test_a_replaced_prior_combines_with_the_data_as_normal_distributions_do():
    plain = qecfit.fit_decay(*counts(), priors=qecfit.Priors(scatter=((0, 1),))).draws.error_per_cycle
    mean, width = float(plain.mean()), float(plain.std())
    priors = qecfit.Priors(error_per_cycle=stats.norm(mean + 2 * width, width).logpdf, scatter=((0, 1),))
    moved = qecfit.fit_decay(*counts(), priors=priors).draws.error_per_cycle
    assert float(moved.mean()) == pytest.approx(mean + width, abs=0.15 * width)
    assert float(moved.std()) == pytest.approx(width / 2**0.5, rel=0.1)


def test_a_sharp_prior_on_the_amplitude_is_found():
    fit = qecfit.fit_decay(*counts(), priors=qecfit.Priors(amplitude=stats.norm(0.99, 1e-5).logpdf))
    assert fit.posterior.converged
    assert (fit.amplitude.low, fit.amplitude.high) == pytest.approx((0.98998, 0.99002), abs=4e-6)


def test_failure_to_sample_is_a_warning(monkeypatch):
    impossible = qecfit.Priors(amplitude=lambda amplitude: np.full_like(amplitude, -np.inf))
    fit = qecfit.fit_decay(*counts(), priors=impossible)
    assert not fit.determined
    assert codes(fit) == {"not-converged"}
    monkeypatch.setattr(sampler, "_DRAWS_PER_SAMPLE", {"tuned": 0.5, "ensemble": 0.5})
    assert "not-converged" in codes(qecfit.fit_decay(*counts(cycles=(0, 1, 2, 3))))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_takes_the_draws_and_agrees_on_their_worth():
    arviz = pytest.importorskip("arviz")
    fit = qecfit.fit_decay(*counts(cycles=(0, 1, 2, 3, 4, 6)))
    theirs = float(arviz.ess(fit.draws)["error_per_cycle"])
    assert theirs >= 1000
    assert fit.posterior.effective_samples == pytest.approx(theirs, rel=0.05)


def test_stuck_chains_have_no_effective_samples():
    assert diagnose(np.ones((8, 100))) == (0, np.inf)
    apart = np.random.default_rng(0).standard_normal((8, 400)) + 5 * np.arange(8)[:, None]
    size, r_hat = diagnose(apart)
    assert size < 30
    assert r_hat > 2


def test_the_ensemble_takes_over_where_the_tuned_sampler_fails(monkeypatch):
    tuned = qecfit.fit_decay(*counts())
    monkeypatch.setitem(sampler._DRAWS_PER_SAMPLE, "tuned", 0.5)
    rescued = qecfit.fit_decay(*counts())
    assert (tuned.posterior.sampler, rescued.to_dict()["sampling"]["sampler"]) == ("tuned", "ensemble")
    assert not rescued.warnings
    assert rescued.error_per_cycle.to_dict() == pytest.approx(tuned.error_per_cycle.to_dict(), rel=0.008)


def test_fast_decays_of_a_bicycle_code_converge(shared):
    data = qecfit.load(shared / "data/bivariate-bicycle/18_4_4_per_qubit.csv")
    fits = qecfit.analyze(data).experiments[0].decays.values()
    assert [fit.posterior.converged for fit in fits] == [True] * 8


def test_solving_in_blocks_changes_nothing(monkeypatch):
    whole = qecfit.fit_decay(*counts()).error_per_cycle
    monkeypatch.setattr(solver, "_ELEMENTS_AT_ONCE", 1000)
    assert qecfit.fit_decay(*counts()).error_per_cycle.to_dict() == pytest.approx(whole.to_dict())
