import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import qecfit
from tests.simulated import counts, experiments

PLOTS = [getattr(qecfit, name) for name in qecfit.__all__ if name.startswith("plot_")]
OF_CAMPAIGNS = (qecfit.plot_overview, qecfit.plot_suppression, qecfit.plot_sweep)
NEED_OTHER_DATA = (
    *("suppression", "sweep", "trend", "budget", "detection", "correlations", "detectors"),
    *("chip", "edges", "leakage", "lifetime", "bloch", "transfer_matrix"),
)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.mark.parametrize("plot", PLOTS)
def test_every_plot_draws_data_or_says_why_not(plot, awkward, against_theory):
    results = [awkward] if plot in OF_CAMPAIGNS else [awkward, *awkward.experiments]
    for result in (*results, against_theory):
        ax = Figure().add_subplot()
        assert plot(result, ax=ax) is ax
        assert ax.has_data() or ax.texts[0].get_text().endswith(".")
    assert ax.has_data() != (plot.__name__.removeprefix("plot_") in NEED_OTHER_DATA)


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
    k, edge = ax.lines[-1].get_xydata().T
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
    with pytest.raises(qecfit.OptionError, match="colour"):
        qecfit.plot_decay(awkward, ax=ax, colour="red")
    with pytest.raises(qecfit.OptionError, match=r"no decay 'W'\. It has X, Y, Z"):
        qecfit.plot_decay(against_theory, paulis="W", ax=ax)
    with pytest.raises(qecfit.OptionError, match="no parameter 'rate'"):
        qecfit.plot_posterior(against_theory, parameter="rate", ax=ax)


def test_experiments_overlay_with_a_colour_for_each_distance(ax):
    analysis = qecfit.analyze(experiments(*({"distance": d} for d in (3, 5))), method="ml")
    qecfit.plot_decay(analysis, ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["d = 3", "d = 5"]
    near, near_fit, far, far_fit = (line.get_color() for line in ax.lines)
    assert near == near_fit != far == far_fit


@pytest.mark.parametrize(
    "plot", [qecfit.plot_decay, qecfit.plot_residuals, qecfit.plot_fit_window, qecfit.plot_posterior]
)
def test_plots_take_matplotlib_keywords(plot, against_theory, ax):
    plot(against_theory, paulis="X", ax=ax, color="red", label="before", marker="x", ms=9)
    plot(against_theory, paulis="Z", ax=ax, c="navy", label="after")
    handles, labels = ax.get_legend_handles_labels()
    assert labels == ["before", "after"]
    assert [handle.get_color() for handle in handles] == ["red", "navy"]
    assert (handles[0].get_marker(), handles[0].get_markersize()) == ("x", 9)
    assert {"before", "after"} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_theory_has_the_colour_of_its_pauli(against_theory, ax):
    qecfit.plot_decay(against_theory, ax=ax)
    dashed = [line.get_color() for line in ax.lines if line.get_linestyle() == "--"]
    assert dashed == [line.get_color() for line in ax.lines if line.get_linestyle() == "-"]
    assert len(set(dashed)) == 3
