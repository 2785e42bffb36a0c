import json
import math

import pytest

import qecfit
from tests.simulated import experiments

CYCLE = 1e-6
ERRORS = {"X": 0.002, "Y": 0.004, "Z": 0.003}
RATES = {pauli: -math.log1p(-2 * error) / CYCLE for pauli, error in ERRORS.items()}


def memory(paulis="XYZ", scale=1, **labels):
    return [{"pauli": pauli, "error": scale * ERRORS[pauli], **labels} for pauli in paulis]


def analyse(*decays, **options):
    return qecfit.analyze(experiments(*decays, shots=10**6), method="ml", cycle_time=CYCLE, **options)


def test_the_lifetime_is_that_of_the_mean_rate_and_the_gain_is_over_t1_and_t2():
    (found,) = analyse(*memory(), reference={"t1": 80e-6, "t2": 120e-6}).experiments
    lifetime = 3 / sum(RATES.values())
    assert found.lifetime_seconds.value == pytest.approx(lifetime, rel=0.005)
    assert found.gain.value == pytest.approx(lifetime * (1 / 80e-6 + 2 / 120e-6) / 3, rel=0.005)
    assert found.break_even == "beyond"


def test_a_missing_basis_leaves_a_range_and_two_leave_a_limit():
    (two,) = analyse(*memory("XZ"), reference="lifetime=200us").experiments
    ends = (1.5 / (RATES["X"] + RATES["Z"]), 1.5 / RATES["Z"])
    assert (two.lifetime_seconds.low, two.lifetime_seconds.high) == pytest.approx(ends, rel=0.01)
    assert two.lifetime.shortest_seconds.value == pytest.approx(ends[0], rel=0.005)
    assert (two.lifetime_seconds.value, two.gain.value, two.break_even) == (None, None, "undecided")
    (one,) = analyse(*memory("Z"), reference="lifetime=300us").experiments
    assert (one.gain.low, one.gain.high) == pytest.approx((0, ends[1] / 300e-6), rel=0.01)
    assert one.break_even == "below"


def test_the_references_error_enters_the_gain():
    (found,) = analyse(*memory(), reference="lifetime=150e-6,lifetime_error=15e-6").experiments
    assert math.log(found.gain.high / found.gain.low) == pytest.approx(2 * 1.96 * 0.1, rel=0.08)
    assert found.break_even == "undecided"


def test_a_basis_with_no_failures_does_not_cost_the_lifetime():
    decays = [*memory("XY"), {"pauli": "Z", "error": 0, "amplitude": 1}]
    (found,) = analyse(*decays).experiments
    assert found.lifetime_seconds.value == pytest.approx(3 / (RATES["X"] + RATES["Y"]), rel=0.005)
    (silent,) = analyse(*({"pauli": pauli, "error": 0, "amplitude": 1} for pauli in "XYZ")).experiments
    assert silent.lifetime_seconds.low > 1
    assert silent.lifetime_seconds.value is silent.lifetime_seconds.high is None


def test_each_memory_is_held_against_the_best_qubit_of_its_own_chip():
    scales = {("a", "code", 0): 1, ("a", "bare", 1): 2, ("a", "bare", 2): 3, ("b", "code", 0): 1}
    scales["b", "bare", 1] = 0.5
    decays = [one for (c, k, q), s in scales.items() for one in memory(scale=s, chip=c, kind=k, qubit=q)]
    analysis = analyse(*decays, reference={"kind": "bare"})
    first, second = analysis.select(kind="code")
    assert (first.gain.value, second.gain.value) == pytest.approx((2, 0.5), rel=0.01)
    assert first.lifetime.reference.labels == {"chip": "a", "kind": "bare", "qubit": 1}
    assert {e.gain for e in analysis.select(kind="bare")} == {qecfit.Estimate()}


def test_gains_survive_saving_and_can_be_asked_of_saved_results(tmp_path):
    reference = "t1=inf,t2=50e-6"
    analysis = analyse(*memory(), reference=reference, confidence=0.68)
    qecfit.save_results(analysis, tmp_path / "a.h5")
    again = qecfit.load_results(tmp_path / "a.h5")
    assert again.to_dict() == analysis.to_dict() == again.with_reference(reference).to_dict()
    assert json.loads(again.to_json())["experiments"][0]["break_even"] == "beyond"
    # One standard deviation is the same at any confidence.
    usual = analyse(*memory()).experiments[0].decays["Z"]
    for name in ("error_per_cycle", "lifetime_cycles"):
        assert f"{getattr(again.experiments[0].decays['Z'], name):paper}" == f"{getattr(usual, name):paper}"


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("119e-6", "in seconds, or name an experiment"),
        ("t1=80e-6", "both t1 and t2"),
        ("t1=1,t2=1,lifetime=1", "or else lifetime"),
        ("lifetime_error=1", "or else lifetime"),
        ("t1=1,t2=1,t2_eror=1", "Did you mean 't2_error'"),
        ("t1=20e-6,t2=80e-6", "cannot exceed 2 T1"),
        ("lifetime=-1", "above 0"),
        ("lifetime=1,lifetime=2", "twice"),
        ("kind=bear", "kind takes code"),
        ("kind=code", "none is left"),
    ],
)
def test_a_bad_reference_is_refused_before_the_fit(reference, message):
    with pytest.raises(qecfit.OptionError, match=message):
        analyse(*memory(kind="code"), reference=reference, progress=lambda *_: pytest.fail("It was fitted."))


def test_without_a_time_there_is_no_lifetime_and_a_reference_asks_for_one():
    data = experiments(*memory())
    assert qecfit.analyze(data, method="ml").experiments[0].lifetime_seconds == qecfit.Estimate()
    with pytest.raises(qecfit.OptionError, match="cycle_time="):
        qecfit.analyze(data, reference={"lifetime": 1e-4})
