"""Redundant checks, flags, circuits at the ends and noisy gates, against brute force and simulation."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from qecfit.errors import ModelError, OptionError
from qecfit.paulis import anticommute
from qecfit.theory import NoiseModel, derive, load_model, simulate
from tests.theory.brute_force import times
from tests.theory.circuit_brute_force import GeneralBruteForce, run
from tests.theory.test_simulation import assert_within_shot_noise

CYCLES = [0, 1, 2, 3]
LIGHTEST = ("III", "IIX", "XII", "IXI")


def check(first, second):
    return f"R 3\nCX {first} 3\nDEPOLARIZE2(0.02) {first} 3\nCX {second} 3\nM(0.03) 3\n"


REDUNDANT = NoiseModel(
    code="repetition",
    measures=["ZZI", "IZZ", "ZIZ"],
    circuit="X_ERROR(0.02) 0 1 2\n" + check(0, 1) + check(1, 2) + check(0, 2),
)
FLAGGED = NoiseModel(
    code="repetition",
    measures=["ZZI", "III", "IZZ"],
    circuit="RX 3\nR 4\nCX 3 4\nCZ 3 0\nDEPOLARIZE2(0.04) 3 0\nCZ 3 1\nCX 3 4\nMX(0.02) 3\nM(0.01) 4\n"
    + check(1, 2),
)
ENCODER = "R 0 2\nX_ERROR(0.03) 0 2\nCX 1 0\nDEPOLARIZE2(0.05) 1 0\nCX 1 2"
PLUS = "RX 0 1 2\nZ_ERROR(0.02) 0 1 2\n" + check(0, 1) + "CX rec[-1] 0\n" + check(1, 2) + "CX rec[-1] 2"
ENDS = {
    "preparations": {"encoded": ENCODER, "zero": "R 0 1 2\nX_ERROR(0.04) 0 1 2", "plus": PLUS},
    "readouts": {"z": "X_ERROR(0.01) 1\nM(0.06) 0 1 2", "x": "MX(0.02) 0 1 2", "idle": (0.03, 0.01, 0.02)},
    "gate_noise": "DEPOLARIZE2(0.06) 0 1\nPAULI_CHANNEL_1(0.02, 0.01, 0.03) 2",
}


def random_lookup(model, seed, *, symmetric):
    """Return any Pauli for each reading, but one of the right syndrome for noiseless readings."""
    rng, table = np.random.default_rng(seed), {}
    noiseless = {"".join("01"[anticommute(e, m)] for m in model.measures) * model.rounds: e for e in LIGHTEST}
    for key in map("".join, itertools.product("01", repeat=3 * model.rounds)):
        harmless = times("".join(rng.choice(list("IZ"), 3)), rng.choice(["III", "XXX"]))
        error = LIGHTEST[int(key[-3] + key[-1], 2)] if symmetric else rng.choice(LIGHTEST)
        table[key] = times(noiseless.get(key, error), harmless) if "1" in key else "III"
    return table


def curve(state, step, read):
    values = []
    for _ in CYCLES:
        values.append(read(state))
        state = step(state)
    return pytest.approx(values, rel=1e-11, abs=1e-14)


def assert_memory_matches(model, correct):
    brute, theory = GeneralBruteForce(model, correct, ancillas=2), derive(model)
    for pauli in "XYZ":
        expected = curve({"III": 1}, brute.cycle, lambda state, p=pauli: brute.failure(state, p))
        assert theory.failure_probability(pauli, CYCLES) == expected
    assert_within_shot_noise(simulate(model, cycles=[1, 3], shots=16_000, bases=["X", "Z"]), theory)
    return theory


@pytest.mark.parametrize(
    ("base", "rounds", "randomize", "symmetric"),
    [
        (REDUNDANT, 1, False, False),
        (REDUNDANT, 1, True, False),
        (FLAGGED, 1, False, True),
        (FLAGGED, 1, True, True),
        (FLAGGED, 2, False, False),
    ],
)
def test_lookup_tables(base, rounds, randomize, symmetric):
    model = replace(base, rounds=rounds, randomize_syndrome=randomize)
    table = random_lookup(model, rounds, symmetric=symmetric)
    model = replace(model, decoder="lookup", lookup=table)
    theory = assert_memory_matches(model, table.get)
    assert theory.syndrome_decoding_symmetric == symmetric
    assert theory.syndrome_marginal_independent == (symmetric or randomize)
    sampled = derive(model, method="sampled", samples=40_000).paulis["Z"]
    assert abs(sampled.chi - theory.paulis["Z"].chi) < 5 * sampled.standard_errors["chi"]


@pytest.mark.parametrize(("rounds", "randomize"), [(1, True), (2, False)])
def test_votes_go_to_the_nearest_syndrome(rounds, randomize):
    def correct(read):
        votes = [2 * read[at::3].count("1") > rounds for at in range(3)]
        return min(
            LIGHTEST,
            key=lambda e: sum(anticommute(e, m) != v for m, v in zip(REDUNDANT.measures, votes, strict=True)),
        )

    model = replace(REDUNDANT, rounds=rounds, randomize_syndrome=randomize)
    exact = assert_memory_matches(model, correct)
    listed = derive(replace(model, decoder="lookup", lookup={}, unlisted="min-weight"))
    assert listed.transfer.cycle == pytest.approx(exact.transfer.cycle, rel=1e-12)


def test_unlisted_readings_can_get_no_correction():
    table = {"101": "XII", "110": "IXI", "011": "IIX"}
    model = replace(REDUNDANT, decoder="lookup", lookup=table, unlisted="identity")
    assert_memory_matches(model, lambda read: table.get(read, "III"))


def test_a_phenomenological_flag_is_noise_alone():
    plain = NoiseModel(code="repetition", rounds=3, data_noise=(0.01, 0, 0), measurement_noise=0.05)
    flagged = derive(replace(plain, measures=["IZZ", "III", "ZZI"]))
    assert flagged.transfer.cycle == pytest.approx(derive(plain).transfer.cycle, rel=1e-12)
    assert flagged.syndrome_decoding_symmetric and "flags-unused" in [n.code for n in flagged.warnings]


def test_every_preparation_readout_and_noisy_gates():
    table = random_lookup(FLAGGED, 0, symmetric=True) | {"100": "XII", "101": "IXI", "001": "IIX"}
    model = replace(FLAGGED, decoder="lookup", lookup=table, **ENDS)
    brute, theory = GeneralBruteForce(model, table.get, ancillas=2), derive(model)

    def failure(state, pauli, meas):
        if meas == "idle":
            return brute.failure(brute.noisy("PAULI_CHANNEL_1(0.03, 0.01, 0.02) 0 1 2", state), pauli)
        wrong = {"z": lambda ones: ones >= 2, "x": lambda ones: ones % 2}[meas]
        return sum(
            p for (_, read), p in run(ENDS["readouts"][meas], state, 0).items() if wrong(read.count("1"))
        )

    assert {key[1:] for key in theory.settings if key[0] == "X"} == set(
        itertools.product(["encoded", "plus"], ["x", "idle"])
    )
    assert len(theory.settings) == 4 + 1 + 4 + 4
    for name, prep, meas in theory.settings:
        pauli = "Z" if name == "rb" else name
        step = (lambda s: brute.benchmarking_cycle(s, ENDS["gate_noise"])) if name == "rb" else brute.cycle
        start = brute.noisy(ENDS["preparations"][prep], {"III": 1})
        expected = curve(start, step, lambda state, p=pauli, m=meas: failure(state, p, m))
        assert theory.failure_probability(name, CYCLES, prep=prep, meas=meas) == expected
    for protocol in ("memory", "rb"):
        assert_within_shot_noise(simulate(model, cycles=[0, 2], shots=16_000, protocol=protocol), theory)
    assert len(theory.to_dict()["settings"]) == len(theory.settings)
    with pytest.raises(OptionError, match="no prep='zero'"):
        theory.expectation("X", 1, prep="zero")


@pytest.mark.parametrize("letter", "XYZ")
def test_measuring_every_qubit_is_noise_before_a_perfect_correction(letter):
    flips = (0, 0, 0.05) if letter == "X" else (0.05, 0, 0)
    model = NoiseModel(code="steane", decoder="css", data_noise=(0.01, 0, 0.02), measurement_noise=0.02)
    measured = replace(model, readout_noise=f"M{letter}(0.05) 0 1 2 3 4 5 6")
    theory = derive(measured)
    # With no cycle, every basis decodes the Hamming code; after one, Y sees only the product of two checks.
    cycles = [0] if letter == "Y" else [0, 1, 4]
    expected = derive(replace(model, readout_noise=flips)).failure_probability(letter, cycles)
    assert theory.failure_probability(letter, cycles) == pytest.approx(expected, rel=1e-11)
    assert "basis-not-modelled" in [notice.code for notice in theory.warnings]
    data = simulate(measured, cycles=[2], shots=16_000)
    assert data.pauli.values.tolist() == [letter]
    assert_within_shot_noise(data, theory)


def test_two_logical_qubits_with_circuits_at_both_ends():
    model = NoiseModel(
        code="four-two-two",
        data_noise=(0.01, 0.002, 0.005),
        prep_noise="H 0\nCX 0 1 0 2\nDEPOLARIZE2(0.04) 0 2\nCX 0 3",
        readout_noise="M(0.03) 0 1 2 3",
        gate_noise=(0.01, 0.01, 0),
    )
    for protocol in ("memory", "rb"):
        assert_within_shot_noise(
            simulate(model, cycles=[0, 3], shots=16_000, protocol=protocol), derive(model)
        )
    with pytest.raises(ModelError, match="do not both prepare and read XX"):
        simulate(model, cycles=[1], shots=10, bases=["XX"])


@pytest.mark.parametrize(
    ("chain", "probability"),
    [
        ("E(0.5)\nELSE_CORRELATED_ERROR(0.2) X0 X1", 0.1),
        ("E(0.1) X0 X1\nE(0.5)\nELSE_CORRELATED_ERROR(0.2) X0 X1", 0.18),
        ("E(0.1) X0 X1\nELSE_CORRELATED_ERROR(0.5)\nELSE_CORRELATED_ERROR(0.2) X0 X1", 0.19),
    ],
)
def test_a_correlated_error_without_targets_counts_in_its_chain(chain, probability):
    model = NoiseModel(code="repetition", circuit=chain + "\nMPP Z0*Z1 Z1*Z2")
    assert derive(model).paulis["Z"].error_per_cycle == pytest.approx(probability, rel=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": ["ZZI", "ZII"]}, r"measures\[1\], ZII, is no product"),
        ({"measures": ["ZZI", "ZZI", "III"]}, "does not determine the stabilizer IZZ"),
        ({"measures": ["ZZI", "IZZ", "III"], "circuit": REDUNDANT.circuit}, r"not read measures\[2\]"),
        ({"circuit": REDUNDANT.circuit}, r"list what each reads in \[cycle\] measures"),
        ({"lookup": {"00": "III", "01": "IIX", "11": "IXI"}}, "none for 10"),
        ({"lookup": {"1": "III"}}, "a cycle makes 2 readings"),
        ({"lookup": {"10": "XII", "1 0": "IXX"}}, "one Pauli string for 10"),
        ({"lookup": {"10": "IXI"}, "unlisted": "css"}, "gives IXI for 10"),
        ({"lookup": {"10": "XII"}, "unlisted": "identity"}, "gives no correction for 01"),
        ({"lookup": {"00": "XXX"}, "unlisted": "css"}, "a logical operator"),
        ({"lookup": {}, "unlisted": "minweight"}, "Did you mean 'min-weight'"),
        ({"decoder": "lookup"}, "needs that table"),
        ({"prep_noise": "H 0"}, r"\[prep\]: .* leaves stabilizers\[0\], ZZI, random"),
        ({"prep_noise": "CX 0 3 1 3\nM 3"}, "post-selection is not modelled"),
        ({"readouts": {"a": "H 0"}}, r"\[readout.a\]: The circuit measures nothing"),
        ({"readout_noise": "MPP Z0*Z1"}, "do not give X, Y or Z"),
        ({"readout_noise": "MPP Z0*Z1\nM 0 1 2"}, "measurements 0, 1, 2 have a parity"),
        ({"gate_noise": "S 0"}, r"\[gates\]: .* does not preserve logical_x"),
        ({"prep_noise": (0.1, 0, 0), "preparations": {"a": (0, 0, 0)}}, "Give each of them a name"),
    ],
)
def test_bad_general_models(options, message):
    with pytest.raises(ModelError, match=message):
        NoiseModel(code="repetition", **options)


def test_the_general_model_file(tmp_path):
    (tmp_path / "z.stim").write_text("M(0.1) 0 1 2")
    text = """code = "repetition"
        [cycle]
        measures = ["ZZI", "IZZ", "ZIZ"]
        [decoder]
        kind = "lookup"
        unlisted = "css"
        [decoder.table]
        "100" = "III"
        [prep.slow]
        [prep."+"]
        data_noise = [0.1, 0, 0]
        [readout]
        circuit = "z.stim"
        [gates]
        data_noise = [0, 0.2, 0]"""

    def load(text):
        (tmp_path / "model.toml").write_text(text)
        return load_model(tmp_path / "model.toml")

    assert load(text) == NoiseModel(
        code="repetition",
        measures=REDUNDANT.measures,
        lookup={"100": "III"},
        unlisted="css",
        preparations={"slow": (0, 0, 0), "+": (0.1, 0, 0)},
        readout_noise="M(0.1) 0 1 2",
        gate_noise=(0, 0.2, 0),
    )
    assert [path.name for path in load(text).paths] == ["model.toml", "z.stim"]
    for old, new, message in (
        ("[prep.slow]", "[prep]\ndata_noise = [0, 0, 0]", "both keys of its own and named tables"),
        ("[prep.slow]", "[prep.slow]\nnoise = 1", r"\[prep.slow\] noise is not a known key"),
        ("[0.1, 0, 0]", "[0.1, 0]", r"\[prep.\+\] data_noise is"),
        ('"z.stim"', '"z.stim"\ndata_noise = [0.1, 0, 0]', "both a circuit and data_noise"),
        ('"III"', "1", r"\[decoder\] table\[100\] is 1"),
    ):
        with pytest.raises(ModelError, match=message):
            load(text.replace(old, new))
