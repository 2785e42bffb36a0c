import json
import pickle
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qecfit.errors import ModelError, OptionError
from qecfit.theory import NoiseModel, StabilizerCode, derive, load_model
from tests.theory.brute_force import BruteForce
from tests.theory.models import MODELS, random_model

EXPECTED = json.loads(Path(__file__).with_name("expected.json").read_text())


def assert_matches(found, expected):
    for key, value in expected.items():
        if isinstance(value, dict):
            assert_matches(found[key], value)
        else:
            assert found[key] == pytest.approx(value, abs=1e-9, rel=0), key


@pytest.mark.parametrize("name", MODELS)
def test_reference_figures(name):
    found = json.loads(json.dumps(derive(MODELS[name]).to_dict(), allow_nan=False))
    assert_matches(found, EXPECTED[name])
    assert list(found["paulis"]) == list(EXPECTED[name]["paulis"])
    assert ("f1" in found) == ("f1" in EXPECTED[name])


@pytest.mark.parametrize("name", MODELS)
def test_reference_model_files(name, shared):
    assert_matches(derive(load_model(shared / "theory" / f"{name}.toml")).to_dict(), EXPECTED[name])


def test_by_hand_with_perfect_measurements():
    # Two or three flips out of three defeat the majority, and no syndrome outlives its cycle.
    p = 0.03
    flip = 3 * p**2 * (1 - p) + p**3
    theory = derive(NoiseModel(code="repetition", data_noise=(p, 0, 0)))
    assert theory.paulis["Z"].error_per_cycle == pytest.approx(flip, rel=1e-13)
    assert theory.probabilities == pytest.approx({"I": 1 - flip, "X": flip, "Y": 0, "Z": 0})
    assert theory.chi_rb == pytest.approx(1 - 4 * flip / 3)
    assert theory.failure_probability("rb", 7) == pytest.approx((1 - (1 - 4 * flip / 3) ** 7) / 2)


def test_by_hand_with_misread_checks_alone():
    # A misreading e leaves the one flip that has syndrome e. The next cycle's misreading e' turns that into a
    # logical flip exactly where e and e' are different and neither is 0: two different flips then add up.
    q = 0.1
    marginal = np.array([(1 - q) ** 2, q * (1 - q), q * (1 - q), q**2])
    flips = np.array([[a != b and a * b > 0 for a in range(4)] for b in range(4)])
    theory = derive(NoiseModel(code="repetition", measurement_noise=q))
    assert theory.transition_matrix == pytest.approx(np.tile(marginal[:, None], 4))
    assert theory.conditional_channels[:, :, 1] == pytest.approx(flips * 1.0)
    assert theory.infidelity == pytest.approx(marginal @ flips @ marginal)
    values, vectors = np.linalg.eig(marginal[:, None] * (1 - 2 * flips))
    lead, decay = values.argmax(), theory.paulis["Z"]
    assert decay.chi == pytest.approx(values[lead])
    assert decay.c_meas == pytest.approx(1)
    assert decay.c_prep == pytest.approx(vectors[:, lead].sum() * np.linalg.inv(vectors)[lead, 0])


@pytest.mark.parametrize("seed", range(10))
def test_random_codes_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, qubits=3 + (seed > 7), scale=0.03)
    model = replace(model, rounds=1 if seed > 7 else 1 + seed % 5)
    theory, slow = derive(model), BruteForce(model)
    for pauli in rng.choice(list(theory.paulis), 2, replace=False):
        assert theory.failure_probability(pauli, range(3)) == pytest.approx(
            slow.failure_probability(pauli, 2)
        )


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_tiny_rates_keep_their_digits(rounds):
    model = NoiseModel(code="repetition", rounds=rounds, data_noise=(1e-7, 0, 0), measurement_noise=3e-7)
    curve = BruteForce(model, Fraction).failure_probability("Z", 6)
    error = (1 - (1 - 2 * curve[6]) / (1 - 2 * curve[5])) / 2
    theory = derive(model)
    assert 1e-14 < error < 1e-11
    assert theory.paulis["Z"].error_per_cycle == pytest.approx(float(error), rel=1e-12, abs=0)
    assert theory.failure_probability("Z", range(7)) == pytest.approx(
        np.array(curve, float), rel=1e-12, abs=0
    )
    assert theory.expectation("Z", round(0.5 / error)) == pytest.approx(np.exp(-1), rel=1e-9)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(2, 6), st.floats(-4.5, -2))
def test_the_residual_is_within_its_bounds(seed, qubits, exponent):
    theory = derive(random_model(np.random.default_rng(seed), qubits=qubits, scale=10**exponent))
    cycles = np.r_[0:80, 1000, 10**6]
    for pauli, decay in theory.paulis.items():
        bounds = [theory.bound, theory.sharper_bound, decay.bound, decay.sharper_bound]
        for bound in (b for b in bounds if b and b.within_theorem):
            exponential = decay.amplitude * np.exp(cycles * np.log1p(-2 * decay.error_per_cycle))
            assert np.all(abs(theory.expectation(pauli, cycles) - exponential) <= bound.at(cycles) + 1e-12)


def test_the_bounds_apply_to_most_of_those_random_models():
    models = [random_model(np.random.default_rng(seed), qubits=4, scale=1e-3) for seed in range(20)]
    assert sum(bool(bound and bound.within_theorem) for bound in (derive(m).bound for m in models)) >= 10


def test_ties_break_independence_and_randomization_restores_it():
    plain, randomized = (derive(MODELS[f"repetition3-two-rounds{end}"]) for end in ("", "-randomized"))
    assert not plain.syndrome_decoding_symmetric and not plain.syndrome_marginal_independent
    assert plain.f1 is None and plain.bound is None and plain.paulis["Z"].lambda1 is None
    assert "randomize_syndrome = true" in plain.warnings[0].message
    assert not randomized.syndrome_decoding_symmetric and randomized.syndrome_marginal_independent
    assert not randomized.to_dict()["bound"]["applies"]
    assert randomized.to_dict()["sharper_bound"]["epsilon"] == pytest.approx((1 + 2**0.5) * 0.213193975743)


@pytest.mark.parametrize(
    "name", ["five-qubit", "repetition3-two-rounds", "repetition3-two-rounds-randomized"]
)
def test_a_users_majority_equals_the_built_in_one(name):
    model = replace(MODELS[name], syndrome_decoder=lambda readings: readings.mean(axis=0) > 0.5)
    theory = derive(model)
    assert_matches(theory.to_dict(), EXPECTED[name])
    assert theory.syndrome_decoding_symmetric == (name == "five-qubit")
    assert pickle.loads(pickle.dumps(theory)).chi_rb == theory.chi_rb


def test_a_users_decoder_sees_the_rounds_in_order():
    # Trusting the last of two rounds is one round with the data noise of both.
    last = replace(MODELS["repetition3"], rounds=2, syndrome_decoder=lambda readings: readings[-1])
    merged = replace(MODELS["repetition3"], data_noise=(2 * 0.01 * 0.99, 0, 0))
    assert derive(last).transfer.cycle == pytest.approx(derive(merged).transfer.cycle)
    with pytest.raises(ModelError, match="one bit for each of the 2 checks"):
        derive(replace(last, syndrome_decoder=lambda readings: readings))


def test_a_chain_that_never_forgets_still_has_its_exact_curve():
    # With no correction, each qubit has flipped with probability p, and the readout takes the majority.
    model = replace(MODELS["repetition3"], data_noise=(1e-4, 0, 0), syndrome_decoder=lambda readings: [0, 0])
    cycles = np.array([1, 30, 5000, 10**7])
    p = (1 - (1 - 2e-4) ** cycles) / 2
    assert derive(model).failure_probability("Z", cycles) == pytest.approx(3 * p**2 - 2 * p**3, rel=1e-9)


def test_no_noise_and_full_noise():
    quiet, loud = (derive(NoiseModel(code="five-qubit", data_noise=(p, p, p))) for p in (0, 0.25))
    assert quiet.f1 == 1 and quiet.expectation("X", [0, 10**9]).tolist() == [1, 1]
    assert loud.f1 == pytest.approx(0.25) and loud.expectation("X", [0, 1, 99]) == pytest.approx([1, 0, 0])
    assert json.dumps(loud.to_dict(matrices=True), allow_nan=False)


def test_large_matrices_agree_with_the_dense_solver():
    code = StabilizerCode.from_name("repetition", distance=10)
    theory = derive(NoiseModel(code=code, data_noise=(0.03, 0, 0), measurement_noise=0.02, decoder="css"))
    flips = theory.transfer.cycle[1]
    values = np.sort(abs(np.linalg.eigvals(theory.transition_matrix - 2 * flips)))
    decay, root = theory.paulis["Z"], np.sqrt(theory.syndrome_marginal)
    assert [decay.second_eigenvalue_abs, decay.chi] == pytest.approx(values[-2:], abs=1e-11)
    assert decay.perturbation_norm == pytest.approx(np.linalg.norm(2 * flips * root / root[:, None], 2))


@pytest.mark.parametrize(
    "name", ["five-qubit", "repetition3-two-rounds", "repetition3-two-rounds-randomized"]
)
def test_sampling_has_honest_error_bars(name):
    exact = derive(MODELS[name])
    runs = [derive(MODELS[name], method="sampled", samples=100_000, seed=seed) for seed in range(6)]
    scores = [
        (r.paulis["Z"].chi - exact.paulis["Z"].chi) / r.paulis["Z"].standard_errors["chi"] for r in runs
    ]
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 2
    assert all(run.syndrome_marginal_independent == exact.syndrome_marginal_independent for run in runs)
    assert json.loads(json.dumps(runs[0].to_dict(), allow_nan=False))["method"] == "sampled"


def test_sampling_that_sees_no_fault_says_so():
    theory = derive(NoiseModel(code="repetition", data_noise=(1e-6, 0, 0)), method="sampled", samples=10_000)
    assert theory.paulis["Z"].standard_errors["error_per_cycle"] == pytest.approx(1e-4, rel=0.01)
    assert "few-samples" in [notice.code for notice in theory.warnings]


def test_limits():
    long = replace(MODELS["surface17-circuit"], rounds=9)
    with pytest.raises(ModelError, match=r"would need arrays of 13\.8 GB"):
        derive(long, method="exact")
    with pytest.raises(ModelError, match=r"2\^50 numbers \(9\.01e\+06 GB\)"):
        derive(NoiseModel(code=StabilizerCode.from_name("repetition", distance=25)))


@pytest.mark.parametrize(
    "options", [{"cycles": [-1]}, {"cycles": [1.5]}, {"cycles": []}, {"method": "exakt"}]
)
def test_bad_options(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        derive(MODELS["repetition3"], **options)
