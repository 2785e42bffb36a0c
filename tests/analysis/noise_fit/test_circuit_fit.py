import functools

import numpy as np
import pytest
import stim

import qecfit
from qecfit.analysis.noise_fit.circuit_fit import fit_to_detections
from qecfit.data.experiments import split_experiments
from qecfit.syndromes.noise.equations import DetectionEquations
from qecfit.syndromes.records import counted_settings
from tests.analysis.circuits.labs import run_lab, surface_code

STRICT = qecfit.Options(confidence=0.999, method="ml")
WORSE_READOUT = functools.partial(surface_code, readout=1.6)


def factors_of(data, **arguments):
    return fit_to_detections(split_experiments(data)[0], STRICT, **arguments).result


def codes(fit):
    return [notice.code for notice in fit.warnings]


def test_worse_readout_is_named_and_then_explains_the_logical_rate():
    fit = qecfit.fit_noise(run_lab(2, shots=10_000, device=WORSE_READOUT), "circuits", options=STRICT)
    for name, strength in fit.strengths.items():
        assert strength.factor.holds(1.6 if name == "readout" else 1)
    assert fit.strengths["readout"].factor.low > 1.3
    assert fit.strengths["readout"].nominal == pytest.approx(0.01)
    assert fit.refitted.verdict == "consistent"
    assert fit.to_dict()["refitted"]["verdict"] == "consistent"


def test_the_stated_covariance_is_that_of_repeated_experiments():
    sums = []
    for seed in range(25):
        records = split_experiments(run_lab(seed, cycles=[3], shots=2000))[0].records
        equations = DetectionEquations(counted_settings(records))
        sums.append(equations.linearise(np.ones(len(equations.elements)))[0])
    whitened = np.linalg.solve(
        np.linalg.cholesky(equations.covariance(np.ones(len(equations.elements))).toarray()),
        np.transpose(sums),
    )
    # The half fault added to each variance makes the rarest sums look a little too quiet.
    assert 0.85 < np.mean(whitened**2) < 1.05


def with_twin(cycles, pauli, **factors):
    """Give each measurement two sources that act alike."""
    text = str(surface_code(cycles, pauli=pauli, **factors))
    return stim.Circuit(text.replace("MR ", "MR[twin](0.002) ").replace("\nM ", "\nM[twin](0.002) "))


def test_sources_that_act_alike_are_not_told_apart():
    def build(cycles, pauli):
        return with_twin(cycles, pauli, readout=0.2)

    fit = factors_of(run_lab(0, build=build))
    assert {"readout", "twin"} <= {name for one in fit.undetermined for name in one.leading}
    assert fit.strengths["twin"].factor.value is None
    assert fit.strengths["twin"].factor.holds(1)
    assert any(
        "twin" in one.message and "readout" in one.message and "apart" in one.message for one in fit.warnings
    )


def test_one_bad_qubit_widens_the_intervals():
    def device(cycles, pauli):
        return stim.Circuit(str(surface_code(cycles, pauli=pauli)).replace("MR ", "X_ERROR(0.03) 9\nMR "))

    clean, faulty = (factors_of(run_lab(0, device=one)) for one in (None, device))
    assert "noise-misfit" in codes(faulty) and "noise-misfit" not in codes(clean)
    widths = [
        fit.strengths["readout"].factor.high - fit.strengths["readout"].factor.low for fit in (clean, faulty)
    ]
    assert widths[1] > 2 * widths[0]


def test_sources_can_be_chosen():
    data = run_lab(0, device=WORSE_READOUT)
    fit = factors_of(data, vary=["readout"])
    assert list(fit.strengths) == ["readout"]
    assert fit.strengths["readout"].factor.value == pytest.approx(1.6, abs=0.05)
    with pytest.raises(qecfit.OptionError, match=r"no noise source 'redout'.*Did you mean 'readout'"):
        factors_of(data, vary=["redout"])


def test_logical_counts_alone_are_refused():
    with pytest.raises(qecfit.DataError, match="fitted to detection statistics"):
        qecfit.fit_noise(run_lab(0, shots=100).drop_vars("packed_syndromes"), "circuits")
