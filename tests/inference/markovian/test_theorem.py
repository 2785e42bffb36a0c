import json

import pandas as pd
import pytest

from benchmarks.fidelity import SPARSE
from qecfit.bound import ResidualBound
from tests.inference.channel.cases import counts, exact, model_of


def check(rows, **settings):
    return model_of(rows, **settings).theorem


def eigenstates(*errors):
    rows = [exact({"X": error}, 10**6, bases="Z", protocol="memory") for error in errors]
    return [row | {"prep": str(prep)} for prep, some in enumerate(rows) for row in some]


def statuses(result):
    return {assumption.name: assumption.status for assumption in result.assumptions}


@pytest.mark.parametrize(
    ("rows", "verdict"),
    [
        (exact(), "holds"),
        (exact(bases="XZ"), "holds"),
        (exact(bases="Z"), "undecided"),
        (exact({"X": 0.02}, bases="Z"), "fails"),
        (exact({"X": 0.02}, bases="Z", protocol="memory"), "fails"),
        (exact({"X": 0.01, "Z": 0.01}), "fails"),
        (exact({"X": 0.01, "Z": 0.01}, bases="XZ"), "undecided"),
        (counts(100, X=0, Y=0, Z=0), "undecided"),
        (counts(100, Z=3), "undecided"),
        (counts(100, cycles=0, Z=3), "undecided"),
    ],
)
def test_verdicts(rows, verdict):
    result = check(rows)
    assert result.verdict == verdict
    assert verdict in result.summary
    for constant in (result.epsilon, result.g_prime, result.g, result.cycles):
        assert (constant is not None) == (verdict == "holds")
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False)) == result.to_dict()


@pytest.mark.parametrize(("rows", "root"), [(exact(shots=10**4), 2**0.5), (exact(SPARSE, 10**4), 2)])
def test_constants_are_taken_at_the_cautious_end(rows, root):
    model = model_of(rows, tolerance=1e-4)
    result, bound = model.theorem, ResidualBound.from_infidelity(1 - model.single_cycle.f1.low)
    assert (result.epsilon, result.g_prime) == pytest.approx((bound.epsilon, bound.g_prime))
    assert result.g == pytest.approx(bound.g_prime * root)
    assert result.g * result.epsilon ** (result.cycles - 1) <= 1e-4
    assert result.g * result.epsilon ** (result.cycles - 2) > 1e-4


def test_each_pauli_has_its_own_bound():
    result = check(exact({"X": 0.001, "Z": 0.03}, 10**12, bases="XZ"))
    assert result.verdict == "fails"
    assert (result.per_pauli["Z"].epsilon, result.per_pauli["Z"].g_prime) == pytest.approx(
        (0.152688, 2.194739), rel=1e-4
    )
    assert result.per_pauli["Z"].cycles == 5
    assert result.per_pauli["X"].epsilon is result.per_pauli["X"].cycles is None
    assert "still covers Z." in result.summary


def test_bounds_from_decays_are_marked_first_order():
    result = check(exact(bases="Z") + exact(bases="XZ", protocol="memory"))
    assert {pauli: bound.first_order for pauli, bound in result.per_pauli.items()} == {"X": True, "Z": False}
    assert "first order" in check(exact(protocol="memory")).summary


def test_assumptions():
    assert set(statuses(check(exact(protocol="memory"))).values()) == {"unknown"}
    assert statuses(check(exact(), decoding="per-cycle")) == {
        "pauli-noise": "tested",
        "syndrome-marginal-independence": "unknown",
        "per-cycle-decoding": "declared",
        "preparation": "unknown",
    }
    passed = check(eigenstates(0.003, 0.003))
    assert (statuses(passed)["pauli-noise"], passed.obstacle) == ("tested", None)


@pytest.mark.parametrize(
    ("rows", "settings", "violated"),
    [
        (exact(), {"decoding": "history"}, ("per-cycle-decoding",)),
        (exact(bases="X", protocol="memory") + eigenstates(0.002, 0.004), {}, ("pauli-noise",)),
        (counts(10**5, X=500, Y=10, Z=10), {}, ("pauli-noise",)),
        (exact() + exact({"X": 0.01}, bases="Z", protocol="memory"), {}, ()),
    ],
)
def test_nothing_is_guaranteed_against_the_evidence(rows, settings, violated):
    result = check(rows, **settings)
    assert (result.verdict, result.violated) == ("holds", violated)
    assert result.summary.endswith("no bound is guaranteed.")
    assert result.epsilon is result.g is result.cycles is None
    assert all(bound.epsilon is bound.cycles is None for bound in result.per_pauli.values())


@pytest.mark.parametrize(
    ("readout", "status", "words"), [(0.01, "tested", "No prepared"), (0, "unknown", "Several")]
)
def test_states_prepared_for_one_cycle_are_not_overlooked(readout, status, words):
    rows = [row | {"prep": prep} for prep in "01" for row in exact(bases="Z", readout=readout)]
    noise = check(rows).assumptions[0]
    assert (noise.status, noise.explanation.startswith(words)) == (status, True)


def test_f1_from_decays_leaves_room_for_its_optimism():
    near = {"X": 0.005, "Y": 0.004, "Z": 0.005}
    assert check(exact(near)).verdict == "holds"
    result = check(exact(near, protocol="memory"))
    assert (result.verdict, result.epsilon) == ("undecided", None)
    assert "optimistic" in result.summary
    assert check(exact(protocol="memory")).epsilon > 1.05 * check(exact()).epsilon


def test_a_decay_claims_no_bound_that_the_theorem_denies():
    model = model_of(exact({"X": 0.015}, bases="Z", protocol="memory"))
    assert (model.theorem.per_pauli["Z"].epsilon, model.decays["Z"].bound.within_theorem) == (None, False)


@pytest.mark.parametrize(("cycles", "verdict"), [(1, "undecided"), (2, "undecided"), (32, "holds")])
def test_an_assumed_amplitude_leaves_room_for_the_first_cycle(cycles, verdict):
    rows = [row for row in exact(protocol="memory") if row["cycles"] == cycles]
    assert check(rows, amplitude=1).verdict == verdict


def test_a_failure_without_references_is_not_laid_on_the_cycle():
    assert "the cycle alone may meet it" in check(exact({"X": 0.02})).summary
    assert "alone" not in check(exact({"X": 0.02}, readout=0.01)).summary


def test_willow(shared):
    table = pd.read_csv(shared / "data" / "willow" / "counts.csv")
    table = table[table.distance == 7].rename(
        columns={"basis": "pauli", "rounds": "cycles", "failures": "errors"}
    )
    model = model_of(table.assign(protocol="memory").to_dict("records"), decoding="history")
    f1 = model.single_cycle.f1
    assert f1.value is None
    assert 0.996 < f1.low < 0.997 < 0.998 < f1.high < 0.9985
    assert "does not cover this decoder" in model.theorem.summary
