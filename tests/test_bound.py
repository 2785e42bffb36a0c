import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qecfit.bound import MAX_INFIDELITY, ResidualBound
from qecfit.inference.channel.against_decays import greatest_ratio


@pytest.mark.parametrize(
    ("infidelity", "epsilon", "g_prime"), [(1 / 64, 0.603553, 6.121320), (1e-3, 0.152688, 2.194739)]
)
def test_constants(infidelity, epsilon, g_prime):
    bound = ResidualBound.from_infidelity(infidelity)
    assert (bound.epsilon, bound.g_prime) == pytest.approx((epsilon, g_prime), abs=5e-7)
    assert bound.g() == pytest.approx(g_prime * math.sqrt(2), rel=1e-6)
    assert bound.g(2) == pytest.approx(g_prime * 2, rel=1e-6)
    assert bound.within_theorem


def test_outside_the_theorem_is_flagged():
    assert not ResidualBound.from_infidelity(0.016).within_theorem
    assert not ResidualBound.from_perturbation_norm(0.26).within_theorem
    assert ResidualBound.from_perturbation_norm(0.25) == ResidualBound.from_infidelity(MAX_INFIDELITY)


def test_the_first_cycle_counts_as_preparation():
    bound = ResidualBound.from_infidelity(1e-3)
    np.testing.assert_allclose(bound.at([0, 1, 3]), [2.194739, 2.194739, 2.194739 * 0.152688**2], rtol=1e-5)
    assert bound.at(3) == bound.at(2, preparation_cycles=0)


@given(st.floats(0, MAX_INFIDELITY), st.floats(1e-12, 1))
def test_first_cycle_below_is_the_first(infidelity, tolerance):
    bound = ResidualBound.from_infidelity(infidelity)
    cycles = bound.first_cycle_below(tolerance)
    assert bound.at(cycles) <= tolerance * (1 + 1e-9)
    assert bound.at(cycles - 1) > tolerance * (1 - 1e-9)


def random_cycle(seed):
    """Return a syndrome distribution and flip probabilities E[out, in] with q_P at most 1/64."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 6)
    gamma = np.append(1, 10 ** rng.uniform(-3, -1, size - 1))
    gamma /= gamma.sum()
    flips = (rng.random((size, size)) < 0.6) * rng.choice([1, rng.random()], (size, size))
    flips[0, 0] = rng.choice([0, 10 ** rng.uniform(-5, -2)])
    return rng, gamma, flips * min(1, MAX_INFIDELITY / max(gamma @ flips @ gamma, 1e-300))


@pytest.mark.parametrize("seed", range(0, 600, 200))
def test_the_bound_holds_with_one_paulis_flip_probability(seed):
    for rng, gamma, flips in map(random_cycle, range(seed, seed + 200)):
        transfer = gamma[:, None] * (1 - 2 * flips)
        prep, meas = gamma * rng.uniform(-1, 1, len(gamma)), rng.uniform(-1, 1, len(gamma))
        chi = np.abs(np.linalg.eigvals(transfer)).max()
        amplitude = meas @ np.linalg.matrix_power(transfer / chi, 200) @ prep
        bound = ResidualBound.from_infidelity(gamma @ flips @ gamma)
        for cycles in range(12):
            residual = meas @ np.linalg.matrix_power(transfer, cycles) @ prep - amplitude * chi**cycles
            assert abs(residual) <= bound.at(cycles, preparation_cycles=0) + 1e-11


def test_no_cycle_decays_faster_than_the_comparison_allows():
    ratios = []
    for _, gamma, flips in map(random_cycle, range(1000)):
        q = gamma @ flips @ gamma
        error = (1 - np.abs(np.linalg.eigvals(gamma[:, None] * (1 - 2 * flips))).max()) / 2
        assert error <= q * greatest_ratio(q, error) + 1e-14
        ratios += [error / q] if q > 1e-9 else []
    assert min(ratios) < 0.1 < 1 < max(ratios)
