import numpy as np
import pytest
from scipy import stats

import qecfit
from qecfit.inference.decay.pooling import mean_series
from tests.simulated import codes, counts, experiments, probability

CYCLES = np.arange(5, 125, 10)


def patches(rates, *, shots=50_000, change=0.0, amplitude=0.99, seed=0):
    expected = probability(CYCLES, np.array(rates)[:, None] * (1 + change), amplitude)
    errors = np.random.default_rng(seed).binomial(shots, expected)
    patch = np.arange(len(rates))[:, None]
    return qecfit.from_arrays(cycles=CYCLES, shots=shots, errors=errors, pauli="Z", distance=3, patch=patch)


def width(estimate):
    return (estimate.high - estimate.low) / estimate.value


@pytest.mark.parametrize("method", ["bayes", "ml", "log-linear"])
def test_shared_scatter_stays_in_a_mean_and_cancels_in_a_ratio(method):
    change = 0.08 * np.random.default_rng(1).standard_normal((4, len(CYCLES)))
    shared, own = (
        qecfit.analyze(patches([0.002] * 4, change=one), method=method) for one in (change[0], change)
    )
    assert width(shared.means[0].error_per_cycle) > 0.8 * 4 * change[0].std() / len(CYCLES) ** 0.5
    ratios = [analysis.ratio({"patch": 0}, {"patch": 1}).ratio for analysis in (shared, own)]
    assert width(ratios[0]) < width(ratios[1]) / 2
    assert ratios[0].holds(1)


@pytest.mark.parametrize("stamped", [False, True])
def test_nights_that_patches_share_stay_in_a_mean_and_cancel_in_a_ratio(stamped):
    rng, night = np.random.default_rng(0), np.arange(6)[:, None, None]
    factors = np.array([0.8, 1.1, 0.9, 1.25, 1, 0.95])
    errors = rng.binomial(10_000, probability(CYCLES, factors[night] * np.array([[0.002], [0.004]])))
    # The second patch is measured seven minutes after the first.
    minutes = np.datetime64("2026-01-01T02:00") + 1440 * night + np.array([[0], [7]])
    when = {"time": minutes} if stamped else {"batch": night}
    data = qecfit.from_arrays(cycles=CYCLES, shots=10_000, errors=errors, pauli="Z", patch=[[0], [1]], **when)
    analysis = qecfit.analyze(data)
    student = 2 * stats.t.ppf(0.975, 5) * stats.sem(factors)
    assert width(analysis.experiments[0].decays["Z"].error_per_cycle) == pytest.approx(student, rel=0.12)
    assert width(analysis.mean().error_per_cycle) == pytest.approx(student, rel=0.12)
    ratio = analysis.ratio({"patch": 1}, {"patch": 0}).ratio
    assert ratio.holds(2)
    assert width(ratio) < student / 6


def test_the_scatter_of_single_patches_does_not_bias_their_mean():
    # Every run has patches that are 25% better and worse, so the mean rate is exactly that without scatter.
    change = 0.25 * (-1.0) ** np.add.outer(np.arange(8), np.arange(len(CYCLES)))
    mean = qecfit.analyze(patches([0.008] * 8, shots=10**6, change=change)).mean()
    assert mean.error_per_cycle.value == pytest.approx(0.008, rel=0.012)


def distances(*rows):
    """Simulate one decay for each (distance, cycle counts, scatter)."""
    rng, columns = np.random.default_rng(0), []
    for distance, cycles, scatter in rows:
        rates = 0.004 / 2 ** ((distance - 3) / 2) * rng.lognormal(0, scatter, len(cycles))
        columns.append(np.broadcast_arrays(distance, cycles, rng.binomial(10**6, probability(cycles, rates))))
    distance, cycles, errors = np.hstack(columns)
    data = qecfit.from_arrays(cycles=cycles, shots=10**6, errors=errors, pauli="Z", distance=distance)
    return qecfit.analyze(data).suppression[0]


def test_a_decay_of_two_points_keeps_its_width_beside_a_long_one():
    found = distances((3, np.arange(5, 205, 5), 0.1), (5, np.array([10, 100]), 0.1))
    assert width(found.steps[0].factor) > 0.85 * width(found.means[1].error_per_cycle)


def test_a_noisy_distance_does_not_widen_the_step_between_clean_ones():
    found = distances((3, CYCLES, 0.2), (5, CYCLES, 0), (7, CYCLES, 0))
    assert width(found.steps[1].factor) < 1.5 * np.hypot(*(width(m.error_per_cycle) for m in found.means[1:]))


def test_a_ratio_takes_a_label_by_its_name_in_the_file():
    analysis = qecfit.analyze(experiments({"distance": 3, "error": 0.006}, {"distance": 5}), method="ml")
    assert analysis.ratio({"d": 3}, {"d": 5}) == analysis.ratio({"distance": 3}, {"distance": 5})


def test_the_mean_of_unequal_patches_is_their_plain_mean():
    (mean,) = qecfit.analyze(patches([0.001, 0.003, 0.011], shots=10**8)).means
    assert mean.error_per_cycle.value == pytest.approx(0.005, rel=1e-3)
    assert mean.spread == pytest.approx(np.std([0.001, 0.003, 0.011], ddof=1), rel=0.01)


def test_the_mean_curve_of_rare_failures_is_the_sum_of_the_counts():
    each = [counts(2e-6, 1, shots=5000, seed=seed) for seed in range(5)]
    series = mean_series([qecfit.fit_decay(*one, method="ml").series for one in each])
    assert series.shots == pytest.approx(25_000, rel=1e-3)
    assert series.errors == pytest.approx(sum(errors for *_, errors in each), abs=0.01)


@pytest.mark.parametrize("method", ["bayes", "ml"])
def test_upper_limits_are_fitted_jointly(method):
    analysis = qecfit.analyze(patches([1e-6] * 16, shots=1000, amplitude=1 - 2e-6), method=method)
    assert sum(e.decays["Z"].error_per_cycle.low == 0 for e in analysis.experiments) >= 4
    failures = sum(e.decays["Z"].series.errors.sum() for e in analysis.experiments)
    mean = analysis.mean()
    assert mean.decays == 16
    assert mean.error_per_cycle.value == pytest.approx(failures / (16_000 * CYCLES.sum()), rel=0.35)
    assert mean.error_per_cycle.holds(1e-6)


def test_a_ratios_interval_combines_both_errors():
    analysis = qecfit.analyze(experiments({"chip": "a", "error": 0.006}, {"chip": "b"}), method="ml")
    found = analysis.ratio({"chip": "a"}, {"chip": "b"})
    a, b = (result.decays["Z"].error_per_cycle for result in analysis.experiments)
    assert found.ratio.value == pytest.approx(a.value / b.value)
    assert width(found.ratio) == pytest.approx(np.hypot(width(a), width(b)), rel=0.07)
    assert not found.warnings
    with pytest.raises(qecfit.OptionError, match="same experiment"):
        analysis.ratio({}, {"chip": "b"})
    with pytest.raises(qecfit.OptionError, match="The mean needs 'X'"):
        analysis.mean(pauli="X")


def test_two_decoders_on_the_same_shots_are_not_independent():
    analysis = qecfit.analyze(experiments({"decoder": "a"}, {"decoder": "b"}), method="ml")
    assert codes(analysis) == codes(analysis.ratio({"decoder": "a"}, {"decoder": "b"})) == {"shared-shots"}


def test_a_run_that_was_bad_for_the_whole_device_is_reported_once():
    analysis = qecfit.analyze(patches([0.002, 0.003, 0.002, 0.004], change=0.3 * (CYCLES == 55)))
    (notice,) = analysis.warnings
    assert notice.code == "outlier"
    assert "K = 55 was bad for the whole device" in notice.message
    assert not any(codes(experiment) & {"outlier", "excess-scatter"} for experiment in analysis.experiments)


def test_one_patchs_bad_run_stays_its_own():
    change = 0.5 * np.outer([1, 0, 0, 0], CYCLES == 55)
    analysis = qecfit.analyze(patches([0.002] * 4, change=change), method="ml")
    assert not analysis.warnings
    assert "outlier" in codes(analysis.experiment(patch=0))


def test_amplitudes_at_different_cycle_counts_do_not_pass_for_a_rate():
    cycles = np.array([[1, 10, 20, 30], [5, 25, 45, 65]])
    errors = np.random.default_rng(0).binomial(10_000, probability(cycles, 1e-6, np.array([[0.99], [0.95]])))
    data = qecfit.from_arrays(cycles=cycles, shots=10_000, errors=errors, pauli="Z", patch=[[0], [1]])
    mean = qecfit.analyze(data, method="ml").mean().error_per_cycle
    assert mean.holds(1e-6)
    assert mean.high < 1e-4


def test_preparations_at_different_cycle_counts_keep_their_amplitudes_in_a_mean():
    cycles = np.array([[1, 10, 20, 30], [5, 15, 25, 35]])
    errors = np.rint(10**7 * probability(cycles, 0.003, np.array([[0.99], [0.8]])))
    data = qecfit.from_arrays(
        cycles=cycles, shots=10**7, errors=errors, pauli="Z", prep=[["a"], ["b"]], patch=[[[0]], [[1]]]
    )
    mean = qecfit.analyze(data).mean().error_per_cycle
    assert mean.value == pytest.approx(0.003, rel=0.01)
    assert width(mean) < 0.2


def test_a_ratio_compares_like_with_like():
    rows = [("a", 3, 8e-3), ("a", 5, 4e-3), ("a", 7, 2e-3), ("b", 3, 8e-3), ("b", 5, 4e-3), ("c", 9, 1e-3)]
    data = experiments(*({"chip": chip, "distance": d, "error": error} for chip, d, error in rows))
    analysis = qecfit.analyze(data, method="ml")
    found = analysis.ratio({"chip": "b"}, {"chip": "a"})
    assert found.ratio.value == pytest.approx(1, abs=0.04)
    assert (found.averaged_over, codes(found)) == (("distance",), {"decays-left-out"})
    with pytest.raises(qecfit.OptionError, match="no rates at the same distance"):
        analysis.ratio({"chip": "c"}, {"chip": "a"})


@pytest.mark.parametrize("rate", [0.002, 1e-6])
def test_results_made_with_custom_priors_reopen_with_the_same_means(rate, tmp_path):
    priors = qecfit.Priors(amplitude=stats.norm(0.9999, 1e-4).logpdf, error_per_cycle=lambda q: 0 * q)
    analysis = qecfit.analyze(patches([rate] * 3, shots=2000, amplitude=0.9999), priors=priors)
    qecfit.save_results(analysis, tmp_path / "results.h5")
    reopened = qecfit.load_results(tmp_path / "results.h5")
    assert reopened.mean() == analysis.mean()
    assert (
        reopened.ratio({"patch": 0}, {"patch": 1}).ratio == analysis.ratio({"patch": 0}, {"patch": 1}).ratio
    )


def test_a_mean_keeps_the_wide_error_of_a_few_unlike_nights():
    errors = np.rint(5000 * probability(CYCLES, np.array([0.001, 0.002, 0.003])[:, None]))
    labels = {"batch": [[0], [1], [2]], "patch": [[[0]], [[1]]]}
    analysis = qecfit.analyze(
        qecfit.from_arrays(cycles=CYCLES, shots=5000, errors=errors, pauli="Z", **labels)
    )
    assert width(analysis.mean().error_per_cycle) > 0.6 * width(
        analysis.experiments[0].decays["Z"].error_per_cycle
    )


@pytest.mark.parametrize("scale", [3e-4, 1e-4])
def test_a_rate_in_the_long_tail_of_a_custom_prior_is_not_pulled_in(scale):
    priors = qecfit.Priors(error_per_cycle=stats.lognorm(1, scale=scale).logpdf)
    analysis = qecfit.analyze(patches([0.004] * 3), priors=priors)
    for found in (analysis.mean(), analysis.experiments[0].decays["Z"]):
        assert found.error_per_cycle.value == pytest.approx(0.004, rel=0.03)
