"""Single-cycle data with noisy preparation and readout, and the room that a decay leaves."""

import numpy as np
import pytest

import qecfit
from benchmarks.channel import NOISY_ENDS
from qecfit.inference.channel.brackets import most_flips
from qecfit.theory import NoiseModel, derive
from tests.inference.channel.cases import channel_of, codes, counts, exact, model_of


def analysed(table, **labels):
    return qecfit.analyze(qecfit.load(table.assign(**labels)), method="ml").experiments[0]


def test_the_range_is_the_formula_and_the_value_is_undivided():
    data = qecfit.from_arrays(
        protocol="single-cycle", cycles=[0, 1], pauli="Z", shots=10**12, errors=[10**9, 8 * 10**9], distance=5
    )
    flip = qecfit.analyze(data).experiments[0].single_cycle.flip_probabilities["Z"]
    assert (flip.low, flip.value, flip.high) == pytest.approx((0.001, 0.008, 0.008), rel=1e-3)


@pytest.mark.parametrize("name", ["five-qubit, noisy preparation", "repetition d = 5"])
def test_the_range_holds_the_truth_where_the_ratio_misses_it(name):
    case = NOISY_ENDS[name]
    result = analysed(case.table(None, 10**9))
    assert result.f1.holds(case.theory.f1)
    assert result.f1.value == result.single_cycle.raw.f1.value < case.theory.f1
    assert result.f1.high < 1 or "spam-limited" in codes(result)


def test_without_a_distance_the_range_reaches_one_and_the_advice_asks_for_it():
    result = channel_of(exact(readout=0.01))
    assert result.f1.value == pytest.approx((1 + 0.98 * (0.99 + 0.988 + 0.994)) / 4, abs=1e-7)
    assert (result.f1.high, codes(result)) == (1, ["spam-limited"])
    assert "distance" in result.warnings[0].message
    assert "memory" in result.warnings[0].message


def test_holds_never_rests_on_the_ratio():
    # The ratio would give f1 = 0.993.
    assert model_of(exact(readout=0.01)).theorem.verdict == "undecided"
    assert model_of(exact(readout=0.001)).theorem.verdict == "holds"


def test_references_that_never_fail_leave_a_narrow_interval():
    result = channel_of(counts(10**8, X=500_000, Y=600_000, Z=300_000) + counts(10**8, 0, X=0, Y=0, Z=0))
    assert 0.9929 < result.f1.low < 0.993 < result.f1.high < 0.9931
    assert not result.warnings


def test_decays_narrow_the_range_and_may_decide():
    model = model_of(exact(readout=0.01) + exact(protocol="memory", readout=0.01))
    result = model.single_cycle
    assert result.f1.value == pytest.approx(0.993, abs=1e-6)
    assert (result.f1.low, result.f1.high) == pytest.approx((1 - most_flips(0.007), 0.993), abs=1e-5)
    assert (result.narrowed, codes(result)) == (True, [])
    assert (model.theorem.verdict, model.theorem.first_order) == ("holds", True)


@pytest.mark.parametrize(("code", "noise"), [("repetition", (0.002, 0, 0)), ("steane", (0.0003, 0, 0))])
def test_the_room_above_a_decay_covers_models_that_exceed_fifteen_percent(code, noise):
    shortfalls = []
    for misreading in (0.03, 0.06, 0.1):
        theory = derive(NoiseModel(code=code, data_noise=noise, measurement_noise=misreading))
        seen = sum(one.error_per_cycle for one in theory.paulis.values()) / 2
        shortfalls.append(1 - seen / theory.infidelity)
        assert theory.infidelity <= most_flips(seen)
    assert max(shortfalls) > 0.15


def test_eigenstates_that_flip_at_different_rates_fit_no_pauli_channel():
    rows = [
        row | {"prep": prep}
        for prep, flip in (("0", 0.001), ("1", 0.01))
        for row in exact({"X": flip}, 10**5, bases="Z", readout=0.01)
    ]
    model = model_of(rows)
    assert "single-cycle-states-differ" in codes(model.single_cycle)
    assert model.theorem.violated == ("pauli-noise",)


def test_a_noisier_preparation_of_one_state_is_no_relaxation():
    rows = [
        row | {"prep": prep}
        for prep, start in (("0", 1e-4), ("1", 0.01))
        for cycles, failure in enumerate((start, (np.sqrt(start) + 0.05) ** 2))
        for row in counts(10**6, cycles, Z=round(1e6 * failure))
    ]
    assert "single-cycle-states-differ" not in codes(channel_of(rows))


def test_a_missing_reference_is_named():
    result = channel_of([row for row in exact(readout=0.02) if (row["pauli"], row["cycles"]) != ("Y", 0)])
    assert codes(result)[0] == "reference-missing"
    assert "remain in Y" in result.warnings[0].message


def test_a_reference_that_fails_more_often_leaves_an_upper_limit():
    result = channel_of(counts(10**4, Z=500) + counts(10**4, cycles=0, Z=800))
    assert codes(result) == ["reference-worse", "spam-limited"]
    flip = result.flip_probabilities["Z"]
    assert (flip.low, flip.value) == (0, pytest.approx(0.05))


def test_the_theorems_figures_carry_the_interval_of_f1():
    model = model_of(exact(shots=10**4))
    theorem, infidelity = model.theorem, model.single_cycle.infidelity
    expected = infidelity.map(lambda x: 2 * (1 + 2**0.5) * x**0.5)
    assert theorem.intervals["epsilon"].to_dict() == pytest.approx(expected.to_dict())
    assert (theorem.intervals["G"].high, theorem.intervals["cycles"].high) == (theorem.g, theorem.cycles)
    assert theorem.intervals["cycles"].low < theorem.cycles
    quiet = model_of(exact(shots=300, protocol="memory")).theorem.per_pauli["X"].intervals
    assert quiet["below_shot_noise_at"].low < quiet["below_shot_noise_at"].high
