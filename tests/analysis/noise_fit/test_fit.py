import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.comparison import FIVE, FOUR, REPETITION, draw, scaled
from qecfit.analysis.noise_fit.fit import fit_noise
from qecfit.errors import DataError, OptionError
from qecfit.io import load_example
from qecfit.theory import NoiseModel, derive, simulate

READ = replace(REPETITION, readout_noise=(0.02, 0, 0))


def test_profile_matches_a_direct_scan_of_the_likelihood():
    data = draw(derive(scaled(READ, 1.4, "data_noise")), np.random.default_rng(0), bases="Z")
    records = data.records

    def cost(factor):
        p = derive(scaled(READ, factor, "data_noise")).failure_probability("Z", records.cycles)
        return -2 * stats.binom.logpmf(records.errors, records.shots, p).sum()

    fit, best = fit_noise(data, READ, vary=["data_noise"]), optimize.minimize_scalar(cost, bounds=(0.5, 3))
    factor = fit.strengths["data_noise"].factor
    assert factor.value == pytest.approx(best.x, rel=1e-4) and fit.scatter == 0
    assert [cost(factor.low) - best.fun, cost(factor.high) - best.fun] == pytest.approx([3.84] * 2, abs=0.1)
    assert fit.strengths["data_noise"].probability.value == pytest.approx(0.014, rel=0.03)


def test_two_strengths_are_found_from_a_distant_start():
    data = draw(derive(READ), np.random.default_rng(0), bases="Z", shots=10**7)
    start = replace(READ, data_noise=(0.04, 0, 0), readout_noise=(0.002, 0, 0))
    fit = fit_noise(data, start, vary=["data_noise", "readout"])
    assert [s.probability.value for s in fit.strengths.values()] == pytest.approx([0.01, 0.02], rel=0.02)
    assert not fit.undetermined


def test_strengths_that_trade_off_are_named():
    # From the second cycle on, preparation and readout show only through the product C_prep C_meas.
    model = replace(READ, prep_noise=(0.02, 0, 0))
    theory, cycles = derive(model), (4, 8, 16, 32)
    data = draw(theory, np.random.default_rng(0), bases="Z", cycles=cycles, shots=10**7)
    data.records.errors[:] = np.rint(10**7 * theory.failure_probability("Z", cycles))
    fit = fit_noise(data, model, vary=["data_noise", "prep", "readout"])
    (loose,) = fit.undetermined
    assert set(loose.powers) == {"prep", "readout"} and np.prod(list(loose.powers.values())) < 0
    assert fit.strengths["prep"].factor.value is None and fit.strengths["prep"].factor.holds(1)
    assert fit.strengths["data_noise"].factor.value == pytest.approx(1, rel=0.05)
    assert "cannot tell" in str(fit) and fit.to_rows()[1]["factor"] is None
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["intervals"] == "profile"


def test_a_strength_without_effect_and_single_paulis():
    fit = fit_noise(
        load_example("four-two-two"),
        FOUR,
        vary=["data_noise.x", "data_noise.z", "measurement_noise"],
        profile=False,
    )
    assert [list(one.powers) for one in fit.undetermined] == [["measurement_noise"]]
    assert fit.strengths["measurement_noise"].factor.to_dict() == {"value": None, "low": 0, "high": None}
    assert fit.strengths["data_noise.z"].probability.value == pytest.approx(0.0008, rel=0.03)


def test_each_named_preparation_and_the_gates():
    truth = replace(REPETITION, preparations={"a": (0.05, 0, 0), "b": (0.1, 0, 0)}, gate_noise=(0.04, 0, 0))
    start = replace(truth, preparations={"a": (0.05, 0, 0), "b": (0.05, 0, 0)}, gate_noise=(0.02, 0, 0))
    data = simulate(truth, cycles=[0, 2, 6], shots=64_000, protocol="rb")
    fit = fit_noise(data, start, vary=["prep:a", "prep:b", "gates"], profile=False)
    assert [one.factor.value for one in fit.strengths.values()] == pytest.approx([1, 2, 2], rel=0.08)
    with pytest.raises(OptionError, match="'prep' includes 'prep:a'"):
        fit_noise(data, start, vary=["prep", "prep:a"])
    with pytest.raises(DataError, match="matches rb prep=ax"):
        fit_noise(data.assign(prep=data.prep + "x"), start)


@pytest.mark.parametrize("scatter", [{}, {"scatter": 0.08}, {"shared": 0.08}])
def test_coverage(scatter):
    model = replace(REPETITION, data_noise=(0.01, 0, 0.003))
    rng, theory = np.random.default_rng(0), derive(model)
    sets = [draw(theory, rng, **scatter) for _ in range(40)]
    fits = [fit_noise(data, model, vary=["cycle"], profile=False) for data in sets]
    assert sum(fit.strengths["cycle"].factor.holds(1) for fit in fits) >= 34


def test_a_circuits_strengths_from_benchmarking():
    circuit = "R 3 4\nX_ERROR({}) 0 1 2\nCX 0 3 1 3 1 4 2 4\nM(0.05) 3 4"
    truth, start = (NoiseModel(code="repetition", circuit=circuit.format(p)) for p in (0.03, 0.01))
    data = simulate(truth, cycles=[1, 2, 4, 8], shots=32_000, protocol="rb")
    assert list(fit_noise(data, start, profile=False).strengths) == ["X_ERROR", "M"]
    assert fit_noise(data, start, vary=["X_ERROR"]).strengths["X_ERROR"].factor.value == pytest.approx(
        3, rel=0.1
    )


def test_bad_input():
    data = load_example("five-qubit")
    with pytest.raises(OptionError, match="Did you mean 'readout'"):
        fit_noise(data, FIVE, vary=["read_out"])
    with pytest.raises(OptionError, match="'cycle' includes 'data_noise'"):
        fit_noise(data, FIVE, vary=["cycle", "data_noise"])
    with pytest.raises(OptionError, match="records' own circuits"):
        fit_noise(data, FIVE, elements=True)
    with pytest.raises(OptionError, match="budget at the fitted noise"):
        fit_noise(data, FIVE, budget=True)
    with pytest.raises(DataError, match="holds 14 experiments"):
        fit_noise(load_example("willow"), FIVE)
