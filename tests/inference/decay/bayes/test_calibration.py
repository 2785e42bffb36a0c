"""Brief studies of coverage. benchmarks/calibration.py has the long ones."""

import itertools
import math

import numpy as np
import pytest

import qecfit
from benchmarks.regimes import REGIMES, draw_trials, matching_regimes
from qecfit.data.experiments import split_experiments
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.selection import series_of

MOST_TRIALS = 400


def shows_good_coverage(hits):
    """Wald's sequential test: stop once the hits favour a coverage of 94% over one of 85% by 40 to 1.

    By Ville's inequality, a true coverage of 85% or less gets there in at most one run of 40.
    """
    evidence = itertools.accumulate(math.log(0.94 / 0.85 if hit else 0.06 / 0.15) for hit in hits)
    return any(total > math.log(40) for total in evidence)


def check(name, width_limit):
    widths = []

    def hits():
        for seed in range(MOST_TRIALS // 20):
            dataset, truths = draw_trials(name, 20, seed)
            series = [series_of(experiment)["Z"] for experiment in split_experiments(dataset)]
            for fit, truth in zip(
                fit_series(series, qecfit.Options(effective_samples=400)), truths, strict=True
            ):
                assert fit.posterior.converged
                widths.append((fit.error_per_cycle.high - fit.error_per_cycle.low) / truth)
                yield fit.error_per_cycle.holds(truth)

    assert shows_good_coverage(hits())
    # The median of as few as 37 widths has a sampling error of some percent.
    assert np.median(widths) < 1.08 * width_limit


@pytest.mark.parametrize("name", REGIMES)
def test_coverage_and_width(name):
    check(name, REGIMES[name].width_limit)


@pytest.mark.parametrize("name", ["boundary", "boundary, short", "surface"])
def test_coverage_and_width_under_matching_decoders(name, shared):
    check(name, matching_regimes()[name].width_limit)


@pytest.mark.parametrize(("coverage", "least", "most"), [(0.85, 0, 0.03), (0.95, 0.99, 1)])
def test_the_criterion_tells_poor_coverage_from_good(coverage, least, most):
    runs = np.random.default_rng(0).random((1000, MOST_TRIALS)) < coverage
    assert least <= np.mean([shows_good_coverage(run) for run in runs.tolist()]) <= most
