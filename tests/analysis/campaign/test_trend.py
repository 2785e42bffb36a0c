from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

import qecfit
from tests.simulated import codes, probability

CYCLES = np.array([1, 10, 40])
DATES = np.datetime64("2026-11-01") + np.arange(20)


def nights(rates, *, shots=50_000, **labels):
    """Simulate rates whose last axis is the night."""
    errors = np.random.default_rng(0).binomial(shots, probability(CYCLES, np.asarray(rates)[..., None]))
    labels = labels if "batch" in labels else {"time": DATES[:, None], **labels}
    return qecfit.from_arrays(cycles=CYCLES, shots=shots, errors=errors, pauli="Z", **labels)


def rates(rise=1.0, bad=()):
    scatter = np.random.default_rng(1).lognormal(0, 0.03, len(DATES))
    return 0.003 * scatter * np.geomspace(1, rise, len(DATES)) * (1 + np.isin(np.arange(len(DATES)), bad))


@pytest.mark.parametrize("method", ["bayes", "ml", "log-linear"])
def test_a_trend_and_its_outliers_are_each_said_once(method):
    analysis = qecfit.analyze(nights(rates(1.3, bad=[4, 12])), method=method)
    (trend,) = analysis.trends
    assert trend.change.holds(0.3)
    assert trend.change.low > 0.15
    assert [run.name for run in trend.outliers] == ["2026-11-05", "2026-11-13"]
    said = [notice.code for notice in analysis.experiments[0].warnings]
    assert (said.count("drift"), said.count("outlier"), said.count("latest-run-bad")) == (1, 1, 0)


def test_precise_runs_give_the_interval_of_ordinary_least_squares():
    (trend,) = qecfit.analyze(nights(rates(1.3), shots=10**9), method="ml").trends
    line = stats.linregress(np.linspace(0, 1, len(DATES)), np.log(rates(1.3)))
    half_width = stats.t.ppf(0.975, len(DATES) - 2) * line.stderr
    change = trend.change.map(np.log1p)
    assert change.value == pytest.approx(line.slope, abs=2e-3)
    assert (change.high - change.low) / 2 == pytest.approx(half_width, rel=0.1)


def test_steady_nights_raise_no_alarm(tmp_path):
    analysis = qecfit.analyze(nights(rates()), method="ml")
    assert not codes(analysis.experiments[0]) & {"drift", "outlier", "latest-run-bad"}
    qecfit.save_results(analysis, tmp_path / "results.h5")
    assert qecfit.load_results(tmp_path / "results.h5").trends == analysis.trends


def test_a_bad_last_night_raises_its_own_alarm():
    assert "latest-run-bad" in codes(qecfit.analyze(nights(rates(bad=[19])), method="ml").experiments[0])


def test_a_night_that_was_bad_for_every_patch_is_reported_once():
    data = nights([rates(bad=[7])] * 3, patch=np.arange(3)[:, None, None])
    analysis = qecfit.analyze(data, method="ml")
    (notice,) = analysis.warnings
    assert "2026-11-08 was bad for the whole device" in notice.message
    assert not any("outlier" in codes(experiment) for experiment in analysis.experiments)


def test_named_batches_stand_in_their_order():
    names = np.array([f"night-{number}" for number in range(1, 21)])
    (trend,) = qecfit.analyze(nights(rates(1.5), batch=names[:, None]), method="ml").trends
    assert [run.name for run in trend.runs] == names.tolist()
    dated = qecfit.analyze(nights(rates(1.5)), method="ml").trends[0]
    assert trend.change.value == pytest.approx(dated.change.value)


def test_thirty_nights(shared):
    (trend,) = qecfit.analyze(qecfit.load(shared / "cases/thirty-nights.csv"), method="ml").trends
    assert len(trend.runs) == 30
    assert trend.change.holds(0.3)
    assert [run.name for run in trend.outliers] == ["2026-11-22"]


def test_the_times_of_a_single_sweep_give_no_trend():
    cycles = np.array([1, 3, 5, 8, 12, 16, 24, 32])
    errors = np.rint(10**5 * probability(cycles + 2.5 * np.expm1(-cycles / 5), 0.003))
    data = qecfit.from_arrays(cycles=cycles, shots=10**5, errors=errors, pauli="Z", time=np.arange(8))
    (trend,) = qecfit.analyze(data, method="ml").trends
    assert (len(trend.runs), trend.p_value, trend.outliers) == (8, None, ())


@pytest.mark.parametrize(
    ("usual", "last", "count"), [(0.004, 0.45, 12), (5e-7, 2e-3, 12), (0.004, 0.012, 4), (0.004, 0.012, 12)]
)
def test_the_worst_nights_raise_the_alarm_and_no_drift(usual, last, count):
    data = nights([usual] * (count - 1) + [last], shots=5000, batch=np.arange(count)[:, None])
    found = codes(qecfit.analyze(data, method="ml").experiments[0])
    assert "latest-run-bad" in found
    assert "drift" not in found


def test_nights_of_one_cycle_count_raise_the_alarm():
    errors = [404, 411, 390, 391, 396, 410, 993]
    data = qecfit.from_arrays(cycles=20, shots=5000, errors=errors, pauli="Z", batch=range(7))
    assert "latest-run-bad" in codes(qecfit.analyze(data, method="ml", amplitude=0.99).experiments[0])


@pytest.mark.parametrize("form", ["nights/%Y-%m-%d.csv", "%Y%m%d", "%m/%d/%Y"])
def test_runs_named_by_their_dates_keep_their_gaps(form):
    days = np.array([*range(11), 60])
    names = [(date(2025, 12, 25) + timedelta(days=int(day))).strftime(form) for day in days]
    batch = np.array(names, dtype=int if form == "%Y%m%d" else str)[:, None]
    analysis = qecfit.analyze(nights(0.003 * 1.5 ** (days / 60), batch=batch), method="ml")
    (trend,) = analysis.trends
    assert [run.position - trend.runs[0].position for run in trend.runs] == days.tolist()
    assert trend.change.value == pytest.approx(0.5, abs=0.1)
    assert not trend.outliers
    assert not any("evenly" in notice.message for notice in analysis.experiments[0].warnings)


def test_a_drift_over_runs_without_dates_says_that_they_count_as_evenly_spaced():
    batch = np.array(list("abcdef"))[:, None]
    (result,) = qecfit.analyze(nights(np.linspace(0.003, 0.004, 6), batch=batch), method="ml").experiments
    assert any("evenly spaced" in notice.message for notice in result.warnings)


def stepped(*steps):
    return rates() * np.prod([np.where(np.arange(20) >= at, factor, 1) for at, factor in steps], axis=0)


@pytest.mark.parametrize("method", ["bayes", "ml"])
def test_a_step_is_dated_and_sized_and_everything_follows_the_verdict(method, tmp_path):
    analysis = qecfit.analyze(nights(stepped((12, 1.35)) * (1 + 0.6 * (np.arange(20) == 5))), method=method)
    (trend,) = analysis.trends
    ((at, factor),) = [(one.at, one.factor.value) for one in trend.changes]
    assert (trend.verdict, at, [run.name for run in trend.outliers]) == ("step", "2026-11-13", ["2026-11-06"])
    assert factor == pytest.approx(1.35, abs=0.07)
    assert trend.current.value == pytest.approx(0.003 * 1.35, rel=0.04)
    assert [run.expected for run in trend.runs] == pytest.approx([0.003] * 12 + [0.00405] * 8, rel=0.04)
    (said,) = [notice.message for notice in analysis.experiments[0].warnings if notice.code == "drift"]
    assert "at 2026-11-13" in said
    qecfit.save_results(analysis, tmp_path / "results.h5")
    assert qecfit.load_results(tmp_path / "results.h5").trends == analysis.trends


def test_two_steps_are_both_found():
    (trend,) = qecfit.analyze(nights(stepped((6, 1.5), (14, 0.6))), method="ml").trends
    assert [one.at for one in trend.changes] == ["2026-11-07", "2026-11-15"]


def test_a_ramp_is_no_step():
    (trend,) = qecfit.analyze(nights(rates(1.5)), method="ml").trends
    assert (trend.verdict, trend.changes) == ("drift", ())
    assert trend.current.value == pytest.approx(0.0045, rel=0.05)


def test_nights_that_only_scatter_are_steady_and_raise_no_drift():
    scattered = 0.003 * np.random.default_rng(2).lognormal(0, 0.15, (40, 20))
    analysis = qecfit.analyze(nights(scattered, device=np.arange(40)[:, None, None]), method="ml")
    raised = ["drift" in codes(experiment) for experiment in analysis.experiments]
    assert raised == [trend.verdict != "steady" for trend in analysis.trends]
    assert sum(raised) <= 3


@pytest.mark.parametrize(("at", "factor"), [(14, 3), (6, 1 / 3)])
def test_a_large_step_is_no_row_of_outliers(at, factor):
    (trend,) = qecfit.analyze(nights(stepped((at, factor))), method="ml").trends
    assert (trend.verdict, trend.outliers) == ("step", ())
    assert trend.current.value == pytest.approx(0.003 * factor, rel=0.05)


def test_nights_without_failures_leave_no_steady_level_from_before_them():
    errors = np.rint(5000 * probability(CYCLES, np.where(np.arange(20) < 12, 3e-4, 0)[:, None], 1))
    data = qecfit.from_arrays(cycles=CYCLES, shots=5000, errors=errors, pauli="Z", time=DATES[:, None])
    analysis = qecfit.analyze(data, method="ml")
    assert (analysis.trends[0].verdict, analysis.trends[0].current) == (None, qecfit.Estimate())
    assert "drift" in codes(analysis.experiments[0])


def test_batches_that_share_a_date_are_still_placed_by_it():
    batch, time = np.array([[5, 2, 7, 1, 8, 3, 4, 6]]).T, DATES[[0, 1, 2, 3, 4, 5, 6, 6], None]
    (trend,) = qecfit.analyze(nights(0.003 * 1.1 ** np.arange(8), batch=batch, time=time), method="ml").trends
    assert (trend.axis, trend.verdict) == ("date", "drift")
