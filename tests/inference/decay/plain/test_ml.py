import numpy as np
import pytest
from scipy import optimize, stats

import qecfit
from benchmarks.calibration import study
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.series import Outcome, Series
from tests.simulated import codes, counts, probability

CASES = {
    "ordinary": counts(),
    "few failures": counts(2e-5, 0.999, shots=3000),
    "past one half": ((1, 5, 10, 20, 60, 100, 200), 1000, (45, 139, 240, 361, 500, 523, 489)),
    "repeated cycle counts": counts(cycles=(1, 1, 10, 10, 10, 50, 50)),
    "amplitude above one": counts(0.03, 1.06, cycles=(3, 5, 7, 11, 15, 25), shots=50_000),
    "from zero cycles": counts(0.01, 0.97, cycles=(0, 1, 2, 3, 6)),
}


def cost(case, error, amplitude):
    cycles, shots, errors = case
    p = (1 - amplitude * (1 - 2 * error) ** np.array(cycles)) / 2
    return -2 * stats.binom.logpmf(errors, shots, p).sum() if (p > 0).all() else 1e12


def least(function, low, high):
    options = {"xatol": 1e-13}
    return optimize.minimize_scalar(function, bounds=(low, high), method="bounded", options=options).fun


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_agrees_with_an_independent_optimiser(case):
    fit = qecfit.fit_decay(*case, method="ml")
    error, amplitude = fit.error_per_cycle, fit.amplitude
    options = {"xatol": 1e-11, "fatol": 1e-11, "maxiter": 5000}
    best = optimize.minimize(lambda x: cost(case, *x), [0.01, 0.9], method="Nelder-Mead", options=options)
    assert (error.value, amplitude.value) == pytest.approx(best.x, rel=1e-4)
    threshold = stats.chi2.ppf(0.95, 1)
    for end in (error.low, error.high):
        top = (1 - 2 * end) ** -min(case[0])
        rise = least(lambda a, end=end: cost(case, end, a), 0.5, top) - best.fun
        assert rise == pytest.approx(threshold, abs=1e-3)
    for end in (amplitude.low, amplitude.high):
        floor = max((1 - end ** (-1 / max(min(case[0]), 1))) / 2, 0)
        rise = least(lambda q, end=end: cost(case, q, end), floor, 0.1) - best.fun
        assert rise == pytest.approx(threshold, abs=5e-3)


def test_no_failures_give_the_rule_of_three():
    fit = qecfit.fit_decay([0, 10, 100], 1000, 0, method="ml")
    assert (fit.error_per_cycle.value, fit.error_per_cycle.low) == (0, 0)
    assert fit.error_per_cycle.high == pytest.approx(-np.log(0.05) / 110_000, rel=2e-3)
    assert codes(fit) == {"upper-limit"}


@pytest.mark.parametrize("method", ["ml", "bayes", "log-linear"])
@pytest.mark.parametrize(("error", "amplitude"), [(0.003, 0.99), (1e-10, 1 - 2e-9)])
def test_a_trillion_shots(method, error, amplitude):
    cycles = (1, 10, 30, 100, 200, 300)
    errors = np.rint(1e12 * probability(cycles, error, amplitude))
    found = qecfit.fit_decay(cycles, 1e12, errors, method=method).error_per_cycle
    assert found.holds(error)
    assert (found.high - found.low) / error < (1e-4 if error > 1e-6 else 0.1)


def test_a_batch_gives_the_same_digits_as_single_fits():
    many = [Series.from_counts(*counts(10.0**-power, seed=power)) for power in range(2, 7)]
    options = qecfit.Options(method="ml")
    together = [fit.to_dict() for fit in fit_series(many, options)]
    assert together == [fit_series([series], options)[0].to_dict() for series in many]


@pytest.mark.parametrize("regime", ["clean", "short", "rare", "saturated"])
def test_covers_where_its_model_is_true(regime):
    assert 0.92 <= study(regime, 400, method="ml")[0] <= 0.985


def test_p_value_is_uniform_under_the_model_and_small_under_drift():
    many = [Series.from_counts(*counts(seed=seed)) for seed in range(300)]
    p_values = [fit.p_value for fit in fit_series(many, qecfit.Options(method="ml"))]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    drifting = qecfit.fit_decay(
        *counts(0.003 * np.array([1, 1.2, 0.8, 1.2, 0.8, 1.2, 0.8, 1.2])), method="ml"
    )
    assert drifting.p_value < 1e-6
    assert "excess-scatter" in codes(drifting)


@pytest.mark.parametrize("method", ["ml", "bayes", "log-linear"])
@pytest.mark.parametrize("kind", ["rb", "any"])
def test_outcomes_that_do_not_decay_to_one_half(method, kind):
    cycles = np.array([1, 5, 10, 20, 50, 100, 200])
    expectation = 0.98 * 0.99**cycles
    p = 7 / 8 * (1 - expectation) if kind == "rb" else 1 - ((1 + expectation) / 2) ** 3
    series = Series.from_counts(cycles, 1e6, np.rint(1e6 * p), outcome=Outcome(kind, 3))
    (fit,) = fit_series([series], qecfit.Options(method=method))
    assert fit.error_per_cycle.value == pytest.approx(0.005, rel=1e-3)
