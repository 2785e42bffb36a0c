import numpy as np
import pytest

import qecfit
from qecfit.analysis.campaign.line import fit_line
from tests.simulated import CYCLES, codes, experiments, probability


def campaign(rates, **labels):
    return [{"distance": distance, "error": rate, **labels} for distance, rate in rates.items()]


def test_willow():
    (found,) = qecfit.analyze(qecfit.load_example("willow")).suppression
    assert found.factor.value == pytest.approx(2.04, abs=0.06)
    assert found.factor.holds(2.04)
    assert found.factor.high - found.factor.low > 0.04
    assert found.averaged_over == ("patch",)
    assert [mean.decays for mean in found.means] == [18, 8, 2]


def test_each_combination_of_labels_gets_its_factor_and_distance():
    slow, fast = campaign({3: 8e-3, 5: 4e-3, 7: 2e-3}, p=2), campaign({3: 4e-3, 5: 1e-3}, p=1)
    data = experiments(*({**one, "qubits": 2 * one["distance"] ** 2} for one in slow + fast), shots=10**8)
    found = qecfit.analyze(data, method="ml", target_error_per_cycle=1e-3 / 16).suppression
    by_p = {one.labels["p"]: one for one in found}
    assert {p: one.factor.value for p, one in by_p.items()} == pytest.approx({1: 4, 2: 2}, rel=5e-3)
    assert {p: one.distance_needed.value for p, one in by_p.items()} == pytest.approx({1: 9, 2: 17}, rel=5e-3)
    assert by_p[1].averaged_over == ("qubits",)


def test_the_factors_interval_covers():
    trials, rates = 200, np.array([8e-3, 4e-3, 2e-3])[:, None]
    errors = np.random.default_rng(0).binomial(3000, probability(CYCLES, rates), (trials, 3, len(CYCLES)))
    data = qecfit.from_arrays(
        cycles=CYCLES,
        shots=3000,
        errors=errors,
        pauli="Z",
        distance=[[3], [5], [7]],
        chip=np.arange(trials)[:, None, None],
    )
    found = qecfit.analyze(data, method="ml").suppression
    assert len(found) == trials
    assert 0.92 <= np.mean([one.factor.holds(2) for one in found]) < 1


def test_a_bent_line_widens_the_interval():
    straight, bent = (
        qecfit.analyze(experiments(*campaign({3: 8e-3, 5: middle, 7: 2e-3}), shots=10**6), method="ml")
        .suppression[0]
        .factor
        for middle in (4e-3, 3e-3)
    )
    assert bent.high - bent.low > 10 * (straight.high - straight.low)


def test_no_distance_is_promised_above_threshold():
    (found,) = qecfit.analyze(experiments(*campaign({3: 3e-3, 5: 4e-3})), method="ml").suppression
    assert found.factor.high < 1
    assert found.distance_needed == qecfit.Estimate()


def test_an_upper_limit_is_left_out():
    data = experiments(*campaign({3: 4e-3, 5: 4e-4}), {"distance": 7, "error": 0, "amplitude": 1})
    (found,) = qecfit.analyze(data).suppression
    assert [mean.fitted for mean in found.means] == [True, True, False]
    assert found.factor.holds(10)
    assert "distance-left-out" in codes(found)


def test_a_step_onto_an_upper_limit_bounds_the_factor():
    data = experiments({"distance": 3}, {"distance": 5, "error": 0, "amplitude": 1})
    (found,) = qecfit.analyze(data, method="ml").suppression
    assert found.factor.value is found.factor.high is None
    assert found.factor.low > 100


def test_even_and_odd_distances_share_only_the_factor():
    data = experiments(*campaign({3: 2e-3, 4: 2e-3, 5: 4e-4, 6: 4e-4}), shots=10**8)
    (found,) = qecfit.analyze(data, method="ml").suppression
    assert found.factor.value == pytest.approx(5, rel=2e-3)
    assert [(step["from"], step["to"]) for step in found.to_dict()["steps"]] == [(3, 5), (4, 6)]
    assert found.even_intercept / found.intercept == pytest.approx(5**0.5, rel=5e-3)
    assert not found.warnings


def test_one_distance_of_each_parity_gives_no_factor():
    (found,) = qecfit.analyze(experiments(*campaign({3: 2e-3, 4: 1.5e-3})), method="ml").suppression
    assert found.factor == qecfit.Estimate()
    assert codes(found) == {"parities-differ"}


def test_a_step_over_a_gap_is_per_two_of_distance():
    (found,) = qecfit.analyze(
        experiments(*campaign({3: 9e-3, 7: 1e-3}), shots=10**8), method="ml"
    ).suppression
    assert found.steps[0].factor.value == pytest.approx(3, rel=2e-3)


def test_a_floor_is_not_extrapolated():
    rates = {d: 0.03 * 3 ** (-d / 2) + 2e-5 for d in range(3, 15, 2)}
    (found,) = qecfit.analyze(experiments(*campaign(rates), shots=10**6), method="ml").suppression
    assert "not-a-line" in codes(found)
    assert found.distance_needed == qecfit.Estimate()
    assert found.steps[-1].factor.holds(rates[11] / rates[13])


def test_bases_that_trend_apart_are_not_extrapolated():
    falling, rising = campaign({3: 4e-3, 5: 1e-3}, pauli="X"), campaign({3: 1e-4, 5: 2e-4}, pauli="Z")
    (found,) = qecfit.analyze(experiments(*falling, *rising, shots=10**6), method="ml").suppression
    assert "the Z rate rises" in found.warnings[-1].message
    assert found.by_pauli["Z"].holds(0.5)
    assert found.factor.low > 1
    assert found.distance_needed == qecfit.Estimate()


def test_distances_with_their_own_values_of_p_give_no_factor():
    rows = [{"distance": d, "p": p} for d, p in [(3, 0.001), (3, 0.002), (5, 0.003), (5, 0.004)]]
    analysis = qecfit.analyze(experiments(*rows), method="ml")
    assert not analysis.suppression
    assert "the same p," in analysis.warnings[0].message


def test_three_precise_means_off_the_line_still_cover():
    rng, distances, held = np.random.default_rng(0), np.array([3.0, 5, 7]), []
    for _ in range(300):
        best = -np.log(2) * distances / 2 + rng.normal(0, 0.05, 3)
        line = fit_line(distances, np.ones(3), best, best[:, None] + rng.normal(0, 0.002, (3, 1000)), rng)
        held.append(qecfit.Estimate.from_draws(line.draws[0], 0.95).holds(np.log(2)))
    assert 0.92 <= np.mean(held) < 1


def test_the_general_factor_covers_where_offsets_hide_in_the_errors():
    rng, distances, held = np.random.default_rng(0), np.array([3.0, 5, 7]), []
    for _ in range(300):
        best = -np.log(2) * distances / 2 + rng.normal(0, np.hypot(0.05, 0.02), 3)
        line = fit_line(distances, np.ones(3), best, best[:, None] + rng.normal(0, 0.02, (3, 1000)), rng)
        held.append(qecfit.Estimate.from_draws(line.general_draws[0], 0.95).holds(np.log(2)))
    assert np.mean(held) >= 0.95


def test_the_extrapolation_allows_for_other_patches():
    rows = [{"distance": d, "error": 0.008 / 2 ** ((d - 3) / 2)} for d in (3, 5, 7)]
    (three,), (two,) = (qecfit.analyze(experiments(*rows[:n]), method="ml").suppression for n in (3, 2))
    general = three.general_factor
    assert general.value == three.factor.value
    assert general.low < three.factor.low < three.factor.high < general.high
    ends = [5 + 2 * np.log(0.004 / 1e-6) / np.log(factor) for factor in (general.high, general.low)]
    assert [three.distance_needed.low, three.distance_needed.high] == pytest.approx(ends, rel=0.05)
    assert two.general_factor == qecfit.Estimate()


def test_ibms_repetition_codes_are_not_a_line(shared):
    data = qecfit.load(shared / "data/ibm-repetition/totals.csv", where={"basis": "Z"})
    for found in qecfit.analyze(data, method="ml").suppression:
        assert "not-a-line" in codes(found)
        assert found.distance_needed == qecfit.Estimate()


def test_a_saturated_basis_does_not_pass_for_suppression():
    rows = campaign({3: 0.02, 5: 0.45}, pauli="X") + campaign({3: 0.01, 5: 0.01}, pauli="Z")
    (found,) = qecfit.analyze(experiments(*rows, cycles=(5, 10, 20)), method="ml").suppression
    assert found.means[1].error_per_cycle.value is found.means[1].error_per_cycle.high is None
    assert found.factor.value is None
    assert found.factor.holds(0.015 / 0.23)


def test_the_qubits_of_a_block_do_not_trend_apart_by_noise():
    rows = [
        {"distance": d, "pauli": p, "error": e}
        for d, e in [(3, 0.004), (5, 0.001)]
        for p in ("ZI", "IZ", "ZZ")
    ]
    (found,) = qecfit.analyze(experiments(*rows, cycles=(2, 9)), method="ml").suppression
    assert found.by_pauli["IZ"].value > 1.5 * found.by_pauli["ZI"].value
    assert found.on_a_line


@pytest.mark.parametrize(
    "odd_one",
    [{"distance": 7, "amplitude": 1e-9}, {"distance": 5, "amplitude": 1e-9}, {"distance": 7, "error": 0}],
)
def test_what_the_line_leaves_out_can_contradict_it(odd_one):
    data = experiments(*campaign({3: 8e-3, 5: 4e-3}, patch="a"), {"patch": "b", **odd_one})
    (found,) = qecfit.analyze(data, method="ml").suppression
    assert not found.on_a_line
    assert found.distance_needed == qecfit.Estimate()
