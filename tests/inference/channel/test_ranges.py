import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from benchmarks.fidelity import SPARSE, THREE, Design, channel, experiment_from_rows, fit_decays, measure
from qecfit.core.estimate import Estimate
from qecfit.core.options import Options
from qecfit.data.flips import FlipCounts
from qecfit.inference.channel.estimation import estimate_single_cycle
from qecfit.paulis import anticommute, pauli_strings
from tests.inference.channel.cases import channel_of, codes, counts, ends, exact

SHOTS = 10**15


def flipped(errors, pauli):
    return sum(weight for error, weight in errors.items() if anticommute(error, pauli))


@pytest.mark.parametrize("protocol", ["single-cycle", "memory"])
def test_x_and_z_leave_a_range(protocol):
    result = channel_of(exact(bases="XZ", protocol=protocol))
    assert result.f1.value is result.eigenvalues["Y"].value is result.probabilities["X"].value is None
    assert ends(result.f1) == pytest.approx((0.992, 0.995), abs=1e-5)
    assert ends(result.bias) == pytest.approx((2 / 3, 5 / 3), abs=0.005)
    assert (result.measured, result.missing_bases, result.fits_a_channel) == (("X", "Z"), ("Y",), True)
    assert "Y basis would close" in result.advice
    assert result.assumed.assumption == "independent-xz"
    assert result.assumed.f1.low < 0.995 * 0.997 < result.assumed.f1.high < result.assumed.f1.low + 1e-4


def test_z_alone_gives_an_upper_limit():
    result = channel_of(exact(bases="Z"))
    assert ends(result.f1) == pytest.approx((0, 0.997), abs=1e-5)
    assert (result.missing_bases, result.assumed, result.bias) == (("X", "Y"), None, Estimate())


GRID = 12
EVERY_CHANNEL = [
    dict(zip("IXYZ", (GRID - sum(parts), *parts), strict=True))
    for parts in itertools.product(range(GRID + 1), repeat=3)
    if sum(parts) <= GRID
]


@given(st.sampled_from(EVERY_CHANNEL), st.sampled_from(["X", "Y", "Z", "XY", "XZ", "YZ"]))
def test_one_qubit_against_every_channel_on_a_grid(truth, bases):
    alike = [other for other in EVERY_CHANNEL if all(flipped(other, p) == flipped(truth, p) for p in bases)]
    result = channel_of(counts(GRID * 10**12, **{p: flipped(truth, p) * 10**12 for p in bases}))
    for pauli, estimate in result.probabilities.items():
        values = [other[pauli] / GRID for other in alike]
        assert ends(estimate) == pytest.approx((min(values), max(values)), abs=1e-5)
    for pauli, estimate in result.flip_probabilities.items():
        values = [flipped(other, pauli) / GRID for other in alike]
        assert ends(estimate) == pytest.approx((min(values), max(values)), abs=1e-5)


@settings(max_examples=30)
@given(
    st.dictionaries(st.sampled_from(pauli_strings(2)[1:]), st.integers(1, 50), min_size=1),
    st.sets(st.sampled_from(pauli_strings(2)[1:]), min_size=1, max_size=4),
)
def test_two_qubits_against_every_vertex(weights, measured):
    """The channels that fit form a polytope, and each vertex has few nonzero probabilities."""
    errors = {pauli: weight / 1000 for pauli, weight in weights.items()}
    matrix = np.array([[1] * 16] + [[anticommute(p, e) for e in pauli_strings(2)] for p in sorted(measured)])
    supports = np.array(list(itertools.combinations(range(16), len(matrix))))
    squares = matrix[:, supports].transpose(1, 0, 2).astype(float)
    regular = np.abs(np.linalg.det(squares)) > 0.5
    vertices = np.zeros((regular.sum(), 16))
    solved = np.linalg.solve(squares[regular], matrix @ channel(errors))
    np.put_along_axis(vertices, supports[regular], solved, axis=1)
    vertices = vertices[vertices.min(axis=1) > -1e-12]
    result = channel_of(counts(SHOTS, **{p: round(SHOTS * flipped(errors, p)) for p in measured}))
    found = [ends(x) for x in result.probabilities.values()]
    np.testing.assert_allclose(
        found, np.column_stack([vertices.min(axis=0), vertices.max(axis=0)]), atol=1e-6
    )


@pytest.mark.parametrize(
    ("errors", "bases"),
    [(SPARSE, ("XX", "ZZ")), (SPARSE, ("XX", "XZ", "ZX", "ZZ", "YY")), (THREE, ("XXX", "ZZZ"))],
)
@pytest.mark.parametrize("scale", [1, 1e-7])
def test_whole_bases_against_a_plain_linear_program(errors, bases, scale):
    result = channel_of(exact({p: x * scale for p, x in errors.items()}, 10**18 // 2, bases=bases))
    paulis = pauli_strings(len(bases[0]))[1:]
    matrix = [[anticommute(pauli, error) for error in paulis] for pauli in result.measured]
    target = [flipped(errors, pauli) for pauli in result.measured]
    expected = [
        sign * linprog([sign] * len(paulis), A_eq=matrix, b_eq=target).fun * scale for sign in (1, -1)
    ]
    assert ends(result.infidelity) == pytest.approx(expected, rel=2e-3, abs=0)
    assert len(result.missing_bases) == 3 ** len(bases[0]) - len(bases)
    assert all(x.holds(errors.get(p, 0) * scale) for p, x in list(result.probabilities.items())[1:])


def test_the_missing_bases_close_the_range():
    rows = [row for row in exact(SPARSE, bases=("XX", "ZZ"), joint=False) if row["pauli"] != "XI"]
    more = [row | {"run": "new " + row["run"]} for row in exact(SPARSE, bases=channel_of(rows).missing_bases)]
    assert channel_of(rows + more).f1.value == pytest.approx(0.991)


def test_part_of_the_paulis_can_rule_out_a_channel():
    result = channel_of(counts(10**5, ZI=10, IZ=10, ZZ=1000))
    assert codes(result) == ["no-pauli-channel", "reference-missing"]
    assert result.f1.high < 0.992


def test_coverage_where_the_truth_is_the_end_of_the_range():
    assert measure(Design("edge", {"Y": 0.02}, 10**4, "XZ"), 600)[0] >= 0.92


def test_a_decay_with_only_a_limit_still_counts():
    experiment, options = experiment_from_rows(exact(protocol="memory")), Options(method="ml")
    decays = fit_decays(experiment, options)
    for limits, expected in [(Estimate(None, 0.0075), (0.992, 0.99225)), (Estimate(), (0.992, 0.995))]:
        result = estimate_single_cycle(
            experiment, decays | {"Y": replace(decays["Y"], error_per_cycle=limits)}, options
        )
        assert (result.f1.value, result.missing_bases) == (None, ("Y",))
        assert ends(result.f1) == pytest.approx(expected, abs=1e-5)


def block(qubits, letter, *, joint=True):
    """One basis of a block whose qubits all flip in 0.3% of shots, and the first alone in 0.1%."""
    patterns = {"0" * qubits: 996 * 10**6, "1" * qubits: 3 * 10**6, "1".ljust(qubits, "0"): 10**6}
    flips = FlipCounts(letter * qubits, patterns)
    shared = {"shots": flips.shots, "run": letter, "flip_counts": flips.to_text() if joint else ""}
    return [shared | {"pauli": pauli, "errors": flips.errors(pauli)} for pauli in flips.paulis()]


class TestLargeBlocks:
    @pytest.mark.parametrize("qubits", [4, 12, 100])
    def test_flip_patterns_give_the_range(self, qubits):
        result = channel_of(block(qubits, "X") + block(qubits, "Z"))
        assert ends(result.f1) == pytest.approx((0.992, 0.996), abs=2e-5)
        assert len(result.eigenvalues) == 2 * qubits
        assert result.flip_probabilities["Z".rjust(qubits, "I")].value == pytest.approx(0.003)
        assert result.missing_bases == ("Y" * qubits,)

    def test_a_third_basis_narrows_it(self):
        result = channel_of([row for letter in "XYZ" for row in block(12, letter)])
        assert ends(result.f1) == pytest.approx((0.994, 0.996), abs=2e-5)

    def test_per_qubit_rates_give_a_wider_one(self):
        result = channel_of(block(12, "X", joint=False) + block(12, "Z", joint=False))
        assert ends(result.f1) == pytest.approx((1 - 2 * 0.037, 0.996), abs=1e-4)

    def test_one_basis_gives_no_lower_limit(self):
        result = channel_of(block(12, "Z"))
        assert ends(result.f1) == pytest.approx((0, 0.996), abs=2e-5)
        assert "every qubit in X would give f1 a lower limit" in result.advice


@pytest.mark.parametrize("protocol", ["single-cycle", "memory"])
class TestSomeQubitFailed:
    @staticmethod
    def estimate(protocol, bases):
        readout = 0.001 if protocol == "memory" else 0
        rows = exact(
            {"X": 2e-4, "Y": 1e-4, "Z": 4e-4}, 10**12, bases=bases, protocol=protocol, readout=readout
        )
        for row in rows:
            row["errors"] = round(row["shots"] * (1 - (1 - row["errors"] / row["shots"]) ** 12))
        return channel_of(rows, logical_qubits=12)

    def test_rates_are_per_qubit_and_f1_is_the_blocks(self, protocol):
        result = self.estimate(protocol, "XZ")
        x, z = 1 - (1 - 5e-4) ** 12, 1 - (1 - 3e-4) ** 12
        assert result.per_qubit
        assert "12 independent, alike qubits" in result.caveats[1]
        assert result.flip_probabilities["X"].value == pytest.approx(5e-4, rel=2e-3)
        assert ends(result.infidelity) == pytest.approx((x, x + z), rel=2e-3)

    def test_three_bases_give_a_value_only_under_the_assumption(self, protocol):
        result = self.estimate(protocol, "XYZ")
        assert (result.f1.value, result.assumed.assumption) == (None, "independent-qubits")
        assert 1 - result.assumed.f1.value == pytest.approx(1 - 0.9993**12, rel=2e-3)
        assert result.f1.holds(result.assumed.f1.value)
