import pytest

import qecfit
from tests.simulated import codes, experiments


def sweep(distances, size=lambda d: 2 * d * d - 1, target=2e-9):
    """The rate is 0.01 (p/0.01)^((d + 1)/2)."""
    decays = [
        {
            "p": p,
            "distance": d,
            "qubits": size(d),
            "error": 0.01 * (p / 0.01) ** ((d + 1) / 2),
            "amplitude": 1,
        }
        for p in (0.001, 0.002, 0.012)
        for d in distances
    ]
    data = experiments(*decays, shots=10**10, cycles=(1, 5, 10))
    return qecfit.analyze(data, method="ml", sweep="p", target_error_per_cycle=target)


def test_the_footprint_is_the_next_code_that_reaches_the_target(tmp_path):
    analysis = sweep((3, 5, 7))
    low, middle, above = analysis.footprints
    # The line reaches the target at d = 12.4 and 18.2.
    assert [(one.distance.value, one.qubits.value) for one in (low, middle)] == [(13, 337), (19, 721)]
    assert low.decades_beyond == pytest.approx(2.7, abs=0.02)
    assert above.distance == above.qubits == qecfit.Estimate()
    (warning,) = [notice.message for notice in analysis.warnings if notice.code == "extrapolated"]
    assert "3.9 powers of ten in the rate: at p = 0.002, from distance 7 to 19" in warning
    qecfit.save_results(analysis, tmp_path / "a.h5")
    assert qecfit.load_results(tmp_path / "a.h5").footprints == analysis.footprints


def test_even_distances_stay_even_and_a_repetition_code_grows_linearly():
    found = sweep((2, 4, 6), lambda d: 2 * d - 1).footprints[0]
    assert (found.distance.value, found.qubits.value) == (14, 27)


def test_two_distances_do_not_fix_the_qubits_of_a_third():
    found = sweep((3, 5)).footprints[0]
    assert (found.distance.value, found.qubits) == (13, qecfit.Estimate())


def test_rates_that_level_off_give_only_a_distance_that_was_run():
    rates = {3: 1e-3, 5: 1e-4, 7: 5e-5, 9: 4e-5}
    decays = [{"p": 0.001, "distance": d, "error": error, "amplitude": 1} for d, error in rates.items()]
    data = experiments(*decays, shots=10**8)
    reached, beyond = (
        qecfit.analyze(data, method="ml", sweep="p", target_error_per_cycle=target).footprints[0]
        for target in (7e-5, 1e-6)
    )
    assert (reached.distance, beyond.distance) == (qecfit.Estimate(7, 7, 7), qecfit.Estimate())
    assert not beyond.on_a_line


def test_a_target_among_the_measured_rates_is_no_extrapolation():
    analysis = sweep((3, 5, 7), target=5e-5)
    assert [one.qubits.value for one in analysis.footprints[:2]] == [49, 97]
    assert "extrapolated" not in codes(analysis)
