"""The test of syndrome memory, on chains of bits whose correlations are known."""

import numpy as np
import pytest

from qecfit.syndromes.counts import count_syndromes
from qecfit.syndromes.memory import check_memory
from qecfit.syndromes.wording import describe_memory

RNG = np.random.default_rng


def markov(rng, shots=4000, cycles=12, chance=0.05):
    """Bits that share a faulty measurement with their neighbours, and with nothing further away."""
    faults = rng.random((shots, cycles + 1, 3)) < chance
    return faults[:, 1:] ^ faults[:, :-1]


def chain(rng, lifetime, shots=30_000, cycles=16):
    """A state that is drawn afresh with probability 1 - exp(-1/lifetime), and is read in 30% of cycles."""
    state = rng.random((shots, cycles, 2)) < 0.1
    for cycle in range(1, cycles):
        stays = rng.random((shots, 2)) < np.exp(-1 / lifetime)
        state[:, cycle] = np.where(stays, state[:, cycle - 1], state[:, cycle])
    return state & (rng.random(state.shape) < 0.3)


def judge(*runs):
    return check_memory([count_syndromes(bits) for bits in runs], first_lag=2, confidence=0.999)


@pytest.mark.parametrize("chance", [0.05, 0.001])
def test_false_alarms_are_rare(chance):
    found = [judge(markov(RNG(seed), 1500, 8, chance)) for seed in range(100)]
    assert sum(one.verdict != "none" for one in found) <= 5


def test_size_and_lifetime():
    memory = judge(chain(RNG(0), 3.0))
    assert memory.verdict == "memory"
    assert memory.lifetime.holds(3.0)
    assert memory.lifetime.value == pytest.approx(3.0, rel=0.15)
    assert memory.size.holds(0.3**2 * 0.09 / (0.03 * 0.97) * np.exp(-2 / 3))
    assert "marginal independence does not hold" in describe_memory(memory)


@pytest.mark.parametrize("slow", [False, True])
def test_drift_is_not_memory(slow):
    rng = RNG(1)
    chances = rng.uniform(0.01, 0.15, 20_000)
    drifting = markov(rng, 20_000, 6, (np.sort(chances) if slow else chances)[:, None, None])
    # Drift in the short run alone makes the mean over both runs fall with the lag.
    memory = judge(drifting, markov(rng, 20_000, 20))
    assert memory.verdict == "drift"
    assert "differs between shots" in describe_memory(memory)


def test_memory_that_passes_from_one_check_to_another():
    bits = RNG(2).random((20_000, 10, 2)) < 0.05
    bits[:, 2:, 1] |= bits[:, :-2, 0]
    assert judge(bits).verdict == "memory"


def test_too_little_to_tell():
    assert judge(markov(RNG(0), cycles=2)) is None
    assert judge(markov(RNG(0), shots=200)) is None
    one_lag = judge(chain(RNG(0), 3.0, cycles=3))
    assert (one_lag.verdict, one_lag.p_value) == ("drift", None)
