import json
import pickle

import numpy as np
import pytest
from scipy import stats

from benchmarks.fidelity import (
    LACKING,
    ONE,
    SPARSE,
    THREE,
    TWO,
    Design,
    channel,
    experiment_from_rows,
    measure,
)
from qecfit.core.options import Options
from qecfit.inference.channel.benchmarking import rb_fidelity
from qecfit.inference.channel.estimation import estimate_single_cycle
from qecfit.inference.decay.fitting import fit_series
from qecfit.inference.decay.series import Outcome, Series
from qecfit.paulis import eigenvalues_from_probabilities
from tests.inference.channel.cases import channel_of, codes, counts, ends, exact


def width(estimate):
    return estimate.high - estimate.low


@pytest.mark.parametrize("errors", [ONE, TWO, SPARSE, THREE])
@pytest.mark.parametrize("protocol", ["single-cycle", "memory"])
def test_all_bases_give_the_channel(errors, protocol):
    result = channel_of(exact(errors, protocol=protocol))
    assert result.source == ("decay" if protocol == "memory" else protocol)
    assert (
        result.first_order == any("first order" in text for text in result.caveats) == (protocol == "memory")
    )
    assert [x.value for x in result.probabilities.values()] == pytest.approx(channel(errors), abs=1e-7)
    eigenvalues = eigenvalues_from_probabilities(channel(errors))[1:]
    assert [x.value for x in result.eigenvalues.values()] == pytest.approx(eigenvalues, abs=1e-7)
    assert result.f1.value == pytest.approx(channel(errors)[0], abs=1e-7)
    assert (result.missing_bases, result.assumed, result.raw) == ((), None, None)
    assert codes(result) == ["reference-missing"] * (result.source == "single-cycle")
    assert result.includes_readout == (result.source == "single-cycle")


@pytest.mark.parametrize(("errors", "bias"), [(ONE, 4 / 3), (SPARSE, 5 / 4)])
def test_bias(errors, bias):
    assert channel_of(exact(errors)).bias.value == pytest.approx(bias, rel=1e-5)


def test_without_bit_flips_the_bias_has_only_a_lower_limit():
    result = channel_of(counts(10**6, X=10_100, Y=9_900, Z=0))
    assert (result.bias.value, result.bias.high) == (None, None)
    assert result.bias.low == pytest.approx(10_000 / 3.69, rel=0.02)
    assert result.probabilities["X"].high < 1e-5
    assert result.probabilities["Y"].value < 1e-6


def test_intervals_hold_for_probabilities_and_bias():
    rng, design = np.random.default_rng(0), Design("", ONE, 5000, readout=0.002)
    results = [design.estimate(rng) for _ in range(300)]
    for pauli, truth in ONE.items():
        assert np.mean([result.probabilities[pauli].holds(truth) for result in results]) >= 0.92
    assert np.mean([result.bias.holds(4 / 3) for result in results]) >= 0.92


@pytest.mark.parametrize("errors", [{"Z": 0.01}, SPARSE, THREE])
def test_noisy_probabilities_are_a_distribution(errors):
    rng = np.random.default_rng(0)
    for shots in (100, 100, 10**4, 10**7):
        result = Design("", errors, shots, readout=0.01).estimate(rng)
        assert all(0 <= x.low <= x.value <= x.high <= 1 for x in result.probabilities.values())
        assert sum(x.value for x in result.probabilities.values()) == pytest.approx(1)


@pytest.mark.parametrize("errors", [0, 3, 40, 500, 1000])
def test_one_pauli_agrees_with_clopper_pearson(errors):
    reference = stats.binomtest(errors, 1000).proportion_ci()
    found = channel_of(counts(1000, Z=errors)).flip_probabilities["Z"]
    assert ends(found) == pytest.approx(tuple(reference), abs=0.08 * width(reference))


def test_confidence_sets_the_width():
    narrow, wide = (width(channel_of(exact(), confidence=level).f1) for level in (0.6827, 0.9545))
    assert wide / narrow == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    "design",
    [
        Design("one", ONE, 100),
        Design("one", ONE, 10**7),
        Design("zero", {"X": 0.002, "Z": 0.004}, 1000),
        Design("two", SPARSE, 100),
        Design("two", SPARSE, 10**7),
        Design("lacking", SPARSE, 10**5, joint=False, lacking=LACKING),
    ],
    ids=lambda design: f"{design.name}-{design.shots}",
)
def test_f1_coverage(design):
    coverage, relative_width, warned = measure(design, 400)
    assert coverage >= 0.92
    assert relative_width < (1.15 if design.shots >= 10**4 else 1.6)
    assert warned <= 0.025


def test_boundary_bias_of_many_fits_does_not_add_up():
    assert measure(Design("rare", {"ZZ": 1e-6}, 100, protocol="memory", readout=0.01), 25)[0] >= 0.92


class TestSharedShots:
    def test_joint_counts_are_recovered_from_a_whole_basis(self):
        given, recovered = (channel_of(exact(SPARSE, 10**6, joint=joint)).f1 for joint in (True, False))
        assert ends(recovered) == pytest.approx(ends(given), abs=1e-12)

    def test_flip_counts_supply_the_paulis_that_a_run_lacks(self):
        rows = exact(SPARSE, 10**6)
        assert channel_of([row for row in rows if "flip_counts" in row]) == channel_of(rows)

    def test_unknown_joint_counts_are_taken_at_their_worst(self):
        given, unknown = (channel_of(exact(SPARSE, lacking=LACKING, joint=joint)) for joint in (True, False))
        assert width(given.f1) < width(unknown.f1) < 1.3 * width(given.f1)

    @pytest.mark.parametrize("protocol", ["single-cycle", "memory"])
    def test_ignoring_runs_would_be_too_narrow(self, protocol):
        rows = exact(SPARSE, protocol=protocol, joint=False)
        assert width(channel_of(rows).f1) > 1.25 * width(channel_of([row | {"run": ""} for row in rows]).f1)

    def test_flip_counts_that_contradict_the_records_are_not_trusted(self):
        rows = exact(SPARSE, 10**6, joint=False)
        wrong = [row | {"flip_counts": f"{row['run'][:2]} 00:1000000"} for row in rows]
        assert channel_of(wrong) == channel_of(rows)


class TestComparison:
    @staticmethod
    def compare(q, error):
        return channel_of(exact({"X": q}, bases="Z") + exact({"X": error}, bases="Z", protocol="memory"))

    @pytest.mark.parametrize(("q", "error"), [(0.0086, 0.00788), (0.02699, 0.02305), (0.003, 0.003)])
    def test_second_order_differences_pass(self, q, error):
        result = self.compare(q, error)
        assert (result.source, result.decay_comparison["Z"].verdict) == ("single-cycle", "consistent")
        assert result.decay_comparison["Z"].ratio.value == pytest.approx(error / q, rel=1e-4)
        assert codes(result) == ["reference-missing"]

    @pytest.mark.parametrize(("error", "verdict"), [(0.0033, "decay-faster"), (0.001, "decay-slower")])
    def test_larger_differences_warn(self, error, verdict):
        result = self.compare(0.003, error)
        assert (result.decay_comparison["Z"].verdict, codes(result)[-1]) == (verdict, "single-cycle-mismatch")

    def test_shot_noise_passes(self):
        rows = counts(100, Z=0) + exact({"X": 0.003}, bases="Z", protocol="memory")
        assert channel_of(rows).decay_comparison["Z"].verdict == "consistent"


def test_data_that_fits_no_channel():
    result = channel_of(counts(10**5, X=2000, Y=10, Z=10))
    assert codes(result) == ["no-pauli-channel", "reference-missing"]
    assert min(x.value for x in result.probabilities.values()) >= 0
    assert result.f1.low < 0.98


def test_records_outside_the_protocol_are_reported():
    assert codes(channel_of(counts(100, Z=1) + counts(100, cycles=5, Z=9)))[-1] == "single-cycle-unused"
    result = channel_of(counts(100, cycles=0, Z=1) + exact(protocol="memory"))
    assert (result.source, codes(result)) == ("decay", ["single-cycle-unused"])


def test_one_memory_point_is_not_the_single_cycle_protocol():
    assert channel_of([row | {"protocol": "memory"} for row in exact()]) is None
    assert estimate_single_cycle(experiment_from_rows(counts(0, Z=0)), {}, Options()) is None


def test_tiny_rates_keep_their_digits():
    result = channel_of(exact({"X": 2e-10, "Y": 1e-10, "Z": 4e-10}, 10**15))
    assert result.infidelity.value == pytest.approx(7e-10, rel=1e-4, abs=0)


@pytest.mark.parametrize("rows", [exact(readout=0.01) + exact(protocol="memory"), exact(bases="XZ")])
def test_results_are_plain(rows):
    result = channel_of(rows)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.mark.parametrize(("qubits", "fidelity"), [(1, 0.985), (2, 0.98125)])
def test_randomized_benchmarking(qubits, fidelity):
    cycles = np.array([1, 5, 20, 60])
    errors = np.rint(10**8 * (1 - 0.5**qubits) * (1 - 0.97 * 0.98**cycles))
    series = Series.from_counts(cycles, 10**8, errors, outcome=Outcome("rb", qubits))
    found = rb_fidelity(fit_series([series], Options(method="ml"))[0])
    assert found.low < found.value == pytest.approx(fidelity, abs=1e-7)
    assert found.value < found.high
