"""Programs and files made with a release keep working. The stored files here are never made again."""

import gzip
import json
from pathlib import Path

import pytest

import qecfit
from tests.compatibility import surface

FOLDER = Path(__file__).parent


def test_nothing_public_has_gone_or_changed():
    assert sorted(surface.pinned() - surface.current()) == []


def test_everything_public_is_pinned():
    assert sorted(surface.current() - surface.pinned()) == [], "Run: python -m tests.compatibility.surface"


def assert_holds(now, then):
    """Later releases may add keys, but keep every stored value."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-12, abs=0)
    else:
        assert now == then


def test_version_1_results_open_whole(tmp_path):
    analysis = qecfit.load_results(FOLDER / "results-version-1.h5")
    assert_holds(analysis.to_dict(), json.loads((FOLDER / "results-version-1.json").read_text("utf-8")))
    for experiment in analysis.experiments:
        for pauli, fit in experiment.fits.items():
            median = float(fit.draws.error_per_cycle.median())
            assert median == pytest.approx(fit.error_per_cycle.value, rel=1e-4)
            assert experiment.other_fits[pauli].by_assumption["transient"] == fit.error_per_cycle
    assert "Simulated data" in qecfit.write_report(analysis, tmp_path / "page.html").read_text("utf-8")


def test_version_2_results_open_whole():
    """Simulated: raw syndromes against their circuits, and a sweep of repeated runs."""
    for name in ("results-version-2-circuits", "results-version-2-campaign"):
        stored = json.loads((FOLDER / f"{name}.json").read_text("utf-8"))
        assert_holds(qecfit.load_results(FOLDER / f"{name}.h5").to_dict(), stored)


@pytest.mark.parametrize("name", ["runs", "lifetimes", "channel", "elements"])
def test_version_3_results_open_whole(name):
    """Simulated: a step under custom priors, delays with a reference, tomography, and a lab's raw bits."""
    analysis = qecfit.load_results(FOLDER / f"results-version-3-{name}.h5")
    stored = json.loads(gzip.decompress((FOLDER / f"results-version-3-{name}.json.gz").read_bytes()))
    assert_holds(analysis.to_dict(), stored)
