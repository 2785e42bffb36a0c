import numpy as np
import pytest
import stim

import qecfit
from qecfit.io.records.hints import NeedsOptions
from tests.io.raw import lab

CYCLES, SHOTS = 6, 3000


def repetition(p=0.02):
    noise = {"after_clifford_depolarization": p, "before_measure_flip_probability": p}
    return stim.Circuit.generated("repetition_code:memory", distance=5, rounds=CYCLES, **noise)


def load(circuit=None, **given):
    return qecfit.from_raw(
        circuit=circuit or repetition(), decoder="pymatching", cycles=CYCLES, pauli="Z", **given
    )


@pytest.fixture(scope="module")
def shots():
    bits = repetition().compile_sampler(seed=0).sample(SHOTS)
    events, flips = repetition().compile_m2d_converter().convert(measurements=bits, separate_observables=True)
    return {"measurements": bits, "detections": events, "outcome": flips}


def checks(bits):
    return bits[:, : 4 * CYCLES].reshape(SHOTS, CYCLES, 4)


def joined(*parts):
    return np.hstack([part.reshape(SHOTS, -1) for part in parts])


@pytest.mark.parametrize(
    ("role", "store", "order"),
    [
        ("measurements", lambda b: b[:, ::-1], "reversed"),
        ("measurements", lambda b: np.packbits(b, axis=1), "big-endian"),
        ("measurements", lambda b: joined(checks(b).swapaxes(1, 2), b[:, -5:]), "swapped-axes"),
        ("measurements", lambda b: joined(b[:, -5:], checks(b)), "data-first"),
        (
            "measurements",
            lambda b: joined(checks(b)[..., ::-1], b[:, :-6:-1]),
            "reversed-checks,reversed-data",
        ),
        ("detections", lambda b: b.reshape(SHOTS, -1, 4).swapaxes(1, 2), "swapped-axes"),
        ("detections", lambda b: b.reshape(SHOTS, -1, 4)[:, ::-1], "reversed-cycles"),
        ("detections", lambda b: np.packbits(b, axis=1), "big-endian"),
    ],
)
def test_the_order_that_fits_is_named_and_gives_the_right_counts(shots, role, store, order):
    given = {role: store(shots[role])} | ({"outcome": shots["outcome"]} if role == "detections" else {})
    with pytest.raises(NeedsOptions) as asked:
        load(**given)
    assert [(hint.keyword, hint.value) for hint in asked.value.hints] == [("bit_order", order)]
    data = load(**given, bit_order=order)
    assert data.equals(load(measurements=shots["measurements"]))
    assert not data.attrs["doubts"]


def test_whole_bytes_in_the_wrong_order(tmp_path):
    events, flips = lab.events(5)
    np.packbits(events, axis=1).tofile(tmp_path / "detection_events.b8")
    np.packbits(flips, axis=1).tofile(tmp_path / "obs_flips.b8")
    options = {"circuit": lab.circuit(5), "decoder": "pymatching", "set": {"cycles": 5, "pauli": "Z"}}
    with pytest.raises(NeedsOptions, match="bit_order='big-endian'"):
        qecfit.load(sorted(tmp_path.iterdir()), **options)
    data = qecfit.load(sorted(tmp_path.iterdir()), bit_order="big-endian", **options)
    assert data.errors.item() == lab.failures()[1]


def test_an_order_without_a_name_is_doubted(shots):
    shuffled = shots["detections"][:, np.random.default_rng(0).permutation(28)]
    assert "order of the bits" in load(detections=shuffled, outcome=shots["outcome"]).attrs["doubts"][0]


def test_the_user_has_the_last_word(shots):
    assert load(measurements=shots["measurements"][:, ::-1], bit_order="as-stored").shots.item() == SHOTS
    doubt = load(measurements=shots["measurements"], bit_order="data-first").attrs["doubts"][-1]
    assert "with bit_order='data-first'" in doubt
    with pytest.raises(qecfit.OptionError, match="Did you mean 'reversed'"):
        load(measurements=shots["measurements"], bit_order="reverse")


@pytest.mark.parametrize("p", [0.002, 0.1])
def test_a_device_that_is_far_from_its_circuit_is_not_doubted(p):
    data = load(repetition(0.01), measurements=repetition(p).compile_sampler(seed=0).sample(SHOTS))
    assert not data.attrs["doubts"]
    assert any("may decode it better" in notice for notice in data.attrs["notices"]) == (p > 0.01)
