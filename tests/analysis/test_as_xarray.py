"""Estimates over their labels, and joint draws."""

import numpy as np
import pytest
import xarray as xr

import qecfit
from tests.simulated import experiments, probability


@pytest.fixture(scope="module")
def five():
    return qecfit.analyze(qecfit.load_example("five-qubit"))


def test_every_estimate_stands_under_its_labels(tmp_path):
    analysis = qecfit.analyze(qecfit.load_example("willow"), method="log-linear", cycle_time=1.1e-6)
    found = analysis.to_xarray()
    for experiment in analysis.experiments:
        own = found.sel(experiment.labels)
        assert own.f1.sel(estimate="low") == experiment.f1.low
        for name in ("error_per_cycle", "chi", "amplitude", "lifetime_cycles", "lifetime_seconds"):
            expected = getattr(experiment.decays["X"], name).to_dict()
            assert own[name].sel(pauli="X").to_series().to_dict() == expected
    assert found.error_per_cycle.count() == 28 * 3 and found.f1.sel(estimate="value").isnull().all()
    found.to_netcdf(tmp_path / "rates.nc")
    assert xr.load_dataset(tmp_path / "rates.nc").identical(found)


def test_without_labels_and_with_awkward_ones(five):
    assert five.to_xarray().f1.sel(estimate="value") == five.experiments[0].f1.value
    data = experiments({"chi": 2.0, "estimate": "a"}, {"chi": np.nan, "estimate": "b"})
    found = qecfit.analyze(data, method="ml").to_xarray()
    assert set(found.chi.dims) == {"label_chi", "label_estimate", "pauli", "estimate"}
    assert found.chi.count() == 2 * 3


def assert_spans(draws, estimate):
    ends, width = np.quantile(draws, [0.025, 0.975]), estimate.high - estimate.low
    assert ends == pytest.approx([estimate.low, estimate.high], abs=0.16 * width)


def test_arviz_reads_draws_that_agree_with_the_estimates(five, tmp_path):
    import arviz

    experiment = five.experiments[0]
    draws = experiment.draws
    for pauli, fit in experiment.decays.items():
        assert_spans(draws.error_per_cycle.sel(pauli=pauli), fit.error_per_cycle)
    assert_spans(draws.f1, experiment.f1)
    summary = arviz.summary(draws)
    assert list(summary.index) == [*(f"error_per_cycle[{pauli}]" for pauli in "XYZ"), "f1"]
    assert summary.r_hat.max() < 1.05
    qecfit.save_results(five, tmp_path / "results.h5")
    assert qecfit.load_results(tmp_path / "results.h5").experiments[0].draws.identical(draws)


def test_f1_follows_from_the_rates_draw_by_draw():
    data = experiments(*({"pauli": pauli} for pauli in "XYZ"))
    draws = qecfit.analyze(data, method="ml").experiments[0].draws
    assert draws.f1.values == pytest.approx(1 - draws.error_per_cycle.sum("pauli").values / 2)


def test_what_has_no_value_has_no_draws():
    assert list(qecfit.analyze(experiments({}), method="ml").experiments[0].draws) == ["error_per_cycle"]
    one_point = qecfit.from_arrays(cycles=3, pauli="Z", shots=1000, errors=30)
    with pytest.raises(qecfit.QecfitError, match="no draws"):
        _ = qecfit.analyze(one_point).experiments[0].draws


def test_under_a_rotation_the_draws_are_those_of_the_channel():
    # Simulated: 0.1 rad about Z in each cycle, with each state read in its own basis.
    cycles, rng = np.arange(0, 21, 2), np.random.default_rng(0)
    signal = 0.99 * 0.994**cycles * np.array([np.cos(0.1 * cycles)] * 4 + [np.ones(len(cycles))] * 2)
    data = qecfit.from_arrays(
        cycles=cycles,
        pauli=np.array(list("XXYYZZ"))[:, None],
        prep=np.array(["+", "-", "+i", "-i", "0", "1"])[:, None],
        shots=2000,
        errors=rng.binomial(2000, (1 - signal) / 2),
        decoding="per-cycle",
    )
    (experiment,) = qecfit.analyze(data).experiments
    assert "coherent-error" in experiment.logical_channel.departures
    draws = experiment.draws
    assert_spans(draws.error_per_cycle.sel(pauli="X"), experiment.decays["X"].error_per_cycle)
    assert_spans(draws.f1, experiment.f1)
    assert draws.f1.values == pytest.approx(1 - draws.error_per_cycle.sum("pauli").values / 2)


def test_bases_that_share_their_scatter_vary_together():
    rng, cycles = np.random.default_rng(1), np.arange(5, 65, 5)
    failure = probability(cycles, 0.004 * rng.lognormal(0, 0.15, len(cycles)))
    errors = rng.binomial(10**5, failure, (2, len(cycles)))
    data = qecfit.from_arrays(cycles=cycles, pauli=[["X"], ["Z"]], shots=10**5, errors=errors)
    rates = qecfit.analyze(data).experiments[0].draws.error_per_cycle
    assert xr.corr(rates.sel(pauli="X"), rates.sel(pauli="Z")) > 0.5
