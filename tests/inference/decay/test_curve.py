import numpy as np
import pytest

from qecfit.inference.decay.curve import Curve
from qecfit.inference.decay.series import Outcome

CYCLES = np.array([1.0, 10, 60])


@pytest.mark.parametrize("outcome", [Outcome(), Outcome("rb", 2), Outcome("any", 4)])
def test_derivatives_match_differences_and_the_variance_matches_simulation(outcome):
    def p(rate=0.01, offset=0.02):
        return Curve(outcome, CYCLES, rate, offset, 0.01 * 0.5**CYCLES).probability

    curve, rng = Curve(outcome, CYCLES, 0.01, 0.02, 0.01 * 0.5**CYCLES), np.random.default_rng(0)
    assert curve.by_rate == pytest.approx((p(rate=0.01 + 1e-7) - p(rate=0.01 - 1e-7)) / 2e-7)
    assert curve.by_offset == pytest.approx((p(offset=0.02 + 1e-7) - p(offset=0.02 - 1e-7)) / 2e-7)
    runs = rng.binomial(5000, p(rate=0.01 * rng.normal(1, 0.05, (20_000, 3)))) / 5000
    assert curve.variance(5000, 0.05) == pytest.approx(runs.var(axis=0), rel=0.04)
    assert curve.dispersion(5000, 0.05) == pytest.approx(runs.var(axis=0) / curve.variance(5000), rel=0.04)
