"""The bundled Steane cycle with flags, against a calculation from stim's detector error model."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import stim

from qecfit.io import example_path
from qecfit.paulis import anticommute
from qecfit.theory import derive, load_model

MODEL = load_model(example_path("steane-flag.toml"))
TRACKED = [*MODEL.code.stabilizers, "XXXXXXX", "ZZZZZZZ"]


def flips(error, paulis):
    return int("".join("01"[anticommute(error, pauli)] for pauli in paulis), 2)


def faults_of_a_round():
    """Return the probability of [flipped readings, flips of TRACKED], with qubit 9 as a logical reference."""
    products = ["*".join(f"{c}{at}" for at, c in enumerate(pauli) if c != "I") for pauli in TRACKED]
    look = f"MPP {' '.join(products[:6])} {products[6]}*X9 {products[7]}*Z9\n"
    before = [[TRACKED.index(pauli)] if pauli in TRACKED else [] for pauli in MODEL.measures]
    detectors = [[8 + at, *earlier] for at, earlier in enumerate(before)] + [[17 + at, at] for at in range(8)]
    text = look + MODEL.circuit + look
    text += "".join(f"DETECTOR {' '.join(f'rec[{at - 25}]' for at in one)}\n" for one in detectors)
    index = np.arange(2**17)
    joint = (index == 0).astype(float)
    for error in stim.Circuit(text).detector_error_model():
        if error.type == "error":
            (p,), mask = error.args_copy(), sum(1 << 16 - target.val for target in error.targets_copy())
            joint = (1 - p) * joint + p * joint[index ^ mask]
    return joint.reshape(2**9, 2**8)


def test_the_curves_match_the_error_model():
    singles = [
        "".join("IXZY"[(at == x) + 2 * (at == z)] for at in range(7))
        for x, z in itertools.product(range(8), repeat=2)
    ]
    lightest = {flips(error, TRACKED[:6]): error for error in singles}
    noiseless = {syndrome: flips(error, MODEL.measures) for syndrome, error in lightest.items()}
    keys = [f"{readings:09b}" for readings in range(2**9)]
    corrections = np.array(
        [flips(MODEL.lookup.get(k, lightest[int(k[0:6:2] + k[6:], 2)]), TRACKED) for k in keys]
    )
    joint, states = faults_of_a_round(), np.arange(2**8)
    step = np.zeros((2**8, 2**8))
    for state in states:
        applied = corrections[np.arange(2**9) ^ noiseless[state >> 2]]
        step[:, state] = np.bincount((state ^ states ^ applied[:, None]).ravel(), joint.ravel())
    left = states ^ corrections[[noiseless[state >> 2] for state in states]]
    theory = derive(replace(MODEL, prep_noise=(0, 0, 0), readout_noise=(0, 0, 0)))
    for pauli, flipped in (("X", left >> 1 & 1), ("Y", (left >> 1 ^ left) & 1), ("Z", left & 1)):
        expected = [flipped @ np.linalg.matrix_power(step, cycles)[:, 0] for cycles in (1, 2, 5, 50)]
        assert theory.failure_probability(pauli, [1, 2, 5, 50]) == pytest.approx(expected, rel=1e-11, abs=0)


def test_the_flags_remove_a_third_of_the_errors_in_z():
    flagged, ignored = (derive(model) for model in (MODEL, replace(MODEL, lookup={})))
    assert flagged.paulis["Z"].error_per_cycle / ignored.paulis["Z"].error_per_cycle == pytest.approx(
        2 / 3, abs=0.01
    )
    assert flagged.syndrome_marginal_independent
