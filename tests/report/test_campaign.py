import numpy as np
import pytest

import qecfit
from qecfit.report.plots import style
from qecfit.report.plots.sweep import plot_sweep
from qecfit.report.plots.trend import plot_trend
from qecfit.report.tables.campaign import campaign_tables
from tests.analysis.campaign.test_sweep import sweep
from tests.analysis.campaign.test_trend import nights, rates
from tests.simulated import AWKWARD, experiments


@pytest.fixture(scope="module")
def swept():
    return qecfit.analyze(sweep([0.005, 0.008, 0.012]), method="ml", sweep="p")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_sweep_shows_each_distance_and_the_threshold(swept):
    ax = plot_sweep(swept, ax=style.offscreen())
    assert legend(ax) == ["d = 3", "d = 5", "d = 7", f"threshold {swept.crossings[0].value}"]
    ax = plot_sweep(swept.sweeps[0], show="factor", ax=style.offscreen(), color="red", label="mine")
    assert legend(ax) == ["mine"]
    assert ax.lines[-1].get_color() == "red"
    assert ax.lines[-1].get_ydata() == pytest.approx([2, 1.25, 1 / 1.2], rel=0.05)
    with pytest.raises(qecfit.OptionError, match="there are 1 sweeps"):
        plot_sweep(swept, which=1)


def test_a_trend_rings_its_outlier():
    analysis = qecfit.analyze(nights(rates(bad=[3])), method="ml")
    ring = plot_trend(analysis.experiments[0], ax=style.offscreen()).lines[-1]
    assert ring.get_ydata() == pytest.approx([0.006], rel=0.1)
    assert list(campaign_tables(analysis, [])["trends"].texts()[0][4:6]) == [
        "2026-11-04",
        analysis.trends[0].verdict,
    ]


def test_the_names_of_batches_stay_text():
    names = np.array(AWKWARD[:3])
    analysis = qecfit.analyze(nights([0.003] * 3, batch=names[:, None]), method="ml")
    ax = plot_trend(analysis, ax=style.offscreen())
    ax.figure.draw_without_rendering()
    assert {text.get_text().replace("\n", "") for text in ax.get_xticklabels()} == set(names)


def test_the_tables_say_what_was_averaged_and_what_is_no_line():
    rows = [
        {"distance": d, "patch": n, "error": e} for d, e in [(3, 8e-3), (5, 2e-3), (7, 1e-3)] for n in "ab"
    ]
    tables = campaign_tables(qecfit.analyze(experiments(*rows), method="ml"), ["distance", "patch"])
    assert tables["distances"].title == "Means by distance, over patch and basis"
    assert tables["suppression"].headings() == ["factor", "note"]
