import pytest

import qecfit
from benchmarks.planning import reached
from tests.simulated import codes, experiments


@pytest.mark.parametrize(
    "request_",
    [
        {"total_cycles": 2e6, "distance": 7},
        {"total_shots": 300_000, "scatter": 0.08, "points": 12},
    ],
)
def test_fits_reach_the_predicted_precision_within_the_budget(request_):
    plan = qecfit.plan(error_per_cycle=0.004, **request_)
    assert plan.precision == pytest.approx(reached(plan, 20), rel=0.2)
    name = next(iter(request_))
    assert 0.99 * request_[name] <= getattr(plan, name) <= request_[name]


def test_a_wanted_precision_is_met_without_much_to_spare():
    plan = qecfit.plan(error_per_cycle=0.01, precision=0.05)
    assert 0.04 <= plan.precision <= 0.05
    assert not plan.warnings


def test_scatter_can_put_a_precision_out_of_reach():
    assert "out-of-reach" in codes(qecfit.plan(error_per_cycle=0.01, precision=0.005, scatter=0.1, points=8))


def test_a_sweep_outlasts_the_time_boundary_or_says_that_it_cannot():
    request = {"error_per_cycle": 0.001, "total_cycles": 1e7, "distance": 15, "points": 6}
    free, cut = qecfit.plan(**request), qecfit.plan(**request, max_cycles=12)
    assert free.cycles[-1] >= 45
    assert "short-sweep" in codes(cut) - codes(free)
    assert cut.precision > 2 * free.precision


def test_the_rate_comes_from_pilot_data_or_a_model():
    pilot = qecfit.plan(pilot=experiments({"error": 0.002}), total_shots=50_000, max_cycles=40)
    assert pilot.error_per_cycle == pytest.approx(0.002, rel=0.1)
    assert 35 <= pilot.cycles[-1] <= 40
    assert "runs-too-short" in codes(pilot)
    theory = qecfit.derive(qecfit.example_path("five-qubit.toml"))
    smallest = min(decay.error_per_cycle for decay in theory.paulis.values())
    assert qecfit.plan(model=theory, total_shots=50_000).error_per_cycle == smallest


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"total_shots": 100}, "exactly one of error_per_cycle"),
        ({"error_per_cycle": 0.01}, "exactly one of total_shots"),
        ({"error_per_cycle": 0.7, "total_shots": 100}, "error_per_cycle is 0.7"),
        ({"error_per_cycle": 0.01, "total_shots": 3}, "too small"),
    ],
)
def test_bad_requests_are_named(arguments, message):
    with pytest.raises(qecfit.OptionError, match=message):
        qecfit.plan(**arguments)
