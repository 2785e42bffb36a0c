import numpy as np
import pytest
import stim

from qecfit.errors import ModelError
from qecfit.syndromes.error_model import ErrorModel
from qecfit.syndromes.noise.mechanisms import SourcedMechanisms
from qecfit.syndromes.noise.sources import SourcedCircuit
from qecfit.theory.circuits.sampling import GROUPS, failure_responses, sample_response

# Three bits, each flipped by two sources, and a fourth that has nothing to do with the observable.
MAJORITY = """
X_ERROR[a](0.1) 0 1 2 3
X_ERROR[b](0.05) 0 1 2
M 0 1 2 3
DETECTOR rec[-4] rec[-3]
DETECTOR rec[-3] rec[-2]
DETECTOR rec[-1]
OBSERVABLE_INCLUDE(0) rec[-4]
"""


def mechanisms_of(text):
    return SourcedMechanisms.from_circuit(SourcedCircuit(stim.Circuit(text)))


def majority_fails(a=0.1, b=0.05):
    p = a + b - 2 * a * b
    return 3 * p**2 - 2 * p**3


@pytest.mark.parametrize("kept", [[True, True, True], [True, True, False]])
def test_one_simulation_gives_the_closed_form_and_its_derivatives(kept):
    mechanisms = mechanisms_of(MAJORITY).seen_by(np.array(kept))
    assert mechanisms.intensities.shape[0] == 3 + kept[2]

    def failed(events, flips):
        return (((events & 3) == 1) != flips).T

    sums = sample_response(mechanisms, failed, GROUPS * 10_000, np.random.default_rng(1))[0].sums
    found = np.concatenate(failure_responses(sums.sum(axis=0)))
    errors = np.hstack(failure_responses(sums)).std(axis=0) / np.sqrt(GROUPS)
    slopes = [
        (majority_fails(**{n: p * 1.0001}) - majority_fails()) / 1e-4 for n, p in (("a", 0.1), ("b", 0.05))
    ]
    expected = [majority_fails(), *slopes, majority_fails(a=0.05), majority_fails(b=0.025)]
    assert (errors < 0.015 * found).all()
    assert (abs(found - expected) < 4 * errors).all()


def test_intensities_follow_a_circuit_that_is_really_scaled():
    sourced = SourcedCircuit(
        stim.Circuit.generated(
            "surface_code:rotated_memory_z",
            distance=3,
            rounds=2,
            after_clifford_depolarization=0.005,
            before_measure_flip_probability=0.02,
        )
    )
    factors = np.array([0.3, 2, 1.6])
    scaled = SourcedCircuit(sourced.scaled(dict(zip(sourced.sources, factors, strict=True))))
    expected = SourcedMechanisms.from_circuit(scaled).intensities.sum(axis=1)
    assert SourcedMechanisms.from_circuit(sourced).intensities_at(factors) == pytest.approx(
        expected, rel=1e-3
    )


def test_exclusive_faults_are_marked_and_certain_ones_refused():
    assert mechanisms_of(MAJORITY).exact
    assert not mechanisms_of("HERALDED_ERASE(0.1) 0\nM 0\nDETECTOR rec[-1]\nDETECTOR rec[-2]").exact
    with pytest.raises(ModelError, match="'a' has a fault with a probability of 1/2"):
        mechanisms_of(MAJORITY.replace("0.1", "0.5"))


@pytest.mark.parametrize(
    "noise",
    [
        "E[a](0.1) X0\nELSE_CORRELATED_ERROR[b](0.2) X1",
        "X_ERROR(0.1)\nE(0.1)\nM(0.1)\nX_ERROR(0.2) 1",
        "E(0) X0\nELSE_CORRELATED_ERROR(0.2) X1",
        "PAULI_CHANNEL_1(0.1, 0, 0.05) 0 1\nY_ERROR[7](0.1) 1",
        "HERALDED_PAULI_CHANNEL_1(0.1, 0.1, 0, 0) 0\nDETECTOR rec[-1]",
        "MPP(0.1) Z0*Z1 !Z1\nDETECTOR rec[-1]\nMZZ(0.2) 0 1\nDETECTOR rec[-1] rec[-3]",
        "MR(0.1) !0\nMPAD(0.05) 0\nDETECTOR rec[-1] rec[-2]\nCX rec[-2] 1",
        "REPEAT 3 {\nCX 0 1\nDEPOLARIZE2(0.1) 0 1\n}",
    ],
)
def test_every_kind_of_noise_keeps_its_detection_fractions(noise):
    text = f"{noise}\nM 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]"
    mechanisms = mechanisms_of(text)
    fractions = -np.expm1(-2 * (mechanisms.detectors.T @ mechanisms.intensities.sum(axis=1))) / 2
    model = stim.Circuit(text).detector_error_model(approximate_disjoint_errors=True)
    assert fractions == pytest.approx(ErrorModel.from_stim(model).fractions())
    assert mechanisms.intensities.sum(axis=0).all()
