from dataclasses import replace

import pytest

import qecfit

MODEL = qecfit.NoiseModel(code="repetition", rounds=3, data_noise=(0.01, 0, 0), measurement_noise=0.05)
ROUND = """
X_ERROR({idle}) 0 1 2
R 3 4
CX 0 3 1 4
DEPOLARIZE2[first layer]({first}) 0 3 1 4
CX 1 3 2 4
DEPOLARIZE2({second}) 1 3 2 4
X_ERROR({readout}) 3 4
M 3 4
"""
NOISE = {"idle": 0.01, "first": 0.002, "second": 0.004, "readout": 0.02}


def error_of(model):
    return qecfit.derive(model).paulis["Z"].error_per_cycle


def with_circuit(**factors):
    text = ROUND.format(**{name: p * factors.get(name, 1) for name, p in NOISE.items()})
    return qecfit.NoiseModel(code=qecfit.StabilizerCode(["ZZI", "IZZ"], ["XXX"], ["ZII"]), circuit=text)


@pytest.mark.parametrize(
    ("source", "scaled"),
    [
        ("data_noise", lambda f: replace(MODEL, data_noise=(0.01 * f, 0, 0))),
        ("measurement_noise", lambda f: replace(MODEL, measurement_noise=0.05 * f)),
        ("idle", lambda f: with_circuit(idle=f)),
        ("first layer", lambda f: with_circuit(first=f)),
        ("two_qubit_gate", lambda f: with_circuit(second=f)),
        ("readout", lambda f: with_circuit(readout=f)),
    ],
)
def test_entries_are_those_of_models_that_are_really_changed(source, scaled):
    (entry,) = [one for one in qecfit.error_budget(scaled(1)) if (one.pauli, one.source) == ("Z", source)]
    half, less, whole, more = (error_of(scaled(f)) for f in (0.5, 0.999, 1, 1.001))
    assert entry.sensitivity.value == pytest.approx((more - less) / 0.002 / whole, rel=1e-4)
    assert entry.halving_gain.value == pytest.approx(1 - half / whole)


def test_with_data_the_budget_has_the_measured_paulis_and_what_is_unexplained():
    worse = replace(MODEL, data_noise=(0.014, 0, 0))
    data = qecfit.simulate(worse, cycles=[2, 4, 8, 12, 16, 24], shots=20_000, bases=["Z"])
    budget = qecfit.analyze(data, model=MODEL, budget=True, method="ml").experiments[0].budget
    assert list(budget.totals) == ["Z"]
    assert budget.totals["Z"].unexplained.value == pytest.approx(
        1 - error_of(MODEL) / error_of(worse), abs=0.03
    )


@pytest.mark.parametrize("model", [None, "counts.csv"])
def test_a_budget_needs_noise_sources(model):
    data = qecfit.from_arrays(cycles=[1, 2], shots=100, errors=[1, 2], pauli="Z")
    with pytest.raises(qecfit.OptionError, match=r"needs a model with noise sources\. Give model='circuits'"):
        qecfit.analyze(data, model=model, budget=True)


def test_benchmarking_has_its_own_budget_with_the_gates():
    def with_gates(p):
        return qecfit.NoiseModel(code="five-qubit", data_noise=(0.003,) * 3, gate_noise=(p,) * 3)

    data = qecfit.simulate(with_gates(0.002), cycles=[1, 5, 10, 20], shots=2000, protocol="rb")
    budget = qecfit.analyze(data, model=with_gates(0.002), budget=True, method="ml").experiments[0].budget
    assert [(one.pauli, one.source) for one in budget] == [("rb", "data_noise"), ("rb", "gate_noise")]
    half, whole = (qecfit.derive(with_gates(p)).rb.error_per_cycle for p in (0.001, 0.002))
    assert budget[1].halving_gain.value == pytest.approx(1 - half / whole)
    assert budget.totals["rb"].unexplained.holds(0)
