import numpy as np
import pytest
import stim

from qecfit.syndromes.circuit import Circuit
from qecfit.syndromes.counts import count_detections
from qecfit.syndromes.error_model import error_model_of
from qecfit.syndromes.layout import layout_of
from qecfit.syndromes.noise import equations, sources
from qecfit.syndromes.noise.mechanisms import SourcedMechanisms
from qecfit.syndromes.noise.period import Period
from qecfit.syndromes.noise.sources import SourcedCircuit
from qecfit.syndromes.records import CountedSetting
from tests.analysis.circuits.labs import surface_code


def without_reset(cycles):
    cycle = "CX 0 1\nDEPOLARIZE2(0.01) 0 1\nCX 2 1\nM(0.02) 1\nX_ERROR(0.01) 0 1 2\n"
    return stim.Circuit(
        (cycle + "DETECTOR rec[-1]\n") * 2
        + (cycle + "DETECTOR rec[-1] rec[-3]\n") * (cycles - 2)
        + "M 0 2\nDETECTOR rec[-1] rec[-2] rec[-3] rec[-4]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )


CHECK = "M(0.02) 1\nDETECTOR rec[-1]\n"
# Each circuit, and whether its faults repeat.
CIRCUITS = {
    "loop": (surface_code(13), True),
    "written out": (surface_code(12, pauli="X").flattened(), True),
    "no reset": (without_reset(20), True),
    "seen only at the end": (
        stim.Circuit(("X_ERROR(0.01) 0\n" + CHECK) * 20 + "M 0\nDETECTOR rec[-1]"),
        False,
    ),
    "never healed": (stim.Circuit(("X_ERROR(0.01) 1\n" + CHECK) * 20), False),
    "looks far back": (stim.Circuit(CHECK * 20 + "OBSERVABLE_INCLUDE(0) rec[-20]"), False),
    "observable alternates": (
        stim.Circuit(("H 0\nX_ERROR(0.01) 0\n" + CHECK) * 22 + "M 0\nOBSERVABLE_INCLUDE(0) rec[-1]"),
        False,
    ),
}


def listed(mechanisms):
    flips = np.hstack([mechanisms.detectors.toarray(), mechanisms.observables.toarray()])
    distinct, which = np.unique(flips, axis=0, return_inverse=True)
    sums = np.zeros((len(distinct), len(mechanisms.sources)))
    np.add.at(sums, which.ravel(), mechanisms.intensities.toarray())
    return distinct, sums


@pytest.mark.parametrize(("circuit", "repeats"), CIRCUITS.values(), ids=CIRCUITS)
def test_folding_changes_nothing(circuit, repeats):
    folded, whole = (SourcedCircuit(circuit, by_element=True, fold=fold) for fold in (True, False))
    assert bool(SourcedMechanisms.from_period(folded).period.removed) == repeats
    factors = {name: 0.5 + at % 3 for at, name in enumerate(whole.sources)}
    assert folded.to_text(factors) == whole.to_text(factors)
    assert {name: sorted(each) for name, each in folded.probabilities.items()} == {
        name: sorted(each) for name, each in whole.probabilities.items()
    }
    (flips, sums), (all_flips, all_sums) = (
        listed(SourcedMechanisms.from_circuit(one, factors)) for one in (folded, whole)
    )
    assert np.array_equal(flips, all_flips)
    assert np.allclose(sums, all_sums, rtol=1e-9, atol=0)


@pytest.mark.parametrize("name", ["loop", "no reset"])
def test_one_period_gives_the_equations_of_the_whole_circuit(name, monkeypatch):
    def build(title):
        circuit = Circuit(title, str(CIRCUITS[name][0]))
        events = circuit.parsed.compile_detector_sampler(seed=1).sample(1000, bit_packed=True)
        counts = count_detections(events, layout_of(circuit).grid, error_model_of(circuit).edges())
        found = equations.DetectionEquations([CountedSetting("Z", 1, circuit, counts)])
        factors = np.linspace(0.5, 2, len(found.elements))
        residuals, slopes = found.linearise(factors)
        return residuals, slopes.toarray(), found.covariance(factors).toarray()

    folded = build("folded")
    monkeypatch.setattr(sources, "find_period", lambda *_: Period())
    residuals, slopes, covariance = build("whole")
    assert np.allclose(folded[0], residuals) and np.allclose(folded[1], slopes)
    # Statistics further apart than the margin correlate only in the second order.
    errors = np.sqrt(np.diag(covariance))
    assert np.abs((folded[2] - covariance) / np.outer(errors, errors)).max() < 0.02
