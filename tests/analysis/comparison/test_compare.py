import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from benchmarks.comparison import FIVE, FOUR, LONG, OPTIONS, REPETITION, draw, rows, scaled, verdict
from qecfit.analysis.comparison.compare import compare
from qecfit.analysis.comparison.reference import Reference, prepare_reference
from qecfit.analysis.noise_fit.fit import fit_noise
from qecfit.core.options import Options
from qecfit.core.priors import Priors
from qecfit.data.experiments import split_experiments
from qecfit.errors import ModelError
from qecfit.inference.channel.estimation import estimate_single_cycle
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.selection import rb_series, series_by_pauli
from qecfit.io import example_path, load, load_example, save
from qecfit.theory import derive, simulate

ROWS = {row.name: row for row in rows()}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def compared(data, model, options=OPTIONS):
    experiment = split_experiments(data)[0] if isinstance(data, xr.Dataset) else data
    series = series_by_pauli(experiment.records, experiment.logical_qubits)
    decays = dict(zip(series, fit_series(list(series.values()), options), strict=True))
    rb = rb_series(experiment.records, experiment.logical_qubits)
    reference = pickle.loads(pickle.dumps(prepare_reference(model, options)))
    channel = estimate_single_cycle(experiment, decays, options)
    result = compare(experiment, decays, rb and fit_series([rb], options)[0], channel, reference, options)
    assert result is None or json.dumps(result.to_dict(), allow_nan=False)
    return result


def counts(cycles, shots, errors, **columns):
    columns = {"pauli": "Z", "decoding": "per-cycle"} | columns
    return load(pd.DataFrame({"cycles": cycles, "shots": shots, "errors": errors} | columns))


def consistent(trial):
    """Return a consistent one of three trials, of which chance may fail one."""
    results = [result for result in map(trial, range(3)) if result.verdict == "consistent"]
    assert len(results) >= 2
    return results[0]


def codes(result):
    return {notice.code for notice in result.warnings}


def test_false_alarms_and_coverage():
    outcomes = [row.run(4) for row in ROWS.values() if row.truth is None and "rate" not in row.design]
    assert np.mean([causes[None] / 4 for causes, _ in outcomes]) >= 0.92
    assert np.mean([held for _, held in outcomes]) >= 0.92


@pytest.mark.parametrize("name", [name for name in ROWS if name.startswith("rates +10%")])
def test_higher_rates_are_found(name):
    causes, _ = ROWS[name].run(5)
    assert causes[None] <= 1


@pytest.mark.parametrize("name", [name for name in ROWS if name.startswith(("preparation", "readout"))])
def test_other_preparation_or_readout_is_not_blamed_on_the_rate(name):
    assert ROWS[name].run(10)[0]["preparation-or-readout"] >= 8


@pytest.mark.parametrize("method", ["bayes", "ml", "log-linear"])
def test_bundled_data_beside_its_model(method):
    result = compared(load_example("five-qubit"), example_path("five-qubit.toml"), Options(method=method))
    z = result.paulis["Z"]
    assert (result.verdict, result.cause, result.source) == ("consistent", None, "exact")
    assert z.chi.predicted.value == pytest.approx(0.99459795941)
    assert z.chi.measured.value == pytest.approx(z.chi.predicted.value, abs=2e-4)
    assert z.lambda1.predicted.value == pytest.approx(0.994444490831) and not result.first_order
    assert result.f1.measured.value == pytest.approx(result.f1.predicted.value, abs=2e-4)
    assert z.probability[z.cycles == 50] == pytest.approx((1 - 0.747198056104) / 2)
    assert z.single_cycle_ratio.value == pytest.approx(1, abs=0.1)


def test_the_summary_gives_the_size(rng):
    # The amplitude is above 1 and grows with the noise, which the point at 0 cycles must not prevent.
    nominal, truth = derive(REPETITION), derive(scaled(REPETITION, 1.5))
    result = compared(draw(truth, rng, bases="Z", shots=10**7), nominal)
    ratio = np.log(truth.paulis["Z"].chi) / np.log(nominal.paulis["Z"].chi)
    assert result.cause == "rate" and result.paulis["Z"].rate_ratio.value == pytest.approx(ratio, rel=0.003)
    assert "for Z it is 2." in result.summary


def test_scatter_is_reported_as_such(rng):
    assert "model-scatter" in codes(compared(draw(derive(FIVE), rng, scatter=0.1), FIVE))


def test_shared_scatter_does_not_average_out_over_the_bases():
    causes, held = ROWS["the same, 13 cycle counts"].run(25)
    assert causes[None] >= 22 and held > 0.85
    # The same residuals in every basis must be hardly more significant than in one.
    experiment = draw(derive(FIVE), np.random.default_rng(0), shots=10**8, shared=0.08, rate=1.06)
    alone = replace(experiment, records=experiment.records.select(experiment.records.pauli == "Z"))
    reference = prepare_reference(FIVE, OPTIONS)
    assert verdict(experiment, reference).rate_p_value > verdict(alone, reference).rate_p_value / 2


def test_leakage_is_a_shape_and_the_ratio_is_of_settled_rates(rng):
    result = compared(draw(derive(FIVE), rng, shots=10**6, leakage=0.5), FIVE)
    assert result.cause == "shape" and "settle slowly" in result.summary
    assert [one.rate_ratio.value for one in result.paulis.values()] == pytest.approx([1] * 3, abs=0.03)


@pytest.mark.parametrize(("decoding", "warns"), [("unknown", True), ("history", True), ("per-cycle", False)])
def test_another_or_an_unknown_decoding_is_warned_of(rng, decoding, warns):
    theory = derive(REPETITION)
    data = replace(draw(theory, rng, bases="Z"), decoding=decoding)
    for model in (theory, Reference("counts", experiments=(draw(theory, rng, bases="Z"),))):
        result = compared(data, model)
        assert ("model-decoding" in codes(result)) == warns and "p = 1" not in result.summary


def test_preparations_and_readouts_are_matched_by_name():
    preparations = {"slow": (0.01, 0, 0), "fast": (0.1, 0, 0)}
    model = replace(REPETITION, preparations=preparations, readouts={"all": "M(0.03) 0 1 2"})
    sets = [simulate(model, cycles=[0, 1, 3, 6, 12], shots=32_000, seed=seed) for seed in range(6)]
    swapped = sets[0].assign(prep=("record", sets[0].prep.values[::-1]))
    for references in ([model] * 3, sets[3:]):
        consistent(lambda at, references=references: compared(sets[at], references[at]))
        assert compared(swapped, references[0]).cause == "preparation-or-readout"
    assert consistent(lambda at: compared(sets[at].drop_vars("meas"), model)).warnings == ()
    renamed = consistent(lambda at: compared(sets[at].assign(prep=sets[at].prep + "er"), model))
    assert codes(renamed) == {"setting-not-in-model"}
    assert renamed.to_rows()[0]["predicted_amplitude"] is None


def test_drifting_batches_are_held_to_their_mean_rate(rng):
    # Sixteen sweeps with 30% drift fix the mean rate to 7%, and their sum is no exponential.
    theory, cycles = derive(REPETITION), np.array([2, 5, 10, 20, 40, 70, 100])
    factors = np.exp(0.3 * rng.standard_normal(16))
    sweeps = [draw(theory, rng, bases="Z", cycles=cycles, rate=f) for f in 1.05 * factors / factors.mean()]
    columns = {
        "cycles": np.tile(cycles, 16),
        "batch": np.arange(16).repeat(7),
        "shots": 100_000,
        "pauli": "Z",
    }
    data = load(pd.DataFrame(columns | {"errors": np.concatenate([s.records.errors for s in sweeps])}))
    result = compared(data, theory)
    assert result.verdict == "consistent" and "model-scatter" not in codes(result)
    assert result.paulis["Z"].rate_ratio.value == pytest.approx(1.05, abs=0.02)
    factor = fit_noise(data, REPETITION, vary=["cycle"], profile=False).strengths["cycle"].factor
    assert factor.holds(1) and factor.value == pytest.approx(1.05**0.5, abs=0.02)


@pytest.mark.parametrize(("scatter", "expected"), [(0, "inconsistent"), (0.2, "consistent")])
def test_the_prior_on_scatter_applies(rng, scatter, expected):
    options = Options(method="ml", priors=Priors(scatter=((scatter, 1),)))
    theory = derive(REPETITION)
    results = [compared(draw(theory, rng, bases="Z", rate=1.08), theory, options) for _ in range(5)]
    assert sum(result.verdict == expected for result in results) >= 4


def test_two_states_at_one_cycle_count_share_their_run(rng):
    # Splitting each run between two preparations adds no information, so it must not narrow the ratio.
    theory = derive(REPETITION)
    whole = draw(theory, rng, bases="Z", shots=10**6, scatter=0.08, cycles=LONG)
    first = rng.hypergeometric(whole.records.errors, 10**6 - whole.records.errors, 500_000)
    columns = {"cycles": LONG * 2, "prep": ["0"] * 13 + ["1"] * 13, "shots": 500_000, "pauli": "Z"}
    split = load(pd.DataFrame(columns | {"errors": np.append(first, whole.records.errors - first)}))
    one, two = (compared(data, theory).paulis["Z"].rate_ratio for data in (whole, split))
    assert two.high - two.low == pytest.approx(one.high - one.low, rel=0.25)


def test_scatter_is_not_blamed_on_a_perfect_preparation(rng):
    # With no failure at 0 cycles, nothing stops scatter from taking the fitted amplitude above 1.
    theory = derive(FOUR)
    reference = prepare_reference(theory, OPTIONS)
    causes = [verdict(draw(theory, rng, bases=["ZZ"], shared=0.1), reference).cause for _ in range(30)]
    assert causes.count("preparation-or-readout") <= 1


@pytest.mark.parametrize("cycles", [(4,), (1, 2, 4, 8)])
def test_a_fixed_amplitude_applies_to_the_prediction_too(rng, cycles):
    theory = derive(FIVE)
    data, counts = (draw(theory, rng, bases="Z", cycles=cycles, shots=10**7) for _ in range(2))
    for model in (theory, Reference("counts", experiments=(counts,))):
        pair = compared(data, model, Options(method="ml", amplitude=1)).paulis["Z"].error_per_cycle
        assert pair.predicted.value == pytest.approx(pair.measured.value, rel=0.01)
        assert pair.predicted.value > 1.3 * theory.paulis["Z"].error_per_cycle


def test_a_model_without_a_single_cycle_channel_says_so():
    model = replace(REPETITION, rounds=2)
    with pytest.raises(ModelError, match="Z in a single cycle: it lacks syndrome marginal independence"):
        compared(simulate(model, cycles=[0, 1], shots=1000, protocol="single-cycle", bases="Z"), model)


def test_one_cycle_count_cannot_name_the_cause(rng):
    result = compared(draw(derive(FIVE), rng, cycles=[20], rate=1.1), FIVE)
    assert (result.verdict, result.cause, result.rate_p_value) == ("inconsistent", "unresolved", None)
    assert codes(result) == {"rate-not-tested", "scatter-not-tested", "model-inconsistent"}


def test_a_curve_that_fits_no_rate(rng):
    experiment = draw(derive(REPETITION), rng, bases="Z")
    experiment.records.errors[2] = 20_000
    assert compared(experiment, REPETITION).verdict == "inconsistent"


def test_no_failures_give_an_upper_limit(rng):
    theory = derive(scaled(FIVE, 1e-3))
    result = compared(draw(theory, rng, shots=1000), theory)
    ratio = result.paulis["X"].rate_ratio
    assert result.verdict == "consistent" and ratio.low == 0 and ratio.high > 1000
    assert compared(draw(theory, rng, shots=1000), FIVE).cause == "rate"


def test_failures_that_the_model_rules_out(rng):
    dephased = derive(replace(REPETITION, data_noise=(0.01, 0, 1e-4)))
    result = compared(draw(dephased, rng), REPETITION)
    assert result.cause == "rate" and result.paulis["X"].rate_ratio.value is None
    assert "for X it is above" in result.summary
    consistent(lambda _: compared(draw(derive(REPETITION), rng), REPETITION))


@pytest.mark.parametrize(
    ("shots", "cycles"), [(10**12, (0, 1, 2, 4, 8, 16, 50)), (1000, (1, 50, 500, 5000, 50_000))]
)
def test_extreme_designs(rng, shots, cycles):
    theory = derive(FIVE)
    reference = prepare_reference(theory, OPTIONS)
    results = [verdict(draw(theory, rng, shots=shots, cycles=cycles), reference) for _ in range(10)]
    assert sum(result.verdict == "consistent" for result in results) >= 8
    assert verdict(draw(theory, rng, shots=shots, cycles=cycles, rate=2), reference).cause == "rate"


def test_sampled_theory_carries_its_error(rng):
    data = draw(derive(FIVE), rng, shots=10**8)
    result = consistent(
        lambda seed: compared(data, derive(FIVE, method="sampled", samples=100_000, seed=seed))
    )
    ratio = result.paulis["Z"].rate_ratio
    assert result.source == "sampled" and ratio.high - ratio.low > 0.1


def test_benchmarking_and_single_cycles():
    model = scaled(FOUR, 5)
    single = {"cycles": [0, 1], "shots": 32_000, "protocol": "single-cycle", "bases": ["XX", "ZZ"]}
    for design in (single, {"cycles": [0, 1, 2, 3, 5, 8], "shots": 16_000, "protocol": "rb"}):
        sets = [simulate(model, seed=seed, **design) for seed in range(3)]
        result = consistent(lambda at, sets=sets: compared(sets[at], model))
        assert compared(sets[0], FOUR).cause == "rate"
    assert result.rb.rate_ratio.value == pytest.approx(1, abs=0.1)


def test_a_single_cycle_is_not_divided_by_its_reference():
    # Ends that fail a quarter as often as the cycle make the two together fail (1 + 1/2)^2 times as often.
    theory = derive(FIVE)
    alone = 1e6 * theory.paulis["Z"].flip_probability

    def result(factor, **label):
        errors = np.rint(alone * np.array([0.25, (factor**0.5 + 0.5) ** 2])).astype(int)
        return compared(counts([0, 1], 10**6, errors, protocol="single-cycle", **label), theory)

    assert result(1, distance=3).verdict == result(3).verdict == "consistent"
    assert result(3, distance=3).cause == result(0.02).cause == "rate"
    assert result(1, distance=3).paulis["Z"].single_cycle_ratio.holds(1)


@pytest.mark.parametrize(("errors", "simulated"), [(1, 9), (0, 0), (12, 9), (0, 19), (5000, 50_000)])
def test_a_single_simulated_point_is_tested_exactly(errors, simulated):
    result = compared(counts([5], 10_000, errors), counts([5], 100_000, simulated))
    tails = stats.binom(errors + simulated, 1 / 11)
    assert result.p_value == pytest.approx(min(2 * tails.cdf(errors), 2 * tails.sf(errors - 1), 1))
    assert result.paulis["Z"].probability == pytest.approx([simulated / 100_000])


def test_few_failures_give_the_likelihoods_interval():
    theory, cycles, errors = derive(scaled(FIVE, 0.1)), [10, 50, 100, 200], [0, 1, 2, 3]
    data = counts(cycles, 500, errors)
    result = compared(data, theory).paulis["Z"]
    plain = result.error_per_cycle.measured.high / result.error_per_cycle.predicted.value
    # The comparison takes half a failure off, and allows for scatter.
    assert plain < result.rate_ratio.high < 1.15 * plain


def test_a_short_sweep_has_the_time_boundary_of_its_simulation():
    def decay(cycles, shots, rate=0.004):
        missing = 1.1 * (1 - np.exp(-np.array(cycles) / 3.5)) / np.expm1(1 / 3.5)
        errors = np.rint(-shots / 2 * np.expm1(-rate * (cycles - missing))).astype(int)
        return counts(cycles, shots, errors, distance=11, decoding="history")

    short, model = [1, 2, 3, 4, 6, 8, 10, 12], decay([3, 5, 8, 12, 16, 20, 25], 10**6)
    for factor in (1, 1.3):
        result = compared(decay(short, 10**5, 0.004 * factor), model)
        assert result.paulis["Z"].rate_ratio.value == pytest.approx(factor, rel=0.04)
        assert result.cause == (None if factor == 1 else "rate")


def test_another_asymptote_of_benchmarking_is_not_blamed_on_the_rate():
    theory, cycles = derive(FIVE), np.array([1, 5, 10, 25, 50, 100, 200, 300, 400, 600])
    errors = np.rint(0.86 * 20_000 * theory.failure_probability("rb", cycles)).astype(int)
    result = compared(counts(cycles, 20_000, errors, protocol="rb"), theory)
    assert result.verdict == "inconsistent" and result.cause != "rate"
    assert result.rb.rate_ratio.value == pytest.approx(1, abs=0.05)


def test_counts_of_any_failure(rng):
    theory, cycles = derive(FOUR), np.array([1, 3, 10, 30, 60, 100])
    survival = (1 + sum(theory.expectation(pauli, cycles) for pauli in ("IZ", "ZI", "ZZ"))) / 4
    experiment = replace(draw(derive(FIVE), rng, bases="Z", cycles=cycles), logical_qubits=2)

    def trial(_):
        experiment.records.errors[:] = rng.binomial(100_000, 1 - survival)
        return compared(experiment, FOUR)

    consistent(trial)
    assert compared(experiment, scaled(FOUR, 1.2)).cause == "rate"


def test_simulated_counts_are_matched_by_label(tmp_path, rng):
    dataset = load_example("five-qubit")
    size = dataset.sizes["record"]
    halved = dataset.assign(errors=dataset.errors // 2, distance=("record", [5] * size))
    save(xr.concat([dataset.assign(distance=("record", [3] * size)), halved], "record"), tmp_path / "sim.h5")
    reference, data = prepare_reference(tmp_path / "sim.h5", OPTIONS), draw(derive(FIVE), rng)
    assert reference.paths == (tmp_path / "sim.h5",)
    labels = {"distance": "3", "patch": "north"}
    result = consistent(lambda _: compared(replace(draw(derive(FIVE), rng), labels=labels), reference))
    assert result.source == "counts"
    assert result.f1.predicted.value == pytest.approx(0.99592, abs=2e-4)
    assert result.paulis["Z"].chi.predicted.low < result.paulis["Z"].chi.predicted.high
    assert compared(replace(data, labels={"distance": 5}), reference).cause == "rate"
    assert compared(replace(data, labels={"distance": 7}), reference) is None
    with pytest.raises(ModelError, match=r"they differ in distance.*set=..distance.: 3"):
        compared(data, reference)


def test_few_simulated_shots_widen_the_ratio(rng):
    theory = derive(FIVE)
    data = draw(theory, rng, shots=10**7)
    ratios = [
        verdict(data, Reference("counts", experiments=(draw(theory, rng, shots=shots),)))
        .paulis["Z"]
        .rate_ratio
        for shots in (10**3, 10**7)
    ]
    assert ratios[0].high - ratios[0].low > 20 * (ratios[1].high - ratios[1].low)


def test_a_model_of_another_size_is_refused():
    with pytest.raises(ModelError, match="has 2 logical qubit"):
        compared(load_example("five-qubit"), FOUR)
