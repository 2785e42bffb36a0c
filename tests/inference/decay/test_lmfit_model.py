import lmfit
import numpy as np
import pytest
from scipy.stats import binom

import qecfit
from tests.simulated import counts, experiments


@pytest.mark.parametrize("case", [counts(), counts(0.03, 1.06, cycles=(3, 5, 9, 15)), counts(2e-5, 0.999)])
def test_agrees_with_the_built_in_fit(case):
    cycles, shots, errors = case
    model, expected = qecfit.DecayModel(), qecfit.fit_decay(*case, method="ml")
    result = model.fit(errors, cycles=cycles, shots=shots)
    assert result.params["chi"].value == pytest.approx(expected.chi.value, abs=1e-7)
    for name in ("error_per_cycle", "amplitude"):
        assert model.profile_interval(result, name).to_dict() == pytest.approx(
            getattr(expected, name).to_dict(), rel=1e-3
        )


@pytest.mark.parametrize("rate", [1e-5, 1e-6, 2e-7])
def test_low_rates_with_an_amplitude_near_one(rate, recwarn):
    cycles, shots, errors = [1, 10, 20, 40, 80], round(30 / rate), [52, 345, 611, 1262, 2391]
    model = qecfit.DecayModel()
    found = model.profile_interval(model.fit(errors, cycles=cycles, shots=shots), "error_per_cycle")
    expected = qecfit.fit_decay(cycles, shots, errors, method="ml").error_per_cycle
    assert found.to_dict() == pytest.approx(expected.to_dict(), rel=2e-4)
    assert not recwarn


def test_lower_limit_when_the_first_points_have_no_failures():
    cycles, errors = np.array([1, 5, 10, 20, 40, 60, 80, 100]), np.array([0, 0, 1, 3, 0, 3, 6, 6])
    model = qecfit.DecayModel()
    result = model.fit(errors, cycles=cycles, shots=2000)

    def on_a_grid(rate):
        first = np.geomspace(1e-12, 1e-2, 20_000)[:, None]
        failure = (1 - (1 - 2 * first) * (1 - 2 * rate) ** (cycles - 1)) / 2
        return binom.logpmf(errors, 2000, failure).sum(axis=1).max()

    found = model.profile_interval(result, "error_per_cycle")
    for end in (found.low, found.high):
        assert 2 * (on_a_grid(found.value) - on_a_grid(end)) == pytest.approx(1.96**2, abs=0.01)


def test_warns_below_the_reach_of_finite_differences():
    with pytest.warns(UserWarning, match="fit_decay"):
        qecfit.DecayModel().fit([52, 345, 611], cycles=[1, 10, 20], shots=10**11)


def test_standard_error_is_not_rescaled_by_the_misfit():
    cycles, shots, errors = counts(0.003 * np.array([1, 1.2, 0.8, 1.2, 0.8, 1.2, 0.8, 1.2]))
    result = qecfit.DecayModel().fit(errors, cycles=cycles, shots=shots)
    interval = qecfit.fit_decay(cycles, shots, errors, method="ml").error_per_cycle
    assert result.params["error_per_cycle"].stderr == pytest.approx(
        (interval.high - interval.low) / 3.92, rel=0.1
    )


def test_a_fixed_amplitude_has_a_closed_form_for_one_point():
    model = qecfit.DecayModel()
    params = model.make_params(error_per_cycle=0.01, amplitude={"value": 1, "vary": False})
    result = model.fit([200], params, cycles=[10], shots=1000)
    assert result.params["chi"].value == pytest.approx(0.6**0.1)


def test_a_shared_rate_matches_the_fit_of_several_preparations():
    data = experiments({"prep": "a"}, {"prep": "b", "amplitude": 0.9})
    models = {name: qecfit.DecayModel(prefix=f"{name}_") for name in "ab"}
    params = models["a"].make_params() + models["b"].make_params()
    params["b_error_per_cycle"].set(expr="a_error_per_cycle")

    def residual(params):
        parts = {name: data.isel(record=data.prep.values == name) for name in models}
        return np.concatenate(
            [
                models[name].residual(params, d.errors, cycles=d.cycles, shots=d.shots)
                for name, d in parts.items()
            ]
        )

    shared = lmfit.minimize(residual, params, scale_covar=False).params["a_error_per_cycle"].value
    expected = qecfit.analyze(data, method="ml").experiments[0].decays["Z"].error_per_cycle.value
    assert shared == pytest.approx(expected, rel=1e-5)


def test_refuses_probabilities_in_place_of_counts():
    with pytest.raises(qecfit.DataError, match="point 0"):
        qecfit.DecayModel().fit([0.01, 0.05], cycles=[1, 10], shots=1000)


@pytest.mark.parametrize("other", [lmfit.models.ConstantModel(), lmfit.Model(lambda cycles, c=0.0: c)])
def test_refuses_to_be_joined_to_another_model(other):
    decay = qecfit.DecayModel()
    for join in (
        lambda: decay + other,
        lambda: other * decay,
        lambda: lmfit.CompositeModel(other, decay, np.add),
    ):
        with pytest.raises(qecfit.OptionError, match="binomial likelihood"):
            join()


UNEVEN = {"cycles": np.array([20, 1, 40, 10]), "shots": np.array([5000, 10_000, 2000, 10_000])}
FAILURES = np.array([317, 105, 226, 361])


@pytest.mark.parametrize("prefix", ["", "a_"])
def test_the_result_plots_fractions_against_cycles(prefix):
    from matplotlib import pyplot as plt

    result = qecfit.DecayModel(prefix).fit(FAILURES, **UNEVEN)
    figure = result.plot(show_init=True)
    residuals, fit = figure.axes
    curve = fit.lines[-1]
    assert curve.get_ydata() == pytest.approx(result.eval(cycles=curve.get_xdata(), shots=1))
    assert (np.diff(curve.get_xdata()) > 0).all()
    assert fit.containers[0][0].get_ydata().astype(float) == pytest.approx(FAILURES / UNEVEN["shots"])
    left = residuals.containers[0][0].get_ydata().astype(float)
    assert left == pytest.approx((FAILURES - result.best_fit) / UNEVEN["shots"])
    assert result.plot_fit(ax=fit, ylabel="own").get_ylabel() == "own"
    assert result.plot_residuals(residuals, yerr=np.sqrt(FAILURES)) is residuals
    plt.close(figure)


def test_lmfits_intervals_use_the_binomial_likelihood():
    model = qecfit.DecayModel()
    result = model.fit(FAILURES, **UNEVEN)
    (_, low), _, (_, high) = result.conf_interval(sigmas=[0.95])["error_per_cycle"]
    expected = model.profile_interval(result, "error_per_cycle")
    assert (low, high) == pytest.approx((expected.low, expected.high), rel=1e-3)
    assert "error_per_cycle" in result.ci_report()
    # At 0 cycles the failure probability is (1 - amplitude)/2.
    band = result.eval_uncertainty(cycles=np.array([0.0]), shots=1, sigma=2)
    assert band == pytest.approx(result.params["amplitude"].stderr, rel=1e-3)


def test_the_result_is_evaluated_at_other_cycle_counts():
    even = qecfit.DecayModel().fit([105, 361, 634], cycles=[1, 10, 20], shots=10_000)
    assert even.eval(cycles=np.array([10, 20])) == pytest.approx(even.best_fit[1:])
    assert even.eval_uncertainty(cycles=np.arange(50.0)).shape == even.dely_predicted.shape == (50,)
    with pytest.raises(qecfit.OptionError, match="shots=1"):
        qecfit.DecayModel().fit(FAILURES, **UNEVEN).eval(cycles=np.arange(4))


def test_the_result_is_fitted_again_and_saved(tmp_path):
    gaps = {name: np.append(values, 7) for name, values in UNEVEN.items()}
    result = qecfit.DecayModel().fit(np.append(FAILURES, np.nan), **gaps, nan_policy="omit")
    rate = result.params["error_per_cycle"].value
    result.fit(method="nelder")
    assert result.params["error_per_cycle"].value == pytest.approx(rate, rel=1e-3)
    lmfit.model.save_modelresult(result, tmp_path / "fit.json")
    assert lmfit.model.load_modelresult(tmp_path / "fit.json").best_fit == pytest.approx(result.best_fit)
