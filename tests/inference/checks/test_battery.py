"""What the checks return and say, on simulated experiments and on hardware data."""

import json
import pickle
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qecfit
from benchmarks.checks import Scenario, check_all
from benchmarks.regimes import REGIMES, Regime
from qecfit.core.options import Options
from qecfit.core.priors import Priors
from qecfit.data.experiments import Records, split_experiments
from qecfit.inference.checks import run_checks
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.selection import rb_series
from qecfit.paulis import RB

CLEAN = REGIMES["clean"]
ML = Options(method="ml")


def simulate(regime=CLEAN, **effects):
    return Scenario(regime, **effects).simulate(np.random.default_rng(0))


def edited(experiment, **columns):
    return replace(experiment, records=replace(experiment.records, **columns))


def joined(first, second):
    columns = {
        field.name: [getattr(one.records, field.name) for one in (first, second)] for field in fields(Records)
    }
    return edited(first, **{name: np.concatenate(c) for name, c in columns.items() if c[0] is not None})


def checks_of(experiment, options=ML):
    return {check.code: check for check in check_all([experiment], options)[0]}


def test_only_the_checks_that_the_data_allows_are_returned():
    assert set(checks_of(simulate())) == {"slow-decay", "growing-rate", "outlier"}
    everything = checks_of(simulate(REGIMES["drift"], settings=2, timing="shuffled", discards=0.1))
    assert set(everything) - set(checks_of(simulate())) == {
        "asymptote",
        "drift",
        "post-selection",
        "settings-differ",
    }
    assert checks_of(simulate(replace(CLEAN, cycles=(10, 50)))) == {}
    assert checks_of(simulate(Regime(CLEAN.cycles, 100, 1e-12, 1.0))) == {}


def test_results_are_plain_and_corrected_over_all_paulis():
    other = simulate(growth=1.0)
    experiment = joined(simulate(discards=0.1), edited(other, pauli=np.full(10, "X", dtype=object)))
    checks = check_all([experiment], ML)[0]
    assert [(check.pauli, check.code) for check in checks if check.flagged] == [("X", "growing-rate")]
    assert [check.pauli for check in checks if check.code == "post-selection"] == ["Z"]
    assert pickle.loads(pickle.dumps(checks)) == checks
    for check in checks:
        assert check.adjusted_p_value == min(check.p_value * len(checks), 1)
        assert check.explanation.startswith("No evidence") != check.flagged
        assert json.loads(json.dumps(check.to_dict(), allow_nan=False))["size"] == check.size.to_dict()


def test_drift_in_cycle_order_is_not_told_from_a_growing_rate():
    checks = checks_of(simulate(timing="ordered", drift=0.6))
    for code in ("drift", "growing-rate"):
        assert checks[code].flagged
        assert "cannot be told apart" in checks[code].explanation
        assert "One cause may also have set off" in checks[code].explanation
    shuffled = checks_of(simulate(timing="shuffled", drift=0.6))["drift"].explanation
    assert "within the sweep" in shuffled
    assert "told apart" not in shuffled


@pytest.mark.parametrize(
    "convert",
    [
        lambda time: np.datetime64("2025-03-01T23:30") + time,
        lambda time: (np.datetime64("2025-03-01T23:30") + time).astype(str),
        lambda time: np.array([f"run{value}" for value in time], dtype=object),
    ],
)
def test_the_form_of_the_times_and_the_order_of_the_records_do_not_matter(convert):
    experiment = simulate(timing="shuffled", batches=1, drift=0.3, settings=2)
    other = edited(experiment, time=convert(experiment.records.time))
    other = replace(other, records=other.records.select(np.random.default_rng(1).permutation(20)))
    assert checks_of(other)["drift"].p_value == pytest.approx(checks_of(experiment)["drift"].p_value)


def test_a_bad_night_is_neither_a_bad_run_nor_drift_within_a_sweep():
    rng, found = np.random.default_rng(0), []
    for _ in range(10):
        bad = Scenario(replace(CLEAN, shots=2500, error_per_cycle=0.006)).simulate(rng)
        steady = Scenario(replace(CLEAN, shots=50_000), batches=20).simulate(rng)
        found.append(checks_of(joined(steady, edited(bad, batch=np.full(10, 20)))))
    assert not any("drift" in checks for checks in found)
    assert sum(checks["outlier"].flagged for checks in found) <= 1


def test_timed_slices_of_scattered_batches_are_not_counted_as_independent():
    experiment = simulate(REGIMES["drift"], batches=4)
    records = experiment.records.select(np.arange(52).repeat(2))
    halves = records.errors // 2 + records.errors % 2 * (np.arange(104) % 2)
    sliced = replace(records, shots=records.shots // 2, errors=halves, time=np.arange(104))
    assert checks_of(replace(experiment, records=sliced))["outlier"] == checks_of(experiment)["outlier"]


def test_drift_is_found_at_a_single_cycle_count():
    experiment = simulate(replace(CLEAN, shots=200_000), batches=20, drift=0.5)
    checks = checks_of(
        replace(experiment, records=experiment.records.select(experiment.records.cycles == 50))
    )
    assert set(checks) == {"drift", "outlier"}
    assert checks["drift"].flagged
    assert "drift between runs" in checks["drift"].explanation


def test_an_outlier_is_named_and_the_window_leaves_it_out():
    experiment = simulate(settings=2, batches=4, outlier=0.15)
    assert "cycles=130, prep=0, batch=0 stands out" in checks_of(experiment)["outlier"].explanation
    assert not checks_of(experiment, replace(ML, max_cycles=110))["outlier"].flagged


def test_post_selection_respects_the_window():
    experiment = simulate(discards=0.05)
    discards = experiment.records.discards * np.where(experiment.records.cycles > 60, 5, 1)
    experiment = edited(experiment, discards=discards)
    assert checks_of(experiment)["post-selection"].flagged
    assert not checks_of(experiment, replace(ML, max_cycles=50))["post-selection"].flagged


def test_the_faster_eigenstate_is_named():
    explanation = checks_of(simulate(settings=2, settings_gap=-0.3))["settings-differ"].explanation
    assert "prep=0 exceeds that with prep=1" in explanation
    assert "not Pauli" in explanation


def test_a_prior_without_scatter_sharpens_the_checks():
    experiment = simulate(growth=0.6)
    strict = checks_of(experiment, replace(ML, priors=Priors(scatter=((0, 1),))))
    assert strict["growing-rate"].p_value < checks_of(experiment)["growing-rate"].p_value / 100


def test_a_chance_bend_far_from_saturation_is_no_low_asymptote():
    # Simulated from one exponential with 2e-4 per cycle and 8% scatter.
    errors = [10, 23, 36, 33, 63, 67, 63, 69, 83, 94, 90, 97, 99]
    data = qecfit.from_arrays(cycles=np.arange(10, 251, 20), shots=2000, errors=errors, pauli="Z")
    checks = qecfit.analyze(data, method="ml").experiments[0].checks
    assert checks
    assert "asymptote" not in {check.code for check in checks if check.flagged}


def test_benchmarking_is_checked_against_its_own_asymptote():
    experiment = simulate(REGIMES["saturated"], settings=2, batches=2, asymptote_shift=0.25)
    count = len(experiment.records)
    experiment = edited(
        experiment,
        protocol=np.full(count, "rb", dtype=object),
        pauli=np.where(experiment.records.prep == "0", "ZI", "IZ").astype(object),
    )

    def checks(qubits):
        [fit] = fit_series([rb_series(experiment.records, qubits)], ML)
        return {check.code: check for check in run_checks(experiment, {RB: fit}, ML)[0]}

    assert checks(2)["asymptote"].pauli == "rb"
    assert not checks(2)["asymptote"].flagged
    assert checks(3)["asymptote"].flagged
    size = checks(3)["asymptote"].size
    assert size.value == pytest.approx(0.75 - 0.875, abs=size.high - size.low)


@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_a_free_asymptote_is_no_bend_and_no_violation(method):
    cycles = np.array([1, 5, 10, 20, 40, 60, 100, 150, 200, 300])
    errors = np.rint(20_000 * 0.42 * (1 - 0.98 * 0.98**cycles))

    def analysed(protocol, **options):
        data = qecfit.from_arrays(cycles=cycles, shots=20_000, errors=errors, pauli="Z", protocol=protocol)
        [result] = qecfit.analyze(data, method=method, **options).experiments
        return result.markovian.verdict, {one.code: one.explanation for one in result.checks if one.flagged}

    verdict, flagged = analysed("rb")
    assert (verdict, set(flagged)) == ("consistent", {"asymptote"})
    assert ("asymptote='fit'" if method == "ml" else "The fit allows for that") in flagged["asymptote"]
    assert analysed("memory")[0] == "violated"
    assert analysed("memory", asymptote="fit") == analysed("memory", asymptote=0.42) == ("consistent", {})


def checked(table):
    dataset = xr.Dataset({name: ("record", table[name].to_numpy()) for name in table})
    experiments = split_experiments(dataset)
    results = zip(experiments, check_all(experiments, ML), strict=True)
    return [(one.labels, check) for one, checks in results for check in checks]


def test_willow_has_outlying_runs_but_its_scatter_is_no_bend(shared):
    table = pd.read_csv(shared / "data/willow/counts.csv")
    results = checked(table.rename(columns={"basis": "pauli", "rounds": "cycles", "failures": "errors"}))
    flagged = [(labels, check) for labels, check in results if check.flagged]
    assert {check.code for _, check in flagged} == {"outlier"}
    assert sum("cycles=90 " in check.explanation for _, check in flagged) > len(flagged) / 2


def test_the_rate_grows_most_clearly_in_delft_where_leakage_is_not_removed(shared):
    with xr.open_dataset(shared / "data/delft-repetition/memory_experiment_results.nc") as dataset:
        table = dataset.to_dataframe().reset_index().rename(columns={"round": "cycles"})
    errors = (table.pop("log_prob") * 85840).round()
    results = checked(table.assign(errors=errors, shots=85840, pauli="Z"))
    growth = [(check.p_value, labels) for labels, check in results if check.code == "growing-rate"]
    p_value, labels = min(growth, key=lambda one: one[0])
    assert (labels["lru"], labels["l1"], p_value < 0.03) == ("no", 4.9, True)
    assert not any(check.flagged for labels, check in results if labels["lru"] == "yes")
