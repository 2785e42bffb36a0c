import pytest
import stim

from qecfit.errors import ModelError
from qecfit.syndromes.noise.sources import SourcedCircuit

PARAMETERS = {
    "after_clifford_depolarization": {"one_qubit_gate", "two_qubit_gate"},
    "before_round_data_depolarization": {"idle"},
    "before_measure_flip_probability": {"readout"},
    "after_reset_flip_probability": {"reset"},
}
CODES = ["surface_code:rotated_memory_x", "surface_code:unrotated_memory_z", "color_code:memory_xyz"]


def generated(code, **noise):
    return stim.Circuit.generated(code, distance=3, rounds=4, **noise)


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("parameter", PARAMETERS)
def test_roles_are_the_parameters_of_stims_generated_circuits(code, parameter):
    assert set(SourcedCircuit(generated(code, **{parameter: 0.01})).sources) == PARAMETERS[parameter]
    # With equal strengths stim fuses neighbouring channels into one instruction.
    equal = dict.fromkeys(PARAMETERS, 0.002)
    scaled = SourcedCircuit(generated(code, **equal)).scaled(dict.fromkeys(PARAMETERS[parameter], 3))
    expected = generated(code, **equal | {parameter: 0.006}).flattened()
    assert scaled.without_tags().approx_equals(expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "sources"),
    [
        ("H 0\nTICK\nDEPOLARIZE1(0.1) 0 1", ("one_qubit_gate", "idle_during_gates")),
        ("M 0\nTICK\nDEPOLARIZE1(0.1) 1", ("idle",)),
        ("CZ 0 1\nDEPOLARIZE2(0.1) 0 1 2 3", ("two_qubit_gate", "crosstalk")),
        ("DEPOLARIZE2(0.1) 0 1\nCZ 0 1", ("two_qubit_gate",)),
        ("H 0\nX_ERROR(0.1) 0\nM 0", ("readout",)),
        ("DEPOLARIZE1(0.1) 0 1\nMPP(0.1) Z0*Z1 X2\nX_ERROR(0.1) 0 1\nMZZ 0 1", ("idle", "readout")),
        ("CX 0 1\nMR 1\nDEPOLARIZE1(0.1) 0\nCX 0 1", ("idle",)),
        ("E(0.1) X0 X1\nELSE_CORRELATED_ERROR(0.1) Z1\nHERALDED_ERASE(0.1) 0", ("correlated", "erasure")),
        ("X_ERROR(0) 0\nI_ERROR(0.1) 0\nM 0", ()),
        ("H[gate] 0\nX_ERROR[my (odd\\C) tag](0.1) 0 1", ("my (odd]) tag",)),
    ],
)
def test_sources_of_other_styles(text, sources):
    circuit = stim.Circuit(text)
    sourced = SourcedCircuit(circuit)
    assert sourced.sources == sources
    assert sourced.scaled({}).without_tags() == circuit.without_tags()
    assert SourcedCircuit(sourced.scaled({})).sources == sources


def test_a_factor_must_leave_a_probability():
    with pytest.raises(ModelError, match="'readout' is no probability"):
        SourcedCircuit(stim.Circuit("M(0.3) 0")).scaled({"readout": 4})


def test_sycamore_roles_have_the_sizes_of_its_calibration(shared):
    path = shared / "data/sycamore-raw/surface_code_bX_d5_r05_center_5_5/circuit_noisy.stim"
    sourced = SourcedCircuit(stim.Circuit.from_file(path))
    assert len(sourced.probabilities["two_qubit_gate"]) == 5 * 80
    assert len(sourced.probabilities["readout"]) == 5 * 24 + 25
    mean = {name: sum(each) / len(each) for name, each in sourced.probabilities.items()}
    assert mean == pytest.approx(
        {
            "readout": 0.019,
            "idle": 0.018,
            "two_qubit_gate": 0.006,
            "reset": 0.0025,
            "one_qubit_gate": 0.0011,
            "idle_during_gates": 0.001,
        },
        rel=0.1,
    )
