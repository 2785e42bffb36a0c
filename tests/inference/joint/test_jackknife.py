import numpy as np
import pytest

from qecfit.inference.joint.jackknife import Jackknife
from qecfit.inference.joint.tangent import Tangent

CYCLES = np.array([2.0, 10, 30, 50, 80, 120, 200])
VARIANCE = 1e-6 + (5e-4 * CYCLES) ** 2


def tangent(cycles):
    transient = 0.01 * np.exp(-cycles / 5)[:, None]
    return Tangent(cycles, *np.zeros((5, len(cycles))), np.vander(cycles, 2), transient)


def solve(keep=slice(None)):
    line = tangent(CYCLES[keep])
    return line.solver(VARIANCE[keep], line.transients)


def test_the_changes_are_those_of_fitting_again_without_each_point():
    values = np.random.default_rng(0).normal(0, VARIANCE**0.5)
    changes = Jackknife.of(*solve(), values, VARIANCE).changes
    whole = solve()[1][0] @ values
    refitted = np.array([whole - solve(k != CYCLES)[1][0] @ values[k != CYCLES] for k in CYCLES])
    assert changes / np.linalg.norm(changes) == pytest.approx(refitted / np.linalg.norm(refitted))


def test_the_sum_of_squares_has_the_rates_variance_and_the_stated_freedom():
    rng, (design, inverse) = np.random.default_rng(1), solve()
    noise = rng.normal(0, VARIANCE**0.5, (5000, len(CYCLES)))
    values = noise + rng.standard_normal((5000, 1)) * tangent(CYCLES).transients.T
    found = [Jackknife.of(design, inverse, one, VARIANCE) for one in values]
    squares = np.array([one.changes @ one.changes for one in found])
    assert squares.mean() == pytest.approx(np.var(noise @ inverse[0]), rel=0.06)
    assert 2 * squares.mean() ** 2 / squares.var() == pytest.approx(found[0].freedom, rel=0.1)


def test_two_points_leave_nothing_out():
    line = tangent(CYCLES[:2])
    found = Jackknife.of(*line.solver(VARIANCE[:2], line.transients), np.array([0.1, 0.3]), VARIANCE[:2])
    assert (found.changes.tolist(), found.freedom) == ([0, 0], 0)
