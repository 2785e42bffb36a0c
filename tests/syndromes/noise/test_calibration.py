import math

import pytest
import stim

from qecfit.errors import ModelError
from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.noise.calibration import DeviceTables, QubitCalibration, RoleStrengths, add_noise
from qecfit.syndromes.noise.names import qubit_names

T1, T2, READOUT = 10.0, 14.0, 2.0


def device(durations=None, coupler=0.0, **errors):
    row = QubitCalibration(T1, T2, **{"gate_error": 0, "readout_error": 0} | errors)
    couplers, names = {frozenset((0, 1)): coupler}, {0: "D]1", 1: "Z1", 7: "spare"}
    return DeviceTables({0: row, 1: row}, couplers, durations or {}, names, ("qubits.csv", "couplers.csv"))


def fires(text, calibration):
    return error_model_of(add_noise(Circuit("one", f"{text}\nDETECTOR rec[-1]"), calibration)).fractions()[0]


@pytest.mark.parametrize(("basis", "time"), [("Z", T1), ("X", T2), ("Y", T2)])
def test_a_waiting_qubit_decays_with_t1_and_t2(basis, time):
    text = f"R{basis} 0\nTICK\nREPEAT 3 {{\nM 1\nTICK\n}}\nM{basis} 0"
    assert fires(text, device({"readout": READOUT})) == pytest.approx((1 - math.exp(-3 * READOUT / time)) / 2)


def test_gates_have_their_average_infidelity_and_no_idling():
    # A depolarised state fails with the average infidelity; for two qubits, one bit shows 2/3 of that.
    slow = {"one_qubit_gate": 1.0, "two_qubit_gate": 1.0}
    assert fires("X 0\nM 0", device(slow, gate_error=0.01)) == pytest.approx(0.01)
    assert fires("CZ 1 0\nM 0", device(slow, coupler=0.03)) == pytest.approx(0.02)
    assert fires("X 1\nX 1\nTICK\nM 0", device(slow)) == pytest.approx((1 - math.exp(-2 / T1)) / 2)


def test_readout_flips_the_record_and_reset_the_qubit():
    assert fires("M 0\nM 0", device(readout_error=0.02)) == pytest.approx(0.02)
    for reset, measure in (("R", "M"), ("MR", "M"), ("RX", "MX"), ("RY", "MY")):
        assert fires(f"{reset} 0\n{measure} 0", device(reset_error=0.03)) == pytest.approx(0.03)


@pytest.mark.parametrize("calibration", [device({"readout": 1.0}, 0.01, gate_error=0.01), RoleStrengths()])
def test_the_circuit_does_what_it_did(calibration):
    text = "QUBIT_COORDS(1, 2) 0\nCX sweep[0] 0\nI 1\n"
    text += "REPEAT 2 {\nCX 0 1\nMR !1\nMPAD 1\nDETECTOR(1, 0) rec[-2]\n}\nM 0"
    noisy = add_noise(Circuit("one", text), calibration)
    assert str(noisy.parsed.without_noise().without_tags()).endswith(str(stim.Circuit(text)))
    assert noisy.parsed.get_final_qubit_coordinates()[0] == [1, 2]
    assert qubit_names(noisy) == {qubit: name for qubit, name in calibration.names.items() if qubit < 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H 2", "qubits.csv has no row for qubit 2, which one uses"),
        ("X_ERROR(0.1) 0", "has noise already"),
        ("M(0.1) 0", "has noise already"),
        ("MPP X0*X1", "MPP"),
    ],
)
def test_what_the_tables_cannot_describe_is_refused(text, message):
    with pytest.raises(ModelError, match=message):
        add_noise(Circuit("one", text), device())
