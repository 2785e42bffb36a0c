import numpy as np
import pytest
import stim

from benchmarks.fidelity import ONE, SPARSE, THREE, Design, channel
from qecfit.errors import DataError, OptionError
from qecfit.paulis import pauli_strings
from tests.inference.channel.cases import counts, exact, model_of


def memory(errors=ONE, **settings):
    return exact(errors, protocol="memory", **settings)


@pytest.fixture(scope="module")
def one():
    return model_of(memory())


@pytest.fixture(scope="module")
def two():
    return model_of(memory(SPARSE))


def evolved(errors, vector, cycles):
    """Apply the channel to a density matrix, cycle by cycle."""
    paulis = pauli_strings(len(next(iter(errors))))
    matrices = np.array([stim.PauliString(pauli).to_unitary_matrix(endian="big") for pauli in paulis])
    density = np.outer(vector, np.conj(vector))
    for _ in range(cycles):
        density = np.tensordot(channel(errors), matrices @ density @ matrices, axes=1)
    return density


def values(prediction):
    return [x.value for x in prediction.probabilities.values()]


@pytest.mark.parametrize(
    ("state", "basis", "eigenvalue"),
    [("0", "Z", 0.994), ("1", "Z", -0.994), ("+", "X", 0.99), ("l", "Y", -0.988), ("+", "Z", 0)],
)
def test_eigenstates(one, state, basis, eigenvalue):
    expectation = np.sign(eigenvalue) * abs(eigenvalue) ** 100
    assert values(one.predict(state, basis, 100)) == pytest.approx(
        [(1 + expectation) / 2, (1 - expectation) / 2], abs=1e-6
    )


def test_any_state_and_measurement_agree_with_density_matrices(two):
    vectors = np.random.default_rng(0).normal(size=(2, 4, 2)) @ [1, 1j]
    state, outcome = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    density = evolved(SPARSE, state, 40)
    assert values(two.predict(state, "ZZ", 40)) == pytest.approx(np.diag(density).real, abs=1e-6)
    assert values(two.predict(state, "ZI", 40))[0] == pytest.approx(np.diag(density).real[:2].sum(), abs=1e-6)
    effect = two.predict(np.outer(state, state.conj()), outcome, 40).probabilities["effect"]
    assert effect.value == pytest.approx((outcome.conj() @ density @ outcome).real, abs=1e-6)
    assert values(two.predict("1r", "ZY", 9)) == pytest.approx(
        values(two.predict(np.kron([0, 1], [1, 1j]) / 2**0.5, "ZY", 9))
    )


def test_the_interval_holds_beyond_the_measured_cycles():
    rng, design = np.random.default_rng(0), Design("", ONE, 5000, "Z", "memory", readout=0.01)
    found = [model_of(design.rows(rng)).predict("0", "Z", 100).probabilities["1"] for _ in range(200)]
    assert 0.91 <= np.mean([x.holds((1 - 0.98 * 0.994**100) / 2) for x in found]) <= 0.99


def test_bayesian_predictions_repeat():
    model = model_of(memory(bases="Z", shots=10**5), method="bayes")
    prediction = model.predict("0", "Z", 50)
    assert prediction == model.predict("0", "Z", 50)
    assert prediction.probabilities["1"].holds((1 - 0.994**50) / 2)


def test_the_bound(one):
    bound = one.theorem.per_pauli["Z"]
    assert one.predict("0", "Z", 5).bound == pytest.approx(bound.g_prime * bound.epsilon**4 / 2)
    assert one.predict("0", "Z", 0).bound == 1
    assert one.predict("0", "Z", 10**9).to_dict()["probabilities"]["0"]["value"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("rows", "decoding", "reason"),
    [
        (memory(bases="Z"), "history", "does not cover this decoder"),
        (memory({"X": 0.02}, bases="Z"), "per-cycle", "above 1/64"),
        (exact(), "per-cycle", "first order"),
    ],
)
def test_no_bound_where_the_theorem_gives_none(rows, decoding, reason):
    prediction = model_of(rows, decoding=decoding).predict("0", "Z", 10)
    assert prediction.bound is None
    assert reason in prediction.note
    assert prediction.probabilities["1"].value > 0.029


def test_settings_have_their_own_amplitude():
    rows = [
        row | {"prep": prep} for prep, x in (("0", 0.01), ("1", 0.05)) for row in memory(bases="Z", readout=x)
    ]
    model = model_of(rows)
    assert values(model.predict("0", "Z", 0))[1] == pytest.approx(0.01, abs=1e-6)
    assert values(model.predict("1", "Z", 0))[0] == pytest.approx(0.05, abs=1e-6)
    assert values(model.predict("0", "Z", 0, prep="1"))[1] == pytest.approx(0.05, abs=1e-6)
    with pytest.raises(OptionError, match="no setting with prep='2'"):
        model.predict("0", "Z", 0, prep="2")


def test_unmeasured_paulis_are_refused():
    model = model_of(memory(bases="XZ"))
    with pytest.raises(DataError, match="needs the decay of Y"):
        model.predict("r", "Y", 3)
    with pytest.raises(DataError, match="needs Y"):
        model.to_stim()
    assert values(model.predict("0", "Y", 3)) == [0.5, 0.5]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("00", "Z", 1), "The state is '00'"),
        (([1, 1], "Z", 1), "trace is 2"),
        (([[2, 0], [0, -1]], "Z", 1), "not physical"),
        ((None, "Z", 1), "The state is None"),
        (("0", "Q", 1), "The measurement is 'Q'"),
        (("0", [[2, 0], [0, 0]], 1), "not a valid effect"),
        (("0", "Z", -1), "cycles is -1"),
        (("0", "Z", 1.5), "cycles is 1.5"),
    ],
)
def test_bad_predictions(one, arguments, message):
    with pytest.raises(OptionError, match=message):
        one.predict(*arguments)


def arguments_of(text):
    return stim.Circuit(text)[0].gate_args_copy()


def test_stim_gets_the_channel(one):
    assert arguments_of(one.to_stim()) == pytest.approx(list(ONE.values()), abs=1e-7)
    assert one.to_stim([7]).endswith(") 7")
    assumed = model_of(memory(bases="XZ")).to_stim(assume="independent-xz")
    assert arguments_of(assumed) == pytest.approx([0.003 * 0.995, 0.003 * 0.005, 0.005 * 0.997], abs=1e-7)


def test_stim_samples_what_the_model_predicts(two):
    circuit = stim.Circuit(f"RX 1\nREPEAT 30 {{\n{two.to_stim()}\n}}\nM 0\nMX 1")
    shots = circuit.compile_sampler(seed=0).sample(200_000) @ [2, 1]
    assert np.bincount(shots) / len(shots) == pytest.approx(values(two.predict("0+", "ZX", 30)), abs=0.004)


def test_a_map_that_is_no_channel_is_exported_only_on_request():
    model = model_of(memory({"Z": 0.01}, bases="X") + memory({"X": 0.001}, bases="YZ"))
    with pytest.raises(DataError, match="nearest=True"):
        model.to_stim()
    probabilities = arguments_of(model.to_stim(nearest=True))
    assert min(probabilities) == 0
    assert sum(probabilities) == pytest.approx(0.006, abs=1e-7)


def test_the_source_of_the_export():
    model = model_of(memory() + counts(10**4, X=60, Y=60, Z=60))
    assert arguments_of(model.to_stim())[1] == pytest.approx(0.001, abs=1e-7)
    assert arguments_of(model.to_stim(source="single-cycle")) == pytest.approx([0.003] * 3)


@pytest.mark.parametrize(
    "arguments", [{"targets": [0]}, {"targets": [1, 1]}, {"source": "decays"}, {"assume": "independent-xz"}]
)
def test_bad_exports(two, arguments):
    with pytest.raises(OptionError, match=next(iter(arguments))):
        two.to_stim(**arguments)


def test_stim_has_no_channel_on_three_qubits():
    with pytest.raises(DataError, match="one or two qubits"):
        model_of(exact(THREE)).to_stim()


def test_a_block_that_only_counts_any_failure_is_modelled_per_qubit():
    rows = memory(bases="Z")
    for row in rows:
        row["errors"] = round(row["shots"] * (1 - (1 - row["errors"] / row["shots"]) ** 4))
    prediction = model_of(rows, logical_qubits=4).predict("0", "Z", 10)
    assert values(prediction)[1] == pytest.approx((1 - 0.994**10) / 2, abs=1e-6)
    assert "independent, alike" in prediction.note
