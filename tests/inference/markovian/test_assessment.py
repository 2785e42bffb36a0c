"""The Markovian verdict and the obstacles to Theorem 1, through `analyze`."""

import json
from dataclasses import replace

import numpy as np
import pytest

import qecfit
from benchmarks.markovian import BOUNDARY, LEAKY, LONG, ODD, Memory, rising, settling
from qecfit.core.estimate import Estimate
from qecfit.data.experiments import split_experiments
from qecfit.inference.markovian.assessment import assess
from qecfit.syndromes.memory import SyndromeMemory
from tests.simulated import codes, probability

LEAKAGE = Memory(LEAKY, 100_000, (0.003,), settling(0.5, 5))


def typical(memory, method="ml"):
    """Return one of three trials that has the verdict of most."""
    results = memory.results(3, method)
    return max(results, key=lambda result: share(results, result.markovian.verdict))


def analysed(method="ml", **columns):
    return qecfit.analyze(qecfit.from_arrays(**{"pauli": "Z", **columns}), method=method).experiments[0]


def share(results, verdict):
    return np.mean([result.markovian.verdict == verdict for result in results])


def assert_no_bound(result):
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["theorem"]["obstacle"] in plain["theorem"]["summary"]
    for constants in (plain["theorem"], *plain["theorem"]["per_pauli"].values()):
        assert constants["epsilon"] is constants["G_prime"] is constants["cycles"] is None
    assert all(decay["bound"] is None for decay in plain["decays"].values())
    prediction = result.markovian_model().predict(
        "0" if "Z" in result.decays else "+", min(result.decays, key="ZXY".index), 99
    )
    assert (prediction.bound, prediction.note.startswith(result.theorem.obstacle)) == (None, True)


@pytest.mark.parametrize("method", ["bayes", "ml", "log-linear"])
def test_every_method_gives_the_same_verdicts(method):
    clean = typical(Memory(LONG, errors=(0.003,)), method)
    assert (clean.markovian.verdict, clean.theorem.obstacle) == ("consistent", None)
    assert clean.decays["X"].bound is not None
    assert "cycles 10 to 250" in clean.markovian.evidence
    leaky = typical(LEAKAGE, method)
    assert leaky.markovian.verdict == "violated"
    assert set(leaky.markovian.reasons) <= codes(leaky)
    assert "give the distance" in leaky.markovian.evidence
    assert_no_bound(leaky)


@pytest.mark.parametrize(
    ("cycles", "power"),
    [((10, 20, 30), 2), ((10, 30, 90), 1.5), ((2, 4, 6), 3), ((1, 2, 3), 3), ((5, 10, 15), 2)],
)
def test_growth_over_three_cycle_counts_is_no_scatter(cycles, power):
    errors = np.rint(1e5 * (np.array(cycles) / cycles[0]) ** power)
    result = analysed(cycles=cycles, shots=10**8, errors=errors)
    assert (result.markovian.verdict, result.markovian.reasons) == ("violated", ("growing-rate",))
    assert "growing-rate" in codes(result)
    assert_no_bound(result)


@pytest.mark.parametrize(
    ("memory", "advice"),
    [
        (Memory((10, 50)), "three or more cycle counts"),
        (Memory((10, 20, 30), 10**8), "eight or more cycle counts"),
        (Memory((0, 1, 2, 3, 4, 6), 2000, (0.012,)), "out to 12 cycles"),
        (replace(BOUNDARY, cycles=(1, 2, 3, 4)), "out to 33 cycles"),
        (replace(BOUNDARY, cycles=tuple(range(1, 13)), shots=10**7), "as long as the sweep"),
        (Memory(ODD, 300, (0.003,)), "times the shots"),
        (Memory(LONG, shared=0.4), "scatter beyond shot noise"),
    ],
)
def test_weak_data_is_untested_and_says_what_to_measure(memory, advice):
    verdicts = [result.markovian for result in memory.results(7)]
    assert sum(one.verdict == "untested" and advice in one.evidence for one in verdicts) >= 4


def test_a_time_boundary_is_an_obstacle_but_no_violation():
    results = BOUNDARY.results(6)
    assert share(results, "consistent") > 0.8
    quiet = [result for result in results if not any(check.flagged for check in result.checks)]
    assert len(quiet) >= 4
    assert "time boundary" in quiet[0].markovian.evidence
    assert "slow-transient" in codes(quiet[0])
    assert_no_bound(quiet[0])
    assert share(replace(BOUNDARY, shots=10**8).results(3), "consistent") == 1
    assert typical(replace(BOUNDARY, decoding="per-cycle")).markovian.verdict == "violated"
    assert typical(replace(BOUNDARY, decoding="history", distance=None)).markovian.verdict == "consistent"


def test_a_short_transient_is_no_violation_even_if_the_fit_allows_none():
    data = Memory(tuple(range(13)), 10**6, (0.003,), lambda cycles: cycles + 0.2**cycles).dataset(1)
    [strict], [usual] = (
        qecfit.analyze(data, method="ml", residual=r).experiments for r in ("none", "transient")
    )
    assert any(check.flagged for check in strict.checks)
    assert strict.markovian.verdict != "violated"
    assert usual.markovian.verdict == "consistent"


def test_bases_add_their_evidence_and_shared_scatter_does_not():
    results = Memory(LONG, worth=rising(0.45), own=0.08).results(30)
    flagged = np.mean([any(check.flagged for check in result.checks) for result in results])
    assert share(results, "violated") > max(flagged, 0.7)
    assert share(Memory(LONG, shared=0.08).results(40), "violated") <= 0.1


def test_bases_that_share_scatter_are_averaged_even_if_one_lacks_a_point():
    data = Memory(LONG, shared=0.1).dataset(1)
    ragged = data.isel(
        record=~((data.pauli == "X") & (data.cycles == 250) | (data.pauli == "Y") & (data.cycles == 10))
    )
    whole, part = (qecfit.analyze(one, method="ml").experiments[0].markovian for one in (data, ragged))
    assert part.detectable_change == pytest.approx(whole.detectable_change, rel=0.2)


def test_the_stated_change_is_found_four_times_in_five():
    steady = Memory(ODD, 20_000, (0.003,), decoding="per-cycle")
    stated = np.median([result.markovian.detectable_change for result in steady.results(10)])
    results = replace(steady, worth=rising(stated)).results(50)
    assert 0.65 < share(results, "violated") < 0.99
    assert np.mean([result.markovian.rate_change.holds(stated) for result in results]) > 0.85


def test_a_shifted_asymptote_and_a_growing_loss_of_shots_are_violations():
    cycles = np.array([1, 10, 20, 40, 60, 100, 150, 200, 300, 400])
    expected = probability(cycles, 0.01)
    low = analysed(cycles=cycles, shots=10**5, errors=np.rint(0.9e5 * expected))
    kept = np.rint(1e5 * 0.998 ** (cycles * (1 + cycles / 400)))
    selected = analysed(cycles=cycles, shots=10**5, discards=10**5 - kept, errors=np.rint(kept * expected))
    for result, code in ((low, "asymptote"), (selected, "post-selection")):
        assert code in result.markovian.reasons
        assert_no_bound(result)


def test_a_detecting_code_is_markovian_in_its_kept_shots():
    cycles = np.arange(11)
    kept = np.rint(1e6 * 0.8 * 0.87**cycles)
    kept[0] = 950_000
    errors = np.rint(kept * probability(cycles, 0.001))
    result = analysed(cycles=cycles, shots=10**6, discards=10**6 - kept, errors=errors)
    acceptance = result.decays["Z"].acceptance_per_cycle
    assert acceptance.value == pytest.approx(0.87, abs=1e-5)
    assert 0.869 < acceptance.low < 0.87 < acceptance.high < 0.871
    assert result.markovian.verdict == "consistent"
    assert_no_bound(result)


def test_a_growing_rate_that_is_warned_of_is_a_violation(shared):
    data = qecfit.load(shared / "data/ibm-steane/all_jobs.csv", set={"pauli": "Z"})
    results = qecfit.analyze(data, method="ml").experiments
    warned = [one for one in results if any(notice.code == "growing-rate" for notice in one.warnings)]
    assert {one.markovian.verdict for one in warned} == {"violated"}


def test_a_basis_that_is_random_throughout_leaves_f1_open():
    errors = np.rint(1e5 * probability(ODD, 0.002)).tolist()
    paulis = np.repeat(list("XZY"), 13)
    result = analysed(cycles=ODD * 3, shots=10**5, errors=errors * 2 + [50_000] * 13, pauli=paulis)
    assert (result.markovian.verdict, result.theorem.verdict) == ("untested", "undecided")
    assert (result.f1.low, result.single_cycle.assumed, result.single_cycle.missing_bases) == (0, None, ())
    assert_no_bound(result)


def test_a_poor_fit_is_not_called_consistent():
    data = Memory(ODD, errors=(0.003,)).dataset(1)
    [result] = qecfit.analyze(data, amplitude=1).experiments
    assert "poor-fit" in codes(result)
    assert result.markovian.verdict == "untested"
    assert_no_bound(result)


def test_a_block_whose_qubits_fail_together_is_not_called_violated():
    result = analysed(
        cycles=LONG, shots=10**5, errors=np.rint(1e5 * probability(LONG, 0.003)), logical_qubits=4
    )
    assert result.markovian.verdict == "untested"
    assert "fail together" in result.markovian.evidence
    assert result.theorem.obstacle


def test_counts_that_are_no_decay_are_not_called_consistent():
    errors = np.rint(1e5 * probability(LONG, 0.003))
    result = analysed(
        cycles=LONG * 2, shots=10**5, errors=[*errors, *errors[::-1]], pauli=list("Z" * 13 + "X" * 13)
    )
    assert result.markovian.verdict == "untested"
    assert_no_bound(result)


@pytest.mark.parametrize(
    ("found", "size", "status", "verdict"),
    [
        ("memory", Estimate(0.03, 0.02, 0.04), "violated", "violated"),
        ("none", Estimate(0, -0.002, 0.002), "tested", "consistent"),
        ("none", Estimate(0, -0.2, 0.2), "unknown", "consistent"),
        ("drift", Estimate(0, -0.002, 0.002), "unknown", "consistent"),
    ],
)
def test_syndrome_records_settle_their_assumption(found, size, status, verdict):
    data = qecfit.from_arrays(
        cycles=LONG, shots=10**5, errors=np.rint(1e5 * probability(LONG, 0.003)), pauli="X"
    )
    [experiment], [result] = split_experiments(data), qecfit.analyze(data, method="ml").experiments
    empty = {"lifetime": Estimate(), "drift": Estimate(), "first_lag": 2, "per_cycle": True}
    memory = SyndromeMemory(verdict=found, p_value=0.5, size=size, **empty)
    judged = assess(experiment, result.fits, result.single_cycle, result.options, [memory])
    assert {one.name: one.status for one in judged.theorem.assumptions}[
        "syndrome-marginal-independence"
    ] == status
    assert judged.markovian.verdict == verdict
    assert (judged.fits["X"].bound is None) == (verdict == "violated")


@pytest.mark.parametrize(
    ("shots", "status", "words"), [(10**5, "tested", "share"), (30, "unknown", "were compared")]
)
def test_the_statement_on_pauli_noise_names_the_states_that_were_run(shots, status, words):
    cycles, paulis = np.tile([0, 1, 2, 4, 8, 16], 6), np.repeat(list("XYZ"), 12)
    errors = np.rint(shots * probability(cycles, 0.01))
    result = analysed(
        cycles=cycles, pauli=paulis, prep=np.repeat(list("+-rl01"), 6), shots=shots, errors=errors
    )
    noise = result.theorem.assumptions[0]
    assert (noise.name, noise.status) == ("pauli-noise", status)
    assert f"6 prepared states {words}" in noise.explanation


def test_a_results_file_without_the_verdict_gets_one(tmp_path):
    analysis = qecfit.analyze(LEAKAGE.dataset(1), method="ml")
    [leaky], clean = analysis.experiments, typical(replace(LEAKAGE, worth=lambda cycles: cycles))
    bounded = {"X": replace(leaky.decays["X"], bound=clean.decays["X"].bound)}
    before = replace(leaky, markovian=type(leaky.markovian)(), theorem=clean.theorem, decays=bounded)
    qecfit.save_results(replace(analysis, experiments=(before,)), tmp_path / "results.h5")
    [loaded] = qecfit.load_results(tmp_path / "results.h5").experiments
    assert loaded.markovian == leaky.markovian
    assert_no_bound(loaded)


def test_the_growing_rate_case(shared):
    [result] = qecfit.analyze(qecfit.load(shared / "cases/growing-rate.csv"), method="ml").experiments
    assert result.markovian.verdict == "violated"
    assert_no_bound(result)
