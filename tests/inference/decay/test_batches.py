import numpy as np
import pytest

import qecfit
from benchmarks.regimes import REGIMES
from qecfit.inference.decay.series import Series
from tests.simulated import codes, probability

CYCLES = np.array([1, 10, 30, 60, 100, 150, 220])


def fit_sweeps(rates, amplitudes=0.99, shots=20_000, method="bayes", cycles=CYCLES, **labels):
    rates, amplitudes = np.reshape(rates, (len(rates), -1)), np.reshape(amplitudes, (-1, 1))
    errors = np.random.default_rng(0).binomial(shots, probability(cycles, rates, amplitudes))
    labels = labels or {"batch": np.arange(len(rates))[:, None]}
    data = qecfit.from_arrays(cycles=cycles, shots=shots, errors=errors, pauli="Z", **labels)
    return qecfit.analyze(data, method=method).experiments[0].decays["Z"]


def drifting(count, drift=0.3, mean=0.003):
    return mean * np.exp(drift * np.random.default_rng(1).standard_normal(count))


def share_held(fit, rates):
    return np.mean([one.error_per_cycle.holds(rate) for one, rate in zip(fit.batches, rates, strict=True)])


def test_drifting_sweeps_give_their_mean_their_scatter_and_each_rate():
    rates = drifting(100)
    fit = fit_sweeps(rates)
    assert fit.error_per_cycle.value == pytest.approx(rates.mean(), rel=0.005)
    assert fit.plain_error_per_cycle.high < 0.985 * rates.mean()
    assert fit.scatter.value == pytest.approx(rates.std() / rates.mean(), rel=0.07)
    assert codes(fit) == {"excess-scatter"}
    assert share_held(fit, rates) > 0.9
    scores = [
        np.log(one.error_per_cycle.value / r) / one.relative_error
        for one, r in zip(fit.batches, rates, strict=True)
    ]
    assert np.std(scores) == pytest.approx(1, abs=0.2)
    assert np.abs(fit.residuals / fit.point_noise).max() < 3.5


def test_readout_that_changes_between_batches_is_not_a_change_of_rate():
    fit = fit_sweeps(np.full(60, 0.003), np.random.default_rng(2).uniform(0.93, 0.99, 60))
    assert fit.series.spread.amplitude == pytest.approx(0.018, rel=0.25)
    assert fit.scatter.value < 0.02
    assert share_held(fit, np.full(60, 0.003)) > 0.88


def test_batches_with_few_failures_get_limits():
    fit = fit_sweeps(np.full(100, 2e-6), 0.99999, shots=1000)
    assert fit.error_per_cycle.holds(2e-6)
    assert share_held(fit, np.full(100, 2e-6)) > 0.9
    assert any(one.error_per_cycle.low == 0 for one in fit.batches)


def test_batches_that_miss_cycle_counts_do_not_tilt_the_rate():
    rates = np.tile([0.002, 0.004], 10)
    # The poor batches stop early.
    shots = 50_000 * ((rates[:, None] < 0.003) | (CYCLES < 100))
    fit = fit_sweeps(rates, shots=shots)
    assert fit.error_per_cycle.value == pytest.approx(0.003, rel=0.02)
    assert share_held(fit, rates) > 0.8


@pytest.mark.parametrize("method", ["bayes", "ml", "log-linear"])
def test_batches_are_listed_in_order_of_time(method):
    nights = np.array(["2026-11-10", "2026-11-02", "2026-11-05"], dtype="datetime64[D]")[:, None]
    names = np.array(["run10", "run2", "run5"])[:, None]
    for labels, key, order in (
        ({"time": nights}, "time", ["2026-11-02", "2026-11-05", "2026-11-10"]),
        ({"batch": names}, "batch", ["run2", "run5", "run10"]),
        (
            {"batch": names[::-1], "time": nights + CYCLES.astype("timedelta64[s]")},
            "batch",
            ["run2", "run10", "run5"],
        ),
    ):
        listed = fit_sweeps([0.0036, 0.003, 0.0033], method=method, **labels).to_dict()["batches"]
        assert [one[key][:10] for one in listed] == order
        found = [one["error_per_cycle"]["value"] for one in listed]
        assert found == pytest.approx([0.003, 0.0033, 0.0036], rel=0.04)


def test_thirty_nights(shared):
    fit = qecfit.analyze(qecfit.load(shared / "cases/thirty-nights.csv")).experiments[0].decays["Z"]
    assert fit.scatter.value == pytest.approx(0.23, abs=0.02)
    assert len(fit.batches) == 30
    assert max(fit.batches, key=lambda one: one.error_per_cycle.value).time == "2026-11-22"


def test_slices_of_one_acquisition_do_not_shrink_the_interval():
    regime, rng = REGIMES["drift"], np.random.default_rng(0)
    errors = rng.binomial(1000, regime.probabilities(rng), (50, len(regime.cycles)))
    sliced = qecfit.from_arrays(
        cycles=regime.cycles, shots=1000, errors=errors, pauli="Z", batch=np.arange(50)[:, None]
    )
    ours = qecfit.analyze(sliced).experiments[0].decays["Z"].error_per_cycle
    whole = qecfit.fit_decay(regime.cycles, 50_000, errors.sum(axis=0)).error_per_cycle
    assert ours.high - ours.low == pytest.approx(whole.high - whole.low, rel=0.15)


def test_the_scatter_of_single_runs_is_counted():
    rng, cycles = np.random.default_rng(0), np.array([10, 40, 80])
    errors = rng.binomial(50_000, probability(cycles, 0.003 * np.exp(0.1 * rng.standard_normal((25, 3)))))
    series = Series.from_counts(
        np.tile(cycles, 25), 50_000, errors.ravel(), batch=np.repeat(np.arange(25), 3)
    )
    assert series.known_scatter == pytest.approx(0.1 / 5, rel=0.3)


def test_repeats_that_disagree_widen_the_interval_and_are_named():
    fit = qecfit.fit_decay([10, 10, 20, 20], 20_000, [4600, 2600, 4100, 3800])
    assert fit.error_per_cycle.holds(0.012) and fit.error_per_cycle.holds(0.03)
    (notice,) = [one for one in fit.warnings if one.code == "repeats-disagree"]
    assert "at K = 10, one run has 2600 of 20000 failures and another 4600 of 20000" in notice.message
    assert not fit.batches


def test_repeats_without_names_cover_where_they_scatter_and_are_summed_where_they_do_not():
    rng, cycles = np.random.default_rng(0), np.tile([2, 15, 40], 4)
    fits = [
        qecfit.fit_decay(
            cycles, 50_000, rng.binomial(50_000, probability(cycles, 0.003 * rng.lognormal(0, 0.25, 12)))
        )
        for _ in range(20)
    ]
    assert all("repeats-disagree" in codes(fit) for fit in fits)
    assert np.mean([fit.error_per_cycle.holds(0.003 * np.exp(0.25**2 / 2)) for fit in fits]) >= 0.85
    errors = np.rint(50_000 * probability(cycles, 0.003))
    whole = qecfit.fit_decay(cycles[:3], 200_000, 4 * errors[:3])
    assert qecfit.fit_decay(cycles, 50_000, errors).to_dict() == whole.to_dict()
