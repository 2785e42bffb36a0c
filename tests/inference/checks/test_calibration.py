"""Seeded simulations: how often the checks fire without cause, and how they find and size real effects."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest

from benchmarks.checks import BOUNDARY, NIGHTLY, PLAIN_REGIMES, Scenario, check_all, share_flagged
from benchmarks.regimes import REGIMES, Regime, random_regime
from qecfit.core import tuning
from qecfit.core.options import Options
from qecfit.inference.model.points import Points
from qecfit.inference.model.solver import solve
from qecfit.inference.model.spreads import Spreads
from qecfit.inference.model.terms import Regressor, Scatter

CLEAN, DRIFT = REGIMES["clean"], REGIMES["drift"]
ML = Options(method="ml")


def simulate(scenario, trials, options=ML):
    rng = np.random.default_rng(0)
    return check_all((scenario.simulate(rng) for _ in range(trials)), options)


NULLS = {
    **{name: Scenario(regime) for name, regime in PLAIN_REGIMES.items()},
    "time boundary": Scenario(BOUNDARY),
    "scatter near shot noise": Scenario(replace(CLEAN, scatter=0.04)),
    "slowest transient": Scenario(replace(REGIMES["transient"], ratio=0.39)),
    "settings": Scenario(DRIFT, settings=2),
    "settings that share their scatter": Scenario(DRIFT, settings=4, interleaved=True, batches=5),
    "batches": Scenario(DRIFT, batches=5),
    "nights": Scenario(NIGHTLY, batches=24, nights=0.15),
    "slices": Scenario(DRIFT, batches=20, slices=True),
    "sums of many scattered runs": Scenario(replace(DRIFT, scatter=0.2, shots=5_000_000), batches=100),
    "rare slices": Scenario(REGIMES["rare"], batches=20, slices=True),
    "times and discards": Scenario(DRIFT, timing="shuffled", discards=0.05),
    "any of 12 qubits": Scenario(replace(CLEAN, error_per_cycle=5e-4), qubits=12),
    "1e12 shots": Scenario(Regime(CLEAN.cycles, 10**12, 1e-10, 1.0)),
    "500 cycle counts": Scenario(Regime(tuple(range(500)), 2000, 0.001, 0.98, scatter=0.05)),
}


@pytest.mark.parametrize("name", NULLS)
def test_data_that_follows_the_model_is_seldom_flagged(name):
    results = simulate(NULLS[name], 60 if name == "500 cycle counts" else 120)
    assert np.mean([bool(checks) for checks in results]) > 0.9
    assert share_flagged(results) <= 0.08


def test_random_designs_are_seldom_flagged():
    rng = np.random.default_rng(0)
    assert (
        share_flagged(check_all((Scenario(random_regime(rng)).simulate(rng) for _ in range(400)), ML)) <= 0.08
    )


@pytest.mark.parametrize("method", ["bayes", "log-linear"])
def test_p_values_do_not_depend_on_the_method_of_the_fit(method):
    scenario = Scenario(replace(CLEAN, scatter=0.04), growth=0.2)
    p_values = [
        [
            next(c.p_value for c in checks if c.code == "growing-rate")
            for checks in simulate(scenario, 10, options)
        ]
        for options in (ML, Options(method=method))
    ]
    np.testing.assert_allclose(*p_values, rtol=0.25)


def test_p_values_are_uniform_under_scatter():
    results = simulate(Scenario(DRIFT, settings=2, timing="shuffled"), 300)
    for code in ("growing-rate", "drift", "settings-differ"):
        p_values = [check.p_value for checks in results for check in checks if check.code == code]
        assert kstest(p_values, "uniform").pvalue > 0.001, code


@pytest.mark.parametrize(
    ("code", "scenario", "size"),
    [
        ("growing-rate", Scenario(CLEAN, growth=0.6), 0.6),
        ("growing-rate", Scenario(CLEAN, growth=1.5), 1.5),
        ("slow-decay", Scenario(CLEAN, growth=-0.8), -0.8),
        ("asymptote", Scenario(REGIMES["saturated"], asymptote_shift=-0.05), -0.05),
        ("asymptote", Scenario(REGIMES["saturated"], asymptote_shift=-0.3), -0.3),
        ("asymptote", Scenario(REGIMES["saturated"], asymptote_shift=0.1), 0.1),
        ("drift", Scenario(replace(CLEAN, error_per_cycle=1e-4, amplitude=1), batches=200, drift=-1.2), -1.2),
        ("drift", Scenario(CLEAN, timing="shuffled", drift=1.0), 1.0),
        ("outlier", Scenario(CLEAN, outlier=0.06), 0.06),
        ("outlier", Scenario(CLEAN, batches=10, outlier=0.12), 0.12),
        ("outlier", Scenario(NIGHTLY, batches=24, nights=0.15, outlier=0.1), 0.1),
        ("post-selection", Scenario(CLEAN, loss=0.1), 0.9 ** (1 / 150) - 0.9),
        ("settings-differ", Scenario(CLEAN, settings=2, settings_gap=0.15), 0.15),
        ("settings-differ", Scenario(CLEAN, settings=3, settings_gap=1.2), 1.2),
    ],
)
def test_an_effect_is_found_and_its_interval_holds_its_size(code, scenario, size):
    results = simulate(scenario, 60)
    sizes = [check.size for checks in results for check in checks if check.code == code]
    assert share_flagged(results, code) >= 0.9
    assert np.mean([estimate.holds(size) for estimate in sizes]) >= 0.85
    assert np.median([estimate.value for estimate in sizes]) == pytest.approx(size, rel=0.1)


def test_a_growing_rate_is_found_within_six_cycles():
    results = simulate(Scenario(replace(REGIMES["short"], shots=100_000), growth=1.5), 20)
    assert share_flagged(results, "growing-rate") >= 0.7


def test_a_mixture_of_two_decays_is_a_slow_decay():
    results = simulate(Scenario(replace(CLEAN, shots=100_000), slow_share=0.3), 40)
    assert share_flagged(results, "slow-decay") >= 0.9
    assert share_flagged(results, "growing-rate") == 0


def test_the_transient_is_a_finding_only_if_the_user_rules_it_out():
    scenario = Scenario(REGIMES["transient"])
    assert share_flagged(simulate(scenario, 20, replace(ML, residual="none")), "outlier") == 1
    assert share_flagged(simulate(scenario, 20, replace(ML, residual="worst-case"))) == 0


@pytest.mark.parametrize("groups", [1, 3])
def test_one_more_column_has_the_effect_that_solving_again_gives(groups):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 12)
    points = Points(x + 0.1 * rng.standard_normal(12), np.full(12, 0.003), np.arange(12) * groups // 12)
    spreads = Spreads.of(tuning.RUN_SCATTER, continuous=False)
    terms = [
        Regressor("level", 1 + 0 * x, own=True),
        Scatter("scatter", x, spreads),
        Regressor("slope", x, 1, 0.2),
    ]
    solution = solve(points, terms)
    again = solve(points, [*terms, Regressor("bend", x**2)]).effect("bend")
    np.testing.assert_allclose(solution.added(x**2), again, rtol=1e-5, atol=1e-9)
    assert solution.added(2 + 0 * x) is None
