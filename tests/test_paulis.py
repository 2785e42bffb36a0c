from functools import reduce

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from qecfit.paulis import (
    anticommute,
    eigenvalues_from_probabilities,
    pauli_strings,
    probabilities_from_eigenvalues,
)


@st.composite
def channels(draw, most_qubits=3):
    size = 4 ** draw(st.integers(1, most_qubits))
    weights = np.array(draw(st.lists(st.integers(0, 1000), min_size=size, max_size=size).filter(any)))
    return weights / weights.sum()


def paulis_of(probabilities):
    return pauli_strings(len(probabilities).bit_length() // 2)


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_commutation_agrees_with_stim(qubits):
    for first in pauli_strings(qubits):
        for second in pauli_strings(qubits):
            assert anticommute(first, second) != stim.PauliString(first).commutes(stim.PauliString(second))


@given(channels())
def test_the_transform_inverts(probabilities):
    eigenvalues = eigenvalues_from_probabilities(probabilities)
    np.testing.assert_allclose(probabilities_from_eigenvalues(eigenvalues), probabilities, atol=1e-14)


@given(channels())
def test_fidelity_is_the_mean_eigenvalue(probabilities):
    eigenvalues = eigenvalues_from_probabilities(probabilities)
    assert eigenvalues[0] == pytest.approx(1)
    assert eigenvalues.mean() == pytest.approx(probabilities[0], abs=1e-14)
    assert eigenvalues.min() >= 2 * probabilities[0] - 1 - 1e-14


@given(channels(most_qubits=2))
def test_eigenvalues_are_those_of_the_channel_on_matrices(probabilities):
    matrices = np.array(
        [stim.PauliString(p).to_unitary_matrix(endian="big") for p in paulis_of(probabilities)]
    )
    for matrix, eigenvalue in zip(matrices, eigenvalues_from_probabilities(probabilities), strict=True):
        image = np.tensordot(probabilities, matrices @ matrix @ matrices, axes=1)
        np.testing.assert_allclose(image, eigenvalue * matrix, atol=1e-12)


@given(st.lists(channels(most_qubits=1), min_size=2, max_size=3))
def test_independent_qubits_multiply(parts):
    expected = reduce(np.kron, map(eigenvalues_from_probabilities, parts))
    np.testing.assert_allclose(eigenvalues_from_probabilities(reduce(np.kron, parts)), expected, atol=1e-14)


def test_the_transform_acts_on_the_last_axis():
    many = np.random.default_rng(0).dirichlet(np.ones(16), size=(2, 3))
    np.testing.assert_allclose(
        eigenvalues_from_probabilities(many)[1, 2], eigenvalues_from_probabilities(many[1, 2])
    )


def test_a_map_that_is_no_channel_has_a_negative_probability():
    assert probabilities_from_eigenvalues([1, 0.8, 1, 1])[1] == pytest.approx(-0.05)
