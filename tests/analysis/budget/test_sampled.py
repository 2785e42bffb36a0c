import functools
import math

import numpy as np
import pytest

import qecfit
from qecfit.analysis.budget import sampled
from qecfit.syndromes.circuit import Circuit
from tests.analysis.budget.majority import error_per_cycle, majority
from tests.analysis.circuits.labs import run_lab, surface_code


def budget_of(cycles=(2, 8), times=1.0, shots=10_000, **options):
    rate = -times * math.log1p(-2 * error_per_cycle())
    errors = np.rint(shots * (1 - 0.9 * np.exp(-rate * np.array(cycles))) / 2)
    data = qecfit.from_arrays(cycles=cycles, shots=shots, errors=errors, pauli="Z")
    data["packed_circuit"] = "record", [Circuit("m", majority(k), "pymatching").to_text() for k in cycles]
    return qecfit.analyze(data, model="circuits", budget=True, method="ml", **options).experiments[0]


def test_the_budget_holds_the_closed_form_and_leaves_out_the_amplitude():
    budget = budget_of(confidence=0.999, simulated_shots=500_000).budget
    assert [entry.source for entry in budget] == ["a", "b", "start"]
    for entry in budget:
        slope = (error_per_cycle(**{entry.source: 1.0001}) / error_per_cycle() - 1) / 1e-4
        assert entry.sensitivity.holds(slope)
        assert entry.sensitivity.high - entry.sensitivity.low < 0.15
        assert entry.halving_gain.holds(1 - error_per_cycle(**{entry.source: 0.5}) / error_per_cycle())
        assert not entry.halving_extrapolated
    assert sum(entry.share.value for entry in budget) == pytest.approx(1)
    assert budget.totals["Z"].error_per_cycle.holds(error_per_cycle())


def test_gains_are_extrapolated_where_reweighting_fails(monkeypatch):
    monkeypatch.setattr(sampled, "_LARGEST_SPREAD", 0)
    top = budget_of(simulated_shots=200_000).budget[0]
    assert top.halving_extrapolated
    assert top.halving_gain.value == pytest.approx(1 - error_per_cycle(a=0.5) / error_per_cycle(), abs=0.04)


def test_the_unexplained_part_is_that_of_the_measured_rate():
    result = budget_of((2, 4, 6, 8, 12, 16), times=1.5, shots=50_000, simulated_shots=50_000)
    assert result.budget.totals["Z"].unexplained.value == pytest.approx(1 / 3, abs=0.03)
    assert set(result.to_dict()["budget"][0]) >= {"pauli", "source", "sensitivity", "share"}
    assert result.budget.to_dataframe().unexplained.nunique() == 1


def test_a_small_experiment_gets_further_shots_for_its_budget():
    result = budget_of(shots=100)
    assert result.simulation.budget_shots > result.simulation.shots
    assert all(entry.share.high - entry.share.value <= 0.03 for entry in result.budget)


def test_too_few_failures_give_no_numbers():
    data = run_lab(
        0, shots=100, build=functools.partial(surface_code, noise={"gates": 1e-4, "readout": 1e-4})
    )
    (result,) = qecfit.analyze(
        data, model="circuits", budget=True, method="ml", simulated_shots=500
    ).experiments
    assert {entry.sensitivity for entry in result.budget} == {qecfit.Estimate()}
    assert "budget-undetermined" in [notice.code for notice in result.warnings]


def test_one_cycle_count_includes_the_ends_and_says_so():
    result = budget_of((4,), simulated_shots=50_000)
    assert {entry.source: entry for entry in result.budget}["start"].sensitivity.low > 0.2
    assert "budget-one-cycle-count" in [notice.code for notice in result.warnings]


def test_a_budget_survives_a_results_file(tmp_path):
    analysis = qecfit.analyze(
        run_lab(0, shots=500), model="circuits", budget=True, method="ml", simulated_shots=20_000
    )
    qecfit.save_results(analysis, tmp_path / "r.h5")
    (stored,), (result,) = qecfit.load_results(tmp_path / "r.h5").experiments, analysis.experiments
    assert (stored.budget, stored.simulation) == (result.budget, result.simulation)


def test_benchmarking_circuits_get_a_budget():
    data = qecfit.from_arrays(cycles=[2, 8], shots=2000, errors=[160, 320], pauli="Z", protocol="rb")
    data["packed_circuit"] = "record", [Circuit("m", majority(k), "pymatching").to_text() for k in (2, 8)]
    budget = qecfit.analyze(data, model="circuits", budget=True, method="ml").experiments[0].budget
    assert (budget[0].pauli, budget[0].source) == ("rb", "a")
    assert budget.totals["rb"].error_per_cycle.value == pytest.approx(error_per_cycle(), rel=0.1)
