import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import qecfit
from tests.simulated import counts, experiments

PLOTS = [getattr(qecfit, name) for name in qecfit.__all__ if name.startswith("plot_")]
OF_CAMPAIGNS = (qecfit.plot_overview, qecfit.plot_suppression)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize("plot", PLOTS)
def test_every_plot_draws_data_or_says_why_not(plot, awkward, against_theory):
    results = [awkward] if plot in OF_CAMPAIGNS else awkward.experiments
    for result in (*results, against_theory):
        ax = Figure().add_subplot()
        assert plot(result, ax=ax) is ax
        assert ax.has_data() or ax.texts[0].get_text().endswith(".")
    assert ax.has_data() or plot is qecfit.plot_suppression


def test_the_decay_shows_the_counts_and_the_theory(against_theory, ax):
    qecfit.plot_decay(against_theory, paulis="Y", ax=ax)
    series = against_theory.experiments[0].decays["Y"].series
    points, fitted, theory = ax.lines
    np.testing.assert_array_equal(points.get_xydata().T, [series.cycles, series.errors / series.shots])
    exact = qecfit.derive(qecfit.example_path("five-qubit.toml"))
    assert theory.get_ydata() == pytest.approx(exact.failure_probability("Y", theory.get_xdata()))
    assert fitted.get_ydata() == pytest.approx(exact.failure_probability("Y", fitted.get_xdata()), rel=0.05)
    wilson = stats.binomtest(int(series.errors[0]), int(series.shots[0])).proportion_ci(method="wilson")
    assert ax.collections[0].get_segments()[0][:, 1] == pytest.approx(wilson)


def test_residuals_and_their_envelope(ax):
    cycles, shots, errors = counts()
    fit = qecfit.fit_decay(cycles, shots, errors, method="ml")
    qecfit.plot_residuals(fit, ax=ax)
    expected = 1 - 2 * errors / shots - fit.amplitude.value * fit.chi.value ** np.array(cycles)
    assert ax.lines[0].get_ydata() == pytest.approx(expected)
    k, edge = ax.collections[-1].get_paths()[0].vertices.T
    inside = np.abs(edge) < ax.get_ylim()[1]
    assert inside.any()
    assert np.abs(edge[inside]) == pytest.approx(fit.bound.g_prime * fit.bound.epsilon ** (k[inside] - 1))


def test_the_suppression_line_passes_the_means(ax):
    data = experiments(*({"distance": d, "error": 0.02 / 3 ** (d / 2)} for d in (3, 5, 7)), shots=10**6)
    means, line = qecfit.plot_suppression(qecfit.analyze(data, method="ml"), ax=ax).lines
    assert line.get_ydata() == pytest.approx(means.get_ydata()[[0, -1]], rel=0.02)


def test_many_experiments_are_numbered(ax):
    analysis = qecfit.analyze(experiments(*({"qubit": n} for n in range(41))), method="ml")
    assert qecfit.plot_overview(analysis, ax=ax).lines[0].get_xdata().tolist() == list(range(1, 42))


def test_without_axes_a_figure_is_made(against_theory):
    mpl.use("agg")
    import matplotlib.pyplot as plt

    assert qecfit.plot_channel(against_theory).figure is plt.gcf()
    plt.close("all")


def test_mistakes_are_named(awkward, against_theory, ax):
    with pytest.raises(qecfit.OptionError, match=r"has 7\. Choose one"):
        qecfit.plot_decay(awkward, ax=ax)
    with pytest.raises(qecfit.OptionError, match=r"no decay 'W'\. It has X, Y, Z"):
        qecfit.plot_decay(against_theory, paulis="W", ax=ax)
    with pytest.raises(qecfit.OptionError, match="no parameter 'rate'"):
        qecfit.plot_posterior(against_theory, parameter="rate", ax=ax)
