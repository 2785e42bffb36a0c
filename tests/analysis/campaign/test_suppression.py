import numpy as np
import pytest

import qecfit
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


def test_a_ratios_interval_combines_both_errors():
    analysis = qecfit.analyze(experiments({"chip": "a", "error": 0.006}, {"chip": "b"}), method="ml")
    found = analysis.ratio({"chip": "a"}, {"chip": "b"})
    a, b = (result.decays["Z"].error_per_cycle for result in analysis.experiments)
    assert found.ratio.value == pytest.approx(a.value / b.value)
    width = np.hypot((a.high - a.low) / a.value, (b.high - b.low) / b.value)
    assert (found.ratio.high - found.ratio.low) / found.ratio.value == pytest.approx(width, rel=0.07)
    assert not found.warnings
    with pytest.raises(qecfit.OptionError, match="same experiment"):
        analysis.ratio({}, {"chip": "b"})


def test_two_decoders_on_the_same_shots_are_not_independent():
    analysis = qecfit.analyze(experiments({"decoder": "a"}, {"decoder": "b"}), method="ml")
    assert codes(analysis) == codes(analysis.ratio({"decoder": "a"}, {"decoder": "b"})) == {"shared-shots"}
