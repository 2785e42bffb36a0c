"""Cycles that stop early, and a circuit for each round, against brute force and simulation."""

import itertools
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from qecfit import error_budget
from qecfit.errors import ModelError
from qecfit.paulis import anticommute
from qecfit.theory import NoiseModel, StabilizerCode, derive, load_model, simulate
from qecfit.theory.exact import adaptive
from qecfit.theory.model.schedule import Schedule
from tests.theory.brute_force import BruteForce, times
from tests.theory.circuit_brute_force import run
from tests.theory.models import MODELS
from tests.theory.test_general_cycle import FLAGGED, LIGHTEST, REDUNDANT, check
from tests.theory.test_simulation import assert_within_shot_noise

PLAIN = "X_ERROR(0.03) 0 1 2\n" + check(0, 1) + "R 3\nCX 1 3 2 3\nM(0.04) 3"
OTHER = "R 3\nCX 0 3\nX_ERROR(0.05) 0 1\nCX 1 3\nM(0.02) 3\nY_ERROR(0.01) 2\nR 3\nCX 1 3 2 3\nM(0.06) 3"
OBSERVABLES = {"X": "XXX", "Y": "YXX", "Z": "ZII"}


def syndrome(error):
    return "".join("01"[anticommute(error, one)] for one in ("ZZI", "IZZ"))


def lightest(reading):
    """Decode one round, with or without the flag in its middle."""
    return LIGHTEST[int(reading[0] + reading[-1], 2)]


def with_flag(reading):
    return reading if len(reading) == 3 else f"{reading[0]}0{reading[1]}"


@cache
def round_of(text, error):
    return run(text, {error: 1}, 2)


def cycle_of(error, texts, stop):
    """Return the error, the readings and the probability of every way in which a cycle can run."""
    running, ended = {(error, ()): 1}, defaultdict(float)
    for done, text in enumerate(texts, 1):
        following = defaultdict(float)
        for (start, before), p in running.items():
            for (after, reading), q in round_of(text, start).items():
                agree = before and with_flag(before[-1]) == with_flag(reading)
                stops = {"trivial": "1" not in reading, "agree": agree, None: False}[stop]
                (ended if stops or done == len(texts) else following)[after, (*before, reading)] += p * q
        running = following
    return [(after, read, p) for (after, read), p in ended.items()]


def assert_matches(model, texts, correct, *, shots=12_000):
    """Follow all 64 physical errors of the repetition code through three cycles."""
    theory, state, steps = derive(model), {"III": 1}, {}
    for start in LIGHTEST:
        changes = steps[syndrome(start)] = defaultdict(float)
        randoms = LIGHTEST if model.randomize_syndrome else ["III"]
        for random in randoms:
            for after, read, p in cycle_of(times(start, random), texts, model.stop):
                correction = correct(read)
                if model.randomize_syndrome:
                    correction = times(random, lightest(syndrome(times(correction, random))))
                changes[times(times(after, start), correction)] += p / len(randoms)
    for cycles in (1, 2, 3):
        following = defaultdict(float)
        for error, p in state.items():
            for change, q in steps[syndrome(error)].items():
                following[times(error, change)] += p * q
        state = following
        for pauli, observable in OBSERVABLES.items():
            flipped = (
                p for e, p in state.items() if anticommute(times(e, lightest(syndrome(e))), observable)
            )
            assert theory.failure_probability(pauli, [cycles])[0] == pytest.approx(sum(flipped), rel=1e-11)
    assert_within_shot_noise(simulate(model, cycles=[1, 3], shots=shots, bases=["X", "Z"]), theory)
    return theory


@pytest.mark.parametrize("randomized", [False, True])
@pytest.mark.parametrize("stop", ["trivial", "agree"])
def test_the_last_round_is_decoded(stop, randomized):
    model = NoiseModel(code="repetition", circuit=PLAIN, rounds=3, stop=stop, randomize_syndrome=randomized)
    theory = assert_matches(model, [PLAIN] * 3, lambda read: lightest(read[-1]))
    assert theory.syndrome_marginal_independent == (randomized or stop == "agree")


@pytest.mark.parametrize("stop", ["trivial", "agree", None])
def test_a_circuit_for_each_round(stop):
    texts = [FLAGGED.circuit, PLAIN, OTHER]

    def correct(read):
        votes = ["01"[sum(one[at] == "1" for one in read) > 1] for at in (0, -1)]
        return lightest(read[-1] if stop else votes)

    model = replace(FLAGGED, circuit=texts, stop=stop)
    assert model.rounds == 3
    assert_matches(model, texts, correct)


@pytest.mark.parametrize(("stop", "rounds"), [("trivial", 2), ("trivial", 3), ("agree", 3), (None, 2)])
def test_a_table_corrects_by_the_flags_of_an_earlier_round(stop, rounds, monkeypatch):
    monkeypatch.setattr(adaptive, "_BLOCK_ENTRIES", 900)
    texts, rng = [FLAGGED.circuit, PLAIN, OTHER][:rounds], np.random.default_rng(rounds)
    cycles = sorted({read for start in LIGHTEST for _, read, _ in cycle_of(start, texts, stop)})
    # The entries for noiseless readings are the final correction, so they keep their default.
    noisy = [read for read in cycles if len({with_flag(one) for one in read}) > 1]
    table = {" ".join(read): "".join(rng.choice(list("IXYZ"), 3)) for read in noisy if rng.random() < 0.5}
    if stop is None:
        table = {" ".join(read): lightest(read[-1]) for read in cycles} | table
    model = replace(FLAGGED, circuit=texts, stop=stop, decoder="lookup", lookup=table, unlisted="min-weight")
    assert_matches(model, texts, lambda read: table.get(" ".join(read)) or lightest(read[-1]))


@pytest.mark.parametrize("stop", ["trivial", "agree"])
def test_a_table_for_the_last_round_alone(stop):
    table = {"101": "XII", "110": "IXI", "011": "IIX", "000": "III"}
    table |= {"100": "ZII", "010": "III", "001": "XXI", "111": "IYI"}
    text = "X_ERROR(0.03) 0 1 2" + "".join(f"\nR 3\nCX {a} 3 {b} 3\nM(0.04) 3" for a, b in ("01", "12", "02"))
    model = replace(REDUNDANT, circuit=text, rounds=3, stop=stop, decoder="lookup", lookup=table)
    assert_matches(model, [text] * 3, lambda read: table[read[-1]])


def test_a_function_gets_the_rounds_that_ran():
    def unless_they_disagree(readings):
        return readings[-1] & (len(readings) < 3)

    model = NoiseModel(
        code="repetition", circuit=PLAIN, rounds=3, stop="agree", syndrome_decoder=unless_they_disagree
    )
    assert_matches(model, [PLAIN] * 3, lambda read: lightest(read[-1]) if len(read) < 3 else "III")


@pytest.mark.parametrize("stop", ["trivial", "agree", None])
def test_sampled_faults_agree_with_the_exact_ones(stop):
    table = {"010 00 00" if stop != "trivial" else "010 00": "XXI"}
    model = replace(FLAGGED, circuit=[FLAGGED.circuit, PLAIN, OTHER], stop=stop)
    model = replace(model, decoder="lookup", lookup=table, unlisted="min-weight")
    exact, sampled = derive(model), derive(model, method="sampled", samples=100_000)
    for pauli, decay in sampled.paulis.items():
        error = decay.standard_errors["error_per_cycle"]
        assert decay.error_per_cycle == pytest.approx(exact.paulis[pauli].error_per_cycle, abs=5 * error)
        assert error < decay.error_per_cycle / 30


def test_phenomenological_rounds_follow_a_closed_form():
    # Two qubits with one check: a wrong last reading leaves one flip, and the syndrome to say so.
    q = 0.1
    code = StabilizerCode.from_name("repetition", distance=2)
    trivial = derive(NoiseModel(code=code, measurement_noise=q, rounds=3, stop="trivial"))
    assert trivial.transition_matrix[1] == pytest.approx([q**3, 1 - (1 - q) ** 3])
    agree = derive(NoiseModel(code=code, measurement_noise=q, rounds=3, stop="agree"))
    assert agree.syndrome_marginal[1] == pytest.approx(q**2 + 2 * q * (1 - q) * q)


class LastRound(BruteForce):
    """Phenomenological rounds that stop early, on any code."""

    def rounds(self, syndrome):
        flip, stop, ended = self.model.measurement_noise, self.model.stop, defaultdict(float)
        running = {None: {self.identity: 1}}
        for done in range(1, self.model.rounds + 1):
            following = defaultdict(lambda: defaultdict(float))
            for previous, state in running.items():
                for faults, p in self.noisy(state, self.model.data_noise).items():
                    true = np.not_equal(syndrome, self.syndrome(faults))
                    for read in self.table:
                        q = p * np.where(true != read, flip, 1 - flip).prod()
                        if done == self.model.rounds or (
                            read == previous if stop == "agree" else not any(read)
                        ):
                            ended[faults, read] += q
                        else:
                            following[read][faults] += q
            running = following
        return ended


@pytest.mark.parametrize("stop", ["trivial", "agree"])
def test_two_logical_qubits_with_noisy_ends(stop):
    model = replace(MODELS["four-two-two"], rounds=3, stop=stop, data_noise=(0.01, 0.02, 0.005))
    model = replace(model, measurement_noise=0.08, decoder="min-weight", corrections=None)
    theory, brute = derive(model), LastRound(model)
    for pauli in ("XI", "ZY"):
        assert theory.failure_probability(pauli, [0, 1, 2]) == pytest.approx(
            brute.failure_probability(pauli, 2), rel=1e-11
        )


def test_the_budget_covers_every_round():
    model = replace(FLAGGED, circuit=[FLAGGED.circuit, "Y_ERROR[late](0.01) 0\n" + PLAIN], stop="trivial")
    halved = replace(model, circuit=[text.replace("[late](0.01)", "(0.005)") for text in model.circuit])
    before, after = (derive(one).paulis["X"].error_per_cycle for one in (model, halved))
    (entry,) = (one for one in error_budget(model).entries if (one.source, one.pauli) == ("late", "X"))
    assert entry.halving_gain.value == pytest.approx(1 - after / before, rel=1e-9)


def write(folder, cycle):
    for name, text in (("flagged", FLAGGED.circuit), ("plain", PLAIN), ("wrong", check(0, 2) + check(1, 2))):
        (folder / f"{name}.stim").write_text(text)
    (folder / "model.toml").write_text(f'code = "repetition"\n[cycle]\n{cycle}\n')
    return folder / "model.toml"


BOTH = 'circuit = ["flagged.stim", "plain.stim"]\nmeasures = ["ZZI", "III", "IZZ"]\n'


def test_a_model_file_lists_its_rounds(tmp_path):
    model = load_model(write(tmp_path, BOTH + 'stop = "Trivial"'))
    assert model == replace(FLAGGED, circuit=[FLAGGED.circuit, PLAIN], stop="trivial")
    assert [path.name for path in model.paths] == ["model.toml", "flagged.stim", "plain.stim"]
    assert {one.code for one in derive(model).warnings} == {"no-marginal-independence", "flags-unused"}


@pytest.mark.parametrize(
    ("cycle", "message"),
    [
        ('rounds = 2\nstop = "agre"', "Did you mean 'agree'"),
        ('rounds = 2\nstop = ""', 'Choose "trivial" or "agree"'),
        ('stop = "agree"', "stop but not rounds"),
        (BOTH + "rounds = 3", "circuit lists 2, and rounds is 3"),
        (BOTH + "rounds = 1", "circuit lists 2, and rounds is 1"),
        ("circuit = []", "circuit lists 0"),
        ("circuit = [1]", "list one for each round"),
        ('circuit = ["plain.stim", "wrong.stim"]', "round 2: The circuit's measurement 0 does not read"),
        ('circuit = ["plain.stim", "flagged.stim"]', "round 2: .* list what each reads in"),
        ('circuit = ["plain.stim"]\nmeasures = ["ZZI", "III", "IZZ"]', "no round's circuit measures them"),
        (BOTH + 'stop = "trivial"\n[decoder.table]\n"0101" = "III"', "makes 2 or 3 or 5 readings"),
        (BOTH + 'stop = "trivial"\n[decoder.table]\n"00" = "III"', "none for 00101"),
        (BOTH + 'stop = "trivial"\n[decoder.table]\n"00" = "III"\n"000" = "III"', "one Pauli string for 000"),
        (
            BOTH + 'stop = "agree"\nrandomize_syndrome = true\n[decoder]\nunlisted = "css"\n'
            '[decoder.table]\n"010 00" = "XXI"',
            "Remove the longer keys",
        ),
    ],
)
def test_mistakes_are_named(tmp_path, cycle, message):
    with pytest.raises(ModelError, match=message):
        load_model(write(tmp_path, cycle))


def test_every_cycle_is_listed_once():
    for stop, count in ((None, 64), ("trivial", 1 + 3 + 9 * 4), ("agree", 4 + 12 * 4)):
        cycles = list(Schedule(2, ((0, 1),) * 3, stop).cycles())
        assert len(set(cycles)) == len(cycles) == count
        assert not any(a == b[: len(a)] for a, b in itertools.permutations(cycles, 2))
