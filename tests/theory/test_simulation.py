from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy import stats

from qecfit.data.flips import FlipCounts
from qecfit.errors import OptionError
from qecfit.io import example_path, load, load_example
from qecfit.theory import NoiseModel, derive, simulate
from tests.theory.models import MODELS, random_model


def assert_within_shot_noise(dataset, theory):
    def predicted(row):
        if row.protocol == "single-cycle":
            return theory.paulis[row.pauli].flip_probability * row.cycles
        names = {key: getattr(row, key, None) for key in ("prep", "meas")}
        return theory.failure_probability("rb" if row.protocol == "rb" else row.pauli, row.cycles, **names)[0]

    rows = dataset.to_dataframe()
    counts = stats.binom(rows.shots, [predicted(row) for row in rows.itertuples()])
    tails = np.minimum(counts.cdf(rows.errors), counts.sf(rows.errors - 1))
    assert 2 * tails.min() * len(rows) > 1e-4


@pytest.mark.parametrize("name", MODELS)
def test_memory_agrees_with_theory(name):
    bases = ["XX", "YZ", "ZY"] if name == "four-two-two" else None
    dataset = simulate(MODELS[name], cycles=[0, 1, 2, 8], shots=32_000, bases=bases)
    assert_within_shot_noise(dataset, derive(MODELS[name]))


def test_the_check_would_see_a_wrong_model():
    dataset = simulate(MODELS["repetition3"], cycles=[8], shots=32_000, bases="Z")
    with pytest.raises(AssertionError):
        assert_within_shot_noise(dataset, derive(replace(MODELS["repetition3"], measurement_noise=0.056)))


@pytest.mark.parametrize("seed", range(6))
def test_every_protocol_on_random_noisy_codes(seed):
    model = random_model(np.random.default_rng(seed), qubits=4, scale=0.01)
    theory, k = derive(model), model.code.logical_qubits
    assert_within_shot_noise(simulate(model, cycles=[0, 3], shots=16_000, bases=["X" * k, "Y" * k]), theory)
    assert_within_shot_noise(simulate(model, cycles=[0, 1, 4], shots=32_000, protocol="rb"), theory)
    if theory.syndrome_marginal_independent:
        single = simulate(model, cycles=[0, 1], shots=32_000, protocol="single-cycle", bases=["Z" * k])
        assert_within_shot_noise(single, theory)


def test_circuit_with_feedback_and_correlated_noise():
    circuit = """
        E(0.05) X0 X1
        ELSE_CORRELATED_ERROR(0.2) Y2
        REPEAT 2 {
            PAULI_CHANNEL_1(0.01, 0.02, 0) 0 1
        }
        CX 0 3 1 3
        PAULI_CHANNEL_2(0.03, 0, 0, 0.001, 0, 0, 0, 0, 0.02, 0, 0, 0, 0, 0.01, 0) 1 3
        M(0.1) 3
        CX rec[-1] 3
        TICK
        CX 1 3 2 3
        MR(0.02) 3
        DETECTOR rec[-1]
    """
    model = NoiseModel(code="repetition", circuit=circuit, rounds=3)
    assert_within_shot_noise(simulate(model, cycles=[1, 2], shots=100_000), derive(model))


def test_a_users_decoder():
    model = replace(MODELS["repetition3-two-rounds"], syndrome_decoder=lambda r: r[1] * (r[0] == r[1]).all())
    assert_within_shot_noise(simulate(model, cycles=[1, 6], shots=50_000, bases="Z"), derive(model))


def test_records_of_several_logical_qubits():
    dataset = simulate(MODELS["four-two-two"], cycles=[3, 3], shots=2001)
    assert dataset.attrs["simulated"] == 1 and set(dataset.decoding.values) == {"per-cycle"}
    runs = dataset.to_dataframe().groupby("run")
    assert len(runs) == 18
    for _, run in runs:
        flips = FlipCounts.from_text(run.flip_counts.iloc[0])
        assert flips.shots == 2001
        assert dict(zip(run.pauli, run.errors, strict=True)) == {p: flips.errors(p) for p in flips.paulis()}


@pytest.mark.parametrize("name", ["repetition3", "repetition3-two-rounds-randomized"])
def test_kept_syndromes(name, tmp_path):
    model, path, shots = MODELS[name], tmp_path / "shots.h5", 20_000
    dataset = simulate(model, cycles=[0, 3], shots=shots, bases="Z", syndromes=path)
    assert dataset.drop_vars("packed_syndromes").equals(
        simulate(model, cycles=[0, 3], shots=shots, bases="Z")
    )
    assert load(path, map={"syndromes": "syndromes"}).packed_syndromes.equals(dataset.packed_syndromes)
    with h5py.File(path) as file:
        assert [group["outcome"][:].sum() for group in file.values()] == dataset.errors.values.tolist()
        assert file["record0000/syndromes"].shape == (shots, 0, 2)
        first = file["record0001/syndromes"][:, 0]
    # A check of one round fires for an odd number of its two qubits' flips and its own.
    if model.rounds == 1:
        assert stats.binomtest(int(first[:, 0].sum()), shots, (1 - 0.98**2 * 0.9) / 2).pvalue > 1e-4
    assert 0 < first.mean() < 0.2  # with the randomization left in, it would be a half


def test_the_seed_fixes_the_counts():
    first, again, other = (simulate(MODELS["five-qubit"], cycles=[5], shots=5000, seed=s) for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize("name", ["five-qubit", "four-two-two", "steane-flag"])
def test_bundled_sets_follow_their_models(name):
    dataset = load_example(name)
    assert dataset.attrs["simulated"] == 1 and set(dataset.protocol.values) == {"memory", "single-cycle"}
    assert_within_shot_noise(dataset, derive(example_path(f"{name}.toml")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 0}, "shots is 0"),
        ({"syndromes": True}, "ends in .h5"),
        ({"protocol": "memroy"}, "Did you mean 'memory'"),
        ({"protocol": "single-cycle"}, "Give cycles 0,1"),
        ({"bases": ["XZ"]}, "each of the 1 logical"),
        ({"shots": 10**15}, "the limit is"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        simulate(MODELS["repetition3"], **{"cycles": [2], "shots": 10} | options)
